"""The whole story of a meeting, weighed (after Butail et al. 2012, section 4).

Two questions are asked. Did two animals really fly as one? A large insect, or a track that was lost beside
another, can look like it. And if so, did they mate? Males grapple too, but soon part. Each sign is a
likelihood ratio, and a sign that could not be seen counts for nothing, so the same weighing serves a
couple that is still in flight, one that left the picture, and tracks that have no sizes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_ndtr

from swarmscope.core.arrays import Ints
from swarmscope.core.couples.norms import Norms, turns_m_s
from swarmscope.core.couples.together import PAIR_SHARE, PairFollower, Together, miss, offsets_m
from swarmscope.core.io.track_table import TrackTable

_CHASE_S, _VISIT_S, _FLIGHT_S = 2.0, 6.0, 2.0  # how far back a chase and an arrival count, and how far on
_TUMBLE_S, _STEADY_S = 0.4, 0.5  # for which a new couple still flies as before; of flight that shows its way
_MARK_S = (1.0, 3.0)  # by which an operator's mark may precede or follow a couple
_FUMBLE_S, _FUMBLE_MISS = 1.2, 2.5
_FALSE_START_S = 0.25  # a near miss in the chase, which only seemed to last since a track was lost
_LEAST_PROBABILITY = 0.5

# Log odds, as (values of a sign), (their evidence), straight in between.
_BY_APPROACH = (0.0, 0.1, 0.35), (-9.0, -5.0, 0.0)  # seconds for which both were seen, and clearly apart
_BY_CHASE = (0.15, 0.4, 0.9), (-1.5, 0.0, 2.5)  # seconds for which one kept close to the other
_BY_ARRIVAL = (1.0, 1.5), (-0.5, 2.0)  # how far out either came from: 1 is the swarm's edge
_WITHIN = 0.8
_BY_TURNING = (0.3, 0.6, 1.0), (2.0, 0.0, -3.0)  # beside a swarming male's
_BY_LEAVING = (0.8, 1.5), (-0.5, 2.0)  # how far out the pair was seen to go
_BY_RESOLVED = (0.08, 0.25, 0.6), (-3.0, 0.0, 3.0)  # seconds for which it was two points within touch
_BY_LASTING = (0.1, 0.35), (-8.0, -2.0)  # seconds at a pair's size: two in line of sight have it too
_BY_MISS = (1.0, 3.0), (0.0, -5.0)  # by which a partner that was lost would have missed the pair
_BY_ODD_SIZE = (2.0, 3.5), (0.0, -12.0)  # the larger partner, over the other or the usual
_BY_STRAYING, _STRAYING_S = -5.0, 0.2
_BY_SHRINKING, _BY_REAPPEARING, _BY_MARK = -2.0, 1.0, 5.0
_MATING_PRIOR = -2.0  # males grapple far more often than they mate
_GRAPPLE_S, _GRAPPLE_SD = 0.45, 0.45  # its median, and the spread of its logarithm
_BRIEF_MATING_SHARE, _BRIEF_MATING_S, _BRIEF_MATING_SD = 0.05, 3.0, 0.6  # most last longer than a view
_FALSE_PARTING_SHARE = 0.01  # of couples, out of which passers-by seem to come
_SIZE_SD = 0.08  # of the logarithm, however long it is watched: a body looks smaller end on
_MOST_BY_SIZE, _MOST_BY_FLIGHT = 7.0, 4.0


@dataclass(frozen=True)
class Meeting:
    together: Together
    mating: float  # probabilities. What is left is that no two animals met.
    contact: float

    @property
    def is_mating(self) -> bool:
        return self.mating > max(self.contact, _LEAST_PROBABILITY)


def find_meetings(
    points: TrackTable, fps: float, norms: Norms, marked_frames: Sequence[int] = (), from_frame: int = 0
) -> list[Meeting]:
    """Matings and contacts, earliest first, in tracks that are sorted by track and frame."""
    follower = PairFollower(points, fps, norms)
    seeds = [*follower.approaches(from_frame), *_large_at_marks(points, fps, norms, marked_frames)]
    told = [weigh(t, points, fps, norms, marked_frames) for t in map(follower.follow, seeds) if t is not None]
    # One meeting may be told from several approaches, and with a passer-by as one of its partners.
    found, taken = list[Meeting](), np.zeros(len(points), bool)
    for meeting in sorted(told, key=lambda meeting: -2 * meeting.mating - meeting.contact):
        if (
            meeting.mating + meeting.contact > _LEAST_PROBABILITY
            and not taken[meeting.together.members].any()
        ):
            found.append(meeting)
            taken[meeting.together.members] = True
    return _unbroken(sorted(found, key=lambda m: points.frame[m.together.lead[0]]), points, fps, norms)


def _unbroken(meetings: list[Meeting], points: TrackTable, fps: float, norms: Norms) -> list[Meeting]:
    """A couple that the tracker fumbles seems to meet a second time. That is still the first meeting."""
    kept: list[Meeting] = []
    for meeting in meetings:
        first = int(meeting.together.lead[0])
        same = [
            k
            for k, earlier in enumerate(kept if meeting.is_mating else [])
            if earlier.is_mating
            and 0
            < points.frame[first] - points.frame[last := int(earlier.together.lead[-1])]
            < _FUMBLE_S * fps
            and miss(points, last, first, fps, norms) < _FUMBLE_MISS
        ]
        if not same:
            kept.append(meeting)
        elif len((earlier := kept[same[0]].together).lead) < _FALSE_START_S * fps:
            kept[same[0]] = meeting
        else:
            lead = np.append(earlier.lead, meeting.together.lead)
            whole = replace(earlier, lead=lead, members=np.append(earlier.members, meeting.together.members))
            kept[same[0]] = replace(max(kept[same[0]], meeting, key=lambda each: each.mating), together=whole)
    return sorted(kept, key=lambda meeting: points.frame[meeting.together.lead[0]])


def _large_at_marks(
    points: TrackTable, fps: float, norms: Norms, marked_frames: Sequence[int]
) -> list[tuple[int]]:
    """A couple that formed out of view has only its size to show, and the operator's word."""
    if points.size_m2 is None or norms.size_m2 is None or not marked_frames:
        return []
    return [
        (int(rows[0]),)
        for rows in points.rows_by_track().values()
        if np.median(points.size_m2[rows]) > 1.5 * norms.size_m2
        and _is_marked(points.frame[rows], fps, marked_frames)
    ]


def _is_marked(frames: Ints, fps: float, marked_frames: Sequence[int]) -> bool:
    return any(frames[0] - _MARK_S[0] * fps <= k <= frames[-1] + _MARK_S[1] * fps for k in marked_frames)


def weigh(
    together: Together, points: TrackTable, fps: float, norms: Norms, marked_frames: Sequence[int]
) -> Meeting:
    frames = points.frame[together.lead]
    duration_s = (frames[-1] - frames[0] + 1) / fps
    apart_s, chase_s = _approach(together, points, fps, norms)
    by_chase = np.interp(chase_s, *_BY_CHASE) if apart_s else 0.0
    by_flight = _by_flight(together.lead, points, fps, norms)
    by_mark = _BY_MARK * _is_marked(frames, fps, marked_frames)
    two = np.interp(apart_s, *_BY_APPROACH) * (together.ending != "parted") + max(by_chase, 0) * min(duration_s / _GRAPPLE_S, 1)
    two += sum(_by_coming(rows, together, points, fps, norms) for rows in together.partners)
    if together.sizes_m2 is None:
        two += np.interp(together.resolved_s, *_BY_RESOLVED)
        if together.ending == "parted":  # so the one that seemed lost was not
            two += _BY_REAPPEARING
        else:
            two += min(by_flight, _MOST_BY_FLIGHT)
    else:
        two += _by_size(*together.sizes_m2, len(frames), norms) + np.interp(
            together.merged_s + together.resolved_s, *_BY_LASTING
        )
    # One point of unknown size shows nothing of how long two stayed together.
    known_s = duration_s if together.sizes_m2 else min(duration_s, together.resolved_s + _GRAPPLE_S)
    mating = _MATING_PRIOR + _by_duration(known_s, together.ending) + by_chase + by_flight
    mating += max((arrival_evidence(rows, points, fps, norms) for rows in together.partners), default=0.0)
    weights = expit(two) * np.array([expit(mating) * np.exp(by_mark), expit(-mating)])
    weights /= weights.sum() + expit(-two)
    return Meeting(together, *weights.tolist())


def _approach(together: Together, points: TrackTable, fps: float, norms: Norms) -> tuple[float, float]:
    """Just before they touched: the seconds that they were clearly two, and that they kept close."""
    if len(together.partners) < 2:
        return 0.0, 0.0
    frames, between_m = offsets_m(points, *together.partners)
    recent = frames >= points.frame[together.lead[0]] - _CHASE_S * fps
    frames, apart_m = frames[recent], np.linalg.norm(between_m[recent], axis=1)
    # Two males may pass each other by chance, so the chase is the last unbroken stay, give or take a swerve.
    far = frames[apart_m > 1.5 * norms.following_m]
    chasing = (frames > far.max(initial=-1)) & (apart_m < norms.following_m)
    return float(np.sum(apart_m > 2 * norms.touching_m) / fps), float(chasing.sum() / fps)


def _by_coming(rows: Ints, together: Together, points: TrackTable, fps: float, norms: Norms) -> float:
    """Against a partner that never reached the other, or that flew on by itself."""
    later = np.arange(rows[-1], min(rows[-1] + len(together.lead) + 1, len(points)))
    later = later[points.track_id[later] == points.track_id[rows[-1]]]
    inside = np.isin(later[1:], together.members)
    if np.sum(~inside) > max(inside.sum(), _STRAYING_S * fps):
        return _BY_STRAYING
    if inside.any():
        return 0.0
    return float(np.interp(miss(points, int(rows[-1]), int(together.lead[0]), fps, norms), *_BY_MISS))


def _by_size(smaller_m2: float, larger_m2: float, pair_m2: float, frames: int, norms: Norms) -> float:
    """The sum of two sizes against either alone, or something else's altogether. Partners are alike."""
    sd = np.hypot(_SIZE_SD, norms.size_sd * (0.35 + 1.25 / frames**0.5))
    expected_m2 = np.array([PAIR_SHARE * (smaller_m2 + larger_m2), smaller_m2, larger_m2])
    both, *either = -0.5 * (np.log(max(pair_m2, 1e-30) / expected_m2) / sd) ** 2
    evidence = both - np.logaddexp(np.logaddexp(*either) - np.log(2), -_MOST_BY_SIZE)
    odd = max(larger_m2 / smaller_m2, larger_m2 / (norms.size_m2 or larger_m2))
    return float(evidence + np.interp(odd, *_BY_ODD_SIZE))


def _by_duration(duration_s: float, ending: str) -> float:
    """A mating against a grapple: by when they parted, or by how long they are known not to have."""
    grapple = np.log(duration_s / _GRAPPLE_S) / _GRAPPLE_SD
    outlasting = -log_ndtr(-grapple)
    if ending != "parted":
        return float(outlasting + _BY_SHRINKING * (ending == "shrank"))
    mating = np.log(duration_s / _BRIEF_MATING_S) / _BRIEF_MATING_SD
    brief = np.log(_BRIEF_MATING_SHARE * _GRAPPLE_SD / _BRIEF_MATING_SD) + (grapple**2 - mating**2) / 2
    return float(np.logaddexp(brief, outlasting + np.log(_FALSE_PARTING_SHARE)))


def _by_flight(lead: Ints, points: TrackTable, fps: float, norms: Norms) -> float:
    """A couple stops looping about the marker, and makes off."""
    lead = lead[points.frame[lead] < points.frame[lead[0]] + _FLIGHT_S * fps]
    settled = lead[points.frame[lead] > points.frame[lead[0]] + _TUMBLE_S * fps]
    turns = turns_m_s(points, settled, lead, fps)
    evidence = np.interp(norms.outness(points.position_m[lead[-1:]])[0], *_BY_LEAVING)
    if len(turns):
        evidence += np.interp(np.median(turns) / norms.turn_m_s, *_BY_TURNING) * min(
            len(turns) / fps / _STEADY_S, 2
        )
    return float(evidence)


def arrival_evidence(rows: Ints, points: TrackTable, fps: float, norms: Norms) -> float:
    """A female flies in from outside, shortly before she mates. A male who strays out was inside before."""
    outness = norms.outness(points.position_m[rows])
    entry = int(np.append(outness < _WITHIN, True).argmax())
    waited_s = (points.frame[rows[-1]] - points.frame[rows[min(entry, len(rows) - 1)]]) / fps
    return float(np.interp(outness[: entry + 1].max() * (waited_s < _VISIT_S), *_BY_ARRIVAL))
