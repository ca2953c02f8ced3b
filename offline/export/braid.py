"""Braid's .braidz archive, schema 3, with 3D states only."""

import gzip
import json
import zipfile
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.braid_archive import LOG_NAME, ROLES_NAME
from swarmscope.core.io.files import replacing
from swarmscope.core.io.tables import as_text_cell, csv_bytes
from swarmscope.core.io.track_layouts import BRAID_TABLE
from swarmscope.offline.results.reading import Reconstruction

_STATE_COLUMNS = "obj_id,frame,timestamp,x,y,z,xvel,yvel,zvel,P00,P01,P02,P11,P12,P22,P33,P44,P55"
_DETECTION_COLUMNS = (
    "camn,frame,timestamp,cam_received_timestamp,device_timestamp,block_id,x,y,area,slope,eccentricity,"
    "frame_pt_idx,cur_val,mean_val,sumsqf_val"
)
# Braid's parser refuses 3D states without these. They are its own tracker's, and had no part in ours.
_TRACKING_PARAMS = {
    "motion_noise_scale": 0.1,
    "initial_position_std_meters": 0.1,
    "initial_vel_std_meters_per_sec": 1.0,
    "ekf_observation_covariance_pixels": 1.0,
    "accept_observation_min_likelihood": 1e-8,
    "max_position_std_meters": 0.01,
    "hypothesis_test_params": None,
}


def write_braidz(path: Path, result: Reconstruction) -> None:
    if result.tracks.in_pixels:
        raise InputError(
            f"{result.path}: these tracks are in pixels, and Braid's are in 3D. Choose another format."
        )
    started = result.manifest.started if result.manifest else None
    # Braid's readers cannot cut a table without timestamps by duration, so an unknown start counts as 0.
    start_s = started.timestamp() if started else result.tracks.source.clock_s
    metadata = {
        "schema": 3,
        "git_revision": f"swarmscope {version('swarmscope')}",
        "original_recording_time": started and started.isoformat(),
        "save_empty_data2d": False,
        "saving_program_name": "swarmscope",
    }
    messages = (
        f"MainBrain running at {float(result.fps)} fps, ()",
        json.dumps({"tracking_params": _TRACKING_PARAMS}),
    )
    tables: dict[str, tuple[str, Iterable[Sequence[object]]]] = {
        "cam_info.csv": ("camn,cam_id", enumerate(camera.name for camera in result.cameras)),
        "data2d_distorted.csv": (_DETECTION_COLUMNS, []),
        LOG_NAME: (
            "mainbrain_timestamp,cam_id,host_timestamp,message",
            [(start_s, "mainbrain", start_s, message) for message in messages],
        ),
        BRAID_TABLE: (_STATE_COLUMNS, _states(result, start_s)),
        ROLES_NAME: ("obj_id,role", _roles(result)),
    }
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(
            "braid_metadata.yml", "".join(f"{k}: {json.dumps(v)}\n" for k, v in metadata.items())
        )
        for name, (header, rows) in tables.items():
            # As Braid stores them, and the only way that all of its readers know.
            archive.writestr(f"{name}.gz", gzip.compress(csv_bytes([header.split(","), *rows]), 6, mtime=0))


def _roles(result: Reconstruction) -> list[list[object]]:
    lowest = int(result.tracks.track_id.min(initial=0))
    return [
        [track - lowest, as_text_cell(role)] for track, role in result.tracks.words_by_track("role").items()
    ]


def _states(result: Reconstruction, start_s: float) -> list[list[object]]:
    """The rows of 3D states, in order of time as Braid writes them. Its ids and frames are unsigned."""
    tracks = result.tracks.select(np.lexsort((result.tracks.track_id, result.tracks.frame)))
    variances = np.full((len(tracks), 9), np.nan)
    if tracks.position_covariance_m2 is not None:
        variances[:, :6] = tracks.position_covariance_m2[:, *np.triu_indices(3)]
    if tracks.velocity_sd_m_s is not None:
        variances[:, 6:] = tracks.velocity_sd_m_s**2
    ids, frames = ((values - values.min(initial=0)).tolist() for values in (tracks.track_id, tracks.frame))
    numbers = np.column_stack([start_s + tracks.time_s, tracks.position_m, tracks.velocity_m_s, variances])
    return [
        [track, frame, *("NaN" if np.isnan(value) else value for value in row)]
        for track, frame, row in zip(ids, frames, numbers.tolist(), strict=True)
    ]
