"""Opening a review, and bringing the report up to date when it closes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.offline.report.evening import refresh_index
from swarmscope.offline.report.take import write_report
from swarmscope.offline.results.folder import CONTACTS_NAME, COUPLES_NAME, holding
from swarmscope.offline.results.meetings import write_contacts, write_couples
from swarmscope.offline.results.reading import open_automatic, result_folder
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.review.imported import lacks_meetings, with_meetings
from swarmscope.offline.review.smoothing import write_reviewed


@contextmanager
def reviewing(path: Path) -> Iterator[Desk]:
    """Edits are saved as they are made. Closing writes the reviewed tables, and the report again."""
    folder = result_folder(path)
    if not folder.is_dir():
        raise InputError(f"{path}: not a result folder. Give the folder that holds tracks.csv, or its take.")
    with holding(folder):
        result = open_automatic(folder)
        if lacks_meetings(result):
            # Stored, because the log refers to them by number, and a later release might find others.
            result = with_meetings(result)
            write_contacts(folder / CONTACTS_NAME, result.contacts or [])
            write_couples(folder / COUPLES_NAME, result.couples)
        desk = Desk(result)
        yield desk
        if desk.log.path.exists():
            reviewed = desk.finished()
            write_reviewed(reviewed)
            write_report(reviewed, folder, len(desk.queue))
            refresh_index(folder)
