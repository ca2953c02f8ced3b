"""Animals drawn as chains of soft dark discs, each (x, y, radius) in pixels."""

import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.kernels import inlined, kernel

_EDGE_PX = 1.4  # over which an outline goes from light to dark


def projected_discs(camera: Camera, centres_m: Floats, radii_m: Floats) -> Floats:
    """Spheres (..., 3) as discs (..., 3)."""
    depths_m = (centres_m - camera.centre_m) @ camera.rotation[2]
    pixels = camera.project(centres_m.reshape(-1, 3)).reshape(*centres_m.shape[:-1], 2)
    radii_px = radii_m * camera.focal_px / depths_m
    return np.concatenate([np.nan_to_num(pixels, nan=-1e3), radii_px[..., None]], axis=-1)


@inlined
def reach(disc: Floats, shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """The rows and columns that a disc can touch."""
    x, y, radius = disc[0], disc[1], disc[2] + _EDGE_PX / 2
    return (
        max(int(y - radius), 0),
        min(int(y + radius) + 2, shape[0]),
        max(int(x - radius), 0),
        min(int(x + radius) + 2, shape[1]),
    )


@kernel
def shade(light: Image, background: Image, discs: Floats, opacity: float) -> None:
    """Darken `light` under the discs. Where they overlap, the darker value is used."""
    for disc in discs:
        top, bottom, left, right = reach(disc, light.shape)
        for y in range(top, bottom):
            for x in range(left, right):
                inside = (disc[2] - np.sqrt((x - disc[0]) ** 2 + (y - disc[1]) ** 2)) / _EDGE_PX + 0.5
                if inside > 0:
                    light[y, x] = min(light[y, x], background[y, x] * (1 - opacity * min(inside, 1.0)))


def shaded(background: Image, discs: Floats, opacity: float) -> Image:
    light = background.copy()
    shade(light, background, np.ascontiguousarray(discs.reshape(-1, 3)), opacity)
    return light
