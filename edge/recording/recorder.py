"""Records one take, from its first frame until it is closed and checksummed."""

import errno
import logging
import math
import threading
import time
from collections import Counter, deque
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing, sync_folder, write_text
from swarmscope.core.io.tables import as_text_cell, write_table
from swarmscope.core.language import N_
from swarmscope.core.take import frame_log
from swarmscope.core.take.frame_log import FrameLog, FrameRow
from swarmscope.core.take.locate import claim_folder
from swarmscope.core.take.manifest import MANIFEST_NAME, Manifest, locked
from swarmscope.core.take.marks import Mark, write_marks
from swarmscope.core.take.seal import EVENTS_NAME, RESERVE_NAME, WEATHER_NAME, rewrite_marks, seal
from swarmscope.core.weather.sample import WEATHER_COLUMNS, Weather
from swarmscope.edge.acquisition.event_worker import Chunk
from swarmscope.edge.acquisition.numbering import Frame
from swarmscope.edge.recording.event_writer import EventWriter
from swarmscope.edge.recording.live_log import LiveLog, SwarmAt
from swarmscope.edge.recording.storage import TakePlaces
from swarmscope.edge.recording.writer import FrameWriter, Writer
from swarmscope.hw.sleep import kept_awake
from swarmscope.hw.trigger import Trigger

_log = logging.getLogger(__name__)
STUCK_S = 15.0  # after which a drive that does not answer is given up
LONGEST_TAKE = "longest take"
_TICK_S = 0.1
_LAST_FRAME_S = 1.5  # to wait for a camera's next frame, once the take's last pulse has passed
_RESERVE_BYTES = 2**20


class Recorder:
    def __init__(
        self,
        places: TakePlaces,
        manifest: Manifest,
        trigger: Trigger,
        first_pulse: int,
        queue_frames: int,
        swarm_at: SwarmAt,
    ) -> None:
        self.folder, self.manifest, self.first_pulse = places.take, manifest, first_pulse
        self.end_frame = math.inf  # one past the last
        self.longest_frames = math.inf  # the time limit. Unlike `end_frame`, it can be extended.
        self.marks: list[Mark] = []
        self.sleep_warning: str | None = None
        self.counts = {camera.name: Counter[str]() for camera in manifest.cameras}
        self.fault: str | None = None
        self.most_queued = 0  # frames of one camera
        self.closed = threading.Event()
        self._frame_writers = {
            camera.name: FrameWriter(places.of(camera.name), manifest.id, queue_frames, self._report)
            for camera in manifest.cameras
        }
        self.event_writers = {
            c.name: EventWriter(places.of(c.name), first_pulse, manifest.fps) for c in manifest.event_cameras
        }
        self.writers: dict[str, Writer] = {**self._frame_writers, **self.event_writers}
        self._trigger, self._stop_reason = trigger, ""
        self._heard = {name: (-1, time.monotonic()) for name in self.writers}  # the last frame, and when
        self._gave_way_s = time.monotonic()  # when this take's thread last began to sleep for a tick
        self._unlogged: deque[FrameRow] = deque()
        self._rows: FrameLog = {}
        self._weather: list[tuple[object, ...]] = []
        self._untimed_weather: deque[tuple[float, Weather]] = deque()  # with when it was read
        self._events: list[tuple[object, ...]] = []
        self._live = LiveLog(swarm_at, first_pulse, manifest.fps)
        self._side_files_changed = False
        self._marking, self._held = threading.Lock(), ExitStack()
        self._sealed = False

    @property
    def current_frame(self) -> int:
        return self.frame_at(self._trigger.current_pulse())

    def frame_at(self, pulse: int) -> int:
        return int(min(pulse - self.first_pulse, self.end_frame - 1))

    @property
    def recording(self) -> bool:
        return (
            self._trigger.current_pulse() - self.first_pulse < self.end_frame - 1 and not self.closed.is_set()
        )

    @property
    def ends_in_s(self) -> float | None:
        frames = min(self.end_frame, self.longest_frames) - 1 - self.current_frame
        return max(frames, 0) / self.manifest.fps if self.recording and math.isfinite(frames) else None

    def offer(self, camera: str, frame: Frame | Chunk, preroll: bool = False) -> None:
        """From a camera's thread; never blocks."""
        number = frame.pulse - self.first_pulse
        if isinstance(frame, Chunk):
            if number >= -2 and frame.start_pulse - self.first_pulse < self.end_frame:
                self.event_writers[camera].put(frame, preroll)
            self._heard[camera] = number - 1, time.monotonic()  # a frame's events go on until the next pulse
            return
        for pulse, reason in frame.lost_before.items():
            if 0 <= pulse - self.first_pulse < self.end_frame:
                self._report(FrameRow(camera, pulse - self.first_pulse, reason))
        if 0 <= number < self.end_frame:
            timing = round(frame.exposure.time_s, 7), round(frame.exposure.gain_db, 3), frame.offset_s
            self._frame_writers[camera].put(
                FrameRow(camera, number, frame_log.SAVED, *timing), frame.image, preroll
            )
        self._heard[camera] = number, time.monotonic()

    def _report(self, row: FrameRow) -> None:
        self._unlogged.append(row)

    def open(self, calibration: str | None) -> None:
        """Lay out the take and start writing. Frames offered until now have been waiting."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._held.enter_context(locked(self.folder))
            for camera in self.manifest.all_cameras:
                folder = self.writers[camera.name].folder
                folder.mkdir(parents=True)
                claim_folder(folder, self.manifest, camera)
                for parent in folder.parents[:3]:
                    sync_folder(parent)
            if calibration is not None:
                write_text(self.folder / CALIBRATION_NAME, calibration)
            with replacing(self.folder / RESERVE_NAME) as reserve:
                reserve.write(bytes(_RESERVE_BYTES))
            frame_log.write_frame_log(self.folder, [])
            write_marks(self.folder, [])
            self._write_side_files()
            self._live.write(self.folder)
            write_text(self.folder / MANIFEST_NAME, self.manifest.text())
        except (OSError, InputError) as error:
            self._held.close()
            self.closed.set()
            text = N_(
                "{folder}: the take cannot be started ({error}). Check the drives.",
                folder=self.folder,
                error=error,
            )
            raise InputError(text) from error
        for writer in self.writers.values():
            writer.start()
        threading.Thread(target=self._run, name="recorder", daemon=True).start()

    def stop(self, reason: str, after_frames: int | None = None) -> None:
        """Ends the take at the current pulse, or at a given length. An earlier end is kept."""
        end_frame = max(self.current_frame + 1, 0) if after_frames is None else after_frames
        if end_frame < self.end_frame:
            self.end_frame, self._stop_reason = end_frame, reason

    def describe(self, entries: dict[str, object]) -> None:
        """Changes the manifest of a take that is still open."""
        with self._marking:
            if not self._sealed:
                self.manifest = self.manifest.model_copy(update=entries)
                write_text(self.folder / MANIFEST_NAME, self.manifest.text())

    def set_marks(self, marks: list[Mark]) -> None:
        """Returns once they are on the drive."""
        with self._marking:
            if self._sealed and not self.closed.wait(STUCK_S):
                raise OSError(errno.ETIMEDOUT, N_("The drive does not answer"))
            (rewrite_marks if self._sealed else write_marks)(self.folder, marks)
            self.marks = marks

    def add_weather(self, read_s: float, weather: Weather) -> None:
        self._untimed_weather.append((read_s, weather))

    def _time_weather(self) -> None:
        """Gives readings their time in the take. That needs the pulse clock, so they wait until it runs."""
        while self._untimed_weather and (self._trigger.started or self._sealed):
            read_s, weather = self._untimed_weather.popleft()
            time_s = (self._trigger.clock.pulse_at(read_s) - self.first_pulse) / self.manifest.fps
            time_s = time_s if math.isfinite(time_s) else 0.0
            when = (self.manifest.started + timedelta(seconds=time_s)).isoformat(timespec="seconds")
            self._weather.append((when, *weather.cells(), round(time_s, 2)))

    def add_event(self, text: str) -> None:
        self._events.append((max(self.current_frame, 0), as_text_cell(text)))
        self._side_files_changed = True

    def _write_side_files(self) -> None:
        self._side_files_changed = False
        self._time_weather()
        write_table(self.folder / WEATHER_NAME, (*WEATHER_COLUMNS, "time_s"), list(self._weather))
        write_table(self.folder / EVENTS_NAME, ("frame", "event"), list(self._events))

    def _run(self) -> None:
        with kept_awake("A take is being recorded", lambda text: setattr(self, "sleep_warning", text)):
            self._record()

    def _record(self) -> None:
        try:
            while self.recording or not self._all_delivered():
                if self.current_frame + 1 >= self.longest_frames:
                    self.stop(LONGEST_TAKE)
                self._tick()
            for writer in self.writers.values():
                writer.finish()
            while not all(writer.done or writer.stuck_s > STUCK_S for writer in self.writers.values()):
                self._tick()
            self._tick()
            self._seal()
        except Exception as error:
            _log.error("closing %s failed: %r", self.folder, error)
            self.fault = N_(
                "{folder} could not be closed ({error}). Restore its drive, then run: swarmscope recover",
                folder=self.folder,
                error=error,
            )
        finally:
            self._held.close()
            self.closed.set()

    def _all_delivered(self) -> bool:
        """Whether each camera has sent its last frame or timed out.

        The timeout is checked against the start of the last sleep, so that cameras can deliver after a stall.
        """
        ended_s = (
            self._trigger.clock.time_of(self.first_pulse + self.end_frame) if self._trigger.started else 0
        )
        return all(
            frame >= self.end_frame - 1 or self._gave_way_s > max(heard_s, ended_s) + _LAST_FRAME_S
            for frame, heard_s in self._heard.values()
        )

    def _tick(self) -> None:
        self._gave_way_s = time.monotonic()
        time.sleep(_TICK_S)
        rows = [self._unlogged.popleft() for _ in range(len(self._unlogged))]
        for row in rows:
            self._rows[row.camera, row.frame] = row
            self.counts[row.camera] = self.counts[row.camera] + Counter([row.status])
        self.most_queued = max([self.most_queued, *(w.waiting for w in self._frame_writers.values())])
        for writer in self.writers.values():
            if writer.stuck_s > STUCK_S:
                writer.fail(OSError(errno.ETIMEDOUT, N_("The drive does not answer")))
            if writer.error is not None:
                self._drive_failed(writer.folder, writer.error)
        try:
            if rows:
                frame_log.append_frame_log(self.folder, rows)
            if self._side_files_changed or (self._untimed_weather and self._trigger.started):
                self._write_side_files()
            if self._live.is_due(self.current_frame):
                self._live.write(self.folder, self.current_frame)
        except OSError as error:
            self._drive_failed(self.folder, error)

    def _drive_failed(self, folder: Path, error: OSError) -> None:
        if self.fault is None:
            reason = N_("drive full") if error.errno in (errno.ENOSPC, errno.EDQUOT) else N_("drive failed")
            self.fault = N_(
                "{folder}: {reason} ({cause}), so the take was closed. Change or replug the drive.",
                folder=folder,
                reason=reason,
                cause=error.strerror,
            )
            self.add_event(self.fault)
            self.stop(reason)

    def _seal(self) -> None:
        with self._marking:
            self._sealed = True
        (self.folder / RESERVE_NAME).unlink(missing_ok=True)
        self._write_side_files()
        self._live.write(self.folder, self.current_frame, is_last=True)
        # A frame that was saved just as the take was stopped is kept.
        saved_end = max(
            (row.frame + 1 for row in self._rows.values() if row.status == frame_log.SAVED), default=0
        )
        update = {
            "state": "closed",
            "frame_count": max(int(self.end_frame), saved_end),
            "stop_reason": self._stop_reason,
        }
        if measured_fps := self._trigger.measured_fps:
            update |= {"fps": measured_fps, "fps_is_measured": True}
        unlogged_as = frame_log.OFFLINE if self.fault is None else frame_log.WRITE_FAILED
        self.manifest = seal(self.folder, self.manifest.model_copy(update=update), self._rows, unlogged_as)
