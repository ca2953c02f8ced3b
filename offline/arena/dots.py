"""Recognising a pattern of dark dots on the arena's floor: SwisTrack's round one, or a grid."""

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.offline.arena.plane import Plane
from swarmscope.offline.silhouettes.silhouette import bodies_of, find_silhouettes

# The round pattern as printed on A0: a large dot, and rings of dots, the first of the outermost drawn long.
_RINGS = ((8, 101.5), (16, 213.5), (16, 326.0), (28, 440.0))  # dots, and radius in mm
OUTER_RADIUS_MM = _RINGS[-1][1]
_MOST_MISFIT = 0.01  # of the pattern's radius


def _dark_dots(picture: Image) -> Records:
    """Whatever is an ellipse, and a quarter darker than the paper around it."""
    grey = cv2.blur(picture.astype(np.float32), (3, 3))
    paper = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, np.ones((min(grey.shape) // 5 | 1,) * 2, np.uint8))
    depth = 1 - grey / np.maximum(paper, 1e-6)
    half = cv2.threshold((255 * depth).astype(np.uint8), 0, 255, cv2.THRESH_OTSU)[0] / 255
    blobs = find_silhouettes(np.asarray(depth / max(half, 0.1), np.float32), 12).blobs
    bodies = bodies_of(blobs)
    fullness = blobs["area_px2"] / (4 * np.pi * np.sqrt(bodies[:, 3] * bodies[:, 4]))
    return np.asarray(blobs[(fullness > 0.9) & (bodies[:, 3] < 25 * bodies[:, 4])])


def find_round(picture: Image, outer_radius_mm: float = OUTER_RADIUS_MM) -> Floats | None:
    """Rows (x_px, y_px, x_mm, y_mm), with x towards the long dot, as SwisTrack has them."""
    dots, count = _dark_dots(picture), sum(number for number, _ in _RINGS)
    for middle in np.argsort(-dots["area_px2"])[:3]:
        others = np.delete(dots, middle)
        ratios = others["area_px2"] / dots["area_px2"][middle]
        others = others[(ratios > 0.03) & (ratios < 0.7)]
        offsets_px = others["centre_px"] - dots["centre_px"][middle]
        nearest = np.argsort(np.hypot(*offsets_px.T))[:count]
        if len(nearest) == count:
            points = np.vstack(
                [[*dots["centre_px"][middle], 0, 0], _numbered(others[nearest], offsets_px[nearest])]
            )
            if Plane(points, 3, "mm").errors_mm()[0].max() < _MOST_MISFIT * OUTER_RADIUS_MM:
                return np.asarray(points * [1, 1, *[outer_radius_mm / OUTER_RADIUS_MM] * 2])
    return None


def _numbered(dots: Records, offsets_px: Floats) -> Floats:
    # Undoes a slanted view, so that the rings are circles again.
    spread, axes = np.linalg.eigh(np.cov(offsets_px.T))
    round_px = offsets_px @ (axes / np.sqrt(spread)) @ axes.T
    rings = np.split(np.argsort(np.hypot(*round_px.T)), np.cumsum([number for number, _ in _RINGS])[:-1])
    angles, rows = np.arctan2(round_px[:, 1], round_px[:, 0]), []
    long_dot = rings[-1][dots["area_px2"][rings[-1]].argmax()]
    for ring, (number, radius_mm) in zip(rings, _RINGS, strict=True):
        ring = ring[np.argsort((angles[ring] - angles[long_dot] + np.pi / number) % (2 * np.pi))]
        floor_mm = radius_mm * np.exp(2j * np.pi * np.arange(number) / number)
        rows.append(np.column_stack([dots["centre_px"][ring], floor_mm.real, floor_mm.imag]))
    return np.vstack(rows)


def find_grid(picture: Image, columns: int, rows: int, spacing_mm: float) -> Floats | None:
    """Rows (x_px, y_px, x_mm, y_mm), from the corner nearest the picture's top left."""
    dots = _dark_dots(picture)
    if len(dots) < columns * rows:
        return None
    # OpenCV puts the dots in order. Ours are the better centres.
    drawn = np.full(picture.shape, 255, np.uint8)
    radius_px = max(round(float(np.sqrt(np.median(dots["area_px2"]) / np.pi))), 4)
    for x, y in dots["centre_px"].round().astype(int).tolist():
        cv2.circle(drawn, (x, y), min(radius_px, 20), (0,), -1)
    for flags in (cv2.CALIB_CB_SYMMETRIC_GRID, cv2.CALIB_CB_SYMMETRIC_GRID | cv2.CALIB_CB_CLUSTERING):
        found, rough_px = cv2.findCirclesGrid(drawn, (columns, rows), flags=flags)
        if found:
            nearest = np.linalg.norm(rough_px.reshape(-1, 1, 2) - dots["centre_px"], axis=2).argmin(axis=1)
            grid_px = dots["centre_px"][nearest].reshape(rows, columns, 2)
            grid_px = min(
                (grid_px[::down, ::across] for down in (1, -1) for across in (1, -1)),
                key=lambda g: g[0, 0].sum(),
            )
            return np.column_stack(
                [grid_px.reshape(-1, 2), spacing_mm * np.indices((rows, columns))[::-1].reshape(2, -1).T]
            )
    return None
