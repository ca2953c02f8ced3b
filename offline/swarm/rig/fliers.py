"""Does anything fly through a camera's picture? This needs no calibration, so it can tell on one.

A flier leaves three alike streaks in a row, evenly spaced. Leaves and noise do that only by chance, and
the chance is measured by taking the first and the third from other moments.
"""

from collections.abc import Callable

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.kernels import kernel
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_STEP_S = 0.04
_RUNS, _RUN_STEPS = 6, 12
_MOST_STREAKS = 400
_LEAST_PER_FRAME, _LEAST_SD = 0.3, 5.0
_NEAREST = 4  # streaks, among which the one before is sought


def fliers_per_frame(
    footage: CorrectedViews, chosen: Callable[[int, Records], Records] = lambda _, streaks: streaks
) -> Floats:
    """Per camera, beyond chance; 0 unless clearly so. `chosen` narrows a frame's clear streaks down."""
    stride, cameras = max(round(_STEP_S * footage.fps), 1), footage.optics.shape[1]
    steps = range(0, footage.frame_count, stride)
    counts, frames = np.zeros((2, cameras)), 0
    for start in range(0, len(steps), max(len(steps) // _RUNS, _RUN_STEPS)):
        numbers = steps[start : start + _RUN_STEPS]
        clear = [chosen(k, (s := footage.frame(k).streaks)[s["faint"] == 0]) for k in numbers]
        frames += max(len(clear) - 2, 0)
        for camera in range(cameras):
            own = [_darkest(streaks[streaks["camera"] == camera]) for streaks in clear]
            for k in range(1, len(own) - 1):
                counts[0, camera] += _in_a_row(own[k - 1], own[k], own[k + 1])
                counts[1, camera] += _in_a_row(own[(k + 4) % len(own)], own[k], own[(k + 7) % len(own)])
    beyond = counts[0] - counts[1]
    return np.asarray(beyond * (beyond > _LEAST_SD * np.sqrt(2 * counts[1] + 1)) / max(frames, 1))


def shows_fliers(footage: CorrectedViews) -> list[bool]:
    return [bool(count > _LEAST_PER_FRAME) for count in fliers_per_frame(footage)]


def _darkest(streaks: Records) -> Floats:
    """Rows of midpoint, half-length, darkness and width."""
    streaks = streaks[np.argsort(-streaks["darkness_px2"], kind="stable")[:_MOST_STREAKS]]
    columns = [streaks[name] for name in ("mid_px", "half_px", "darkness_px2", "width_px")]
    return np.column_stack(columns).astype(np.float64)


@kernel
def _alike(a: Floats, b: Floats) -> bool:
    lengths = np.hypot(a[2], a[3]) + 2 * a[5], np.hypot(b[2], b[3]) + 2 * b[5]
    return bool(max(a[4], b[4]) < 3 * min(a[4], b[4]) and max(lengths) < 1.7 * min(lengths))


@kernel
def _in_a_row(before: Floats, now: Floats, after: Floats) -> int:
    """How many streaks of `now` have one before and one after them."""
    count = 0
    for streak in now:
        half, found, tried = np.hypot(streak[2], streak[3]), False, 0
        is_long = half > 3 * streak[5]
        for k in np.argsort((before[:, 0] - streak[0]) ** 2 + (before[:, 1] - streak[1]) ** 2):
            dx, dy = streak[0] - before[k, 0], streak[1] - before[k, 1]
            step = np.hypot(dx, dy)
            lengthwise = step > half and abs(dx * streak[2] + dy * streak[3]) > 0.9 * step * half
            if found or tried == _NEAREST:
                break
            if step < 2 * streak[5] or (is_long and not lengthwise) or not _alike(streak, before[k]):
                continue
            tried += 1
            for later in after:
                miss = np.hypot(later[0] - streak[0] - dx, later[1] - streak[1] - dy)
                found |= miss < (0.5 if is_long else 0.35) * step and _alike(streak, later)
        count += found
    return count
