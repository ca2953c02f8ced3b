"""Gating: the ways in which each predicted target may have been seen.

A sighting is one streak, or none, from each camera. Its cost is the negative log likelihood ratio
against those streaks being clutter. Cameras are taken in turn, each gated on the state as the earlier
ones left it, so a sighting's streaks agree with each other as well as with the prediction.
"""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records
from swarmscope.core.cameras.camera import project_flying
from swarmscope.core.estimation.kalman import kalman_update
from swarmscope.core.estimation.matrices import assign
from swarmscope.core.kernels import inlined, kernel, lean, parallel_slices
from swarmscope.core.sorting import between, order_of
from swarmscope.core.tracking.frame import FrameDetections
from swarmscope.core.tracking.measurement import (
    ODD_ENDS_SHARE,
    Projection,
    StreakErrors,
    end_rows,
    innovation,
    midpoint_rows,
)

MISSED = -1
_KEPT_PER_CAMERA, _KEPT = 5, 10  # of a target's sightings. They bound the work in a crowd.
_CLOSE_MISFIT = 2.5  # per camera: a little under what a midpoint and two ends have on average
_PX_PER_FAINT = 60_000  # pixels per faint streak that noise alone produces
_NOISE_MARGIN, _LEAST_NOISE = 3, 10  # factor and offset on the count of faint streaks, which is noisy
_NOISE_SNR = 4.5  # up to which a faint streak is as likely to be noise as any other
_UNEXPLAINED_SHARE = 0.4  # of clear streaks, counted as if spread over the whole image
# In the thick of a crowd, this share of the streaks that are near counts instead, beyond a few.
_CROWD_SHARE, _NEAR_PX, _CHANCE_NEIGHBOURS = 0.15, 40.0, 6
_TELLING_MIDPOINT = -3.0  # a midpoint that costs less than this is tried even if the ends do not fit
_HOPELESS = 10.0  # a sighting that costs this much more than a miss is dropped: darkness cannot save it
_BATCH = 50  # the fewest targets that are worth a thread

_Scratch = tuple[Floats, Floats, Floats]  # a Jacobian, two measurement rows and a gain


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
    by_x: Ints  # each camera's rows, from left to right
    xs_px: Floats  # in that order
    ys_px: Floats
    vagueness_px2: Floats  # in that order too: the variance of the midpoint, on both axes together
    vaguest_px2: float


class Sightings(NamedTuple):
    """Sightings of many targets. The owner is a row of the states that were given."""

    owner: Ints
    picks: Ints  # (n, cameras): streak rows, or MISSED
    cost: Floats
    misfit: Floats  # summed squared Mahalanobis distances
    mean: Floats  # (n, 6 or more), after the sighting
    covariance: Floats

    def select(self, rows: Ints) -> "Sightings":
        return Sightings._make(column[rows] for column in self)


def prepare_scan(
    frame: FrameDetections, optics: Records, exposure_s: float, errors: StreakErrors, are_fitted: bool
) -> Scan:
    streaks, starts = frame.streaks, frame.starts()
    index = _, xs_px, ys_px, _, _ = _index(streaks, errors)
    log_mid, log_half = _clutter(streaks, optics, are_fitted, starts, xs_px, ys_px)
    return Scan(optics, streaks, starts, frame.has_image, log_mid, log_half, exposure_s, errors, *index)


@kernel
def _clutter(
    streaks: Records, optics: Records, are_fitted: bool, starts: Ints, xs_px: Floats, ys_px: Floats
) -> tuple[Floats, Floats]:
    """For each streak, the log density of clutter at its midpoint and at its half-length, both per px²."""
    counts, halves_px = np.zeros((len(optics), 2)), np.zeros((len(optics), 2))  # of clear ones, and faint
    for streak in streaks:
        counts[streak["camera"], streak["faint"]] += 1
        halves_px[streak["camera"], streak["faint"]] += np.hypot(streak["half_px"][0], streak["half_px"][1])
    log_mid, log_half = np.empty(len(streaks)), np.empty(len(streaks))
    for k, streak in enumerate(streaks):
        camera, faint = streak["camera"], streak["faint"]
        area_px = optics[camera]["size_px"][0] * optics[camera]["size_px"][1]
        unexplained = _UNEXPLAINED_SHARE * counts[camera, 0] + 1
        if faint and are_fitted:  # noise makes faint streaks only, and ever fewer as they get clearer
            noise = _NOISE_MARGIN * max(counts[camera, 1], area_px / _PX_PER_FAINT) + _LEAST_NOISE
            unexplained += noise * np.exp(-(max(streak["snr"] - _NOISE_SNR, 0) ** 2))
        elif faint:
            unexplained = counts[camera, 1] + _LEAST_NOISE
        (x, y), first, neighbours = streak["mid_px"], starts[camera], -_CHANCE_NEIGHBOURS
        for place in range(*between(xs_px[first : starts[camera + 1]], x - _NEAR_PX, x + _NEAR_PX)):
            neighbours += abs(ys_px[first + place] - y) < _NEAR_PX
        log_mid[k] = np.log(max(unexplained / area_px, _CROWD_SHARE * neighbours / (2 * _NEAR_PX) ** 2))
        # Half-lengths follow a heavy-tailed law whose scale is that of the streaks in this image.
        scale_px = halves_px[camera, faint] / counts[camera, faint] + 1
        half_px2 = streak["half_px"][0] ** 2 + streak["half_px"][1] ** 2
        log_half[k] = -np.log(np.pi * scale_px**2) - 1.5 * np.log1p(half_px2 / scale_px**2)
    return log_mid, log_half


@kernel
def _index(streaks: Records, errors: StreakErrors) -> tuple[Ints, Floats, Floats, Floats, float]:
    """The last five fields of `Scan`."""
    keys, xs_px, ys_px, vagueness_px2 = np.empty((4, len(streaks)))
    vaguest_px2 = 0.0
    for k, streak in enumerate(streaks):
        (xs_px[k], ys_px[k]), noise, half = streak["mid_px"], streak["mid_covariance_px2"], streak["half_px"]
        keys[k] = 1e8 * streak["camera"] + xs_px[k]
        vagueness_px2[k] = noise[0] + noise[2] + errors.calibration_px**2
        vagueness_px2[k] += errors.length_share**2 * (half[0] ** 2 + half[1] ** 2)
        vaguest_px2 = max(vaguest_px2, vagueness_px2[k])
    order = order_of(keys)
    return order, xs_px[order], ys_px[order], vagueness_px2[order], vaguest_px2


def find_sightings(
    scan: Scan,
    means: Floats,
    covariances: Floats,
    gate: float,
    detection_probability: float | Floats,
    given: Ints | None = None,
    modes: int = 1,
) -> Sightings:
    """Every target gets the sighting with no streak, unless `given` (targets, cameras) names some.

    `means` may hold every target in one of several `modes`, and then in the next. A later mode is tried only
    where the earlier ones fit no streaks closely.
    """
    shape = len(means) // modes, len(scan.optics)
    given = np.full(shape, MISSED) if given is None else given
    arguments = scan, means, covariances, given, float(gate), np.full(shape, detection_probability)
    parts = parallel_slices(lambda part: _sightings(*arguments, part.start, part.stop), shape[0], _BATCH)
    return parts[0] if len(parts) == 1 else Sightings(*map(np.concatenate, zip(*parts, strict=True)))


@lean
def views_in(picks: Ints) -> int:
    views = 0
    for index in picks:
        views += index != MISSED
    return views


@kernel
def _empty_sightings(count: int, cameras: int, size: int) -> Sightings:
    picks, costs = np.empty((count, cameras), np.int64), np.empty((2, count))
    states = np.empty((count, size)), np.empty((count, size, size))
    return Sightings(np.empty(count, np.int64), picks, costs[0], costs[1], *states)


@lean
def _copy(source: Sightings, row: int, target: Sightings, place: int) -> None:
    target.owner[place], target.cost[place] = source.owner[row], source.cost[row]
    target.misfit[place] = source.misfit[row]
    for camera in range(source.picks.shape[1]):
        target.picks[place, camera] = source.picks[row, camera]
    assign(target.mean[place], source.mean[row])
    assign(target.covariance[place], source.covariance[row])


@kernel
def _sightings(
    scan: Scan,
    means: Floats,
    covariances: Floats,
    given: Ints,
    gate: float,
    probabilities: Floats,
    first_target: int,
    stop_target: int,
) -> Sightings:
    cameras, size, count = len(scan.optics), means.shape[1], 0
    found = _empty_sightings(6 * (stop_target - first_target), cameras, size)
    own = _empty_sightings(cameras * _KEPT_PER_CAMERA + 2, cameras, size)  # its last row is for trials
    scratch = np.empty((2, 3)), np.empty((2, 7)), np.empty(size)
    for target in range(first_target, stop_target):
        for owner in range(target, len(means), len(given)):
            own.owner[0], own.cost[0], own.misfit[0] = owner, 0.0, 0.0
            assign(own.mean[0], means[owner])
            assign(own.covariance[0], covariances[owner])
            end = _own_sightings(scan, given[target], gate, probabilities[target], own, scratch)
            if count + end > len(found.owner):
                full, found = found, _empty_sightings(2 * (count + end), cameras, size)
                for row in range(count):
                    _copy(full, row, found, row)
            dearest = own.cost[0] + _HOPELESS
            if end > _KEPT:
                dearest = min(dearest, own.cost[order_of(own.cost[:end])[_KEPT]])
            for row in range(end):
                if own.cost[row] < dearest or row == 0:
                    _copy(own, row, found, count)
                    count += 1
            best = np.argmin(own.cost[:end])
            if views_in(own.picks[best]) == cameras and own.misfit[best] < _CLOSE_MISFIT * cameras:
                break
    owners, picks, costs, misfits, mean, covariance = found
    return Sightings(
        owners[:count], picks[:count], costs[:count], misfits[:count], mean[:count], covariance[:count]
    )


@lean
def _own_sightings(
    scan: Scan, given: Ints, gate: float, probabilities: Floats, own: Sightings, scratch: _Scratch
) -> int:
    """Fill `own` with the sightings of the state in its first row. Returns how many there are."""
    end = len(own.cost[:1])  # a literal 1 would have `_branch` compiled twice
    for camera, index in enumerate(given):
        own.picks[0, camera] = index
        if index != MISSED:
            seen = project_flying(scan.optics[camera], own.mean[0], scratch[0])
            cost, misfit = _add_streak(scan, index, seen, own.mean[0], own.covariance[0], scratch)
            own.cost[0], own.misfit[0] = own.cost[0] + cost, own.misfit[0] + misfit
    for camera, index in enumerate(given):
        if scan.has_image[camera] and index == MISSED:
            end = _branch(scan, camera, gate, probabilities[camera], own, end, scratch)
    return end


@lean
def _branch(
    scan: Scan, camera: int, gate: float, probability: float, own: Sightings, end: int, scratch: _Scratch
) -> int:
    """The rows of `own` up to `end` miss this camera; their best gated streaks are added after them."""
    (_, _, cost, _, mean, covariance), jacobian = own, scratch[0]
    width, height = scan.optics[camera]["size_px"]
    first, new_end, trial = scan.starts[camera], end, len(cost) - 1
    xs_px = scan.xs_px[first : scan.starts[camera + 1]]
    for parent in range(end):
        seen = project_flying(scan.optics[camera], mean[parent], jacobian)
        u, v, depth, delay_s = seen
        if depth <= 0:
            continue
        xx = yy = (scan.errors.swerve_px_s2 * delay_s**2 / 2) ** 2
        xy = 0.0
        for i in range(3):
            for j in range(3):
                moved_m2 = covariance[parent, i, 3 + j] + covariance[parent, 3 + i, j]
                moved_m2 += delay_s * covariance[parent, 3 + i, 3 + j]
                m2 = covariance[parent, i, j] + delay_s * moved_m2
                xx += jacobian[0, i] * m2 * jacobian[0, j]
                xy += jacobian[0, i] * m2 * jacobian[1, j]
                yy += jacobian[1, i] * m2 * jacobian[1, j]
        reach_px = np.sqrt(gate * (xx + scan.vaguest_px2))
        for place in range(*between(xs_px, u - reach_px, u + reach_px)):
            # A quick gate, a little wider than the true one.
            index, vagueness_px2 = scan.by_x[first + place], scan.vagueness_px2[first + place]
            dx, dy = xs_px[place] - u, scan.ys_px[first + place] - v
            wide_xx, wide_yy = xx + vagueness_px2, yy + vagueness_px2
            if dx * dx * wide_yy - 2 * dx * dy * xy + dy * dy * wide_xx > gate * (
                wide_xx * wide_yy - xy * xy
            ):
                continue
            if not _is_worth_a_try(scan, index, seen, mean[parent], covariance[parent], gate, scratch):
                continue
            _copy(own, parent, own, trial)
            added, misfit = _add_streak(scan, index, seen, mean[trial], covariance[trial], scratch)
            cost[trial] += added - np.log(probability)
            own.misfit[trial] += misfit
            own.picks[trial, camera] = index
            is_full = new_end - end == _KEPT_PER_CAMERA
            slot = end + int(np.argmax(cost[end:new_end])) if is_full else new_end
            if not is_full or cost[trial] < cost[slot]:
                _copy(own, trial, own, slot)
                new_end += not is_full
        if 0 <= u < width and 0 <= v < height:
            cost[parent] -= np.log(1 - probability)
    return new_end


@inlined
def _is_worth_a_try(
    scan: Scan, index: int, seen: Projection, mean: Floats, covariance: Floats, gate: float, scratch: _Scratch
) -> bool:
    streak, (jacobian, rows, _) = scan.streaks[index], scratch
    log_scale = midpoint_rows(streak, mean, seen, jacobian, scan.errors, rows)
    misfit, log_density = innovation(rows, 1.0, mean, covariance)
    is_telling = scan.log_clutter_mid[index] + log_scale - log_density < _TELLING_MIDPOINT
    if misfit > gate or is_telling or scan.exposure_s == 0 or seen[3] != 0:
        return misfit <= gate
    end_rows(streak, jacobian, scan.exposure_s, 0.0, scan.errors, rows)
    return min(innovation(rows, 1.0, mean, covariance)[0], innovation(rows, -1.0, mean, covariance)[0]) < gate


@lean
def _add_streak(
    scan: Scan, index: int, seen: Projection, mean: Floats, covariance: Floats, scratch: _Scratch
) -> tuple[float, float]:
    """Update a Gaussian state in place, and return the cost and misfit that this adds.

    `seen` and the first of `scratch` are what `project_flying` gave for the state.
    """
    streak, (jacobian, rows, gain) = scan.streaks[index], scratch
    log_scale = midpoint_rows(streak, mean, seen, jacobian, scan.errors, rows)
    misfit, log_density = innovation(rows, 1.0, mean, covariance)
    cost = scan.log_clutter_mid[index] + log_scale - log_density
    kalman_update(mean, covariance, rows[0], gain)
    kalman_update(mean, covariance, rows[1], gain)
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
            kalman_update(mean, covariance, rows[i], gain)
    _speed_up(mean, -seen[3])
    return cost - np.log(ratio + ODD_ENDS_SHARE), misfit + min(forwards, backwards)


@inlined
def _speed_up(state: Floats, by_s: float) -> None:
    """Moves the velocity on in time, in place, if the state holds an acceleration."""
    for axis in range(len(state) - 6):
        state[3 + axis] += by_s * state[6 + axis]
