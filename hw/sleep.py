"""Keeping the machine awake, and detecting when it has slept anyway."""

import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from swarmscope.core.language import N_, join_phrases

_LOCKS = "sleep:idle:handle-lid-switch"  # a closed lid disregards the first two
_RELEASE_S = 2.0
_REMEDY = N_("Keep the lid open and turn off automatic suspend, or run: sudo swarmscope install")


def slept_s() -> float:
    """The time asleep since boot. CLOCK_MONOTONIC stops during sleep, and CLOCK_BOOTTIME does not."""
    if not hasattr(time, "CLOCK_BOOTTIME"):
        return 0.0
    # Read twice, so that a delay between the two readings is not taken for sleep.
    return min(
        -time.clock_gettime(time.CLOCK_MONOTONIC) + time.clock_gettime(time.CLOCK_BOOTTIME) for _ in range(2)
    )


def kept_awake(why: str, warn: Callable[[str], None]) -> AbstractContextManager[object]:
    """Prevents sleep within the context. If the system refuses, `warn` is called and the work goes on."""
    if sys.platform == "linux":
        return _inhibited(why, warn)
    from wakepy import keep

    return keep.running(
        on_fail=lambda _: warn(N_("Nothing stops this machine from sleeping. Turn its sleep off."))
    )


@contextmanager
def _inhibited(why: str, warn: Callable[[str], None]) -> Iterator[None]:
    """Uses systemd's inhibitor locks, which need no desktop and also work with the lid closed."""

    def refused(cause: str) -> None:
        warn(join_phrases([N_("Nothing stops this machine from sleeping ({cause}).", cause=cause), _REMEDY]))

    # The locks last for as long as `cat` does, which ends when its input closes: also if we are killed.
    command = [
        "systemd-inhibit",
        f"--what={_LOCKS}",
        "--who=swarmscope",
        f"--why={why}",
        "--mode=block",
        "cat",
    ]
    holder, released = None, threading.Event()
    try:
        holder = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        refused(f"systemd-inhibit: {error.strerror}")
    if holder is None:
        yield
        return

    def watch(holder: "subprocess.Popen[bytes]") -> None:
        assert holder.stderr is not None
        with holder.stderr as messages:
            said = messages.read().decode(errors="replace").strip()
        if holder.wait() > 0 or not released.is_set():
            refused(said.rpartition("\n")[2].rstrip(".") or "systemd-inhibit ended")

    watcher = threading.Thread(target=watch, args=(holder,), name="awake", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        released.set()
        assert holder.stdin is not None
        holder.stdin.close()
        watcher.join(_RELEASE_S)
        holder.kill()
