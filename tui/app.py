"""The field interface. It is only a client: quitting it does not affect the service."""

import time
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from rich.color import Color as RichColor
from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.app import App
from textual.color import Color
from textual.filter import LineFilter
from textual.theme import Theme
from textual.widgets import Input

from swarmscope.core.language import N_, _, language
from swarmscope.core.take.evening_marks import EveningMark, kind_in_words
from swarmscope.edge.rig import Rig
from swarmscope.edge.service.client import Client
from swarmscope.edge.status import Status
from swarmscope.tui import readout
from swarmscope.tui.base import DAY, FieldScreen, Words
from swarmscope.tui.calibration_screen import CalibrationScreen
from swarmscope.tui.capture_screen import CaptureScreen, kinds_by_key
from swarmscope.tui.link import Answered, Link, PictureArrived, Refused, StatusArrived
from swarmscope.tui.morning_screen import MorningScreen
from swarmscope.tui.picture import Graphics, Picture
from swarmscope.tui.setup_screen import SetupScreen

_NIGHT = Theme(
    "night",
    "#870000",
    foreground="#ff0000",
    background="#000000",
    panel="#3a0000",
    surface="#000000",
    warning="#ff0000",
    error="#af0000",
)
_SILENT = N_(
    "The capture service does not answer. Under systemd it restarts by itself; otherwise quit, "
    "and run swarmscope field again."
)
_REMIND_S = 15.0


class OnlyRed(LineFilter):
    """Turns red what the theme does not cover, such as cursors and selections, to preserve night vision."""

    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [
            Segment(text, _reddened(style) if style else None, control) for text, style, control in segments
        ]


@lru_cache(2048)
def _reddened(style: Style) -> Style:
    colours = (c and RichColor.from_rgb(max(c.get_truecolor()), 0, 0) for c in (style.color, style.bgcolor))
    return style + Style.from_color(*colours)


class FieldApp(App[None]):
    CSS_PATH = "field.tcss"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS = [("t", "toggle_night"), ("q", "quit")]  # noqa: RUF012

    def __init__(
        self, rig: Rig, night: bool = False, graphics: Graphics | None = None, rig_flags: Sequence[str] = ()
    ) -> None:
        """`rig_flags` pass the path of the rig's file to commands that the interface starts."""
        super().__init__()
        service, self._data, self._rig_flags = rig.service, rig.capture.data, list(rig_flags)
        self.link = Link(Client(service, language=language()), self.post_message)
        self.status: Status | None = None
        self._service, self._graphics, self._night = service, graphics, night
        self._kinds = rig.evening_kinds
        self._red = OnlyRed()
        self._faults: set[str] = set()
        self._rang_s = 0.0

    def get_line_filters(self) -> list[LineFilter]:
        return [*super().get_line_filters(), *[self._red] * self._night]

    async def on_mount(self) -> None:
        self.register_theme(DAY)
        self.register_theme(_NIGHT)
        self.theme = "night" if self._night else "day"
        self.add_mode("capture", lambda: CaptureScreen(self.link, self._graphics))
        self.add_mode("setup", lambda: SetupScreen(self.link, self._service))
        self.add_mode("calibration", lambda: CalibrationScreen(self.link, self._graphics))
        self.add_mode(
            "morning", lambda: MorningScreen(self.link, self._graphics, self._data, self._rig_flags)
        )
        await self.switch_mode("capture")
        self.link.start()

    def on_unmount(self) -> None:
        self.link.close()

    @property
    def page(self) -> FieldScreen | None:
        """The screen in use, though a dialog may lie over it. None while it is being built or taken down."""
        pages = (s for s in self.screen_stack if isinstance(s, FieldScreen) and s.is_mounted and s.children)
        return next(pages, None) if self.is_running else None

    async def on_event(self, event: events.Event) -> None:
        # Marks are handled before any screen or binding, and timed by when the key was read.
        if isinstance(event, events.Key) and not event.is_forwarded:
            typing = isinstance(self.focused, Input)
            if event.key == "f2" or (event.key == "space" and not typing):
                self.mark(event.time)
                return
            kinds = kinds_by_key(self._kinds)
            if event.key in kinds and isinstance(self.screen, CaptureScreen):
                self.mark(event.time, kinds[event.key])
                return
        await super().on_event(event)

    def mark(self, pressed_s: float, kind: str = "mating") -> None:
        def marked(mark: EveningMark) -> None:
            done = _("MARKED {place}", place=readout.place_of(mark))
            done += "" if kind == "mating" else f": {kind_in_words(kind)}. {_('n adds a note.')}"
            if self.page:
                self.page.answer(done)
            if self.screen is not self.page:
                self.notify(done, markup=False)

        if self.page:
            self.page.answer(_("Sending"))
        failure = _("NOT MARKED at {time}: note that time.", time=time.strftime("%H:%M:%S"))
        self.link.act(lambda client, action: client.mark(pressed_s, "", kind, action), marked, failure)

    def action_toggle_night(self) -> None:
        self._night = not self._night
        self.theme = "night" if self._night else "day"

    def on_answered(self, message: Answered) -> None:
        if self.is_running:  # else the screen that asked is being taken down
            message.then(message.answer)

    def on_refused(self, message: Refused) -> None:
        if self.page:
            self.page.answer(message.reason, failed=True)
        self.bell()

    def on_picture_arrived(self, message: PictureArrived) -> None:
        remark = ""
        if message.picture is None:
            remark = _("(no picture)")
        elif message.sharpness:
            remark = _("zoom, sharpness {sharpness}", sharpness=message.sharpness)
        for picture in self.page.query(Picture) if self.page else ():
            if picture.camera == message.camera:
                picture.show(message.picture, remark, self._night)

    def on_status_arrived(self, message: StatusArrived) -> None:
        status = message.status
        self._ring_for_news(status)
        self.status = status
        if status is not None:  # a simulation has a folder of its own
            self._data, self._kinds = Path(status.data), status.evening_kinds
        if (page := self.page) is None:
            return
        self._show_alerts(page.query_one("#alerts", Words), status)
        state = page.query_one("#state", Words)
        state.say(_("No service") if status is None else readout.headline(status))
        state.set_class(status is not None and status.state == "recording", "recording")
        page.set_class(status is None, "stale")
        if status is None:
            page.show_silence()
        else:
            page.show_status(status)
        self.link.wanted_pictures = page.picture_queries()

    def _ring_for_news(self, status: Status | None) -> None:
        """Rings the bell for a new couple or a new fault, and at intervals while a fault lasts."""
        faults, is_new_couple = {"service"}, False
        if status is not None:
            faults = {a.code for a in status.alerts if a.level == "fault" or a.code == "ending"}
            is_new_couple = self.status is not None and status.couples_flagged > self.status.couples_flagged
        is_reminder_due = faults and time.monotonic() - self._rang_s > _REMIND_S
        if is_new_couple or faults - self._faults or is_reminder_due:
            self.bell()
            self._rang_s = time.monotonic()
        self._faults = faults

    def _show_alerts(self, bar: Words, status: Status | None) -> None:
        lines = [_(_SILENT)] if status is None else [alert.message for alert in status.alerts]
        has_couple = status is not None and status.live.couples_in_view > 0
        if status is not None and has_couple:
            is_recording = status.state == "recording"
            advice = (
                _("y confirms, x rejects.") if is_recording else _("Space records it, with the pre-roll.")
            )
            lines.insert(0, f"{_('COUPLE in the ring.')} {advice}")
        bar.say("\n".join(lines))
        bar.set_class(bool(lines), "shown")
        bar.set_class(bool(self._faults), "fault")
        bar.set_class(has_couple and not self._faults, "couple")
