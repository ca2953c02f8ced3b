"""Telling when the code behind a cached result has changed."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

_IMPORT = re.compile(r"^from (swarmscope\S*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def code_digest(module: str) -> str:
    """A hash of a loaded module's source and of all our modules that it imports, directly or not."""
    reached, waiting = set[str](), {module}
    while waiting:
        reached |= waiting
        waiting = {name for each in waiting for name in _imports(each)} - reached
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    file = getattr(sys.modules[module], "__file__", None)  # a namespace package has none
    return Path(file).read_text("utf-8") if file else ""


@cache
def _imports(module: str) -> set[str]:
    """The loaded modules of ours that a module imports, including those imported as names from a package."""
    found = _IMPORT.findall(_source(module))
    names = {f"{parent}.{name}" for parent, listed in found for name in re.findall(r"\w+", listed)}
    return {name for name in names | {parent for parent, _ in found} if name in sys.modules}
