"""Compiled loops, and running them on every core."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from swarmscope.core.code_digest import code_digest

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_SLICES_PER_THREAD = 4  # since some take far longer than others
_REORDERING = {"reassoc", "contract", "arcp", "nsz", "nnan"}

# A process that only compiles fills this in, by "module:name". The other kernels then get no entry point.
called_from_python: set[str] = set()


def _compiled(function: Function, **options: Any) -> Function:
    # Every option is set, or a kernel would inherit it from whichever other kernel calls it first.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False, "_nrt": True} | options
    options["no_cfunc_wrapper"] = True  # none is called from C
    if called_from_python and f"{function.__module__}:{function.__name__}" not in called_from_python:
        options["no_cpython_wrapper"] = True
        function.__qualname__ += "_inner"
    # Numba names its cache after the function, and checks only that function's own file.
    function.__qualname__ += f"_{code_digest(function.__module__)}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache can be written to
        return cast(Function, numba.njit(**options)(function))
    _delete_stale(Path(compiled.stats.cache_path), function.__module__)
    return cast(Function, compiled)


@cache
def _delete_stale(folder: Path, module: str) -> None:
    for path in folder.glob(f"{module.rpartition('.')[2]}.*.nb[ic]"):
        if code_digest(module) not in path.name:
            with suppress(OSError):
                path.unlink()


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function)


def lean(function: Function) -> Function:
    """A kernel that makes no array and returns none, compiled without numba's slow reference counting."""
    return _compiled(function, _nrt=False)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use the processor's vector units."""
    return _compiled(function, fastmath=_REORDERING)


def lean_vectorised(function: Function) -> Function:
    """A kernel that is both `lean` and `vectorised`."""
    return _compiled(function, fastmath=_REORDERING, _nrt=False)


def inlined(function: Function) -> Function:
    """For a small helper in a hot loop, where the call would cost more than the work."""
    return _compiled(function, inline="always")


def thread_count() -> int:
    """One thread per usable core, unless SWARMSCOPE_THREADS says otherwise."""
    wanted = os.environ.get("SWARMSCOPE_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def busy_threads() -> int:
    """One more than the cores, or three cameras would take two turns on two cores, and leave one idle."""
    return thread_count() + (thread_count() > 1)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="kernel")


def parallel_map(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map in order over the shared threads. If called from one of them, it runs serially."""
    if threading.current_thread().name.startswith("kernel"):
        return list(map(function, items))
    return list(_pool(busy_threads()).map(function, items))


def parallel_slices(function: Callable[[slice], Answer], count: int, smallest: int) -> list[Answer]:
    """Call `function` on slices that cover range(count): a few per thread, none under `smallest` long."""
    parts = min(_SLICES_PER_THREAD * thread_count(), count // smallest)
    if parts < 2 or thread_count() == 1:
        return [function(slice(0, count))]
    return parallel_map(function, [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)])


def read_ahead(items: Iterator[Item], count: int) -> Generator[Item, None, None]:
    """Yield the same items, while another thread produces the next `count`."""
    end = object()
    with ThreadPoolExecutor(1, thread_name_prefix="read ahead") as thread:
        coming = deque(thread.submit(next, items, end) for _ in range(count))
        try:
            while (item := coming.popleft().result()) is not end:
                coming.append(thread.submit(next, items, end))
                yield cast(Item, item)
        finally:
            thread.shutdown(cancel_futures=True)
