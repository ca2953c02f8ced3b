"""The report that suits a path: of a result, of a table, or of a whole evening."""

from collections.abc import Iterator
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.offline.report.evening import refresh_index, write_index
from swarmscope.offline.report.take import write_report
from swarmscope.offline.results.folder import FACTS_NAME, RESULT_FOLDER, TRACKS_NAME
from swarmscope.offline.results.reading import result_folder
from swarmscope.offline.review.smoothing import open_reviewed


def report_on(path: Path, out: Path | None = None, fps: float | None = None) -> Iterator[Path]:
    """Yields each page as it is written."""
    takes = sorted(path.glob(f"*/{RESULT_FOLDER}/{FACTS_NAME}"))
    if takes and not (result_folder(path) / TRACKS_NAME).exists():
        if out is not None:
            raise InputError(f"{path}: an evening's reports go beside its takes. Leave out --out.")
        for facts in takes:
            yield write_report(open_reviewed(facts.parent), facts.parent)
        yield write_index(path)
        return
    result = open_reviewed(path, fps)
    out = out or (result.path if result.path.is_dir() else path.with_name(f"{path.stem}-report"))
    yield write_report(result, out)
    refresh_index(out)
