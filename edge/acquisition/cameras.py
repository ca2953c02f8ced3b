"""The trigger and all cameras: armed before the first pulse, with one exposure, and synchronised."""

import time
from collections.abc import Callable
from contextlib import suppress
from statistics import median

from swarmscope.edge.acquisition import exposure
from swarmscope.edge.acquisition.camera_worker import CameraWorker
from swarmscope.edge.acquisition.devices import Devices
from swarmscope.edge.acquisition.event_worker import Chunk, EventWorker
from swarmscope.edge.acquisition.numbering import Frame
from swarmscope.edge.rig import Rig
from swarmscope.hw.camera import Exposure
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.trigger import Trigger

_ARMING_S = 60.0
_METERING_S = 0.4


class CameraArray:
    def __init__(
        self,
        rig: Rig,
        devices: Devices,
        deliver: Callable[[str, Frame | Chunk], None],
        on_press: Callable[[int], None],
        on_waking: Callable[[int, float], None],
    ) -> None:
        self._config = config = rig.capture
        self.trigger = Trigger(
            devices.trigger, config.fps, rig.trigger.pulse_us / 1e6, on_press, on_waking, devices.slept_s
        )
        self.exposure = Exposure(config.exposure_ms / 1000, 0.0 if config.auto_exposure else config.gain_db)
        self.workers = {
            name: CameraWorker(name, new_driver, self.trigger, self.exposure, deliver)
            for name, new_driver in devices.cameras.items()
        }
        self.event_workers = {
            name: EventWorker(name, new, self.trigger, deliver) for name, new in devices.event_cameras.items()
        }
        for master in (camera for camera in rig.event_cameras if camera.sync == "master"):
            self.event_workers[master.name].slaves = [
                self.event_workers[c.name] for c in rig.event_cameras if c.sync == "slave"
            ]
        self.all_workers: list[CameraWorker | EventWorker] = [
            *self.workers.values(),
            *self.event_workers.values(),
        ]
        self.level: float | None = None
        self.settled = False
        self._meter_from_s, self._follower = 0.0, exposure.LightFollower()

    def arm(self) -> None:
        """Returns when every camera is armed or has failed. Those that failed join when they can."""
        with suppress(DeviceError):  # starting the trigger meets the same fault, and reports it
            self.trigger.silence()
        for worker in self.all_workers:
            worker.tend()
        deadline_s = time.monotonic() + _ARMING_S
        for worker in self.all_workers:
            while not worker.armed.wait(0.02) and worker.fault is None and time.monotonic() < deadline_s:
                pass

    def close(self) -> None:
        self.trigger.close()
        for worker in self.all_workers:
            worker.close()

    def frame_bytes(self) -> dict[str, int]:
        """Bytes per frame, by camera. For an event camera, the bytes of one period at its present rate."""
        sizes = {
            name: 2 * w.info.size_px[0] * w.info.size_px[1] for name, w in self.workers.items() if w.info
        }
        running = {name: w for name, w in self.event_workers.items() if w.armed.is_set() or w.header}
        return sizes | {name: round(w.rates()[1] / self._config.fps) for name, w in running.items()}

    def delivering(self, worker: CameraWorker) -> bool:
        recent = self.trigger.current_pulse() - 3 - self._config.fps
        return worker.latest is not None and worker.fault is None and worker.latest.pulse >= recent

    def skew_s(self) -> float | None:
        """The median spread of the cameras' exposure starts for one pulse. None if it is unknown."""
        offsets = [dict(worker.offsets_s.copy()) for worker in self.workers.values()]
        shared = [[known.get(pulse) for known in offsets] for first in offsets[:1] for pulse in first]
        timed = [[offset for offset in row if offset is not None] for row in shared]
        spreads = [max(row) - min(row) for row in timed if len(row) == len(offsets)]
        return median(spreads) if spreads and all(map(self.delivering, self.workers.values())) else None

    @property
    def too_dark(self) -> bool:
        return self.settled and self.level is not None and self.level < exposure.TOO_DARK_LEVEL

    def tend(self, recording: bool) -> None:
        for worker in self.all_workers:
            worker.tend()
        if time.monotonic() > self._meter_from_s:
            self._follow_light(recording)

    def _follow_light(self, recording: bool) -> None:
        live = [
            (w.latest, w.info) for w in self.workers.values() if w.latest and w.info and self.delivering(w)
        ]
        self.level = exposure.sky_level([(frame.image, info.bits) for frame, info in live]) if live else None
        wanted = self.exposure
        if self.level is not None and self._config.auto_exposure:
            most_db = min(self._config.max_gain_db, *(info.max_gain_db for _, info in live))
            limit = Exposure(self._config.exposure_ms / 1000, most_db)
            wanted = self._follower.next_exposure(self.exposure, self.level, limit, recording)
        self.settled = (self.level is not None and wanted == self.exposure) or not self.workers
        if wanted != self.exposure:
            # Just after a pulse, every camera has most of a period to change before the next.
            next_s = self.trigger.clock.time_of(self.trigger.current_pulse() + 1.1)
            time.sleep(max(next_s - time.monotonic(), 0))
            self.exposure = wanted
            for worker in self.workers.values():
                worker.set_exposure(wanted)
        self._meter_from_s = time.monotonic() + (_METERING_S + 3 / self._config.fps if live else 0)
