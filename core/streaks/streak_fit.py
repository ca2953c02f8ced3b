"""Fitting motion-blurred streaks to pixels, overlapping ones jointly.

A streak is a round Gaussian spot dragged evenly along a line. Its parameters are the midpoint, the
vector to one end, the summed contrast, and the spot's width. They are found by weighted least squares
under a Gaussian prior, with the method of Marquardt (1963).
"""

import math

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.estimation.matrices import assign, dot, solve_in_place
from swarmscope.core.kernels import inlined, kernel, lean, lean_vectorised, vectorised

X, Y, HALF_X, HALF_Y, DARKNESS, WIDTH = range(6)
MIN_WIDTH, MAX_WIDTH, MAX_HALF = 0.4, 12.0, 80.0
_REACH = 3.0  # widths, beyond which a streak adds nothing
_SETTLED = 0.1  # the fit has converged once a step lowers chi-squared by less than this for each streak
_BLOCK = 32  # pixels, which fill whole vectors
_MOST_STEPS, _MOST_GATHERINGS = 14, 4  # they bound the work on a fit that does not settle

_f = np.float32


@inlined
def _normal(value: np.float32) -> tuple[np.float32, np.float32]:
    """The normal density and its integral (Abramowitz and Stegun 26.2.17), in a form that vectorises."""
    size = min(abs(value), _f(6))
    small = _f(-1 / 64) * size * size
    density = _f(1) + small * (_f(1) + small * (_f(1 / 2) + small * (_f(1 / 6) + small * _f(1 / 24))))
    for _ in range(5):  # exp(-x²/2) is the 32nd power of that series
        density *= density
    density *= _f(0.39894228)
    t = _f(1) / (_f(1) + _f(0.2316419) * size)
    series = _f(1.781477937) + t * (_f(-1.821255978) + t * _f(1.330274429))
    tail = density * t * (_f(0.319381530) + t * (_f(-0.356563782) + t * series))
    return density, _f(1) - tail if value > 0 else tail


@lean
def axis(streak: Floats) -> tuple[float, float, float]:
    """Direction and half-length. A dot is given a little length, so that it has a direction."""
    half = math.hypot(streak[HALF_X], streak[HALF_Y])
    if half < 1e-6:
        return 1.0, 0.0, 0.2
    return streak[HALF_X] / half, streak[HALF_Y] / half, max(half, 0.2)


@lean
def bounds(streak: Floats, margin: float, shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """Left, right, top and bottom of the pixels that a streak touches, inside the image."""
    reach = _REACH * streak[WIDTH] + margin
    across, down = abs(streak[HALF_X]) + reach, abs(streak[HALF_Y]) + reach
    left, right = max(int(streak[X] - across), 0), min(int(streak[X] + across) + 2, shape[1])
    return left, right, max(int(streak[Y] - down), 0), min(int(streak[Y] + down) + 2, shape[0])


@inlined
def span(
    streak: Floats, ux: float, uy: float, y: int, along: float, across: float, width: int
) -> tuple[int, int]:
    """The columns of row `y` within `along` of the midpoint in direction (ux, uy), and `across` across it."""
    dy, low, high = y - streak[Y], -1e9, 1e9
    for slope, offset, reach in ((ux, dy * uy, along), (-uy, dy * ux, across)):
        per_slope = 1 / (slope + 1e-12)
        low, high = (
            max(low, -offset * per_slope - reach * abs(per_slope)),
            min(high, -offset * per_slope + reach * abs(per_slope)),
        )
    return int(min(max(streak[X] + low + 1, 0), width)), int(min(max(streak[X] + high + 1, 0), width))


@lean_vectorised
def draw(image: Image, streak: Floats, factor: float) -> None:
    """Add `factor` times the streak."""
    ux, uy, half = axis(streak)
    width, (_, _, top, bottom) = streak[WIDTH], bounds(streak, 1.0, image.shape)
    scale, reach = _f(factor * streak[DARKNESS] / (2 * half * width)), (_REACH + 0.7) * width
    step_along, step_across, ends = _f(ux / width), _f(-uy / width), _f(half / width)
    for y in range(top, bottom):
        left, right = span(streak, ux, uy, y, half + reach, reach, image.shape[1])
        dx, dy, row = left - streak[X], y - streak[Y], image[y, left:right]
        first_along, first_across = _f((dx * ux + dy * uy) / width), _f((dy * ux - dx * uy) / width)
        for i in range(len(row)):
            along, across = first_along + _f(i) * step_along, first_across + _f(i) * step_across
            row[i] += scale * _normal(across)[0] * (_normal(along + ends)[1] - _normal(along - ends)[1])


@lean
def separation(a: Floats, b: Floats) -> float:
    """The least distance between two streaks' lines, in units of their summed widths."""
    ux, uy, half = axis(b)
    steps = int(axis(a)[2]) + 1
    nearest = np.inf
    for step in range(-steps, steps + 1):
        dx, dy = a[X] + a[HALF_X] * step / steps - b[X], a[Y] + a[HALF_Y] * step / steps - b[Y]
        nearest = min(nearest, max(abs(dx * ux + dy * uy) - half, 0.0) ** 2 + (dy * ux - dx * uy) ** 2)
    return float(math.sqrt(nearest) / (a[WIDTH] + b[WIDTH]))


@inlined
def overlap(a: Floats, b: Floats) -> bool:
    reach = 2 * (a[WIDTH] + b[WIDTH])
    return (
        abs(a[X] - b[X]) <= abs(a[HALF_X]) + abs(b[HALF_X]) + reach
        and abs(a[Y] - b[Y]) <= abs(a[HALF_Y]) + abs(b[HALF_Y]) + reach
        and separation(a, b) < 2
    )


@lean
def overlapping(streak: Floats, others: Floats, found: Ints) -> int:
    """Fills `found` with the first rows of `others` that overlap a streak, and returns their number."""
    x, y, count = streak[X], streak[Y], 0
    across, down = abs(streak[HALF_X]) + 2 * streak[WIDTH], abs(streak[HALF_Y]) + 2 * streak[WIDTH]
    for k in range(len(others)):
        # Indexed directly, since slicing out the row would cost several times as much.
        if (
            abs(x - others[k, X]) <= across + abs(others[k, HALF_X]) + 2 * others[k, WIDTH]
            and abs(y - others[k, Y]) <= down + abs(others[k, HALF_Y]) + 2 * others[k, WIDTH]
            and others[k, DARKNESS] > 0
            and count < len(found)
            and separation(streak, others[k]) < 2
        ):
            found[count] = k
            count += 1
    return count


@kernel
def _gather(contrast: Image, weight: Image, streaks: Floats, margin: float) -> tuple[Image, Image]:
    """Four rows, of x, y, contrast and root weight, for the pixels within `margin` of any streak's reach.

    Also returns the columns (streaks, 2) between which each streak's pixels lie, in whole blocks.
    """
    capacity = 0
    for k in range(len(streaks)):
        left, right, top, bottom = bounds(streaks[k], margin, contrast.shape)
        capacity += max(right - left, 0) * max(bottom - top, 0)
    found, extents, count = np.empty((capacity, 3), np.float32), np.empty((len(streaks), 2), np.uint32), 0
    for k in range(len(streaks)):
        streak, earliest = streaks[k], count
        ux, uy, half = axis(streak)
        left, right, top, bottom = bounds(streak, margin, contrast.shape)
        reach = _REACH * streak[WIDTH] + margin
        for y in range(top, bottom):
            first, stop = span(streak, ux, uy, y, half + reach, reach - margin / 2, right)
            for x in range(max(first, left), stop):
                if weight[y, x] > 0:
                    found[count, 0], found[count, 1], found[count, 2] = x, y, weight[y, x]
                    weight[y, x] = -1 - count  # for now, it tells the pixel's column
                    count += 1
                elif weight[y, x] < 0:
                    earliest = min(earliest, -1 - int(weight[y, x]))
        extents[k, 0], extents[k, 1] = earliest // _BLOCK * _BLOCK, -(-count // _BLOCK) * _BLOCK
    pixels = np.zeros((4, -(-count // _BLOCK) * _BLOCK), np.float32)  # padded with no weight
    for i in range(count):
        x, y = int(found[i, 0]), int(found[i, 1])
        weight[y, x] = found[i, 2]
        pixels[0, i], pixels[1, i], pixels[2, i], pixels[3, i] = x, y, contrast[y, x], np.sqrt(found[i, 2])
    return pixels, extents


@vectorised
def _fill_jacobian(pixels: Image, extent: Image, streak: Floats, jacobian: Image, first: int) -> None:
    """Rows from `first` on get the streak's derivatives by each parameter, times the root weight."""
    direction_x, direction_y, length = axis(streak)
    ux, uy, half, sharpness = _f(direction_x), _f(direction_y), _f(length), _f(1 / streak[WIDTH])
    mid_x, mid_y, darkness, per_half = _f(streak[X]), _f(streak[Y]), _f(streak[DARKNESS]), _f(1 / length)
    # A local block lets the compiler rule out aliasing, and so vectorise the loop.
    block = np.empty(6 * _BLOCK, np.float32)
    for start in range(int(extent[0]), int(extent[1]), _BLOCK):
        xs, ys, roots = (
            pixels[0, start : start + _BLOCK],
            pixels[1, start : start + _BLOCK],
            pixels[3, start : start + _BLOCK],
        )
        for i in range(_BLOCK):
            dx, dy = xs[i] - mid_x, ys[i] - mid_y
            along, across = dx * ux + dy * uy, dy * ux - dx * uy
            front, back, side = (along + half) * sharpness, (along - half) * sharpness, across * sharpness
            (front_density, front_sum), (back_density, back_sum) = _normal(front), _normal(back)
            profile = roots[i] * _normal(side)[0] * sharpness * _f(0.5) * per_half
            shape = profile * (front_sum - back_sum)
            value, edge = darkness * shape, darkness * profile * sharpness
            by_along, by_across = edge * (front_density - back_density), -value * side * sharpness
            by_half = edge * (front_density + back_density) - value * per_half
            by_turn = (by_along * across - by_across * along) * per_half
            block[_BLOCK * X + i], block[_BLOCK * Y + i] = (
                by_across * uy - by_along * ux,
                -by_along * uy - by_across * ux,
            )
            block[_BLOCK * HALF_X + i], block[_BLOCK * HALF_Y + i] = (
                by_half * ux - by_turn * uy,
                by_half * uy + by_turn * ux,
            )
            block[_BLOCK * DARKNESS + i] = shape
            block[_BLOCK * WIDTH + i] = value * (side * side - _f(1)) * sharpness - edge * (
                front * front_density - back * back_density
            )
        for p in range(6):
            row = jacobian[first + p, start : start + _BLOCK]
            for i in range(len(row)):  # a fixed count would be unrolled, and not vectorised
                row[i] = block[_BLOCK * p + i]


@vectorised
def _linearise(pixels: Image, extents: Image, streaks: Floats, jacobian: Image) -> float:
    """Returns by how much the streaks lower chi-squared.

    `jacobian` is filled with a row per parameter, and one more for the residuals.
    """
    size, count = 6 * len(streaks), pixels.shape[1]
    for i in range(count):
        jacobian[size, i] = 0
    for k in range(len(streaks)):
        _fill_jacobian(pixels, extents[k], streaks[k], jacobian, 6 * k)
        darkness = _f(streaks[k, DARKNESS])
        for i in range(extents[k, 0], extents[k, 1]):
            jacobian[size, i] += darkness * jacobian[6 * k + DARKNESS, i]
    gain = 0.0
    for i in range(count):
        observed, model = pixels[2, i] * pixels[3, i], jacobian[size, i]
        jacobian[size, i] = observed - model
        gain += np.float64(model) * (2.0 * observed - model)
    return gain


@lean_vectorised
def _fill_normal_equations(extents: Image, jacobian: Image, information: Floats, gradient: Floats) -> None:
    size = len(gradient)
    for first in range(0, size, 6):
        for other in range(first, size + 1):
            low, high = extents[first // 6, 0], extents[first // 6, 1]
            if other < size:  # two streaks have derivatives together only where both have pixels
                low, high = max(low, extents[other // 6, 0]), min(high, extents[other // 6, 1])
            # One streak's six sums at once, so that the processor can overlap the additions.
            a = b = c = d = e = f = _f(0)
            for i in range(low, high):
                value = jacobian[other, i]
                a, b, c = (
                    a + value * jacobian[first, i],
                    b + value * jacobian[first + 1, i],
                    c + value * jacobian[first + 2, i],
                )
                d, e, f = (
                    d + value * jacobian[first + 3, i],
                    e + value * jacobian[first + 4, i],
                    f + value * jacobian[first + 5, i],
                )
            for p, total in enumerate((a, b, c, d, e, f)):
                if other < size:
                    information[first + p, other] = information[other, first + p] = total
                else:
                    gradient[first + p] = total


@lean
def _prior_cost(streaks: Floats, means: Floats, precisions: Floats) -> float:
    cost = 0.0
    for k in range(len(streaks)):
        for p in range(6):
            for q in range(6):
                cost += precisions[k, p, q] * (means[k, p] - streaks[k, p]) * (means[k, q] - streaks[k, q])
    return cost


@lean
def _add_prior(
    streaks: Floats, means: Floats, precisions: Floats, information: Floats, gradient: Floats
) -> None:
    for k in range(len(streaks)):
        for p in range(6):
            for q in range(6):
                information[6 * k + p, 6 * k + q] += precisions[k, p, q]
                gradient[6 * k + p] += precisions[k, p, q] * (means[k, q] - streaks[k, q])


@kernel
def fit(
    contrast: Image, weight: Image, streaks: Floats, means: Floats, precisions: Floats
) -> tuple[float, float, Floats]:
    """Improve `streaks` (n, 6) in place, under priors of the given means and precisions (n, 6, 6).

    Returns the fall in chi-squared, the prior's cost, and the posterior's information matrix.
    """
    size, settled = 6 * len(streaks), _SETTLED * len(streaks)
    information, gradient = np.empty((size, size)), np.empty(size)
    trial, damped, step = streaks.copy(), np.empty((size, size)), np.empty(size)
    gain = prior_cost = 0.0
    for _ in range(_MOST_GATHERINGS):  # again whenever a streak outgrows the pixels gathered for it
        start, (pixels, extents) = streaks.copy(), _gather(contrast, weight, streaks, 2.0)
        jacobian = np.empty((size + 1, pixels.shape[1]), np.float32)
        gain = _linearise(pixels, extents, streaks, jacobian)
        prior_cost, damping, better = _prior_cost(streaks, means, precisions), 1e-3, np.inf
        for _ in range(_MOST_STEPS):
            if better > 0:  # after a refused step the streaks have not moved, so the equations still hold
                _fill_normal_equations(extents, jacobian, information, gradient)
                _add_prior(streaks, means, precisions, information, gradient)
            assign(damped, information)
            for i in range(size):
                damped[i, i] *= 1 + damping
            assign(step, gradient)
            solve_in_place(damped, step)
            for k in range(len(streaks)):
                _move(streaks[k], step[6 * k : 6 * k + 6], trial[k])
            if dot(step, gradient) < settled and damping < 0.1:  # so short a step needs no check
                assign(streaks, trial)
                break
            trial_gain = _linearise(pixels, extents, trial, jacobian)
            trial_cost = _prior_cost(trial, means, precisions)
            better = trial_gain - trial_cost - gain + prior_cost
            if better > 0:
                assign(streaks, trial)
                gain, prior_cost, damping = trial_gain, trial_cost, damping / 5
            else:
                damping = max(10 * damping, 0.1)
            if abs(better) < settled or damping > 300:
                break
        moved = 0.0
        for k in range(len(streaks)):
            for p in (X, Y):
                shift = abs(streaks[k, p] - start[k, p]) + abs(streaks[k, p + 2] - start[k, p + 2])
                moved = max(moved, shift + _REACH * (streaks[k, WIDTH] - start[k, WIDTH]))
        if moved < 2.0:
            break
    return gain, prior_cost, information


@lean
def _move(streak: Floats, step: Floats, moved: Floats) -> None:
    """Set `moved` to `streak + step`, with the step limited to where the linearisation holds."""
    longest = 1e-9
    for p in range(4):
        longest = max(longest, abs(step[p]))
    share = min(1.0, 3 * streak[WIDTH] / longest)
    for p in range(6):
        moved[p] = streak[p] + share * step[p]
    for p in (HALF_X, HALF_Y):
        moved[p] = min(max(moved[p], -MAX_HALF), MAX_HALF)
    moved[DARKNESS] = max(moved[DARKNESS], 0.2 * streak[DARKNESS])
    moved[WIDTH] = min(max(moved[WIDTH], 0.6 * streak[WIDTH], MIN_WIDTH), 1.6 * streak[WIDTH], MAX_WIDTH)
