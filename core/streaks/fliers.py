"""Finding flying animals in one camera's images. It needs no calibration, so it can be used to check one.

A flier leaves four similar streaks in a row, evenly spaced. Leaves and noise do that only by chance, and the
chance rate is measured by taking the four from frames that are far apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.kernels import kernel, lean
from swarmscope.core.sorting import between, order_of

DARKNESS = 4  # its column in the rows that `marks_of` returns
_STEPS_S = (0.04, 0.16)  # between the four streaks. The longer is for slow animals.
_SAMPLED_FRAMES, _MOST_STREAKS = 60, 400  # they bound the work
_LEAST_PER_FRAME, _LEAST_SD = 0.3, 5.0  # the excess over chance needed: fliers per frame, and in SDs
_ALIKE_DARKNESS, _ALIKE_LENGTH = 3.0, 1.7  # the largest ratios between one animal's streaks
_LENGTHWISE = 0.9  # the least cosine between a long streak and its step
_SWERVE, _LONG_SWERVE = 0.4, 0.6  # the allowed prediction error over the step; more for a long streak
_NEAREST = 4  # how many of the nearest streaks in the earlier frame are tried


def marks_of(streaks: Records, most: int = _MOST_STREAKS) -> Floats:
    """One camera's clear streaks, darkest first, as rows of midpoint, half-length, darkness and width."""
    streaks = streaks[streaks["faint"] == 0]
    streaks = streaks[np.argsort(-streaks["darkness_px2"], kind="stable")[:most]]
    return np.column_stack([streaks[name] for name in ("mid_px", "half_px", "darkness_px2", "width_px")])


@dataclass(frozen=True)
class Paths:
    """Fliers of one camera, in order of their images, each with its streaks before and after."""

    image: Ints
    time_s: Floats
    pixels: Floats  # (n, 3, 2)
    steps_s: Floats  # (n, 2), between the three

    def usual(self, order: int) -> float:
        """The 90th percentile of image speed (order 1) or acceleration (order 2)."""
        return float(np.quantile(self.sizes(order), 0.9)) if len(self.image) else 0.0

    def sizes(self, order: int) -> Floats:
        """The magnitude of each flier's image velocity (order 1) or acceleration (order 2)."""
        return np.hypot(*(self.derivatives(self.pixels[..., axis])[order - 1] for axis in (0, 1)))

    def derivatives(self, values: Floats) -> tuple[Floats, Floats]:
        """The first and second time derivatives of the parabola through values (n, 3)."""
        (before, after), (before_s, after_s) = (np.diff(values) / self.steps_s).T, self.steps_s.T
        whole_s = before_s + after_s
        return (before * after_s + after * before_s) / whole_s, 2 * (after - before) / whole_s

    def moved_px(self, by_s: Floats) -> Floats:
        """Each flier's image position `by_s` later."""
        by_axis = (self.derivatives(self.pixels[..., axis]) for axis in (0, 1))
        return self.pixels[:, 1] + np.column_stack(
            [by_s * (rate + by_s / 2 * curve) for rate, curve in by_axis]
        )


@dataclass(frozen=True)
class Fliers:
    """The flying animals in one camera's images."""

    marks: Sequence[Floats]  # by frame
    stride: int  # frames from one streak of a row to the next
    per_frame: float  # the count in excess of chance; 0 unless significant

    @classmethod
    def among(cls, marks: Sequence[Floats], fps: float) -> "Fliers":
        strides = sorted({max(round(step_s * fps), 1) for step_s in _STEPS_S})
        return max((cls(marks, k, _beyond_chance(marks, k)) for k in strides), key=lambda f: f.per_frame)

    @property
    def shown(self) -> bool:
        return self.per_frame > _LEAST_PER_FRAME

    @property
    def share(self) -> float:
        """The share of all streaks that are fliers."""
        return self.per_frame * len(self.marks) / sum(map(len, self.marks)) if self.shown else 0.0

    def in_frame(self, frame: int) -> Floats:
        """The marks of the fliers in one frame, including a few chance matches."""
        if not self.stride <= frame < len(self.marks) - 2 * self.stride:
            return np.empty((0, 6))
        found = _in_a_row(*(self.marks[frame + k * self.stride] for k in (-1, 0, 1, 2)))
        return self.marks[frame][found[:, 0] >= 0].astype(np.float64)

    def paths(self, times_s: Floats, most: int) -> Paths:
        """The paths of the `most` darkest fliers in each image. `times_s` is each image's time."""
        images, pixels, k = [np.empty(0, np.int64)], [np.empty((0, 3, 2))], self.stride
        for image in range(k, min(len(self.marks), len(times_s)) - 2 * k):
            before, now, after, last = (self.marks[image + n * k] for n in (-1, 0, 1, 2))
            found = _in_a_row(before, now, after, last)
            rows = np.flatnonzero(found[:, 0] >= 0)[:most]
            pixels.append(np.stack([before[found[rows, 0], :2], now[rows, :2], after[found[rows, 1], :2]], 1))
            images.append(np.full(len(rows), image))
        each = np.concatenate(images)
        steps_s = times_s[each] - times_s[each - k], times_s[each + k] - times_s[each]
        return Paths(each, times_s[each], np.concatenate(pixels), np.column_stack(steps_s))


def _beyond_chance(marks: Sequence[Floats], stride: int) -> float:
    frames = range(stride, len(marks) - 2 * stride)
    frames = frames[:: len(frames) // _SAMPLED_FRAMES + 1]
    found, chance = (
        sum(
            int(np.sum(_in_a_row(*(marks[(k + n * stride) % len(marks)] for n in steps))[:, 0] >= 0))
            for k in frames
        )
        for steps in ((-1, 0, 1, 2), (4, 0, 9, 15))
    )
    return (found - chance) / len(frames) if found - chance > _LEAST_SD * (2 * chance + 1) ** 0.5 else 0.0


@lean
def _alike(a: Floats, b: Floats) -> bool:
    lengths = np.hypot(a[2], a[3]) + 2 * a[5], np.hypot(b[2], b[3]) + 2 * b[5]
    as_dark = max(a[DARKNESS], b[DARKNESS]) < _ALIKE_DARKNESS * min(a[DARKNESS], b[DARKNESS])
    return bool(as_dark and max(lengths) < _ALIKE_LENGTH * min(lengths))


@lean
def _onwards(first: Floats, second: Floats, later: Floats, order: Ints, xs: Floats) -> int:
    """The streak that continues two others best, or -1. `order` and `xs` are as `_by_x` gives for `later`."""
    x, y = 2 * second[0] - first[0], 2 * second[1] - first[1]
    reach_px = (_LONG_SWERVE if _is_long(second) else _SWERVE) * np.hypot(x - second[0], y - second[1])
    best, least_px2 = -1, reach_px**2
    for place in range(*between(xs, x - reach_px, x + reach_px)):
        k = order[place]
        miss_px2 = (later[k, 0] - x) ** 2 + (later[k, 1] - y) ** 2
        if miss_px2 < least_px2 and _alike(second, later[k]):
            best, least_px2 = k, miss_px2
    return best


@kernel
def _by_x(marks: Floats) -> tuple[Ints, Floats]:
    xs = marks[:, 0].astype(np.float64)
    order = order_of(xs)
    return order, xs[order]


@lean
def _is_long(streak: Floats) -> bool:
    return bool(np.hypot(streak[2], streak[3]) > 3 * streak[5])


@kernel
def _in_a_row(before: Floats, now: Floats, after: Floats, last: Floats) -> Ints:
    """For each streak of `now` in a row of four, the indices of its neighbours before and after; else -1."""
    found, nearest, steps = np.full((len(now), 2), -1), np.empty(_NEAREST, np.int64), np.empty(_NEAREST)
    (order, xs), after_index, last_index = _by_x(before), _by_x(after), _by_x(last)
    for row in range(len(now)):
        streak = now[row]
        half, is_long = np.hypot(streak[2], streak[3]), _is_long(streak)
        steps[:], start = np.inf, between(xs, streak[0], streak[0])[0]
        for place, direction in ((start, 1), (start - 1, -1)):  # outwards, while a nearer one can come
            while 0 <= place < len(xs) and abs(xs[place] - streak[0]) < steps[-1]:
                k, place = order[place], place + direction
                dx, dy = streak[0] - before[k, 0], streak[1] - before[k, 1]
                step = np.sqrt(dx * dx + dy * dy)
                lengthwise = step > half and abs(dx * streak[2] + dy * streak[3]) > _LENGTHWISE * step * half
                if (
                    2 * streak[5] < step < steps[-1]
                    and (lengthwise or not is_long)
                    and _alike(streak, before[k])
                ):
                    rank = _NEAREST - 1
                    while rank and steps[rank - 1] > step:
                        steps[rank], nearest[rank], rank = steps[rank - 1], nearest[rank - 1], rank - 1
                    steps[rank], nearest[rank] = step, k
        for rank in range(_NEAREST):
            if found[row, 0] < 0 and steps[rank] < np.inf:
                third = _onwards(before[nearest[rank]], streak, after, *after_index)
                if third >= 0 and _onwards(streak, after[third], last, *last_index) >= 0:
                    found[row, 0], found[row, 1] = nearest[rank], third
    return found
