"""A folder of motifs: its description, the labels of every frame, and the names that the user gives."""

import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, repeat
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.arrays import Ints, Records
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, replacing
from swarmscope.core.io.paths import path_from
from swarmscope.core.io.settings_files import validated
from swarmscope.core.io.tables import as_text_cell, csv_bytes, from_text_cell, read_table, write_table
from swarmscope.core.io.text import folded
from swarmscope.core.io.track_table import group_rows
from swarmscope.offline.motifs.settings import MotifSettings

FORMAT_VERSION = 3
DESCRIPTION_NAME = "motifs.json"
MODEL_NAME = "model.npz"
SAMPLE_NAME = "sample.npz"
NAMES_NAME = "names.csv"
LABELS_FOLDER = "labels"
GAP = -1
_LABEL_COLUMNS = ("frame", "motif", "animal")


@dataclass(frozen=True)
class Ethogram:
    file: str
    animal: str
    first_frame: int
    motifs: Ints  # of each frame, or GAP

    def bouts(self) -> tuple[Ints, Ints, Ints]:
        """Each stretch of one motif or of gap: its value, where it starts in `motifs`, and its length."""
        starts = np.flatnonzero(np.diff(self.motifs, prepend=GAP - 1))
        return self.motifs[starts], starts, np.diff(starts, append=len(self.motifs))


def short_names(paths: Sequence[Path]) -> dict[str, Path]:
    """A name for each file: its stem, with parent folders in front where stems are equal."""
    whole = [path.absolute() for path in paths]
    if len({path.resolve() for path in whole}) < len(whole):
        raise InputError("A pose file is given twice. Give each once.")
    names = [path.stem for path in whole]
    for depth in count(1):
        plain = [folded(name) for name in names]
        alike = [k for k, name in enumerate(plain) if plain.count(name) > 1]
        if not alike:
            break
        for k in alike:
            if depth >= len(whole[k].parents):
                raise InputError(f"{paths[k]}: another pose file differs only in its ending. Rename one.")
            names[k] = f"{whole[k].parents[depth - 1].name}_{names[k]}"
    return dict(zip(names, whole, strict=True))


def write_labels(path: Path, ethograms: Sequence[Ethogram]) -> None:
    with replacing(path) as file:
        file.write(csv_bytes([_LABEL_COLUMNS]))
        for each in ethograms:
            rows = zip(count(each.first_frame), each.motifs.tolist(), repeat(as_text_cell(each.animal)))
            file.write(csv_bytes(rows))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)


def places(path: Path, folder: Path) -> list[str]:
    """Where to look for a pose file later, whether or not it moves with the folder."""
    return [path_from(folder.resolve(), path.resolve()), str(path.resolve())]


def write_first_names(folder: Path, twins: Ints) -> Path | None:
    """Write names.csv. Near-duplicate motifs get one name, such as 2+5, which merges them.

    A new model renumbers its motifs, so a file with the user's names is renamed. Returns its new path.
    """
    path, kept = folder / NAMES_NAME, None
    if path.exists() and any(c.isalpha() for c in path.read_bytes().decode("latin-1").partition("\n")[2]):
        kept = next(p for k in count(1) if not (p := path.with_stem(f"names-before-{k}")).exists())
        path.rename(kept)
    alike = [np.flatnonzero(twins == own) for own in twins]
    write_table(path, ["motif", "name"], enumerate("+".join(map(str, own)) * (len(own) > 1) for own in alike))
    return kept


class MotifFolder:
    def __init__(self, path: Path) -> None:
        if not (path / DESCRIPTION_NAME).is_file():
            raise InputError(f"{path}: has no {DESCRIPTION_NAME}. Give the folder that `motifs fit` wrote.")
        self.path, self.facts = path, read_versioned_json(path / DESCRIPTION_NAME, FORMAT_VERSION)
        if not self.facts.keys() >= {"settings", "files", "model"}:
            raise InputError(f"{path / DESCRIPTION_NAME}: the file is damaged. Restore it from a backup.")
        self.settings = validated(MotifSettings, self.facts["settings"], path / DESCRIPTION_NAME)
        self.files: list[str] = list(self.facts["files"])

    def arrays(self, name: str) -> dict[str, Records]:
        try:
            with np.load(self.path / name, allow_pickle=False) as arrays:
                return dict(arrays)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path / name}: the file is damaged. Restore it, or fit again.") from error

    def pose_file(self, name: str) -> Path:
        for place in self.facts["files"][name]:
            if (self.path / place).is_file():
                return Path(os.path.normpath(self.path.resolve() / place))
        raise InputError(f"{place}: this pose file has gone. Put it back, or run `motifs apply` where it is.")

    def ethograms(self) -> list[Ethogram]:
        found = []
        for name in self.files:
            table = read_table(self.path / LABELS_FOLDER / f"{name}.csv", _LABEL_COLUMNS)
            frames, motifs = table.integers("frame"), table.integers("motif")
            if (wrong := (motifs < GAP) | (motifs >= self.settings.states)).any():
                raise table.complaint(int(wrong.argmax()), "motif", "is not one of this model's")
            animals, owners = np.unique(table.texts("animal"), return_inverse=True)
            for owner, rows in group_rows(owners, frames).items():
                if (np.diff(frames[rows]) != 1).any():
                    raise InputError(f"{table.path}: rows are missing or repeated. Mark gaps with {GAP}.")
                animal = from_text_cell(str(animals[owner]))
                found.append(Ethogram(name, animal, int(frames[rows[0]]), motifs[rows]))
        return found

    def behaviours(self) -> tuple[list[str], Ints]:
        """The names in use, and which of them each motif has. Motifs of one name are one behaviour."""
        given = [""] * self.settings.states
        if (self.path / NAMES_NAME).exists():
            table = read_table(self.path / NAMES_NAME, ["motif", "name"])
            for row, (motif, name) in enumerate(
                zip(table.integers("motif"), table.texts("name"), strict=True)
            ):
                if not 0 <= motif < len(given):
                    raise table.complaint(row, "motif", f"is not between 0 and {len(given) - 1}")
                if given[motif] not in ("", name):
                    raise table.complaint(row, "motif", "has another name already")
                given[motif] = name
        return spelt_alike([from_text_cell(name) or f"motif {k}" for k, name in enumerate(given)])

    def named_ethograms(self) -> tuple[list[str], list[Ethogram]]:
        """The behaviours' names, and the ethograms with behaviours in place of motifs."""
        names, of_motif = self.behaviours()
        return names, [
            Ethogram(e.file, e.animal, e.first_frame, np.append(of_motif, GAP)[e.motifs])
            for e in self.ethograms()
        ]


def spelt_alike(texts: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct texts, ignoring case and as first spelt, and each text's index among them."""
    first: dict[str, tuple[int, str]] = {}
    numbers = [first.setdefault(folded(text), (len(first), text))[0] for text in texts]
    return [text for _, text in first.values()], np.array(numbers, np.int64)
