"""The evening is the replicate: its takes share their swarm and their weather."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.track_labels import MOST_GROUPS
from swarmscope.core.weather.sample import WEATHER_COLUMNS
from swarmscope.offline.results.sheet import MOST_LEVELS, level_of

FACTORS = ("site", "species", "marker")  # recorded in every take
CONDITIONS = ("minutes_after_sunset", *WEATHER_COLUMNS[1:])
MATING_RATE = "matings_per_min"
MAIN_MEASURES = (
    *("mean_count", MATING_RATE, "height_m", "size_horizontal_m"),
    *("speed_m_s", "nearest_neighbour_m", "speed_px_s"),
)
# Sums over a take, which are compared by the minute.
TOTALS = re.compile(
    r"(swarming|flying|resting|coupled|inside|contact|swooping|visiting|bouncing)_s|landings|take_offs"
    r"|(close_approaches|parallel_flights)(_by_chance)?|matings|contacts|entries|approaches"
)
_NO_MEASURES = re.compile(
    r"duration_s|fps|(.*_)?tracks|speed_limit_m_s|impossible_points|lost_frames|sync_.*|.*_error_p(x|ct)|reprojection_px"
    r"|position_.*|points_.*|edits|open_questions|idf1|recall_anywhere|hidden_share|planted_.*|rod_.*|checked_.*|joins_.*"
)
# The covariates recorded in every take, each with the least range at which models adjust for it.
LEAST_RANGES = {"wind_m_s": 0.1, "minutes_after_sunset": 2.0, "temperature_c": 0.5}
_UNKNOWN_S = 1e-3  # the weight of an evening with no swarm, if the sheet does not say how long it was watched
Takes = Sequence[Mapping[str, Any]]


def column(takes: Takes, name: str) -> Floats:
    """NaN where it is unknown."""
    return np.array([take.get(name) for take in takes], np.float64)


def weights_s(takes: Takes) -> Floats:
    return np.fmax(column(takes, "duration_s"), _UNKNOWN_S)


def levels_of(takes: Takes, factor: str) -> list[str]:
    """A factor's levels, sorted. Numbers are sorted by value."""
    named = {level_of(take, factor): take.get(factor) for take in takes}
    return sorted(
        filter(None, named), key=lambda name: (named[name] if isinstance(named[name], float) else 0, name)
    )


@dataclass(frozen=True)
class Variables:
    factors: list[str]
    covariates: list[str]
    measures: list[str]
    too_many: list[str]  # columns of words that name more groups than can be compared

    @classmethod
    def of(cls, takes: Takes, named: Iterable[str]) -> "Variables":
        """`named` are the user's own columns, from the sheet or from the tables' labels."""
        factors, covariates, too_many = list[str](), list[str](), list[str]()
        for name in (own := [*dict.fromkeys([*named, *FACTORS, *LEAST_RANGES])]):
            values = {take.get(name) for take in takes} - {None, ""}
            if not any(isinstance(value, str) for value in values) and (
                name in CONDITIONS or len(values) > MOST_LEVELS
            ):
                if len(values) > 1 and name != "wind_from_deg":
                    covariates.append(name)
            else:
                (factors if len(values) <= MOST_GROUPS else too_many).append(name)
        numbers = (name for take in takes for name, value in take.items() if isinstance(value, int | float))
        measures = [
            name
            for name in dict.fromkeys([*MAIN_MEASURES, *numbers])
            if name not in (*own, *CONDITIONS)
            and not (TOTALS.fullmatch(name) or _NO_MEASURES.fullmatch(name))
        ]
        return cls(
            factors, covariates, [m for m in measures if any(t.get(m) is not None for t in takes)], too_many
        )


def evening_rows(takes: Takes, by: Sequence[str], averaged: Sequence[str]) -> list[dict[str, Any]]:
    """A row for each evening and group, with the mean of its takes weighted by duration."""
    grouped = defaultdict(list)
    for take in takes:
        grouped[take["evening"], *(take.get(factor) for factor in by)].append(take)
    return [
        {name: own[0].get(name) for name in ("evening", "date", *by)}
        | {"takes": len(own)}
        | {name: _sum(own, name) for name in ("duration_s", "matings", "open_questions")}
        | {name: _weighted_mean(own, name) for name in averaged}
        for own in grouped.values()
    ]


def _sum(takes: Takes, name: str) -> float | None:
    known = [take[name] for take in takes if take.get(name) is not None]
    return sum(known) if known else None


def _weighted_mean(takes: Takes, name: str) -> float | None:
    known = [take for take in takes if take.get(name) is not None]
    return float(np.average(column(known, name), weights=weights_s(known))) if known else None
