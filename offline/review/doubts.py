"""What is worth a person's look, and in which order."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit, softmax

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.track_table import OTHER_ROLE, commonest, group_rows
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.crossings import ENCOUNTER_FRAMES, find_crossings
from swarmscope.offline.review.draft import DELETED, FRAYED_POINTS, Draft, couple_key
from swarmscope.offline.review.prediction import Predictor
from swarmscope.offline.swarm.linking.joining import gap_share, link_probabilities

MOST_CANDIDATES = 5
_LONGEST_GAP_S = 4.0
_NEAREST_STARTS = 40  # in time, that are weighed for one end
_LEAVING_SHARE = 0.05
_LEAST_VALUE_S = 0.1
_TAKEOVER_FRAMES = 2 * FRAYED_POINTS + 2
_LEAST_TAKEOVER_ODDS = -5.0
_POSSIBLE = 0.05
_MARK_S = 3.0
_COUPLE_VALUE_S = 1e6  # couples are what the evening was for


@dataclass(frozen=True)
class Candidate:
    track: int
    frame: int  # its first, its last, or the one at which it passes
    share: float  # of the likelihood of all candidates and of a stranger
    needs_swap: bool = False  # another track may have taken the animal over


@dataclass(frozen=True)
class Doubt:
    """`end` and `start` ask what the track joins; `swap` asks whether it changed animals here."""

    kind: Literal["couple", "mark", "end", "start", "swap"]
    key: str  # the same whatever edits are made elsewhere
    track: int | None
    frame: int
    value_s: float = 0.0  # of flight that an answer is expected to put right
    couple: int | None = None


class Doubts:
    def __init__(self, result: Reconstruction) -> None:
        self._result, self._predictor = result, Predictor(result.tracks, result.fps)
        self._known: dict[tuple[int, int], float] = {}  # log likelihoods between automatic points
        self._crossings = find_crossings(result, self._predictor)

    def queue(self, draft: Draft) -> list[Doubt]:
        """Most valuable first."""
        found = [*self._couples(draft), *self._loose_ends(draft), *self._swaps(draft)]
        wanted = [d for d in found if d.key not in draft.settled and d.value_s >= _LEAST_VALUE_S]
        return sorted(wanted, key=lambda doubt: (-doubt.value_s, doubt.frame))

    def at(self, draft: Draft, track: int, frame: int) -> Doubt:
        """The question that a place on a track raises."""
        first, last = (draft.tracks[track] if track in draft.tracks else draft.rows(track))[[0, -1]].tolist()
        if frame >= draft.points.frame[last]:
            return Doubt("end", self._key(draft, "end", last), track, int(draft.points.frame[last]))
        if frame <= draft.points.frame[first]:
            return Doubt("start", self._key(draft, "start", first), track, int(draft.points.frame[first]))
        return Doubt("swap", "", track, frame)

    def candidates(self, draft: Draft, doubt: Doubt) -> list[Candidate]:
        """Likeliest first."""
        points = draft.points
        if doubt.kind in ("couple", "mark") or doubt.track is None:
            return self._partners(draft, doubt)
        rows = draft.rows(doubt.track)
        if doubt.kind == "swap":
            own = rows[points.frame[rows] <= doubt.frame - ENCOUNTER_FRAMES][-1:]
            own = own if len(own) else rows[:1]
            later = (points.frame == doubt.frame + ENCOUNTER_FRAMES) & (points.frame > points.frame[own])
            others = np.flatnonzero(later & ~np.isin(points.track_id, [DELETED, doubt.track]))
            before, after = np.repeat(own, len(others)), others
        else:
            firsts, lasts = _ends(draft)
            before, after = self._possible_links(
                draft,
                *((_sound_ends(rows)[1:], firsts) if doubt.kind == "end" else (lasts, _sound_ends(rows)[:1])),
            )
            others = after if doubt.kind == "end" else before
        # Against "none of these" too, so that a lone candidate does not look certain.
        ratios = self._log_likelihood(draft, before, after) - self._predictor.log_density_anywhere(
            points, after
        )
        joinable = len(others)
        if doubt.kind == "end":
            passing, odds = self._takeovers(draft, int(_sound_ends(rows)[1]))
            others, ratios = np.append(others, passing), np.append(ratios, odds + np.log(_LEAVING_SHARE))
        shares = softmax(np.append(ratios, np.log(_LEAVING_SHARE)))[:-1]
        return [
            Candidate(
                int(points.track_id[others[k]]),
                doubt.frame
                if doubt.kind == "swap" or k >= joinable
                else _edge_frame(draft, others[k], doubt.kind == "start"),
                float(shares[k]),
                needs_swap=bool(k >= joinable),
            )
            for k in np.argsort(-shares, kind="stable")[:MOST_CANDIDATES]
        ]

    def _partners(self, draft: Draft, doubt: Doubt) -> list[Candidate]:
        """The named female, then tracks that could lead to the couple. At a bare mark, the slowest."""
        points, earlier = draft.points, doubt.frame - ENCOUNTER_FRAMES
        latest = [rows[points.frame[rows] <= earlier][-1:] for rows in draft.tracks.values()]
        rows = np.concatenate([np.empty(0, np.int64), *latest])
        rows = rows[points.frame[rows] >= earlier - draft.fps]
        if not len(rows):
            return []
        if doubt.track is None:
            shares = 1 / (np.linalg.norm(points.velocity_m_s[rows], axis=1) + 0.01 * draft.max_speed_m_s)
            shares /= shares.sum()
        else:
            goal = draft.row_near(doubt.track, doubt.frame)
            rows = rows[(points.track_id[rows] != doubt.track) & (points.frame[rows] < points.frame[goal])]
            if not len(rows):
                return []
            shares = softmax(self._log_likelihood(draft, rows, np.full(len(rows), goal)))
        female = None if doubt.couple is None else draft.track_of(draft.pairs[doubt.couple].female_row)
        order = np.lexsort((-shares, points.track_id[rows] != female))[:MOST_CANDIDATES]
        return [
            Candidate(int(points.track_id[rows[k]]), int(points.frame[rows[k]]), float(shares[k]))
            for k in order
        ]

    def _key(self, draft: Draft, kind: str, row: int) -> str:
        """Names a point by its automatic track."""
        origin = self._result.tracks.track_id[row] if row < draft.automatic_count else "placed"
        return f"{kind} {origin} {draft.points.frame[row]}"

    def _log_likelihood(self, draft: Draft, before: Ints, after: Ints) -> Floats:
        pairs = list(zip(before.tolist(), after.tolist(), strict=True))
        values = np.array([self._known.get(pair, np.nan) for pair in pairs])
        new = np.flatnonzero(np.isnan(values))
        values[new] = self._predictor.log_likelihood(draft.points, before[new], after[new])
        self._known |= {pairs[k]: values[k] for k in new if max(pairs[k]) < draft.automatic_count}
        return values

    def _possible_links(self, draft: Draft, lasts: Ints, firsts: Ints) -> tuple[Ints, Ints]:
        frame = draft.points.frame
        firsts = firsts[np.argsort(frame[firsts], kind="stable")]
        begins = np.searchsorted(frame[firsts], frame[lasts], "right")
        stops = np.searchsorted(frame[firsts], frame[lasts] + _LONGEST_GAP_S * draft.fps, "right")
        spans = [firsts[begin:stop][:_NEAREST_STARTS] for begin, stop in zip(begins, stops, strict=True)]
        before, after = np.repeat(lasts, [len(span) for span in spans]), np.concatenate([firsts[:0], *spans])
        possible = draft.speeds_needed_m_s(before, after) <= draft.max_speed_m_s
        return before[possible], after[possible]

    def _couples(self, draft: Draft) -> list[Doubt]:
        doubts, slack = [], _MARK_S * draft.fps
        for index, pair in enumerate(draft.pairs):
            track = draft.track_of(pair.female_row if pair.male_row is None else pair.male_row)
            if not pair.rejected:
                value_s = _COUPLE_VALUE_S * (2 - pair.confidence)
                doubts.append(Doubt("couple", couple_key(index), track, pair.start_frame, value_s, index))
        for mark in self._result.marks:
            found = any(p.start_frame - slack <= mark.frame <= p.end_frame + slack for p in draft.pairs)
            if mark.is_seen_mating and not found:
                doubts.append(Doubt("mark", f"mark {mark.frame}", None, mark.frame, 3 * _COUPLE_VALUE_S))
        return doubts

    def _loose_ends(self, draft: Draft) -> list[Doubt]:
        points, (firsts, lasts) = draft.points, _ends(draft)
        coupled = [draft.track_of(pair.female_row) for pair in draft.pairs if not pair.rejected]
        loose = [
            row
            for row in lasts.tolist()
            if draft.track_of(row) not in coupled
            and not _is_other_insect(draft, int(points.track_id[row]))
            and self._end(draft, row).key not in draft.settled
        ]
        before, after = self._possible_links(draft, np.array(loose, np.int64), firsts)
        values_s = dict.fromkeys(loose, 0.0)
        for row in loose:
            own = len(draft.tracks[int(points.track_id[row])])
            for other, odds in zip(*self._takeovers(draft, row), strict=True):
                values_s[row] += (
                    expit(odds) * min(own, _edge_frame(draft, other, True) - points.frame[other]) / draft.fps
                )
        for row, value_s in (
            self._join_values_s(draft, before, after, len(firsts)).items() if len(before) else ()
        ):
            values_s[row] += value_s
        return [replace(self._end(draft, row), value_s=value_s) for row, value_s in values_s.items()]

    def _takeovers(self, draft: Draft, last: int) -> tuple[Ints, Floats]:
        """Points of other tracks, just after an end, that might be its animal's; and the log odds of that."""
        points, frame = draft.points, draft.points.frame[last]
        rows = np.flatnonzero(points.frame[: draft.automatic_count] == frame + _TAKEOVER_FRAMES)
        own = np.maximum(rows - _TAKEOVER_FRAMES, 0)
        whole = (points.track_id[own] == points.track_id[rows]) & (points.frame[own] == frame)
        whole &= ~np.isin(points.track_id[rows], [DELETED, points.track_id[last]])
        rows, own = rows[whole], own[whole]
        odds = self._log_likelihood(draft, np.full(len(rows), last), rows) - self._log_likelihood(
            draft, own, rows
        )
        return rows[odds > _LEAST_TAKEOVER_ODDS], odds[odds > _LEAST_TAKEOVER_ODDS]

    def _join_values_s(self, draft: Draft, before: Ints, after: Ints, track_count: int) -> dict[int, float]:
        points = draft.points
        gaps = np.maximum(points.frame[after] - points.frame[before] - 2 * FRAYED_POINTS, 1)
        log_ratio = self._log_likelihood(draft, before, after) - self._predictor.log_density_anywhere(
            points, after
        )
        strangers_per_frame = _LEAVING_SHARE * track_count / len(self._result.frames)
        weights = np.exp(np.minimum(log_ratio, 30)) * gap_share(gaps, draft.fps) / _LEAVING_SHARE
        probability = link_probabilities(before, after, weights / strangers_per_frame)
        lengths = np.array(
            [[len(draft.tracks[t]) for t in points.track_id[rows].tolist()] for rows in (before, after)]
        )
        # Tracks break where flight defies the model, so a join that is merely possible deserves a look too.
        floor = _POSSIBLE / np.maximum(np.bincount(before)[before], np.bincount(after)[after])
        gain_s = np.maximum(probability, floor) * lengths.min(axis=0) / draft.fps
        return {row: float(gain_s[k].sum()) for row, k in group_rows(before, after).items()}

    def _end(self, draft: Draft, row: int) -> Doubt:
        return self.at(draft, int(draft.points.track_id[row]), _edge_frame(draft, row, True))

    def _swaps(self, draft: Draft) -> list[Doubt]:
        points, doubts = draft.points, []
        for crossing in self._crossings:
            track = draft.track_of(crossing.before)
            if track is not None and track == draft.track_of(crossing.after):
                frame = int(points.frame[[crossing.before, crossing.after]].sum() + 1) // 2
                head = int(np.searchsorted(points.frame[draft.tracks[track]], frame))
                value_s = crossing.probability * min(head, len(draft.tracks[track]) - head) / draft.fps
                doubts.append(Doubt("swap", self._key(draft, "swap", crossing.before), track, frame, value_s))
        return doubts


def _is_other_insect(draft: Draft, track: int) -> bool:
    """A couple's male belongs to the swarm, whatever the tracker took him for."""
    if draft.points.role is None or commonest(draft.points.role[draft.tracks[track]]) != OTHER_ROLE:
        return False
    return all(pair.rejected or draft.track_of(pair.male_row) != track for pair in draft.pairs)


def _ends(draft: Draft) -> tuple[Ints, Ints]:
    """Every track's first row and its last, short of the points that may be frayed."""
    ends = np.array([_sound_ends(rows) for rows in draft.tracks.values()], np.int64).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]


def _edge_frame(draft: Draft, row: int, last: bool) -> int:
    return int(draft.points.frame[draft.tracks[int(draft.points.track_id[row])][-1 if last else 0]])


def _sound_ends(rows: Ints) -> Ints:
    frayed = min(FRAYED_POINTS, (len(rows) - 1) // 2)
    return rows[[frayed, -1 - frayed]]
