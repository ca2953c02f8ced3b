"""Dividing one blob among the animals that touch in it.

Each body is a soft ellipse that keeps its own length and width, and may only move and turn. A pixel is dark
if any body covers it (a noisy OR), so body k covers a dark pixel with probability p_k / (1 - prod(1 - p_j)).
Expectation-maximisation alternates between those weights and each body's weighted moments. Unlike a mixture,
this lets bodies overlap: one that walks over another does not push it aside.
"""

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel, vectorised

X, Y, ANGLE, LONG, SHORT = range(5)  # a body: its centre, its axis, and its variances along and across that
_ROUNDS = 6
_OUTLINE_VARIANCES = 3.3  # a true ellipse ends at 4. Tapered bodies fit better within a slightly smaller one.
_BENDING = 0.005  # of the variance along a body, added across it: bodies are not straight
_PRIOR_SHARE = 0.06  # of a body's pixels, that its predicted place counts for
_SETTLED_PX = 0.08
_INDEPENDENT_PIXELS = 15  # that a body counts for in a likelihood, since its errors are of shape, not noise
_STRAY_PROBABILITY = 0.01  # that a pixel is dark though no body covers it, as on a leg or a fin
_LIGHT_COST = 0.5  # in log likelihood, of a light pixel under a body
_CALM_COST = 0.03  # of a move, below which no other start is tried
_RESTART_MARGIN = 1.0  # in log likelihood, by which another start must win
_UNCOVERED_BODIES = 0.3  # of a huddle, beyond which one of its bodies may be in the wrong place
# Other starts for a pair: how far apart along and across the blob, in its standard deviations, and the fan.
_RESTARTS = ((0.8, 0.0, 0.0), (0.0, 0.8, 0.0), (0.0, 0.3, 0.5), (0.0, 0.3, -0.5))


@kernel
def split(pixels: Records, whole: Floats, bodies: Floats) -> Floats:
    """Moves `bodies` (n, 5) onto the pixels, from where they are expected. Returns the area of each.

    `whole` is the blob as one body. An animal that darts can leave the fit stuck, so other starts are tried.
    """
    points = np.empty((3, len(pixels)), np.float32)
    for k, pixel in enumerate(pixels):
        points[0, k], points[1, k], points[2, k] = pixel["x"], pixel["y"], pixel["contrast"]
    expected = bodies.copy()
    areas_px2, covers, union = _fit(points, bodies)
    if len(bodies) > 2:
        starts = _huddle_starts(points, bodies, covers, union)
    elif _move_cost(bodies, expected) > _CALM_COST:
        starts = _pair_starts(whole, expected)
    else:
        return areas_px2
    if not len(starts):
        return areas_px2
    best = _log_likelihood(points[2], covers, union) - _move_cost(bodies, expected) + _RESTART_MARGIN
    for trial in starts:
        trial_px2, covers, union = _fit(points, trial)
        if len(bodies) == 2 and _move_cost(trial[::-1].copy(), expected) < _move_cost(trial, expected):
            trial, trial_px2 = trial[::-1].copy(), trial_px2[::-1].copy()
        score = _log_likelihood(points[2], covers, union) - _move_cost(trial, expected)
        if score > best:
            best, areas_px2 = score, trial_px2
            for k in range(len(bodies)):
                for column in (X, Y, ANGLE):
                    bodies[k, column] = trial[k, column]
    return areas_px2


@kernel
def _pair_starts(whole: Floats, expected: Floats) -> Floats:
    """(starts, 2, 5): end to end, side by side, and crossed."""
    starts, cosine, sine = np.empty((len(_RESTARTS), 2, 5)), np.cos(whole[ANGLE]), np.sin(whole[ANGLE])
    for start, (along, across, fan_rad) in enumerate(_RESTARTS):
        for k, side in enumerate((-1, 1)):
            forward_px, aside_px = side * along * np.sqrt(whole[LONG]), side * across * np.sqrt(whole[SHORT])
            body = starts[start, k]
            body[X] = whole[X] + forward_px * cosine - aside_px * sine
            body[Y] = whole[Y] + forward_px * sine + aside_px * cosine
            body[ANGLE], body[LONG], body[SHORT] = (
                whole[ANGLE] + side * fan_rad,
                expected[k, LONG],
                expected[k, SHORT],
            )
    return starts


@kernel
def _huddle_starts(points: Image, bodies: Floats, covers: Image, union: Image) -> Floats:
    """(starts, n, 5). If much is left uncovered, each of the two least needed bodies is tried there."""
    uncovered_px2, farthest = 0.0, 0
    for k in range(len(union)):
        uncovered_px2 += points[2, k] * (1 - union[k]) ** 4  # not the soft rim of a body
        farthest = k if union[k] < union[farthest] else farthest
    if uncovered_px2 < _UNCOVERED_BODIES * points[2].sum() / len(bodies):
        return np.empty((0, len(bodies), 5))
    only_px2 = np.zeros(len(bodies))
    for body in range(len(bodies)):
        for k in range(len(union)):
            only_px2[body] += points[2, k] * covers[body, k] * (1 - union[k]) / (1.001 - covers[body, k])
    starts = np.empty((2, len(bodies), 5))
    for start in starts:
        for k in range(len(bodies)):
            for column in range(5):
                start[k, column] = bodies[k, column]
        moved = only_px2.argmin()
        start[moved, X], start[moved, Y], only_px2[moved] = points[0, farthest], points[1, farthest], np.inf
    return starts


@kernel
def _move_cost(bodies: Floats, expected: Floats) -> float:
    """The negative log likelihood that the bodies moved and turned so far from what was expected."""
    total = 0.0
    for k in range(len(bodies)):
        moved_px2 = (bodies[k, X] - expected[k, X]) ** 2 + (bodies[k, Y] - expected[k, Y]) ** 2
        elongation = 1 - expected[k, SHORT] / expected[k, LONG]
        total += 2.5 * np.log1p(moved_px2 / expected[k, LONG])  # Student's t
        total += elongation * np.sin(bodies[k, ANGLE] - expected[k, ANGLE]) ** 2
    return total


@vectorised
def _cover(x_px: Image, y_px: Image, body: Floats, covers: Image, union: Image) -> None:
    """Fills `covers` with the probability that the body covers each pixel, and adds that to the `union`."""
    centre_x, centre_y, one = np.float32(body[X]), np.float32(body[Y]), np.float32(1)
    cosine, sine = np.float32(np.cos(body[ANGLE])), np.float32(np.sin(body[ANGLE]))
    per_length = np.float32(1 / (_OUTLINE_VARIANCES * body[LONG]))
    per_width = np.float32(1 / (_OUTLINE_VARIANCES * (body[SHORT] + _BENDING * body[LONG])))
    for k in range(len(x_px)):
        dx, dy = x_px[k] - centre_x, y_px[k] - centre_y
        along, across = dx * cosine + dy * sine, dy * cosine - dx * sine
        radius2 = along * along * per_length + across * across * per_width
        radius4 = radius2 * radius2
        covers[k] = one / (one + radius4 * radius4)
        union[k] += covers[k] * (one - union[k])


@vectorised
def _step(
    x_px: Image, y_px: Image, darkness: Image, covers: Image, union: Image, body: Floats, expected: Floats
) -> tuple[float, float]:
    """Moves and turns the body to its pixels' moments. Returns its area, and how far it moved."""
    centre_x, centre_y = np.float32(body[X]), np.float32(body[Y])
    total = sum_x = sum_y = sum_xx = sum_xy = sum_yy = np.float32(0)
    for k in range(len(x_px)):
        weight, dx, dy = darkness[k] * covers[k] / union[k], x_px[k] - centre_x, y_px[k] - centre_y
        total += weight
        sum_x += weight * dx
        sum_y += weight * dy
        sum_xx += weight * dx * dx
        sum_xy += weight * dx * dy
        sum_yy += weight * dy * dy
    area_px2 = total + 1e-9
    shift_x, shift_y = sum_x / area_px2, sum_y / area_px2
    prior_px2 = _PRIOR_SHARE * 4 * np.pi * np.sqrt(body[LONG] * body[SHORT])
    stiffness = prior_px2 * (body[LONG] - body[SHORT])
    sine = 2 * (sum_xy - area_px2 * shift_x * shift_y) + stiffness * np.sin(2 * expected[ANGLE])
    cosine = sum_xx - sum_yy - area_px2 * (shift_x**2 - shift_y**2) + stiffness * np.cos(2 * expected[ANGLE])
    if area_px2 > prior_px2:  # one that has hardly a pixel is not where it was expected
        pull = prior_px2 / (area_px2 + prior_px2)
        shift_x += pull * (expected[X] - body[X] - shift_x)
        shift_y += pull * (expected[Y] - body[Y] - shift_y)
    body[X], body[Y], body[ANGLE] = body[X] + shift_x, body[Y] + shift_y, np.arctan2(sine, cosine) / 2
    return float(area_px2), float(max(abs(shift_x), abs(shift_y)))


@kernel
def _fit(points: Image, bodies: Floats) -> tuple[Floats, Image, Image]:
    """`points` (3, pixels) are x, y and darkness. Returns the areas, and `_cover`'s covers and union."""
    x_px, y_px, darkness = points[0], points[1], points[2]
    expected, areas_px2 = bodies.copy(), np.empty(len(bodies))
    covers, union = np.empty((len(bodies), len(x_px)), np.float32), np.empty(len(x_px), np.float32)
    for _ in range(_ROUNDS):
        union[:] = 1e-30
        for k in range(len(bodies)):
            _cover(x_px, y_px, bodies[k], covers[k], union)
        most_px = 0.0
        for k in range(len(bodies)):
            areas_px2[k], moved_px = _step(x_px, y_px, darkness, covers[k], union, bodies[k], expected[k])
            most_px = max(most_px, moved_px)
        if most_px < _SETTLED_PX:
            break
    return areas_px2, covers, union


@kernel
def _log_likelihood(darkness: Image, covers: Image, union: Image) -> float:
    """Dark pixels must be covered, and a body that covers fewer of them lies on light ones."""
    total = 0.0
    for k in range(len(union)):
        total += darkness[k] * np.log(union[k] + np.float32(_STRAY_PROBABILITY))
        for body in range(len(covers)):
            total += _LIGHT_COST * darkness[k] * covers[body, k]
    return float(_INDEPENDENT_PIXELS * len(covers) * total / darkness.sum())
