"""The queue: how far each recording has come. It lives in night.sqlite, in the folder that it covers."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Literal

from swarmscope.core.errors import InputError
from swarmscope.core.footage.finding import find_recordings
from swarmscope.core.io.locks import is_held
from swarmscope.core.io.paths import path_from
from swarmscope.core.io.text import printable
from swarmscope.core.language import N_, Nn_, identities, join_phrases, restored
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.terms import term
from swarmscope.offline.study.listing import Listing, study_of

FORMAT_VERSION = 1
QUEUE_NAME = "night.sqlite"
LOCK_NAME = ".night.lock"
STAGES = ("detect", "track", "report")
State = Literal["waiting", "running", "done", "failed"]
_DOING = N_("finding streaks"), N_("tracking"), N_("writing the report")
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (recording BLOB PRIMARY KEY, state TEXT, stages_done INTEGER, matings INTEGER,
                   inputs TEXT, message TEXT);
CREATE TABLE activity (words TEXT);
INSERT INTO activity VALUES ('');
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


@dataclass(frozen=True)
class Job:
    recording: str  # relative to the folder
    state: State = "waiting"
    stages_done: int = 0
    matings: int = 0  # marked by the operator
    inputs: str = ""  # a digest of what the finished stages were made from
    message: str = ""

    def describe(self) -> str:
        state = _DOING[self.stages_done] if self.state == "running" else term(self.state)
        marks = Nn_("{count} marked.", "{count} marked.", self.matings) if self.matings else ""
        text = N_("{recording}: {state}.", recording=self.recording, state=state)
        return join_phrases([text, marks, self.message])


class Queue:
    def __init__(self, folder: Path) -> None:
        self.path = folder / QUEUE_NAME

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            if not self.path.exists():
                self.path.touch()  # SQLite would create it read-only for the group, which the service shares
            with closing(sqlite3.connect(self.path, timeout=30)) as database, database:
                version = database.execute("PRAGMA user_version").fetchone()[0]
                if version > FORMAT_VERSION:
                    text = N_("{path}: is from a newer swarmscope. Upgrade to use it.", path=self.path)
                    raise InputError(text)
                if not version:
                    database.executescript(_SCHEMA)
                yield database
        except (sqlite3.Error, OSError) as error:
            text = N_(
                "{path}: the queue cannot be used ({error}). Check that the drive is writable and has room. "
                "A damaged queue can be deleted: finished results are kept.",
                path=self.path,
                error=error,
            )
            raise InputError(text) from error

    def jobs(self) -> dict[str, Job]:
        with self._transaction() as database:
            rows = database.execute("SELECT * FROM jobs").fetchall()
            jobs = [Job(os.fsdecode(name), *rest) for name, *rest in rows]
            return {job.recording: replace(job, message=_phrase(database, job.message)) for job in jobs}

    def save(self, *jobs: Job) -> None:
        rows = [(os.fsencode(j.recording), *astuple(j)[1:-1], printable(j.message)) for j in jobs]
        with self._transaction() as database:
            database.executemany("REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?)", rows)
            _keep_phrases(database, [job.message for job in jobs])

    def activity(self) -> str:
        with self._transaction() as database:
            return _phrase(database, database.execute("SELECT words FROM activity").fetchone()[0])

    def set_activity(self, words: str) -> None:
        with self._transaction() as database:
            database.execute("UPDATE activity SET words = ?", (printable(words),))
            _keep_phrases(database, [words])


def _keep_phrases(database: sqlite3.Connection, texts: list[str]) -> None:
    rows = [(printable(text), json.dumps(identity)) for text, identity in identities(texts).items()]
    database.execute("CREATE TABLE IF NOT EXISTS phrases (text TEXT PRIMARY KEY, identity TEXT)")
    database.executemany("REPLACE INTO phrases VALUES (?, ?)", rows)


def _phrase(database: sqlite3.Connection, text: str) -> str:
    with suppress(sqlite3.OperationalError):  # an earlier release's queue has no such table
        for (identity,) in database.execute("SELECT identity FROM phrases WHERE text = ?", (text,)):
            return restored(text, {text: json.loads(identity)})
    return text


def _labelled(job: Job, recording: Path) -> Job:
    with suppress(InputError, OSError):  # plain footage
        if (source := read_manifest(recording).source) != "cameras":
            return replace(job, message=join_phrases([f"[{source.upper()}]", job.message]))
    return job


def recordings_in(folder: Path, cameras: list[str] | None = None) -> dict[str, Listing | None]:
    """By their paths from the folder: its recordings, and all else that study.csv lists."""
    found = dict.fromkeys(path_from(folder, path) for path in find_recordings(folder, cameras))
    listings = study.listings if (study := study_of(folder)) else []
    return found | {path_from(folder, row.path): row for row in listings if row.path}


def survey(folder: Path) -> tuple[str, list[Job]]:
    """What the night is doing, and every recording's job, the newest evening first."""
    queue = Queue(folder)
    known = queue.jobs() if queue.path.is_file() and queue.path.stat().st_size else {}
    names = set(recordings_in(folder))
    names |= {name for name in known if (folder / name).is_dir()}
    jobs = [_labelled(known.get(name, Job(name)), folder / name) for name in sorted(names)]
    jobs.sort(key=lambda job: Path(job.recording).parent, reverse=True)
    tally = N_("{done} of {all} done.", done=sum(job.state == "done" for job in jobs), all=len(jobs))
    if known and (folder / LOCK_NAME).exists() and is_held(folder / LOCK_NAME):
        return join_phrases([queue.activity() or N_("The night is running."), tally]), jobs
    jobs = [replace(job, state="waiting") if job.state == "running" else job for job in jobs]
    return join_phrases([N_("The night is not running."), tally]), jobs
