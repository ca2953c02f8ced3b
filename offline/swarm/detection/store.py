"""Saved detections: all that tracking needs, so that it can run again without the images."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Floats, Records, joined
from swarmscope.core.background.contrast import Polarity
from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, replacing, write_json
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.language import Translatable, identities
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.tracking.detectors import BLOBS, FITTED, POINTS, Detector
from swarmscope.core.tracking.frame import FrameDetections

FORMAT_VERSION = 1
INDEX_NAME = "detections.json"
CHUNK_FRAMES = 25


class PointFacts(StrictModel):
    """Facts about detections that came as a table of points."""

    first_frame: int  # the table's number for frame 0
    error_px: float | None  # per camera. None unless the cameras agree as they are calibrated and numbered.
    has_sizes: bool


class PictureFacts(StrictModel):
    """Facts about one camera's pictures. `body_px` and `snr` are None if the survey saw too few animals."""

    polarity: Polarity
    body_px: float | None  # the standard deviation across an animal
    snr: float | None
    clipped_share: float
    has_netting: bool


class DetectionIndex(StrictModel):
    format_version: int = FORMAT_VERSION
    program_version: str
    recording: str
    code: str = ""  # a digest of the detector's source
    fingerprint: str
    cameras: list[str]
    sizes_px: list[tuple[int, int]]
    frame_count: int
    fps: float | None
    exposures_s: list[float]  # per frame; 0 where unknown
    method: str
    settings: DetectionSettings
    # Image times, for the cameras whose image k is not taken at k / fps by their own clock.
    times_s: dict[str, list[float]] = Field(default_factory=dict)
    quarter_turns: dict[str, int] = Field(default_factory=dict)  # from a video's rotation tag
    stored_widths_px: dict[str, int] = Field(default_factory=dict)  # of videos whose pixels are not square
    points: PointFacts | None = None
    reduction: int = Field(default=1, ge=1)  # the factor by which pictures were shrunk before detection
    pictures: dict[str, PictureFacts] = Field(default_factory=dict)
    frozen_share: float = 0.0  # the share of a video's blocks that compression copied from the frame before
    missing_frames: dict[str, list[int]] = Field(default_factory=dict)
    crowded_frames: list[int] = Field(default_factory=list)
    phrases: dict[str, Any] = Field(default_factory=dict)  # what translates the notes
    notes: list[Translatable] = Field(default_factory=list)

    @property
    def views(self) -> list[tuple[str, tuple[int, int]]]:
        return list(zip(self.cameras, self.sizes_px, strict=True))

    def own_fps(self, camera: str) -> float:
        """The camera's mean frame rate."""
        times_s = self.times_s.get(camera, [])
        assert self.fps is not None
        return (len(times_s) - 1) / times_s[-1] if len(times_s) > 1 else self.fps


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
        content = index.model_dump(mode="json") | {"phrases": identities(index.notes)}
        write_json(self.folder / INDEX_NAME, content)

    def clear(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / INDEX_NAME).unlink(missing_ok=True)
        for path in self.folder.glob("chunk-*.npz"):
            path.unlink()

    def _chunk_path(self, frame: int) -> Path:
        return self.folder / f"chunk-{frame // CHUNK_FRAMES:06d}.npz"

    def chunk_bytes(self) -> int:
        """The size of the largest chunk."""
        return max([1, *(path.stat().st_size for path in self.folder.glob("chunk-*.npz"))])

    def write_chunk(self, frames: Sequence[FrameDetections]) -> None:
        maps = [frame.sensitivity for frame in frames]
        counts = [(len(f.streaks), len(f.pixels), len(f.patches)) for f in frames]
        with replacing(self._chunk_path(frames[0].frame), sync_parent=False) as file:
            np.savez(
                file,
                streaks=joined([frame.streaks for frame in frames]),
                pixels=joined([frame.pixels for frame in frames]),
                patches=joined([frame.patches for frame in frames]),
                sensitivity=np.concatenate([each.ravel() for each in maps]),
                counts=np.column_stack([counts, [each.size for each in maps]]),
                grids=[each.shape for each in maps],
                has_image=[frame.has_image for frame in frames],
                shake_px=[frame.shake_px for frame in frames],
            )

    @contextmanager
    def _opened(self, frame: int) -> Iterator[Any]:
        path = self._chunk_path(frame)
        try:
            with path.open("rb") as file, np.load(file) as chunk:
                yield chunk
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise InputError(
                f"{path}: saved detections are damaged ({error}). "
                f"Delete {self.folder} and track the images again."
            ) from error

    def read_chunk(self, frame: int) -> list[FrameDetections]:
        """The chunk that holds `frame`."""
        with self._opened(frame) as chunk:
            ends, grids, has_image = (
                np.cumsum(chunk["counts"], axis=0)[:-1],
                chunk["grids"],
                chunk["has_image"],
            )
            names = ("streaks", "pixels", "patches", "sensitivity")
            parts = zip(*(np.split(chunk[name], ends[:, k]) for k, name in enumerate(names)), strict=True)
            first = frame - frame % CHUNK_FRAMES
            frames = []
            for k, (streaks, pixels, patches, levels) in enumerate(parts):
                sensitivity = levels.reshape(grids[k])
                frames.append(FrameDetections(first + k, streaks, pixels, has_image[k], patches, sensitivity))
            return frames

    def detector(self, index: DetectionIndex) -> Detector:
        """The detector that made these streaks. Only fitted streaks come with sensitivity maps."""
        for start in range(0, 0 if index.points else index.frame_count, CHUNK_FRAMES):
            with self._opened(start) as chunk:
                if chunk["counts"][:, 3].any():
                    return FITTED
        return POINTS if index.points else BLOBS

    def shake_px(self, frame_count: int) -> Floats:
        """(frames, cameras, 4), as in FrameDetections. Zero where the images were not steadied."""
        parts = []
        for start in range(0, frame_count, CHUNK_FRAMES):
            with self._opened(start) as chunk:
                parts.append(
                    chunk["shake_px"] if "shake_px" in chunk else np.zeros((*chunk["has_image"].shape, 4))
                )
        return np.concatenate(parts)

    def streaks(self, frame_count: int) -> Iterator[Records]:
        """Frame by frame, without reading any pixels."""
        for start in range(0, frame_count, CHUNK_FRAMES):
            with self._opened(start) as chunk:
                yield from np.split(chunk["streaks"], np.cumsum(chunk["counts"][:-1, 0]))
