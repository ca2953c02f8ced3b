"""New flights that are like a recording's own, strung together from stretches of its tracks.

This is a motion graph (Kovar et al. 2002): where a stretch runs out, the flight goes on with one that
begins at about the same place and velocity. So darts, rests and the swarm's shape are all kept.
"""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.track_table import TrackTable

_CHOICES = 2000  # the number of points among which a flight's next stretch is sought
_NEAR_CHOICES = 5
_LEAST_STRETCH_S = 0.3
_FRAYED_POINTS = 3  # dropped from each track's end, where the tracker was losing its animal
_BLEND_S = 0.25  # over which the step from one stretch to the next fades
_SHIFT = 0.3  # SD of each flight's offset, in swarm SDs, so that no planted animal lies on a real one


def flights_like(tracks: TrackTable, fps: float, count: int, frames: int, rng: np.random.Generator) -> Floats:
    """Positions (count, frames, 3). `tracks` is sorted by track and frame, and not empty."""
    centre_m = tracks.position_m.mean(axis=0)
    offsets_m, velocities_m_s = tracks.position_m - centre_m, tracks.velocity_m_s
    is_last = (np.diff(tracks.track_id, append=-1) != 0) | (np.diff(tracks.frame, append=-1) != 1)
    rows = np.arange(len(tracks))
    left = rows[is_last][np.searchsorted(rows[is_last], rows)] - rows + 1
    left -= min(_FRAYED_POINTS, left.max() - 1)
    starts = rng.choice(rows[left >= min(_LEAST_STRETCH_S * fps, left.max())], _CHOICES)
    # Half are mirrored through the centre, so that they also visit places where real animals were lost.
    signs = rng.choice([-1.0, 1.0], (_CHOICES, 1))
    scales = np.repeat([offsets_m.std(), velocities_m_s.std() / 2], 3) + 1e-12
    states = signs * np.hstack([offsets_m[starts], velocities_m_s[starts]])
    paths_m = np.empty((count, frames, 3))
    for path_m in paths_m:
        done, choice, step = 0, int(rng.integers(_CHOICES)), np.zeros(6)
        while done < frames:
            own = starts[choice] + np.arange(min(left[starts[choice]], frames - done))
            # The step in place and velocity dies away as under a critically damped spring.
            time_s, lead_m_s = np.arange(len(own))[:, None] / fps, step[3:] + step[:3] / _BLEND_S
            fading = np.exp(-time_s / _BLEND_S)
            blend_m = (step[:3] + lead_m_s * time_s) * fading
            path_m[done : done + len(own)] = signs[choice] * offsets_m[own] + blend_m
            velocity_m_s = (
                signs[choice] * velocities_m_s[own[-1]] + lead_m_s * fading[-1] - blend_m[-1] / _BLEND_S
            )
            done += len(own)
            wanted = np.append(path_m[done - 1] + velocity_m_s / fps, velocity_m_s)
            nearest = np.argsort(np.linalg.norm((states - wanted) / scales, axis=1))
            # Choose among the few nearest, since always taking the nearest would loop.
            choice = int(rng.choice(nearest[:_NEAR_CHOICES]))
            step = wanted - states[choice]
    return np.asarray(
        centre_m + paths_m + _SHIFT * offsets_m.std(axis=0) * rng.standard_normal((count, 1, 3))
    )
