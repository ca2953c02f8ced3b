"""The background's passes over the pixels. `model.py` says what they are for.

Residuals are positive the way that an animal pushes. Each loop does one small thing to one row, since the
compiler vectorises no loop that touches many arrays.
"""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Image
from swarmscope.core.background.broad_changes import remove_banding
from swarmscope.core.background.noise import TAP_ENERGY
from swarmscope.core.background.rows import MARGIN, enlarged_row, fold_sums, highest_row, smooth_row
from swarmscope.core.kernels import inlined, vectorised

_f = np.float32
TILE_CELLS = 32
CUBIC_NOISE = _f(35 / 18)  # in noise variances: the pixel's own, and its four neighbours' in time
_PER_ENERGY = _f(1 / TAP_ENERGY)
_ALMOST_NEVER = _f(1e-9)
_HOVER_SHARE = _f(0.03)  # of the mean's rate, under what looks like an animal
_OBJECT_DOUBT = 0.3  # the cubic follows a cloud's edge, but not a person's
_CHANCE = _f(1.6)  # a learnt variance reaches this many noise variances by chance
_ALONG_EDGES = _f(2.5)  # an edge that moves is a line, which a long matched filter adds up
_RINGING = _f(0.12)  # of a peak: compression and sharpening ring around an animal, which is no unrest


class Learnt(NamedTuple):
    """What is known of each pixel. All but the mean are variances, as of white noise."""

    mean: Image
    noise: Image  # where nothing moves
    noise_or_edge: Image  # the same, and more at an edge, which may move
    of_mean: Image  # of the mean's smoothed residual
    of_cubic: Image
    against: Image  # of the mean's, on the side to which no animal pushes
    unrest: Image  # the most of `of_mean` that may be believed
    variance: Image  # the mean's, in the last image


class Residuals(NamedTuple):
    """Of one image. All but the first two are filled in its restless rows only."""

    of_mean: Image
    smooth: Image
    thick: Image  # the image with everything thin wiped out: a leaf's edge is left, but no animal
    of_cubic: Image
    cubic_smooth: Image
    roughness: Image


class Broad(NamedTuple):
    """Coarse maps, as `rows.widened` gives them."""

    change: Image  # of the light, as a share
    doubt: Image  # of that share
    gust: Image  # a factor on the foliage's variance
    tail: Image  # a factor on the noise
    trembling: Image  # from 0, for a smooth sway, to 1


class Light(NamedTuple):
    sign: np.float32  # 1 for dark animals, -1 for lit ones
    floor: np.float32  # added to the light, so that a black ground has shares too
    reference: np.float32  # of which a lit animal's contrast is a share


@vectorised
def mean_residuals(now: Image, change: Image, learnt: Learnt, light: Light, out: Residuals) -> None:
    height, width = now.shape
    shares, scratch = np.empty(width, np.float32), np.empty(width + MARGIN, np.float32)
    for y in range(height + 2):
        if y < height:
            enlarged_row(change, y, height, shares)
            values, mean, residual = now[y], learnt.mean[y], out.of_mean[y]
            for x in range(width):
                expected = mean[x] + shares[x] * (max(mean[x], _f(0)) + light.floor)
                residual[x] = light.sign * (expected - values[x])
            remove_banding(residual, learnt.variance[y])
        if y >= 2:
            smooth_row(out.of_mean, y - 2, height, scratch, out.smooth[y - 2])


@vectorised
def cubic_residuals(
    images: tuple[Image, Image, Image, Image, Image],
    restless: Flags,
    learnt: Learnt,
    light: Light,
    out: Residuals,
) -> None:
    height, width = out.of_cubic.shape
    for y in range(height):
        if restless[max(y - 2, 0) : y + 3].any():  # which smoothing reaches
            earliest, before, now, after, latest = (
                images[0][y], images[1][y], images[2][y], images[3][y], images[4][y]
            )  # fmt: skip
            residual, roughness = out.of_cubic[y], out.roughness[y]
            for x in range(width):
                expected = _f(2 / 3) * (before[x] + after[x]) - _f(1 / 6) * (earliest[x] + latest[x])
                residual[x] = light.sign * (expected - now[x])
            for x in range(width):  # for smooth motion, the third difference is only noise
                roughness[x] = _f(0.5) * (latest[x] - earliest[x]) - (after[x] - before[x])
            remove_banding(residual, learnt.variance[y])
    scratch = np.empty(width + MARGIN, np.float32)
    for y in range(height):
        if restless[y]:
            smooth_row(out.of_cubic, y, height, scratch, out.cubic_smooth[y])


@vectorised
def survey_far_side(smooth: Image, doubt: Image, learnt: Learnt, rate: np.float32) -> Image:
    """Learns from the residuals that no animal can have caused.

    Returns three maps of tiles: the worst of their squares over the noise; and, where there is unrest,
    their sum in this image and their usual sum.
    """
    height, width = smooth.shape
    tiles = np.zeros((3, -(-height // TILE_CELLS), -(-width // TILE_CELLS)), np.float32)
    rows, scratch = np.zeros((5, width), np.float32), np.empty(width + MARGIN, np.float32)
    squares, doubts, worst, seen, usual = rows[0], rows[1], rows[2], rows[3], rows[4]
    for y in range(height):
        values, mean, noise, against = smooth[y], learnt.mean[y], learnt.noise[y], learnt.against[y]
        unrest, allowed = learnt.unrest[y], learnt.noise_or_edge[y]
        highest_row(smooth, y, height, 2, scratch, squares)
        for x in range(width):
            squares[x] = min(values[x] + _RINGING * squares[x], _f(0)) ** 2 * _PER_ENERGY
        enlarged_row(doubt, y, height, doubts)
        for x in range(width):
            worst[x] = max(worst[x], squares[x] / (allowed[x] + (doubts[x] * mean[x]) ** 2))
        for x in range(width if y % 2 == 0 else 0):
            scale = _f(4) / (unrest[x] + against[x]) if unrest[x] > 0 else _f(0)
            seen[x] += _f(0.5) * min(_f(2) * squares[x] * scale, _f(30))
            usual[x] += _f(0.5) * against[x] * scale
        for x in range(width):
            most = _f(40) * max(against[x], noise[x])
            against[x] += rate * (min(_f(2) * squares[x], most) - against[x])
        if y % TILE_CELLS == TILE_CELLS - 1 or y == height - 1:
            fold_sums(seen, TILE_CELLS, tiles[1, y // TILE_CELLS])
            fold_sums(usual, TILE_CELLS, tiles[2, y // TILE_CELLS])
            highest = tiles[0, y // TILE_CELLS]
            for x in range(width):
                highest[x // TILE_CELLS], worst[x] = max(highest[x // TILE_CELLS], worst[x]), 0
    return tiles


@vectorised
def weigh_and_learn(
    now: Image,
    residuals: Residuals,
    restless: Flags,
    whole: bool,
    broad: Broad,
    learnt: Learnt,
    light: Light,
    rates: tuple[np.float32, np.float32],
) -> tuple[Image, Image]:
    """Contrast and weight, by each pixel's better prediction. `whole` says that there is a cubic.

    `rates` are those at which the mean, and the variances, are then brought up to date.
    """
    height, width = now.shape
    contrast, weight, rows = np.empty_like(now), np.empty_like(now), np.empty((5, width), np.float32)
    doubt, gust, tail, change, trembling = rows[0], rows[1], rows[2], rows[3], rows[4]
    for y in range(height):
        enlarged_row(broad.doubt, y, height, doubt)
        enlarged_row(broad.gust, y, height, gust)
        enlarged_row(broad.tail, y, height, tail)
        values, darkening, variance = now[y], contrast[y], weight[y]
        _by_mean(y, values, residuals, learnt, doubt, gust, tail, darkening, variance)
        if restless[y]:
            _doubt_intruders(y, values, residuals, learnt, light, variance)
        if restless[y] and whole:
            enlarged_row(broad.trembling, y, height, trembling)
            _cubic_variance(y, values, residuals, learnt, light, doubt, gust, trembling, tail)
            cubic = residuals.of_cubic[y]
            for x in range(width):
                darkening[x] = cubic[x] if tail[x] < variance[x] else darkening[x]
                variance[x] = min(tail[x], variance[x])
            _learn_cubic(y, residuals, learnt, rates[1])
        _to_shares(values, learnt.noise[y], light, darkening, variance)
        enlarged_row(broad.change, y, height, change)
        _learn_mean(y, residuals, learnt, light, change, rates)
    return contrast, weight


@inlined
def _by_mean(
    y: int,
    now: Image,
    residuals: Residuals,
    learnt: Learnt,
    doubt: Image,
    gust: Image,
    tail: Image,
    darkening: Image,
    variance: Image,
) -> None:
    mean, noise, of_mean, unrest = learnt.mean[y], learnt.noise[y], learnt.of_mean[y], learnt.unrest[y]
    own, residual = learnt.variance[y], residuals.of_mean[y]
    for x in range(len(now)):
        excess = min(max(of_mean[x] - _CHANCE * noise[x], _f(0)), unrest[x])
        own[x] = max(tail[x] * noise[x], noise[x] + _ALONG_EDGES * gust[x] * excess)
    for x in range(len(now)):
        variance[x] = own[x] + (doubt[x] * max(mean[x], now[x])) ** 2
    for x in range(len(now)):
        darkening[x] = residual[x]


@inlined
def _doubt_intruders(
    y: int, now: Image, residuals: Residuals, learnt: Learnt, light: Light, variance: Image
) -> None:
    """Something thick that has moved in, where leaves do that."""
    residual, thick, unrest = residuals.of_mean[y], residuals.thick[y], learnt.unrest[y]
    for x in range(len(now)):
        intruding = max(residual[x] + light.sign * (now[x] - thick[x]), _f(0))
        variance[x] += _f(16) * min(intruding * intruding, unrest[x])


@inlined
def _cubic_variance(
    y: int,
    now: Image,
    residuals: Residuals,
    learnt: Learnt,
    light: Light,
    doubt: Image,
    gust: Image,
    trembling: Image,
    tail: Image,
) -> None:
    """Into `tail`."""
    mean, noise, of_cubic = learnt.mean[y], learnt.noise[y], learnt.of_cubic[y]
    residual, roughness, variance = residuals.of_cubic[y], residuals.roughness[y], tail
    for x in range(len(now)):
        brighter = (now[x] + light.sign * residual[x]) / (abs(mean[x]) + noise[x])
        variance[x] *= CUBIC_NOISE * noise[x] * min(max(brighter, _f(1)), _f(3))
    for x in range(len(now)):
        excess = max(of_cubic[x] - _CHANCE * CUBIC_NOISE * noise[x], _f(0))
        rough = max(roughness[x] * roughness[x] - _f(2.5) * variance[x], _f(0))
        variance[x] += _ALONG_EDGES * gust[x] * trembling[x] * excess + _f(0.5) * rough
    for x in range(len(now)):
        unfollowed = min(doubt[x] * doubt[x] * _f(1 / _OBJECT_DOUBT**2), _f(1))
        variance[x] += (doubt[x] * max(mean[x], now[x]) * unfollowed) ** 2


@inlined
def _to_shares(now: Image, noise: Image, light: Light, darkening: Image, variance: Image) -> None:
    """Turns the last two into contrast and weight. A dark animal takes a share of the light behind it."""
    for x in range(len(now)):
        full = max(now[x] + darkening[x], np.sqrt(noise[x])) if light.sign > 0 else light.reference
        darkening[x], variance[x] = darkening[x] / full, full * full / variance[x]


@inlined
def _learn_cubic(y: int, residuals: Residuals, learnt: Learnt, rate: np.float32) -> None:
    smooth, of_cubic = residuals.cubic_smooth[y], learnt.of_cubic[y]
    noise, against = learnt.noise[y], learnt.against[y]
    for x in range(len(smooth)):
        most = _f(6) * max(max(of_cubic[x], CUBIC_NOISE * noise[x]), _f(0.1) * against[x])
        of_cubic[x] += rate * (min(smooth[x] * smooth[x] * _PER_ENERGY, most) - of_cubic[x])


@inlined
def _learn_mean(
    y: int,
    residuals: Residuals,
    learnt: Learnt,
    light: Light,
    change: Image,
    rates: tuple[np.float32, np.float32],
) -> None:
    """One image can move each only so far."""
    residual, smooth, variance = residuals.of_mean[y], residuals.smooth[y], learnt.variance[y]
    mean, noise, of_mean, unrest = learnt.mean[y], learnt.noise[y], learnt.of_mean[y], learnt.unrest[y]
    mean_rate, rate = rates
    for x in range(len(mean)):
        square, most = smooth[x] * abs(smooth[x]) * _PER_ENERGY, _f(9) * noise[x] + _f(1.5) * unrest[x]
        # An animal, if no leaf nearby has done as much. A rate of zero would become a branch.
        own_rate = _ALMOST_NEVER if square > _f(2) * most else rate
        of_mean[x] += own_rate * (min(abs(square), most) - of_mean[x])
    for x in range(len(mean)):
        # By the noise alone: a dense swarm would raise the whole variance, and seep in.
        sd = np.sqrt(noise[x])
        own = min(max(-light.sign * residual[x], _f(-2.5) * sd), _f(2.5) * sd)
        hovering = smooth[x] * abs(smooth[x]) * _PER_ENERGY > _f(12) * variance[x]
        most = _f(0.15) * abs(mean[x]) + sd
        shared = min(max(change[x] * (max(mean[x], _f(0)) + light.floor), -most), most)
        mean[x] += mean_rate * ((_HOVER_SHARE if hovering else _f(1)) * own + shared)
