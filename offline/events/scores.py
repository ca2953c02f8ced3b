"""Scores of boxes against the truth: COCO's mean average precision, and CLEAR MOT."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.assignment import match_below
from swarmscope.offline.events.boxes import Boxes, overlaps
from swarmscope.offline.results.scores import Figures, best_overlap

_THRESHOLDS = np.linspace(0.5, 0.95, 10)


def average_precisions(truths: Sequence[Floats], detections: Sequence[Floats]) -> Floats:
    """At overlaps of 0.5 to 0.95 (Lin et al. 2014), from each image's true boxes and rows (box, score)."""
    hits, scores = [np.empty((0, len(_THRESHOLDS)), bool)], [np.empty(0)]
    for truth, found in zip(truths, detections, strict=True):
        found = found[np.argsort(-found[:, 4], kind="stable")]
        free = np.ones((len(_THRESHOLDS), len(truth)), bool)
        hit = np.zeros((len(found), len(_THRESHOLDS)), bool)
        for row, overlap in enumerate(overlaps(found[:, :4], truth) if len(truth) else ()):
            hit[row] = (overlap * free).max(axis=1) >= _THRESHOLDS
            free[hit[row], (overlap * free).argmax(axis=1)[hit[row]]] = False
        hits.append(hit)
        scores.append(found[:, 4])
    right = np.cumsum(np.concatenate(hits)[np.argsort(-np.concatenate(scores), kind="stable")], axis=0)
    precision = np.maximum.accumulate((right / np.arange(1, len(right) + 1)[:, None])[::-1])[::-1]
    recall, levels = right / max(sum(map(len, truths)), 1), np.linspace(0, 1, 101)
    return np.array(
        [
            np.append(p, 0)[np.searchsorted(r, levels)].mean()
            for p, r in zip(precision.T, recall.T, strict=True)
        ]
    )


def mot_scores(truth: Boxes, tracks: Boxes) -> Figures:
    """MOTA (Bernardin and Stiefelhagen 2008) and IDF1 in percent, at an overlap of 0.5."""
    follower: dict[int, int] = {}
    matches, switches, near, ours = 0, 0, Counter[tuple[int, int]](), tracks.rows_by_step()
    for step, wanted in truth.rows_by_step().items():
        given = ours.get(step, wanted[:0])
        overlap = overlaps(truth.box_px[wanted], tracks.box_px[given])
        animals, ids = truth.track_id[wanted], tracks.track_id[given]
        held = np.array([follower.get(animal, np.nan) for animal in animals.tolist()])[:, None] == ids
        # If two animals last had the same track, the first keeps it.
        held &= np.cumsum(held & (overlap >= 0.5), axis=0) == 1
        # Above all an animal keeps its track; then as many are matched as can be; then overlap decides.
        rows, columns = match_below(np.where(overlap >= 0.5, -overlap - 10 - 100 * held, 0), 0)
        for animal, track in zip(animals[rows].tolist(), ids[columns].tolist(), strict=True):
            matches, switches = matches + 1, switches + (follower.get(animal, track) != track)
            follower[animal] = track
        rows, columns = np.nonzero(overlap >= 0.5)
        near.update(zip(animals[rows].tolist(), ids[columns].tolist(), strict=True))
    missed, false, total = len(truth.step) - matches, len(tracks.step) - matches, max(len(truth.step), 1)
    return {
        "mota": 100 * (1 - (missed + false + switches) / total),
        "idf1": 200 * best_overlap(near) / (total + len(tracks.step)),
        "identity_switches": switches,
        "missed": missed,
        "false": false,
    }
