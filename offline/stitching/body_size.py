"""Evidence from body size that two pieces are one animal. Sizes vary more between animals than within one."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats, Ints

# SDs of log size: drift within a piece and a flight, with place and heading; and least between animals.
_PIECE_DRIFT, _FLIGHT_DRIFT, _LEAST_SPREAD = 0.04, 0.02, 0.03
_ODD_SHARE = 0.03  # of pieces whose size is an outlier
_SD_PER_MAD = 1.48  # for a normal distribution
_STUDENT_PEAK = 0.92  # the density at 0 of Student's t with three degrees of freedom, over the normal's
_LEAST_CHANGE = 0.03  # the least SD of the change in log size across a gap


class BodySizes:
    """Size evidence for sizes that are corrected for range, and so hold for a whole flight."""

    def __init__(self, log_sizes: Sequence[Floats]) -> None:
        """`log_sizes` holds each piece's measurements, which may be none."""
        counts = np.array([len(values) for values in log_sizes], np.int64)
        self._known = bool(counts.any())
        if not self._known:
            return
        self._medians = medians = np.array(
            [np.median(values) if len(values) else 0.0 for values in log_sizes]
        )
        sd = _SD_PER_MAD * np.median(abs(np.concatenate(log_sizes) - np.repeat(medians, counts)))
        self._usual = np.median(np.repeat(medians, counts))
        between_animals = _SD_PER_MAD * np.median(np.repeat(abs(medians - self._usual), counts))
        self._spread = between_animals**2 + _LEAST_SPREAD**2
        self._weights = np.where(counts > 0, 1 / (2 * sd**2 / np.maximum(counts, 1) + _PIECE_DRIFT**2), 1e-6)

    def evidence(self, before: Ints, after: Ints, following: dict[int, int]) -> Floats:
        """Log likelihood ratio of one animal to two, pooling sizes along the chains in `following`."""
        if not self._known:
            return np.zeros(len(before))
        sums = np.column_stack([self._weights, self._weights * self._medians])
        heads, tails = sums.copy(), sums.copy()
        for chain in chains(len(sums), following):
            heads[chain], tails[chain[::-1]] = sums[chain].cumsum(axis=0), sums[chain[::-1]].cumsum(axis=0)
        sides = np.stack([heads[before], tails[after]])
        means, variances = sides[..., 1] / sides[..., 0], 1 / sides[..., 0] + _FLIGHT_DRIFT**2
        one = np.exp(-0.5 * (means[1] - means[0]) ** 2 / variances.sum(axis=0)) / variances.sum(axis=0) ** 0.5
        spreads = self._spread + variances
        any_animal = _STUDENT_PEAK * (1 + (means - self._usual) ** 2 / (3 * spreads)) ** -2 / spreads**0.5
        ratios = (1 - _ODD_SHARE) * one / np.sqrt(any_animal.prod(axis=0)) + _ODD_SHARE
        return np.asarray(np.log(ratios) * (sides[..., 0] > 1e-3).all(axis=0))


class TipSizes:
    """Size evidence for sizes in a picture, which change with depth. It compares only those at a gap."""

    def __init__(self, at_starts: Floats, at_ends: Floats, tracked_as: Ints) -> None:
        """Log sizes (pieces, measures), and the piece with which the tracker continued each, or -1."""
        self._starts, self._ends = at_starts, at_ends
        # The tracker's links are mostly right, so their median change is that within one animal.
        changes = abs(at_starts[tracked_as] - at_ends)[tracked_as >= 0]
        self._sd = (
            np.maximum(_SD_PER_MAD * np.median(changes, axis=0), _LEAST_CHANGE) if len(changes) else np.inf
        )

    def evidence(self, before: Ints, after: Ints, following: dict[int, int]) -> Floats:
        """The log of a Student's t density, offset to be 0 at a change of about 1.5 SDs."""
        changes = (self._starts[after] - self._ends[before]) / self._sd
        return np.asarray((1 - 2.5 * np.log1p(changes**2 / 4)).sum(axis=1))


def chains(count: int, following: dict[int, int]) -> list[list[int]]:
    """Pieces in the order in which the given links string them together."""
    found = []
    for first in sorted(set(range(count)) - set(following.values())):
        found.append([first])
        while found[-1][-1] in following:
            found[-1].append(following[found[-1][-1]])
    return found
