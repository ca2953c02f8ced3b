"""Commands that plan, make, import and place calibrations."""

import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.capture import RigOption, load_rig
from swarmscope.cli.console import progress_bars, say
from swarmscope.cli.field import connect
from swarmscope.core.errors import InputError

if TYPE_CHECKING:
    from swarmscope.core.cameras.board import Board
    from swarmscope.core.cameras.fitting import Verdict


class Units(StrEnum):
    m = "m"
    cm = "cm"
    mm = "mm"


class Origin(StrEnum):
    top = "top"
    bottom = "bottom"


def calibrate(
    folders: Annotated[
        list[Path] | None, typer.Argument(help="One folder of board pictures per camera.")
    ] = None,
    board: Annotated[str, typer.Option(help="Inner corners, as 9x6; or a sleap-anipose board.toml.")] = "9x6",
    square_mm: Annotated[float | None, typer.Option(help="The side of a square, as measured.")] = None,
    marker_mm: Annotated[float | None, typer.Option(help="The side of a marker, for ChArUco.")] = None,
    marker_bits: Annotated[int, typer.Option(help="4 for OpenCV's 4X4 dictionaries, up to 7.")] = 4,
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("calibration.toml"),
    print_to: Annotated[
        Path | None, typer.Option("--print", help="Write the board as a PDF instead.")
    ] = None,
    live: Annotated[
        int | None, typer.Option(min=5, max=60, help="Take this many views at the running service instead.")
    ] = None,
    rig: RigOption = None,
) -> None:
    """Calibrate all cameras together from a checkerboard or ChArUco board, or print one."""
    from swarmscope.core.cameras.board import parse_board, print_board
    from swarmscope.core.cameras.calibration_file import calibration_text
    from swarmscope.core.footage.board_pictures import calibrate_folders
    from swarmscope.core.io.files import write_text

    chosen = parse_board(board, square_mm, marker_mm, marker_bits)
    if print_to is not None:
        print_board(chosen, print_to)
        say(f"Wrote {print_to}. Print it at 100%, and fix it to something flat and stiff.")
        return
    if live is not None:
        verdict = _calibrate_live(chosen, live, rig)
    else:
        with progress_bars() as progress:
            cameras, verdict = calibrate_folders(folders or [], chosen, progress)
        if verdict.grade != "bad":
            out.parent.mkdir(parents=True, exist_ok=True)
            write_text(out, calibration_text(cameras, {"error": verdict.rms_px}))
    say("\n".join(verdict.lines()))
    if verdict.grade == "bad":
        raise InputError("This calibration is too poor to use, and was not saved.")
    say("Saved as the rig's calibration." if live else f"Wrote {out}")


def _calibrate_live(board: "Board", views: int, rig: Path | None) -> "Verdict":
    from swarmscope.core.cameras.fitting import Verdict

    client, said = connect(rig), ""
    client.request("POST", "/calibration/start", json=board.model_dump())
    try:
        while (session := client.status().calibration) and session.views < views:
            if (line := f"{session.views} of {views}. {session.hint}") != said:
                say(said := line)
            time.sleep(0.3)
        return Verdict(**client.request("POST", "/calibration/finish", timeout=300).json())
    finally:
        client.request("POST", "/calibration/cancel")


def import_calibration(
    files: Annotated[
        list[Path], typer.Argument(help="OpenCV YAML, Anipose TOML, Braid XML, .mat or DLT CSV.")
    ],
    out: Annotated[Path, typer.Option(help="The file to write.")],
    units: Annotated[Units | None, typer.Option(help="Of length, where the file does not say.")] = None,
    size: Annotated[
        str | None, typer.Option(help="Of the images, as 1392x1040, where the file does not say.")
    ] = None,
    names: Annotated[str, typer.Option(help="The cameras' names in order, as left,right.")] = "",
    origin: Annotated[Origin | None, typer.Option(help="DLT only: where pixel rows count from.")] = None,
) -> None:
    """Convert another program's calibration."""
    from swarmscope.core.cameras import importing
    from swarmscope.core.cameras.calibration_file import write_calibration

    width, _, height = (size or "").lower().partition("x")
    if size is not None and not (width.isdecimal() and height.isdecimal()):
        raise InputError("Give --size as width x height in pixels, such as 1392x1040.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in files):
        raise InputError(f"{out}: this is the file being imported. Give another to --out.")
    hints = importing.Hints(
        units.value if units else None,
        (int(width), int(height)) if size else None,
        [name.strip() for name in names.split(",") if name.strip()],
        origin.value if origin else None,
    )
    cameras = importing.import_calibration(files, hints)
    write_calibration(out, cameras)
    apart_m = float(((cameras[1].centre_m - cameras[0].centre_m) ** 2).sum() ** 0.5)
    say(
        f"Wrote {out}: {', '.join(c.name for c in cameras)}. "
        f"The first two stand {apart_m:.3f} m apart; check that."
    )


def ground(
    height_m: Annotated[float, typer.Option(help="Of the first camera's lens above the ground.")],
    azimuth_deg: Annotated[float, typer.Option(help="Of its line of sight, clockwise from north.")],
    elevation_deg: Annotated[float, typer.Option(help="Of its line of sight, above the horizon.")],
    magnetic: Annotated[
        bool, typer.Option("--magnetic/--true", help="Which north; magnetic uses the rig's declination.")
    ] = False,
    calibration: Annotated[Path | None, typer.Option(help="Change this file, not the rig's.")] = None,
    rig: RigOption = None,
) -> None:
    """Put a calibration into the ground frame: east, north, up."""
    from swarmscope.core.cameras.ground import Ground, place_file
    from swarmscope.core.io.settings_files import validated
    from swarmscope.edge.service.client import ServiceAbsent

    values = {
        "height_m": height_m,
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "magnetic": magnetic,
    }
    placed = validated(Ground, values, "Options")
    if calibration is not None:
        place_file(calibration, placed, load_rig(rig, needed=magnetic).site.declination_deg)
    else:
        try:
            connect(rig).request("POST", "/ground", json=placed.model_dump())
        except ServiceAbsent:
            chosen = load_rig(rig, needed=True)
            place_file(chosen.capture.calibration, placed, chosen.site.declination_deg)
    say("The calibration is now in east, north, up, from the ground below the first camera.")


def baseline(
    range_m: Annotated[float, typer.Option(help="To the swarm.")],
    lens_mm: Annotated[float, typer.Option(help="Focal length.")],
    pixel_um: Annotated[float, typer.Option(help="The sensor's pixel size.")],
    width_px: Annotated[int, typer.Option(help="The image's width.")] = 1392,
    baseline_m: Annotated[float, typer.Option(help="Between the cameras.")] = 0.2,
) -> None:
    """Overlap and depth resolution for a range, a lens and a baseline."""
    from swarmscope.core.cameras.baseline import StereoPlan
    from swarmscope.core.io.settings_files import validated

    values = {
        "range_m": range_m,
        "lens_mm": lens_mm,
        "pixel_um": pixel_um,
        "width_px": width_px,
        "baseline_m": baseline_m,
    }
    say("\n".join(validated(StereoPlan, values, "Options").lines()))
