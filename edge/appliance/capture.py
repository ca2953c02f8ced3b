"""The appliance: its devices, the pre-roll, and takes. Saving frames has priority over all other work."""

import logging
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from swarmscope.core.cameras.calibration_file import parse_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.core.take.evening import Evening
from swarmscope.core.take.evening_marks import EveningMark
from swarmscope.core.take.marks import MarkSource
from swarmscope.core.weather.sample import Weather
from swarmscope.edge.acquisition.cameras import CameraArray
from swarmscope.edge.acquisition.devices import Devices
from swarmscope.edge.acquisition.event_worker import Chunk
from swarmscope.edge.acquisition.numbering import Frame
from swarmscope.edge.acquisition.poller import Poller
from swarmscope.edge.live.analysis import LiveAnalysis
from swarmscope.edge.live.guided_calibration import GuidedCalibration
from swarmscope.edge.recording.describing import describe_take
from swarmscope.edge.recording.logbook import Logbook
from swarmscope.edge.recording.mark_book import MarkBook
from swarmscope.edge.recording.recorder import Recorder
from swarmscope.edge.recording.storage import Storage, TakePlaces
from swarmscope.edge.rig import Rig
from swarmscope.edge.status import BUTTON
from swarmscope.hw.power import Battery

_log = logging.getLogger(__name__)
WEATHER_EVERY_S = 10.0
POWER_EVERY_S = 2.0
QUEUE_BYTES = 240 * 2**20  # for all cameras, beyond the pre-roll
_PREROLL_MEMORY_SHARE = 0.5  # of what is available
_LONGEST_SLEEP_S = 30.0  # a take continues after a sleep of the machine up to this long
_LATE_MARK_S = 10.0  # a mark that is this much older than the pre-roll starts no take
_SLACK_FRAMES = 4  # cameras deliver a little after the pulse, and not together


class Capture:
    def __init__(
        self,
        rig: Rig,
        devices: Devices,
        watch: Callable[["Capture"], None] = lambda _: None,
        keeps_logbook: bool = True,
    ) -> None:
        """`watch` is called ten times a second."""
        self.rig, self.devices, self._watch = rig, devices, watch
        self.storage = Storage(rig, devices.source, devices.keeps_time())
        self.logbook = Logbook(self.storage, rig.site.team, devices.keeps_time, keeps_logbook)
        self.array = CameraArray(rig, devices, self._deliver, self._button, self._woke)
        self.live = LiveAnalysis(
            list(devices.cameras),
            rig.capture.fps,
            lambda: self.behind or (self.calibrating is not None and not self.recording),
            self._couple_seen,
        )
        self.couples_flagged = 0
        self.calibrating: GuidedCalibration | None = None
        self.recorder: Recorder | None = None  # the latest
        self.notices: dict[str, str] = {}  # warnings that last until the next take
        self.preroll_frames = 0
        self.tended_s = time.monotonic()
        self.weather = (
            None
            if devices.weather is None
            else Poller(N_("weather meter"), devices.weather.read, WEATHER_EVERY_S, self._log_weather)
        )
        self.power = (
            None
            if devices.power is None
            else Poller(N_("battery"), devices.power.read, POWER_EVERY_S, self._watch_battery)
        )
        self._drives = Poller(N_("drive check"), self._survey_drives, 1.0, lambda *_: None)
        self._rings: dict[str, deque[Frame | Chunk]] = {w.name: deque() for w in self.array.all_workers}
        self._forgotten_pulse = -1  # the latest pulse dropped from any camera's ring buffer
        self._open_recorders: list[Recorder] = []
        self._frames_lock = threading.Lock()  # held only briefly, since cameras wait for it
        self._commands_lock, self._survey_lock = threading.RLock(), threading.Lock()
        self._closing = threading.Event()
        self._tender = threading.Thread(target=self._tend, name="tend", daemon=True)
        self._available_bytes = psutil.virtual_memory().available

    def arm(self) -> None:
        """Open all devices, without starting the trigger."""
        for poller in (self.weather, self.power):
            if poller:
                poller.start()
        self.array.arm()
        self._fit_preroll()
        self._survey_drives()
        self.reload_calibration()

    def run(self) -> None:
        self.array.trigger.start()
        self._tender.start()
        self._drives.start()
        if self.rig.live.enabled and self.devices.cameras:
            self.live.start()

    def close(self) -> None:
        self.stop_take("shut down")
        for recorder in self._open_recorders:
            recorder.closed.wait()
        self._closing.set()
        if self._tender.is_alive():
            self._tender.join()
        for part in (
            self.calibrating,
            self.live,
            self._drives,
            self.weather,
            self.power,
            self.array,
            self.devices.weather,
        ):
            if part:
                part.close()

    @property
    def recording(self) -> bool:
        return self.recorder is not None and self.recorder.recording

    @property
    def behind(self) -> bool:
        """Frames are queueing, so everything else should wait."""
        return any(
            w.live_waiting > 2 * _SLACK_FRAMES for r in self._open_recorders for w in r.writers.values()
        )

    @property
    def battery_low(self) -> bool:
        battery = self.power.latest if self.power else None
        return battery is not None and battery.is_low(self.rig.power.low_pct)

    def start_take(
        self, notes: str = "", seconds: float | None = None, folder: Path | None = None
    ) -> Recorder:
        """`seconds` counts from now; the pre-roll comes before it. It overrides the longest take."""
        with self._commands_lock:
            if self.recording:
                raise InputError(N_("A take is being recorded already. Stop it first."))
            if self.battery_low:
                raise InputError(N_("The battery is too low for a take. Connect another."))
            if not self.array.frame_bytes():
                raise InputError(N_("No camera has answered. Check their cables, and run: swarmscope doctor"))
            with self._survey_lock:
                self.storage.check(self.array.frame_bytes(), measure=not self._open_recorders)
            if folder is None:
                self.logbook.folder()
            places, self.notices = self.storage.places(folder, self.logbook.marks.take_names), {}
            with self._frames_lock:
                recorder = self._take_over_preroll(places, notes)
                if seconds is not None:
                    length = recorder.manifest.preroll_frames + max(round(seconds * self.rig.capture.fps), 1)
                    recorder.stop("time was up", length)
                else:
                    recorder.longest_frames = recorder.manifest.preroll_frames + self._longest_frames()
            if self.weather and self.weather.latest:
                recorder.add_weather(self.weather.read_s, self.weather.latest)
            recorder.open(self._calibration())
            self.recorder = recorder
            self.logbook.begin(recorder)
            return recorder

    def stop_take(self, reason: str = "stopped") -> Recorder | None:
        recorder = self.recorder
        if recorder is None or not recorder.recording:
            return None
        recorder.stop(reason)
        return recorder

    def extend_take(self) -> None:
        """Restarts the take's time limit from now."""
        if self.recorder is None or not self.recording:
            raise InputError(N_("No take is being recorded. Start one."))
        if math.isfinite(self.recorder.longest_frames):
            self.recorder.longest_frames = self.recorder.current_frame + self._longest_frames()

    def _longest_frames(self) -> float:
        return self.rig.capture.longest_take_s * self.rig.capture.fps or math.inf

    def describe_evening(self, new: Evening) -> None:
        with self._commands_lock:
            answers = self.logbook.answer(new)
            if self.recorder is not None:
                self.recorder.describe(answers.in_manifest())

    def tell_time(self, now_s: float) -> None:
        if self.storage.clock.is_the_systems:
            raise InputError(N_("This computer keeps its own time. Set that: sudo timedatectl set-time"))
        with self._commands_lock:
            self.logbook.tell_time(now_s)
            self.notices = self.notices | self.logbook.refresh(self.recording)

    def mark(
        self,
        kind: str = "mating",
        note: str = "",
        source: MarkSource = "operator",
        pulse: int | None = None,
        pressed_s: float | None = None,
        by: str = "",
        action: str = "",
    ) -> EveningMark:
        """At a pulse, at a monotonic time, or now. Returns once the mark is on the drive.

        While idle, a mating starts a take from the pre-roll.
        """
        pulses, now_s = self.array.trigger.clock, time.monotonic()
        if pressed_s is None:
            pressed_s = now_s if pulse is None else pulses.time_of(pulse)
        if pulse is None:
            pulse = math.floor(pulses.pulse_at(pressed_s)) if self.array.trigger.started else -1
        with self.marking() as book:
            if made := book.with_id(action):
                return made
            when = self.storage.clock.now(time.monotonic() - pressed_s)
            place = book.place(pulse, when)
            is_recent = now_s - pressed_s < self.rig.capture.preroll_s + _LATE_MARK_S
            if not place and is_recent and not self.recording and kind not in self.rig.evening_kinds:
                recorder = self.start_take()
                place = recorder.folder.name, max(recorder.frame_at(pulse), 0)
            take, frame = place or (None, None)
            mark = EveningMark(
                id=action or uuid.uuid4().hex, time=when, kind=kind, source=source, note=note, by=by
            )
            return book.save(mark.model_copy(update={"take": take, "frame": frame}))

    @contextmanager
    def marking(self) -> Iterator[MarkBook]:
        """The mark book, locked so that no other thread marks or starts a take."""
        with self._commands_lock:
            self.logbook.folder()
            yield self.logbook.marks

    def _couple_seen(self, pulse: int) -> None:
        self.couples_flagged += 1
        try:
            with self._commands_lock:
                if not self.recording and self.rig.live.auto_start_s:
                    self.start_take("Started by a couple.", self.rig.live.auto_start_s)
                if self.recorder is not None and self.recording:
                    self.mark(source="auto", pulse=max(pulse, self.recorder.first_pulse), by="live analysis")
        except InputError as error:
            text = N_("A couple was seen, but not marked. {error}", error=error)
            self.notices = self.notices | {"couple": text}

    def reload_calibration(self) -> None:
        cameras = []
        try:
            cameras = (
                parse_calibration(text, "The calibration") if (text := self.devices.calibration()) else []
            )
        except InputError as error:
            self.notices = self.notices | {"calibration": str(error)}
        self.live.use_calibration(cameras)

    def _button(self, pulse: int) -> None:
        def mark() -> None:
            try:
                self.mark(note="button", pulse=pulse, by=BUTTON)
            except InputError as error:
                text = N_("The button's mark was not saved. {error}", error=error)
                self.notices = self.notices | {"button": text}

        threading.Thread(target=mark, daemon=True).start()

    def _woke(self, last_pulse: int, slept_s: float) -> None:
        if (recorder := self.recorder) is None or last_pulse - recorder.first_pulse >= recorder.end_frame:
            return
        outcome = N_("Its frames are missing, and the take goes on.")
        if slept_s > _LONGEST_SLEEP_S:
            recorder.stop("machine slept", max(last_pulse - recorder.first_pulse + 1, 0))
            outcome = N_("The take was closed where it fell asleep.")
        text = N_(
            "The machine slept for {slept_s:.0f} s. {outcome} Keep the lid open while recording.",
            slept_s=slept_s,
            outcome=outcome,
        )
        self.notices = self.notices | {f"sleep:{last_pulse}": text}
        if slept_s > _LONGEST_SLEEP_S:  # the journal does not write into a stopped take
            recorder.add_event(text)

    def _calibration(self) -> str | None:
        try:
            return self.devices.calibration()
        except InputError as error:
            self.notices["calibration"] = str(error)
            return None

    def _fit_preroll(self) -> None:
        room_bytes = max(self._available_bytes * _PREROLL_MEMORY_SHARE - QUEUE_BYTES, 0)
        wanted = round(self.rig.capture.preroll_s * self.rig.capture.fps)
        self.preroll_frames = min(wanted, int(room_bytes / max(sum(self.array.frame_bytes().values()), 1)))

    def _deliver(self, camera: str, frame: Frame | Chunk) -> None:
        if isinstance(frame, Frame):
            self.live.offer(camera, frame)
        with self._frames_lock:
            for recorder in self._open_recorders:
                recorder.offer(camera, frame)
            if any(frame.pulse - r.first_pulse < r.end_frame for r in self._open_recorders):
                return
            # Frames still on their way to the drive use the pre-roll's memory.
            room = self.preroll_frames - sum(r.writers[camera].waiting for r in self._open_recorders)
            ring = self._rings[camera]
            ring.append(frame)
            while ring[0].pulse <= frame.pulse - max(room, 0) - _SLACK_FRAMES:
                self._forgotten_pulse = max(self._forgotten_pulse, ring.popleft().pulse)

    def _take_over_preroll(self, places: TakePlaces, notes: str) -> Recorder:
        trigger = self.array.trigger
        next_pulse = trigger.current_pulse() + 1
        oldest = min((ring[0].pulse for ring in self._rings.values() if ring), default=next_pulse)
        first_pulse = min(
            max(next_pulse - self.preroll_frames, oldest, self._forgotten_pulse + 1), next_pulse
        )
        age_s = time.monotonic() - trigger.clock.time_of(first_pulse)
        started = self.storage.clock.now(age_s if math.isfinite(age_s) else 0)
        manifest = describe_take(
            self.rig, self.devices.source, self.array, places, notes, started, next_pulse - first_pulse
        )
        if self.logbook.answers is not None:
            manifest = manifest.model_copy(update=self.logbook.answers.in_manifest())
        queue_frames = max(QUEUE_BYTES // sum(self.array.frame_bytes().values()), 2 * _SLACK_FRAMES)
        queue_frames += self.preroll_frames
        recorder = Recorder(places, manifest, trigger, first_pulse, queue_frames, self.live.swarm_at)
        for name, ring in self._rings.items():
            while ring:
                recorder.offer(name, ring.popleft(), preroll=True)
        self._open_recorders = [*self._open_recorders, recorder]
        return recorder

    def _log_weather(self, read_s: float, weather: Weather) -> None:
        if self.recorder is not None and self.recording:
            self.recorder.add_weather(read_s, weather)

    def _watch_battery(self, read_s: float, battery: Battery | None) -> None:
        if self.battery_low:
            self.stop_take("battery low")

    def _survey_drives(self) -> None:
        with self._survey_lock:
            drives = self.storage.survey(self.array.frame_bytes(), measure=not self._open_recorders)
        # Stopping with room to spare lets the queues empty, and the logs be closed.
        backlog = max((w.waiting for r in self._open_recorders for w in r.writers.values()), default=0)
        if any(not drive.fault and drive.room_s < 2 + backlog / self.rig.capture.fps for drive in drives):
            self.stop_take("drive full")
        with self._commands_lock:
            self.notices = self.notices | self.logbook.refresh(self.recording) | dict(self.devices.troubles())

    def _tend(self) -> None:
        while not self._closing.wait(0.1):
            try:
                self.array.tend(self.recording)
                self._fit_preroll()
                with self._frames_lock:
                    self._open_recorders = [r for r in self._open_recorders if not r.closed.is_set()]
                self._watch(self)
                self.tended_s = time.monotonic()
            except Exception:  # if it lasts, systemd's watchdog restarts the service
                _log.exception("tending the devices failed")
