"""The review's questions, ranked by how much flight an answer may correct."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from swarmscope.core.arrays import Ints
from swarmscope.core.io.track_table import OTHER_ROLE, commonest
from swarmscope.offline.behaviour.kinds import SPECK, find_kinds
from swarmscope.offline.behaviour.movement import Movement
from swarmscope.offline.results.meetings import MARK_SLACK_S
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.crossings import ENCOUNTER_FRAMES, LEAST_DOUBT, cuts_around
from swarmscope.offline.review.draft import Draft, couple_key, mark_key
from swarmscope.offline.review.joining import sure_joins
from swarmscope.offline.review.links import DraftLinks, Onwards

MOST_CANDIDATES = 5
_FLIGHT_PER_SWAP_S = 20.0  # one swap question per this much flight: a dense swarm has very many
_LEAST_VALUE_S = 0.1
_COUPLE_VALUE_S = 1e6  # puts couples first in the queue


@dataclass(frozen=True)
class Candidate:
    track: int
    frame: int  # its first, its last, or the one at which it passes
    probability: float | None  # that it is the same animal; None for the partner of a couple
    needs_swap: bool = False  # another track may have taken the animal over


@dataclass(frozen=True)
class Doubt:
    """`end` and `start` ask what the track joins; `swap` asks whether it changed animals here.

    `mark` asks whether there is a couple, and `new` who its partners are. `point` and `join` ask
    whether a random one is right.
    """

    kind: Literal["couple", "mark", "new", "end", "start", "swap", "point", "join"]
    key: str  # the same whatever edits are made elsewhere
    track: int | None
    frame: int
    value_s: float = 0.0  # the seconds of flight that an answer is expected to correct
    couple: int | None = None


class Doubts:
    def __init__(self, result: Reconstruction) -> None:
        self._result, self._links = result, DraftLinks(result)
        tracks, self._specks = result.tracks, np.empty(0, np.int64)
        if tracks.size_m2 is not None:
            kinds = find_kinds(tracks, Movement.of(tracks, result.fps))
            self._specks = np.array([track for track, kind in kinds.items() if kind == SPECK], np.int64)
        self._latest: tuple[Draft, Onwards] | None = None

    def queue(self, draft: Draft) -> list[Doubt]:
        """Most valuable first."""
        found = [*self._couples(draft), *self._loose_ends(draft), *self._swaps(draft)]
        wanted = [d for d in found if d.key not in draft.settled and d.value_s >= _LEAST_VALUE_S]
        wanted = [d for d in wanted if d.kind in ("couple", "mark") or d.track not in self._specks]
        return sorted(wanted, key=lambda doubt: (-doubt.value_s, doubt.frame))

    def at(self, draft: Draft, track: int, frame: int) -> Doubt:
        """The question that a place on a track raises."""
        first, last = (draft.tracks[track] if track in draft.tracks else draft.rows(track))[[0, -1]].tolist()
        if frame >= draft.points.frame[last]:
            return Doubt("end", self._key(draft, "end", last), track, int(draft.points.frame[last]))
        if frame <= draft.points.frame[first]:
            return Doubt("start", self._key(draft, "start", first), track, int(draft.points.frame[first]))
        return Doubt("swap", "", track, frame)

    def about_couple(self, draft: Draft, index: int) -> Doubt:
        pair = draft.pairs[index]
        track, value_s = [None, *draft.partners(pair)][-1], _COUPLE_VALUE_S * (2 - pair.confidence)
        return Doubt("couple", couple_key(index), track, pair.start_frame, value_s, index)

    def candidates(self, draft: Draft, doubt: Doubt) -> list[Candidate]:
        """Likeliest first."""
        if doubt.kind in ("point", "join"):
            return []
        if doubt.kind == "couple" or doubt.track is None:
            return self._partners(draft, doubt)
        points, rows = draft.points, draft.rows(doubt.track)
        if doubt.kind == "swap":
            across = self._across(draft, doubt).items()
            soon = doubt.frame + draft.fps  # a track that begins much later has no tail to swap here
            choices = [(row, p) for row, p in across if row not in rows and points.frame[row] < soon]
            found = [Candidate(int(points.track_id[row]), doubt.frame, p) for row, p in choices]
        elif doubt.kind == "start":
            ways = self._onwards(draft).items()
            choices = [
                (end, to[rows[0]]) for end, to in ways if rows[0] in to and end == _own(draft, end)[-1]
            ]
            found = [Candidate(int(points.track_id[row]), int(points.frame[row]), p) for row, p in choices]
            found.sort(key=lambda candidate: -(candidate.probability or 0))
        else:
            found = [
                Candidate(
                    int(points.track_id[row]), int(points.frame[row]), p, bool(row != _own(draft, row)[0])
                )
                for row, p in self._onwards(draft)[int(rows[-1])].items()
                if row not in rows
            ]
        likeliest = {candidate.track: candidate for candidate in reversed(found)}
        return [candidate for candidate in found if candidate is likeliest[candidate.track]][:MOST_CANDIDATES]

    def same_animal(self, draft: Draft, doubt: Doubt) -> float | None:
        """For a question of a swap, the probability that the track is right as it is."""
        if doubt.kind != "swap" or doubt.track is None or not (choices := self._across(draft, doubt)):
            return None
        return sum(p for row, p in choices.items() if draft.track_of(row) == doubt.track)

    def joinable_count(self, draft: Draft) -> int:
        """The number of tracks that automatic joining would continue."""
        return len(sure_joins(draft, self._onwards(draft)))

    def _onwards(self, draft: Draft) -> Onwards:
        if self._latest is None or self._latest[0] is not draft:
            self._latest = draft, self._links.weigh(draft)
        return self._latest[1]

    def _across(self, draft: Draft, doubt: Doubt) -> dict[int, float]:
        """The probability of each continuation, by its first row, of a track cut at the frame in question."""
        assert doubt.track is not None
        frame, rows = draft.points.frame, draft.rows(doubt.track)
        for cut in self._links.cuts:
            spans = frame[cut.before] < doubt.frame <= frame[cut.after]
            if spans and draft.track_of(cut.before) == doubt.track and cut.before in self._onwards(draft):
                return self._onwards(draft)[cut.before]
        cuts = cuts_around(draft, [draft.row_near(doubt.track, doubt.frame)], MOST_CANDIDATES)
        onwards = self._links.weigh(draft, cuts)
        ends = [row for row in rows[:-1].tolist() if row in onwards]
        nearest = min(ends, key=lambda row: abs(frame[row] + ENCOUNTER_FRAMES - doubt.frame), default=None)
        return {} if nearest is None or abs(frame[nearest] - doubt.frame) > draft.fps else onwards[nearest]

    def _partners(self, draft: Draft, doubt: Doubt) -> list[Candidate]:
        """The named female, then the tracks nearest to the couple. With no track in view, the slowest."""
        points, earlier = draft.points, doubt.frame - ENCOUNTER_FRAMES
        latest = [rows[points.frame[rows] <= earlier][-1:] for rows in draft.tracks.values()]
        rows = np.concatenate([np.empty(0, np.int64), *latest])
        rows = rows[(points.frame[rows] >= earlier - draft.fps) & (points.track_id[rows] != doubt.track)]
        if doubt.track is None:
            ranks = np.linalg.norm(points.velocity_m_s[rows], axis=1)
        else:
            goal_m = draft.position_at(doubt.track, doubt.frame)
            ranks = np.linalg.norm(points.position_m[rows] - goal_m, axis=1)
        female = None if doubt.couple is None else draft.track_of(draft.pairs[doubt.couple].female_row)
        rows = rows[np.lexsort((ranks, points.track_id[rows] != female))[:MOST_CANDIDATES]]
        return [Candidate(int(points.track_id[row]), int(points.frame[row]), None) for row in rows]

    def _key(self, draft: Draft, kind: str, row: int) -> str:
        """A question's key. It uses the point's original track id, so edits do not change it."""
        origin = self._result.tracks.track_id[row] if row < draft.automatic_count else "placed"
        return f"{kind} {origin} {draft.points.frame[row]}"

    def _couples(self, draft: Draft) -> list[Doubt]:
        doubts = [self.about_couple(draft, k) for k, pair in enumerate(draft.pairs) if not pair.rejected]
        slack = MARK_SLACK_S * draft.fps
        for mark in self._result.marks:
            found = any(p.start_frame - slack <= mark.frame <= p.end_frame + slack for p in draft.pairs)
            if mark.is_seen_mating and not found:
                doubts.append(Doubt("mark", mark_key(mark.frame), None, mark.frame, 3 * _COUPLE_VALUE_S))
        return doubts

    def _loose_ends(self, draft: Draft) -> list[Doubt]:
        points, onwards, doubts = draft.points, self._onwards(draft), []
        for track, rows in draft.tracks.items():
            if (choices := onwards[int(rows[-1])]) and not _is_other_insect(draft, track):
                ahead = [points.frame[_own(draft, row)[-1]] - points.frame[row] + 1 for row in choices]
                value_s = float(np.minimum(ahead, len(rows)) @ np.array([*choices.values()])) / draft.fps
                doubts.append(replace(self.at(draft, track, int(points.frame[rows[-1]])), value_s=value_s))
        return doubts

    def _swaps(self, draft: Draft) -> list[Doubt]:
        """The most valuable possible swaps. Answered ones count towards the limit, so that the queue ends."""
        points, onwards, found = draft.points, self._onwards(draft), []
        for cut in self._links.cuts:
            track = draft.track_of(cut.before)
            if track is not None and track == draft.track_of(cut.after) and cut.before in onwards:
                doubt = 1 - onwards[cut.before].get(cut.after, 0.0)
                frame = int(points.frame[[cut.before, cut.after]].sum() + 1) // 2
                head = int(np.searchsorted(points.frame[draft.tracks[track]], frame))
                value_s = doubt * min(head, len(draft.tracks[track]) - head) / draft.fps
                if doubt >= LEAST_DOUBT and not _is_other_insect(draft, track):
                    found.append(Doubt("swap", self._key(draft, "swap", cut.before), track, frame, value_s))
        found.sort(key=lambda swap: -swap.value_s)
        return found[: 5 + int(draft.automatic_count / draft.fps / _FLIGHT_PER_SWAP_S)]


def _is_other_insect(draft: Draft, track: int) -> bool:
    """Whether a track's role is "other". A couple's male never counts, whatever role the tracker gave him."""
    if draft.points.role is None or commonest(draft.points.role[draft.tracks[track]]) != OTHER_ROLE:
        return False
    return all(pair.rejected or draft.track_of(pair.male_row) != track for pair in draft.pairs)


def _own(draft: Draft, row: int) -> Ints:
    """The rows of a point's track."""
    return draft.tracks[int(draft.points.track_id[row])]
