"""Where stages run: in processes of this machine, or on a dask cluster."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Protocol

import psutil

from swarmscope.core.errors import InputError, needs_extra
from swarmscope.core.kernels import thread_count
from swarmscope.offline.night.stages import Plan, run_stage

_PR_SET_PDEATHSIG = 1
_BYTES_FOR_TWO = 3 * 2**30
Outcome = Future[tuple[bool, str]]


class Workers(Protocol):
    def room(self) -> int:
        """How many stages may be under way at once."""

    def submit(self, stage: str, work: Plan) -> Outcome:
        """The future raises if the worker died."""

    def pause(self, paused: bool) -> None: ...

    def close(self) -> None: ...


def _become_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    gc.set_threshold(100_000)  # as the command does
    threading.Thread(target=_end_with_the_night, daemon=True).start()
    if sys.platform == "linux":  # this also ends a suspended worker
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _end_with_the_night() -> None:
    """An orphan would go on writing beside the next night's worker."""
    if night := multiprocessing.parent_process():
        night.join()
        os._exit(1)


class LocalWorkers:
    """Each worker is a process, so that it can be suspended at once, and a crash affects only one take.

    Finding streaks uses every core, but tracking and the report use little more than one. So where the memory
    allows, two takes are worked on at once.
    """

    def __init__(self) -> None:
        self._others = set(multiprocessing.active_children())
        has_room = thread_count() > 1 and psutil.virtual_memory().available > _BYTES_FOR_TWO
        self._pools = [self._new_pool() for _ in range(1 + has_room)]
        self._outcomes: list[Outcome | None] = [None] * len(self._pools)

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _become_worker)

    def room(self) -> int:
        return len(self._pools)

    def submit(self, stage: str, work: Plan) -> Outcome:
        k = next(k for k, outcome in enumerate(self._outcomes) if outcome is None or outcome.done())
        try:
            outcome = self._pools[k].submit(run_stage, stage, work)
        except BrokenProcessPool:
            self._pools[k] = self._new_pool()
            outcome = self._pools[k].submit(run_stage, stage, work)
        self._outcomes[k] = outcome
        return outcome

    def _to_each(self, act: Callable[[psutil.Process], None]) -> None:
        for child in set(multiprocessing.active_children()) - self._others:
            with suppress(psutil.Error):
                act(psutil.Process(child.pid))

    def pause(self, paused: bool) -> None:
        self._to_each(psutil.Process.suspend if paused else psutil.Process.resume)

    def close(self) -> None:
        self._to_each(psutil.Process.kill)
        for pool in self._pools:
            pool.shutdown()


class Cluster:
    """Every worker must see the recordings at the same paths. dask runs a dead worker's stage again."""

    def __init__(self, address: str) -> None:
        with needs_extra("cluster", "--scheduler"):
            from distributed import Client
        try:
            self._client = Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{address}: no dask scheduler answers ({error}). Check the address.") from error
        self._executor = self._client.get_executor(pure=False)

    def room(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def submit(self, stage: str, work: Plan) -> Outcome:
        outcome: Outcome = self._executor.submit(run_stage, stage, work)
        return outcome

    def pause(self, paused: bool) -> None:
        """Does nothing: stages on other machines do not load this one."""

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()
