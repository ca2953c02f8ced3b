"""A camera that was knocked, as its background shows: the picture jumps, and stays there.

The animals cannot show a turn along the epipolar lines, which changes only their depth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.language import N_

_SIDE_S, _SUDDEN_S = 0.6, 0.08  # for which the picture is at rest on each side, and half of the jump's time
_LEAST_PX, _SHAKES = 1.5, 6.0  # a jump is this large, and so many times the usual shake
_SUDDEN_SHARE = 0.7
_CLOUDS_RAD_S = 0.01  # 10 m/s at 1 km. Over lost frames, their drift looks like a jump.


@dataclass(frozen=True)
class Knock:
    camera: int
    image: int  # the first after it, as that camera's are numbered
    frame: int
    shift_px: Floats
    turn_rad: Floats  # as in Correction


def find_knocks(cameras: Sequence[Camera], wander_px: Floats, images: Ints, fps: float) -> list[Knock]:
    """From the pictures' summed steps (images, cameras, 2), NaN where lost. `images` is as in Timing."""
    knocks, side, sudden = [], max(round(_SIDE_S * fps), 5), max(round(_SUDDEN_S * fps), 1)
    for view, camera in enumerate(cameras):
        known = np.flatnonzero(np.isfinite(wander_px[:, view, 0]))
        if len(known) < 2 * side:
            continue
        path_px = wander_px[known, view]
        level_px = median_filter(path_px, (2 * side + 1, 1), mode="nearest")  # which keeps a jump sharp
        least_px = max(_LEAST_PX, _SHAKES * np.median(np.linalg.norm(path_px - level_px, axis=1)))
        steps_px = np.linalg.norm(np.diff(level_px, axis=0), axis=1)
        while steps_px.max() > least_px / (2 * sudden + 1):
            k = int(steps_px.argmax()) + 1
            start, stop = max(k - sudden, 1), min(k + sudden, len(known) - 1)
            shift_px = np.median(path_px[stop : stop + side], axis=0) - np.median(
                path_px[:start][-side:], axis=0
            )
            size_px, at_once_px = (
                np.linalg.norm(px) for px in (shift_px, level_px[stop] - level_px[start - 1])
            )
            lost_s = (known[stop] - known[start - 1] - (stop - start + 1)) / fps
            doubt = max(side / (len(known) - k), 1)  # near the end, few images show that the picture stays
            if (
                size_px > doubt * least_px + _CLOUDS_RAD_S * camera.focal_px * lost_s
                and at_once_px > _SUDDEN_SHARE * size_px
                and images[:, view].max() >= known[k]
            ):
                frame = int(np.argmax(images[:, view] >= known[k]))
                knocks.append(Knock(view, int(known[k]), frame, shift_px, _turn_rad(camera, shift_px)))
            steps_px[max(k - side, 0) : k + side] = 0
    return sorted(knocks, key=lambda knock: knock.frame)


def _turn_rad(camera: Camera, shift_px: Floats) -> Floats:
    """The turn that moves the whole picture so far on average. Its edges move further than its middle."""
    grid_px = (np.indices((8, 8)).reshape(2, -1).T + 0.5) / 8 * camera.size_px
    dry, step_rad = replace(camera, water=None), 1e-4
    points_m = dry.centre_m + dry.undistort(grid_px) @ dry.rotation
    turned = [Correction(turn_rad=turn).apply(dry) for turn in ((step_rad, 0, 0), (0, step_rad, 0))]
    px_per_rad = np.column_stack([np.mean(c.project(points_m) - grid_px, axis=0) / step_rad for c in turned])
    return np.append(np.linalg.solve(px_per_rad, shift_px), 0)


def shifts_px(knocks: Sequence[Knock], shape: tuple[int, ...]) -> Floats:
    """(images, cameras, 2): how far the knocks so far have moved each picture."""
    moved_px = np.zeros((*shape, 2))
    for knock in knocks:
        moved_px[knock.image :, knock.camera] += knock.shift_px
    return moved_px


def with_knocks(corrections: list[list[Correction]], knocks: Sequence[Knock]) -> list[list[Correction]]:
    """Turns are small, so they add."""
    histories = [list(history) for history in corrections]
    for knock in knocks:
        earlier = [c for c in histories[knock.camera] if c.first_frame < knock.frame]
        later = histories[knock.camera][len(earlier) :]
        if not later or later[0].first_frame > knock.frame:
            later.insert(0, replace(earlier[-1], first_frame=knock.frame))
        turned = [replace(c, turn_rad=tuple((c.turn_rad + knock.turn_rad).tolist())) for c in later]
        histories[knock.camera] = earlier + turned
    return histories


def describe_knocks(cameras: Sequence[Camera], knocks: Sequence[Knock]) -> list[str]:
    return [
        N_(
            "At frame {frame}, camera {name} was knocked, and turned by {turn_deg:.2f}°. Its background "
            "shows that, and it was corrected. Calibrate again before the next recording.",
            frame=knock.frame,
            name=cameras[knock.camera].name,
            turn_deg=np.degrees(np.linalg.norm(knock.turn_rad)),
        )
        for knock in knocks
    ]
