"""What the field screens share."""

from collections.abc import Callable
from typing import Any

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.events import Key
from textual.screen import ModalScreen, Screen
from textual.theme import Theme
from textual.widgets import Input, Label, Static

from swarmscope.core.errors import InputError
from swarmscope.core.io.text import printable
from swarmscope.core.language import N_, _, localised
from swarmscope.edge.status import Status
from swarmscope.tui.link import Link
from swarmscope.tui.picture import Graphics, Picture

DAY = Theme(
    "day",
    "#5f87af",
    foreground="#e4e4e4",
    background="#000000",
    panel="#303030",
    warning="#ffd75f",
    error="#ff5f5f",
)
_EVERYWHERE = N_("""On every screen: space marks a mating (F2 while typing), t turns the
colours red for the night, and q quits. A take goes on after q.
Any key closes this help.""")


class Words(Static):
    """Text that is never markup, and is redrawn only when it changes."""

    words = ""

    def say(self, words: str) -> None:
        if words != self.words:
            self.words = words
            self.update(Content(printable(words)))


class FieldScreen(Screen[None]):
    """Every screen shows the state of the take, faults, and the answer to the last key."""

    AUTO_FOCUS = ""
    BINDINGS = [("question_mark", "help")]  # noqa: RUF012
    KEYS = ""  # the bottom line
    GUIDE = ""  # what `?` shows

    def __init__(self, link: Link, graphics: Graphics | None = None) -> None:
        super().__init__()
        self.link, self._graphics = link, graphics
        self.status: Status | None = None

    def compose(self) -> ComposeResult:
        yield Words(id="state")
        yield Words(id="alerts")
        yield from self.body()
        yield Words(id="answer")
        yield Static(Content(f"{_('? help')}  {_(self.KEYS)}"), id="keys")

    def body(self) -> ComposeResult:
        raise NotImplementedError

    def action_help(self) -> None:
        self.app.push_screen(Notice(f"{_(self.GUIDE)}\n\n{_(_EVERYWHERE)}"))

    def show_silence(self) -> None:
        """Clears the display when the service does not answer, so that stale values do not look current."""
        self.status = None
        for picture in self.query(Picture):
            picture.show(None, _("(no picture)"), False)

    def show_status(self, status: Status) -> None:
        self.status = status
        cameras = [*status.cameras, *status.event_cameras]
        for row in self.query("#pictures").results(Horizontal):
            if not row.children:
                row.mount_all([Picture(camera.name, self._graphics) for camera in cameras])
        for picture, camera in zip(self.query(Picture), cameras, strict=False):
            picture.aspect = camera.size_px[0] / camera.size_px[1] if camera.size_px else picture.aspect

    def picture_queries(self) -> dict[str, dict[str, float]]:
        return {picture.camera: {"width": picture.wanted_width_px} for picture in self.query(Picture)}

    def answer(self, text: str, failed: bool = False) -> None:
        line = self.query_one("#answer", Words)
        line.say(text)
        line.set_class(failed, "fault")


class Form(ModalScreen[None]):
    """A few labelled fields. Enter moves on, and at the last one submits."""

    BINDINGS = [("escape", "dismiss", "Close"), ("down", "app.focus_next"), ("up", "app.focus_previous")]  # noqa: RUF012

    def __init__(
        self,
        heading: str,
        fields: dict[str, tuple[str, str]],
        submit: Callable[[dict[str, str]], Any],
        preview: Callable[[dict[str, str]], str] | None = None,
    ) -> None:
        """`fields` has a label and a first value by name. Either callable may raise InputError."""
        super().__init__()
        self._heading, self._fields, self._submit, self._preview = heading, fields, submit, preview

    def compose(self) -> ComposeResult:
        with Vertical(id="dialog"):
            yield Label(Content(self._heading), id="heading")
            for name, (label, value) in self._fields.items():
                with Horizontal(classes="field"):
                    yield Label(Content(label))
                    yield Input(value, name=name, compact=True, max_length=2000)
            yield Words(id="outcome")
            yield Label(_("enter next   esc close") + f"   {_('F2 still marks')}" * hasattr(self.app, "link"))

    def _try(self, action: Callable[[dict[str, str]], Any]) -> bool:
        outcome = self.query_one("#outcome", Words)
        try:
            outcome.say(action({field.name or "": field.value for field in self.query(Input)}) or "")
        except InputError as error:
            outcome.say(localised(str(error)))
            return False
        return True

    def on_input_changed(self) -> None:
        if self._preview:
            self._try(self._preview)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        if event.input is not self.query(Input).last():
            self.focus_next()
        elif self._try(self._submit):
            self.dismiss()


class Notice(ModalScreen[None]):
    """Text that any key closes."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def compose(self) -> ComposeResult:
        yield Static(Content(self._text), id="dialog")

    def on_key(self, event: Key) -> None:
        event.stop()
        event.prevent_default()
        self.dismiss()


def as_numbers(values: dict[str, str]) -> dict[str, str]:
    """Typed numbers, with decimal commas allowed and blanks left out."""
    return {name: value.strip().replace(",", ".") for name, value in values.items() if value.strip()}
