"""The evening's state, stored in its folder: the operator's answers, the marks, the takes and the time."""

import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.core.take.evening import (
    EVENING_NAME,
    Evening,
    read_clock_errors,
    read_evening,
    write_clock_errors,
    write_evening,
)
from swarmscope.core.take.manifest import is_being_recorded, read_manifest
from swarmscope.core.take.recover import recover
from swarmscope.edge.recording.drives import check_present
from swarmscope.edge.recording.mark_book import MarkBook
from swarmscope.edge.recording.recorder import Recorder
from swarmscope.edge.recording.storage import Storage


class Logbook:
    def __init__(
        self, storage: Storage, team: list[str], keeps_time: Callable[[], bool], is_kept: bool
    ) -> None:
        """Without `is_kept`, marks are stored only in their takes, and no cut-off take is recovered."""
        self.answers: Evening | None = None
        self.suggested = Evening.model_construct(observers=team)  # never stored unless accepted
        self.marks = MarkBook()
        self._storage, self._keeps_time, self._is_kept = storage, keeps_time, is_kept
        self._evening, self._had_drives = "", False

    def refresh(self, is_recording: bool) -> dict[str, str]:
        """Reads the drive in a new evening, after a restart, and when a drive is back. Returns notices."""
        storage, notices = self._storage, dict[str, str]()
        absent = {drive.folder for drive in storage.drives if drive.fault}
        is_back, self._had_drives = not absent and not self._had_drives, not absent
        if storage.data in absent:
            return notices
        try:
            if not storage.clock.is_sure and (now_s := self._time_found()):
                self.tell_time(now_s)
            if is_back and self._is_kept and (notices := self._recover_takes()):
                self.marks.read_again()
            if (evening := storage.evening_name(keep=is_recording)) != self._evening:
                self._open(evening)
        except (InputError, OSError) as error:  # must not prevent a take
            notices["logbook"] = str(error)
        return notices | ({"marks": self.marks.damage} if self.marks.damage else {})

    def _time_found(self) -> float | None:
        return time.time() if self._keeps_time() else self._storage.clock.recall()

    def _open(self, evening: str) -> None:
        data, self._evening, self.answers = self._storage.data, evening, None
        with suppress(InputError, OSError):  # if unreadable, the operator is asked again
            self.answers = read_evening(data / evening)
            for path in sorted(data.glob(f"*/{EVENING_NAME}"))[-1:]:
                self.suggested = read_evening(path.parent) or self.suggested
        if self._is_kept:
            self.marks = MarkBook(data / evening)

    def _recover_takes(self) -> dict[str, str]:
        notices = {}
        for name, take in self._storage.takes().items():
            try:
                if read_manifest(take).state == "recording" and not is_being_recorded(take):
                    recover(take, needs_every_drive=True)
                    notices[name] = N_("{name} had been cut off, and was recovered.", name=name)
            except (InputError, OSError) as error:
                notices[name] = N_("{name} could not be recovered: {error}", name=name, error=error)
        return notices

    def folder(self) -> Path:
        """The evening's folder, after a check that its drive is there."""
        check_present(self._storage.data, own_drive=False)
        if self._storage.evening_name() != self._evening:
            self.refresh(False)
        return self._storage.data / self._evening

    def answer(self, new: Evening) -> Evening:
        """What is left blank stays as it was, so that two people can each answer a part."""
        folder = self.folder()
        answers = (self.answers or Evening()).model_copy(update=new.model_dump(exclude_defaults=True))
        write_evening(folder, answers)
        self.answers = self.suggested = answers
        return answers

    def begin(self, recorder: Recorder) -> None:
        take = recorder.folder
        self.marks.begin(recorder)
        if not self._storage.clock.is_sure:
            with suppress(InputError, OSError):  # must not prevent a take
                write_clock_errors(take.parent, read_clock_errors(take.parent) | {take.name: None})

    def tell_time(self, now_s: float) -> None:
        """Sets the time, and corrects the times of takes and marks stored while the clock was unsure."""
        clock, folder = self._storage.clock, self._storage.data / self._storage.evening_name()
        behind_s, was_sure = now_s - clock.now().timestamp(), clock.is_sure
        clock.tell(now_s)
        if not was_sure and (errors := read_clock_errors(folder)):
            write_clock_errors(folder, {name: behind_s if s is None else s for name, s in errors.items()})
        if not was_sure and self.marks.folder == folder:
            self.marks.shift(timedelta(seconds=behind_s))
        if not folder.exists():
            self._storage.forget_evening()
