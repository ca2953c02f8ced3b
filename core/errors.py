"""The error that users are meant to read."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NOT_ON_EXFAT = re.compile(r'[\x00-\x1f\\:*?"<>|]')


class InputError(Exception):
    """Something the user can put right. The message names the file, the cause and the remedy."""


def refused_name(error: OSError) -> str | None:
    """The character for which a drive seems to have refused a name. Drivers disagree on the error."""
    if error.errno not in (errno.EINVAL, errno.ENOENT, errno.EILSEQ):
        return None
    path = Path(str(error.filename or ""))
    found = NOT_ON_EXFAT.search("".join(path.parts[bool(path.anchor) :]))
    return found[0] if found else None


def explained(error: OSError) -> str:
    advice = "Check the path, its permissions and the free space."
    if character := refused_name(error):
        advice = f"Check the path. On Windows or an exFAT drive, no name can hold {character!r}."
    elif os.name == "nt" and error.errno == errno.EACCES:
        advice = "If it is open in another program, such as Excel, close it there and try again."
    path = error.filename2 or error.filename  # of a move, the target
    where = f"{path}: " if path else ""
    return f"{where}{error.strerror or error}. {advice}"


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around the imports of an optional part."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {error.name or 'more packages'}. In swarmscope's folder, run: "
            f"pip install '.[{extra}]'"
        ) from error
