"""A particle filter per target (Butail et al. 2012, section 3.2).

Particles are drawn from the motion model conditioned on the midpoints, the optimal proposal of Doucet,
Godsill and Andrieu (2000). That is the paper's triangulation step: midpoints are far sharper than the
prediction, and blind draws would all miss them. Weights are the midpoint likelihood times the endpoint
likelihood, which sums over both orders of the ends. Kernel shrinkage (Liu and West 2001) keeps the
cloud from collapsing.
"""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.camera import project_flying, project_point
from swarmscope.core.estimation.kalman import kalman_update
from swarmscope.core.estimation.matrices import assign, cholesky, dot
from swarmscope.core.estimation.motion import BACKWARDS, Motion
from swarmscope.core.kernels import kernel, parallel_slices
from swarmscope.core.tracking.association.gating import MISSED, Scan, Sightings
from swarmscope.core.tracking.filters import Predicted
from swarmscope.core.tracking.measurement import LOG_2PI, ODD_ENDS_SHARE, end_rows, midpoint_rows

_SHARED_VARIANCE = 0.3  # the share of the cloud's covariance that is moved into every particle's kernel
_SMALLEST_BATCH = 12  # the fewest clouds that are worth a thread


@dataclass(frozen=True)
class Prediction:
    """For each target, an even mixture of Gaussians that share a covariance."""

    centres: Floats  # (targets, particles, 6)
    kernel_covariance: Floats  # (targets, 6, 6)
    mean: Floats
    covariance: Floats


@dataclass
class ParticleFilter:
    """A belief is a cloud (particles, 6)."""

    motion: Motion
    count: int
    rng: np.random.Generator

    def born(self, means: Floats, covariances: Floats) -> Floats:
        """Half of each cloud flies either way along the streak."""
        draws = self.rng.standard_normal((len(means), self.count, 6))
        clouds = means[:, None] + draws @ np.linalg.cholesky(covariances).transpose(0, 2, 1)
        clouds[:, ::2, 3:] *= -1
        return np.asarray(clouds, np.float64)

    def predict(self, beliefs: Floats) -> Predicted:
        self._prediction = prediction = predict(beliefs, self.motion)
        return Predicted(prediction.mean, prediction.covariance, np.ones(len(beliefs)))

    def update(self, scan: Scan, found: Sightings) -> tuple[Floats, Floats]:
        return update(scan, self._prediction, found.owner, found.picks, found.mean, self.rng)

    def turned_back(self, beliefs: Floats) -> Floats:
        return np.asarray(beliefs * BACKWARDS[:6])


def predict(clouds: Floats, motion: Motion) -> Prediction:
    centres = np.empty_like(clouds)
    means, spreads = np.empty((len(clouds), 6)), np.empty((len(clouds), 6, 6))
    parallel_slices(
        lambda s: _predict(clouds[s], motion.transition, motion.offset, centres[s], means[s], spreads[s]),
        len(clouds),
        4 * _SMALLEST_BATCH,
    )
    return Prediction(centres, motion.noise + _SHARED_VARIANCE * spreads, means, motion.noise + spreads)


def update(
    scan: Scan, prediction: Prediction, owners: Ints, picks: Ints, near: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """New clouds and their means, one for each sighting `picks` of `owners`, linearised at `near`."""
    centres, covariances = prediction.centres[owners], prediction.kernel_covariance[owners]
    # Drawn here, so that the result does not depend on the number of threads.
    draws, offsets = rng.standard_normal(centres.shape), rng.random(len(owners))
    clouds, means = np.empty_like(centres), np.empty((len(owners), 6))
    parallel_slices(
        lambda s: _update(
            scan, centres[s], covariances[s], picks[s], near[s], draws[s], offsets[s], clouds[s], means[s]
        ),
        len(owners),
        _SMALLEST_BATCH,
    )
    return clouds, means


@kernel
def _predict(
    clouds: Floats, transition: Floats, offset: Floats, centres: Floats, means: Floats, spreads: Floats
) -> None:
    count = clouds.shape[1]
    shrinkage = np.sqrt(1 - _SHARED_VARIANCE)
    for target in range(len(clouds)):
        moved, mean, spread = centres[target], np.zeros(6), np.zeros((6, 6))
        for p in range(count):
            for i in range(6):
                value = offset[i]
                for j in range(6):
                    value += transition[i, j] * clouds[target, p, j]
                moved[p, i] = value
                mean[i] += value / count
        for p in range(count):
            for i in range(6):
                for j in range(6):
                    spread[i, j] += (moved[p, i] - mean[i]) * (moved[p, j] - mean[j]) * (1 / count)
            for i in range(6):
                moved[p, i] = mean[i] + shrinkage * (moved[p, i] - mean[i])
        assign(means[target], mean)
        assign(spreads[target], spread)


@kernel
def _update(
    scan: Scan,
    centres: Floats,
    covariances: Floats,
    picks: Ints,
    near: Floats,
    draws: Floats,
    offsets: Floats,
    clouds: Floats,
    means: Floats,
) -> None:
    for k in range(len(centres)):
        particles = centres[k]
        weights = _condition_on_midpoints(scan, picks[k], near[k], particles, covariances[k])
        lower = cholesky(covariances[k])
        for p in range(len(particles)):
            for i in range(6):
                for j in range(i + 1):
                    particles[p, i] += lower[i, j] * draws[k, p, j]
        if scan.exposure_s > 0:
            _weigh_by_ends(scan, picks[k], near[k], particles, weights)
        _resample(particles, weights, offsets[k], clouds[k], means[k])


@kernel
def _condition_on_midpoints(
    scan: Scan, picks: Ints, near: Floats, particles: Floats, covariance: Floats
) -> Floats:
    """Move the kernels in place, and return each one's midpoint likelihood, up to a factor."""
    jacobian, rows, gain = np.empty((2, 3)), np.empty((2, 7)), np.empty(6)
    distances = np.zeros(len(particles))
    for camera, index in enumerate(picks):
        if index != MISSED:
            seen = project_flying(scan.optics[camera], near, jacobian)
            midpoint_rows(scan.streaks[index], near, seen, jacobian, scan.errors, rows)
            for r in range(2):
                _, variance = kalman_update(np.zeros(6), covariance, rows[r], gain)
                for p in range(len(particles)):
                    residual = rows[r, 6] - dot(particles[p], rows[r])
                    distances[p] += residual**2 / variance
                    for i in range(6):
                        particles[p, i] += gain[i] * residual
    nearest = distances.min()
    for p in range(len(particles)):
        distances[p] = np.exp(-0.5 * (distances[p] - nearest))
    return distances


@kernel
def _weigh_by_ends(scan: Scan, picks: Ints, near: Floats, particles: Floats, weights: Floats) -> None:
    jacobian, rows = np.empty((2, 3)), np.empty((2, 7))
    for camera, index in enumerate(picks):
        if index != MISSED:
            project_point(scan.optics[camera], near, jacobian)
            log_scale = end_rows(scan.streaks[index], jacobian, scan.exposure_s, 0.0, scan.errors, rows)
            peak = (1 - ODD_ENDS_SHARE) * np.exp(-LOG_2PI - log_scale - scan.log_clutter_half[index])
            for p in range(len(particles)):
                a, b = dot(particles[p], rows[0]), dot(particles[p], rows[1])
                forwards = np.exp(-0.5 * ((a - rows[0, 6]) ** 2 + (b - rows[1, 6]) ** 2))
                backwards = np.exp(-0.5 * ((a + rows[0, 6]) ** 2 + (b + rows[1, 6]) ** 2))
                weights[p] *= peak * (forwards + backwards) + ODD_ENDS_SHARE


@kernel
def _resample(particles: Floats, weights: Floats, offset: float, cloud: Floats, mean: Floats) -> None:
    """Systematic resampling into `cloud`; `mean` gets the weighted mean."""
    count, total = len(particles), weights.sum()
    for i in range(6):
        mean[i] = 0.0
        for p in range(count):
            mean[i] += weights[p] * particles[p, i]
        mean[i] /= total
    source, reached = 0, weights[0]
    for p in range(count):
        while reached < (p + offset) / count * total and source < count - 1:
            source += 1
            reached += weights[source]
        for i in range(6):
            cloud[p, i] = particles[source, i]
