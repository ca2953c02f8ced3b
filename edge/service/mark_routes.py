"""The routes that make and change marks. With an `action`, a request can safely be sent again."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.language import N_
from swarmscope.core.take.evening_marks import EveningMark
from swarmscope.edge.appliance import health
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.recording.mark_book import MarkBook
from swarmscope.edge.rig import MarkKind

Note = Annotated[str, Field(max_length=2000)]
Name = Annotated[str, Field(max_length=100)]
Finder = Callable[[MarkBook], EveningMark]
_OLDEST_S = 24 * 3600


class MarkRequest(StrictModel):
    kind: MarkKind = "mating"
    note: Note = ""
    monotonic_s: float | None = None  # of the key press, on the service's clock
    by: Name = ""


class MarkChange(StrictModel):
    note: Note | None = None
    verdict: Literal["confirmed", "rejected"] | None = None
    removed: bool | None = None

    def entries(self, mark: EveningMark, by: str) -> dict[str, Any]:
        """A confirmed mark becomes the operator's; a rejected one stays in the file, as another kind."""
        entries = self.model_dump(exclude={"verdict"}, exclude_none=True)
        if self.verdict == "confirmed":
            note = self.note or mark.note or "flagged live"
            return entries | {"kind": "mating", "source": "operator", "note": note, "by": by}
        return entries | {"kind": "rejected"} if self.verdict else entries


class OwnMark(BaseModel):
    """Selects the author's last mark, or an earlier one by `take` and `frame`."""

    by: Name
    take: str | None = None
    frame: int | None = None
    action: Name = ""

    def find(self, book: MarkBook) -> EveningMark:
        return book.last_by(self.by, self.take and self.take.rpartition("/")[2], self.frame)


def _at(index: int, take: str | None) -> Finder:
    def find(book: MarkBook) -> EveningMark:
        marks = book.in_take(take.rpartition("/")[2] if take else book.latest_take)
        if not -len(marks) <= index < len(marks):
            raise InputError(N_("There is no such mark. Look at the list of marks again."))
        return marks[index]

    return find


def mark_routes(capture: Capture) -> APIRouter:
    routes = APIRouter()

    def shown(mark: EveningMark) -> EveningMark:
        return mark.model_copy(update={"take": mark.take and health.take_name(capture, mark.take)})

    def changed(find: Finder, change: MarkChange, action: str = "", by: str = "") -> EveningMark:
        with capture.marking() as book:
            if not (mark := book.with_id(action)):
                mark = find(book)
                actions = (*mark.actions, action) if action else mark.actions
                mark = book.save(mark.model_copy(update=change.entries(mark, by) | {"actions": actions}))
            return shown(mark)

    @routes.post("/mark")
    async def mark(request: MarkRequest | None = None, action: Name = "") -> EveningMark:
        request, now_s = request or MarkRequest(), time.monotonic()
        pressed_s = now_s if request.monotonic_s is None else min(request.monotonic_s, now_s)
        if now_s - pressed_s > _OLDEST_S:
            text = N_("That mark is over a day old. Send its time on the clock that /status shows.")
            raise InputError(text)
        return shown(
            await asyncio.to_thread(
                capture.mark, request.kind, request.note, pressed_s=pressed_s, by=request.by, action=action
            )
        )

    @routes.patch("/evening/marks/{mark_id}")
    def change_any_mark(mark_id: str, request: MarkChange, action: Name = "", by: Name = "") -> EveningMark:
        def find(book: MarkBook) -> EveningMark:
            if mark := book.with_id(mark_id):
                return mark
            raise InputError(N_("There is no such mark. Look at the list of marks again."))

        return changed(find, request, action, by)

    @routes.patch("/marks/{index}")
    def change_mark(index: int, request: MarkChange, take: str | None = None, by: Name = "") -> EveningMark:
        return changed(_at(index, take), request, by=by)

    @routes.get("/my-mark")
    def own_mark(which: Annotated[OwnMark, Query()]) -> EveningMark:
        with capture.marking() as book:
            return shown(which.find(book))

    @routes.patch("/my-mark")
    def change_own_mark(which: Annotated[OwnMark, Query()], request: MarkChange) -> EveningMark:
        return changed(which.find, request, which.action, which.by)

    @routes.delete("/my-mark")
    def remove_own_mark(which: Annotated[OwnMark, Query()]) -> EveningMark:
        return changed(which.find, MarkChange(removed=True), which.action)

    return routes
