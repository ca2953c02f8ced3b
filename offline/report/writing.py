"""The report that suits a path: of a result, of a table, or of a whole evening."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.offline.report.evening import refresh_index, write_index
from swarmscope.offline.report.take import write_report
from swarmscope.offline.results.folder import FACTS_NAME, RESULT_FOLDER, TRACKS_NAME
from swarmscope.offline.results.reading import Reconstruction, beside, open_automatic, result_folder
from swarmscope.offline.review.doubts import Doubts
from swarmscope.offline.review.imported import lacks_meetings, with_meetings
from swarmscope.offline.review.smoothing import replayed
from swarmscope.offline.review.table_result import make_result


def report_on(
    path: Path,
    out: Path | None = None,
    fps: float | None = None,
    units: str | None = None,
    join: bool = False,
    warn: Callable[[str], None] = lambda _: None,
) -> Iterator[Path]:
    """Yields each page as it is written. With `join`, a table becomes a result folder first."""
    if join:
        path, out, fps, units = make_result(path, out, fps, units, join), None, None, None
    takes = sorted(path.glob(f"*/{RESULT_FOLDER}/{FACTS_NAME}"))
    if takes and not (result_folder(path) / TRACKS_NAME).exists():
        if out is not None:
            raise InputError(f"{path}: an evening's reports go beside its takes. Leave out --out.")
        for facts in takes:
            yield report_with_edits(open_automatic(facts.parent), facts.parent)
        yield write_index(path)
        return
    result = open_automatic(path, fps, units)
    out = out or (result.path if result.path.is_dir() else beside(result.path, "report"))
    yield report_with_edits(result, out, warn)
    refresh_index(out)


def report_with_edits(
    automatic: Reconstruction, out: Path, warn: Callable[[str], None] = lambda _: None
) -> Path:
    automatic = with_meetings(automatic) if lacks_meetings(automatic) else automatic
    reviewed, draft = replayed(automatic)
    open_questions = 0
    if len(automatic.tracks) and not automatic.tracks.in_pixels:
        doubts = Doubts(automatic)
        open_questions = len(doubts.queue(draft))
        if automatic.facts.program_version is None and (count := doubts.joinable_count(draft)):
            offer = f"{count} track(s) seem to go on under another number. --join joins such fragments."
            reviewed = replace(reviewed, notes=[*reviewed.notes, offer])
    for note in reviewed.all_notes:
        warn(note)
    return write_report(reviewed, out, open_questions)
