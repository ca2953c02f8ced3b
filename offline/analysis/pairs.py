"""Two animals at a time: close approaches, and parallel flight (Shishika et al. 2014)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.collective import frame_by_frame
from swarmscope.offline.behaviour.states import Behaviour, span, spells

APPROACH, PARALLEL = "approach", "parallel"
CLOSE_M = 0.04  # three body lengths
_PARTED = 1.1  # an approach ends at this many times CLOSE_M, so that noise does not split it
ALIKE, ALIKE_WINDOW_S = 0.75, 0.4  # the least mean cosine between two headings, and its window
PARALLEL_S = 1.0  # the least duration of a parallel flight
_NEIGHBOURS = 1.5  # the greatest distance in parallel flight, in nearest-neighbour distances
_LAPSE_S = 0.1  # for which one of the two may be missing


@dataclass(frozen=True)
class Pair:
    kind: str
    first: Ints  # the rows of the one with the lower number
    second: Ints
    closest_m: float
    alignment: float  # the mean cosine between their headings

    def row(self, tracks: TrackTable, fps: float) -> Row:
        return {
            "first_track_id": int(tracks.track_id[self.first[0]]),
            "second_track_id": int(tracks.track_id[self.second[0]]),
            **span(tracks, fps, self.first),
            "kind": self.kind,
            "closest_m": self.closest_m,
            "alignment": self.alignment,
        }


def find_pairs(tracks: TrackTable, fps: float, is_flight: Flags, spacing_m: float) -> list[Pair]:
    """All pairs, earliest first, in sorted tracks. `spacing_m` is the median nearest-neighbour distance."""
    rows, ids, frame = np.flatnonzero(is_flight), tracks.track_id, tracks.frame
    tree = frame_by_frame(frame[rows], tracks.position_m[rows])
    first, second = rows[
        tree.query_pairs(max(_NEIGHBOURS * spacing_m, _PARTED * CLOSE_M), output_type="ndarray").T
    ]
    if not len(order := np.lexsort((frame[first], ids[second], ids[first]))):
        return []
    first, second = first[order], second[order]
    apart_m = np.linalg.norm(tracks.position_m[first] - tracks.position_m[second], axis=1)
    headings = tracks.velocity_m_s / (np.linalg.norm(tracks.velocity_m_s, axis=1, keepdims=True) + 1e-30)
    cosine = np.einsum("ij,ij->i", headings[first], headings[second])
    stride = tracks.frame_stride

    def stretches(holds: Flags) -> list[Ints]:
        kept = np.flatnonzero(holds)
        changes = (np.diff(ids[first[kept]]) != 0) | (np.diff(ids[second[kept]]) != 0)
        ends = changes | (np.diff(frame[first[kept]]) > max(_LAPSE_S * fps, stride))
        return np.split(kept, np.flatnonzero(ends) + 1) if len(kept) else []

    near = (own[apart_m[own] < CLOSE_M] for own in stretches(apart_m < _PARTED * CLOSE_M))
    alike = stretches(uniform_filter1d(cosine, max(round(ALIKE_WINDOW_S * fps / stride), 1)) > ALIKE)
    found = [(APPROACH, own) for own in near if len(own)]
    found += [(PARALLEL, own) for own in alike if len(own) * stride >= PARALLEL_S * fps]
    return [
        Pair(kind, first[own], second[own], float(apart_m[own].min()), float(cosine[own].mean()))
        for kind, own in sorted(found, key=lambda each: frame[first[each[1][0]]])
    ]


def out_of_step(tracks: TrackTable, fps: float, behaviour: Behaviour, offset_m: Floats) -> TrackTable:
    """Surrogate tracks for chance levels: each bout is shifted circularly in time by a random amount.

    The shift applies to `offset_m`, the position relative to the swarm's centre, which is NaN outside a
    swarm.
    """
    rng, moved = np.random.default_rng(0), np.arange(len(tracks))
    for rows in spells(tracks, fps, behaviour.bout_key):
        moved[rows] = np.roll(rows, rng.integers(len(rows)))
    own_m = np.where(np.isfinite(offset_m), offset_m, tracks.position_m)
    return replace(
        tracks, position_m=tracks.position_m - own_m + own_m[moved], velocity_m_s=tracks.velocity_m_s[moved]
    )
