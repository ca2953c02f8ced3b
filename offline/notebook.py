"""Results as pandas tables, for a notebook or a script.

`open_result` reads what the tracker or another program wrote, and changes no file. Nothing else in
swarmscope imports this module, so only its users wait for pandas to load.

The examples expect `take` to be the path of a take that has been reconstructed, such as the one that
`swarmscope demo` makes.
"""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_layouts import METRES_PER_UNIT
from swarmscope.core.io.track_table import TrackTable, track_columns
from swarmscope.core.language import counted
from swarmscope.offline.analysis.tables import FIRST_COLUMNS, Analysis
from swarmscope.offline.behaviour.given import given_for
from swarmscope.offline.report.season.takes import many_takes
from swarmscope.offline.results.meetings import Contact, Couple
from swarmscope.offline.results.reading import Reconstruction, open_automatic
from swarmscope.offline.review.imported import lacks_meetings, with_meetings
from swarmscope.offline.review.smoothing import replayed

__all__ = ["Measures", "OpenResult", "open_result"]

_NO_GROUND = "The calibration has no ground frame, so z may not be up. See swarmscope ground."


@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """The report's numbers. Each has the name and the columns of a CSV file in a result's `analysis` folder.

    A value that could not be measured is NaN. A table with no rows has only its first columns.

    Attributes:
        summary: The whole recording: count, height, size, speeds, spacing, turning and so on. The weather,
            the site and the figures of quality are not here, but only in `summary.csv`.
        swarm: One row per frame: how many animals swarm, where their centre is, and how far they spread.
        flights: One row per track: its role (such as `animal`, `male` or `other`), length, speed and turning.
        saccades: One row per sharp turn.
        matings: One row per couple.
        approaches: One row per frame before a coupling, with the pair's separation and speeds.
        bouts: One row per stretch of swarming, flying elsewhere, resting or flying coupled.
        pairs: One row per close approach or parallel flight.
        groups: The summary again, for each value of each label, each swarm, and flight outside the swarm.
        stimuli: The summary again, before, during and after each stimulus.
        regions: Entries, contacts and times at each region: in all, by label and by track.
        visits: One row per stay inside a region.
    """

    summary: "pd.Series[float]"
    swarm: pd.DataFrame
    flights: pd.DataFrame
    saccades: pd.DataFrame
    matings: pd.DataFrame
    approaches: pd.DataFrame
    bouts: pd.DataFrame
    pairs: pd.DataFrame
    groups: pd.DataFrame
    stimuli: pd.DataFrame
    regions: pd.DataFrame
    visits: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class OpenResult:
    """A result in memory, as `open_result` returns it. The tables are your own copies, to change at will.

    Attributes:
        path: The result folder, or the table that was read.
        fps: Frames per second.
        verdict: `"good"`, `"doubtful"` or `"failed"`. None for another program's table, which is not judged.
        reasons: The sentences that explain the verdict.
        warnings: What else you should know, such as what was taken for granted in reading a table.
        edits: How many decisions of the review are included.
        tracks: One row per track and frame, sorted so, with the columns of `tracks.csv`.
        couples: One row per mating, with the columns of `couples.csv`.
        contacts: One row per grapple that was no mating, with the columns of `contacts.csv`.
    """

    path: Path
    fps: float
    verdict: Literal["good", "doubtful", "failed"] | None
    reasons: list[str]
    warnings: list[str]
    edits: int
    tracks: pd.DataFrame
    couples: pd.DataFrame
    contacts: pd.DataFrame
    _opened: Reconstruction = field(kw_only=True)

    def __repr__(self) -> str:
        return (
            f"<{self.path}: {self.verdict or 'not judged'}, {self.tracks['track_id'].nunique()} tracks, "
            f"{counted(len(self.couples), 'couple')}>"
        )

    def measures(self, start_s: float | None = None, end_s: float | None = None) -> Measures:
        """Compute the report's measures, for the whole recording or for a stretch of it.

        As in the report, the swarm's measures are of swarming flight alone. What `swarmscope report` was
        told, such as the vertical axis or regions, applies here too. Changes to `tracks` do not.

        Args:
            start_s: Use only points whose `time_s` is at least this.
            end_s: Use only points whose `time_s` is less than this. A couple counts as a mating of the
                stretch in which it formed.

        Raises:
            InputError: The tracks are in pixels, or the stretch ends before it starts.

        Examples:
            >>> result = open_result(take)
            >>> measures = result.measures()
            >>> bool(0.1 < measures.summary["speed_m_s"] < 4)
            True
            >>> sorted(set(measures.flights["role"]))
            ['female', 'focal male', 'male']
            >>> len(result.measures(start_s=1, end_s=2).swarm)  # frames
            25
        """
        if self._opened.tracks.in_pixels:
            raise InputError(
                f"{self.path}: the tracks are in pixels, and a swarm's measures need metres. "
                "For an arena's measures, run swarmscope report."
            )
        if start_s is not None and end_s is not None and not start_s < end_s:
            raise InputError(f"end_s must be later than start_s, but they are {end_s} and {start_s}.")
        window = -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
        analysis = Analysis(self._opened, given_for(self._opened), window)
        tables = {
            f.name: _row_table(analysis.tables[f.name], FIRST_COLUMNS[f.name]) for f in fields(Measures)[1:]
        }
        return Measures(pd.Series(analysis.summary, dtype=float), **tables)


def open_result(
    path: str | os.PathLike[str],
    *,
    reviewed: bool = True,
    fps: float | None = None,
    units: Literal["m", "cm", "mm", "px"] | None = None,
) -> OpenResult:
    """Read a result of any release, or another program's tracks, into pandas tables.

    Args:
        path: A result folder, the take that holds one, or any table of tracks that `swarmscope report` reads.
        reviewed: Whether to include the decisions made in the viewer or the review. With False, the tracks
            are as the tracker left them.
        fps: Frames per second, for a table that has no times.
        units: The unit of length, for a table that does not state one. Positions are converted to metres.

    Raises:
        InputError: There is no result at `path`, or it cannot be read. The message says what to do.

    Examples:
        >>> result = open_result(take)
        >>> result.verdict
        'good'
        >>> list(result.tracks.columns[:6])
        ['track_id', 'frame', 'time_s', 'x_m', 'y_m', 'z_m']
        >>> mean_height_m = result.tracks.groupby("track_id")["z_m"].mean()
        >>> len(result.couples)
        1
    """
    path = Path(path).expanduser()
    if units is not None and units not in METRES_PER_UNIT:
        raise InputError(f"units must be 'm', 'cm', 'mm' or 'px', not {units!r}.")
    if takes := many_takes(path):
        raise InputError(f"{path}: is a folder of takes. Give one, such as {takes[0].folder}.")
    opened = open_automatic(path, fps, units)
    if lacks_meetings(opened):
        opened = with_meetings(opened)
    if reviewed:
        opened, _ = replayed(opened)
    cautions = [_NO_GROUND] if opened.cameras and not opened.is_grounded else []
    return OpenResult(
        path=opened.path,
        fps=opened.fps,
        verdict=opened.facts.verdict,
        reasons=list(opened.facts.reasons),
        warnings=[*cautions, *opened.notes, *opened.facts.warnings],
        edits=opened.edit_count,
        tracks=_track_table(opened.tracks),
        couples=_record_table(Couple, opened.couples),
        contacts=_record_table(Contact, opened.contacts or []),
        _opened=opened,
    )


def _track_table(tracks: TrackTable) -> pd.DataFrame:
    columns: dict[str, Any] = {name: values for name, values, _ in track_columns(tracks)}
    return pd.DataFrame(
        columns | {name: words.tolist() for name, words in tracks.text_columns.items()}, copy=True
    )


def _record_table(kind: type[Couple] | type[Contact], records: Sequence[Couple | Contact]) -> pd.DataFrame:
    names = [column.name for column in fields(kind)]
    table = pd.DataFrame([asdict(record) for record in records], columns=names)
    # A partner may be missing, which would turn a plain column of ids into fractions.
    return table.astype({name: "Int64" for name in names if name.endswith("track_id")})


def _row_table(rows: Iterable[Row], first_columns: list[str]) -> pd.DataFrame:
    cells = [{name: float("nan") if value is None else value for name, value in row.items()} for row in rows]
    return pd.DataFrame(cells) if cells else pd.DataFrame(columns=first_columns)
