"""The field interface, and each of its actions as a command to the running service."""

import getpass
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.capture import Marker, Observers, Replay, RigOption, Simulate, Species, load_rig
from swarmscope.cli.console import LanguageOption, say, warn
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing
from swarmscope.core.language import choose_language

if TYPE_CHECKING:
    from swarmscope.edge.service.client import Client

Blocks = Annotated[bool, typer.Option("--blocks", help="Never use terminal graphics, as for a slow link.")]


def connect(rig: Path | None) -> "Client":
    from swarmscope.edge.service.client import Client

    return Client(load_rig(rig, needed=False).service, author=f"commands of user {getpass.getuser()}")


def field(
    rig: RigOption = None,
    simulate: Simulate = False,
    replay: Replay = None,
    night: Annotated[bool, typer.Option("--night", help="Start in red.")] = False,
    blocks: Blocks = False,
    language: LanguageOption = None,
) -> None:
    """The operator's interface. Starts the capture service if none runs."""
    from swarmscope.edge.service.client import Client
    from swarmscope.tui.app import FieldApp
    from swarmscope.tui.launch import ensure_service
    from swarmscope.tui.picture import terminal_graphics

    choose_language(language)
    chosen, rig_flags = load_rig(rig, not (simulate or replay)), [f"--rig={rig}"] * bool(rig)
    arguments = [*["--simulate"] * simulate, *[f"--replay={replay}"] * bool(replay), *rig_flags]
    say("Looking for the capture service. Its very first start takes a minute.")
    log = ensure_service(
        Client(chosen.service), "simulation" if simulate else "replay" if replay else "cameras", arguments
    )
    app = FieldApp(chosen, night, None if blocks else terminal_graphics(), rig_flags)
    app.run()
    if app.link.unconfirmed:
        warn(f"Marks or changes that were never confirmed: {app.link.unconfirmed}. Check: swarmscope status")
    if app.status is not None:
        doing = "is still recording" if app.status.state == "recording" else "goes on"
        say(
            f"The capture service {doing}.\n`swarmscope field` returns to it, "
            "and `swarmscope shutdown` ends it."
        )
    if log is not None:
        say(f"Its log: {log}")
    raise typer.Exit(app.return_code or 0)


def status(
    rig: RigOption = None, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show what the capture service is doing."""
    from swarmscope.tui import readout

    choose_language("en")  # programs read this
    now = connect(rig).status()
    if as_json:
        say(now.model_dump_json())
        return
    lines = [f"{label:<8}{value}" for label, value in readout.facts(now).items()]
    swarm = filter(None, [readout.swarm_line(now.live)])
    say(
        "\n".join(
            [readout.headline(now), *lines, *swarm, readout.evening_line(now), *readout.mark_lines(now)]
        )
    )
    for alert in now.alerts:
        warn(alert.message, alert.level.capitalize())


def start(
    rig: RigOption = None,
    seconds: Annotated[
        float | None, typer.Option(help="The length. Default: until stopped, or the rig's longest take.")
    ] = None,
    notes: Annotated[str, typer.Option(help="Stored with the take.")] = "",
) -> None:
    """Start a take, with its pre-roll."""
    say(
        "Recording "
        f"{connect(rig).request('POST', '/start', json={'seconds': seconds, 'notes': notes}).json()['take']}"
    )


def evening(
    rig: RigOption = None,
    species: Species = None,
    marker: Marker = None,
    observers: Observers = None,
    now_is: Annotated[
        str | None, typer.Option("--time", help='For a computer with no clock battery: "2026-08-21 18:05".')
    ] = None,
) -> None:
    """Show or enter this evening's species, marker and observers, which are kept with its takes."""
    client = connect(rig)
    if now_is is not None:
        client.request("POST", "/time", json={"time": now_is})
    now = client.status()
    if (species, marker, observers) != (None, None, None):
        client.request(
            "POST", "/evening", json=now.news_of(now.evening.with_answers(species, marker, observers))
        )
        now = client.status()
    say(f"Species: {now.evening.species}\nMarker: {now.evening.marker}")
    say(f"Observers: {', '.join(now.evening.observers)}")
    if not now.evening_is_answered:
        warn("Nothing is entered for this evening yet. Give --species, --marker or --observers.")


def extend(rig: RigOption = None) -> None:
    """Let the take run for the rig's longest take again, from now."""
    from swarmscope.tui import readout

    choose_language("en")
    say(readout.time_left(connect(rig).request("POST", "/extend").json()["ends_in_s"]))


def stop(rig: RigOption = None) -> None:
    """Stop the take."""
    say(f"Stopped {connect(rig).request('POST', '/stop').json()['take']}")


def mark(
    rig: RigOption = None,
    kind: Annotated[str, typer.Option(help="Such as swarm_start, stimulus_on or light_reading.")] = "mating",
    note: Annotated[str, typer.Option(help="Stored with the new mark.")] = "",
    annotate: Annotated[str | None, typer.Option(help="Set your last mark's note instead.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Remove your last mark instead.")] = False,
    confirm: Annotated[
        bool | None, typer.Option("--confirm/--reject", help="Decide the last flagged couple instead.")
    ] = None,
) -> None:
    """Mark a mating now, or another kind of event. While idle, a mating starts a take."""
    pressed_s = time.monotonic()  # before the import, which takes several frames' time
    from swarmscope.tui.readout import place_of

    if (bool(note) or kind != "mating") + (annotate is not None) + undo + (confirm is not None) > 1:
        raise InputError("Give only one of --note, --annotate, --undo, --confirm and --reject.")
    choose_language("en")
    client = connect(rig)
    if undo:
        say(f"Removed the mark at {place_of(client.act('DELETE', '/my-mark'))}")
    elif annotate is not None:
        say(f"Annotated the mark at {place_of(client.act('PATCH', '/my-mark', {'note': annotate}))}")
    elif confirm is not None:
        verdict, flag = "confirmed" if confirm else "rejected", client.status().last_flag()
        say(f"The couple at {place_of(client.change(flag, verdict=verdict))} is {verdict}")
    elif kind != "mating" and kind not in (kinds := client.status().evening_kinds):
        raise InputError(f"--kind takes {', '.join(kinds)}. Name further kinds under [marks] in rig.toml.")
    else:
        made = client.mark(pressed_s, note, kind)
        say(f"Marked {place_of(made)}" + (f" of {made.take}" if made.take else ""))


def preview(
    camera: Annotated[str, typer.Argument(help="The camera's name.")],
    out: Annotated[Path, typer.Option(help="The PNG file to write.")],
    zoom: Annotated[
        bool, typer.Option("--zoom", help="The middle at full resolution, and its sharpness.")
    ] = False,
    rig: RigOption = None,
) -> None:
    """Save what a camera sees now."""
    from urllib.parse import quote

    response = connect(rig).request(
        "GET", f"/preview/{quote(camera, safe='')}", params={"width": 640, "zoom": zoom}
    )
    with replacing(out) as file:
        file.write(response.content)
    say(
        f"Wrote {out}"
        + (f"; sharpness {response.headers['X-Sharpness']}" if "X-Sharpness" in response.headers else "")
    )


def phone(rig: RigOption = None) -> None:
    """Show the phone page's address, and its QR code."""
    from rich.console import Console

    from swarmscope.edge.service.phone import phone_urls, qr_lines

    for url in phone_urls(load_rig(rig, needed=True).service):
        Console().print("\n".join(qr_lines(url)), style="bright_white on black", highlight=False)
        say(url)


def shutdown(rig: RigOption = None) -> None:
    """End the capture service, unless it is recording."""
    connect(rig).request("POST", "/shutdown")
    say("The service is ending. Under systemd it restarts; use systemctl stop there.")
