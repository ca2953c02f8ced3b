"""Writing a path so that it means the same on every system."""

import os
import shlex
import subprocess
from pathlib import Path


def path_from(folder: Path, path: Path) -> str:
    """`path` relative to `folder`, with / as separator. Absolute if they are on different Windows drives."""
    if path.absolute().drive.lower() != folder.absolute().drive.lower():
        return path.absolute().as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


def as_typed(*words: object) -> str:
    """A command, quoted for this system's terminal."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join([str(word) for word in words])
