"""Where two animals meet, and for how long they then fly as one.

A tracker may follow a pair as two tracks, as one, or as a string of scraps. So the pair is followed by its
place, and by the summed size of whatever is there.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.couples.norms import Norms
from swarmscope.core.io.track_table import TrackTable

_SHORTEST_S = 0.12  # two that only pass each other are within touch for less
_LONGEST_LAPSE_S = 0.4
_CLOSING_S = 0.5  # that may pass between losing one of them and their touching
_SIZE_MEMORY_S = 0.15
_BEFORE_S = 2.0  # over which a partner's own size is taken
# Each frame's vote for being together is from -1 to 1. They have parted once this long has voted against.
_PARTING_S = 0.2
_UNRESOLVED_VOTE = 0.3  # of one point of unknown size, which may be two animals
_LEADING_OUT_S = 0.8  # after a meeting, within which two flights have drawn clear of each other
_SWERVE, _FROM_THE_PAIR = 0.25, 1.5  # a share of the way flown unseen; the most that `miss` may be
_HELD = 1.5  # times the distance of touching, within which points belong to one pair
# The share of the smaller partner's size that the pair has gained, at which a frame votes against and for.
# It leans towards two, since one streak fits two bodies badly, unless a second point is in sight.
_GAINED, _GAINED_BESIDE_ANOTHER = (-0.1, 0.6), (0.3, 0.9)
LEAST_PAIR = 1.5  # usual sizes
PAIR_SHARE = 0.95  # of the summed sizes: one hides a little of the other


@dataclass(frozen=True)
class Together:
    """All are rows of the table."""

    partners: tuple[Ints, ...]  # the flights that lead in, the last frame apart included
    lead: Ints  # for each frame in which the pair was seen, the point that stands for it
    members: Ints  # every point of the pair
    sizes_m2: tuple[float, float, float] | None  # the smaller partner's, the larger's, and the pair's
    merged_s: float  # for which it was one point
    resolved_s: float  # for which it was two points within touch
    # Two flights lead out; or what goes on is the size of one; or it is lost from sight, or still together.
    ending: Literal["parted", "shrank", "unseen"]


class PairFollower:
    def __init__(self, points: TrackTable, fps: float, norms: Norms) -> None:
        self._points, self._fps, self._norms = points, fps, norms
        self._tracks = points.rows_by_track()
        self._seen = np.ones(len(points), bool) if points.views is None else points.views > 0
        self._placed = self._seen if points.views is None else points.views >= min(points.views.max(), 2)
        self._frames = {k: rows[self._seen[rows]] for k, rows in points.rows_by_frame().items()}
        self._sizes_m2 = None if norms.size_m2 is None else points.size_m2
        self._firsts = np.array([rows[0] for rows in self._tracks.values()])
        lengths = np.array([*map(len, self._tracks.values())])
        self._born = np.repeat(points.frame[self._firsts], lengths)
        self._ended = np.repeat(points.frame[self._firsts + lengths - 1], lengths)

    def approaches(self, from_frame: int) -> list[tuple[int, int]]:
        """Pairs of rows, earliest first: where two come within touch, or one ends beside another."""
        points, norms = self._points, self._norms
        places = np.column_stack([points.position_m, 2 * norms.following_m * points.frame])
        tree = KDTree(places)
        close = set(map(tuple, tree.query_pairs(_HELD * norms.touching_m, output_type="ndarray").tolist()))
        pairs = [(a, b) for a, b in close if (a - 1, b - 1) not in close]
        lasts = [rows[self._seen[rows]][-1] for rows in self._tracks.values() if self._seen[rows].any()]
        final = max(self._frames)
        lasts = [row for row in lasts if points.frame[row] < final]
        if lasts:
            nearest = np.asarray(tree.query(places[lasts], 4, distance_upper_bound=norms.following_m)[1])
            for last, *others in nearest.tolist():
                others = [row for row in others if row < len(points)]
                # A third animal may be nearer than the one that is lost with it.
                lost = [
                    row
                    for row in others[1:]
                    if self._ended[row] - points.frame[row] < _SHORTEST_S * self._fps
                ]
                pairs += [(last, row) for row in others[:1] + lost]
        recent = (pair for pair in pairs if points.frame[pair[0]] >= from_frame)
        return sorted(recent, key=lambda pair: (points.frame[pair[0]], pair))

    def large_starts(self) -> list[tuple[int]]:
        """The first row of each track that is large enough to be two animals."""
        sizes_m2, usual_m2 = self._sizes_m2, self._norms.size_m2
        if sizes_m2 is None or usual_m2 is None:
            return []
        large = (rows for rows in self._tracks.values() if np.median(sizes_m2[rows]) > LEAST_PAIR * usual_m2)
        return [(int(rows[0]),) for rows in large]

    def follow(self, rows: tuple[int, ...]) -> Together | None:
        """From the points of two animals in one frame, or from one point that may be both."""
        points, fps = self._points, self._fps
        flights = [self._tracks[int(points.track_id[row])] for row in rows]
        own_m2 = self._own_sizes_m2(flights, int(points.frame[rows[0]]))
        groups, votes, tracks = self._groups(rows, own_m2)
        # They were together over the run of frames with the most votes.
        tally = np.concatenate([[0], np.cumsum(votes)])
        stop = int((tally - np.minimum.accumulate(tally)).argmax())
        groups = groups[int(tally[: stop + 1].argmin()) : stop]
        if len(groups) < max(_SHORTEST_S * fps, 3):
            return None
        lead = np.array([group[0] for group in groups])
        before = (flight[points.frame[flight] < points.frame[lead[0]]] for flight in flights)
        sizes_m2 = None
        if self._sizes_m2 is not None and own_m2:
            sizes_m2 = *own_m2, float(np.median([self._sizes_m2[group].sum() for group in groups]))
        seconds = np.array([group[:2][-1] for group in groups])
        spans_m = np.linalg.norm(points.position_m[seconds] - points.position_m[lead], axis=1)
        shrank = tally[stop] - tally[-1] > _PARTING_S * fps / 2
        return Together(
            tuple(flight for flight in before if len(flight)),
            lead,
            np.concatenate(groups),
            sizes_m2,
            sum(len(group) == 1 for group in groups) / fps,
            int(np.sum((spans_m > 0) & (spans_m < self._norms.touching_m))) / fps,
            "parted" if self._lead_out(int(lead[-1]), tracks) else "shrank" if shrank else "unseen",
        )

    def _own_sizes_m2(self, flights: list[Ints], frame: int) -> tuple[float, float] | None:
        """The smaller first. An animal that was hardly seen, or not at all, is taken to be the usual size."""
        if self._sizes_m2 is None or self._norms.size_m2 is None:
            return None
        sizes_m2 = [self._norms.size_m2] * 2
        for k, flight in enumerate(flights if len(flights) == 2 else []):
            ago = frame - self._points.frame[flight]
            own = self._sizes_m2[flight[(ago >= 0) & (ago < _BEFORE_S * self._fps)]]
            sizes_m2[k] = float(np.median([*own[own > 0], self._norms.size_m2, self._norms.size_m2]))
        return min(sizes_m2), max(sizes_m2)

    def _groups(
        self, rows: tuple[int, ...], own_m2: tuple[float, float] | None
    ) -> tuple[list[Ints], list[float], list[int]]:
        """For each frame in which any of it is seen, the pair's points, the leading one first, and a vote.

        Also returns every track that took part.
        """
        points, norms, fps = self._points, self._norms, self._fps
        weights = {int(points.track_id[row]): own_m2[0] if own_m2 else 0.0 for row in rows}  # of its tracks
        start = last = int(points.frame[rows[0]])
        place_m, velocity_m_s = points.position_m[rows[0]], points.velocity_m_s[rows[0]]
        groups, votes, tally, best = [], [], 0.0, 0.0
        frame = start - 1
        while (frame := frame + 1) - last <= _LONGEST_LAPSE_S * fps:
            here, lapse_s = self._frames.get(frame, np.empty(0, np.int64)), (frame - last) / fps
            misses_m = np.linalg.norm(points.position_m[here] - place_m - velocity_m_s * lapse_s, axis=1)
            reach_m = 0.5 * norms.following_m + 0.5 * norms.speed_m_s * lapse_s
            if own_m2:  # without sizes, only a partner that flies on elsewhere shows that one is alone
                here, misses_m = here[misses_m < 2 * reach_m], misses_m[misses_m < 2 * reach_m]
            known = np.array([track in weights for track in points.track_id[here].tolist()], bool)
            # A tracker may lose both as they dart together, and begin anew on the pair some way off.
            wide = self._may_be_two(here, own_m2) * (frame - start < _SHORTEST_S * fps or not own_m2)
            own = known | ((self._born[here] > start) & (misses_m < (1 + wide) * reach_m))
            here = here[own] if own.any() else here[misses_m < norms.touching_m]
            if not len(here):
                continue
            here = self._by_weight(here, weights)
            apart_m = norms.apparent_m(points.position_m[here] - points.position_m[here[0]])
            groups.append(here[apart_m < _HELD * norms.touching_m])
            votes.append(self._vote(groups[-1], len(here), own_m2))
            last, place_m, velocity_m_s = frame, points.position_m[here[0]], points.velocity_m_s[here[0]]
            tally = max(tally + votes[-1], 0) if best < _PARTING_S * fps else tally + votes[-1]
            best = max(best, tally)
            if best - tally > _PARTING_S * fps or (not tally and frame - start > _CLOSING_S * fps):
                break
        return groups, votes, list(weights)

    def _may_be_two(self, rows: Ints, own_m2: tuple[float, float] | None) -> Flags:
        if self._sizes_m2 is None or not own_m2:
            return np.ones(len(rows), bool)
        return self._sizes_m2[rows] > own_m2[1] + own_m2[0] / 2

    def _lead_out(self, last: int, tracks: list[int]) -> bool:
        """Whether two flights come out of the pair's last point, and draw clear of each other."""
        points, norms, fps, end = self._points, self._norms, self._fps, int(self._points.frame[last])
        unborn_s = (points.frame[self._firsts] - end) / fps
        born = self._firsts[(unborn_s > 0) & (unborn_s <= _LONGEST_LAPSE_S)]
        near = (
            np.linalg.norm(points.position_m[born] - points.position_m[last], axis=1) < 4 * norms.following_m
        )
        flights = []
        for track in {*tracks, *points.track_id[born[near]].tolist()}:
            rows = self._tracks[track]
            rows = rows[(points.frame[rows] > end) & (points.frame[rows] <= end + _LEADING_OUT_S * fps)]
            if len(rows) and miss(points, last, int(rows[0]), fps, norms) < _FROM_THE_PAIR:
                flights.append(rows[self._placed[rows]])
        return any(
            np.sum(norms.apparent_m(offsets_m(points, *pair)[1]) > 2 * norms.touching_m) >= _SHORTEST_S * fps
            for pair in combinations(flights, 2)
        )

    def _by_weight(self, rows: Ints, weights: dict[int, float]) -> Ints:
        """Heaviest first, by running means that are kept in `weights`. Without sizes, the oldest first."""
        tracks = self._points.track_id[rows].tolist()
        if self._sizes_m2 is None:
            weights |= {track: -float(born) for track, born in zip(tracks, self._born[rows], strict=True)}
        else:
            rate = min(1 / (_SIZE_MEMORY_S * self._fps), 1)
            for track, size_m2 in zip(tracks, self._sizes_m2[rows].tolist(), strict=True):
                weights[track] = (1 - rate) * weights.get(track, size_m2) + rate * size_m2
        return rows[np.argsort([-weights[track] for track in tracks], kind="stable")]

    def _vote(self, group: Ints, nearby: int, own_m2: tuple[float, float] | None) -> float:
        if self._sizes_m2 is None or not own_m2:
            return 1.0 if len(group) > 1 else -1.0 if nearby > 1 else _UNRESOLVED_VOTE
        gained = (self._sizes_m2[group].sum() - own_m2[1]) / own_m2[0]  # of the smaller one
        return float(np.interp(gained, _GAINED_BESIDE_ANOTHER if nearby > len(group) else _GAINED, (-1, 1)))


def miss(points: TrackTable, before: int, after: int, fps: float, norms: Norms) -> float:
    """By how much one point fails to lead to a later one. 1 is as much as touching and a swerve explain."""
    gap_s = (points.frame[after] - points.frame[before]) / fps
    way_m = points.velocity_m_s[[before, after]].mean(axis=0) * gap_s
    miss_m = norms.apparent_m(points.position_m[before] + way_m - points.position_m[after])
    return float(miss_m / (norms.touching_m + _SWERVE * norms.speed_m_s * gap_s))


def offsets_m(points: TrackTable, first: Ints, second: Ints) -> tuple[Ints, Floats]:
    """The frames that two flights share, and the way from one to the other in each."""
    frames, i, j = np.intersect1d(points.frame[first], points.frame[second], True, return_indices=True)
    return frames, points.position_m[first[i]] - points.position_m[second[j]]
