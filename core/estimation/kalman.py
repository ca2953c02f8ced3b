"""The Kalman filter, and the smoother of Rauch, Tung and Striebel (1965), AIAA Journal 3, 1445-1450.

A measurement is a row [h, y], which says that y = h . state + noise of unit variance. The h of a row covers
position and velocity, and a row of zeros says nothing. `core/tracking/measurement.py` makes them of streaks.
"""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.matrices import (
    FLIGHT_STATE,
    assign,
    dot,
    inverse,
    multiply,
    transform,
    transpose,
)
from swarmscope.core.kernels import inlined, kernel, lean_vectorised, vectorised

# Degrees of freedom of Student's t. Few give heavy tails, so that a wrong streak cannot pull a track away.
_ROBUST_DOF, _LIKELIHOOD_DOF = 4.0, 8


@lean_vectorised
def kalman_update(mean: Floats, covariance: Floats, row: Floats, gain: Floats) -> tuple[float, float]:
    """Updates `mean` (n,) and `covariance` (n, n) in place by one measurement, and fills in `gain` (n,).

        innovation = y - h . mean        variance = h' P h + 1        gain = P h / variance
        mean += gain * innovation        P -= gain * variance * gain'

    Returns the innovation and its variance.
    """
    if len(mean) == FLIGHT_STATE:  # the same sums, compiled for a known size
        return _update(FLIGHT_STATE, mean, covariance, row, gain)
    return _update(len(mean), mean, covariance, row, gain)


@inlined
def _update(size: int, mean: Floats, covariance: Floats, row: Floats, gain: Floats) -> tuple[float, float]:
    measured = len(row) - 1
    innovation, variance = row[measured], 1.0
    for i in range(size):
        gain[i] = 0.0
    for j in range(measured):
        if row[j] != 0.0:
            for i in range(size):
                gain[i] += covariance[j, i] * row[j]
    for j in range(measured):
        innovation -= row[j] * mean[j]
        variance += row[j] * gain[j]
    for i in range(size):
        share = gain[i] / variance
        for j in range(size):
            covariance[i, j] -= share * gain[j]
    for i in range(size):
        gain[i] /= variance
        mean[i] += gain[i] * innovation
    return innovation, variance


@kernel
def discounted(rows: Floats, states: Floats) -> Floats:
    """Rows (frames, m, 7) reweighted as under Student's t, by how far they are from `states` (frames, n).

    The weight is (dof + 1) / (dof + residual²), and at most 1.
    """
    weighted = np.empty_like(rows)
    for k, r in np.ndindex(rows.shape[:2]):
        residual = rows[k, r, 6]
        for i in range(6):
            residual -= rows[k, r, i] * states[k, i]
        root = np.sqrt(min((_ROBUST_DOF + 1) / (_ROBUST_DOF + residual**2), 1))
        for i in range(7):
            weighted[k, r, i] = root * rows[k, r, i]
    return weighted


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
    """Filtered means (frames, n) and covariances, the same as predicted, and the log likelihood.

    `rows` is (frames, m, 7). The step into frame k is `transition @ state + offset`, with `scales[k]` times
    the covariance `noise`. The likelihood is that of Student's t, up to a constant.
    """
    count, size = len(rows), len(mean)
    means, covariances = np.empty((count, size)), np.empty((count, size, size))
    ahead, ahead_covariances = np.empty((count, size)), np.empty((count, size, size))
    mean, covariance, gain, log_likelihood = mean.copy(), covariance.copy(), np.empty(size), 0.0
    scratch = np.empty((size, size))
    for k in range(count):
        if k:
            transform(transition, covariance, scratch, covariance)
            for i in range(size):
                mean[i] = dot(transition[i], means[k - 1]) + offset[i]
                for j in range(size):
                    covariance[i, j] += scales[k] * noise[i, j]
        assign(ahead[k], mean)
        assign(ahead_covariances[k], covariance)
        odds = 1.0  # the squared inverse likelihood. One logarithm of a product is quicker than many.
        for r in range(rows.shape[1]):
            residual, variance = kalman_update(mean, covariance, rows[k, r], gain)
            surprise = min(1 + residual**2 / variance / _LIKELIHOOD_DOF, 1e9)  # capped against overflow
            odds *= variance * surprise ** (_LIKELIHOOD_DOF + 1)
            if odds > 1e200:
                log_likelihood, odds = log_likelihood - 0.5 * np.log(odds), 1.0
        log_likelihood -= 0.5 * np.log(odds)
        assign(means[k], mean)
        assign(covariances[k], covariance)
    return means, covariances, ahead, ahead_covariances, log_likelihood


@vectorised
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

    The step into frame k has `scales[k]` times the noise. Also returns each step's process noise as a squared
    Mahalanobis length, and its effective degrees of freedom.
    """
    means, covariances, ahead, ahead_covariances, _ = kalman_filter(
        rows, mean, covariance, transition, offset, noise, scales
    )
    size = len(mean)
    change, surprise = np.empty((size, size)), np.empty(size)
    scratch, learnt, coupling, correction = change.copy(), change.copy(), change.copy(), change.copy()
    used, freedom = np.zeros(len(rows)), np.zeros(len(rows))
    for k in range(len(rows) - 1, 0, -1):
        precision = inverse(ahead_covariances[k])
        for i in range(size):
            surprise[i] = dot(precision[i], means[k]) - dot(precision[i], ahead[k])
            for j in range(size):
                change[i, j] = ahead_covariances[k, i, j] - covariances[k, i, j]
        transform(precision, change, scratch, learnt)
        multiply(transition, covariances[k - 1], coupling)
        transpose(coupling)
        transform(coupling, learnt, scratch, correction)
        for i in range(size):
            for j in range(size):
                means[k - 1, i] += coupling[i, j] * surprise[j]
                covariances[k - 1, i, j] -= (correction[i, j] + correction[j, i]) / 2
                used[k] += scales[k] * surprise[i] * noise[i, j] * surprise[j]
                freedom[k] += scales[k] * noise[i, j] * learnt[i, j]
    return means, covariances, used, freedom
