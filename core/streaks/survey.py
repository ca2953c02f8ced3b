"""A survey of a few pictures: the animals' brightness and size, and the background's noise.

An animal is a spot that is in one picture but not in their median. Foliage and shake make such spots too, but
mostly at edges, repeatedly, and with spots of the other sign nearby.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image
from swarmscope.core.background.contrast import DARK, LIT, Polarity, full_contrast, polarity_of
from swarmscope.core.background.first_guess import ranked
from swarmscope.core.background.noise import TAP_ENERGY, matching_gain, noise_by_brightness, smoothed
from swarmscope.core.streaks.streak import CELL_PX

_SPOT_SD = 6.0
_NEARBY = np.ones((9, 9), np.uint8)
_BLOCK_CELLS = 12  # the median of 5x5 such blocks estimates changes of light, as from clouds
_MOST_SPOTS, _LEAST_SPOTS = 30, 4  # the most kept per picture; the fewest in all for a survey
_LEAST_SHARE = 0.1  # the least share of spots of each sign, for animals to be both dark and bright
_ALONE = 1.5  # a spot must be this many times stronger than what other pictures show nearby
_CROP_CELLS = 40
_IN_BODY = 0.87  # the share of a spot's strength that lies above half of its peak
_CLEAREST_PX = 31.0  # the cap on the SNR of an animal 1 px wide
_WORTH_RAISING = 1.5  # times the noise. A lower floor would hide little, and must still be tried first.
_FWHM_SD = 2.355

_STRENGTH, _WIDTH, _CHANGE, _GROUND, _NOISE = range(5)  # the columns of a spot


@dataclass(frozen=True)
class Survey:
    own_level: float  # as in background/contrast.py
    width_px: float  # the standard deviation across an animal
    snr: float
    least_noise: float  # as in Lighting
    is_contested: bool  # there are spots of both signs

    @property
    def polarity(self) -> Polarity:
        return polarity_of(self.own_level)


def find_spots(images: Sequence[Image], step: float = 1.0) -> Floats:
    """The spots in some images of cells, as rows of strength, width, change, ground and noise.

    `step` is the difference between neighbouring grey levels.
    """
    if len(images) < 3:
        return np.empty((0, _NOISE + 1))
    residuals = np.empty((len(images), *images[0].shape), np.float32)  # until the ground is taken off, images
    for residual, image in zip(residuals, images, strict=True):
        np.multiply(smoothed(image), matching_gain(image, images[0]), out=residual)
    (ground,) = ranked(residuals, np.array([len(images) // 2]))
    for residual in residuals:
        residual -= ground
        residual -= _light(residual)
    _, coarse_sd = noise_by_brightness(ground[::4, ::4], abs(residuals[0, ::4, ::4]), 0.4 * step)
    sd = 1.4 * cv2.resize(coarse_sd, ground.shape[::-1])  # absolute residuals have a smaller SD than signed
    least = np.maximum(_SPOT_SD * sd, cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, _NEARBY[:3, :3]))
    brighter = _spots(residuals, least, ground, sd)
    darker = _spots(np.negative(residuals, out=residuals), least, ground, sd)
    darker[:, _CHANGE] *= -1
    return np.vstack([brighter, darker])


def survey(spots: Floats, own_level: float | None = None) -> Survey | None:
    """Summarise the spots, or None if there are too few. `own_level` is given where it is known."""
    if len(spots) < _LEAST_SPOTS:
        return None
    spots = spots[spots[:, _WIDTH] <= 2 * np.median(spots[:, _WIDTH])]  # leave out birds and people
    is_contested = min(np.sum(spots[:, _CHANGE] < 0), np.sum(spots[:, _CHANGE] > 0)) >= _LEAST_SPOTS
    own_level = _own_level(spots[:, _CHANGE], spots[:, _GROUND]) if own_level is None else own_level
    spots = spots[(spots[:, _CHANGE] < 0) == (spots[:, _GROUND] >= own_level)]
    if len(spots) < _LEAST_SPOTS:
        return None
    width, strength, noise = np.median(spots[:, [_WIDTH, _STRENGTH, _NOISE]], axis=0).tolist()
    # Anything far fainter than the animals is a shadow, a ripple or a compression artefact: count it as
    # noise. Those are smooth, so a wide body does not average them away as it does sensor noise.
    clearest, snr = _CLEAREST_PX / (CELL_PX * width), strength / noise
    share = np.median(spots[:, _STRENGTH] / np.maximum(full_contrast(spots[:, _GROUND], own_level), 1e-9))
    least_noise = float(share) / clearest if snr > _WORTH_RAISING * clearest else 0.0
    return Survey(own_level, CELL_PX * width, snr, least_noise, bool(is_contested))


def _light(residual: Image) -> Image:
    blocks = [max(length // _BLOCK_CELLS, 1) for length in residual.shape[::-1]]
    light = cv2.medianBlur(cv2.resize(residual, blocks, interpolation=cv2.INTER_AREA), 5)
    return cv2.resize(light, residual.shape[::-1])


def _spots(residuals: Image, least: Image, ground: Image, sd: Image) -> Floats:
    """The strongest positive spots in each image."""
    # A leaf comes back to its place, and leaves a spot of the other sign beside it.
    highest, found = np.empty_like(residuals), []
    for residual, peaks in zip(residuals, highest, strict=True):
        cv2.dilate(residual, _NEARBY, peaks)
    (often,) = ranked(highest, np.array([len(highest) - 1 - len(highest) // 4]))
    least = np.maximum(least, (often - cv2.erode(residuals.min(axis=0), _NEARBY)) * _ALONE)
    for residual, peaks in zip(residuals, highest, strict=True):
        ys, xs = np.divmod(np.flatnonzero((residual > least) & (residual == peaks)), residual.shape[1])
        counted = np.zeros(residual.shape, bool)
        for k in np.argsort(-residual[ys, xs] / least[ys, xs], kind="stable")[:_MOST_SPOTS]:
            top, left, at = max(ys[k] - _CROP_CELLS, 0), max(xs[k] - _CROP_CELLS, 0), (ys[k], xs[k])
            crop = slice(top, ys[k] + _CROP_CELLS), slice(left, xs[k] + _CROP_CELLS)
            labels = cv2.connectedComponents((residual[crop] > residual[at] / 2).view(np.uint8))[1]
            body = labels == labels[ys[k] - top, xs[k] - left]
            if not counted[crop][body].any():
                strength, noise = np.linalg.norm(residual[crop][body]) / _IN_BODY, sd[at] / TAP_ENERGY**0.5
                found.append((strength, _width(body), residual[at], ground[at], noise))
            counted[crop] |= body
    return np.array(found).reshape(-1, _NOISE + 1)


def _width(body: Flags) -> float:
    """A spot's SD across, from the minor axis of its cells above half peak, corrected for smoothing."""
    moments = cv2.moments(body.view(np.uint8))
    xx, xy, yy = (moments[name] / moments["m00"] for name in ("mu20", "mu11", "mu02"))
    variance = (xx + yy - np.hypot(xx - yy, 2 * xy)) / 2 + 1 / 12
    return float(max(16 * variance / _FWHM_SD**2 - 0.9**2, 0.25) ** 0.5)


def _own_level(change: Floats, level: Floats) -> float:
    """The level that explains most spots: bright ones on ground below it, and dark ones on ground above."""
    bright, dark = change > 0, change < 0
    as_one = LIT if bright.sum() > dark.sum() else DARK
    if min(bright.sum(), dark.sum()) < max(_LEAST_SPOTS, _LEAST_SHARE * len(change)):
        return as_one
    # An animal covers the same share of a pixel on either background.
    rise, fall = np.median(change[bright]), -np.median(change[dark])
    between = (rise * np.median(level[dark]) + fall * np.median(level[bright])) / (rise + fall)
    is_parted = min(np.mean(level[bright] < between - rise), np.mean(level[dark] > between + fall)) > 0.7
    return float(between) if is_parted else as_one
