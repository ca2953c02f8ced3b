"""Where streaks keep turning up. A small leaf in the wind looks like an insect, but it never leaves."""

from collections import deque

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, quantile
from swarmscope.core.kernels import kernel

_SQUARE_PX = 4
_SPOT, _PLACE, _SURROUNDINGS = 3, 7, 15  # squares across
_MEMORY_S = 2.0
_LEAST_IMAGES = 5  # before which nothing is known of any place
_SELDOM = 0.3  # streaks per image in a place: a slow animal's own trail, and a passer-by or two
_QUIETEST_SHARE = 0.3  # of a dense swarm, whose middle is as busy as a tree
_OFTEN, _LEAST_VISITS = 0.12, 10.0  # streaks per image on a leaf's spot, and in all: more than a slow turn's
_DENSER = 3.0  # than the surroundings, which no spot in a swarm is
_STEADY_PX, _STEADY_SHARE = 1.6, 0.35  # an animal that hovers keeps this close to its course, this often


class Haunts:
    """Takes one camera's images in order."""

    def __init__(self, size_px: tuple[int, int], fps: float) -> None:
        shape = size_px[1] // _SQUARE_PX + 1, size_px[0] // _SQUARE_PX + 1
        self._visits, self._steady_visits = np.zeros((2, *shape), np.float32)
        self._kept, self._images = 1 - 1 / max(_MEMORY_S * fps, 30), 0.0
        self._least_visits = _LEAST_VISITS * max(fps / 25, 1)
        self._recent: deque[Floats] = deque(maxlen=2)

    def visit(self, midpoints_px: Floats) -> tuple[Flags, Flags]:
        """Counts one image's streaks. Returns which lie in quiet places, and which on a trembling leaf."""
        last = np.subtract(self._visits.shape[::-1], 1)
        x, y = np.clip(midpoints_px // _SQUARE_PX, 0, last).astype(np.int64).T
        spot, place, around = (_summed(self._visits, x, y, n) for n in (_SPOT, _PLACE, _SURROUNDINGS))
        usual = (around - place) * _SPOT**2 / (_SURROUNDINGS**2 - _PLACE**2)
        leaves = spot > np.maximum(_OFTEN * self._images + _DENSER * usual, self._least_visits)
        leaves &= _summed(self._steady_visits, x, y, _SPOT) < _STEADY_SHARE * (spot - 4)
        quiet = self._quiet(place / max(self._images, 1))
        self._images = self._kept * self._images + 1
        for counts, added in ((self._visits, 1), (self._steady_visits, self._on_course(midpoints_px))):
            counts *= self._kept
            np.add.at(counts, (y, x), added)
        self._recent.append(midpoints_px[np.argsort(midpoints_px[:, 0], kind="stable")])
        return quiet, leaves

    def _quiet(self, rates: Floats) -> Flags:
        if self._images < _LEAST_IMAGES or not len(rates):
            return np.zeros(len(rates), bool)
        crowded = np.mean(rates <= _SELDOM) < _QUIETEST_SHARE / 4
        return np.asarray(rates <= (quantile(rates, _QUIETEST_SHARE) if crowded else _SELDOM))

    def _on_course(self, midpoints_px: Floats) -> Flags:
        """Whether each continues the nearest streaks of the last two images."""
        if len(self._recent) < 2 or not all(map(len, (*self._recent, midpoints_px))):
            return np.zeros(len(midpoints_px), bool)
        earlier, last = self._recent
        last = _nearest(last, midpoints_px)
        earlier = _nearest(earlier, 2 * last - midpoints_px)
        return np.asarray(np.linalg.norm(midpoints_px - 2 * last + earlier, axis=1) < _STEADY_PX)


@kernel
def _summed(counts: Image, xs: Ints, ys: Ints, across: int) -> Floats:
    """Over a square around each place, mirrored at the borders."""
    sums, (height, width) = np.zeros(len(xs)), counts.shape
    for k in range(len(xs)):
        for y in range(ys[k] - across // 2, ys[k] + across // 2 + 1):
            row = counts[abs(min(abs(y), 2 * height - 2 - y)) % height]
            for x in range(xs[k] - across // 2, xs[k] + across // 2 + 1):
                sums[k] += row[min(abs(min(abs(x), 2 * width - 2 - x)), width - 1)]
    return sums


@kernel
def _nearest(points: Floats, places: Floats) -> Floats:
    """The nearest of `points`, which are in order of x, to each place. A k-d tree takes longer to build."""
    nearest, xs = np.empty((len(places), 2)), points[:, 0].copy()
    for k in range(len(places)):
        x, y, least = places[k, 0], places[k, 1], np.inf
        start = np.searchsorted(xs, x)
        for row, step in ((start, 1), (start - 1, -1)):
            while 0 <= row < len(xs) and (xs[row] - x) ** 2 < least:
                square = (xs[row] - x) ** 2 + (points[row, 1] - y) ** 2
                if square < least:
                    least = square
                    nearest[k, 0], nearest[k, 1] = xs[row], points[row, 1]
                row += step
    return nearest
