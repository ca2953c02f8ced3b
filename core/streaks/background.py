"""A background that noise does not bias, and a weight that says how far each pixel can be trusted.

Each pixel is predicted in two ways, and takes the one that has served it better:

- by a running mean, corrected for whatever changed a whole neighbourhood or a whole row in this image;
- by a cubic through the two images before and the two after, which follows foliage that sways smoothly.

What a prediction usually leaves over is that pixel's own variance. So a thrashing tree is weighted down,
and the sky beside it is not. Animals push a pixel one way only, and must not count as its unrest:
a variance is believed only near pixels that were pushed the other way too.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.kernels import kernel, vectorised
from swarmscope.core.streaks.broad_changes import broad_change, remove_banding
from swarmscope.core.streaks.noise import TAP_ENERGY, matching_gain, noise_map, smoothed

_f = np.float32
_MEAN_S = 0.56
_LEAST_MEAN_FRAMES = 10  # fewer would leave too much of their noise in it
_HABIT_S = 2.0  # a branch takes a second or two to swing
_NOISE_RATE = 0.25
_HOVER_SHARE = _f(0.03)  # of the mean's rate, under what looks like an animal
_CUBIC_NOISE = _f(35 / 18)  # in noise variances: the pixel's own, and its four neighbours' in time
_CUBIC_MARGIN = _f(1.5)  # compression keeps its noise for some frames, which the cubic then misses
# Animals spoil the cubic both ways, and would pass for trembling. So what it leaves over counts in full only
# where, in a whole tree, that is this share of what the mean leaves.
_TREMBLING_SHARE, _LEAST_TREMBLING = 0.3, 0.05
_OBJECT_DOUBT = 0.3  # the cubic follows a cloud's edge, but not a person's
_CHANCE = _f(1.6)  # a learnt variance reaches this many noise variances by chance
_CHANCE_ONE_SIDED = _f(2.0)
_ALONG_EDGES = _f(2.5)  # an edge that moves is a line, which a long matched filter adds up
_REACH = np.ones((7, 7), np.uint8)  # from where a leaf usually is to where it may be
_THICKER_THAN_A_STREAK = np.ones((5, 5), np.uint8)
_TILE_CELLS = 32
_NORMAL_WORST = _f(10.5)  # the largest square in a tile of normal noise, with a little to spare
_RINGING = _f(0.12)  # of a peak


class Background:
    """Works on images scaled by `level`, so that flicker and fading have been divided out."""

    def __init__(self, first_guess: Image, step: float, dark: bool, fps: float, refit_s: float) -> None:
        """`step` is the difference between neighbouring grey levels. The noise, and where there is
        unrest, are measured every `refit_s`."""
        self.mean, self.fps = first_guess, fps
        self._step, self._dark, self._refit_s = step, dark, refit_s
        self._noise = np.zeros_like(first_guess)  # the variance where nothing moves
        # Mean squares of smoothed residuals: the mean's, the cubic's, and the mean's on the far side only.
        self._of_mean, self._of_cubic, self._against = np.zeros((3, *first_guess.shape), np.float32)
        self._unrest: Image = np.zeros_like(first_guess)  # the most that the mean's may be believed
        self._variance = np.full_like(first_guess, np.inf)  # the mean's, in the last image
        self._edges: Image = np.zeros_like(first_guess)  # the range of the mean around each pixel
        self._trembling: Image = np.ones_like(first_guess)  # from 0, for a smooth sway, to 1
        self._usual_worst: Image | None = None  # per tile
        self._count = 0

    def level(self, image: Image) -> Image:
        """Scales `image` in place to the background's brightness."""
        image *= _f(matching_gain(image, self.mean))
        return image

    def subtract(self, images: Sequence[Image | None]) -> tuple[Image, Image]:
        """Contrast and its inverse variance for the middle one of five images; None marks a gap.

        Dark animals take a share of the light, so their contrast is that share.
        """
        now, sign = images[2], _f(1 if self._dark else -1)
        assert now is not None
        if not self._count:
            self._measure_noise(smoothed(sign * (self.mean - now)), None)
            self._variance = self._noise.copy()
        light_floor = 8 * float(self._noise[::16, ::16].mean()) ** 0.5
        # What is left when everything thin has been wiped out: a leaf's edge, but no animal.
        wiping = cv2.MORPH_CLOSE if self._dark else cv2.MORPH_OPEN
        thick = cv2.morphologyEx(now, wiping, _THICKER_THAN_A_STREAK)
        change, doubt = broad_change(now, thick, self.mean, self._noise, light_floor)
        whole = all(image is not None for image in images)
        earliest, before, _, after, latest = (now if image is None else image for image in images)
        residual, cubic_residual, roughness = np.empty((3, *now.shape), np.float32)
        _residuals(
            now,
            earliest,
            before,
            after,
            latest,
            self.mean,
            change,
            _f(light_floor),
            sign,
            residual,
            cubic_residual,
            roughness,
        )
        for each in (residual, cubic_residual):
            remove_banding(each, self._variance)
        smooth, cubic_smooth = smoothed(residual), smoothed(cubic_residual)
        far_side = _far_side(smooth, cv2.dilate(smooth, _THICKER_THAN_A_STREAK))
        if self._count % max(round(self._refit_s * self.fps), 1) == 0 or self._count < 8:
            self._measure_noise(smooth, cubic_smooth if whole else None)
        self._count += 1
        contrast, weight = np.empty_like(now), np.empty_like(now)
        _weigh(
            (now, thick, self.mean, doubt, self._gust(far_side), self._tail(far_side, doubt)),
            (residual, cubic_residual, roughness),
            (self._of_mean, self._of_cubic, self._unrest, self._trembling),
            self._noise,
            _f(0 if self._dark else 1000 * self._step),
            whole,
            (self._variance, contrast, weight),
        )
        rates = (
            _f(1 / max(_MEAN_S * self.fps, _LEAST_MEAN_FRAMES)),
            _f(1 / min(max(_HABIT_S * self.fps, 30), self._count + 1)),
        )
        _learn(
            (residual, smooth, cubic_smooth, change, self._variance, far_side, self._unrest),
            (self.mean, self._of_mean, self._of_cubic, self._against),
            self._noise,
            rates,
            sign,
            whole,
        )
        return contrast, weight

    def _measure_noise(self, smooth: Image, cubic_smooth: Image | None) -> None:
        share = max(1 / max(self._count, 1), _NOISE_RATE)
        soft_mean = cv2.blur(self.mean, (3, 3))
        self._edges = cv2.morphologyEx(soft_mean, cv2.MORPH_GRADIENT, _REACH)
        noise = noise_map(soft_mean, self._edges, smooth, 0.4 * self._step)
        if cubic_smooth is not None:  # where all of one brightness sways, the mean leaves far more than noise
            by_cubic = noise_map(soft_mean, self._edges, cubic_smooth, 0.4 * self._step)
            noise = np.minimum(noise, by_cubic * (_CUBIC_MARGIN / _CUBIC_NOISE))
        cv2.accumulateWeighted(noise, self._noise, share)
        # The first few images give a variance that is mostly chance.
        chance = _CHANCE_ONE_SIDED * _f(max(30 / (self._count + 1), 1) ** 0.5)
        self._unrest = cv2.dilate(4 * np.maximum(self._against - chance * self._noise, 0), _REACH)
        swaying = np.maximum(self._against - _CHANCE_ONE_SIDED * self._noise, 0)
        tiles = max(smooth.shape[1] // _TILE_CELLS, 1), max(smooth.shape[0] // _TILE_CELLS, 1)
        rough, whole = (
            cv2.blur(cv2.resize(image, tiles, interpolation=cv2.INTER_AREA), (3, 3)) + 1e-12
            for image in (np.clip(self._of_cubic - _CUBIC_NOISE * self._noise, 0, swaying), swaying)
        )
        trembling: Image = np.clip((rough / whole / _TREMBLING_SHARE) ** 2, _LEAST_TREMBLING, 1)
        self._trembling = cv2.resize(trembling, smooth.shape[::-1])

    def _gust(self, far_side: Image) -> Image:
        """How many times its usual variance the foliage around each pixel has in this image."""
        seen, usual = _gust_sums(far_side, self._against, self._unrest)
        seen, usual = (cv2.blur(sums, (3, 3)) for sums in (seen, usual))
        gust: Image = np.clip((seen + 20) / (usual + 20), 0.7, 20)
        return cv2.resize(gust, far_side.shape[::-1])

    def _tail(self, far_side: Image, doubt: Image) -> Image:
        """By how much the noise must be raised around each pixel, for its worst outliers to be normal ones.

        Compression leaves a picture frozen for a while, and then changes a block at once.
        """
        worst = _worst_in_tiles(far_side, self.mean, self._edges, doubt, self._noise) / _NORMAL_WORST
        usual = worst if self._usual_worst is None else self._usual_worst
        rate = _f(1 / min(_HABIT_S * self.fps + 1, self._count))
        self._usual_worst = usual + rate * (np.minimum(worst, 30 * usual + 30) - usual)
        tail = np.maximum(cv2.medianBlur(self._usual_worst, 5), cv2.medianBlur(worst, 5))
        return cv2.resize(np.maximum(tail, 1), far_side.shape[::-1])


@vectorised
def _far_side(smooth: Image, highest_near: Image) -> Image:
    """The square of a smoothed residual that is not an animal's way, as a variance of white noise.

    Compression and sharpening ring around a bright animal, which is no unrest either.
    """
    squares = np.empty_like(smooth)
    for y in range(smooth.shape[0]):
        for x in range(smooth.shape[1]):
            pushed = min(smooth[y, x] + _RINGING * max(highest_near[y, x], _f(0)), _f(0))
            squares[y, x] = pushed * pushed * _f(1 / TAP_ENERGY)
    return squares


@vectorised
def _worst_in_tiles(far_side: Image, mean: Image, edges: Image, doubt: Image, noise: Image) -> Image:
    height, width = far_side.shape
    worst = np.zeros((-(-height // _TILE_CELLS), -(-width // _TILE_CELLS)), np.float32)
    columns = np.empty(width, np.float32)
    for row in range(len(worst)):
        columns[:] = 0
        for y in range(row * _TILE_CELLS, min((row + 1) * _TILE_CELLS, height)):
            for x in range(width):
                usual = noise[y, x] + (doubt[y, x] * mean[y, x]) ** 2
                edge = max(edges[y, x] * edges[y, x] - _f(9) * usual, _f(0))  # which may move
                columns[x] = max(columns[x], far_side[y, x] / (usual + _f(4) * edge))
        for x in range(width):
            worst[row, x // _TILE_CELLS] = max(worst[row, x // _TILE_CELLS], columns[x])
    return worst


@kernel
def _gust_sums(far_side: Image, against: Image, unrest: Image) -> tuple[Image, Image]:
    shape = -(-far_side.shape[0] // _TILE_CELLS), -(-far_side.shape[1] // _TILE_CELLS)
    seen, usual = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for y in range(0, far_side.shape[0], 2):
        for x in range(0, far_side.shape[1], 2):
            if unrest[y, x] > 0:
                scale = _f(4) / (unrest[y, x] + against[y, x])
                seen[y // _TILE_CELLS, x // _TILE_CELLS] += min(2 * far_side[y, x] * scale, 30)
                usual[y // _TILE_CELLS, x // _TILE_CELLS] += against[y, x] * scale
    return seen, usual


@vectorised
def _residuals(
    now: Image,
    far_before: Image,
    before: Image,
    after: Image,
    far_after: Image,
    mean: Image,
    change: Image,
    light_floor: np.float32,
    sign: np.float32,
    of_mean: Image,
    of_cubic: Image,
    roughness: Image,
) -> None:
    """Residuals are positive the way that an animal pushes. `change` becomes one of grey levels."""
    for y in range(now.shape[0]):
        for x in range(now.shape[1]):
            change[y, x] *= max(mean[y, x], _f(0)) + light_floor
            of_mean[y, x] = sign * (mean[y, x] + change[y, x] - now[y, x])
        for x in range(now.shape[1]):
            near, far = before[y, x] + after[y, x], far_before[y, x] + far_after[y, x]
            of_cubic[y, x] = sign * (_f(2 / 3) * near - _f(1 / 6) * far - now[y, x])
            # For smooth motion the third difference is only noise. Any more spoils the cubic.
            roughness[y, x] = _f(0.5) * (far_after[y, x] - far_before[y, x]) - (after[y, x] - before[y, x])


@vectorised
def _weigh(
    scene: tuple[Image, Image, Image, Image, Image, Image],
    residuals: tuple[Image, Image, Image],
    learnt: tuple[Image, Image, Image, Image],
    noises: Image,
    reference: np.float32,
    whole: bool,
    out: tuple[Image, Image, Image],
) -> None:
    """Chooses each pixel's prediction. A `reference` above zero means bright animals."""
    sign = _f(-1) if reference > 0 else _f(1)
    for y in range(len(scene[0])):
        now, thick, mean, doubt, gust = scene[0][y], scene[1][y], scene[2][y], scene[3][y], scene[4][y]
        tail = scene[5][y]
        residual, cubic_residual, roughness = residuals[0][y], residuals[1][y], residuals[2][y]
        of_mean, of_cubic, unrest, trembling = learnt[0][y], learnt[1][y], learnt[2][y], learnt[3][y]
        mean_variance, contrast, weight = out[0][y], out[1][y], out[2][y]
        for x in range(len(now)):
            expected = now[x] + sign * residual[x]
            noise = noises[y, x]
            excess = min(max(of_mean[x] - _CHANCE * noise, _f(0)), unrest[x])
            variance = max(tail[x] * noise, noise + _ALONG_EDGES * gust[x] * excess)
            mean_variance[x] = variance
            intruding = max(sign * (expected - thick[x]), _f(0))
            variance += min(_f(16) * intruding * intruding, _f(16) * unrest[x])
            unsure = doubt[x] * max(mean[x], now[x])
            variance += unsure * unsure
            cubic_expected = now[x] + sign * cubic_residual[x]
            cubic = (
                _CUBIC_NOISE
                * tail[x]
                * noise
                * min(max(cubic_expected / (abs(mean[x]) + noise), _f(1)), _f(3))
            )
            cubic += (
                _ALONG_EDGES
                * gust[x]
                * trembling[x]
                * max(of_cubic[x] - _CHANCE * _CUBIC_NOISE * noise, _f(0))
                + _f(0.5) * max(roughness[x] * roughness[x] - _f(2.5) * cubic, _f(0))
                + (unsure * min(doubt[x] * doubt[x] * _f(1 / _OBJECT_DOUBT**2), _f(1))) ** 2
            )
            by_cubic = whole & (cubic < variance)
            darkening = cubic_residual[x] if by_cubic else residual[x]
            variance = cubic if by_cubic else variance
            full = max(cubic_expected if by_cubic else expected, np.sqrt(noise))
            full = reference if reference > 0 else full
            contrast[x], weight[x] = darkening / full, full * full / variance


@vectorised
def _learn(
    seen: tuple[Image, Image, Image, Image, Image, Image, Image],
    learnt: tuple[Image, Image, Image, Image],
    noises: Image,
    rates: tuple[np.float32, np.float32],
    sign: np.float32,
    whole: bool,
) -> None:
    """Brings the mean and the mean squares up to date. One image can move each only so far."""
    mean_rate, rate, cubic_rate = rates[0], rates[1], rates[1] if whole else _f(0)
    per_energy = _f(1 / TAP_ENERGY)
    for y in range(len(noises)):
        residual, smooth, cubic_smooth, change = seen[0][y], seen[1][y], seen[2][y], seen[3][y]
        variance, far_side, unrest, noise = seen[4][y], seen[5][y], seen[6][y], noises[y]
        mean, of_mean, of_cubic, against = learnt[0][y], learnt[1][y], learnt[2][y], learnt[3][y]
        # A loop for each, so that they vectorise.
        for x in range(len(mean)):
            most = _f(40) * max(against[x], noise[x])
            against[x] += rate * (min(_f(2) * far_side[x], most) - against[x])
        for x in range(len(mean)):
            square, most = smooth[x] * smooth[x] * per_energy, _f(9) * noise[x] + _f(1.5) * unrest[x]
            is_animal = (smooth[x] > 0) & (square > _f(2) * most)  # no leaf nearby has done as much
            of_mean[x] += (_f(0) if is_animal else rate) * (min(square, most) - of_mean[x])
        for x in range(len(mean)):
            most = _f(6) * max(max(of_cubic[x], _CUBIC_NOISE * noise[x]), _f(0.1) * against[x])
            of_cubic[x] += cubic_rate * (
                min(cubic_smooth[x] * cubic_smooth[x] * per_energy, most) - of_cubic[x]
            )
        for x in range(len(mean)):
            # By the noise alone: a dense swarm would raise the whole variance, and seep in.
            sd = np.sqrt(noise[x])
            own = min(max(-sign * residual[x], _f(-2.5) * sd), _f(2.5) * sd)
            hovering = smooth[x] * abs(smooth[x]) * per_energy > _f(12) * variance[x]
            most = _f(0.15) * abs(mean[x]) + sd
            mean[x] += mean_rate * (
                (_HOVER_SHARE if hovering else _f(1)) * own + min(max(change[x], -most), most)
            )
