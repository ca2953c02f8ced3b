"""Running the online tracker over a recording, or a part of one."""

from collections.abc import Sequence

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
_POINT_PROBABILITY = 0.8  # that a detector finds an animal which is in its picture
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
    return _follow(footage, particles, settings.tracker, range(footage.frame_count), progress)


def follow_flights(
    footage: CorrectedViews,
    flight: Flight,
    settings: TrackerSettings,
    frames: Sequence[int],
    progress: Progress = no_progress,
) -> tuple[list[Tracklet], list[int]]:
    """The same by the full method, in consecutive `frames`."""
    limits = fitted_limits(settings, flight, footage.fps)
    return _follow(footage, KalmanFilter(flight, footage.fps), limits, frames, progress)


def _follow(
    footage: CorrectedViews,
    chosen: Filter,
    settings: TrackerSettings,
    frames: Sequence[int],
    progress: Progress,
) -> tuple[list[Tracklet], list[int]]:
    settings = settings.model_copy(update={"streak_ends": settings.streak_ends and footage.streak_ends})
    if footage.are_points:
        settings = settings.model_copy(update={"split_occlusions": False})
        if "detection_probability" not in settings.model_fields_set:
            settings = settings.model_copy(update={"detection_probability": _POINT_PROBABILITY})
    # Of a detector, nothing says where it should have seen an animal. So any one view keeps a track alive.
    tracker = Tracker(footage.optics.shape[1], footage.fps, chosen, settings, 1 if footage.are_points else 2)
    for done, frame in enumerate(frames, 1):
        tracker.step(footage.frame(frame), footage.viewing(frame))
        progress("Tracking", done, len(frames))
    return tracker.finish(), tracker.crowded_frames
