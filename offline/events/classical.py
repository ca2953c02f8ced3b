"""The detector that needs no training: blobs of whatever differs from the background, or has just moved."""

from collections import deque

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.detection.segmentation import SegmentationSettings, learn_segmenter
from swarmscope.core.detection.silhouettes import find_silhouettes
from swarmscope.offline.events.inputs import Pictures

_FAINT, _FRESH = np.array([40.0]), np.array([150.0])  # of a time surface's 255
_DARKER = 26  # grey levels of the intensity filter: one and a half events
_JOIN_SHARE = 0.016  # of the picture's width: only an animal's edges fire, and must be joined up
_SCRAP_SHARE = 0.18  # of the usual animal
_LEAST_PX2 = 6.0


class ClassicalDetector:
    def __init__(self, pictures: Pictures, polarity: str | None = None) -> None:
        self._kind, self._sign = pictures.kind, 1 if polarity == "bright" else -1
        settings = SegmentationSettings.model_validate({"polarity": polarity})
        self._segmenter = learn_segmenter(pictures.samples, settings) if pictures.samples else None
        self._largest_px2: deque[float] = deque(maxlen=400)
        self._usual_px2 = 0.0

    def __call__(self, picture: Image) -> Floats:
        """Rows (box, score). The score is highest for a blob of the usual size."""
        if self._segmenter is not None:
            blobs, usual_px2 = self._segmenter.find(picture).blobs, self._segmenter.body_px2
        else:
            blobs = find_silhouettes(
                self._contrast(picture), max(_SCRAP_SHARE * self._usual_px2, _LEAST_PX2)
            ).blobs
            usual_px2 = self._learn_size(blobs["area_px2"])
            blobs = blobs[blobs["area_px2"] >= _SCRAP_SHARE * usual_px2]
        ratios = blobs["area_px2"] / max(usual_px2, 1)
        return np.column_stack([blobs["box_px"], np.minimum(ratios, 1 / ratios)])

    def _contrast(self, picture: Image) -> Image:
        if self._kind == "intensity":
            # An E2VID image has a background of its own, which is taken to be even.
            level = np.median(picture[::8, ::8])
            contrast = cv2.addWeighted(picture, self._sign, picture, 0, -self._sign * level)
            return np.multiply(_closed(contrast, 3), np.float32(1 / _DARKER), dtype=np.float32)
        # A pixel stays under a dark animal from its OFF events until its ON events, which are only the trail.
        leaving, _, arriving = cv2.split(picture)[:: -self._sign]
        body = cv2.max(
            cv2.compare(arriving, cv2.max(leaving, _FAINT), cv2.CMP_GT),
            cv2.compare(leaving, _FRESH, cv2.CMP_GT),
        )
        joined = _closed(body, 2 * round(_JOIN_SHARE * picture.shape[1] / 2) + 1)
        return np.multiply(joined, np.float32(2 / 255), dtype=np.float32)

    def _learn_size(self, areas_px2: Floats) -> float:
        if len(areas_px2):
            self._largest_px2.append(
                float(np.median(areas_px2[areas_px2 > areas_px2.max() / 4]))
                if len(areas_px2) > 2
                else areas_px2.max()
            )
            self._usual_px2 += (self._largest_px2[-1] - self._usual_px2) / len(self._largest_px2)
        return self._usual_px2


def _closed(picture: Image, width_px: int) -> Image:
    return np.asarray(cv2.morphologyEx(picture, cv2.MORPH_CLOSE, np.ones((width_px, width_px), np.uint8)))
