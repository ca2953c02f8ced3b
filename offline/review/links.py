"""The probabilities with which a draft's tracks continue each other, from the link model.

Probabilities listed in joins.csv are kept, since the tracker used the same model with more information. They
are only renormalised when an edit removes a candidate. All others are computed here.
"""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.offline.results.folder import JOINS_NAME
from swarmscope.offline.results.joins import read_joins
from swarmscope.offline.results.reading import IMPORT_SECTION, Reconstruction
from swarmscope.offline.review.crossings import Cut, close_passes, cuts_around, doubtful_joins, gap_rows
from swarmscope.offline.review.draft import FRAYED_POINTS, Draft
from swarmscope.offline.stitching.body_size import BodySizes
from swarmscope.offline.stitching.model import Candidates, LinkModel, once_for_each_start
from swarmscope.offline.stitching.pieces import Pieces, Tips, no_continuations

_HIDDEN = 0.5  # the chance that an animal is hidden: a table does not say where the foliage is
_PASSING_S = 0.15  # a track within this flight time of another's end may have switched to that animal

# By the last row of each piece of track: the probability of each continuation, by its first row.
Onwards = dict[int, dict[int, float]]


class DraftLinks:
    def __init__(self, result: Reconstruction) -> None:
        self.model = LinkModel(result.tracks, result.fps, result.frames)
        path = result.path / JOINS_NAME
        joins, tracks = read_joins(path) if path.is_file() else [], result.tracks.rows_by_track()
        gaps = [gap_rows(join, result.tracks, tracks) for join in joins if join.joined]
        made = {(int(result.tracks.track_id[g[1]]), int(result.tracks.frame[g[1]])): g[1] for g in gaps if g}

        def start(track: int | None, frame: int | None) -> int | None:
            return made.get((track or 0, frame or 0), int(tracks[track][0])) if track in tracks else None

        self._stated: Onwards = {}
        for join in (join for join in joins if join.track_id in tracks):
            gap = (
                gap_rows(join, result.tracks, tracks) if join.joined else (int(tracks[join.track_id][-1]), 0)
            )
            choices = (
                (start(join.next_track_id, join.first_frame), join.probability),
                (start(join.runner_up_track_id, join.runner_up_frame), join.runner_up_probability),
            )
            if gap:
                self._stated[gap[0]] = {row: p for row, p in reversed(choices) if row is not None}
        self.cuts = doubtful_joins([gap for gap in gaps if gap], self._stated)
        # Another program's tracks may change animals wherever two meet, and not only at our joins.
        if not gaps or IMPORT_SECTION in result.facts.settings:
            self.cuts += close_passes(result)

    def weigh(self, draft: Draft, more_cuts: Sequence[Cut] = ()) -> Onwards:
        if not draft.tracks:
            return {}
        reach_m = _PASSING_S * self.model.norms.speed_m_s
        loose = [int(rows[-1]) for rows in draft.tracks.values()]
        loose = [row for row in loose if draft.points.frame[row] < self.model.frames[-1]]
        cuts = [*self.cuts, *more_cuts, *cuts_around(draft, loose, 2, reach_m)]
        stretches, pieces = _pieces(draft, cuts)
        links, firsts = Candidates(self.model, pieces).weigh(), np.array([rows[0] for rows in stretches])
        by_end, free = links.by_end(), set(firsts.tolist())
        onwards = {}
        for piece, rows in enumerate(stretches):
            own = by_end.get(piece, np.empty(0, np.int64))
            weighed = dict(
                zip(firsts[links.after[own]].tolist(), links.probability[own].tolist(), strict=True)
            )
            onwards[int(rows[-1])] = _with_stated(weighed, self._stated.get(int(rows[-1]), {}), free)
        claims = [(end, start, p) for end, choices in onwards.items() for start, p in choices.items()]
        ends, starts, stated = np.reshape(claims, (-1, 3)).T
        shared = once_for_each_start(starts.astype(np.int64), stated)
        onwards = {end: {} for end in onwards}
        for k in np.argsort(-shared, kind="stable"):
            onwards[int(ends[k])][int(starts[k])] = float(shared[k])
        return onwards


def _with_stated(weighed: dict[int, float], stated: dict[int, float], free: set[int]) -> dict[int, float]:
    possible = max(1 - sum(p for row, p in stated.items() if row not in free), 1e-4)
    kept = {row: min(p / possible, 1.0) for row, p in stated.items() if row in free}
    others = {row: p for row, p in weighed.items() if row not in kept}
    # The unlisted candidates share the rest with "no continuation". None may exceed a listed one.
    share = max(1 - sum(kept.values()), 0) / max(1 - sum(weighed.get(row, 0) for row in kept), 1e-12)
    most = min(stated.values(), default=1.0) / possible
    merged = kept | {row: min(p * share, most) for row, p in others.items()}
    return dict(sorted(merged.items(), key=lambda choice: -choice[1]))


def _pieces(draft: Draft, cuts: Sequence[Cut]) -> tuple[list[Ints], Pieces]:
    """The draft's tracks, cut up. Of cuts that overlap, the first counts."""
    points, by_track, taken = draft.points, dict[int, list[Cut]](), set[tuple[int, int]]()
    for cut in cuts:
        if (track := draft.track_of(cut.before)) is not None and track == draft.track_of(cut.after):
            steps = {(track, frame) for frame in range(points.frame[cut.before], points.frame[cut.after])}
            if steps and taken.isdisjoint(steps):
                by_track.setdefault(track, []).append(cut)
                taken |= steps
    views = np.ones(len(points)) if points.views is None else points.views
    aided = views - points.extras.get("touching", 0) < min(views.max(), 2)
    stretches, frayed = list[Ints](), list[tuple[bool, bool]]()
    continuations = no_continuations(len(draft.tracks) + sum(map(len, by_track.values())))
    for track, rows in draft.tracks.items():
        begin = 0
        for cut in sorted(by_track.get(track, []), key=lambda cut: points.frame[cut.before]):
            last, first = np.searchsorted(points.frame[rows], points.frame[[cut.before, cut.after]]).tolist()
            between = rows[last + 1 : first]
            followed = np.count_nonzero(views[between])
            unseen = points.frame[cut.after] - points.frame[cut.before] - 1 - followed
            helped = np.count_nonzero(aided[between]) + unseen - np.count_nonzero(views[between] == 0)
            frames = np.array([unseen, followed, helped, helped * cut.crowded])
            continuations[len(stretches)] = len(stretches) + 1, *frames / draft.fps
            stretches.append(rows[begin : last + 1])
            frayed.append((begin == 0, False))
            begin = first
        stretches.append(rows[begin:])
        frayed.append((begin == 0, True))
    starts = _tips(draft, stretches, [start for start, _ in frayed])
    ends = _tips(draft, [rows[::-1] for rows in stretches], [end for _, end in frayed])
    sizes = points.size_m2 if points.size_m2 is not None else points.extras.get("area_px2", 0 * views)
    log_sizes: list[Floats] = [np.log(sizes[rows[(sizes[rows] > 0) & ~aided[rows]]]) for rows in stretches]
    coupled = [draft.track_of(pair.female_row) for pair in draft.pairs if not pair.rejected]
    may_go_on = (continuations["after"] >= 0) | np.array(
        [draft.track_of(rows[0]) not in coupled for rows in stretches]
    )
    return stretches, Pieces(starts, ends, BodySizes(log_sizes), continuations, may_go_on)


def _tips(draft: Draft, stretches: list[Ints], frayed: list[bool]) -> Tips:
    """The state at each stretch's first row, or a few rows in if that end is unreliable (`frayed`)."""
    skips = [
        min(FRAYED_POINTS, (len(rows) - 1) // 2) * loose
        for rows, loose in zip(stretches, frayed, strict=True)
    ]
    tips = np.array([rows[[k, min(k + 1, len(rows) - 1)]] for rows, k in zip(stretches, skips, strict=True)])
    return Tips.at(
        draft.points, tips[:, 0], tips[:, 1], draft.fps, np.full(len(tips), _HIDDEN), np.array(skips)
    )
