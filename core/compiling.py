"""Compiling kernels on all cores, where numba would compile them one by one as they are called.

`kernels.json` lists the kernels that Python calls, with the types of their arguments. A kernel that is
not listed is still compiled when it is first called. `make kernels` writes the list.
"""

import json
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib import import_module, resources
from itertools import cycle, islice
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np

from swarmscope.core.io.locks import exclusive
from swarmscope.core.kernels import called_from_python, thread_count
from swarmscope.core.progress import Progress

_MOST_PROCESSES = 6  # each needs half a gigabyte, and compiles NumPy's functions for itself


@cache
def listed_kernels() -> dict[str, list[Any]]:
    """The kernels by "module:name", slowest first, with their argument lists as `example` takes them."""
    return dict(json.loads(resources.files("swarmscope.core").joinpath("kernels.json").read_bytes()))


def example(argument: Any) -> Any:
    """A value of a type. "numpy:float32 2" is an array with two axes, and "numpy:int64" is a number.

    A list is a tuple, and {"module:Name": [...]} is a named one.
    """
    if isinstance(argument, dict):
        ((name, parts),) = argument.items()
        return resolve_name(name)(*map(example, parts))
    if isinstance(argument, list):
        return tuple(map(example, argument))
    dtype, *axes = argument.split()
    return np.zeros([2] * int(axes[0]) if axes else (), resolve_name(dtype))[()]


def compile_ahead(progress: Progress) -> None:
    """Compile, in child processes, the listed kernels of imported modules that are not yet cached."""
    if not (wanted := [name for name in listed_kernels() if _is_wanted(name)]):
        return
    # Another swarmscope may be compiling the same kernels.
    with exclusive(Path(resolve_name(wanted[0]).stats.cache_path), "", patience_s=np.inf):
        waiting, done = deque(filter(_is_wanted, wanted)), list[str]()
        count = len(waiting)

        def feed(next_name: Callable[[], str]) -> None:
            command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
            with (
                suppress(OSError, IndexError),
                subprocess.Popen(command, 0, stdin=pipe, stdout=pipe) as child,
            ):
                assert child.stdin and child.stdout
                while child.stdin.write(f"{(name := next_name())}\n".encode()) and child.stdout.readline():
                    done.append(name)
                    progress("Compiling, once", len(done), count)

        with ThreadPoolExecutor(_MOST_PROCESSES) as threads:
            progress("Compiling, once", 0, count)
            try:
                # Take from both ends: the slowest kernels share callees, which one process compiles once.
                ends = islice(
                    cycle([waiting.popleft, waiting.pop]), min(thread_count(), count, _MOST_PROCESSES)
                )
                list(threads.map(feed, ends))
            finally:
                waiting.clear()


def compile_all(progress: Progress) -> None:
    for name in listed_kernels():
        import_module(name.partition(":")[0])
    compile_ahead(progress)


def _is_wanted(name: str) -> bool:
    if name.partition(":")[0] not in sys.modules or (kernel := resolve_name(name)).signatures:
        return False
    folder = kernel.stats.cache_path  # None if nowhere can be written
    return folder is not None and not any(Path(folder).glob(f"*.{kernel.py_func.__qualname__}-*.nbc"))


if __name__ == "__main__":
    import gc

    gc.set_threshold(1_000_000)  # the compiler makes millions of objects
    called_from_python.update(listed_kernels())
    with suppress(KeyboardInterrupt, OSError):  # an interrupt or a closed pipe is for the parent to handle
        for name in map(str.strip, sys.stdin):
            for arguments in listed_kernels()[name]:
                resolve_name(name).compile(tuple(numba.typeof(example(each)) for each in arguments))
            print(flush=True)
