"""Gathering what tracking needs, from a recording or from saved detections."""

from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import one_per_view, read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.recording import find_calibration, open_recording
from swarmscope.core.io.files import read_text, write_text
from swarmscope.core.progress import Progress
from swarmscope.core.settings import Settings
from swarmscope.core.take.marks import operator_matings
from swarmscope.offline.swarm.detection.search import detect_recording
from swarmscope.offline.swarm.detection.store import DetectionIndex, Detections


@dataclass(frozen=True)
class Inputs:
    cameras: list[Camera]
    calibration_path: Path
    detections: Detections
    index: DetectionIndex
    fps: float
    exposures_s: Floats  # per frame; 0 where unknown
    marked_frames: list[int]  # where the operator saw a couple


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
    calibration_path = calibration_path or find_calibration(source)
    cameras = one_per_view(read_calibration(calibration_path), settings.prefer_events)
    if len(cameras) < 2:
        raise InputError(f"{calibration_path}: its cameras share one view, but 3D needs two or more.")
    store = Detections(source)
    if store.exists():
        index = store.read_index()
        _check_saved(store, index, cameras, settings)
        fps, exposures_s = _timing(source, fps or index.fps, exposure_s, index.exposures_s, index.frame_count)
    else:
        recording = open_recording(source, [camera.name for camera in cameras], fps)
        recording.check_sizes(cameras)
        fps, exposures_s = _timing(
            source, fps or recording.fps, exposure_s, recording.exposures_s, recording.frame_count
        )
        cameras = [
            replace(c, is_event=isinstance(v.source, EventFootage))
            for c, v in zip(cameras, recording.views, strict=True)
        ]
        if any(camera.is_event for camera in cameras):
            recording.time_events(float(np.median(exposures_s)))
            exposures_s = [each_s or 1 / fps for each_s in exposures_s]  # events never stop
        store = Detections(out / "detections")
        index = DetectionIndex(
            program_version=version("swarmscope"),
            recording=str(source.absolute()),
            fingerprint=recording.fingerprint(),
            cameras=[camera.name for camera in cameras],
            sizes_px=[camera.size_px for camera in cameras],
            frame_count=recording.frame_count,
            fps=fps,
            exposures_s=exposures_s,
            method=settings.method,
            settings=settings.detection,
        )
        store.folder.mkdir(exist_ok=True)
        write_text(store.calibration_path, read_text(calibration_path))
        index = _reuse(store, index, any(camera.is_event for camera in cameras)) or detect_recording(
            recording, index, store, progress
        )
    marked_frames = operator_matings(Path(index.recording))
    return Inputs(cameras, calibration_path, store, index, fps, np.array(exposures_s), marked_frames)


def _timing(
    source: Path, fps: float | None, exposure_s: float | None, stated_s: list[float], frame_count: int
) -> tuple[float, list[float]]:
    """The frame rate, and each frame's exposure: as given, else as the recording states, else 0."""
    if fps is None:
        raise InputError(f"{source}: the footage does not state one frame rate. Give it with --fps.")
    exposures_s = stated_s if stated_s and exposure_s is None else [exposure_s or 0.0] * frame_count
    if max(exposures_s) * fps > 1.02:
        raise InputError(
            f"An exposure of {max(exposures_s) * 1000:g} ms is longer than a frame at {fps:g} frames/s. "
            "Check --exposure-ms and --fps."
        )
    return fps, exposures_s


def _check_saved(store: Detections, index: DetectionIndex, cameras: list[Camera], settings: Settings) -> None:
    if [(c.name, c.size_px) for c in cameras] != list(zip(index.cameras, index.sizes_px, strict=True)):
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
    deciding = {"program_version", "fingerprint", "method", "settings", "frame_count", "fps"}
    deciding |= {"exposures_s"} if has_events else set()
    if saved.model_dump(include=deciding) != wanted.model_dump(include=deciding):
        return None
    saved = saved.model_copy(update=wanted.model_dump(include={"recording", "fps", "exposures_s"}))
    store.write_index(saved)
    return saved
