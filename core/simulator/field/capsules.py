"""Drawing solid things as capsules, which are rods with round ends, blurred by motion and by the lens."""

from dataclasses import dataclass

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.kernels import kernel

_APERTURE_M = 0.006  # a 12 mm lens at f/2
_NEAREST_M = 0.15  # the lens hood keeps things at least this far off


@dataclass(frozen=True)
class Figure:
    """One thing during one exposure."""

    ends_m: Floats  # (moments, capsules, 2, 3)
    radii_m: Floats  # (capsules,)
    opacities: Floats  # (capsules,)
    brightness: float  # as a share of the mean sky
    smear_m: float = 0.0  # sideways motion, for a thing too large to draw at many moments


def depths_m(camera: Camera, points_m: Floats) -> Floats:
    return np.asarray((points_m - camera.centre_m) @ camera.rotation[2])


def draw_figure(light: Image, figure: Figure, camera: Camera, focus_m: float, blur_px: float) -> None:
    """`blur_px` is the lens's own softness, which is all the blur at the distance `focus_m`."""
    ends_depth_m = depths_m(camera, figure.ends_m)
    if ends_depth_m.min() < _NEAREST_M:
        return
    depth_m = ends_depth_m.mean()
    ends_px = camera.project(figure.ends_m.reshape(-1, 3))
    radii_px = figure.radii_m * camera.focal_px / depth_m
    circle_px = _APERTURE_M * camera.focal_px * abs(1 / depth_m - 1 / focus_m)
    blur_px = float(np.hypot(blur_px, circle_px / 4))  # a disc's deviation is a quarter of its diameter
    smear_px = int(figure.smear_m * camera.focal_px / depth_m) | 1
    reach_px = radii_px.max() + 4 * blur_px + smear_px // 2 + 2
    left, top = np.maximum(ends_px.min(axis=0) - reach_px, 0).astype(int)
    right, bottom = np.minimum(ends_px.max(axis=0) + reach_px + 1, light.shape[::-1]).astype(int)
    if right > left and bottom > top:
        ends_px = (ends_px - [left, top]).reshape(*figure.ends_m.shape[:-1], 2)
        covered = _coverage(ends_px, radii_px, figure.opacities, bottom - top, right - left)
        if smear_px > 1:
            covered = cv2.blur(covered, (smear_px, 1))
        patch = light[top:bottom, left:right]
        patch += cv2.GaussianBlur(covered, (0, 0), blur_px) * (figure.brightness - patch)


@kernel
def _coverage(ends_px: Floats, radii_px: Floats, opacities: Floats, height: int, width: int) -> Image:
    """The share of the exposure for which each pixel is covered. Overlaps take the larger opacity."""
    covered, now = np.zeros((2, height, width), np.float32)
    for moment in ends_px:
        for capsule in range(len(moment)):
            (x0, y0), (x1, y1), radius = moment[capsule, 0], moment[capsule, 1], radii_px[capsule]
            dx, dy = x1 - x0, y1 - y0
            fullest = min(2 * radius, 1.0)  # a leg is thinner than a pixel
            for y in range(max(int(min(y0, y1) - radius), 0), min(int(max(y0, y1) + radius) + 2, height)):
                for x in range(max(int(min(x0, x1) - radius), 0), min(int(max(x0, x1) + radius) + 2, width)):
                    along = min(max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy + 1e-9), 0.0), 1.0)
                    inside = radius + 0.5 - np.sqrt((x - x0 - along * dx) ** 2 + (y - y0 - along * dy) ** 2)
                    cover = opacities[capsule] * min(inside, fullest)
                    if cover > now[y, x]:
                        covered[y, x] += (cover - now[y, x]) / len(ends_px)
                        now[y, x] = cover
        now[:] = 0
    return covered
