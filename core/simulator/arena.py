"""Cockroaches in a round arena with two dim shelters, as in section VI-B of Correll et al. (2006)."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Records
from swarmscope.core.simulator.discs import shade
from swarmscope.core.simulator.render import expose

_SIZE_PX = (640, 480)
_RADIUS_PX = 225.0
_SHELTERS_PX = np.array([[230.0, 330], [400, 150]])
_SHELTER_RADIUS_PX = 48.0
_SHELTER_LIGHT, _SHELTER_VEIL = 0.3, 0.08  # its transmission, and the light that it scatters
_ALONG = np.linspace(-1, 1, 9)  # from the tail to the head
_OPACITY = 0.75
_STOPPING_HZ, _STARTING_HZ = np.array([0.25, 2.0]), np.array([0.7, 0.04])  # in the open, and in shelter
_SETTLING_S = 5.0  # before the first picture


@dataclass(frozen=True)
class ArenaScene:
    seed: int = 0
    animals: int = 30
    still: int = 0  # of them, that never move
    frames: int = 900
    fps: float = 30.0
    length_px: float = 24.0
    variety: float = 0.0  # of width, taper and darkness between animals, as a relative standard deviation


class Arena:
    def __init__(self, scene: ArenaScene) -> None:
        self.scene, self._middle_px = scene, (np.array(_SIZE_PX) - 1) / 2
        pixels = np.indices(_SIZE_PX[::-1])[::-1].transpose(1, 2, 0)
        self.shelters: list[Flags] = [
            np.linalg.norm(pixels - at, axis=2) < _SHELTER_RADIUS_PX for at in _SHELTERS_PX
        ]
        outwards = np.linalg.norm(pixels - self._middle_px, axis=2) / _RADIUS_PX
        floor = np.where(outwards < 1, 1 - 0.25 * outwards**2, np.where(outwards < 1.1, 0.25, 0.7))
        self._floor: Image = cv2.GaussianBlur(floor.astype(np.float32), (0, 0), 1)
        self._cover: Image = cv2.GaussianBlur(np.any(self.shelters, axis=0).astype(np.float32), (0, 0), 1)

    def sheltered(self, positions_px: Floats) -> Flags:
        """(animals, shelters)."""
        return np.asarray(np.linalg.norm(positions_px[:, None] - _SHELTERS_PX, axis=2) < _SHELTER_RADIUS_PX)

    def play(self) -> Iterator[tuple[Image, Floats]]:
        """Each image, with the true positions (animals, 2). They run, stop, and rest longest in shelter."""
        scene, rng = self.scene, np.random.default_rng(self.scene.seed)
        count, step_s = scene.animals, 1 / scene.fps
        lengths_px = scene.length_px * rng.uniform(0.9, 1.1, (count, 1))
        looks_rng = np.random.default_rng([scene.seed, 1])
        width, taper, darkness = looks_rng.normal(1, scene.variety, (3, count, 1))
        radii_px = 0.17 * lengths_px * (width * np.sqrt(1 - 0.4 * _ALONG**2) * (1 + (taper - 1) * _ALONG))
        opacities = np.minimum(_OPACITY * darkness.ravel(), 1)
        # Places are complex numbers, in pixels from the arena's middle.
        place = 0.9 * _RADIUS_PX * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        heading, running_px_s = rng.uniform(0, 2 * np.pi, count), rng.uniform(40, 110, count)
        speed, running, free = np.zeros(count), np.ones(count, bool), np.arange(count) >= scene.still
        for frame in range(-round(_SETTLING_S * scene.fps), scene.frames):
            positions_px = np.column_stack([place.real, place.imag]) + self._middle_px
            if frame >= 0:
                spines = place[:, None] + 0.36 * lengths_px * _ALONG * np.exp(1j * heading[:, None])
                yield self._picture(spines, radii_px, opacities, rng), positions_px
            sheltered = self.sheltered(positions_px).any(axis=1).astype(int)
            change_hz = np.where(running, _STOPPING_HZ[sheltered], _STARTING_HZ[sheltered])
            running = (running ^ (rng.random(count) < change_hz * step_s)) & free
            speed += (running_px_s * running - speed) * min(6 * step_s, 1)
            from_outwards = heading - np.angle(place)
            at_wall = (abs(place) > _RADIUS_PX - 1.2 * scene.length_px) & (np.cos(from_outwards) > 0)
            veer = np.where(at_wall, 6 * step_s * np.sign(np.sin(from_outwards)), 0)
            heading += (veer + rng.normal(0, step_s**0.5, count)) * np.minimum(speed / 30, 1)
            apart = place[:, None] - place
            too_close_px = np.maximum(0.5 * scene.length_px - abs(apart), 0)
            push = (apart / (abs(apart) + 1e-9) * too_close_px).sum(axis=1)
            place += (speed * np.exp(1j * heading) + 8 * push) * step_s * free
            place *= np.minimum((_RADIUS_PX - 0.6 * scene.length_px) / abs(place), 1)

    def _picture(
        self, spines: Records, radii_px: Floats, opacities: Floats, rng: np.random.Generator
    ) -> Image:
        """`spines` (animals, discs) are the complex places of the discs that make up each body."""
        discs = np.stack(
            [spines.real + self._middle_px[0], spines.imag + self._middle_px[1], radii_px], axis=2
        )
        light = self._floor.copy()
        for own, opacity in zip(discs, opacities, strict=True):
            shade(light, self._floor, own, opacity)
        light += self._cover * (np.float32(_SHELTER_LIGHT - 1) * light + np.float32(_SHELTER_VEIL))
        return expose(light, 200 * rng.normal(1, 0.004), 20, rng).astype(np.uint8)
