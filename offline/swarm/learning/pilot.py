"""Trial runs of the tracker on a few seconds, each with the model that was fitted to the one before."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.motion import Flight
from swarmscope.core.settings import TrackerSettings
from swarmscope.core.tracking.flying import is_flying
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.following import follow_sample
from swarmscope.offline.swarm.learning.dynamics import learn_flight
from swarmscope.offline.swarm.learning.exposure import settle_exposure
from swarmscope.offline.swarm.learning.streak_errors import measure_streak_errors
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

# In a crowd, a loose model accepts wrong streaks, which inflate the fitted jerk and calibration error.
_MOST_ROUNDS, _SETTLED = 6, 0.8  # stop once a round leaves more than this share of both
_STRETCH_S, _STRETCH_FRAMES = 1.0, (20, 60)  # about one loop of a male, within these limits
_MOST_STRETCHES = 8
_ENOUGH_POINTS, _LEAST_POINTS = 400, 30  # stop sampling at the first; below the second, nothing is learnt
_CROWD_POINTS = 1000  # a sample this large is a crowd: it gets more rounds, and is cut to about this size
_QUICK = 2.0, 4.0  # limits on the first guess, in usual speeds: high, so that no dart is lost
_TURN_RATE_RAD_S = 5.0  # a first guess: a swarming mosquito comes round in a little over a second


@dataclass(frozen=True)
class PilotFindings:
    flight: Flight
    footage: CorrectedViews  # with the exposure and the streaks' errors as they were measured
    notes: list[str]


def run_pilots(footage: CorrectedViews, speed_m_s: float | None, settings: TrackerSettings) -> PilotFindings:
    """Learns how the animals fly, how long the exposure is, and how far streaks can be trusted.

    `speed_m_s` is their usual speed, if the streaks showed it.
    """
    quick_m_s = settings.max_speed_m_s / 4
    if speed_m_s:
        quick_m_s = float(np.clip(quick_m_s, *np.multiply(_QUICK, speed_m_s)))
    flight = Flight.guessed(quick_m_s, min(_TURN_RATE_RAD_S, footage.fps / 4), footage.is_lone)
    stated_s, notes = footage.exposures_s, list[str]()
    # Start wide enough for any body and any lamp, and for an exposure that is wrong by a third.
    footage = footage.with_errors(footage.errors._replace(body_px=3.0, length_share=0.25, darkness_sd=0.4))
    for number in range(_MOST_ROUNDS):
        tracklets = _sample(footage, flight, settings, with_ends=footage.streak_ends)
        if not number and stated_s.any() and _points(tracklets) < _ENOUGH_POINTS:
            # With a badly wrong exposure no track can begin, so also try without the streaks' ends.
            tracklets = max(tracklets, _sample(footage, flight, settings, with_ends=False), key=_points)
        if _points(tracklets) < _LEAST_POINTS:
            break
        is_crowd, assumed = sum(map(len, tracklets)) >= _CROWD_POINTS, _looseness(flight, footage)
        examples = _clearest(tracklets) if is_crowd else tracklets
        if footage.detector.has_shapes:
            exposures_s, notes = settle_exposure(tracklets, stated_s, footage.fps)
            footage = footage.with_exposures(exposures_s)
            footage = footage.with_errors(*measure_streak_errors(examples, footage))
        flight = learn_flight(examples, footage, flight, settings.streak_ends)
        if number and not (is_crowd and any(_looseness(flight, footage) < _SETTLED * assumed)):
            break
    return PilotFindings(flight, footage, notes)


def _looseness(flight: Flight, footage: CorrectedViews) -> Floats:
    return np.array([np.trace(flight.jerk_covariance), footage.errors.calibration_px])


def _points(tracklets: list[Tracklet]) -> int:
    return sum(int(tracklet.placed.sum()) - 3 for tracklet in tracklets)


def _sample(
    footage: CorrectedViews, flight: Flight, settings: TrackerSettings, with_ends: bool
) -> list[Tracklet]:
    """Tracklets from stretches all over the recording, since a swarm may be there for only a part of it."""
    length = min(int(np.clip(_STRETCH_S * footage.fps, *_STRETCH_FRAMES)), footage.frame_count)
    count = min(footage.frame_count // length, _MOST_STRETCHES)
    starts = np.linspace(0, footage.frame_count - length, count).astype(int).tolist()
    settings = settings.model_copy(update={"streak_ends": settings.streak_ends and with_ends})
    found: list[Tracklet] = []
    for start in sorted(starts, key=lambda start: abs(2 * start + length - footage.frame_count)):
        tracklets = follow_sample(footage, flight, settings, range(start, start + length))
        found += [
            t for t in tracklets if is_flying(t, footage.frame_count / footage.fps) and len(t) > length / 4
        ]
        if _points(found) >= _ENOUGH_POINTS:
            break
    return found


def _clearest(tracklets: list[Tracklet]) -> list[Tracklet]:
    """The tracklets that all cameras saw most often, which hold the fewest streaks of other animals."""
    ranked = sorted(tracklets, key=lambda tracklet: -int(tracklet.unaided.all(axis=1).sum()))
    return ranked[: np.searchsorted(np.cumsum([len(tracklet) for tracklet in ranked]), _CROWD_POINTS) + 1]
