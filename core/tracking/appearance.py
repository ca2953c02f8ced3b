"""Each target's expected darkness and detection probability, and how well a streak matches them."""

import math
from typing import Any, NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints, Records
from swarmscope.core.cameras.camera import project_flying
from swarmscope.core.estimation.assignment import match_listed
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.sorting import between, order_of
from swarmscope.core.streaks.patches import ROOT_WEIGHTS
from swarmscope.core.streaks.streak import CELL_PX, PATCH_CELLS
from swarmscope.core.tracking.frame import FrameDetections, Viewing
from swarmscope.core.tracking.measurement import StreakErrors, half_variance_px2

_SHOWING_SNR = 4.0  # the signal-to-noise ratio (SNR) at which half of the streaks are found
_SNR_REACHED, _SNR_SCATTER = 0.85, 0.25  # mean and SD of a real streak's SNR, as shares of the ideal SNR
_LEAST_PROBABILITY = 0.1  # of finding a streak, since the map of sensitivity is coarse
_DARKNESS_SD_PER_SNR = 1.4  # noise adds an SD of this / SNR to log darkness
_ODD_SHARE = 0.05  # of streaks whose darkness is an outlier
_CLUTTER_DENSITY = 0.4  # probability density of log darkness among clutter
_SURE_PX = 8.0  # a prediction with a smaller SD pays no penalty for its uncertainty
_FLOOR_PX2 = 0.3  # added to variances: no streak is located to much better than half a pixel


class Expected(NamedTuple):
    """Targets as each camera should see them. Arrays are (targets, cameras, ...)."""

    streak_px: Floats  # midpoint and half-length
    covariance_px2: Floats  # 4x4, of those
    darkness_px2: Floats
    width_px: Floats
    snr: Floats  # 0 outside the image
    darkness_sd: float  # of log darkness

    def select(self, rows: Ints) -> "Expected":
        return Expected(
            self.streak_px[rows],
            self.covariance_px2[rows],
            self.darkness_px2[rows],
            self.width_px[rows],
            self.snr[rows],
            self.darkness_sd,
        )


@kernel
def project_states(
    optics: Records, means: Floats, covariances: Floats, exposure_s: float, errors: StreakErrors
) -> tuple[Floats, Floats, Floats]:
    """The streak that each state (targets, 6 or 9) would leave in each camera, to first order.

    Returns midpoints and half-lengths (targets, cameras, 4) in pixels, their covariances H P H', and the
    pixels per metre at each target (0 behind the camera). A half-length is J v * exposure / 2, where J is the
    Jacobian of the projection.
    """
    count, cameras = len(means), len(optics)
    streaks, spreads = np.zeros((count, cameras, 4)), np.zeros((count, cameras, 4, 4))
    scales, jacobian, rows = np.zeros((count, cameras)), np.empty((2, 3)), np.zeros((4, 6))
    for target in range(count):
        for camera in range(cameras):
            u, v, depth, delay_s = project_flying(optics[camera], means[target], jacobian)
            streak, spread = streaks[target, camera], spreads[target, camera]
            if depth <= 0:
                streak[0] = streak[1] = -1e6
                continue
            streak[0], streak[1], scales[target, camera] = u, v, optics[camera]["matrix"][0, 0] / depth
            for i in range(3):
                gained_m_s = delay_s * means[target, 6 + i] if means.shape[1] > 6 else 0.0
                for a in range(2):
                    streak[2 + a] += jacobian[a, i] * (means[target, 3 + i] + gained_m_s) * exposure_s / 2
            for a, i in np.ndindex(2, 3):
                rows[a, i], rows[a, 3 + i] = jacobian[a, i], jacobian[a, i] * delay_s
                rows[2 + a, 3 + i] = jacobian[a, i] * exposure_s / 2
            for a, j in np.ndindex(4, 6):
                shared = 0.0
                for i in range(6):
                    shared += rows[a, i] * covariances[target, i, j]
                for b in range(4):
                    spread[a, b] += shared * rows[b, j]
            shape_px2 = half_variance_px2(streak[2] ** 2 + streak[3] ** 2, errors)
            shape_px2 += (errors.swerve_px_s2 * delay_s * exposure_s / 2) ** 2
            for a in range(2):
                spread[a, a] += (errors.swerve_px_s2 * delay_s**2 / 2) ** 2
            spread[2, 2], spread[3, 3] = spread[2, 2] + shape_px2, spread[3, 3] + shape_px2
    return streaks, spreads, scales


def pixels_per_metre(optics: Records, positions_m: Floats) -> Floats:
    """(n, cameras), for optics (cameras,) or (n, cameras)."""
    depth_m = (optics["rotation"][..., 2, :] * positions_m[:, None]).sum(axis=-1) + optics["translation_m"][
        ..., 2
    ]
    return np.asarray(optics["matrix"][..., 0, 0] / np.maximum(depth_m, 1e-3))


def expect(
    frame: FrameDetections,
    viewing: Viewing,
    means: Floats,
    covariances: Floats,
    size_m2: Floats,
    width_px: Floats,
) -> Expected:
    """`size_m2` is darkness corrected for range; it and `width_px` are (targets, cameras)."""
    streaks, spreads, scales = project_states(
        viewing.optics, means, covariances, viewing.exposure_s, viewing.errors
    )
    darkness_px2 = size_m2 * scales**2
    snr = darkness_px2 * _snr_per_darkness(viewing.optics, frame.sensitivity, streaks, width_px)
    return Expected(streaks, spreads, darkness_px2, width_px, snr, viewing.errors.darkness_sd)


@kernel
def _snr_per_darkness(optics: Records, sensitivity: Image, streaks_px: Floats, width_px: Floats) -> Floats:
    """SNR per unit of darkness, from the weight at three points of each streak and the streak's area."""
    snr = np.zeros(width_px.shape)
    for target, camera in np.ndindex(width_px.shape):
        (x, y, half_x, half_y), size_px, weight = streaks_px[target, camera], optics[camera]["size_px"], 0.0
        for along in (-0.7, 0.0, 0.7):
            u, v = x + along * half_x, y + along * half_y
            if 0 <= u < size_px[0] and 0 <= v < size_px[1]:
                row = min(int(v) // (CELL_PX * PATCH_CELLS), sensitivity.shape[1] - 1)
                column = min(int(u) // (CELL_PX * PATCH_CELLS), sensitivity.shape[2] - 1)
                level = sensitivity[camera, row, column] if sensitivity.size else len(ROOT_WEIGHTS) - 1
                weight += ROOT_WEIGHTS[level] ** 2 / (3 * CELL_PX**2)
        across_px = 2 * np.pi**0.5 * max(width_px[target, camera], 0.5)
        length_px = np.hypot(2 * np.hypot(half_x, half_y) + 0.3 * across_px, across_px)
        snr[target, camera] = np.sqrt(weight / (across_px * length_px))
    return snr


@kernel
def detection_probabilities(snr: Floats, most: float) -> Floats:
    """The probability of detection at each expected SNR, so that missing a faint target costs little."""
    probabilities = np.empty_like(snr)
    for place in np.ndindex(snr.shape):
        margin = (_SNR_REACHED * snr[place] - _SHOWING_SNR) / (1 + _SNR_SCATTER * snr[place])
        probabilities[place] = min(max(most * math.erfc(-margin / 2**0.5) / 2, _LEAST_PROBABILITY), most)
    return probabilities


@kernel
def darkness_cost(streak: Any, expected_px2: float, usual_sd: float) -> float:
    """Negative log likelihood ratio of a streak's darkness: from this target, against from clutter."""
    sd = np.hypot(usual_sd, _DARKNESS_SD_PER_SNR / max(streak["snr"], 1))
    deviation = np.log(max(streak["darkness_px2"], 1e-20) / max(expected_px2, 1e-20)) / sd
    density = np.exp(-0.5 * deviation**2) / (sd * (2 * np.pi) ** 0.5)
    return float(-np.log((1 - _ODD_SHARE) * density / _CLUTTER_DENSITY + _ODD_SHARE))


@kernel
def match_streaks(streaks: Records, expected: Expected, camera: int, most_cost: float) -> Ints:
    """The best one-to-one pairing of one camera's streaks with targets: each streak's target, or -1.

    A pair costs half the squared Mahalanobis distance, over the midpoint and the better order of the ends;
    and its darkness's cost. No pair costs more than `most_cost`.
    """
    furthest = most_cost + 2  # the gate on the midpoint alone; wider, as darkness can lower the cost
    xs_px, vaguest_px2 = np.empty(len(streaks)), 0.0
    for k, streak in enumerate(streaks):
        xs_px[k], vaguest_px2 = streak["mid_px"][0], max(vaguest_px2, streak["mid_covariance_px2"][0])
    order = order_of(xs_px)
    xs_px, starts = xs_px[order], np.zeros(len(expected.snr) + 1, np.int64)
    columns, costs = [0][:0], [0.0][:0]
    for target in range(len(expected.snr)):
        (x, y, half_x, half_y), spread = (
            expected.streak_px[target, camera],
            expected.covariance_px2[target, camera],
        )
        vagueness = 0.0
        for k in (0, 2):  # the Gaussian's log normaliser, which penalises uncertain predictions
            determinant = spread[k, k] * spread[k + 1, k + 1] - spread[k, k + 1] ** 2
            vagueness += np.log(max(determinant / _SURE_PX**4, 1)) / 2
        reach_px = np.sqrt(2 * furthest * (spread[0, 0] + vaguest_px2 + _FLOOR_PX2))
        for place in range(*between(xs_px, x - reach_px, x + reach_px)):
            streak = streaks[order[place]]
            mid, half, noise = streak["mid_px"], streak["half_px"], streak["half_covariance_px2"]
            cost = _distance(mid[0] - x, mid[1] - y, spread, 0, streak["mid_covariance_px2"]) / 2
            if cost < furthest:
                forwards = _distance(half[0] - half_x, half[1] - half_y, spread, 2, noise)
                cost += min(forwards, _distance(half[0] + half_x, half[1] + half_y, spread, 2, noise)) / 2
                cost += darkness_cost(streak, expected.darkness_px2[target, camera], expected.darkness_sd)
                columns.append(order[place])
                costs.append(cost + vagueness)
        starts[target + 1] = len(columns)
    return match_listed(starts, np.array(columns), np.array(costs), len(streaks), most_cost)


@inlined
def _distance(dx: float, dy: float, spread: Floats, at: int, noise: Image) -> float:
    xx, xy = spread[at, at] + noise[0] + _FLOOR_PX2, spread[at, at + 1] + noise[1]
    yy = spread[at + 1, at + 1] + noise[2] + _FLOOR_PX2
    return float((dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx) / (xx * yy - xy * xy))
