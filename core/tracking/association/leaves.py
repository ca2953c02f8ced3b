"""What is known about the newest nodes of the targets' trees, and when a target counts as lost."""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records
from swarmscope.core.cameras.camera import project_point
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.association.gating import MISSED, Scan
from swarmscope.core.tracking.association.hypotheses import Past

_LOOKS_RATE = 0.2  # the weight of each new streak in a target's running mean of size and width
_MOST_CHANGE = 0.4  # larger relative changes are clipped: they come from merged or half-hidden streaks

LIFE = np.dtype(
    [
        ("target", "i8"),
        ("frames", "i4"),
        ("placed_frames", "i4"),  # with enough views to fix a position
        ("missed_frames", "i4"),  # in a row
        ("frames_unplaced", "i4"),
        ("alive", "?"),
    ],
    align=True,
)


class Leaves(NamedTuple):
    """The state of every leaf, one row each."""

    life: Records  # LIFE
    size_m2: Floats  # (n, cameras): darkness corrected for range, as a running mean
    width_px: Floats  # likewise
    past: Past


class Lifespan(NamedTuple):
    confirmation_frames: int
    most_missed_frames: int
    most_frames_unplaced: int
    placing_views: int
    supporting_views: int  # a frame is a miss with fewer views than this, if that many should see the target


def no_leaves(cameras: int, scan_back_frames: int) -> Leaves:
    past = Past(np.empty((0, scan_back_frames), np.int64), np.empty((0, scan_back_frames, cameras), np.int64))
    return Leaves(np.empty(0, LIFE), np.empty((0, cameras)), np.empty((0, cameras)), past)


@kernel
def grow(
    old: Leaves,
    parents: Ints,
    picks: Ints,
    states: Floats,
    in_sight: Flags,
    scan: Scan,
    lifespan: Lifespan,
    next_target: int,
) -> tuple[Leaves, Records]:
    """The next frame's leaves, and their streaks (n, cameras). A newborn's parent is -1.

    `in_sight` says which cameras should have seen each of the old leaves.
    """
    (count, cameras), frames = picks.shape, old.past.rows.shape[1]
    past = Past(np.full((count, frames), -1), np.full((count, frames, cameras), MISSED))
    new = Leaves(np.zeros(count, LIFE), np.zeros((count, cameras)), np.zeros((count, cameras)), past)
    streaks, jacobian = np.zeros((count, cameras), STREAK), np.empty((2, 3))
    sizes_m2, widths_px = np.empty(cameras), np.empty(cameras)
    for row, parent in enumerate(parents):
        if parent < 0:
            new.life[row]["target"], new.life[row]["alive"] = next_target, True
            next_target += 1
        else:
            new.life[row] = old.life[parent]
        views = watching = 0
        for camera, index in enumerate(picks[row]):
            if index != MISSED:
                streaks[row, camera] = scan.streaks[index]
            depth_m = max(project_point(scan.optics[camera], states[row], jacobian)[2], 1e-3)
            metres_per_px = depth_m / scan.optics[camera]["matrix"][0, 0]
            sizes_m2[camera] = streaks[row, camera]["darkness_px2"] * metres_per_px**2
            widths_px[camera] = streaks[row, camera]["width_px"]
            views += index != MISSED
            watching += index != MISSED if parent < 0 else in_sight[parent, camera]
            for age in range(frames if parent >= 0 else min(frames, 1)):
                past.rows[row, age] = old.past.rows[parent, age - 1] if age else row
                past.picks[row, age, camera] = old.past.picks[parent, age - 1, camera] if age else index
        for camera, index in enumerate(picks[row]):
            is_alone = index != MISSED and not streaks[row, camera]["guided"]
            for known, usual, values in (
                (old.size_m2, new.size_m2, sizes_m2),
                (old.width_px, new.width_px, widths_px),
            ):
                before = known[parent, camera] if parent >= 0 else values.sum() / max(views, 1)
                usual[row, camera] = _followed(before, values[camera]) if is_alone else before
        _age(new.life[row], views, watching, bool(scan.has_image.all()), lifespan)
    return new, streaks


@inlined
def _followed(usual: float, value: float) -> float:
    """Update a running mean, with the new value clipped so that an outlier moves it little."""
    believed = min(max(value, (1 - _MOST_CHANGE) * usual), (1 + _MOST_CHANGE) * usual)
    return usual + _LOOKS_RATE * (believed - usual)


@kernel
def _age(life: Records, views: int, watching: int, has_all_images: bool, lifespan: Lifespan) -> None:
    is_placed = views >= lifespan.placing_views
    life["frames"] += 1
    life["placed_frames"] += is_placed
    life["frames_unplaced"] = 0 if is_placed else life["frames_unplaced"] + 1
    # A lost image, or foliage in one view, is no evidence against a target.
    is_supported = views >= min(max(watching, 1), lifespan.supporting_views)
    life["missed_frames"] = 0 if is_supported else life["missed_frames"] + 1
    life["alive"] &= life["placed_frames"] >= lifespan.confirmation_frames or is_placed or not has_all_images
    life["alive"] &= life["missed_frames"] <= lifespan.most_missed_frames
    life["alive"] &= life["frames_unplaced"] <= lifespan.most_frames_unplaced
