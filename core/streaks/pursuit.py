"""Finding every streak in a contrast image, strongest first.

Peaks of the smoothed image seed a bank of oriented matched filters. The best line through a seed is
fitted, together with any streaks that it touches, and subtracted. What remains is searched again, so a
faint streak is found beside or across a dark one (matching pursuit: Mallat and Zhang 1993).
"""

import math
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.estimation.matrices import assign, solve
from swarmscope.core.kernels import inlined, kernel, vectorised
from swarmscope.core.streaks.noise import TAP_ENERGY, TAPS, smoothed
from swarmscope.core.streaks.streak_fit import (
    DARKNESS,
    HALF_X,
    HALF_Y,
    WIDTH,
    X,
    Y,
    bounds,
    draw,
    fit,
    overlap,
)

_CORRELATED = 1 / float((TAPS**2).sum())  # pixels along a line whose smoothed noise is alike
_SEED_SD, _RESEED_SD = 2.75, 3.2
_DIRECTIONS, _ARM = 12, 6
_TURNS = np.exp(1j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)[:, None] * np.arange(1, _ARM + 1)
_ARMS = np.rint(np.stack([_TURNS.real, _TURNS.imag], axis=-1)).astype(np.int64)  # steps in x and y
_LARGEST_GROUP = 5
_LEAST_SHARE = 0.22  # of a touching streak's darkness; less is that streak's own misfit
MAX_STREAKS = 4000  # per image
_LONGEST_REACH = 35  # cells from a seed, to which a line is proposed
_DOT_WIDTHS = 2.2  # with a half-length under this, a streak is a dot
_BODY_SIZES = 1.1  # of a dot, within which two are its thorax and its abdomen
_ODD_WIDTH_COST = 20.0  # in chi-squared, for a streak to be far wider than usual
_PROPOSAL_WORK = 40.0


class Looks(NamedTuple):
    """What streaks usually look like in this footage, in cells."""

    width: float
    width_sd: float
    half: float  # the median half-length


def find_all(
    contrast: Image, weight: Image, looks: Looks, faint_snr: float, clear_snr: float, budget: float
) -> tuple[Floats, Floats, Floats, float]:
    """Streaks (n, 6), their covariances and signal-to-noise ratios, and the work that was done.

    `contrast` is left with them subtracted. Work is counted in pixels times streaks squared, and the search
    stops once it reaches `budget`: a changed scene could take minutes.
    """
    signal, noise = smoothed(contrast * weight), smoothed(weight)
    seeds, peaks = _peaks(signal, noise, 1, signal.shape[1] - 1, 1, signal.shape[0] - 1, _SEED_SD)
    seeds = seeds[np.argsort(-peaks, kind="stable")]
    return _pursue(contrast, weight, signal, noise, seeds, looks, faint_snr, clear_snr, budget)


@kernel
def _peaks(
    signal: Image, noise: Image, left: int, right: int, top: int, bottom: int, least_sd: float
) -> tuple[Ints, Floats]:
    capacity = max(right - left, 0) * max(bottom - top, 0) // 2 + 1
    places, peaks, count = np.empty((capacity, 2), np.int64), np.empty(capacity), 0
    limit, above = np.float32(least_sd**2 * TAP_ENERGY), np.empty(max(right - left, 0), np.bool_)
    for y in range(top, bottom):
        values, variances = signal[y, left:right], noise[y, left:right]
        for i in range(len(values)):  # apart from the rest, so that it vectorises
            above[i] = values[i] * abs(values[i]) > limit * variances[i]
        for i in range(len(values)):
            if not above[i]:
                continue
            x, value = left + i, values[i]
            highest = count < capacity
            for dy in range(-1, 2):
                for dx in range(-1, 2):
                    other = signal[y + dy, x + dx]
                    highest &= other * abs(other) * noise[y, x] <= value * value * noise[y + dy, x + dx]
            if highest:
                places[count, 0], places[count, 1], peaks[count] = x, y, value / np.sqrt(noise[y, x])
                count += 1
    return places[:count], peaks[:count]


@inlined
def _score(total: float, variance: float, length: int) -> float:
    """The signed square of a matched filter's score, from sums along `length` smoothed pixels."""
    return total * abs(total) * (length + _CORRELATED - 1) / (TAP_ENERGY * _CORRELATED * variance * length)


@kernel
def _best_line(
    signal: Image, noise: Image, x: int, y: int, angle: float, reach: int, sums: Floats
) -> tuple[float, int, int]:
    """The matched filter's best squared score in one direction, and how far it runs back and forth."""
    ux, uy = math.cos(angle), math.sin(angle)
    for side in range(2):
        total = variance = 0.0
        sums[side, 0, 0] = sums[side, 0, 1] = 0.0
        for step in range(1, reach + 1):
            column, row = int(x + (2 * side - 1) * step * ux + 0.5), int(y + (2 * side - 1) * step * uy + 0.5)
            if 0 <= column < signal.shape[1] and 0 <= row < signal.shape[0]:
                total += signal[row, column]
                variance += noise[row, column]
            sums[side, step, 0], sums[side, step, 1] = total, variance
    best, back, forth = 0.0, 0, 0
    for turn in range(3):
        side, other = (1, back) if turn % 2 == 0 else (0, forth)
        fixed, fixed_variance = (
            signal[y, x] + sums[1 - side, other, 0],
            noise[y, x] + sums[1 - side, other, 1],
        )
        for step in range(reach + 1):
            score = _score(
                fixed + sums[side, step, 0], fixed_variance + sums[side, step, 1], other + step + 1
            )
            if score > best:
                best = score
                back, forth = (other, step) if side else (step, other)
    return best, back, forth


@kernel
def _best_direction(signal: Image, noise: Image, x: int, y: int) -> tuple[float, int]:
    """A quick look, which most seeds fail: short and long filters, centred on the seed or ending there."""
    height, width = signal.shape
    best, direction = 0.0, 0
    for k in range(_DIRECTIONS):
        back = forth = back_variance = forth_variance = np.float32(0)
        for step in range(_ARM):
            dx, dy = _ARMS[k, step, 0], _ARMS[k, step, 1]
            behind = min(max(y - dy, 0), height - 1), min(max(x - dx, 0), width - 1)
            ahead = min(y + dy, height - 1), min(max(x + dx, 0), width - 1)
            back, back_variance = back + signal[behind], back_variance + noise[behind]
            forth, forth_variance = forth + signal[ahead], forth_variance + noise[ahead]
            if step % 3 == 2:
                side, side_variance = (back, back_variance) if back > forth else (forth, forth_variance)
                both = _score(
                    signal[y, x] + back + forth, noise[y, x] + back_variance + forth_variance, 2 * step + 3
                )
                score = max(both, _score(signal[y, x] + side, noise[y, x] + side_variance, step + 2))
                if score > best:
                    best, direction = score, k
    return max(best, _score(signal[y, x], noise[y, x], 1)), direction


@kernel
def _propose(
    signal: Image, noise: Image, x: int, y: int, width: float, least: float, sums: Floats, streak: Floats
) -> bool:
    """Fill `streak` from the best line through a seed, unless its squared score is below `least`."""
    best, direction = _best_direction(signal, noise, x, y)
    if best < 0.6 * least:
        return False
    angle = np.pi * direction / _DIRECTIONS
    best, coarse, back, forth = 0.0, angle, 0, 0
    for k in range(-3, 4):
        finer = coarse + np.pi * k / _DIRECTIONS / 4
        score, behind, ahead = _best_line(signal, noise, x, y, finer, sums.shape[1] - 1, sums)
        if score > best:
            best, angle, back, forth = score, finer, behind, ahead
    half = max((back + forth) / 2, 0.7)
    streak[X], streak[Y] = x + (forth - back) / 2 * math.cos(angle), y + (forth - back) / 2 * math.sin(angle)
    streak[HALF_X], streak[HALF_Y], streak[WIDTH] = half * math.cos(angle), half * math.sin(angle), width
    streak[DARKNESS] = 0.8 * signal[y, x] / noise[y, x] * 2.5 * math.hypot(width, 0.9) * (2 * half + 2)
    return best >= least


@kernel
def _fit_freely(
    contrast: Image, weight: Image, group: Floats, looks: Looks, width_sd: float
) -> tuple[float, Floats]:
    """With a prior that only knows the usual looks. Returns the fall in cost, and the information."""
    means, precisions = group.copy(), np.zeros((len(group), 6, 6))
    half_sd = min(2 * looks.half, 12.0) if are_dots(looks) else 12.0
    for k in range(len(group)):
        means[k, HALF_X] = means[k, HALF_Y] = 0.0
        means[k, WIDTH] = looks.width
        own_width_sd = width_sd + 0.5 * max(group[k, WIDTH] - 1.5 * looks.width, 0.0)
        for p, sd in enumerate((8.0, 8.0, half_sd, half_sd, 5 * group[k, DARKNESS], own_width_sd)):
            precisions[k, p, p] = 1 / sd**2
    gain, prior_cost, information = fit(contrast, weight, group, means, precisions)
    return gain - prior_cost, information


@inlined
def are_dots(looks: Looks) -> bool:
    return looks.half < _DOT_WIDTHS * looks.width


@kernel
def _halved(group: Floats) -> Floats:
    """With two dots in place of the last streak."""
    parts = np.empty((len(group) + 1, 6))
    assign(parts, group)
    assign(parts[-1], group[-1])
    for k, side in ((-2, -0.6), (-1, 0.6)):
        parts[k, DARKNESS] /= 2
        for p in (X, Y):
            parts[k, p] += side * group[-1, HALF_X + p]
            parts[k, HALF_X + p] *= 0.2
    return parts


@kernel
def _best_fit(
    contrast: Image, weight: Image, group: Floats, looks: Looks, clear_snr: float
) -> tuple[Floats, float, Floats]:
    """The group fitted, with its last streak as an ordinary one, a wide one, or two dots."""
    gain, information = _fit_freely(contrast, weight, group, looks, looks.width_sd)
    if gain < 4 * clear_snr**2:
        return group, gain, information
    best, last = group, group[-1]
    if are_dots(looks) and math.hypot(last[HALF_X], last[HALF_Y]) > 1.3 * looks.half:
        trial = _halved(group)
        trial[-2:, WIDTH] = looks.width
        trial_gain, trial_information = _fit_freely(contrast, weight, trial, looks, looks.width_sd)
        if trial_gain > gain + clear_snr**2 / 2 and _are_apart(trial, looks):
            best, gain, information = trial, trial_gain, trial_information
    if len(group) == 1 and last[WIDTH] > looks.width + looks.width_sd:
        trial = group.copy()
        trial_gain, trial_information = _fit_freely(contrast, weight, trial, looks, 3 * looks.width)
        if trial_gain > gain + _ODD_WIDTH_COST:
            best, gain, information = trial, trial_gain, trial_information
    return best, gain, information


@kernel
def _pursue(
    contrast: Image,
    weight: Image,
    signal: Image,
    noise: Image,
    seeds: Ints,
    looks: Looks,
    faint_snr: float,
    clear_snr: float,
    budget: float,
) -> tuple[Floats, Floats, Floats, float]:
    streaks, covariances = np.empty((MAX_STREAKS, 6)), np.empty((MAX_STREAKS, 6, 6))
    # Among dots, a long line would only string several together.
    reach = int(1.5 * looks.half + 1) if are_dots(looks) else _LONGEST_REACH
    snrs, sums, proposal = np.empty(MAX_STREAKS), np.empty((2, reach + 1, 2)), np.empty(6)
    members, pending = np.empty(_LARGEST_GROUP + 1, np.int64), np.empty((4 * MAX_STREAKS, 2), np.int64)
    count = next_seed = waiting = 0
    work = 0.0
    while work < budget and (waiting or next_seed < len(seeds)):
        # What a subtraction uncovered waits until the strong seeds have had their turn.
        if next_seed < len(seeds):
            x, y = seeds[next_seed, 0], seeds[next_seed, 1]
            next_seed += 1
        else:
            waiting -= 1
            x, y = pending[waiting, 0], pending[waiting, 1]
        if signal[y, x] < _SEED_SD * math.sqrt(TAP_ENERGY * noise[y, x]):
            continue
        work += _PROPOSAL_WORK
        if not _propose(signal, noise, x, y, looks.width, faint_snr**2, sums, proposal):
            continue
        size = 0
        for k in range(count):
            if size < _LARGEST_GROUP - 1 and overlap(proposal, streaks[k]):
                members[size] = k
                size += 1
        members[size], members[size + 1] = count, count + 1
        assign(streaks[count], proposal)
        assign(streaks[count + 1], proposal)
        group, before = np.empty((size + 1, 6)), 0.0
        for k in range(size + 1):
            assign(group[k], streaks[members[k]])
            if k < size:
                draw(contrast, group[k], 1.0)
        if size:
            before = _fit_freely(contrast, weight, group[:size].copy(), looks, looks.width_sd)[0]
        group, after, information = _best_fit(contrast, weight, group, looks, clear_snr)
        for streak in group:
            left, right, top, bottom = bounds(streak, 2.0, signal.shape)
            work += max(right - left, 0) * max(bottom - top, 0) * len(group) ** 2
        accepted = after - before > (clear_snr if size else faint_snr) ** 2 and _are_apart(group, looks)
        for k in range(len(group) if accepted else size):
            draw(contrast, group[k] if accepted else streaks[members[k]], -1.0)
        if not accepted:
            continue
        covariance = solve(information, np.eye(len(information)))
        for k in range(len(group)):
            old, new = bounds(streaks[members[k]], 2.0, signal.shape), bounds(group[k], 2.0, signal.shape)
            box = min(old[0], new[0]), max(old[1], new[1]), min(old[2], new[2]), max(old[3], new[3])
            _resmooth(contrast, weight, signal, box)
            assign(streaks[members[k]], group[k])
            assign(covariances[members[k]], covariance[6 * k : 6 * k + 6, 6 * k : 6 * k + 6].copy())
            snrs[members[k]] = group[k, DARKNESS] * math.sqrt(information[6 * k + DARKNESS, 6 * k + DARKNESS])
        count += len(group) - size
        work = budget if count >= MAX_STREAKS - 1 else work
        left, right, top, bottom = bounds(group[size], 2.0, (signal.shape[0] - 1, signal.shape[1] - 1))
        for place in _peaks(signal, noise, max(left, 1), right, max(top, 1), bottom, _RESEED_SD)[0]:
            if waiting < len(pending):
                pending[waiting, 0], pending[waiting, 1] = place[0], place[1]
                waiting += 1
    return streaks[:count].copy(), covariances[:count].copy(), snrs[:count].copy(), work


@kernel
def _are_apart(group: Floats, looks: Looks) -> bool:
    """Whether all can be animals of their own, rather than one a part of another's body."""
    body = _BODY_SIZES * (looks.half + looks.width) if are_dots(looks) else 0.0
    for a in range(len(group)):
        for b in range(len(group)):
            if group[a, DARKNESS] < _LEAST_SHARE * group[b, DARKNESS] and overlap(group[a], group[b]):
                return False
            if a < b and math.hypot(group[a, X] - group[b, X], group[a, Y] - group[b, Y]) < body:
                return False
    return True


@vectorised
def _resmooth(contrast: Image, weight: Image, signal: Image, box: tuple[int, int, int, int]) -> None:
    """Bring the smoothed image up to date inside a box."""
    (height, width), (left, right, top, bottom) = contrast.shape, box
    first, last = max(left - 2, 0), min(right + 2, width)
    down = np.empty(max(right - left, 0) + 4, np.float32)
    for y in range(top, bottom):
        down[:] = 0
        for row in range(max(y - 2, 0), min(y + 3, height)):
            sums, values, weights = (
                down[first - left + 2 :],
                contrast[row, first:last],
                weight[row, first:last],
            )
            for i in range(len(values)):
                sums[i] += TAPS[row - y + 2, 0] * values[i] * weights[i]
        row_out = signal[y, left:right]
        for i in range(len(row_out)):
            outer, inner = down[i] + down[i + 4], down[i + 1] + down[i + 3]
            row_out[i] = TAPS[0, 0] * outer + TAPS[1, 0] * inner + TAPS[2, 0] * down[i + 2]
