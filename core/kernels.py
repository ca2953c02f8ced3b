"""Compiled loops, and running them on every core."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache can be written to
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use the processor's vector units."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz", "nnan"})


def inlined(function: Function) -> Function:
    """For a small helper in a hot loop, where the call would cost more than the work."""
    return _compiled(function, inline="always")


def thread_count() -> int:
    """One thread per usable core, unless SWARMSCOPE_THREADS says otherwise."""
    wanted = os.environ.get("SWARMSCOPE_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="kernel")


def parallel_map(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map in order over the shared threads. `function` must not call this again."""
    return list(_pool(thread_count()).map(function, items))


def parallel_slices(function: Callable[[slice], object], count: int, smallest: int) -> None:
    """Cover range(count) with one slice per thread, none shorter than is worth a hand-over."""
    parts = min(thread_count(), count // smallest)
    if parts < 2:
        function(slice(0, count))
    else:
        parallel_map(function, [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)])


def read_ahead(items: Iterator[Item], count: int) -> Generator[Item, None, None]:
    """The same items, of which another thread makes the next few meanwhile."""
    end = object()
    with ThreadPoolExecutor(1, thread_name_prefix="read ahead") as thread:
        coming = deque(thread.submit(next, items, end) for _ in range(count))
        try:
            while (item := coming.popleft().result()) is not end:
                coming.append(thread.submit(next, items, end))
                yield cast(Item, item)
        finally:
            thread.shutdown(cancel_futures=True)
