"""Commands that set up the rig and record."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.console import progress_bars, say, warn
from swarmscope.cli.takes import describe_take
from swarmscope.core.errors import InputError

if TYPE_CHECKING:
    from swarmscope.edge.acquisition.devices import Devices
    from swarmscope.edge.rig import Rig

RigOption = Annotated[
    Path | None, typer.Option("--rig", help="The rig's settings. Default: $SWARMSCOPE_RIG, or ./rig.toml.")
]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use simulated devices.")]
Replay = Annotated[Path | None, typer.Option(help="Play a recording in place of the cameras.")]
Fps = Annotated[float | None, typer.Option(help="Overrides the rig's, or the replayed recording's.")]
ExposureMs = Annotated[float | None, typer.Option(help="Overrides the rig's, or the replayed recording's.")]
Species = Annotated[str | None, typer.Option(help="As far as it is known.")]
Marker = Annotated[str | None, typer.Option(help="What the swarm forms over.")]
Observers = Annotated[str | None, typer.Option(help="Their names, with commas between.")]


def load_rig(path: Path | None, needed: bool) -> "Rig":
    """Where no real device is used, the defaults stand in for an absent rig.toml."""
    from swarmscope.edge.rig import Rig, default_rig_path, read_rig

    if path is None and not needed and not default_rig_path().exists():
        return Rig().with_capture(data=Path("swarmscope-data").absolute())
    return read_rig(path or default_rig_path())


def simulation_rig(path: Path | None) -> "Rig":
    """The rig for a simulation, whose takes are kept apart from real ones."""
    from swarmscope.edge.recording.storage import kept_apart
    from swarmscope.edge.rig import default_rig_path

    rig = load_rig(path, needed=False)
    return kept_apart(rig) if (path or default_rig_path()).exists() else rig


def _devices(
    rig: "Rig",
    simulate: bool,
    replay: Path | None = None,
    fps: float | None = None,
    exposure_ms: float | None = None,
) -> tuple["Rig", "Devices"]:
    from swarmscope.core.compiling_apart import compile_apart
    from swarmscope.edge.acquisition import devices

    compile_apart()
    if simulate and replay:
        raise InputError("Give --simulate or --replay, not both.")
    if fps is not None and fps > 0 and exposure_ms is None and not replay:
        exposure_ms = min(rig.capture.exposure_ms, 1000 / fps)
    if replay:
        return devices.replay_devices(rig, replay, fps, exposure_ms)
    rig = rig.with_capture(fps=fps, exposure_ms=exposure_ms)
    return rig, devices.simulated_devices(rig) if simulate else devices.real_devices(rig)


def init(rig: RigOption = None) -> None:
    """Write a commented rig.toml to fill in."""
    from swarmscope.edge.rig import default_rig_path, write_rig_template

    write_rig_template(path := rig or default_rig_path())
    say(f"Wrote {path}. Enter the cameras' serials and the trigger box's port, then run: swarmscope doctor")


def record(
    out: Annotated[Path, typer.Option(help="Folder for the take; new or empty.")],
    seconds: Annotated[float, typer.Option(help="Length of the take.")],
    simulate: Simulate = False,
    replay: Replay = None,
    rig: RigOption = None,
    fps: Fps = None,
    exposure_ms: ExposureMs = None,
    notes: Annotated[str, typer.Option(help="Stored with the take.")] = "",
    species: Species = None,
    marker: Marker = None,
    observers: Observers = None,
) -> None:
    """Record one take, without the service."""
    from swarmscope.core.take.evening import Evening
    from swarmscope.edge.appliance import single_take

    evening = Evening().with_answers(species, marker, observers)
    chosen = _devices(load_rig(rig, not (simulate or replay)), simulate, replay, fps, exposure_ms)
    with progress_bars() as progress:
        recorder = single_take.record(*chosen, out, seconds, notes, warn, progress, evening)
    manifest = recorder.manifest
    if manifest.state == "closed":
        say(describe_take(out, manifest))
    if recorder.fault or manifest.stop_reason not in ("time was up", "interrupted"):
        raise InputError(recorder.fault or f"{out}: the take ended early: {manifest.stop_reason}.")
    if any(camera.saved == 0 for camera in manifest.all_cameras):
        raise InputError(f"{out}: a camera delivered no frame. Run: swarmscope doctor")


def serve(
    rig: RigOption = None,
    simulate: Simulate = False,
    replay: Replay = None,
    data: Annotated[Path | None, typer.Option(help="Folder for takes; overrides the rig's.")] = None,
    host: Annotated[
        str | None, typer.Option(help="The address to listen on. Default: loopback. Any other needs a token.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The port to listen on. Default: 8470; 0 picks a free one."),
    ] = None,
) -> None:
    """Run the capture service, which owns the devices."""
    from swarmscope.edge.service import serve

    chosen = simulation_rig(rig) if simulate and not data else load_rig(rig, not (simulate or replay))
    chosen = chosen.with_capture(data=data and data.absolute())
    address = {name: value for name, value in (("host", host), ("port", port)) if value is not None}
    chosen = chosen.model_copy(update={"service": chosen.service.model_copy(update=address)})
    if simulate or replay:
        chosen.capture.data.mkdir(exist_ok=True)

    def announce(text: str) -> None:
        with suppress(OSError):  # the terminal may be gone
            say(text)

    if simulate:
        announce(f"The devices are simulated. Their takes go to {chosen.capture.data}")
    serve.serve(*_devices(chosen, simulate, replay), announce)


def doctor(
    rig: RigOption = None,
    simulate: Simulate = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    bench: Annotated[
        bool, typer.Option("--bench", help="Also record, to prove trigger, sync and drives.")
    ] = False,
    seconds: Annotated[float, typer.Option(help="The length of that recording.")] = 90.0,
) -> None:
    """Check devices, USB memory, permissions, drives and the clock. Exits 1 on a fault."""
    from swarmscope.edge.service.client import Client, ServiceAbsent
    from swarmscope.edge.setup.bench_test import bench_test
    from swarmscope.edge.setup.doctor import run_checks, try_devices
    from swarmscope.edge.setup.machine_checks import SLEEP
    from swarmscope.edge.status import Check

    chosen = load_rig(rig, not simulate)
    if simulate:
        chosen.capture.data.mkdir(exist_ok=True)
    try:
        status = (client := Client(chosen.service)).status()
    except ServiceAbsent:
        status = try_devices(*_devices(chosen, simulate))
        checks = run_checks(chosen, status)
    else:
        if bench:
            raise InputError("The bench test needs the devices to itself. Stop the service first.")
        # The right to prevent sleep depends on the user, so take that check from the service.
        theirs = {entry["name"]: Check(**entry) for entry in client.request("GET", "/checks").json()}
        checks = [theirs.get(SLEEP, c) if c.name == SLEEP else c for c in run_checks(chosen, status)]
    if bench and any(check.verdict == "fault" for check in checks):
        warn("The bench test was not run. Mend the faults first.")
    elif bench:
        with progress_bars() as progress:
            checks += bench_test(*_devices(chosen, simulate), seconds, warn, progress)
    if as_json:
        say(json.dumps([check.model_dump() for check in checks]))
    else:
        if status.source != "cameras":
            say(f"These devices are a {status.source}.")
        for check in checks:
            say(check.line())
    if any(check.verdict == "fault" for check in checks):
        raise typer.Exit(1)


def bug_report(
    out: Annotated[
        Path | None, typer.Option(help="The ZIP file to write. Default: one here, by the time.")
    ] = None,
    rig: RigOption = None,
    simulate: Simulate = False,
) -> None:
    """Gather versions, the doctor's findings, logs and a few frames into one file, with no token in it."""
    from swarmscope.edge.rig import default_rig_path
    from swarmscope.edge.service.bug_report import BugReport

    out = out or Path(time.strftime("swarmscope-bug-report-%Y%m%d-%H%M%S.zip"))
    if out.exists() or not out.absolute().parent.is_dir():
        raise InputError(
            f"{out}: exists already, or its folder does not. Give a new name in a folder that exists."
        )
    report = BugReport()
    report.gather(
        rig or default_rig_path(),
        lambda: simulation_rig(rig) if simulate else load_rig(rig, needed=True),
        lambda chosen: _devices(chosen, simulate)[1],
    )
    names = report.write(out)
    for problem in report.problems:
        say(f"Left out. {report.without_tokens(problem)}")
    say(f"Wrote {out}, with {len(names)} files and no token.")
    say("It names your site and team, and shows what the cameras saw. Look before you send it.")


def install(
    rig: RigOption = None,
    root: Annotated[Path | None, typer.Option(help="Only write the files, below this folder.")] = None,
) -> None:
    """Install the systemd service, its user and the udev rules, and start it. Needs root."""
    from swarmscope.edge.rig import default_rig_path
    from swarmscope.edge.setup import install

    if root is not None:
        for path in install.write_files(rig or default_rig_path(), root):
            say(f"Wrote {path}")
        return
    say("Installing. Compiling the kernels takes a few minutes.")
    for advice in install.install(rig or default_rig_path()):
        warn(advice)
    say("The service is running, and starts at boot. Check it with: swarmscope doctor")
