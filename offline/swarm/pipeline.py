"""The stages of a reconstruction, in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmscope.core.camera import Camera, rig_optics
from swarmscope.core.errors import InputError
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.settings import Settings
from swarmscope.core.track_table import TrackTable
from swarmscope.offline.swarm.inputs import Inputs, prepare_inputs
from swarmscope.offline.swarm.motion import constant_velocity
from swarmscope.offline.swarm.result import describe_problems, tracklets_to_table, write_result
from swarmscope.offline.swarm.rig_check import check_rig
from swarmscope.offline.swarm.smoother import smooth_tracklets
from swarmscope.offline.swarm.tracker import Tracker
from swarmscope.offline.swarm.tracklet import Tracklet

# Both follow the top speed, so that one setting suits animals of any scale. At 4 m/s they give the
# slowest flight that the paper accepts, 0.1 m/s, and a disturbance of 8 m/s².
_SPEED_RANGE = 40.0
_ACCELERATION_PER_SPEED_HZ = 2.0


@dataclass(frozen=True)
class Result:
    folder: Path
    tracks: TrackTable
    warnings: list[str]


def track(
    recording: str | Path,
    out: str | Path,
    *,
    fps: float | None = None,
    exposure_s: float | None = None,
    calibration: str | Path | None = None,
    settings: Settings | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Reconstruct a recording, and write tracks.csv, couples.csv and result.json into `out`.

    Args:
        recording: A folder with each camera's footage, or the `detections` folder of an earlier result.
        out: The result folder. Detections already in it are used again if the images are unchanged.
        fps: Frames per second. Needed unless the footage states it.
        exposure_s: Without it, the ends of streaks do not inform the velocity.
        calibration: Defaults to calibration.toml in the recording.
        settings: Defaults suit dark insects that fly at up to 4 m/s.
        progress: Called with the stage's name, the steps done and the steps in all.

    Raises:
        InputError: The input is unusable. The message names the file, the cause and the remedy.
    """
    for name, value in (("frame rate", fps), ("exposure", exposure_s)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"The {name} must be a number above zero, not {value}.")
    settings, out = settings or Settings(), Path(out)
    calibration_path = None if calibration is None else Path(calibration)
    inputs = prepare_inputs(Path(recording), out, fps, exposure_s, calibration_path, settings, progress)
    settings = settings.model_copy(update={"detection": inputs.index.settings})
    error_px = check_rig(inputs.cameras, inputs.detections, inputs.index.frame_count, inputs.calibration_path)
    tracklets, crowded_frames = follow_targets(inputs, error_px, settings, progress)
    progress("Smoothing", 0, 1)
    tracklets = smooth_tracklets(
        tracklets,
        rig_optics(inputs.cameras),
        inputs.exposures_s * settings.tracker.streak_ends,
        error_px,
        1 / inputs.fps,
        settings.tracker.max_speed_m_s,
    )
    table = tracklets_to_table(tracklets, inputs.fps)
    crowded_frames = sorted({*crowded_frames, *inputs.index.crowded_frames})
    warnings = describe_problems(inputs, table, crowded_frames)
    write_result(out, inputs, settings, table, error_px, crowded_frames, warnings)
    progress("Smoothing", 1, 1)
    return Result(out, table, warnings)


def follow_targets(
    inputs: Inputs, error_px: float, settings: Settings, progress: Progress = no_progress
) -> tuple[list[Tracklet], list[int]]:
    """The particle filters' tracklets, and the frames that were too crowded for several hypotheses."""
    max_speed_m_s, frame_count = settings.tracker.max_speed_m_s, inputs.index.frame_count
    motion = constant_velocity(1 / inputs.fps, _ACCELERATION_PER_SPEED_HZ * max_speed_m_s)
    tracker = Tracker(
        inputs.cameras, motion, error_px, settings.tracker, np.random.default_rng(settings.seed)
    )
    for frame in inputs.detections.frames(frame_count):
        tracker.step(frame, float(inputs.exposures_s[frame.frame]))
        progress("Tracking", frame.frame + 1, frame_count)
    slowest_m = max_speed_m_s / _SPEED_RANGE / inputs.fps
    flying = [t for t in tracker.finish() if _step_across_view_m(t, inputs.cameras) >= slowest_m]
    return flying, tracker.crowded_frames


def _step_across_view_m(tracklet: Tracklet, cameras: Sequence[Camera]) -> float:
    """The usual step per frame, leaving out depth, whose noise makes distant leaves seem to fly."""
    positions_m, steps_m = tracklet.states[:, :3], []
    for camera in cameras:
        sight = positions_m[1:] - camera.centre_m
        sight /= np.linalg.norm(sight, axis=1, keepdims=True)
        steps_m.append(np.median(np.linalg.norm(np.cross(np.diff(positions_m, axis=0), sight), axis=1)))
    return float(min(steps_m))
