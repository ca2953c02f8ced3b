"""How far one animal's change of course is shared by others: C(r) of Attanasi et al. (2014)."""

import numpy as np
from scipy.spatial.distance import pdist

from swarmscope.core.arrays import Floats
from swarmscope.offline.analysis.swarm import Swarm

_LEAST_ANIMALS = 5  # removing the swarm's own motion uses 7 degrees of freedom, and each animal has 3
_MOST_FRAMES, _MOST_PAIRS = 500, 2_000_000
_BINS, _REACH = 15, 0.98


def velocity_correlation(swarm: Swarm, position_m: Floats, velocity_m_s: Floats) -> tuple[Floats, Floats]:
    """Distances, and the mean product of two animals' fluctuations at each. The inputs are (members, 3)."""
    wanted = np.flatnonzero(swarm.count >= _LEAST_ANIMALS)
    if not len(wanted):
        return np.empty(0), np.empty(0)
    every = max(len(wanted) // _MOST_FRAMES, int(np.sum(swarm.count[wanted] ** 2)) // (2 * _MOST_PAIRS)) + 1
    frames, distances, products = np.split(np.argsort(swarm.slot), np.cumsum(swarm.count)), [], []
    for rows in (frames[slot] for slot in wanted[::every]):
        own = _fluctuations(position_m[rows], velocity_m_s[rows])
        distances.append(pdist(position_m[rows]))
        products.append((own @ own.T)[np.triu_indices(len(rows), 1)])
    distance_m, product = np.concatenate(distances), np.concatenate(products)
    bins = np.minimum(_BINS * distance_m // (np.quantile(distance_m, _REACH) + 1e-12), _BINS).astype(np.int64)
    counts, sums_m, sums = (
        np.bincount(bins, values, _BINS + 1)[:-1] for values in (None, distance_m, product)
    )
    return sums_m[counts > 0] / counts[counts > 0], sums[counts > 0] / counts[counts > 0]


def _fluctuations(position_m: Floats, velocity_m_s: Floats) -> Floats:
    """One frame's velocities without the swarm's translation, rotation and dilation; RMS 1."""
    offset_m, left_m_s = (
        position_m - position_m.mean(axis=0),
        (velocity_m_s - velocity_m_s.mean(axis=0)).ravel(),
    )
    modes = np.stack([offset_m, *np.cross(np.eye(3)[:, None], offset_m)]).reshape(4, -1).T
    left_m_s -= modes @ np.linalg.lstsq(modes, left_m_s)[0]
    return np.asarray(left_m_s.reshape(-1, 3) / (np.sqrt(left_m_s @ left_m_s / len(offset_m)) + 1e-12))


def correlation_length_m(distance_m: Floats, correlation: Floats) -> float | None:
    """The distance of the first zero crossing: 0 if it starts negative, None if it never crosses."""
    if not (correlation < 0).any():
        return None
    k = int(np.argmax(correlation < 0))
    return float(np.interp(0, correlation[[k, k - 1]], distance_m[[k, k - 1]])) if k else 0.0
