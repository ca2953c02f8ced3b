"""tracks.csv: one row per track and frame."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.files import replacing
from swarmscope.core.tables import read_table

POSITION = ("x_m", "y_m", "z_m")
VELOCITY = ("vx_m_s", "vy_m_s", "vz_m_s")
POSITION_SD = ("sd_x_m", "sd_y_m", "sd_z_m")
CORRELATION = ("corr_xy", "corr_xz", "corr_yz")
VELOCITY_SD = ("sd_vx_m_s", "sd_vy_m_s", "sd_vz_m_s")


@dataclass(frozen=True)
class TrackTable:
    """Columns of equal length n. What a file from elsewhere lacks is NaN or None."""

    track_id: Ints
    frame: Ints
    time_s: Floats
    position_m: Floats  # (n, 3)
    velocity_m_s: Floats  # (n, 3)
    position_covariance_m2: Floats | None = None  # (n, 3, 3)
    velocity_sd_m_s: Floats | None = None  # (n, 3)
    views: Ints | None = None
    scored: Flags | None = None  # in ground truth: False where an animal need not be found

    def __len__(self) -> int:
        return len(self.frame)

    def fps(self) -> float | None:
        """The frame rate, where the times give one."""
        timed = np.isfinite(self.time_s)
        if not timed.any() or not np.ptp(self.time_s[timed]) or not np.ptp(self.frame[timed]):
            return None
        return float(np.ptp(self.frame[timed]) / np.ptp(self.time_s[timed]))

    def rows_by_track(self) -> dict[int, Ints]:
        return group_rows(self.track_id, self.frame)

    def rows_by_frame(self) -> dict[int, Ints]:
        return group_rows(self.frame, self.track_id)


def group_rows(key: Ints, then: Ints) -> dict[int, Ints]:
    """Row numbers for each value of `key`, ordered by `then`."""
    order = np.lexsort((then, key))
    values, starts = np.unique(key[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts)[1:], strict=True))


def write_tracks(path: Path, table: TrackTable) -> None:
    groups: list[tuple[tuple[str, ...], Floats | Ints | Flags, str]] = [
        (("track_id",), table.track_id, "%d"),
        (("frame",), table.frame, "%d"),
        (("time_s",), table.time_s, "%.6f"),
        (POSITION, table.position_m, "%.6f"),
        (VELOCITY, table.velocity_m_s, "%.6f"),
    ]
    if table.position_covariance_m2 is not None:
        sd = np.sqrt(np.diagonal(table.position_covariance_m2, axis1=1, axis2=2))
        first, second = np.triu_indices(3, 1)
        correlation = table.position_covariance_m2[:, first, second] / (sd[:, first] * sd[:, second])
        groups += [(POSITION_SD, sd, "%.4g"), (CORRELATION, correlation, "%.6f")]
    if table.velocity_sd_m_s is not None:
        groups.append((VELOCITY_SD, table.velocity_sd_m_s, "%.4g"))
    if table.views is not None:
        groups.append((("views",), table.views, "%d"))
    if table.scored is not None:
        groups.append((("scored",), table.scored, "%d"))
    with replacing(path) as file:
        np.savetxt(
            file,
            np.column_stack([values for _, values, _ in groups]),
            fmt=",".join(style for names, _, style in groups for _ in names),
            header=",".join(name for names, _, _ in groups for name in names),
            comments="",
        )


def read_tracks(path: Path) -> TrackTable:
    """Ours or another program's. `animal_id` may stand for `track_id`, and names for numbers."""
    table = read_table(path, ("frame", *POSITION))
    id_column = next((name for name in ("track_id", "animal_id") if name in table), None)
    if id_column is None:
        raise InputError(f"{path}: no column track_id. Add one that tells the animals apart.")
    names = table.texts(id_column)
    if "" in names:
        raise table.complaint(names.index(""), id_column, "is empty")
    try:
        track_id = table.integers(id_column)
    except InputError:
        track_id = np.unique(names, return_inverse=True)[1].astype(np.int64)
    frame = table.integers("frame")
    order = np.lexsort((frame, track_id))
    repeated = order[1:][(np.diff(track_id[order]) == 0) & (np.diff(frame[order]) == 0)]
    if len(repeated):
        raise table.complaint(repeated[0], "frame", f"occurs twice in track {names[repeated[0]]!r}")

    def optional(*columns: str) -> Floats:
        blank = np.full(len(frame), np.nan)
        return np.column_stack([table.numbers(c, allow_blank=True) if c in table else blank for c in columns])

    covariance = None
    if all(name in table for name in POSITION_SD + CORRELATION):
        sd, correlation = optional(*POSITION_SD), np.ones((len(frame), 3, 3))
        first, second = np.triu_indices(3, 1)
        correlation[:, first, second] = correlation[:, second, first] = optional(*CORRELATION)
        covariance = correlation * sd[:, :, None] * sd[:, None, :]
    return TrackTable(
        track_id=track_id,
        frame=frame,
        time_s=optional("time_s")[:, 0],
        position_m=np.column_stack([table.numbers(name) for name in POSITION]),
        velocity_m_s=optional(*VELOCITY),
        position_covariance_m2=covariance,
        velocity_sd_m_s=optional(*VELOCITY_SD) if VELOCITY_SD[0] in table else None,
        views=table.integers("views") if "views" in table else None,
        scored=table.integers("scored") != 0 if "scored" in table else None,
    )
