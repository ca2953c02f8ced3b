"""Finding all matings and contacts in a set of tracks, without duplicates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swarmscope.core.couples.approaches import Approaches, Start
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.story import LEAST_PROBABILITY, Meeting, weigh
from swarmscope.core.couples.together import PairFollower, Together, miss
from swarmscope.core.io.track_table import TrackTable

_MARK_S = (1.0, 3.0)  # by which an operator's mark may precede or follow a couple
_FUMBLE_S, _FUMBLE_MISS = 1.2, 2.5  # the longest gap, and the largest `miss`, at which a couple continues
# A new pair's median speed over this time must exceed this share of the swarm's.
_AIRBORNE_S, _FLYING = 1.0, 0.15
_MERIT_PER_S = 0.1  # bonus per second of a candidate's duration; see `_merit`
_FALSE_START_S = 0.25  # a shorter meeting that is continued by another was only a near miss in the chase


def find_meetings(
    points: TrackTable, fps: float, norms: Norms, marked_frames: Sequence[int] = (), from_frame: int = 0
) -> list[Meeting]:
    """The meetings, earliest first. `points` is sorted by track and frame. The marks are the operator's."""
    if not norms.show_meetings:
        return []
    approaches, follower = Approaches(points, fps, norms), PairFollower(points, fps, norms)

    def is_flying(together: Together) -> bool:
        """Mosquitoes couple in the air. Two that land side by side are only neighbours."""
        speeds_m_s = np.linalg.norm(
            points.velocity_m_s[together.lead[: round(_AIRBORNE_S * fps) + 1]], axis=1
        )
        return bool(np.median(speeds_m_s) > _FLYING * norms.speed_m_s)

    def followed(starts: Sequence[Start]) -> list[Together]:
        pairs = (follower.follow(rows, flights) for rows, flights in starts)
        return [together for together in pairs if together is not None and is_flying(together)]

    pairs = followed(approaches.since(from_frame))
    told = [weigh(together, points, fps, norms) for together in pairs]
    if marked_frames:  # a couple that formed out of view can be recognised only by its size
        pairs += followed(approaches.large_starts())

    def is_at(together: Together, mark: int) -> bool:
        first, last = points.frame[together.lead[[0, -1]]]
        return bool(first - _MARK_S[0] * fps <= mark <= last + _MARK_S[1] * fps)

    # Each mark supports only the likeliest mating near it, not every contact near it.
    for mark in marked_frames:
        marked = [
            weigh(together, points, fps, norms, marked=True) for together in pairs if is_at(together, mark)
        ]
        told += sorted(marked, key=lambda meeting: meeting.mating)[-1:]
    # One meeting may be found from several starts, or with a passer-by as a partner. Keep the best.
    found, taken = list[Meeting](), np.zeros(len(points), bool)
    for meeting in sorted(told, key=lambda meeting: -_merit(meeting, fps)):
        members = meeting.together.members
        if meeting.mating + meeting.contact > LEAST_PROBABILITY and not taken[members].any():
            found.append(meeting)
            taken[members] = True
    return _unbroken(found, points, fps, norms)


def _merit(meeting: Meeting, fps: float) -> float:
    """The score that ranks overlapping candidates. Longer matings get a bonus.

    A candidate that starts late counts the couple's joint flight as a chase, which inflates its probability.
    Without the bonus it would beat the candidate with the true start.
    """
    return meeting.contact + meeting.mating * (2 + _MERIT_PER_S * len(meeting.together.lead) / fps)


def _unbroken(meetings: list[Meeting], points: TrackTable, fps: float, norms: Norms) -> list[Meeting]:
    """Merge successive matings that are one couple, which the tracker lost and found again."""

    def start(meeting: Meeting) -> int:
        return int(points.frame[meeting.together.lead[0]])

    def goes_on_as(earlier: Meeting, later: Meeting) -> bool:
        if not (earlier.is_mating and later.is_mating):
            return False
        lead = earlier.together.lead
        last = int(lead[points.frame[lead] <= start(later)][-1])
        soon = start(later) - points.frame[last] < _FUMBLE_S * fps
        return bool(soon and miss(points, last, int(later.together.lead[0]), fps, norms) < _FUMBLE_MISS)

    kept: list[Meeting] = []
    for meeting in sorted(meetings, key=start):
        same = next((k for k, earlier in enumerate(kept) if goes_on_as(earlier, meeting)), None)
        if same is None:
            kept.append(meeting)
        elif len((earlier := kept[same].together).lead) < _FALSE_START_S * fps:
            kept[same] = meeting
        else:
            later = meeting.together.lead
            lead = np.append(earlier.lead, later[points.frame[later] > points.frame[earlier.lead[-1]]])
            whole = replace(earlier, lead=lead, members=np.append(earlier.members, meeting.together.members))
            kept[same] = replace(max(kept[same], meeting, key=lambda each: each.mating), together=whole)
    return sorted(kept, key=start)
