"""What is done with tracks: review, reports, exports and scores."""

import json
import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.console import progress_bars, say, show_figures
from swarmscope.cli.field import Blocks
from swarmscope.core.errors import InputError

Tracks = Annotated[Path, typer.Argument(help="A result folder, its take, or a table of tracks.")]
TableFps = Annotated[float | None, typer.Option(help="Needed only for a table with no time_s.")]


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    mat = "mat"
    netcdf = "netcdf"
    braidz = "braidz"
    mp4 = "mp4"


def review(
    result: Annotated[Path, typer.Argument(help="A result folder, or its take.")], blocks: Blocks = False
) -> None:
    """Settle doubtful joins, swaps and couples. The automatic result is left as it is."""
    from swarmscope.offline.report.reviewing import reviewing
    from swarmscope.tui.picture import terminal_graphics
    from swarmscope.tui.review_app import ReviewApp

    with reviewing(result) as desk:
        if not sys.stdin.isatty():
            raise InputError(f"Review needs a terminal. {len(desk.queue)} question(s) are waiting.")
        app = ReviewApp(desk, None if blocks else terminal_graphics())
        app.run()
    say(f"{len(desk.log.edits)} decision(s) in force, {len(desk.queue)} question(s) left.")
    if desk.log.path.exists():
        say(f"The reviewed tracks are in {desk.log.path.parent}, and the report is up to date.")
    raise typer.Exit(app.return_code or 0)


def report(
    result: Annotated[Path, typer.Argument(help="A result, its take, a table of tracks, or an evening.")],
    out: Annotated[
        Path | None, typer.Option(help="Default: the result folder, or one beside a table.")
    ] = None,
    fps: TableFps = None,
) -> None:
    """Write report.html and its numbers as CSV, with any review's edits."""
    from swarmscope.offline.report.writing import report_on

    for page in report_on(result, out, fps):
        say(f"Wrote {page}")


def export(
    result: Tracks,
    out: Annotated[Path, typer.Option(help="A .csv, .parquet, .mat, .nc, .braidz or .mp4 file.")],
    kind: Annotated[Format | None, typer.Option("--format", help="Lets --out be a folder.")] = None,
    automatic: Annotated[bool, typer.Option("--automatic", help="Leave out the review's edits.")] = False,
    singular_names: Annotated[
        bool, typer.Option("--singular-names", help="netCDF for movement 0.17 and later.")
    ] = False,
    fps: TableFps = None,
) -> None:
    """Write the tracks for another program, or draw them on the footage."""
    from swarmscope.offline.export import formats
    from swarmscope.offline.results.reading import open_automatic
    from swarmscope.offline.review.smoothing import open_reviewed

    opened = (open_automatic if automatic else open_reviewed)(result, fps)
    with progress_bars() as progress:
        path = formats.export(opened, out, kind, singular_names, progress)
    say(
        f"Wrote {path}"
        + (f", with {opened.edit_count} decision(s) of the review" if opened.edit_count else "")
    )


def evaluate(
    truth: Annotated[Path, typer.Argument(help="Table of true positions, or the first rig's result.")],
    tracks: Annotated[Path, typer.Argument(help="A table of tracks, or a result folder.")],
    fps: Annotated[float | None, typer.Option(help="Needed only if neither table has time_s.")] = None,
    cutoff_mm: Annotated[float, typer.Option(help="Points further apart than this never match.")] = 50.0,
    two_rigs: Annotated[
        bool, typer.Option("--two-rigs", help="Compare two rigs on one swarm, and find their time offset.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score tracks against the truth: OSPA, labelling error and identity figures."""
    from swarmscope.offline.analysis.evaluation import evaluate_files
    from swarmscope.offline.analysis.two_rigs import compare_rigs
    from swarmscope.offline.review.smoothing import open_reviewed

    if not 0 < cutoff_mm < math.inf:
        raise InputError("--cutoff-mm must be a number above zero.")
    if two_rigs:
        figures = compare_rigs(open_reviewed(truth, fps), open_reviewed(tracks, fps), cutoff_mm / 1000)
    else:
        figures = evaluate_files(truth, tracks, fps, cutoff_mm / 1000)
    if as_json:
        say(json.dumps(figures))
    else:
        show_figures(figures)
