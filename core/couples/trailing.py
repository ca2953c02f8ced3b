"""Following a pair from frame to frame, by its position and the summed size of the points there."""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.kernels import kernel
from swarmscope.core.sorting import between

SHORTEST_S = 0.12  # the shortest meeting. Animals that only pass each other are within touch for less.
LONGEST_LAPSE_S = 0.4
# Each frame votes from -1 (apart) to 1 (together). The pair has parted once the sum of votes falls below its
# peak by this many seconds' worth of frames.
PARTING_S = 0.2
HELD = 1.5  # times the distance of touching, within which points belong to one pair
_CLOSING_S = 0.5  # the longest time from losing one partner to first contact
_SIZE_MEMORY_S = 0.15
_UNRESOLVED_VOTE = 0.3  # the vote for a single point of unknown size, which may be two animals
# The values of (summed size - larger partner's) / smaller partner's at which a frame votes -1 and 1. They are
# low because a one-streak fit underestimates two bodies, and higher if another point is near.
_GAINED, _GAINED_BESIDE_ANOTHER = (-0.1, 0.6), (0.3, 0.9)


class Crowd(NamedTuple):
    """A table of tracks, and its norms, as the kernels take them."""

    frame: Ints
    track: Ints  # numbered from 0
    born: Ints  # the first frame of each row's track
    position_m: Floats
    velocity_m_s: Floats
    size_m2: Floats
    seen_rows: Ints  # in order of their frames, and then of x
    seen_frames: Floats
    seen_xs_m: Floats
    fps: float
    speed_m_s: float
    touching_m: float
    following_m: float
    flattening: Floats


@kernel
def trail(crowd: Crowd, rows: Ints, smaller_m2: float, larger_m2: float) -> tuple[Ints, Ints, Floats, Ints]:
    """Follow a pair from one or two points of a frame. The partners' sizes are 0 if unknown.

    Returns the pair's rows frame by frame, the leading one first; the index at which each frame starts; each
    frame's vote; and the tracks that took part. Frames in which nothing is seen are skipped.
    """
    fps, has_sizes = crowd.fps, larger_m2 > 0
    weights = np.zeros(crowd.track[-1] + 1)
    known = np.zeros(len(weights), np.bool_)
    for row in rows:
        known[crowd.track[row]], weights[crowd.track[row]] = True, smaller_m2
    lead = rows[0]
    start = frame = crowd.frame[lead]
    members, starts, votes, tally, best = [lead][:0], [0], [0.0][:0], 0.0, 0.0
    while frame - crowd.frame[lead] <= LONGEST_LAPSE_S * fps:
        # A tracker may lose both as they dart together, and begin anew on the pair some way off.
        may_be_far = frame - start < SHORTEST_S * fps or not has_sizes
        least_pair_m2 = larger_m2 + smaller_m2 / 2 if may_be_far else np.inf
        here = _near(crowd, frame, lead, start, known, has_sizes, least_pair_m2)
        if len(here):
            _sort_by_weight(crowd, here, weights, known, has_sizes)
            lead, size_m2 = here[0], 0.0
            for row in here:
                if _apparent_m(crowd, row, lead) < HELD * crowd.touching_m:
                    members.append(row)
                    size_m2 += crowd.size_m2[row]
            held = len(members) - starts[-1]
            starts.append(len(members))
            votes.append(_vote(held, len(here), size_m2, smaller_m2, larger_m2))
            tally = max(tally + votes[-1], 0) if best < PARTING_S * fps else tally + votes[-1]
            best = max(best, tally)
            if best - tally > PARTING_S * fps or (not tally and frame - start > _CLOSING_S * fps):
                break
        frame += 1
    return np.array(members), np.array(starts), np.array(votes), np.flatnonzero(known)


@kernel
def _near(
    crowd: Crowd, frame: int, lead: int, start: int, known: Flags, has_sizes: bool, least_pair_m2: float
) -> list[int]:
    """The points of the pair's own tracks, and of new ones nearby; failing those, any that touch it."""
    lapse_s = (frame - crowd.frame[lead]) / crowd.fps
    reach_m = 0.5 * crowd.following_m + 0.5 * crowd.speed_m_s * lapse_s
    own, touching = [lead][:0], [lead][:0]
    first, stop = between(crowd.seen_frames, float(frame), frame + 1.0)
    if has_sizes:
        x_m = crowd.position_m[lead, 0] + crowd.velocity_m_s[lead, 0] * lapse_s
        low, high = between(crowd.seen_xs_m[first:stop], x_m - 2 * reach_m, x_m + 2 * reach_m)
        first, stop = first + low, first + high
    for row in crowd.seen_rows[first:stop]:
        miss_m2 = 0.0
        for axis in range(3):
            expected_m = crowd.position_m[lead, axis] + crowd.velocity_m_s[lead, axis] * lapse_s
            miss_m2 += (crowd.position_m[row, axis] - expected_m) ** 2
        miss_m = np.sqrt(miss_m2)
        # Without sizes, only a partner that flies on elsewhere shows that one is alone.
        if has_sizes and miss_m >= 2 * reach_m:
            continue
        wide = not has_sizes or crowd.size_m2[row] > least_pair_m2
        if known[crowd.track[row]] or (crowd.born[row] > start and miss_m < (1 + wide) * reach_m):
            own.append(row)
        elif miss_m < crowd.touching_m:
            touching.append(row)
    return own if len(own) else touching


@kernel
def _sort_by_weight(crowd: Crowd, rows: list[int], weights: Floats, known: Flags, has_sizes: bool) -> None:
    """Sort `rows` by running mean size, kept in `weights`, largest first. Without sizes, oldest first."""
    rate = min(1 / (_SIZE_MEMORY_S * crowd.fps), 1)
    for k in range(len(rows)):
        track, size_m2 = crowd.track[rows[k]], crowd.size_m2[rows[k]]
        earlier_m2 = weights[track] if known[track] else size_m2
        weights[track] = (1 - rate) * earlier_m2 + rate * size_m2 if has_sizes else -crowd.born[rows[k]]
        known[track], place = True, k
        while place and weights[crowd.track[rows[place - 1]]] < weights[track]:
            rows[place - 1], rows[place] = rows[place], rows[place - 1]
            place -= 1


@kernel
def _apparent_m(crowd: Crowd, row: int, other: int) -> float:
    """As `Norms.apparent_m`."""
    square_m2 = 0.0
    for column in range(3):
        length_m = 0.0
        for axis in range(3):
            offset_m = crowd.position_m[row, axis] - crowd.position_m[other, axis]
            length_m += offset_m * crowd.flattening[axis, column]
        square_m2 += length_m**2
    return float(np.sqrt(square_m2))


@kernel
def _vote(held: int, nearby: int, size_m2: float, smaller_m2: float, larger_m2: float) -> float:
    if not larger_m2:
        return 1.0 if held > 1 else -1.0 if nearby > 1 else _UNRESOLVED_VOTE
    against, in_favour = _GAINED_BESIDE_ANOTHER if nearby > held else _GAINED
    gained = (size_m2 - larger_m2) / smaller_m2
    return min(max(2 * (gained - against) / (in_favour - against) - 1, -1.0), 1.0)
