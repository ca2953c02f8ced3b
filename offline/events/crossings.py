"""Correcting identity swaps afterwards: tracks are cut where they share a blob, and linked again."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from swarmscope.core.arrays import Floats, Ints, runs
from swarmscope.offline.events.boxes import Boxes, centres
from swarmscope.offline.stitching.body_size import TipSizes, chains
from swarmscope.offline.stitching.paths import as_table, link_paths
from swarmscope.offline.stitching.pieces import no_continuations

_LEAST_ALONE_S = 0.1  # for a run of boxes to be a piece
_LOOK_S = 0.5  # of an animal alone, over which its size is measured


def untangled(boxes: Boxes, log_sizes: Floats, rate_hz: float) -> Boxes:
    """A box that shares its blob has a score below 1. `log_sizes` is (boxes, measures)."""
    # A piece is a run of unshared boxes. Its "whole" extends it to the middle of the crossing on each side.
    pieces, wholes, went_on = list[Ints](), list[Ints](), list[int]()
    for rows in boxes.rows_by_track().values():
        alone = [
            run
            for run in runs(np.flatnonzero(boxes.score[rows] == 1))
            if len(run) >= _LEAST_ALONE_S * rate_hz
        ]
        if alone:
            went_on += [*range(len(pieces) + 1, len(pieces) + len(alone)), -1]
            pieces += [rows[run] for run in alone]
            wholes += np.split(rows, [(early[-1] + late[0] + 1) // 2 for early, late in pairwise(alone)])
    if max(went_on, default=-1) < 0:
        return boxes
    firsts, lasts = np.array([boxes.step[rows[[0, -1]]] for rows in pieces]).T
    tracked, look = no_continuations(len(pieces)), max(round(_LOOK_S * rate_hz), 1)
    tracked["after"] = went_on
    tracked["followed_s"] = tracked["aided_s"] = tracked["tangled_s"] = (
        np.maximum(firsts[went_on] - lasts - 1, 0) / rate_hz
    )
    at_starts, at_ends = (
        np.array([np.median(log_sizes[rows[::way][:look]], axis=0) for rows in pieces]) for way in (1, -1)
    )
    flat_px = np.pad(centres(boxes.box_px), ((0, 0), (0, 1)))
    points = as_table([boxes.step[rows] for rows in pieces], [flat_px[rows] for rows in pieces], rate_hz)
    links = link_paths(points, rate_hz, TipSizes(at_starts, at_ends, tracked["after"]), tracked)
    following = links.surer_than(0.5)
    free = set(went_on) - {-1, *following.values()}  # these keep the tracker's own link
    following = {piece: after for piece, after in enumerate(went_on) if after in free} | following
    ids = boxes.track_id + len(pieces)  # of tracks that were never alone
    for number, chain in enumerate(chains(len(pieces), following)):
        handovers = [max(boxes.step[wholes[late][0]], lasts[early] + 1) for early, late in pairwise(chain)]
        for piece, (start, stop) in zip(chain, pairwise([-np.inf, *handovers, np.inf]), strict=True):
            steps = boxes.step[wholes[piece]]
            ids[wholes[piece]] = np.where((steps >= start) & (steps < stop), number, -1)
    return replace(boxes, track_id=ids).select(ids >= 0)
