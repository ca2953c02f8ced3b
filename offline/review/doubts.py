"""What is worth a person's look, and in which order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, softmax

from swarmscope.core.arrays import Floats, Ints, runs
from swarmscope.core.tables import read_table
from swarmscope.core.track_table import group_rows
from swarmscope.offline.results.folder import JOINS_NAME
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.draft import DELETED, Draft, couple_key
from swarmscope.offline.review.prediction import Predictor
from swarmscope.offline.swarm.joining import gap_share, link_probabilities

MOST_CANDIDATES = 5
_LONGEST_GAP_S = 4.0
_NEAREST_STARTS = 40  # in time, that are weighed for one end
_LEAVING_SHARE = 0.05
_ENCOUNTER_FRAMES = 3  # on each side of a close pass
_ENCOUNTER_STEPS = 2.0  # how close, in usual steps per frame
# The tracker has weighed each pass already, with more to go on. This is how often it is wrong where the
# paths alone cannot decide: when every camera saw both animals throughout, and when not.
_TRACKER_ERRS = (0.04, 0.25)
_FLIGHT_PER_CROSSING_S = 20.0  # in a crowd there is no end of faint doubts
_LEAST_VALUE_S = 0.1
_LEAST_PROBABILITY = 0.01
_MARK_S = 3.0
_COUPLE_VALUE_S = 1e6  # couples are what the evening was for


@dataclass(frozen=True)
class Candidate:
    track: int
    frame: int  # its first, its last, or the one at which it passes
    share: float  # of the likelihood of all candidates and of a stranger


@dataclass(frozen=True)
class Doubt:
    """`end` and `start` ask what the track joins; `swap` asks whether it changed animals here."""

    kind: Literal["couple", "mark", "end", "start", "swap"]
    key: str  # the same whatever edits are made elsewhere
    track: int | None
    frame: int
    value_s: float = 0.0  # of flight that an answer is expected to put right
    couple: int | None = None


@dataclass(frozen=True)
class _Crossing:
    """Rows between which the automatic track may have changed animals."""

    before: int
    after: int
    probability: float


class Doubts:
    def __init__(self, result: Reconstruction) -> None:
        self._result, self._predictor = result, Predictor(result.tracks, result.fps)
        self._known: dict[tuple[int, int], float] = {}  # log likelihoods between automatic points
        crossings = sorted(self._doubtful_joins() + self._close_passes(), key=lambda c: -c.probability)
        self._crossings = crossings[: 5 + int(len(result.tracks) / result.fps / _FLIGHT_PER_CROSSING_S)]

    def queue(self, draft: Draft) -> list[Doubt]:
        """Most valuable first."""
        found = [*self._couples(draft), *self._loose_ends(draft), *self._swaps(draft)]
        wanted = [d for d in found if d.key not in draft.settled and d.value_s >= _LEAST_VALUE_S]
        return sorted(wanted, key=lambda doubt: (-doubt.value_s, doubt.frame))

    def at(self, draft: Draft, track: int, frame: int) -> Doubt:
        """The question that a place on a track raises."""
        first, last = draft.rows(track)[[0, -1]].tolist()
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
            own = rows[points.frame[rows] <= doubt.frame - _ENCOUNTER_FRAMES][-1:]
            own = own if len(own) else rows[:1]
            later = (points.frame == doubt.frame + _ENCOUNTER_FRAMES) & (points.frame > points.frame[own])
            others = np.flatnonzero(later & ~np.isin(points.track_id, [DELETED, doubt.track]))
            before, after = np.repeat(own, len(others)), others
        else:
            firsts, lasts = _ends(draft)
            before, after = self._possible_links(
                draft, *((rows[-1:], firsts) if doubt.kind == "end" else (lasts, rows[:1]))
            )
            others = after if doubt.kind == "end" else before
        if not len(others):
            return []
        # Against "none of these" too, so that a lone candidate does not look certain.
        ratios = self._log_likelihood(draft, before, after) - self._predictor.log_density_anywhere(
            points, after
        )
        shares = softmax(np.append(ratios, np.log(_LEAVING_SHARE)))[:-1]
        return [
            Candidate(
                int(points.track_id[others[k]]),
                doubt.frame if doubt.kind == "swap" else int(points.frame[others[k]]),
                float(shares[k]),
            )
            for k in np.argsort(-shares, kind="stable")[:MOST_CANDIDATES]
        ]

    def _partners(self, draft: Draft, doubt: Doubt) -> list[Candidate]:
        """The named female, then tracks that could lead to the couple. At a bare mark, the slowest."""
        points, earlier = draft.points, doubt.frame - _ENCOUNTER_FRAMES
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
            if draft.track_of(row) not in coupled and self._key(draft, "end", row) not in draft.settled
        ]
        before, after = self._possible_links(draft, np.array(loose, np.int64), firsts)
        if not len(before):
            return []
        gaps = points.frame[after] - points.frame[before]
        log_ratio = self._log_likelihood(draft, before, after) - self._predictor.log_density_anywhere(
            points, after
        )
        strangers_per_frame = _LEAVING_SHARE * len(firsts) / len(self._result.frames)
        weights = np.exp(np.minimum(log_ratio, 30)) * gap_share(gaps, draft.fps) / _LEAVING_SHARE
        probability = link_probabilities(before, after, weights / strangers_per_frame)
        lengths = np.array(
            [[len(draft.tracks[t]) for t in points.track_id[rows].tolist()] for rows in (before, after)]
        )
        gain_s = probability * lengths.min(axis=0) / draft.fps
        return [
            Doubt(
                "end",
                self._key(draft, "end", row),
                draft.track_of(row),
                int(points.frame[row]),
                gain_s[k].sum(),
            )
            for row, k in group_rows(before, after).items()
            if probability[k].sum() >= _LEAST_PROBABILITY
        ]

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

    def _doubtful_joins(self) -> list[_Crossing]:
        """Joins that the tracker made without being sure. It is known to understate small doubts."""
        path, points = self._result.path / JOINS_NAME, self._result.tracks
        if not path.is_file():
            return []
        table = read_table(path, ("track_id", "last_frame", "first_frame", "probability", "joined"))
        columns = [
            table.integers(name).tolist() for name in ("track_id", "last_frame", "first_frame", "joined")
        ]
        tracks, crossings = points.rows_by_track(), []
        for track, last, first, joined, sure in zip(
            *columns, table.numbers("probability").tolist(), strict=True
        ):
            rows = tracks.get(track, np.empty(0, np.int64))
            ends = rows[np.isin(points.frame[rows], [last, first])].tolist()
            if joined and len(ends) == 2 and (doubt := min(3 * (1 - sure), 0.5)) >= _LEAST_PROBABILITY:
                crossings.append(_Crossing(ends[0], ends[1], doubt))
        return crossings

    def _close_passes(self) -> list[_Crossing]:
        """Where two tracks come close, and would be nearly as likely with their tails exchanged."""
        points, reach = self._result.tracks, _ENCOUNTER_FRAMES
        rows = np.arange(reach, len(points) - reach)
        rows = rows[points.track_id[rows - reach] == points.track_id[rows + reach]]
        if not len(rows):
            return []
        radius_m = _ENCOUNTER_STEPS * np.linalg.norm(points.velocity_m_s, axis=1).mean() / self._result.fps
        tree = KDTree(np.column_stack([points.position_m[rows], 2 * radius_m * points.frame[rows]]))
        a, b = rows[tree.query_pairs(radius_m, output_type="ndarray")].T
        distances_m, closest = np.linalg.norm(points.position_m[a] - points.position_m[b], axis=1), []
        # While two tracks go on together, the difference of their rows stays the same.
        for together in group_rows(b - a, a).values():
            for run in runs(a[together]):
                within = together[np.searchsorted(a[together], run)]
                closest.append(within[distances_m[within].argmin()])
        a, b = a[closest], b[closest]
        ordered = (points.frame[a - reach] < points.frame[b + reach]) & (
            points.frame[b - reach] < points.frame[a + reach]
        )
        a, b = a[ordered], b[ordered]

        def onwards(early: Ints, late: Ints) -> Floats:
            return self._predictor.log_likelihood(points, early - reach, late + reach)

        swapped = expit(onwards(a, b) + onwards(b, a) - onwards(a, a) - onwards(b, b))
        around = np.arange(-reach, reach + 1)
        views = np.ones(len(points)) if points.views is None else points.views
        clear = np.minimum(views[a[:, None] + around], views[b[:, None] + around]).min(axis=1) >= views.max()
        swapped *= np.where(clear, *_TRACKER_ERRS)
        return [
            _Crossing(row - reach, row + reach, probability)
            for row, probability in zip(a.tolist(), swapped.tolist(), strict=True)
            if probability >= _LEAST_PROBABILITY
        ]


def _ends(draft: Draft) -> tuple[Ints, Ints]:
    """Every track's first row, and its last."""
    ends = np.array([rows[[0, -1]] for rows in draft.tracks.values()], np.int64).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]
