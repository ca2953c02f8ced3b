"""Writes one camera's frames to its drive, through a bounded queue."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from swarmscope.core.arrays import Image
from swarmscope.core.io.files import sync_folder
from swarmscope.core.take.frame_file import write_frame
from swarmscope.core.take.frame_log import QUEUE_FULL, WRITE_FAILED, FrameRow

SYNC_EVERY_S = 0.25


class Writer(ABC):
    """A thread that empties one camera's queue onto its drive."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.error: OSError | None = None
        self._changed = threading.Condition()
        self._finishing = False
        self._busy_since_s: float | None = None
        self._thread = threading.Thread(target=self._run, name=f"write {folder.name}", daemon=True)

    @property
    def stuck_s(self) -> float:
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    @property
    def done(self) -> bool:
        return self._finishing and not self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def finish(self) -> None:
        """Write what is queued, then end."""
        with self._changed:
            self._finishing = True
            self._changed.notify()

    @property
    @abstractmethod
    def waiting(self) -> int:
        """The number of queued frames."""

    @property
    @abstractmethod
    def live_waiting(self) -> int:
        """The number of queued frames, without the pre-roll."""

    @abstractmethod
    def fail(self, error: OSError) -> None:
        """Discards the queue, and everything that is put in later."""

    @abstractmethod
    def _run(self) -> None: ...


class FrameWriter(Writer):
    """Writes live frames first and the pre-roll when idle, so that a power cut loses few recent frames."""

    def __init__(self, folder: Path, take_id: str, capacity: int, report: Callable[[FrameRow], None]) -> None:
        """`report` gets each frame's row once: when it is safely on the drive, or lost."""
        super().__init__(folder)
        self._take_id, self._capacity, self._report = take_id, capacity, report
        self._live: deque[tuple[FrameRow, Image]] = deque()
        self._preroll: deque[tuple[FrameRow, Image]] = deque()

    @property
    def waiting(self) -> int:
        return len(self._live) + len(self._preroll)

    @property
    def live_waiting(self) -> int:
        return len(self._live)

    def put(self, row: FrameRow, image: Image, preroll: bool = False) -> None:
        """Never blocks."""
        with self._changed:
            if self.error is not None:
                self._report(FrameRow(row.camera, row.frame, WRITE_FAILED))
            elif self.waiting >= self._capacity:
                self._report(FrameRow(row.camera, row.frame, QUEUE_FULL))
            else:
                (self._preroll if preroll else self._live).append((row, image))
                self._changed.notify()

    def fail(self, error: OSError) -> None:
        with self._changed:
            self.error = self.error or error
            for row, _ in (*self._preroll, *self._live):
                self._report(FrameRow(row.camera, row.frame, WRITE_FAILED))
            self._live.clear()
            self._preroll.clear()

    def _run(self) -> None:
        unsynced: list[FrameRow] = []
        synced_s, last = time.monotonic(), False
        while not last:
            with self._changed:
                self._changed.wait_for(lambda: self.waiting or self._finishing, SYNC_EVERY_S)
                job = self._live.popleft() if self._live else self._preroll.pop() if self._preroll else None
                last = job is None and self._finishing
            self._busy_since_s = time.monotonic()
            if job is not None:
                try:
                    unsynced.append(write_frame(self.folder, self._take_id, *job))
                except OSError as error:
                    self._report(FrameRow(job[0].camera, job[0].frame, WRITE_FAILED))
                    self.fail(error)
            if unsynced and (last or time.monotonic() - synced_s > SYNC_EVERY_S):
                self._sync(unsynced)
                unsynced, synced_s = [], time.monotonic()
            self._busy_since_s = None

    def _sync(self, rows: list[FrameRow]) -> None:
        try:
            sync_folder(self.folder)
        except OSError as error:
            # The files may have been written after all. `recover` finds those that were.
            rows = [replace(row, status=WRITE_FAILED, size_bytes=None, checksum=None) for row in rows]
            self.fail(error)
        for row in rows:
            self._report(row)
