"""tracks.csv: one row per track and frame."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Texts
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing
from swarmscope.core.io.tables import Table, as_text_cell, csv_bytes, from_text_cell, read_table

POSITION = ("x_m", "y_m", "z_m")
VELOCITY = ("vx_m_s", "vy_m_s", "vz_m_s")
POSITION_SD = ("sd_x_m", "sd_y_m", "sd_z_m")
CORRELATION = ("corr_xy", "corr_xz", "corr_yz")
VELOCITY_SD = ("sd_vx_m_s", "sd_vy_m_s", "sd_vz_m_s")
PIXEL_POSITION = ("x_px", "y_px")
PIXEL_VELOCITY = ("vx_px_s", "vy_px_s")
EXTRAS = ("x_m", "y_m", "area_px2", "angle_rad", "width_px", "height_px", "touching")  # beside pixels
SWARM_ROLE = "swarm"
OTHER_ROLE = "other"  # no part of the swarm. No other word has a meaning for us.
_BLOCK_ROWS = 10_000
_ID_COLUMNS = ("track_id", "animal_id", "track", "flight", "animal", "individual", "obj_id", "id")


@dataclass(frozen=True)
class TrackTable:
    """Columns of equal length n. What a file from elsewhere lacks is NaN or None.

    Tracks from a single camera are `in_pixels`: the pixel is then the unit of length, and z is 0.
    """

    track_id: Ints
    frame: Ints
    time_s: Floats
    position_m: Floats  # (n, 3)
    velocity_m_s: Floats  # (n, 3)
    position_covariance_m2: Floats | None = None  # (n, 3, 3)
    velocity_sd_m_s: Floats | None = None  # (n, 3)
    views: Ints | None = None
    scored: Flags | None = None  # in ground truth: False where an animal need not be found
    in_pixels: bool = False
    extras: Mapping[str, Floats] = field(default_factory=dict)  # of EXTRAS
    role: Texts | None = None  # ours are SWARM_ROLE and OTHER_ROLE; another program's may be any words
    size_m2: Floats | None = None  # darkness or brightness, corrected for range; 0 where it was not seen

    def __len__(self) -> int:
        return len(self.frame)

    def fps(self) -> float | None:
        """The frame rate, where the times give one."""
        timed = np.isfinite(self.time_s)
        if not timed.any() or not np.ptp(self.time_s[timed]) or not np.ptp(self.frame[timed]):
            return None
        return float(np.ptp(self.frame[timed]) / np.ptp(self.time_s[timed]))

    def select(self, rows: Ints | Flags) -> "TrackTable":
        extras = {name: column[rows] for name, column in self.extras.items()}
        return replace(
            self, extras=extras, **{name: column[rows] for name, column in self._columns().items()}
        )

    def followed_by(self, *others: "TrackTable") -> "TrackTable":
        """`others` have at least the same columns."""
        tables = self, *others
        extras = {name: np.concatenate([table.extras[name] for table in tables]) for name in self.extras}
        columns: dict[str, Any] = {
            n: np.concatenate([getattr(table, n) for table in tables]) for n in self._columns()
        }
        return replace(self, extras=extras, **columns)

    def _columns(self) -> dict[str, Any]:
        return {
            f.name: column for f in fields(self) if isinstance(column := getattr(self, f.name), np.ndarray)
        }

    def completed(self, fps: float) -> "TrackTable":
        """Sorted by track and frame, with any missing time and velocity worked out."""
        table = self.select(np.lexsort((self.frame, self.track_id)))
        velocity_m_s = table.velocity_m_s.copy()
        for rows in table.rows_by_track().values():
            if not np.isfinite(velocity_m_s[rows]).all():
                velocity_m_s[rows] = slopes(table.position_m[rows], table.frame[rows] / fps)
        time_s = table.time_s if np.isfinite(table.time_s).all() else table.frame / fps
        return replace(table, time_s=time_s, velocity_m_s=velocity_m_s)

    def rows_by_track(self) -> dict[int, Ints]:
        return group_rows(self.track_id, self.frame)

    def role_by_track(self) -> dict[int, str]:
        """Empty if the table has no roles."""
        if self.role is None:
            return {}
        return {track: commonest(self.role[rows]) for track, rows in self.rows_by_track().items()}

    def rows_by_frame(self) -> dict[int, Ints]:
        return group_rows(self.frame, self.track_id)


def commonest(words: Texts) -> str:
    """In a tie, the first."""
    return str(Counter(words.tolist()).most_common(1)[0][0])


def slopes(values: Floats, times_s: Floats) -> Floats:
    return np.asarray(np.gradient(values, times_s, axis=0)) if len(values) > 1 else np.zeros_like(values)


def group_rows(key: Ints, then: Ints) -> dict[int, Ints]:
    """Row numbers for each value of `key`, ordered by `then`."""
    order = np.lexsort((then, key))
    values, starts = np.unique(key[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts)[1:], strict=True))


def track_columns(table: TrackTable) -> list[tuple[str, Floats | Ints | Flags, str]]:
    """The name, values and printf style of each column of tracks.csv that holds numbers."""
    groups: list[tuple[tuple[str, ...], Floats | Ints | Flags, str]] = [
        (("track_id",), table.track_id, "%d"),
        (("frame",), table.frame, "%d"),
        (("time_s",), table.time_s, "%.6f"),
    ]
    if table.in_pixels:
        groups += [(PIXEL_POSITION, table.position_m, "%.3f"), (PIXEL_VELOCITY, table.velocity_m_s, "%.2f")]
        groups += [((name,), table.extras[name], "%.6g") for name in EXTRAS if name in table.extras]
    else:
        groups += [(POSITION, table.position_m, "%.6f"), (VELOCITY, table.velocity_m_s, "%.6f")]
    if table.position_covariance_m2 is not None:
        sd = np.sqrt(np.diagonal(table.position_covariance_m2, axis1=1, axis2=2))
        first, second = np.triu_indices(3, 1)
        correlation = table.position_covariance_m2[:, first, second] / (sd[:, first] * sd[:, second])
        groups += [(POSITION_SD, sd, "%.4g"), (CORRELATION, correlation, "%.6f")]
    if table.velocity_sd_m_s is not None:
        groups.append((VELOCITY_SD, table.velocity_sd_m_s, "%.4g"))
    if table.views is not None:
        groups.append((("views",), table.views, "%d"))
    if table.size_m2 is not None:
        groups.append((("size_mm2",), 1e6 * table.size_m2, "%.4g"))
    if table.scored is not None:
        groups.append((("scored",), table.scored, "%d"))
    return [
        (name, values if values.ndim == 1 else values[:, k], style)
        for names, values, style in groups
        for k, name in enumerate(names)
    ]


def write_tracks(path: Path, table: TrackTable) -> None:
    with replacing(path) as file:
        append_tracks(file, table)


def append_tracks(file: BinaryIO, table: TrackTable) -> None:
    """With the header, if the file is still empty."""
    names, values, styles = zip(*track_columns(table), strict=True)
    if not file.tell():
        file.write(csv_bytes([names if table.role is None else (*names, "role")]))
    rows, style = np.column_stack(values), ",".join(styles)
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = rows[start : start + _BLOCK_ROWS]
        if table.role is None:
            lines = (style + "\n") * len(block)
        else:
            lines = _lines_with_roles(style, table.role[start : start + _BLOCK_ROWS].tolist())
        file.write((lines % tuple(block.ravel().tolist())).encode())


def _lines_with_roles(style: str, roles: list[str]) -> str:
    """The roles go into the printf style, so that one operation still formats a whole block."""
    ending = {role: csv_bytes([["", as_text_cell(role)]]).decode().replace("%", "%%") for role in set(roles)}
    return "".join([style + ending[role] for role in roles])


def _frames(table: Table) -> Ints:
    """As listed, or counted from times that keep to one period."""
    if "frame" in table:
        return table.integers("frame")
    if "time_s" not in table:
        raise InputError(f"{table.path}: no column frame or time_s. Add one that says when each point was.")
    times_s = table.numbers("time_s")
    distinct_s, which = np.unique(times_s.round(6), return_inverse=True)
    if len(distinct_s) < 2:
        return np.zeros(len(times_s), np.int64)
    steps_s = np.diff(distinct_s)
    periods = np.rint(steps_s / steps_s[np.rint(steps_s / np.median(steps_s)) <= 1].mean())
    if periods.min() < 1 or abs(steps_s / (steps_s.sum() / periods.sum()) - periods).max() > 0.3:
        raise InputError(f"{table.path}: time_s does not keep to one frame rate. Add a column frame.")
    return np.concatenate([[0], np.cumsum(periods)]).astype(np.int64)[which]


def _roles(table: Table) -> Texts:
    """Of varying width, so that one long cell does not widen every row."""
    return np.array([from_text_cell(cell) for cell in table.texts("role")], np.dtypes.StringDType())


def read_tracks(path: Path) -> TrackTable:
    """Ours or another program's. Names may stand for the tracks' numbers, and times for frames."""
    table = read_table(path, POSITION, PIXEL_POSITION)
    in_pixels = not all(name in table for name in POSITION)
    id_column = next((name for name in _ID_COLUMNS if name in table), None)
    if id_column is None:
        raise InputError(f"{path}: no column track_id. Add one that tells the animals apart.")
    names = table.texts(id_column)
    if "" in names:
        raise table.complaint(names.index(""), id_column, "is empty")
    try:
        track_id = table.integers(id_column)
    except InputError:
        track_id = np.unique(names, return_inverse=True)[1].astype(np.int64)
    frame = _frames(table)
    order = np.lexsort((frame, track_id))
    repeated = order[1:][(np.diff(track_id[order]) == 0) & (np.diff(frame[order]) == 0)]
    if len(repeated):
        when = "frame" if "frame" in table else "time_s"
        raise table.complaint(repeated[0], when, f"occurs twice in track {names[repeated[0]]!r}")

    def optional(*columns: str) -> Floats:
        blank = np.full(len(frame), np.nan)
        return np.column_stack([table.numbers(c, allow_blank=True) if c in table else blank for c in columns])

    covariance, extras = None, {name: optional(name)[:, 0] for name in EXTRAS if in_pixels and name in table}
    position = np.column_stack([table.numbers(name) for name in (PIXEL_POSITION if in_pixels else POSITION)])
    flat = (0, 0), (0, int(in_pixels))
    if all(name in table for name in POSITION_SD + CORRELATION):
        sd, correlation = optional(*POSITION_SD), np.ones((len(frame), 3, 3))
        first, second = np.triu_indices(3, 1)
        correlation[:, first, second] = correlation[:, second, first] = optional(*CORRELATION)
        covariance = correlation * sd[:, :, None] * sd[:, None, :]
    return TrackTable(
        track_id=track_id,
        frame=frame,
        time_s=optional("time_s")[:, 0],
        position_m=np.pad(position, flat),
        velocity_m_s=np.pad(optional(*(PIXEL_VELOCITY if in_pixels else VELOCITY)), flat),
        position_covariance_m2=covariance,
        velocity_sd_m_s=optional(*VELOCITY_SD) if VELOCITY_SD[0] in table else None,
        views=table.integers("views") if "views" in table else None,
        scored=table.integers("scored") != 0 if "scored" in table else None,
        in_pixels=in_pixels,
        extras=extras,
        role=_roles(table) if "role" in table else None,
        size_m2=1e-6 * np.nan_to_num(optional("size_mm2")[:, 0]) if "size_mm2" in table else None,
    )
