"""Learning how the animals fly: their speed, how quickly they turn, and how hard in each direction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swarmscope.core.estimation.motion import Flight, freedom
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.stitching.smoother import Smoother
from swarmscope.offline.swarm.linking.flight_smoother import FlightSmoother
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_POINTS_FOR_FIT, _EXAMPLE_FRAMES = 1500, 100
_ROUNDNESS = 0.05  # added to the diagonal of the jerk's shape, so that no direction is ruled out
_ROUNDS = 3


def learn_flight(
    tracklets: Sequence[Tracklet], footage: CorrectedViews, guess: Flight, use_ends: bool
) -> Flight:
    """Refine `guess` by smoothing the longest tracklets with it, and refitting it to the result."""
    examples: list[Tracklet] = []
    for tracklet in sorted(tracklets, key=len, reverse=True):
        if sum(map(len, examples)) < _POINTS_FOR_FIT:
            examples.append(tracklet.part(0, _EXAMPLE_FRAMES))
    flight = guess
    for _ in range(_ROUNDS if examples else 0):
        examples = FlightSmoother(footage, Smoother.of(flight, footage.fps), use_ends).smooth_all(examples, 2)
        states = np.concatenate([tracklet.states for tracklet in examples])
        strength = np.linalg.norm(states[:, 6:], axis=1, keepdims=True) + 1e-12
        # Directions alone, so that a few darts do not decide the shape. Insects climb less than they turn.
        directions = states[:, 6:] / np.maximum(strength, np.median(strength))
        shape = directions.T @ directions / len(directions)
        shape = 3 * shape / np.trace(shape) + _ROUNDNESS * np.diag(freedom(guess.in_a_plane) ** 2)
        level = np.median(np.concatenate([t.disturbance for t in examples if t.disturbance is not None]))
        jerk = level * np.trace(flight.jerk_covariance) / np.trace(shape) * shape
        flight = replace(
            Flight.of(states[:, 3:6], states[:, 6:], footage.fps, guess.in_a_plane), jerk_covariance=jerk
        )
        examples = [
            replace(t, disturbance=t.disturbance / level) for t in examples if t.disturbance is not None
        ]
    return flight
