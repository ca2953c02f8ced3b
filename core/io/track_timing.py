"""From a table's frames and times, whichever it has, to frames at one rate."""

from dataclasses import dataclass, field, replace

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import Table
from swarmscope.core.io.time_columns import read_frames, read_times, refuse_strays, time_column
from swarmscope.core.io.track_layouts import Points, is_braids, is_trackits
from swarmscope.core.language import N_

_LONGEST_FILLED_S = 0.2  # longest gap to interpolate: an insect's path is still nearly straight
_STEP_TOLERANCE = 0.3  # of a period, for times that were rounded, or a clock that slips
_JITTER_FRAMES = 15  # over which a stamp's jitter averages out, and a change of rate does not
_SHORT_STEPS = 0.2  # a quantile of the steps: the first guess at the period, even if most rows are missing
_PERIODS_IN_A_STEP = 1, 1, 1, 4  # the most periods that a step may span, in each round of refining that guess
_LARGEST_TIME = 1e19  # beyond Unix time in nanoseconds
_LEAST_CLOCK_S = 1e8  # a time beyond this is a date, such as Unix time, and is counted from the first row
_SECONDS_STEPS = 1e-4, 1.0  # frame intervals in this range are taken to be seconds, if no unit is stated


@dataclass(frozen=True)
class Timing:
    """Each point's frame and time, and the frame rate."""

    frame: Ints | None  # None if the times are uneven, so that the tracks must be resampled at `fps`
    time_s: Floats  # NaN if there are none
    fps: float | None = None
    lists_frames: bool = True
    clock_s: float = 0.0  # the file's own time at time_s = 0
    notes: list[str] = field(default_factory=list)


def read_timing(table: Table, points: Points, fps: float | None) -> Timing:
    """`fps` is for a table whose times do not give it."""
    frames, column, rows = read_frames(table), time_column(table), points.rows
    if frames is None and column is None and points.row_is_frame:
        frames = table.row_numbers()
    if frames is None and column is None:
        raise InputError(f"{table.path}: no column frame or time_s. Add one that says when each point was.")
    times_s, notes = np.full(len(rows), np.nan), list[str]()
    if frames is not None:
        _refuse_repeats(table, points, frames[rows], "frame" if "frame" in table else 0)
        refuse_strays(table, rows, frames[rows], "frame" if "frame" in table else 0)
    try:
        if column is not None:
            times_s = _times_s(table, points, column, frames is not None, fps, notes)
    except InputError:
        if frames is None or column == "time_s":
            raise
    # A table in our own columns that has velocities needs no frame rate worked out.
    if frames is not None and column == "time_s" and ("vx_m_s" in table or "vx_px_s" in table):
        return Timing(frames[rows], times_s)
    known_s = times_s[np.isfinite(times_s)]
    if len(known_s):
        refuse_strays(table, rows[np.isfinite(times_s)], known_s, column or 0)
    is_clock = len(known_s) and (known_s.min() > _LEAST_CLOCK_S or ":" in table.text(0, column or 0))
    clock_s = float(known_s.min()) if is_clock else 0.0
    times_s = (times_s - clock_s).round(6)
    if frames is None:
        _refuse_repeats(table, points, times_s, column or 0)
        timing = _from_times(points.track_id, times_s, fps)
    else:
        timing = _from_frames(points.track_id, frames[rows], times_s, fps)
    return replace(timing, clock_s=clock_s, notes=notes + timing.notes)


def _times_s(
    table: Table, points: Points, column: str, has_frames: bool, fps: float | None, notes: list[str]
) -> Floats:
    values, are_seconds = read_times(table, column, allow_blank=has_frames)
    if len(absurd := np.flatnonzero(abs(values) > _LARGEST_TIME)):
        raise table.complaint(absurd[0], column, "is too large for a time")
    values = values[points.rows]
    steps = _steps(points.track_id, values)
    if are_seconds or is_braids(table) or is_trackits(table) or not len(steps):
        return values
    if _SECONDS_STEPS[0] < (step := _period(steps)) < _SECONDS_STEPS[1]:
        text = N_(
            "The column {column} names no unit. As seconds, it gives {fps:.4g} frames/s.",
            column=column,
            fps=1 / step,
        )
        notes.append(text)
        return values
    if fps is None or has_frames:
        raise InputError(
            f"{table.path}: the unit of the column {column} is not stated. Name it time_s, time_ms or "
            "frame, or give the frame rate with --fps."
        )
    return values / step / fps


def _refuse_repeats(table: Table, points: Points, when: Floats | Ints, column: str | int) -> None:
    order = np.lexsort((when, points.track_id))
    if len(repeated := order[1:][(np.diff(points.track_id[order]) == 0) & (np.diff(when[order]) == 0)]):
        track = int(points.track_id[repeated[0]])
        name = points.names.get(track, str(track))
        raise table.complaint(points.rows[repeated[0]], column, f"occurs twice in track {name!r}")


def _steps(track_id: Ints, times: Floats) -> Floats:
    """The positive time steps from each point to the next of its track."""
    order = np.lexsort((times, track_id))
    steps = np.diff(times[order])[np.diff(track_id[order]) == 0]
    return np.asarray(steps[steps > 0])


def _period(steps: Floats) -> float:
    """The frame period: the shortest common step, refined with the steps across missing rows."""
    period = max(float(np.quantile(steps, _SHORT_STEPS)), float(np.median(steps)) / 3)
    for most in _PERIODS_IN_A_STEP:
        counts = np.rint(steps / period)
        if (total := counts[counts <= most].sum()) > 0:
            period = float(steps[counts <= most].sum() / total)
    return period


def _steady_fps(frames: Ints, times_s: Floats) -> float | None:
    """The fitted frame rate, or None if it varies. It is rounded to a whole number if that fits as well."""
    distinct, which = np.unique(frames, return_inverse=True)
    counts, means_s = distinct - distinct[0], np.bincount(which, times_s) / np.bincount(which)
    period_s, start_s = np.polyfit(counts, means_s, 1).tolist()
    if period_s <= 1e-9:
        return None
    # A frame that has several times is judged by the one furthest from the fit.
    late = (times_s - start_s) / period_s - counts[which]
    worst = np.zeros(len(distinct))
    order = np.argsort(abs(late))
    worst[which[order]] = late[order]
    blocks = np.array_split(worst, max(len(worst) // _JITTER_FRAMES, 1))
    if max(abs(block.mean()) for block in blocks) > 1:
        return None
    whole = round(1 / period_s)
    return float(whole if abs(whole * period_s - 1) * counts[-1] < 0.2 and whole else 1 / period_s)


def _from_frames(track_id: Ints, frames: Ints, times_s: Floats, fps: float | None) -> Timing:
    timed = np.isfinite(times_s)
    if not timed.any() or not np.ptp(frames[timed]) or not np.ptp(times_s[timed]):
        return Timing(frames, times_s)
    if (steady := _steady_fps(frames[timed], times_s[timed])) is not None:
        start_s = np.median(times_s[timed] - frames[timed] / steady)
        return Timing(frames, np.where(timed, times_s, start_s + frames / steady), steady)
    order = np.lexsort((frames, track_id))
    within = np.diff(track_id[order]) == 0
    steps_s, starts = np.diff(times_s[order])[within], order[np.append(True, ~within)]
    if not len(steps_s) or not timed.all() or not (steps_s > 0).all():
        return _from_coarse_times(frames, times_s, fps)
    if not np.ptp(times_s[starts]) and np.ptp(frames[starts]):  # each track's clock starts with the track
        rate = float(np.diff(frames[order])[within].sum() / steps_s.sum())
        return Timing(frames, frames / rate, rate)
    return _uneven(times_s, _period(steps_s), fps)


def _from_coarse_times(frames: Ints, times_s: Floats, fps: float | None) -> Timing:
    """A clock that shows whole seconds gives the rate by the frames at which it ticks."""
    order = np.argsort(frames, kind="stable")
    order = order[np.isfinite(times_s[order])]
    steps_s = np.diff(times_s[order])
    ticks = order[1:][steps_s > 0]
    if fps is None and (steps_s >= 0).all() and len(ticks) > 1 and np.ptp(frames[ticks]):
        fps = float(np.ptp(frames[ticks]) / np.ptp(times_s[ticks]))
        note = N_(
            "The times are coarser than the frames, and suggest {fps:.4g} frames/s. --fps overrides that.",
            fps=fps,
        )
        return Timing(frames, frames / fps, fps, notes=[note])
    return Timing(frames, np.full(len(frames), np.nan))


def _from_times(track_id: Ints, times_s: Floats, fps: float | None) -> Timing:
    distinct_s, which = np.unique(times_s, return_inverse=True)
    if len(distinct_s) < 2:
        return Timing(np.zeros(len(times_s), np.int64), times_s, lists_frames=False)
    gaps_s, steps_s = np.diff(distinct_s), _steps(track_id, times_s)
    period_s = _period(steps_s if len(steps_s) else gaps_s)
    counts = np.rint(gaps_s / period_s)
    if counts.min() >= 1 and abs(gaps_s / period_s - counts).max() <= _STEP_TOLERANCE:
        frames = np.append(0, np.cumsum(counts)).astype(np.int64)
        if (steady := _steady_fps(frames, distinct_s)) is not None:
            return Timing(frames[which], times_s, steady, lists_frames=False)
    return _uneven(times_s, period_s, fps)


def _uneven(times_s: Floats, period_s: float, fps: float | None) -> Timing:
    whole = round(1 / period_s)
    fps = fps or (whole if abs(whole * period_s - 1) < 0.01 else 1 / period_s)
    note = N_("The times are uneven, so the tracks are interpolated to {fps:.4g} frames/s.", fps=fps)
    return Timing(None, times_s, float(fps), lists_frames=False, notes=[note])


def grid_start_s(times_s: Floats, fps: float) -> float:
    """The time of frame 0 that puts the frames nearest to the samples."""
    turns = (times_s - times_s.min()) * fps
    phase = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    return float(times_s.min() + phase / fps)


def interpolation(track_id: Ints, times_s: Floats, fps: float) -> tuple[Ints, Ints, Ints, Floats]:
    """For each frame that a track covers: its number, the points before and after, and the later's share.

    `times_s` count from frame 0. A long gap stays a gap.
    """
    order, steps_s = np.lexsort((times_s, track_id)), _steps(track_id, times_s)
    longest_s = max(_LONGEST_FILLED_S, 2 / fps, 3 * float(np.median(steps_s)) if len(steps_s) else 0)
    breaks = (np.diff(track_id[order]) != 0) | (np.diff(times_s[order]) > longest_s)
    parts = []
    for rows in np.split(order, np.flatnonzero(breaks) + 1):
        at = times_s[rows] * fps
        frames = np.arange(np.ceil(at[0] - _STEP_TOLERANCE), np.floor(at[-1] + _STEP_TOLERANCE) + 1)
        frames = frames if len(frames) else np.rint(at[:1])
        after = np.minimum(np.maximum(np.searchsorted(at, frames), 1), len(at) - 1)
        before = np.maximum(after - 1, 0)
        share = np.clip((frames - at[before]) / np.maximum(at[after] - at[before], 1e-9), -0.5, 1.5)
        parts.append((frames.astype(np.int64), rows[before], rows[after], share))
    frame, earlier, later, shares = map(np.concatenate, zip(*parts, strict=True))
    return frame, earlier, later, shares
