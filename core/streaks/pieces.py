"""Joining streaks that are parts of one animal.

An animal that turns hard during the exposure leaves a bent streak, found as two straight ones. A large or
near one shows its wings and legs, each found as a streak.
"""

import math

import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.kernels import kernel
from swarmscope.core.streaks.streak_fit import DARKNESS, HALF_X, HALF_Y, WIDTH, X, Y, overlap, overlapping

_MOST_DARKNESS = 1.5  # the most summed darkness of two parts, in usual streaks: half way to two animals
_MOST_DARKNESS_IN_LINE, _LONG_WIDTHS = 2.6, 10.0  # a higher limit for two streaks in line that are this long
_NEAR_WIDTHS, _FEW = 50.0, 3  # that limit applies only with at most _FEW streaks within this many widths
_MANY = 6  # among more, nothing is joined, since most ends meet by chance
# Ends meet within this many widths plus this share of the half-lengths.
_JOINT_WIDTHS, _JOINT_SHARE = 3.0, 0.4
_BEND_ERROR = 0.2  # the SD added to a joined streak's half-length, as a share of the bend
_LIMB_ERROR = 0.3  # the SD added for beating wings, as a share of the width
_MOST_TOUCHING = 12
_LARGE, _LIMB = 5.0, 2.5  # darkness in usual streaks, above which a body or a limb absorbs what it touches


@kernel
def touching(streaks: Floats, others: Floats) -> Flags:
    """Whether each streak overlaps any of the others."""
    flags = np.zeros(len(streaks), np.bool_)
    for k in range(len(streaks)):
        for j in range(len(others)):
            flags[k] |= overlap(streaks[k], others[j])
    return flags


def join_limbs(
    streaks: Floats, covariances: Floats, snrs: Floats, usual_darkness: float
) -> tuple[Floats, Floats, Floats]:
    """Merge each large streak with all that touch it, keeping their moments. Streaks are (n, 6), in cells."""
    streaks, covariances = streaks.copy(), covariances.copy()
    kept = np.ones(len(streaks), np.bool_)
    for body in np.argsort(-streaks[:, DARKNESS]).tolist():
        if streaks[body, DARKNESS] < _LARGE * usual_darkness:
            break
        parts, done = [body], 0
        while kept[body] and done < len(parts):
            part, done = streaks[parts[done]], done + 1
            if part[DARKNESS] > _LIMB * usual_darkness:
                limbs = np.flatnonzero(kept & touching(streaks, part[None]))
                parts += limbs[limbs != body].tolist()
                kept[parts[1:]] = False
        if len(parts) > 1:
            _pool(streaks[parts], streaks[body])
            for p in (X, Y, HALF_X, HALF_Y):
                covariances[body, p, p] += (_LIMB_ERROR * streaks[body, WIDTH]) ** 2
    return streaks[kept], covariances[kept], snrs[kept]


def _pool(parts: Floats, whole: Floats) -> None:
    """Set `whole` to the parts' combined moments. A line of half-length h has h²/3 more variance along it."""
    shares = parts[:, DARKNESS] / parts[:, DARKNESS].sum()
    x, y = (shares * parts[:, X]).sum(), (shares * parts[:, Y]).sum()
    dx, dy, round_part = parts[:, X] - x, parts[:, Y] - y, parts[:, WIDTH] ** 2
    xx = (shares * (dx * dx + parts[:, HALF_X] ** 2 / 3 + round_part)).sum()
    yy = (shares * (dy * dy + parts[:, HALF_Y] ** 2 / 3 + round_part)).sum()
    xy = (shares * (dx * dy + parts[:, HALF_X] * parts[:, HALF_Y] / 3)).sum()
    excess, angle = math.hypot(xx - yy, 2 * xy), math.atan2(2 * xy, xx - yy) / 2
    whole[X], whole[Y], whole[DARKNESS] = x, y, parts[:, DARKNESS].sum()
    whole[HALF_X], whole[HALF_Y] = (
        math.sqrt(3 * excess) * math.cos(angle),
        math.sqrt(3 * excess) * math.sin(angle),
    )
    whole[WIDTH] = math.sqrt((xx + yy - excess) / 2)


@kernel
def join_bends(
    streaks: Floats, covariances: Floats, snrs: Floats, usual_darkness: float, clear_snr: float
) -> tuple[Floats, Floats, Floats]:
    """Merge pairs of streaks (n, 6) that meet end to end and are too pale to be two animals.

    The new midpoint is their centroid, and the half-length is half the vector between their outer ends.
    """
    streaks, covariances, snrs = streaks.copy(), covariances.copy(), snrs.copy()
    kept = np.ones(len(streaks), np.bool_)
    nearby = np.empty(_MOST_TOUCHING, np.int64)
    for i in range(len(streaks)):
        a = streaks[i]
        for j in nearby[: overlapping(a, streaks[:i], nearby)]:
            if kept[j] and max(snrs[i], snrs[j]) > clear_snr:
                near = 0
                for k in range(len(streaks)):
                    square = (streaks[k, X] - a[X]) ** 2 + (streaks[k, Y] - a[Y]) ** 2
                    near += snrs[k] > clear_snr and square < (_NEAR_WIDTHS * a[WIDTH]) ** 2
                most_in_line = _MOST_DARKNESS_IN_LINE if near <= _FEW else _MOST_DARKNESS
                if near <= _MANY and _are_one(a, streaks[j], usual_darkness, most_in_line):
                    _join(a, streaks[j], covariances[i], covariances[j])
                    snrs[i], kept[j] = math.hypot(snrs[i], snrs[j]), False
    rows = np.flatnonzero(kept)
    return streaks[rows], covariances[rows], snrs[rows]


@kernel
def _are_one(a: Floats, b: Floats, usual_darkness: float, most_in_line: float) -> bool:
    """Whether two streaks are one bent streak. It errs towards yes: the tracker can split them again."""
    darkness = (a[DARKNESS] + b[DARKNESS]) / usual_darkness
    if darkness > most_in_line or not overlap(a, b):
        return False
    gap, a_sign, b_sign = _nearest_ends(a, b)
    halves = math.hypot(a[HALF_X], a[HALF_Y]) + math.hypot(b[HALF_X], b[HALF_Y])
    onwards = a_sign * b_sign * (a[HALF_X] * b[HALF_X] + a[HALF_Y] * b[HALF_Y]) < 0
    if (
        onwards
        and halves > _LONG_WIDTHS * a[WIDTH]
        and gap < _JOINT_WIDTHS * a[WIDTH] + _JOINT_SHARE / 2 * halves
    ):
        return True
    return bool(darkness < _MOST_DARKNESS and gap < _JOINT_WIDTHS * a[WIDTH] + _JOINT_SHARE * halves)


@kernel
def _nearest_ends(a: Floats, b: Floats) -> tuple[float, float, float]:
    """The distance between the nearest ends of two streaks, and the sign of each of those ends."""
    best = np.inf, 1.0, 1.0
    for a_sign in (-1.0, 1.0):
        for b_sign in (-1.0, 1.0):
            dx = a[X] + a_sign * a[HALF_X] - b[X] - b_sign * b[HALF_X]
            dy = a[Y] + a_sign * a[HALF_Y] - b[Y] - b_sign * b[HALF_Y]
            if math.hypot(dx, dy) < best[0]:
                best = math.hypot(dx, dy), a_sign, b_sign
    return best


@kernel
def _join(a: Floats, b: Floats, covariance: Floats, other: Floats) -> None:
    """Merge streak `b` into `a`, and its covariance `other` into `covariance`, in place."""
    _, a_sign, b_sign = _nearest_ends(a, b)
    share = b[DARKNESS] / (a[DARKNESS] + b[DARKNESS])
    bend = math.hypot(a_sign * a[HALF_X] + b_sign * b[HALF_X], a_sign * a[HALF_Y] + b_sign * b[HALF_Y])
    for p, half in ((X, HALF_X), (Y, HALF_Y)):
        a[half] = (b[p] - b_sign * b[half] - a[p] + a_sign * a[half]) / 2
        a[p] += share * (b[p] - a[p])
    a[WIDTH] += share * (b[WIDTH] - a[WIDTH])
    a[DARKNESS] += b[DARKNESS]
    for p in range(6):
        for q in range(6):
            covariance[p, q] = (covariance[p, q] + other[p, q]) / 2
    for p, factor in ((X, 0.25), (Y, 0.25), (HALF_X, 1.0), (HALF_Y, 1.0)):
        covariance[p, p] += (factor * _BEND_ERROR * bend) ** 2
