"""Choosing a format by its file's name, and the plain tables."""

import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing
from swarmscope.core.io.track_table import track_columns, write_tracks
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.behaviour.given import given_for
from swarmscope.offline.behaviour.states import find_behaviour
from swarmscope.offline.export.braid import write_braidz
from swarmscope.offline.export.movement import write_netcdf
from swarmscope.offline.export.video import write_video
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.meetings import Couple
from swarmscope.offline.results.reading import Reconstruction

SUFFIXES = {
    "csv": ".csv",
    "parquet": ".parquet",
    "mat": ".mat",
    "netcdf": ".nc",
    "braidz": ".braidz",
    "mp4": ".mp4",
}


def export(
    result: Reconstruction,
    out: Path,
    kind: str | None,
    singular_names: bool = True,
    progress: Progress = no_progress,
) -> Path:
    """`out` is a file, or with `kind` a folder for it. Returns the file."""
    by_suffix = next((name for name, suffix in SUFFIXES.items() if out.suffix.lower() == suffix), None)
    if kind is None and by_suffix is None:
        raise InputError(f"{out}: end the name in one of {', '.join(SUFFIXES.values())}, or give --format.")
    if kind is not None and by_suffix not in (None, kind):
        raise InputError(f"{out}: the name does not suit --format {kind}. End it in {SUFFIXES[kind]}.")
    if kind is not None and (out.is_dir() or not out.suffix):
        out = out / f"tracks{SUFFIXES[kind]}"
    _refuse_own_files(result, out)
    out.parent.mkdir(parents=True, exist_ok=True)
    result = _with_roles(result)
    match kind or by_suffix:
        case "csv":
            write_tracks(out, result.tracks)
        case "parquet":
            _write_parquet(out, result)
        case "mat":
            _write_mat(out, result)
        case "netcdf":
            write_netcdf(out, result, singular_names)
        case "braidz":
            write_braidz(out, result)
        case _:
            write_video(out, result, progress)
    return out


def _with_roles(result: Reconstruction) -> Reconstruction:
    """The result, with the roles that the report uses added if its 3D tracks have none."""
    tracks = result.tracks
    if tracks.role is not None or tracks.in_pixels:
        return result
    roles = find_behaviour(tracks, result.fps, result.couples, given_for(result)).roles(tracks)
    role = np.repeat(np.array([*roles.values()], str), np.unique(tracks.track_id, return_counts=True)[1])
    return replace(result, tracks=replace(tracks, role=role))


def _refuse_own_files(result: Reconstruction, out: Path) -> None:
    target = out.resolve()
    tables = names.TRACKS_NAME, names.COUPLES_NAME, names.CONTACTS_NAME, names.JOINS_NAME
    own = [result.path / name for name in tables]
    own += filter(None, (result.points_file, result.source_table))
    in_result = target.is_relative_to(result.path.resolve())
    is_raw = (
        result.recording is not None and target.is_relative_to(result.recording.resolve()) and not in_result
    )
    if target in [path.resolve() for path in (result.path, *own)] or (is_raw and target.exists()):
        raise InputError(
            f"{out}: is part of the result or its recording, and is not overwritten. Give another name."
        )


def _write_parquet(path: Path, result: Reconstruction) -> None:
    import pyarrow
    import pyarrow.parquet

    columns: dict[str, Any] = {
        name: np.ascontiguousarray(values) for name, values, _ in track_columns(result.tracks)
    }
    for name, words in result.tracks.text_columns.items():
        columns[name] = pyarrow.array(words.tolist(), pyarrow.string())
    with replacing(path) as file:
        pyarrow.parquet.write_table(pyarrow.table(columns, metadata={"fps": repr(result.fps)}), file)


def _write_mat(path: Path, result: Reconstruction) -> None:
    """Structs of column vectors, which struct2table takes. A missing track is NaN."""
    from scipy.io import savemat

    tracks: dict[str, Any] = {
        name: values.astype(np.float64) for name, values, _ in track_columns(result.tracks)
    }
    for name, words in result.tracks.text_columns.items():  # as cell arrays, under names that MATLAB takes
        tracks[re.sub(r"^(?=[^a-z])|[^a-z0-9_]", "x", name)[:31]] = words.astype(object)
    couples = {
        column.name: np.array(
            [getattr(couple, column.name) for couple in result.couples],
            object if column.type is str else np.float64,
        )
        for column in fields(Couple)
    }
    file: Any  # the type hints of savemat leave out open files
    with replacing(path) as file:
        savemat(
            file,
            {"tracks": tracks, "couples": couples, "fps": result.fps},
            do_compression=True,
            oned_as="column",
        )
