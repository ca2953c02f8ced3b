"""What an insect looks like: its shape, its attitude in flight, and how it shines under a lamp."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.simulator.field.capsules import Figure

# In body radii, along (forward, left, up): one end, the other end, the radius; then the opacity.
# From the side they hide about as much as a ball of one radius does, and are centred where it is.
_BALL = np.array([[0, 0, 0, 0, 0, 0, 1, 0.9]])
_MOSQUITO = np.array(
    [
        [0.6, 0, 0.1, 1.0, 0, 0.1, 0.55, 0.95],  # thorax
        [0.4, 0, 0.1, -1.8, 0, 0.0, 0.33, 0.9],  # abdomen
        [1.4, 0, 0.1, 2.5, 0, -0.1, 0.12, 0.9],  # proboscis and antennae
        *([0.9, 0, -0.2, 2.0, 0.9 * side, -1.5, 0.04, 0.9] for side in (-1, 1)),  # forelegs
        *([0.7, 0, -0.2, 0.0, 1.6 * side, -1.8, 0.04, 0.9] for side in (-1, 1)),  # middle legs
        *([0.5, 0, -0.2, -2.8, 0.9 * side, -0.9, 0.04, 0.9] for side in (-1, 1)),  # hind legs
        *([0.6, 0, 0.4, 0.6, 2.0 * side, 0.7, 0.3, 0.3] for side in (-1, 1)),  # wings
    ]
)
_WING_TIP_SWEEP = 0.75  # in body radii, either way: a mosquito's stroke spans only about 40 degrees
_WINGBEAT_HZ = (450.0, 750.0)
_HOVERING_PITCH_RAD = 0.8  # nose up
_LEVELLING_M_S = 1.5  # the speed at which that pitch is halved
_FACING_M_S = 0.05  # slower than this, an animal keeps a heading of its own
_GLINT_HZ = (4.0, 14.0)  # how often steering tilts the wings through the angle that mirrors the lamp
_LIT_BRIGHTNESS = (1.0, 1.8)  # at the swarm's range, as a share of the sky's level


class Bodies:
    def __init__(self, radii_m: Floats, shaped: bool, cameras: int, rng: np.random.Generator) -> None:
        self._radii_m, self._shaped, count = radii_m, shaped, len(radii_m)
        self._wingbeat_hz = rng.uniform(*_WINGBEAT_HZ, count)
        self._glint_hz = rng.uniform(*_GLINT_HZ, count)
        self._brightness = rng.uniform(*_LIT_BRIGHTNESS, count)
        heading_rad = rng.uniform(0, 2 * np.pi, count)
        self._facing = np.column_stack([np.cos(heading_rad), np.sin(heading_rad)])
        self._glint_rad = rng.uniform(0, 2 * np.pi, (cameras, count))

    def shine(self, view: int, time_s: float, exposure_s: float, flicker: float) -> Floats:
        """Each animal's brightness under a lamp. A long exposure averages the wingbeat away."""
        beat = np.sin(2 * np.pi * self._wingbeat_hz * time_s) * np.sinc(self._wingbeat_hz * exposure_s)
        glint = np.sin(2 * np.pi * self._glint_hz * time_s + self._glint_rad[view])
        return np.asarray(self._brightness * (1 + flicker * beat) * (1 + flicker * glint))

    def figure(self, animal: int, times_s: Floats, path_m: Floats, brightness: float) -> Figure:
        """The animal as it passes along `path_m` at `times_s`."""
        parts, radius_m = _MOSQUITO if self._shaped else _BALL, self._radii_m[animal]
        ends = np.tile(parts[:, :6].reshape(-1, 2, 3), (len(times_s), 1, 1, 1))
        if self._shaped:
            stroke = np.sin(2 * np.pi * self._wingbeat_hz[animal] * times_s)
            ends[:, -2:, 1, 0] += _WING_TIP_SWEEP * stroke[:, None]
            ends = ends @ self._axes(animal, (path_m[-1] - path_m[0]) / (times_s[-1] - times_s[0]))
        return Figure(
            path_m[:, None, None] + radius_m * ends, radius_m * parts[:, 6], parts[:, 7], brightness
        )

    def _axes(self, animal: int, velocity_m_s: Floats) -> Floats:
        """Rows forward, left and up. It faces where it flies, and levels out as it speeds up."""
        east, north = velocity_m_s[:2] + _FACING_M_S * self._facing[animal]
        heading_rad = np.arctan2(north, east)
        pitch_rad = _HOVERING_PITCH_RAD / (1 + np.hypot(east, north) / _LEVELLING_M_S)
        x, y, level, rise = np.cos(heading_rad), np.sin(heading_rad), np.cos(pitch_rad), np.sin(pitch_rad)
        return np.array([[level * x, level * y, rise], [-y, x, 0], [-rise * x, -rise * y, level]])
