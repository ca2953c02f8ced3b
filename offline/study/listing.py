"""What a row of study.csv stands for: a file, where its result goes, and what the row says of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmscope.core.errors import InputError
from swarmscope.core.footage.opening import FOOTAGE_SUFFIXES
from swarmscope.core.io.braid_archive import braid_table_in
from swarmscope.core.io.files import file_checksum
from swarmscope.core.io.settings_files import given, validated
from swarmscope.core.io.tables import find_table
from swarmscope.core.io.track_layouts import METRES_PER_UNIT
from swarmscope.core.io.track_table import read_tracks
from swarmscope.offline.behaviour.given import Given, remember_from_sheet
from swarmscope.offline.behaviour.kinds import sex_named
from swarmscope.offline.behaviour.shapes import read_regions
from swarmscope.offline.behaviour.stimuli import read_stimuli
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.reading import result_for
from swarmscope.offline.results.sheet import READING, Sheet, nearest_sheet, read_sheet
from swarmscope.offline.review.table_result import make_result
from swarmscope.offline.swarm.detection.point_files import is_points_header

_ANSWERS = {"yes": True, "oui": True, "true": True, "no": False, "non": False, "false": False}


@dataclass(frozen=True)
class Listing:
    folder: Path  # of the sheet
    path: Path | None  # None for an evening with no swarm, of which nothing was recorded
    cells: dict[str, Any]
    line: int

    def file_in(self, column: str) -> Path | None:
        return _path(self.folder, self.cells[column]) if column in self.cells else None

    def answer(self, column: str) -> bool | None:
        if (word := self.cells.get(column)) is not None and word.casefold() not in _ANSWERS:
            raise InputError(f"study.csv, line {self.line}: {column} must be yes or no, and not {word!r}.")
        return word and _ANSWERS[word.casefold()]

    def digest(self) -> str:
        """A digest of the cells and files that affect the recording's own result."""
        files = filter(None, map(self.file_in, ("regions", "stimuli")))
        return f"{[self.cells.get(name) for name in (*READING, 'sex')]} {file_checksum(*files)}"

    @property
    def is_tracked(self) -> bool:
        """Whether the file already holds tracks, and not footage or 2D points that the night must track."""
        if self.path is None or self.path.is_dir():
            return (
                self.path is None
                or (self.path / names.FACTS_NAME).is_file()
                or bool(braid_table_in(self.path))
            )
        if self.path.suffix.lower() in FOOTAGE_SUFFIXES or "calibration" in self.cells:
            return False
        return self.path.suffix == ".braidz" or find_table(self.path, is_points_header) is None

    @property
    def is_empty(self) -> bool:
        """Whether it has no file, or a table with no track."""
        if self.path is None or not self.path.is_file() or not self.is_tracked:
            return self.path is None
        is_made = (result_for(self.path) / names.FACTS_NAME).is_file()
        return not is_made and not len(read_tracks(self.path, self._units, self.cells.get("fps")))

    @property
    def _units(self) -> str | None:
        if (units := self.cells.get("units")) is not None and units.lower() not in METRES_PER_UNIT:
            raise InputError(
                f"study.csv, line {self.line}: units must be m, cm, mm or px, and not {units!r}."
            )
        return units and str(units.lower())

    def prepare(self, fps: float | None = None, units: str | None = None, join: bool = False) -> Path | None:
        """Applies the row to its result and returns the folder, if any. The arguments fill blank cells."""
        if self.path is None or self.is_empty:
            return None
        if not self.path.exists():
            raise InputError(f"study.csv, line {self.line}: there is no {self.path}. Correct its file.")
        result = result_for(self.path)
        if self.is_tracked and result != self.path:
            joins = join if (own := self.answer("join")) is None else own
            make_result(self.path, result, self.cells.get("fps", fps), self._units or units, joins)
        if not (result / names.FACTS_NAME).is_file():
            return None
        regions, stimuli = self.file_in("regions"), self.file_in("stimuli")
        said = given(
            up=self.cells.get("up", "").lower().removeprefix("+") or None,
            sex=sex_named(str(self.cells.get("sex", ""))),
            swarm=self.answer("swarm"),
            regions=regions and read_regions(regions),
            stimuli=stimuli and read_stimuli(stimuli),
        )
        remember_from_sheet(result, validated(Given, said, f"study.csv, line {self.line}"))
        return result


@dataclass(frozen=True)
class Study:
    sheet: Sheet
    listings: list[Listing]  # those in the folder that it was opened for
    is_whole: bool  # whether that is the sheet's own folder


def study_of(folder: Path) -> Study | None:
    """The study from the folder's own sheet, or from the rows of a sheet above it that lie in the folder."""
    if (path := nearest_sheet(folder)) is None:
        return None
    sheet, is_whole, listings, results = read_sheet(path), path.parent == folder.absolute(), [], set()
    base = folder if is_whole else path.parent
    for row, cells in enumerate(sheet.rows):
        name = cells.get("file", "none")
        file = None if name.casefold() == "none" else _path(base, name)
        if file is None and not cells.keys() & {"evening", "start"}:
            raise sheet.table.complaint(row, "file", "is blank, and the row has no evening")
        if file is not None:
            if (result := result_for(file).resolve()) in results:
                raise sheet.table.complaint(row, "file", "is listed already, or has the name of one that is")
            results.add(result)
        if is_whole:
            listings.append(Listing(base, file, cells, int(sheet.table.lines[row])))
        elif file and file.is_relative_to(folder.absolute()):
            inside = folder / file.relative_to(folder.absolute())
            listings.append(Listing(base, inside, cells, int(sheet.table.lines[row])))
    return Study(sheet, listings, is_whole) if is_whole or listings else None


def _path(folder: Path, name: str) -> Path:
    """A path from the sheet, which may have Windows backslashes."""
    return folder / name.replace("\\", "/")
