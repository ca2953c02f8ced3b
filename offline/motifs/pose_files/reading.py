"""Opening a pose file by what it holds. No file is ever run."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import MAX_TABLE_BYTES
from swarmscope.core.io.tables import Table, column_key, find_table
from swarmscope.core.io.track_layouts import BRAID_TABLE, is_track_header
from swarmscope.core.io.track_table import POSITION, group_rows, read_tracks
from swarmscope.offline.motifs.pose_files import hdf5, inert_pickle
from swarmscope.offline.motifs.pose_files.poses import (
    ONLY_ANIMAL,
    Poses,
    animal,
    frame_numbers,
    from_columns,
    without_zeros,
)

CENTRE = "centre"  # the only part of a track
_COORDINATE = re.compile(r"(.+?)[_. ](x|y|z|likelihood|score|confidence)", re.IGNORECASE)
_ANIMAL_COLUMNS = ("animal", "individual", "track", "track_id", "animal_id")


def read_poses(
    path: Path, fps: float | None = None, units: str | None = None, has_axis: bool = False
) -> Poses:
    """`fps` and `units` are for a table of tracks. Without a body's axis, DLTdv's points are animals."""
    if not path.is_file():
        raise InputError(
            f"{path}: no such file. Give a DeepLabCut or SLEAP file, a pose table or a tracks.csv."
        )
    with path.open("rb") as file:
        start = file.read(8)
    try:
        if start.startswith(b"\x89HDF"):
            poses = hdf5.read_poses(path)
        elif start.startswith(b"\x80") or path.suffix.lower() in (".pickle", ".pkl"):
            if path.stat().st_size > MAX_TABLE_BYTES:
                raise ValueError(f"it is over the limit of {MAX_TABLE_BYTES >> 20} MB")
            poses = _from_pickle(inert_pickle.load(path.read_bytes()))
        else:
            poses = _from_table(path, fps, units, has_axis)
        if not poses.animals:
            raise ValueError("it holds no animal")
    except InputError:
        raise
    except Exception as error:  # a damaged or strange file fails in every way
        cause = str(error) if type(error) is ValueError else repr(error)[:200]
        raise InputError(
            f"{path}: not a pose file that can be read ({cause}). Export it again, as CSV."
        ) from error
    return poses if poses.parts == [CENTRE] else without_zeros(poses)


def _from_pickle(content: Any) -> Poses:
    """A DataFrame, or DeepLabCut's tracklets: a header, and for each animal its parts by frame."""
    if (frame := inert_pickle.data_frame(content)) is not None:
        titles, labels, values = frame
        return from_columns(titles, frame_numbers(labels), lambda k: values[:, k])
    if not isinstance(content, dict) or "header" not in content:
        raise ValueError("it holds no identities; DeepLabCut's tracklets are in the _el, _bx or _sk pickle")
    parts, animals = list(dict.fromkeys(title[-2] for title in inert_pickle.titles(content["header"]))), []
    for name, by_frame in content.items():
        if name not in ("header", "single") and len(by_frame):
            frames = np.array([int(re.sub(r"^\D*", "", str(inert_pickle.plain(key)))) for key in by_frame])
            values = np.array(
                [inert_pickle.array(each).reshape(len(parts), -1) for each in by_frame.values()], np.float32
            )
            animals.append(animal(str(inert_pickle.plain(name)), frames, values[:, :, :2], values[:, :, 2]))
    return Poses(parts, animals)


def _has_parts(cells: list[str]) -> bool:
    keys = set(map(column_key, cells))
    return "coords" in keys or any(key.endswith(("_x", ".x")) and key[:-1] + "y" in keys for key in keys)


def _from_table(path: Path, fps: float | None, units: str | None, has_axis: bool) -> Poses:
    def is_header(cells: list[str]) -> bool:
        keys = set(map(column_key, cells))
        return (
            _has_parts(cells) or is_track_header(cells) or keys >= set(POSITION) or keys >= {"x_px", "y_px"}
        )

    if (table := find_table(path, is_header, member=BRAID_TABLE)) is None:
        raise InputError(
            f"{path}: has no columns such as head_x and head_y, nor DeepLabCut's header. Check the file."
        )
    may_be_tracks = units is not None and not has_axis and is_track_header(table.titles)
    if "x_px" in table or POSITION[0] in table or may_be_tracks or not _has_parts(table.titles):
        tracks = read_tracks(path, units, fps)
        points = tracks.position_m[:, None, : 2 if tracks.in_pixels else 3]
        animals = [
            animal(str(k), tracks.frame[rows], points[rows]) for k, rows in tracks.rows_by_track().items()
        ]
        return Poses([CENTRE], animals, tracks.fps(), tracks.source.notes)
    return _from_deeplabcut(table) if "coords" in table else _from_plain(table)


def _from_deeplabcut(table: Table) -> Poses:
    above = {column_key(row[0]): row for row in table.above if row}
    if "bodyparts" not in above:
        raise ValueError("its header has no row of bodyparts")
    levels = [above[name] for name in ("individuals", "bodyparts") if name in above]
    titles = list(zip(*[table.titles] * (len(levels) - 1), *levels, table.titles, strict=False))
    try:
        frames = table.integers("coords")
    except InputError:
        if table.texts("coords")[0].isdecimal():  # a damaged number, not an image name
            raise
        frames = np.arange(len(table))
    return from_columns(titles, frames, lambda k: table.numbers(k, allow_blank=True))


def _from_plain(table: Table) -> Poses:
    matches = [_COORDINATE.fullmatch(title) for title in table.titles]
    titles = [
        (found[1], found[2] if len(found[2]) == 1 else "likelihood") if found else () for found in matches
    ]
    if len(named := [title for title in titles if title]) > len(set(named)):
        raise ValueError("two of its columns have the same name")
    when = next((name for name in ("frame", "frame_idx") if name in table), None)
    who = next((name for name in _ANIMAL_COLUMNS if name in table), None)
    if who is None:
        frames = table.integers(when) if when else np.arange(len(table))
        return from_columns(titles, frames, lambda k: table.numbers(k, allow_blank=True))
    # Read all rows as one animal, and then split them by the animal column.
    whole = from_columns(titles, np.arange(len(table)), lambda k: table.numbers(k, allow_blank=True))
    (rows_of,), (names, owners) = whole.animals, np.unique(table.texts(who), return_inverse=True)
    numbers, animals = table.integers(when) if when else None, []
    for owner, rows in group_rows(owners, np.arange(len(table))).items():
        own = np.arange(len(rows)) if numbers is None else numbers[rows]
        animals.append(
            animal(str(names[owner]) or ONLY_ANIMAL, own, rows_of.positions[rows], rows_of.confidence[rows])
        )
    return Poses(whole.parts, animals)
