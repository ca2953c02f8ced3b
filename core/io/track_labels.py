"""A table's further columns that say something of each animal, such as its sex or its strain."""

import re
from collections import Counter

import numpy as np

from swarmscope.core.arrays import Ints, Texts
from swarmscope.core.io.tables import BLANKS, Table, from_text_cell
from swarmscope.core.io.text import folded
from swarmscope.core.io.track_layouts import Points, is_place_or_identity

MOST_GROUPS = 12  # a label with more values than this holds names or measurements, not groups
_MEASUREMENT = re.compile(
    r"|unnamed.*|role|views|scored|(frame|time|date|size|area|sd|corr|v[xyz]|[xyz]vel|p\d\d)(_.*|stamp|splined)?"
)
_BLANKS = BLANKS - {"none"}  # "none" can be a treatment group, as in: dust, none
_SAMPLES = 200  # pairs of rows, which show whether a column changes along a track
_CHANGING_SHARE = 0.1  # a label may differ within this share of those pairs


def read_labels(table: Table, points: Points) -> dict[str, Texts]:
    """By column, each point's value. A track has the commonest of its own, so one filled cell is enough."""
    if points.row_is_frame or not len(points.rows):
        return {}
    order = np.argsort(points.track_id, kind="stable")
    tracks = np.split(points.rows[order], np.flatnonzero(np.diff(points.track_id[order])) + 1)
    owner = np.unique(points.track_id, return_inverse=True)[1]
    labels = {}
    for column, name in enumerate(table.header):
        is_ours = _MEASUREMENT.fullmatch(name) or is_place_or_identity(table, column)
        is_label = not is_ours and _is_steady(table, column, tracks)
        if is_label and any(values := _by_track(table.texts(column), tracks)):
            labels[from_text_cell(name)] = np.array(values, np.dtypes.StringDType())[owner]
    return labels


def _is_steady(table: Table, column: int, tracks: list[Ints]) -> bool:
    long, changes = [rows for rows in tracks if len(rows) > 1], 0
    for k in range(_SAMPLES if long else 0):
        rows = long[k * len(long) // _SAMPLES]
        pair = rows[[k * 7 % len(rows), k * 7 % len(rows) - len(rows) // 2]].tolist()
        changes += len({table.text(row, column).casefold() for row in pair} - _BLANKS) > 1
    return changes <= _CHANGING_SHARE * _SAMPLES


def _by_track(cells: list[str], tracks: list[Ints]) -> list[str]:
    """Values that differ only in their capitals are one, in the first spelling."""
    values, spellings = [], dict[str, str]()
    for rows in tracks:
        counts = Counter(cells[row] for row in rows.tolist()).most_common()
        value = next((from_text_cell(cell) for cell, _ in counts if cell.casefold() not in _BLANKS), "")
        values.append(spellings.setdefault(folded(value), value))
    return values
