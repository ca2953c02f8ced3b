"""Places where a track may have switched animals. It is cut there, and the link model scores the cut."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Ints, runs
from swarmscope.core.io.track_table import TrackTable, group_rows
from swarmscope.offline.results.joins import Join
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.draft import DELETED, Draft

ENCOUNTER_FRAMES = 3  # on each side of a close pass
LEAST_DOUBT = 0.01
_MOST_CUTS = 3000  # only the most doubtful are kept, since all are scored again after each edit
_ENCOUNTER_STEPS = 2.0  # how close, in usual steps per frame


@dataclass(frozen=True)
class Cut:
    """Between two rows of one track."""

    before: int
    after: int
    crowded: bool = False  # another animal was close


def gap_rows(join: Join, points: TrackTable, tracks: Mapping[int, Ints]) -> tuple[int, int] | None:
    """The rows on each side of a join that was made, unless a loose end was later trimmed past it."""
    rows = tracks.get(join.track_id, np.empty(0, np.int64))
    sides = rows[(points.frame[rows] == join.last_frame) | (points.frame[rows] == join.first_frame)].tolist()
    return (sides[0], sides[1]) if len(sides) == 2 else None


def doubtful_joins(gaps: Sequence[tuple[int, int]], stated: Mapping[int, Mapping[int, float]]) -> list[Cut]:
    """Cuts at the joins that were uncertain, or whose later piece might also continue another track."""
    own = dict(gaps)
    claimed = {
        row
        for end, choices in stated.items()
        for row, p in choices.items()
        if p >= LEAST_DOUBT and row != own.get(end)
    }
    sure = {gap: stated[gap[0]].get(gap[1], 1.0) for gap in gaps}
    doubtful = [gap for gap in gaps if gap[1] in claimed or sure[gap] <= 1 - LEAST_DOUBT]
    return [Cut(*gap, crowded=True) for gap in sorted(doubtful, key=sure.__getitem__)[:_MOST_CUTS]]


def close_passes(result: Reconstruction) -> list[Cut]:
    """Cuts in both tracks at each close pass, for tracks that have no joins.csv."""
    points, reach = result.tracks, ENCOUNTER_FRAMES
    rows = np.arange(reach, len(points) - reach)
    rows = rows[points.track_id[rows - reach] == points.track_id[rows + reach]]
    if not len(rows):
        return []
    radius_m = _ENCOUNTER_STEPS * np.linalg.norm(points.velocity_m_s, axis=1).mean() / result.fps
    radius_m = max(radius_m, 0.8 * (result.facts.length_px or 0) * points.in_pixels, 1e-9)
    tree = KDTree(np.column_stack([points.position_m[rows], 2 * radius_m * points.frame[rows]]))
    a, b = rows[tree.query_pairs(radius_m, output_type="ndarray")].T
    distances_m, closest = np.linalg.norm(points.position_m[a] - points.position_m[b], axis=1), []
    # While two tracks go on together, the difference of their rows stays the same.
    for together in group_rows(b - a, a).values():
        for run in runs(a[together]):
            within = together[np.searchsorted(a[together], run)]
            closest.append(within[distances_m[within].argmin()])
    closest.sort(key=distances_m.__getitem__)
    return [
        Cut(row - reach, row + reach, crowded=True)
        for k in closest[: _MOST_CUTS // 2]
        for row in (int(a[k]), int(b[k]))
    ]


def cuts_around(draft: Draft, rows: Sequence[int], count: int, reach_m: float = np.inf) -> list[Cut]:
    """Cuts in the `count` tracks nearest to each point, and in its own track if that continues."""
    points, cuts, frames = draft.points, [], draft.rows_by_frame
    for row in rows:
        frame = int(points.frame[row])
        others = frames[frame][points.track_id[frames[frame]] != DELETED]
        distances_m = np.linalg.norm(points.position_m[others] - points.position_m[row], axis=1)
        nearest = np.argsort(distances_m, kind="stable")[: count + 1]
        for other in others[nearest[distances_m[nearest] < reach_m]].tolist():
            own = draft.tracks[int(points.track_id[other])]
            last, first = np.searchsorted(
                points.frame[own], [frame - ENCOUNTER_FRAMES, frame + ENCOUNTER_FRAMES]
            )
            last = min(last, np.searchsorted(points.frame[own], frame) - 1)
            if last >= 0 and first < len(own):
                cuts.append(Cut(int(own[last]), int(own[first])))
    return cuts
