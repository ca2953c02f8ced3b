"""Telling animals from a still background (Correll et al. 2006, III), with no setting needed.

The background is each pixel's value on the side away from the animals, so one that rests for most of the film
is not absorbed. One that never moves at all is known by its likeness to the others, and painted out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import cv2
import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Flags, Floats, Image
from swarmscope.core.background.noise import grey_step
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.kernels import vectorised
from swarmscope.core.silhouettes.silhouette import Silhouettes, bodies_of, find_silhouettes

_NOISE_SD = 4.0  # the least threshold
_SHARE_OF_CONTRAST = 0.33  # of the animals' darkest parts, at which their outline is drawn
_LEAST_BODY_SHARE = 0.15
_LEAST_AREA_PX2 = 4.0
_GAIN_GRID = 40


class SegmentationSettings(StrictModel):
    """None is found from the footage."""

    polarity: Literal["dark", "bright"] | None = None
    threshold: float | None = Field(default=None, gt=0, lt=100)  # as a share of the background's brightness
    body_px2: float | None = Field(default=None, gt=0)
    min_area_px2: float | None = Field(default=None, gt=0)
    max_area_px2: float | None = Field(default=None, gt=0)


@dataclass(frozen=True)
class Segmenter:
    background: Image  # float32
    mask: Flags
    sign: int  # -1 for dark animals
    noise: float
    usual_light: float  # of the background, where the animals are
    threshold: float
    body_px2: float = 0.0
    body_peak: float = 0.0
    length_px: float = 0.0
    min_area_px2: float = _LEAST_AREA_PX2
    max_area_px2: float = np.inf

    @cached_property
    def _scales(self) -> Image:
        """A dim place gets a lower threshold, but not in proportion: reflections on dark walls would pass."""
        light = (
            np.sqrt(np.maximum(self.background, 0) * self.usual_light) if self.sign < 0 else self.usual_light
        )
        return np.asarray(
            self.mask * self.sign / np.maximum(self.threshold * light, _NOISE_SD * self.noise), np.float32
        )

    def contrast(self, image: Image) -> Image:
        """In thresholds, after allowing for a change of the light as a whole."""
        return _contrast(image, self.background, self._scales, np.float32(1 / _gain(image, self.background)))

    def find(self, image: Image) -> Silhouettes:
        return find_silhouettes(self.contrast(image), self.min_area_px2, self.max_area_px2)

    def adapted(self, image: Image, occupied: Flags, rate: float) -> "Segmenter":
        """One step of a running average, which leaves out wherever an animal is."""
        background = self.background.copy()
        cv2.accumulateWeighted(image.astype(np.float32), background, rate, (~occupied).view(np.uint8))
        # Under an animal the background follows the light as a whole.
        background[occupied] *= 1 + rate * (_gain(image, self.background) - 1)
        return replace(self, background=background)


@vectorised
def _contrast(image: Image, background: Image, scales: Image, gain: np.float32) -> Image:
    contrast = np.empty(image.shape, np.float32)
    for y in range(len(image)):
        for x in range(image.shape[1]):
            contrast[y, x] = (np.float32(image[y, x]) * gain - background[y, x]) * scales[y, x]
    return contrast


def _gain(image: Image, reference: Image) -> float:
    step = max(min(image.shape) // _GAIN_GRID, 1)
    now, then = image[::step, ::step].ravel(), reference[::step, ::step].ravel()
    lit = then > max(0.5 * then.mean(), 1e-6)
    ratios = np.sort(now[lit] / then[lit])
    middle = ratios[len(ratios) // 4 : len(ratios) * 3 // 4]
    return float(np.clip(middle.mean(), 0.2, 5)) if len(middle) else 1.0


def learn_segmenter(
    samples: Sequence[Image],
    settings: SegmentationSettings,
    animals: int | None = None,
    mask: Flags | None = None,
    background: Image | None = None,
) -> Segmenter:
    """From images spread over the film. A `background` that is given must show no animal."""
    mask = np.ones(samples[0].shape, bool) if mask is None else mask
    reference = cv2.blur(samples[len(samples) // 2].astype(np.float32), (5, 5))
    stack = np.array([image.astype(np.float32) / np.float32(_gain(image, reference)) for image in samples])
    changes = np.diff(stack[:, ::4, ::4], axis=0)[:, mask[::4, ::4]]
    noise = max(
        float(np.quantile(abs(changes), 0.8)) / 1.81 if changes.size else 0, 0.6 * grey_step(samples[0])
    )
    stack.sort(axis=0)
    is_given = background is not None
    if background is None:
        signs = {"dark": -1, "bright": 1}
        sign = signs[settings.polarity] if settings.polarity else _likely_sign(stack, mask, noise)
        background = _far_side(stack, sign, noise)
    else:
        background = background.astype(np.float32)
        darker, brighter = (
            _excess(side * (stack[k] - background), mask, noise) for k, side in ((0, -1), (-1, 1))
        )
        sign = -1 if settings.polarity == "dark" or (not settings.polarity and darker >= brighter) else 1
    del stack
    blank = Segmenter(background, mask, sign, noise, 1.0, 1.0)
    segmenter = _fitted(blank, samples, settings, animals)
    if animals and not is_given and (missing := animals - _most_counted(segmenter, samples)) > 0:
        blank = replace(blank, background=_without_statues(segmenter, missing))
        segmenter = _fitted(blank, samples, settings, animals)
    return replace(
        segmenter,
        min_area_px2=settings.min_area_px2 or max(_LEAST_BODY_SHARE * segmenter.body_px2, _LEAST_AREA_PX2),
        max_area_px2=settings.max_area_px2 or np.inf,
    )


def _excess(change: Image, mask: Flags, noise: float) -> float:
    return float(np.maximum(cv2.blur(change, (3, 3))[mask] - 5 * noise, 0).sum())


def _surroundings(image: Image, sign: int, width_px: int) -> Image:
    """The image without whatever is narrower than this, and dark (or bright)."""
    shape = np.ones((width_px | 1, width_px | 1), np.uint8)
    smooth = cv2.blur(image, (3, 3))
    return np.asarray(cv2.morphologyEx(smooth, cv2.MORPH_CLOSE if sign < 0 else cv2.MORPH_OPEN, shape))


def _likely_sign(stack: Image, mask: Flags, noise: float) -> int:
    """Of each pixel's darkest and brightest values, those without the animals make the smoother picture."""
    darkest, brightest = (cv2.blur(stack[k], (3, 3)) for k in (0, -1))
    changing = (
        cv2.dilate((mask & (brightest - darkest > 10 * noise)).view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    )
    if changing.any():
        edges = [
            cv2.morphologyEx(p, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))[changing].sum()
            for p in (darkest, brightest)
        ]
        return -1 if edges[0] >= edges[1] else 1
    still, width_px = stack[len(stack) // 2], min(mask.shape) // 8
    return max(
        (-1, 1), key=lambda sign: _excess(sign * (still - _surroundings(still, sign, width_px)), mask, noise)
    )


def _far_side(stack: Image, sign: int, noise: float) -> Image:
    """The mean of the values near the furthest from the animals' side, bar one in thirty for stray glints."""
    ordered = stack[::-1] if sign < 0 else stack
    furthest = ordered[len(stack) // 30]
    total, count, reach = (
        np.zeros_like(furthest),
        np.zeros_like(furthest),
        np.maximum(5 * noise, 0.06 * furthest),
    )
    for layer in ordered:
        near = abs(layer - furthest) <= reach
        total, count = total + layer * near, count + near
    return np.asarray(total / count)


def _fitted(
    blank: Segmenter, samples: Sequence[Image], settings: SegmentationSettings, animals: int | None
) -> Segmenter:
    """With the threshold, and the size and contrast of one animal."""
    changes, lights = list[Floats](), list[Floats]()
    for image in samples[:: max(len(samples) // 16, 1)]:
        change = blank.sign * (image / np.float32(_gain(image, blank.background)) - blank.background)
        clear = blank.mask & (cv2.blur(change, (3, 3)) > 2 * _NOISE_SD * blank.noise)
        changes, lights = [*changes, change[clear]], [*lights, blank.background[clear]]
    change, light = np.concatenate(changes), np.concatenate(lights)
    if not len(change):
        return replace(
            blank,
            usual_light=max(float(blank.background[blank.mask].mean()), blank.noise),
            threshold=settings.threshold or 0.2,
        )
    # Weighted by their square, so that broad faint shadows do not outvote the animals.
    strong = _weighted_quantile(change, change.astype(np.float64) ** 2, 0.75)
    usual_light = max(
        float(np.median(light[change >= strong / 2])), strong if blank.sign > 0 else blank.noise
    )
    segmenter = replace(
        blank,
        usual_light=usual_light,
        threshold=settings.threshold or _SHARE_OF_CONTRAST * strong / usual_light,
    )
    found = [segmenter.find(image).blobs for image in samples]
    blobs = np.concatenate([each[np.argsort(-each["area_px2"])[:animals]] for each in found])
    if not len(blobs):
        return segmenter
    areas = blobs["area_px2"]
    singles = blobs[areas > 0.3 * _weighted_quantile(areas, areas * blobs["peak"], 0.2)]
    body_px2 = settings.body_px2 or float(np.median(singles["area_px2"]))
    length_px = 4 * np.median(np.sqrt(bodies_of(singles)[:, 3]))
    return replace(
        segmenter, body_px2=body_px2, body_peak=float(np.median(singles["peak"])), length_px=float(length_px)
    )


def _weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def _most_counted(segmenter: Segmenter, samples: Sequence[Image]) -> int:
    if not segmenter.body_px2:
        return 0
    sizes = [segmenter.find(image).blobs["area_px2"] / segmenter.body_px2 for image in samples]
    return round(float(np.quantile([np.floor(each + 0.5).sum() for each in sizes], 0.75)))


def _without_statues(segmenter: Segmenter, missing: int) -> Image:
    """The background, less up to `missing` marks that look like the animals; if none moved, the clearest."""
    background, body_px2 = segmenter.background, segmenter.body_px2
    width_px = round(0.9 * segmenter.length_px + 4) if body_px2 else min(background.shape) // 8
    behind = _surroundings(background, segmenter.sign, width_px)
    found = replace(segmenter, background=behind).find(background)
    blobs, corner_px = found.blobs, np.array(background.shape[::-1]) - 1
    whole = (blobs["box_px"][:, :2] > 0).all(axis=1) & (blobs["box_px"][:, 2:] < corner_px).all(axis=1)
    xx, xy, yy = blobs["spread_px2"].T
    fullness = blobs["area_px2"] / (4 * np.pi * np.sqrt(np.maximum(xx * yy - xy**2, 0.01)))
    if body_px2:
        unlike = np.maximum(
            abs(np.log(blobs["area_px2"] / body_px2)), abs(np.log(blobs["peak"] / segmenter.body_peak))
        )
        fitting = whole & (unlike < 0.9) & (xx + yy < (segmenter.length_px / 2.5) ** 2)
    else:
        unlike, fitting = -blobs["peak"] * np.sqrt(blobs["area_px2"]), whole & (fullness > 0.5)
    painted = np.zeros(background.shape, np.uint8)
    for index in np.flatnonzero(fitting)[np.argsort(unlike[fitting])][:missing]:
        pixels = found.pixels_of(index)
        painted[pixels["y"], pixels["x"]] = 1
    return np.where(cv2.dilate(painted, np.ones((5, 5), np.uint8)) > 0, behind, background)
