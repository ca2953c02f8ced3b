"""Hypotheses and clusters of a multiple-hypothesis tracker.

Reid (1979), IEEE Transactions on Automatic Control 24, 843-854, with the k-best generation of Cox and
Hingorani (1996). Each target has a tree of nodes, one level per frame. A hypothesis picks one leaf for
every target of its cluster, such that no streak is used twice.
"""

import heapq
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from swarmscope.core.estimation.assignment import ranked_assignments
from swarmscope.core.tracking.gating import MISSED

MARGIN = 7.0  # a hypothesis this much dearer than the best is a thousand times less likely
_SEARCH_STEPS = 200  # per cluster and frame, before the search falls back to the nearest neighbour


class Option(NamedTuple):
    """One sighting that a leaf may take."""

    cost: float
    picks: tuple[int, ...]
    row: int


@dataclass(slots=True, eq=False)
class Node:
    """One target in one frame, under one history of sightings."""

    target: int
    parent: "Node | None"
    picks: tuple[int, ...]
    row: int  # of its sighting, in the frame that made it


class Hypothesis(NamedTuple):
    cost: float
    leaves: tuple[Node, ...]


Cluster = list[Hypothesis]  # best first; all list the same targets in the same order
Choices = Sequence[Sequence[Option]]  # for each target, cheapest first


def connected(keys_of_items: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """Groups of items that are linked by shared keys."""
    root = list(range(len(keys_of_items)))

    def find(item: int) -> int:
        while root[item] != item:
            root[item] = item = root[root[item]]
        return item

    holder: dict[Hashable, int] = {}
    for item, keys in enumerate(keys_of_items):
        for key in keys:
            root[find(holder.setdefault(key, item))] = find(item)
    groups: dict[int, list[int]] = {}
    for item in range(len(root)):
        groups.setdefault(find(item), []).append(item)
    return list(groups.values())


def merge(clusters: Sequence[Cluster], keep: int) -> Cluster:
    """The best combinations of independent clusters' hypotheses."""
    merged = clusters[0][:keep]
    for cluster in clusters[1:]:
        combined = [Hypothesis(a.cost + b.cost, a.leaves + b.leaves) for a in merged for b in cluster]
        merged = sorted(combined, key=lambda hypothesis: hypothesis.cost)[:keep]
    return merged


def best_choices(
    parents: Sequence[tuple[float, Choices]], keep: int
) -> list[tuple[float, int, list[Option]]] | None:
    """The `keep` cheapest ways to continue any parent: cost, parent and each target's option.

    Murty's ranking assigns one camera's streaks at a time, pricing each by its cheapest completion in
    the later cameras. Those prices are lower bounds, so a best-first search over them is exact.
    Returns None if the search takes too long.
    """
    last_camera = len(parents[0][1][0][0].picks) - 1
    if len(parents[0][1]) == 1:
        alone = [(cost + o.cost, k, [o]) for k, (cost, (options,)) in enumerate(parents) for o in options]
        alone.sort(key=lambda choice: choice[0])
        return [choice for choice in alone[:keep] if choice[0] <= alone[0][0] + MARGIN]
    order = count(0, -1)  # among equals, the deepest first
    queue: list[tuple[float, int, int, int, Choices | None, Iterator[tuple[float, Choices]]]] = []
    for parent, (cost, choices) in enumerate(parents):
        heapq.heappush(queue, (cost - 1e9, next(order), parent, 0, None, _narrowings(choices, 0)))
    found: list[tuple[float, int, list[Option]]] = []
    for _ in range(_SEARCH_STEPS * keep):
        if not queue or len(found) == keep or (found and queue[0][0] > found[0][0] + MARGIN):
            return found
        bound, _, parent, camera, narrowed, siblings = heapq.heappop(queue)
        if narrowed is None:
            if (sibling := next(siblings, None)) is not None:
                bound = parents[parent][0] + sibling[0]
                heapq.heappush(queue, (bound, next(order), parent, camera, sibling[1], siblings))
            continue
        heapq.heappush(queue, (bound, next(order), parent, camera, None, siblings))
        if camera == last_camera:
            found.append((bound, parent, [options[0] for options in narrowed]))
        else:
            heapq.heappush(
                queue, (bound, next(order), parent, camera + 1, None, _narrowings(narrowed, camera + 1))
            )
    return found or None


def nearest_neighbours(choices: Choices) -> list[Option]:
    """One global assignment per camera, with no second thoughts. Every target needs an all-missed option."""
    unseen = [next(o for o in options if max(o.picks) == MISSED) for options in choices]
    for camera in range(len(unseen[0].picks)):
        choices = [[*options, last_resort] for options, last_resort in zip(choices, unseen, strict=True)]
        choices = next(_narrowings(choices, camera))[1]
    return [options[0] for options in choices]


def _narrowings(choices: Choices, camera: int) -> Iterator[tuple[float, Choices]]:
    """Each conflict-free use of one camera's streaks, cheapest first, with the options that it leaves."""
    keys = [
        [option.picks[camera] if option.picks[camera] != MISSED else -1 - row for option in options]
        for row, options in enumerate(choices)
    ]
    labels = list(dict.fromkeys(key for row_keys in keys for key in row_keys))
    column_of = {key: column for column, key in enumerate(labels)}
    cost = np.full((len(choices), len(labels)), np.inf)
    for row, options in enumerate(choices):
        for option, key in zip(reversed(options), reversed(keys[row]), strict=True):
            cost[row, column_of[key]] = option.cost
    for total, columns in ranked_assignments(cost):
        picked = [max(labels[column], MISSED) for column in columns.tolist()]
        yield total, [[o for o in choices[row] if o.picks[camera] == pick] for row, pick in enumerate(picked)]


def _ancestor(node: Node, generations: int) -> Node | None:
    found: Node | None = node
    for _ in range(generations):
        found = found.parent if found else None
    return found


def forget_beyond(leaf: Node, generations: int) -> None:
    """Lets go of the nodes that scanning back will never reach."""
    if (oldest := _ancestor(leaf, generations)) is not None:
        oldest.parent = None


def scan_back(cluster: Cluster, frames: int) -> Cluster:
    """Settle all but the last `frames` frames as the best hypothesis has them."""
    if len(cluster) == 1:
        return cluster
    settled = [_ancestor(leaf, frames) for leaf in cluster[0].leaves]
    return [h for h in cluster if [_ancestor(leaf, frames) for leaf in h.leaves] == settled]


def split(cluster: Cluster, frames: int) -> list[Cluster]:
    """Part targets that have not competed for a streak in the last `frames` frames."""
    if len(cluster[0].leaves) == 1:
        return [cluster]
    used = []
    for leaves in zip(*(hypothesis.leaves for hypothesis in cluster), strict=True):
        undecided = set(leaves) if len(set(leaves)) > 1 else set()
        nodes = [(age, _ancestor(leaf, age)) for leaf in undecided for age in range(frames)]
        used.append({(age, pick) for age, node in nodes if node for pick in node.picks if pick != MISSED})
    return [restrict(cluster, group) for group in connected(used)]


def restrict(cluster: Cluster, positions: Sequence[int]) -> Cluster:
    """The cluster's hypotheses about some of its targets, with costs counted from the best."""
    distinct: dict[tuple[Node, ...], float] = {}
    for hypothesis in cluster:
        leaves = tuple(hypothesis.leaves[position] for position in positions)
        distinct.setdefault(leaves, hypothesis.cost - cluster[0].cost)
    return [Hypothesis(cost, leaves) for leaves, cost in distinct.items()]
