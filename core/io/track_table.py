"""tracks.csv: one row per track and frame."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Texts
from swarmscope.core.io.braid_archive import logged_fps, stored_roles
from swarmscope.core.io.files import replacing
from swarmscope.core.io.tables import as_text_cell, csv_bytes, from_text_cell
from swarmscope.core.io.text import squashed
from swarmscope.core.io.track_labels import read_labels
from swarmscope.core.io.track_layouts import is_braids, open_track_table, read_points
from swarmscope.core.io.track_timing import grid_start_s, interpolation, read_timing

POSITION = ("x_m", "y_m", "z_m")
VELOCITY = ("vx_m_s", "vy_m_s", "vz_m_s")
POSITION_SD = ("sd_x_m", "sd_y_m", "sd_z_m")
CORRELATION = ("corr_xy", "corr_xz", "corr_yz")
VELOCITY_SD = ("sd_vx_m_s", "sd_vy_m_s", "sd_vz_m_s")
PIXEL_POSITION = ("x_px", "y_px")
PIXEL_VELOCITY = ("vx_px_s", "vy_px_s")
EXTRAS = ("x_m", "y_m", "area_px2", "angle_rad", "width_px", "height_px", "touching")  # beside pixels
SWARM_ROLE = "swarm"  # an animal of the study, whatever it does
OTHER_ROLE = "other"  # not an animal of the study. Only these two roles have a meaning to us.
_SIZE = re.compile("(size|area)([cm]?m2)?")
_BLOCK_ROWS = 10_000
BRAID_VELOCITY = ("xvel", "yvel", "zvel")
BRAID_VARIANCES = ("P00", "P01", "P02", "P11", "P12", "P22", "P33", "P44", "P55")


@dataclass(frozen=True)
class Source:
    """What reading a file showed, beside its columns."""

    notes: tuple[str, ...] = ()  # for the user: what was assumed, changed or left out
    names: Mapping[int, str] = field(default_factory=dict)  # of tracks that the file does not number
    fps: float | None = None
    lists_frames: bool = True  # False where they were counted from its times
    clock_s: float = 0.0  # the file's own time at time_s = 0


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
    labels: Mapping[str, Texts] = field(default_factory=dict)  # the user's own columns, such as sex
    source: Source = Source()

    def __len__(self) -> int:
        return len(self.frame)

    def fps(self) -> float | None:
        """The frame rate, where the times give one."""
        if self.source.fps is not None:
            return self.source.fps
        timed = np.isfinite(self.time_s)
        if not timed.any() or not np.ptp(self.time_s[timed]) or not np.ptp(self.frame[timed]):
            return None
        return float(np.ptp(self.frame[timed]) / np.ptp(self.time_s[timed]))

    @cached_property
    def frame_stride(self) -> int:
        """n, if sorted tracks list only every nth frame. Each track may begin at any frame."""
        return max(int(np.gcd.reduce(np.diff(self.frame)[np.diff(self.track_id) == 0])), 1)

    def select(self, rows: Ints | Flags) -> "TrackTable":
        return replace(
            self,
            extras={name: column[rows] for name, column in self.extras.items()},
            labels={name: column[rows] for name, column in self.labels.items()},
            **{name: column[rows] for name, column in self._columns().items()},
        )

    def followed_by(self, *others: "TrackTable") -> "TrackTable":
        """`others` have at least the same columns."""
        tables = self, *others
        extras = {name: np.concatenate([table.extras[name] for table in tables]) for name in self.extras}
        labels = {name: np.concatenate([table.labels[name] for table in tables]) for name in self.labels}
        columns: dict[str, Any] = {
            n: np.concatenate([getattr(table, n) for table in tables]) for n in self._columns()
        }
        return replace(self, extras=extras, labels=labels, **columns)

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
                velocity_m_s[rows] = time_derivatives(table.position_m[rows], table.frame[rows] / fps)
        time_s = table.time_s if np.isfinite(table.time_s).all() else table.frame / fps
        return replace(table, time_s=time_s, velocity_m_s=velocity_m_s)

    def resampled(self, start_s: float, fps: float) -> "TrackTable":
        """The tracks interpolated to frames at `fps`, with frame 0 at `start_s`. It needs rows and times."""
        frame, before, after, share = interpolation(self.track_id, self.time_s - start_s, fps)

        def between(values: Floats) -> Floats:
            return np.asarray(values[before] + share[:, None] * (values[after] - values[before]))

        return replace(
            self.select(np.where(share < 0.5, before, after)),
            frame=frame,
            time_s=start_s + frame / fps,
            position_m=between(self.position_m),
            velocity_m_s=between(self.velocity_m_s),
            source=replace(self.source, fps=fps),
        )

    def rows_by_track(self) -> dict[int, Ints]:
        return group_rows(self.track_id, self.frame)

    @property
    def text_columns(self) -> dict[str, Texts]:
        return {**({} if self.role is None else {"role": self.role}), **self.labels}

    def words_by_track(self, column: str) -> dict[int, str]:
        """Each track's commonest word in a text column. Empty if the table has no such column."""
        if (words := self.text_columns.get(column)) is None:
            return {}
        return {track: commonest(words[rows]) for track, rows in self.rows_by_track().items()}

    def rows_by_frame(self) -> dict[int, Ints]:
        return group_rows(self.frame, self.track_id)


def commonest(words: Texts) -> str:
    """The commonest word, or the first in a tie. Blanks count only if there is nothing else."""
    return next((word for word, _ in Counter(words.tolist()).most_common() if word), "")


def time_derivatives(values: Floats, times_s: Floats) -> Floats:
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
    """Append the table's rows, after a header if the file is still empty."""
    names, values, styles = zip(*track_columns(table), strict=True)
    texts = table.text_columns
    if not file.tell():
        file.write(csv_bytes([(*names, *map(as_text_cell, texts))]))
    rows, style = np.column_stack(values), ",".join(styles)
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = rows[start : start + _BLOCK_ROWS]
        words = list(zip(*(own[start : start + _BLOCK_ROWS].tolist() for own in texts.values()), strict=True))
        lines = _lines_with_words(style, words) if texts else (style + "\n") * len(block)
        file.write((lines % tuple(block.ravel().tolist())).encode())


def _lines_with_words(style: str, rows: list[tuple[str, ...]]) -> str:
    """The words go into the printf style, so that one operation still formats a whole block."""
    ending = {
        row: csv_bytes([["", *map(as_text_cell, row)]]).decode().replace("%", "%%") for row in set(rows)
    }
    return "".join([style + ending[row] for row in rows])


def read_tracks(path: Path, units: str | None = None, fps: float | None = None) -> TrackTable:
    """Ours or another program's; docs/formats.md lists them. `units` and `fps` supply what a file lacks."""
    table = open_track_table(path)
    points = read_points(table, units)
    timing, rows, in_pixels = read_timing(table, points, fps), points.rows, points.in_pixels

    def optional(*columns: str) -> Floats:
        blank = np.full(len(table), np.nan)
        found = [table.numbers(c.lower(), allow_blank=True) if c.lower() in table else blank for c in columns]
        return np.column_stack(found)[rows]

    covariance, velocity_sd_m_s = None, optional(*VELOCITY_SD) if VELOCITY_SD[0] in table else None
    first, second = np.triu_indices(3, 1)
    if all(name in table for name in POSITION_SD + CORRELATION):
        sd, correlation = optional(*POSITION_SD), np.ones((len(rows), 3, 3))
        correlation[:, first, second] = correlation[:, second, first] = optional(*CORRELATION)
        covariance = correlation * sd[:, :, None] * sd[:, None, :]
    velocity_columns = PIXEL_VELOCITY if in_pixels else BRAID_VELOCITY if is_braids(table) else VELOCITY
    role, own_fps = _roles(table.texts("role"))[rows] if "role" in table else None, timing.fps
    if is_braids(table):
        covariance, velocity_sd_m_s = _braids_uncertainty(optional(*BRAID_VARIANCES))
        own_fps = own_fps or logged_fps(path)
        if role is None and (roles := stored_roles(path)):
            role = np.array([roles.get(k, "") for k in points.track_id.tolist()], np.dtypes.StringDType())
    # trackpy's size is a radius.
    sizes = [] if in_pixels or "particle" in table else table.header
    size = next(
        (name for name in ("size_mm2", *sizes) if name in table and _SIZE.fullmatch(squashed(name))), None
    )
    tracks = TrackTable(
        track_id=points.track_id,
        frame=np.zeros(len(rows), np.int64) if timing.frame is None else timing.frame,
        time_s=timing.time_s,
        position_m=points.position_m,
        velocity_m_s=np.pad(optional(*velocity_columns), ((0, 0), (0, int(in_pixels)))),
        position_covariance_m2=covariance,
        velocity_sd_m_s=velocity_sd_m_s,
        views=table.integers("views")[rows] if "views" in table else None,
        scored=table.integers("scored")[rows] != 0 if "scored" in table else None,
        in_pixels=in_pixels,
        extras={name: optional(name)[:, 0] for name in EXTRAS if in_pixels and name in table},
        role=role,
        size_m2=1e-6 * np.nan_to_num(optional(size)[:, 0]) if size else None,
        labels={} if in_pixels else read_labels(table, points),
        source=Source(
            (*points.notes, *timing.notes), points.names, own_fps, timing.lists_frames, timing.clock_s
        ),
    )
    if timing.frame is None and timing.fps is not None:
        return tracks.resampled(grid_start_s(timing.time_s, timing.fps), timing.fps)
    return tracks


def _roles(cells: list[str]) -> Texts:
    """Variable-width strings, so that one long cell does not widen every row."""
    return np.array([from_text_cell(cell) for cell in cells], np.dtypes.StringDType())


def _braids_uncertainty(variances: Floats) -> tuple[Floats | None, Floats | None]:
    """The positions' covariances and the velocities' standard deviations, where all are usable."""
    covariance = variances[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    is_usable = np.isfinite(covariance).all() and (np.linalg.eigvalsh(covariance) > 0).all()
    velocity_sd_m_s = np.sqrt(variances[:, 6:]) if (variances[:, 6:] > 0).all() else None
    return covariance if is_usable else None, velocity_sd_m_s
