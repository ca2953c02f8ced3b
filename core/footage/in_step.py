"""Synchronising films that were started by hand, from the ends of a wand or of a board's diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from swarmscope.core.arrays import Floats, Ints, quantile
from swarmscope.core.footage.source import Source

_COMPARED, _LEAST_COMPARED = 150, 30  # poses, at each lag that is tried
_LEAST_OVERLAP = 0.3  # a lag must pair this share of the most that any does. Short overlaps fit by chance.
_CANDIDATES, _SHIFTS = 8, sorted((k / 20 for k in range(-15, 16)), key=abs)  # frames
_CLEARLY = 0.6  # a lag is accepted if its misfit is below this share of the misfit near zero lag


@dataclass(frozen=True)
class Film:
    times: Floats  # (n,) of the pictures that show both ends, in the first camera's frames
    ends: Floats  # (n, 2, 4): pixels, and their change per such frame
    period: float

    def at(self, times: Floats) -> Floats:
        """The ends (m, 2, 4) at `times`, extrapolated from the nearest picture; NaN where none is near."""
        nearest = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        ends, later = self.ends[nearest], times - self.times[nearest]
        ends[..., :2] += later[:, None, None] * ends[..., 2:]
        ends[abs(later) > 0.51 * self.period] = np.nan
        return ends


def times_in(source: Source, numbers: Ints, first_fps: float | None) -> tuple[Floats, float]:
    """The times of these pictures, and the frame period, both in the first camera's frames."""
    period = first_fps / source.fps if first_fps and source.fps else 1.0
    uneven_s = source.times_s
    times = numbers * period if uneven_s is None or not first_fps else uneven_s[numbers] * first_fps
    return np.asarray(times, np.float64), period


def film_of(source: Source, found: dict[int, Floats], first_fps: float | None) -> Film:
    """`found` has the two points (2, 2) in either order, by the picture's number."""
    ordered: dict[int, Floats] = {}
    for number, ends in found.items():
        before = ordered.get(number - 1, ends)
        ordered[number] = (
            ends if np.sum((ends - before) ** 2) <= np.sum((ends[::-1] - before) ** 2) else ends[::-1]
        )
    numbers, pixels = np.array(list(ordered)), np.array(list(ordered.values()))
    times, period = times_in(source, numbers, first_fps)
    inner = np.flatnonzero(numbers[2:] - numbers[:-2] == 2) + 1
    ways, bends = (
        pixels[inner + 1] - pixels[inner - 1],
        pixels[inner + 1] + pixels[inner - 1] - 2 * pixels[inner],
    )
    # Velocities are meaningless for separate photographs, and next to a false detection.
    smooth = np.linalg.norm(bends, axis=2).max(axis=1) < np.linalg.norm(ways, axis=2).max(axis=1) / 2 + 1
    if smooth.sum() < len(numbers) / 2:
        return Film(times, np.pad(pixels, ((0, 0), (0, 0), (0, 2))), period)
    inner, ways = inner[smooth], ways[smooth]
    velocities = ways / (times[inner + 1] - times[inner - 1])[:, None, None]
    return Film(times[inner], np.concatenate([pixels[inner], velocities], axis=2), period)


def _epipolar_misfit(first_px: Floats, second_px: Floats) -> float:
    """The median Sampson distance of two cameras' ends (n, 2, 2) under the eight-point algorithm.

    The first fit uses the wand's middle, which needs no order of the ends. Later fits order them by it.
    """
    a, b = (np.dstack([(p - p.mean(axis=(0, 1))) / 100, np.ones((len(p), 2))]) for p in (first_px, second_px))
    orders, each = np.stack([b, b[:, ::-1]]), np.arange(len(a))
    terms = (orders[..., None] * a[:, :, None]).reshape(2, -1, 2, 9)
    fitted = (b.mean(axis=1)[:, :, None] * a.mean(axis=1)[:, None]).reshape(-1, 9)
    for _ in range(4):
        matrix = np.linalg.eigh(fitted.T @ fitted)[1][:, 0].reshape(3, 3)
        squares = np.sum((a @ matrix[:2].T) ** 2 + (orders @ matrix[:, :2]) ** 2, axis=3)
        distances = (abs(terms @ matrix.ravel()) / np.sqrt(squares + 1e-24)).max(axis=2)
        best, least = terms[distances.argmin(axis=0), each], distances.min(axis=0)
        fitted = best[least <= quantile(least, 0.8)].reshape(-1, 9)
    return quantile(least, 0.5)


def lag_of(first: Film, other: Film) -> float:
    """The lag in frames: `other`'s time of a moment, minus `first`'s time of it."""
    chosen = np.unique(np.linspace(0, len(first.times) - 1, _COMPARED).round().astype(int))
    times, ends = first.times[chosen], first.ends[chosen, :, :2]

    def misfit(lag: float) -> float:
        others = other.at(times + lag)[..., :2]
        both = np.isfinite(others[:, 0, 0])
        return _epipolar_misfit(ends[both], others[both]) if both.sum() >= least else np.inf

    lags = range(round(other.times[0] - times[-1]), round(other.times[-1] - times[0]) + 1)
    most = max(np.isfinite(other.at(times + lag)[:, 0, 0]).sum() for lag in lags)
    least = max(_LEAST_OVERLAP * most, _LEAST_COMPARED)
    # Refine several minima: at whole frames, periodic motion can make a false lag fit as well.
    misfits = np.array([misfit(lag) for lag in lags])
    dips = np.flatnonzero(misfits <= minimum_filter1d(misfits, 3))
    candidates = [lags[k] for k in dips[np.argsort(misfits[dips])[:_CANDIDATES]]]
    in_step, *others = (min((lag + shift for shift in _SHIFTS), key=misfit) for lag in (0, *candidates))
    best = min(others, key=misfit)
    return float(best if misfit(best) < _CLEARLY * misfit(in_step) else in_step)


def lag_notes(names: Sequence[str], lags: Sequence[float]) -> list[str]:
    return [
        f"{name} began {abs(lag):.2f} frames {'before' if lag > 0 else 'after'} {names[0]}, which was "
        "allowed for."
        for name, lag in zip(names, lags, strict=False)
        if abs(lag) >= 0.1
    ]
