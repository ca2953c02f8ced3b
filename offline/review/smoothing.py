"""From a draft to finished tracks: smoothed again around every seam, and untouched elsewhere.

The points on both sides of a seam are the measurements. They were smoothed once already, so they keep the
uncertainty that they had, and only new points take the smoother's.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Ints, runs
from swarmscope.core.estimation.kalman import smooth
from swarmscope.core.estimation.motion import Motion, constant_velocity
from swarmscope.core.io.track_table import TrackTable, write_tracks
from swarmscope.offline.arena.floor import read_floor
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.reading import Reconstruction, open_automatic
from swarmscope.offline.review.draft import Draft
from swarmscope.offline.review.log import EditLog
from swarmscope.offline.review.prediction import state_covariances, states, usual_acceleration_m_s2

_REACH_FRAMES = 5  # on each side of a seam
_LONGEST_BRIDGE_S = 2.0  # a longer gap stays a gap: its points would be inventions


def open_reviewed(path: Path, fps: float | None = None) -> Reconstruction:
    """The automatic result with every edit in force. It needs only the log, so a crash loses nothing."""
    result = open_automatic(path, fps)
    edits = EditLog(result.path).edits if result.path.is_dir() else []
    draft = Draft.of(result)
    for edit in edits:
        draft = draft.apply(edit)
    return finished(result, draft, len(edits)) if edits else result


def finished(result: Reconstruction, draft: Draft, edit_count: int) -> Reconstruction:
    motion = constant_velocity(1 / draft.fps, usual_acceleration_m_s2(result.tracks, draft.fps))
    kept, patches = np.zeros(len(draft.points), bool), []
    for rows in draft.tracks.values():
        kept[rows] = True
        for stretch in _stretches(draft, rows):
            kept[stretch] = False
            patches.append(_smoothed(draft, stretch, motion))
    tracks = draft.points.select(kept).followed_by(*patches)
    if tracks.in_pixels and (floor := read_floor(result.path)) and floor.plane:
        x_m, y_m = floor.plane.to_metres(tracks.position_m[:, :2]).T
        tracks = replace(tracks, extras={**tracks.extras, "x_m": x_m, "y_m": y_m})
    couples = [draft.couple(pair) for pair in draft.pairs if not pair.rejected]
    couples.sort(key=lambda couple: couple.start_frame)
    return replace(result, tracks=tracks.completed(draft.fps), couples=couples, edit_count=edit_count)


def write_reviewed(result: Reconstruction) -> None:
    write_tracks(result.path / names.REVIEW_FOLDER / names.TRACKS_NAME, result.tracks)
    names.write_couples(result.path / names.REVIEW_FOLDER / names.COUPLES_NAME, result.couples)


def _stretches(draft: Draft, rows: Ints) -> list[Ints]:
    """Runs of a track's rows that lie near a seam, without any gap that is too long to bridge."""
    stretches = []
    gaps = np.flatnonzero(np.diff(draft.points.frame[rows]) > _LONGEST_BRIDGE_S * draft.fps)
    for part in np.split(rows, gaps + 1):
        seen = np.flatnonzero(draft.seen[part])
        is_seam = (np.diff(part) != 1) | (part[1:] >= draft.automatic_count)
        near = np.zeros(len(part), bool)
        for seam in np.flatnonzero(is_seam):
            before, after = seen[seen <= seam][-_REACH_FRAMES:], seen[seen > seam][:_REACH_FRAMES]
            near[before.min(initial=seam) : after.max(initial=seam + 1) + 1] = True
        stretches += [part[run] for run in runs(np.flatnonzero(near))]
    return stretches


def _measurements(draft: Draft, rows: Ints) -> Floats:
    """Rows [h, y] of unit noise. A point placed by hand says nothing of velocity, and a bridge nothing."""
    whitening = np.linalg.inv(np.linalg.cholesky(state_covariances(draft.points, rows, draft.fps)))
    whitening[rows >= draft.automatic_count, 3:] = 0
    whitening[~draft.seen[rows]] = 0
    return np.concatenate([whitening, whitening @ states(draft.points, rows)[:, :, None]], axis=2)


def _smoothed(draft: Draft, rows: Ints, motion: Motion) -> TrackTable:
    known = draft.points.frame[rows]
    frames = np.arange(known[0], known[-1] + 1)
    measurements = np.zeros((len(frames), 6, 7))
    measurements[known - known[0]] = _measurements(draft, rows)
    vague = np.diag(np.repeat([draft.max_speed_m_s / 4, draft.max_speed_m_s], 3) ** 2) + motion.noise
    start = states(draft.points, rows[:1])[0], vague
    means, covariances, _, _ = smooth(
        measurements, *start, motion.transition, motion.offset, motion.noise, np.ones(len(frames))
    )
    patch = draft.points.select(rows[np.searchsorted(known, frames)])
    is_new = ~np.isin(frames, known[draft.seen[rows]])
    if patch.position_covariance_m2 is not None:
        patch.position_covariance_m2[is_new] = covariances[is_new, :3, :3]
    if patch.velocity_sd_m_s is not None:
        patch.velocity_sd_m_s[is_new] = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[is_new, 3:])
    if patch.views is not None:
        patch.views[is_new] = 0
    time_s = patch.time_s + (frames - patch.frame) / draft.fps
    return replace(patch, frame=frames, time_s=time_s, position_m=means[:, :3], velocity_m_s=means[:, 3:])
