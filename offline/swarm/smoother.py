"""The Kalman smoother of Rauch, Tung and Striebel (1965), AIAA Journal 3, 1445-1450."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.camera import project_point
from swarmscope.core.kernels import kernel
from swarmscope.core.matrices import absorb, assign, dot, product, solve, transposed
from swarmscope.offline.swarm.measurement import end_rows, midpoint_rows
from swarmscope.offline.swarm.motion import Motion, constant_velocity
from swarmscope.offline.swarm.tracklet import Tracklet

_POINTS_FOR_FIT = 2000
_ROBUST_DOF = 4.0


def smooth_tracklets(
    tracklets: Sequence[Tracklet],
    optics: Records,
    exposures_s: Floats,
    error_px: float,
    period_s: float,
    max_speed_m_s: float,
) -> list[Tracklet]:
    """Smooth with the constant-velocity model under which the streaks are likeliest.

    `exposures_s` is per frame, and 0 where the ends of streaks are to be ignored.
    """

    def evidence(tracklet: Tracklet) -> Floats:
        return streak_rows(
            optics[tracklet.frames], tracklet.streaks, tracklet.states, exposures_s[tracklet.frames], error_px
        )

    longest = sorted(tracklets, key=len, reverse=True)
    enough = np.searchsorted(np.cumsum([min(len(t), 250) for t in longest]), _POINTS_FOR_FIT) + 1
    examples = [tracklet.part(0, 250) for tracklet in longest[:enough]]
    rows = [evidence(tracklet) for tracklet in examples]

    def cost(log_acceleration: float) -> float:
        motion = constant_velocity(period_s, np.exp(log_acceleration))
        return -sum(
            _filter(
                r, *_start(t, max_speed_m_s), motion.transition, motion.offset, motion.noise, np.ones(len(t))
            )[4]
            for t, r in zip(examples, rows, strict=True)
        )

    bounds = np.log(max_speed_m_s / period_s * np.array([1e-4, 1]))
    best = minimize_scalar(cost, bounds=(bounds[0], bounds[1]), method="bounded", options={"xatol": 0.1})
    motion = constant_velocity(period_s, float(np.exp(best.x)))
    return [_smooth(tracklet, evidence, motion, max_speed_m_s) for tracklet in tracklets]


def _start(tracklet: Tracklet, max_speed_m_s: float) -> tuple[Floats, Floats]:
    mean = np.concatenate([tracklet.states[0, :3], np.zeros(3)])
    return mean, np.diag(np.repeat([max_speed_m_s / 10, max_speed_m_s / 2], 3) ** 2)


def _smooth(
    tracklet: Tracklet, evidence: Callable[[Tracklet], Floats], motion: Motion, max_speed_m_s: float
) -> Tracklet:
    """Later rounds linearise at the smoothed states, and discount streaks that disagree with them."""
    tracklet = tracklet.with_known_direction()
    for round_number in range(3):
        rows = evidence(tracklet)
        if round_number:
            rows = discounted(rows, tracklet.states)
        start = _start(tracklet, max_speed_m_s)
        states, covariances, _, _ = smooth(
            rows, *start, motion.transition, motion.offset, motion.noise, np.ones(len(rows))
        )
        tracklet = replace(tracklet, states=states, covariances=covariances)
    return tracklet


def discounted(rows: Floats, states: Floats) -> Floats:
    """Rows reweighted as under Student's t, by how far they are from `states`."""
    residuals = rows[:, :, 6] - np.einsum("nrs,ns->nr", rows[:, :, :6], states[:, :6])
    return np.asarray(
        rows * np.minimum((_ROBUST_DOF + 1) / (_ROBUST_DOF + residuals**2), 1)[:, :, None] ** 0.5
    )


@kernel
def streak_rows(
    optics: Records, streaks: Records, states: Floats, exposures_s: Floats, error_px: float
) -> Floats:
    """Measurement rows (frames, 4 * cameras, 7), with the ends in the order that `states` suggests."""
    rows, jacobian = np.zeros((len(states), 4 * optics.shape[1], 7)), np.empty((2, 3))
    for k in range(len(states)):
        for camera in range(optics.shape[1]):
            streak = streaks[k, camera]
            if streak["width_px"] == 0:
                continue
            u, v, _ = project_point(optics[k, camera], states[k], jacobian)
            midpoint_rows(streak, states[k], u, v, jacobian, error_px, rows[k, 4 * camera : 4 * camera + 2])
            if exposures_s[k] > 0:
                ends = rows[k, 4 * camera + 2 : 4 * camera + 4]
                end_rows(streak, jacobian, exposures_s[k], ends)
                if dot(states[k], ends[0]) * ends[0, 6] + dot(states[k], ends[1]) * ends[1, 6] < 0:
                    ends[0, 6], ends[1, 6] = -ends[0, 6], -ends[1, 6]
    return rows


@kernel
def _filter(
    rows: Floats,
    mean: Floats,
    covariance: Floats,
    transition: Floats,
    offset: Floats,
    noise: Floats,
    scales: Floats,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Filtered and predicted means and covariances, and a log likelihood with heavy tails."""
    count, size = len(rows), len(mean)
    means, covariances = np.empty((count, size)), np.empty((count, size, size))
    ahead, ahead_covariances = np.empty((count, size)), np.empty((count, size, size))
    mean, covariance, gain, log_likelihood = mean.copy(), covariance.copy(), np.empty(size), 0.0
    for k in range(count):
        if k:
            covariance = product(transition, transposed(product(transition, covariance)))
            for i in range(size):
                mean[i] = dot(transition[i], means[k - 1]) + offset[i]
                for j in range(size):
                    covariance[i, j] += scales[k] * noise[i, j]
        assign(ahead[k], mean)
        assign(ahead_covariances[k], covariance)
        for row in rows[k]:
            residual, variance = absorb(mean, covariance, row, gain)
            log_likelihood -= 0.5 * np.log(variance) + 4.5 * np.log1p(residual**2 / variance / 8)
        assign(means[k], mean)
        assign(covariances[k], covariance)
    return means, covariances, ahead, ahead_covariances, log_likelihood


@kernel
def smooth(
    rows: Floats,
    mean: Floats,
    covariance: Floats,
    transition: Floats,
    offset: Floats,
    noise: Floats,
    scales: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Means and covariances in every frame given all `rows`, from a prior on the first frame.

    The step into frame k has `scales[k]` times the noise. Also returns how much of that noise each step
    used (its squared Mahalanobis length), and how much it would be expected to.
    """
    means, covariances, ahead, ahead_covariances, _ = _filter(
        rows, mean, covariance, transition, offset, noise, scales
    )
    size = len(mean)
    change, surprise, identity = np.empty((size, size)), np.empty(size), np.eye(size)
    used, freedom = np.zeros(len(rows)), np.zeros(len(rows))
    for k in range(len(rows) - 1, 0, -1):
        precision = solve(ahead_covariances[k], identity)
        for i in range(size):
            surprise[i] = dot(precision[i], means[k]) - dot(precision[i], ahead[k])
            for j in range(size):
                change[i, j] = ahead_covariances[k, i, j] - covariances[k, i, j]
        learnt, coupling = (
            product(precision, product(change, precision)),
            product(transition, covariances[k - 1]),
        )
        correction = product(transposed(coupling), product(learnt, coupling))
        for i in range(size):
            for j in range(size):
                means[k - 1, i] += coupling[j, i] * surprise[j]
                covariances[k - 1, i, j] -= (correction[i, j] + correction[j, i]) / 2
                used[k] += scales[k] * surprise[i] * noise[i, j] * surprise[j]
                freedom[k] += scales[k] * noise[i, j] * learnt[i, j]
    return means, covariances, used, freedom
