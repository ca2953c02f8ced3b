"""edits.jsonl: a header, then one line for each edit, undo and redo. Lines are only ever added."""

import json
import os
import secrets
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import sync_folder, write_text
from swarmscope.core.language import N_
from swarmscope.offline.results.folder import EDITS_NAME, automatic_checksum
from swarmscope.offline.review.draft import Edit

FORMAT_VERSION = 1


class EditLog:
    def __init__(self, folder: Path) -> None:
        self.path = folder / EDITS_NAME
        self.window = secrets.token_hex(4)  # identifies this window, to tell its edits from another's
        self.edits: list[Edit] = []  # in force
        self.undone: list[Edit] = []  # the last is the next to be redone
        self._checksum, self._count = automatic_checksum(folder), 0
        if self.path.is_file():
            self._read()

    def add(self, edit: Edit) -> None:
        self._append(edit.model_dump(mode="json", exclude_defaults=True))

    def undo(self) -> Edit:
        if not self.edits:
            raise InputError(N_("There is nothing to undo."))
        self._append({"action": "undo"})
        return self.undone[-1]

    def redo(self) -> Edit:
        if not self.undone:
            raise InputError(N_("There is nothing to redo."))
        self._append({"action": "redo"})
        return self.edits[-1]

    def _obey(self, entry: dict[str, Any]) -> None:
        if entry["action"] == "undo":
            self.undone.append(self.edits.pop())
        elif entry["action"] == "redo":
            self.edits.append(self.undone.pop())
        else:
            self.edits.append(Edit.model_validate(entry))
            self.undone = []
        self._count += 1

    def _append(self, entry: dict[str, Any]) -> None:
        """Returns once the line is on the drive."""
        entry |= {"time": datetime.now().astimezone().isoformat(timespec="seconds"), "window": self.window}
        line = json.dumps({"number": self._count + 1} | entry).encode() + b"\n"
        try:
            if not self.path.exists():
                self.path.parent.mkdir(exist_ok=True)
                sync_folder(self.path.parent.parent)
                header = {"format_version": FORMAT_VERSION, "result_xxh3": self._checksum}
                write_text(self.path, json.dumps(header) + "\n")
            with self.path.open("a+b") as file:
                file.seek(-1, os.SEEK_END)
                file.write(line if file.read(1) == b"\n" else b"\n" + line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            text = N_("{path}: the edit was not saved ({cause}).", path=self.path, cause=error.strerror)
            raise InputError(text) from error
        self._obey(entry)

    def _whole_lines(self) -> Iterator[dict[str, Any]]:
        for line in self.path.read_bytes().splitlines():
            try:
                yield json.loads(line)
            except ValueError:  # cut short by a crash, so never confirmed. Line numbers reveal other losses.
                continue

    def _read(self) -> None:
        header, *entries = [*self._whole_lines()] or [{}]
        try:
            if header["format_version"] > FORMAT_VERSION:
                text = N_("{path}: is from a newer swarmscope. Upgrade to open it.", path=self.path)
                raise InputError(text)
            if header["result_xxh3"] != self._checksum:
                text = N_(
                    "{path}: these edits were made on other tracks, so tracks.csv or couples.csv has been "
                    "changed. Restore them, or move {folder} away to begin again.",
                    path=self.path,
                    folder=self.path.parent,
                )
                raise InputError(text)
            for entry in entries:
                if entry.pop("number") != self._count + 1:
                    raise ValueError
                self._obey(entry)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            text = N_(
                "{path}: is damaged after line {line}. Restore it from a backup, or delete the later lines "
                "to keep the edits before them.",
                path=self.path,
                line=self._count + 1,
            )
            raise InputError(text) from error
