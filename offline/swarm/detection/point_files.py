"""Tables of 2D points from other detectors: a plain one, DLTdv's xypts, and Braid's data2d_distorted."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import Table, column_key, find_table, read_table
from swarmscope.core.io.time_columns import refuse_strays

_CAMERA, _FRAME = ("camera", "cam", "cam_id", "camera_id", "view", "camn"), ("frame", "frame_number")
_X, _Y = ("x_px", "x", "u"), ("y_px", "y", "v")
_CONFIDENCE, _SIZE = ("confidence", "likelihood", "score"), ("area_px2", "size_px2", "area", "size")
_DLTDV = re.compile(r"(.+)_cam_?([0-9]{1,9})_x")
_BRAID_POINTS, _BRAID_CAMERAS = "data2d_distorted.csv", "cam_info.csv"
_MOST_FRAMES = 2_500_000  # each frame takes memory and time, even an empty one
_MARGIN = 0.05  # of a picture's size, by which a detector may place a point outside it
_MOST_OUTSIDE = 0.02  # the largest share of the points that may lie further outside


@dataclass(frozen=True)
class Points:
    camera: Ints  # its index in the calibration
    frame: Ints
    pixels: Floats  # (n, 2)
    confidence: Floats  # NaN where unknown, as is `area_px2`
    area_px2: Floats
    fps: float | None = None
    is_dltdv: bool = False  # DLTdv may count pixel rows from the bottom

    def select(self, rows: Flags | Ints) -> "Points":
        columns = ("camera", "frame", "pixels", "confidence", "area_px2")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def from_bottom(self, cameras: Sequence[Camera]) -> "Points":
        heights_px = np.array([camera.size_px[1] for camera in cameras])[self.camera]
        return replace(self, pixels=np.column_stack([self.pixels[:, 0], heights_px - self.pixels[:, 1]]))


def read_points(path: Path, cameras: Sequence[Camera]) -> Points:
    """The points, sorted by frame and then camera. Rows without a position are left out."""
    points = _read(path, cameras)
    is_lost = (points.pixels == 0).all(axis=1) | (points.pixels == -1).all(axis=1)
    points = points.select(np.isfinite(points.pixels.sum(axis=1)) & ~is_lost)
    if len(np.unique(points.camera)) < 2:
        raise InputError(f"{path}: has points of fewer than two cameras, and 3D needs two. Check the table.")
    if np.ptp(points.frame) > _MOST_FRAMES:
        raise InputError(
            f"{path}: its frames run from {points.frame.min()} to {points.frame.max()}, and at most "
            f"{_MOST_FRAMES} are tracked at once. Count frames alike for all cameras, or divide the table."
        )
    points = points.select(_inside(path, points, cameras))
    # A duplicate row would become two animals.
    return points.select(
        np.unique(np.column_stack([points.frame, points.camera, points.pixels]), True, axis=0)[1]
    )


def _first(names: Sequence[str], header: Sequence[str]) -> str | None:
    return next((name for name in names if name in header), None)


def is_points_header(cells: list[str]) -> bool:
    keys = [column_key(cell) for cell in cells]
    is_long = all(_first(names, keys) for names in (_CAMERA, _FRAME, _X, _Y))
    return is_long or sum(bool(_DLTDV.fullmatch(key)) for key in keys) > 1


def _read(path: Path, cameras: Sequence[Camera]) -> Points:
    table = find_table(path, is_points_header, member=_BRAID_POINTS)
    if table is None and zipfile.is_zipfile(path):
        raise InputError(f"{path}: holds no table of 2D points. For its tracks, use swarmscope report.")
    # If none is found, `read_table` names the missing columns.
    table = table if table is not None else read_table(path, ("camera", "frame", "x_px", "y_px"))
    table.check_rows()
    if not len(table):
        raise InputError(f"{path}: has no points below its header. Check the table.")
    return (
        _long(table, cameras)
        if _first(_FRAME, table.header) and _first(_X, table.header)
        else _wide(table, cameras)
    )


def _long(table: Table, cameras: Sequence[Camera]) -> Points:
    """Read a table with a row for each point."""

    def numbers(names: Sequence[str]) -> Floats:
        name = _first(names, table.header)
        return table.numbers(name, allow_blank=True) if name else np.full(len(table), np.nan)

    frame, camera_column = (
        table.integers(_first(_FRAME, table.header) or ""),
        _first(_CAMERA, table.header) or "",
    )
    labels, which = np.unique(table.texts(camera_column), return_inverse=True)
    names = _braids_names(table.path, labels.tolist()) if camera_column == "camn" else labels.tolist()
    times_s = numbers(["timestamp"] if camera_column == "camn" else ["time_s"])
    refuse_strays(table, np.arange(len(table)), frame, _first(_FRAME, table.header) or "")
    # Each camera may have a clock of its own.
    timed = (np.isfinite(times_s) & (which == k) for k in range(len(labels[: len(cameras)])))
    rates = [np.ptp(frame[own]) / np.ptp(times_s[own]) for own in timed if own.any() and np.ptp(times_s[own])]
    fps = round(float(np.median(rates)), 3) or None if rates else None
    pixels = np.column_stack([numbers(_X), numbers(_Y)])
    places = _places(table.path, names, cameras)
    return Points(places[which], frame, pixels, numbers(_CONFIDENCE), numbers(_SIZE), fps)


def _wide(table: Table, cameras: Sequence[Camera]) -> Points:
    """Read DLTdv's table: a row for each frame, and two columns for each point and camera (from 1)."""
    frames, parts = table.row_numbers(), []
    for found in filter(None, map(_DLTDV.fullmatch, table.header)):
        if f"{found[0][:-1]}y" not in table:
            raise InputError(f"{table.path}: {found[0]} has no Y column to go with it. Export it again.")
        if not 1 <= int(found[2]) <= len(cameras):
            raise InputError(
                f"{table.path}: has a camera {found[2]}, but the calibration has {len(cameras)}. "
                "Give the calibration that was made for these points."
            )
        x, y = (table.numbers(found[0][:-1] + axis, allow_blank=True) for axis in "xy")
        parts.append(np.column_stack([np.full(len(x), int(found[2]) - 1), frames, x, y]))
    rows = np.concatenate(parts)
    camera, frame = rows[:, :2].astype(np.int64).T
    unknown = np.full(len(rows), np.nan)
    return Points(camera, frame, rows[:, 2:], unknown, unknown, is_dltdv=True)


def _braids_names(path: Path, numbers: list[str]) -> list[str]:
    """Braid numbers its cameras anew in each run, and lists them in a table of their own."""
    holders = [path] if zipfile.is_zipfile(path) else sorted(path.parent.glob(f"{_BRAID_CAMERAS}*"))
    tables = (find_table(each, {"camn", "cam_id"}.issubset, member=_BRAID_CAMERAS) for each in holders)
    table = next(tables, None)
    if table is None:
        raise InputError(
            f"{path}: camn does not say which camera is which. Put Braid's cam_info.csv beside it."
        )
    names = dict(zip(table.texts("camn"), table.texts("cam_id"), strict=True))
    return [names.get(number, f"camn {number}") for number in numbers]


def _places(path: Path, labels: list[str], cameras: Sequence[Camera]) -> Ints:
    """Each label's index in `cameras`: by name, or else by number, if it is clear that 0 or 1 is first."""
    names = [column_key(camera.name) for camera in cameras]
    if all(column_key(label) in names for label in labels):
        return np.array([names.index(column_key(label)) for label in labels])
    if all(re.fullmatch(r"[0-9]{1,3}([.,]0+)?", label) for label in labels):  # NumPy writes 1 as 1.0
        numbers = np.array([int(re.split("[.,]", label)[0]) for label in labels])
        if numbers.min() == 0 and numbers.max() < len(cameras):
            return numbers
        if numbers.min() > 0 and numbers.max() == len(cameras):
            return np.asarray(numbers - 1)
    stranger = next(label for label in labels if column_key(label) not in names)
    raise InputError(
        f"{path}: the calibration has no camera {stranger[:40]!r}, only "
        f"{', '.join(c.name for c in cameras)}. Name the cameras alike in both."
    )


def _inside(path: Path, points: Points, cameras: Sequence[Camera]) -> Flags:
    shares = points.pixels / np.array([camera.size_px for camera in cameras])[points.camera]
    inside = (abs(shares - 0.5) < 0.5 + _MARGIN).all(axis=1)
    if abs(points.pixels).max() <= 1 + _MARGIN:
        raise InputError(f"{path}: every position is between 0 and 1. Multiply them by the picture's size.")
    if np.mean(~inside) > _MOST_OUTSIDE:
        camera = cameras[int(np.bincount(points.camera[~inside]).argmax())]
        raise InputError(
            f"{path}: {np.mean(~inside):.0%} of the points lie outside the pictures, most of them in "
            f"{camera.name}, which is calibrated for {camera.size_px[0]}x{camera.size_px[1]}. Give pixels of "
            "the whole picture, and leave a lost point blank."
        )
    return np.asarray(inside)
