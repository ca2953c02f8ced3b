"""Opening a result folder, or a bare table of tracks, for review, analysis and export."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.cameras.ground import is_grounded
from swarmscope.core.errors import InputError
from swarmscope.core.io.braid_archive import braid_table_in
from swarmscope.core.io.track_table import TrackTable, read_tracks
from swarmscope.core.io.unpacking import plain_name
from swarmscope.core.language import N_
from swarmscope.core.take.evening import with_evening
from swarmscope.core.take.evening_marks import read_evening_marks
from swarmscope.core.take.manifest import Manifest, is_take, read_manifest
from swarmscope.core.take.marks import Mark, read_marks
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts, read_facts
from swarmscope.offline.results.meetings import Contact, Couple, read_contacts, read_couples
from swarmscope.offline.results.whereabouts import find_recording

IMPORT_SECTION = "import"  # of the settings, in a result that was made from another program's table
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".braidz")


@dataclass(frozen=True)
class Reconstruction:
    path: Path  # the result folder, or the table
    tracks: TrackTable  # sorted by track and frame
    couples: list[Couple]
    fps: float
    facts: ResultFacts = field(default_factory=ResultFacts)
    edit_count: int = 0
    contacts: list[Contact] | None = None  # None if they were not looked for
    settled: frozenset[str] = frozenset()  # the keys of the questions that a review has answered
    notes: list[str] = field(default_factory=list)  # on how a table was read

    @property
    def frames(self) -> range:
        if self.facts.frame_count is not None or not len(self.tracks):
            return range(self.facts.first_frame, self.facts.first_frame + (self.facts.frame_count or 0))
        return range(int(self.tracks.frame.min()), int(self.tracks.frame.max()) + 1)

    @cached_property
    def points_file(self) -> Path | None:
        """The 2D points that were tracked in place of footage."""
        if self.facts.recording is None or self.tracks.in_pixels:
            return None
        stated = Path(self.facts.recording)
        is_file = stated.is_file() or Path(plain_name(stated)).suffix.lower() in TABLE_SUFFIXES
        return stated if is_file and not stated.is_dir() else None

    @property
    def source_table(self) -> Path | None:
        """The other program's table from which this result was made, if any."""
        stated = self.facts.setting(IMPORT_SECTION, "table")
        return Path(stated) if isinstance(stated, str) else None

    @cached_property
    def recording(self) -> Path | None:
        return None if self.points_file else find_recording(self.path, self.facts)

    @property
    def lacks_its_recording(self) -> bool:
        return self.facts.recording is not None and self.points_file is None and self.recording is None

    @cached_property
    def manifest(self) -> Manifest | None:
        if self.recording is None or not is_take(self.recording):
            return None
        return with_evening(self.recording, read_manifest(self.recording))

    @cached_property
    def marks(self) -> list[Mark]:
        return [mark for folder in (self.recording, self.path) if folder for mark in read_marks(folder)]

    @cached_property
    def timed_marks(self) -> list[tuple[float, Mark]]:
        """The take's marks and the evening's other marks, each with its seconds after frame 0."""
        timed = [(mark.frame / self.fps, mark) for mark in self.marks]
        if self.recording is not None and self.manifest is not None:
            take = self.recording.absolute()
            others = (mark for mark in read_evening_marks(take.parent) if mark.take != take.name)
            timed += [((mark.time - self.manifest.started).total_seconds(), mark.in_take) for mark in others]
        return timed

    @property
    def all_notes(self) -> list[str]:
        """The notes, plus those stored when the result was made from a table."""
        return [*self.notes, *(self.facts.warnings if IMPORT_SECTION in self.facts.settings else [])]

    @property
    def title(self) -> str:
        if self.path.is_file():
            return self.path.name
        if self.source_table is not None:
            return self.source_table.name
        return "/".join(Path(self.recording or self.facts.recording or self.path.absolute()).parts[-2:])

    @cached_property
    def cameras(self) -> list[Camera]:
        """The cameras as calibrated, without the tracker's corrections. Empty for a bare table."""
        path = self.path / names.USED_CALIBRATION_NAME
        return read_calibration(path) if path.is_file() else []

    @property
    def is_grounded(self) -> bool:
        return is_grounded(self.cameras)

    def corrections(self, camera: str) -> list[Correction]:
        return self.facts.rig_corrections.get(camera, [Correction()])

    def viewpoint(self, camera: Camera, frame: int) -> tuple[Camera, int]:
        """The camera as the tracker corrected it for a frame, and the number of its image of that frame."""
        correction = [c for c in self.corrections(camera.name) if c.first_frame <= max(frame, 0)][-1]
        corrected, row = correction.apply(camera), frame - self.facts.first_frame
        if 0 <= row < len(self._shakes_px):
            shake_px = self._shakes_px[row, [each.name for each in self.cameras].index(camera.name)]
            corrected = replace(corrected, matrix=corrected.matrix + np.outer([*shake_px, 0], [0, 0, 1]))
        return corrected, frame + correction.frame_offset

    @cached_property
    def _shakes_px(self) -> Floats:
        path = self.path / names.SHAKE_NAME
        return np.asarray(np.load(path) if path.is_file() else [], np.float64)


def result_folder(path: Path) -> Path:
    """The result folder inside a recording, or else `path` itself."""
    inside = path / names.RESULT_FOLDER
    return inside if inside.is_dir() and not (path / names.TRACKS_NAME).exists() else path


def result_for(recording: Path) -> Path:
    """Where the result of a study's file or folder goes. It may be a result itself."""
    if (recording / names.FACTS_NAME).is_file():
        return recording
    is_footage = recording.is_dir() and not braid_table_in(recording)
    return recording / names.RESULT_FOLDER if is_footage else beside(recording, names.RESULT_FOLDER)


def table_of(path: Path) -> Path:
    """The file of tracks that a path stands for."""
    path = result_folder(path)
    if not path.is_dir():
        return path
    ours = path / names.TRACKS_NAME
    return ours if ours.is_file() else braid_table_in(path) or ours


def beside(table: Path, ending: str) -> Path:
    """The default output folder for a table: beside it, with `ending` added to its name."""
    table = table.parent if table.parent.suffix == ".braid" else table
    return table.with_name(f"{Path(plain_name(table)).stem}-{ending}")


def reviewed_note(table: Path) -> str:
    folder = beside(table, names.RESULT_FOLDER)
    return N_("The edits of this table's review are left out. For them, give {name}.", name=folder.name)


def open_automatic(path: Path, fps: float | None = None, units: str | None = None) -> Reconstruction:
    """The tracks as the tracker left them. A table's couples are those of a couples.csv beside it."""
    table_path = table_of(path)
    path = result_folder(path) if table_path.name == names.TRACKS_NAME else table_path
    facts = ResultFacts()
    if (path / names.FACTS_NAME).is_file():
        facts = read_facts(path / names.FACTS_NAME)
    elif path.is_dir() and not table_path.is_file():
        raise InputError(f"{path}: holds no {names.TRACKS_NAME}. Reconstruct it first: swarmscope night")
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"The frame rate must be a number above zero, not {fps}.")
    tracks = read_tracks(table_path, units, fps)
    notes = list(tracks.source.notes)
    if not len(tracks) and path.is_file():
        raise InputError(" ".join([f"{path}: holds no point of any track.", *notes, "Check the table."]))
    if fps is not None and (own_fps := tracks.fps()) and abs(fps / own_fps - 1) > 0.02:
        text = N_(
            "--fps {fps:g} is used, although the table's times give {own:.4g} frames/s.", fps=fps, own=own_fps
        )
        notes.append(text)
    if path.is_file() and (beside(path, names.RESULT_FOLDER) / names.EDITS_NAME).is_file():
        notes.append(reviewed_note(path))
    fps = fps if fps is not None else facts.fps or tracks.fps()
    if fps is None:
        raise InputError(f"{table_path}: no time_s from which to tell the frame rate. Give it with --fps.")
    couples, contacts = (table_path.with_name(name) for name in (names.COUPLES_NAME, names.CONTACTS_NAME))
    return Reconstruction(
        path,
        tracks.completed(fps),
        read_couples(couples, tracks) if couples.is_file() else [],
        fps,
        facts,
        contacts=read_contacts(contacts, tracks) if couples.is_file() and contacts.is_file() else None,
        notes=notes,
    )
