"""Giving each track a blob, by one optimal assignment (Correll et al. 2006, section IV).

A blob offers as many places as its size suggests, and dearer ones beyond that, so the assignment settles the
sharing of blobs too. Costs are negative log likelihoods.
"""

import numpy as np

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.kernels import kernel
from swarmscope.offline.silhouettes.body_tracks import SAME_SIZE_LOG_RATIO
from swarmscope.offline.silhouettes.splitting import ANGLE, LONG, SHORT, X, Y

SIZE_SLACK_BODIES = 0.35  # by which a blob may be too small for its animals, since they overlap
_STEP_SD_LENGTHS = 0.25  # of the error of one frame's prediction
_MOST_DIFFUSING_FRAMES = 25  # after which the search for a lost animal widens no more
_MOST_UNSEEN_PENALTY = 3  # one for each frame unseen, so that a lost track does not take another's blob
_UNSEEN_COST = 9.0  # of going without a blob: as much as a miss of six standard deviations
_SQUEEZE_COST = 6.0  # per body too many
_FIRST_PLACE_GAIN = 3.0  # a blob that is left empty needs explaining too
_AREA_LOG_SD = 0.35  # of a lone body, from frame to frame
_LONE_BODIES = 1.5  # below which a blob is taken for one animal
_TOO_LARGE_COST = 6.0  # per log unit by which an animal is larger than the blob


def match(
    tracks: Records,
    blobs: Records,
    shapes: Floats,
    sizes: Floats,
    gaps_px2: Floats,
    lengths_px: Floats,
    frames: int,
    are_unlike: bool,
) -> None:
    """Sets each track's `blob`, `frames` after the last time.

    `shapes` (blobs, 5) are the blobs as bodies, and `sizes` their areas in animals. `gaps_px2`
    (tracks, blobs) are the squared distances from each prediction to each blob's nearest pixel.
    """
    costs = _costs(tracks, blobs, shapes, sizes, gaps_px2, lengths_px, frames, are_unlike)
    place_costs, blob_of_place = _places(costs, sizes)
    rows, places = match_below(place_costs, _UNSEEN_COST)
    _enter(tracks, rows, blob_of_place[places], shapes, lengths_px)


@kernel
def _costs(
    tracks: Records,
    blobs: Records,
    shapes: Floats,
    sizes: Floats,
    gaps_px2: Floats,
    lengths_px: Floats,
    frames: int,
    are_unlike: bool,
) -> Floats:
    """(tracks, blobs). Infinite where no place in the blob could be worth taking."""
    costs = np.full(gaps_px2.shape, np.inf)
    for i, track in enumerate(tracks):
        body, step_px = track["body"], np.hypot(track["step_px"][X], track["step_px"][Y])
        diffusion = np.sqrt(min(track["unseen"] + frames, _MOST_DIFFUSING_FRAMES))
        variance_px2 = (_STEP_SD_LENGTHS * lengths_px[i] * diffusion + step_px / 2) ** 2
        farthest_px2 = variance_px2 * np.exp((_UNSEEN_COST + _FIRST_PLACE_GAIN) / 2.5)
        for j, shape in enumerate(shapes):
            if gaps_px2[i, j] > farthest_px2:
                continue
            # A lone body's middle is the animal's. A huddle's says little.
            off_middle_px2 = (body[X] - shape[X]) ** 2 + (body[Y] - shape[Y]) ** 2
            miss_px2 = gaps_px2[i, j] + off_middle_px2 * 0.5 / max(sizes[j], 1) ** 3
            cost = 2.5 * np.log1p(miss_px2 / variance_px2)  # Student's t, since animals dart
            cost += min(track["unseen"], _MOST_UNSEEN_PENALTY)
            growth = np.log(blobs[j]["area_px2"] / track["own_px2"])
            if sizes[j] < _LONE_BODIES:  # it also tells by its size and its axis
                elongation = 1 - shape[SHORT] / shape[LONG]
                cost += 0.5 * min((growth / _AREA_LOG_SD) ** 2, 1)
                cost += elongation * np.sin(shape[ANGLE] - body[ANGLE]) ** 2
            else:
                cost += 0.5
            if are_unlike:
                cost += _TOO_LARGE_COST * max(-growth - SAME_SIZE_LOG_RATIO, 0)
            costs[i, j] = cost
    return costs


@kernel
def _places(costs: Floats, sizes: Floats) -> tuple[Floats, Ints]:
    """The costs (tracks, places) with a column for each place in a blob, and each column's blob."""
    counts = np.zeros(len(sizes), np.int64)
    for j, size in enumerate(sizes):
        for cost in costs[:, j]:
            counts[j] += cost < _UNSEEN_COST + _FIRST_PLACE_GAIN
        counts[j] = min(counts[j], int(np.ceil(1.2 * size + 1.5)))  # any more would never be taken
    place_costs, blob_of_place = np.empty((len(costs), counts.sum())), np.empty(counts.sum(), np.int64)
    place = 0
    for j, size in enumerate(sizes):
        for rank in range(1, counts[j] + 1):
            squeeze = _SQUEEZE_COST * max(rank - size - SIZE_SLACK_BODIES, 0) / np.sqrt(max(size, 1))
            room = min(max(size - rank + 1, 0), 1)
            for i in range(len(costs)):
                place_costs[i, place] = costs[i, j] + squeeze - _FIRST_PLACE_GAIN * room / min(rank, 2)
            blob_of_place[place] = j
            place += 1
    return place_costs, blob_of_place


@kernel
def _enter(tracks: Records, rows: Ints, blobs: Ints, shapes: Floats, lengths_px: Floats) -> None:
    for track in tracks:
        track["blob"] = -1
    for k, row in enumerate(rows):
        track, shape = tracks[row], shapes[blobs[k]]
        track["blob"] = blobs[k]
        if track["sharing"] < 2:
            off_middle_px = np.hypot(track["body"][X] - shape[X], track["body"][Y] - shape[Y])
            track["entry_lengths"] = off_middle_px / lengths_px[row]


@kernel
def squared_gaps(tracks: Records, blobs: Records, pixels: Records, near_px: float) -> Floats:
    """(tracks, blobs): from each track to each blob's nearest pixel; beyond `near_px`, only to its box."""
    gaps_px2 = np.empty((len(tracks), len(blobs)))
    for i, track in enumerate(tracks):
        x, y = track["body"][X], track["body"][Y]
        for j, blob in enumerate(blobs):
            box = blob["box_px"]
            gap_px2 = max(box[0] - x, x - box[2], 0) ** 2 + max(box[1] - y, y - box[3], 0) ** 2
            if gap_px2 < near_px**2:
                gap_px2 = np.inf
                for k in range(blob["first_pixel"], blob["first_pixel"] + blob["pixel_count"]):
                    gap_px2 = min(gap_px2, (pixels[k]["x"] - x) ** 2 + (pixels[k]["y"] - y) ** 2)
            gaps_px2[i, j] = gap_px2
    return gaps_px2
