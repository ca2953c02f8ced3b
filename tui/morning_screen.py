"""Shows the night's queue, and opens a take's review."""

import asyncio
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from textual import work
from textual.app import ComposeResult
from textual.content import Content
from textual.widgets import OptionList

from swarmscope.core.errors import InputError
from swarmscope.core.io.text import printable
from swarmscope.core.language import N_, _, localised
from swarmscope.offline.night.queue import Job, survey
from swarmscope.tui.base import FieldScreen, Words
from swarmscope.tui.launch import start_detached
from swarmscope.tui.link import Link
from swarmscope.tui.picture import Graphics

if TYPE_CHECKING:
    from swarmscope.tui.review_screen import ReviewScreen


class MorningScreen(FieldScreen):
    KEYS = N_("enter review  r reconstruct now  esc back")
    GUIDE = N_("""Every take, and how far the night has come with it.

r       reconstruct what is waiting now. It pauses during a take.
arrows  choose a take
enter   review it, once it is done
esc     go back to the cameras""")
    BINDINGS = [("escape,m", "app.switch_mode('capture')"), ("r", "run_night")]  # noqa: RUF012
    AUTO_FOCUS = "OptionList"

    def __init__(self, link: Link, graphics: Graphics | None, data: Path, night_arguments: list[str]) -> None:
        super().__init__(link, graphics)
        self._data, self._night_arguments = data, night_arguments
        self._jobs: list[Job] = []

    def body(self) -> ComposeResult:
        yield Words(id="night")
        yield OptionList(compact=True)

    def on_mount(self) -> None:
        self.set_interval(2.0, self.on_screen_resume)

    def on_screen_resume(self) -> None:
        if self.app.screen is self:
            self.link.ask(lambda _unused: survey(self._data), lambda found: self._list(*found))

    def _list(self, activity: str, jobs: list[Job]) -> None:
        self.query_one("#night", Words).say(localised(activity))
        if jobs != self._jobs:
            self._jobs, options = jobs, self.query_one(OptionList)
            highlighted = options.highlighted or 0
            options.set_options([Content(printable(localised(job.describe()))) for job in jobs])
            options.highlighted = highlighted

    def action_run_night(self) -> None:
        _process, log = start_detached(["night", str(self._data), *self._night_arguments])
        self.answer(_("The night has begun, and goes on if you quit. Its log: {log}", log=log))

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.answer(_("Opening the review."))
        self._review(self._data / self._jobs[event.option_index].recording)

    @work(exclusive=True)
    async def _review(self, recording: Path) -> None:
        """Opens and closes in a thread, since that takes seconds and marking must keep working."""

        def open_review(stack: ExitStack) -> "ReviewScreen":
            from swarmscope.offline.report.reviewing import reviewing  # slow to load, and not needed at dusk
            from swarmscope.tui.review_screen import ReviewScreen

            return ReviewScreen(stack.enter_context(reviewing(recording)), self._graphics)

        try:
            with ExitStack() as stack:
                await self.app.push_screen_wait(await asyncio.to_thread(open_review, stack))
                self.answer(_("Saving."))
                await asyncio.to_thread(stack.close)
            self.answer(_("The review is saved."))
        except (InputError, OSError) as error:
            self.answer(localised(str(error)), failed=True)
