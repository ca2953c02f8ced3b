"""From a recording to boxes in each view, and to tracks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.calibration_file import read_calibration, write_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.compiling import compile_ahead
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import Recording, calibration_in, open_one_camera, open_recording
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.io.track_table import TrackTable, write_tracks
from swarmscope.core.kernels import read_ahead
from swarmscope.core.language import N_, join_phrases
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.offline.events.boxes import Boxes, centres, sizes, write_mot
from swarmscope.offline.events.classical import ClassicalDetector
from swarmscope.offline.events.following import as_silhouettes, follow
from swarmscope.offline.events.fusion import fuse
from swarmscope.offline.events.inputs import Input, Pictures
from swarmscope.offline.events.networks import YoloDetector
from swarmscope.offline.events.snapshots import write_snapshots
from swarmscope.offline.events.sort import SortSettings, bridged, link
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts
from swarmscope.offline.results.meetings import write_couples
from swarmscope.offline.results.verdict import Finding, Judgement
from swarmscope.offline.silhouettes.silhouette import Silhouettes
from swarmscope.offline.silhouettes.witness import Witness

Detector = Callable[[Image], Floats]


class BoxSettings(StrictModel):
    input: Input = Field(default_factory=Input)
    model: Path | None = None  # None for the classical detector
    e2vid: Path | None = None
    polarity: Literal["dark", "bright"] | None = None
    least_score: float = Field(default=0.3, gt=0, lt=1)
    updates_per_frame: int = Field(default=1, ge=1, le=1000)
    max_age_s: float = Field(default=3.0, gt=0)
    sort: bool = False  # the paper's tracker
    animals: int | None = Field(default=None, ge=1, le=1000)  # None where they come and go


@dataclass(frozen=True)
class Source:
    path: Path
    camera: str | None = None
    fps: float | None = None
    exposure_s: float | None = None
    calibration: Path | None = None


def open_views(source: Source, wants_events: bool) -> tuple[Recording, list[Camera]]:
    """The cameras of that kind, and their calibrations if there are several."""
    path, cameras = source.path, list[Camera]()
    calibration = source.calibration or (calibration_in(path) if path.is_dir() else None)
    if source.camera is not None or (calibration is None and not is_take(path)):
        recording = open_one_camera(path, source.camera, source.fps)
    else:
        if calibration is not None:
            cameras = [camera for camera in read_calibration(calibration) if camera.is_event == wants_events]
        chosen = [camera.name for camera in cameras]
        if not chosen and is_take(path):
            manifest = read_manifest(path)
            chosen = [
                camera.name for camera in (manifest.event_cameras if wants_events else manifest.cameras)
            ]
            if len(chosen) > 1:
                raise InputError(
                    f"{path}: its cameras are not calibrated. Give --calibration, or one --camera."
                )
        if not chosen:
            kind = "event camera (one with events = true)" if wants_events else "frame camera"
            raise InputError(f"{calibration or path}: has no {kind}. Give another --input, or a --camera.")
        recording = open_recording(path, chosen, source.fps)
        if cameras:
            recording.check_sizes(cameras)
    if source.exposure_s is not None:
        recording.time_events(source.exposure_s)
    return recording, cameras if len(cameras) > 1 else []


def track_boxes(
    source: Source, out: Path, settings: BoxSettings, progress: Progress = no_progress
) -> tuple[TrackTable, list[str]]:
    """Writes each view's boxes, and tracks.csv: in 3D from several calibrated views, else in pixels."""
    model = YoloDetector(settings.model, settings.least_score) if settings.model else None
    if model is not None and model.trained_input:
        settings = _as_trained(settings, model.trained_input)
    recording, cameras = open_views(source, settings.input.kind != "frames")
    if (fps := recording.rate_for(source.fps)) is None:
        raise InputError(f"{source.path}: does not state its frame rate. Give it with --fps.")
    per_frame = settings.updates_per_frame
    compile_ahead(progress)
    with names.holding(out):
        draft, views, flat, findings = names.staging(out), [], [], list[Finding]()
        for view in recording.views:
            pictures = Pictures(view, settings.input, settings.e2vid)
            boxes, witness = _followed(pictures, model, settings, fps, progress)
            views.append(boxes)
            flat.append(bridged(boxes))
            where = N_("Camera {name}:", name=view.name) if cameras else ""
            findings += [(verdict, join_phrases([where, reason])) for verdict, reason in witness.findings()]
            write_mot(draft / f"boxes-{view.name}.txt", flat[-1])
        if cameras:
            tracks = fuse(cameras, views, fps, per_frame, settings.max_age_s)
            write_calibration(draft / names.USED_CALIBRATION_NAME, cameras)
        else:
            tracks = _in_pixels(flat[0], fps, per_frame)
        write_tracks(draft / names.TRACKS_NAME, tracks)
        write_couples(draft / names.COUPLES_NAME, [])
        advice = N_(
            "No animal was tracked. Check --input, --polarity, and the calibration if there are several "
            "views."
        )
        judgement = Judgement.of(findings if len(tracks) else [("failed", advice)], [witness.praise()])
        only_view = recording.views[0].name if source.path.is_dir() else None
        facts = ResultFacts(
            recording=str(source.path.absolute()),
            fingerprint=recording.fingerprint(),
            camera=None if cameras else source.camera or only_view,
            subject="animals",
            fps=fps,
            exposure_s=source.exposure_s,
            frame_count=recording.frame_count,
            length_px=float(np.median(sizes(views[0].box_px).max(axis=1))) if len(views[0].step) else None,
            settings=settings.model_dump(mode="json"),
            verdict=judgement.verdict,
            reasons=judgement.reasons,
            warnings=recording.notes,
        )
        return tracks, names.publish(out, facts)


def _as_trained(settings: BoxSettings, trained_input: str) -> BoxSettings:
    """The settings with the input that the model was trained on (JSON), unless the user gave another."""
    given = settings.input.model_dump(exclude_unset=True)
    trained = Input.model_validate_json(trained_input).model_dump(exclude_unset=True)
    if "kind" in given and "kind" in trained and given["kind"] != trained["kind"]:
        raise InputError(f"{settings.model}: was trained on the input {trained['kind']}. Leave out --input.")
    return settings.model_copy(update={"input": validated(Input, trained | given, str(settings.model))})


def _followed(
    pictures: Pictures, model: Detector | None, settings: BoxSettings, fps: float, progress: Progress
) -> tuple[Boxes, Witness]:
    """One view's tracks in the sensor's pixels, and the evidence for their verdict."""
    rate_hz, detector = (
        fps * settings.updates_per_frame,
        model or ClassicalDetector(pictures, settings.polarity),
    )
    looks_px: dict[int, Floats] = {}  # where the detector saw something, once a second

    def noted(step: int, boxes: Floats) -> Floats:
        if step % max(round(rate_hz), 1) == 0:
            looks_px[step] = centres(pictures.to_sensor(boxes)[:, :4])
        return boxes

    def silhouettes(step: int, picture: Image) -> Silhouettes:
        if not isinstance(detector, ClassicalDetector):
            return as_silhouettes(noted(step, detector(picture)))
        found = detector.silhouettes(picture)
        noted(step, found.blobs["box_px"])
        return found

    steps = _steps(pictures, settings.updates_per_frame, progress)
    if settings.sort:
        scored = ((step, noted(step, detector(picture))) for step, picture in steps)
        best = ((step, own[np.sort(np.argsort(-own[:, 4])[: settings.animals])]) for step, own in scored)
        boxes = link(
            ((step, pictures.to_sensor(own)) for step, own in best),
            SortSettings.patient(rate_hz, settings.max_age_s),
        )
    else:
        boxes = follow(
            ((step, silhouettes(step, each)) for step, each in steps),
            rate_hz,
            settings.animals,
            settings.max_age_s,
        )
        boxes = replace(boxes, box_px=pictures.to_sensor(boxes.box_px))
    whole = bridged(boxes)
    witness = Witness(
        settings.animals, float(np.median(sizes(boxes.box_px).max(axis=1))) if len(boxes.step) else 1, rate_hz
    )
    by_step = whole.rows_by_step()
    for step, seen_px in looks_px.items():
        own = whole.select(by_step.get(step, np.empty(0, np.int64)))
        witness.look(step, own.track_id, centres(own.box_px), own.score > 0, seen_px)
    return boxes, witness


def _steps(pictures: Pictures, per_frame: int, progress: Progress) -> Iterator[tuple[int, Image]]:
    total = (pictures.view.source.numbers[-1] - pictures.view.first_number + 1) * per_frame
    stream = pictures.stream(per_frame)
    # Another thread makes the pictures, in batches, since each hand-over costs as much as a picture.
    handfuls = read_ahead(iter(lambda: list(islice(stream, 32)), []), 2)
    for step, picture in chain.from_iterable(handfuls):
        yield step, picture
        if step % 16 == 15 or step + 1 == total:
            progress(f"Tracking in {pictures.view.name}", step + 1, total)


def _in_pixels(boxes: Boxes, fps: float, per_frame: int) -> TrackTable:
    boxes = boxes.select(boxes.step % per_frame == 0)
    frames, flat = boxes.step // per_frame, np.pad(centres(boxes.box_px), ((0, 0), (0, 1)))
    extras = dict(zip(("width_px", "height_px"), sizes(boxes.box_px).T, strict=True))
    views = (boxes.score > 0).astype(np.int64)
    return TrackTable(
        boxes.track_id, frames, frames / fps, flat, flat * np.nan, views=views, in_pixels=True, extras=extras
    ).completed(fps)


def propose_labels(
    source: Source, out: Path, count: int, settings: BoxSettings, progress: Progress = no_progress
) -> int:
    """Snapshots from all over each view, with the classical detector's boxes. Returns how many are new."""
    recording, _ = open_views(source, settings.input.kind != "frames")
    each = max(count // len(recording.views), 1)
    wanted = set(((np.arange(each) + 0.5) * recording.frame_count / each).astype(int).tolist())

    def snapshots() -> Iterator[tuple[str, Image, Floats]]:
        for view in recording.views:
            pictures = Pictures(view, settings.input, settings.e2vid)
            detector = ClassicalDetector(pictures, settings.polarity)
            stem = f"{recording.fingerprint()[:6]}-{view.name}"
            for frame, picture in pictures.stream():
                found = detector(picture)  # on every picture, since it learns the animals' size as it goes
                progress(f"Looking through {view.name}", frame + 1, recording.frame_count)
                if frame in wanted:
                    yield f"{stem}-{frame:06d}", picture, found[:, :4]

    return write_snapshots(out, settings.input, snapshots(), model_labelled=True)
