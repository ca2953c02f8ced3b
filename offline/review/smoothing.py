"""From a draft to finished tracks. Only points near a seam (a join or a placed point) are smoothed again.

The points on both sides of a seam are the measurements. They were smoothed once already, so they keep the
uncertainty that they had, and only new points take the smoother's.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Ints, runs
from swarmscope.core.io.track_table import TrackTable, write_tracks
from swarmscope.offline.arena.floor import read_floor
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.meetings import Contact, worth_a_look, write_contacts, write_couples
from swarmscope.offline.results.reading import Reconstruction, open_automatic
from swarmscope.offline.review.copula import with_whole_couples
from swarmscope.offline.review.draft import Draft, is_sample_answer, mark_key
from swarmscope.offline.review.log import EditLog
from swarmscope.offline.stitching.model import LONGEST_BRIDGE_S
from swarmscope.offline.stitching.pieces import flight_of, state_covariances, states
from swarmscope.offline.stitching.smoother import Smoother

_REACH_FRAMES = 5  # on each side of a seam


def open_reviewed(path: Path, fps: float | None = None, units: str | None = None) -> Reconstruction:
    """The automatic result with every edit in force. It needs only the log, so a crash loses nothing."""
    return replayed(open_automatic(path, fps, units))[0]


def replayed(result: Reconstruction) -> tuple[Reconstruction, Draft]:
    edits = EditLog(result.path).edits if result.path.is_dir() else []
    draft = Draft.of(result)
    for edit in edits:
        draft = draft.apply(edit)
    return finished(result, draft, len(edits)) if edits else result, draft


def smoothed(result: Reconstruction, draft: Draft) -> TrackTable:
    if not len(result.tracks):
        return result.tracks
    smoother = Smoother.of(flight_of(result.tracks, draft.fps), draft.fps)
    kept, patches = np.zeros(len(draft.points), bool), []
    for rows in draft.tracks.values():
        kept[rows] = True
        for stretch in _stretches(draft, rows):
            kept[stretch] = False
            patches.append(_smoothed(draft, stretch, smoother))
    return draft.points.select(kept).followed_by(*patches).completed(draft.fps)


def finished(result: Reconstruction, draft: Draft, edit_count: int) -> Reconstruction:
    automatic = Draft.of(result)
    draft = with_whole_couples(draft, automatic)
    tracks = smoothed(result, draft)
    if tracks.in_pixels and (floor := read_floor(result.path)) and floor.plane:
        x_m, y_m = floor.plane.to_metres(floor.in_arena(tracks).position_m[:, :2]).T
        tracks = replace(tracks, extras={**tracks.extras, "x_m": x_m, "y_m": y_m})
    couples = sorted(draft.couples, key=lambda couple: couple.start_frame)
    contacts = None if result.contacts is None else _contacts(result, draft, automatic)
    marked = result.facts.marked_frames
    before = worth_a_look(result.couples, result.contacts or [], marked, draft.fps)
    warnings = [warning for warning in result.facts.warnings if warning not in before]
    if warnings != result.facts.warnings:  # the review may have settled some
        unsettled = [frame for frame in marked if mark_key(frame) not in draft.settled]
        warnings += worth_a_look(couples, contacts or [], unsettled, draft.fps)
    facts = result.facts.model_copy(update={"warnings": warnings})
    return replace(
        result,
        tracks=tracks,
        couples=couples,
        contacts=contacts,
        facts=facts,
        edit_count=edit_count - sum(map(is_sample_answer, draft.settled)),
        settled=draft.settled,
    )


def _contacts(result: Reconstruction, draft: Draft, automatic: Draft) -> list[Contact]:
    """The contacts with their tracks' present ids, without those that the reviewer made couples."""
    contacts = []
    named = [draft.couple(pair) for pair in draft.pairs[len(result.couples) :] if not pair.rejected]
    for contact in result.contacts or []:
        first, second = (
            None if track is None else draft.track_of(automatic.row_near(track, contact.start_frame - 1))
            for track in (contact.track_id, contact.other_track_id)
        )
        mated = any(
            abs(couple.start_frame - contact.start_frame) <= draft.fps
            and {first, second} - {None} <= {couple.female_track_id, couple.male_track_id}
            for couple in named
        )
        if (first, second) != (None, None) and not mated:
            contacts.append(replace(contact, track_id=first, other_track_id=second))
    return contacts


def write_reviewed(result: Reconstruction) -> None:
    write_tracks(result.path / names.REVIEW_FOLDER / names.TRACKS_NAME, result.tracks)
    write_couples(result.path / names.REVIEW_FOLDER / names.COUPLES_NAME, result.couples)
    if result.contacts is not None:
        write_contacts(result.path / names.REVIEW_FOLDER / names.CONTACTS_NAME, result.contacts)


def _stretches(draft: Draft, rows: Ints) -> list[Ints]:
    """Runs of a track's rows that lie near a seam, without any gap that is too long to bridge."""
    stretches = []
    gaps = np.flatnonzero(np.diff(draft.points.frame[rows]) > LONGEST_BRIDGE_S * draft.fps)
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
    """Whitened measurement rows [h, y]. A placed point gives no velocity, and an interpolated one nothing."""
    whitening = np.linalg.inv(np.linalg.cholesky(state_covariances(draft.points, rows, draft.fps)))
    whitening[rows >= draft.automatic_count, 3:] = 0
    whitening[~draft.seen[rows]] = 0
    return np.concatenate([whitening, whitening @ states(draft.points, rows)[:, :, None]], axis=2)


def _smoothed(draft: Draft, rows: Ints, smoother: Smoother) -> TrackTable:
    known = draft.points.frame[rows]
    frames = np.arange(known[0], known[-1] + 1)
    measurements = np.zeros((len(frames), 6, 7))
    measurements[known - known[0]] = _measurements(draft, rows)
    guess = states(draft.points, rows[np.searchsorted(known, frames)])
    # One round only: robust reweighting would treat the reviewer's seam as an outlier.
    means, covariances, _ = smoother.smooth(lambda _: measurements, guess, rounds=1)
    patch = draft.points.select(rows[np.searchsorted(known, frames)])
    is_new = ~np.isin(frames, known[draft.seen[rows]])
    if patch.position_covariance_m2 is not None:
        patch.position_covariance_m2[is_new] = covariances[is_new, :3, :3]
    if patch.velocity_sd_m_s is not None:
        patch.velocity_sd_m_s[is_new] = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[is_new, 3:])
    if patch.views is not None:
        patch.views[is_new] = 0
    time_s = patch.time_s + (frames - patch.frame) / draft.fps
    return replace(patch, frame=frames, time_s=time_s, position_m=means[:, :3], velocity_m_s=means[:, 3:6])
