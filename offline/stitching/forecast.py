"""Where an animal will be some frames on, learnt from the recording's own tracks.

For each gap length, the later state is regressed on the earlier. With position among the regressors
this finds the swarm's oscillator about its centre, and with acceleration the turn under way. Visitors
do not orbit that centre, so a second regression leaves position out.
"""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.estimation.student import fit_student, log_student

_FLOOR_S = 0.04  # the least SD of a forecast is a hundredth of the distance flown in this time
_SAMPLES, _LEAST_SAMPLES = 1200, 100  # points for each regression, which has ten terms
# The weights of the four mixture components. They were set on rendered swarms.
_SWARMING, _DARTING, _VISITING, _ANYHOW = 0.57, 0.3, 0.1, 0.03
_VISITOR_SPREAD = 4.0  # a factor on the variance, since the regression was fitted to swarming males
_DART_SPREAD, _DART_S = 30.0, 0.15  # a dart's factor on the variance, and the gap over which it fades
_SPEED_POWER, _SPEED_S = 3.0, 0.3  # variance grows with this power of speed, which fades over this gap
_ARRIVAL_SPREAD = 6.0  # arriving animals, half of the prior, have this many times the swarm's variance
_TURNED_S = 0.4  # in which a velocity can change by its own size


@dataclass(frozen=True)
class _Regression:
    share: float
    coefficients: Floats  # (10, 6): from position, velocity, acceleration and 1, to position and velocity
    scale: Floats


class Forecast:
    def __init__(self, states: Floats, tracks: Ints, frames: Ints, fps: float) -> None:
        """Position, velocity and acceleration (n, 9) of points that are in order along their tracks."""
        self._states, self._tracks, self._frames = states, tracks, frames
        self._fps, self._fits = fps, dict[int, list[_Regression]]()
        speeds_m_s = np.linalg.norm(states[:, 3:6], axis=1)
        self._speed_m_s = max(float(np.median(speeds_m_s)), 0.1 * float(speeds_m_s.mean()), 1e-6)
        self._floor = np.diag(np.repeat([self._speed_m_s * _FLOOR_S, self._speed_m_s], 3) ** 2) * 1e-4
        sample = self._states[:: max(len(self._states) // _SAMPLES, 1), :6]
        self._centre, self._scale = fit_student(np.ones((len(sample), 1)), sample, 100 * self._floor)

    def _log_density_anywhere(self, states: Floats) -> Floats:
        """The prior log density of position and velocity: a mixture of swarming and arriving animals."""
        offsets = states[:, :6] - self._centre
        swarming = log_student(offsets, self._scale[None])
        arriving = log_student(offsets, _ARRIVAL_SPREAD * self._scale[None])
        return np.asarray(np.logaddexp(swarming, arriving) - np.log(2))

    def log_ratio(
        self, gap: int, before: Floats, before_covariance: Floats, after: Floats, after_covariance: Floats
    ) -> Floats:
        """Log likelihood ratio that `after` follows `before` by `gap` frames, against being any animal.

        States are (n, 9), and covariances (n, 6, 6) of position and velocity.
        """
        inputs, densities = np.column_stack([before, np.ones(len(before))]), []
        # A fast animal is darting, and for a moment is far less predictable.
        speeds = np.maximum(np.linalg.norm(before[:, 3:6], axis=1) / self._speed_m_s, 1)
        widening = speeds[:, None, None] ** (_SPEED_POWER / (1 + gap / (_SPEED_S * self._fps)))
        for fit in self._regressions(gap):
            jacobian = fit.coefficients[:6].T
            scales = widening * fit.scale + jacobian @ before_covariance @ jacobian.T + after_covariance
            densities.append(
                np.log(fit.share) + log_student(after[:, :6] - inputs @ fit.coefficients, scales)
            )
        return np.asarray(np.logaddexp.reduce(densities) - self._log_density_anywhere(after))

    def _regressions(self, gap: int) -> list[_Regression]:
        if gap not in self._fits:
            same = self._tracks[gap:] == self._tracks[:-gap]
            rows = np.flatnonzero(same & (self._frames[gap:] == self._frames[:-gap] + gap))
            rows = rows[:: max(len(rows) // _SAMPLES, 1)]
            self._fits[gap] = (
                self._learn(rows, gap) if len(rows) >= _LEAST_SAMPLES else [self._straight_on(gap)]
            )
        return self._fits[gap]

    def _learn(self, rows: Ints, gap: int) -> list[_Regression]:
        before, after = self._states[rows], self._states[rows + gap, :6]
        swarming = fit_student(np.column_stack([before, np.ones(len(rows))]), after, self._floor)
        moves = after - np.pad(before[:, :3], ((0, 0), (0, 3)))
        by_motion, scale = fit_student(before[:, 3:], moves, self._floor)
        # Tracks break where flight is hardest, so short gaps get a much wider part as well.
        darting = 1 + _DART_SPREAD / (1 + gap / (_DART_S * self._fps)) ** 2
        return [
            _Regression(_SWARMING, *swarming),
            _Regression(_DARTING, swarming[0], darting * swarming[1]),
            _Regression(
                _VISITING, np.vstack([np.eye(3, 6), by_motion, np.zeros(6)]), _VISITOR_SPREAD * scale
            ),
            self._anyhow(gap),
        ]

    def _anyhow(self, gap: int) -> _Regression:
        """The component for the hardest darts: the velocity is forgotten, but the animal is still nearby."""
        time_s = min(gap / self._fps, _TURNED_S)
        coefficients = np.vstack([np.kron([[1, 0], [time_s / 2, 0]], np.eye(3)), np.zeros((4, 6))])
        shape = [[time_s**2 / 3 + _FLOOR_S**2 / 8, time_s / 2], [time_s / 2, 1]]
        return _Regression(_ANYHOW, coefficients, self._speed_m_s**2 * np.kron(shape, np.eye(3)))

    def _straight_on(self, gap: int) -> _Regression:
        """The fallback with too few samples: constant velocity, with white-noise acceleration."""
        time_s, change_m_s = gap / self._fps, self._speed_m_s * min(gap / self._fps / _TURNED_S, 1.0)
        coefficients = np.vstack([np.kron([[1, 0], [time_s, 1]], np.eye(3)), np.zeros((4, 6))])
        return _Regression(
            1.0,
            coefficients,
            change_m_s**2 * np.kron([[time_s**2 / 3, time_s / 2], [time_s / 2, 1]], np.eye(3)),
        )
