"""Measuring how a shaking rig moves the picture, and taking that out.

Each tile of a small copy gives its own step since the last image (Lucas and Kanade 1981). Leaves, clouds
and people move tiles one by one, so only what most tiles agree on is the rig's. Only shifts are modelled:
a roll of the camera is left to the background's learnt variance.
"""

from collections import deque

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.background.binning import binned
from swarmscope.core.kernels import kernel, vectorised
from swarmscope.core.sorting import order_of

_WIDEST_COPY = 200  # coarse enough that a jolt is about one of its pixels
_TILES_DOWN, _TILES_ACROSS = 6, 8
_LEAST_TILES = 5  # that can tell a step, for their agreement to mean anything
_TILE_FLOOR_CELLS = 0.04  # no tile is trusted further, so that one sharp branch cannot outvote the rest
_VAGUEST_TILE_CELLS = 0.4
_MEMORY_S = 3.0  # for which a lasting shift is taken out, and over which each tile's drift is learnt
_JOLT_S = 0.04  # a tripod rings at several hertz. Branches and clouds hardly change speed in this time.
_LEAST_JOLT_CELLS = 0.1
_KNOCK = 3.0  # times the usual change
_CLEARLY = 1.3  # times the misfit, for a tile to count for or against a rough step
_SHARPNESS_IMAGES = 8  # between two measurements
_LANCZOS_REACH = 3


class Steadier:
    """Takes images in order. Lengths are in the images' own cells, as (x, y)."""

    def __init__(self, fps: float) -> None:
        self._fps = fps
        self._previous: Image | None = None
        self._drifts = np.zeros((_TILES_DOWN * _TILES_ACROSS, 2))
        self._path = deque([np.zeros(2)], maxlen=2 * max(round(_JOLT_S * fps), 1) + 1)
        self._jolts = self._doubts = 0.0  # mean squares
        self._change = 0.0  # from one image to the next, as usual
        self._count = 0
        self._sharpness: Floats | None = None  # of each tile
        self.wander = np.zeros(2)  # the steps summed, while the rig was shaking
        self.shift = np.zeros(2)  # the same, less what has lasted: this much is to be taken out

    def restart(self, fps: float) -> None:
        """For the same footage from its start again, keeping what was learnt."""
        self._previous, self.wander, self.shift = None, np.zeros(2), np.zeros(2)
        self._drifts, self._fps = self._drifts * self._fps / fps, fps
        self._path = deque([np.zeros(2)], maxlen=2 * max(round(_JOLT_S * fps), 1) + 1)

    def follow(self, image: Image) -> None:
        # The first halving is most of the work, and the later ones smooth enough.
        small, scale = (binned(image, 2), 2) if image.shape[1] > 2 * _WIDEST_COPY else (image, 1)
        while small.shape[1] > _WIDEST_COPY:
            small, scale = cv2.pyrDown(small), 2 * scale
        small = cv2.GaussianBlur(small, (3, 3), 0)
        previous, self._previous = self._previous, small
        if previous is None or min(small.shape) < 4 * _TILES_DOWN:
            return
        self._count += 1
        rate = max(1 / (_MEMORY_S * self._fps), 1 / self._count)
        step, variance = self._step(previous, small, scale, rate)
        self._path.append(self._path[-1] + step)
        jolt = self._path[-1] - 2 * self._path[len(self._path) // 2] + self._path[0]
        self._jolts += rate * (float(jolt @ jolt) / 2 - self._jolts)
        self._doubts += rate * (variance * (len(self._path) - 1) - self._doubts)
        step = step * (self._jolts > _LEAST_JOLT_CELLS**2 + 6 * self._doubts)
        self.wander = self.wander + step
        self.shift = (1 - 1 / max(_MEMORY_S * self._fps, 1)) * self.shift + step

    def _step(self, previous: Image, small: Image, scale: int, rate: float) -> tuple[Floats, float]:
        """The step that the tiles agree on, and its variance per axis."""
        change = cv2.meanStdDev(cv2.subtract(previous, small))[1].item()
        is_knock = change > _KNOCK * self._change > 0
        self._change += rate * (change - self._change)
        # Gradients measure only short steps. A knock or a hand-held camera needs a rough step first.
        found = None if is_knock else self._refined(previous, small, scale, np.zeros(2))
        if found is None and ((rough := scale * _rough_step(previous, small)).any() or is_knock):
            found = self._refined(previous, small, scale, rough)
        if found is None:
            return np.zeros(2), 0.0
        step, variance, steps, variances = found
        # Clouds drift for ever. The sharpest tiles are the ground's, which goes nowhere.
        if self._sharpness is None or is_knock or not self._count % _SHARPNESS_IMAGES:
            self._sharpness = _tile_sharpness(small)
        sharpness = self._sharpness[:, None] ** 2 / (variances + _VAGUEST_TILE_CELLS**2) + 1e-30
        ground = (sharpness * steps).sum(axis=0) / sharpness.sum(axis=0)
        most = 10 / self._fps  # cells a frame: anything faster is no cloud
        self._drifts += rate * (np.clip(steps - ground, -10 * most, 10 * most) - self._drifts)
        self._drifts = np.clip(self._drifts, -most, most)
        return step, variance

    def _refined(
        self, previous: Image, small: Image, scale: int, step: Floats
    ) -> tuple[Floats, float, Floats, Floats] | None:
        """The common step and its variance, then each tile's. None if too few tiles can measure one."""
        for _ in range(3):
            steps, variances = _tile_steps(previous, shifted(small, step / scale))
            steps, variances = scale * steps + step, scale**2 * variances
            if (variances < _VAGUEST_TILE_CELLS**2).sum(axis=0).min() < _LEAST_TILES:
                return None
            last, (step, variance) = step, _consensus(steps - self._drifts, variances)
            if abs(step - last).max() < 0.15 * scale:
                break
        return step, variance, steps, variances


def _rough_step(before: Image, now: Image) -> Floats:
    """By phase correlation of the edges. Zero if it puts parts of the picture out of place, as when it is
    the step of someone who walks past."""
    window = cv2.createHanningWindow(now.shape[::-1], cv2.CV_32F)
    step = np.array(cv2.phaseCorrelate(cv2.Laplacian(before, -1), cv2.Laplacian(now, -1), window)[0])
    still, moved = _tile_sharpness(now - before), _tile_sharpness(shifted(now, step) - before)
    better, worse = np.sum(still > _CLEARLY * moved), np.sum(moved > _CLEARLY * still)
    return step if better > _LEAST_TILES * (worse + 1) else np.zeros(2)


@kernel
def _consensus(steps: Floats, variances: Floats) -> tuple[Floats, float]:
    """A mean of (tiles, 2) that discounts outliers as under Student's t, and its variance by the scatter."""
    mean, misses, telling = np.zeros(2), [], 0.0
    for axis in range(2):
        for turn in range(6):
            total = weights = 0.0
            for step, variance in zip(steps[:, axis], variances[:, axis] + _TILE_FLOOR_CELLS**2):  # noqa: B905
                weight = 1 / (variance + ((step - mean[axis]) ** 2 / 3 if turn else _VAGUEST_TILE_CELLS**2))
                total, weights = total + weight * step, weights + weight
            mean[axis] = total / weights
        # The scatter counts every tile that could tell, or a chance huddle of a few would look sure.
        for tile in range(len(steps)):
            variance = variances[tile, axis] + _TILE_FLOOR_CELLS**2
            telling += 1 / (variance + _VAGUEST_TILE_CELLS**2) / 2
            if variance < 2 * _VAGUEST_TILE_CELLS**2:
                misses.append(abs(steps[tile, axis] - mean[axis]))
    order = order_of(np.array(misses))
    usual = (misses[order[len(order) // 2]] + misses[order[(len(order) - 1) // 2]]) / 2
    return mean, float((usual / 0.674) ** 2 / (_VAGUEST_TILE_CELLS**2 * telling))


def _tile_sharpness(small: Image) -> Floats:
    edges = abs(cv2.Laplacian(small, -1))
    tiles = cv2.resize(edges, (_TILES_ACROSS, _TILES_DOWN), interpolation=cv2.INTER_AREA)
    return np.asarray(tiles, np.float64).ravel()


@vectorised
def _tile_steps(before: Image, now: Image) -> tuple[Floats, Floats]:
    """Each tile's step (tiles, 2) and its variance, by least squares with a change of brightness."""
    count, (height, width) = _TILES_DOWN * _TILES_ACROSS, now.shape
    steps, variances = np.zeros((count, 2)), np.full((count, 2), 1e6)
    both, near, far = (
        before + now,
        np.float32(1 / 3),
        np.float32(1 / 24),
    )  # a five-point slope, of both images
    for tile in range(count):
        row, column = tile // _TILES_ACROSS, tile % _TILES_ACROSS
        left, right = (
            2 + column * (width - 4) // _TILES_ACROSS,
            2 + (column + 1) * (width - 4) // _TILES_ACROSS,
        )
        n = sx = sy = sd = xx = xy = yy = xd = yd = dd = 0.0
        for y in range(2 + row * (height - 4) // _TILES_DOWN, 2 + (row + 1) * (height - 4) // _TILES_DOWN):
            line, was, has = both[y, left - 2 :], before[y, left:], now[y, left:]
            a, b, d, e = both[y - 2, left:], both[y - 1, left:], both[y + 1, left:], both[y + 2, left:]
            for x in range(right - left):
                gx = np.float64(near * (line[x + 3] - line[x + 1]) - far * (line[x + 4] - line[x]))
                gy = np.float64(near * (d[x] - b[x]) - far * (e[x] - a[x]))
                change = np.float64(was[x] - has[x])
                n, sx, sy, sd = n + 1, sx + gx, sy + gy, sd + change
                xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
                xd, yd, dd = xd + gx * change, yd + gy * change, dd + change * change
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xd, yd, dd = xd - sx * sd / n, yd - sy * sd / n, dd - sd * sd / n
        determinant = xx * yy - xy * xy
        if determinant > 1e-6 * (xx + yy) ** 2:
            dx, dy = (yy * xd - xy * yd) / determinant, (xx * yd - xy * xd) / determinant
            noise = 8 * max(dd - dx * xd - dy * yd, 0.0) / n  # smoothing makes about 8 pixels alike
            steps[tile, 0], steps[tile, 1] = dx, dy
            variances[tile, 0], variances[tile, 1] = noise * yy / determinant, noise * xx / determinant
    return steps, variances


def shifted(image: Image, shift: Floats) -> Image:
    """What lay at p + `shift` comes to p. Lanczos's filter leaves streaks and noise much as they were."""
    if abs(shift).max() < 0.01:
        return image
    filters = []
    for length in np.clip(shift, -min(image.shape) / 4, min(image.shape) / 4):
        reach = int(abs(length)) + _LANCZOS_REACH
        offsets = np.arange(-reach, reach + 1) - length
        taps = np.sinc(offsets) * np.sinc(offsets / _LANCZOS_REACH) * (abs(offsets) < _LANCZOS_REACH)
        filters.append(np.asarray(taps / taps.sum(), np.float32))
    return cv2.sepFilter2D(image, -1, filters[0], filters[1], borderType=cv2.BORDER_REFLECT)
