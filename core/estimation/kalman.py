"""The Kalman filter, and its smoother.

A measurement is a row [h, y], which says that y = h . state + noise of unit variance. The h of a row covers
position and velocity, and a row of zeros says nothing. `core/tracking/measurement.py` makes them of streaks.
"""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.matrices import FLIGHT_STATE, assign, dot, transform
from swarmscope.core.kernels import inlined, kernel, lean_vectorised, vectorised

_ROBUST_DOF = 4.0  # of Student's t. Few give heavy tails, so that a wrong streak cannot pull a track away.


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


class Filtered(NamedTuple):
    """Each frame's state given the frames up to it, and what each measurement did to that state."""

    means: Floats  # (frames, n)
    covariances: Floats
    gains: Floats  # (frames, m, n)
    innovations: Floats  # (frames, m)
    variances: Floats  # of the innovations


@vectorised
def kalman_filter(
    rows: Floats,
    mean: Floats,
    covariance: Floats,
    transition: Floats,
    offset: Floats,
    noise: Floats,
    scales: Floats,
) -> Filtered:
    """Filters `rows` (frames, m, 7), from a prior on the first frame.

    The step into frame k is `transition @ state + offset`, with `scales[k]` times the covariance `noise`.
    """
    (count, measured, _), size = rows.shape, len(mean)
    means, covariances = np.empty((count, size)), np.empty((count, size, size))
    gains, scratch = np.empty((count, measured, size)), np.empty((size, size))
    innovations, variances = np.empty((count, measured)), np.empty((count, measured))
    assign(means[0], mean)
    assign(covariances[0], covariance)
    for k in range(count):
        mean, covariance = means[k], covariances[k]
        if k:
            transform(transition, covariances[k - 1], scratch, covariance)
            for i in range(size):
                mean[i] = dot(transition[i], means[k - 1]) + offset[i]
                for j in range(size):
                    covariance[i, j] += scales[k] * noise[i, j]
        for r in range(measured):
            innovations[k, r], variances[k, r] = kalman_update(mean, covariance, rows[k, r], gains[k, r])
    return Filtered(means, covariances, gains, innovations, variances)


@vectorised
def smooth(
    rows: Floats, filtered: Filtered, transition: Floats, noise: Floats, scales: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Means (frames, n), and covariances (frames, 6, 6) of position and velocity, given all `rows`.

    Also returns each step's process noise as a squared Mahalanobis length, and its effective degrees of
    freedom. This is the modified Bryson-Frazier smoother (Bierman 1977), which inverts no matrix. It carries
    back the gradient g and the curvature C of the later measurements' log likelihood:

        mean = filtered mean + P g        covariance = P - P C P
    """
    (count, size), backwards = filtered.means.shape, transition.T.copy()
    means, covariances = filtered.means.copy(), np.empty((count, 6, 6))
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    vector, scratch = np.empty(size), np.empty((size, size))
    used, freedom = np.zeros(count), np.zeros(count)
    for k in range(count - 1, -1, -1):
        own = filtered.covariances[k]
        transform(own[:6], curvature, scratch, covariances[k])
        for i in range(size):
            means[k, i] += dot(own[i], gradient)
        for i in range(6):
            for j in range(6):
                covariances[k, i, j] = own[i, j] - covariances[k, i, j]
        for r in range(rows.shape[1] - 1, -1, -1):
            measurement = (
                rows[k, r],
                filtered.gains[k, r],
                filtered.innovations[k, r],
                filtered.variances[k, r],
            )
            _carry_back(*measurement, gradient, curvature, vector)
        for i in range(size if k else 0):
            used[k] += scales[k] * gradient[i] * dot(noise[i], gradient)
            freedom[k] += scales[k] * dot(noise[i], curvature[i])
            vector[i] = dot(backwards[i], gradient)
        assign(gradient, vector)
        transform(backwards, curvature, scratch, curvature)
    return means, covariances, used, freedom


@lean_vectorised
def _carry_back(
    row: Floats,
    gain: Floats,
    innovation: float,
    variance: float,
    gradient: Floats,
    curvature: Floats,
    scratch: Floats,
) -> None:
    """Takes g and C, in place, to before one measurement. With A = I - gain h':

    g = A' g + h * innovation / variance        C = A' C A + h h' / variance
    """
    size, pull, weight = len(gain), innovation / variance - dot(gain, gradient), 1 / variance
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += curvature[i, j] * gain[j]
        scratch[i], weight = total, weight + gain[i] * total
    for i in range(6):
        scratch[i] -= weight / 2 * row[i]
    for i in range(6):
        factor = row[i]
        if factor != 0:
            gradient[i] += factor * pull
            for j in range(size):
                curvature[i, j] -= factor * scratch[j]
                curvature[j, i] -= factor * scratch[j]
