"""Where a streak may be: peaks of the smoothed image, and the best line through each."""

import math
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.background.noise import TAP_ENERGY, TAPS
from swarmscope.core.background.rows import MARGIN, RING_ROWS, highest_row, smooth_row
from swarmscope.core.kernels import inlined, kernel, lean, lean_vectorised, vectorised
from swarmscope.core.streaks.streak_fit import DARKNESS, HALF_X, HALF_Y, WIDTH, X, Y

_f = np.float32
_CORRELATED = 1 / float((TAPS**2).sum())  # the correlation length of the smoothed noise, in pixels
_DIRECTIONS, _ARM = 12, 6
_TURNS = np.exp(1j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)[:, None] * np.arange(1, _ARM + 1)
_ARMS = np.rint(np.stack([_TURNS.real, _TURNS.imag], axis=-1)).astype(np.int64)  # steps in x and y
_FADED, _BARREN_CELLS = 0.1, 6  # a line ends after this many cells below this share of its seed's contrast


class Picture(NamedTuple):
    """One image during the search. Streaks are taken out of `residual` and `signal` as they are found."""

    residual: Image
    weight: Image
    signal: Image  # their product, smoothed
    noise: Image  # the weight, smoothed


@vectorised
def prepare(contrast: Image, weight: Image, misfit: np.float32, out: Picture) -> None:
    """Fills in the picture to search.

    The streak model has an error of `misfit` times the highest contrast nearby. Its square is added to the
    noise variance, which lowers the weight.
    """
    (height, width), (residual, lowered, signal, noise) = contrast.shape, out
    rings, scratch = np.empty((2, RING_ROWS, width), np.float32), np.empty(width + MARGIN, np.float32)
    highest = np.empty(width, np.float32)
    smooth, products = rings[0], rings[1]
    for y in range(-1, height + 2):
        if y + 1 < height:
            smooth_row(contrast, y + 1, height, scratch, smooth[(y + 1) % RING_ROWS])
        if 0 <= y < height:
            highest_row(smooth, y, height, 1, scratch, highest)
            _lower(contrast[y], weight[y], highest, misfit, residual[y], lowered[y], products[y % RING_ROWS])
        if y >= 2:
            smooth_row(products, y - 2, height, scratch, signal[y - 2])
            smooth_row(lowered, y - 2, height, scratch, noise[y - 2])


@lean_vectorised
def _lower(
    contrast: Image,
    weight: Image,
    highest: Image,
    misfit: np.float32,
    copy: Image,
    lowered: Image,
    product: Image,
) -> None:
    for x in range(len(contrast)):
        lowered[x] = weight[x] / (_f(1) + weight[x] * (misfit * highest[x]) ** 2)
        product[x], copy[x] = contrast[x] * lowered[x], contrast[x]


@kernel
def find_peaks(picture: Picture, box: tuple[int, int, int, int], least_sd: float) -> tuple[Ints, Floats]:
    """Places (n, 2) and heights of the peaks inside left, right, top and bottom."""
    signal, noise = picture.signal, picture.noise
    left, right = max(box[0], 1), min(box[1], signal.shape[1] - 1)
    top, bottom = max(box[2], 1), min(box[3], signal.shape[0] - 1)
    capacity = max(right - left, 0) * max(bottom - top, 0) // 4 + 4
    places, peaks, count = np.empty((capacity, 2), np.int64), np.empty(capacity), 0
    limit, words = np.float32(least_sd**2 * TAP_ENERGY), np.zeros(max(right - left, 0) // 8 + 1, np.uint64)
    above = words.view(np.uint8)
    for y in range(top, bottom):
        values, variances = signal[y, left:right], noise[y, left:right]
        for i in range(len(values)):  # a separate loop, so that it vectorises
            above[i] = values[i] * abs(values[i]) > limit * variances[i]
        for word in range(len(words)):  # tests eight flags at once; usually none is set
            for i in range(8 * word, 8 * word + 8 * (words[word] != 0)):
                if above[i] and count < capacity and _is_highest(signal, noise, left + i, y):
                    places[count, 0], places[count, 1] = left + i, y
                    peaks[count] = values[i] / np.sqrt(variances[i])
                    count += 1
    return places[:count], peaks[:count]


@inlined
def _is_highest(signal: Image, noise: Image, x: int, y: int) -> bool:
    highest, square, variance = True, signal[y, x] ** 2, noise[y, x]
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            other = signal[y + dy, x + dx]
            highest &= other * abs(other) * variance <= square * noise[y + dy, x + dx]
    return highest


@inlined
def _score(total: float, variance: float, length: int) -> float:
    """The signed square of a matched filter's score, from sums along `length` smoothed pixels."""
    return total * abs(total) * (length + _CORRELATED - 1) / (TAP_ENERGY * _CORRELATED * variance * length)


@lean
def _best_line(
    signal: Image, noise: Image, x: int, y: int, angle: float, reach: int, sums: Floats
) -> tuple[float, int, int]:
    """The matched filter's best squared score in one direction, and how far it runs back and forth."""
    ux, uy, lasts = math.cos(angle), math.sin(angle), (0, 0)
    level = _FADED * signal[y, x] / noise[y, x]
    for side in range(2):
        total = variance = highest = 0.0
        sums[side, 0, 0] = sums[side, 0, 1] = last = 0
        for step in range(1, reach + 1):
            column, row = int(x + (2 * side - 1) * step * ux + 0.5), int(y + (2 * side - 1) * step * uy + 0.5)
            if step > last + _BARREN_CELLS or not (
                0 <= column < signal.shape[1] and 0 <= row < signal.shape[0]
            ):
                break
            total += signal[row, column]
            variance += noise[row, column]
            sums[side, step, 0], sums[side, step, 1] = total, variance
            if total - level * variance > highest:
                highest, last = total - level * variance, step
        lasts = (lasts[1], last)
    best, back, forth = 0.0, 0, 0
    for turn in range(3):
        side, other = (1, back) if turn % 2 == 0 else (0, forth)
        fixed, fixed_variance = (
            signal[y, x] + sums[1 - side, other, 0],
            noise[y, x] + sums[1 - side, other, 1],
        )
        for step in range(lasts[side] + 1):
            score = _score(
                fixed + sums[side, step, 0], fixed_variance + sums[side, step, 1], other + step + 1
            )
            if score > best:
                best = score
                back, forth = (other, step) if side else (step, other)
    return best, back, forth


@lean
def _best_direction(signal: Image, noise: Image, x: int, y: int) -> tuple[float, int]:
    """The best score and direction of short filters that centre or end on the seed. Most seeds fail here."""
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


@lean
def propose(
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


@vectorised
def resmooth(contrast: Image, weight: Image, signal: Image, box: tuple[int, int, int, int]) -> None:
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
