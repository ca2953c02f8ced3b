"""The typical place and size of the reliable tracks, against which doubtful ones are compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Flags, Floats, quantiles
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.core.tracking.volume import INSIDE, Volume
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_INNER_SHARE = 0.3  # a track is in the swarm if this share of its flight is inside the volume
_ABOVE_SPECKS = 0.6  # the quantile taken as the usual size: above the median, to allow for shadows
_UNDER_A_LAMP = 0.25  # a power: an animal 16 times as bright counts as twice as large
SIZES = 0.35, 4.0  # the range of sizes of the swarm's animals, as multiples of the usual


@dataclass(frozen=True)
class Usual:
    """Where most of the animals fly, and how large they are."""

    footage: CorrectedViews
    volume: Volume
    size_m2: float

    @classmethod
    def of(cls, tracks: Sequence[Tracklet], footage: CorrectedViews) -> "Usual":
        flights_m = [track.states[track.moving, :3] for track in tracks]
        lengths = [len(flight_m) for flight_m in flights_m]
        volume = Volume.of(np.repeat(np.arange(len(tracks)), lengths), np.concatenate(flights_m))
        inside = cls(footage, volume, 1.0).hold(tracks)
        sizes_m2 = np.repeat(_sizes_m2(tracks, footage), lengths * (inside | ~inside.any()))
        return cls(footage, volume, float(np.quantile(sizes_m2, _ABOVE_SPECKS)))

    def hold(self, tracks: Sequence[Tracklet]) -> Flags:
        return np.array(
            [quantiles(self.volume.spreads(t.states[t.moving, :3]), _INNER_SHARE) < INSIDE for t in tracks]
        )

    def sizes(self, tracks: Sequence[Tracklet]) -> Floats:
        """Each track's size over the usual. Differences count for less under a lamp, whose beam is uneven."""
        ratios = _sizes_m2(tracks, self.footage) / self.size_m2
        return np.asarray(ratios**_UNDER_A_LAMP if self.footage.is_lit else ratios)


def _sizes_m2(tracks: Sequence[Tracklet], footage: CorrectedViews) -> Floats:
    if not footage.has_sizes:
        return np.ones(len(tracks))
    sizes_m2 = [np.median(footage.sizes_m2(t)[t.views > 0]) if t.seen.any() else 0 for t in tracks]
    return np.asarray(np.maximum(sizes_m2, 1e-30))
