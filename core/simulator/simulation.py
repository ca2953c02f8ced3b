"""A whole simulated recording, with its truth. Any image can be drawn alone, and is always the same."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, write_calibration
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.kernels import parallel_map
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.simulator.discs import projected_discs
from swarmscope.core.simulator.event_stream import Stage
from swarmscope.core.simulator.flight import swarm_paths
from swarmscope.core.simulator.render import Scenery, draw_silhouette, expose
from swarmscope.core.simulator.rig import bar_rig

_STEPS_PER_EXPOSURE = 40
_MARGIN_PX = 5.0


@dataclass(frozen=True)
class Scene:
    seed: int = 0
    animals: int = 12  # males
    couplings_s: tuple[float, ...] = ()  # each adds a female
    frames: int = 100
    fps: float = 25.0
    exposure_s: float = 0.025
    cameras: int = 2
    size_px: tuple[int, int] = (960, 720)
    view_deg: float = 36.0
    baseline_m: float = 0.25
    range_m: float = 2.0
    spread_m: float = 0.13
    body_radius_m: float = 0.002
    blur_px: float = 0.8
    sky_level: float = 560.0
    electrons_per_level: float = 5.0
    flicker: float = 0.005
    clouds: float = 0.15
    hedge: float = 0.1  # share of the image's height


class Simulation:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        rng = np.random.default_rng(scene.seed)
        self.cameras, self._centre_m = bar_rig(
            scene.cameras, scene.size_px, scene.view_deg, scene.baseline_m, scene.range_m
        )
        self._paths = swarm_paths(
            scene.animals, scene.couplings_s, scene.frames / scene.fps, scene.spread_m, rng
        )
        self._radii_m = scene.body_radius_m * rng.uniform(0.9, 1.1, scene.animals + len(scene.couplings_s))
        self._scenery = [Scenery(scene.size_px, scene.clouds, scene.hedge, rng) for _ in self.cameras]

    def positions_m(self, times_s: Floats) -> Floats:
        """(times, animals, 3)."""
        return np.asarray(self._centre_m + self._paths(times_s))

    def image(
        self, view: int, frame: int, exposure_s: float | None = None, daylight: float = 1.0, gain: float = 1.0
    ) -> Image:
        """The defaults give the scene's own exposure and sky level."""
        scene, camera = self.scene, self.cameras[view]
        time_s, exposure_s = frame / scene.fps, exposure_s or scene.exposure_s
        light = self._scenery[view].light(time_s)
        steps = (np.arange(_STEPS_PER_EXPOSURE) + 0.5) / _STEPS_PER_EXPOSURE - 0.5
        paths_m = self.positions_m(time_s + exposure_s * steps).swapaxes(0, 1)
        paths_px = camera.project(paths_m.reshape(-1, 3)).reshape(-1, _STEPS_PER_EXPOSURE, 2)
        radii_px = (
            self._radii_m * camera.focal_px / np.linalg.norm(paths_m.mean(axis=1) - camera.centre_m, axis=1)
        )
        for path_px, radius_px in zip(paths_px, radii_px, strict=True):
            draw_silhouette(light, path_px, radius_px, scene.blur_px)
        rng = np.random.default_rng([scene.seed, view, frame])
        level = (
            scene.sky_level * rng.normal(1, scene.flicker) * daylight * gain * exposure_s / scene.exposure_s
        )
        return expose(light, level, scene.electrons_per_level / gain, rng)

    def stage(self, view: int, late_s: float = 0.0) -> Stage:
        """For an event camera, before a sky and hedge that keep still. The flights repeat."""

        def discs(times_s: Floats) -> Floats:
            positions_m = self.positions_m((times_s % (self.scene.frames / self.scene.fps)) - late_s)
            return projected_discs(self.cameras[view], positions_m, self._radii_m)

        return Stage(self._scenery[view].light(0), discs, 0.8, 0.0007)

    def truth(self) -> TrackTable:
        """An animal is scored while two cameras have it in view, and a female until she couples."""
        frames = np.arange(self.scene.frames)
        times_s = frames / self.scene.fps
        position_m = self.positions_m(times_s).swapaxes(0, 1).reshape(-1, 3)
        count, single_until_s = len(self._radii_m), [np.inf] * self.scene.animals + [*self.scene.couplings_s]
        in_view = np.sum([camera.sees(position_m, _MARGIN_PX) for camera in self.cameras], axis=0) > 1
        return TrackTable(
            track_id=np.repeat(np.arange(count) + 1, len(frames)),
            frame=np.tile(frames, count),
            time_s=np.tile(times_s, count),
            position_m=position_m,
            velocity_m_s=self._paths(times_s, 1).swapaxes(0, 1).reshape(-1, 3),
            scored=in_view & (times_s < np.array(single_until_s)[:, None]).ravel(),
        )

    def write(self, folder: Path, progress: Progress = no_progress) -> None:
        """As a plain recording: a folder of TIFF files per camera, and the calibration."""
        for camera in self.cameras:
            (folder / camera.name).mkdir(parents=True, exist_ok=True)
        write_calibration(folder / CALIBRATION_NAME, self.cameras)

        def save(job: tuple[int, int]) -> None:
            tifffile.imwrite(folder / self.cameras[job[0]].name / f"{job[1]:06d}.tif", self.image(*job))

        for frame in range(self.scene.frames):
            parallel_map(save, [(view, frame) for view in range(len(self.cameras))])
            progress("Simulating", frame + 1, self.scene.frames)
