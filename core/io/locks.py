"""Letting one process at a time work on a folder. A lock ends with its process, and leaves no file there."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xxhash
from filelock import lock_descriptor

from swarmscope.core.errors import InputError


@contextmanager
def exclusive(path: Path, if_busy: str, patience_s: float = 0.0) -> Iterator[None]:
    """`path` is a folder or a file."""
    descriptor = _lockable(path)
    try:
        deadline_s = time.monotonic() + patience_s
        while not lock_descriptor(descriptor, blocking=False):
            if time.monotonic() >= deadline_s:
                raise InputError(if_busy)
            time.sleep(0.02)
        yield
    finally:
        os.close(descriptor)


def _lockable(path: Path) -> int:
    if sys.platform == "win32":  # Windows cannot lock a folder, so lock a temporary file instead
        name = xxhash.xxh3_64_hexdigest(os.fsencode(os.path.normcase(path.resolve(strict=True))))
        return os.open(Path(tempfile.gettempdir(), f"swarmscope-{name}.lock"), os.O_RDWR | os.O_CREAT)
    return os.open(path, os.O_RDONLY)


def is_held(path: Path) -> bool:
    """Whether the lock is held. This takes it for a moment, so other takers must be willing to wait."""
    try:
        with exclusive(path, ""):
            return False
    except InputError:
        return True
