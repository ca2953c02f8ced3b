"""Commands that use tracks: view, review, report and export."""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.console import LanguageOption, progress_bars, say, warn
from swarmscope.cli.field import Blocks
from swarmscope.core.errors import InputError
from swarmscope.core.language import choose_language, counted

Tracks = Annotated[Path, typer.Argument(help="A result folder, its take, or a table of tracks.")]
TableFps = Annotated[
    float | None, typer.Option(help="Frames per second. Needed only for a table with no times.")
]
Footage = Annotated[Path | None, typer.Option(help="Where a result's footage is now. It is remembered.")]
Join = Annotated[bool, typer.Option("--join", help="Join a table's fragments, and then find its couples.")]


FirstSheet = Annotated[bool, typer.Option("--sheet", help="Only write a first study.csv, to fill in.")]


class Unit(StrEnum):
    m = "m"
    cm = "cm"
    mm = "mm"
    px = "px"


Units = Annotated[Unit | None, typer.Option(help="The unit of length, for a table that does not state them.")]


class Sex(StrEnum):
    male = "male"
    female = "female"
    unknown = "unknown"


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    mat = "mat"
    netcdf = "netcdf"
    braidz = "braidz"
    mp4 = "mp4"


def review(
    result: Tracks,
    blocks: Blocks = False,
    out: Annotated[
        Path | None, typer.Option(help="For a table: the folder of its review. Default: one beside it.")
    ] = None,
    fps: TableFps = None,
    units: Units = None,
    join: Join = False,
    language: LanguageOption = None,
) -> None:
    """Settle doubtful joins, swaps and couples. The automatic result is left as it is."""
    from swarmscope.offline.report.reviewing import reviewing
    from swarmscope.tui.picture import terminal_graphics
    from swarmscope.tui.review_app import ReviewApp

    choose_language(language)
    with reviewing(result, out, fps, units, join) as desk:
        for note in desk.result.all_notes:
            warn(note)
        if not sys.stdin.isatty():
            raise InputError(f"Review needs a terminal. It has {counted(len(desk.queue), 'question')}.")
        app = ReviewApp(desk, None if blocks else terminal_graphics())
        app.run()
    say(f"{counted(len(desk.log.edits), 'decision')} in force, {counted(len(desk.queue), 'question')} left.")
    if desk.log.path.exists():
        say(f"The reviewed tracks are in {desk.log.path.parent}, and the report is up to date.")
    raise typer.Exit(app.return_code or 0)


def first_sheet(folder: Path) -> None:
    from swarmscope.offline.report.season.first_sheet import write_first_sheet

    say(f"Wrote {write_first_sheet(folder)}. Fill in each file's evening and treatment.")


def _point_to(result: Path, footage: Path | None) -> None:
    from swarmscope.offline.results.reading import result_folder
    from swarmscope.offline.results.whereabouts import point_to

    if footage is not None:
        point_to(result_folder(result), footage)


def view(
    folder: Annotated[Path, typer.Argument(help="A season, an evening, a take, a result or a table.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on. 0 takes any that is free.")
    ] = 0,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but this machine's own gets a token.")
    ] = "127.0.0.1",
    browser: Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")] = True,
    footage: Footage = None,
    fps: TableFps = None,
    units: Units = None,
    language: LanguageOption = None,
) -> None:
    """Watch and review results in a browser: every camera, the swarm in 3D, and the questions."""
    import threading
    import webbrowser

    from swarmscope.offline.viewer.server import serve
    from swarmscope.offline.viewer.shelf import Shelf

    def announce(url: str) -> None:
        say(f"The viewer is at {url}\nEvery edit is saved at once. Ctrl+C ends it.")
        if browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    choose_language(language)
    _point_to(folder, footage)
    shelf = Shelf(folder, fps, units, warn)
    serve(shelf, host, port, announce)
    say("Bringing the reports up to date.")
    shelf.save()


def report(
    result: Annotated[
        Path,
        typer.Argument(
            help="A result, its take, a table of tracks, or the folder of an evening, a season or a study."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="Where to write. Default: the result folder, or one beside a table.")
    ] = None,
    fps: TableFps = None,
    units: Units = None,
    join: Join = False,
    up: Annotated[
        str | None,
        typer.Option(
            metavar="AXIS", help="The axis that points up: x, y, z, -x, -y or -z. It is remembered."
        ),
    ] = None,
    sex: Annotated[
        Sex | None, typer.Option(help="The sex of every track with no label. It is remembered.")
    ] = None,
    swarm: Annotated[
        bool | None,
        typer.Option("--swarm/--no-swarm", help="Overrule whether there is a swarm. It is remembered."),
    ] = None,
    regions: Annotated[
        Path | None,
        typer.Option(help="A TOML file of boxes, spheres, cylinders and planes. They are remembered."),
    ] = None,
    stimuli: Annotated[
        Path | None, typer.Option(help="A table of name, start_s, end_s. They are remembered.")
    ] = None,
    start_s: Annotated[float | None, typer.Option(help="Report only on the time from here.")] = None,
    end_s: Annotated[float | None, typer.Option(help="Report only on the time up to here.")] = None,
    marker_m: Annotated[
        str | None, typer.Option(metavar="EAST,NORTH[,UP]", help="Where the marker lay. It is remembered.")
    ] = None,
    marker_width_m: Annotated[
        float | None, typer.Option(help="The marker's width. It is remembered.")
    ] = None,
    sunset_deg: Annotated[
        float | None, typer.Option(help="Where the sun set, clockwise from north or y. It is remembered.")
    ] = None,
    subject: Annotated[
        str | None, typer.Option(help="Your word for the animals, as guppies. It is remembered.")
    ] = None,
    footage: Footage = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(
            help="A column of takes.csv for a study's page to lead with. Repeat it. It is remembered."
        ),
    ] = None,
    sheet: FirstSheet = False,
    again: Annotated[bool, typer.Option("--again", help="Also rewrite reports that are up to date.")] = False,
    language: LanguageOption = None,
) -> None:
    """Write the report, its figures and its numbers as CSV, with any review's edits."""
    from swarmscope.core.io.settings_files import given, validated
    from swarmscope.offline.behaviour.given import Given, parse_marker
    from swarmscope.offline.behaviour.shapes import read_regions
    from swarmscope.offline.behaviour.stimuli import read_stimuli
    from swarmscope.offline.report.writing import report_on

    choose_language(language)
    if sheet:
        return first_sheet(result)
    flags = given(
        subject=subject,
        sex=sex and sex.value,
        swarm=swarm,
        up=up and up.lower().removeprefix("+"),
        regions=regions and read_regions(regions),
        stimuli=stimuli and read_stimuli(stimuli),
        marker_width_m=marker_width_m,
        sunset_deg=sunset_deg,
    )
    said = validated(
        Given, flags | ({} if marker_m is None else parse_marker(marker_m)), "An option is wrong"
    )
    window = -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
    _point_to(result, footage)
    for page in report_on(result, out, fps, units, join, warn, again, said, window, measure or ()):
        say(f"Wrote {page}")


def export(
    result: Annotated[
        Path, typer.Argument(help="A result, its take, a table of tracks, or a study's folder.")
    ],
    out: Annotated[
        Path,
        typer.Option(
            help="A .csv, .parquet, .mat, .nc, .braidz or .mp4 file. For a study, a .zip or a new folder."
        ),
    ],
    kind: Annotated[
        Format | None, typer.Option("--format", help="Name the format, so that --out may be a folder.")
    ] = None,
    automatic: Annotated[bool, typer.Option("--automatic", help="Leave out the review's edits.")] = False,
    singular_names: Annotated[
        bool,
        typer.Option(
            "--singular-names/--plural-names", help="netCDF for movement 0.17 and later, or for earlier ones."
        ),
    ] = True,
    fps: TableFps = None,
    units: Units = None,
    join: Join = False,
) -> None:
    """Write the tracks for another program, draw them on the footage, or pack a whole study."""
    from swarmscope.offline.export import formats
    from swarmscope.offline.export.package import write_package
    from swarmscope.offline.report.season.takes import many_takes
    from swarmscope.offline.report.writing import report_on
    from swarmscope.offline.results.reading import open_automatic
    from swarmscope.offline.review.smoothing import open_reviewed
    from swarmscope.offline.review.table_result import open_joined

    if many_takes(result):
        if kind or automatic or out.suffix.lower() in formats.SUFFIXES.values():
            raise InputError(f"{result}: holds many recordings. Give one of them, or a .zip for them all.")
        list(report_on(result, None, fps, units, join, warn))
        with progress_bars() as progress:
            return say(f"Wrote {write_package(result, out, progress)}")
    opened = (open_joined if join else open_automatic if automatic else open_reviewed)(result, fps, units)
    for note in opened.notes:
        warn(note)
    with progress_bars() as progress:
        path = formats.export(opened, out, kind, singular_names, progress)
    say(
        f"Wrote {path}"
        + (f", with {counted(opened.edit_count, 'decision')} of the review" if opened.edit_count else "")
    )
