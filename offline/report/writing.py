"""The report that suits a path: of a result, of a table, or of an evening or a season."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from swarmscope.core.errors import InputError, explained
from swarmscope.core.footage.finding import is_recording
from swarmscope.core.language import counted
from swarmscope.offline.analysis.points import WHOLE_TIME, Window
from swarmscope.offline.behaviour.given import (
    FOR_ALL_FOLDER,
    NOTHING_GIVEN,
    Given,
    folders_above,
    read_given,
    remember,
    report_folder,
)
from swarmscope.offline.report.season.first_sheet import loose_files, write_first_sheet
from swarmscope.offline.report.season.index import INDEX_NAME, refresh_index, write_index
from swarmscope.offline.report.season.takes import Take, many_takes
from swarmscope.offline.report.summary import is_current
from swarmscope.offline.report.take import write_report
from swarmscope.offline.results.reading import Reconstruction, open_automatic, table_of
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
    again: bool = False,
    said: Given = NOTHING_GIVEN,
    window: Window = WHOLE_TIME,
    measures: Sequence[str] = (),
) -> Iterator[Path]:
    """Yields each page as it is written. With `join`, a table becomes a result folder first."""
    if takes := many_takes(path):
        if out is not None:
            raise InputError(f"{path}: an evening's reports go beside its takes. Leave out --out.")
        if window != WHOLE_TIME or said.stimuli:
            raise InputError(
                f"{path}: each take has its own clock. Give stimuli or a window for one take at a time."
            )
        yield from _report_on_many(path, takes, (fps, units, join), warn, again, said, measures)
        return
    if path.is_dir() and not table_of(path).is_file() and not is_recording(path) and any(loose_files(path)):
        raise InputError(
            f"{write_first_sheet(path)}: was written, with a row for each file. Fill in its evening and its "
            "treatment, and run this command again."
        )
    if measures:
        raise InputError(f"{path}: is one recording. --measure is for a folder of them.")
    if join:
        path, out, fps, units = make_result(path, out, fps, units, join), None, None, None
    result = open_automatic(path, fps, units)
    out, time_s = out or report_folder(result), result.tracks.time_s
    if result.tracks.in_pixels and (window != WHOLE_TIME or said.model_fields_set - {"subject", "sex"}):
        raise InputError(f"{path}: the tracks are in pixels, so only --subject and --sex apply to them.")
    if window != WHOLE_TIME and not np.any((time_s >= window[0]) & (time_s < window[1])):
        raise InputError(
            f"{path}: no track lies between --start-s and --end-s. Their time_s runs from "
            f"{time_s.min(initial=np.inf):g} to {time_s.max(initial=-np.inf):g}."
        )
    remember(out, said)
    # A window's report must not overwrite the full report, which a season reads.
    if window != WHOLE_TIME and out.resolve() == report_folder(result).resolve():
        out /= f"from-{max(window[0], time_s.min()):g}-to-{min(window[1], time_s.max()):g}-s"
    yield report_with_edits(result, out, warn, window)
    refresh_index(out)


def _report_on_many(
    folder: Path,
    takes: list[Take],
    reading: tuple[float | None, str | None, bool],
    warn: Callable[[str], None],
    again: bool,
    said: Given,
    measures: Sequence[str],
) -> Iterator[Path]:
    """Only what is out of date is written again. One bad take stops no other.

    `reading` is the frame rate, the units and whether to join, for a study's tables.
    """
    remember(mine := folder.resolve() / FOR_ALL_FOLDER, said)
    problems = {}
    for take in (take for take in takes if not take.is_unlisted):
        try:
            if (result := take.listing.prepare(*reading) if take.listing else take.result) is None:
                continue
            nearer = [*takewhile(mine.__ne__, folders_above(result)[::-1]), result]
            if kept := said.model_fields_set & {n for f in nearer for n in read_given(f).model_fields_set}:
                warn(
                    f"{take.folder}: keeps its own {', '.join(sorted(kept))}. Report on it alone to change "
                    "that."
                )
            if again or not is_current(result, page_too=True):
                yield report_with_edits(open_automatic(result), result)
        except (InputError, OSError) as error:
            problems[take.folder] = explained(error) if isinstance(error, OSError) else str(error)
            warn(problems[take.folder])
    between = {above for take in takes for above in take.folder.parents if folder in above.parents}
    between = {above for above in between if above.is_dir() and ".." not in above.relative_to(folder).parts}
    for evening in sorted(between):
        if (evening / INDEX_NAME).is_file() or any(take.folder.parent == evening for take in takes):
            write_index(evening, problems)
    yield write_index(folder, problems, measures)
    if problems:
        raise InputError(
            f"Left out, since no report could be made: {counted(len(problems), 'take')}. The causes are "
            "above."
        )


def report_with_edits(
    automatic: Reconstruction,
    out: Path,
    warn: Callable[[str], None] = lambda _: None,
    window: Window = WHOLE_TIME,
) -> Path:
    automatic = with_meetings(automatic) if lacks_meetings(automatic) else automatic
    reviewed, draft = replayed(automatic)
    open_questions = 0
    if len(automatic.tracks) and not automatic.tracks.in_pixels:
        doubts = Doubts(automatic)
        open_questions = len(doubts.queue(draft))
        if automatic.facts.program_version is None and (count := doubts.joinable_count(draft)):
            offer = f"{counted(count, 'track')} may go on under another number. --join joins such fragments."
            reviewed = replace(reviewed, notes=[*reviewed.notes, offer])
    for note in reviewed.all_notes:
        warn(note)
    return write_report(reviewed, out, open_questions, window, warn)
