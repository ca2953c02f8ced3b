"""Where two animals may have met, and the flights that led there."""

from statistics import median

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Ints
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.trailing import HELD, SHORTEST_S
from swarmscope.core.io.track_table import TrackTable

LEAST_PAIR = 1.5  # the least size of a merged pair, as a multiple of one animal's median size
_NEIGHBOURS = 3  # the nearest points that are tried as partners of a track that ends
_PURSUER_LOST_S = 1.0  # the longest that one partner may go untracked during the chase
_LATER_S = np.array([0.4, 0.8])  # delays after that loss. A pair is sought for 0.5 s from each.

Start = tuple[tuple[int, ...], list[Ints]]  # one or two points of a frame, and the flights that lead there


class Approaches:
    """Finds candidate meetings in a table sorted by track and frame. Results are rows of that table."""

    def __init__(self, points: TrackTable, fps: float, norms: Norms) -> None:
        self._points, self._fps, self._norms = points, fps, norms
        self._tracks = points.rows_by_track()
        self._lasts = np.array([rows[-1] for rows in self._tracks.values()])

    def since(self, from_frame: int) -> list[Start]:
        """Every candidate start of a meeting, from `from_frame` on."""
        pairs = self._close_pairs(from_frame - round(_PURSUER_LOST_S * self._fps))
        recent = [pair for pair in pairs if self._points.frame[pair[0]] >= from_frame]
        return [(pair, self._flights_into(pair)) for pair in recent] + self._after_losses(pairs, from_frame)

    def _close_pairs(self, from_frame: int) -> list[tuple[int, int]]:
        """Pairs of rows, earliest first, where two animals start to touch or one track ends near another."""
        points, norms = self._points, self._norms
        # The frame is a fourth coordinate, so large that only points of one frame are ever near.
        places = np.column_stack([points.position_m, 2 * norms.following_m * points.frame])
        recent = np.flatnonzero(points.frame >= from_frame - 1)
        tree = KDTree(places[recent])
        found = recent[tree.query_pairs(HELD * norms.touching_m, output_type="ndarray")]
        close = set(map(tuple, found.tolist()))
        pairs = [(a, b) for a, b in close if (a - 1, b - 1) not in close]

        seen = recent if points.views is None else recent[points.views[recent] > 0]
        lasts = seen[np.diff(points.track_id[seen], append=np.inf) != 0]
        lasts = lasts[points.frame[lasts] < points.frame.max()]
        if len(lasts):
            _, nearest = tree.query(places[lasts], 1 + _NEIGHBOURS, distance_upper_bound=norms.following_m)
            for last, *others in np.append(recent, -1)[np.asarray(nearest)].tolist():
                others = [row for row in others if row >= 0]
                # A third animal may be nearer than the partner, so also try neighbours that end soon.
                pairs += [(last, row) for row in others if row == others[0] or self._ends_soon(row)]
        pairs = [pair for pair in pairs if points.frame[pair[0]] >= from_frame]
        return sorted(pairs, key=lambda pair: (points.frame[pair[0]], pair))

    def _after_losses(self, pairs: list[tuple[int, int]], from_frame: int) -> list[Start]:
        """Later points of each track next to which another was lost, with the flights of both.

        Before foliage, one of the two may stay lost to the end of the chase. Then the coupling shows only as
        a rise in the other's size.
        """
        frame, found = self._points.frame, list[Start]()
        if self._norms.size_m2 is None:
            return []
        for last, beside in pairs:
            for lost, row in (last, beside), (beside, last):
                if self._ends_soon(lost):
                    own = self._track_of(row)
                    places = np.searchsorted(frame[own], frame[lost] + _LATER_S * self._fps)
                    later = own[places[places < len(own)]]
                    flights = [self._track_of(lost), own]
                    found += [((start,), flights) for start in later[frame[later] >= from_frame].tolist()]
        return found

    def large_starts(self) -> list[Start]:
        """The first row of each track that is large enough to be two animals."""
        sizes_m2, usual_m2 = self._points.size_m2, self._norms.size_m2
        if sizes_m2 is None or usual_m2 is None:
            return []
        least_m2 = LEAST_PAIR * usual_m2
        large = [rows for rows in self._tracks.values() if median(sizes_m2[rows].tolist()) > least_m2]
        return [((int(rows[0]),), [rows]) for rows in large]

    def _flights_into(self, rows: tuple[int, int]) -> list[Ints]:
        """The tracks of two points of a frame.

        Chases are fast and break tracks. So if one track has only just begun, it is taken to continue a track
        that ended next to the other shortly before, whose rows are put in front of its own.
        """
        frame, flights = self._points.frame, [self._track_of(row) for row in rows]
        younger, longest = int(frame[flights[1][0]] > frame[flights[0][0]]), _PURSUER_LOST_S * self._fps
        own, other = flights[younger], flights[1 - younger]
        if frame[rows[0]] - frame[own[0]] > longest:
            return flights
        earliest = max(frame[own[0]] - longest, frame[other[0]])
        lasts = self._lasts[(frame[self._lasts] >= earliest) & (frame[self._lasts] < frame[own[0]])]
        beside = other[np.searchsorted(frame[other], frame[lasts])]
        apart_m = np.linalg.norm(self._points.position_m[lasts] - self._points.position_m[beside], axis=1)
        if np.any(apart_m < self._norms.swerving_m):
            flights[younger] = np.concatenate([self._track_of(lasts[apart_m.argmin()]), own])
        return flights

    def _track_of(self, row: int) -> Ints:
        return self._tracks[int(self._points.track_id[row])]

    def _ends_soon(self, row: int) -> bool:
        frame = self._points.frame
        return bool(frame[self._track_of(row)[-1]] - frame[row] < SHORTEST_S * self._fps)
