"""The results that the viewer may open. A request names one by its key, and never by a path."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xxhash

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, localised
from swarmscope.offline.report.reviewing import folder_for_review, lags_its_log
from swarmscope.offline.report.season.takes import Take, find_takes, many_takes, read_entries
from swarmscope.offline.viewer.sitting import Sitting

_MOST_OPEN = 3  # each keeps over 100 MB of frames per camera
_LISTED = ("verdict", "source", "site", "started", "mean_count", "matings", "open_questions")


def _key(folder: Path) -> str:
    """The same in every run, so that a page's address stays good."""
    return xxhash.xxh3_64_hexdigest(os.fsencode(folder.absolute()))


class Shelf:
    def __init__(self, path: Path, fps: float | None, units: str | None, warn: Callable[[str], None]) -> None:
        self.path, self._warn, self._lock = path, warn, threading.Lock()
        self._open: OrderedDict[str, Sitting] = OrderedDict()
        self._folders: dict[str, Path] = {}
        self.only: str | None = None  # the key, if the path stands for one result
        if takes := many_takes(path):
            self._learn(takes)
        else:
            folder = folder_for_review(path, None, fps, units, False)
            self.only = _key(folder)
            self._folders[self.only] = folder
            self.sitting(self.only)  # so that a bad result is named in the terminal

    def _learn(self, takes: list[Take]) -> None:
        self._folders |= {_key(take.result): take.result for take in takes if take.result}

    def listing(self) -> list[dict[str, Any]]:
        """The list of takes. The folder is searched each time, since the night may add results."""
        self._learn(takes := [] if self.only else find_takes(self.path))
        return [
            {"key": e.take.result and _key(e.take.result), "name": e.name, "problem": localised(e.problem)}
            | {name: e.row.get(name) for name in _LISTED}
            for e in read_entries(self.path, takes, {})
        ]

    def sitting(self, key: str) -> Sitting:
        with self._lock:
            if key not in self._folders:
                raise InputError(N_("There is no such take. Go back to the list."))
            if key not in self._open:
                self._open[key] = Sitting(self._folders[key])
            self._open.move_to_end(key)
            if len(self._open) > _MOST_OPEN:
                self._open.popitem(last=False)
            return self._open[key]

    def save(self) -> None:
        """Updates every report that lacks an edit, since an earlier viewer may have been killed."""
        for key, folder in list(self._folders.items()):
            try:
                if lags_its_log(folder):
                    self.sitting(key).save()
            except (InputError, OSError) as error:
                self._warn(
                    f"{error} The edits are kept. To bring the report up to date, run swarmscope report."
                )
