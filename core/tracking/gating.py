"""Gating: the ways in which each predicted target may have been seen.

A sighting is one streak, or none, from each camera. Its cost is the negative log likelihood ratio
against those streaks being clutter. Cameras are taken in turn, each gated on the state as the earlier
ones left it, so a sighting's streaks agree with each other as well as with the prediction.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records
from swarmscope.core.cameras.camera import project_flying
from swarmscope.core.estimation.matrices import absorb, assign
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.tracking.frame import FrameDetections
from swarmscope.core.tracking.measurement import (
    ODD_ENDS_SHARE,
    StreakErrors,
    end_rows,
    innovation,
    midpoint_rows,
)

MISSED = -1
_KEPT_PER_CAMERA = 12  # bounds the work in a crowd
_UNEXPLAINED_SHARE = 0.4  # of clear streaks, counted as if spread over the whole image


class Scan(NamedTuple):
    """One frame, as the kernels take it."""

    optics: Records
    streaks: Records
    starts: Ints
    has_image: Flags
    log_clutter_mid: Floats  # per streak: density of clutter, per px²
    log_clutter_half: Floats  # per streak: density of its shape among clutter
    exposure_s: float  # 0 to ignore the ends
    errors: StreakErrors


@dataclass(frozen=True)
class Sightings:
    """Sightings of many targets, ordered by `owner`."""

    owner: Ints
    picks: Ints  # (n, cameras): streak rows, or MISSED
    cost: Floats
    misfit: Floats  # summed squared Mahalanobis distances
    mean: Floats  # (n, 6 or more), after the sighting
    covariance: Floats

    def select(self, rows: Ints) -> "Sightings":
        return Sightings(*(column[rows] for column in vars(self).values()))


def prepare_scan(frame: FrameDetections, optics: Records, exposure_s: float, errors: StreakErrors) -> Scan:
    streaks = frame.streaks
    group = 2 * streaks["camera"] + streaks["faint"]
    counts = np.bincount(group)[group]
    unexplained = np.where(streaks["faint"], counts + 10, _UNEXPLAINED_SHARE * counts + 1)
    log_mid = np.log(unexplained / optics["size_px"].prod(axis=1)[streaks["camera"]])
    if frame.sensitivity.size:
        # Noise makes faint streaks only, and ever fewer as they get clearer.
        noise = np.where(streaks["faint"], 3 * counts + 10, 0) * np.exp(
            -(np.maximum(streaks["snr"] - 4.5, 0) ** 2)
        )
        animals = (
            _UNEXPLAINED_SHARE * np.bincount(streaks["camera"], streaks["faint"] == 0)[streaks["camera"]] + 1
        )
        log_mid += np.log((noise + animals) / unexplained)
    # Half-lengths follow a heavy-tailed law whose scale is that of the streaks in this image.
    half_px = np.hypot(*streaks["half_px"].T.astype(np.float64))
    scale_px = np.bincount(group, half_px)[group] / counts + 1
    log_half = -np.log(np.pi * scale_px**2) - 1.5 * np.log1p((half_px / scale_px) ** 2)
    return Scan(optics, streaks, frame.starts(), frame.has_image, log_mid, log_half, exposure_s, errors)


def find_sightings(
    scan: Scan,
    means: Floats,
    covariances: Floats,
    gate: float,
    detection_probability: float | Floats,
    given: Ints | None = None,
) -> Sightings:
    """Every target gets the sighting with no streak, unless `given` (targets, cameras) names some."""
    if given is None:
        given = np.full((len(means), len(scan.optics)), MISSED)
    probabilities = np.full((len(means), len(scan.optics)), detection_probability)
    capacity = 8 * len(means) + 64
    while True:
        found = _sightings(scan, means, covariances, given, gate, probabilities, capacity)
        if len(found[0]) < capacity:
            return Sightings(*found)
        capacity *= 4


@kernel
def _sightings(
    scan: Scan,
    means: Floats,
    covariances: Floats,
    given: Ints,
    gate: float,
    probabilities: Floats,
    capacity: int,
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """Returns `capacity` rows if they would not all fit."""
    cameras = len(scan.optics)
    owner, picks = np.empty(capacity, np.int64), np.empty((capacity, cameras), np.int64)
    cost, misfit = np.empty(capacity), np.empty(capacity)
    size = means.shape[1]
    mean, covariance = np.empty((capacity, size)), np.empty((capacity, size, size))
    end = 0
    for target in range(len(means)):
        if end + cameras * _KEPT_PER_CAMERA + 1 >= capacity:
            return owner, picks, cost, misfit, mean, covariance
        first = end
        end += 1
        owner[first], cost[first], misfit[first] = target, 0.0, 0.0
        assign(mean[first], means[target])
        assign(covariance[first], covariances[target])
        for camera in range(cameras):
            picks[first, camera] = given[target, camera]
            if given[target, camera] != MISSED:
                cost[first], misfit[first] = _add_streak(
                    scan, given[target, camera], mean[first], covariance[first], cost[first], misfit[first]
                )
        for camera in range(cameras):
            if scan.has_image[camera] and given[target, camera] == MISSED:
                end = _branch(
                    scan,
                    camera,
                    gate,
                    probabilities[target, camera],
                    first,
                    end,
                    picks,
                    cost,
                    misfit,
                    mean,
                    covariance,
                )
        for row in range(first, end):
            owner[row] = target
    return owner[:end], picks[:end], cost[:end], misfit[:end], mean[:end], covariance[:end]


@kernel
def _branch(
    scan: Scan,
    camera: int,
    gate: float,
    probability: float,
    first: int,
    end: int,
    picks: Ints,
    cost: Floats,
    misfit: Floats,
    mean: Floats,
    covariance: Floats,
) -> int:
    """Rows from `first` to `end` miss this camera; their best gated streaks are added after them."""
    jacobian, rows = np.empty((2, 3)), np.empty((2, 7))
    trial_mean, trial_covariance = np.empty_like(mean[0]), np.empty_like(covariance[0])
    width, height = scan.optics[camera]["size_px"]
    new_end = end
    for parent in range(first, end):
        seen = project_flying(scan.optics[camera], mean[parent], jacobian)
        u, v, depth, delay_s = seen
        if depth <= 0:
            continue
        spread_px2 = 0.0
        for i in range(3):
            for j in range(3):
                slopes = jacobian[0, i] * jacobian[0, j] + jacobian[1, i] * jacobian[1, j]
                moved_m2 = 2 * covariance[parent, i, 3 + j] + delay_s * covariance[parent, 3 + i, 3 + j]
                spread_px2 += slopes * (covariance[parent, i, j] + delay_s * moved_m2)
        for index in range(scan.starts[camera], scan.starts[camera + 1]):
            streak = scan.streaks[index]
            noise_px2 = (
                streak["mid_covariance_px2"][0]
                + streak["mid_covariance_px2"][2]
                + scan.errors.calibration_px**2
            )
            noise_px2 += 2 * (scan.errors.swerve_px_s2 * delay_s**2 / 2) ** 2
            noise_px2 += scan.errors.length_share**2 * (streak["half_px"][0] ** 2 + streak["half_px"][1] ** 2)
            if (streak["mid_px"][0] - u) ** 2 + (streak["mid_px"][1] - v) ** 2 > gate * (
                spread_px2 + noise_px2
            ):
                continue
            midpoint_rows(streak, mean[parent], seen, jacobian, scan.errors, rows)
            if innovation(rows, 1.0, mean[parent], covariance[parent])[0] > gate:
                continue
            assign(trial_mean, mean[parent])
            assign(trial_covariance, covariance[parent])
            trial_cost, trial_misfit = _add_streak(
                scan, index, trial_mean, trial_covariance, cost[parent] - np.log(probability), misfit[parent]
            )
            slot = new_end
            if new_end - end < _KEPT_PER_CAMERA:
                new_end += 1
            else:
                slot = end + int(np.argmax(cost[end:new_end]))
                if trial_cost >= cost[slot]:
                    continue
            for other in range(picks.shape[1]):
                picks[slot, other] = index if other == camera else picks[parent, other]
            cost[slot], misfit[slot] = trial_cost, trial_misfit
            assign(mean[slot], trial_mean)
            assign(covariance[slot], trial_covariance)
        if 0 <= u < width and 0 <= v < height:
            cost[parent] -= np.log(1 - probability)
    return new_end


@kernel
def _add_streak(
    scan: Scan, index: int, mean: Floats, covariance: Floats, cost: float, misfit: float
) -> tuple[float, float]:
    """Update a Gaussian state in place, and return its new cost and misfit."""
    streak = scan.streaks[index]
    jacobian, rows, gain = np.empty((2, 3)), np.empty((2, 7)), np.empty_like(mean)
    seen = project_flying(scan.optics[streak["camera"]], mean, jacobian)
    log_scale = midpoint_rows(streak, mean, seen, jacobian, scan.errors, rows)
    distance, log_density = innovation(rows, 1.0, mean, covariance)
    cost, misfit = cost + scan.log_clutter_mid[index] + log_scale - log_density, misfit + distance
    absorb(mean, covariance, rows[0], gain)
    absorb(mean, covariance, rows[1], gain)
    if scan.exposure_s == 0:
        return cost, misfit
    log_scale = end_rows(streak, jacobian, scan.exposure_s, seen[3], scan.errors, rows)
    log_scale += scan.log_clutter_half[index]
    _speed_up(mean, seen[3])
    forwards, log_forwards = innovation(rows, 1.0, mean, covariance)
    backwards, log_backwards = innovation(rows, -1.0, mean, covariance)
    ratio = (1 - ODD_ENDS_SHARE) * (np.exp(log_forwards - log_scale) + np.exp(log_backwards - log_scale))
    if ratio > ODD_ENDS_SHARE:
        for i in range(2):
            rows[i, 6] *= 1.0 if forwards <= backwards else -1.0
            absorb(mean, covariance, rows[i], gain)
    _speed_up(mean, -seen[3])
    return cost - np.log(ratio + ODD_ENDS_SHARE), misfit + min(forwards, backwards)


@inlined
def _speed_up(state: Floats, by_s: float) -> None:
    for axis in range(len(state) - 6):
        state[3 + axis] += by_s * state[6 + axis]


@kernel
def contenders(
    owner: Ints, target: Ints, picks: Ints, cost: Floats, streak_count: int, margin: float
) -> Flags:
    """Which sightings can be part of a hypothesis within `margin` of the best.

    None can that is `margin` worse than one whose streaks no other target wants. `target` names each
    owner's target. Dropping the rest keeps clusters small, and changes no result.
    """
    nobody, several = -1, -2
    wanted_by = np.full(streak_count, nobody)
    kept = np.zeros(len(cost), np.bool_)
    changed = True
    while changed:
        changed = False
        limit = np.full(len(target), np.inf)
        for row in range(len(cost)):
            free = True
            for index in picks[row]:
                free &= index == MISSED or wanted_by[index] in (nobody, target[owner[row]])
            if free:
                limit[owner[row]] = min(limit[owner[row]], cost[row] + margin)
        for row in range(len(cost)):
            if not kept[row] and cost[row] <= limit[owner[row]]:
                kept[row] = changed = True
                for index in picks[row]:
                    if index != MISSED:
                        alone = wanted_by[index] in (nobody, target[owner[row]])
                        wanted_by[index] = target[owner[row]] if alone else several
    return kept
