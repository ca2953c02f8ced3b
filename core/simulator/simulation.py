"""A whole simulated recording, with its truth. Any image can be drawn alone, and is always the same."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from swarmscope.core.arrays import Flags, Floats, Image
from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, write_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.kernels import parallel_map
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.simulator.discs import projected_discs
from swarmscope.core.simulator.event_stream import Stage
from swarmscope.core.simulator.field import defects, lighting
from swarmscope.core.simulator.field.bodies import Bodies
from swarmscope.core.simulator.field.capsules import Figure, draw_figure
from swarmscope.core.simulator.field.insects import OtherInsects
from swarmscope.core.simulator.field.rain import LensDrops, Rain
from swarmscope.core.simulator.field.shake import Mount, as_seen_by
from swarmscope.core.simulator.field.walker import Walker
from swarmscope.core.simulator.field.wind import Gusts
from swarmscope.core.simulator.flight import swarm_paths, with_hovering
from swarmscope.core.simulator.render import FULL_SCALE, Scenery, draw_silhouette, expose
from swarmscope.core.simulator.rig import bar_rig

_STEPS_PER_EXPOSURE = 40
_MARGIN_PX = 5.0
_DARK_GROUND = 0.07  # behind lit animals, as a share of the sky's level


@dataclass(frozen=True)
class Scene:
    seed: int = 0
    animals: int = 12  # males
    couplings_s: tuple[float, ...] = ()  # each adds a female
    grapples_s: tuple[float, ...] = ()  # of two males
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

    # Field conditions. Each is off by default, and can be set alone.
    pace: float = 1.0  # a factor on the speed of all flight
    hovering: int = 0  # males that stop for seconds at a time
    shaped: bool = False  # bodies with wings and legs, in place of balls
    lit: bool = False  # by a lamp at the rig, before a dark ground
    wing_flicker: float = 0.0  # share by which a lit animal's brightness swings
    tremble_px: float = 0.0  # of single leaves, in the strongest gust
    shake_px: float = 0.0  # of the rig, in the strongest gust
    tripods: bool = False  # each camera shakes alone, where on a bar they shake together
    wall: float = 0.0  # the contrast of a brick wall in place of the sky
    other_insects_per_s: float = 0.0
    walker_m: float = 0.0  # how far from the rig a person passes, half way through
    rain_drops_m3: float = 0.0
    lens_drops_per_s: float = 0.0
    glare: float = 0.0  # 1 is a low sun in view
    cloud_edge: float = 0.0  # share of the light lost behind an edge that crosses half way through
    vignetting: float = 0.0  # share of the light lost in the corners, below 1
    defocus_px: tuple[float, ...] = ()  # the blur circle's radius, for the first cameras
    banding: float = 0.0  # share by which rows differ
    hot_pixels: int = 0  # per camera
    exposure_step: float = 1.0  # a factor on the exposure, from half way through
    lag_frames: float = 0.0  # by which the second camera is late
    video: bool = False  # written as H.264 with a gamma

    @property
    def duration_s(self) -> float:
        return self.frames / self.fps


class Simulation:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        rng = np.random.default_rng(scene.seed)
        self.cameras, self._centre_m = bar_rig(
            scene.cameras, scene.size_px, scene.view_deg, scene.baseline_m, scene.range_m
        )
        self._paths = swarm_paths(
            scene.animals,
            scene.couplings_s,
            scene.duration_s,
            scene.spread_m,
            rng,
            scene.pace,
            scene.grapples_s,
        )
        self._radii_m = scene.body_radius_m * rng.uniform(0.9, 1.1, scene.animals + len(scene.couplings_s))
        self._scenery = [Scenery(scene.size_px, scene.clouds, scene.hedge, rng) for _ in self.cameras]
        self._set_up_what_moves()
        self._set_up_views()

    def _stream(self, name: str, *numbers: int) -> np.random.Generator:
        """Random numbers for one condition alone, so that switching it on changes nothing else."""
        return np.random.default_rng([self.scene.seed, zlib.crc32(name.encode()), *numbers])

    def _set_up_what_moves(self) -> None:
        scene, rig_m = self.scene, np.mean([camera.centre_m for camera in self.cameras], axis=0)
        if scene.hovering:
            single_males = range(len(scene.couplings_s), scene.animals)
            self._paths = with_hovering(self._paths, single_males[: scene.hovering], self._stream("hovering"))
        self._others = OtherInsects(
            scene.pace,
            scene.other_insects_per_s,
            scene.duration_s,
            self.cameras[0],
            scene.range_m,
            self._stream("others"),
        )
        radii_m = np.concatenate([self._radii_m, self._others.radii_m])
        self._bodies = Bodies(radii_m, scene.shaped, scene.cameras, self._stream("bodies"))
        self._walker = Walker(rig_m, scene.walker_m, scene.duration_s / 2)
        self._rain = Rain(scene.rain_drops_m3, rig_m, scene.range_m, scene.lit, self._stream("rain"))

    def _set_up_views(self) -> None:
        """Set up each camera's conditions. Lists of whole pictures stay empty unless they are needed."""
        scene, size_px, views = self.scene, self.scene.size_px, range(self.scene.cameras)
        gusts, sun = Gusts(self._stream("gusts")), lighting.sun_direction(self.cameras[0])
        if scene.tremble_px:
            for view in views:
                self._scenery[view].tremble(scene.tremble_px, gusts, self._stream("leaves", view))
        self._mounts = [
            Mount(scene.shake_px, gusts, self._stream("mount", view if scene.tripods else 0))
            for view in views
        ]
        self._lens_drops = [
            LensDrops(scene.lens_drops_per_s, scene.duration_s, size_px, self._stream("lens drops", view))
            for view in views
        ]
        self._hot_pixels = [
            defects.HotPixels(scene.hot_pixels, size_px, self._stream("hot pixels", view)) for view in views
        ]
        self._walls = [
            lighting.wall(size_px, scene.wall, self._stream("wall", view)) for view in views if scene.wall
        ]
        self._glares = [lighting.glare(camera, sun, scene.glare) for camera in self.cameras if scene.glare]
        self._vignettes = [defects.vignette(size_px, scene.vignetting) for _ in views if scene.vignetting]

    def positions_m(self, times_s: Floats) -> Floats:
        """(times, animals, 3), of the swarm."""
        return np.asarray(self._centre_m + self._paths(times_s))

    def camera_at(self, view: int, frame: int) -> Camera:
        """A camera's true pose in one frame, which in a shaking rig differs from its calibration."""
        camera = self.cameras[view]
        return self._mounts[view].shaken(camera, self._time_s(view, frame)) if self.scene.shake_px else camera

    def _time_s(self, view: int, frame: int) -> float:
        return (frame + (self.scene.lag_frames if view == 1 else 0)) / self.scene.fps

    def _exposure_factor(self, frame: int) -> float:
        return self.scene.exposure_step if frame >= self.scene.frames / 2 else 1.0

    def image(
        self, view: int, frame: int, exposure_s: float | None = None, daylight: float = 1.0, gain: float = 1.0
    ) -> Image:
        """The defaults give the scene's own exposure and sky level."""
        scene, camera, time_s = self.scene, self.camera_at(view, frame), self._time_s(view, frame)
        exposure_s = (exposure_s or scene.exposure_s) * self._exposure_factor(frame)
        light = self._backdrop(view, camera, time_s, exposure_s)
        self._draw_what_moves(light, view, camera, time_s, exposure_s)
        light = self._through_lens(light, view, time_s)
        rng = np.random.default_rng([scene.seed, view, frame])
        level = (
            scene.sky_level * rng.normal(1, scene.flicker) * daylight * gain * exposure_s / scene.exposure_s
        )
        if scene.banding:
            light *= defects.row_gains(len(light), scene.banding, time_s, self._stream("rows", view, frame))
        if scene.hot_pixels:
            self._hot_pixels[view].draw(light, level, self._stream("blinking", view, frame))
        return expose(light, level, scene.electrons_per_level / gain, rng)

    def _backdrop(self, view: int, camera: Camera, time_s: float, exposure_s: float) -> Image:
        scene, light = self.scene, self._scenery[view].light(time_s, exposure_s)
        if scene.wall:
            light *= self._walls[view]
        if scene.cloud_edge:
            light *= lighting.cloud_shade(scene.size_px, scene.cloud_edge, time_s - scene.duration_s / 2)
        if scene.lit:
            light *= _DARK_GROUND
        return as_seen_by(camera, self.cameras[view], light) if scene.shake_px else light

    def _draw_what_moves(
        self, light: Image, view: int, camera: Camera, time_s: float, exposure_s: float
    ) -> None:
        scene, figures = self.scene, list[Figure]()
        times_s = time_s + exposure_s * ((np.arange(_STEPS_PER_EXPOSURE) + 0.5) / _STEPS_PER_EXPOSURE - 0.5)
        paths_m = self.positions_m(times_s).swapaxes(0, 1)
        if scene.shaped or scene.lit:
            figures += self._insects(view, times_s, exposure_s, paths_m, first=0)
        else:
            self._draw_dark_balls(light, camera, paths_m)
        if scene.other_insects_per_s:
            others_m = self._others.positions_m(times_s).swapaxes(0, 1)
            figures += self._insects(view, times_s, exposure_s, others_m, first=len(paths_m))
        if scene.walker_m:
            figures += self._walker.figures(time_s, exposure_s)
        if scene.rain_drops_m3:
            figures += self._rain.figures(camera, time_s, exposure_s)
        # From far to near: the rig faces north.
        for figure in sorted(figures, key=lambda figure: -figure.ends_m[0, 0, 0, 1]):
            draw_figure(light, figure, camera, scene.range_m, scene.blur_px)

    def _draw_dark_balls(self, light: Image, camera: Camera, paths_m: Floats) -> None:
        """The plain swarm, which is quick enough for a live camera."""
        paths_px = camera.project(paths_m.reshape(-1, 3)).reshape(-1, _STEPS_PER_EXPOSURE, 2)
        radii_px = (
            self._radii_m * camera.focal_px / np.linalg.norm(paths_m.mean(axis=1) - camera.centre_m, axis=1)
        )
        for path_px, radius_px in zip(paths_px, radii_px, strict=True):
            draw_silhouette(light, path_px, radius_px, self.scene.blur_px)

    def _insects(
        self, view: int, times_s: Floats, exposure_s: float, paths_m: Floats, first: int
    ) -> Iterator[Figure]:
        """Figures for paths (insects, times, 3), using the bodies from number `first` on."""
        scene = self.scene
        shine = self._bodies.shine(view, float(times_s.mean()), exposure_s, scene.wing_flicker)
        distances_m = np.linalg.norm(paths_m[:, 0] - self.cameras[view].centre_m, axis=1)
        for body, (path_m, distance_m) in enumerate(zip(paths_m, distances_m, strict=True), first):
            brightness = shine[body] * (scene.range_m / distance_m) ** 2 if scene.lit else 0.0
            yield self._bodies.figure(body, times_s, path_m, brightness)

    def _through_lens(self, light: Image, view: int, time_s: float) -> Image:
        scene = self.scene
        if view < len(scene.defocus_px) and scene.defocus_px[view]:
            light = defects.defocused(light, scene.defocus_px[view])
        if scene.lens_drops_per_s:
            self._lens_drops[view].draw(light, time_s)
        if scene.glare:
            light += self._glares[view]
        if scene.vignetting:
            light *= self._vignettes[view]
        return light

    def stage(self, view: int, late_s: float = 0.0) -> Stage:
        """The scene for an event camera, with a still sky and hedge. The flights repeat."""

        def discs(times_s: Floats) -> Floats:
            positions_m = self.positions_m((times_s % self.scene.duration_s) - late_s)
            return projected_discs(self.cameras[view], positions_m, self._radii_m)

        return Stage(self._scenery[view].light(0), discs, 0.8, 0.0007)

    def truth(self) -> TrackTable:
        """An animal is scored while two cameras can see it, and a female until she couples.

        The other insects come last, and are never scored. Times are those of the first camera.
        """
        scene, frames = self.scene, np.arange(self.scene.frames)
        times_s = frames / scene.fps
        position_m = np.hstack([self.positions_m(times_s), self._others.positions_m(times_s)]).swapaxes(0, 1)
        velocity_m_s = np.hstack([self._paths(times_s, 1), self._others.velocities_m_s(times_s)]).swapaxes(
            0, 1
        )
        single_until_s = np.array([np.inf] * scene.animals + [*scene.couplings_s])
        views = np.sum([self._seen_by(view) for view in range(scene.cameras)], axis=0)
        scored = np.zeros(position_m.shape[:2], bool)
        scored[: len(views)] = (views > 1) & (times_s < single_until_s[:, None])
        return TrackTable(
            track_id=np.repeat(np.arange(len(scored)) + 1, len(frames)),
            frame=np.tile(frames, len(scored)),
            time_s=np.tile(times_s, len(scored)),
            position_m=position_m.reshape(-1, 3),
            velocity_m_s=velocity_m_s.reshape(-1, 3),
            scored=scored.ravel(),
        )

    def _seen_by(self, view: int) -> Flags:
        """(animals, frames): in the picture, and not lost in leaves, glare or the walker."""
        scene, leaves = self.scene, self._scenery[view].trembling_pixels()
        seen = np.zeros((len(self._radii_m), scene.frames), bool)
        for frame in range(scene.frames):
            camera, time_s = self.camera_at(view, frame), self._time_s(view, frame)
            factor, positions_m = self._exposure_factor(frame), self.positions_m(np.array([time_s]))[0]
            inside = camera.sees(positions_m, _MARGIN_PX)
            positions_m = positions_m[inside]
            x, y = np.round(camera.project(positions_m)).astype(int).T
            hidden = leaves[y, x]
            if scene.glare:
                light = self._backdrop(view, camera, time_s, scene.exposure_s * factor)
                hidden |= (
                    self._through_lens(light, view, time_s)[y, x] * scene.sky_level * factor >= FULL_SCALE
                )
            if scene.walker_m:
                # A dark animal is invisible in front of a dark figure, as well as behind it.
                covered = self._walker.outline(camera, time_s, scene.exposure_s * factor)[y, x]
                hidden |= covered & (self._walker.is_before(positions_m) | (not scene.lit))
            seen[inside, frame] = ~hidden
        return seen

    def write(self, folder: Path, progress: Progress = no_progress) -> None:
        """As a plain recording: a folder of TIFF files or a video per camera, and the calibration."""
        folder.mkdir(parents=True, exist_ok=True)
        write_calibration(folder / CALIBRATION_NAME, self.cameras)
        if self.scene.video:
            self._write_videos(folder, progress)
        else:
            self._write_images(folder, progress)

    def _write_images(self, folder: Path, progress: Progress) -> None:
        for camera in self.cameras:
            (folder / camera.name).mkdir(exist_ok=True)

        def save(job: tuple[int, int]) -> None:
            tifffile.imwrite(folder / self.cameras[job[0]].name / f"{job[1]:06d}.tif", self.image(*job))

        for frame in range(self.scene.frames):
            parallel_map(save, [(view, frame) for view in range(len(self.cameras))])
            progress("Simulating", frame + 1, self.scene.frames)

    def _write_videos(self, folder: Path, progress: Progress) -> None:
        frames = self.scene.frames

        def pictures(view: int) -> Iterator[Image]:
            for frame in range(frames):
                yield defects.video_picture(self.image(view, frame), FULL_SCALE)
                progress("Simulating", view * frames + frame + 1, len(self.cameras) * frames)

        for view, camera in enumerate(self.cameras):
            write_movie(folder / f"{camera.name}.mp4", pictures(view), self.scene.fps)
