"""Going back to the pixels for targets that the blind search did not find.

A target left without a streak is fitted where it is expected, jointly with the streaks that it touches,
and each under its own target's prior. That parts animals that looked like one, and finds those too faint
to stand out alone. What is handed on is the pixels' own evidence, with the prior divided out again.
"""

from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.estimation.matrices import assign, solve
from swarmscope.core.kernels import kernel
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
_LOOSENESS = 2.0  # the prior is widened so that it steers the fit without deciding it


def match_streaks(streaks: Records, expected: Expected, camera: int) -> tuple[Ints, Ints]:
    """The best one-to-one pairing of targets with one camera's streaks."""
    cost = _pair_costs(
        expected.streak_px[:, camera].copy(), expected.covariance_px2[:, camera].copy(), streaks
    )
    targets, near = np.nonzero(cost < 2 * _MATCH_COST)
    cost[targets, near] += darkness_cost(
        streaks["darkness_px2"][near],
        streaks["snr"][near],
        expected.darkness_px2[targets, camera],
        expected.darkness_sd,
    )
    cost += _vagueness(expected.covariance_px2[:, camera])[:, None]
    return match_below(cost, _MATCH_COST)


def _vagueness(spreads_px2: Floats) -> Floats:
    """The wider the search, the likelier it is to find something by chance: a Gaussian's log normaliser."""
    areas = [np.linalg.det(spreads_px2[:, k : k + 2, k : k + 2]) / _SURE_PX**4 for k in (0, 2)]
    return np.asarray(np.log(np.maximum(areas, 1)).sum(axis=0) / 2)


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
    return replace(frame, streaks=np.concatenate(parts)) if changed else frame


def _refit(
    frame: FrameDetections, camera: int, streaks: Records, holder: Ints, wanting: Ints, expected: Expected
) -> Records:
    means, precisions = _priors(expected, camera)
    shape = np.multiply(frame.sensitivity.shape[1:], PATCH_CELLS)
    contrast, weight = np.empty((2, *shape), np.float32)
    patches = frame.patches[frame.patches["camera"] == camera]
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
    found, covariances, holder = found[rows], covariances[rows], holder[rows]
    own = holder >= 0
    found[own, :4], covariances[own, :4, :4] = _without_prior(
        found[own, :4], covariances[own, :4, :4], means[holder[own], :4], precisions[holder[own], :4, :4]
    )
    records = to_records(found, covariances, snrs[rows])
    records["camera"], records["faint"], records["guided"] = camera, snrs[rows] < 6, 1
    return np.concatenate([streaks[untouched], records])


def _priors(expected: Expected, camera: int) -> tuple[Floats, Floats]:
    """In cells. Midpoint and half-length are taken as independent, so that each can be divided out."""
    means = np.column_stack(
        [
            expected.streak_px[:, camera],
            expected.darkness_px2[:, camera] / CELL_PX,
            expected.width_px[:, camera],
        ]
    )
    means[:, :2] -= (CELL_PX - 1) / 2
    means /= CELL_PX
    covariances = np.zeros((len(means), 6, 6))
    for block in (slice(0, 2), slice(2, 4)):
        covariances[:, block, block] = (
            _LOOSENESS * expected.covariance_px2[:, camera, block, block] + 0.3 * np.eye(2)
        ) / CELL_PX**2
    covariances[:, DARKNESS, DARKNESS] = (expected.darkness_sd * means[:, DARKNESS]) ** 2 + 1e-30
    covariances[:, WIDTH, WIDTH] = (0.08 * means[:, WIDTH]) ** 2 + 1e-6
    return means, np.asarray(np.linalg.inv(covariances), np.float64)


def _without_prior(
    found: Floats, covariances: Floats, means: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    evidence, noise = found.copy(), np.zeros(covariances.shape)
    for block in (slice(0, 2), slice(2, 4)):
        prior = precisions[:, block, block]
        # A little of the prior is left in, for directions about which the pixels say nothing.
        noise[:, block, block] = np.linalg.inv(np.linalg.inv(covariances[:, block, block]) - 0.8 * prior)
        evidence[:, block] += (
            0.8 * (noise[:, block, block] @ prior @ (found - means)[:, block, None])[:, :, 0]
        )
    return evidence, noise


@kernel
def _distance(dx: float, dy: float, spread: Floats, at: int, noise: Image) -> float:
    xx, xy, yy = (
        spread[at, at] + noise[0] + 0.3,
        spread[at, at + 1] + noise[1],
        spread[at + 1, at + 1] + noise[2] + 0.3,
    )
    return float((dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx) / (xx * yy - xy * xy))


@kernel
def _pair_costs(means: Floats, spreads: Floats, streaks: Records) -> Floats:
    """Half the squared Mahalanobis distance, over the midpoint and the better order of the ends."""
    cost = np.empty((len(means), len(streaks)))
    for index in range(len(streaks)):
        streak = streaks[index]
        (x, y), (half_x, half_y), noise = streak["mid_px"], streak["half_px"], streak["half_covariance_px2"]
        for target in range(len(means)):
            mean, spread = means[target], spreads[target]
            cost[target, index] = (
                _distance(x - mean[0], y - mean[1], spread, 0, streak["mid_covariance_px2"]) / 2
            )
            if cost[target, index] < 2 * _MATCH_COST:
                forwards = _distance(half_x - mean[2], half_y - mean[3], spread, 2, noise)
                cost[target, index] += (
                    min(forwards, _distance(half_x + mean[2], half_y + mean[3], spread, 2, noise)) / 2
                )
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
