"""Other programs' calibrations. A lens model that cannot be kept exactly is refused by name."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import cv2
import numpy as np
import scipy.io
import scipy.linalg

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import (
    METRES_PER_UNIT,
    calibration_text,
    cameras_from,
    parse_calibration,
)
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, read_toml
from swarmscope.core.io.tables import read_numbers


@dataclass(frozen=True)
class Hints:
    """What some formats leave out."""

    units: Literal["m", "cm", "mm"] | None = None
    size_px: tuple[int, int] | None = None
    names: Sequence[str] = ()
    origin: Literal["top", "bottom"] | None = None

    def metres_per_unit(self, path: Path) -> float:
        if self.units is None:
            raise InputError(f"{path}: the file does not state its unit of length. Give --units mm, cm or m.")
        return METRES_PER_UNIT[self.units]

    def size(self, path: Path, stated: Any = None) -> tuple[int, int]:
        if self.size_px is None and stated is None:
            raise InputError(f"{path}: the file does not state the image size. Give it, as --size 1392x1040.")
        return self.size_px or (int(stated[0]), int(stated[1]))


def import_calibration(paths: Sequence[Path], hints: Hints) -> list[Camera]:
    """Several paths only for OpenCV, whose samples keep intrinsics and extrinsics apart."""
    path, suffix = paths[0], paths[0].suffix.lower()
    try:
        if suffix == ".mat":
            cameras = _matlab(path, hints)
        elif "<multi_camera_reconstructor" in (text := read_text(path)):
            cameras = _braid(path, text)
        elif suffix == ".toml":
            tables = read_toml(path)
            tables["metadata"] = {"units": hints.units or tables.get("metadata", {}).get("units")}
            if tables["metadata"]["units"] is None:
                hints.metres_per_unit(path)
            cameras = cameras_from(tables, path)
        elif suffix in (".yml", ".yaml", ".xml"):
            cameras = _opencv(paths, hints)
        elif suffix == ".csv":
            cameras = _dlt(path, hints)
        else:
            raise _unknown(path, text)
    except (
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
        SyntaxError,
        cv2.error,
    ) as error:
        raise InputError(
            f"{path}: the calibration is incomplete or damaged ({error!r:.120}). Export it again."
        ) from error
    if hints.names and len(hints.names) != len(cameras):
        raise InputError(f"{path}: has {len(cameras)} cameras, but --names lists {len(hints.names)}.")
    cameras = [
        replace(camera, name=name) for camera, name in zip(cameras, hints.names, strict=False)
    ] or cameras
    return parse_calibration(calibration_text(cameras), path)  # the same checks as any calibration gets


def _unknown(path: Path, text: str) -> InputError:
    if found := re.search(r'"camera_type"\s*:\s*("[^"\\]*")', text):
        model = {"ds": "double-sphere", "eucm": "extended unified", "kb4": "Kannala-Brandt"}.get(
            json.loads(found[1]), found[1]
        )
        return InputError(
            f"{path}: Basalt's {model} lens model is not supported. Calibrate with `swarmscope calibrate`."
        )
    return InputError(f"{path}: not an OpenCV, Anipose, Braid, MATLAB or DLT calibration. Check the file.")


def _stereo_pair(
    matrices: Sequence[Floats],
    bends: Sequence[Floats],
    size_px: tuple[int, int],
    turn: Floats,
    shift_m: Floats,
) -> list[Camera]:
    rotation = turn if turn.shape == (3, 3) else cv2.Rodrigues(turn.astype(np.float64))[0]
    return [
        Camera("left", size_px, matrices[0], bends[0].ravel(), np.eye(3), np.zeros(3)),
        Camera(
            "right",
            size_px,
            matrices[1],
            bends[1].ravel(),
            np.asarray(rotation, np.float64),
            shift_m.reshape(3),
        ),
    ]


def _opencv_entries(path: Path, text: str) -> dict[str, Floats]:
    is_bare = not text.startswith(("%", "<"))
    try:
        storage = cv2.FileStorage("%YAML:1.0\n" * is_bare + text, cv2.FILE_STORAGE_MEMORY)
    except (SystemError, cv2.error) as error:  # the cause ends in "(line): what is wrong"
        found = re.findall(r"\((\d+)\): ([^\n']+)", str(error.__cause__ or error))
        where, cause = (f", line {int(found[-1][0]) - is_bare}", f" ({found[-1][1]})") if found else ("", "")
        raise InputError(f"{path}{where}: OpenCV cannot read this{cause}. Correct it.") from error
    entries = {}
    for key in storage.root().keys():  # noqa: SIM118 (it is no dict)
        node = storage.getNode(key)
        if node.isMap() and not node.getNode("data").empty():
            try:
                value = node.mat()
            except cv2.error:
                value = None
            if value is None:
                raise InputError(
                    f"{path}: {key} needs rows, cols, dt, and data of that many numbers. Correct it."
                )
        else:
            value = np.array([node.at(k).real() for k in range(node.size())] if node.isSeq() else node.real())
        entries[key.lower().replace("_", "")] = np.asarray(value, np.float64)
    return entries


def _opencv(paths: Sequence[Path], hints: Hints) -> list[Camera]:
    values: dict[str, Floats] = {}
    for path in paths:
        text = read_text(path)
        if model := re.search(r"fisheye|equidistant|omnidir|\bxi\d?\b", text, re.I):
            raise InputError(
                f"{path}: the {model[0]} lens model is not imported. Use Anipose's layout, "
                "with fisheye = true."
            )
        values |= _opencv_entries(path, text)

    def entry(*names: str) -> Floats:
        for name in names:
            if name.lower() in values:
                return values[name.lower()]
        raise InputError(
            f"{paths[0]}: no {names[0]}. A stereo calibration has M1, D1, M2, D2, R and T: "
            "give all its files."
        )

    sides = (("1", "left"), ("2", "right"))
    matrices = [
        entry(f"M{n}", f"K{n}", f"cameraMatrix{n}", f"cameraMatrix{side}", f"K{side}") for n, side in sides
    ]
    bends = [entry(f"D{n}", f"distCoeffs{n}", f"distCoeffs{side}", f"D{side}") for n, side in sides]
    turn, shift = entry("R"), entry("T")
    stated = (
        (values["imagewidth"], values["imageheight"]) if "imagewidth" in values else values.get("imagesize")
    )
    return _stereo_pair(
        matrices, bends, hints.size(paths[0], stated), turn, shift * hints.metres_per_unit(paths[0])
    )


def _matlab(path: Path, hints: Hints) -> list[Camera]:
    """Bouguet's toolbox counts pixels from 0, as OpenCV does, and lengths in millimetres."""
    try:
        values = scipy.io.loadmat(
            path,
            squeeze_me=True,
            variable_names=[
                "om",
                "T",
                "nx",
                "ny",
                *(f"{name}_{side}" for name in ("fc", "cc", "kc", "alpha_c") for side in ("left", "right")),
            ],
        )
    except Exception as error:  # the reader raises all kinds on damaged bytes
        raise InputError(f"{path}: cannot be read as a MATLAB file ({error}). Save it with -v7.") from error
    if "fc_right" not in values:
        raise InputError(
            f"{path}: not the Camera Calibration Toolbox's Calib_Results_stereo.mat. Give that file."
        )
    matrices = []
    for side in ("left", "right"):
        (fx, fy), (cx, cy) = values[f"fc_{side}"], values[f"cc_{side}"]
        matrices.append(
            np.array([[fx, fx * values.get(f"alpha_c_{side}", 0), cx], [0, fy, cy], [0, 0, 1]], np.float64)
        )
    size_px = hints.size(path, (values["nx"], values["ny"]) if "nx" in values else None)
    shift_m = values["T"] * METRES_PER_UNIT[hints.units or "mm"]
    return _stereo_pair(matrices, [values["kc_left"], values["kc_right"]], size_px, values["om"], shift_m)


def _split_projection(projection: Floats) -> tuple[Floats, Floats, Floats]:
    """The intrinsic matrix, rotation and translation of a 3x4 projection."""
    projection = projection * np.sign(np.linalg.det(projection[:, :3]))
    matrix, rotation = scipy.linalg.rq(projection[:, :3])
    signs = np.sign(np.diag(matrix))
    matrix, rotation = matrix * signs, signs[:, None] * rotation
    return matrix / matrix[2, 2], rotation, np.asarray(np.linalg.solve(matrix, projection[:, 3]), np.float64)


def _braid(path: Path, text: str) -> list[Camera]:
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: Braid's calibrations have no DOCTYPE. Remove it.")
    root, cameras = ElementTree.fromstring(text.strip()), []
    if root.find("water") is not None:
        raise InputError(
            f"{path}: refraction at a water surface is not supported. Use a calibration made in air."
        )
    for node in root.iter("single_camera_calibration"):
        name, lens = (
            node.findtext("cam_id", "").strip(),
            {e.tag: float(e.text or 0) for e in node.iterfind("non_linear_parameters/*")},
        )
        projection = np.array(
            node.findtext("calibration_matrix", "").replace(";", " ").split(), np.float64
        ).reshape(3, 4)
        matrix, rotation, translation = _split_projection(projection)
        width, height = map(int, node.findtext("resolution", "").split())
        if float(node.findtext("scale_factor", "1")) != 1:
            raise InputError(
                f"{path}: a scale_factor other than 1 is not supported. Convert it to metres in Braid."
            )
        camera = Camera(name, (width, height), matrix, np.zeros(5), rotation, translation)
        cameras.append(
            _with_lens(camera, lens) if any(lens.get(k) for k in ("k1", "k2", "p1", "p2", "k3")) else camera
        )
    return cameras


def _with_lens(camera: Camera, lens: dict[str, float]) -> Camera:
    """Braid's distortion has intrinsics of its own, which may be far from the projection's."""
    own = np.array(
        [
            [lens["fc1"], lens.get("alpha_c", 0) * lens["fc1"], lens["cc1"]],
            [0, lens["fc2"], lens["cc2"]],
            [0, 0, 1],
        ]
    )
    bend = np.array([lens.get(term, 0.0) for term in ("k1", "k2", "p1", "p2", "k3")])
    return replace(
        camera, matrix=own, distortion=bend, warp=np.asarray(np.linalg.solve(own, camera.matrix), np.float64)
    )


def _dlt(path: Path, hints: Hints) -> list[Camera]:
    rows = read_numbers(path, "a DLT coefficient for each camera", 2)
    if len(rows) != 11:
        raise InputError(
            f"{path}: has {len(rows)} rows. DLT coefficients are 11 rows, a column per camera, "
            "with no header."
        )
    if hints.origin is None:
        raise InputError(
            f"{path}: give --origin top (DLTdv8) or --origin bottom (DLTdv7 and earlier, Argus)."
        )
    size_px, scale, cameras = hints.size(path), hints.metres_per_unit(path), []
    for number, column in enumerate(rows.T, 1):
        projection = np.append(column, 1).reshape(3, 4)
        if hints.origin == "bottom":
            projection[1] = size_px[1] * projection[2] - projection[1]
        matrix, rotation, translation = _split_projection(projection)
        cameras.append(Camera(f"cam{number}", size_px, matrix, np.zeros(5), rotation, translation * scale))
    return cameras
