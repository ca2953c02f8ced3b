"""What flies through a camera's picture? This needs no calibration, so it can tell on one.

A flier leaves four alike streaks in a row, evenly spaced. Leaves and noise do that only by chance, and
the chance is measured by taking the four from moments that are far apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Records
from swarmscope.core.kernels import kernel

DARKNESS = 4  # the column of a mark
_STEPS_S = (0.04, 0.16)  # the longer is for animals that barely leave their own outline in the shorter
_SAMPLED_FRAMES = 60
_MOST_STREAKS = 400
_LEAST_PER_FRAME, _LEAST_SD = 0.3, 5.0
_SWERVE, _LONG_SWERVE = 0.4, 0.6  # of a step. A long streak has already shown its direction.
_NEAREST = 4  # streaks, among which the one before is sought


def marks_of(streaks: Records, most: int = _MOST_STREAKS) -> Floats:
    """One camera's clear streaks, darkest first, as rows of midpoint, half-length, darkness and width."""
    streaks = streaks[streaks["faint"] == 0]
    streaks = streaks[np.argsort(-streaks["darkness_px2"], kind="stable")[:most]]
    return np.column_stack([streaks[name] for name in ("mid_px", "half_px", "darkness_px2", "width_px")])


@dataclass(frozen=True)
class Fliers:
    """In one camera."""

    marks: Sequence[Floats]  # by frame
    stride: int  # frames from one streak of a row to the next
    per_frame: float  # beyond chance; 0 unless clearly so

    @classmethod
    def among(cls, marks: Sequence[Floats], fps: float) -> "Fliers":
        strides = sorted({max(round(step_s * fps), 1) for step_s in _STEPS_S})
        return max((cls(marks, k, _beyond_chance(marks, k)) for k in strides), key=lambda f: f.per_frame)

    @property
    def shown(self) -> bool:
        return self.per_frame > _LEAST_PER_FRAME

    def in_frame(self, frame: int) -> Floats:
        """Their marks, with a few that only seem to fly."""
        if not self.stride <= frame < len(self.marks) - 2 * self.stride:
            return np.empty((0, 6))
        found = _in_a_row(*(self.marks[frame + k * self.stride] for k in (-1, 0, 1, 2)))
        return self.marks[frame][found].astype(np.float64)


def _beyond_chance(marks: Sequence[Floats], stride: int) -> float:
    frames = range(stride, len(marks) - 2 * stride)
    frames = frames[:: len(frames) // _SAMPLED_FRAMES + 1]
    found, chance = (
        sum(int(_in_a_row(*(marks[(k + n * stride) % len(marks)] for n in steps)).sum()) for k in frames)
        for steps in ((-1, 0, 1, 2), (4, 0, 9, 15))
    )
    return (found - chance) / len(frames) if found - chance > _LEAST_SD * (2 * chance + 1) ** 0.5 else 0.0


@kernel
def _alike(a: Floats, b: Floats) -> bool:
    lengths = np.hypot(a[2], a[3]) + 2 * a[5], np.hypot(b[2], b[3]) + 2 * b[5]
    return bool(max(a[4], b[4]) < 3 * min(a[4], b[4]) and max(lengths) < 1.7 * min(lengths))


@kernel
def _onwards(first: Floats, second: Floats, later: Floats) -> int:
    """The streak that continues two others best, or -1."""
    x, y = 2 * second[0] - first[0], 2 * second[1] - first[1]
    share = _LONG_SWERVE if _is_long(second) else _SWERVE
    best, least_px2 = -1, share**2 * ((second[0] - first[0]) ** 2 + (second[1] - first[1]) ** 2)
    for k in range(len(later)):
        miss_px2 = (later[k, 0] - x) ** 2 + (later[k, 1] - y) ** 2
        if miss_px2 < least_px2 and _alike(second, later[k]):
            best, least_px2 = k, miss_px2
    return best


@kernel
def _is_long(streak: Floats) -> bool:
    return bool(np.hypot(streak[2], streak[3]) > 3 * streak[5])


@kernel
def _in_a_row(before: Floats, now: Floats, after: Floats, last: Floats) -> Flags:
    """Which streaks of `now` have one before and two after them."""
    found, steps = np.zeros(len(now), np.bool_), np.empty(len(before))
    for row, streak in enumerate(now):
        half, is_long = np.hypot(streak[2], streak[3]), _is_long(streak)
        for k in range(len(before)):
            dx, dy = streak[0] - before[k, 0], streak[1] - before[k, 1]
            step = np.sqrt(dx * dx + dy * dy)
            lengthwise = step > half and abs(dx * streak[2] + dy * streak[3]) > 0.9 * step * half
            steps[k] = step if step > 2 * streak[5] and (lengthwise or not is_long) else np.inf
        tried = 0
        while tried < _NEAREST and not found[row] and len(steps) and np.isfinite(steps.min()):
            k = int(steps.argmin())
            steps[k] = np.inf
            if _alike(streak, before[k]):
                tried += 1
                third = _onwards(before[k], streak, after)
                found[row] = third >= 0 and _onwards(streak, after[third], last) >= 0
    return found
