"""marks.csv: moments that the operator, or the live analysis, pointed out."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from swarmscope.core.io.tables import as_text_cell, from_text_cell, read_table, write_table

MARKS_NAME = "marks.csv"
MarkSource = Literal["operator", "auto"]


@dataclass(frozen=True)
class Mark:
    frame: int
    kind: str = "mating"
    source: MarkSource = "operator"
    note: str = ""

    @property
    def is_seen_mating(self) -> bool:
        return (self.kind, self.source) == ("mating", "operator")


def write_marks(take: Path, marks: Iterable[Mark]) -> None:
    rows = [(mark.frame, as_text_cell(mark.kind), mark.source, as_text_cell(mark.note)) for mark in marks]
    write_table(take / MARKS_NAME, ("frame", "kind", "source", "note"), rows)


def read_marks(take: Path) -> list[Mark]:
    """Only `frame` is needed in a file written by hand."""
    if not (take / MARKS_NAME).is_file():
        return []
    table = read_table(take / MARKS_NAME, ["frame"])
    kinds, sources, notes = (
        [from_text_cell(cell) for cell in table.texts(name)] if name in table else [""] * len(table)
        for name in ("kind", "source", "note")
    )
    return [
        Mark(frame, kind.lower() or "mating", "auto" if source.lower() == "auto" else "operator", note)
        for frame, kind, source, note in zip(
            table.integers("frame").tolist(), kinds, sources, notes, strict=True
        )
    ]


def operator_matings(take: Path) -> list[int]:
    """The frames at which the operator saw a couple."""
    return [mark.frame for mark in read_marks(take) if mark.is_seen_mating]
