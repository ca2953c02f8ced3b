"""The measures that papers on swarms report, for any group of one recording's points."""

from functools import cached_property

import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.io.tables import Row
from swarmscope.offline.analysis import collective, landmarks
from swarmscope.offline.analysis.correlation import correlation_length_m, velocity_correlation
from swarmscope.offline.analysis.oscillation import Lagged
from swarmscope.offline.analysis.pairs import APPROACH, PARALLEL
from swarmscope.offline.analysis.points import Group, Points
from swarmscope.offline.analysis.swarm import axis_speeds, describe_swarm, mean_or_none, speeds, swarm_summary

_FRAMES_FOR_A_MEAN = 1000


class Measures:
    """The measures of a group's `members`. If they are not a swarm, swarm measures are None and counts 0."""

    def __init__(self, points: Points, group: Group, every_frame: bool = False) -> None:
        self.points, self.group = points, group
        self.members = members = group.members
        self.tracks, self.offset_m = points.tracks.select(members), points.offset_m[members]
        self.swarm = describe_swarm(points.tracks, members, group.during & points.is_animal)
        self.is_swarm = bool(len(self.tracks) and np.isfinite(self.offset_m).all())
        self.acceleration_m_s2 = points.kinematics.acceleration_m_s2[members]
        self.nearest_m = collective.nearest_neighbour_m(self.swarm, self.tracks.position_m)
        self._most_hulls = None if every_frame else _FRAMES_FOR_A_MEAN

    @cached_property
    def by_frame(self) -> dict[str, Floats]:
        swarm, position_m = self.swarm, self.tracks.position_m
        radius_m = np.linalg.norm(position_m - swarm.mean[swarm.slot, :3], axis=1)
        blank = np.full(len(swarm.frames), np.nan)
        return {
            "volume_m3": collective.volumes_m3(swarm, position_m, self._most_hulls)
            if self.is_swarm
            else blank,
            "radius_m": swarm.means(radius_m, 2) if self.is_swarm else blank,
            "nearest_neighbour_m": swarm.means(self.nearest_m),
            **collective.polarisation(swarm, self.tracks.velocity_m_s),
        }

    @cached_property
    def lagged(self) -> Lagged:
        return Lagged.of(self.tracks, self.points.fps)

    @cached_property
    def correlations(self) -> dict[str, tuple[Floats, Floats]]:
        """Distances and the velocity correlation at each, keyed by the suffix of their column names."""
        return {
            ending: velocity_correlation(
                self.swarm, own.position_m[self.members], own.velocity_m_s[self.members]
            )
            for ending, own in (("", self.points.tracks), ("_by_chance", self.points.by_chance))
        }

    def summary(self) -> Row:
        points, velocity_m_s = self.points, self.tracks.velocity_m_s
        of_swarm = self._of_swarm()
        if not self.is_swarm:
            count = {
                "mean_count": 0.0 if len(self.swarm.frames) else None,
                "greatest_count": 0,
                "swarm_tracks": 0,
            }
            of_swarm = dict.fromkeys(of_swarm) | count
        by_chance_m = collective.nearest_neighbour_m(self.swarm, points.by_chance.position_m[self.members])
        flying = np.sum(self.group.whole & points.behaviour.is_flight)
        return {
            **of_swarm,
            "mean_flying": float(flying / len(self.swarm.frames)) if len(self.swarm.frames) else None,
            **points.budget(self.group.whole),
            **speeds(velocity_m_s),
            **axis_speeds(velocity_m_s),
            **points.kinematics.summary(self.members),
            **{name: mean_or_none(values) for name, values in self.by_frame.items()},
            "nearest_neighbour_by_chance_m": mean_or_none(self.swarm.means(by_chance_m)),
            **_pair_counts(points, self.members),
        }

    def _of_swarm(self) -> Row:
        offset_m, given = np.nan_to_num(self.offset_m), self.points.given
        return {
            **swarm_summary(self.swarm),
            "swarm_tracks": len(np.unique(self.tracks.track_id)),
            "centre_distance_m": mean_or_none(np.linalg.norm(offset_m, axis=1)),
            **collective.shape(offset_m),
            **collective.springs(offset_m, self.acceleration_m_s2),
            **self.lagged.summary(),
            **{
                f"correlation_length{end}_m": correlation_length_m(*c) for end, c in self.correlations.items()
            },
            **landmarks.against_marker(self.tracks.position_m, given),
            **landmarks.against_sunset(offset_m, self.tracks.velocity_m_s, given.sunset_deg),
        }


def _pair_counts(points: Points, members: Flags) -> Row:
    """Counts of the close approaches and parallel flights in which a member takes part."""
    return {
        name + ending: sum(p.kind == kind and bool(members[p.first[0]] | members[p.second[0]]) for p in pairs)
        for name, kind in (("close_approaches", APPROACH), ("parallel_flights", PARALLEL))
        for ending, pairs in (("", points.pairs), ("_by_chance", points.pairs_by_chance))
    }
