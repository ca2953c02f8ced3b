"""iniVation's AEDAT4: a header and compressed packets, each of which is a FlatBuffer.

iniVation's own library refuses a file that was cut off, and faery cannot start in the middle of one.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from swarmscope.core.arrays import Records
from swarmscope.core.errors import InputError
from swarmscope.core.events.batch import EDGE, EVENT, Batch
from swarmscope.core.events.raw import checked_size

MAX_HEADER_BYTES = 2**22
MAX_PACKET_BYTES = 2**27  # 8 million events; cameras send some thousands
_VERSION = b"#!AER-DAT4.0\r\n"
_RISING, _FALLING = 1, 2  # the kinds of trigger that come from the external input
# Unpacking raises RuntimeError, and an offset that points nowhere raises one of the others.
_DAMAGE = (RuntimeError, ValueError, IndexError, struct.error)


class _Table:
    """A FlatBuffers table, which `pointer` points to."""

    def __init__(self, data: memoryview, pointer: int) -> None:
        self._data = data
        self._start = pointer + self._read("<I", pointer)
        self._slots = self._start - self._read("<i", self._start)

    def _read(self, form: str, at: int) -> int:
        return int(struct.unpack_from(form, self._data, at)[0])

    def _place(self, field: int) -> int | None:
        slot = 4 + 2 * field
        offset = self._read("<H", self._slots + slot) if slot < self._read("<H", self._slots) else 0
        return self._start + offset if offset else None

    def number(self, field: int, form: str, default: int = 0) -> int:
        return default if (at := self._place(field)) is None else self._read(form, at)

    def vector(self, field: int, item_bytes: int) -> range:
        """The offsets of a vector field's items."""
        if (at := self._place(field)) is None:
            return range(0)
        first = at + self._read("<I", at) + 4
        if (end := first + self._read("<I", first - 4) * item_bytes) > len(self._data):
            raise ValueError("a list runs past its packet")
        return range(first, end, item_bytes)


class AedatFile:
    kind = "AEDAT4"

    def __init__(self, path: Path, start: bytes) -> None:
        if not start.startswith(_VERSION):
            raise InputError(f"{path}: only version 4 of AEDAT is read. Convert it with iniVation's DV.")
        self.path, self.fields, self.warnings = path, dict[str, str](), list[str]()
        if (length := int.from_bytes(start[14:18], "little")) > MAX_HEADER_BYTES:
            raise InputError(f"{path}: its header is longer than any camera writes. Copy it again.")
        self._header_bytes = len(_VERSION) + 4 + length
        with path.open("rb") as file:
            data = memoryview(file.read(self._header_bytes))[len(_VERSION) + 4 :]
        try:
            header = _Table(data, 0)
            codecs = (None, *[imagecodecs.lz4f_decode] * 2, *[imagecodecs.zstd_decode] * 2)
            self._unpack, self._index_at = codecs[header.number(0, "<I")], header.number(1, "<q", -1)
            text = header.vector(2, 1)
            streams = _streams(str(data[text.start : text.stop], "utf-8", "replace"))
        except (*_DAMAGE, ElementTree.ParseError) as error:
            raise InputError(f"{path}: its AEDAT4 header is cut off or damaged. Copy it again.") from error
        cameras = [number for number, facts in streams.items() if facts.get("typeIdentifier") == "EVTS"]
        if not cameras:
            raise InputError(f"{path}: holds no events. Give a recording of an event camera.")
        self._events, own = cameras[0], streams[cameras[0]]
        self._triggers = {
            number
            for number, facts in streams.items()
            if facts.get("typeIdentifier") == "TRIG"
            and (len(cameras) == 1 or facts.get("source") == own.get("source"))
        }
        self.warnings += [f"{path}: holds several cameras. Only the first was read."] * (len(cameras) > 1)
        self.size_px: tuple[int, int] | None = checked_size((own.get("sizeX"), own.get("sizeY")), path)

    def batches(self, place: Any = None) -> Iterator[tuple[Batch, Any]]:
        room = np.empty(MAX_PACKET_BYTES, np.uint8).data  # costs memory only as far as it is written
        offset, size = place or self._header_bytes, self.path.stat().st_size
        with self.path.open("rb") as file:
            # A recording that was never closed has no index after its packets.
            while offset < (self._index_at if self._index_at >= self._header_bytes else size):
                try:
                    file.seek(offset)
                    stream, length = struct.unpack("<iI", file.read(8))
                    if (offset := offset + 8 + length) > size or length > MAX_PACKET_BYTES:
                        raise ValueError("a packet runs past the file")
                    if stream != self._events and stream not in self._triggers:
                        continue
                    packed = file.read(length)
                    data = memoryview(self._unpack(packed, out=room) if self._unpack else packed)[4:]
                    batch = (
                        Batch(_events(data))
                        if stream == self._events
                        else Batch(np.empty(0, EVENT), _edges(data))
                    )
                except _DAMAGE:
                    warning = f"{self.path}: is cut off or damaged. The events before that were read."
                    self.warnings += [warning] * (warning not in self.warnings)
                    return
                yield batch, offset


def _streams(description: str) -> dict[int, dict[str, str]]:
    if "<!ENTITY" in description:
        raise ValueError("entities can swell without limit")
    return {
        int(node.get("name", "")): {fact.get("key", ""): fact.text or "" for fact in node.iter("attr")}
        for node in ElementTree.fromstring(description).iterfind("node[@name='outInfo']/node")
    }


def _events(data: memoryview) -> Records:
    """The file lays an event out exactly as we do."""
    items = _Table(data, 0).vector(0, EVENT.itemsize)
    events = np.frombuffer(bytearray(data[items.start : items.stop]), EVENT)
    if events["on"].max(initial=0) > 1:
        raise ValueError("a polarity is neither on nor off")
    return events


def _edges(data: memoryview) -> Records:
    triggers = (_Table(data, pointer) for pointer in _Table(data, 0).vector(0, 4))
    stamps = ((trigger.number(0, "<q"), trigger.number(1, "<b")) for trigger in triggers)
    return np.array(
        [(t_us, 0, kind == _RISING) for t_us, kind in stamps if kind in (_RISING, _FALLING)], EDGE
    )
