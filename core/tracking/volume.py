"""Where the swarm flies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.estimation.student import fit_student
from swarmscope.core.tracking.tracklet import Tracklet

INSIDE = 5.0  # spreads from the centre, within which an animal is in the swarm
_LONELY = 2.0  # a track is left out if its neighbours are this many times further than in the core
_SAMPLES, _COMPARED = 3000, 800  # the most points that are fitted, and that are compared in pairs


@dataclass(frozen=True)
class Volume:
    centre_m: Floats
    scale_m2: Floats

    @classmethod
    def of(cls, tracks: Ints, points_m: Floats) -> "Volume":
        """Fit a Student's t distribution to points (n, 3), given the track of each."""
        points_m = points_m[_in_company(tracks, points_m)]
        points_m = points_m[:: len(points_m) // _SAMPLES + 1]
        spread_m = np.linalg.norm(np.median(abs(points_m - np.median(points_m, axis=0)), axis=0))
        floor_m2 = (0.15 * spread_m + 1e-5 * np.ptp(points_m, axis=0).max() + 1e-9) ** 2 * np.eye(3)
        centre_m, scale_m2 = fit_student(np.ones((len(points_m), 1)), points_m, floor_m2, rounds=12)
        return cls(centre_m[0], scale_m2)

    @classmethod
    def of_tracklets(cls, tracklets: Sequence[Tracklet]) -> "Volume":
        owners = np.repeat(np.arange(len(tracklets)), [len(tracklet) for tracklet in tracklets])
        return cls.of(owners, np.concatenate([tracklet.states[:, :3] for tracklet in tracklets]))

    def spreads(self, points_m: Floats) -> Floats:
        offsets_m = points_m - self.centre_m
        return np.asarray(np.sqrt((offsets_m @ np.linalg.inv(self.scale_m2) * offsets_m).sum(axis=1)))


def _in_company(tracks: Ints, points_m: Floats) -> Flags:
    """Flag the points of tracks that fly in the densest region. Lone insects may outnumber the swarm."""
    every = slice(None, None, len(tracks) // _COMPARED + 1)
    owners, points_m = tracks[every], points_m[every]
    distances_m = np.where(owners[:, None] == owners, np.inf, cdist(points_m, points_m))
    reach_m = np.partition(distances_m, len(owners) // 20, axis=1)[:, len(owners) // 20]
    usual_m = {k: np.median(reach_m[owners == k]) for k in np.unique(owners).tolist()}
    thickest_m = np.sort([usual_m[k] for k in owners.tolist()])[len(owners) // 5]
    return np.isin(tracks, [k for k, own_m in usual_m.items() if own_m <= _LONELY * thickest_m])
