"""What the operator watches while the swarm is up."""

from collections.abc import Callable
from typing import Literal

from textual.app import ComposeResult
from textual.containers import Grid, Horizontal

from swarmscope.core.take.marks import Mark
from swarmscope.edge.status import Status
from swarmscope.tui import readout
from swarmscope.tui.base import FieldScreen, Form, Words

_KEYS = "space mark  r rec/stop  u undo  n note  z zoom  s set-up  m takes  q quit"
_PAN = 0.1


class CaptureScreen(FieldScreen):
    BINDINGS = [  # noqa: RUF012
        ("r,enter", "record"),
        ("u", "undo"),
        ("n", "note"),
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
    _zoom_at: tuple[float, float] | None = None
    _switching = False

    def body(self) -> ComposeResult:
        yield Horizontal(id="pictures")
        yield Grid(*(Words() for _ in range(10)), id="facts")
        yield Words(id="marks")

    def on_mount(self) -> None:
        self.query_one("#keys", Words).say(_KEYS)

    def show_status(self, status: Status) -> None:
        super().show_status(status)
        facts = [f"{label:<8}{value}" for label, value in readout.facts(status).items()]
        for number, cell in enumerate(self.query("#facts Words").results(Words)):
            cell.display = number < len(facts)
            cell.say("".join(facts[number : number + 1]))
        shown = readout.mark_lines(status)[: 2 if self.size.height < 36 else 6]
        self.query_one("#marks", Words).say(
            "\n".join(line.replace("\n", " ") for line in shown) or "No marks yet."
        )

    def picture_queries(self) -> dict[str, dict[str, float]]:
        zoom = {} if self._zoom_at is None else {"zoom": 1, "x": self._zoom_at[0], "y": self._zoom_at[1]}
        return {camera: query | zoom for camera, query in super().picture_queries().items()}

    def action_record(self) -> None:
        # A key that bounces or repeats must not stop the take that it has just started.
        if self._switching or self.status is None:
            return
        self._switching = True
        self.set_timer(1.0, lambda: setattr(self, "_switching", False))
        path, done = ("/stop", "Stopped.") if self.status.state == "recording" else ("/start", "Recording.")
        self.link.ask(lambda client: client.request("POST", path), lambda _: self.answer(done))

    def _told(self, what: str) -> Callable[[Mark], None]:
        return lambda mark: self.answer(f"The mark at frame {mark.frame} is {what}.")

    def action_undo(self) -> None:
        self.link.ask(
            lambda client: client.change_last_mark("operator", "DELETE"),
            self._told("removed"),
            about_marks=True,
        )

    def action_decide(self, verdict: Literal["confirmed", "rejected"]) -> None:
        self.link.ask(
            lambda client: client.change_last_mark("auto", "PATCH", verdict=verdict),
            self._told(verdict),
            about_marks=True,
        )

    def action_note(self) -> None:
        # Asked behind any mark still on its way: the status on screen may not show that one yet.
        self.link.ask(lambda client: client.status(timeout_s=2), self._open_note, about_marks=True)

    def _open_note(self, status: Status) -> None:
        if self.app.screen is not self:
            return
        if not status.marks:
            self.answer("There is no mark to annotate.")
            return
        # Fixed now: more marks may arrive while the note is typed.
        path, mark, take = f"/marks/{len(status.marks) - 1}", status.marks[-1], status.take

        def save(values: dict[str, str]) -> None:
            self.link.ask(
                lambda client: Mark(
                    **client.request("PATCH", path, json=values, params={"take": take}).json()
                ),
                self._told("annotated"),
                about_marks=True,
            )

        self.app.push_screen(Form(f"The mark at frame {mark.frame}", {"note": ("Note", mark.note)}, save))

    def action_zoom(self) -> None:
        self._zoom_at = (0.5, 0.5) if self._zoom_at is None else None
        self.answer("Arrows move the zoom. Focus until the sharpness is highest." if self._zoom_at else "")

    def action_pan(self, across: int, down: int) -> None:
        if self._zoom_at is not None:
            x, y = self._zoom_at
            self._zoom_at = min(max(x + _PAN * across, 0), 1), min(max(y + _PAN * down, 0), 1)
