"""Poses in HDF5, from DeepLabCut and SLEAP. pandas is not used, since it would run the pickles in them."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from swarmscope.core.arrays import Records
from swarmscope.core.io.track_table import group_rows
from swarmscope.offline.motifs.pose_files import inert_pickle
from swarmscope.offline.motifs.pose_files.poses import (
    MOST_VALUES,
    ONLY_ANIMAL,
    Poses,
    animal,
    frame_numbers,
    from_columns,
)


def read_poses(path: Path) -> Poses:
    with h5py.File(path, "r", locking=False) as file:
        if "node_names" in file:
            return _sleap_analysis(file)
        if "instances" in file and "metadata" in file:
            return _sleap_project(file)
        groups = [_member(file, name) for name in file]
        frames = [group for group in groups if "pandas_type" in group.attrs]
        if not frames:
            raise ValueError("it is neither DeepLabCut's nor SLEAP's")
        return _pandas_table(frames[0]) if "table" in frames[0] else _pandas_fixed(frames[0])


def _member(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"its {name} is missing, or a link to elsewhere")
    return group[name]


def _values(group: Any, name: str) -> Records:
    dataset = _member(group, name)
    if dataset.external or dataset.is_virtual or dataset.size * dataset.dtype.itemsize > 8 * MOST_VALUES:
        raise ValueError(f"its {name} is kept in another file, or is larger than any recording")
    return np.asarray(dataset[()])


def _texts(values: Records) -> list[str]:
    return [
        value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for value in values.tolist()
    ]


def _pandas_fixed(group: Any) -> Poses:
    titles, blocks = list[tuple[str, ...]](), []
    for block in range(int(group.attrs["nblocks"])):
        name = f"block{block}_items"
        levels = [
            np.array(_texts(_values(group, f"{name}_level{k}")))[_values(group, f"{name}_label{k}")].tolist()
            for k in range(int(group.attrs.get(f"{name}_nlevels", 0)))
        ]
        titles += (
            zip(*levels, strict=True)
            if levels
            else [tuple(t.rsplit("_", 1)) for t in _texts(_values(group, name))]
        )
        blocks += list(_values(group, f"block{block}_values").T)
    labels = _values(group, "axis1") if "axis1" in group else np.arange(len(blocks[0]))
    return from_columns(titles, frame_numbers(labels), blocks.__getitem__)


def _pandas_table(group: Any) -> Poses:
    """Read pandas' "table" format, whose column titles are pickles."""
    rows, titles, columns = _values(group, "table"), list[tuple[str, ...]](), list[Records]()
    for name in rows.dtype.names or ():
        if name.startswith("values_block"):
            named = inert_pickle.load(bytes(group["table"].attrs[f"{name}_kind"]))
            titles += [
                tuple(title.rsplit("_", 1)) if isinstance(title, str) else tuple(map(str, title))
                for title in named
            ]
            columns += list(rows[name].T)
    return from_columns(titles, frame_numbers(rows["index"]), columns.__getitem__)


def _sleap_analysis(file: Any) -> Poses:
    parts, tracks = _texts(_values(file, "node_names")), _values(file, "tracks")
    scores = _values(file, "point_scores") if "point_scores" in file else None
    if tracks.shape[1:3] == (2, len(parts)):  # for MATLAB, as is usual
        tracks, scores = tracks.transpose(0, 3, 2, 1), None if scores is None else scores.transpose(0, 2, 1)
    elif tracks.shape[1:3] == (len(parts), 2):
        tracks, scores = tracks.transpose(3, 0, 1, 2), None if scores is None else scores.transpose(2, 0, 1)
    else:
        raise ValueError(f"its tracks have the shape {tracks.shape}")
    names = _texts(_values(file, "track_names")) or [ONLY_ANIMAL]
    frames = np.arange(tracks.shape[1])
    return Poses(
        parts,
        [
            animal(name, frames, tracks[k], None if scores is None else scores[k])
            for k, name in enumerate(names)
        ],
    )


def _sleap_project(file: Any) -> Poses:
    """Read a .slp file. A point that a person placed overrides the prediction for that animal and frame."""
    about = json.loads(_member(file, "metadata").attrs["json"])
    skeleton = about["skeletons"][0]
    parts = [about["nodes"][node["id"]]["name"] for node in skeleton.get("nx_graph", skeleton)["nodes"]]
    frames, instances = _values(file, "frames"), _values(file, "instances")
    if len(set(frames["video"].tolist())) > 1:
        raise ValueError("it covers several videos; SLEAP can export an analysis file for each")
    names = [json.loads(text)[1] for text in _texts(_values(file, "tracks_json"))]
    instances = instances[instances["track"] >= 0] if names else instances
    values = np.full((len(instances), len(parts), 3), np.nan, np.float32)
    for kind, name in enumerate(("points", "pred_points")):
        own = instances["instance_type"] == kind
        points = _values(file, name)[
            instances["point_id_start"][own].astype(np.int64)[:, None] + np.arange(len(parts))
        ]
        if own.any():
            score = points["score"] if kind else np.ones(points.shape)
            values[own] = np.where(
                points["visible"][..., None], np.stack([points["x"], points["y"], score], axis=2), np.nan
            )
    order = np.argsort(frames["frame_id"])
    numbers = frames["frame_idx"][
        order[np.searchsorted(frames["frame_id"][order], instances["frame_id"])]
    ].astype(np.int64)
    animals = []
    for track, rows in group_rows(instances["track"], instances["instance_type"]).items():
        distinct, first = np.unique(numbers[rows], return_index=True)
        if not names and len(np.unique([numbers, instances["instance_type"]], axis=1).T) < len(rows):
            raise ValueError("it has several animals and no tracks; run SLEAP's tracker first")
        kept = values[rows[first]]
        animals.append(
            animal(names[track] if names else ONLY_ANIMAL, distinct, kept[:, :, :2], kept[:, :, 2])
        )
    return Poses(parts, animals)
