"""Going back to the pixels for targets that the blind search did not find.

A target left without a streak is fitted where it is expected, jointly with the streaks that it touches,
and each under its own target's prior. That parts animals that looked like one, and finds those too faint
to stand out alone. What is handed on is the pixels' own evidence, with the prior divided out again.
"""

from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records, joined
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.estimation.matrices import assign, solve
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.streaks.finder import from_records, to_records
from swarmscope.core.streaks.patches import restore
from swarmscope.core.streaks.streak import CELL_PX, PATCH_CELLS
from swarmscope.core.streaks.streak_fit import DARKNESS, WIDTH, draw, fit, overlap
from swarmscope.core.tracking.appearance import Expected, darkness_cost
from swarmscope.core.tracking.frame import FrameDetections

_MATCH_COST = 11.0
_SURE_PX = 8.0  # a prediction this close leaves little to chance
_WIDEST_PRIOR_PX = 14.0
_LEAST_SNR = 2.5
_LEAST_GAIN = 6.0  # in chi-squared, for one more streak
_STRANGER_COST = 12.0  # in chi-squared, for a streak that no target accounts for
_LARGEST_GROUP = 6
_DIVIDED_OUT = 0.8  # of the prior. A little is left in, for directions about which the pixels say nothing.
_LOOSENESS = 2.0  # the prior is widened so that it steers the fit without deciding it


def match_streaks(streaks: Records, expected: Expected, camera: int) -> tuple[Ints, Ints]:
    """The best one-to-one pairing of targets with one camera's streaks."""
    cost = _pair_costs(
        expected.streak_px,
        expected.covariance_px2,
        expected.darkness_px2,
        expected.darkness_sd,
        camera,
        streaks,
    )
    return match_below(cost, _MATCH_COST)


def fit_missing(frame: FrameDetections, expected: Expected) -> FrameDetections:
    """The frame with streaks added for, and refitted around, targets that had none."""
    starts, parts, changed = frame.starts(), [], False
    for camera in range(len(frame.has_image)):
        streaks = frame.streaks[starts[camera] : starts[camera + 1]]
        parts.append(streaks)
        if not frame.has_image[camera]:
            continue
        targets, held = match_streaks(streaks, expected, camera)
        spread_px2 = expected.covariance_px2[:, camera]
        wanting = (expected.snr[:, camera] > _LEAST_SNR) & (
            spread_px2[:, 0, 0] + spread_px2[:, 1, 1] < 2 * _WIDEST_PRIOR_PX**2
        )
        wanting[targets] = False
        if wanting.any():
            holder = np.full(len(streaks), -1)
            holder[held] = targets
            parts[-1] = _refit(frame, camera, streaks, holder, np.flatnonzero(wanting), expected)
            changed = True
    return replace(frame, streaks=joined(parts)) if changed else frame


def _refit(
    frame: FrameDetections, camera: int, streaks: Records, holder: Ints, wanting: Ints, expected: Expected
) -> Records:
    means, precisions = _priors(
        expected.streak_px,
        expected.covariance_px2,
        expected.darkness_px2,
        expected.width_px,
        expected.darkness_sd,
        camera,
    )
    shape = np.multiply(frame.sensitivity.shape[1:], PATCH_CELLS)
    contrast, weight = np.empty((2, *shape), np.float32)
    patches = frame.patches[slice(*np.searchsorted(frame.patches["camera"], [camera, camera + 1]))]
    found, covariances, snrs, holder, refitted = _add_streaks(
        frame.sensitivity[camera],
        patches,
        contrast,
        weight,
        from_records(streaks),
        holder,
        wanting,
        means,
        precisions,
    )
    untouched = np.flatnonzero(~refitted[: len(streaks)] & (found[: len(streaks), DARKNESS] > 0))
    rows = np.flatnonzero(refitted & (found[:, DARKNESS] > 0))
    found, covariances = found[rows], covariances[rows]
    _divide_out_priors(found, covariances, holder[rows], means, precisions)
    records = to_records(found, covariances, snrs[rows])
    records["camera"], records["faint"], records["guided"] = camera, snrs[rows] < 6, 1
    return joined([streaks.take(untouched), records])


@kernel
def _priors(
    streaks_px: Floats,
    spreads_px2: Floats,
    darkness_px2: Floats,
    width_px: Floats,
    darkness_sd: float,
    camera: int,
) -> tuple[Floats, Floats]:
    """In cells. Midpoint and half-length are taken as independent, so that each can be divided out."""
    means, precisions = np.empty((len(streaks_px), 6)), np.zeros((len(streaks_px), 6, 6))
    for target in range(len(means)):
        mean, precision, spread = means[target], precisions[target], spreads_px2[target, camera]
        for p in range(4):
            mean[p] = (streaks_px[target, camera, p] - (p < 2) * (CELL_PX - 1) / 2) / CELL_PX
        mean[DARKNESS], mean[WIDTH] = (
            darkness_px2[target, camera] / CELL_PX**2,
            width_px[target, camera] / CELL_PX,
        )
        for k in (0, 2):
            for p, q in np.ndindex(2, 2):
                precision[k + p, k + q] = (_LOOSENESS * spread[k + p, k + q] + 0.3 * (p == q)) / CELL_PX**2
            _invert_block(precision, k)
        precision[DARKNESS, DARKNESS] = 1 / ((darkness_sd * mean[DARKNESS]) ** 2 + 1e-30)
        precision[WIDTH, WIDTH] = 1 / ((0.08 * mean[WIDTH]) ** 2 + 1e-6)
    return means, precisions


@kernel
def _invert_block(matrix: Floats, k: int) -> None:
    """The symmetric 2x2 block that begins at row and column `k`, in place."""
    xx, xy, yy = matrix[k, k], matrix[k, k + 1], matrix[k + 1, k + 1]
    determinant = xx * yy - xy * xy
    matrix[k, k], matrix[k + 1, k + 1] = yy / determinant, xx / determinant
    matrix[k, k + 1] = matrix[k + 1, k] = -xy / determinant


@kernel
def _divide_out_priors(
    found: Floats, covariances: Floats, holders: Ints, means: Floats, precisions: Floats
) -> None:
    for row in range(len(found)):
        if holders[row] < 0:
            continue
        streak, noise, mean, prior = (
            found[row],
            covariances[row],
            means[holders[row]],
            precisions[holders[row]],
        )
        for k in (0, 2):
            _invert_block(noise, k)
            for p, q in np.ndindex(2, 2):
                noise[k + p, k + q] -= _DIVIDED_OUT * prior[k + p, k + q]
            _invert_block(noise, k)
            dx, dy = streak[k] - mean[k], streak[k + 1] - mean[k + 1]
            pull_x, pull_y = (
                prior[k, k] * dx + prior[k, k + 1] * dy,
                prior[k, k + 1] * dx + prior[k + 1, k + 1] * dy,
            )
            for p in (k, k + 1):
                streak[p] += _DIVIDED_OUT * (noise[p, k] * pull_x + noise[p, k + 1] * pull_y)


@inlined
def _distance(dx: float, dy: float, spread: Floats, at: int, noise: Image) -> float:
    xx, xy, yy = (
        spread[at, at] + noise[0] + 0.3,
        spread[at, at + 1] + noise[1],
        spread[at + 1, at + 1] + noise[2] + 0.3,
    )
    return float((dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx) / (xx * yy - xy * xy))


@kernel
def _pair_costs(
    means: Floats, spreads: Floats, darkness_px2: Floats, darkness_sd: float, camera: int, streaks: Records
) -> Floats:
    """Half the squared Mahalanobis distance, over the midpoint and the better order of the ends; and the
    darkness's cost."""
    cost = np.empty((len(means), len(streaks)))
    for target in range(len(means)):
        (x, y, half_x, half_y), spread, vagueness = means[target, camera], spreads[target, camera], 0.0
        for k in (0, 2):  # the wider the search, the likelier a find by chance: a Gaussian's log normaliser
            determinant = spread[k, k] * spread[k + 1, k + 1] - spread[k, k + 1] ** 2
            vagueness += np.log(max(determinant / _SURE_PX**4, 1)) / 2
        for index in range(len(streaks)):
            streak = streaks[index]
            mid, half, noise = streak["mid_px"], streak["half_px"], streak["half_covariance_px2"]
            miss = _distance(mid[0] - x, mid[1] - y, spread, 0, streak["mid_covariance_px2"]) / 2
            if miss < 2 * _MATCH_COST:
                forwards = _distance(half[0] - half_x, half[1] - half_y, spread, 2, noise)
                miss += min(forwards, _distance(half[0] + half_x, half[1] + half_y, spread, 2, noise)) / 2
                miss += darkness_cost(streak, darkness_px2[target, camera], darkness_sd)
            cost[target, index] = miss + vagueness
    return cost


@kernel
def _fit_group(
    contrast: Image, weight: Image, group: Floats, holders: Ints, means: Floats, precisions: Floats
) -> tuple[float, Floats]:
    """The fall in cost that the group brings, and its information. Streaks without a holder are free."""
    group_means, group_precisions, strangers = group.copy(), np.zeros((len(group), 6, 6)), 0
    for k in range(len(group)):
        if holders[k] >= 0:
            assign(group_means[k], means[holders[k]])
            assign(group_precisions[k], precisions[holders[k]])
            if group[k, 2] * group_means[k, 2] + group[k, 3] * group_means[k, 3] < 0:
                group[k, 2], group[k, 3] = -group[k, 2], -group[k, 3]
        else:
            strangers += 1
            for p, sd in enumerate((4.0, 4.0, 4.0, 4.0, group[k, DARKNESS], 0.1 * group[k, WIDTH])):
                group_precisions[k, p, p] = 1 / sd**2
    gain, prior_cost, information = fit(contrast, weight, group, group_means, group_precisions)
    return gain - prior_cost - _STRANGER_COST * strangers, information


@kernel
def _add_streaks(
    sensitivity: Image,
    patches: Records,
    contrast: Image,
    weight: Image,
    known: Floats,
    known_holder: Ints,
    wanting: Ints,
    means: Floats,
    precisions: Floats,
) -> tuple[Floats, Floats, Floats, Ints, Flags]:
    """All streaks, with covariance, SNR and holder of those refitted. A dropped one has no darkness."""
    count, total = len(known), len(known) + len(wanting)
    streaks, holder = np.zeros((total, 6)), np.full(total, -1)
    covariances, snrs, refitted = np.zeros((total, 6, 6)), np.zeros(total), np.zeros(total, np.bool_)
    assign(streaks, known)
    for k in range(count):
        holder[k] = known_holder[k]
    for target in wanting:
        reach = means[target].copy()
        reach[WIDTH] += 0.5 / np.sqrt(min(precisions[target, 0, 0], precisions[target, 1, 1]))
        near = np.zeros(count + 1, np.bool_)
        for k in range(count):
            near[k] = (
                streaks[k, DARKNESS] > 0 and near.sum() < _LARGEST_GROUP - 1 and overlap(reach, streaks[k])
            )
        near[count], holder[count] = True, target
        assign(streaks[count], means[target])
        members = np.flatnonzero(near)
        group, holders = streaks[members], holder[members]
        restore(sensitivity, patches, group, 6.0, contrast, weight)
        for k in range(count):
            if not near[k] and streaks[k, DARKNESS] > 0:
                for member in group:
                    if abs(member[0] - streaks[k, 0]) + abs(member[1] - streaks[k, 1]) < 60:
                        draw(contrast, streaks[k], -1.0)
                        break
        best = _LEAST_GAIN
        if len(group) > 1:
            best += _fit_group(contrast, weight, group[:-1].copy(), holders[:-1], means, precisions)[0]
        chosen = np.zeros(0, np.int64)
        # Beside the others as they are (-2), with all starting afresh (-1), or in place of a stranger.
        for left_out in range(-2, len(group) - 1):
            if (left_out >= 0 and holders[left_out] >= 0) or (left_out == -1 and len(group) == 1):
                continue
            kept = np.flatnonzero(np.arange(len(group)) != left_out)
            trial = group[kept]
            for k in range(len(trial) if left_out == -1 else 0):
                if holders[k] >= 0:
                    assign(trial[k], means[holders[k]])
            if left_out >= 0:
                assign(trial[-1], group[left_out])
            score, information = _fit_group(contrast, weight, trial, holders[kept], means, precisions)
            if score > best and trial[-1, DARKNESS] > 0.4 * means[target, DARKNESS]:
                best, chosen, fitted, fitted_information = score, kept, trial, information
        if len(chosen):
            covariance = solve(fitted_information, np.eye(len(fitted_information)))
            for member in members:
                streaks[member, DARKNESS] = 0.0
            for k, member in enumerate(members[chosen]):
                assign(streaks[member], fitted[k])
                assign(covariances[member], covariance[6 * k : 6 * k + 6, 6 * k : 6 * k + 6].copy())
                snrs[member] = fitted[k, DARKNESS] * np.sqrt(
                    fitted_information[6 * k + DARKNESS, 6 * k + DARKNESS]
                )
                refitted[member] = True
            count += 1
    return streaks[:count], covariances[:count], snrs[:count], holder[:count], refitted[:count]
