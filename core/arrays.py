"""Names for the array types used throughout, and a few small helpers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Texts = NDArray[Any]  # of either of numpy's string types
Image = NDArray[Any]  # (height, width), of any number type
Records = NDArray[Any]  # a structured array; the docstring names its dtype


def runs(numbers: Ints) -> list[Ints]:
    """Ascending numbers, split wherever one is skipped."""
    return np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1) if len(numbers) else []


def quantile(values: ArrayLike, share: float) -> float:
    """The sample nearest to a quantile. For use in every frame: np.quantile takes ten times as long."""
    flat = np.ravel(values)
    rank = round(share * (len(flat) - 1))
    return float(np.partition(flat, rank)[rank])


def quantiles(values: Floats, shares: ArrayLike) -> Floats:
    """The same as np.quantile of a vector, with less overhead, for use on every track."""
    return np.asarray(
        np.interp(np.multiply(shares, len(values) - 1), np.arange(len(values)), np.sort(values))
    )


def joined(parts: Sequence[Records]) -> Records:
    """np.concatenate for arrays of one kind of record, which it would copy field by field."""
    flat = np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
    return flat.reshape(sum(map(len, parts)), *parts[0].shape[1:])
