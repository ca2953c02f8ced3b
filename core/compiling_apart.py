"""Keeps the compiler out of the recording process: LLVM can abort, and holds the GIL for seconds.

A kernel that is not in the cache is compiled into it by another process, and then loaded.
"""

import os
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

from numba.core import event
from numba.core.registry import CPUDispatcher

from swarmscope.core.child_process import ChildEnded, ChildProcess

_IDLE_S = 3.0  # after which the other process is ended
_NICENESS = 15
_compile_here = CPUDispatcher.compile
_this_thread = threading.local()


class _NotCached(Exception):
    pass


class _Refusal(event.Listener):  # type: ignore[misc]
    """Aborts a compilation during `_load`. Numba announces one only after a cache miss."""

    def on_start(self, _event: object) -> None:
        if getattr(_this_thread, "only_loads", False):
            raise _NotCached

    def on_end(self, _event: object) -> None:
        pass


class _Compiler:
    """The other process's side."""

    def __init__(self) -> None:
        os.nice(_NICENESS)

    def compile(self, module: str, name: str, signature: Any) -> None:
        getattr(import_module(module), name).compile(signature)


class _Workshop:
    def __init__(self) -> None:
        self.child: ChildProcess | None = None
        self._turn, self._ending = threading.Lock(), threading.Timer(0, list)

    def compile(self, kernel: Any, signature: Any) -> None:
        with self._turn:
            self._ending.cancel()
            try:
                if self.child is None or not self.child.is_alive:
                    self.child = ChildProcess()
                    self.child.make(_Compiler)
                self.child.call("compile", kernel.py_func.__module__, kernel.py_func.__name__, signature)
            finally:
                self._ending = threading.Timer(_IDLE_S, self._end)
                self._ending.daemon = True
                self._ending.start()

    def _end(self) -> None:
        with self._turn:
            if self.child is not None:
                self.child.kill()
            self.child = None


_workshop = _Workshop()


def _load(kernel: Any, signature: Any) -> Any:
    _this_thread.only_loads = True
    try:
        return _compile_here(kernel, signature)
    except _NotCached:
        return None
    finally:
        _this_thread.only_loads = False


def _compile(kernel: Any, signature: Any) -> Any:
    if kernel.stats.cache_path is None:  # no cache can be written, so a child's work could not be loaded
        return _compile_here(kernel, signature)
    if (loaded := _load(kernel, signature)) is None:
        with suppress(ChildEnded):
            _workshop.compile(kernel, signature)
        if (loaded := _load(kernel, signature)) is None:
            raise RuntimeError(f"{kernel.py_func.__name__} could not be compiled. Run: swarmscope compile")
    return loaded


def compile_apart() -> None:
    """From now on, compile this process's kernels in a child process."""
    event.register("numba:compile", _Refusal())
    CPUDispatcher.compile = _compile


def is_compiling() -> bool:
    return _workshop.child is not None
