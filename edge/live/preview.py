"""Small pictures of what a camera sees."""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image, Records

_BACKGROUND_TOP = 120  # of 255, so that streaks stand out even from the brightest sky
_SOBEL_GAIN = 8  # the Sobel filter's response to a slope of one grey level per pixel
_STEEPEST = 0.99  # a quantile, since most of a picture is plain sky


def _stretched(image: Image, top: float) -> Image:
    return cv2.convertScaleAbs(image, alpha=top / max(float(np.quantile(image[::4, ::4], 0.99)), 1))


def overview(
    image: Image, width_px: int, streaks: Records | None, spots_px: Sequence[tuple[float, float]]
) -> Image:
    """Streaks are drawn in, since shrinking would erase them. A ring goes round each couple."""
    scale = min(width_px / image.shape[1], 1)
    step = max(int(0.5 / scale), 1)
    size_px = max(round(image.shape[1] * scale), 1), max(round(image.shape[0] * scale), 1)
    small = cv2.resize(image[::step, ::step], size_px, interpolation=cv2.INTER_AREA)
    picture = _stretched(small, 235 if streaks is None else _BACKGROUND_TOP)
    for streak in () if streaks is None else streaks:
        start, end = (
            ((streak["mid_px"] + sign * streak["half_px"]) * scale).astype(int).tolist() for sign in (-1, 1)
        )
        cv2.line(picture, start, end, (255,), 1 + width_px // 400)
    for x, y in spots_px:
        if np.isfinite(x + y):
            # Black, so that it is not taken for streaks.
            centre, radius = (int(x * scale), int(y * scale)), max(width_px // 14, 4)
            cv2.circle(picture, centre, radius, (0,), 1 + width_px // 300)
    return picture


def event_overview(picture: Image, width_px: int) -> Image:
    """Brightened in proportion to the reduction, so that a thin trail stands out from scattered noise."""
    scale = min(width_px / picture.shape[1], 1)
    size_px = max(round(picture.shape[1] * scale), 1), max(round(picture.shape[0] * scale), 1)
    small = cv2.resize(picture.astype(np.float32) - picture.min(), size_px, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.convertScaleAbs(small, alpha=0.5 / scale + 0.5, beta=30))


def close_up(image: Image, width_px: int, at: tuple[float, float]) -> tuple[Image, float]:
    """A crop at full resolution around `at` (x and y, from 0 to 1), and its sharpness.

    Sharpness is the slope of the steepest edges, in percent of the mean brightness for each pixel.
    """
    whole_px = np.array(image.shape[::-1])
    size = np.minimum([width_px, round(width_px * whole_px[1] / whole_px[0])], whole_px)
    left, top = np.clip(at * whole_px - size / 2, 0, whole_px - size).astype(int)
    crop = image[top : top + size[1], left : left + size[0]]
    smooth = cv2.GaussianBlur(crop.astype(np.float32), (0, 0), 1)
    gradient = np.hypot(cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)) / _SOBEL_GAIN
    steepest = np.quantile(gradient, _STEEPEST)
    return _stretched(crop, 170), float(100 * steepest / max(smooth.mean(), 1))


def as_png(picture: Image) -> bytes:
    return cv2.imencode(".png", picture)[1].tobytes()
