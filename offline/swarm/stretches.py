"""A long recording is tracked a few minutes at a time, so that only its finished tracks stay in memory.

Neighbouring stretches overlap a little at their seam. Tracks that have the same positions in the overlap are
the same animal, and are joined.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.io.track_table import OTHER_ROLE, SWARM_ROLE, TrackTable
from swarmscope.core.language import N_
from swarmscope.offline.results.verdict import Judgement
from swarmscope.offline.results.wording import frame_ranges
from swarmscope.offline.swarm.findings import Findings, Row

STRETCH_S, _BEYOND_S = 120.0, 5.0
_SEAM_S = 0.5  # the time scale over which agreement counts for less, away from the seam
_SAME_SD = 3.0  # two positions within this many SDs are the same point
_TELLING_SHARE = 0.1  # a verdict applies to the whole if it, or a worse one, covers this share of flight
_BADNESS = {"good": 0, "doubtful": 1, "failed": 2}


@dataclass(frozen=True)
class Stretch:
    own: range  # frames
    tracked: range


def stretches_of(frame_count: int, fps: float) -> list[Stretch]:
    count, beyond = max(round(frame_count / fps / STRETCH_S), 1), round(_BEYOND_S * fps)
    seams = pairwise(frame_count * k // count for k in range(count + 1))
    return [Stretch(range(a, b), range(max(a - beyond, 0), min(b + beyond, frame_count))) for a, b in seams]


def sewn(parts: Iterable[tuple[Stretch, Findings]], fps: float) -> Findings:
    """Merge the stretches' findings. The parts come in order, with frames numbered as in the whole."""
    tables, kept, before, count = list[TrackTable](), list[Findings](), None, 0
    for stretch, part in parts:
        own, ids = stretch.own, {k: count + k for k in np.unique(part.tracks.track_id).tolist()}
        count = max(ids.values(), default=count)
        ids |= _continued(before, part.tracks, own.start, fps) if before else {}
        before = _renumbered(part.tracks, ids)
        tables.append(before.select((before.frame >= own.start) & (before.frame < own.stop)))
        # The two stretches may have a couple's start on different sides of the seam.
        near = range(own.start - round(_SEAM_S * fps), own.stop + round(_SEAM_S * fps))
        part = Findings(
            tables[0].select(np.empty(0, np.int64)),
            _with_ids([row for row in part.couples if row.start_frame in near], ids),
            _with_ids([row for row in part.contacts if row.start_frame in own], ids),
            _with_ids([row for row in part.joins if row.last_frame in own], ids),
            [frame for frame in part.crowded_frames if frame in own],
            part.dropped,
        )
        kept.append(part)
    tracks = tables[0].followed_by(*tables[1:])
    tables.clear()
    return _whole(tracks, kept)


def _whole(tracks: TrackTable, parts: Sequence[Findings]) -> Findings:
    """The merged findings, with tracks renumbered, since some lay wholly in an overlap and are gone."""
    ids = {old: new for new, old in enumerate(np.unique(tracks.track_id).tolist(), 1)}
    tracks = _renumbered(tracks, ids).select(np.lexsort((tracks.frame, tracks.track_id)))
    last_frames = tracks.frame[np.cumsum(np.bincount(tracks.track_id)) - 1]
    by_male = {c.male_track_id: c for part in reversed(parts) for c in _with_ids(part.couples, ids)}
    couples = [replace(c, end_frame=int(last_frames[male])) for male, c in by_male.items() if male]
    is_animal = np.bincount(tracks.track_id, np.where(tracks.role == SWARM_ROLE, 1, -1)) >= 0
    is_animal[[k for c in couples for k in (c.female_track_id, c.male_track_id) if k]] = True
    return Findings(
        replace(tracks, role=np.where(is_animal, SWARM_ROLE, OTHER_ROLE)[tracks.track_id]),
        sorted(couples, key=lambda couple: couple.start_frame),
        [row for part in parts for row in _with_ids(part.contacts, ids) if row.track_id],
        [row for part in parts for row in _with_ids(part.joins, ids) if row.track_id and row.next_track_id],
        [frame for part in parts for frame in part.crowded_frames],
        sum((part.dropped for part in parts), Counter[str]()),
    )


def _continued(before: TrackTable, after: TrackTable, seam: int, fps: float) -> dict[int, int]:
    """For tracks of `after`, the track of `before` that has the same positions nearest to the seam."""
    after = after.select(after.frame <= before.frame.max())
    if not len(after) or after.position_covariance_m2 is None:
        return {}
    reach_m = _SAME_SD * float(np.median(np.trace(after.position_covariance_m2, axis1=1, axis2=2))) ** 0.5
    earlier, later = (
        np.column_stack([each.position_m / reach_m, 2 * each.frame]) for each in (before, after)
    )
    misses, rows = KDTree(earlier).query(later)
    votes, weights = Counter[tuple[int, int]](), np.exp(-abs(after.frame - seam) / (_SEAM_S * fps))
    for k in np.flatnonzero(misses < 1):
        votes[int(after.track_id[k]), int(before.track_id[np.take(rows, k)])] += weights[k]
    continued: dict[int, int] = {}
    for (track, earlier_track), _ in votes.most_common():
        if earlier_track not in continued.values():
            continued.setdefault(track, earlier_track)
    return continued


def _renumbered(tracks: TrackTable, ids: Mapping[int, int]) -> TrackTable:
    new = np.zeros(max(ids, default=0) + 1, np.int64)
    new[list(ids)] = list(ids.values())
    return replace(tracks, track_id=new[tracks.track_id])


def _with_ids(rows: Iterable[Row], ids: Mapping[int, int]) -> list[Row]:
    """The rows with their track ids renumbered. An id that is not in `ids` becomes None."""

    def changes(row: Row) -> dict[str, Any]:
        return {name: ids.get(k) for name, k in vars(row).items() if name.endswith("track_id")}

    return [replace(row, **changes(row)) for row in rows]


def deciding(judgements: Sequence[Judgement], flight: Sequence[float]) -> int:
    """The index of the stretch that gives the overall verdict. `flight` is the amount of flight in each.

    The overall verdict is the worst one that, together with any worse, covers a tenth of all flight.
    """
    badness = np.array([_BADNESS[each.verdict] for each in judgements])
    shares = np.asarray(flight) / (sum(flight) or 1)
    level = max((k for k in set(badness) if shares[badness >= k].sum() >= _TELLING_SHARE), default=badness[0])
    return int(np.argmax(np.where(badness == level, shares, -1)))


def about_stretches(
    stretches: Sequence[Stretch], judgements: Sequence[Judgement], flight: Sequence[float], first_frame: int
) -> list[str]:
    """Notes on which stretches are not good. Those in which nothing flies are not listed."""
    if len(stretches) < 2:
        return []
    own = stretches[deciding(judgements, flight)].own
    text = N_(
        "This recording was judged in {count} parts. The verdict's reasons are those of frames {first} to "
        "{last}.",
        count=len(stretches),
        first=first_frame + own[0],
        last=first_frame + own[-1],
    )
    notes = [text]
    poor = [
        s.own
        for s, j, flies in zip(stretches, judgements, flight, strict=True)
        if flies and j.verdict != "good"
    ]
    if frames := [first_frame + frame for own in poor for frame in own]:
        text = N_(
            "The tracks are doubtful, or have failed, in these frames: {frames}.", frames=frame_ranges(frames)
        )
        notes.append(text)
    return notes
