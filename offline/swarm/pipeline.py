"""The stages of a reconstruction, in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.estimation.motion import constant_velocity
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.tracker import Tracker
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.results.folder import holding
from swarmscope.offline.swarm.detection.store import darkest_midpoints
from swarmscope.offline.swarm.flights import Flights, whole_flights
from swarmscope.offline.swarm.inputs import Inputs, check_timing, prepare_inputs
from swarmscope.offline.swarm.linking.flight_smoother import learn_flight, with_pointing_error
from swarmscope.offline.swarm.paper.smoothing import smooth_tracklets
from swarmscope.offline.swarm.rig.check import check_rig
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import find_corrections
from swarmscope.offline.swarm.rig.exposure import settle_exposure
from swarmscope.offline.swarm.writing import Findings, write_result

# Both follow the top speed, so that one setting suits animals of any scale. At 4 m/s they give the
# slowest flight that the paper accepts, 0.1 m/s, and a disturbance of 8 m/s².
_SPEED_RANGE = 40.0
_ACCELERATION_PER_SPEED_HZ = 2.0

_LEAST_ERROR_PX = {"paper": 0.3, "full": 0.1}  # per camera; a corrected calibration is trusted further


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
    """Reconstruct a recording, and write tracks.csv, couples.csv, joins.csv and result.json into `out`.

    Args:
        recording: A folder with each camera's footage, or the `detections` folder of an earlier result.
        out: The result folder. Detections already in it are used again if the images are unchanged.
        fps: Frames per second. Needed unless the footage states it.
        exposure_s: Unless the footage states it. The full method can measure it, less well.
        calibration: Defaults to calibration.toml in the recording.
        settings: Defaults suit dark insects that fly at up to 4 m/s.
        progress: Called with the stage's name, the steps done and the steps in all.

    Raises:
        InputError: The input is unusable. The message names the file, the cause and the remedy.
    """
    check_timing(fps, exposure_s)
    settings, out = settings or Settings(), Path(out)
    calibration_path = None if calibration is None else Path(calibration)
    with holding(out):
        inputs = prepare_inputs(Path(recording), out, fps, exposure_s, calibration_path, settings, progress)
        return _reconstruct(inputs, out, settings, progress)


def _reconstruct(inputs: Inputs, out: Path, settings: Settings, progress: Progress) -> Result:
    settings = settings.model_copy(update={"detection": inputs.index.settings})
    footage, corrections = align(inputs, settings)
    tracklets, crowded_frames = follow_targets(footage, settings, progress)
    use_ends, max_speed_m_s = settings.tracker.streak_ends, settings.tracker.max_speed_m_s
    if settings.method == "paper":
        notes = (
            []
            if inputs.exposures_s.any()
            else ["The exposure is unknown, so streak lengths were not used. Give --exposure-ms."]
        )
        smoothed = smooth_tracklets(
            tracklets,
            footage.optics,
            footage.exposures_s * use_ends,
            footage.error_px,
            1 / footage.fps,
            max_speed_m_s,
        )
        flights = Flights(smoothed, [])
    else:
        if notes := settle_exposure(tracklets, footage):
            # Under a wrong exposure every streak's ends misfit, and crossings are decided by chance.
            tracklets, crowded_frames = follow_targets(footage, settings, progress)
        smoother = learn_flight(tracklets, footage, use_ends, max_speed_m_s)
        flights = whole_flights(tracklets, smoother, settings, inputs.marked_frames, progress)
        flights = replace(
            flights,
            tracks=[
                with_pointing_error(t, footage, settings.flights.pointing_error_px) for t in flights.tracks
            ],
        )
    findings = Findings(
        flights, corrections, footage, sorted({*crowded_frames, *inputs.index.crowded_frames}), notes
    )
    return Result(out, *write_result(out, inputs, settings, findings))


def align(inputs: Inputs, settings: Settings) -> tuple[CorrectedViews, list[list[Correction]]]:
    """Correct the rig where the method allows, check that it fits, and measure its error."""
    corrections = [[Correction()] for _ in inputs.cameras]
    if settings.method != "paper" and settings.flights.correct_rig:
        corrections = find_corrections(
            inputs.cameras, inputs.detections.clear_midpoints(inputs.index.frame_count)
        )
    footage = CorrectedViews(inputs, corrections, 0.0)
    frames = footage.usual_frames
    # Runs of frames from all over the recording, which may show a swarm for only part of its length.
    sample = [
        k for start in frames[:: max(len(frames) // 6, 8)] for k in range(start, min(start + 8, frames.stop))
    ]
    midpoints = [darkest_midpoints(footage.frame(k).streaks, len(inputs.cameras)) for k in sample]
    error_px = check_rig(footage.viewing(frames[0]).cameras, midpoints, inputs.calibration_path)
    footage.error_px = max(error_px, _LEAST_ERROR_PX[settings.method])
    return footage, corrections


def follow_targets(
    footage: CorrectedViews, settings: Settings, progress: Progress = no_progress
) -> tuple[list[Tracklet], list[int]]:
    """The particle filters' tracklets, and the frames that were too crowded for several hypotheses."""
    max_speed_m_s, cameras = settings.tracker.max_speed_m_s, footage.viewing(0).cameras
    motion = constant_velocity(1 / footage.fps, _ACCELERATION_PER_SPEED_HZ * max_speed_m_s)
    if settings.method != "paper":
        motion = replace(
            motion, noise_scales=(0.5, 2.2), noise_shares=(0.9, 0.1), cruise_m_s=max_speed_m_s / 4
        )
    tracker = Tracker(len(cameras), motion, settings.tracker, np.random.default_rng(settings.seed))
    for frame in footage.frames():
        tracker.step(frame, footage.viewing(frame.frame))
        progress("Tracking", frame.frame + 1, footage.frame_count)
    slowest_m = max_speed_m_s / _SPEED_RANGE / footage.fps
    return [
        t for t in tracker.finish() if _step_across_view_m(t, cameras) >= slowest_m
    ], tracker.crowded_frames


def _step_across_view_m(tracklet: Tracklet, cameras: Sequence[Camera]) -> float:
    """The usual step per frame, leaving out depth, whose noise makes distant leaves seem to fly."""
    positions_m, steps_m = tracklet.states[:, :3], []
    for camera in cameras:
        sight = positions_m[1:] - camera.centre_m
        sight /= np.linalg.norm(sight, axis=1, keepdims=True)
        steps_m.append(np.median(np.linalg.norm(np.cross(np.diff(positions_m, axis=0), sight), axis=1)))
    return float(min(steps_m))
