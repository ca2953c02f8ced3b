"""What simulated cameras show: a simulated swarm in fading light, or a recording played again."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.cameras.board import Board
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.simulator.board import board_light
from swarmscope.core.simulator.render import expose
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.hw.camera import CameraInfo, Exposure
from swarmscope.hw.errors import DeviceError

_POSE_S = 1.2  # how long the board is held in each pose
_HALVING_S = 600.0  # the light halves in this time, as it does after sunset


class SwarmFilm:
    """A simulated swarm, repeated in a loop, in fading light."""

    def __init__(self, simulation: Simulation, view: int) -> None:
        self._simulation, self._view = simulation, view
        self.board: Board | None = None  # shown in place of the swarm
        self._board_light = lru_cache(2)(partial(board_light, simulation.cameras, view))

    def describe(self) -> CameraInfo:
        self._simulation.image(self._view, 0)  # paints the scenery before the first pulse
        return CameraInfo("simulated", f"simulated-{self._view}", self._simulation.scene.size_px, 10, 12.0)

    def image(self, pulse: int, exposure: Exposure) -> Image:
        scene = self._simulation.scene
        light = 0.5 ** (pulse / scene.fps / _HALVING_S)
        gain = 10 ** (exposure.gain_db / 20)
        if (board := self.board) is not None:
            level = scene.sky_level * light * gain * exposure.time_s / scene.exposure_s
            held = self._board_light(board, int(pulse / scene.fps / _POSE_S))
            return expose(
                held, level, scene.electrons_per_level / gain, np.random.default_rng([self._view, pulse])
            )
        return self._simulation.image(self._view, pulse % scene.frames, exposure.time_s, light, gain)


class ReplayFilm:
    """Pulse k shows frame k, bit for bit. After `frame_count` pulses it starts again."""

    def __init__(self, view: View, frame_count: int) -> None:
        self._view, self._frame_count = view, frame_count
        self._images: Iterator[tuple[int, Image | UnreadableFrame]] = iter(())
        self._ahead: tuple[int, Image | UnreadableFrame] | None = None
        self._last_frame = np.inf

    def describe(self) -> CameraInfo:
        image = next(image for _, image in self._view.images() if not isinstance(image, UnreadableFrame))
        if image.dtype not in (np.uint8, np.uint16):
            raise DeviceError(
                f"{self._view.source.files[0]}: only 8- and 16-bit images replay. Convert them."
            )
        bits = 8 if image.dtype == np.uint8 else next(b for b in (10, 12, 16) if image.max() < 2**b)
        return CameraInfo("replay", self._view.name, self._view.size_px, bits, 0.0)

    def image(self, pulse: int, exposure: Exposure) -> Image | None:
        frame = pulse % self._frame_count
        if not 0 < frame - self._last_frame < 50:
            self._images = self._view.images(frame)
            self._ahead = next(self._images, None)
        self._last_frame = frame
        while self._ahead is not None and self._ahead[0] < frame:
            self._ahead = next(self._images, None)
        if self._ahead is None or self._ahead[0] != frame or isinstance(self._ahead[1], UnreadableFrame):
            return None
        return np.asarray(self._ahead[1], np.uint16)
