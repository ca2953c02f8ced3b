"""Uncompressed monochrome StreamPix sequences (Norpix .seq).

A header is followed by blocks of equal size, each an image and then its time stamp.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import MAX_IMAGE_PIXELS, UnreadableFrame, numbers_from_times

# magic, version, width, height, bits stored, image bytes, pixel format, block bytes, rate, compression
_HEADER = struct.Struct("<I24xi516xIII4xII8xId28xI")
_MAGIC = 0xFEED
_MONOCHROME = 100


class Seq:
    def __init__(self, path: Path) -> None:
        self.files = [path]
        self.notes: list[str] = []
        with path.open("rb") as file:
            header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        magic, version, width, height, bits, image_bytes, pixel_format, block_bytes, rate, compression = (
            _HEADER.unpack(header)
        )
        if magic != _MAGIC:
            raise InputError(f"{path}: not a StreamPix sequence. Check that it is the right file.")
        if compression or pixel_format != _MONOCHROME or bits not in (8, 16):
            raise InputError(
                f"{path}: only uncompressed 8- or 16-bit monochrome sequences are read (this has format "
                f"{pixel_format}, {bits} bits, compression {compression}). Export it from StreamPix as TIFF."
            )
        fits = width * height * bits // 8 <= image_bytes <= block_bytes
        if not (0 < width * height <= MAX_IMAGE_PIXELS and fits):
            raise InputError(f"{path}: the header's sizes contradict each other. Copy the file again.")
        self._shape, self._dtype = (height, width), np.dtype(f"<u{bits // 8}")
        self._row_bytes = image_bytes // height
        # The header's own frame count is stale when a recording was cut off.
        start = 8192 if version >= 5 else 1024
        self._offsets = range(start, path.stat().st_size - image_bytes + 1, block_bytes)
        times_s = np.zeros(len(self._offsets))
        if block_bytes - image_bytes >= 6:
            with path.open("rb") as file:
                for index, offset in enumerate(self._offsets):
                    file.seek(offset + image_bytes)
                    seconds, milli, micro = struct.unpack("<IHH", file.read(8).ljust(8, b"\0"))
                    times_s[index] = seconds + milli / 1e3 + (micro / 1e6 if version >= 5 else 0)
        numbers, _ = numbers_from_times(times_s)
        self.times_s: Floats | None = None
        self.numbers: list[int] = numbers.tolist()
        self.fps: float | None = rate if 0 < rate < 1e6 else None

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        height, width = self._shape
        with self.files[0].open("rb") as file:
            for number, offset in zip(self.numbers, self._offsets, strict=True):
                if number >= start:
                    file.seek(offset)
                    rows = np.fromfile(file, np.uint8, height * self._row_bytes).reshape(height, -1)
                    yield number, rows[:, : width * self._dtype.itemsize].copy().view(self._dtype)
