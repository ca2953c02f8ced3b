"""Mirror images in a tank's wall or a water surface. All cameras may agree on one, so it makes a track."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats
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
_SAMPLES, _MOST_ANIMALS = 2000, 20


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
    moving = [track.moving for track in tracks]  # any two at rest would fit a mirror
    found, starts = [], np.searchsorted(owners, np.arange(len(tracks)))
    for k, image in enumerate(tracks):
        shared = np.minimum(stops, stops[k]) - np.maximum(firsts, firsts[k])
        animals = np.flatnonzero(shared >= max(_SHARED * len(image), _LEAST_FRAMES))
        animals = animals[strengths[animals] > strengths[k]]
        others = all_m[every], weights * (owners[every] != k)
        if len(animals) > _MOST_ANIMALS:  # the nearest
            frames = np.clip(firsts[k] + len(image) // 2, firsts[animals], stops[animals] - 1)
            here_m = all_m[starts[animals] + frames - firsts[animals]]
            apart_m = np.linalg.norm(here_m - image.states[len(image) // 2, :3], axis=1)
            animals = animals[np.argsort(apart_m)[:_MOST_ANIMALS]]
        fits = (_mirror(image, tracks[j], moving[j], *others) for j in animals.tolist())
        found.append([mirror for mirror in fits if mirror is not None])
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


def _mirror(
    image: Tracklet, animal: Tracklet, moving: Flags, others_m: Floats, weights: Floats
) -> _Mirror | None:
    first = max(image.first_frame, animal.first_frame) - animal.first_frame
    rows = first + np.flatnonzero(moving[first : image.first_frame + len(image) - animal.first_frame])
    if len(rows) < _LEAST_FRAMES:
        return None
    image_m, animal_m = (
        image.states[rows + animal.first_frame - image.first_frame, :3],
        animal.states[rows, :3],
    )
    normal, point_m = (image_m - animal_m).mean(axis=0), (image_m + animal_m).mean(axis=0) / 2
    normal /= np.linalg.norm(normal) + 1e-30
    depths_m, way_m = (point_m - animal_m) @ normal, float(np.linalg.norm(animal_m.std(axis=0)))
    misses_m = np.linalg.norm(animal_m + 2 * depths_m[:, None] * normal - image_m, axis=1)
    if np.median(misses_m) > _MISFIT * way_m:
        return None
    is_wall = weights @ ((point_m - others_m) @ normal > 0) > _ON_ONE_SIDE * weights.sum()
    return _Mirror(normal, point_m, _MISFIT * way_m, bool(depths_m.std() > _ACROSS * way_m), bool(is_wall))
