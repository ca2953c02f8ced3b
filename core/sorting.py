"""Sorting for kernels. Numba's own takes seconds to compile, in each kernel that uses it."""

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.kernels import kernel, lean


@kernel
def order_of(values: Floats) -> Ints:
    """A stable argsort, by merging ever longer runs."""
    order, merged, run = np.arange(len(values)), np.empty(len(values), np.int64), 1
    while run < len(values):
        for left in range(0, len(values), 2 * run):
            middle, stop = min(left + run, len(values)), min(left + 2 * run, len(values))
            i, j = left, middle
            for k in range(left, stop):
                takes_right = i == middle or (j < stop and values[order[j]] < values[order[i]])
                merged[k] = order[j] if takes_right else order[i]
                i, j = i + 1 - takes_right, j + takes_right
        order, merged, run = merged, order, 2 * run
    return order


@lean
def between(ascending: Floats, low: float, high: float) -> tuple[int, int]:
    """The start and stop indices of the values from `low` up to, but not including, `high`."""
    return _first_from(ascending, low), _first_from(ascending, high)


@lean
def _first_from(ascending: Floats, value: float) -> int:
    first, stop = 0, len(ascending)
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if ascending[middle] < value else (first, middle)
    return first
