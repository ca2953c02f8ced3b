"""Finding a segmentation's settings in the footage, so that none is needed.

The background is each pixel's value on the side away from the animals, so one that rests for most of the film
is not absorbed. One that never moves at all is known by its likeness to the others, and painted out.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import cv2
import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Flags, Floats, Image, Records, quantile
from swarmscope.core.background.noise import grey_step
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.offline.silhouettes.knocks import steadied_samples
from swarmscope.offline.silhouettes.light import alike_in_light, gain
from swarmscope.offline.silhouettes.motionless import surroundings, without_motionless
from swarmscope.offline.silhouettes.ranges import at_many_ranges
from swarmscope.offline.silhouettes.segmentation import LEAST_AREA_PX2, NOISE_SD, SHARE_OF_CONTRAST, Segmenter
from swarmscope.offline.silhouettes.silhouette import are_limbs, bodies_of
from swarmscope.offline.silhouettes.wires import (
    THIN_PX,
    WIRE_CONTRAST,
    Threads,
    beside_wires,
    find_threads,
    find_wires,
)

_BLIND_THRESHOLD = 0.2  # of the light, where nothing moves to learn one from
_LEAST_BODY_SHARE = 0.15  # a smaller blob is a scrap
_SWAY_LENGTHS = 0.15  # of an animal, by which its outline may sway
_MIXED_RATIO, _MOST_MIXED_RATIO = 2.5, 30.0  # the largest animal's area over the smallest's
_SOLID_PEAK = 0.5  # of the clearest blob's. A reflection or a scrap of a tail is fainter.
_DIFFERENCE_QUANTILE_SD = 1.81  # the 80th percentile of |a - b|, where each has normal noise of one
_CHANGE_NOISE_SD = 5.0  # beyond which a pixel has changed
_SAME_LIGHT_SHARE = 0.06  # by which a pixel of the background varies in even light
_OUTLINE_SHARE = 0.5  # halfway between a ghost and an animal
_CUT_OUTLINE_SHARE = 0.8  # at the picture's edge, where sleeves and cloths are likelier than animals
_SHADE_LIGHT_SHARE = 0.7  # of the usual light, below which outlines shrink noticeably
_SHADE_TIME_SHARE = 0.15  # of the blobs' area. Reflections on a wall make up less.
_STEADY_AREA_RATIO = 1.6  # between the quartiles of one animal's area. Huddles and scraps vary more.
_STEADY_COUNT_SHARE = 0.7  # of the samples, with one count of blobs, if the animals keep apart


class SegmentationSettings(StrictModel):
    """None is found from the footage."""

    polarity: Literal["dark", "bright"] | None = None
    threshold: float | None = Field(default=None, gt=0, lt=100)  # as a share of the background's brightness
    body_px2: float | None = Field(default=None, gt=0)
    min_area_px2: float | None = Field(default=None, gt=0)
    max_area_px2: float | None = Field(default=None, gt=0)


def learn_segmenter(
    samples: Sequence[Image],
    settings: SegmentationSettings,
    animals: int | None = None,
    mask: Flags | None = None,
    background: Image | None = None,
    paint_out: Callable[[Segmenter, list[Image]], Segmenter] | None = None,
) -> Segmenter:
    """From images spread over the film. A `background` that is given must show no animal.

    `paint_out` is another way to find the animals that never move, and returns a background without them.
    """
    mask = np.ones(samples[0].shape, bool) if mask is None else mask
    noise = _noise(samples, mask)
    steady = steadied_samples(list(samples), noise, background)
    calm = alike_in_light(steady)
    reference = cv2.blur(calm[len(calm) // 2].astype(np.float32), (5, 5))
    stack = np.array([image.astype(np.float32) / np.float32(gain(image, reference)) for image in calm])
    wire_contrast = max(2 * NOISE_SD * noise, WIRE_CONTRAST * float(reference[mask].mean()))
    wires, few = find_wires(list(stack), wire_contrast), stack[:: max(len(stack) // 12, 1)].copy()
    clear = mask & ~beside_wires(wires, mask.shape)
    stack.sort(axis=0)
    is_given = background is not None
    if background is None:
        signs = {"dark": -1, "bright": 1}
        sign = signs[settings.polarity] if settings.polarity else _likely_sign(stack, clear, noise)
        background = _without_ghosts(_far_side(stack, sign, noise), stack[len(stack) // 2], sign, noise)
    else:
        background = background.astype(np.float32)
        darker, brighter = (
            _excess(side * (stack[k] - background), clear, noise) for k, side in ((0, -1), (-1, 1))
        )
        sign = -1 if settings.polarity == "dark" or (not settings.polarity and darker >= brighter) else 1
    threads = find_threads([mask & (sign * (each - background) > wire_contrast) for each in few], wires)
    del stack, few
    blank = Segmenter(background, mask, sign, noise, 1.0, 1.0, wires=wires, threads=threads)
    clear = mask & ~blank.trembling
    segmenter = _fitted(blank, calm, clear, settings, animals)
    if not is_given and len(calm) < len(steady) and segmenter.body_px2:
        blank = replace(blank, background=_uncovered(segmenter, steady))
        segmenter = _fitted(blank, calm, clear, settings, animals)
    if paint_out is not None and not (is_given or segmenter.body_px2 or settings.polarity):
        # Nothing moves, so the animals are on the side where painting out changes more.
        tries = [paint_out(replace(segmenter, sign=side), calm) for side in (-1, 1)]
        sign = max(tries, key=lambda each: abs(each.background - blank.background).sum()).sign
        blank, segmenter = replace(blank, sign=sign), replace(segmenter, sign=sign)
    for _round in range(0 if is_given else 2):  # the first may only complete one that was partly there
        painted = segmenter
        if paint_out is not None:
            painted = paint_out(segmenter, calm)
        elif animals:
            walkers = segmenter
            if (plain := _plain_ground(segmenter, calm, animals)) is not None:
                thin = Threads(~plain | blank.trembling, threads.width_px if threads else THIN_PX)
                on_plain = replace(blank, mask=plain, threads=thin)
                walkers = _fitted(on_plain, calm, clear & plain, settings, animals)
            walkers = walkers if walkers.body_px2 else segmenter
            painted = without_motionless(walkers, mask, calm, *_missing(walkers, calm, animals))
        if painted.motionless_px == segmenter.motionless_px:
            break
        blank = replace(blank, background=painted.background, motionless_px=painted.motionless_px)
        segmenter = _fitted(blank, calm, clear, settings, animals)
    if segmenter.body_px2 and not (animals or is_given or settings.threshold or settings.body_px2):
        segmenter = at_many_ranges(segmenter, calm)
    smallest_px2 = min(segmenter.each_px2, default=segmenter.body_px2)
    return replace(
        segmenter,
        min_area_px2=settings.min_area_px2 or max(_LEAST_BODY_SHARE * smallest_px2, LEAST_AREA_PX2),
        max_area_px2=settings.max_area_px2 or np.inf,
    )


def _noise(samples: Sequence[Image], mask: Flags) -> float:
    """In grey levels. From the quieter pairs of samples, since the others may hold a knock or a shadow."""
    thinned = [image[::4, ::4].astype(np.float32) for image in samples]
    changes = [abs(a / gain(a, b) - b)[mask[::4, ::4]] for a, b in pairwise(thinned)]
    spreads = [quantile(change, 0.8) / _DIFFERENCE_QUANTILE_SD for change in changes if change.size]
    return max(quantile(spreads, 0.3) if spreads else 0, 0.6 * grey_step(samples[0]))


def _excess(change: Image, mask: Flags, noise: float) -> float:
    return float(np.maximum(cv2.blur(change, (3, 3))[mask] - _CHANGE_NOISE_SD * noise, 0).sum())


def _likely_sign(stack: Image, mask: Flags, noise: float) -> int:
    """Of each pixel's darkest and brightest values, those without the animals make the smoother picture."""
    darkest, brightest = (cv2.blur(stack[k], (3, 3)) for k in (0, -1))
    changed = mask & (brightest - darkest > 2 * _CHANGE_NOISE_SD * noise)
    changing = cv2.dilate(changed.view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    if changing.any():
        edges = [
            cv2.morphologyEx(p, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))[changing].sum()
            for p in (darkest, brightest)
        ]
        return -1 if edges[0] >= edges[1] else 1
    still, width_px = stack[len(stack) // 2], min(mask.shape) // 8
    return max(
        (-1, 1), key=lambda sign: _excess(sign * (still - surroundings(still, sign, width_px)), mask, noise)
    )


def _far_side(stack: Image, sign: int, noise: float) -> Image:
    """The mean of the values near the furthest from the animals' side, bar one in thirty for stray glints."""
    ordered = stack[::-1] if sign < 0 else stack
    furthest = ordered[len(stack) // 30]
    reach = np.maximum(_CHANGE_NOISE_SD * noise, _SAME_LIGHT_SHARE * furthest)
    total, count = np.zeros_like(furthest), np.zeros_like(furthest)
    for layer in ordered:
        near = abs(layer - furthest) <= reach
        total, count = total + layer * near, count + near
    return np.asarray(total / count)


def _without_ghosts(far: Image, usual: Image, sign: int, noise: float) -> Image:
    """`far`, but `usual` wherever they differ by something other than a resting animal.

    A pale glove that passes over dark animals, or a cloth that is moved, stays in the far side as a ghost.
    An animal's outline is in the usual picture, and a ghost's is not. So the share of a patch's outline that
    is there, sum(grad(usual) . grad(change)) / sum(|grad(change)|^2), is 1 for the one and 0 for the other.
    """
    change = cv2.blur(usual - far, (3, 3))
    differs = sign * change > np.maximum(_CHANGE_NOISE_SD * noise / 3, _SAME_LIGHT_SHARE * far)
    count, patches = cv2.connectedComponents(cv2.dilate(differs.view(np.uint8), np.ones((5, 5), np.uint8)))
    outline, in_usual = np.array(np.gradient(change)), np.array(np.gradient(cv2.blur(usual, (3, 3))))
    # Further in, the change shows the pattern of the floor that an animal hides.
    rims = patches * (cv2.erode((patches > 0).view(np.uint8), np.ones((15, 15), np.uint8)) == 0)
    shared, whole = (
        np.bincount(rims.ravel(), (outline * each).sum(axis=0).ravel(), count) for each in (in_usual, outline)
    )
    least_share = np.full(count, _OUTLINE_SHARE)
    least_share[np.concatenate([patches[0], patches[-1], patches[:, 0], patches[:, -1]])] = _CUT_OUTLINE_SHARE
    is_ghost = shared < least_share * whole
    is_ghost[0] = False
    return np.where(is_ghost[patches], usual, far)


def _uncovered(segmenter: Segmenter, samples: Sequence[Image]) -> Image:
    """The background, less the animals that rested for as long as the light lasted that it was learnt in."""
    background, sign = segmenter.background, segmenter.sign
    evened = np.sort([sign * cv2.blur(segmenter.in_own_light(image), (3, 3)) for image in samples], axis=0)
    clearest = sign * evened[len(samples) // 8]
    hidden = replace(segmenter, background=clearest, length_px=0.0).contrast(cv2.blur(background, (3, 3))) > 1
    far = np.where(cv2.dilate(hidden.view(np.uint8), np.ones((5, 5), np.uint8)) > 0, clearest, background)
    return _without_ghosts(far, background, sign, segmenter.noise)


def _fitted(
    blank: Segmenter,
    samples: Sequence[Image],
    clear: Flags,
    settings: SegmentationSettings,
    animals: int | None,
) -> Segmenter:
    """With the threshold, and the size and contrast of one animal."""
    changes, lights = list[Floats](), list[Floats]()
    for image in samples[:: max(len(samples) // 16, 1)]:
        change = blank.sign * (image / np.float32(gain(image, blank.background)) - blank.background)
        plain = clear & (cv2.blur(change, (3, 3)) > 2 * NOISE_SD * blank.noise)
        changes.append(change[plain])
        lights.append(blank.background[plain])
    change, light = np.concatenate(changes), np.concatenate(lights)
    if not len(change):
        return replace(
            blank,
            usual_light=max(float(blank.background[blank.mask].mean()), blank.noise),
            threshold=settings.threshold or _BLIND_THRESHOLD,
        )
    # Weighted by their square, so that broad faint shadows do not outvote the animals.
    strong = _weighted_quantile(change, change.astype(np.float64) ** 2, 0.75)
    usual_light = max(
        float(np.median(light[change >= strong / 2])), strong if blank.sign > 0 else blank.noise
    )
    segmenter = replace(
        blank,
        usual_light=usual_light,
        threshold=settings.threshold or SHARE_OF_CONTRAST * strong / usual_light,
    )
    found, blobs = _blobs_in(samples, segmenter, animals)
    if not len(blobs):
        return segmenter
    if _live_in_shade(segmenter, blobs):
        segmenter = replace(segmenter, has_shade=True)
        found, blobs = _blobs_in(samples, segmenter, animals)
    areas = blobs["area_px2"]
    singles = blobs[areas > 0.3 * _weighted_quantile(areas, areas * blobs["peak"], 0.2)]
    body_px2 = settings.body_px2 or float(np.median(singles["area_px2"]))
    length_px = 4 * np.median(np.sqrt(bodies_of(singles)[:, 3]))
    each_px2 = _mixed_sizes(found, animals) if animals and not settings.body_px2 else ()
    peak = float(np.median(singles["peak"]))
    count = round(float(np.median([each["area_px2"].sum() for each in found])) / body_px2)
    return replace(
        segmenter,
        body_px2=body_px2,
        body_peak=peak,
        usual_count=count,
        length_px=float(length_px),
        each_px2=each_px2,
    )


def _blobs_in(
    samples: Sequence[Image], segmenter: Segmenter, animals: int | None
) -> tuple[list[Records], Records]:
    """Each sample's blobs; and in one array, the largest of each sample, up to the number of animals."""
    found = [_without_knots(segmenter, image) for image in samples]
    return found, np.concatenate([each[np.argsort(-each["area_px2"])[:animals]] for each in found])


def _without_knots(segmenter: Segmenter, image: Image) -> Records:
    """The image's blobs, less the scraps that are left where threads cross or end."""
    blobs = segmenter.find(image).blobs
    if segmenter.threads is None:
        return blobs
    x, y = np.rint(blobs["centre_px"]).astype(np.int64).T
    most_px2 = min(2 * segmenter.threads.width_px**2, blobs["area_px2"].max(initial=0) / 3)
    return np.asarray(blobs[~segmenter.trembling[y, x] | (blobs["area_px2"] > most_px2)])


def _live_in_shade(segmenter: Segmenter, blobs: Records) -> bool:
    x, y = np.rint(blobs["centre_px"]).astype(np.int64).T
    is_dim = segmenter.background[y, x] < _SHADE_LIGHT_SHARE * segmenter.usual_light
    return bool(np.average(is_dim, weights=blobs["area_px2"]) > _SHADE_TIME_SHARE)


def _solid_areas_px2(blobs: Records) -> Floats:
    """Largest first."""
    is_solid = (blobs["peak"] > _SOLID_PEAK * blobs["peak"].max(initial=0)) & ~are_limbs(blobs)
    areas_px2 = blobs["area_px2"][is_solid]
    return np.asarray(-np.sort(-areas_px2[areas_px2 > areas_px2.max(initial=0) / _MOST_MIXED_RATIO]))


def _mixed_sizes(found: list[Records], animals: int) -> tuple[float, ...]:
    """Each animal's area, if they are often all apart and very unlike."""
    areas = [_solid_areas_px2(blobs) for blobs in found]
    apart = [
        each[:animals]
        for each in areas
        if len(each) >= animals and each[animals:].sum() < each[animals - 1] / 2
    ]
    if len(apart) < len(found) / 2:
        return ()
    low_px2, each_px2, high_px2 = np.quantile(apart, [0.25, 0.5, 0.75], axis=0)
    # One that loses its legs to a wire now and then is steady in the upper half of its areas.
    is_steady = (
        high_px2 < np.maximum(_STEADY_AREA_RATIO * low_px2, _STEADY_AREA_RATIO**0.5 * each_px2)
    ).all()
    return tuple(each_px2.tolist()) if is_steady and each_px2[0] > _MIXED_RATIO * each_px2[-1] else ()


def _weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def _plain_ground(segmenter: Segmenter, samples: Sequence[Image], animals: int) -> Flags | None:
    """Away from the background's own outlines, if there are too many blobs to be the animals.

    An animal that sways on the spot is in the background. Its edges show beside it, and must not be counted.
    """
    if segmenter.each_px2 or segmenter.motionless_px:
        return None
    if np.median([len(_solid_areas_px2(segmenter.find(image).blobs)) for image in samples[::5]]) <= animals:
        return None
    near = np.ones((2 * round(_SWAY_LENGTHS * segmenter.length_px) + 3,) * 2, np.uint8)
    steps = cv2.morphologyEx(segmenter.background, cv2.MORPH_GRADIENT, near)
    return np.asarray(segmenter.mask & (steps < segmenter.threshold * segmenter.usual_light))


def _missing(segmenter: Segmenter, samples: Sequence[Image], animals: int) -> tuple[int, bool]:
    """How many animals never show, and whether that is sure, since the others keep apart."""
    if segmenter.each_px2:
        return 0, False
    if not segmenter.body_px2:
        return animals, False
    found = [_without_knots(segmenter, image) for image in samples]
    bodies = [np.floor(blobs["area_px2"] / segmenter.body_px2 + 0.5).sum() for blobs in found]
    by_area = round(float(np.quantile(bodies, 0.75)))  # high, since bodies that overlap count for less
    counts = np.array([len(_solid_areas_px2(blobs)) for blobs in found])
    usual = int(np.bincount(counts).argmax())
    is_steady = bool(np.mean(counts == usual) > _STEADY_COUNT_SHARE)
    if is_steady and by_area != animals and usual < animals:
        return animals - usual, True
    return max(animals - by_area, 0), usual == by_area
