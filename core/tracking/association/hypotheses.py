"""Hypotheses and clusters of a multiple-hypothesis tracker.

Reid (1979), IEEE Transactions on Automatic Control 24, 843-854, keeping the k best as Cox and Hingorani
(1996) do. Each target has a tree of nodes, one level per frame. A hypothesis picks one leaf for every target
of its cluster, such that no streak is used twice.
"""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.kernels import inlined, kernel, lean
from swarmscope.core.tracking.association.assigning import (
    MARGIN,
    Options,
    add_best,
    choose_greedily,
    option_shares,
)
from swarmscope.core.tracking.association.gating import MISSED, views_in

_LEAST_SHARE = 1e-3  # in an oversized cluster, options with a lower probability are dropped


class Forest(NamedTuple):
    """A row for each target. The columns are the hypotheses of its cluster, best first."""

    cluster: Ints  # the row of one target, the same for all of a cluster
    leaves: Ints  # -1 where there is no further hypothesis
    costs: Floats  # relative to the best hypothesis; infinite where there is none


class Past(NamedTuple):
    """The ancestry of each leaf, over the frames that may still be revised. Column 0 is its own frame."""

    rows: Ints  # (leaves, frames): its ancestors' rows among the leaves of their frames, or -1
    picks: Ints  # (leaves, frames, cameras)


@kernel
def extend(forest: Forest, past: Past, options: Options, most_targets: int) -> tuple[Forest, Flags]:
    """Merge, branch, prune and split. The new leaves are rows of `options`.

    Also returns which targets were in a cluster of more than `most_targets`, which keeps one hypothesis.
    """
    allowed = np.ones(len(options.cost), np.bool_)
    members, starts = _rivals(forest, options, allowed)
    crowd = np.zeros(len(members), np.bool_)
    for group in range(len(starts) - 1):
        for target in members[starts[group] : starts[group + 1]]:
            crowd[target] = starts[group + 1] - starts[group] > most_targets
    shares = np.zeros(len(allowed))
    if crowd.any():  # drop improbable options, which usually breaks a large cluster up
        shares = option_shares(forest.leaves, forest.costs, options, crowd)
        for target in np.flatnonzero(crowd):
            for leaf in forest.leaves[target]:
                for row in range(options.starts[leaf], options.starts[leaf + 1]):
                    allowed[row] = shares[row] > _LEAST_SHARE or not views_in(options.picks[row])
        members, starts = _rivals(forest, options, allowed)
    new = Forest(forest.cluster.copy(), np.full_like(forest.leaves, -1), np.full_like(forest.costs, np.inf))
    taken, crowded = np.zeros(options.streak_count, np.bool_), np.zeros(len(members), np.bool_)
    for group in range(len(starts) - 1):
        targets = members[starts[group] : starts[group + 1]]
        parents, parent_costs = _merged(forest, targets)
        chosen, costs = np.full_like(parents, -1), np.full_like(parent_costs, np.inf)
        if len(targets) > most_targets:
            choose_greedily(parents[0], options, allowed, shares, taken, chosen[0])
            costs[0] = 0.0
            for target in targets:
                crowded[target] = True
        for k in range(len(parents) if len(targets) <= most_targets else 0):
            if np.isfinite(parent_costs[k]):
                add_best(parents[k], parent_costs[k], options, allowed, taken, chosen, costs)
        _scan_back(chosen, costs, past, options)
        _split(targets, chosen, costs, past, options, new)
    return new, crowded


@inlined
def _root(roots: Ints, item: int) -> int:
    while roots[item] != item:
        roots[item] = roots[roots[item]]
        item = roots[item]
    return item


@kernel
def _groups(roots: Ints) -> tuple[Ints, Ints]:
    """The items grouped by their union-find root, and the index at which each group starts."""
    places, starts, count = np.zeros(len(roots), np.int64), np.zeros(len(roots) + 1, np.int64), 0
    for item in range(len(roots)):
        places[_root(roots, item)] += 1
    for item in range(len(roots)):
        if places[item]:
            starts[count + 1], places[item] = starts[count] + places[item], starts[count]
            count += 1
    members = np.empty(len(roots), np.int64)
    for item in range(len(roots)):
        root = _root(roots, item)
        members[places[root]] = item
        places[root] += 1
    return members, starts[: count + 1]


@kernel
def _rivals(forest: Forest, options: Options, allowed: Flags) -> tuple[Ints, Ints]:
    """Groups of targets that share a cluster, or want the same streak."""
    roots, wanted_by = forest.cluster.copy(), np.full(options.streak_count, -1)
    for target in range(len(roots)):
        for leaf in forest.leaves[target]:
            for row in range(options.starts[leaf], options.starts[leaf + 1]):
                for streak in options.picks[row]:
                    if streak != MISSED and allowed[row]:
                        if wanted_by[streak] >= 0:
                            roots[_root(roots, target)] = _root(roots, wanted_by[streak])
                        wanted_by[streak] = target
    return _groups(roots)


@kernel
def _merged(forest: Forest, targets: Ints) -> tuple[Ints, Floats]:
    """The best combinations of these targets' clusters: leaves (hypotheses, targets), and costs."""
    keep = forest.leaves.shape[1]
    leaves, costs = np.empty((keep, len(targets)), np.int64), np.full(keep, np.inf)
    for column, target in enumerate(targets):
        leaves[:, column] = forest.leaves[target, 0]
    costs[0] = 0
    for cluster in targets:
        if forest.cluster[cluster] != cluster or keep == 1 or forest.leaves[cluster, 1] < 0:
            continue
        before, before_costs, used = leaves.copy(), costs.copy(), np.zeros(keep, np.int64)
        for k in range(keep):  # both lists are sorted, so the next best sum advances one earlier pair
            best, costs[k] = 0, np.inf
            for i in range(k + 1):
                if before_costs[i] + forest.costs[cluster, used[i]] < costs[k]:
                    best, costs[k] = i, before_costs[i] + forest.costs[cluster, used[i]]
            for column, target in enumerate(targets):
                is_own = forest.cluster[target] == cluster
                leaves[k, column] = forest.leaves[target, used[best]] if is_own else before[best, column]
            used[best] += 1
    return leaves, costs


@lean
def _scan_back(chosen: Ints, costs: Floats, past: Past, options: Options) -> None:
    """N-scan pruning: hypotheses that differ from the best in the oldest frame get infinite cost."""
    for k in range(1, len(costs)):
        is_kept = costs[k] <= costs[0] + MARGIN and past.rows.shape[1] > 0
        for column in range(chosen.shape[1] if is_kept else 0):
            own, best = options.leaf[chosen[k, column]], options.leaf[chosen[0, column]]
            is_kept &= past.rows[own, -1] == past.rows[best, -1]
        if not is_kept:
            costs[k] = np.inf


@lean
def _have_competed(rows: Ints, other_rows: Ints, past: Past, options: Options) -> bool:
    """Whether any of one target's options shares a streak with another's, in a frame that is not settled."""
    for row in rows:
        for other in other_rows:
            for age in range(past.rows.shape[1]):
                own = past.picks[options.leaf[row], age - 1] if age else options.picks[row]
                theirs = past.picks[options.leaf[other], age - 1] if age else options.picks[other]
                for camera in range(len(own)):
                    if own[camera] == theirs[camera] != MISSED:
                        return True
    return False


@kernel
def _split(targets: Ints, chosen: Ints, costs: Floats, past: Past, options: Options, new: Forest) -> None:
    """Write one cluster's hypotheses into `new`, as several clusters if its targets have not competed."""
    standing, roots = np.flatnonzero(costs < np.inf), np.arange(len(targets))
    rows, undecided = np.empty((len(targets), len(standing)), np.int64), np.zeros(len(targets), np.bool_)
    for column in range(len(targets)):
        for k in range(len(standing)):
            rows[column, k] = chosen[standing[k], column]
            undecided[column] |= rows[column, k] != rows[column, 0]
        for other in range(column if undecided[column] else 0):
            if undecided[other] and _have_competed(rows[column], rows[other], past, options):
                roots[_root(roots, column)] = _root(roots, other)
    for column, target in enumerate(targets):
        new.cluster[target] = targets[_root(roots, column)]
        for k in range(len(standing)):
            new.leaves[target, k], new.costs[target, k] = rows[column, k], costs[standing[k]] - costs[0]


@kernel
def keeping(forest: Forest, kept: Flags) -> Forest:
    """The forest with only the `kept` targets, and without hypotheses that then duplicate a better one."""
    rows, labels = np.flatnonzero(kept), np.full(len(kept), -1)
    new = Forest(np.empty(len(rows), np.int64), forest.leaves[rows], forest.costs[rows])
    for target, row in enumerate(rows):
        if labels[forest.cluster[row]] < 0:
            labels[forest.cluster[row]] = target
        new.cluster[target] = labels[forest.cluster[row]]
    members, starts = _groups(new.cluster.copy())
    for group in range(len(starts) - 1):
        targets, count = members[starts[group] : starts[group + 1]], 0
        for k in range(new.leaves.shape[1]):
            is_new = new.leaves[targets[0], k] >= 0
            for earlier in range(count if is_new else 0):
                differs = False
                for target in targets:
                    differs |= new.leaves[target, k] != new.leaves[target, earlier]
                is_new &= differs
            for target in targets:
                leaf, cost = new.leaves[target, k], new.costs[target, k]
                new.leaves[target, k], new.costs[target, k] = -1, np.inf
                if is_new:
                    new.leaves[target, count], new.costs[target, count] = leaf, cost
            count += is_new
    return new


@kernel
def renumber(forest: Forest, option_count: int) -> Ints:
    """Renumber the leaves from 0, in place. Returns each leaf's row among the options."""
    numbers, rows, count = np.full(option_count, -1), np.empty(forest.leaves.size, np.int64), 0
    for target, k in np.ndindex(forest.leaves.shape):
        row = forest.leaves[target, k]
        if row >= 0:
            if numbers[row] < 0:
                numbers[row], rows[count] = count, row
                count += 1
            forest.leaves[target, k] = numbers[row]
    return rows[:count]


def with_newborns(forest: Forest, first_leaf: int, count: int) -> Forest:
    """The forest with `count` new targets, each a cluster of its own with one leaf."""
    keep, newborns = forest.leaves.shape[1], np.arange(count)
    leaves, costs = np.full((count, keep), -1), np.full((count, keep), np.inf)
    leaves[:, 0], costs[:, 0] = first_leaf + newborns, 0
    added = len(forest.cluster) + newborns, leaves, costs
    return Forest._make(map(np.concatenate, zip(forest, added, strict=True)))


def empty_forest(hypotheses: int) -> Forest:
    return Forest(np.empty(0, np.int64), np.empty((0, hypotheses), np.int64), np.empty((0, hypotheses)))
