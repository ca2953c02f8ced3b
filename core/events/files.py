"""RAW, DAT and AEDAT4 files as a stream of batches. A file that was cut off gives what is whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from swarmscope.core.arrays import Records
from swarmscope.core.errors import InputError
from swarmscope.core.events.aedat import AedatFile
from swarmscope.core.events.batch import EDGE, EVENT, Batch
from swarmscope.core.events.raw import MAX_HEADER_BYTES, RawDecoder, checked_size, parse_format, split_header

EVENT_SUFFIXES = {".raw", ".dat", ".aedat4"}
_BLOCK_BYTES = 2**17
_DAT_RECORD = np.dtype([("t_us", "<u4"), ("packed", "<u4")])


class EventFile(Protocol):
    path: Path
    kind: str
    size_px: tuple[int, int] | None  # None where the file does not say
    fields: dict[str, str]
    warnings: list[str]  # complete once the batches have been read

    def batches(self, place: Any = None) -> Iterator[tuple[Batch, Any]]:
        """Yield each batch, with the `place` from which reading can be resumed after it."""


def open_events(path: Path) -> EventFile:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give a .raw, .dat or .aedat4 recording.")
    with path.open("rb") as file:
        start = file.read(MAX_HEADER_BYTES)
    if start.startswith(b"#!AER-DAT"):
        return AedatFile(path, start)
    return (_Dat if path.suffix.lower() == ".dat" else _Raw)(path, start)


def _cut_off(path: Path) -> list[str]:
    return [f"{path}: was cut off in the middle of an event. The complete events were read."]


class _Raw:
    def __init__(self, path: Path, start: bytes) -> None:
        self.fields, self._header_bytes = split_header(start, path)
        self._form = parse_format(self.fields, path)
        self.path, self.kind, self.size_px = path, self._form.encoding, self._form.size_px
        self.warnings = (
            _cut_off(path) if (path.stat().st_size - self._header_bytes) % self._form.word_bytes else []
        )

    def batches(self, place: Any = None) -> Iterator[tuple[Batch, Any]]:
        offset, state = place or (self._header_bytes, None)
        decoder = RawDecoder(self._form, state)
        with self.path.open("rb") as file:
            file.seek(offset)
            while block := file.read(_BLOCK_BYTES):
                batch = decoder.decode(block)
                yield batch, (file.tell(), decoder.state.copy())


class _Dat:
    kind = "DAT"

    def __init__(self, path: Path, start: bytes) -> None:
        self.path, (self.fields, length) = path, split_header(start, path)
        # After a header come the type of event and its size.
        if not length or start[length : length + 2] not in (b"\x00\x08", b"\x0c\x08"):
            raise InputError(
                f"{path}: not a Prophesee DAT file of contrast events. Give the one named _cd or _td."
            )
        stated = "width" in self.fields and "height" in self.fields
        self.size_px = checked_size((self.fields["width"], self.fields["height"]), path) if stated else None
        self._header_bytes = length + 2
        self._bits = (9, 8) if self.fields.get("version", "2") in ("0", "1") else (14, 14)
        self.warnings = _cut_off(path) if (path.stat().st_size - self._header_bytes) % 8 else []

    def batches(self, place: Any = None) -> Iterator[tuple[Batch, Any]]:
        (offset, last_us), (x_bits, y_bits) = place or (self._header_bytes, 0), self._bits
        with self.path.open("rb") as file:
            file.seek(offset)
            while len(block := file.read(_BLOCK_BYTES)) >= 8:
                records = np.frombuffer(block, _DAT_RECORD, len(block) // 8)
                events, packed = np.empty(len(records), EVENT), records["packed"]
                stamps_us = records["t_us"].astype(np.int64)
                laps = (last_us >> 32) + np.cumsum(np.diff(stamps_us, prepend=last_us % 2**32) < -(2**31))
                events["t_us"], events["x"] = stamps_us + (laps << 32), packed % 2**x_bits
                events["y"], events["on"] = (packed >> x_bits) % 2**y_bits, (packed >> x_bits + y_bits) % 2
                last_us = int(events["t_us"][-1])
                yield Batch(events), (file.tell(), last_us)


@dataclass(frozen=True)
class Survey:
    """What one pass over a file finds."""

    events: int
    on_events: int
    first_us: int | None
    last_us: int | None
    edges: Records
    size_px: tuple[int, int]  # as stated, or else as far as the events reach
    places: list[tuple[int, Any]]  # (time, place to resume): no earlier event is after that time


def survey_events(file: EventFile, every_us: int = 100_000) -> Survey:
    count, on_count, first_us, last_us, reach = 0, 0, None, None, (0, 0)
    edges, places = [np.empty(0, EDGE)], list[tuple[int, Any]]()
    for batch, place in file.batches():
        events = batch.events
        edges += [batch.edges.copy()] * bool(len(batch.edges))
        if len(events):
            count, on_count = count + len(events), on_count + int(np.count_nonzero(events["on"]))
            first_us = int(events["t_us"][0]) if first_us is None else first_us
            last_us = int(events["t_us"][-1])
            if file.size_px is None:
                reach = max(reach[0], int(events["x"].max()) + 1), max(reach[1], int(events["y"].max()) + 1)
            if not places or last_us > places[-1][0] + every_us:
                places.append((last_us, place))
    return Survey(count, on_count, first_us, last_us, np.concatenate(edges), file.size_px or reach, places)
