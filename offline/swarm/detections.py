"""Saved detections: all that tracking needs, so that it can run again without the images."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Flags, Ints, Records
from swarmscope.core.calibration import CALIBRATION_NAME
from swarmscope.core.detection.streaks import PIXEL, STREAK, ImageStreaks
from swarmscope.core.errors import InputError
from swarmscope.core.files import read_versioned_json, replacing, write_json
from swarmscope.core.settings import DetectionSettings, StrictModel, validated

FORMAT_VERSION = 1
INDEX_NAME = "detections.json"
CHUNK_FRAMES = 25


@dataclass(frozen=True)
class FrameDetections:
    frame: int
    streaks: Records  # STREAK, ordered by camera
    pixels: Records  # PIXEL
    has_image: Flags  # per camera

    def starts(self) -> Ints:
        """Camera c's streaks are the rows from starts[c] up to starts[c + 1]."""
        return np.searchsorted(self.streaks["camera"], np.arange(len(self.has_image) + 1))

    def pixels_of(self, index: int) -> Records:
        first = self.streaks["first_pixel"][index]
        return self.pixels[first : first + self.streaks["pixel_count"][index]]


def combine_views(frame: int, views: Sequence[ImageStreaks | None]) -> FrameDetections:
    streaks, pixels = [np.empty(0, STREAK)], [np.empty(0, PIXEL)]
    for camera, view in enumerate(views):
        if view is not None:
            streaks.append(view.streaks.copy())
            streaks[-1]["camera"] = camera
            streaks[-1]["first_pixel"] += sum(map(len, pixels))
            pixels.append(view.pixels)
    has_image = np.array([view is not None for view in views])
    return FrameDetections(frame, np.concatenate(streaks), np.concatenate(pixels), has_image)


class DetectionIndex(StrictModel):
    format_version: int = FORMAT_VERSION
    program_version: str
    recording: str
    fingerprint: str
    cameras: list[str]
    sizes_px: list[tuple[int, int]]
    frame_count: int
    fps: float | None
    exposures_s: list[float]  # per frame; 0 where unknown
    method: str
    settings: DetectionSettings
    missing_frames: dict[str, list[int]] = Field(default_factory=dict)
    crowded_frames: list[int] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)


class Detections:
    """A folder of chunks. Its index is written last, and marks it complete."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.calibration_path = folder / CALIBRATION_NAME

    def exists(self) -> bool:
        return (self.folder / INDEX_NAME).is_file()

    def read_index(self) -> DetectionIndex:
        path = self.folder / INDEX_NAME
        return validated(DetectionIndex, read_versioned_json(path, FORMAT_VERSION), path)

    def write_index(self, index: DetectionIndex) -> None:
        write_json(self.folder / INDEX_NAME, index.model_dump(mode="json"))

    def clear(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / INDEX_NAME).unlink(missing_ok=True)
        for path in self.folder.glob("chunk-*.npz"):
            path.unlink()

    def _chunk_path(self, frame: int) -> Path:
        return self.folder / f"chunk-{frame // CHUNK_FRAMES:06d}.npz"

    def write_chunk(self, frames: Sequence[FrameDetections]) -> None:
        with replacing(self._chunk_path(frames[0].frame)) as file:
            np.savez(
                file,
                streaks=np.concatenate([frame.streaks for frame in frames]),
                pixels=np.concatenate([frame.pixels for frame in frames]),
                counts=[(len(frame.streaks), len(frame.pixels)) for frame in frames],
                has_image=[frame.has_image for frame in frames],
            )

    def read_chunk(self, frame: int) -> list[FrameDetections]:
        """The chunk that holds `frame`."""
        path = self._chunk_path(frame)
        try:
            with path.open("rb") as file, np.load(file) as chunk:
                ends = np.cumsum(chunk["counts"], axis=0)[:-1]
                streaks, pixels = (
                    np.split(chunk["streaks"], ends[:, 0]),
                    np.split(chunk["pixels"], ends[:, 1]),
                )
                parts = zip(streaks, pixels, chunk["has_image"], strict=True)
                return [
                    FrameDetections(k, *part) for k, part in enumerate(parts, frame - frame % CHUNK_FRAMES)
                ]
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise InputError(
                f"{path}: saved detections are damaged ({error}). "
                f"Delete {self.folder} and track the images again."
            ) from error

    def frames(self, frame_count: int) -> Iterator[FrameDetections]:
        for start in range(0, frame_count, CHUNK_FRAMES):
            yield from self.read_chunk(start)
