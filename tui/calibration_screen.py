"""Guided calibration: hold up the board, and follow the hint."""

from textual.app import ComposeResult
from textual.containers import Horizontal

from swarmscope.core.cameras.board import Board, parse_board
from swarmscope.core.cameras.fitting import Verdict
from swarmscope.core.errors import InputError
from swarmscope.edge.status import Status
from swarmscope.tui.base import FieldScreen, Form, Words, as_numbers


class CalibrationScreen(FieldScreen):
    BINDINGS = [("b", "begin"), ("enter", "finish"), ("escape", "leave")]  # noqa: RUF012
    _board = Board()
    _verdict: Verdict | None = None

    def body(self) -> ComposeResult:
        yield Horizontal(id="pictures")
        yield Words(id="progress")

    def on_mount(self) -> None:
        self.query_one("#keys", Words).say("b begin  enter fit and save  esc leave")

    def show_status(self, status: Status) -> None:
        super().show_status(status)
        lines = self._verdict.lines() if self._verdict else []
        if session := status.calibration:
            lines += [f"{session.views} views{', enough to fit' if session.enough else ''}. {session.hint}"]
            lines += ["".join(f"{name[:14]:<16}" for name in session.coverage)]
            for rows in zip(*session.coverage.values(), strict=True):
                lines.append(
                    "".join("".join("██" if seen else "··" for seen in row) + "    " for row in rows)
                )
        self.query_one("#progress", Words).say(
            "\n".join(lines) or "Press b, and then show the board to the cameras."
        )

    def action_begin(self) -> None:
        board = self._board
        fields = {
            "size": ("Inner corners", f"{board.columns}x{board.rows}"),
            "square_mm": ("Square, mm", f"{board.square_mm:g}"),
            "marker_mm": ("ChArUco marker, mm", f"{board.marker_mm:g}" if board.marker_mm else ""),
        }

        def submit(values: dict[str, str]) -> None:
            size = values.pop("size")
            try:
                lengths_mm = {name: float(value) for name, value in as_numbers(values).items()}
            except ValueError:
                raise InputError("The square and the marker must be numbers.") from None
            self._board, self._verdict = (
                parse_board(size, lengths_mm.get("square_mm"), lengths_mm.get("marker_mm")),
                None,
            )
            body = self._board.model_dump()
            self.link.ask(
                lambda client: client.request("POST", "/calibration/start", json=body),
                lambda _: self.answer(""),
            )

        self.app.push_screen(Form("The board. Leave the marker blank for a checkerboard.", fields, submit))

    def action_finish(self) -> None:
        self.answer("Fitting…")
        self.link.ask(
            lambda client: Verdict(**client.request("POST", "/calibration/finish", timeout=300).json()),
            self._judged,
        )

    def _judged(self, verdict: Verdict) -> None:
        self._verdict, bad = verdict, verdict.grade == "bad"
        self.answer(
            "Not saved. Add views, or begin again." if bad else "Saved. Next: esc, then g for the ground.",
            bad,
        )

    def action_leave(self) -> None:
        self.link.ask(lambda client: client.request("POST", "/calibration/cancel"), lambda _: None)
        self.app.switch_mode("setup")
