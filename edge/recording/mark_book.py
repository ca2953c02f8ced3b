"""The evening's marks, which several people may change at once. A take's marks.csv copies its own."""

import math
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, join_phrases
from swarmscope.core.take.evening import with_evening
from swarmscope.core.take.evening_marks import (
    EVENING_MARKS_NAME,
    EveningMark,
    read_evening_marks,
    write_evening_marks,
)
from swarmscope.core.take.manifest import Manifest, read_manifest
from swarmscope.core.take.marks import Mark
from swarmscope.core.take.seal import rewrite_marks
from swarmscope.edge.recording.recorder import Recorder
from swarmscope.edge.status import BUTTON

_NEAR_S = 2.0  # a mark this long before a take's first frame still counts as on that frame


class MarkBook:
    def __init__(self, folder: Path | None = None) -> None:
        """Without a folder, only the takes keep their marks."""
        self.folder, self.all = folder, list[EveningMark]()  # with the removed ones
        self.recorders: dict[str, Recorder] = {}  # by their folder's name, like `earlier`
        self.earlier: dict[str, Manifest] = {}  # the takes from before the service started
        self._began: dict[str, datetime] = {}  # the start of every take, oldest first
        self.damage: str | None = None
        if folder is None:
            return
        for take in sorted(folder.glob("take-*")):
            with suppress(InputError):
                self.earlier[take.name] = manifest = with_evening(take, read_manifest(take))
                self._began[take.name] = manifest.started
        try:
            self.all = read_evening_marks(folder, removed_too=True)
        except InputError as error:
            (path := folder / EVENING_MARKS_NAME).rename(f"{path}.{datetime.now():%H%M%S}.damaged")
            self.damage = N_("{error} It was set aside. The takes keep their own marks.", error=error)
            self.earlier, self._began = {}, {}

    def read_again(self) -> None:
        """Reads the earlier takes' manifests again, after they were recovered."""
        if (folder := self.folder) is not None:
            self.earlier = {name: read_manifest(folder / name) for name in self.earlier}

    @property
    def take_names(self) -> set[str]:
        """Including takes moved off the drive: a new take that reused a name would inherit its marks."""
        return {*self._began, *(mark.take for mark in self.all if mark.take)}

    def begin(self, recorder: Recorder) -> None:
        self.damage = None
        self.recorders = self.recorders | {recorder.folder.name: recorder}
        self._began = self._began | {recorder.folder.name: recorder.manifest.started}

    @property
    def standing(self) -> list[EveningMark]:
        return [mark for mark in self.all if not mark.removed]

    @property
    def latest_take(self) -> str | None:
        return next(reversed(self._began), None)

    def in_take(self, take: str | None) -> list[EveningMark]:
        return [mark for mark in self.standing if take and mark.take == take]

    def with_id(self, action: str) -> EveningMark | None:
        """The mark that this action made or changed."""
        return next((mark for mark in self.all if action in (mark.id, *mark.actions)), None)

    def last_by(self, author: str, take: str | None = None, frame: int | None = None) -> EveningMark:
        """The author's last mark. Without `take`, marks from before the latest take are out of reach."""
        for mark in reversed(self.standing):
            is_since = not (take or mark.take) and all(mark.time > began for began in self._began.values())
            is_there = mark.take == (take or self.latest_take) and frame in (None, mark.frame)
            if mark.by == author and (is_there or is_since):
                return mark
        none = (
            N_("The button has no mark in the latest take.")
            if author == BUTTON
            else N_("You have no mark in the latest take.")
        )
        raise InputError(join_phrases([none, N_("Other people's marks are theirs to change.")]))

    def place(self, pulse: int, time: datetime) -> tuple[str, int] | None:
        """The take and frame that contain a moment, even if that take has ended. None if there is none."""
        for name, manifest in self.earlier.items():
            frame = math.floor((time - self._began[name]).total_seconds() * manifest.fps)
            if pulse < 0 <= frame < manifest.frame_count:
                return name, frame
        for name, recorder in self.recorders.items():
            frame = pulse - recorder.first_pulse
            if -_NEAR_S * recorder.manifest.fps <= frame < recorder.end_frame and not recorder.fault:
                return name, max(min(frame, recorder.current_frame), 0)
        return None

    def save(self, mark: EveningMark) -> EveningMark:
        """Saves a new or changed mark. Returns once it is on the drive."""
        marks = [*({m.id: m for m in self.all} | {mark.id: mark}).values()]
        try:
            if mark.take is not None:
                self._extract(mark.take, [m.in_take for m in marks if m.take == mark.take and not m.removed])
            self._store(marks)
        except OSError as error:
            text = N_(
                "The mark was not saved ({cause}). Note {time:%H:%M:%S} on paper.",
                cause=error.strerror,
                time=mark.time,
            )
            raise InputError(text) from error
        return mark

    def shift(self, behind: timedelta) -> None:
        """Corrects all times, for a clock that was `behind`."""
        self._began = {name: time + behind for name, time in self._began.items()}
        self._store([mark.model_copy(update={"time": mark.time + behind}) for mark in self.all])

    def _store(self, marks: list[EveningMark]) -> None:
        if self.folder is not None and marks:
            write_evening_marks(self.folder, marks)
        self.all = marks

    def _extract(self, take: str, marks: list[Mark]) -> None:
        if take in self.recorders:
            self.recorders[take].set_marks(marks)
        elif self.folder is not None:
            rewrite_marks(self.folder / take, marks)
