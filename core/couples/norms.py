"""Typical speeds, distances and sizes of one swarm. Evidence of mating is measured relative to them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.tracking.volume import Volume

_TOUCHING_M = 0.02  # between two mosquitoes that hold each other: two body lengths and their legs
_FOLLOWING_S = 0.15  # a pursuer trails by the distance that is flown in this time
_SWERVE = 1.5  # during a swerve, the pursuer may trail by this many times that distance
_TURN_S = 0.3  # the interval over which turning is measured: a quarter of a male's loop
_LONGEST_PASSING_S = 0.1  # the limit on touching distance over passing speed. Mosquitoes: a third of it.
_MOST_FLATTENING = 3.0  # the largest factor by which `Norms.flattening` shrinks an axis
_SPACING_FRAMES, _LEAST_CROWD = 7, 10  # frames sampled for spacing, and the animals each must hold
_RESTING = 0.1  # points below this share of the 97th percentile of speed are left out
_INSIDE = 4.0  # points further than this many spreads from the centre are left out


@dataclass(frozen=True)
class Norms:
    volume: Volume
    edge: float  # in spreads: the swarm's own animals seldom go further out
    speed_m_s: float
    passing_m_s: float  # median speed relative to the nearest neighbour
    turn_m_s: float  # median change of velocity in _TURN_S
    touching_m: float  # the distance at which two animals touch, widened by position error
    flattening: Floats  # (3, 3): shrinks offsets along the uncertain axes, mainly depth
    size_m2: float | None
    size_sd: float  # of log size, from frame to frame
    animals: float  # the mean number per frame

    @classmethod
    def of(cls, points: TrackTable, fps: float) -> "Norms":
        """`points` is sorted by track and frame, and not empty."""
        speeds_m_s = np.linalg.norm(points.velocity_m_s, axis=1)
        points = points.select(speeds_m_s >= _RESTING * np.quantile(speeds_m_s, 0.97))
        volume = Volume.of(points.track_id, points.position_m)
        spreads = volume.spreads(points.position_m)
        rows = np.flatnonzero(spreads <= max(_INSIDE, np.median(spreads)))
        speed_m_s = max(float(np.median(np.linalg.norm(points.velocity_m_s[rows], axis=1))), 1e-9)
        turns = turns_m_s(points, rows, rows, fps)
        sd_m, flattening = 0.0, np.eye(3)
        if points.position_covariance_m2 is not None:
            variances_m2, axes = np.linalg.eigh(
                np.median(np.nan_to_num(points.position_covariance_m2[rows]), axis=0)
            )
            sd_m = float(abs(variances_m2).sum()) ** 0.5
            ratios = np.sqrt(abs(variances_m2) / max(abs(variances_m2[0]), 1e-30))
            flattening = axes / np.clip(ratios, 1, _MOST_FLATTENING)
        sizes_m2 = np.empty(0) if points.size_m2 is None else points.size_m2[rows]
        sizes_m2 = sizes_m2[sizes_m2 > 0]
        has_sizes = len(sizes_m2) > len(rows) / 2 and len(sizes_m2) > 1
        spacing_m, passing_m_s = _neighbours(points)
        return cls(
            volume,
            max(float(np.quantile(spreads[rows], 0.9)), 1.0),
            speed_m_s,
            passing_m_s or speed_m_s,
            max(float(np.median(turns)) if len(turns) else 0.0, 0.1 * speed_m_s),
            float(min(np.hypot(_TOUCHING_M, 3 * sd_m), spacing_m / 2)),
            flattening,
            float(np.median(sizes_m2)) if has_sizes else None,
            1.05 * float(np.median(abs(np.diff(np.log(sizes_m2))))) if has_sizes else 0.0,
            len(rows) / len(np.unique(points.frame[rows])),
        )

    @property
    def following_m(self) -> float:
        return max(_FOLLOWING_S * self.speed_m_s, 3 * self.touching_m)

    @property
    def swerving_m(self) -> float:
        """The furthest that a pursuer may fall behind in a swerve, and still count as chasing."""
        return _SWERVE * self.following_m

    @property
    def show_meetings(self) -> bool:
        """Whether meetings are detectable: slow or schooling animals stay close as long when just passing."""
        return self.touching_m / self.passing_m_s < _LONGEST_PASSING_S

    def apparent_m(self, offsets_m: Floats) -> Floats:
        """Lengths of offsets with depth down-weighted: swapped stereo matches split a pair in depth."""
        return np.asarray(np.linalg.norm(offsets_m @ self.flattening, axis=-1))

    def outness(self, positions_m: Floats) -> Floats:
        """0 in the swarm's middle, and 1 at its edge."""
        return self.volume.spreads(positions_m) / self.edge


def _neighbours(points: TrackTable) -> tuple[float, float | None]:
    """Median distance to the nearest neighbour, and median relative speed; (inf, None) if too few fly."""
    found = []
    for frame in np.unique(points.frame[:: len(points) // _SPACING_FRAMES + 1]):
        here_m, here_m_s = (each[points.frame == frame] for each in (points.position_m, points.velocity_m_s))
        if len(here_m) >= _LEAST_CROWD:
            apart_m, nearest = KDTree(here_m).query(here_m, [2])
            found.append(
                (
                    np.median(apart_m),
                    np.median(np.linalg.norm(here_m_s - here_m_s[np.ravel(nearest)], axis=1)),
                )
            )
    if not found:
        return np.inf, None
    spacing_m, passing_m_s = np.maximum(np.median(found, axis=0), 1e-9).tolist()
    return spacing_m, passing_m_s


def turns_m_s(points: TrackTable, rows: Ints, within: Ints, fps: float) -> Floats:
    """The change of velocity over _TURN_S, for those `rows` whose later point is among `within`."""
    step = max(round(_TURN_S * fps), 1)
    rows = rows[np.isin(rows + step, within)]
    rows = rows[points.track_id[rows + step] == points.track_id[rows]]
    return np.asarray(np.linalg.norm(points.velocity_m_s[rows + step] - points.velocity_m_s[rows], axis=1))
