"""A kind for each track, a state for each of its points, and the bouts that those make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Flags, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import OTHER_ROLE, SWARM_ROLE, TrackTable
from swarmscope.core.language import _
from swarmscope.offline.behaviour.given import NOTHING_GIVEN, Given
from swarmscope.offline.behaviour.kinds import ANIMAL, find_kinds
from swarmscope.offline.behaviour.model import find_rest, find_swarms
from swarmscope.offline.behaviour.movement import Movement
from swarmscope.offline.results.meetings import Couple

STATES = ("swarming", "flying", "resting", "coupled", "")
SWARMING, FLYING, RESTING, COUPLED, NO_ANIMAL = range(len(STATES))
STATE_COLOURS = ("#3f8cff", "#e69f00", "#b05fc0", "#e0443e", "#a8adb2")
_LONGEST_GAP_S = 1.0  # within a bout. A rest may have longer gaps, since trackers lose still animals.


def state_names() -> tuple[str, ...]:
    return _("swarming"), _("flying"), _("resting"), _("coupled"), _("other insect or speck")


@dataclass(frozen=True)
class Behaviour:
    kinds: dict[int, str]  # by track
    state: Ints  # per point, an index of STATES
    swarm: Ints  # per point: 0 outside any, and 1 in the largest

    @property
    def is_flight(self) -> Flags:
        """Flags the flight of single animals, in a swarm or not."""
        return np.asarray(self.state <= FLYING)

    @property
    def bout_key(self) -> Ints:
        """Per point, a number that changes with the state and with the swarm."""
        return self.state + len(STATES) * self.swarm

    @property
    def swarm_count(self) -> int:
        return int(self.swarm.max(initial=0))

    def select(self, rows: Ints | Flags) -> "Behaviour":
        return Behaviour(self.kinds, self.state[rows], self.swarm[rows])

    def passers(self, tracks: TrackTable) -> set[int]:
        """The animals that only ever fly past a swarm."""
        flying = set(tracks.track_id[self.state == FLYING].tolist()) if self.swarm_count else set()
        return flying - set(tracks.track_id[self.state != FLYING].tolist())

    def roles(self, tracks: TrackTable) -> dict[int, str]:
        """Each track's value for the column `role` of tracks.csv."""
        passers = self.passers(tracks)
        return {
            t: SWARM_ROLE if kind == ANIMAL and t not in passers else OTHER_ROLE
            for t, kind in self.kinds.items()
        }


def find_behaviour(
    tracks: TrackTable, fps: float, couples: Sequence[Couple] = (), given: Given = NOTHING_GIVEN
) -> Behaviour:
    """`tracks` is sorted by track and frame. Regions marked as swarm boundaries replace the fitted swarms."""
    state, swarm = np.full(len(tracks), NO_ANIMAL), np.zeros(len(tracks), np.int64)
    if not len(tracks):
        return Behaviour({}, state, swarm)
    movement = Movement.of(tracks, fps)
    kinds = find_kinds(tracks, movement)
    kinds |= {
        track: ANIMAL for c in couples for track in (c.female_track_id, c.male_track_id) if track in kinds
    }
    if len(
        rows := np.flatnonzero(np.isin(tracks.track_id, [t for t, kind in kinds.items() if kind == ANIMAL]))
    ):
        state[rows] = np.where(find_rest(movement.select(rows)), RESTING, FLYING)
    for couple in couples:
        state[in_copula(tracks, couple)] = COUPLED
    rows = np.flatnonzero(state == FLYING)
    if boundaries := [region for region in given.regions if region.swarm]:
        for number, boundary in enumerate(boundaries, 1):
            swarm[rows[boundary.distance_m(tracks.position_m[rows]) <= 0]] = number
    elif given.swarm is not False:
        swarm[rows] = find_swarms(movement.select(rows), tracks.frame[rows])
        # If the user says that there is a group and none was found, all flight is one group.
        if (given.swarm or given.subject) and not swarm.any():
            swarm[rows] = 1
    ranks = np.argsort(np.argsort(-np.bincount(swarm)[1:], kind="stable"))
    return Behaviour(kinds, np.where(swarm > 0, SWARMING, state), np.append(0, ranks + 1)[swarm])


def in_copula(tracks: TrackTable, couple: Couple) -> Flags:
    partners = [track for track in (couple.female_track_id, couple.male_track_id) if track is not None]
    during = (tracks.frame >= couple.start_frame) & (tracks.frame <= couple.end_frame)
    return np.asarray(during & np.isin(tracks.track_id, partners))


def spells(tracks: TrackTable, fps: float, value: Ints | Flags, bridged: Flags | bool = False) -> list[Ints]:
    """The rows, split wherever the track or `value` changes, and at long gaps unless those are `bridged`."""
    is_gap = (
        np.diff(tracks.frame, prepend=0) > max(_LONGEST_GAP_S * fps, tracks.frame_stride)
    ) & ~np.asarray(bridged)
    ends = (np.diff(tracks.track_id) != 0) | (value[1:] != value[:-1]) | is_gap[1:]
    return np.split(np.arange(len(tracks)), np.flatnonzero(ends) + 1) if len(tracks) else []


def span(tracks: TrackTable, fps: float, rows: Ints) -> Row:
    """The start, end and duration of some rows. The last point lasts as long as each other one."""
    start_s, end_s = float(tracks.time_s[rows[0]]), float(tracks.time_s[rows[-1]]) + tracks.frame_stride / fps
    return {"start_s": start_s, "end_s": end_s, "duration_s": end_s - start_s}


def rest_edges(tracks: TrackTable, behaviour: Behaviour) -> tuple[Flags, Flags]:
    """Flags per point: the first point of a rest after flight, and the last point of a rest before flight."""
    change = np.diff((behaviour.state == RESTING).astype(np.int64)) * (np.diff(tracks.track_id) == 0)
    return np.append(False, change > 0)[: len(tracks)], np.append(change < 0, False)[: len(tracks)]


def bout_rows(tracks: TrackTable, fps: float, behaviour: Behaviour) -> list[Row]:
    state, (lands, takes_off) = behaviour.state, rest_edges(tracks, behaviour)
    return [
        {
            "track_id": int(tracks.track_id[rows[0]]),
            "state": STATES[state[rows[0]]],
            **span(tracks, fps, rows),
            "swarm": int(behaviour.swarm[rows[0]]) or None,
            "landing": int(lands[rows[0]]),
            "take_off": int(takes_off[rows[-1]]),
        }
        for rows in spells(tracks, fps, behaviour.bout_key, state == RESTING)
        if state[rows[0]] != NO_ANIMAL
    ]
