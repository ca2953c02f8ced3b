"""Optimal and k-best assignment. An infinite cost forbids a pairing."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from swarmscope.core.arrays import Floats, Ints


def best_assignment(cost: Floats) -> tuple[float, Ints] | None:
    """The least total cost, and each row's column; None if some row cannot have one."""
    if cost.shape[0] > cost.shape[1]:
        return None
    try:
        rows, columns = linear_sum_assignment(cost)
    except ValueError:
        return None
    return float(cost[rows, columns].sum()), columns


def match_below(cost: Floats, limit: float) -> tuple[Ints, Ints]:
    """Rows and columns of the best partial matching, in which going unmatched costs `limit` a pair."""
    rows, columns = linear_sum_assignment(np.fmin(cost, limit))
    kept = cost[rows, columns] < limit
    return rows[kept], columns[kept]


def ranked_assignments(cost: Floats) -> Iterator[tuple[float, Ints]]:
    """Every assignment of all rows, cheapest first, computed as it is asked for.

    Murty (1968), Operations Research 16, 682-687: what remains after a solution is partitioned by
    the first row in which it differs from that solution.
    """
    first = best_assignment(cost)
    if first is None:
        return
    order = count()
    queue = [(first[0], next(order), first[1], cost, 0)]
    while queue:
        total, _, columns, problem, fixed_rows = heapq.heappop(queue)
        yield total, columns
        problem = problem.copy()
        for row in range(fixed_rows, len(problem)):
            column, kept = columns[row], problem[row, columns[row]]
            problem[row, column] = np.inf
            if (found := best_assignment(problem)) is not None:
                heapq.heappush(queue, (found[0], next(order), found[1], problem.copy(), row))
            problem[row] = np.inf
            problem[row, column] = kept
