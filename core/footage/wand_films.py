"""A wand's poses from each camera's film of it, though the cameras were started by hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, quantile
from swarmscope.core.cameras.wand.fit import LEAST_POSES, Sightings
from swarmscope.core.errors import InputError
from swarmscope.core.footage.opening import footage_names
from swarmscope.core.footage.recording import View, open_one_camera, open_recording
from swarmscope.core.footage.wand_ends import find_ends
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.manifest import is_take

_COMPARED = 150  # poses, at each lag that is tried
_LEAST_OVERLAP = 0.3  # of the most poses that any lag pairs. A short stretch fits almost anything.
_CLEARLY = 0.6  # of the misfit in step, below which a lag is believed


@dataclass(frozen=True)
class _Film:
    times: Floats  # (n,) of the pictures that show both ends, in the first camera's frames
    ends: Floats  # (n, 2, 4): pixels, and their change per such frame
    period: float

    def at(self, times: Floats) -> Floats:
        """(m, 2, 4) from the nearest picture, NaN where there is none."""
        nearest = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        ends, later = self.ends[nearest], times - self.times[nearest]
        ends[..., :2] += later[:, None, None] * ends[..., 2:]
        ends[abs(later) > 0.51 * self.period] = np.nan
        return ends


def _views(paths: Sequence[Path]) -> list[View]:
    if len(paths) == 1:
        views = open_recording(paths[0], None if is_take(paths[0]) else footage_names(paths[0])).views
    else:  # pictures with the same number were taken together
        views = [replace(open_one_camera(path).views[0], first_number=0) for path in paths]
    if len(views) < 2 or len({view.name.casefold() for view in views}) < len(views):
        raise InputError(f"{paths[0]}: give the footage of two cameras or more, each named as its camera.")
    return views


def _film(view: View, first_fps: float | None, progress: Progress) -> _Film:
    found: dict[int, Floats] = {}
    for done, (number, ends) in enumerate(find_ends(view), 1):
        progress(f"Finding the wand in {view.name}", done, len(view.source.numbers))
        if ends is not None:
            before = found.get(number - 1, ends)
            found[number] = min(ends, ends[::-1], key=lambda order: float(np.sum((order - before) ** 2)))
    if len(found) < LEAST_POSES:
        raise InputError(
            f"{view.source.files[0]}: two balls or lights were found in {len(found)} picture(s). They must "
            "move, and be the brightest or the darkest round things that do. Or click the ends, for --wand."
        )
    numbers, pixels = np.array(list(found)), np.array(list(found.values()))
    period = first_fps / view.source.fps if first_fps and view.source.fps else 1.0
    uneven_s = view.source.times_s
    times = numbers * period if uneven_s is None or not first_fps else uneven_s[numbers] * first_fps
    inner = np.flatnonzero(numbers[2:] - numbers[:-2] == 2) + 1
    ways, bends = (
        pixels[inner + 1] - pixels[inner - 1],
        pixels[inner + 1] + pixels[inner - 1] - 2 * pixels[inner],
    )
    # Separate photographs have no velocity, and neither has a picture beside a false find.
    smooth = np.linalg.norm(bends, axis=2).max(axis=1) < np.linalg.norm(ways, axis=2).max(axis=1) / 2 + 1
    if smooth.sum() < len(numbers) / 2:
        return _Film(times, np.pad(pixels, ((0, 0), (0, 0), (0, 2))), period)
    inner, ways = inner[smooth], ways[smooth]
    velocities = ways / (times[inner + 1] - times[inner - 1])[:, None, None]
    return _Film(times[inner], np.concatenate([pixels[inner], velocities], axis=2), period)


def _epipolar_misfit(first_px: Floats, second_px: Floats) -> float:
    """The median Sampson distance of two cameras' ends (n, 2, 2) under the eight-point algorithm.

    The wand's middle needs no order of the ends, and gives the first fit. That orders them for the next.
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


def _lag(first: _Film, other: _Film) -> float:
    """The whole frames by which `other` counts the same moment later."""
    chosen = np.unique(np.linspace(0, len(first.times) - 1, _COMPARED).round().astype(int))
    times, ends = first.times[chosen], first.ends[chosen, :, :2]
    lags = range(round(other.times[0] - times[-1]), round(other.times[-1] - times[0]) + 1)
    counts = {lag: np.isfinite(other.at(times + lag)[:, 0, 0]).sum() for lag in lags}
    least, misfits = max(_LEAST_OVERLAP * max(counts.values()), 3 * LEAST_POSES), {}
    for lag in (lag for lag in lags if counts[lag] >= least):
        others = other.at(times + lag)[..., :2]
        both = np.isfinite(others[:, 0, 0])
        misfits[lag] = _epipolar_misfit(ends[both], others[both])
    best = min(misfits, key=lambda lag: misfits[lag], default=0)
    return best if misfits and misfits[best] < _CLEARLY * misfits.get(0, np.inf) else 0


def wand_in_films(paths: Sequence[Path], progress: Progress = no_progress) -> tuple[Sightings, list[float]]:
    """From one recording, or from each camera's footage. Also each camera's lag, in the first's frames."""
    views = _views(paths)
    films = [_film(view, views[0].source.fps, progress) for view in views]
    is_triggered = is_take(paths[0])
    lags = [0.0, *(0.0 if is_triggered else _lag(films[0], film) for film in films[1:])]
    times = np.unique(np.rint(np.concatenate([f.times - lag for f, lag in zip(films, lags, strict=True)])))
    ends = np.stack([film.at(times + lag) for film, lag in zip(films, lags, strict=True)], axis=1)
    if is_triggered:
        ends[..., 2:] = 0
    names, sizes_px = [view.name for view in views], [view.size_px for view in views]
    labels = [f"frame {time:.0f}" for time in times]
    return Sightings(str(paths[0]), names, sizes_px, ends, labels, is_ordered=False), lags
