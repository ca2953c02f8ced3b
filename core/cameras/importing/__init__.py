"""Other programs' calibrations. A lens model that cannot be kept exactly is refused by name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from swarmscope.core.cameras.calibration_file import calibration_text, cameras_from, parse_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.importing.braid import read_braid
from swarmscope.core.cameras.importing.dlt import read_dlt
from swarmscope.core.cameras.importing.hints import Hints, Warn
from swarmscope.core.cameras.importing.matlab import read_matlab
from swarmscope.core.cameras.importing.opencv import read_opencv
from swarmscope.core.cameras.importing.openptv import read_openptv
from swarmscope.core.cameras.importing.robotics import read_kalibr, read_ros
from swarmscope.core.cameras.importing.unreadable import refuse_by_content, refuse_by_name
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, read_toml

__all__ = ["Hints", "import_calibration"]

# What a reader raises when an entry is missing, or is not the number or the matrix that it should be.
_DAMAGE = LookupError, ValueError, TypeError, AttributeError, ArithmeticError, SyntaxError, cv2.error


def import_calibration(paths: Sequence[Path], hints: Hints, warn: Warn = lambda _: None) -> list[Camera]:
    """OpenCV, ROS and OpenPTV spread a calibration over several files."""
    path = paths[0]
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            cameras = _renamed(_read(paths, hints, warn), hints.names, path)
            cameras = parse_calibration(calibration_text(cameras), path)  # with any calibration's checks
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the calibration is incomplete or damaged ({error!r:.120}). Export it again."
        ) from error
    if alone := _without_common_space(cameras):
        raise InputError(
            f"{path}: {', '.join(alone)} would see nothing that another camera sees. The poses must turn the "
            "world into each camera's axes, and not the other way. Check them, and --size."
        )
    return cameras


def _without_common_space(cameras: Sequence[Camera]) -> list[str]:
    """Cameras whose view overlaps no other's. It tests points on a grid of rays, from near to far."""
    grid = np.stack(np.meshgrid(*[np.linspace(0.02, 0.98, 15)] * 2), axis=2).reshape(-1, 2)
    depths_m = np.geomspace(0.01, 1000, 400) * np.ptp([camera.centre_m for camera in cameras], axis=0).max()
    shares = np.zeros((len(cameras), len(cameras)), bool)
    for k, camera in enumerate(cameras):
        rays = camera.undistort(grid * camera.size_px) @ camera.rotation
        points_m = camera.centre_m + (depths_m[:, None, None] * rays).reshape(-1, 3)
        shares[k] = [other is not camera and other.sees(points_m).any() for other in cameras]
    return [camera.name for camera, row in zip(cameras, shares | shares.T, strict=True) if not row.any()]


def _as_aniposes(tables: dict[str, Any]) -> dict[str, Any]:
    """Caliscope nests its cameras, or has them among its settings, and gives them numbers for names."""
    cameras = tables.get("cameras") or {
        k: v for k, v in tables.items() if isinstance(v, dict) and "port" in v
    }
    numbered = {
        f"cam_{camera.get('cam_id', camera.get('port', key))}": camera
        for key, camera in cameras.items()
        if not camera.get("ignore")
    }
    return {name: {"name": name} | camera for name, camera in numbered.items()} or tables


def _renamed(cameras: list[Camera], names: Sequence[str], path: Path) -> list[Camera]:
    if not names:
        return cameras
    if len(names) != len(cameras):
        raise InputError(f"{path}: has {len(cameras)} cameras, but --names lists {len(names)}.")
    return [replace(camera, name=name) for camera, name in zip(cameras, names, strict=True)]


def _read(paths: Sequence[Path], hints: Hints, warn: Warn) -> list[Camera]:
    path, suffix = paths[0], paths[0].suffix.lower()
    if any(each.suffix.lower() == ".ori" for each in paths):
        return read_openptv(paths, hints, warn)
    refuse_by_name(path)
    if suffix == ".mat":
        return read_matlab(path, hints)
    if not (text := read_text(path)).strip():
        raise InputError(f"{path}: is empty. Copy it again.")
    if "<multi_camera_reconstructor" in text:
        return read_braid(path, text)
    if re.search(r"^cam0\s*:", text, re.M) and re.search(r"^\s+intrinsics\s*:", text, re.M):
        return read_kalibr(path, hints)
    if re.search(r"^\s*(rectification_matrix|binning_x)\s*:", text, re.M):
        return read_ros(paths, hints)
    refuse_by_content(path, text)
    if suffix == ".toml":
        tables = _as_aniposes(read_toml(path))
        stated = tables.get("metadata", {})
        tables["metadata"] = stated | {"units": hints.units or stated.get("units")}
        if tables["metadata"]["units"] is None:
            hints.metres_per_unit(path)
        return cameras_from(tables, path)
    if suffix in (".yml", ".yaml", ".xml"):
        return read_opencv(paths, hints)
    if suffix in (".csv", ".tsv") or "dlt" in path.name.lower():
        return read_dlt(paths, hints)
    raise InputError(
        f"{path}: not an OpenCV, Anipose, Braid, Kalibr, ROS, OpenPTV, MATLAB, easyWand or DLT calibration. "
        "Check the file."
    )
