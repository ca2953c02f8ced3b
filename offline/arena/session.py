"""Playing a film through a run, under the control of the operator and of SwisTrack's clients."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import datetime
from itertools import chain, count, islice
from pathlib import Path

from swarmscope.core.arrays import Image
from swarmscope.core.compiling import compile_ahead
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.kernels import read_ahead
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.marks import Mark
from swarmscope.offline.arena.run import Run, running
from swarmscope.offline.arena.setup import ArenaSettings, Film, prepare
from swarmscope.offline.arena.swistrack import nmea
from swarmscope.offline.arena.swistrack.server import Server

_BATCH_FRAMES = 8


class Session:
    def __init__(
        self,
        film: Film,
        load_settings: Callable[[], ArenaSettings],
        out: Path,
        server: Server | None = None,
        announce: Callable[[str], None] = lambda _: None,
        progress: Progress = no_progress,
    ) -> None:
        self._film, self._load_settings, self._out = film, load_settings, out
        self._server, self._announce, self._progress = server, announce, progress
        self._settings = load_settings()
        self._segmenter, self._floor = prepare(film, self._settings)
        self._commands: queue.Queue[list[str]] = server.commands if server else queue.Queue()
        self._run: Run | None = None
        self._frames: Iterator[tuple[int, Image | UnreadableFrame]] = iter(())
        self._open, self._is_automatic = ExitStack(), False
        self.ending = threading.Event()
        self.results: list[Path] = []

    def mark(self, note: str) -> None:
        """From any thread."""
        self._commands.put(["MARK", note])

    def play(self, wait: bool = False) -> None:
        """Until the film ends. With `wait`, clients start each run, and only `ending` ends it."""
        compile_ahead(self._progress)
        with self._open:
            if not wait:
                self._obey("START")
                self._obey("RUN", "true")
            while not self.ending.is_set() and (wait or self._run is not None or not self._commands.empty()):
                is_busy = self._is_automatic and self._run is not None
                try:
                    self._obey(*self._commands.get(not is_busy, 0.1))
                except queue.Empty:
                    if is_busy:
                        self._step()
            self._stop()

    def _say(self, name: str, *fields: object) -> None:
        if self._server is not None:
            self._server.say(name, *fields)

    def _obey(self, name: str, *fields: str) -> None:
        if name in ("START", "STOP"):
            self._stop()
        if name == "START":
            self._start()
        elif name == "RUN":
            wanted = bool(fields) and nmea.is_true(fields[0])
            if wanted != self._is_automatic:
                self._say("TRIGGER_START" if wanted else "TRIGGER_STOP")
            self._is_automatic = wanted
        elif name == "STEP":
            self._step()
        elif name == "RELOADCONFIGURATION":
            self._reload()
        elif name == "MARK" and self._run is not None:
            self._run.marks.append(Mark(max(self._run.frame, 0), "mark", "operator", fields[0]))
            self._say("MARK", "operator", fields[0])

    def _start(self) -> None:
        """A later run goes into a folder of its own."""
        out = (
            next(p for k in count(2) if not (p := self._out / f"run-{k}").exists())
            if self.results
            else self._out
        )
        self._run = self._open.enter_context(
            running(self._film, self._settings, self._segmenter, self._floor, out)
        )
        # Another thread decodes. A hand-over costs as much as a small frame, so a file's come in batches.
        frames, size = self._film.frames(), _BATCH_FRAMES if self._film.path else 1
        batches = read_ahead(iter(lambda: list(islice(frames, size)), []), 2 if self._film.path else 1)
        self._frames = chain.from_iterable(self._open.enter_context(closing(batches)))
        self.results.append(out)
        self._say("START", datetime.now().ctime())

    def _stop(self) -> None:
        if (run := self._run) is not None:
            self._say("STOP", datetime.now().ctime())
            self._run = None
            self._open.close()
            for warning in run.published:
                self._announce(warning)

    def _reload(self) -> None:
        """The segmentation changes at once, and the rest with the next run."""
        try:
            settings = self._load_settings()
            self._segmenter, self._floor = prepare(self._film, settings)
        except InputError as error:
            self._announce(f"The settings stay as they were. {error}")
            return
        self._settings = settings
        if self._run is not None:
            self._run.watch.use(self._segmenter)

    def _step(self) -> None:
        if (run := self._run) is None:
            return
        frame, image = next(
            ((k, i) for k, i in self._frames if not isinstance(i, UnreadableFrame)), (0, None)
        )
        if image is None:
            self._stop()
            return
        before = run.frame
        run.step(frame, image)
        if self._server is not None and self._server.has_clients:
            marks = [
                ("MARK", nmea.sentence("MARK", m.kind, m.note))
                for m in self._film.marks
                if before < m.frame <= frame
            ]
            self._server.send(
                ("STEP_START", nmea.sentence("STEP_START")),
                ("FRAMENUMBER", nmea.sentence("FRAMENUMBER", frame)),
                ("PARTICLE", nmea.particle_sentences(run.particles(), self._settings.layout)),
                *marks,
                ("STEP_STOP", nmea.sentence("STEP_STOP")),
            )
        if frame % 10 == 9 or frame + 1 == self._film.frame_count:
            self._progress("Tracking", frame + 1, self._film.frame_count or frame + 1)
