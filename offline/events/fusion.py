"""3D tracks from the boxes of two or more views, by an extended Kalman filter and a smoother.

This is the step that Hamann and Gallego (2022) leave as planned work.
"""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.camera import Camera, project_point, rig_optics
from swarmscope.core.kernels import kernel
from swarmscope.core.matrices import absorb, assign, dot, product, transposed
from swarmscope.core.track_table import TrackTable
from swarmscope.offline.events.boxes import Boxes
from swarmscope.offline.events.pairing import BOX_SD, Animal, BoxView, find_animals, length_m
from swarmscope.offline.swarm.motion import constant_velocity
from swarmscope.offline.swarm.smoother import discounted, smooth

# In the animals' own lengths.
_AGILITY = 3.0  # change of velocity per second, over one second
_CROWDED_SD = 0.4  # of a box that overlaps another
_CROWDED_REACH = 0.8
_BIAS = 0.03  # a box's middle is not quite the body's, and that does not average away
_LEAST_STEREO_S = 0.5


@kernel
def _extended_filter(
    optics: Records,
    pixels: Floats,
    sd_px: Floats,
    mean: Floats,
    covariance: Floats,
    transition: Floats,
    noise: Floats,
) -> Floats:
    """Gives `pixels` (steps, views, 2; NaN where unseen) as rows [h, y], linearised at its estimates."""
    rows, jacobian, gain = np.zeros((len(pixels), 2 * len(optics), 7)), np.empty((2, 3)), np.empty(6)
    mean, before = mean.copy(), np.empty(6)
    for step in range(len(pixels)):
        assign(before, mean)
        covariance = product(transition, transposed(product(transition, covariance)))
        for i in range(6):
            mean[i] = dot(transition[i], before)
            for j in range(6):
                covariance[i, j] += noise[i, j]
        for view in range(len(optics)):
            if not np.isnan(pixels[step, view, 0]):
                u, v, _ = project_point(optics[view], mean, jacobian)
                for axis, expected in enumerate((u, v)):
                    row = rows[step, 2 * view + axis]
                    row[6] = (pixels[step, view, axis] - expected) / sd_px[step, view]
                    for k in range(3):
                        row[k] = jacobian[axis, k] / sd_px[step, view]
                        row[6] += row[k] * mean[k]
                for axis in range(2):
                    absorb(mean, covariance, rows[step, 2 * view + axis], gain)
    return rows


class _Fusion:
    def __init__(self, views: list[BoxView], animals: list[Animal], rate_hz: float) -> None:
        self._views, self._unit_m = views, length_m(views[0], animals)
        self._motion = constant_velocity(1 / rate_hz, _AGILITY * self._unit_m * rate_hz**0.5)
        self._spare = [
            np.setdiff1d(
                np.arange(len(view.boxes.step)), np.concatenate([animal.rows[k] for animal in animals])
            )
            for k, view in enumerate(views)
        ]

    def track(self, number: int, animal: Animal, fps: float, per_frame: int) -> TrackTable:
        """First from its clear boxes, and then also from the nearest of those that no animal owns."""
        steps = np.arange(animal.steps[0], animal.steps[-1] + 1)
        pixels = np.full((len(steps), len(self._views), 2), np.nan)
        sd_px = np.tile([BOX_SD * view.length_px for view in self._views], (len(steps), 1))
        for k, (view, rows) in enumerate(zip(self._views, animal.rows, strict=True)):
            rows = rows[np.isin(view.boxes.step[rows], steps)]
            pixels[view.boxes.step[rows] - steps[0], k] = view.centres_px[rows]
        is_clear = np.isfinite(pixels[:, :, 0])
        means, _ = self._estimate(animal, pixels, sd_px)
        for k, (view, rows) in enumerate(zip(self._views, self._spare, strict=True)):
            rows = rows[np.isin(view.boxes.step[rows], steps[~is_clear[:, k]])]
            slots = view.boxes.step[rows] - steps[0]
            apart = np.linalg.norm(view.camera.project(means[slots, :3]) - view.centres_px[rows], axis=1)
            order = np.argsort(apart)[: np.count_nonzero(apart < _CROWDED_REACH * view.length_px)]
            slots, nearest = np.unique(slots[order], return_index=True)
            pixels[slots, k], sd_px[slots, k] = (
                view.centres_px[rows[order[nearest]]],
                _CROWDED_SD * view.length_px,
            )
        means, covariances = self._estimate(animal, pixels, sd_px)
        spread_m2 = covariances[:, :3, :3] + (_BIAS * self._unit_m) ** 2 * np.eye(3)
        speed_sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, 3:])
        frames, ids = steps // per_frame, np.full(len(steps), number)
        table = TrackTable(
            ids, frames, frames / fps, means[:, :3], means[:, 3:], spread_m2, speed_sd, is_clear.sum(axis=1)
        )
        return table.select(steps % per_frame == 0)

    def _estimate(self, animal: Animal, pixels: Floats, sd_px: Floats) -> tuple[Floats, Floats]:
        motion, optics = self._motion, rig_optics([view.camera for view in self._views])
        start = (
            np.append(animal.positions_m[0], np.zeros(3)),
            np.diag(np.repeat([1, 3], 3) ** 2) * self._unit_m**2,
        )
        weighted = rows = _extended_filter(optics, pixels, sd_px, *start, motion.transition, motion.noise)
        for _ in range(2):
            means, covariances, _, _ = smooth(
                weighted, *start, motion.transition, motion.offset, motion.noise, np.ones(len(rows))
            )
            weighted = discounted(rows, means)
        return means, covariances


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
