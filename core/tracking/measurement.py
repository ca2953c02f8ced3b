"""What a streak says about a state (Butail et al. 2012, section 3.2).

The midpoint is the projection of the position r, and the ends are those of r ± v·exposure/2. For an
unsynchronised camera, r is the position at that camera's exposure. Both are linearised into rows [h, y],
meaning y = h . state + unit noise.
"""

from typing import Any, NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.cameras.camera import project_flying
from swarmscope.core.estimation.matrices import dot
from swarmscope.core.kernels import kernel, lean

Projection = tuple[float, float, float, float]  # pixel, depth and delay

LOG_2PI = float(np.log(2 * np.pi))
ODD_ENDS_SHARE = 0.05  # of streaks whose ends are outliers, because they are cut short or merged


class StreakErrors(NamedTuple):
    """Measurement errors beyond a streak's own covariances. The full method estimates them per recording."""

    calibration_px: float  # per camera
    body_px: float = 0.0  # the half-length that a body seems to have when it is at rest
    length_share: float = 0.0  # error as a share of half-length: streaks are never quite straight and even
    darkness_sd: float = 0.2  # of log darkness, from frame to frame: wings beat, and the body turns
    swerve_px_s2: float = 0.0  # SD of unmodelled acceleration. It matters for unsynchronised cameras.


@kernel
def half_variance_px2(half_px2: Any, errors: StreakErrors) -> Any:
    """The variance that body shape and uneven flight add to a half-length whose square is `half_px2`.

    Shape and blur add as second moments, h² = b² + s² for the streak, the blur and the body. So h differs
    from b by s² / 2b once b > s, and the body matters less the longer the streak.
    """
    body_px2 = errors.body_px**2
    shape_px2 = body_px2**2 / (4 * np.maximum(half_px2 - body_px2, 0.0) + body_px2 + 1e-12)
    return shape_px2 + errors.length_share**2 * half_px2


@lean
def _whiten(rows: Floats, xx: float, xy: float, yy: float) -> float:
    """Scale two rows to unit noise, and return the logarithm of the factor's determinant."""
    first = np.sqrt(xx)
    shared = xy / first
    second = np.sqrt(max(yy - shared**2, 1e-6 * yy))
    for i in range(7):
        rows[0, i] /= first
        rows[1, i] = (rows[1, i] - shared * rows[0, i]) / second
    return float(np.log(first * second))


@lean
def midpoint_rows(
    streak: Any, state: Floats, seen: Projection, jacobian: Floats, errors: StreakErrors, rows: Floats
) -> float:
    """Fill `rows` with the whitened midpoint measurement, and return the log scale of the whitening.

    `seen` and `jacobian` are what `project_flying` gave for `state`.
    """
    u, v, _, delay_s = seen
    rows[0, 6], rows[1, 6] = streak["mid_px"][0] - u, streak["mid_px"][1] - v
    for i in range(2):
        for axis in range(3):
            rows[i, axis], rows[i, 3 + axis] = jacobian[i, axis], jacobian[i, axis] * delay_s
            rows[i, 6] += jacobian[i, axis] * (state[axis] + delay_s * state[3 + axis])
    noise = streak["mid_covariance_px2"]
    x, y = errors.length_share / 2 * streak["half_px"][0], errors.length_share / 2 * streak["half_px"][1]
    round_px2 = errors.calibration_px**2 + (errors.swerve_px_s2 * delay_s**2 / 2) ** 2
    return _whiten(rows, noise[0] + round_px2 + x * x, noise[1] + x * y, noise[2] + round_px2 + y * y)


@lean
def end_rows(
    streak: Any, jacobian: Floats, exposure_s: float, delay_s: float, errors: StreakErrors, rows: Floats
) -> float:
    """As `midpoint_rows`, for the half-length. Negating the last column gives the other order of the ends.

    The rows measure the velocity at the time of the streak's own exposure.
    """
    for i in range(2):
        for axis in range(3):
            rows[i, axis], rows[i, 3 + axis] = 0.0, jacobian[i, axis] * exposure_s / 2
        rows[i, 6] = streak["half_px"][i]
    noise = streak["half_covariance_px2"]
    extra_px2 = half_variance_px2(np.float64(rows[0, 6] ** 2 + rows[1, 6] ** 2), errors)
    extra_px2 += (errors.swerve_px_s2 * delay_s * exposure_s / 2) ** 2
    return _whiten(rows, noise[0] + extra_px2, np.float64(noise[1]), noise[2] + extra_px2)


@lean
def innovation(rows: Floats, order: float, mean: Floats, covariance: Floats) -> tuple[float, float]:
    """Squared Mahalanobis distance and log density of two rows, their y times `order`."""
    a, b, aa, ab, bb = order * rows[0, 6], order * rows[1, 6], 1.0, 0.0, 1.0
    for i in range(6):
        if rows[0, i] != 0.0 or rows[1, i] != 0.0:
            a -= rows[0, i] * mean[i]
            b -= rows[1, i] * mean[i]
            for j in range(6):
                aa += rows[0, i] * covariance[i, j] * rows[0, j]
                ab += rows[0, i] * covariance[i, j] * rows[1, j]
                bb += rows[1, i] * covariance[i, j] * rows[1, j]
    determinant = aa * bb - ab * ab
    distance = (a * a * bb - 2 * a * b * ab + b * b * aa) / determinant
    return distance, -0.5 * (distance + np.log(determinant)) - LOG_2PI


@kernel
def streak_rows(
    optics: Records, streaks: Records, states: Floats, exposures_s: Floats, errors: StreakErrors
) -> Floats:
    """Measurement rows (frames, 4 * cameras, 7), with the ends in the order that `states` suggests."""
    rows, jacobian = np.zeros((len(states), 4 * optics.shape[1], 7)), np.empty((2, 3))
    for k in range(len(states)):
        for camera in range(optics.shape[1]):
            streak = streaks[k, camera]
            if streak["width_px"] == 0:
                continue
            seen = project_flying(optics[k, camera], states[k], jacobian)
            midpoint_rows(streak, states[k], seen, jacobian, errors, rows[k, 4 * camera : 4 * camera + 2])
            if exposures_s[k] > 0:
                ends = rows[k, 4 * camera + 2 : 4 * camera + 4]
                end_rows(streak, jacobian, exposures_s[k], seen[3], errors, ends)
                if dot(states[k, :6], ends[0]) * ends[0, 6] + dot(states[k, :6], ends[1]) * ends[1, 6] < 0:
                    ends[0, 6], ends[1, 6] = -ends[0, 6], -ends[1, 6]
                for i, axis in np.ndindex(2, states.shape[1] - 6):
                    ends[i, 6] -= ends[i, 3 + axis] * seen[3] * states[k, 6 + axis]
    return rows
