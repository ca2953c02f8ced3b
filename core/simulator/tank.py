"""Fish in a 20 cm tank from above and from the front, as in Hamann and Gallego (2022). No refraction."""

from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from scipy.interpolate import make_interp_spline

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, write_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.events.encoding import header_bytes
from swarmscope.core.io.files import replacing
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.simulator.discs import projected_discs, shaded
from swarmscope.core.simulator.event_sensor import SensorModel
from swarmscope.core.simulator.event_stream import EventStream, Stage
from swarmscope.core.simulator.render import expose

_SIDE_M = 0.2
_RANGE_M = 0.6
_STEP_S = 0.01
_OPACITY = 0.65
_RESTING_SHARE = 0.06  # of the glides, that end in a rest
_ALONG = np.linspace(0, 1, 20) ** 0.8  # from the snout to the tail, closer where the body is thin
_GIRTH = np.interp(_ALONG, [0, 0.25, 0.6, 1], [0.06, 0.1, 0.07, 0.03])  # in body lengths


@dataclass(frozen=True)
class TankScene:
    seed: int = 0
    fish: int = 3
    seconds: float = 10.0
    fps: float = 120.0
    size_px: tuple[int, int] = (640, 360)
    length_m: float = 0.03
    sensor: SensorModel = SensorModel()  # noqa: RUF009 (it is frozen)


def _swim(scene: TankScene, rng: np.random.Generator) -> Floats:
    """(steps, fish, 6): position, heading, the tail's phase and its swing. Bursts and glides, with rests."""
    count, edge_m = scene.fish, _SIDE_M / 2 - 0.8 * scene.length_m
    position = rng.uniform(-edge_m, edge_m, (count, 3))
    heading, phase = rng.uniform(0, 2 * np.pi, (2, count))
    speed, turn, climb, burst_s, wait_s = np.zeros((5, count))
    path: Floats = np.empty((round((scene.seconds + 2) / _STEP_S), count, 6))
    for step in range(len(path)):
        due = wait_s <= 0
        glide_s = rng.gamma(4, 0.12, count)
        rest_s = rng.exponential(1.2, count) * (rng.random(count) < _RESTING_SHARE)
        wait_s = np.where(due, glide_s + rest_s, wait_s) - _STEP_S
        burst_s = np.where(due, rng.uniform(0.08, 0.25, count), burst_s) - _STEP_S
        ahead = position[:, :2] + 0.04 * np.column_stack([np.cos(heading), np.sin(heading)])
        inwards = np.angle(np.exp(1j * (np.arctan2(-position[:, 1], -position[:, 0]) - heading)))
        turn = np.where(
            due, np.where(abs(ahead).max(axis=1) > edge_m, inwards, rng.normal(0, 0.6, count)), turn
        )
        climb = np.where(due, rng.normal(-3 * position[:, 2], 0.25, count), climb)
        heading, turn = heading + 0.08 * turn, 0.92 * turn
        speed += _STEP_S * (0.6 * (burst_s > 0) - 2.5 * speed)
        position += _STEP_S * speed[:, None] * np.column_stack([np.cos(heading), np.sin(heading), climb])
        apart = position[:, None] - position
        closeness = np.exp(-(apart**2).sum(axis=2, keepdims=True) / (0.6 * scene.length_m) ** 2)
        position += _STEP_S * (
            6 * (apart * closeness).sum(axis=1) - 12 * (position - position.clip(-edge_m, edge_m))
        )
        phase = phase + 2 * np.pi * _STEP_S * (1.5 + 60 * speed)
        path[step] = np.column_stack([position, heading, phase, 0.02 + 0.9 * speed])
    return path


def _camera(name: str, scene: TankScene, rotation: Floats) -> Camera:
    (width, height), focal_px = scene.size_px, 0.97 * scene.size_px[1] * (_RANGE_M - _SIDE_M / 2) / _SIDE_M
    matrix = np.array([[focal_px, 0, (width - 1) / 2], [0, focal_px, (height - 1) / 2], [0, 0, 1]])
    turned = cv2.Rodrigues(np.array([0.01, -0.015, 0.02]))[0] @ rotation
    return Camera(
        name, scene.size_px, matrix, np.array([-0.1, 0, 0, 0, 0.0]), turned, np.array([0, 0, _RANGE_M])
    )


class Tank:
    def __init__(self, scene: TankScene) -> None:
        self.scene, rng = scene, np.random.default_rng(scene.seed)
        path = _swim(scene, rng)
        self._path = make_interp_spline(np.arange(len(path)) * _STEP_S - 1, path)
        self._lengths_m = scene.length_m * rng.uniform(0.85, 1.15, (scene.fish, 1))
        views = {"top": np.diag([1.0, -1, -1]), "front": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])}
        frames = [_camera(name, scene, rotation) for name, rotation in views.items()]
        # Behind a beamsplitter: the same place, but never quite the same aim or lens.
        askew = cv2.Rodrigues(np.array([0.006, 0.01, -0.015]))[0]
        lens = np.array([[1.02, 1, 1], [1, 1.02, 1], [1, 1, 1]])
        events = [
            replace(
                c,
                name=f"{c.name}-events",
                matrix=c.matrix * lens,
                rotation=askew @ c.rotation,
                translation_m=askew @ c.translation_m,
                is_event=True,
            )
            for c in frames
        ]
        self.cameras = {camera.name: camera for camera in frames + events}
        mottle = rng.normal(1, 0.06, (9, 16)).astype(np.float32)
        self._background: Image = cv2.resize(mottle, scene.size_px, interpolation=cv2.INTER_CUBIC)

    def spines_m(self, times_s: Floats) -> Floats:
        """(times, fish, discs, 3)."""
        x, y, z, heading, phase, swing = np.moveaxis(self._path(times_s), 2, 0)[..., None]
        forward = 0.9 * (0.5 - _ALONG) * self._lengths_m
        sideways = swing * _ALONG**2 * np.sin(phase - 5 * _ALONG) * self._lengths_m
        plane = x + 1j * y + (forward + 1j * sideways) * np.exp(1j * heading)
        return np.stack([plane.real, plane.imag, z + 0 * forward], axis=3)

    def discs(self, camera: str, times_s: Floats) -> Floats:
        return projected_discs(self.cameras[camera], self.spines_m(times_s), _GIRTH * self._lengths_m)

    def boxes_px(self, camera: str, frames: Floats) -> Floats:
        """(frames, fish, 4): left, top, right, bottom."""
        discs = self.discs(camera, frames / self.scene.fps)
        centres, radii = discs[..., :2], discs[..., 2:]
        return np.concatenate([(centres - radii).min(axis=2), (centres + radii).max(axis=2)], axis=2)

    def image(self, camera: str, frame: int) -> Image:
        light = shaded(self._background, self.discs(camera, np.array([frame / self.scene.fps])), _OPACITY)
        return expose(light, 170, 12, np.random.default_rng([self.scene.seed, len(camera), frame])).astype(
            np.uint8
        )

    @property
    def frames(self) -> range:
        return range(round(self.scene.seconds * self.scene.fps))

    def truth(self) -> TrackTable:
        """The true track of each body's midpoint."""
        frames, count = np.array(self.frames), self.scene.fish
        times_s, ids = frames / self.scene.fps, np.repeat(np.arange(count) + 1, len(frames))
        position_m, velocity_m_s = (
            self._path(times_s, order)[:, :, :3].swapaxes(0, 1).reshape(-1, 3) for order in (0, 1)
        )
        return TrackTable(ids, np.tile(frames, count), np.tile(times_s, count), position_m, velocity_m_s)

    def write_events(self, path: Path, camera: str) -> None:
        """The camera starts a little before the trigger, and its clock is about to wrap."""
        stage = Stage(
            self._background, lambda t: self.discs(camera, t).reshape(len(t), -1, 3), _OPACITY, 0.004
        )
        stream = EventStream(stage, -0.5, self.scene.seed + len(camera), 15_000_000, model=self.scene.sensor)
        pulses_s = np.array(self.frames) / self.scene.fps
        ends_s = np.linspace(-0.5, pulses_s[-1] + 0.5 / self.scene.fps, int(4 * self.scene.seconds) + 3)
        with replacing(path) as file:
            file.write(header_bytes(stream.header))
            for until_s in ends_s[1:].tolist():
                due_s = pulses_s[(pulses_s > stream.time_s) & (pulses_s <= until_s)]
                file.write(stream.advance(until_s, due_s.tolist()))

    def write(self, folder: Path, cameras: tuple[str, ...] | None = None) -> None:
        """Write the scene as a plain recording."""
        folder.mkdir(parents=True, exist_ok=True)
        names = cameras or tuple(self.cameras)
        if len(names) > 1:
            write_calibration(folder / CALIBRATION_NAME, [self.cameras[name] for name in names])
        for name in names:
            if self.cameras[name].is_event:
                self.write_events(folder / f"{name}.raw", name)
            else:
                (folder / name).mkdir(exist_ok=True)
                for frame in self.frames:
                    cv2.imencode(".bmp", self.image(name, frame))[1].tofile(
                        folder / name / f"{frame:06d}.bmp"
                    )
