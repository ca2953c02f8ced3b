"""Putting a calibration into the ground frame: east, north, up, from the ground below the first camera."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import calibration_text, read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.water import Water
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml, write_text
from swarmscope.core.io.settings_files import StrictModel


class Ground(StrictModel):
    """The height of the first camera's lens, and the direction in which it looks."""

    height_m: float = Field(ge=0, le=100)
    azimuth_deg: float = Field(ge=-360, le=360)
    elevation_deg: float = Field(gt=-90, lt=90)
    magnetic: bool = False
    sky: Literal["top", "right", "bottom", "left"] = "top"  # the side of its pictures that is up


def in_first_cameras_axes(cameras: Sequence[Camera]) -> list[Camera]:
    first = cameras[0]
    return [
        replace(
            c,
            rotation=c.rotation @ first.rotation.T,
            translation_m=c.rotation @ (first.centre_m - c.centre_m),
        )
        for c in cameras
    ]


def place(cameras: Sequence[Camera], ground: Ground, declination_deg: float = 0.0) -> list[Camera]:
    """The cameras in the ground frame.

    The baseline of the first two is taken as level. If they are stacked, the first is taken to have no roll.
    """
    if cameras[0].water is not None:
        raise InputError("This calibration has a water surface, so its z is up already. Leave it as it is.")
    cameras = [_right_handed(c) for c in cameras] if all(c.warp[0, 0] < 0 for c in cameras) else cameras
    first = cameras[0]
    for _ in range(("top", "right", "bottom", "left").index(ground.sky)):
        first = first.turned()
    azimuth, elevation = np.radians(
        [ground.azimuth_deg + ground.magnetic * declination_deg, ground.elevation_deg]
    )
    forward = np.array(
        [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
    right = np.array([np.cos(azimuth), -np.sin(azimuth), 0])
    bar = first.rotation @ (cameras[1].centre_m - first.centre_m)
    roll = 0.0
    if abs(bar[0]) > 3 * abs(bar[1]):
        # The roll under which the bar has no vertical part, though the cameras may be toed in.
        across = bar[:2] * np.sign(bar[0])
        sine = np.clip(np.sign(bar[0]) * bar[2] * np.tan(elevation) / np.hypot(*across), -0.5, 0.5)
        roll = np.arcsin(sine) - np.arctan2(across[1], across[0])
    down = np.cross(forward, right)
    axes = np.array(
        [np.cos(roll) * right + np.sin(roll) * down, np.cos(roll) * down - np.sin(roll) * right, forward]
    )
    new_to_old = first.rotation.T @ axes
    origin_m = first.centre_m - new_to_old @ np.array([0, 0, ground.height_m])
    return _in_axes(cameras, new_to_old, origin_m)


def _right_handed(camera: Camera) -> Camera:
    """Braid's axes may be left-handed, but east, north and up are not."""
    mirror = np.diag([-1.0, 1, 1])
    rotation, translation_m = mirror @ camera.rotation @ mirror, mirror @ camera.translation_m
    return replace(camera, rotation=rotation, translation_m=translation_m, warp=camera.warp @ mirror)


def _in_axes(cameras: Sequence[Camera], new_to_old: Floats, origin_m: Floats) -> list[Camera]:
    return [
        replace(c, rotation=c.rotation @ new_to_old, translation_m=c.translation_m + c.rotation @ origin_m)
        for c in cameras
    ]


def over_water(cameras: Sequence[Camera], floating_m: Floats) -> tuple[list[Camera], float]:
    """The cameras in axes with z = 0 in the plane of floating points (n, 3), and the origin at their mean.

    The axes get the smallest rotation that makes z point up. Also returns the points' RMS distance from the
    plane.
    """
    middle_m = floating_m.mean(axis=0)
    up = np.linalg.svd(floating_m - middle_m, full_matrices=False)[2][2]
    up *= np.sign(up @ (cameras[0].centre_m - middle_m))
    turned = _in_axes(
        cameras, scipy.spatial.transform.Rotation.align_vectors(up, [0, 0, 1])[0].as_matrix(), middle_m
    )
    return [replace(camera, water=Water(0.0)) for camera in turned], float(np.std(floating_m @ up))


def placed_text(path: Path, ground: Ground, declination_deg: float) -> str:
    """The calibration's text in the ground frame. The result does not depend on the file's own axes."""
    cameras = place(read_calibration(path), ground, declination_deg)
    stated = ground.model_dump() | {"declination_deg": declination_deg}
    return calibration_text(cameras, read_toml(path)["metadata"] | {"ground": stated})


def place_file(path: Path, ground: Ground, declination_deg: float) -> None:
    write_text(path, placed_text(path, ground, declination_deg))


def stated_ground(path: Path) -> tuple[Ground, float] | None:
    """The ground and the declination with which a calibration was placed, if it was and still says so."""
    try:
        stated = dict(read_toml(path)["metadata"]["ground"])
        declination_deg = float(stated.pop("declination_deg", 0))
        return Ground(**stated), declination_deg
    except (InputError, KeyError, TypeError, ValueError):
        return None


def is_grounded(cameras: Sequence[Camera]) -> bool:
    """Whether the axes can be east, north and up: the first camera is above the ground, and either
    upright or straight over the origin, where `swarmscope ground` puts it."""
    return any(
        c.centre_m[2] > 0.01 and (c.rotation[1, 2] < -0.1 or math.hypot(*c.centre_m[:2]) < 1e-6)
        for c in cameras[:1]
        if c.water is None  # which says where up is, but not where north is
    )
