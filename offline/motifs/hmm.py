"""A hidden Markov model whose states are Gaussians of one covariance (Rabiner 1989, Proc. IEEE 77, 257-286).

Codes are (n, dimensions). They come in unbroken pieces of the given `lengths`, each of which may begin in any
state.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.kernels import kernel, vectorised

_FIRST_STAYING = 0.9  # the probability of keeping a state, from which a fit starts
_SHRINKAGE = 0.05  # of the variance within a state, added in every direction
_UNSEEN_CHANGES = 0.1  # added to each count, so that no transition is ruled out
_SETTLED = 1e-5  # converged once the log likelihood per code gains less than this


class Hmm(NamedTuple):
    means: Floats  # (states, dimensions)
    covariance: Floats
    transitions: Floats  # (from, to)

    def whitened(self, codes: Floats) -> Floats:
        """The codes in units of the within-state standard deviation."""
        return np.asarray(codes @ np.linalg.inv(np.linalg.cholesky(self.covariance)).T)

    def log_densities(self, codes: Floats) -> Floats:
        squares = cdist(self.whitened(codes), self.whitened(self.means), "sqeuclidean")
        return np.asarray(-(np.linalg.slogdet(2 * np.pi * self.covariance)[1] + squares) / 2)

    def likeliest_states(self, codes: Floats, lengths: Ints) -> Ints:
        return _viterbi(self.log_densities(codes), np.cumsum(lengths), np.log(self.transitions + 1e-300))

    def expectations(self, codes: Floats, lengths: Ints) -> tuple[float, Floats, Floats]:
        """The log likelihood, each code's share in each state, and the expected count of each transition."""
        log_densities = self.log_densities(codes)
        highest = log_densities.max(axis=1, keepdims=True)
        densities = np.exp(np.maximum(log_densities - highest, -100))
        log_likelihood, shares, changes = _forward_backward(densities, np.cumsum(lengths), self.transitions)
        return log_likelihood + float(highest.sum()), shares, changes


def first_hmm(means: Floats, codes: Floats) -> tuple[Hmm, float]:
    """A first model from cluster centres, and the variance that `improved` is to add in every direction.

    Without it, a narrow direction such as one animal's own way of holding its tail would count for as much as
    the difference between rest and walking.
    """
    (count, size), nearest = means.shape, cdist(codes, means).argmin(axis=1)
    within = np.atleast_2d(np.cov((codes - means[nearest]).T))
    floor = _SHRINKAGE * float(np.trace(within)) + 1e-6
    transitions = _FIRST_STAYING * np.eye(count) + (1 - _FIRST_STAYING) / count
    return Hmm(means, within + floor * np.eye(size), transitions), floor


def improved(hmm: Hmm, codes: Floats, lengths: Ints, floor: float, rounds: int) -> tuple[Hmm, float]:
    """Refine by expectation-maximisation. Also returns the log likelihood before the last round."""
    squares, log_likelihood = codes.T @ codes, -np.inf
    for _ in range(rounds):
        before, (log_likelihood, shares, changes) = log_likelihood, hmm.expectations(codes, lengths)
        counts = shares.sum(axis=0)[:, None] + 1e-3  # so that a state with no code keeps its place
        means, changes = (shares.T @ codes + 1e-3 * hmm.means) / counts, changes + _UNSEEN_CHANGES
        within = (squares - means.T @ ((counts - 1e-3) * means)) / len(codes)
        covariance = (within + within.T) / 2 + floor * np.eye(len(within))
        hmm = Hmm(means, covariance, changes / changes.sum(axis=1, keepdims=True))
        if abs(log_likelihood - before) < _SETTLED * len(codes):
            break
    return hmm, log_likelihood


@vectorised
def _forward_backward(densities: Floats, stops: Ints, transitions: Floats) -> tuple[float, Floats, Floats]:
    count, states = densities.shape
    shares, changes, scales = np.zeros((count, states)), np.zeros((states, states)), np.zeros(count)
    later, arriving, start = np.empty(states), np.empty(states), 0
    for stop in stops:
        for k in range(start, stop):
            for j in range(states):
                for i in range(states):
                    shares[k, j] += shares[k - 1, i] * transitions[i, j] if k > start else 1 / states**2
                shares[k, j] *= densities[k, j]
                scales[k] += shares[k, j]
            for j in range(states):
                shares[k, j] /= scales[k]
        later[:] = 1
        for k in range(stop - 1, start, -1):
            for j in range(states):
                arriving[j] = later[j] * densities[k, j] / scales[k]
                shares[k, j] *= later[j]
            for i in range(states):
                later[i] = 0
                for j in range(states):
                    later[i] += transitions[i, j] * arriving[j]
                    changes[i, j] += shares[k - 1, i] * transitions[i, j] * arriving[j]
        for j in range(states if stop > start else 0):
            shares[start, j] *= later[j]
        start = stop
    return float(np.log(scales).sum()), shares, changes


@kernel
def _viterbi(log_densities: Floats, stops: Ints, log_transitions: Floats) -> Ints:
    """The likeliest state of each code. `log_densities` is overwritten."""
    count, states = log_densities.shape
    path, before, start = np.empty(count, np.int64), np.zeros((count, states), np.uint8), 0
    for stop in stops:
        for k in range(start + 1, stop):
            for j in range(states):
                best = -np.inf
                for i in range(states):
                    if log_densities[k - 1, i] + log_transitions[i, j] > best:
                        best, before[k, j] = log_densities[k - 1, i] + log_transitions[i, j], i
                log_densities[k, j] += best
        for k in range(stop - 1, start - 1, -1):
            path[k] = before[k + 1, path[k + 1]] if k + 1 < stop else log_densities[k].argmax()
        start = stop
    return path
