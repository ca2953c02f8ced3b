"""How a recording's animals look in one camera, and its footage with more such animals drawn in.

An animal is a round spot, dragged along its path while the shutter is open. It changes a pixel by

    cover x size x (own - dimming x ground) / range²

A silhouette has no brightness of its own, and a lit animal dims nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.source import UnreadableFrame

MOMENTS = np.linspace(-0.5, 0.5, 33)[1::2]  # the times at which an animal is drawn, in exposures
_BLURS_PX = np.geomspace(0.5, 8, 21)
_SLACK_PX = 2
_REACH = 3.5  # standard deviations of a spot
Patch = tuple[slice, slice]


def spot(path_px: Floats, blur_px: float, shape: tuple[int, ...]) -> tuple[Patch, Floats] | None:
    """A part of the picture, and the share of the spot on each of its pixels. None unless all is inside."""
    low, high = path_px.min(axis=0) - _REACH * blur_px, path_px.max(axis=0) + _REACH * blur_px + 2
    if not ((low >= 0) & (high <= shape[::-1])).all():
        return None
    # Interpolate the path, if its points are further apart than the spot is wide.
    steps = np.linspace(
        0, len(path_px) - 1, max(len(path_px), round(np.ptp(path_px, axis=0).sum() / blur_px))
    )
    across, down = (
        np.exp(
            -0.5
            * ((np.arange(int(a), int(b)) - np.interp(steps, range(len(own)), own)[:, None]) / blur_px) ** 2
        )
        for a, b, own in zip(low, high, path_px.T, strict=True)
    )
    cover = down.T @ across
    return np.s_[int(low[1]) : int(high[1]), int(low[0]) : int(high[0])], cover / cover.sum()


def ranges_m(camera: Camera, positions_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(positions_m - camera.centre_m, axis=-1))


@dataclass(frozen=True)
class Sighting:
    """A crop of one picture around a real, tracked animal."""

    change: Floats  # a part of the picture, less the same part of `ground`
    ground: Floats  # as it is without the animal
    path_px: Floats  # (moments, 2), within that part
    scale: float  # its relative size, over its range squared


@dataclass(frozen=True)
class Looks:
    blur_px: float
    own: float
    dimming: float
    usual_ground: float

    @classmethod
    def of(cls, sightings: list[Sighting], polarity: str) -> "Looks":
        """Fit the blur that explains the sightings best, and the median contrast at that blur."""
        best = max((_strengths(sightings, float(blur_px)) for blur_px in _BLURS_PX), key=lambda fit: fit[0])
        _, blur_px, strengths, grounds = best
        if polarity == "dark":
            own, dimming = 0.0, float(np.median(-strengths / np.maximum(grounds, 1e-9)))
        elif polarity == "bright":
            own, dimming = float(np.median(strengths)), 0.0
        else:
            dimming, own = np.polyfit(-grounds, strengths, 1).tolist()
        return cls(blur_px, own, dimming, float(np.median(grounds)))


def _strengths(sightings: list[Sighting], blur_px: float) -> tuple[float, float, Floats, Floats]:
    """The score of one blur, the blur itself, and each sighting's summed contrast and background level."""
    found: list[tuple[float, float, float]] = []
    for each in sightings:
        if drawn := spot(each.path_px, blur_px, each.change.shape):
            patch, cover = drawn
            # Search a few pixels around, or the track's position error would be taken for blur.
            around = np.pad(each.change, _SLACK_PX)[
                tuple(slice(s.start, s.stop + 2 * _SLACK_PX) for s in patch)
            ]
            fits = cv2.matchTemplate(around.astype(np.float32), cover.astype(np.float32), cv2.TM_CCORR)
            strength = float(fits.flat[abs(fits).argmax()] / (cover**2).sum())
            explained = abs(strength) * float((cover**2).sum()) ** 0.5 / each.scale
            found.append((explained, strength / each.scale, float((cover * each.ground[patch]).sum())))
    if not found:
        return 0.0, blur_px, np.zeros(1), np.ones(1)
    explained, strengths, grounds = np.transpose(found)
    return float(explained.sum() / len(sightings)), blur_px, strengths, grounds


def sighting(
    image: Image, others: list[Image], path_px: Floats, scale: float, margin_px: int
) -> Sighting | None:
    """`others` are pictures from shortly before and after. None near the picture's edge."""
    low, high = path_px.min(axis=0) - margin_px, path_px.max(axis=0) + margin_px
    if not ((low >= 0) & (high <= image.shape[::-1])).all():
        return None
    patch = np.s_[int(low[1]) : int(high[1]), int(low[0]) : int(high[0])]
    ground = np.median([other[patch] for other in others], axis=0).astype(np.float64)
    change = image[patch] - ground
    return Sighting(change - np.median(change), ground, path_px - low.astype(int), scale)


class Planted:
    """Some consecutive images of a view, numbered from 0, with animals drawn into copies of them."""

    def __init__(
        self,
        view: View,
        images: range,
        fps: float,
        looks: Looks,
        animals: Callable[[int], tuple[Floats, Floats]],
    ) -> None:
        """For an image's number, `animals` gives paths (n, moments, 2) and sizes over range squared."""
        self._view, self._images, self._looks, self._animals = view, images, looks, animals
        self.files: list[Path] = view.source.files[: len(images)]
        self.numbers, self.notes = list(range(len(images))), list[str]()
        self.fps: float | None = fps
        self.times_s: Floats | None = None
        self.darkest: dict[int, Floats] = {}  # by image: the darkest ground under each animal, over the usual

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        read = self._view.images(self._images.start + start)
        for number, image in takewhile(lambda item: item[0] < self._images.stop, read):
            drawn = image if isinstance(image, UnreadableFrame) else self._with_animals(number, image)
            yield number - self._images.start, drawn

    def _with_animals(self, number: int, image: Image) -> Image:
        looks, (paths_px, scales), image = self._looks, self._animals(number), image.copy()
        darkest = np.full(len(scales), np.nan)  # stays NaN for an animal out of the picture
        for k, (path_px, scale) in enumerate(zip(paths_px, scales, strict=True)):
            if drawn := spot(path_px, looks.blur_px, image.shape):
                patch, cover = drawn
                ground = image[patch].astype(np.float32)
                darkest[k] = cv2.blur(ground, (3, 3)).min() / max(looks.usual_ground, 1e-9)
                changed = ground + scale * cover * (looks.own - looks.dimming * ground)
                is_whole = image.dtype.kind in "ui"
                image[patch] = np.rint(changed).clip(0, np.iinfo(image.dtype).max) if is_whole else changed
        self.darkest[number] = darkest
        return image
