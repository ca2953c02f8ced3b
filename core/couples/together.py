"""Where two animals meet, and for how long they then fly as one.

A tracker may follow a pair as two tracks, as one, or as many fragments. So the pair is followed by its
position, and by the summed size of the points there.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from statistics import median
from typing import Literal

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.trailing import HELD, LONGEST_LAPSE_S, PARTING_S, SHORTEST_S, Crowd, trail
from swarmscope.core.io.track_table import TrackTable

_BEFORE_S = 2.0  # over which a partner's own size is taken
_LEADING_OUT_S = 0.8  # time after a meeting within which two flights must separate, to count as parting
_SWERVE, _FROM_THE_PAIR = 0.25, 1.5  # allowed error per distance flown unseen; the largest `miss` on parting
_TUMBLE_S = 0.8  # for which a new pair tumbles, and is easily lost
_LOST_S = 0.6  # after which such a pair can still be known again by its size
_MOST_NEARBY = 12  # tracks that begin nearby. Among more, one would have that size by chance.
_PAIR_GAINED = 0.35, 2.0  # limits on (pair's size - larger partner's) / smaller partner's
CHASE_SPEED = 1.5  # times the swarm's median speed: a female flies faster, and the male keeps up
_NEAR_MISS_S, _CHASE_S = 0.2, 1.5  # 0.2 s apart within 1.5 s of first touching means a chase, not a pair
PAIR_SHARE = 0.95  # of the summed sizes: one hides a little of the other


@dataclass(frozen=True)
class Together:
    """One period in which two animals fly as a pair. The integer arrays are rows of the track table."""

    partners: tuple[Ints, ...]  # the flights that lead in, the last frame apart included
    lead: Ints  # for each frame in which the pair was seen, the point that stands for it
    members: Ints  # every point of the pair
    sizes_m2: tuple[float, float, float] | None  # the smaller partner's, the larger's, and the pair's
    merged_s: float  # for which it was one point
    resolved_s: float  # for which it was two points within touch
    # Two flights lead out; or what goes on is the size of one; or it is lost from sight, or still together.
    ending: Literal["parted", "shrank", "unseen"]


@dataclass(frozen=True)
class _Held:
    """Frames in which two were within touch."""

    members: Ints  # their points, frame by frame, the leading one first
    counts: Ints  # of those, in each frame
    tracks: list[int]  # that took part
    shrank: bool  # the track that continued afterwards had the size of one animal

    @property
    def firsts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @property
    def lead(self) -> Ints:
        return self.members[self.firsts]

    def then(self, later: "_Held") -> "_Held":
        members, counts = np.append(self.members, later.members), np.append(self.counts, later.counts)
        return _Held(members, counts, self.tracks + later.tracks, later.shrank)

    def after(self, frames: int) -> "_Held":
        return replace(self, members=self.members[self.counts[:frames].sum() :], counts=self.counts[frames:])


class PairFollower:
    def __init__(self, points: TrackTable, fps: float, norms: Norms) -> None:
        self._points, self._fps, self._norms = points, fps, norms
        self._tracks, self._least_frames = points.rows_by_track(), max(SHORTEST_S * fps, 3)
        self._seen = np.ones(len(points), bool) if points.views is None else points.views > 0
        self._placed = self._seen if points.views is None else points.views >= min(points.views.max(), 2)
        self._sizes_m2 = None if norms.size_m2 is None else points.size_m2
        self._firsts = np.array([rows[0] for rows in self._tracks.values()])
        lengths, self._first_frames = np.array([*map(len, self._tracks.values())]), points.frame[self._firsts]
        seen_rows = np.flatnonzero(self._seen)
        seen_rows = seen_rows[np.lexsort((points.position_m[seen_rows, 0], points.frame[seen_rows]))]
        self._crowd = Crowd(
            points.frame,
            np.repeat(np.arange(len(lengths)), lengths),
            np.repeat(self._first_frames, lengths),
            np.ascontiguousarray(points.position_m),
            np.ascontiguousarray(points.velocity_m_s),
            np.zeros(len(points)) if self._sizes_m2 is None else np.ascontiguousarray(self._sizes_m2),
            seen_rows,
            points.frame[seen_rows].astype(np.float64),
            points.position_m[seen_rows, 0],
            float(fps),
            norms.speed_m_s,
            norms.touching_m,
            norms.following_m,
            np.ascontiguousarray(norms.flattening),
        )

    def follow(self, rows: tuple[int, ...], flights: list[Ints]) -> Together | None:
        """Follow a pair from one or two points of a frame, given the flights that lead there."""
        points, fps = self._points, self._fps
        own_m2 = self._own_sizes_m2(flights, int(points.frame[rows[0]]))
        held = self._held(rows, own_m2)
        while own_m2 and (again := self._found_again(held, rows, own_m2)) is not None:
            held = held.then(again)
        held = held.after(self._last_near_miss(held, flights))
        if len(held.counts) < self._least_frames:
            return None
        lead, members, counts = held.lead, held.members, held.counts
        before = (flight[points.frame[flight] < points.frame[lead[0]]] for flight in flights)
        sizes_m2 = (*own_m2, self._pair_size_m2(held)) if own_m2 else None
        seconds = members[held.firsts + (counts > 1)]
        spans_m = np.linalg.norm(points.position_m[seconds] - points.position_m[lead], axis=1)
        parted = self._lead_out(int(lead[-1]), held.tracks)
        return Together(
            tuple(flight for flight in before if len(flight)),
            lead,
            members,
            sizes_m2,
            int(np.sum(counts == 1)) / fps,
            int(np.sum((spans_m > 0) & (spans_m < self._norms.touching_m))) / fps,
            "parted" if parted else "shrank" if held.shrank else "unseen",
        )

    def _held(self, rows: tuple[int, ...], own_m2: tuple[float, float] | None) -> _Held:
        """The run of frames with the greatest sum of votes for being together (a maximum subarray)."""
        members, starts, votes, tracks = trail(self._crowd, np.array(rows), *own_m2 or (0.0, 0.0))
        tally = np.concatenate([[0], np.cumsum(votes)])
        stop = int((tally - np.minimum.accumulate(tally)).argmax())
        starts = starts[int(tally[: stop + 1].argmin()) : stop + 1]
        shrank = tally[stop] - tally[-1] > PARTING_S * self._fps / 2
        ids = self._points.track_id[self._firsts[tracks]].tolist()
        return _Held(members[starts[0] : starts[-1]], np.diff(starts), ids, bool(shrank))

    def _found_again(self, held: _Held, rows: tuple[int, ...], own_m2: tuple[float, float]) -> _Held | None:
        """The continuation of a pair that was lost as it formed: new tracks nearby with the pair's size."""
        points, norms, fps = self._points, self._norms, self._fps
        last = int(held.lead[-1]) if len(held.counts) else rows[0]
        if len(held.counts) > _TUMBLE_S * fps:  # the pair had settled, so a new track is another animal
            return None
        firsts = self._begun_after(last, _LOST_S)
        lost_s = (points.frame[firsts] - points.frame[last]) / fps
        # From where it was last seen, since the velocity of a track that is being lost may be anything.
        way_m = np.linalg.norm(points.position_m[firsts] - points.position_m[last], axis=1)
        near = way_m < norms.following_m + CHASE_SPEED * norms.speed_m_s * lost_s
        firsts, (smaller_m2, larger_m2) = firsts[near], own_m2
        for first in firsts.tolist() if len(firsts) <= _MOST_NEARBY else []:
            twins = firsts[points.frame[firsts] == points.frame[first]]
            apart_m = norms.apparent_m(points.position_m[twins] - points.position_m[first])
            again = self._held(tuple(twins[apart_m < HELD * norms.touching_m].tolist()), own_m2)
            if len(again.counts) >= self._least_frames:
                gained = (self._pair_size_m2(again) - larger_m2) / smaller_m2
                is_soon = points.frame[again.lead[0]] - points.frame[last] <= _LOST_S * fps
                if is_soon and _PAIR_GAINED[0] < gained < _PAIR_GAINED[1]:
                    return None if self._lead_out(last, held.tracks) else again
        return None

    def _begun_after(self, row: int, within_s: float) -> Ints:
        """The first rows of the tracks that begin so soon after a point."""
        waited = self._first_frames - self._points.frame[row]
        return np.asarray(self._firsts[(waited > 0) & (waited <= within_s * self._fps + 1e-9)])

    def _pair_size_m2(self, held: _Held) -> float:
        return float(median(np.add.reduceat(self._crowd.size_m2[held.members], held.firsts).tolist()))

    def _last_near_miss(self, held: _Held, flights: list[Ints]) -> int:
        """How many of the first frames of `held` are still the chase, which can look like a pair."""
        if len(flights) < 2 or not len(held.counts):
            return 0
        own_frames = self._points.frame[held.lead]
        limits = own_frames[0], min(own_frames[-1], own_frames[0] + _CHASE_S * self._fps)
        early = (rows[slice(*np.searchsorted(self._points.frame[rows], limits))] for rows in flights)
        frames, between_m = offsets_m(self._points, *(rows[self._placed[rows]] for rows in early))
        apart = frames[np.linalg.norm(between_m, axis=1) > HELD * self._norms.touching_m]
        return int(np.sum(own_frames <= apart[-1])) if len(apart) >= _NEAR_MISS_S * self._fps else 0

    def _own_sizes_m2(self, flights: list[Ints], frame: int) -> tuple[float, float] | None:
        """The partners' median sizes, smaller first. With few points they tend to the swarm's median."""
        if self._sizes_m2 is None or self._norms.size_m2 is None:
            return None
        sizes_m2 = [self._norms.size_m2] * 2
        for k, flight in enumerate(flights if len(flights) == 2 else []):
            ago = frame - self._points.frame[flight]
            own = self._sizes_m2[flight[(ago >= 0) & (ago < _BEFORE_S * self._fps)]]
            sizes_m2[k] = median([*own[own > 0].tolist(), self._norms.size_m2, self._norms.size_m2])
        return min(sizes_m2), max(sizes_m2)

    def _lead_out(self, last: int, tracks: list[int]) -> bool:
        """Whether two flights come out of the pair's last point, and draw clear of each other."""
        points, norms, fps, end = self._points, self._norms, self._fps, int(self._points.frame[last])
        limits = end, end + _LEADING_OUT_S * fps
        born = self._begun_after(last, LONGEST_LAPSE_S)
        near = (
            np.linalg.norm(points.position_m[born] - points.position_m[last], axis=1) < 4 * norms.following_m
        )
        ahead = [self._tracks[track] for track in {*tracks, *points.track_id[born[near]].tolist()}]
        ahead = [rows[slice(*np.searchsorted(points.frame[rows], limits, "right"))] for rows in ahead]
        ahead = [rows for rows in ahead if len(rows)]
        misses = miss(points, last, np.array([rows[0] for rows in ahead], np.int64), fps, norms)
        flights = [ahead[k][self._placed[ahead[k]]] for k in np.flatnonzero(misses < _FROM_THE_PAIR)]
        return any(
            np.sum(norms.apparent_m(offsets_m(points, *pair)[1]) > 2 * norms.touching_m) >= SHORTEST_S * fps
            for pair in combinations(flights, 2)
        )


def miss(points: TrackTable, before: int, after: int | Ints, fps: float, norms: Norms) -> Floats:
    """The error of extrapolating row `before` to rows `after`, over the error that is allowed for the gap."""
    gap_s = np.asarray((points.frame[after] - points.frame[before]) / fps)
    way_m = (points.velocity_m_s[before] + points.velocity_m_s[after]) / 2 * gap_s[..., None]
    miss_m = norms.apparent_m(points.position_m[before] + way_m - points.position_m[after])
    return np.asarray(miss_m / (norms.touching_m + _SWERVE * norms.speed_m_s * gap_s))


def offsets_m(points: TrackTable, first: Ints, second: Ints) -> tuple[Ints, Floats]:
    """The frames that two flights share, and the first's position minus the second's in each."""
    frames, i, j = np.intersect1d(points.frame[first], points.frame[second], True, return_indices=True)
    return frames, points.position_m[first[i]] - points.position_m[second[j]]
