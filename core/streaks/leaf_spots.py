"""Finding spots where streaks recur. A small leaf in the wind looks like an insect, but stays in place."""

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, quantile
from swarmscope.core.kernels import kernel, lean
from swarmscope.core.sorting import between

_SQUARE_PX = 4
_SPOT, _PLACE, _SURROUNDINGS = 3, 7, 15  # squares across
_MEMORY_S = 2.0
_LEAST_IMAGES = 5  # until this many images are seen, no place counts as quiet
_SELDOM = 0.3  # the most streaks per image in a quiet place: a slow animal's own trail, and a passer-by
_QUIETEST_SHARE = 0.3  # in a dense swarm hardly any place is quiet, so this quantile is used instead
_OFTEN, _LEAST_VISITS = 0.12, 10.0  # a leaf's spot has more streaks than this per image, and in total
_DENSER = 3.0  # a leaf's spot is this much denser than its surroundings, unlike a spot in a swarm
_STEADY_PX, _STEADY_SHARE = 1.6, 0.35  # a hovering animal is this near its predicted position this often
_HEAVIEST = 1000.0  # the visit weight at which the counts are rescaled, to keep float32 precision


class LeafSpots:
    """Decaying counts of streaks by position. Give it one camera's images in order."""

    def __init__(self, size_px: tuple[int, int], fps: float) -> None:
        shape = size_px[1] // _SQUARE_PX + 1, size_px[0] // _SQUARE_PX + 1
        self._counts = np.zeros((2, *shape), np.float32)  # of all visits, and of the steady ones
        self._weight = 1.0  # of a new visit. Growing it is cheaper than decaying all counts.
        self._kept, self._images = 1 - 1 / max(_MEMORY_S * fps, 30), 0.0
        self._least_visits = _LEAST_VISITS * max(fps / 25, 1)
        self._recent: tuple[Floats, Floats] = np.empty((0, 2)), np.empty((0, 2))

    def visit(self, midpoints_px: Floats) -> tuple[Flags, Flags]:
        """Counts one image's streaks. Returns which lie in quiet places, and which on a trembling leaf."""
        earlier, last = self._recent
        least_visits = _OFTEN * self._images, self._least_visits
        visits, leaves = _visit(self._counts, self._weight, midpoints_px, earlier, last, *least_visits)
        quiet = self._quiet(visits / max(self._images, 1))
        self._images = self._kept * self._images + 1
        self._weight /= self._kept
        if self._weight > _HEAVIEST:
            self._counts /= self._weight
            self._weight = 1.0
        self._recent = last, midpoints_px[np.argsort(midpoints_px[:, 0], kind="stable")]
        return quiet, leaves

    def _quiet(self, rates: Floats) -> Flags:
        if self._images < _LEAST_IMAGES or not len(rates):
            return np.zeros(len(rates), bool)
        crowded = np.mean(rates <= _SELDOM) < _QUIETEST_SHARE / 4
        return np.asarray(rates <= (quantile(rates, _QUIETEST_SHARE) if crowded else _SELDOM))


@kernel
def _visit(
    counts: Image,
    weight: float,
    midpoints_px: Floats,
    earlier: Floats,
    last: Floats,
    often: float,
    least: float,
) -> tuple[Floats, Flags]:
    """The earlier visits to each streak's place, and whether it is a leaf's spot. Counts the new ones."""
    count, (height, width) = len(midpoints_px), counts.shape[1:]
    visits, leaves, squares = np.empty(count), np.empty(count, np.bool_), np.empty((count, 2), np.int64)
    for k in range(count):
        squares[k, 0] = x = min(max(int(midpoints_px[k, 0] // _SQUARE_PX), 0), width - 1)
        squares[k, 1] = y = min(max(int(midpoints_px[k, 1] // _SQUARE_PX), 0), height - 1)
        spot, visits[k] = _summed(counts[0], x, y, _SPOT) / weight, _summed(counts[0], x, y, _PLACE) / weight
        leaves[k] = spot > least and _summed(counts[1], x, y, _SPOT) / weight < _STEADY_SHARE * (spot - 4)
        if leaves[k]:
            around = _summed(counts[0], x, y, _SURROUNDINGS) / weight - visits[k]
            leaves[k] = spot > often + _DENSER * around * _SPOT**2 / (_SURROUNDINGS**2 - _PLACE**2)
    for k in range(count):
        x, y = midpoints_px[k, 0], midpoints_px[k, 1]
        counts[0, squares[k, 1], squares[k, 0]] += weight
        if len(last) and len(earlier):  # does it continue the nearest streaks of the last two images?
            last_x, last_y = _nearest(last, x, y)
            earlier_x, earlier_y = _nearest(earlier, 2 * last_x - x, 2 * last_y - y)
            is_steady = np.hypot(x - 2 * last_x + earlier_x, y - 2 * last_y + earlier_y) < _STEADY_PX
            counts[1, squares[k, 1], squares[k, 0]] += weight * is_steady
    return visits, leaves


@lean
def _summed(counts: Image, x: int, y: int, across: int) -> float:
    """The sum of `counts` over a square around (x, y), mirrored at the borders."""
    total, (height, width) = 0.0, counts.shape
    for row in range(y - across // 2, y + across // 2 + 1):
        mirrored = min(abs(min(abs(row), 2 * height - 2 - row)), height - 1)
        for column in range(x - across // 2, x + across // 2 + 1):
            total += counts[mirrored, min(abs(min(abs(column), 2 * width - 2 - column)), width - 1)]
    return total


@kernel
def _nearest(points: Floats, x: float, y: float) -> tuple[float, float]:
    """The nearest of `points`, which are sorted by x. A k-d tree would take longer to build."""
    nearest, least, start = (x, y), np.inf, between(points[:, 0], x, x)[0]
    for row, step in ((start, 1), (start - 1, -1)):
        while 0 <= row < len(points) and (points[row, 0] - x) ** 2 < least:
            square = (points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2
            if square < least:
                nearest, least = (points[row, 0], points[row, 1]), square
            row += step
    return nearest
