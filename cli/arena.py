"""Commands for cage and bench work with one camera."""

import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.calibration import Units
from swarmscope.cli.console import LanguageOption, progress_bars, say, say_verdict, warn
from swarmscope.cli.reconstruction import Polarity
from swarmscope.core.errors import InputError
from swarmscope.core.language import choose_language

if TYPE_CHECKING:
    from swarmscope.offline.arena.session import Session
    from swarmscope.offline.arena.setup import ArenaSettings, Film

_LEARNING_S = 3.0
_LIVE_RUNNING_S = 60.0


class Layout(StrEnum):
    classic = "classic"
    current = "current"


def arena(
    source: Annotated[
        str, typer.Argument(help="A video, a folder of images, a take, webcam:0 or basler:SERIAL.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the result.")],
    animals: Annotated[
        int | None, typer.Option(help="How many animals there are. Leave it out if they come and go.")
    ] = None,
    fps: Annotated[
        float | None, typer.Option(help="Frames per second, unless the footage states it.")
    ] = None,
    camera: Annotated[str | None, typer.Option(help="Which camera of a take.")] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Only draw what each setting does.")] = False,
    background: Annotated[
        Path | None, typer.Option(help="A picture of the empty arena. Default: estimated.")
    ] = None,
    running_s: Annotated[float | None, typer.Option(help="Keep a running average with this memory.")] = None,
    mask: Annotated[Path | None, typer.Option(help="White, or a polygon, where animals can be.")] = None,
    polarity: Annotated[
        Polarity | None,
        typer.Option(help="Are the animals darker or brighter than the floor? Default: found."),
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="The least contrast, as a share of the light. Default: found.")
    ] = None,
    body_px2: Annotated[float | None, typer.Option(help="One animal's area. Default: found.")] = None,
    min_area_px2: Annotated[
        float | None, typer.Option(help="The least area of a blob. Default: 0.15 bodies.")
    ] = None,
    max_area_px2: Annotated[
        float | None, typer.Option(help="The greatest area of a blob, which may be several animals.")
    ] = None,
    region: Annotated[
        list[Path] | None, typer.Option(help="A bitmap or a table of polygons; repeatable.")
    ] = None,
    wells: Annotated[
        bool, typer.Option("--wells", help="Each animal keeps to a well: found, or given with --region.")
    ] = False,
    bin_s: Annotated[
        float | None, typer.Option(help="The time step of the table of wells. Default: 60.")
    ] = None,
    no_appearance: Annotated[
        bool, typer.Option("--no-appearance", help="Do not settle identities by the animals' looks.")
    ] = False,
    calibration: Annotated[Path | None, typer.Option(help="From arena-calibrate, or a point list.")] = None,
    settings: Annotated[Path | None, typer.Option(help="A TOML file of any of the above.")] = None,
    video: Annotated[bool, typer.Option("--video", help="Also write tracks.mp4.")] = False,
    serve: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Port for SwisTrack's clients (3000).")
    ] = None,
    host: Annotated[
        str, typer.Option(help="The protocol has no password: trust that network.")
    ] = "127.0.0.1",
    wait: Annotated[bool, typer.Option("--wait", help="Let clients start each run, until Ctrl-C.")] = False,
    layout: Annotated[
        Layout | None, typer.Option(help="SwisTrack's before 2022, or since (default).")
    ] = None,
    swistrack_files: Annotated[
        bool, typer.Option("--swistrack-files", help="Also write its track files.")
    ] = False,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="How long to run a live camera. Default: until Ctrl-C.")
    ] = None,
    exposure_ms: Annotated[float, typer.Option(help="The exposure time of a live Basler camera.")] = 10.0,
    language: LanguageOption = None,
) -> None:
    """Track unmarked animals in an arena with one camera."""
    from swarmscope.core.io.settings_files import given
    from swarmscope.offline.arena import setup
    from swarmscope.offline.arena.preview import describe, write_preview
    from swarmscope.offline.arena.session import Session
    from swarmscope.offline.arena.swistrack.server import Server
    from swarmscope.offline.swarm.inputs import check_timing

    choose_language(language)
    check_timing(fps, exposure_ms)
    if wait and serve is None:
        raise InputError("--wait waits for a client, so it needs --serve PORT.")
    flags = given(
        animals=animals,
        background=background,
        running_s=running_s,
        mask=mask,
        polarity=polarity,
        threshold=threshold,
        body_px2=body_px2,
        min_area_px2=min_area_px2,
        max_area_px2=max_area_px2,
        regions=region,
        calibration=calibration,
        layout=layout,
        swistrack_files=swistrack_files or None,
        wells=wells or None,
        bin_s=bin_s,
        appearance=False if no_appearance else None,
    )
    with ExitStack() as stack:
        film = stack.enter_context(_opened(source, camera, fps, exposure_ms / 1000, seconds))
        if video and film.path is None:
            raise InputError(
                "A live camera's images are not kept, so there is nothing to draw on. Leave out --video."
            )

        def load() -> "ArenaSettings":
            return setup.load_settings(settings, flags, {} if film.path else {"running_s": _LIVE_RUNNING_S})

        if preview:
            segmenter, floor = setup.prepare(film, load())
            write_preview(out / "preview.png", film, segmenter, floor)
            say(f"In effect: {describe(segmenter)}\nWrote {out / 'preview.png'}")
            return
        server = None if serve is None else stack.enter_context(closing(Server(host, serve)))
        progress = stack.enter_context(progress_bars())
        session = Session(film, load, out, server, warn, progress)
        if server is not None:
            say(f"Serving SwisTrack's protocol on {host} port {server.port}")
        if film.path is None or server is not None:
            _take_operators_keys(session)
        session.play(wait)
        for result in session.results:
            if video:
                from swarmscope.offline.export.video import write_video
                from swarmscope.offline.results.reading import open_automatic

                write_video(result / "tracks.mp4", open_automatic(result), progress)
    from swarmscope.offline.results.facts import read_facts
    from swarmscope.offline.results.folder import FACTS_NAME

    for result in session.results:
        facts = read_facts(result / FACTS_NAME)
        say_verdict(facts.verdict, facts.reasons)
        say(f"Wrote {result / 'tracks.csv'} and {result / 'report.html'}")


@contextmanager
def _opened(
    source: str, camera: str | None, fps: float | None, exposure_s: float, seconds: float | None
) -> Iterator["Film"]:
    from swarmscope.hw.free_running import PREFIXES, LiveCamera, driver_for
    from swarmscope.offline.arena.setup import Film, open_film

    if not source.startswith(PREFIXES):
        yield open_film(Path(source), camera, fps)
        return
    if fps is None:
        raise InputError("Give a live camera its frame rate, with --fps.")
    with closing(LiveCamera(driver_for(source, fps), fps, exposure_s)) as live:
        every = max(round(fps * _LEARNING_S / 30), 1)
        samples = [image for k, (_, image) in enumerate(live.frames(_LEARNING_S)) if not k % every]
        if not live.fault:
            frame_count = round(seconds * fps) if seconds else None
            yield Film(source, fps, samples, lambda: live.frames(seconds), frame_count).without_mesh()
        if live.fault:
            raise InputError(f"{live.fault} Whatever was tracked until then is saved.")


def _take_operators_keys(session: "Session") -> None:
    def read_marks() -> None:
        with open(os.dup(0), errors="replace") as lines:  # noqa: PTH123 (a thread must not hold sys.stdin at exit)
            for line in lines:
                session.mark(line.strip())

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: session.ending.set())
    if sys.stdin is not None:
        threading.Thread(target=read_marks, daemon=True).start()
    say("Enter marks a frame, with any note typed before it. Ctrl-C ends the run, and saves it.")


def arena_calibrate(
    source: Annotated[
        Path, typer.Argument(help="A picture of a dot pattern, a point table, or SwisTrack's XML.")
    ],
    out: Annotated[Path, typer.Option(help="The TOML file to write.")],
    pattern: Annotated[str, typer.Option(help="round for SwisTrack's, or a grid's dots, as 9x6.")] = "round",
    spacing_mm: Annotated[
        float | None, typer.Option(min=0, help="The distance between a grid's dots.")
    ] = None,
    radius_mm: Annotated[
        float, typer.Option(min=1, help="The radius of the round pattern's outer ring.")
    ] = 440.0,
    order: Annotated[
        int | None,
        typer.Option(
            min=2, max=3, help="The order of the polynomial; 2 is the paper's. Default: the better."
        ),
    ] = None,
    units: Annotated[Units | None, typer.Option(help="The unit of the XML's positions. Default: mm.")] = None,
) -> None:
    """Map an arena's pixels to its floor, and report the error."""
    from swarmscope.core.footage.image_files import IMAGE_SUFFIXES, read_picture
    from swarmscope.offline.arena import dots, plane

    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: end the name in .toml.")
    if source.suffix.lower() not in IMAGE_SUFFIXES:
        chosen = plane.best_plane(*plane.read_points(source, units and units.value), order, source)
    else:
        picture, grid = read_picture(source), re.fullmatch(r"([1-9][0-9]?)[xX]([1-9][0-9]?)", pattern)
        if pattern != "round" and not (grid and spacing_mm and min(int(grid[1]), int(grid[2])) > 2):
            raise InputError(
                "Give --pattern round, or a grid of at least 3x3, as --pattern 9x6 --spacing-mm 50."
            )
        points = (
            dots.find_grid(picture, int(grid[1]), int(grid[2]), spacing_mm)
            if grid and spacing_mm
            else dots.find_round(picture, radius_mm)
        )
        if points is None:
            raise InputError(
                f"{source}: the {pattern} pattern was not found. All its dots must be in view, dark on light."
            )
        chosen = plane.best_plane(points, "mm", order, source, (picture.shape[1], len(picture)))
    for each in (plane.Plane(chosen.points, k, chosen.units) for k in (2, 3)):
        if each.is_determined:
            fitted_mm, left_out_mm = each.errors_mm()
            say(
                f"Order {each.order}: mean error {fitted_mm.mean():.2f} mm; with each point left out, "
                f"{left_out_mm.mean():.2f} mm, and at worst {left_out_mm.max():.2f} mm."
            )
    out.parent.mkdir(parents=True, exist_ok=True)
    plane.write_plane(out, chosen)
    say(f"Wrote {out}: order {chosen.order}, from {len(chosen.points)} points.")
