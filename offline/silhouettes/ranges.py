"""Animals at many ranges, such as bats that leave a roost. The far ones are both smaller and fainter.

One size stands for all animals only if it is the commonest. Where smaller animals outnumber those of that
size, the threshold is taken from the faint ones, and each track keeps a size of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Image, Records
from swarmscope.offline.silhouettes.segmentation import NOISE_SD, SHARE_OF_CONTRAST, Segmenter
from swarmscope.offline.silhouettes.silhouette import are_limbs, bodies_of

_CLEAR_PEAK = 2.0  # times the least threshold that the noise allows
_SMALLER, _SAME = (1 / 8, 1 / 2), (1 / 2, 2)  # of the nearest animals' area. Dust is smaller still.
_FAINT_SHARE = 0.1  # of the animals
_MEDIAN_CHANGE_SD = 0.954  # the median of |a - b|, where each has normal noise of one
_LEAST_BLOBS = 30


def at_many_ranges(segmenter: Segmenter, samples: Sequence[Image]) -> Segmenter:
    """For animals of all sizes, if the samples show such. Otherwise it is returned as it is."""
    stack = np.array([segmenter.in_own_light(image) for image in samples[:: len(samples) // 24 + 1]])
    if len(stack) < 3:
        return segmenter
    # Leaves and ripples change all the time, so each pixel has a noise of its own.
    noise = cv2.blur(np.median(abs(np.diff(stack, axis=0)), axis=0), (5, 5)) / _MEDIAN_CHANGE_SD
    least = NOISE_SD * segmenter.noise / segmenter.usual_light
    keen = replace(segmenter, background=np.median(stack, axis=0), pixel_noise=noise, threshold=least)
    blobs = _moving(keen, stack)
    peaks = blobs["peak"] * least  # as shares of the light
    is_near = peaks > segmenter.threshold * segmenter.body_peak
    if len(blobs) < _LEAST_BLOBS or not is_near.any():
        return segmenter
    sizes = blobs["area_px2"] / np.median(blobs["area_px2"][is_near])
    smaller, same = (np.sum((sizes >= low) & (sizes < high)) for low, high in (_SMALLER, _SAME))
    if smaller <= same:
        return segmenter
    keen = replace(keen, threshold=max(SHARE_OF_CONTRAST * float(np.quantile(peaks, _FAINT_SHARE)), least))
    blobs = _moving(keen, stack)
    smallest_px2, body_px2, largest_px2 = np.quantile(blobs["area_px2"], [0, 0.5, 1])
    return replace(
        keen,
        body_px2=float(body_px2),
        body_peak=float(np.median(blobs["peak"])),
        usual_count=len(blobs) // (len(stack) - 1),
        length_px=float(4 * np.median(np.sqrt(bodies_of(blobs)[:, 3]))),
        each_px2=tuple(np.exp(np.arange(np.log(largest_px2), np.log(smallest_px2), -0.5)).tolist()),
    )


def _moving(segmenter: Segmenter, samples: Image) -> Records:
    """The clear blobs that are no part of a larger one, and were not in that place in the sample before."""
    moving = []
    for before, blobs in pairwise(segmenter.find(image, is_even=True).blobs for image in samples):
        is_new = KDTree(before["centre_px"]).query(blobs["centre_px"])[0] > np.sqrt(blobs["area_px2"]) / 2
        moving.append(blobs[is_new & (blobs["peak"] > _CLEAR_PEAK) & ~are_limbs(blobs)])
    return np.concatenate(moving)
