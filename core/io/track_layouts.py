"""Which columns of a table of tracks say who and where, and in what unit, whichever program wrote it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import BLANKS, Table, column_key, find_table
from swarmscope.core.io.text import squashed
from swarmscope.core.language import N_, Nn_

BRAID_TABLE = "kalman_estimates.csv"
PIXELS = "px"
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, PIXELS: 1.0}
_UNIT_WORDS = {
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "um": "[u\N{GREEK SMALL LETTER MU}]m|microns?",
    PIXELS: "px|pix|pixels?",
}
_FILLER = "pos|position|coord|coordinate|[wp]?centroid|center|centre"
_COORDINATE = re.compile(
    rf"(?:{_FILLER})?(?P<axis>[xyz])(?:{_FILLER}|(?P<splined>splined))?"
    rf"(?:(?:in)?(?:{'|'.join(f'(?P<{unit}>{words})' for unit, words in _UNIT_WORDS.items())}))?"
)
_FARTHEST = 1e12  # in any unit. Some programs write their largest number for an animal that was not found.
_NUMBERED_POINT = re.compile(
    r"(?P<dltdv>\D*(?P<number>\d+)[_.])x|x(?P<suffix>_?\d+)"
)  # pt1_X; idtracker.ai's x1
_LOST_STEPS = 3  # a jump of this many usual steps to exactly 0 or -1 on every axis means "not found"
_IDENTITIES = (
    *("trackid", "animalid", "track", "flight", "animal", "individual", "objid", "id", "object", "particle"),
    *("trajectory", "traj", "mosquito", "insect", "identity"),
)
_IDENTITY = re.compile(rf"(?:{'|'.join(_IDENTITIES)})(?:id|no|nr|number|name)")


@dataclass(frozen=True)
class Points:
    """The table's points: one for each animal in each row where it has a position."""

    rows: Ints
    track_id: Ints
    position_m: Floats  # (n, 3), or pixels and 0
    in_pixels: bool
    notes: list[str]  # what was assumed or left out
    names: dict[int, str] = field(default_factory=dict)  # of tracks that the table does not number
    row_is_frame: bool = False


@dataclass(frozen=True)
class _Coordinate:
    column: str
    axis: str
    unit: str | None
    is_splined: bool


def _coordinates(titles: Iterable[str]) -> list[_Coordinate]:
    found = []
    for title in titles:
        if match := _COORDINATE.fullmatch(squashed(title)):
            unit = next((unit for unit in _UNIT_WORDS if match[unit]), None)
            found.append(_Coordinate(column_key(title), match["axis"], unit, bool(match["splined"])))
    return sorted(found, key=lambda each: each.column != f"{each.axis}_m")


def _identity(titles: Sequence[str]) -> str | None:
    keys = {squashed(title): column_key(title) for title in titles}
    known = [name for name in _IDENTITIES if name in keys] + list(filter(_IDENTITY.fullmatch, keys))
    return keys[known[0]] if known else None


def _numbered_points(titles: Sequence[str]) -> dict[str, list[str]]:
    """The columns of each animal, by its name, in a table that has a row for each frame."""
    keys, found = dict.fromkeys(map(column_key, titles)), {}
    for match in filter(None, map(_NUMBERED_POINT.fullmatch, keys)):
        columns = [f"{match['dltdv'] or ''}{axis}{match['suffix'] or ''}" for axis in "xyz"]
        if columns[2 if match["dltdv"] else 1] in keys:
            found[(match["dltdv"] or match["suffix"]).strip("_.")] = columns[: 2 + (columns[2] in keys)]
    return found


def _has_positions(titles: Sequence[str]) -> bool:
    return {each.axis for each in _coordinates(titles)} >= {"x", "y"}


def is_place_or_identity(table: Table, column: int) -> bool:
    return bool(_coordinates([table.titles[column]])) or table.header[column] == _identity(table.titles)


def is_track_header(titles: Sequence[str]) -> bool:
    return (_has_positions(titles) and _identity(titles) is not None) or bool(_numbered_points(titles))


def open_track_table(path: Path) -> Table:
    def holds_image_points(titles: list[str]) -> bool:
        keys = set(map(squashed, titles))
        return "pt1cam1x" in keys or (_has_positions(titles) and bool(keys & {"camn", "camera"}))

    if (table := find_table(path, is_track_header, member=BRAID_TABLE)) is not None:
        table.check_rows()
        _take_further_headers(table)
        return table
    if find_table(path, holds_image_points, member=BRAID_TABLE) is not None:
        raise InputError(f"{path}: holds each camera's 2D points, not tracks. Give it to swarmscope track.")
    if find_table(path, _has_positions, member=BRAID_TABLE) is not None:
        raise InputError(f"{path}: no column track_id. Add one that tells the animals apart.")
    raise InputError(
        f"{path}: no column x_m, y_m, z_m, nor others that are known to hold positions. "
        "Name them so, or as X (cm), Y (cm), Z (cm)."
    )


def _take_further_headers(table: Table) -> None:
    """TrackMate has two more rows of names, and one of units."""
    count, places = 0, [table.header.index(each.column) for each in _coordinates(table.titles)]
    while places and count < min(len(table), 3) and re.fullmatch(r"[^\d]+", table.text(count, places[0])):
        if table.text(count, places[0]).casefold() in BLANKS:
            break
        for place in range(len(table.titles)):
            if re.fullmatch(r"[(\[].+[)\]]", unit := table.text(count, place)):
                table.titles[place] += f" {unit}"
        count += 1
    if count:
        table.header = [*map(column_key, table.titles)]
        table.skip(count)


def is_braids(table: Table) -> bool:
    return all(name in table for name in ("obj_id", "frame", "timestamp", "x", "y", "z"))


def is_trackits(table: Table) -> bool:
    return any(each.is_splined for each in _coordinates(table.titles))


def read_points(table: Table, units: str | None) -> Points:
    """`units` is for a table that does not state its own."""
    identity = _identity(table.titles)
    if identity is None or not _has_positions(table.titles):
        return _side_by_side(table, units)
    coordinates, notes = _chosen_coordinates(table), list[str]()
    own_units = _units(table, coordinates, units, notes)
    position = _positions(table, [each.column for each in coordinates])
    rows = np.flatnonzero(np.isfinite(position[:, 0]))
    if len(rows) < len(table):
        text = Nn_(
            "{count} row has no position, and is left out.",
            "{count} rows have no position, and are left out.",
            len(table) - len(rows),
        )
        notes.append(text)
    track_id, names, rows = _track_ids(table, identity, rows, notes)
    if "views" not in table and (is_lost := _are_lost(track_id, position[rows])).any():
        text = Nn_(
            "{count} row of only zeros, or only -1, stands for a lost animal, and is left out.",
            "{count} rows of only zeros, or only -1, stand for a lost animal, and are left out.",
            is_lost.sum(),
        )
        notes.append(text)
        track_id, rows = track_id[~is_lost], rows[~is_lost]
    in_pixels = PIXELS in own_units
    if in_pixels and len(coordinates) == 3 and not position[rows, 2].any():  # TrackMate's, from one picture
        coordinates, own_units, position = coordinates[:2], own_units[:2], position[:, :2]
    if in_pixels and len(coordinates) == 3:
        raise InputError(f"{table.path}: 3D tracks cannot be in pixels. Convert them to m, cm or mm.")
    if not in_pixels and len(coordinates) == 2:
        notes.append(N_("There is no column z, so the tracks lie in one plane: heights mean nothing."))
    position_m = position[rows] * [METRES_PER_UNIT[unit] for unit in own_units]
    return Points(
        rows, track_id, np.pad(position_m, ((0, 0), (0, 3 - len(own_units)))), in_pixels, notes, names
    )


def _chosen_coordinates(table: Table) -> list[_Coordinate]:
    """A table may give its positions in several ways: an arena's has pixels, and metres on the floor."""
    found = _coordinates(table.titles)
    for axes, offered in (
        ("xyz", [each for each in found if each.unit not in (None, PIXELS)]),
        ("xy", [each for each in found if each.unit == PIXELS]),
        ("xyz", [each for each in found if each.is_splined]),
        ("xyz", found),
    ):
        chosen = [next((each for each in offered if each.axis == axis), None) for axis in axes]
        if None not in chosen:
            return [each for each in chosen if each]
    if (
        "x_m" in table
        or is_trackits(table)
        or any(re.match("z|height|depth|alt", key) for key in table.header)
    ):
        raise InputError(f"{table.path}: no column z_m. Give the third axis a name like those of x and y.")
    return [next(each for each in found if each.axis == axis) for axis in "xy"]


def _units(table: Table, coordinates: list[_Coordinate], given: str | None, notes: list[str]) -> list[str]:
    stated = [each.unit or ("m" if is_braids(table) else None) for each in coordinates]
    if given is not None and any(unit not in (None, given) for unit in stated):
        text = N_(
            "The table is in {unit}, so --units {given} does not apply to it.",
            unit=next(filter(None, stated)),
            given=given,
        )
        notes.append(text)
    if None in stated and given is None:
        if is_trackits(table):
            given = "m"
            notes.append(N_("This is Trackit's table, which is read in metres unless you give --units."))
        elif "particle" in table and len(coordinates) == 2:
            given = PIXELS
            notes.append(N_("This is trackpy's table, which is read in pixels unless you give --units."))
        else:
            raise _unit_wanted(table, coordinates[stated.index(None)].axis, len(coordinates) == 2)
    return [unit or given or "" for unit in stated]


def _unit_wanted(table: Table, axis: str, may_be_pixels: bool = False) -> InputError:
    return InputError(
        f"{table.path}: the unit of length is not stated (no column {axis}_m, {axis}_cm or {axis}_mm). "
        f"Give it with --units m, cm{', mm or px' if may_be_pixels else ' or mm'}."
    )


def _positions(table: Table, columns: Sequence[str]) -> Floats:
    """NaN where the animal was not found. A position that lacks only a part is a fault."""
    position = np.column_stack([table.numbers(column, allow_blank=True) for column in columns])
    if len(absurd := np.argwhere(abs(position) > _FARTHEST)):
        raise table.complaint(absurd[0, 0], columns[absurd[0, 1]], "is too large for a position")
    missing = np.isnan(position)
    if len(partial := np.argwhere(missing & ~missing.all(axis=1, keepdims=True))):
        raise table.complaint(partial[0, 0], columns[partial[0, 1]], "is not a number")
    return position


def _are_lost(track_id: Ints, position: Floats) -> Flags:
    """Flag the rows of all 0 or all -1 that mark a lost animal: those with a jump to or from them."""
    order = np.argsort(track_id, kind="stable")
    position, goes_on = position[order], np.diff(track_id[order]) == 0
    is_marked = (position == 0).all(axis=1) | (position == -1).all(axis=1)
    steps = np.linalg.norm(np.diff(position, axis=0), axis=1)
    usual = steps[goes_on & ~is_marked[1:] & ~is_marked[:-1]]
    is_jump = goes_on & ((steps > _LOST_STEPS * np.quantile(usual, 0.9)) if len(usual) else False)
    stays = np.cumsum(np.append(True, ~goes_on | (steps > 0))[: len(order)])  # at one position
    is_lost = is_marked & np.isin(stays, [*stays[1:][is_jump], *stays[:-1][is_jump]])
    return np.asarray(is_lost[np.argsort(order)])


def _track_ids(table: Table, column: str, rows: Ints, notes: list[str]) -> tuple[Ints, dict[int, str], Ints]:
    """Track ids, the names of unnumbered tracks, and the rows that are in a track.

    For a point in no track, most programs write -1, and TrackMate leaves the id blank.
    """
    cells = np.array(table.texts(column), np.dtypes.StringDType())
    distinct, which = np.unique(cells[rows], return_inverse=True)
    negative = [name for name in distinct.tolist() if re.fullmatch(r"-\d+([.,]0+)?", name)]
    nobody = negative if len(negative) == 1 and float(negative[0].replace(",", ".")) == -1 else []
    nobody += ["", "None"] * table.header[0].startswith("label")
    if (is_nobody := np.isin(distinct, nobody)[which]).any():
        text = Nn_(
            "{count} row belongs to no track, and is left out.",
            "{count} rows belong to no track, and are left out.",
            is_nobody.sum(),
        )
        notes.append(text)
        rows = rows[~is_nobody]
    if len(empty := rows[cells[rows] == ""]):
        raise table.complaint(empty[0], column, "is empty")
    try:
        return table.integers(column, rows), {}, rows
    except InputError:
        distinct, track_id = np.unique(cells[rows], return_inverse=True)
        return track_id.astype(np.int64), dict(enumerate(distinct.tolist())), rows


def _side_by_side(table: Table, units: str | None) -> Points:
    """DLTdv's and idtracker.ai's layout: a row for each frame, and two or three columns for each animal."""
    found = _numbered_points(table.titles)
    for match in filter(None, map(_NUMBERED_POINT.fullmatch, table.header)):
        if match["dltdv"] and (
            absent := [key for axis in "yz" if (key := match["dltdv"] + axis) not in table]
        ):
            raise InputError(f"{table.path}: no column {absent[0]}. Each point needs its X, Y and Z.")
    axes = min(map(len, found.values()))
    if units is None or (units == PIXELS and axes == 3):
        raise _unit_wanted(table, "x", axes == 2)
    numbers, names = [int(re.findall(r"\d+", name)[-1][-9:]) for name in found], {}
    if len(set(numbers)) < len(numbers):
        numbers, names = list(range(len(found))), dict(enumerate(found))
    position = np.stack([_positions(table, columns[:axes]) for columns in found.values()])
    # MATLAB's sparse arrays hold zeros where nothing was digitised.
    point, rows = np.nonzero(np.isfinite(position[:, :, 0]) & position.any(axis=2))
    position_m = np.pad(position[point, rows] * METRES_PER_UNIT[units], ((0, 0), (0, 3 - axes)))
    notes = [N_("Each numbered point of the table is taken for an animal: {count} in all.", count=len(found))]
    return Points(
        rows, np.array(numbers)[point], position_m, units == PIXELS, notes, names, row_is_frame=True
    )
