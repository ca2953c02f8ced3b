"""Running the online tracker over a recording, or a part of one."""

from dataclasses import replace

import numpy as np

from swarmscope.core.estimation.motion import Flight, constant_velocity
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.settings import TOP_SPEEDS, Settings, TrackerSettings
from swarmscope.core.tracking.filters import Filter, KalmanFilter
from swarmscope.core.tracking.particles import ParticleFilter
from swarmscope.core.tracking.tracker import Tracker
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_ACCELERATION_PER_SPEED_HZ = 2.0  # at 4 m/s this gives the paper's disturbance, 8 m/s²
_NEWBORN_SPEEDS = 10.0  # in usual speeds: a new track's prior SD
_RUN_UP_S, _RUN_UP_FRAMES = 0.3, 18  # long enough to find nearly all animals of a crowd
_SAMPLED_TARGETS = 200
_CONFIRMATION_S, _MISSED_S = 0.06, 0.2


def fitted_limits(settings: TrackerSettings, flight: Flight, fps: float) -> TrackerSettings:
    """Limits that the user did not set are widened to suit this recording's pace and frame rate."""
    suited = {
        "max_speed_m_s": round(TOP_SPEEDS * flight.speed_m_s, 1),
        "confirmation_frames": round(_CONFIRMATION_S * fps),
        "max_missed_frames": round(_MISSED_S * fps),
    }
    unset = {name: value for name, value in suited.items() if name not in settings.model_fields_set}
    return settings.model_copy(update={n: max(value, getattr(settings, n)) for n, value in unset.items()})


def follow_with_particles(
    footage: CorrectedViews, settings: Settings, progress: Progress = no_progress
) -> tuple[list[Tracklet], list[int]]:
    """The paper's tracklets, and the frames that were too crowded for several hypotheses."""
    motion = constant_velocity(1 / footage.fps, _ACCELERATION_PER_SPEED_HZ * settings.tracker.max_speed_m_s)
    particles = ParticleFilter(motion, settings.tracker.particles, np.random.default_rng(settings.seed))
    return _follow(
        _tracker(footage, particles, settings.tracker), footage, range(footage.frame_count), progress
    )


def follow_flights(
    footage: CorrectedViews, flight: Flight, settings: TrackerSettings, progress: Progress = no_progress
) -> tuple[list[Tracklet], list[int]]:
    """As `follow_with_particles`, with the full method's Kalman filter."""
    tracker = _flight_tracker(footage, flight, settings)
    first = range(min(max(round(_RUN_UP_S * footage.fps), _RUN_UP_FRAMES), footage.frame_count))
    tracker.run_up((footage.frame(frame), footage.viewing(frame)) for frame in reversed(first))
    return _follow(tracker, footage, range(1, footage.frame_count), progress)


def follow_sample(
    footage: CorrectedViews, flight: Flight, settings: TrackerSettings, frames: range
) -> list[Tracklet]:
    """Track a limited number of the animals, over some consecutive frames."""
    tracker = replace(_flight_tracker(footage, flight, settings), most_targets=_SAMPLED_TARGETS)
    return _follow(tracker, footage, frames, no_progress)[0]


def _flight_tracker(footage: CorrectedViews, flight: Flight, settings: TrackerSettings) -> Tracker:
    tracker = _tracker(
        footage, KalmanFilter(flight, footage.fps), fitted_limits(settings, flight, footage.fps)
    )
    return replace(tracker, speed_sd_m_s=_NEWBORN_SPEEDS * flight.speed_m_s)


def _tracker(footage: CorrectedViews, chosen: Filter, settings: TrackerSettings) -> Tracker:
    suited: dict[str, object] = {"streak_ends": settings.streak_ends and footage.streak_ends}
    if "detection_probability" not in settings.model_fields_set:
        suited["detection_probability"] = footage.detector.probability
    return Tracker(
        footage.optics.shape[1], footage.fps, chosen, settings.model_copy(update=suited), footage.detector
    )


def _follow(
    tracker: Tracker, footage: CorrectedViews, frames: range, progress: Progress
) -> tuple[list[Tracklet], list[int]]:
    for frame in frames:
        tracker.step(footage.frame(frame), footage.viewing(frame))
        progress("Tracking", frame + 1, frames.stop)
    return tracker.finish(), tracker.crowded_frames
