"""Writes one event camera's stream to its drive, as standard RAW files."""

import os
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from swarmscope.core.events.encoding import header_bytes
from swarmscope.core.events.segment import ANCHOR_KEY
from swarmscope.core.io.files import sync_folder
from swarmscope.core.take.event_files import segment_name
from swarmscope.edge.acquisition.event_worker import Chunk
from swarmscope.edge.recording.writer import SYNC_EVERY_S, Writer

_QUEUE_BYTES = 128 * 2**20  # beyond the pre-roll


class EventWriter(Writer):
    """Wherever the stream is broken a new file begins, since decoding cannot carry on across a gap."""

    def __init__(self, folder: Path, first_pulse: int, fps: float) -> None:
        super().__init__(folder)
        self.dropped = 0  # chunks
        self._first_pulse, self._fps = first_pulse, fps
        self._queue: deque[tuple[Chunk, bool]] = deque()
        self._file: BinaryIO | None = None

    @property
    def waiting(self) -> int:
        """The duration of the queued chunks, in frames."""
        return round(sum(chunk.end_pulse - chunk.start_pulse for chunk, _ in self._queue.copy()))

    @property
    def live_waiting(self) -> int:
        """Like `waiting`, without the pre-roll and the two chunks that are normally in transit."""
        live = [chunk for chunk, preroll in self._queue.copy() if not preroll]
        return round(sum(chunk.end_pulse - chunk.start_pulse for chunk in live[2:]))

    def put(self, chunk: Chunk, preroll: bool) -> None:
        """Never blocks."""
        with self._changed:
            if (
                self.error is None
                and sum(len(c.data) for c, early in self._queue if not early) < _QUEUE_BYTES
            ):
                self._queue.append((chunk, preroll))
                self._changed.notify()
            else:
                self.dropped += 1

    def fail(self, error: OSError) -> None:
        with self._changed:
            self.error = self.error or error
            self._queue.clear()

    def _run(self) -> None:
        expected, synced_s, last, files = None, time.monotonic(), False, 0
        while not last:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._finishing, SYNC_EVERY_S)
                chunk = self._queue.popleft()[0] if self._queue else None
                last = chunk is None and self._finishing
            self._busy_since_s = time.monotonic()
            try:
                if chunk is not None:
                    if chunk.number != expected:
                        self._begin_file(segment_name(files), chunk)
                        files += 1
                    assert self._file is not None
                    self._file.write(chunk.data)
                    expected = chunk.number[0], chunk.number[1] + 1
                if last or time.monotonic() - synced_s > SYNC_EVERY_S:
                    self._sync(close=last)
                    synced_s = time.monotonic()
            except OSError as error:
                self.fail(error)
                with suppress(OSError):
                    self._sync(close=True)
            self._busy_since_s = None

    def _begin_file(self, name: str, chunk: Chunk) -> None:
        self._sync(close=True)
        anchor = f"{chunk.start_us} {chunk.start_pulse - self._first_pulse:.4f} {self._fps}"
        self._file = (self.folder / name).open("xb")
        self._file.write(header_bytes(chunk.header | {ANCHOR_KEY: anchor}))
        self._sync(close=False)
        sync_folder(self.folder)

    def _sync(self, close: bool) -> None:
        if (file := self._file) is not None:
            try:
                file.flush()
                os.fsync(file.fileno())
            finally:
                if close:
                    self._file = None
                    file.close()
