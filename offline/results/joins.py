"""joins.csv: each place where a track was put together, or might go on."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from swarmscope.core.io.tables import read_table, write_table


@dataclass(frozen=True)
class Join:
    """The frames are those on each side of the gap. Where the join was made, both ids are the same."""

    track_id: int
    last_frame: int
    next_track_id: int
    first_frame: int
    probability: float  # that it is one animal
    joined: bool
    runner_up_track_id: int | None = None  # the next likeliest continuation
    runner_up_frame: int | None = None
    runner_up_probability: float = 0.0


_COLUMNS = [column.name for column in fields(Join)]


def write_joins(path: Path, joins: Iterable[Join]) -> None:
    rows = ([int(cell) if isinstance(cell, bool) else cell for cell in astuple(join)] for join in joins)
    write_table(path, _COLUMNS, rows)


def read_joins(path: Path) -> list[Join]:
    table = read_table(path, _COLUMNS)

    def probabilities(column: str) -> list[float]:
        values = table.numbers(column)
        if len(odd := np.flatnonzero((values < 0) | (values > 1))):
            raise table.complaint(odd[0], column, "is not between 0 and 1")
        return list(values.tolist())

    def optional(column: str) -> list[int | None]:
        return [
            int(value) if np.isfinite(value) else None for value in table.numbers(column, allow_blank=True)
        ]

    columns = (
        *(table.integers(name).tolist() for name in _COLUMNS[:4]),
        probabilities("probability"),
        (table.integers("joined") != 0).tolist(),
        optional("runner_up_track_id"),
        optional("runner_up_frame"),
        probabilities("runner_up_probability"),
    )
    return [Join(*row) for row in zip(*columns, strict=True)]
