"""Live analysis at low priority. Under load it skips frames, and recording never waits for it."""

import logging
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import chain, islice

import cv2
import numpy as np

from swarmscope.core.arrays import Image, Records
from swarmscope.core.background.contrast import DARK
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.compiling_apart import is_compiling
from swarmscope.core.kernels import read_ahead
from swarmscope.core.language import N_
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks import matched
from swarmscope.core.streaks.streak import ImageStreaks
from swarmscope.core.streaks.survey import find_spots, survey
from swarmscope.edge.acquisition.numbering import Frame
from swarmscope.edge.live.shrinking import Shrinking, pulses_per_frame
from swarmscope.edge.live.watcher_process import NICENESS, Seen, WatcherProcess
from swarmscope.edge.status import LiveStatus, SwarmStatus

_log = logging.getLogger(__name__)
# A streak count above factor * recent median + margin means that the rig moved or someone walked in.
_UPHEAVAL_FACTOR, _UPHEAVAL_STREAKS = 3, 60
_RECENT_FRAMES = 50  # the window over which the share of analysed frames is measured
_FRAMES_UNDER_WAY = 5  # the newest of those, which cannot have been analysed yet
_GUST_IMAGES = 8  # after this many crowded images in a row, the background is learnt again
_BACKLOG = 8  # sets of frames, before detection and after it: enough to catch up after a stall
_TURN_S = 0.0005  # Python's thread switch interval. Detection needs the GIL often, and briefly.
_SILENT_FRAMES = 25  # after which a camera is no longer waited for
_KEPT_LOOKS = 1000  # swarm statuses: several minutes of them, to cover a take's pre-roll
_RETRY_S = 5.0
_COMPILING_S = 5.0  # a frame that takes this long means that the watcher is compiling kernels
_SETTINGS = DetectionSettings(faint_snr=6.0, smoothing_px=1.0)  # the faintest streaks are most of the work
_POLARITY_IMAGES = 9
_POLARITY_EVERY_S = 5.0  # checked repeatedly, since it cannot be measured before the swarm forms


class LiveAnalysis:
    def __init__(
        self, names: Sequence[str], fps: float, busy: Callable[[], bool], on_couple: Callable[[int], None]
    ) -> None:
        """`on_couple` gets the pulse at which a couple formed."""
        self.streaks: dict[str, Records] = {}
        self.fault: str | None = None
        self._names, self._busy, self._on_couple = list(names), busy, on_couple
        self._stride = pulses_per_frame(fps)
        self._fps, self._own_level = fps / self._stride, DARK
        self._cameras: dict[str, Camera] = {}
        self._seen: Seen | None = None  # in the latest frame, if two calibrated cameras showed it
        self._history: deque[tuple[int, SwarmStatus]] = deque(maxlen=_KEPT_LOOKS)  # by pulse
        self._swarm = SwarmStatus()
        self._arrived: dict[str, deque[Frame]] = {name: deque(maxlen=_BACKLOG) for name in self._names}
        self._news, self._closing = threading.Event(), threading.Event()
        self._analysed: deque[int] = deque(maxlen=_RECENT_FRAMES)
        self._exposure_s, self._asked_s = 1 / fps, math.inf
        self._thread = threading.Thread(target=self._run, name="live", daemon=True)

    @property
    def is_compiling(self) -> bool:
        return self._thread.is_alive() and (is_compiling() or time.monotonic() - self._asked_s > _COMPILING_S)

    def use_calibration(self, cameras: Sequence[Camera]) -> None:
        self._cameras = {camera.name: camera for camera in cameras if camera.name in self._names}

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2)

    def offer(self, camera: str, frame: Frame) -> None:
        if camera in self._arrived and frame.pulse % self._stride == 0:
            self._arrived[camera].append(frame)
            self._news.set()

    def spots_px(self, camera: str) -> list[tuple[float, float]]:
        """Where this camera sees the flagged couples."""
        known, seen = self._cameras.get(camera), self._seen
        if known is None or seen is None or not seen.couples_m:
            return []
        return [(x, y) for x, y in known.project(np.array(seen.couples_m)).tolist()]

    def status(self, pulse: int) -> LiveStatus:
        seen, swarm, calibrated = self._seen, self._swarm, len(self._cameras) > 1
        analysed = sum(frame > pulse // self._stride - _RECENT_FRAMES for frame in self._analysed.copy())
        share = min(analysed / (_RECENT_FRAMES - _FRAMES_UNDER_WAY), 1)
        if not share or seen is None:
            streak_count = len(self.streaks.get(self._names[0], ())) if share and not calibrated else 0
            seen, swarm = None, SwarmStatus(insects=streak_count)
        elif self._history and self._history[-1][0] < pulse - _RECENT_FRAMES * self._stride:
            swarm = SwarmStatus()  # so many frames are skipped that the tracker keeps restarting
        couples = len(seen.couples_m) if seen else 0
        return LiveStatus(**dict(swarm), analysed_share=share, couples_in_view=couples, calibrated=calibrated)

    def swarm_at(self, pulse: int) -> SwarmStatus | None:
        """The swarm's status nearest to a pulse. None if there is none within a second."""
        nearest = min(self._history.copy(), key=lambda look: abs(look[0] - pulse), default=None)
        return nearest[1] if nearest and abs(nearest[0] - pulse) < self._fps * self._stride else None

    def _frame_sets(self) -> Iterator[list[Frame | None]]:
        """Frames of one pulse, oldest first. A camera that has fallen silent is not waited for."""
        last_pulse = -1
        while not self._closing.is_set():
            self._news.clear()
            waiting = [{frame.pulse: frame for frame in frames.copy()} for frames in self._arrived.values()]
            newest = max((pulse for frames in waiting for pulse in frames), default=-1)
            awake = [
                frames
                for frames in waiting
                if max(frames, default=-1) > newest - _SILENT_FRAMES * self._stride
            ]
            ready = [p for p in (awake or [{}])[0] if p > last_pulse and all(p in frames for frames in awake)]
            if not ready or self._busy():
                self._news.wait(0.1)
                continue
            last_pulse, self._exposure_s = ready[0], awake[0][ready[0]].exposure.time_s
            yield [frames.get(last_pulse) for frames in waiting]

    def _run(self) -> None:
        with suppress(OSError):  # on Linux this lowers the priority of this thread only
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), NICENESS)
        cv2.setNumThreads(1)  # OpenCV's threads would compete with the recording
        sys.setswitchinterval(_TURN_S)
        while not self._closing.is_set():
            try:
                with closing(WatcherProcess()) as watcher:
                    while not self._closing.is_set():
                        self._analyse(watcher)
            except Exception as error:  # a failed analysis must not stop the recording
                _log.exception("live analysis failed")
                self._asked_s = math.inf
                self.fault = N_(
                    "The swarm is not being watched ({error}). Mark couples by hand.", error=repr(error)
                )
                self._closing.wait(_RETRY_S)

    def _analyse(self, watcher: WatcherProcess) -> None:
        """Returns when the background has to be learnt afresh."""
        self._seen, sets = None, self._frame_sets()
        if (first := next(sets, None)) is None:
            return
        names = [name for name, frame in zip(self._names, first, strict=True) if frame]
        shrinking, calibration = Shrinking.for_all([frame.image for frame in first if frame]), None
        del first
        # Detection has its own thread, so that a slow search for couples drops no frame.
        with closing(read_ahead(self._detections(sets, names, shrinking), _BACKLOG)) as detections:
            for frame, views in detections:
                clear = (shrinking.enlarged(view.streaks[view.streaks["faint"] == 0]) for view in views)
                self.streaks, self.fault = dict(zip(names, clear, strict=True)), None
                self._analysed.append(frame)
                if calibration is not self._cameras:
                    calibration = self._cameras
                    cameras = [shrinking.camera(calibration[name]) for name in names if name in calibration]
                    self._seen, self._swarm = None, SwarmStatus()
                    if len(cameras) > 1:
                        watcher.begin(cameras, self._fps)
                if len(cameras) > 1:
                    known = [view for name, view in zip(names, views, strict=True) if name in calibration]
                    self._asked_s = time.monotonic()
                    self._seen, self._asked_s = watcher.step(frame, known, self._exposure_s), math.inf
                    if (swarm := self._seen.swarm) is not None:
                        self._swarm = swarm
                        self._history.append(
                            (frame * self._stride, swarm.model_copy(update={"trails_m": []}))
                        )
                    for formed in self._seen.formed:
                        self._on_couple(formed * self._stride)

    def _detections(
        self, sets: Iterator[list[Frame | None]], names: list[str], shrinking: Shrinking
    ) -> Iterator[tuple[int, list[ImageStreaks]]]:
        """Each frame's streaks in the cameras `names`, until the background must be learnt again."""
        recent: deque[Image] = deque(maxlen=_POLARITY_IMAGES)

        def cells() -> Iterator[list[tuple[int, Image]]]:
            # Binned at once, so that the full-size frames can be freed.
            for frames in sets:
                if names != [name for name, frame in zip(self._names, frames, strict=True) if frame]:
                    return  # a camera has dropped out, or come back
                binned = [(f.pulse // self._stride, shrinking.cells(f.image)) for f in frames if f]
                recent.append(binned[0][1].copy())
                yield binned

        source = cells()
        opening = deque(islice(source, _POLARITY_IMAGES))
        self._changes_polarity(recent)
        feeds = _by_camera(chain((opening.popleft() for _ in range(len(opening))), source), len(names))
        detectors = [matched.detect_live(feed, self._fps, _SETTINGS, self._own_level) for feed in feeds]
        counts: deque[int] = deque(maxlen=25)
        overworked, polarity_frames = 0, round(_POLARITY_EVERY_S * self._fps)
        for done, found in enumerate(_in_step(detectors), 1):
            views = [view for _, view in found]
            counts.append(max(int(np.count_nonzero(view.streaks["faint"] == 0)) for view in views))
            overworked = overworked + 1 if any(view.crowded for view in views) else 0
            is_upheaval = counts[-1] > _UPHEAVAL_FACTOR * np.median(counts) + _UPHEAVAL_STREAKS
            if is_upheaval or overworked > _GUST_IMAGES:
                return
            if self._closing.is_set() or (done % polarity_frames == 0 and self._changes_polarity(recent)):
                return
            yield found[0][0], views

    def _changes_polarity(self, images: Sequence[Image]) -> bool:
        """Measures whether the animals are dark or bright, and returns whether that has changed."""
        before, seen = self._own_level, survey(find_spots(list(images)))
        if seen and not seen.is_contested:  # if both polarities seem possible, keep the present one
            self._own_level = seen.own_level
        return self._own_level != before


def _by_camera(sets: Iterator[list[tuple[int, Image]]], count: int) -> list[Iterator[tuple[int, Image]]]:
    """An iterator for each camera. Unlike itertools.tee, they free each image as soon as it is read."""
    queues, taking = [deque[tuple[int, Image]]() for _ in range(count)], threading.Lock()

    def feed(queue: deque[tuple[int, Image]]) -> Iterator[tuple[int, Image]]:
        while True:
            with taking:
                if not queue:
                    for each, item in zip(queues, next(sets, []), strict=False):
                        each.append(item)
            if not queue:
                return
            yield queue.popleft()

    return [feed(queue) for queue in queues]


def _in_step(detectors: list[Iterator[tuple[int, ImageStreaks]]]) -> Iterator[list[tuple[int, ImageStreaks]]]:
    """Like zip, with a thread for each detector. A single thread would spend long waiting for the GIL."""
    with ThreadPoolExecutor(len(detectors), thread_name_prefix="live streaks") as threads:
        while all(found := list(threads.map(lambda detector: next(detector, None), detectors))):
            yield list(filter(None, found))
