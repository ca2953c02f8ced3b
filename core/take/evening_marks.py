"""evening-marks.json: every mark of an evening, in its takes and between them."""

from collections.abc import Iterable
from pathlib import Path

from pydantic import AwareDatetime

from swarmscope.core.io.files import read_versioned_json, write_json
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.language import N_, localised
from swarmscope.core.take.marks import Mark, MarkSource
from swarmscope.core.terms import term

FORMAT_VERSION = 1
EVENING_MARKS_NAME = "evening-marks.json"
# Kinds of mark that describe the evening, and start no take.
KINDS = {
    "swarm_start": N_("swarm starts"),
    "swarm_end": N_("swarm ends"),
    "net_sample": N_("net sample"),
    "release": N_("release"),
    "stimulus_on": N_("stimulus on"),
    "stimulus_off": N_("stimulus off"),
    "light_reading": N_("light reading"),
}


class EveningMark(StrictModel):
    id: str
    time: AwareDatetime
    take: str | None = None  # the name of its folder; None between takes
    frame: int | None = None
    kind: str = "mating"
    source: MarkSource = "operator"
    note: str = ""
    by: str = ""  # the author, as the client names it
    removed: bool = False
    actions: tuple[str, ...] = ()  # the ids of its changes, so that a repeated request takes effect once

    @property
    def in_take(self) -> Mark:
        return Mark(self.frame or 0, self.kind, self.source, self.note)

    @property
    def is_undecided(self) -> bool:
        return self.source == "auto" and self.kind != "rejected"


def kind_in_words(kind: str, code: str | None = None) -> str:
    return localised(KINDS.get(kind) or term(kind.replace("_", " ")), code)


class _File(StrictModel):
    format_version: int = FORMAT_VERSION
    marks: list[EveningMark]


def read_evening_marks(folder: Path, removed_too: bool = False) -> list[EveningMark]:
    if not (path := folder / EVENING_MARKS_NAME).is_file():
        return []
    marks = validated(_File, read_versioned_json(path, FORMAT_VERSION), path).marks
    return [mark for mark in marks if removed_too or not mark.removed]


def write_evening_marks(folder: Path, marks: Iterable[EveningMark]) -> None:
    folder.mkdir(exist_ok=True)
    write_json(folder / EVENING_MARKS_NAME, _File(marks=list(marks)).model_dump(mode="json"))
