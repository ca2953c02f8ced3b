"""Live analysis. It takes what time is left: under load it skips frames, and recording never waits for it."""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks import matched
from swarmscope.core.tracking.live_couples import CoupleWatcher
from swarmscope.edge.acquisition.numbering import Frame
from swarmscope.edge.status import LiveStatus

_log = logging.getLogger(__name__)
_UPHEAVAL_STREAKS = 60
_GUST_IMAGES = 8  # too full to search to the end, after which the picture has changed for good
_BACKLOG = 6  # sets of frames
_SETTINGS = DetectionSettings(faint_snr=6.5, clear_snr=6.5)  # faint streaks are most of the work


class LiveAnalysis:
    def __init__(
        self, names: Sequence[str], fps: float, busy: Callable[[], bool], on_couple: Callable[[int], None]
    ) -> None:
        """Watches the first two cameras. `on_couple` gets the pulse at which a couple was first seen."""
        self.streaks: dict[str, Records] = {}
        self.fault: str | None = None
        self._names, self._fps, self._busy, self._on_couple = list(names)[:2], fps, busy, on_couple
        self._cameras: dict[str, Camera] = {}
        self._watcher: CoupleWatcher | None = None
        self._arrived: dict[str, deque[Frame]] = {name: deque(maxlen=_BACKLOG) for name in self._names}
        self._news, self._closing = threading.Event(), threading.Event()
        self._analysed: deque[int] = deque(maxlen=50)
        self._couples_m: list[Floats] = []
        self._exposure_s = 1 / fps
        self._thread = threading.Thread(target=self._run, name="live", daemon=True)

    def use_calibration(self, cameras: Sequence[Camera]) -> None:
        self._cameras = {camera.name: camera for camera in cameras if camera.name in self._names}
        pair = [self._cameras[name] for name in self._names if name in self._cameras]
        self._watcher = CoupleWatcher(pair[0], pair[1], self._fps) if len(pair) == 2 else None
        self._couples_m = []

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2)

    def offer(self, camera: str, frame: Frame) -> None:
        if camera in self._arrived:
            self._arrived[camera].append(frame)
            self._news.set()

    def spots_px(self, camera: str) -> list[tuple[float, float]]:
        """Where this camera sees the flagged couples."""
        known, couples_m = self._cameras.get(camera), self._couples_m
        return [(x, y) for x, y in known.project(np.array(couples_m)).tolist()] if known and couples_m else []

    def status(self, pulse: int) -> LiveStatus:
        analysed, watcher = self._analysed.copy(), self._watcher
        share = sum(k > pulse - 50 for k in analysed) / 45
        if not share or watcher is None:
            seen = len(self.streaks.get(self._names[0], ())) if share else 0
            return LiveStatus(
                insects=seen,
                range_m=None,
                analysed_share=min(share, 1),
                couples_in_view=0,
                calibrated=watcher is not None,
            )
        ranges_m = np.linalg.norm(watcher.positions_m - self._cameras[self._names[0]].centre_m, axis=1)
        range_m = float(np.median(ranges_m)) if len(ranges_m) else None
        return LiveStatus(
            insects=len(ranges_m),
            range_m=range_m,
            analysed_share=min(share, 1),
            couples_in_view=len(self._couples_m),
            calibrated=True,
        )

    def _sets(self) -> Iterator[list[Frame]]:
        """Frames of one pulse from all watched cameras, oldest first."""
        last_pulse = -1
        while not self._closing.is_set():
            self._news.clear()
            waiting = [{frame.pulse: frame for frame in frames.copy()} for frames in self._arrived.values()]
            ready = [
                pulse
                for pulse in waiting[0]
                if pulse > last_pulse and all(pulse in other for other in waiting)
            ]
            if not ready or self._busy():
                self._news.wait(0.1)
                continue
            last_pulse, self._exposure_s = ready[0], waiting[0][ready[0]].exposure.time_s
            yield [frames[last_pulse] for frames in waiting]

    def _run(self) -> None:
        with suppress(OSError):  # on Linux this lowers the one thread
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 15)
        while not self._closing.is_set():
            try:
                self._analyse()
            except Exception as error:  # never worth a frame
                _log.exception("live analysis failed")
                self.fault = f"Couples are not being watched for ({error!r}). Mark them by hand."
                self._closing.wait(5)

    def _analyse(self) -> None:
        def cells() -> Iterator[list[tuple[int, Image]]]:
            # Binned at once, so that no raw frame is kept from being freed.
            for frames in self._sets():
                yield [(frame.pulse, matched.bin_cells(frame.image)) for frame in frames]

        source, queues = cells(), [deque[tuple[int, Image]]() for _ in self._names]

        def feed(queue: deque[tuple[int, Image]]) -> Iterator[tuple[int, Image]]:
            while queue or (arrived := next(source, None)):
                if not queue and arrived:
                    for each, item in zip(queues, arrived, strict=True):
                        each.append(item)
                yield queue.popleft()

        detectors = [matched.detect_live(feed(queue), self._fps, _SETTINGS) for queue in queues]
        counts: deque[int] = deque(maxlen=25)
        overworked = 0  # images in a row
        for found in zip(*detectors, strict=False):
            if self._closing.is_set():
                return
            pulse, views, watcher = found[0][0], [view.streaks for _, view in found], self._watcher
            counts.append(max(map(len, views)))
            overworked = overworked + 1 if any(view.crowded for _, view in found) else 0
            if overworked > _GUST_IMAGES or counts[-1] > 3 * np.median(counts) + _UPHEAVAL_STREAKS:
                return  # the rig was moved, or someone walked in: learn the background afresh
            self.streaks, self.fault = dict(zip(self._names, views, strict=True)), None
            self._analysed.append(pulse)
            if watcher is not None:
                sightings = watcher.step(pulse, views[0], views[1], self._exposure_s)
                self._couples_m = watcher.couples_m()
                for sighting in sightings:
                    self._on_couple(sighting.frame)
