"""A recording: the footage of all cameras on one count of frames."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, one_per_view, read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.footage.chapters import Chapters
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.image_files import ImageFolder
from swarmscope.core.footage.opening import find_footage, footage_names, holds_own_footage, open_footage
from swarmscope.core.footage.source import Source, UnreadableFrame
from swarmscope.core.io.files import sampled_checksum
from swarmscope.core.language import N_
from swarmscope.core.take.attached import newest_attached
from swarmscope.core.take.event_files import segment_files
from swarmscope.core.take.frame_file import frame_files
from swarmscope.core.take.frame_log import read_frame_log
from swarmscope.core.take.locate import camera_folder
from swarmscope.core.take.manifest import is_take, read_manifest

_SAMPLED_BYTES = 2**26  # of a camera's footage. Any other recording differs in nearly every block.
_SLOW_MOTION = 1.8
_LEAST_RAW_BYTES = 600  # a file cut off sooner holds a header at most


@dataclass(frozen=True)
class View:
    """One camera's part of a recording."""

    name: str
    source: Source
    first_number: int  # the source's number for frame 0
    size_px: tuple[int, int]
    turned_back: bool = False  # the pictures are wanted as stored, whatever a video's tag says

    @property
    def quarter_turns(self) -> int:
        """The anticlockwise quarter turns that a video's rotation tag asks for."""
        return int(getattr(self.source, "quarter_turns", 0))

    def as_stored(self) -> "View":
        size_px = self.size_px[::-1] if self.quarter_turns % 2 else self.size_px
        return replace(self, size_px=size_px, turned_back=True)

    @property
    def stored_width_px(self) -> int | None:
        """The stored width of a video whose pixels are not square, and otherwise None."""
        stored = getattr(_parts(self.source)[0], "stored", None)
        return int(stored.size_px[0]) if stored and stored.aspect != 1 else None

    def unmended(self) -> "View":
        """The view with a video's fields, repeats and pixels as stored, as release 0.2 read them."""
        parts = [getattr(part, "stored", part) for part in _parts(self.source)]
        source = Chapters(parts) if parts[1:] else parts[0]
        return replace(self, source=source, size_px=_size_px(source.files[0], self.name, source))

    def with_repeats(self) -> tuple["View", Ints, Floats]:
        """The view with a video's repeated pictures kept; the non-repeats' frames; and their true times."""
        parts, new, taken_at, first = [], [], [], 0
        for part in _parts(self.source):
            kept = getattr(part, "kept", None)
            parts.append(part if kept is None else part.with_repeats())  # type: ignore[attr-defined]
            new.append(first + np.array(part.numbers if kept is None else kept))
            taken_at.append(new[-1] if kept is None else first + part.taken_at)  # type: ignore[attr-defined]
            first += parts[-1].numbers[-1] + 1
        if parts == list(_parts(self.source)):
            return self, np.empty(0, np.int64), np.empty(0)
        view = replace(self, source=Chapters(parts) if parts[1:] else parts[0])
        return view, np.concatenate(new), np.concatenate(taken_at)

    def times_s(self, fps: float) -> Floats | None:
        """Each frame's time, or None if they are even. An `fps` far from the file's own means slow motion."""
        if (times_s := self.source.times_s) is None:
            return None
        stated = self.source.fps or fps
        return times_s if 1 / _SLOW_MOTION < fps / stated < _SLOW_MOTION else times_s * stated / fps

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        for number, image in self.source.images(start + self.first_number):
            if self.turned_back and not isinstance(image, UnreadableFrame):
                image = np.ascontiguousarray(np.rot90(image, -self.quarter_turns))
            if isinstance(image, UnreadableFrame) or image.shape[::-1] == self.size_px:
                yield number - self.first_number, image
            else:
                yield number - self.first_number, UnreadableFrame("its size differs from the other images")


def _parts(source: Source) -> Sequence[Source]:
    return source.parts if isinstance(source, Chapters) else [source]


@dataclass(frozen=True)
class Recording:
    path: Path
    views: list[View]
    frame_count: int
    fps: float | None  # of the first camera that states one
    notes: list[str]
    exposures_s: list[float] = field(default_factory=list)  # per frame, where the recording says

    def rate_for(self, given_fps: float | None) -> float | None:
        """The frame rate to use. A given rate that matches the file's is corrected for fields or repeats."""
        stored = getattr(_parts(self.views[0].source)[0], "stored", None)
        if given_fps and stored and stored.fps and self.fps and abs(given_fps / stored.fps - 1) < 0.01:
            return float(self.fps * given_fps / stored.fps)
        return given_fps or self.fps

    def fingerprint(self) -> str:
        """A checksum of each camera's footage, by its content."""
        by_camera = [
            (view.name, view.source.numbers, sampled_checksum(view.source.files, _SAMPLED_BYTES))
            for view in self.views
        ]
        return hashlib.sha256(repr(by_camera).encode()).hexdigest()

    def dated_fingerprint(self) -> str:
        """A checksum of names, sizes and dates, as stored in the results of release 0.2 and earlier."""
        digest = hashlib.sha256()
        for view in self.views:
            for path in view.source.files:
                status = path.stat()
                changed_s = status.st_mtime_ns // 10**9  # a copy on exFAT keeps no finer time
                digest.update(repr((view.name, path.name, status.st_size, changed_s)).encode())
        return digest.hexdigest()

    def time_events(self, exposure_s: float) -> None:
        """Make event cameras show the middle of each exposure, as the frames do."""
        for view in self.views:
            if isinstance(view.source, EventFootage):
                view.source.delay_frames = exposure_s / 2 * (self.fps or view.source.fps or 0)

    def check_sizes(self, cameras: Sequence[Camera]) -> None:
        for view, camera in zip(self.views, cameras, strict=True):
            unturned_px = view.as_stored().size_px
            if camera.size_px not in (view.size_px, unturned_px, (view.stored_width_px, unturned_px[1])):
                turned = view.size_px == camera.size_px[::-1]
                cause = (
                    "Width and height are exchanged"
                    if turned
                    else "It is for another camera, binning or crop"
                )
                raise InputError(
                    f"{self.path}: the image size of {view.name} is {view.size_px[0]}x{view.size_px[1]}, "
                    f"but the calibration says {camera.size_px[0]}x{camera.size_px[1]}. {cause}: "
                    "use the calibration made for this footage."
                )


def _require_folder(path: Path) -> None:
    if not path.is_dir():
        raise InputError(f"{path}: no such folder. Give the folder that holds every camera's footage.")


def calibration_in(folder: Path) -> Path | None:
    """The one attached last, or else the recording's own."""
    return newest_attached(folder) or own_calibration(folder)


def own_calibration(folder: Path) -> Path | None:
    _require_folder(folder)
    return next((path for path in sorted(folder.iterdir()) if path.name.casefold() == CALIBRATION_NAME), None)


def find_calibration(folder: Path) -> Path:
    if (path := calibration_in(folder)) is None:
        raise InputError(f"{folder}: no {CALIBRATION_NAME} here. Put it there, or give --calibration FILE.")
    return path


def open_recording(path: Path, names: Sequence[str] | None = None, fps: float | None = None) -> Recording:
    """A take or a plain folder. Without `names`, its frame cameras, or failing those its event cameras.

    `fps` cuts events into frames where they have no trigger edges.
    """
    _require_folder(path)
    if is_take(path):
        return _open_take(path, names)
    if names is None:
        calibration = calibration_in(path)
        cameras = one_per_view(read_calibration(calibration), False) if calibration else []
        names = [camera.name for camera in cameras] or footage_names(path)
    return _of_sources(path, names, [open_footage(find_footage(path, name)) for name in names], fps)


def open_one_camera(path: Path, name: str | None = None, fps: float | None = None) -> Recording:
    """A video, a stack, an event file, a folder of images, or one camera of a recording."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give a video, a folder of images or a take.")
    if path.is_dir() and (is_take(path) or not holds_own_footage(path)):
        recording = open_recording(path, [name] if name else None, fps)
        if len(recording.views) > 1:
            names = ", ".join(view.name for view in recording.views)
            raise InputError(f"{path}: has several cameras ({names}). Choose one with --camera.")
        return recording
    return _of_sources(path, [path.absolute().stem], [open_footage(path)], fps)


def _of_sources(path: Path, names: Sequence[str], sources: list[Source], fps: float | None) -> Recording:
    untimed = [source for source in sources if isinstance(source, EventFootage) and source.fps is None]
    for footage in untimed:
        if fps is None:
            raise InputError(
                f"{footage.files[0]}: has no trigger edges, so no frames. Give a rate with --fps."
            )
        # Cameras on one sync wire share a clock.
        footage.count_frames_from(min(other.first_us for other in untimed), fps)
    # One origin for all folders, so that losing a camera's first file shifts nothing.
    lowest = min((source.numbers[0] for source in sources if isinstance(source, ImageFolder)), default=0)
    views = [
        View(name, source, lowest if isinstance(source, ImageFolder) else 0, _size_px(path, name, source))
        for name, source in zip(names, sources, strict=True)
    ]
    starts = sorted(view.source.numbers[0] - view.first_number for view in views)
    ends = sorted(view.source.numbers[-1] - view.first_number for view in views)
    apart = len(views) > 1 and starts[1] > ends[-2]
    if apart or ends[-1] > 10 * max(len(source.numbers) for source in sources) + 1000:
        spans = ", ".join(f"{v.name} {v.source.numbers[0]} to {v.source.numbers[-1]}" for v in views)
        raise InputError(
            f"{path}: the numbers in the file names do not count the same frames ({spans}). "
            "Number the files 0, 1, 2 and so on, alike for images taken together."
        )
    first_fps = next((source.fps for source in sources if source.fps), None)
    return Recording(path, views, ends[-1] + 1, first_fps, [n for source in sources for n in source.notes])


def _open_take(path: Path, names: Sequence[str] | None) -> Recording:
    manifest = read_manifest(path)
    cameras, views = {camera.name.casefold(): camera for camera in manifest.all_cameras}, []
    for name in names or [camera.name for camera in manifest.cameras or manifest.all_cameras]:
        if name.casefold() not in cameras:
            raise InputError(
                f"{path}: no camera {name!r} (it has {', '.join(cameras)}). Use this take's calibration."
            )
        folder = camera_folder(path, manifest, cameras[name.casefold()])
        source: Source | None = None
        if files := list(frame_files(folder).values()):
            source = ImageFolder(folder, files)
        elif files := [file for file in segment_files(folder) if file.stat().st_size > _LEAST_RAW_BYTES]:
            source = EventFootage(files)
            source.numbers = [
                k for k in source.numbers if k < manifest.frame_count or manifest.state == "recording"
            ]
        if source is None or not source.numbers:
            raise InputError(f"{folder}: camera {name} recorded no frame. See log.csv in the take.")
        views.append(View(name, source, 0, _size_px(path, name, source)))
    frame_count = max(manifest.frame_count, *(view.source.numbers[-1] + 1 for view in views))
    known = sorted((row.frame, row.exposure_s) for row in read_frame_log(path).values() if row.exposure_s)
    exposures_s = np.interp(range(frame_count), *np.transpose(known)).tolist() if known else []
    notes = (
        [N_("{path} was never closed. Run: swarmscope recover", path=path)]
        if manifest.state == "recording"
        else []
    )
    notes += [note for view in views if isinstance(view.source, EventFootage) for note in view.source.notes]
    recording = Recording(path, views, frame_count, manifest.fps, notes, exposures_s)
    recording.time_events(float(np.median(exposures_s or [0])))
    return recording


def _size_px(path: Path, name: str, source: Source) -> tuple[int, int]:
    """The first size to occur twice, so that one odd image does not decide it."""
    if isinstance(source, EventFootage):
        return source.size_px
    sizes: list[tuple[int, int]] = []
    for _, image in source.images():
        if not isinstance(image, UnreadableFrame):
            if (size := (image.shape[1], image.shape[0])) in sizes:
                return size
            sizes.append(size)
    if not sizes:
        raise InputError(f"{path}: camera {name} has no readable image. Copy its footage again.")
    return sizes[0]
