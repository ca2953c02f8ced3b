"""SwisTrack's sentences: $NAME,field,...*checksum."""

import re
from collections.abc import Iterator
from functools import reduce
from operator import xor
from typing import Literal

import numpy as np

from swarmscope.core.arrays import Floats

Layout = Literal["classic", "current"]
MAX_SENTENCE_BYTES = 1024
# One with a checksum takes effect at its second digit, and one without at the end of its line.
_SENTENCE = re.compile(rb"\$([^$*\r\n]*)(?:\*([^$]{2})|[\r\n])")
ID, X, Y, FLOOR_X, FLOOR_Y, AREA, ANGLE, COMPACTNESS = range(8)  # a particle, in the current layout


def sentence(name: str, *fields: object) -> bytes:
    """The protocol cannot quote, so its own characters in a field become spaces."""
    body = ",".join(re.sub(r"[$*,\x00-\x1f]", " ", str(part)) for part in (name, *fields))
    return _framed(body.encode("latin-1", "replace")[: MAX_SENTENCE_BYTES - 8])


def _framed(body: bytes) -> bytes:
    return b"$%s*%02X\r\n" % (body, reduce(xor, body, 0))


def particle_sentences(particles: Floats, layout: Layout) -> bytes:
    rows = particles[:, [ID, X, Y, ANGLE, FLOOR_X, FLOOR_Y]] if layout == "classic" else particles
    style = b"PARTICLE,%d" + b",%.6f" * (rows.shape[1] - 1)
    return b"".join(_framed(style % tuple(row)) for row in rows.tolist())


def as_particles(ids: Floats, bodies: Floats, areas_px2: Floats, floor: Floats) -> Floats:
    """In SwisTrack's conventions. The perimeter is that of the body's ellipse (Ramanujan 1914)."""
    a, b = 2 * np.sqrt(bodies[:, 3:5].T)
    compactness = 4 * a * b / (3 * (a + b) - np.sqrt((3 * a + b) * (a + 3 * b))) ** 2
    angles = (bodies[:, 2] + np.pi / 4) % np.pi - np.pi / 4
    return np.column_stack([ids, bodies[:, :2] + 0.5, floor, areas_px2, angles, compactness])


def is_true(field: str) -> bool:
    return field.strip().lower() == "true" or bool(re.fullmatch(r"\s*[-+]?0*[1-9][0-9]*\s*", field))


class Reader:
    """Bytes outside a sentence, and a sentence that is too long or has a wrong checksum, are dropped."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> Iterator[list[str]]:
        data = self._held + data
        found = list(_SENTENCE.finditer(data))
        end = found[-1].end() if found else 0
        begun = data.rfind(b"$", end)
        self._held = data[begun:] if begun >= 0 and len(data) - begun <= MAX_SENTENCE_BYTES else b""
        for each in found:
            if len(each[0]) <= MAX_SENTENCE_BYTES and each[2] in (None, b"%02X" % reduce(xor, each[1], 0)):
                yield each[1].decode("latin-1").split(",")
