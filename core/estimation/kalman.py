"""The Kalman filter, and the smoother of Rauch, Tung and Striebel (1965), AIAA Journal 3, 1445-1450."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.matrices import absorb, assign, dot, product, solve, transposed
from swarmscope.core.kernels import kernel

_ROBUST_DOF = 4.0


def discounted(rows: Floats, states: Floats) -> Floats:
    """Rows reweighted as under Student's t, by how far they are from `states`."""
    residuals = rows[:, :, 6] - np.einsum("nrs,ns->nr", rows[:, :, :6], states[:, :6])
    return np.asarray(
        rows * np.minimum((_ROBUST_DOF + 1) / (_ROBUST_DOF + residuals**2), 1)[:, :, None] ** 0.5
    )


@kernel
def kalman_filter(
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
    means, covariances, ahead, ahead_covariances, _ = kalman_filter(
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
