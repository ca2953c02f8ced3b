"""The hidden Markov model of what an animal is doing: resting, flying elsewhere, or swarming.

At rest, an animal's steps are as small as the position noise. Each swarm is a Gaussian cloud, in which
animals turn towards the centre with similar sharpness. Flight elsewhere has the density that a swarm has at
`_EDGE` standard deviations, and turns in any direction. Each moment (movement.MOMENT_S) counts as one
observation, and every change of state has the same cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.kernels import kernel
from swarmscope.offline.behaviour.movement import Movement

_CHANGE = 4.0  # the cost of a change of state, in nats: a bout lasts some tens of moments
_MOST = 8.0  # the most evidence from one moment, in nats, so that a tracking error cannot decide
_REST = 0.08  # the step that is as likely at rest as in flight, as a share of the usual one
_NOISIEST_M = 0.005  # the largest position noise. Greater jumps from frame to frame are movement.
_EDGE, _BY_PLACE = 4.0, 1.0  # a swarm's edge, in SDs; the most evidence from position, in nats
_BEGINS_SWARMING = 2.0  # nats: a track that begins in a swarm is most often one of its own
_INWARD = 1.5  # the concentration of a von Mises-Fisher law, by which turns point at the centre
_CORE, _CORE_SD = 2.5, 0.89  # a cloud is fitted to points within 2.5 SDs, whose SD is 0.89 of the whole
_TURN_SD, _BY_TURN = 0.6, 0.5  # the SD of the log turn size; the evidence from a usual turn, in nats
_SEED_SHARE, _SEED_MOMENTS = 0.1, 50  # the least share of the flight, and moments, in a cloud's seed
_SAMPLES, _TRIES, _ROUNDS, _REFITS = 3000, 6, 25, 3

# What makes a cloud a swarm.
_LEAST_PULL = 0.4  # the correlation of turns with the way to its centre. Real Anopheles have 0.6.
_CENTRE_MOMENTS = 150  # the window of the running centre. In a shorter one, any path seems pulled inwards.
_LEAST_DEPTH = 0.1  # its shortest axis over its longest. Flight along a wall is flatter.
_LEAST_SHARE = 0.05  # of all flight
_LEAST_COMPANY = 2.0  # animals at a time, unless the cloud holds most of the flight
_APART = 4.5  # standard deviations between two swarms. The halves of a ball lie 2.7 apart, and of a ring 4.1.


@kernel
def _viterbi(log_odds: Floats, begins: Flags, change: float) -> Ints:
    """The likeliest states of points (n, states), where each change costs the same."""
    count, states = log_odds.shape
    totals, best, path = log_odds.copy(), np.zeros(count, np.int64), np.zeros(count, np.int64)
    for k in range(count):
        for state in range(states):
            if not begins[k]:
                totals[k, state] += max(totals[k - 1, state], totals[k - 1, best[k - 1]] - change)
            if totals[k, state] > totals[k, best[k]]:
                best[k] = state
    for k in range(count - 1, -1, -1):
        stays = k + 1 < count and not begins[k + 1] and totals[k, path[k + 1]] >= totals[k, best[k]] - change
        path[k] = path[k + 1] if stays else best[k]
    return path


def _likeliest(log_odds: list[Floats], movement: Movement, at_first: float = _BEGINS_SWARMING) -> Ints:
    """The Viterbi state of each point: 0 for the reference state, and k for the kth of `log_odds`."""
    table = (
        np.column_stack([np.zeros(len(movement.begins)), *log_odds]).clip(-_MOST, _MOST) * movement.moments
    )
    table[movement.begins, 1:] += at_first * (table[movement.begins, 1:] > -_MOST * movement.moments)
    return _viterbi(table, movement.begins, _CHANGE)


def find_rest(movement: Movement) -> Flags:
    """Flags points at rest. The usual step is a median weighted by distance, as most time may be rest."""
    usual_m = float(np.quantile(movement.step_m, 0.5, weights=movement.step_m + 1e-12, method="inverted_cdf"))
    even_m = max(_REST * usual_m, 3 * min(movement.noise_m(), _NOISIEST_M), 1e-9)
    return np.asarray(_likeliest([_MOST * np.log(even_m / (movement.step_m + 1e-12))], movement, 0) == 1)


@dataclass(frozen=True)
class _Cloud:
    centre_m: Floats
    axes: Floats  # (3, axes), without any along which the tracks are flat
    sd_m: Floats  # along those, the shortest first
    turn_m: float

    @classmethod
    def of(cls, flight: Movement, rows: Ints | Flags) -> "_Cloud":
        position_m, turns_m = flight.position_m[rows], np.linalg.norm(flight.turn_m[rows], axis=1)
        offset_m, used = (
            position_m - position_m.mean(axis=0),
            np.eye(3)[:, np.ptp(flight.position_m, axis=0) > 0],
        )
        variances_m2, axes = np.linalg.eigh(used.T @ offset_m.T @ offset_m @ used / len(offset_m))
        turn_m = float(np.nanmedian(turns_m)) if np.isfinite(turns_m).any() else 0.0
        return cls(position_m.mean(axis=0), used @ axes, np.sqrt(np.maximum(variances_m2, 1e-18)), turn_m)

    @classmethod
    def around(cls, flight: Movement, core: Ints | Flags) -> "_Cloud":
        cloud = cls.of(flight, core)
        return replace(cloud, sd_m=np.maximum(cloud.sd_m / _CORE_SD, _LEAST_DEPTH * cloud.sd_m[-1]))

    def spreads(self, position_m: Floats) -> Floats:
        return np.asarray((position_m - self.centre_m) @ self.axes / self.sd_m)

    def by_turning(self, flight: Movement) -> Floats:
        """Log odds of swarming from each turn's size. Only flight straighter than usual counts against."""
        straightness = np.log((self.turn_m + 1e-12) / (np.linalg.norm(flight.turn_m, axis=1) + 1e-12))
        return np.asarray(np.nan_to_num(_BY_TURN - (straightness.clip(min=0) / _TURN_SD) ** 2 / 2))

    def log_odds(self, flight: Movement) -> Floats:
        """Log odds of swarming against other flight, from position and the size and direction of turns."""
        by_place = np.minimum((_EDGE**2 - (self.spreads(flight.position_m) ** 2).sum(axis=1)) / 2, _BY_PLACE)
        inward_m = self.centre_m - flight.turn_at_m
        lengths_m2 = np.linalg.norm(inward_m, axis=1) * np.linalg.norm(flight.turn_m, axis=1) + 1e-24
        cosine = np.einsum("ij,ij->i", inward_m, flight.turn_m) / lengths_m2
        by_direction = np.nan_to_num(_INWARD * cosine - np.log(np.sinh(_INWARD) / _INWARD))
        return np.asarray(by_place + self.by_turning(flight) + by_direction)


def find_swarms(flight: Movement, frame: Ints) -> Ints:
    """For each point of flight, its swarm's number from 1, or else 0."""
    if len(frame) < 1 / _SEED_SHARE or not np.ptp(flight.position_m, axis=0).any():
        return np.zeros(len(frame), np.int64)
    sample = flight.select(np.arange(0, len(frame), len(frame) // _SAMPLES + 1))
    free, swarms = np.ones(len(sample.begins), bool), list[_Cloud]()
    for _ in range(_TRIES):
        if free.sum() < max(_LEAST_SHARE * len(free), 1 / _SEED_SHARE):
            break
        core = _core(sample, free, min(max(_SEED_SHARE, _SEED_MOMENTS / (len(frame) * flight.moments)), 1))
        for part in _parts(sample, core):
            cloud = _Cloud.around(sample, part)
            # A core that holds few loops may be too narrow, so the cloud is fitted again to whole bouts.
            for _ in range(_REFITS):
                members = _likeliest([cloud.log_odds(flight)], flight) == 1
                cloud = _Cloud.of(flight, members) if members.any() else cloud
            is_new = all(np.linalg.norm(swarm.spreads(cloud.centre_m)) > _EDGE for swarm in swarms)
            if is_new and _is_swarm(flight, frame, members):
                swarms.append(cloud)
                free &= np.linalg.norm(cloud.spreads(sample.position_m), axis=1) > _EDGE
        free &= ~core
    return _likeliest([swarm.log_odds(flight) for swarm in swarms], flight)


def _core(flight: Movement, free: Flags, seed_share: float) -> Flags:
    """Flags the core of a cloud grown from the densest spot. Only the core is fitted, to exclude strays."""
    rows = np.flatnonzero(free)
    count = max(round(seed_share * len(rows)), 5)
    tree = KDTree(flight.position_m[rows])
    distances_m, near = map(np.asarray, tree.query(flight.position_m[rows[::5]], count))
    members = seed = np.isin(np.arange(len(free)), rows[near[distances_m[:, -1].argmin()]])
    for _ in range(_ROUNDS):
        cloud = _Cloud.around(flight, members)
        is_near = np.linalg.norm(cloud.spreads(flight.position_m), axis=1) < _CORE
        members = seed | (free & is_near & (cloud.by_turning(flight) > -_BY_PLACE))
    return members


def _parts(flight: Movement, members: Flags) -> list[Ints]:
    """Splits a cloud across its long axis, recursively, wherever the parts are well separated."""
    rows = np.flatnonzero(members)
    along_m = flight.position_m[rows] @ _Cloud.of(flight, rows).axes[:, -1]
    cuts_m = np.quantile(along_m, np.linspace(0.1, 0.9, 33))

    def apart(cut_m: float) -> float:
        low_m, high_m = along_m[along_m <= cut_m], along_m[along_m > cut_m]
        if min(len(low_m), len(high_m)) < 1 / _SEED_SHARE:
            return 0.0
        return float((high_m.mean() - low_m.mean()) / (max(low_m.std(), high_m.std()) + 1e-12))

    is_low = along_m <= (cut_m := max(cuts_m.tolist(), key=apart))
    if apart(cut_m) < _APART:
        return [rows]
    return [
        part
        for side in (is_low, ~is_low)
        for part in _parts(flight, np.isin(np.arange(len(members)), rows[side]))
    ]


def _is_swarm(flight: Movement, frame: Ints, members: Flags) -> bool:
    if members.mean() < _LEAST_SHARE:
        return False
    cloud, company = _Cloud.of(flight, members), members.sum() / len(np.unique(frame[members]))
    is_gathering = company >= _LEAST_COMPANY or members.mean() > 0.5
    is_deep = cloud.sd_m[0] > _LEAST_DEPTH * cloud.sd_m[-1]
    return bool(is_gathering and is_deep and _pull(flight, frame, members, cloud.axes) > _LEAST_PULL)


def _pull(flight: Movement, frame: Ints, members: Flags, axes: Floats) -> float:
    """The correlation of the turns with the way to the centre (which may drift), averaged over the axes.

    Its standard error is taken off, since a few moments of any flight may curve about their own middle.
    """
    rows = np.flatnonzero(members & np.isfinite(flight.turn_m[:, 0]))
    rows = rows[np.argsort(frame[rows], kind="stable")]
    place_m, turn_m = flight.turn_at_m[rows] @ axes, flight.turn_m[rows] @ axes
    sizes_m = np.linalg.norm(turn_m, axis=1, keepdims=True)
    if len(rows):  # limit each turn's size, so that a few darts or tracking errors do not dominate
        turn_m /= np.maximum(sizes_m, 2 * np.median(sizes_m) + 1e-18)
    width = max(min(round(_CENTRE_MOMENTS / flight.moments), 2 * len(rows)), 1)
    inward_m = uniform_filter1d(place_m, width, axis=0) - place_m
    scales = np.linalg.norm(inward_m, axis=0) * np.linalg.norm(turn_m, axis=0)
    return float(
        np.mean((inward_m * turn_m).sum(axis=0) / (scales + 1e-18)) - (len(rows) * flight.moments + 1) ** -0.5
    )
