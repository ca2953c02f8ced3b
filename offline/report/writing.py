"""The report that suits a path: of a result, of a table, or of a whole evening."""

from collections.abc import Iterator
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.offline.report.evening import refresh_index, write_index
from swarmscope.offline.report.take import write_report
from swarmscope.offline.results.folder import FACTS_NAME, RESULT_FOLDER, TRACKS_NAME
from swarmscope.offline.results.reading import Reconstruction, open_automatic, result_folder
from swarmscope.offline.review.doubts import Doubts
from swarmscope.offline.review.imported import lacks_meetings, with_meetings
from swarmscope.offline.review.smoothing import replayed


def report_on(path: Path, out: Path | None = None, fps: float | None = None) -> Iterator[Path]:
    """Yields each page as it is written."""
    takes = sorted(path.glob(f"*/{RESULT_FOLDER}/{FACTS_NAME}"))
    if takes and not (result_folder(path) / TRACKS_NAME).exists():
        if out is not None:
            raise InputError(f"{path}: an evening's reports go beside its takes. Leave out --out.")
        for facts in takes:
            yield report_with_edits(open_automatic(facts.parent), facts.parent)
        yield write_index(path)
        return
    result = open_automatic(path, fps)
    out = out or (result.path if result.path.is_dir() else path.with_name(f"{path.stem}-report"))
    yield report_with_edits(result, out)
    refresh_index(out)


def report_with_edits(automatic: Reconstruction, out: Path) -> Path:
    automatic = with_meetings(automatic) if lacks_meetings(automatic) else automatic
    reviewed, draft = replayed(automatic)
    is_swarm = len(automatic.tracks) and not automatic.tracks.in_pixels
    return write_report(reviewed, out, len(Doubts(automatic).queue(draft)) if is_swarm else 0)
