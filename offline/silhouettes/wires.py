"""Wires and threads that tremble across the view. No background holds them, so each frame's are taken out.

A straight wire may be as dark and as thick as an animal. It is known by its length. Threads that sag, are
short, or tremble only now and then are known by their thinness.
"""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image

THIN_PX = 5  # which most wires and legs do not reach
WIRE_CONTRAST = 0.12  # of the light
_LEAST_LENGTH_SHARE = 0.2  # of the picture's shorter side: longer than any animal
_REACH_PX = 9  # to each side of its usual place
_LEAST_SAMPLES, _MOST_SAMPLES = 8, 25
_RESTLESS_SHARE = 0.25  # of the samples, in which a wire's pixel differs from the sample before
_UNBROKEN_SHARE = 0.2  # of its length, over which the change is an unbroken line. A lane of animals is spots.
_MOST_WIRES = 60
_FAINT_THRESHOLDS = 0.4  # down to which a wire is followed, since it is blurred where it moves fastest
_CUT_PX = 9  # the widest cut through an animal that is closed again
THREAD_WIDTHS_PX = (3, 5, 7, 9)  # squares, of which the least that no thread can hold is used
_THREAD_LENGTH_SHARE = 0.15  # of the picture's shorter side
_THREAD_SLENDERNESS = 18  # length over width. A fish has 8.
_THREAD_TIME_SHARE = 0.4  # of the samples, in which a thread is in its place. A tail passes on.


@dataclass(frozen=True)
class Wire:
    """A strip of the picture, straightened so that the wire runs down it."""

    places_px: tuple[Image, Image]  # x and y, each (along, across)
    pixels: tuple[Image, Image]  # the picture's rows and columns in the strip
    cells: tuple[Image, Image]  # and the strip's, for each of them
    least_px: int

    @staticmethod
    def between(ends_px: Floats, shape: tuple[int, ...]) -> "Wire":
        start_px, end_px = ends_px
        length_px = float(np.linalg.norm(end_px - start_px))
        axes = np.array([end_px - start_px, (end_px - start_px)[::-1] * [-1, 1]]) / length_px
        grid = np.indices((round(length_px) + 2 * _REACH_PX + 1, 2 * _REACH_PX + 1)).transpose(1, 2, 0)
        places_px = start_px + (grid - _REACH_PX) @ axes
        band = np.zeros(shape, np.uint8)
        cv2.fillConvexPoly(band, np.rint(places_px[[0, 0, -1, -1], [0, -1, -1, 0]]).astype(np.int32), 1)
        y, x = np.nonzero(band)
        cells = np.rint((np.column_stack([x, y]) - start_px) @ axes.T + _REACH_PX).astype(int)
        cells = cells.clip(0, np.subtract(grid.shape[:2], 1))
        return Wire(
            (places_px[..., 0].astype(np.float32), places_px[..., 1].astype(np.float32)),
            (y, x),
            (cells[:, 0], cells[:, 1]),
            round(_LEAST_LENGTH_SHARE * min(shape)),
        )

    def lines(self, contrast: Image, beyond: float = 1.0) -> Image:
        """In the strip: what stands out for a long way without a break, and goes on `beyond` the picture."""
        strip = cv2.remap(contrast, *self.places_px, cv2.INTER_LINEAR, None, cv2.BORDER_CONSTANT, beyond)
        marked = cv2.dilate((strip > _FAINT_THRESHOLDS).view(np.uint8), np.ones((3, 1), np.uint8))
        return cv2.morphologyEx(marked, cv2.MORPH_OPEN, np.ones((self.least_px | 1, 1), np.uint8))


@dataclass(frozen=True)
class Threads:
    zone: Flags  # in which they tremble
    width_px: int  # which none of them reaches

    def taken_from(self, contrast: Image) -> Image:
        """A morphological opening, within the zone."""
        square = np.ones((self.width_px, self.width_px), np.uint8)
        return np.where(self.zone, cv2.morphologyEx(contrast, cv2.MORPH_OPEN, square), contrast)


def find_threads(marked: list[Flags], wires: list[Wire]) -> Threads | None:
    """Long thin marks that keep to one place, other than the `wires`. `marked` is what each sample adds."""
    if len(marked) < _LEAST_SAMPLES:
        return None
    shape, reach = marked[0].shape, np.ones((_REACH_PX, _REACH_PX), np.uint8)
    lines = [_long_and_thin(each.view(np.uint8)) for each in marked]
    usual = np.mean([cv2.dilate(each, reach) for each in lines], axis=0) > _THREAD_TIME_SHARE
    unexplained = usual & ~beside_wires(wires, shape)
    if unexplained.sum() < _REACH_PX * _THREAD_LENGTH_SHARE * min(shape):
        return None
    # A curve may run through a wire's strip for a while. The rest of that wire needs no opening.
    usual &= cv2.dilate(unexplained.view(np.uint8), np.ones((min(shape) // 2,) * 2, np.uint8)) > 0
    theirs = [each * usual for each in lines]
    for width_px in THREAD_WIDTHS_PX:
        square = np.ones((width_px, width_px), np.uint8)
        if np.mean([cv2.erode(each, square).any() for each in theirs]) < _THREAD_TIME_SHARE:
            break
    return Threads(cv2.dilate(usual.view(np.uint8), reach) > 0, width_px)


def _long_and_thin(marked: Image) -> Image:
    thick = cv2.morphologyEx(marked, cv2.MORPH_OPEN, np.ones((THREAD_WIDTHS_PX[-1],) * 2, np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(marked - thick)
    lengths_px = np.hypot(boxes[:, cv2.CC_STAT_WIDTH], boxes[:, cv2.CC_STAT_HEIGHT])
    is_thread = (lengths_px > _THREAD_LENGTH_SHARE * min(marked.shape)) & (
        lengths_px**2 > _THREAD_SLENDERNESS * boxes[:, cv2.CC_STAT_AREA]
    )
    is_thread[0] = False
    return np.asarray(is_thread.view(np.uint8)[labels])


def restless_pixels(samples: list[Image], least_change: float) -> Flags:
    """Those that often differ from the sample before, by so many grey levels."""
    changed = [cv2.absdiff(a, b) > least_change for a, b in pairwise(samples[:_MOST_SAMPLES])]
    return np.asarray(sum(changed, np.zeros(samples[0].shape)) > _RESTLESS_SHARE * len(changed))


def find_wires(samples: list[Image], least_change: float) -> list[Wire]:
    """Straight lines of restless pixels, by the Hough transform. The samples must be in even light.

    `least_change` is in grey levels. The longest line is taken first, and its pixels then no longer count.
    """
    if len(samples) < _LEAST_SAMPLES:
        return []
    changes = [cv2.absdiff(a, b) / np.float32(2 * least_change) for a, b in pairwise(samples[:_MOST_SAMPLES])]
    restless = restless_pixels(samples, least_change).view(np.uint8)
    least_px, wires = round(1.5 * _LEAST_LENGTH_SHARE * min(restless.shape)), list[Wire]()
    for _ in range(_MOST_WIRES):
        segments = cv2.HoughLinesP(restless, 1, np.pi / 360, least_px, None, least_px, _REACH_PX + 5)
        if segments is None or not len(segments):
            break
        ends_px = max(
            segments.reshape(-1, 2, 2).astype(np.float64), key=lambda e: float(np.linalg.norm(e[1] - e[0]))
        )
        for _round in range(3):  # a Hough line may run aslant through a broad band
            y, x = (wire := Wire.between(ends_px, restless.shape)).pixels
            ends_px = _centred(ends_px, np.column_stack([x, y])[restless[y, x] > 0])
        restless[y, x] = 0
        inner = [
            wire.lines(change, 0)[2 * _REACH_PX : -2 * _REACH_PX].any(axis=1).mean() for change in changes
        ]
        if np.mean(inner) > _UNBROKEN_SHARE:
            wires.append(Wire.between(_right_across(ends_px, restless.shape), restless.shape))
            restless[wires[-1].pixels] = 0
    return wires


def _centred(ends_px: Floats, points_px: Image) -> Floats:
    """The ends, moved onto the line that fits the points."""
    line = cv2.fitLine(points_px.astype(np.float32), cv2.DIST_HUBER, 0, 0.01, 0.01).ravel().astype(np.float64)
    direction, middle_px = line[:2], line[2:]
    return np.asarray(middle_px + np.outer((ends_px - middle_px) @ direction, direction))


def _right_across(ends_px: Floats, shape: tuple[int, ...]) -> Floats:
    """The line carried on to the picture's edges, since a wire is hard to follow where others cross it."""
    direction = (ends_px[1] - ends_px[0]) / np.linalg.norm(ends_px[1] - ends_px[0])
    points_px = ends_px[0] + np.arange(-sum(shape), sum(shape))[:, None] * direction
    inside = ((points_px > -_REACH_PX) & (points_px < np.add(shape[::-1], _REACH_PX))).all(axis=1)
    return np.asarray(points_px[inside][[0, -1]])


def beside_wires(wires: list[Wire], shape: tuple[int, ...]) -> Flags:
    near = np.zeros(shape, bool)
    for wire in wires:
        near[wire.pixels] = True
    return near


def without_wires(contrast: Image, wires: list[Wire]) -> Image:
    """`contrast` is in thresholds. An animal that a wire crosses stays in one piece."""
    covered: Image = np.zeros(contrast.shape, np.uint8)
    for wire in wires:
        covered[wire.pixels] |= cv2.dilate(wire.lines(contrast), np.ones((1, 3), np.uint8))[wire.cells]
    rest = contrast * (covered == 0)
    bridged = cv2.morphologyEx(rest, cv2.MORPH_CLOSE, np.ones((_CUT_PX, _CUT_PX), np.uint8))
    # One that lies along the wire shows on one side only, and is taken to go on a little beneath it.
    beneath = cv2.dilate(cv2.erode(rest, np.ones((2, 2), np.uint8)), np.ones((6, 6), np.uint8), anchor=(2, 2))
    return np.where(covered, np.minimum(contrast, np.maximum(bridged, beneath)), contrast)
