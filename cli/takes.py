"""Commands on what has been recorded."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.console import progress_bars, say, warn
from swarmscope.core.errors import InputError
from swarmscope.core.language import counted

if TYPE_CHECKING:
    from swarmscope.core.take.manifest import Manifest

Take = Annotated[Path, typer.Argument(help="The take's folder.")]
_PROBLEMS_SHOWN = 30


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


def describe_take(take: Path, manifest: "Manifest") -> str:
    lines = [f"{take}: {manifest.frame_count} frames ({manifest.frame_count / manifest.fps:.1f} s)"]
    if manifest.source != "cameras":
        lines.append(f"  It is a {manifest.source}, not a recording from cameras.")
    for camera in manifest.cameras:
        lost = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in camera.lost.items())
        lines.append(f"  {camera.name}: {camera.saved} saved, " + (f"lost {lost}" if lost else "none lost"))
    for entry in manifest.event_cameras:
        lines.append(
            f"  {entry.name}: {entry.events} events in {counted(len(entry.checksums), 'file')}, "
            f"over {entry.saved} frames; "
            f"{counted(entry.missed_edges, 'trigger edge')} missed"
        )
    return "\n".join(lines)


def verify(take: Take) -> None:
    """Check every frame and file of a take. Exits 1 if any is changed, short or missing."""
    from swarmscope.core.take import manifest, verify

    with progress_bars() as progress:
        problems = verify.verify(take, progress)
    for problem in problems[:_PROBLEMS_SHOWN]:
        say(problem)
    if problems:
        raise InputError(f"{take}: {counted(len(problems), 'problem')}. Restore damaged files from a backup.")
    say(describe_take(take, manifest.read_manifest(take)))
    say("Every file is as it was recorded.")


def recover(take: Take) -> None:
    """Close a take that was cut off, keeping every whole frame and every mark."""
    from swarmscope.core.take import recover

    recovery = recover.recover(take)
    for warning in recovery.warnings:
        warn(warning)
    say(describe_take(take, recovery.manifest))
    say("Recovered." if recovery.changed else "It was closed already, and nothing was changed.")


def import_weather(
    file: Annotated[Path, typer.Argument(help="A Kestrel export.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    date_order: Annotated[DateOrder | None, typer.Option(help="Needed when 01/02 could be either.")] = None,
    declination_deg: Annotated[
        float, typer.Option(min=-180, max=180, help="Added to magnetic bearings.")
    ] = 0.0,
) -> None:
    """Convert a Kestrel export to m/s, degrees, °C, % and hPa."""
    from swarmscope.core.weather.importing import import_export

    count = import_export(file, out, date_order.value if date_order else None, declination_deg)
    say(f"{count} readings: {out}")
