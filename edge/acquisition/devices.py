"""The set of devices behind a capture: real, simulated, or replaying a recording."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.board import Board
from swarmscope.core.cameras.calibration_file import calibration_text
from swarmscope.core.footage.recording import calibration_in, open_recording
from swarmscope.core.io.files import read_text
from swarmscope.core.io.settings_files import validated
from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.core.take.manifest import TakeSource
from swarmscope.edge.rig import CameraConfig, EventCameraConfig, Rig
from swarmscope.hw import board, sleep
from swarmscope.hw.basler import BaslerCamera
from swarmscope.hw.camera import CameraDriver
from swarmscope.hw.event_camera import EventDriver, SimulatedEventCamera
from swarmscope.hw.films import ReplayFilm, SwarmFilm
from swarmscope.hw.genicam import GenicamCamera
from swarmscope.hw.isolation import Isolated
from swarmscope.hw.metavision import sdk_environment
from swarmscope.hw.power import NutPower, PowerSource, SimulatedPower, SysfsPower
from swarmscope.hw.prophesee import PropheseeCamera
from swarmscope.hw.simulated_camera import Faults, Film, SimulatedCamera
from swarmscope.hw.trigger_box import SerialTriggerBox, SimulatedTriggerBox, TriggerBox
from swarmscope.hw.weather import Kestrel4500, NmeaMeter, SimulatedMeter, WeatherMeter

_SIMULATED_S = 120.0  # after which the simulated flights repeat
_COUPLINGS_S = (20.0, 55.0, 95.0)


@dataclass
class Devices:
    source: TakeSource
    trigger: TriggerBox
    cameras: dict[str, Callable[[], CameraDriver]]  # each call makes a new driver, to be opened once
    calibration: Callable[[], str | None]  # read at every take, since the rig may have been recalibrated
    weather: WeatherMeter | None = None
    power: PowerSource | None = None
    event_cameras: dict[str, Callable[[], EventDriver]] = field(default_factory=dict)
    faults: dict[str, Faults] = field(default_factory=dict)  # of simulated cameras
    frame_count: int | None = None  # of a replayed recording
    calibration_path: Path | None = None  # for new calibrations, if not the rig's own
    slept_s: Callable[[], float] = sleep.slept_s
    show_board: Callable[[Board | None], None] = lambda _: None  # shows a board to simulated cameras
    keeps_time: Callable[[], bool] = lambda: True
    troubles: Callable[[], Iterable[tuple[str, str]]] = tuple  # the computer's own faults: code and message


def _text_if_there(path: Path | None) -> str | None:
    return read_text(path) if path is not None and path.is_file() else None


def power_source(rig: Rig) -> PowerSource | None:
    sources: dict[str, PowerSource] = {
        "sysfs": SysfsPower(),
        "nut": NutPower(rig.power.ups, rig.power.host, rig.power.port),
    }
    return sources.get(rig.power.source)


def _frame_camera(rig: Rig, camera: CameraConfig) -> Isolated:
    may_share_link = sum(other.transport == "gige" for other in rig.cameras) > 1
    return Isolated(
        partial(
            BaslerCamera if camera.driver == "basler" else GenicamCamera,
            camera.serial,
            camera.transport,
            camera.trigger_line,
            packet_bytes=camera.packet_bytes,
            paced_fps=rig.capture.fps if may_share_link or camera.transport == "usb" else None,
        )
    )


def _prophesee(rig: Rig, camera: EventCameraConfig) -> Isolated:
    is_alone = len(rig.event_cameras) == 1
    return Isolated(
        partial(PropheseeCamera, camera.serial, camera.sync, camera.most_events_per_s, is_alone),
        sdk_environment(),
    )


def real_devices(rig: Rig) -> Devices:
    weather, declination_deg = rig.weather, rig.site.declination_deg
    meters: dict[str, WeatherMeter] = {
        "kestrel": Kestrel4500(weather.port, weather.baud, declination_deg),
        "nmea": NmeaMeter(weather.port, weather.baud, declination_deg, weather.heading_deg),
    }
    return Devices(
        "cameras",
        SerialTriggerBox(rig.trigger.port),
        {c.name: _frame_camera(rig, c) for c in rig.cameras},
        partial(_text_if_there, rig.capture.calibration),
        meters.get(weather.meter),
        power_source(rig),
        {c.name: _prophesee(rig, c) for c in rig.event_cameras},
        keeps_time=board.keeps_time,
        troubles=board.troubles,
    )


def film_devices(films: dict[str, Film], calibration: str | None = None, buffer_s: float = 2.0) -> Devices:
    """Simulated cameras that show `films`, on a simulated trigger box."""
    box, faults = SimulatedTriggerBox(), {name: Faults() for name in films}
    cameras: dict[str, Callable[[], CameraDriver]] = {
        name: partial(SimulatedCamera, box, film, faults[name], buffer_s) for name, film in films.items()
    }
    return Devices(
        "simulation", box, cameras, lambda: calibration, faults=faults, slept_s=lambda: box.host_slept_s
    )


def simulated_devices(rig: Rig, scene: Scene | None = None, buffer_s: float = 2.0) -> Devices:
    fps, exposure_s = rig.capture.fps, rig.capture.exposure_ms / 1000
    scene = scene or Scene(frames=round(_SIMULATED_S * fps), couplings_s=_COUPLINGS_S)
    views = [camera.name for camera in rig.cameras] + [c.name for c in rig.event_cameras if not c.behind]
    view_of = {c.name: views.index(getattr(c, "behind", None) or c.name) for c in rig.all_cameras}
    simulation = Simulation(replace(scene, fps=fps, exposure_s=exposure_s, cameras=len(views)))
    films = {camera.name: SwarmFilm(simulation, view_of[camera.name]) for camera in rig.cameras}
    if films:
        simulation.image(0, 0)  # compiling its kernels must not count as a camera's slow opening
    named = [
        replace(simulation.cameras[view], name=name, is_event=name not in films)
        for name, view in view_of.items()
    ]
    devices = film_devices(dict(films), buffer_s=buffer_s)
    assert isinstance(devices.trigger, SimulatedTriggerBox)
    for camera in rig.event_cameras:
        # A frame shows the middle of its exposure, which is half an exposure after its pulse.
        stage = simulation.stage(view_of[camera.name], exposure_s / 2 * bool(films))
        devices.faults[camera.name] = faults = Faults()
        devices.event_cameras[camera.name] = partial(SimulatedEventCamera, devices.trigger, stage, faults)
    made_path = rig.capture.data / "simulated-calibration.toml"

    def show_board(held: Board | None) -> None:
        for film in films.values():
            film.board = held

    return replace(
        devices,
        calibration=lambda: _text_if_there(made_path) or calibration_text(named),
        calibration_path=made_path,
        show_board=show_board,
        weather=SimulatedMeter(),
        power=SimulatedPower(),
    )


def replay_devices(rig: Rig, path: Path, fps: float | None, exposure_ms: float | None) -> tuple[Rig, Devices]:
    """Also returns the rig with the recording's cameras, and its timing where that is known."""
    recording = open_recording(path, fps=fps)
    fps = fps or recording.fps or rig.capture.fps
    stated_ms = 1000 * float(np.median(recording.exposures_s or [0]))
    exposure_ms = exposure_ms or stated_ms or min(rig.capture.exposure_ms, 1000 / fps)
    rig = rig.with_capture(fps=fps, exposure_ms=exposure_ms, auto_exposure=False)
    configured = {camera.name: camera for camera in rig.cameras}
    cameras = [
        configured.get(v.name) or validated(CameraConfig, {"name": v.name}, path) for v in recording.views
    ]
    films: dict[str, Film] = {view.name: ReplayFilm(view, recording.frame_count) for view in recording.views}
    # A slow decoder delays a replay, but never drops from it.
    devices = film_devices(films, _text_if_there(calibration_in(path)), buffer_s=float("inf"))
    return rig.model_copy(update={"cameras": cameras, "event_cameras": []}), replace(
        devices, source="replay", frame_count=recording.frame_count
    )
