"""The background's passes over the pixels. `model.py` says what they are for.

Residuals are positive the way that an animal pushes. Memory is the limit, so there are two passes, and each
works through a row in a few wide loops: a processor fetches many rows at once far faster than in turn.
"""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Image
from swarmscope.core.background.broad_changes import BLOCK_CELLS, remove_banding
from swarmscope.core.background.noise import TAP_ENERGY
from swarmscope.core.background.rows import (
    MARGIN,
    RING_ROWS,
    enlarged_row,
    fold_sums,
    highest_row,
    smooth_row,
)
from swarmscope.core.kernels import inlined, lean_vectorised, vectorised

_f = np.float32
TILE_CELLS = 32
_BLOCK_MIDDLE = (BLOCK_CELLS - 1) / 2
CUBIC_NOISE = _f(35 / 18)  # in noise variances: the pixel's own, and its four neighbours' in time
_PER_ENERGY = _f(1 / TAP_ENERGY)
_ALMOST_NEVER = _f(1e-9)
HOVER_SHARE = _f(0.03)  # of the mean's rate, under what looks like an animal but may be a leaf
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


class Residuals(NamedTuple):
    """Of one image."""

    of_mean: Image  # which `weigh_and_learn` turns into the contrast
    smooth: Image
    thick: Image  # in restless rows, the image with everything thin wiped out: a leaf is left, but no animal
    weight: Image


class Broad(NamedTuple):
    """Coarse maps, as `rows.widened` gives them."""

    change: Image  # of the light, as a share
    doubt: Image  # of that share
    gust: Image  # a factor on the foliage's variance
    tail: Image  # a factor on the noise
    trembling: Image  # from 0, for a smooth sway, to 1


class Light(NamedTuple):
    own: np.float32  # the animals' own brightness, as in contrast.py
    floor: np.float32  # added to the light, so that a black ground has shares too
    fullest: np.float32  # the most that a contrast is a share of. A lit animal's brightness is unknown.
    resting_share: np.float32  # of the mean's rate, under what looks like an animal on calm ground


@inlined
def _sign(ground: np.float32, light: Light) -> np.float32:
    """1 where an animal is darker than its ground, and -1 where it is brighter."""
    return _f(-1) if max(ground, _f(0)) < light.own else _f(1)


@vectorised
def survey(
    now: Image, change: Image, doubt: Image, learnt: Learnt, light: Light, rate: np.float32, out: Residuals
) -> Image:
    """Fills in the mean's residuals, and learns from those that no animal can have caused.

    Returns three maps of tiles: the worst of their squares over the noise; and, where there is unrest,
    their sum in this image and their usual sum.
    """
    height, width = now.shape
    tiles = np.zeros((3, -(-height // TILE_CELLS), -(-width // TILE_CELLS)), np.float32)
    rows, scratch = np.zeros((6, width), np.float32), np.empty(width + MARGIN, np.float32)
    shares, squares, doubts, worst, seen, usual = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for y in range(-4, height):
        if y + 4 < height:
            enlarged_row(change, y + 4.0, height, shares)
            _mean_residual(y + 4, now, shares, learnt, light, out.of_mean[y + 4])
        if 0 <= y + 2 < height:
            smooth_row(out.of_mean, y + 2, height, scratch, out.smooth[y + 2])
        if y < 0:
            continue
        if y % BLOCK_CELLS == 0:
            enlarged_row(doubt, y + _BLOCK_MIDDLE, height, doubts)
        highest_row(out.smooth, y, height, 2, scratch, squares)
        _survey_far_side(y, out.smooth[y], doubts, learnt, rate, squares, worst)
        if y % 2 == 0:
            _add_unrest(squares, learnt.against[y], learnt.unrest[y], rate, seen, usual)
        if y % TILE_CELLS == TILE_CELLS - 1 or y == height - 1:
            fold_sums(seen, TILE_CELLS, tiles[1, y // TILE_CELLS])
            fold_sums(usual, TILE_CELLS, tiles[2, y // TILE_CELLS])
            highest = tiles[0, y // TILE_CELLS]
            for x in range(width):
                highest[x // TILE_CELLS], worst[x] = max(highest[x // TILE_CELLS], worst[x]), 0
    return tiles


@lean_vectorised
def _mean_residual(y: int, now: Image, shares: Image, learnt: Learnt, light: Light, residual: Image) -> None:
    values, mean = now[y], learnt.mean[y]
    for x in range(len(residual)):
        residual[x] = _sign(mean[x], light) * (
            mean[x] + shares[x] * (max(mean[x], _f(0)) + light.floor) - values[x]
        )
    remove_banding(residual, learnt.noise[y], learnt.unrest[y])


@lean_vectorised
def _survey_far_side(
    y: int, smooth: Image, doubts: Image, learnt: Learnt, rate: np.float32, squares: Image, worst: Image
) -> None:
    """`squares` comes with the highest residual nearby, and leaves with the far side's squares."""
    mean, noise, against, allowed = (
        learnt.mean[y],
        learnt.noise[y],
        learnt.against[y],
        learnt.noise_or_edge[y],
    )
    for x in range(len(smooth)):
        squares[x] = square = min(smooth[x] + _RINGING * squares[x], _f(0)) ** 2 * _PER_ENERGY
        worst[x] = max(worst[x], square / (allowed[x] + (doubts[x] * mean[x]) ** 2))
        against[x] += rate * (min(_f(2) * square, _f(40) * max(against[x], noise[x])) - against[x])


@lean_vectorised
def _add_unrest(
    squares: Image, against: Image, unrest: Image, rate: np.float32, seen: Image, usual: Image
) -> None:
    for x in range(len(squares)):
        before = max(against[x] - _f(2) * rate * squares[x], _f(0.5) * against[x])  # without this image
        scale = (_f(4) if unrest[x] > 0 else _f(0)) / (unrest[x] + before + _ALMOST_NEVER)
        seen[x] += _f(0.5) * min(_f(2) * squares[x] * scale, _f(30))
        usual[x] += _f(0.5) * before * scale


@vectorised
def weigh_and_learn(
    images: tuple[Image, Image, Image, Image, Image],
    whole: bool,
    restless: Flags,
    broad: Broad,
    learnt: Learnt,
    light: Light,
    rates: tuple[np.float32, np.float32],
    out: Residuals,
) -> None:
    """Contrast and weight of the middle image, by each pixel's better prediction.

    `whole` says that there is a cubic. `rates` are those at which the mean, and the variances, are then
    brought up to date.
    """
    now, (height, width) = images[2], images[2].shape
    rows, cubics = np.empty((8, width), np.float32), np.zeros((RING_ROWS, width), np.float32)
    doubt, gust, tail, trembling, change, own, rough = (
        rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6]
    )  # fmt: skip
    scratch = np.empty(width + MARGIN, np.float32)
    for y in range(height + 2):
        if y < height:
            if y % BLOCK_CELLS == 0:  # these maps are no finer
                # Spelt out, because a loop over the maps compiles to slow gathers and scatters.
                enlarged_row(broad.doubt, y + _BLOCK_MIDDLE, height, doubt)
                enlarged_row(broad.gust, y + _BLOCK_MIDDLE, height, gust)
                enlarged_row(broad.tail, y + _BLOCK_MIDDLE, height, tail)
                enlarged_row(broad.trembling, y + _BLOCK_MIDDLE, height, trembling)
            darkening, variance, cubic = out.of_mean[y], out.weight[y], cubics[y % RING_ROWS]
            _mean_variance(y, now[y], learnt, doubt, gust, tail, own, variance)
            if restless[y]:
                _doubt_intruders(y, now[y], darkening, out.thick[y], learnt, light, variance)
            if restless[y] and whole:
                _cubic_residual(y, images, learnt.mean[y], light, cubic, rough)
                remove_banding(cubic, learnt.noise[y], learnt.unrest[y])
                _cubic_variance(y, now[y], cubic, learnt, light, (doubt, gust, tail, trembling), rough)
            enlarged_row(broad.change, float(y), height, change)
            _learn_mean(y, out, learnt, light, own, change, rates)
            if restless[y] and whole:
                _take_better(cubic, rough, darkening, variance)
            _to_shares(y, now[y], learnt, light, darkening, variance)
        if whole and y >= 2 and restless[max(y - 4, 0) : y + 1].all():  # which smoothing reaches
            smooth_row(cubics, y - 2, height, scratch, rows[7])
            _learn_cubic(y - 2, rows[7], learnt, rates[1])


@lean_vectorised
def _mean_variance(
    y: int, now: Image, learnt: Learnt, doubt: Image, gust: Image, tail: Image, own: Image, variance: Image
) -> None:
    """`own` leaves out the doubt about the light."""
    mean, noise, of_mean, unrest = learnt.mean[y], learnt.noise[y], learnt.of_mean[y], learnt.unrest[y]
    for x in range(len(now)):
        excess = min(max(of_mean[x] - _CHANCE * noise[x], _f(0)), unrest[x])
        own[x] = usual = max(tail[x] * noise[x], noise[x] + _ALONG_EDGES * gust[x] * excess)
        variance[x] = usual + (doubt[x] * max(mean[x], now[x])) ** 2


@lean_vectorised
def _doubt_intruders(
    y: int, now: Image, residual: Image, thick: Image, learnt: Learnt, light: Light, variance: Image
) -> None:
    """Something thick that has moved in, where leaves do that."""
    mean, unrest = learnt.mean[y], learnt.unrest[y]
    for x in range(len(now)):
        intruding = max(residual[x] + _sign(mean[x], light) * (now[x] - thick[x]), _f(0))
        variance[x] += _f(16) * min(intruding * intruding, unrest[x])


@lean_vectorised
def _cubic_residual(
    y: int,
    images: tuple[Image, Image, Image, Image, Image],
    mean: Image,
    light: Light,
    residual: Image,
    roughness: Image,
) -> None:
    """The roughness is the third difference, which for smooth motion is only noise."""
    earliest, before, now, after, latest = (
        images[0][y],
        images[1][y],
        images[2][y],
        images[3][y],
        images[4][y],
    )
    for x in range(len(now)):
        expected = _f(2 / 3) * (before[x] + after[x]) - _f(1 / 6) * (earliest[x] + latest[x])
        third = _f(0.5) * (latest[x] - earliest[x]) - (after[x] - before[x])
        residual[x], roughness[x] = _sign(mean[x], light) * (expected - now[x]), third


@lean_vectorised
def _cubic_variance(
    y: int,
    now: Image,
    residual: Image,
    learnt: Learnt,
    light: Light,
    broad_rows: tuple[Image, Image, Image, Image],
    roughness: Image,
) -> None:
    """Into `roughness`."""
    mean, noise, of_cubic = learnt.mean[y], learnt.noise[y], learnt.of_cubic[y]
    doubt, gust, tail, trembling = broad_rows
    for x in range(len(now)):
        brighter = (now[x] + _sign(mean[x], light) * residual[x]) / (abs(mean[x]) + noise[x])
        still = tail[x] * CUBIC_NOISE * noise[x] * min(max(brighter, _f(1)), _f(3))
        excess = max(of_cubic[x] - _CHANCE * CUBIC_NOISE * noise[x], _f(0))
        rough = max(roughness[x] * roughness[x] - _f(2.5) * still, _f(0))
        unfollowed = min(doubt[x] * doubt[x] * _f(1 / _OBJECT_DOUBT**2), _f(1))
        in_the_way = (doubt[x] * max(mean[x], now[x]) * unfollowed) ** 2
        roughness[x] = still + _ALONG_EDGES * gust[x] * trembling[x] * excess + _f(0.5) * rough + in_the_way


@lean_vectorised
def _take_better(other: Image, other_variance: Image, darkening: Image, variance: Image) -> None:
    for x in range(len(other)):
        # As a product, since a choice would be compiled as a branch.
        is_better = _f(other_variance[x] < variance[x])
        darkening[x] += is_better * (other[x] - darkening[x])
        variance[x] = min(other_variance[x], variance[x])


@lean_vectorised
def _to_shares(y: int, now: Image, learnt: Learnt, light: Light, residual: Image, variance: Image) -> None:
    """Turns the last two into contrast and weight. An animal covers a share of a pixel, and so takes that
    share of the difference between the ground's brightness and its own."""
    mean, noise = learnt.mean[y], learnt.noise[y]
    for x in range(len(now)):
        full = _sign(mean[x], light) * (now[x] - light.own) + residual[x]
        full = min(max(full, np.sqrt(noise[x])), light.fullest)
        residual[x], variance[x] = residual[x] / full, full * full / variance[x]


@lean_vectorised
def _learn_cubic(y: int, smooth: Image, learnt: Learnt, rate: np.float32) -> None:
    of_cubic, noise, against = learnt.of_cubic[y], learnt.noise[y], learnt.against[y]
    for x in range(len(smooth)):
        most = _f(6) * max(max(of_cubic[x], CUBIC_NOISE * noise[x]), _f(0.1) * against[x])
        of_cubic[x] += rate * (min(smooth[x] * smooth[x] * _PER_ENERGY, most) - of_cubic[x])


@lean_vectorised
def _learn_mean(
    y: int,
    residuals: Residuals,
    learnt: Learnt,
    light: Light,
    variance: Image,
    change: Image,
    rates: tuple[np.float32, np.float32],
) -> None:
    """One image can move each only so far."""
    residual, smooth = residuals.of_mean[y], residuals.smooth[y]
    mean, noise, of_mean, unrest = learnt.mean[y], learnt.noise[y], learnt.of_mean[y], learnt.unrest[y]
    mean_rate, rate = rates
    for x in range(len(mean)):
        square, most = smooth[x] * abs(smooth[x]) * _PER_ENERGY, _f(9) * noise[x] + _f(1.5) * unrest[x]
        # An animal, if no leaf nearby has done as much. A rate of zero would become a branch.
        own_rate = _ALMOST_NEVER if square > _f(2) * most else rate
        of_mean[x] += own_rate * (min(abs(square), most) - of_mean[x])
        # By the noise alone: a dense swarm would raise the whole variance, and seep in.
        sd = np.sqrt(noise[x])
        own = min(max(-_sign(mean[x], light) * residual[x], _f(-2.5) * sd), _f(2.5) * sd)
        hover_share = HOVER_SHARE if unrest[x] > 0 else light.resting_share
        own_share = hover_share if square > _f(12) * variance[x] else _f(1)
        furthest = _f(0.15) * abs(mean[x]) + sd
        shared = min(max(change[x] * (max(mean[x], _f(0)) + light.floor), -furthest), furthest)
        mean[x] += mean_rate * (own_share * own + shared)
