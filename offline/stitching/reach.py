"""Which links are worth weighing. In a crowd nearly every start is within reach of every end."""

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.estimation.matrices import dot
from swarmscope.core.kernels import kernel, lean
from swarmscope.core.sorting import between
from swarmscope.offline.stitching.pieces import Pieces

LONGEST_GAP_S = 6.0
_BRIEF_S = 0.3  # an end that the tracker continued within this time gets no later candidates
_MOST_SOON, _MOST_CANDIDATES = 16, 150  # candidates per end: within _BRIEF_S, and in all
_JUMP_S = 0.05  # a tip's position may be off by the distance flown in this time


def links_in_reach(pieces: Pieces, fps: float, fastest_m_s: float) -> tuple[Ints, Ints]:
    """The candidate links, as indices of the pieces before and after."""
    ends, starts, own = pieces.ends, pieces.starts, pieces.continuations["after"].copy()
    is_brief = (own >= 0) & (starts.frame[own] - ends.frame < _BRIEF_S * fps)
    order = np.argsort(starts.frame, kind="stable")
    tips = (ends.frame, ends.states), (starts.frame, starts.states)
    orders = order, order[~np.isin(order, own[is_brief])]
    before, after = _candidates(*tips, *orders, own, is_brief, float(fps), fastest_m_s)
    return before[pieces.may_go_on[before]], after[pieces.may_go_on[before]]


@kernel
def _candidates(
    ends: tuple[Ints, Floats],
    starts: tuple[Ints, Floats],
    in_order: Ints,
    loose_in_order: Ints,
    own: Ints,
    is_brief: Flags,
    fps: float,
    fastest_m_s: float,
) -> tuple[Ints, Ints]:
    """Each end's candidate starts, among those within reach. Tips are (frames, states).

    They are the nearest starts within _BRIEF_S, the earliest loose ones after that, and the tracker's `own`.
    A start is loose unless the tracker linked it over a brief gap. Both orders are by frame.
    """
    before, after = [0][:0], [0][:0]
    frames, loose_frames = (
        starts[0][in_order].astype(np.float64),
        starts[0][loose_in_order].astype(np.float64),
    )
    near, misses_m_s = np.empty(_MOST_SOON, np.int64), np.empty(_MOST_SOON)
    for end, last in enumerate(ends[0]):
        state, soon, first_link = ends[1][end], last + _BRIEF_S * fps + 1e-9, len(after)
        misses_m_s[:], worst = np.inf, 0
        speed_m_s = max(fastest_m_s, 2 * np.sqrt(dot(state[3:6], state[3:6])))
        for place in range(*between(frames, last + 0.5, soon)):
            miss_m_s = _miss_m_s(state, starts[1], in_order[place], (frames[place] - last) / fps, speed_m_s)
            if miss_m_s < misses_m_s[worst]:
                near[worst], misses_m_s[worst] = in_order[place], miss_m_s
                worst = int(misses_m_s.argmax())
        for k in range(_MOST_SOON):
            if misses_m_s[k] < np.inf:
                after.append(near[k])
        for place in range(
            *between(loose_frames, soon, 0 if is_brief[end] else last + LONGEST_GAP_S * fps + 1e-9)
        ):
            start, gap_s = loose_in_order[place], (loose_frames[place] - last) / fps
            if (
                len(after) < first_link + _MOST_CANDIDATES
                and _miss_m_s(state, starts[1], start, gap_s, speed_m_s) < np.inf
            ):
                after.append(start)
        if own[end] >= 0 and own[end] not in after[first_link:]:
            after.append(own[end])
        before += [end] * (len(after) - first_link)
    return np.array(before), np.array(after)


@lean
def _miss_m_s(end: Floats, starts: Floats, row: int, gap_s: float, fastest_m_s: float) -> float:
    """The error of extrapolating an end to a start, per second of gap. Infinite if out of reach."""
    way_m2 = miss_m2 = 0.0
    for axis in range(3):
        way_m = starts[row, axis] - end[axis]
        way_m2 += way_m**2
        miss_m2 += (way_m - gap_s * (end[3 + axis] + starts[row, 3 + axis]) / 2) ** 2
    return float(
        np.sqrt(miss_m2) / (gap_s + _JUMP_S) if way_m2 < (fastest_m_s * (gap_s + _JUMP_S)) ** 2 else np.inf
    )
