"""3D tracks from the boxes of two or more views, by the same smoother as the swarm's tracks.

This is the step that Hamann and Gallego (2022) leave as planned work.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.cameras.camera import Camera, rig_optics
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.measurement import StreakErrors, streak_rows
from swarmscope.offline.events.boxes import Boxes
from swarmscope.offline.events.pairing import BOX_SD, Animal, BoxView, find_animals, length_m
from swarmscope.offline.stitching.paths import as_table
from swarmscope.offline.stitching.pieces import flight_of
from swarmscope.offline.stitching.smoother import Smoothed, Smoother

# In the animals' own lengths.
_CROWDED_SD = 0.4  # of a box that overlaps another
_CROWDED_REACH = 0.8  # from the path, within which such a box is used
_BIAS = 0.03  # a box's middle is not quite the body's, and that does not average away
_LEAST_STEREO_S = 0.5  # for which two views must see an animal
_ROUNDS = 3


class _Fusion:
    def __init__(self, views: list[BoxView], animals: list[Animal], rate_hz: float) -> None:
        self._views, self._unit_m = views, length_m(views[0], animals)
        points = as_table([a.steps for a in animals], [a.positions_m for a in animals], rate_hz)
        self._smoother = Smoother.of(flight_of(points, rate_hz), rate_hz)
        self._spare = [
            np.setdiff1d(
                np.arange(len(view.boxes.step)), np.concatenate([animal.rows[k] for animal in animals])
            )
            for k, view in enumerate(views)
        ]

    def track(self, number: int, animal: Animal, fps: float, per_frame: int) -> TrackTable:
        """Smooths the animal's unoccluded boxes, and then again with the nearest unassigned boxes added."""
        steps = np.arange(animal.steps[0], animal.steps[-1] + 1)
        pixels = np.stack(
            [view.centres_at(rows, steps) for view, rows in zip(self._views, animal.rows, strict=True)], 1
        )
        sd_px = np.tile([BOX_SD * view.length_px for view in self._views], (len(steps), 1))
        is_clear = np.isfinite(pixels[:, :, 0])
        means, *_ = self._estimate(animal, pixels, sd_px)
        for _ in range(_ROUNDS):
            guessed_px, guessed_sd_px = pixels.copy(), sd_px.copy()
            for k, view in enumerate(self._views):
                slots, rows = self._nearest_spare(k, steps, ~is_clear[:, k], means[:, :3])
                guessed_px[slots, k] = view.centres_px[rows]
                guessed_sd_px[slots, k] = _CROWDED_SD * view.length_px
            means, covariances, _ = self._estimate(animal, guessed_px, guessed_sd_px)
        spread_m2 = covariances[:, :3, :3] + (_BIAS * self._unit_m) ** 2 * np.eye(3)
        speed_sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, 3:])
        frames, ids = steps // per_frame, np.full(len(steps), number)
        table = TrackTable(
            ids, frames, frames / fps, means[:, :3], means[:, 3:6], spread_m2, speed_sd, is_clear.sum(axis=1)
        )
        return table.select(steps % per_frame == 0)

    def _nearest_spare(self, k: int, steps: Ints, wanted: Flags, path_m: Floats) -> tuple[Ints, Ints]:
        """Places in `steps` at which view `k` has a spare box near the path, and that box's row."""
        view, rows = self._views[k], self._spare[k]
        rows = rows[np.isin(view.boxes.step[rows], steps[wanted])]
        slots = view.boxes.step[rows] - steps[0]
        apart = np.linalg.norm(view.camera.project(path_m[slots]) - view.centres_px[rows], axis=1)
        order = np.argsort(apart)[: np.count_nonzero(apart < _CROWDED_REACH * view.length_px)]
        slots, nearest = np.unique(slots[order], return_index=True)
        return slots, rows[order[nearest]]

    def _estimate(self, animal: Animal, pixels: Floats, sd_px: Floats) -> Smoothed:
        """Each box's middle is measured as a streak's is, with no exposure and so no length."""
        streaks, steps = np.zeros(sd_px.shape, STREAK), animal.steps[0] + np.arange(len(pixels))
        streaks["mid_px"], streaks["width_px"] = pixels, np.isfinite(pixels[..., 0])
        streaks["mid_covariance_px2"] = sd_px[..., None] ** 2 * [1, 0, 1]
        optics = np.tile(rig_optics([view.camera for view in self._views]), (len(steps), 1))
        measure = partial(
            streak_rows, optics, streaks, exposures_s=np.zeros(len(steps)), errors=StreakErrors(0.0)
        )
        guess_m = np.column_stack([np.interp(steps, animal.steps, axis) for axis in animal.positions_m.T])
        return self._smoother.smooth(measure, np.pad(guess_m, ((0, 0), (0, 3))), _ROUNDS)


def fuse(
    cameras: Sequence[Camera], boxes: Sequence[Boxes], fps: float, per_frame: int, max_age_s: float
) -> TrackTable:
    """`boxes` are each camera's tracks, at `per_frame` steps to a frame."""
    views, rate_hz = [BoxView(*pair) for pair in zip(cameras, boxes, strict=True)], fps * per_frame
    animals = [
        a for a in find_animals(views, rate_hz, max_age_s) if len(a.steps) >= _LEAST_STEREO_S * rate_hz
    ]
    if not animals:
        none = np.empty(0, np.int64)
        return TrackTable(none, none, np.empty(0), np.empty((0, 3)), np.empty((0, 3)))
    fusion = _Fusion(views, animals, rate_hz)
    first, *rest = (fusion.track(number, animal, fps, per_frame) for number, animal in enumerate(animals, 1))
    return first.followed_by(*rest)
