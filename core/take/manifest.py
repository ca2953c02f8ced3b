"""take.json, which says what a take is and whether it was closed."""

from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from swarmscope.core.errors import NOT_ON_EXFAT, InputError
from swarmscope.core.io.files import read_versioned_json
from swarmscope.core.io.locks import exclusive, is_held
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.limits import MAX_FRAMES

FORMAT_VERSION = 2
MANIFEST_NAME = "take.json"


def _plain_name(name: str) -> str:
    """The name must be a single path component, and legal on exFAT."""
    if not 0 < len(name) <= 64 or name != name.strip(". ") or "/" in name or NOT_ON_EXFAT.search(name):
        raise ValueError("a camera's name must do as a folder's: use letters, digits, - and _")
    return name


TakeSource = Literal["cameras", "simulation", "replay"]
CameraName = Annotated[str, AfterValidator(_plain_name)]


class TakeCamera(StrictModel):
    name: CameraName
    folder: str | None = None  # where it was, if on a drive of its own
    model: str = ""
    serial: str = ""
    size_px: tuple[int, int] | None = None  # unknown for a camera that never answered
    bits: int | None = None
    saved: int = 0
    lost: dict[str, int] = Field(default_factory=dict)


class TakeEventCamera(TakeCamera):
    """`saved` counts the frames during which it ran."""

    behind: str | None = None  # the frame camera whose view it shares
    events: int = 0
    missed_edges: int = 0
    checksums: dict[CameraName, str] = Field(default_factory=dict)  # by file


class Manifest(StrictModel):
    format_version: int = FORMAT_VERSION
    program_version: str
    id: str
    state: Literal["recording", "closed", "recovered"] = "recording"
    source: TakeSource
    site: str = ""
    team: list[str] = Field(default_factory=list)  # the observers
    species: str = ""
    marker: str = ""  # what the swarm forms over
    notes: str = ""
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    started: datetime  # of frame 0; the wall clock is read this once
    fps: float = Field(gt=0)
    fps_is_measured: bool = False  # against the host's clock. Otherwise it is what was asked for.
    requested_fps: float | None = None
    preroll_frames: int = 0
    frame_count: int = Field(default=0, ge=0, le=MAX_FRAMES)
    stop_reason: str = ""
    cameras: list[TakeCamera]
    event_cameras: list[TakeEventCamera] = Field(default_factory=list)

    @property
    def all_cameras(self) -> list[TakeCamera]:
        return [*self.cameras, *self.event_cameras]

    def text(self) -> str:
        return self.model_copy(update={"format_version": FORMAT_VERSION}).model_dump_json(indent=2) + "\n"

    @property
    def lost_frames(self) -> int:
        return sum(sum(camera.lost.values()) for camera in self.cameras)


def is_take(folder: Path) -> bool:
    return (folder / MANIFEST_NAME).is_file()


def read_manifest(take: Path) -> Manifest:
    path = take / MANIFEST_NAME
    if not path.is_file():
        raise InputError(f"{take}: not a take, since it has no {MANIFEST_NAME}. Give the take's own folder.")
    return validated(Manifest, read_versioned_json(path, FORMAT_VERSION), path)


def locked(take: Path) -> AbstractContextManager[None]:
    """Only one process changes a take at a time."""
    return exclusive(take, f"{take}: is being recorded or repaired. Try again when that has ended.", 0.2)


def is_being_recorded(folder: Path) -> bool:
    try:
        return is_take(folder) and read_manifest(folder).state == "recording" and is_held(folder)
    except (InputError, OSError):
        return False
