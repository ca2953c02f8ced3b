"""What a .braidz holds beside its table of tracks."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text
from swarmscope.core.io.tables import find_table, from_text_cell
from swarmscope.core.io.track_layouts import BRAID_TABLE

LOG_NAME = "textlog.csv"
ROLES_NAME = "roles.csv"  # our own addition, which Braid passes over


def braid_table_in(folder: Path) -> Path | None:
    """The table of tracks in an unpacked archive, if there is one."""
    return _unpacked(folder, BRAID_TABLE)


def _unpacked(folder: Path, name: str) -> Path | None:
    return next(filter(Path.is_file, (folder / name, folder / f"{name}.gz")), None)


def _holder(path: Path, name: str) -> Path | None:
    """The archive, or the file beside its unpacked table."""
    if path.name.startswith(BRAID_TABLE):
        return _unpacked(path.parent, name)
    return path if zipfile.is_zipfile(path) else None


def logged_fps(path: Path) -> float | None:
    with suppress(InputError, ValueError):
        log = read_text(holder, member=LOG_NAME) if (holder := _holder(path, LOG_NAME)) else ""
        if found := re.search(r"MainBrain running at ([0-9.]+) fps", log):
            return float(found[1]) or None
    return None


def stored_roles(path: Path) -> dict[int, str]:
    table = None
    with suppress(InputError):  # Braid's own archives have none
        if holder := _holder(path, ROLES_NAME):
            table = find_table(holder, lambda titles: titles == ["obj_id", "role"], member=ROLES_NAME)
    if table is None:
        return {}
    return dict(zip(table.integers("obj_id").tolist(), map(from_text_cell, table.texts("role")), strict=True))
