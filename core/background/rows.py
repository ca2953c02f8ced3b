"""Filters that give one row at a time, so that a kernel can do several steps while the row is in the cache.

A whole image does not fit there, and fetching it again for each step would cost more than the arithmetic.
Where an `image` has fewer rows than `height`, it is a ring: row y is kept at y % len(image).
"""

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.background.noise import TAPS
from swarmscope.core.kernels import inlined, lean_vectorised

MARGIN = 4  # by which a `scratch` row is longer than the image's
RING_ROWS = 8
_OUTER, _INNER, _MIDDLE = TAPS[:3, 0]


@inlined
def _row(image: Image, y: int, height: int) -> Image:
    """Mirrored at the top and the bottom."""
    row: Image = image[abs(min(abs(y), 2 * height - 2 - y)) % len(image)]
    return row


@inlined
def _mirror_ends(scratch: Image) -> None:
    scratch[0], scratch[1], scratch[-2], scratch[-1] = scratch[4], scratch[3], scratch[-4], scratch[-5]


@lean_vectorised
def smooth_row(image: Image, y: int, height: int, scratch: Image, out: Image) -> None:
    """Row `y` of `noise.smoothed`."""
    a, b, c = _row(image, y - 2, height), _row(image, y - 1, height), _row(image, y, height)
    d, e = _row(image, y + 1, height), _row(image, y + 2, height)
    for x in range(len(out)):
        scratch[x + 2] = _OUTER * (a[x] + e[x]) + _INNER * (b[x] + d[x]) + _MIDDLE * c[x]
    _mirror_ends(scratch)
    for x in range(len(out)):
        outer, inner = scratch[x] + scratch[x + 4], scratch[x + 1] + scratch[x + 3]
        out[x] = _OUTER * outer + _INNER * inner + _MIDDLE * scratch[x + 2]


@lean_vectorised
def highest_row(image: Image, y: int, height: int, reach: int, scratch: Image, out: Image) -> None:
    """The highest value within `reach` (1 or 2) of each pixel in row `y`, and at least zero."""
    a, b, c = _row(image, y - reach, height), _row(image, y - 1, height), _row(image, y, height)
    d, e = _row(image, y + 1, height), _row(image, y + reach, height)
    for x in range(len(out)):
        scratch[x + 2] = max(max(max(a[x], b[x]), max(c[x], d[x])), max(e[x], np.float32(0)))
    _mirror_ends(scratch)
    left, right = scratch[2 - reach :], scratch[2 + reach :]
    for x in range(len(out)):
        out[x] = max(max(max(left[x], right[x]), scratch[x + 2]), max(scratch[x + 1], scratch[x + 3]))


def widened(coarse: Image, width: int) -> Image:
    """A coarse map at an image's width, from which `enlarged_row` can give any row."""
    return cv2.resize(coarse, (width, len(coarse)))


@lean_vectorised
def enlarged_row(wide: Image, y: float, height: int, out: Image) -> None:
    """`y` is always a float, or this would be compiled twice."""
    place = min(max((y + 0.5) * len(wide) / height - 0.5, 0.0), len(wide) - 1.0)
    upper, lower = wide[int(place)], wide[min(int(place) + 1, len(wide) - 1)]
    share = np.float32(place - int(place))
    for x in range(len(out)):
        out[x] = upper[x] + share * (lower[x] - upper[x])


@lean_vectorised
def fold_sums(columns: Image, size: int, out: Image) -> None:
    """Adds each run of `size` columns to one element of `out`, and clears the columns."""
    for k in range(len(out)):
        run, total = columns[k * size : (k + 1) * size], np.float32(0)
        for x in range(len(run)):
            total += run[x]
        out[k] += total
    for x in range(len(columns)):
        columns[x] = 0
