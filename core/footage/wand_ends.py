"""Finding a wand's two balls or lights in one camera's pictures.

Candidates are the peaks of the Hessian's determinant (Lindeberg 1998) in what differs from the background,
which passes over the rod and the edges of whoever holds it. The two that are roundest and stand out most win.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, quantile
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.sampling import spread_images
from swarmscope.core.footage.source import UnreadableFrame

_SEARCH_PIXELS = 600_000  # a larger picture is searched at half its size
_CANDIDATES = 16
_LEAST_ROUNDNESS = 0.55  # the share that a spot fills of the circle round it. A little blur still passes.
_LEAST_SHARE = 0.6  # a ball below this share of the usual score is taken to be something else


@dataclass(frozen=True)
class _Ball:
    centre_px: Floats
    radius_px: float
    score: float


def _candidates(change: Image) -> list[tuple[int, int, int]]:
    """x, y and the size of a pixel at the level where each was found, the strongest first."""
    level, step = (cv2.pyrDown(change), 2) if change.size > _SEARCH_PIXELS else (change, 1)
    found = []
    while min(level.shape) > 12:
        smooth = cv2.GaussianBlur(level, (0, 0), 1.3)
        xx, yy, xy = (cv2.Sobel(smooth, -1, *orders) for orders in ((2, 0), (0, 2), (1, 1)))
        response = (xx * yy - xy * xy) * (xx < 0)
        peaks = (response >= cv2.dilate(response, np.ones((5, 5)))) & (response > response.max() / 10)
        rows, columns = np.nonzero(peaks)
        strongest = np.argsort(-response[rows, columns])[:_CANDIDATES]
        found += [
            (response[y, x], x * step, y * step, step)
            for y, x in zip(rows[strongest], columns[strongest], strict=True)
        ]
        level, step = cv2.pyrDown(level), 2 * step
    return [(int(x), int(y), size) for _, x, y, size in sorted(found, reverse=True)[:_CANDIDATES]]


def _ball(image: Image, x: int, y: int, step: int) -> _Ball | None:
    """The round spot at (x, y), thresholded at half its contrast, with the rod removed by opening."""
    reach = 6 * step + 2
    left, top = max(x - reach, 0), max(y - reach, 0)
    window, x, y = image[top : y + reach + 1, left : x + reach + 1], x - left, y - top
    rim = np.concatenate([window[0], window[-1], window[:, 0], window[:, -1]])
    near = window[max(y - step // 2, 0) : y + step // 2 + 1, max(x - step // 2, 0) : x + step // 2 + 1]
    contrast = quantile(near, 0.75) - (around := quantile(rim, 0.5))
    if not contrast > 0:
        return None
    shares = (window - around) / contrast
    mask = np.pad(shares > 0.5, 1).astype(np.uint8)
    depths = cv2.distanceTransform(mask, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1]
    inner_px = depths[max(y - step, 0) : y + step + 1, max(x - step, 0) : x + step + 1].max()
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * int(0.6 * inner_px) + 1,) * 2)
    _, labels = cv2.connectedComponents(cv2.morphologyEx(mask, cv2.MORPH_OPEN, disc)[1:-1, 1:-1])
    spot = labels == labels[y, x]
    if not labels[y, x] or spot[[0, -1]].any() or spot[:, [0, -1]].any():
        return None
    radius_px = cv2.minEnclosingCircle(np.argwhere(spot).astype(np.float32))[1] + 0.5
    if (roundness := spot.sum() / (np.pi * radius_px**2)) < _LEAST_ROUNDNESS:
        return None
    weights = np.clip(shares - 0.25, 0, 0.5) * cv2.dilate(spot.astype(np.uint8), np.ones((3, 3)))
    centre_px = (np.indices(spot.shape)[::-1] * weights).sum(axis=(1, 2)) / weights.sum() + (left, top)
    return _Ball(centre_px, radius_px, float(contrast * min(roundness, 0.8)))


def _two_balls(image: Image, background: Image, sign: int) -> list[_Ball]:
    """Bright ones for a `sign` of 1, dark ones for -1. Fewer if there are not two."""
    signed = sign * image.astype(np.float32)
    # An automatic exposure changes the whole picture.
    gain = quantile(image[::16, ::16], 0.5) / max(quantile(background[::16, ::16], 0.5), 1e-9)
    change = signed - np.float32(sign * np.clip(gain, 0.5, 2)) * background
    found = filter(None, (_ball(signed, *candidate) for candidate in _candidates(change)))
    balls: list[_Ball] = []
    for ball in sorted(found, key=lambda ball: -ball.score):
        if all(np.linalg.norm(ball.centre_px - b.centre_px) > ball.radius_px + b.radius_px for b in balls):
            balls.append(ball)
    return balls[:2]


def find_ends(view: View) -> Iterator[tuple[int, Floats | None]]:
    """Each frame's number, and the two ends (2, 2) in pixels, in either order."""
    samples = spread_images(view)
    background = np.median(samples, axis=0).astype(np.float32)
    usual = {}
    for sign in (1, -1):
        pairs = (_two_balls(image, background, sign) for image in samples[:: 1 + len(samples) // 20])
        usual[sign] = float(np.quantile([pair[1].score if len(pair) == 2 else 0 for pair in pairs], 0.7))
    sign = max(usual, key=lambda each: usual[each])
    for number, image in view.images():
        balls = [] if isinstance(image, UnreadableFrame) else _two_balls(image, background, sign)
        is_whole = len(balls) == 2 and balls[1].score > _LEAST_SHARE * usual[sign]
        yield number, np.array([ball.centre_px for ball in balls]) if is_whole else None
