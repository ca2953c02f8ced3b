"""Finding the capture service, or starting one that outlives the interface."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.edge.service.client import Client, ServiceAbsent

_STARTING_S = 240.0  # the very first start compiles kernels


def ensure_service(client: Client, source: str, serve_arguments: Sequence[str]) -> Path | None:
    """Returns the log of the service if one was started. `source` is the kind of devices that is wanted."""
    try:
        running = client.status().source
    except ServiceAbsent:
        return _start(client, serve_arguments)
    if running != source:
        raise InputError(
            f"The service at {client.url} runs on {running}, not {source}. End it first: swarmscope shutdown"
        )
    return None


def start_detached(arguments: Sequence[str]) -> tuple["subprocess.Popen[bytes]", Path]:
    """Starts a swarmscope command in the background. Returns its process and its log file."""
    with tempfile.NamedTemporaryFile(
        prefix=f"swarmscope-{arguments[0]}-", suffix=".log", delete=False
    ) as log:
        command = [sys.executable, "-m", "swarmscope.cli", *arguments]
        # In a session of its own, no signal meant for this terminal reaches it.
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )
    return process, Path(log.name)


def _start(client: Client, serve_arguments: Sequence[str]) -> Path:
    process, log = start_detached(["serve", *serve_arguments])
    deadline_s = time.monotonic() + _STARTING_S
    while process.poll() is None and time.monotonic() < deadline_s:
        try:
            client.status()
            return log
        except ServiceAbsent:
            time.sleep(0.2)
    said = log.read_text(errors="replace").strip().removeprefix("Error: ")
    raise InputError(f"The capture service did not start. {said[-600:]}")
