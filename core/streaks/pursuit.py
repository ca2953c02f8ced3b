"""Finding every streak in a contrast image, strongest first.

Peaks of the smoothed image seed a bank of oriented matched filters. The best line through a seed is
fitted, together with any streaks that it touches, and subtracted. What remains is searched again, so a
faint streak is found beside or across a dark one (matching pursuit: Mallat and Zhang 1993).
"""

import math
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints
from swarmscope.core.background.noise import TAP_ENERGY
from swarmscope.core.estimation.matrices import assign, inverse
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.streaks.seeds import Picture, find_peaks, propose, resmooth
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
    overlapping,
)

SQUARE_CELLS = 16
_SEED_SD, _RESEED_SD = 2.75, 3.2
_SEED_SHARE = 0.58  # the SNR of a streak's best cell, as a share of the whole streak's
_LARGEST_GROUP = 4
_LEAST_SHARE = 0.22  # a streak with less than this share of a touching one's darkness is its residual
MAX_STREAKS = 4000  # per image
_LONGEST_REACH = 35  # the furthest that a proposed line extends from its seed, in cells
_DOT_WIDTHS = 2.2  # a streak with a half-length under this many widths is a dot
_BODY_SIZES = 1.1  # two dots closer than this many dot sizes are one animal's thorax and abdomen
_ODD_WIDTH_COST = 20.0  # the chi-squared penalty for a streak far wider than usual
_PROPOSAL_WORK = 40.0


class Looks(NamedTuple):
    """What streaks usually look like in this footage, in cells."""

    width: float
    width_sd: float
    half: float  # the median half-length
    darkness: float  # of the stronger ones; 0 until known


def find_all(
    picture: Picture, expected: Flags, looks: Looks, faint_snr: float, clear_snr: float, budget: float
) -> tuple[Floats, Floats, Floats, float]:
    """Streaks (n, 6), their covariances and signal-to-noise ratios, and the work that was done.

    The streaks are subtracted from `picture` in place. Faint ones are sought only in the `expected` squares.
    Work is counted in pixels times streaks squared, and the search stops once it reaches `budget`, since a
    changed scene could take minutes.
    """
    height, width = picture.signal.shape
    seeds, peaks = find_peaks(picture, (0, width, 0, height), max(_SEED_SD, _SEED_SHARE * faint_snr))
    return _pursue(
        picture, seeds[np.argsort(-peaks, kind="stable")], expected, looks, faint_snr, clear_snr, budget
    )


@kernel
def _fit_freely(
    contrast: Image, weight: Image, group: Floats, looks: Looks, width_sd: float
) -> tuple[float, Floats]:
    """Fit in place, with a prior from `looks` alone. Returns the fall in cost, and the information matrix."""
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
    """A copy of the group with its last streak split into two dots."""
    parts = np.empty((len(group) + 1, 6))
    assign(parts, group)
    assign(parts[-1], group[-1])
    for k, side in ((-2, -0.55), (-1, 0.55)):
        parts[k, DARKNESS] /= 2
        for p in (X, Y):
            parts[k, p] += side * group[-1, HALF_X + p]
            parts[k, HALF_X + p] *= 0.2
    return parts


@kernel
def _best_fit(
    contrast: Image, weight: Image, group: Floats, looks: Looks, clear_snr: float
) -> tuple[Floats, float, Floats]:
    """The group fitted, with its last streak as an ordinary one, a wide one, or two."""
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
    picture: Picture,
    seeds: Ints,
    expected: Flags,
    looks: Looks,
    faint_snr: float,
    clear_snr: float,
    budget: float,
) -> tuple[Floats, Floats, Floats, float]:
    contrast, weight, signal, noise = picture
    streaks, covariances = np.empty((MAX_STREAKS, 6)), np.empty((MAX_STREAKS, 6, 6))
    # Among dots, a long line would only string several together.
    reach = int(min(1.5 * looks.half + 1, _LONGEST_REACH)) if are_dots(looks) else _LONGEST_REACH
    snrs, sums, proposal = np.empty(MAX_STREAKS), np.empty((2, reach + 1, 2)), np.empty(6)
    members, pending = np.empty(_LARGEST_GROUP + 1, np.int64), np.empty((4 * MAX_STREAKS, 2), np.int64)
    count = next_seed = waiting = 0
    work = 0.0
    while work < budget and (waiting or next_seed < len(seeds)):
        # Peaks that a subtraction uncovered are tried after all the original seeds.
        if next_seed < len(seeds):
            x, y = seeds[next_seed, 0], seeds[next_seed, 1]
            next_seed += 1
        else:
            waiting -= 1
            x, y = pending[waiting, 0], pending[waiting, 1]
        is_expected = expected[y // SQUARE_CELLS, x // SQUARE_CELLS]
        least_sd, least_snr = (_SEED_SD, faint_snr) if is_expected else (_RESEED_SD, clear_snr)
        if signal[y, x] < least_sd * math.sqrt(TAP_ENERGY * noise[y, x]):
            continue
        work += _PROPOSAL_WORK
        if not propose(
            signal, noise, x, y, looks.width, (0.5 * (faint_snr + least_snr)) ** 2, sums, proposal
        ):
            continue
        size = overlapping(proposal, streaks[:count], members[: _LARGEST_GROUP - 1])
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
        for k in range(len(group)):
            left, right, top, bottom = bounds(group[k], 2.0, signal.shape)
            work += max(right - left, 0) * max(bottom - top, 0) * len(group) ** 2
        accepted = after - before > (clear_snr if size else least_snr) ** 2 and _are_apart(group, looks)
        for k in range(len(group) if accepted else size):
            draw(contrast, group[k] if accepted else streaks[members[k]], -1.0)
        if not accepted:
            continue
        covariance = inverse(information)
        for k in range(len(group)):
            old, new = bounds(streaks[members[k]], 2.0, signal.shape), bounds(group[k], 2.0, signal.shape)
            box = min(old[0], new[0]), max(old[1], new[1]), min(old[2], new[2]), max(old[3], new[3])
            resmooth(contrast, weight, signal, box)
            assign(streaks[members[k]], group[k])
            assign(covariances[members[k]], covariance[6 * k : 6 * k + 6, 6 * k : 6 * k + 6].copy())
            snrs[members[k]] = group[k, DARKNESS] * math.sqrt(information[6 * k + DARKNESS, 6 * k + DARKNESS])
        count += len(group) - size
        work = budget if count >= MAX_STREAKS - 1 else work
        for place in find_peaks(picture, bounds(group[size], 2.0, signal.shape), _RESEED_SD)[0]:
            if waiting < len(pending):
                pending[waiting, 0], pending[waiting, 1] = place[0], place[1]
                waiting += 1
    return streaks[:count].copy(), covariances[:count].copy(), snrs[:count].copy(), work


@kernel
def _are_apart(group: Floats, looks: Looks) -> bool:
    """Whether all streaks of the group can be separate animals, and none a part of another's body."""
    body = _BODY_SIZES * (looks.half + looks.width) if are_dots(looks) else 0.0
    for a in range(len(group)):
        for b in range(len(group)):
            if group[a, DARKNESS] < _LEAST_SHARE * group[b, DARKNESS] and overlap(group[a], group[b]):
                return False
            if a < b and math.hypot(group[a, X] - group[b, X], group[a, Y] - group[b, Y]) < body:
                return False
    return True
