"""Telling animals from a still background (Correll et al. 2006, III). learning.py finds the settings."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Records
from swarmscope.core.kernels import vectorised
from swarmscope.offline.silhouettes.light import GainMeter, Lighting
from swarmscope.offline.silhouettes.silhouette import Silhouettes, find_silhouettes
from swarmscope.offline.silhouettes.wires import Threads, Wire, beside_wires, without_wires

NOISE_SD = 4.0  # the least threshold
LEAST_AREA_PX2 = 4.0
SHARE_OF_CONTRAST = 0.33  # of the animals' darkest parts, at which their outline is drawn
_DIMMEST_SHARE = 0.3  # of the usual light. Where it is dimmer still, as on a wall, outlines would bleed.


@dataclass(frozen=True)
class Segmenter:
    """A pixel's contrast is its difference from the background, in thresholds. Above 1 it is an animal's."""

    background: Image  # float32
    mask: Flags
    sign: int  # -1 for dark animals
    noise: float
    usual_light: float  # of the background, where the animals are
    threshold: float
    body_px2: float = 0.0
    body_peak: float = 0.0
    usual_count: int = 0  # of the bodies in view
    length_px: float = 0.0
    min_area_px2: float = LEAST_AREA_PX2
    max_area_px2: float = np.inf
    each_px2: tuple[float, ...] = ()  # the animals' areas, if they differ too much for one to stand for all
    motionless_px: tuple[tuple[int, int], ...] = ()  # where animals that never move were painted out
    wires: list[Wire] = field(default_factory=list)
    threads: Threads | None = None
    has_shade: bool = False  # whether the animals spend time in dim places, such as shelters
    pixel_noise: Image | float = 0.0  # where that exceeds `noise`, as on leaves
    slack_px: float = 0.0  # by which a picture may miss the background, after a knock

    @property
    def longest_px(self) -> float:
        return (
            float(self.length_px * np.sqrt(max(self.each_px2) / self.body_px2))
            if self.each_px2
            else self.length_px
        )

    @cached_property
    def trembling(self) -> Flags:
        """Where wires and threads may be."""
        near = beside_wires(self.wires, self.mask.shape)
        return near | self.threads.zone if self.threads else near

    @cached_property
    def _thresholds(self) -> tuple[Image, Image]:
        """In grey levels: that at which outlines are drawn, and that which a blob must reach somewhere.

        A dark animal's contrast falls in proportion to the light. Both thresholds fall only with its root,
        or reflections on dark walls would pass for animals. But where the animals live in the shade, the
        first falls in proportion, since they would shrink there, and their huddles be miscounted.
        """
        light = np.maximum(self.background / self.usual_light, 0)
        if self.sign > 0:  # a bright animal's contrast does not depend on what is behind it
            light = np.ones_like(light)
        seed_share = np.sqrt(light)
        outline_share = seed_share * np.sqrt(light.clip(_DIMMEST_SHARE, 1)) if self.has_shade else seed_share
        slack: Image | float = 0.0
        if self.slack_px:
            edges = cv2.morphologyEx(self.background, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
            slack = self.slack_px * edges / 2
        least = NOISE_SD * np.maximum(self.noise, self.pixel_noise)
        outline, seed = (
            np.maximum(self.threshold * self.usual_light * share, least) + slack
            for share in (outline_share, seed_share)
        )
        return outline.astype(np.float32), seed.astype(np.float32)

    @cached_property
    def _scales(self) -> Image:
        return np.asarray(self.mask * self.sign / self._thresholds[0], np.float32)

    @cached_property
    def _least_peaks(self) -> Image:
        return np.asarray(self._thresholds[1] / self._thresholds[0])

    @cached_property
    def gain(self) -> GainMeter:
        return GainMeter(self.background)

    @cached_property
    def _lighting(self) -> Lighting | None:
        """Until the animals' size is known, one could pass for a shadow."""
        if not self.length_px:
            return None
        return Lighting(self.background, self.mask, self.sign, self.longest_px, self.usual_light)

    def _evened(self, image: Image) -> tuple[Image, bool]:
        """The picture without its shadows, and whether it had any."""
        evened = self._lighting.evened(image) if self._lighting else None
        return (image, False) if evened is None else (evened, True)

    def _lit_contrast(self, image: Image, is_even: bool = False) -> tuple[Image, bool]:
        image, is_shaded = (image, False) if is_even else self._evened(image)
        contrast = _contrast(image, self.background, self._scales, np.float32(1 / self.gain(image)))
        contrast = without_wires(contrast, self.wires) if self.wires else contrast
        return self.threads.taken_from(contrast) if self.threads else contrast, is_shaded

    def in_own_light(self, image: Image) -> Image:
        image = self._evened(image)[0]
        return np.asarray(image / self.gain(image), np.float32)

    def contrast(self, image: Image) -> Image:
        """In thresholds, after allowing for the light and for wires."""
        return self._lit_contrast(image)[0]

    def find(self, image: Image, is_even: bool = False) -> Silhouettes:
        """It is quicker where the light is known to be even."""
        contrast, is_shaded = self._lit_contrast(image, is_even)
        found = find_silhouettes(contrast, self.min_area_px2, self.max_area_px2, self._least_peaks)
        return replace(found, is_shaded=True) if is_shaded else found

    def find_small(self, image: Image) -> Silhouettes:
        """Down to the least blob that is no noise, whatever the animals' size."""
        return find_silhouettes(self.contrast(image), LEAST_AREA_PX2, self.max_area_px2, self._least_peaks)

    def own_contrasts(self, blobs: Records) -> Floats:
        """Their peaks in a way that shade does not change: a dark animal takes a share of the light."""
        x, y = np.rint(blobs["centre_px"]).astype(np.int64).T
        light = np.maximum(self.background[y, x], self.noise) if self.sign < 0 else self.usual_light
        return np.asarray(blobs["peak"] * self._thresholds[0][y, x] / light, np.float64)

    def adapted(self, image: Image, occupied: Flags, rate: float) -> "Segmenter":
        """One step of a running average, which leaves out wherever an animal is."""
        background = self.background.copy()
        cv2.accumulateWeighted(image.astype(np.float32), background, rate, (~occupied).view(np.uint8))
        # Under an animal the background follows the light as a whole.
        background[occupied] *= 1 + rate * (self.gain(image) - 1)
        return replace(self, background=background)


@vectorised
def _contrast(image: Image, background: Image, scales: Image, gain: np.float32) -> Image:
    contrast = np.empty(image.shape, np.float32)
    for y in range(len(image)):
        for x in range(image.shape[1]):
            contrast[y, x] = (np.float32(image[y, x]) * gain - background[y, x]) * scales[y, x]
    return contrast
