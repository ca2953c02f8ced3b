"""Linear algebra for kernels. At these sizes (up to about 30) plain loops beat a call into LAPACK."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.kernels import kernel


@kernel
def product(a: Floats, b: Floats) -> Floats:
    result = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            factor = a[i, k]
            if factor != 0.0:
                for j in range(b.shape[1]):
                    result[i, j] += factor * b[k, j]
    return result


@kernel
def transposed(a: Floats) -> Floats:
    result = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[j, i] = a[i, j]
    return result


@kernel
def dot(a: Floats, b: Floats) -> float:
    """Over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def assign(target: Floats, source: Floats) -> None:
    """`target[:] = source` for contiguous arrays, which numba is slow to compile and to run."""
    flat_target, flat_source = target.reshape(-1), source.reshape(-1)
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@kernel
def cholesky(a: Floats) -> Floats:
    """Lower L with L L' = a. A direction in which `a` is singular gets a tiny pivot."""
    size = len(a)
    lower = np.zeros((size, size))
    for j in range(size):
        pivot = a[j, j]
        for k in range(j):
            pivot -= lower[j, k] ** 2
        lower[j, j] = np.sqrt(max(pivot, 1e-12 * abs(a[j, j]), 1e-60))
        for i in range(j + 1, size):
            value = a[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            lower[i, j] = value / lower[j, j]
    return lower


@kernel
def solve(a: Floats, b: Floats) -> Floats:
    """X with a X = b, for a symmetric positive-definite `a`."""
    lower, x = cholesky(a), b.copy()
    size, columns = b.shape
    for i in range(size):
        for k in range(i):
            for j in range(columns):
                x[i, j] -= lower[i, k] * x[k, j]
        for j in range(columns):
            x[i, j] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            for j in range(columns):
                x[i, j] -= lower[k, i] * x[k, j]
        for j in range(columns):
            x[i, j] /= lower[i, i]
    return x


@kernel
def absorb(mean: Floats, covariance: Floats, row: Floats, gain: Floats) -> tuple[float, float]:
    """Kalman update, in place, by one measurement: row[-1] = row[:-1] . state + unit noise.

    The row may cover just the first part of the state. Fills `gain`, and returns the innovation
    and its variance.
    """
    size, measured = len(mean), len(row) - 1
    innovation, variance = row[measured], 1.0
    for i in range(size):
        gain[i] = 0.0
        for j in range(measured):
            gain[i] += covariance[i, j] * row[j]
    for j in range(measured):
        innovation -= row[j] * mean[j]
        variance += row[j] * gain[j]
    for i in range(size):
        for j in range(size):
            covariance[i, j] -= gain[i] * gain[j] / variance
    for i in range(size):
        gain[i] /= variance
        mean[i] += gain[i] * innovation
    return innovation, variance
