"""One recording's tables, for the report and for notebooks. docs/reports.md describes them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from swarmscope.core.arrays import Flags, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import commonest
from swarmscope.offline.analysis.mating import describe_mating
from swarmscope.offline.analysis.measures import Measures
from swarmscope.offline.analysis.oscillation import period_s
from swarmscope.offline.analysis.points import WHOLE_TIME, Points, Window
from swarmscope.offline.analysis.swarm import (
    AXES,
    axis_speeds,
    distance_m,
    frame_columns,
    mean_or_none,
    speeds,
)
from swarmscope.offline.behaviour.given import Given
from swarmscope.offline.behaviour.kinds import ANIMAL, OTHER, SPECK
from swarmscope.offline.behaviour.states import COUPLED, RESTING, bout_rows
from swarmscope.offline.pages.page import Columns
from swarmscope.offline.results.meetings import were_sought
from swarmscope.offline.results.reading import Reconstruction

NEEDS_UP = re.compile("height|horizontal|vertical|below|^marker_|^sunset_")
LABEL_ENDING = "_label"  # added to a label's column name, where that might clash with another
# The columns that each table has when it has no rows.
FIRST_COLUMNS = {
    "swarm": [
        *("frame", "time_s", "count"),
        *(
            f"{what}_{name}"
            for what in ("mean", "sd")
            for name in ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
        ),
        *("volume_m3", "radius_m", "nearest_neighbour_m", "polarisation", "polarisation_by_chance"),
    ],
    "flights": ["track_id"],
    "bouts": ["track_id", "state", "start_s", "end_s"],
    "pairs": ["first_track_id", "second_track_id", "start_s", "end_s"],
    "groups": ["by", "group"],
    "stimuli": ["stimulus", "phase"],
    "regions": ["region", "by", "group"],
    "visits": ["track_id", "region", "start_s", "end_s"],
    "saccades": ["track_id"],
    "matings": ["mating"],
    "approaches": ["mating"],
    "impossible_speeds": ["track_id"],
}


class Analysis:
    def __init__(self, result: Reconstruction, given: Given, window: Window = WHOLE_TIME) -> None:
        self.points = points = Points(result, given, window)
        self.measures = Measures(points, points.main, every_frame=True)
        self.frames, self._is_whole = result.frames, window == WHOLE_TIME
        if not self._is_whole:
            zero_s = (
                float(np.median(result.tracks.time_s - result.tracks.frame / result.fps))
                if len(result.tracks)
                else 0
            )
            edges = np.clip((np.array(window) - zero_s) * result.fps, self.frames.start, self.frames.stop)
            self.frames = range(*np.ceil(edges - 1e-3).astype(int).tolist())
        self._impossible = [point for point in points.vetted.impossible if self.covers(point["frame"])]
        self._too_fast = Counter(point["track_id"] for point in self._impossible)
        self._by_track, shown = points.tracks.rows_by_track(), replace(result, tracks=points.tracks)
        self._were_sought = bool(result.couples) or were_sought(result.tracks, result.fps)
        self._focal_males = {couple.male_track_id for couple in result.couples}
        self.matings = [
            describe_mating(shown, self.measures.swarm, number, couple)
            for number, couple in enumerate(result.couples, 1)
            if self.covers(couple.start_frame)
        ]

    def covers(self, frame: object) -> bool:
        return self._is_whole or frame in self.frames

    def _with_meaning(self, row: Row) -> Row:
        return row | dict.fromkeys(filter(NEEDS_UP.search, row)) if self.points.doubted_up else row

    @cached_property
    def summary(self) -> Row:
        kinds = [self.points.behaviour.kinds[track] for track in self._by_track]
        return {
            "matings": len(self.matings) if self._were_sought else None,
            "tracks": len(kinds),
            "swarms": self.points.behaviour.swarm_count,
            **self._with_meaning(self.measures.summary()),
            "other_tracks": kinds.count(OTHER),
            "speck_tracks": kinds.count(SPECK),
            "passing_tracks": len(self.points.passers & self._by_track.keys()),
            "speed_limit_m_s": self.points.vetted.limit_m_s,
            "impossible_points": len(self._impossible),
        }

    @property
    def shared_labels(self) -> Row:
        """The labels that all the animals share, and that so describe the whole recording."""
        tracks, is_animal = self.points.tracks, self.points.is_animal
        values = {name: set(words[is_animal].tolist()) - {""} for name, words in tracks.labels.items()}
        return {name + LABEL_ENDING: own.pop() for name, own in values.items() if len(own) == 1}

    @cached_property
    def tables(self) -> dict[str, Sequence[Row]]:
        points, tracks, fps = self.points, self.points.tracks, self.points.fps
        labelled, phases = [*points.label_groups()], [*points.stimulus_groups()]
        visitors: list[tuple[str, str | int, Ints | Flags]] = [
            ("", "", points.is_animal),
            *((g.by, g.name, g.whole) for g in (*labelled, *phases)),
        ]
        visitors += [
            ("track_id", track, rows) for track, rows in self._by_track.items() if points.is_animal[rows[0]]
        ]
        tables: dict[str, list[Row]] = {
            "flights": [self._flight(track, rows) for track, rows in self._by_track.items()],
            "bouts": bout_rows(tracks, fps, points.behaviour),
            "pairs": [pair.row(tracks, fps) for pair in points.pairs],
            "groups": [
                {"by": group.by, "group": group.name, **Measures(points, group).summary()}
                for group in (*points.swarm_groups(), *labelled)
            ],
            "stimuli": [{"stimulus": g.by, "phase": g.name, **Measures(points, g).summary()} for g in phases],
            "regions": [
                {
                    "region": visits.region.name,
                    "by": by,
                    "group": name,
                    **visits.summary(rows, points.point_s),
                }
                for visits in points.visits
                for by, name, rows in visitors
            ],
            "visits": [row for visits in points.visits for row in visits.rows(tracks, fps)],
            "saccades": points.kinematics.saccade_rows(tracks),
            "matings": [mating.figures for mating in self.matings],
            "approaches": [row for mating in self.matings for row in mating.frame_rows()],
            "impossible_speeds": self._impossible,
        }
        by_frame = Columns(**frame_columns(self.measures.swarm), **self.measures.by_frame)
        return {
            "swarm": by_frame if self.measures.is_swarm else [],
            **{name: [*map(self._with_meaning, rows)] for name, rows in tables.items()},
        }

    def _role(self, track: int, rows: Ints) -> str:
        points = self.points
        if (kind := points.behaviour.kinds[track]) != ANIMAL:
            return kind
        if (points.behaviour.state[rows] == COUPLED).all():
            return "couple"
        if track in self._focal_males:
            return "focal male"
        sex = points.sexes.get(track, ANIMAL)
        return "passing" if track in points.passers and sex != "female" else sex

    def _flight(self, track: int, rows: Ints) -> Row:
        """One track's row. Rest is left out, and so is flight in copula unless the track has nothing else."""
        points, state = self.points, self.points.behaviour.state[rows]
        alone = rows[state != COUPLED] if (state != COUPLED).any() else rows
        flown = alone[points.behaviour.state[alone] != RESTING]
        flight = points.tracks.select(flown)
        row: Row = {
            "track_id": track,
            "role": self._role(track, rows),
            "kind": points.behaviour.kinds[track],
            "first_frame": int(points.tracks.frame[alone[0]]),
            "last_frame": int(points.tracks.frame[alone[-1]]),
            "duration_s": len(alone) * points.point_s,
            **points.budget(rows),
            "distance_m": distance_m(flight),
            "height_m": mean_or_none(flight.position_m[:, 2]),
            "centre_distance_m": mean_or_none(np.linalg.norm(points.offset_m[flown], axis=1)),
            **speeds(flight.velocity_m_s),
            **axis_speeds(flight.velocity_m_s),
            **{
                f"period_{axis}_s": period_s(flight.frame, velocity_m_s, points.fps)
                for axis, velocity_m_s in zip(AXES, flight.velocity_m_s.T, strict=True)
            },
            **points.kinematics.summary(flown),
            "impossible_points": self._too_fast[track],
        }
        labels = {name: commonest(words[rows]) for name, words in points.tracks.labels.items()}
        return row | {name + LABEL_ENDING if name in row else name: word for name, word in labels.items()}
