"""Linear algebra for kernels. At these sizes (up to about 30) plain loops beat a call into LAPACK."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.kernels import inlined, kernel, lean_vectorised

FLIGHT_STATE = 9  # the usual size. With it as a constant, the compiler keeps a whole row in registers.


@lean_vectorised
def transform(a: Floats, covariance: Floats, scratch: Floats, out: Floats) -> None:
    """`out = a @ covariance @ a.T`, quickly where `a` has many zeros. `out` may be `covariance`."""
    if len(covariance) == FLIGHT_STATE:
        _transform(FLIGHT_STATE, a, covariance, scratch, out)
    else:
        _transform(len(covariance), a, covariance, scratch, out)


@inlined
def _transform(size: int, a: Floats, covariance: Floats, scratch: Floats, out: Floats) -> None:
    for i in range(len(a)):
        for j in range(size):
            scratch[i, j] = 0.0
        for k in range(size):
            factor = a[i, k]
            if factor != 0:
                for j in range(size):
                    scratch[i, j] += factor * covariance[k, j]
    for i in range(len(a)):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += scratch[i, k] * a[j, k]
            out[i, j] = out[j, i] = total


@lean_vectorised
def dot(a: Floats, b: Floats) -> float:
    """The dot product over the length of `a`. `b` may be longer."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@lean_vectorised
def assign(target: Floats, source: Floats) -> None:
    """`target[:] = source` for contiguous arrays, which numba is slow to compile and to run."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@kernel
def cholesky(a: Floats) -> Floats:
    """Lower L with L L' = a. A direction in which `a` is singular gets a tiny pivot."""
    lower = a.copy()
    factorise(lower)
    for i in range(len(a)):
        for j in range(i + 1, len(a)):
            lower[i, j] = 0
    return lower


@lean_vectorised
def factorise(a: Floats) -> None:
    """`cholesky` in place. The upper triangle is left as it was."""
    for j in range(len(a)):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] ** 2
        a[j, j] = np.sqrt(max(pivot, 1e-12 * abs(a[j, j]), 1e-60))
        per_pivot = 1 / a[j, j]
        for i in range(j + 1, len(a)):
            value = a[i, j]
            for k in range(j):
                value -= a[i, k] * a[j, k]
            a[i, j] = value * per_pivot


@lean_vectorised
def solve_in_place(a: Floats, b: Floats) -> None:
    """Overwrite `b` with the solution of a x = b, and the positive-definite `a` with its factor."""
    factorise(a)
    for i in range(len(b)):
        value = b[i]
        for k in range(i):
            value -= a[i, k] * b[k]
        b[i] = value / a[i, i]
    for i in range(len(b) - 1, -1, -1):
        value = b[i]
        for k in range(i + 1, len(b)):
            value -= a[k, i] * b[k]
        b[i] = value / a[i, i]


@kernel
def inverse(a: Floats) -> Floats:
    """The inverse of a symmetric positive-definite matrix."""
    size, lower, result = len(a), a.copy(), np.empty_like(a)
    factorise(lower)
    for j in range(size):  # the factor's inverse, transposed, takes the upper triangle
        lower[j, j] = 1 / lower[j, j]
        for i in range(j):
            value = 0.0
            for k in range(i, j):
                value -= lower[j, k] * lower[i, k]
            lower[i, j] = value * lower[j, j]
    for i in range(size):
        for j in range(i, size):
            value = 0.0
            for k in range(j, size):
                value += lower[i, k] * lower[j, k]
            result[i, j] = result[j, i] = value
    return result
