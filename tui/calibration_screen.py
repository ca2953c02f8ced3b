"""Guided calibration: hold up the board, and follow the hint."""

from textual.app import ComposeResult
from textual.containers import Horizontal

from swarmscope.core.cameras.board import Board, parse_board
from swarmscope.core.cameras.fitting import Verdict
from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, _, localised, ngettext
from swarmscope.edge.status import Status
from swarmscope.tui.base import FieldScreen, Form, Words, as_numbers


class CalibrationScreen(FieldScreen):
    KEYS = N_("b begin  enter fit and save  esc leave")
    GUIDE = N_("""Calibration tells where the cameras are. Redo it if one has moved or
been refocused.

b      begin. Then hold the board still where all cameras see it, and
       move it as the hint says until the grids below are full.
enter  fit and save, once there are enough views
esc    leave. What was not saved changes nothing.""")
    BINDINGS = [("b", "begin"), ("enter", "finish"), ("escape", "leave")]  # noqa: RUF012
    _board = Board()
    _verdict: Verdict | None = None

    def body(self) -> ComposeResult:
        yield Horizontal(id="pictures")
        yield Words(id="progress")

    def show_silence(self) -> None:
        super().show_silence()
        self.query_one("#progress", Words).say(_("Nothing is known until the service answers."))

    def show_status(self, status: Status) -> None:
        super().show_status(status)
        lines = [*map(localised, self._verdict.lines())] if self._verdict else []
        if session := status.calibration:
            count = session.views
            views = ngettext("{count} view.", "{count} views.", count)
            if session.enough:
                views = _("{count} views, enough to fit.", count=count)
            lines += [f"{views} {session.hint}"]
            lines += ["".join(f"{name[:14]:<16}" for name in session.coverage)]
            for rows in zip(*session.coverage.values(), strict=True):
                lines.append(
                    "".join("".join("██" if seen else "··" for seen in row) + "    " for row in rows)
                )
        self.query_one("#progress", Words).say(
            "\n".join(lines) or _("Press b, and then show the board to the cameras.")
        )

    def action_begin(self) -> None:
        board = self._board
        fields = {
            "size": (_("Inner corners"), f"{board.columns}x{board.rows}"),
            "square_mm": (_("Square, mm"), f"{board.square_mm:g}"),
            "marker_mm": (_("ChArUco marker, mm"), f"{board.marker_mm:g}" if board.marker_mm else ""),
        }

        def submit(values: dict[str, str]) -> None:
            size = values.pop("size")
            try:
                lengths_mm = {name: float(value) for name, value in as_numbers(values).items()}
            except ValueError:
                raise InputError(_("The square and the marker must be numbers.")) from None
            self._board, self._verdict = (
                parse_board(size, lengths_mm.get("square_mm"), lengths_mm.get("marker_mm")),
                None,
            )
            body = self._board.model_dump()
            self.link.ask(
                lambda client: client.request("POST", "/calibration/start", json=body),
                lambda _unused: self.answer(""),
            )

        self.app.push_screen(Form(_("The board. Leave the marker blank for a checkerboard."), fields, submit))

    def action_finish(self) -> None:
        self.answer(_("Fitting…"))
        self.link.ask(
            lambda client: Verdict(**client.request("POST", "/calibration/finish", timeout=300).json()),
            self._judged,
        )

    def _judged(self, verdict: Verdict) -> None:
        self._verdict, bad = verdict, verdict.grade == "bad"
        self.answer(
            _("Not saved. Add views, or begin again.")
            if bad
            else _("Saved. Next: esc, then g for the ground."),
            bad,
        )

    def action_leave(self) -> None:
        self.link.ask(lambda client: client.request("POST", "/calibration/cancel"), lambda _unused: None)
        self.app.switch_mode("setup")
