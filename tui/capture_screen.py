"""What the operator watches while the swarm is up."""

import textwrap
from collections.abc import Callable
from typing import Literal

from textual.app import ComposeResult
from textual.containers import Grid, Horizontal
from textual.events import Key
from textual.timer import Timer

from swarmscope.core.language import N_, _
from swarmscope.core.take.evening_marks import EveningMark, kind_in_words
from swarmscope.edge.service.client import Client
from swarmscope.edge.status import BUTTON, Status
from swarmscope.tui import readout
from swarmscope.tui.base import FieldScreen, Form, Words
from swarmscope.tui.top_view import TopView

_PAN = 0.1
_GOES_ON = N_("The take goes on. To stop it, press r and then enter.")
_LEFT_OPEN = N_("A calibration is still open, so nothing is tracked. Press s and c to end it.")
_ASKING_S = 5.0  # how long "Stop the take?" waits for an answer


def kinds_by_key(kinds: list[str]) -> dict[str, str]:
    return dict(zip("1234567890", kinds, strict=False))


class CaptureScreen(FieldScreen):
    KEYS = N_("space mark  r rec/stop  u undo  n note  s set-up  m takes  q quit")
    GUIDE = N_("""Watch the swarm, and press space when you see a couple.

space      mark a mating. While idle, this starts a take too.
digits     the other kinds of mark, which start no take
r          start a take, with the seconds before it
r + enter  stop the take: r asks, and enter answers
k          keep recording, when the longest take is near
u, b, n    undo, bring back, or add a note to, your last mark
U, N       the same for the last mark of the trigger box's button
y, x       confirm or reject a couple that was flagged
e, d       enter species, marker and observers; enter the time
z, arrows  zoom in, to focus. The phone page shows more detail.
s          set-up: checklist, calibration, ground and phone
m          the takes: reconstruct and review them""")
    BINDINGS = [  # noqa: RUF012
        ("r", "record"),
        ("enter", "enter"),
        ("k", "keep"),
        ("e", "evening"),
        ("u", "undo"),
        ("b", "redo"),
        ("d", "time"),
        ("n", "note"),
        ("U", f"undo('{BUTTON}')"),
        ("N", f"note('{BUTTON}')"),
        ("y", "decide('confirmed')"),
        ("x", "decide('rejected')"),
        ("z", "zoom"),
        ("left", "pan(-1, 0)"),
        ("right", "pan(1, 0)"),
        ("up", "pan(0, -1)"),
        ("down", "pan(0, 1)"),
        ("m", "app.switch_mode('morning')"),
        ("s", "app.switch_mode('setup')"),
    ]
    _asked: tuple[str | None, Timer] | None = None  # the take that "Stop the take?" is about, and its timeout
    _zoom_at: tuple[float, float] | None = None
    _switching = False

    def body(self) -> ComposeResult:
        self._removed: list[EveningMark] = []
        yield Horizontal(Horizontal(id="pictures"), TopView(), id="views")
        yield Words(id="swarm")
        yield Grid(*(Words() for _ in range(10)), id="facts")
        yield Words(id="marks")
        yield Words(id="kinds")

    def show_silence(self) -> None:
        if self.status is not None:
            for label, cell in zip(
                readout.facts(self.status), self.query("#facts Words").results(Words), strict=False
            ):
                cell.say(f"{label:<8}?")
        self.query_one("#swarm", Words).say("")
        self.query_one(TopView).display = False
        super().show_silence()

    def show_status(self, status: Status) -> None:
        super().show_status(status)
        self.query_one(TopView).show(status.live)
        swarm = self.query_one("#swarm", Words)
        is_left_open = status.calibration is not None and status.state != "recording"
        swarm.say(_(_LEFT_OPEN) if is_left_open else readout.swarm_line(status.live))
        swarm.set_class(is_left_open or status.live.advice is not None, "advice")
        facts = [f"{label:<8}{value}" for label, value in readout.facts(status).items()]
        for number, cell in enumerate(self.query("#facts Words").results(Words)):
            cell.display = number < len(facts)
            cell.say("".join(facts[number : number + 1]))
        shown = readout.mark_lines(status)[: 2 if self.size.height < 36 else 6]
        lines = [line.replace("\n", " ") for line in (readout.evening_line(status), *shown)]
        lines += [] if shown else [_("No marks yet.")]
        if not status.evening_is_answered and status.state == "idle":
            lines.append(_("Press e to enter this evening's species, marker and observers."))
        self.query_one("#marks", Words).say("\n".join(lines))
        keys = kinds_by_key(status.evening_kinds).items()
        unbroken = "  ".join(f"{key} {kind_in_words(kind)}".replace(" ", "\xa0") for key, kind in keys)
        self.query_one("#kinds", Words).say(textwrap.fill(unbroken, max(self.size.width - 2, 20)))

    def picture_queries(self) -> dict[str, dict[str, float]]:
        zoom = {} if self._zoom_at is None else {"zoom": 1, "x": self._zoom_at[0], "y": self._zoom_at[1]}
        return {camera: query | zoom for camera, query in super().picture_queries().items()}

    def on_key(self, event: Key) -> None:
        if self._asked is not None and event.key not in ("r", "enter"):
            self.answer(_(_GOES_ON))

    def answer(self, text: str, failed: bool = False) -> None:
        """Shows `text`, which also cancels a pending "Stop the take?"."""
        if self._asked is not None:
            self._asked[1].stop()
            self._asked = None
        super().answer(text, failed)

    def action_record(self) -> None:
        if self.status is None or self.status.state != "recording":
            self._start()
        elif not self._switching and self._asked is None:
            self.answer(_("Stop the take? Enter stops it. Any other key keeps it going."), failed=True)
            self._asked = self.status.take, self.set_timer(_ASKING_S, lambda: self.answer(_(_GOES_ON)))

    def action_enter(self) -> None:
        if self._asked is not None:
            take = self._asked[0]
            self.answer(_("Stopping."))
            self._switch("/stop", {"take": take}, _("Stopped. Space or r starts the next take."))
        elif self.status is not None and self.status.state == "recording" and not self._switching:
            self.answer(_(_GOES_ON))

    def _start(self) -> None:
        if not self._switching:
            self._switch("/start", {}, _("Recording. Space marks a mating."))

    def _switch(self, path: str, query: dict[str, str | None], done: str) -> None:
        # A key that bounces or repeats must not undo what it has just done.
        self._switching = True
        self.set_timer(1.0, lambda: setattr(self, "_switching", False))
        self.link.ask(
            lambda client: client.request("POST", path, params=query), lambda _unused: self.answer(done)
        )

    def action_keep(self) -> None:
        self.link.ask(
            lambda client: client.request("POST", "/extend").json()["ends_in_s"],
            lambda ends_in_s: self.answer(readout.time_left(ends_in_s)),
        )

    def action_evening(self) -> None:
        if (shown := self.status) is None:
            return
        known = shown.evening
        fields = {
            "species": (_("Species"), known.species),
            "marker": (_("Marker under the swarm"), known.marker),
            "observers": (_("Observers, with commas"), ", ".join(known.observers)),
        }

        def save(values: dict[str, str]) -> None:
            answers = shown.news_of(known.with_answers(**values))
            self.link.ask(
                lambda client: client.request("POST", "/evening", json=answers),
                lambda _unused: self.answer(_("Kept with this evening's takes. Press e again to change it.")),
            )

        self.app.push_screen(Form(_("This evening"), fields, save))

    def action_time(self) -> None:
        def save(values: dict[str, str]) -> None:
            self.link.ask(
                lambda client: client.request("POST", "/time", json=values),
                lambda _unused: self.answer(_("The time is set.")),
            )

        self.app.push_screen(
            Form(_("The date and time now, as in 2026-08-21 18:05"), {"time": (_("Time"), "")}, save)
        )

    def _change_mark(self, job: Callable[[Client, str], EveningMark], what: str) -> None:
        def changed(mark: EveningMark) -> None:
            if mark.removed:
                self._removed.append(mark)
            said = _("The mark at {place} is {what}.", place=readout.place_of(mark), what=what)
            self.answer(f"{said} {_('b brings it back.')}" if mark.removed else said)

        self.answer(_("Sending"))
        self.link.act(job, changed)

    def action_undo(self, by: str = "") -> None:
        path = f"/my-mark?by={by or self.link.client.author}"
        self._change_mark(lambda client, action: client.act("DELETE", path, None, action), _("removed"))

    def action_redo(self) -> None:
        if self._removed:
            mark = self._removed.pop()
            self._change_mark(lambda client, action: client.change(mark, action, removed=False), _("back"))

    def action_decide(self, verdict: Literal["confirmed", "rejected"]) -> None:
        what, shown = _("confirmed") if verdict == "confirmed" else _("rejected"), self.status
        if shown is not None:
            self._change_mark(
                lambda client, action: client.change(shown.last_flag(), action, verdict=verdict), what
            )

    def action_note(self, by: str = "") -> None:
        # Queued after any mark that is still being sent.
        path = f"/my-mark?by={by or self.link.client.author}"
        self.link.act(lambda client, _action: client.act("GET", path), self._open_note)

    def _open_note(self, mark: EveningMark) -> None:
        def save(values: dict[str, str]) -> None:
            self._change_mark(lambda client, action: client.change(mark, action, **values), _("annotated"))

        if self.app.screen is self:
            heading = _("The mark at {place}", place=readout.place_of(mark))
            self.app.push_screen(Form(heading, {"note": (_("Note"), mark.note)}, save))

    def action_zoom(self) -> None:
        self._zoom_at = (0.5, 0.5) if self._zoom_at is None else None
        self.answer(_("Arrows move the zoom. Focus until the sharpness is highest.") if self._zoom_at else "")

    def action_pan(self, across: int, down: int) -> None:
        if self._zoom_at is not None:
            x, y = self._zoom_at
            self._zoom_at = min(max(x + _PAN * across, 0), 1), min(max(y + _PAN * down, 0), 1)
