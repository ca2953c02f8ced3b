"""Prophesee's RAW: the header, and the encodings EVT2, EVT2.1 and EVT3.

No library that has wheels for every device decodes all three exactly. The layouts are OpenEB's.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmscope.core.arrays import Ints, Records
from swarmscope.core.errors import InputError
from swarmscope.core.events.batch import EDGE, EVENT, MAX_SIDE_PX, Batch
from swarmscope.core.kernels import inlined, kernel

MAX_HEADER_BYTES = 2**16
_WORDS = {"EVT2": "<u4", "EVT21": "<u8", "EVT3": "<u2"}
_SIZES_BY_SYSTEM = {"21": (640, 480), "48": (1280, 720), "49": (1280, 720)}
_SIZES_BY_PLUGIN = {"gen3": (640, 480), "gen4": (1280, 720), "imx636": (1280, 720), "genx320": (320, 320)}
# What a decoder remembers from one buffer to the next. HIGH is -1 until the first time word.
_HIGH, _LAPS, _TIME, _ROW, _BASE, _POLARITY = range(6)
_Bits = Any  # an integer of any width, within a kernel


def split_header(start: bytes, source: object) -> tuple[dict[str, str], int]:
    """The "% key value" lines at the start of a file, by lower-case key, and their length in bytes."""
    fields, length = {}, 0
    # An old header has no end line, and the data may begin with "%" too, but seldom as a long line of text.
    line = re.compile(rb"% ?([\x21-\x7e]++)[ \t]*+([^\x00-\x08\x0a-\x1f]*+)\r?\n")  # never backtracks
    while (found := line.match(start, length)) and (found[0][1:2] == b" " or len(found[0]) > 8):
        length = found.end()
        if length > MAX_HEADER_BYTES - 1024:
            raise InputError(
                f"{source}: its header is longer than any camera writes. Check that it is the right file."
            )
        if found[1] == b"end":
            break
        fields[found[1].decode().lower()] = found[2].decode("latin-1").strip()
    return fields, length


def checked_size(sides: Sequence[object], source: object) -> tuple[int, int]:
    width, height = map(str, sides)
    if not all(
        re.fullmatch(r"[0-9]{1,5}", side) and 0 < int(side) <= MAX_SIDE_PX for side in (width, height)
    ):
        raise InputError(
            f"{source}: its header gives a sensor of {width[:9]}x{height[:9]} pixels. Copy it again."
        )
    return int(width), int(height)


@dataclass(frozen=True)
class RawFormat:
    encoding: str
    size_px: tuple[int, int] | None
    halves_swapped: bool = False  # EVT2.1's "legacy" order

    @property
    def wrap_us(self) -> int:
        return 2**24 if self.encoding == "EVT3" else 2**34

    @property
    def word_bytes(self) -> int:
        return np.dtype(_WORDS[self.encoding]).itemsize


def parse_format(fields: dict[str, str], source: object) -> RawFormat:
    name, *rest = fields.get("format", "").split(";")
    options = fields | dict(option.strip().partition("=")[::2] for option in rest)
    encoding = name.strip().upper() or "EVT" + fields.get("evt", "").replace(".", "").removesuffix("0")
    if encoding == "EVT":
        raise InputError(f"{source}: not a Prophesee RAW file, since no header names its encoding.")
    if encoding not in _WORDS:
        raise InputError(f"{source}: {encoding[:20]} is not supported. Record in EVT2, EVT2.1 or EVT3.")
    size_px = _SIZES_BY_SYSTEM.get(fields.get("system_id", "")) or next(
        (size for part, size in _SIZES_BY_PLUGIN.items() if part in fields.get("plugin_name", "")), None
    )
    if "width" in options and "height" in options:
        size_px = checked_size((options["width"], options["height"]), source)
    elif "geometry" in fields:
        size_px = checked_size(fields["geometry"].partition("x")[::2], source)
    return RawFormat(encoding, size_px, encoding == "EVT21" and options.get("endianness") == "legacy")


class RawDecoder:
    """Bytes may be handed over in pieces of any length."""

    def __init__(self, form: RawFormat, state: Ints | None = None) -> None:
        self.form, self.leftover = form, b""
        self.state: Ints = np.array([-1, 0, 0, 0, 0, 0]) if state is None else state.copy()

    @property
    def time_us(self) -> int | None:
        """The stream's latest time, which advances even without events."""
        return int(self.state[_TIME]) if self.state[_HIGH] >= 0 else None

    def decode(self, data: bytes) -> Batch:
        data = self.leftover + data if self.leftover else data
        words = np.frombuffer(data, _WORDS[self.form.encoding], len(data) // self.form.word_bytes)
        self.leftover = data[words.nbytes :]
        if self.form.encoding == "EVT3":
            return Batch(*_evt3(words, self.state))
        if self.form.encoding == "EVT2":
            return Batch(*_evt2(words, self.state))
        halves = words.view("<u4").reshape(-1, 2)
        upper = int(not self.form.halves_swapped)
        return Batch(*_evt21(halves[:, upper].copy(), halves[:, 1 - upper].copy(), self.state))


@inlined
def _bit_count(mask: _Bits) -> _Bits:
    mask -= (mask >> 1) & 0x55555555
    mask = (mask & 0x33333333) + ((mask >> 2) & 0x33333333)
    return (((mask + (mask >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24) & 0xFF


@inlined
def _put(events: Records, index: int, time_us: _Bits, x: _Bits, y: _Bits, on: _Bits) -> None:
    event = events[index]
    event["t_us"], event["x"], event["y"], event["on"] = time_us, x, y, on


@inlined
def _put_edge(edges: Records, index: int, time_us: _Bits, channel: _Bits, rising: _Bits) -> None:
    edge = edges[index]
    edge["t_us"], edge["channel"], edge["rising"] = time_us, channel, rising


@inlined
def _evt2_time(word: _Bits, state: Ints) -> int:
    high = word & 0xFFFFFFF
    state[_LAPS] += state[_HIGH] - high > 2**28 - 2**20
    state[_HIGH], state[_TIME] = high, (state[_LAPS] << 34) + (high << 6)
    return int(state[_TIME])


@kernel
def _evt2(words: Records, state: Ints) -> tuple[Records, Records]:
    edge_room = 0
    for word in words:
        edge_room += word >> 28 == 0xA
    events, edges = np.empty(len(words), EVENT), np.empty(edge_room, EDGE)
    count, edge_count, base_us, timed = 0, 0, state[_TIME], state[_HIGH] >= 0
    for unsigned in words:
        word = np.int64(unsigned)
        kind = word >> 28
        if kind <= 1 and timed:
            _put(events, count, base_us + (word >> 22 & 63), word >> 11 & 2047, word & 2047, kind)
            count += 1
        elif kind == 0x8:
            base_us, timed = _evt2_time(word, state), True
        elif kind == 0xA and timed:
            _put_edge(edges, edge_count, base_us + (word >> 22 & 63), word >> 8 & 31, word & 1)
            edge_count += 1
    return events[:count], edges[:edge_count]


@kernel
def _evt21(uppers: Records, masks: Records, state: Ints) -> tuple[Records, Records]:
    """The upper half of a word is laid out as in EVT2. The lower says which of 32 pixels fired."""
    room = edge_room = 0
    for k in range(len(uppers)):
        room += _bit_count(np.int64(masks[k])) * (uppers[k] >> 28 <= 1)
        edge_room += uppers[k] >> 28 == 0xA
    events, edges = np.empty(room, EVENT), np.empty(edge_room, EDGE)
    count, edge_count, base_us, timed = 0, 0, state[_TIME], state[_HIGH] >= 0
    for k in range(len(uppers)):
        word, mask = np.int64(uppers[k]), np.int64(masks[k])
        kind, time_us = word >> 28, base_us + (word >> 22 & 63)
        while kind <= 1 and timed and mask:
            _put(
                events,
                count,
                time_us,
                (word >> 11 & 2047) + _bit_count((mask & -mask) - 1),
                word & 2047,
                kind,
            )
            count, mask = count + 1, mask & (mask - 1)
        if kind == 0x8:
            base_us, timed = _evt2_time(word, state), True
        elif kind == 0xA and timed:
            _put_edge(edges, edge_count, time_us, word >> 8 & 31, word & 1)
            edge_count += 1
    return events[:count], edges[:edge_count]


@kernel
def _evt3(words: Records, state: Ints) -> tuple[Records, Records]:
    room = edge_room = np.int32(0)  # narrow, so that this loop uses the vector units
    for k in range(len(words)):
        top = np.uint16(words[k] >> 12)
        room = np.int32(room + (top == 0x2) + 12 * (top >> 1 == 0x2))
        edge_room = np.int32(edge_room + (top == 0xA))
    events, edges = np.empty(room + 1, EVENT), np.empty(edge_room, EDGE)
    high, laps, time_us, row, base, polarity = state
    count = edge_count = 0
    for unsigned in words:
        kind, payload = np.int64(unsigned) >> 12, np.int64(unsigned) & 0xFFF
        if high >= 0 and kind <= 0x2:
            # Rows and single events alternate unpredictably, so both are handled without a branch.
            row = payload & 2047 if kind == 0x0 else row
            _put(events, count, time_us, payload & 2047, row, payload >> 11)
            count += kind == 0x2
        elif kind == 0x8:
            if payload != high:
                laps += high - payload >= 2048
                high, time_us = payload, (laps << 24) + (payload << 12)
        elif high < 0:
            continue
        elif kind == 0x6:
            time_us = (laps << 24) + (high << 12) + payload
        elif kind == 0x3:
            base, polarity = payload & 2047, payload >> 11
        elif kind == 0x4 or kind == 0x5:
            mask = payload if kind == 0x4 else payload & 0xFF
            while mask:
                _put(events, count, time_us, base + _bit_count((mask & -mask) - 1), row, polarity)
                count, mask = count + 1, mask & (mask - 1)
            base += 12 if kind == 0x4 else 8
        elif kind == 0xA:
            _put_edge(edges, edge_count, time_us, payload >> 8, payload & 1)
            edge_count += 1
    state[_HIGH], state[_LAPS], state[_TIME] = high, laps, time_us
    state[_ROW], state[_BASE], state[_POLARITY] = row, base, polarity
    return events[:count], edges[:edge_count]
