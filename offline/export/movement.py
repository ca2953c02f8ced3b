"""The netCDF dataset of the movement package: poses with one keypoint."""

from pathlib import Path

import numpy as np

from swarmscope.core.io.files import replacing
from swarmscope.offline.results.reading import Reconstruction

_CHUNK_FRAMES = 2048


def write_netcdf(path: Path, result: Reconstruction, singular_names: bool) -> None:
    """Write the dense array one track at a time. movement's dimensions had plural names before 0.17."""
    import h5netcdf
    import h5py

    tracks, frames, by_track = result.tracks, result.frames, result.tracks.rows_by_track()
    axes = 2 if tracks.in_pixels else 3
    keypoint, individual = ("keypoint", "individual") if singular_names else ("keypoints", "individuals")
    labels = {
        "space": ["x", "y", "z"][:axes],
        keypoint: ["centroid"],
        individual: [f"id_{track}" for track in by_track],
    }
    with replacing(path) as file, h5netcdf.File(file, "w") as dataset:
        dataset.attrs.update(
            ds_type="poses", source_software="swarmscope", time_unit="seconds", fps=result.fps
        )
        dataset.dimensions = {"time": len(frames)} | {name: len(values) for name, values in labels.items()}
        dataset.create_variable("time", ("time",), data=np.array(frames) / result.fps)
        for name, values in labels.items():
            dataset.create_variable(name, (name,), h5py.string_dtype(), np.array(values, object))
        if roles := list(tracks.words_by_track("role").values()):
            dataset.create_variable("role", (individual,), h5py.string_dtype(), np.array(roles, object))
        chunk = max(min(len(frames), _CHUNK_FRAMES), 1)
        sparse = {"dtype": float, "fillvalue": np.nan, "compression": "gzip"}
        position = dataset.create_variable(
            "position", ("time", *labels), chunks=(chunk, axes, 1, 1), **sparse
        )
        position.attrs["space_unit"] = "px" if tracks.in_pixels else "m"
        dataset.create_variable("confidence", ("time", keypoint, individual), chunks=(chunk, 1, 1), **sparse)
        for column, rows in enumerate(by_track.values()):
            slots = tracks.frame[rows] - frames.start
            block = np.full((slots[-1] - slots[0] + 1, axes), np.nan)
            block[slots - slots[0]] = tracks.position_m[rows, :axes]
            position[int(slots[0]) : int(slots[-1]) + 1, :, 0, column] = block
