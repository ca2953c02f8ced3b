"""MATLAB files: Bouguet's Camera Calibration Toolbox, and easyWand."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from swarmscope.core.cameras.calibration_file import METRES_PER_UNIT
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.importing.dlt import from_coefficients
from swarmscope.core.cameras.importing.hints import Hints
from swarmscope.core.cameras.importing.opencv import stereo_pair
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import MAX_SETTINGS_BYTES

_WANTED = [
    *("easyWandData", "om", "T", "nx", "ny"),
    *(f"{name}_{side}" for name in ("fc", "cc", "kc", "alpha_c") for side in ("left", "right")),
]


def _load(path: Path) -> dict[str, Any]:
    import h5py

    def numbers(group: Any) -> dict[str, Any]:
        return {
            name: np.squeeze(item[()].T)
            for name, item in group.items()
            if isinstance(item, h5py.Dataset)
            and item.dtype.kind in "fiu"
            and "MATLAB_empty" not in item.attrs
            and item.size < 10**4
        }

    if not h5py.is_hdf5(path):  # MAT files are HDF5 from version 7.3 on
        return dict(scipy.io.loadmat(str(path), simplify_cells=True, variable_names=_WANTED))
    with h5py.File(path) as file:
        return {"easyWandData": numbers(file["easyWandData"])} if "easyWandData" in file else numbers(file)


def _send() -> None:
    pickle.dump(_load(Path(sys.argv[1])), sys.stdout.buffer)


def _variables(path: Path) -> dict[str, Any]:
    """SciPy's reader crashes on some damaged files, so it gets a process of its own."""
    if path.is_file() and path.stat().st_size > MAX_SETTINGS_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_SETTINGS_BYTES >> 20} MB. Check it.")
    command = [sys.executable, "-P", "-c", f"import {__name__} as matlab; matlab._send()", str(path)]
    reader = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if reader.returncode:
        *_, cause = "its reader crashed", *reader.stderr.decode(errors="replace").splitlines()
        raise InputError(f"{path}: cannot be read as a MATLAB file ({cause}). Copy it again.")
    return dict(pickle.loads(reader.stdout))


def read_matlab(path: Path, hints: Hints) -> list[Camera]:
    values = _variables(path)
    if "easyWandData" in values:
        return _easywand(path, values["easyWandData"], hints)
    if "fc_right" in values:
        return _toolbox(path, values, hints)
    raise InputError(
        f"{path}: neither easyWand's easyWandData.mat nor the Camera Calibration Toolbox's "
        "Calib_Results_stereo.mat. From DLTdv, give the dltCoefs.csv. A stereoParameters object can be read "
        "only by MATLAB: convert it with stereoParametersToOpenCV, and save that as OpenCV's YAML."
    )


def _easywand(path: Path, data: dict[str, Any], hints: Hints) -> list[Camera]:
    coefficients = np.asarray(data["coefs"], np.float64).reshape(11, -1)
    widths, heights = (
        np.broadcast_to(np.ravel(data.get(key, 0)), coefficients.shape[1])
        for key in ("imageWidth", "imageHeight")
    )
    sizes_px = [hints.size(path, size if min(size) else None) for size in zip(widths, heights, strict=True)]
    count, lenses = len(sizes_px), None
    if np.nan_to_num(terms := np.asarray(data.get("nlin", 0), np.float64)).any():
        focals_px = np.broadcast_to(np.ravel(data["focalLengths"]), count)
        centres_px = np.reshape(data["ppts"], (count, 2))
        lenses = np.column_stack([focals_px, centres_px, np.ones(count), terms.reshape(count, 5)])
    return from_coefficients(path, coefficients, sizes_px, lenses, hints)


def _toolbox(path: Path, values: dict[str, Any], hints: Hints) -> list[Camera]:
    """It counts pixels from 0, as OpenCV does, and lengths in millimetres."""
    matrices = []
    for side in ("left", "right"):
        (fx, fy), (cx, cy) = values[f"fc_{side}"], values[f"cc_{side}"]
        matrices.append(
            np.array([[fx, fx * values.get(f"alpha_c_{side}", 0), cx], [0, fy, cy], [0, 0, 1]], np.float64)
        )
    size_px = hints.size(path, (values["nx"], values["ny"]) if "nx" in values else None)
    shift_m = values["T"] * METRES_PER_UNIT[hints.units or "mm"]
    return stereo_pair(matrices, [values["kc_left"], values["kc_right"]], size_px, values["om"], shift_m)
