"""The result folder. docs/formats.md describes its files."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from swarmscope.core.calibration import CALIBRATION_NAME, write_calibration
from swarmscope.core.files import write_json, write_text
from swarmscope.core.settings import Settings
from swarmscope.core.track_table import TrackTable, write_tracks
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.tracklet import Tracklet

FORMAT_VERSION = 1
COUPLES_HEADER = "start_frame,end_frame,female_track_id,male_track_id,confidence"


def tracklets_to_table(tracklets: Sequence[Tracklet], fps: float) -> TrackTable:
    """Smoothed tracklets, numbered from 1."""
    frame = np.concatenate([np.empty(0, np.int64), *(t.frames for t in tracklets)])
    states = np.concatenate([np.empty((0, 6)), *(t.states for t in tracklets)])
    covariances = np.concatenate(
        [np.empty((0, 6, 6)), *(t.covariances for t in tracklets if t.covariances is not None)]
    )
    return TrackTable(
        track_id=np.repeat(np.arange(len(tracklets)) + 1, np.array([len(t) for t in tracklets], np.int64)),
        frame=frame,
        time_s=frame / fps,
        position_m=states[:, :3],
        velocity_m_s=states[:, 3:],
        position_covariance_m2=covariances[:, :3, :3],
        velocity_sd_m_s=np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, 3:]),
        views=np.concatenate([np.empty(0, np.int64), *(t.views for t in tracklets)]),
    )


def frame_ranges(frames: Sequence[int], most: int = 6) -> str:
    """As in '3, 7-9, 20'."""
    runs = np.split(np.array(frames), np.flatnonzero(np.diff(frames) != 1) + 1)
    names = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return ", ".join(names[:most]) + (" and more" if len(names) > most else "")


def describe_problems(inputs: Inputs, table: TrackTable, crowded_frames: Sequence[int]) -> list[str]:
    warnings = list(inputs.index.notes)
    for name, frames in inputs.index.missing_frames.items():
        if frames:
            warnings.append(
                f"Camera {name}: frame(s) {frame_ranges(frames)} missing or corrupt. Tracks are bridged over "
                "short gaps."
            )
    if crowded_frames:
        warnings.append(
            f"{len(crowded_frames)} crowded frame(s) were tracked with fewer hypotheses, and identities "
            f"there are less sure: {frame_ranges(crowded_frames)}."
        )
    if not inputs.exposures_s.any():
        warnings.append("The exposure is unknown, so streak lengths were not used. Give --exposure-ms.")
    if not len(table):
        warnings.append(
            f"No animal was tracked. If there was one, check --polarity "
            f"(now {inputs.index.settings.polarity}), --max-speed, and that every camera saw it."
        )
    return warnings


def write_result(
    out: Path,
    inputs: Inputs,
    settings: Settings,
    table: TrackTable,
    error_px: float,
    crowded_frames: Sequence[int],
    warnings: Sequence[str],
) -> None:
    """result.json comes last, and marks the result complete."""
    (out / "result.json").unlink(missing_ok=True)
    write_tracks(out / "tracks.csv", table)
    write_text(out / "couples.csv", COUPLES_HEADER + "\n")
    write_calibration(out / f"used-{CALIBRATION_NAME}", inputs.cameras)
    write_json(
        out / "result.json",
        {
            "format_version": FORMAT_VERSION,
            "program_version": version("swarmscope"),
            "recording": inputs.index.recording,
            "fingerprint": inputs.index.fingerprint,
            "calibration": str(inputs.calibration_path.absolute()),
            "fps": inputs.fps,
            "exposure_s": float(np.median(inputs.exposures_s)) or None,
            "frame_count": inputs.index.frame_count,
            "settings": settings.model_dump(mode="json"),
            "calibration_error_px": round(error_px, 3),
            "missing_frames": inputs.index.missing_frames,
            "crowded_frames": list(crowded_frames),
            "warnings": list(warnings),
        },
    )
