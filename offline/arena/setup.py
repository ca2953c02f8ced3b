"""What a run needs before its first frame: the film, the settings, and what is learnt from both."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import open_one_camera
from swarmscope.core.footage.sampling import spread_images
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.io.files import read_toml
from swarmscope.core.io.settings_files import validated
from swarmscope.core.language import N_
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.core.take.marks import Mark, read_marks
from swarmscope.offline.arena.floor import Floor
from swarmscope.offline.arena.plane import read_plane
from swarmscope.offline.arena.regions import read_fitting, read_mask, read_regions
from swarmscope.offline.arena.repeats import Repeats
from swarmscope.offline.arena.wells import find_wells, is_plate, well_numbers, without_resting
from swarmscope.offline.silhouettes.learning import SegmentationSettings, learn_segmenter
from swarmscope.offline.silhouettes.mesh import Mesh, find_mesh
from swarmscope.offline.silhouettes.segmentation import Segmenter


class ArenaSettings(SegmentationSettings):
    animals: int | None = Field(default=None, ge=1, le=1000)  # None where they come and go
    background: Path | None = None  # a picture of the empty arena
    running_s: float | None = Field(default=None, gt=0)  # the memory of a running average
    mask: Path | None = None
    regions: list[Path] = Field(default_factory=list)
    calibration: Path | None = None
    layout: Literal["classic", "current"] = "current"
    swistrack_files: bool = False
    wells: bool = False
    bin_s: float = Field(default=60.0, ge=1, allow_inf_nan=False)  # of the table of wells
    appearance: bool = True


@dataclass(frozen=True)
class Film:
    name: str
    fps: float
    samples: list[Image]  # to learn the background from
    # From the start, or if it is live, from now.
    frames: Callable[[], Iterator[tuple[int, Image | UnreadableFrame]]]
    frame_count: int | None  # None if it has no end
    path: Path | None = None  # None if it is live
    camera: str | None = None
    started: datetime | None = None
    marks: list[Mark] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    uneven_s: Floats | None = None  # each frame's time, where the rate varies
    repeats: Repeats | None = None
    mesh: Mesh | None = None  # that was taken out of the samples and the frames

    def without_mesh(self) -> "Film":
        if (mesh := find_mesh(self.samples)) is None:
            return self

        def frames() -> Iterator[tuple[int, Image | UnreadableFrame]]:
            for frame, image in self.frames():
                yield frame, image if isinstance(image, UnreadableFrame) else mesh.removed(image)

        note = N_(
            "A mesh trembles before the arena. Whatever is under {width_px} px wide was ignored.",
            width_px=mesh.width_px,
        )
        samples = [*map(mesh.removed, self.samples)]
        return replace(self, samples=samples, frames=frames, notes=[*self.notes, note], mesh=mesh)

    def times_s(self, frames: Ints) -> tuple[Floats, Floats]:
        """When these frames were taken, and how long after the one before."""
        if self.uneven_s is None:
            return frames / self.fps, np.full(len(frames), 1 / self.fps)
        later = np.clip(frames, 1, len(self.uneven_s) - 1)
        return self.uneven_s.take(frames, mode="clip"), self.uneven_s[later] - self.uneven_s[later - 1]


def open_film(path: Path, camera: str | None, fps: float | None) -> Film:
    recording = open_one_camera(path, camera, fps)
    view, new, taken_at = recording.views[0].with_repeats()
    repeats = Repeats(new, taken_at) if len(new) else None
    if (fps := (fps or view.source.fps) if repeats else recording.rate_for(fps)) is None:
        raise InputError(f"{path}: does not state its frame rate. Give it with --fps.")
    if (uneven_s := view.times_s(fps)) is not None:
        fps = float((len(uneven_s) - 1) / uneven_s[-1])
    started = read_manifest(path).started if is_take(path) else None
    marks = read_marks(path) if path.is_dir() else []
    name = "/".join(path.absolute().parts[-2:])
    return Film(
        name,
        fps,
        spread_images(view),
        (lambda: (shown for shown in view.images() if shown[0] in new)) if repeats else view.images,
        int(new[-1]) + 1 if repeats else recording.frame_count,
        path,
        view.name,
        started,
        marks,
        recording.notes,
        uneven_s,
        repeats,
    ).without_mesh()


def prepare(film: Film, settings: ArenaSettings) -> tuple[Segmenter, Floor]:
    """Reads the files that the settings name, and learns the rest from the film's samples."""
    size_px = film.samples[0].shape[1], len(film.samples[0])
    mask = read_mask(settings.mask, size_px) if settings.mask else np.ones(size_px[::-1], bool)
    regions = read_regions(settings.regions, size_px)
    plane = read_plane(settings.calibration) if settings.calibration else None
    if plane and plane.size_px not in (None, size_px):
        raise InputError(
            f"{settings.calibration}: is for pictures of another size than this footage's. Calibrate again."
        )
    background = None
    if settings.background is not None:
        # It may have been saved with another bit depth, or in other light.
        given = read_fitting(settings.background, size_px).astype(np.float32)
        given = film.mesh.removed(given) if film.mesh else given
        background = given * np.float32(np.median(film.samples[0][mask]) / max(np.median(given[mask]), 1e-6))
    animals, per_well, paint_out = settings.animals, 0, None
    if settings.wells:
        regions = regions or find_wells(
            np.median(film.samples[:7], axis=0) if background is None else background
        )
        regions = {name: inside for name, inside in regions.items() if mask[inside].mean() > 0.5}
        if not regions:
            raise InputError(f"{settings.mask}: leaves no well. White must cover those that are wanted.")
        per_well, numbers = math.ceil((animals or 1) / len(regions)), well_numbers(regions)
        mask, animals = mask & (numbers >= 0), animals or len(regions)
        paint_out = partial(without_resting, numbers=numbers, each=per_well)
    segmenter = learn_segmenter(film.samples, settings, animals, mask, background, paint_out)
    if animals and not (settings.wells or regions) and is_plate(segmenter, film.samples, animals):
        return prepare(film, settings.model_copy(update={"wells": True}))
    return segmenter, Floor(segmenter.background, mask, regions, plane, per_well)


def load_settings(path: Path | None, flags: dict[str, object], defaults: dict[str, object]) -> ArenaSettings:
    """Flags override the file, whose relative paths start from its own folder."""
    if path is not None:
        stated = validated(ArenaSettings, read_toml(path), path).model_dump(exclude_unset=True)
        defaults = (
            defaults
            | stated
            | {name: path.parent / value for name, value in stated.items() if isinstance(value, Path)}
        )
        defaults["regions"] = [path.parent / region for region in stated.get("regions", [])]
    return validated(ArenaSettings, defaults | flags, "Options")
