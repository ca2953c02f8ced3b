"""The error that users are meant to read."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

NOT_ON_EXFAT = re.compile(r'[\x00-\x1f\\:*?"<>|]')


class InputError(Exception):
    """Something the user can put right. The message names the file, the cause and the remedy."""


def refused_name(error: OSError) -> str | None:
    """The character for which a drive seems to have refused a name. Drivers disagree on the error."""
    if error.errno not in (errno.EINVAL, errno.ENOENT, errno.EILSEQ):
        return None
    found = NOT_ON_EXFAT.search(str(error.filename or ""))
    return found[0] if found else None


def explained(error: OSError) -> str:
    advice = "Check the path, its permissions and the free space."
    if character := refused_name(error):
        advice = f"Check the path. On an exFAT drive, no name can hold {character!r}."
    where = f"{error.filename}: " if error.filename else ""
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
