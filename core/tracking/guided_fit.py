"""Going back to the pixels for targets that the blind search did not find.

A target without a streak is fitted at its predicted position, jointly with the streaks that it touches, each
under its own target's prior. That separates merged animals, and finds those too faint to detect alone. The
prior is then divided out, so that the tracker does not count it twice.
"""

from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records, joined
from swarmscope.core.estimation.matrices import assign, inverse
from swarmscope.core.kernels import kernel, lean, parallel_map
from swarmscope.core.streaks.finder import from_records, to_records
from swarmscope.core.streaks.patches import KeptImage, Window, kept_image, restore
from swarmscope.core.streaks.streak import CELL_PX
from swarmscope.core.streaks.streak_fit import (
    DARKNESS,
    HALF_X,
    HALF_Y,
    WIDTH,
    X,
    Y,
    draw,
    fit,
    overlapping,
    separation,
)
from swarmscope.core.tracking.appearance import Expected, match_streaks
from swarmscope.core.tracking.frame import FrameDetections

MATCH_COST = 11.0  # half a chi-squared of five terms, which a true pair exceeds once in two thousand
_WORTH_THREADS = 80  # with more targets than this, the cameras are fitted in parallel
_WIDEST_PRIOR_PX = 14.0  # a target with a larger position SD is skipped: it would fit anything
_LEAST_SNR = 2.5  # the least expected SNR for which a fit is tried
_CLEAR_SNR = 6.0  # a fitted streak below this may continue a track, but not begin one
_LEAST_DARKNESS = 0.4  # a fitted streak needs this share of the target's usual darkness
_WIDTH_SD, _FLOOR_PX2 = 0.08, 0.3  # the prior's SD of width, as a share; and its least position variance
_FADED_SNR = 1.0  # a refitted streak below this has lost its darkness to its neighbours, and is dropped
_LEAST_GAIN = 6.0  # the fall in chi-squared that an added streak must bring
_STRANGER_COST = 12.0  # in chi-squared, for a streak that no target accounts for
_LARGEST_GROUP = 6  # streaks that are fitted together. The work grows with its square.
_STRAYED_WIDTHS = 2.0  # a fit that ends nearer than this to its priors is not started again from them
_DIVIDED_OUT = 0.8  # the share of the prior removed. The rest covers directions that the pixels leave open.
_LOOSENESS = 2.0  # a factor on the prior's covariance, so that it guides the fit without deciding it


def fit_missing(frame: FrameDetections, expected: Expected, most_cost: float = MATCH_COST) -> FrameDetections:
    """The frame with streaks added for, and refitted around, targets that match none within `most_cost`."""
    starts = frame.starts()
    patch_starts = np.searchsorted(frame.patches["camera"], np.arange(len(starts)))

    def completed(camera: int) -> Records:
        streaks = frame.streaks[starts[camera] : starts[camera + 1]]
        if not frame.has_image[camera]:
            return streaks
        patches = frame.patches[patch_starts[camera] : patch_starts[camera + 1]]
        return _complete(streaks, frame.sensitivity[camera], patches, expected, camera, most_cost)

    each = parallel_map if len(expected.snr) > _WORTH_THREADS else map
    return replace(frame, streaks=joined(list(each(completed, range(len(frame.has_image))))))


def _complete(
    streaks: Records, sensitivity: Image, patches: Records, expected: Expected, camera: int, most_cost: float
) -> Records:
    holder, spreads_px2 = (
        match_streaks(streaks, expected, camera, most_cost),
        expected.covariance_px2[:, camera],
    )
    is_near = spreads_px2[:, 0, 0] + spreads_px2[:, 1, 1] < 2 * _WIDEST_PRIOR_PX**2
    wanting = is_near & (expected.snr[:, camera] > _LEAST_SNR)
    wanting[holder[holder >= 0]] = False
    if not wanting.any():
        return streaks
    holder[~is_near[holder]] = -1  # a lost target's wide prior would let the fit move its streak anywhere
    means, precisions = _priors(expected, camera)
    found, covariances, snrs, holder, refitted = _add_streaks(
        kept_image(sensitivity, patches),
        from_records(streaks),
        holder,
        np.flatnonzero(wanting),
        means,
        precisions,
    )
    _divide_out_priors(found, covariances, np.where(refitted, holder, -1), means, precisions)
    records = to_records(found, covariances, snrs)
    records["camera"], records["faint"], records["guided"] = camera, snrs < _CLEAR_SNR, 1
    rows = np.where(refitted, len(streaks), 0) + np.arange(len(found))
    return joined([streaks, records]).take(rows[(found[:, DARKNESS] > 0) & ((snrs > _FADED_SNR) | ~refitted)])


@kernel
def _priors(expected: Expected, camera: int) -> tuple[Floats, Floats]:
    """Each target's prior mean (6,) and precision (6, 6) in one camera, in cells.

    Midpoint and half-length are taken as independent, so that each can be divided out.
    """
    streaks_px, spreads_px2, darkness_px2, width_px, _, darkness_sd = expected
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
                variance_px2 = _LOOSENESS * spread[k + p, k + q] + _FLOOR_PX2 * (p == q)
                precision[k + p, k + q] = variance_px2 / CELL_PX**2
            _invert_block(precision, k)
        precision[DARKNESS, DARKNESS] = 1 / ((darkness_sd * mean[DARKNESS]) ** 2 + 1e-30)
        precision[WIDTH, WIDTH] = 1 / ((_WIDTH_SD * mean[WIDTH]) ** 2 + 1e-6)
    return means, precisions


@kernel
def _invert_block(matrix: Floats, k: int) -> None:
    """Invert, in place, the symmetric 2x2 block that begins at row and column `k`."""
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


@lean
def _shift(streaks: Floats, x: int, y: int) -> None:
    for k in range(len(streaks)):
        streaks[k, X] += x
        streaks[k, Y] += y


@kernel
def _subtract_others(window: Window, streaks: Floats, members: Ints) -> None:
    (height, width), other = window.contrast.shape, np.empty((1, 6))
    for k in range(len(streaks)):
        across = abs(streaks[k, HALF_X]) + 4 * streaks[k, WIDTH]
        down = abs(streaks[k, HALF_Y]) + 4 * streaks[k, WIDTH]
        x, y = streaks[k, X] - window.left, streaks[k, Y] - window.top
        if (
            -across < x < width + across
            and -down < y < height + down
            and streaks[k, DARKNESS] > 0
            and k not in members
        ):
            assign(other, streaks[k])
            _shift(other, -window.left, -window.top)
            draw(window.contrast, other[0], -1.0)


@kernel
def _fit_group(
    window: Window, group: Floats, holders: Ints, means: Floats, precisions: Floats
) -> tuple[float, Floats]:
    """Fit a group in place. Returns the fall in cost, and the information matrix.

    `holders` gives each streak's target. A streak with none (-1) gets a weak prior.
    """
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
    _shift(group, -window.left, -window.top)
    _shift(group_means, -window.left, -window.top)
    gain, prior_cost, information = fit(window.contrast, window.weight, group, group_means, group_precisions)
    _shift(group, window.left, window.top)
    return gain - prior_cost - _STRANGER_COST * strangers, information


@lean
def _has_strayed(group: Floats, holders: Ints, means: Floats) -> bool:
    for k, holder in enumerate(holders):
        for p in range(4 if holder >= 0 else 0):
            if abs(group[k, p] - means[holder, p]) > _STRAYED_WIDTHS * group[k, WIDTH]:
                return True
    return False


@kernel
def _add_streaks(
    image: KeptImage,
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
    near = np.empty(3 * _LARGEST_GROUP, np.int64)
    for target in wanting:
        reach = means[target].copy()
        reach[WIDTH] += 0.5 / np.sqrt(min(precisions[target, 0, 0], precisions[target, 1, 1]))
        size = overlapping(reach, streaks[:count], near[:-1])
        while size >= _LARGEST_GROUP:  # drop the furthest until the group is small enough
            apart = np.array([separation(means[target], streaks[k]) for k in near[:size]])
            size -= 1
            near[apart.argmax()] = near[size]
        near[size], holder[count] = count, target
        assign(streaks[count], means[target])
        members = near[: size + 1]
        group, holders = streaks[members], holder[members]
        window = restore(image, group, 6.0)
        _subtract_others(window, streaks[:count], members)
        best = _LEAST_GAIN
        if len(group) > 1:
            best += _fit_group(window, group[:-1].copy(), holders[:-1], means, precisions)[0]
        chosen, strayed = np.zeros(0, np.int64), False
        # Trials: the others start from their fits (-2). Where animals touch, that may lead to a wrong
        # optimum, so if any ends far from its prior, they start there too (-1). Or a stranger is replaced.
        for left_out in range(-2, len(group) - 1):
            if (left_out >= 0 and holders[left_out] >= 0) or (left_out == -1 and not (size and strayed)):
                continue
            kept = np.flatnonzero(np.arange(len(group)) != left_out)
            trial = group[kept]
            for k in range(len(trial) if left_out == -1 else 0):
                if holders[k] >= 0:
                    assign(trial[k], means[holders[k]])
            if left_out >= 0:
                assign(trial[-1], group[left_out])
            score, information = _fit_group(window, trial, holders[kept], means, precisions)
            strayed = _has_strayed(trial, holders[kept], means)
            if score > best and trial[-1, DARKNESS] > _LEAST_DARKNESS * means[target, DARKNESS]:
                best, chosen, fitted, fitted_information = score, kept, trial, information
        if len(chosen):
            covariance = inverse(fitted_information)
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
