"""What the observers marked through their evenings, in the takes and between them."""

import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import Row
from swarmscope.core.take.evening import with_evening
from swarmscope.core.take.evening_marks import read_evening_marks
from swarmscope.core.take.manifest import Manifest, read_manifest
from swarmscope.offline.analysis.conditions import timing

MARK_COLUMNS = "evening", "time", "minutes_after_sunset", "kind", "source", "note", "take", "frame"


def _after_sunset_min(time: datetime, site: Manifest | None) -> Any:
    return site and timing(time, site.latitude_deg, site.longitude_deg)["minutes_after_sunset"]


def swarm_times(evening: Path, site: Manifest) -> Row:
    """When the swarm began and how long it lasted, from the evening's marks. Empty if not marked."""
    marks = read_evening_marks(evening)
    starts, ends = ([m.time for m in marks if m.kind == kind] for kind in ("swarm_start", "swarm_end"))
    row: dict[str, Any] = (
        {"swarm_start_after_sunset_min": _after_sunset_min(min(starts), site)} if starts else {}
    )
    if starts and ends and max(ends) > min(starts):
        row["swarm_lasted_min"] = (max(ends) - min(starts)).total_seconds() / 60
    return row


def mark_rows(folder: Path, takes: Iterable[Path]) -> list[dict[str, Any]]:
    """A row for each mark of the folder, of the evenings in it, and of the evenings of `takes`."""
    rows = []
    by_evening = {take.absolute().parent: take for take in takes}
    inner = (path for path in folder.absolute().iterdir() if os.access(path, os.X_OK) and path.is_dir())
    for evening in sorted({folder.absolute(), *inner, *by_evening}):
        site = None
        with suppress(InputError, KeyError):
            site = with_evening(by_evening[evening], read_manifest(by_evening[evening]))
        with suppress(InputError):  # the rows of its takes report the damage
            rows += [
                {
                    "evening": evening.name,
                    "time": mark.time.isoformat(timespec="seconds"),
                    "minutes_after_sunset": _after_sunset_min(mark.time, site),
                    **mark.model_dump(include={"kind", "source", "note", "take", "frame"}),
                }
                for mark in sorted(read_evening_marks(evening), key=lambda mark: mark.time)
            ]
    return rows
