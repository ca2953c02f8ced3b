"""Smoothing at constant velocity, as in Butail et al. (2012)."""

from collections.abc import Sequence

import numpy as np
import scipy

from swarmscope.core.estimation.kalman import kalman_filter
from swarmscope.core.estimation.motion import constant_velocity
from swarmscope.core.settings import TrackerSettings
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.stitching.smoother import Smoother
from swarmscope.offline.swarm.linking.flight_smoother import FlightSmoother
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_POINTS_FOR_FIT, _EXAMPLE_FRAMES = 2000, 250
_DOF = 8  # of Student's t, so that a wrong streak does not decide the fit


def fit_smoother(
    tracklets: Sequence[Tracklet], footage: CorrectedViews, limits: TrackerSettings
) -> FlightSmoother:
    """A smoother with the constant-velocity model whose acceleration noise has maximum likelihood."""
    period_s, start_sd = 1 / footage.fps, limits.max_speed_m_s / np.repeat([10, 2], 3)

    def smoother(log_acceleration: float) -> FlightSmoother:
        motion = constant_velocity(period_s, float(np.exp(log_acceleration)))
        return FlightSmoother(footage, Smoother(motion, start_sd), limits.streak_ends)

    longest = [tracklet.part(0, _EXAMPLE_FRAMES) for tracklet in sorted(tracklets, key=len, reverse=True)]
    examples = longest[: np.searchsorted(np.cumsum([*map(len, longest)]), _POINTS_FOR_FIT) + 1]
    measured = [(smoother(0).rows(t), np.append(t.states[0, :3], np.zeros(3))) for t in examples]

    def cost(log_acceleration: float) -> float:
        motion = smoother(log_acceleration).smoother.motion
        model = np.diag(start_sd**2), motion.transition, motion.offset, motion.noise
        filtered = (kalman_filter(rows, start, *model, np.ones(len(rows))) for rows, start in measured)
        return float(sum(np.sum(np.log(s) + (_DOF + 1) * np.log1p(e**2 / s / _DOF)) for *_, e, s in filtered))

    low, high = np.log(limits.max_speed_m_s / period_s * np.array([1e-4, 1]))
    best = scipy.optimize.minimize_scalar(cost, bounds=(low, high), method="bounded", options={"xatol": 0.1})
    return smoother(best.x)
