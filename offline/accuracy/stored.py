"""accuracy.json: the figures of each check that was made of a result."""

from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, write_json
from swarmscope.offline.results.folder import ACCURACY_NAME
from swarmscope.offline.results.scores import Figures

FORMAT_VERSION = 1


def read_accuracy(result: Path) -> Figures:
    """The stored figures, or an empty dict if no check was made."""
    if not (path := result / ACCURACY_NAME).is_file():
        return {}
    figures = read_versioned_json(path, FORMAT_VERSION)
    if not all(isinstance(value, int | float | None) for value in figures.values()):
        raise InputError(f"{path}: is damaged. Delete it, and run swarmscope evaluate again.")
    return {name: value for name, value in figures.items() if name != "format_version"}


def add_accuracy(result: Path, figures: Figures) -> None:
    write_json(result / ACCURACY_NAME, {"format_version": FORMAT_VERSION} | read_accuracy(result) | figures)
