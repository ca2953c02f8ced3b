"""Opening a review, and bringing the report up to date when it closes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.offline.report.evening import refresh_index
from swarmscope.offline.report.take import write_report
from swarmscope.offline.results.folder import holding
from swarmscope.offline.results.reading import open_automatic, result_folder
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.review.smoothing import write_reviewed


@contextmanager
def reviewing(path: Path) -> Iterator[Desk]:
    """Edits are saved as they are made. Closing writes the reviewed tables, and the report again."""
    folder = result_folder(path)
    if not folder.is_dir():
        raise InputError(f"{path}: not a result folder. Give the folder that holds tracks.csv, or its take.")
    with holding(folder):
        desk = Desk(open_automatic(folder))
        yield desk
        if desk.log.path.exists():
            reviewed = desk.finished()
            write_reviewed(reviewed)
            write_report(reviewed, folder)
            refresh_index(folder)
