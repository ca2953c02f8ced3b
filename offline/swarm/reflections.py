"""Mirror images in a tank's wall or a water surface. All cameras may agree on one, so it makes a track."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_SHARED, _LEAST_FRAMES = 0.7, 10  # the least overlap with the animal: share of the image's frames, and count
_MISFIT = 0.15  # the largest median error of a mirror fit, as a share of the animal's SD of position
_ACROSS = 0.25  # the least share of that SD normal to the mirror; else two abreast would fit
# A wall has at least this share of all other points on its near side. They are weighted by strength, since
# some of them are images too.
_ON_ONE_SIDE = 0.7
_SEVERAL = 3  # this many pairs that agree on a mirror are enough, even if it is not a wall
_PARALLEL = 0.995  # the least cosine between the normals of two fits of one mirror
_BEHIND = 0.9  # the share of its points, for a track to be behind a wall
_SAMPLES, _MOST_ANIMALS, _COMPARED = 2000, 20, 50  # points in all; the nearest tracks; frames of each


def are_reflections(tracks: Sequence[Tracklet], footage: CorrectedViews) -> list[bool]:
    """Whether each track is another's reflection, in a plane that is a wall or that several pairs share."""
    owners = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    every = slice(None, None, len(owners) // _SAMPLES + 1)
    all_m = np.concatenate([np.empty((0, 3)), *(track.states[:, :3] for track in tracks)])
    firsts, stops = np.array([(t.first_frame, t.first_frame + len(t)) for t in tracks]).reshape(-1, 2).T
    # Reflection is symmetric, so the image is taken to be the fainter and less often seen of the two.
    strengths = np.array(
        [np.sum(footage.sizes_m2(t) * t.views if footage.has_sizes else t.views) for t in tracks]
    )
    weights = (strengths / (stops - firsts))[owners[every]]
    # Any two at rest would fit a mirror.
    moving = np.flatnonzero(np.concatenate([np.empty(0, bool), *(track.moving for track in tracks)]))
    found, zeroth = [], np.searchsorted(owners, np.arange(len(tracks))) - firsts  # the rows of frame 0
    for k, image in enumerate(tracks):
        begun, ended = np.maximum(firsts, firsts[k]), np.minimum(stops, stops[k])
        low, high = np.searchsorted(moving, [zeroth + begun, zeroth + ended])
        is_long = (ended - begun >= _SHARED * len(image)) & (high - low >= _LEAST_FRAMES)
        animals = np.flatnonzero(is_long & (strengths > strengths[k]))
        frames = np.clip(firsts[k] + len(image) // 2, firsts[animals], stops[animals] - 1)
        apart_m = np.linalg.norm(all_m[zeroth[animals] + frames] - image.states[len(image) // 2, :3], axis=1)
        animals = animals[np.argsort(apart_m)[:_MOST_ANIMALS], None]
        rows = moving[low[animals] + (high - low)[animals] * np.arange(_COMPARED) // _COMPARED]
        others = all_m[every], weights * (owners[every] != k)
        found.append(_mirrors(all_m[rows - zeroth[animals] + zeroth[k]], all_m[rows], *others))
    # Two animals that keep their distance fit some mirror by chance, but not one that is well supported.
    telling = [mirror for mirrors in found for mirror in mirrors if mirror.is_telling]
    shown = [mirror for mirror in telling if mirror.is_wall or sum(map(mirror.agrees, telling)) >= _SEVERAL]
    images = np.array(
        [any(mirror.agrees(other) for mirror in mirrors for other in shown) for mirrors in found]
    )
    # A track that jumps between two images fits no one animal. But it is behind the same wall as the rest.
    for wall in shown:
        is_behind = np.bincount(owners, (all_m - wall.point_m) @ wall.normal > 0) > _BEHIND * (stops - firsts)
        if np.sum(images & is_behind) >= max(_SEVERAL, is_behind.sum() / 2):
            return list(images | is_behind)
    return list(images)


class _Mirror(NamedTuple):
    normal: Floats
    point_m: Floats
    tolerance_m: float
    is_telling: bool  # the pair moved towards and away from the plane
    is_wall: bool

    def agrees(self, other: "_Mirror") -> bool:
        off_m = abs((self.point_m - other.point_m) @ other.normal)
        return bool(self.normal @ other.normal > _PARALLEL and off_m < self.tolerance_m)


def _mirrors(image_m: Floats, animal_m: Floats, others_m: Floats, weights: Floats) -> list[_Mirror]:
    """The mirrors that fit, of those between an image and each animal. Both are (animals, frames, 3)."""
    normals, points_m = (image_m - animal_m).mean(axis=1), (image_m + animal_m).mean(axis=1) / 2
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    depths_m = (points_m[:, None] - animal_m) @ normals[:, :, None]
    misses_m = np.linalg.norm(animal_m + 2 * depths_m * normals[:, None] - image_m, axis=2)
    ways_m, mirrors = np.linalg.norm(animal_m.std(axis=1), axis=1), []
    for k in np.flatnonzero(np.median(misses_m, axis=1) <= _MISFIT * ways_m):
        is_wall = weights @ ((points_m[k] - others_m) @ normals[k] > 0) > _ON_ONE_SIDE * weights.sum()
        is_telling = depths_m[k].std() > _ACROSS * ways_m[k]
        mirrors.append(_Mirror(normals[k], points_m[k], _MISFIT * ways_m[k], is_telling, is_wall))
    return mirrors
