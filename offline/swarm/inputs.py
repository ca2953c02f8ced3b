"""Gathering what tracking needs, from a recording, a table of points or saved detections."""

from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import one_per_view, read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.code_digest import code_digest
from swarmscope.core.errors import InputError
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.opening import FOOTAGE_SUFFIXES, footage_names, holds_own_footage
from swarmscope.core.footage.recording import (
    Recording,
    calibration_in,
    find_calibration,
    open_one_camera,
    open_recording,
)
from swarmscope.core.io.files import read_text, write_text
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.settings import Settings, TimingSettings
from swarmscope.core.take.marks import operator_matings
from swarmscope.offline.swarm.detection.point_streaks import store_points
from swarmscope.offline.swarm.detection.search import detect_recording
from swarmscope.offline.swarm.detection.store import DetectionIndex, Detections

_SAME_COUNT, _SAME_RATE = 2, 0.01  # the tolerances for equal frame counts, and equal rates (relative)
_QUICKEST_STEPS = 0.05  # at a variable frame rate, the result's period is this quantile of the intervals
_ON_THE_BEAT = 0.01  # in frames: image times that are this close to k / fps count as regular


@dataclass(frozen=True)
class Inputs:
    calibrated: list[Camera]
    calibration_path: Path | None  # None for a lone camera
    detections: Detections
    index: DetectionIndex
    fps: float
    exposures_s: Floats  # per image; 0 where unknown
    marked_frames: list[int]  # where the operator saw a couple

    @cached_property
    def cameras(self) -> list[Camera]:
        """The cameras, scaled to the reduced pictures in which the streaks were found."""
        return [camera.shrunk(self.index.reduction) for camera in self.calibrated]

    @property
    def first_frame(self) -> int:
        """The result's number for frame 0. Points keep their own numbers."""
        return self.index.points.first_frame if self.index.points else 0

    def own_times_s(self, camera: int) -> Floats:
        """The time of each stored image, by that camera's clock."""
        stated_s = self.index.times_s.get(self.cameras[camera].name)
        if stated_s is None:
            return np.arange(self.index.frame_count) / self.fps
        return np.asarray(np.multiply(stated_s, (self.index.fps or self.fps) / self.fps))

    def own_fps(self, camera: int) -> float:
        name = self.cameras[camera].name
        if name not in self.index.times_s:
            return self.fps
        return self.index.own_fps(name) * self.fps / (self.index.fps or self.fps)

    def last_image(self, camera: int) -> int:
        missing = self.index.missing_frames.get(self.cameras[camera].name, [])
        return int(np.setdiff1d(np.arange(len(self.own_times_s(camera))), missing).max(initial=0))


def check_timing(fps: float | None, exposure_s: float | None) -> None:
    for name, value in (("frame rate", fps), ("exposure", exposure_s)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"The {name} must be a number above zero, not {value}.")


def prepare_inputs(
    source: Path,
    out: Path,
    fps: float | None,
    exposure_s: float | None,
    calibration_path: Path | None,
    settings: Settings,
    progress: Progress,
) -> Inputs:
    """Check all that can be checked quickly, then find the streaks unless they are already saved."""
    store = Detections(source)
    if calibration_path is None and is_one_camera(source):
        recording = None if store.exists() else open_one_camera(source, None, fps)
        views = (
            [(view.name, view.size_px) for view in recording.views] if recording else store.read_index().views
        )
        cameras = [Camera.facing_its_picture(*view) for view in views]
        if settings.method == "paper":
            raise InputError(f"{source}: the paper's method needs two cameras. Leave out --method.")
    else:
        calibration_path, cameras = _calibration(source, calibration_path, settings)
        is_footage = source.is_dir() and not store.exists()
        recording = open_recording(source, [camera.name for camera in cameras], fps) if is_footage else None
    _check_names(settings.timing, cameras)
    if store.exists():
        index = store.read_index()
        _check_saved(store, index, cameras, settings)
        fps, exposures_s = _timing(source, fps or index.fps, exposure_s, index.exposures_s, index.frame_count)
    else:
        store = Detections(out / "detections")
        if recording is None:
            index = store_points(source, store, cameras, fps, settings)
        else:
            recording.check_sizes(cameras)
            cameras = [
                replace(c, is_event=isinstance(v.source, EventFootage))
                for c, v in zip(cameras, recording.views, strict=True)
            ]
            has_events = any(camera.is_event for camera in cameras)
            index = _wanted_index(recording, fps, exposure_s, has_events, settings)
            index = _reuse(store, index, has_events) or detect_recording(recording, index, store, progress)
        fps, exposures_s = _timing(source, index.fps, None, index.exposures_s, index.frame_count)
        if calibration_path is None:
            store.calibration_path.unlink(missing_ok=True)
        else:
            write_text(store.calibration_path, read_text(calibration_path))
    cameras = [_as_shown(camera, index) for camera in cameras]
    marked_frames = operator_matings(Path(index.recording)) if Path(index.recording).is_dir() else []
    return Inputs(cameras, calibration_path, store, index, fps, np.array(exposures_s), marked_frames)


def is_one_camera(source: Path) -> bool:
    if (store := Detections(source)).exists():
        return len(store.read_index().cameras) == 1
    if not source.is_dir():
        return source.suffix.lower() in FOOTAGE_SUFFIXES
    return calibration_in(source) is None and (holds_own_footage(source) or len(footage_names(source)) == 1)


def store_streaks(
    recording: Recording, folder: Path, exposure_s: float | None, settings: Settings, may_reduce: bool
) -> None:
    """Detect streaks in footage that is not in a file. `track` can then be given `folder`."""
    index = _wanted_index(recording, None, exposure_s, False, settings)
    detect_recording(recording, index, Detections(folder), no_progress, may_reduce)


def _calibration(source: Path, path: Path | None, settings: Settings) -> tuple[Path, list[Camera]]:
    if source.is_file() and source.suffix.lower() in FOOTAGE_SUFFIXES:
        raise InputError(
            f"{source}: is one camera's file. Give the folder that holds every camera's footage, or leave "
            "out --calibration for tracks in 2D."
        )
    path = path or find_calibration(source.parent if source.is_file() else source)
    cameras = one_per_view(read_calibration(path), settings.prefer_events)
    if len(cameras) < 2:
        raise InputError(f"{path}: its cameras share one view, but 3D needs two or more.")
    return path, cameras


def _wanted_index(
    recording: Recording,
    given_fps: float | None,
    exposure_s: float | None,
    has_events: bool,
    settings: Settings,
) -> DetectionIndex:
    fps, exposures_s = _timing(
        recording.path,
        recording.rate_for(given_fps),
        exposure_s,
        recording.exposures_s,
        recording.frame_count,
    )
    fps, times_s = _own_times(recording, fps, given_fps is not None, settings.timing)
    if has_events:
        recording.time_events(float(np.median(exposures_s)))
        exposures_s = [each_s or 1 / fps for each_s in exposures_s]  # event cameras record the whole period
    return DetectionIndex(
        program_version=version("swarmscope"),
        code=code_digest(detect_recording.__module__),
        recording=str(recording.path.absolute()),
        fingerprint=recording.fingerprint(),
        cameras=[view.name for view in recording.views],
        sizes_px=[view.size_px for view in recording.views],
        frame_count=recording.frame_count,
        fps=fps,
        exposures_s=exposures_s,
        method=settings.method,
        settings=settings.detection,
        times_s=times_s,
        quarter_turns={view.name: view.quarter_turns for view in recording.views if view.quarter_turns},
        stored_widths_px={view.name: px for view in recording.views if (px := view.stored_width_px)},
    )


def _as_shown(camera: Camera, index: DetectionIndex) -> Camera:
    """The camera for a video's pictures as displayed. Other programs may calibrate on them as stored."""
    size_px = dict(index.views).get(camera.name)
    if size_px and camera.size_px[0] == index.stored_widths_px.get(camera.name):
        camera = camera.widened(size_px[index.quarter_turns.get(camera.name, 0) % 2])
    return camera if camera.size_px == size_px else _upright(camera, index)


def _upright(camera: Camera, index: DetectionIndex) -> Camera:
    """Apply a video's rotation tag to a camera that was calibrated by a program that ignores it."""
    for _ in range(index.quarter_turns.get(camera.name, 0)):
        camera = camera.turned()
    return camera


def other_way_up(inputs: Inputs) -> Inputs | None:
    """The inputs with 180° rotation tags applied to the calibration, or None if there is no such tag.

    Image sizes cannot show whether the calibration already allows for such a tag, so both are tried.
    """
    turns = inputs.index.quarter_turns
    cameras = [_upright(c, inputs.index) if turns.get(c.name) == 2 else c for c in inputs.calibrated]
    return replace(inputs, calibrated=cameras) if 2 in turns.values() else None


def _check_names(timing: TimingSettings, cameras: list[Camera]) -> None:
    names = [camera.name for camera in cameras]
    if strangers := sorted({*timing.offset_s, *timing.fps} - set(names)):
        raise InputError(f"The timing names a camera {strangers[0]!r}, but they are {', '.join(names)}.")


def _own_times(
    recording: Recording, fps: float, is_given: bool, told: TimingSettings
) -> tuple[float, dict[str, list[float]]]:
    """The result's frame rate, and the images' times for each camera that does not keep to it.

    `fps` is the first camera's. If it differs from the file's, the other rates are scaled by the same factor.
    """
    counts = [view.source.numbers[-1] - view.first_number + 1 for view in recording.views]
    uneven_first = recording.views[0].times_s(fps)
    # A file of a triggered camera may state any rate, but has as many frames as the others.
    alike = all(abs((view.source.fps or fps) / fps - 1) < _SAME_RATE for view in recording.views)
    overruled = (is_given or alike) and np.ptp(counts) <= _SAME_COUNT
    factor = fps / recording.fps if recording.fps and uneven_first is None else 1.0
    times_s = {}
    for view, count in zip(recording.views, counts, strict=True):
        stated = None if overruled or isinstance(view.source, EventFootage) else view.source.fps
        own_fps = told.fps.get(view.name) or (stated * factor if stated else fps)
        uneven_s = view.times_s(own_fps)
        times_s[view.name] = np.arange(count) / own_fps if uneven_s is None else uneven_s
    if len(first_s := next(iter(times_s.values()))) > 1 and (uneven_first is not None or told.fps):
        fps = round(1 / float(np.quantile(np.diff(first_s), _QUICKEST_STEPS)), 6)
    return fps, {
        name: own_s.round(7).tolist()
        for name, own_s in times_s.items()
        if abs(own_s * fps - np.arange(len(own_s))).max() > _ON_THE_BEAT
    }


def _timing(
    source: Path, fps: float | None, exposure_s: float | None, stated_s: list[float], frame_count: int
) -> tuple[float, list[float]]:
    """The frame rate, and each frame's exposure: as given, else as the recording states, else 0."""
    if fps is None:
        raise InputError(f"{source}: the footage does not state its frame rate. Give it with --fps.")
    exposures_s = stated_s if stated_s and exposure_s is None else [exposure_s or 0.0] * frame_count
    if max(exposures_s) * fps > 1.02:
        raise InputError(
            f"An exposure of {max(exposures_s) * 1000:g} ms is longer than a frame at {fps:g} frames/s. "
            "Check --exposure-ms and --fps."
        )
    return fps, exposures_s


def _check_saved(store: Detections, index: DetectionIndex, cameras: list[Camera], settings: Settings) -> None:
    if [(camera.name, _as_shown(camera, index).size_px) for camera in cameras] != index.views:
        raise InputError(
            f"{store.folder}: these detections are of the cameras {', '.join(index.cameras)}. "
            "Give a calibration with the same names and image sizes, in that order."
        )
    if settings.method != index.method:
        raise InputError(
            f"{store.folder}: these detections were made for --method {index.method}. "
            "Give that, or track the images again."
        )
    for name in sorted(settings.detection.model_fields_set):
        if getattr(settings.detection, name) != getattr(index.settings, name):
            raise InputError(
                f"{store.folder}: these detections were made with another {name}. "
                "Track the images again to change it."
            )


def _reuse(store: Detections, wanted: DetectionIndex, has_events: bool) -> DetectionIndex | None:
    """The saved index, brought up to date, if its streaks are the ones that would be found again."""
    try:
        saved = store.read_index()
    except InputError:
        return None
    deciding = {"code", "fingerprint", "method", "settings", "frame_count", "fps", "times_s"}
    deciding |= {"exposures_s"} if has_events else set()
    if saved.model_dump(include=deciding) != wanted.model_dump(include=deciding):
        return None
    saved = saved.model_copy(update=wanted.model_dump(include={"recording", "fps", "exposures_s"}))
    store.write_index(saved)
    return saved
