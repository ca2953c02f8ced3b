"""The detector that needs no training: blobs of whatever differs from the background, or has just moved."""

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.events.pictures import binned_shape
from swarmscope.core.kernels import kernel
from swarmscope.offline.events.inputs import Pictures
from swarmscope.offline.silhouettes.learning import SegmentationSettings, learn_segmenter
from swarmscope.offline.silhouettes.silhouette import Silhouettes, find_silhouettes

# Time surface levels, of 255: an event counts above the first, and is new above the second.
_FAINT, _FRESH = 40, 215
_HOLD_S = 1.0  # a covered pixel that gets no opposite event in this time is taken for noise
_REST_S = 8.0  # the same, inside a body, which may be resting
_INSIDE_THRESHOLDS = 1.5  # the least contrast inside a body. The trace behind a moving animal is fainter.
_COVERED_LEVEL = 135  # of 255: the share of a pixel's neighbours that must be covered
_THRESHOLD_LEVELS = 26  # of the intensity filter: one and a half events
_SCRAP_SHARE = 0.18  # smaller blobs, as a share of the usual animal's area, are dropped
_LEAST_PX2 = 6.0
_SIZE_MEMORY_PICTURES = 400


class ClassicalDetector:
    def __init__(self, pictures: Pictures, polarity: str | None = None) -> None:
        self._kind, self._sign = pictures.kind, 1 if polarity == "bright" else -1
        settings = SegmentationSettings.model_validate({"polarity": polarity})
        self._segmenter = learn_segmenter(pictures.samples, settings) if pictures.samples else None
        self._sized_pictures = 0
        self._usual_px2, self._pictures = 0.0, pictures
        shape = binned_shape(pictures.view.size_px, pictures.bin_px)
        # The state per pixel: contrast that has faded under an animal or, for a surface, the cover.
        self._memory: Image = np.zeros(shape, np.float32)
        self._inside: Image = np.zeros(shape, np.uint8)

    @property
    def usual_px2(self) -> float:
        return self._segmenter.body_px2 if self._segmenter is not None else self._usual_px2

    def silhouettes(self, picture: Image) -> Silhouettes:
        if self._segmenter is not None:
            return self._segmenter.find(picture)
        found = find_silhouettes(self._contrast(picture), max(_SCRAP_SHARE * self._usual_px2, _LEAST_PX2))
        self._learn_size(found.blobs["area_px2"])
        return found.select(found.blobs["area_px2"] >= _SCRAP_SHARE * self._usual_px2)

    def __call__(self, picture: Image) -> Floats:
        """Rows (box, score). The score is highest for a blob of the usual size."""
        blobs = self.silhouettes(picture).blobs
        ratios = blobs["area_px2"] / max(self.usual_px2, 1)
        return np.column_stack([blobs["box_px"], np.minimum(ratios, 1 / ratios)])

    def _contrast(self, picture: Image) -> Image:
        """The contrast of each pixel, in units of the detection threshold."""
        return self._of_intensity(picture) if self._kind == "intensity" else self._of_surface(picture)

    def _of_intensity(self, picture: Image) -> Image:
        # An E2VID image has a background of its own, which is taken to be even.
        level, step_s = np.float32(np.median(picture[::8, ::8])), self._pictures.step_s
        contrast = (picture - level) * np.float32(self._sign / _THRESHOLD_LEVELS)
        if (decay_s := self._pictures.fading_s) is not None:
            _restore(
                contrast, self._memory, np.exp(-step_s / decay_s), np.exp(-step_s / max(_REST_S, decay_s))
            )
        return cv2.morphologyEx(contrast, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))

    def _of_surface(self, picture: Image) -> Image:
        body = _cover(self._memory, self._inside, picture, self._sign < 0, self._pictures.step_s)
        self._inside = cv2.blur(body, (3, 3))
        return np.multiply(self._inside, np.float32(1 / _COVERED_LEVEL), dtype=np.float32)

    def _learn_size(self, areas_px2: Floats) -> None:
        """Updates a running mean of the typical blob area. Of two blobs, the smaller may be a fragment."""
        if len(areas_px2):
            whole_px2 = areas_px2[areas_px2 > areas_px2.max() / 4]
            typical_px2 = float(np.median(whole_px2) if len(areas_px2) > 2 else areas_px2.max())
            self._sized_pictures = min(self._sized_pictures + 1, _SIZE_MEMORY_PICTURES)
            self._usual_px2 += (typical_px2 - self._usual_px2) / self._sized_pictures


@kernel
def _restore(contrast: Image, faded: Image, kept: float, kept_at_rest: float) -> None:
    """Adds back what has `faded` under an animal, so that it stays in view at rest, and leaves no ghost.

    The pictures keep the share `kept` of their contrast from one step to the next.
    """
    now, lost = contrast.reshape(-1), faded.reshape(-1)
    for k in range(len(now)):
        now[k] += lost[k]
        spared = (kept_at_rest - kept) * now[k] if now[k] > _INSIDE_THRESHOLDS else 0.0
        lost[k] = kept * lost[k] + spared + 1e-6  # denormal numbers are very slow


@kernel
def _cover(covered: Image, around: Image, surface: Image, is_dark: bool, step_s: float) -> Image:
    """A pixel is under a dark animal from its OFF events until its ON events, though the surface fades.

    `around` is the share of each pixel's neighbours that were covered, of 255. Returns 255 under animals.
    """
    flat, inside, planes = covered.reshape(-1), around.reshape(-1), surface.reshape(-1)
    body = np.empty(covered.size, np.uint8)
    fading, fading_at_rest = np.float32(step_s / _HOLD_S), np.float32(step_s / _REST_S)
    for k in range(len(flat)):
        on, off = planes[3 * k], planes[3 * k + 2]
        came, went = (off, on) if is_dark else (on, off)
        held = max(flat[k] - (fading_at_rest if inside[k] > _COVERED_LEVEL else fading), np.float32(0))
        flat[k] = np.float32(came > went) if max(came, went) > _FAINT else held
        body[k] = 255 * ((flat[k] > 0) | (went > _FRESH))
    return body.reshape(covered.shape)
