"""What the animals do at a region: entries, approaches, contacts, and the modes of Parker et al. (2015)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from swarmscope.core.arrays import Flags, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.behaviour.shapes import Region
from swarmscope.offline.behaviour.states import NO_ANIMAL, RESTING, Behaviour, span, spells

_BOUNCE_S = 0.4  # contacts that follow each other sooner are bouncing


@dataclass(frozen=True)
class Visits:
    region: Region
    stays: list[Ints]  # the rows of each unbroken stay inside
    events: dict[str, Flags]  # per point: whether one begins there
    lasting: dict[str, Flags]  # per point: whether it counts towards that time

    def summary(self, rows: Ints | Flags, point_s: float) -> Row:
        return {
            **{name: int(begins[rows].sum()) for name, begins in self.events.items()},
            **{name: float(counts[rows].sum() * point_s) for name, counts in self.lasting.items()},
        }

    def rows(self, tracks: TrackTable, fps: float) -> list[Row]:
        name = self.region.name
        return [
            {"track_id": int(tracks.track_id[s[0]]), "region": name, **span(tracks, fps, s)}
            for s in self.stays
        ]


def find_visits(region: Region, tracks: TrackTable, fps: float, behaviour: Behaviour) -> Visits:
    """`tracks` is sorted by track and frame, and is in the same axes as the region."""
    rests, is_animal, ids = behaviour.state == RESTING, behaviour.state != NO_ANIMAL, tracks.track_id
    distance_m = np.where(is_animal, region.distance_m(tracks.position_m), np.inf)

    def stretches(holds: Flags) -> list[Ints]:
        return [rows for rows in spells(tracks, fps, holds, rests) if holds[rows[0]]]

    def flags(rows: list[Ints]) -> Flags:
        return np.isin(np.arange(len(tracks)), np.concatenate([np.empty(0, np.int64), *rows]))

    # One distance per rest, so that noise does not move a resting animal in and out of the region.
    for rows in stretches(rests):
        distance_m[rows] = np.median(distance_m[rows])
    contacts = []
    for rows in stretches(abs(distance_m) < region.contact_m):
        around = [k for k in (rows[0] - 1, rows[-1] + 1) if 0 <= k < len(ids) and ids[k] == ids[rows[0]]]
        if len(sides := set(np.sign(distance_m[around]))) < 2:  # it does not pass through the surface
            contacts.append(rows)
            if rests[rows].any():
                distance_m[rows] = max(sides, default=1) * (abs(distance_m[rows]) + 1e-9)
    bounces = [
        rows for rows in contacts if np.sum(~rests[rows]) * tracks.frame_stride > _BOUNCE_S * fps
    ]  # walking and probing
    bounces += [
        np.arange(first[0], second[-1] + 1)
        for first, second in pairwise(contacts)
        if ids[first[0]] == ids[second[0]]
        and tracks.frame[second[0]] - tracks.frame[first[-1]] < _BOUNCE_S * fps
    ]
    stays, touching, bouncing = stretches(distance_m <= 0), flags(contacts), flags(bounces) & ~rests
    flies, has_touched = is_animal & ~rests, np.isin(ids, ids[touching])
    events = {"entries": stays, "approaches": stretches(distance_m < region.near_m), "contacts": contacts}
    lasting = {
        "inside_s": distance_m <= 0,
        "contact_s": touching,
        "swooping_s": flies & ~has_touched,
        "visiting_s": flies & has_touched & ~bouncing,
        "bouncing_s": bouncing,
        "resting_s": rests & touching,
    }
    return Visits(
        region, stays, {name: flags([rows[:1] for rows in own]) for name, own in events.items()}, lasting
    )
