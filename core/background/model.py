"""A background that noise does not bias, and a weight that says how far each pixel can be trusted.

Each pixel is predicted in two ways, and takes the one that has served it better:

- by a running mean, corrected for whatever changed a whole neighbourhood or a whole row in this image;
- by a cubic through the two images before and the two after, which follows foliage that sways smoothly.

What a prediction usually leaves over is that pixel's own variance. So a thrashing tree is weighted down,
and the sky beside it is not. Animals push a pixel one way only, and must not count as its unrest:
a variance is believed only near pixels that were pushed the other way too.

Most rows show only sky, where the mean always wins. The cubic is worked out in the restless rows alone.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Image, runs
from swarmscope.core.background import passes
from swarmscope.core.background.broad_changes import BLOCK_CELLS, block_noise, broad_change
from swarmscope.core.background.contrast import DARK, LIT, Lighting, full_contrast, signs, wiped
from swarmscope.core.background.noise import matching_gain, noise_map, smoothed
from swarmscope.core.background.passes import CUBIC_NOISE, TILE_CELLS, Broad, Learnt, Light, Residuals
from swarmscope.core.background.rows import enlarged_row, widened
from swarmscope.core.kernels import vectorised

_f = np.float32
_MEAN_S = 0.56
_LEAST_MEAN_FRAMES = 10  # fewer would leave too much of their noise in it
_VARIANCE_S = 2.0  # a branch takes a second or two to swing
_UNREST_S, _NOISE_S = 0.16, 0.8  # between measurements, which are costly
_NOISE_RATE = 0.4
_FIRST_IMAGES = 8  # in which all is measured more often
_CUBIC_MARGIN = _f(1.5)  # compression keeps its noise for some frames, which the cubic then misses
# Animals spoil the cubic both ways, and would pass for trembling. So what it leaves over counts in full only
# where, in a whole tree, that is this share of what the mean leaves.
_TREMBLING_SHARE, _LEAST_TREMBLING = 0.3, 0.05
_CHANCE = _f(2.0)  # noise variances, which a variance learnt from one side reaches by chance
_NO_CHANCE = _f(8.0)  # and which no drifting cloud reaches either. Below it the cubic would gain little.
# A dense swarm dims the blocks by which the light is followed, and so seems to push a little the other way.
# Where pixels are pushed mostly one way, chance is taken to reach further by this many times the difference.
_TRAFFIC_CHANCE, _MOST_TRAFFIC = 3.0, _f(6)
_RESTLESS_REACH = 6  # rows
_REACH = np.ones((7, 7), np.uint8)  # from where a leaf usually is to where it may be
_THICKER_THAN_A_STREAK = 5  # cells
_NORMAL_WORST = _f(10.5)  # the largest square in a tile of normal noise, with a little to spare


class Background:
    """Works on images scaled by `level`, so that flicker and fading have been divided out."""

    def __init__(self, first_guess: Image, lighting: Lighting, fps: float) -> None:
        self.fps, shape, (own_level, step, self._least_noise, _) = fps, first_guess.shape, lighting
        self._least_sd = 0.4 * step
        # Each as one block, which is large enough for NumPy to ask for huge pages of memory.
        self._learnt = Learnt(*np.zeros((len(Learnt._fields), *shape), np.float32))
        self._residuals = Residuals(*np.zeros((len(Residuals._fields), *shape), np.float32))
        self._learnt.mean[:] = first_guess
        # Without a sample of the whole film, as in a live view, what has come to stay must fade in the end.
        resting_share = _f(1e-9) if len(lighting.sample) else passes.HOVER_SHARE
        self._light = Light(_f(own_level), _f(0), _f(1000 * step if own_level == LIT else LIT), resting_share)
        self._swaying, self._disturbed = np.ones((2, shape[0]), bool)  # rows
        self._block_noise = self._trembling = np.ones((1, shape[1]), np.float32)
        self._traffic = np.zeros((1, shape[1]), np.float32)
        self._usual_worst: Image | None = None  # per tile
        self._count = 0

    def level(self, image: Image) -> Image:
        """Scales `image` in place to the background's brightness."""
        image *= _f(matching_gain(image, self._learnt.mean))
        return image

    def subtract(self, images: Sequence[Image | None]) -> tuple[Image, Image]:
        """Contrast and its inverse variance for the middle one of five images; None marks a gap.

        The contrast is the share of a pixel that an animal covers. The next call overwrites both.
        """
        now, learnt, residuals = images[2], self._learnt, self._residuals
        assert now is not None
        if not self._count:
            self._measure_noise(self._smooth(learnt.mean - now), None)
        whole, width = all(image is not None for image in images), now.shape[1]
        restless = self._restless_rows()
        self._wipe_thin(now, restless)
        change, doubt, self._disturbed = broad_change(
            now, residuals.thick, restless, learnt.mean, learnt.noise, self._block_noise, self._light.floor
        )
        change, doubt = widened(change, width), widened(doubt, width)
        measures_noise, measures_unrest = self._is_due(_NOISE_S), self._is_due(_UNREST_S)
        if measures_noise or measures_unrest:
            self._measure_unrest()
        self._count += 1
        mean_rate = _f(1 / max(_MEAN_S * self.fps, _LEAST_MEAN_FRAMES))
        rate = _f(1 / min(max(_VARIANCE_S * self.fps, 30), self._count + 1))
        worst, seen, usual = passes.survey(now, change, doubt, learnt, self._light, rate, residuals)
        a, b, _, d, e = (now if image is None else image for image in images)
        if measures_noise:
            self._measure_noise(residuals.smooth, self._smooth_cubic(a, b, now, d, e) if whole else None)
        gust, tail = widened(_gust(seen, usual), width), widened(self._tail(worst), width)
        broad = Broad(change, doubt, gust, tail, self._trembling)
        passes.weigh_and_learn(
            (a, b, now, d, e), whole, restless, broad, learnt, self._light, (mean_rate, rate), residuals
        )
        return residuals.of_mean, residuals.weight

    def _smooth_cubic(self, earliest: Image, before: Image, now: Image, after: Image, latest: Image) -> Image:
        residual = cv2.addWeighted(cv2.add(before, after), 2 / 3, now, -1, 0)
        residual = cv2.scaleAdd(cv2.add(earliest, latest), -1 / 6, residual)
        return self._smooth(residual)

    def _smooth(self, darkening: Image) -> Image:
        """Smoothed, and positive the way that an animal pushes."""
        own = self._light.own
        return smoothed(darkening if own == DARK else signs(self._learnt.mean, own) * darkening)

    def _is_due(self, every_s: float) -> bool:
        return self._count % (2 if self._count < _FIRST_IMAGES else max(round(every_s * self.fps), 1)) == 0

    def _restless_rows(self) -> Flags:
        """Those near foliage, or near something that disturbed the last image."""
        rows = (self._swaying | self._disturbed).view(np.uint8)[:, None]
        return np.asarray(cv2.dilate(rows, np.ones((2 * _RESTLESS_REACH + 1, 1), np.uint8))[:, 0], bool)

    def _wipe_thin(self, now: Image, restless: Flags) -> None:
        for run in runs(np.flatnonzero(restless)):
            rows = slice(run[0], run[-1] + 1)
            self._residuals.thick[rows] = wiped(now[rows], self._light.own, _THICKER_THAN_A_STREAK)

    def _measure_noise(self, smooth: Image, cubic_smooth: Image | None) -> None:
        learnt, floor = self._learnt, self._least_sd
        soft_mean = cv2.blur(learnt.mean, (3, 3))
        edges = cv2.morphologyEx(soft_mean, cv2.MORPH_GRADIENT, _REACH)
        # Where all of one brightness sways, the mean leaves far more than noise, and the cubic does not.
        residuals = [(smooth, 1.0), (cubic_smooth, float(_CUBIC_MARGIN / CUBIC_NOISE))]
        noise = noise_map(soft_mean, edges, [(r, factor) for r, factor in residuals if r is not None], floor)
        if self._least_noise:
            noise = np.maximum(noise, (self._least_noise * full_contrast(soft_mean, self._light.own)) ** 2)
        cv2.accumulateWeighted(noise, learnt.noise, max(1 / max(self._count - 1, 1), _NOISE_RATE))
        self._light = self._light._replace(floor=_f(8 * learnt.noise[::16, ::16].mean() ** 0.5))
        self._block_noise = block_noise(learnt.mean, learnt.noise, self._light.floor)
        tiles = max(smooth.shape[1] // TILE_CELLS, 1), max(smooth.shape[0] // TILE_CELLS, 1)
        rough, swaying, one_sided = (
            cv2.resize(image, tiles, interpolation=cv2.INTER_AREA) for image in _sum_unrest(edges, learnt)
        )
        self._traffic = widened(_TRAFFIC_CHANCE * np.maximum(one_sided / BLOCK_CELLS, 0), smooth.shape[1])
        rough, swaying = (cv2.blur(image, (3, 3)) + 1e-12 for image in (rough, swaying))
        trembling = np.clip((rough / swaying / _TREMBLING_SHARE) ** 2, _LEAST_TREMBLING, 1)
        self._trembling = widened(trembling, smooth.shape[1])

    def _measure_unrest(self) -> None:
        # The first few images give a variance that is mostly chance.
        chance = _CHANCE * _f(max(30 / (self._count + 1), 1) ** 0.5)
        excess, self._swaying = _beyond_chance(
            self._learnt.against, self._learnt.noise, chance, self._traffic
        )
        self._swaying |= self._count < _FIRST_IMAGES
        if self._light.own not in (DARK, LIT):  # then a swaying edge pushes both its sides the animals' way
            excess = np.maximum(excess, self._learnt.noise_or_edge - _NO_CHANCE * self._learnt.noise)
            self._swaying |= excess.any(axis=1)
        cv2.dilate(excess, _REACH, self._learnt.unrest)

    def _tail(self, worst: Image) -> Image:
        """By how much the noise must be raised in each tile, for its worst outliers to be normal ones.

        Compression leaves a picture frozen for a while, and then changes a block at once.
        """
        worst = worst / _NORMAL_WORST
        usual = worst if self._usual_worst is None else self._usual_worst
        rate = _f(1 / min(_VARIANCE_S * self.fps + 1, self._count))
        self._usual_worst = usual + rate * (np.minimum(worst, 30 * usual + 30) - usual)
        return np.maximum(np.maximum(cv2.medianBlur(self._usual_worst, 5), cv2.medianBlur(worst, 5)), 1)


def _gust(seen: Image, usual: Image) -> Image:
    """How many times its usual variance the foliage around each tile has in this image."""
    return np.asarray(np.clip((cv2.blur(seen, (3, 3)) + 20) / (cv2.blur(usual, (3, 3)) + 20), 0.7, 20))


@vectorised
def _beyond_chance(against: Image, noise: Image, chance: np.float32, traffic: Image) -> tuple[Image, Flags]:
    """Each pixel's unrest, and the rows in which some is certain."""
    excess, swaying = np.empty_like(noise), np.zeros(len(noise), np.bool_)
    further = np.empty(noise.shape[1], np.float32)
    for y in range(len(noise)):
        enlarged_row(traffic, float(y), len(noise), further)
        seen, usual, row, count = against[y], noise[y], excess[y], _f(0)
        for x in range(len(row)):
            row[x] = _f(4) * max(seen[x] - (chance + further[x]) * usual[x], _f(0))
            count += _f(1) if seen[x] > _NO_CHANCE * usual[x] else _f(0)
        swaying[y] = count > 0
    return excess, swaying


@vectorised
def _sum_unrest(edges: Image, learnt: Learnt) -> Image:
    """Renews `noise_or_edge`. Returns three sums by blocks of rows: the unrest that the cubic leaves, all
    unrest, and by how many noise variances pixels are pushed more often the animals' way."""
    height, width = edges.shape
    sums = np.zeros((3, -(-height // BLOCK_CELLS), width), np.float32)
    for y in range(height):
        noise, against, of_cubic = learnt.noise[y], learnt.against[y], learnt.of_cubic[y]
        steps, allowed = edges[y], learnt.noise_or_edge[y]
        rough, swaying = sums[0, y // BLOCK_CELLS], sums[1, y // BLOCK_CELLS]
        for x in range(width):
            allowed[x] = noise[x] + _f(4) * max(steps[x] * steps[x] - _f(9) * noise[x], _f(0))
        for x in range(width):
            unrest = max(against[x] - _CHANCE * noise[x], _f(0))
            rough[x] += min(max(of_cubic[x] - CUBIC_NOISE * noise[x], _f(0)), unrest)
            swaying[x] += unrest
        of_mean, one_sided = learnt.of_mean[y], sums[2, y // BLOCK_CELLS]
        for x in range(width):
            one_sided[x] += min(of_mean[x] / noise[x], _MOST_TRAFFIC) - min(
                against[x] / noise[x], _MOST_TRAFFIC
            )
    return sums
