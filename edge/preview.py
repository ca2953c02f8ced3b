"""Small pictures of what a camera sees."""

import cv2
import numpy as np

from swarmscope.core.arrays import Image


def preview_jpeg(image: Image, width_px: int) -> bytes:
    """Stretched so that the sky is light however dark the evening is."""
    width_px = min(width_px, image.shape[1])
    size_px = width_px, max(round(image.shape[0] * width_px / image.shape[1]), 1)
    small = cv2.resize(image, size_px, interpolation=cv2.INTER_AREA)
    grey = cv2.convertScaleAbs(small, alpha=235 / max(float(np.quantile(small[::4, ::4], 0.99)), 1))
    return cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
