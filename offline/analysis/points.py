"""One recording's points as the measures need them: vetted, upright, with their states, and in groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_labels import MOST_GROUPS
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis import collective, landmarks
from swarmscope.offline.analysis.kinematics import describe_kinematics
from swarmscope.offline.analysis.pairs import Pair, find_pairs, out_of_step
from swarmscope.offline.analysis.speed_limit import vet_speeds
from swarmscope.offline.analysis.swarm import describe_swarm, median_or_none
from swarmscope.offline.behaviour import states, stimuli
from swarmscope.offline.behaviour.given import Given
from swarmscope.offline.behaviour.kinds import FEMALE, MALE, SEX_COLUMNS, labelled_sexes
from swarmscope.offline.behaviour.shapes import outlines_m
from swarmscope.offline.behaviour.visits import Visits, find_visits
from swarmscope.offline.results.reading import Reconstruction

Window = tuple[float, float]  # from, and up to, by time_s
WHOLE_TIME = -np.inf, np.inf


@dataclass(frozen=True)
class Group:
    """A set of points that are measured together. Each mask has a flag per point."""

    by: str
    name: str
    during: Flags  # the time that it covers
    whole: Flags  # its animals in that time, whatever they do
    members: Flags  # those of them that are measured


class Points:
    """States are found in the whole recording, and only then is it cut to the `window`."""

    def __init__(self, result: Reconstruction, given: Given, window: Window = WHOLE_TIME) -> None:
        self.given, self.fps, self.vetted = given, result.fps, vet_speeds(result)
        tracks = self.vetted.possible
        behaviour = states.find_behaviour(tracks, self.fps, result.couples, given)
        looks_up = landmarks.axis_that_looks_up(tracks.velocity_m_s[behaviour.swarm > 0])
        knows_up = given.up or result.is_grounded or any(camera.water for camera in result.cameras)
        # The axis that looks vertical, if that is not z and nothing says which way is up.
        self.doubted_up = None if knows_up or looks_up == "z" else looks_up
        within = (tracks.time_s >= window[0]) & (tracks.time_s < window[1])
        self.passers, self.behaviour = behaviour.passers(tracks), behaviour.select(within)
        self.as_given = tracks if within.all() else tracks.select(within)
        self.tracks = landmarks.upright(self.as_given, given.up) if given.up else self.as_given
        self.is_animal = self.behaviour.state != states.NO_ANIMAL
        self.kinematics = describe_kinematics(self.tracks, self.fps, self.behaviour.is_flight)
        self.point_s = tracks.frame_stride / self.fps
        self.sexes = dict.fromkeys(behaviour.kinds if given.sex in (MALE, FEMALE) else (), str(given.sex))
        for couple in result.couples:
            named = (couple.male_track_id, MALE), (couple.female_track_id, FEMALE)
            self.sexes |= {track: sex for track, sex in named if track is not None}
        self.sexes |= labelled_sexes(tracks)

    def having(self, words: dict[int, str], word: str) -> Flags:
        return np.isin(self.tracks.track_id, [track for track, own in words.items() if own == word])

    def in_swarm(self, number: int) -> Flags:
        """Flag a swarm's points, without the females that visit a swarm of males."""
        inside, is_female = self.behaviour.swarm == number, self.having(self.sexes, FEMALE)
        is_theirs = 2 * np.sum(inside & is_female) > inside.sum() and not np.any(
            inside & self.having(self.sexes, MALE)
        )
        return np.asarray(inside if is_theirs else inside & ~is_female)

    @cached_property
    def main(self) -> Group:
        """The largest swarm or, where there is none, all flight."""
        members = self.in_swarm(1) if self.behaviour.swarm_count else self.behaviour.is_flight
        return Group("", "", np.ones(len(self.tracks), bool), self.is_animal, members)

    @property
    def sex(self) -> str | None:
        """The sex of the main group, if all its tracks are known to have the same one."""
        sexes = {
            self.sexes.get(track) for track in np.unique(self.tracks.track_id[self.main.members]).tolist()
        }
        return sexes.pop() if len(sexes) == 1 else None

    def swarm_groups(self) -> Iterator[Group]:
        """Each swarm, if there are several, and the flight outside them."""
        count, always = self.behaviour.swarm_count, self.main.during
        for number in range(1, count + 1) if count > 1 else ():
            yield Group("swarm", str(number), always, self.behaviour.swarm == number, self.in_swarm(number))
        if count and (outside := self.behaviour.state == states.FLYING).any():
            yield Group("state", states.STATES[states.FLYING], always, outside, outside)

    def label_groups(self) -> Iterator[Group]:
        for label in self.tracks.labels:
            words, members = self.tracks.words_by_track(label), self.main.members
            if label in SEX_COLUMNS:
                words |= labelled_sexes(self.tracks)
                members = members | (self.behaviour.swarm == 1)
            values = sorted(
                {words[track] for track in np.unique(self.tracks.track_id[self.is_animal]).tolist()}
            )
            for value in filter(None, values) if 1 < len(values) <= MOST_GROUPS else ():
                own = self.having(words, value) & self.is_animal
                yield Group(label, value, self.main.during, own, own & members)

    def stimulus_groups(self) -> Iterator[Group]:
        for name, intervals_s in stimuli.by_name(self.given.stimuli).items():
            for phase, during in stimuli.phases(intervals_s, self.tracks.time_s).items():
                yield Group(name, phase, during, during & self.is_animal, during & self.main.members)

    @cached_property
    def offset_m(self) -> Floats:
        """(points, 3), from the running centre of the point's own swarm, and NaN outside one."""
        offset_m = np.full((len(self.tracks), 3), np.nan)
        for number in np.unique(self.behaviour.swarm[self.behaviour.swarm > 0]):
            own = self.tracks.select(rows := self.behaviour.swarm == number)
            offset_m[rows] = own.position_m - collective.running_centre_m(own, self.fps)
        return offset_m

    @cached_property
    def by_chance(self) -> TrackTable:
        return out_of_step(self.tracks, self.fps, self.behaviour, self.offset_m)

    @cached_property
    def _spacing_m(self) -> float:
        flight = describe_swarm(self.tracks, self.behaviour.is_flight, self.is_animal)
        return (
            median_or_none(collective.nearest_neighbour_m(flight, self.tracks.position_m[flight.members]))
            or 0
        )

    @cached_property
    def pairs(self) -> list[Pair]:
        return find_pairs(self.tracks, self.fps, self.behaviour.is_flight, self._spacing_m)

    @cached_property
    def pairs_by_chance(self) -> list[Pair]:
        return find_pairs(self.by_chance, self.fps, self.behaviour.is_flight, self._spacing_m)

    @cached_property
    def visits(self) -> list[Visits]:
        return [find_visits(region, self.as_given, self.fps, self.behaviour) for region in self.given.regions]

    @cached_property
    def outlines_m(self) -> dict[str, list[Floats]]:
        """The lines that draw each region, upright."""
        outlines = outlines_m(self.given.regions, self.as_given.position_m[self.is_animal])
        matrix = landmarks.turning_up(self.given.up or "z")
        return {name: [line_m @ matrix for line_m in lines] for name, lines in outlines.items()}

    @cached_property
    def _rest_edges(self) -> tuple[Flags, Flags]:
        return states.rest_edges(self.tracks, self.behaviour)

    def budget(self, rows: Ints | Flags) -> Row:
        """The time in each state, summed over the animals, and their landings and take-offs."""
        counts = np.bincount(self.behaviour.state[rows], minlength=len(states.STATES))
        landings, take_offs = (int(edges[rows].sum()) for edges in self._rest_edges)
        times = {
            f"{name}_s": float(n * self.point_s)
            for name, n in zip(states.STATES, counts, strict=True)
            if name
        }
        return {**times, "landings": landings, "take_offs": take_offs}
