"""The swarmscope command."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from swarmscope.cli import (
    arena,
    calibration,
    capture,
    demo,
    evaluation,
    events,
    field,
    morning,
    motifs,
    night,
    reconstruction,
    takes,
)
from swarmscope.cli.console import say, warn
from swarmscope.core.errors import InputError, explained

_weather = typer.Typer(no_args_is_help=True, help="Import the file of a weather meter that logged by itself.")
_weather.command("import")(takes.import_weather)

# Under these headings, and in this order, the commands appear in --help and in the manual's reference.
TASKS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Get started": {"demo": demo.demo, "compile": demo.compile_kernels},
    "Calibrate the cameras": {
        "baseline": calibration.baseline,
        "calibrate": calibration.calibrate,
        "import-calibration": calibration.import_calibration,
        "ground": calibration.ground,
        "attach-calibration": calibration.attach_calibration,
    },
    "Reconstruct the flights": {"track": reconstruction.track, "night": night.night},
    "Look at the results": {
        "view": morning.view,
        "review": morning.review,
        "report": morning.report,
        "export": morning.export,
        "evaluate": evaluation.evaluate,
    },
    "Set up the rig": {
        "init": capture.init,
        "doctor": capture.doctor,
        "install": capture.install,
        "bug-report": capture.bug_report,
    },
    "Record in the field": {
        "field": field.field,
        "serve": capture.serve,
        "record": capture.record,
        "phone": field.phone,
    },
    "Control a running capture service": {
        "status": field.status,
        "evening": field.evening,
        "start": field.start,
        "extend": field.extend,
        "stop": field.stop,
        "mark": field.mark,
        "preview": field.preview,
        "shutdown": field.shutdown,
    },
    "Look after the recordings": {
        "verify": takes.verify,
        "recover": takes.recover,
        "backup": night.backup,
        "weather": _weather,
    },
    "Arenas, event cameras and behaviour": {
        "arena": arena.arena,
        "arena-calibrate": arena.arena_calibrate,
        "events": events.app,
        "motifs": motifs.app,
    },
}
_ON_LINUX_ONLY = {"doctor", "install", "bug-report", "field", "serve", "record"}


class _GroupedByTask(TyperGroup):
    """Typer groups commands only in its rich panels, which would read users' file names as markup."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, names in TASKS.items():
            rows = [(name.ljust(width), self.commands[name].get_short_help_str(limit=200)) for name in names]
            with formatter.section(task):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedByTask,
    epilog="Begin with swarmscope demo. Every command has a --help of its own.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for commands in TASKS.values():
    for name, command in commands.items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"swarmscope {version('swarmscope')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Record mosquito swarms and reconstruct every flight in 3D."""
    if sys.platform != "linux" and context.invoked_subcommand in _ON_LINUX_ONLY:
        raise InputError(
            f"`{context.invoked_subcommand}` is for the computer that records, which needs Linux. "
            "Everything after the recording works here: try `swarmscope demo`."
        )


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name must not crash an ASCII terminal. Into a file, Windows would write an old code page.
        sys.stdout.reconfigure(encoding="utf-8" if os.name == "nt" else None, errors="backslashreplace")
    # Threads that spin while they wait make torch ten times slower whenever anything else runs.
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    # OpenBLAS's threads would spin for a tenth of a second after each call, on a core that has other work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # in processor cycles, as a power of 2
    # Arrow's own allocator would keep the memory of every table that was read.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Libraries create most objects as they load, and keep them. Repeated garbage collection of those, and
    # once more at exit, takes a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="swarmscope")
    except InputError as error:
        warn(str(error), "Error")
        sys.exit(1)
    except MemoryError:
        warn("This does not fit in the memory. Close other programs, or divide the input.", "Error")
        sys.exit(1)
    except OSError as error:
        warn(explained(error), "Error")
        sys.exit(1)
