"""What tracking found, as the tables of a result. It holds no streaks, and so is small."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.results import meetings
from swarmscope.offline.results.joins import Join
from swarmscope.offline.results.meetings import Contact, Couple
from swarmscope.offline.swarm.flights import Flights
from swarmscope.offline.swarm.reality import are_guesses
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

Row = TypeVar("Row", Couple, Contact, Join)

_CONTACT_MISS_M = 0.02  # between where an animal went into a contact and its finished track


@dataclass(frozen=True)
class Findings:
    tracks: TrackTable  # numbered from 1
    couples: list[Couple]
    contacts: list[Contact]
    joins: list[Join]
    crowded_frames: list[int]
    dropped: Counter[str]  # tracks, by the reason

    @classmethod
    def of(
        cls, flights: Flights, footage: CorrectedViews, crowded_frames: list[int], dropped: Counter[str]
    ) -> "Findings":
        table = footage.table(flights.tracks)
        table = replace(table, track_id=table.track_id + 1, role=np.array(flights.roles, str)[table.track_id])
        table = table.select(~are_guesses(table))
        couples = _couples(flights, footage.has_sizes)
        return cls(table, couples, _contacts(flights, table), _joins(flights), crowded_frames, dropped)

    def later(self, frames: int, fps: float) -> "Findings":
        def moved(row: Row) -> Row:
            own: dict[str, Any] = {
                n: k for n, k in vars(row).items() if n.endswith("frame") and k is not None
            }
            return replace(row, **{name: k + frames for name, k in own.items()})

        frame = self.tracks.frame + frames
        return Findings(
            replace(self.tracks, frame=frame, time_s=frame / fps),
            [moved(row) for row in self.couples],
            [moved(row) for row in self.contacts],
            [moved(row) for row in self.joins],
            [k + frames for k in self.crowded_frames],
            self.dropped,
        )


def _track_id(index: int | None) -> int | None:
    return None if index is None else index + 1


def _couples(flights: Flights, has_sizes: bool) -> list[Couple]:
    return [
        Couple(
            couple.start_frame,
            int(flights.tracks[couple.male].frames[-1]),
            _track_id(couple.female),
            couple.male + 1,
            min(round(couple.confidence, 3), meetings.MOST_CONFIDENCE),
            meetings.sexes_at(couple.sex_confidence),
            meetings.basis_of(has_sizes),
        )
        for couple in flights.couples
    ]


def _contacts(flights: Flights, table: TrackTable) -> list[Contact]:
    frames, contacts = table.rows_by_frame(), []

    def track_at(frame: int, position_m: Floats) -> int | None:
        rows = frames.get(frame, np.empty(0, np.int64))
        misses_m = np.linalg.norm(table.position_m[rows] - position_m, axis=1)
        return int(table.track_id[rows[misses_m.argmin()]]) if np.any(misses_m < _CONTACT_MISS_M) else None

    for grapple in flights.contacts:
        found = sorted({track for entry in grapple.entries if (track := track_at(*entry)) is not None})
        if found:  # or else they were dropped as no insects
            first, second, *_ = *found, None
            odds = round(grapple.confidence, 3), round(grapple.mating_probability, 3)
            contacts.append(Contact(grapple.start_frame, grapple.end_frame, first, second, *odds))
    return contacts


def _joins(flights: Flights) -> list[Join]:
    return [
        Join(
            link.before + 1,
            link.last_frame,
            link.after + 1,
            link.first_frame,
            round(link.probability, 4),
            link.joined,
            _track_id(link.runner_up),
            link.runner_up_frame,
            round(link.runner_up_probability, 4),
        )
        for link in sorted(flights.joins, key=lambda link: (link.last_frame, link.before))
    ]
