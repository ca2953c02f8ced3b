"""Aligning the frame numbers of two track tables, so that they can be compared."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.io.track_table import TrackTable

_SAME_RATE = 0.002
_VARYING_RATE = 0.1  # by which one camera's mean rate may differ between two stretches
_CLEARLY_BETTER = 2.0  # an alignment needs this many times more matches to replace the stated one


def aligned(truth: TrackTable, tracks: TrackTable, cutoff_m: float) -> tuple[TrackTable, list[str]]:
    """The tracks, renumbered or resampled to the truth's frames, and notes for the user.

    Frame numbers are used if both tables list them, and otherwise their times. If far more points match when
    both tables are taken to begin together, that is used instead.
    """
    if not len(tracks):
        return tracks, []
    truth_fps, own_fps = truth.fps(), tracks.fps()
    is_timed = bool(np.isfinite(truth.time_s).all() and np.isfinite(tracks.time_s).all())
    other_rate = bool(truth_fps and own_fps and abs(own_fps / truth_fps - 1) > _SAME_RATE)
    overlaps = tracks.frame.min() <= truth.frame.max() and truth.frame.min() <= tracks.frame.max()
    are_listed = truth.source.lists_frames and tracks.source.lists_frames and overlaps
    if are_listed and not other_rate:
        return tracks, []
    begun = "The two tables' clocks differ, so both are taken to begin together."
    if truth_fps and is_timed:
        start_s = float(np.median(truth.time_s - truth.frame / truth_fps))
        later_s = truth.source.clock_s - tracks.source.clock_s, tracks.time_s.min() - truth.time_s.min()
        stated, together = (_on_frames(tracks, start_s + s, truth_fps, other_rate) for s in later_s)
        notes = [f"The tracks are interpolated to the truth's {truth_fps:.4g} frames/s."] * other_rate
        ways = [(stated, notes), (together, [*notes, begun])]
        if are_listed and abs((own_fps or 0) / truth_fps - 1) < _VARYING_RATE:
            ways.insert(0, (tracks, []))
    else:
        shifted = replace(tracks, frame=tracks.frame - tracks.frame.min() + truth.frame.min())
        ways = [(tracks, []), (shifted, [begun])]
    best = ways[0]
    for way in ways[1:]:
        if _matches(truth, way[0], cutoff_m) > _CLEARLY_BETTER * _matches(truth, best[0], cutoff_m):
            best = way
    return best


def _on_frames(tracks: TrackTable, start_s: float, fps: float, other_rate: bool) -> TrackTable:
    """`start_s` is the tracks' time at the truth's frame 0."""
    shifts = (tracks.time_s - start_s) * fps - tracks.frame
    shift = round(float(np.median(shifts)))
    if other_rate or abs(shifts - shift).mean() > 0.2:
        return tracks.resampled(start_s, fps)
    return replace(tracks, frame=tracks.frame + shift)


def _matches(truth: TrackTable, tracks: TrackTable, cutoff_m: float) -> int:
    wanted, given = (np.column_stack([t.position_m, 2 * cutoff_m * t.frame]) for t in (truth, tracks))
    return int(np.isfinite(KDTree(wanted).query(given, distance_upper_bound=cutoff_m)[0]).sum())
