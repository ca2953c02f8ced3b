"""The smoother for all trackers. The caller supplies the measurements: streaks, boxes or points.

Mosquitoes cruise, and then turn or dart ten times as hard. One noise level would either blur the turns
or leave the depth noise in, so the disturbance is scaled from moment to moment, by the fixed-point rule
of MacKay (1992). Measurements that disagree with the track are discounted, as under Student's t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.kalman import discounted, kalman_filter, smooth
from swarmscope.core.estimation.motion import Flight, Motion, freedom
from swarmscope.core.kernels import kernel

_HARDEST_DART = 1.5  # caps the disturbance, in usual speeds. Without it, a string of leaves would fit.
_CALMEST = 0.05  # the lower limit, as a share of the usual disturbance
_MANOEUVRE_S = 0.04  # the SD of the window over which the disturbance is estimated
_PRIOR_DOF_PER_S = 6.25  # the strength of the prior that pulls each scale towards 1
_FIRST_SCALE = 4.0  # loose enough to follow a dart. Later rounds tighten it.

# Maps a guess at the states (frames, n) to the rows (frames, m, 7) of kalman.py, linearised at that guess.
Measure = Callable[[Floats], Floats]


class Smoothed(NamedTuple):
    states: Floats  # (frames, n): position, velocity and, in a model that has it, acceleration
    covariances: Floats  # (frames, 6, 6), of position and velocity
    disturbance: Floats  # (frames,): a factor on the motion's noise


class _Scaling(NamedTuple):
    taps: Floats  # of the window in which the disturbance is measured
    prior: float  # degrees of freedom per frame
    highest: float


@dataclass(frozen=True)
class Smoother:
    motion: Motion
    start_sd: Floats  # of a state before its first measurement
    scaling: _Scaling | None = None  # None keeps the disturbance steady

    @classmethod
    def of(cls, flight: Flight, fps: float) -> "Smoother":
        # The initial SDs are about a turn's radius, speed and acceleration.
        rate_rad_s = flight.turn_rate_rad_s
        start_sd = flight.speed_m_s * np.kron([1 / rate_rad_s, 2, 4 * rate_rad_s], freedom(flight.in_a_plane))
        window, reach = _MANOEUVRE_S * fps, round(4 * _MANOEUVRE_S * fps)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / window) ** 2)
        scaling = _Scaling(taps / taps.sum(), _PRIOR_DOF_PER_S / fps, flight.disturbance_for(_HARDEST_DART))
        return cls(flight.motion(fps), start_sd, scaling)

    def smooth(
        self,
        measure: Measure,
        states: Floats,
        rounds: int,
        disturbance: Floats | None = None,
        is_smooth: bool = False,
    ) -> Smoothed:
        """In each round: linearise the measurements along the path, smooth, and refit the disturbance.

        `states` is the first guess. Unless it `is_smooth`, the first round down-weights no outliers.
        """
        motion, start = self.motion, np.zeros(len(self.start_sd))
        model = np.diag(self.start_sd**2), motion.transition, motion.offset, motion.noise
        if disturbance is None:
            disturbance = np.full(len(states), _FIRST_SCALE if self.scaling else 1.0)
        for turn in range(rounds):
            rows, start[:3] = measure(states), states[0, :3]
            if is_smooth or turn:
                rows = discounted(rows, states)
            filtered = kalman_filter(rows, start, *model, disturbance)
            states, covariances, used, free = smooth(
                rows, filtered, motion.transition, motion.noise, disturbance
            )
            if self.scaling:
                disturbance = _rescaled(disturbance * used, free, self.scaling)
        return Smoothed(states, covariances, disturbance)


@kernel
def _rescaled(used: Floats, free: Floats, scaling: _Scaling) -> Floats:
    """The new disturbance: process noise used around each frame, over its effective degrees of freedom."""
    count, reach = len(used), len(scaling.taps) // 2
    scales = np.empty(count)
    for k in range(count):
        seen = usual = scaling.prior
        for tap in range(len(scaling.taps)):
            near = (k + tap - reach) % (2 * count)
            near = min(near, 2 * count - 1 - near)  # mirrored at the ends
            seen += scaling.taps[tap] * used[near]
            usual += scaling.taps[tap] * free[near]
        scales[k] = min(max(seen / usual, _CALMEST), scaling.highest)
    return scales
