"""The one way to read a user's text file, and the one way to write a file safely."""

import json
import os
import shutil
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import charset_normalizer
import xxhash

from swarmscope.core.errors import InputError
from swarmscope.core.io.unpacking import DAMAGE, not_text, refuse_binary, unpacked

MAX_SETTINGS_BYTES = 64 * 2**20
MAX_TABLE_BYTES = 2 * 2**30
_START_BYTES, _BLOCK_BYTES = 1024, 2**14
_IN_USE_S = 2.0
# With more candidates than these, accents are often misread.
_ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_32",
    "cp1252",
]


def read_text(path: Path, most_bytes: int = MAX_SETTINGS_BYTES, member: str | None = None) -> str:
    """A text file in Unicode or Windows-1252, with its line endings converted to newlines.

    A compressed file is unpacked, up to `most_bytes`. Of a ZIP archive of several files, `member` is read,
    which may be compressed in its turn.
    """
    try:
        with path.open("rb") as file:
            data = _content(file, path, most_bytes, member)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    if found is None or "\0" in (text := str(found)):
        raise not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _content(file: BinaryIO, path: Path, most_bytes: int, member: str | None) -> bytearray:
    too_large = InputError(f"{path}: is over the limit of {most_bytes >> 20} MB. Check it, or divide it.")
    with ExitStack() as stack:
        try:
            stream = unpacked(file, path, member, stack)
            data = bytearray(start := stream.read(_START_BYTES))
            refuse_binary(start, path)  # first, so that a large binary file is reported as binary
            if stream is file and os.fstat(file.fileno()).st_size > most_bytes:
                raise too_large
            while block := stream.read(2**22):
                data += block
                if len(data) > most_bytes:
                    raise too_large
        except DAMAGE as error:
            if getattr(error, "errno", None):  # the drive's fault, and not the file's
                raise
            raise InputError(
                f"{path}: cannot be unpacked ({error}). It is damaged or cut short: copy it again."
            ) from error
    return data


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: object) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from error


def read_versioned_json(path: Path, newest_version: int) -> dict[str, Any]:
    """One of our own JSON files, refused if a later release wrote it."""
    try:
        content: dict[str, Any] = json.loads(read_text(path))
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Restore it from a backup.") from error
    if version > newest_version:
        raise InputError(f"{path}: format version {version} is from a newer swarmscope. Upgrade to open it.")
    return content


@contextmanager
def replacing(path: Path, sync_parent: bool = True) -> Iterator[BinaryIO]:
    """Write beside `path`, then rename, so that a reader finds the old file or the whole new one.

    That holds across a power cut too. Without `sync_parent`, the caller must call `sync_folder` before
    relying on it being the new one.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    if sync_parent:
        sync_folder(path.parent)


def move(source: Path, target: Path) -> None:
    """Rename, replacing any target. Retries on Windows, which refuses while a virus scan has either open."""
    deadline_s = time.monotonic() + _IN_USE_S * (os.name == "nt")
    while time.monotonic() < deadline_s:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)


def sync_folder(folder: Path) -> None:
    """Make the folder's entries survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def sampled_checksum(paths: Sequence[Path], most_bytes: int) -> str:
    """A checksum of the files' content. Beyond `most_bytes`, it samples blocks from all over each file."""
    checksum, blocks = xxhash.xxh3_64(), max(most_bytes // max(len(paths), 1) // _BLOCK_BYTES, 1)
    for path in paths:
        checksum.update(str(size := path.stat().st_size).encode())
        stride = max(size // blocks, _BLOCK_BYTES)
        with path.open("rb", buffering=0) as file:
            for start in range((stride - _BLOCK_BYTES) // 2, size, stride):
                file.seek(start)
                checksum.update(file.read(_BLOCK_BYTES))
    return checksum.hexdigest()


def file_checksum(*paths: Path) -> str:
    """XXH3-64 of the files' bytes, one after another."""
    checksum = xxhash.xxh3_64()
    for path in paths:
        with path.open("rb") as file:
            while block := file.read(2**22):
                checksum.update(block)
    return checksum.hexdigest()


def copy_file(source: Path, target: Path, sync_parent: bool = True) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with source.open("rb") as original, replacing(target, sync_parent) as copy:
        shutil.copyfileobj(original, copy, 2**20)


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")
