"""Choosing one sighting for each target, such that no streak is used twice.

A few targets are solved exactly, by branch and bound. A crowd is solved by belief propagation (Williams and
Lau 2014, IEEE Transactions on Aerospace and Electronic Systems 50, 2942-2959), over all cameras at once.
"""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.sorting import order_of
from swarmscope.core.tracking.association.gating import MISSED, views_in

MARGIN = 7.0  # a hypothesis that costs this much more than the best is a thousand times less likely
_SEARCH_STEPS = 3000  # per hypothesis and frame, after which the best so far stands
_SWEEPS = 12
_SUREST = 1e12  # the cap on odds: beyond it, their sum would lose its smaller terms to rounding


class Options(NamedTuple):
    """The sightings that each leaf may take, by leaf and then cheapest first. One of them has no streak."""

    starts: Ints  # leaf k's are the rows from starts[k] up to starts[k + 1]; there are none for leaf -1
    leaf: Ints
    cost: Floats
    picks: Ints  # (n, cameras)
    streak_count: int


@kernel
def list_options(
    leaf: Ints, picks: Ints, cost: Floats, targets: Ints, streak_count: int
) -> tuple[Options, Ints]:
    """The sightings worth considering, and the row that each had. `targets` names each leaf's target.

    One that is listed several times, for several modes of flight, is kept where it is cheapest.
    """
    kept = _contenders(leaf, targets, picks, cost, streak_count)
    ends = np.zeros(len(targets) + 1, np.int64)
    for row in range(len(leaf)):
        kept[row] |= not views_in(picks[row])
        ends[leaf[row] + 1] += kept[row]
    starts = np.cumsum(ends)
    rows, ends = np.empty(starts[-1], np.int64), starts[:-1].copy()
    candidates = np.flatnonzero(kept)
    for row in candidates[order_of(cost[candidates])]:
        is_new = True
        for earlier in rows[starts[leaf[row]] : ends[leaf[row]]]:
            differs = False
            for camera in range(picks.shape[1]):
                differs |= picks[earlier, camera] != picks[row, camera]
            is_new &= differs
        if is_new:
            rows[ends[leaf[row]]] = row
            ends[leaf[row]] += 1
    count = 0
    for k in range(len(targets)):  # closing the gaps that the repeats left
        first, starts[k] = starts[k], count
        for place in range(first, ends[k]):
            rows[count] = rows[place]
            count += 1
    starts[-1], rows = count, rows[:count]
    return Options(starts, leaf[rows], cost[rows], picks[rows], streak_count), rows


@kernel
def _contenders(leaf: Ints, targets: Ints, picks: Ints, cost: Floats, streak_count: int) -> Flags:
    """Which sightings can be part of a hypothesis within MARGIN of the best.

    A sighting cannot if it costs MARGIN more than one whose streaks no other target competes for. Dropping
    those keeps clusters small, and changes no result.
    """
    nobody, several = -1, -2
    wanted_by = np.full(streak_count, nobody)
    kept = np.zeros(len(cost), np.bool_)
    changed = True
    while changed:
        changed = False
        limit = np.full(len(targets), np.inf)
        for row in range(len(cost)):
            free = cost[row] + MARGIN < limit[leaf[row]]
            for camera in range(picks.shape[1] if free else 0):
                index = picks[row, camera]
                free &= index == MISSED or wanted_by[index] in (nobody, targets[leaf[row]])
            if free:
                limit[leaf[row]] = cost[row] + MARGIN
        for row in range(len(cost)):
            if not kept[row] and cost[row] <= limit[leaf[row]]:
                kept[row] = changed = True
                for index in picks[row]:
                    if index != MISSED:
                        alone = wanted_by[index] in (nobody, targets[leaf[row]])
                        wanted_by[index] = targets[leaf[row]] if alone else several
    return kept


@inlined
def _is_free(picks: Ints, row: int, taken: Flags) -> bool:
    free = True
    for camera in range(picks.shape[1]):
        free &= picks[row, camera] == MISSED or not taken[picks[row, camera]]
    return free


@inlined
def _mark(picks: Ints, row: int, taken: Flags, is_taken: bool) -> None:
    for camera in range(picks.shape[1]):
        if picks[row, camera] != MISSED:
            taken[picks[row, camera]] = is_taken


@kernel
def add_best(
    leaves: Ints, base: float, options: Options, allowed: Flags, taken: Flags, chosen: Ints, costs: Floats
) -> None:
    """Insert the cheapest ways to continue `leaves` into `chosen` (hypotheses, targets) and `costs`.

    Depth-first branch and bound, from the target with the cheapest option. The bound gives every later target
    its cheapest free option. `taken` is scratch: a flag per streak, all False before and after.
    """
    starts, _, cost, picks, _ = options
    count, order = len(leaves), order_of(cost[starts[leaves]])
    rows, sums = np.empty(count, np.int64), np.empty(count + 1)
    depth, rows[0], sums[0], steps = 0, starts[leaves[order[0]]], base, 0
    while depth >= 0:
        row, steps = rows[depth], steps + 1
        if row == starts[leaves[order[depth]] + 1] or (steps > _SEARCH_STEPS and costs[0] < np.inf):
            depth -= 1
            if depth >= 0:
                _mark(picks, rows[depth], taken, False)
                rows[depth] += 1
            continue
        if allowed[row] and _is_free(picks, row, taken):
            _mark(picks, row, taken, True)
            bound = sums[depth + 1] = sums[depth] + cost[row]
            for later in range(depth + 1, count):
                cheapest = starts[leaves[order[later]]]
                while not (allowed[cheapest] and _is_free(picks, cheapest, taken)):
                    cheapest += 1
                bound += cost[cheapest]
            if bound < min(costs[-1], costs[0] + MARGIN):
                if depth + 1 < count:
                    depth += 1
                    rows[depth] = starts[leaves[order[depth]]]
                    continue
                _insert(rows, order, bound, chosen, costs)
            _mark(picks, row, taken, False)
        rows[depth] += 1


@kernel
def _insert(rows: Ints, columns: Ints, cost: float, chosen: Ints, costs: Floats) -> None:
    place = len(costs) - 1
    while place and costs[place - 1] > cost:
        costs[place] = costs[place - 1]
        for column in columns:
            chosen[place, column] = chosen[place - 1, column]
        place -= 1
    costs[place] = cost
    for k, column in enumerate(columns):
        chosen[place, column] = rows[k]


@kernel
def option_shares(leaves: Ints, leaf_costs: Floats, options: Options, wanted: Flags) -> Floats:
    """The probability of each option of the `wanted` targets. `leaves` are (targets, hypotheses).

    Belief propagation alternates two messages: from target to streak, the odds that the target takes it; from
    streak to target, the probability that the other targets leave it free.
    """
    picks, cameras = options.picks, options.picks.shape[1]
    rows, weights, firsts = _weighted(leaves, leaf_costs, options, wanted)
    shares, claims = np.zeros(len(picks)), np.zeros(options.streak_count + 1)
    odds, inside = np.zeros((len(rows), cameras)), np.zeros(options.streak_count + 1)
    free = np.ones(options.streak_count + 1)  # the last is MISSED
    for _ in range(_SWEEPS):
        for target in range(len(firsts) - 1):
            first, stop, total = firsts[target], firsts[target + 1], 0.0
            for k in range(first, stop):
                share = weights[k]
                for camera in range(cameras):
                    streak = picks[rows[k], camera]
                    if streak != MISSED:
                        free[streak] = 1 / (1 + max(claims[streak] - odds[k, camera], 0))
                        share *= free[streak]
                shares[rows[k]] = share
                total += share
            for k in range(first, stop):
                shares[rows[k]] /= total
                for camera in range(cameras):
                    inside[picks[rows[k], camera]] += shares[rows[k]]
            for k in range(first, stop):  # every option with one streak keeps the same odds for it
                for camera in range(cameras):
                    streak = picks[rows[k], camera]
                    if streak != MISSED:
                        old, share = odds[k, camera], abs(inside[streak])
                        odds[k, camera] = min(share / (free[streak] * max(1 - share, 1 / _SUREST)), _SUREST)
                        if inside[streak] > 0:
                            claims[streak] += odds[k, camera] - old
                            inside[streak] = -share  # negative: counted
            for k in range(first, stop):
                for camera in range(cameras):
                    inside[picks[rows[k], camera]] = 0
    return shares


@kernel
def _weighted(leaves: Ints, leaf_costs: Floats, options: Options, wanted: Flags) -> tuple[Ints, Floats, Ints]:
    """The options of all of each target's leaves, their likelihoods, and where each target's begin."""
    rows, weights = np.empty(len(options.cost), np.int64), np.empty(len(options.cost))
    firsts, count = np.zeros(wanted.sum() + 1, np.int64), 0
    is_listed = np.zeros(len(options.starts), np.bool_)
    for number, target in enumerate(np.flatnonzero(wanted)):
        for k, leaf in enumerate(leaves[target]):
            for row in range(options.starts[leaf], options.starts[leaf + 1] * (not is_listed[leaf])):
                rows[count], weights[count] = (
                    row,
                    np.exp(-max(options.cost[row] + leaf_costs[target, k], -300)),
                )
                count += 1
            is_listed[leaf] = True
        firsts[number + 1] = count
    return rows[:count], weights[:count], firsts


@kernel
def choose_greedily(
    leaves: Ints, options: Options, allowed: Flags, shares: Floats, taken: Flags, chosen: Ints
) -> None:
    """Fills in an option for each leaf, the likeliest first. `taken` is as for `add_best`.

    Where many targets compete for the same streaks, the likeliest option of each is to have none. So
    probabilities are weighted by the number of views squared.
    """
    rows, columns, count = np.empty(len(shares), np.int64), np.empty(len(shares), np.int64), 0
    merits = np.empty(len(shares))
    for column, leaf in enumerate(leaves):
        chosen[column] = -1
        for row in range(options.starts[leaf], options.starts[leaf + 1]):
            views = views_in(options.picks[row])
            rows[count], columns[count], merits[count] = row, column, shares[row] * views**2
            count += allowed[row]
            if not views:  # the remaining options cost more than having no streak
                break
    for k in order_of(-merits[:count]):
        if chosen[columns[k]] < 0 and _is_free(options.picks, rows[k], taken):
            chosen[columns[k]] = rows[k]
            _mark(options.picks, rows[k], taken, True)
    for row in chosen:
        _mark(options.picks, row, taken, False)
