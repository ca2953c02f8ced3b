"""Named intervals in which something was done to the animals, such as a tone."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.io.tables import from_text_cell, read_table
from swarmscope.core.io.text import folded
from swarmscope.core.take.marks import Mark

MOST_NAMES, MOST_INTERVALS = 12, 2000


class Stimulus(StrictModel):
    name: str
    start_s: float  # by the tracks' time_s
    end_s: float


def read_stimuli(path: Path) -> list[Stimulus]:
    """Names that differ only in their capitals are one."""
    table, spellings = read_table(path, ("start_s", "end_s")), dict[str, str]()
    column = next((name for name in ("name", "stimulus") if name in table), None)
    cells = map(from_text_cell, table.texts(column)) if column else [""] * len(table)
    names = [spellings.setdefault(folded(cell), cell or "stimulus") for cell in cells]
    if len(spellings) > MOST_NAMES or len(table) > MOST_INTERVALS:
        raise InputError(
            f"{path}: has more than {MOST_NAMES} names, or {MOST_INTERVALS} rows. Give like stimuli one name."
        )
    starts_s, ends_s = table.numbers("start_s"), table.numbers("end_s")
    if len(backwards := np.flatnonzero(ends_s <= starts_s)):
        raise table.complaint(backwards[0], "end_s", "is not after start_s")
    rows = zip(names, starts_s.tolist(), ends_s.tolist(), strict=True)
    return [Stimulus(name=name, start_s=start_s, end_s=end_s) for name, start_s, end_s in rows]


def marked_stimuli(events: Iterable[tuple[float, Mark]], duration_s: float) -> list[Stimulus]:
    """The stimuli that were on during a take, from its timed marks. A mark's note names its stimulus.

    An "off" ends the stimulus of its name, or else the last one begun. One with no "off" lasts to the end.
    """
    spans: list[tuple[str, float, float]] = []
    running, spellings = dict[str, float](), dict[str, str]()
    for time_s, mark in sorted(events, key=lambda event: event[0]):
        name = spellings.setdefault(folded(mark.note), mark.note.strip() or "stimulus")
        if mark.kind == "stimulus_on":
            running.setdefault(name, time_s)
        elif mark.kind == "stimulus_off" and running:
            name = name if name in running else [*running][-1]
            spans.append((name, running.pop(name), time_s))
    spans += [(name, start_s, duration_s) for name, start_s in running.items()]
    return [
        Stimulus(name=name, start_s=start_s, end_s=end_s)
        for name, start_s, end_s in spans
        if max(start_s, 0) < min(end_s, duration_s)
    ]


def by_name(stimuli: Sequence[Stimulus]) -> dict[str, Floats]:
    """Each one's intervals (n, 2), in seconds."""
    names = dict.fromkeys(stimulus.name for stimulus in stimuli)
    return {name: np.array([(s.start_s, s.end_s) for s in stimuli if s.name == name]) for name in names}


def phases(intervals_s: Floats, time_s: Floats) -> dict[str, Flags]:
    """Flags for each phase. Before and after are as long as the interval, and exclude any time it is on."""

    def within(spans_s: Floats) -> Flags:
        begun, ended = (np.searchsorted(np.sort(edge_s), time_s, "right") for edge_s in spans_s.T)
        return np.asarray(begun > ended)

    during, lengths_s = within(intervals_s), np.diff(intervals_s)
    before, after = (within(intervals_s + side * lengths_s) & ~during for side in (-1, 1))
    return {"before": before, "during": during, "after": after}
