"""Reading a capture's state, and passing its alerts on."""

import math
import time
from collections.abc import Callable
from typing import Any

from swarmscope.core.take.frame_log import SAVED
from swarmscope.core.weather.sunset import since_sunset_s
from swarmscope.edge.appliance.alerts import LOCKED_SKEW_S, alerts, frame_counts
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.recording.recorder import Recorder
from swarmscope.edge.status import CameraStatus, DriveStatus, EventCameraStatus, Status, Totals

_LAST_MARKS = 12


def take_name(capture: Capture, take: str) -> str:
    """The take's path from the data folder, as in "evening/take"."""
    book, data = capture.logbook.marks, capture.storage.data.absolute()
    folder = (
        book.recorders[take].folder if take in book.recorders else (book.folder or data).absolute() / take
    )
    return (folder.relative_to(data) if folder.is_relative_to(data) else folder).as_posix()


def status(capture: Capture) -> Status:
    array, recorder, skew_s = capture.array, capture.recorder, capture.array.skew_s()
    closing, site = recorder is not None and not recorder.closed.is_set(), capture.rig.site
    now_s = time.monotonic()
    pulse, now = array.trigger.current_pulse(now_s), capture.storage.clock.now()
    book, logbook = capture.logbook.marks, capture.logbook
    latest, marks = book.latest_take, book.standing
    manifests = book.earlier | {name: each.manifest for name, each in book.recorders.items()}
    frames = {name: manifest.frame_count for name, manifest in book.earlier.items()}
    frames |= {name: each.frame_at(pulse) + 1 for name, each in book.recorders.items()}
    return Status(
        state="recording" if capture.recording else "closing" if closing else "idle",
        source=capture.devices.source,
        monotonic_s=now_s,
        pulse=pulse,
        fps=capture.rig.capture.fps,
        preroll_s=capture.preroll_frames / capture.rig.capture.fps,
        take=latest and take_name(capture, latest),
        frame=max(frames[latest] - 1, 0) if latest else None,
        stop_reason=manifests[latest].stop_reason if latest else "",
        marks=[mark.in_take for mark in book.in_take(latest)],
        cameras=[_camera(capture, name) for name in array.workers],
        event_cameras=[
            EventCameraStatus(
                name=name,
                online=w.online,
                size_px=w.size_px,
                events_per_s=w.rates()[0],
                hears_trigger=w.hears_trigger,
                most_events_per_s=w.most_events_per_s,
            )
            for name, w in array.event_workers.items()
        ],
        phase_lock="unknown" if skew_s is None else "locked" if skew_s <= LOCKED_SKEW_S else "unlocked",
        skew_ms=None if skew_s is None else 1000 * skew_s,
        exposure_ms=1000 * array.exposure.time_s,
        gain_db=array.exposure.gain_db,
        light_level=array.level,
        drives=[
            DriveStatus(
                folder=str(drive.folder),
                minutes_left=drive.room_s / 60 if math.isfinite(drive.room_s) else None,
                needed_mb_s=drive.needed_bytes_s / 1e6,
                speed_mb_s=drive.speed_bytes_s and drive.speed_bytes_s / 1e6,
            )
            for drive in capture.storage.drives
        ],
        weather=capture.weather.latest if capture.weather else None,
        battery=capture.power.latest if capture.power else None,
        since_sunset_s=since_sunset_s(site.latitude_deg, site.longitude_deg, now.timestamp()),
        live=capture.live.status(pulse),
        couples_flagged=capture.couples_flagged,
        calibration=session.status() if (session := capture.calibrating) else None,
        alerts=alerts(capture),
        measured_fps=array.trigger.measured_fps,
        ends_in_s=recorder.ends_in_s if recorder else None,
        data=str(capture.storage.data),
        evening=logbook.answers or logbook.suggested,
        evening_is_answered=logbook.answers is not None,
        time=now,
        time_is_sure=capture.storage.clock.is_sure,
        evening_kinds=capture.rig.evening_kinds,
        last_marks=marks[-_LAST_MARKS:],
        undecided_flag=next((mark for mark in reversed(book.in_take(latest)) if mark.is_undecided), None),
        totals=Totals(
            takes=len(frames),
            filmed_s=sum(frames.values()) / capture.rig.capture.fps,
            matings=sum(mark.in_take.is_seen_mating for mark in marks),
            other_marks=sum(mark.kind not in ("mating", "rejected") for mark in marks),
        ),
    )


def _camera(capture: Capture, name: str) -> CameraStatus:
    worker, recorder, counts = capture.array.workers[name], capture.recorder, frame_counts(capture, name)
    facts: dict[str, Any] = {"size_px": None, "bits": None}  # until it has been opened
    if worker.info is not None:
        facts = {
            key: getattr(worker.info, key) for key in (*facts, "model", "most_fps", "shutter", "cautions")
        }
    return CameraStatus(
        name=name,
        online=capture.array.delivering(worker),
        saved=counts.pop(SAVED, 0),
        lost=dict(counts),
        queued=recorder.writers[name].waiting if recorder else 0,
        extra_triggers=worker.numbering.extra_triggers,
        **facts,
    )


class Journal:
    """Passes each new alert to `announce`, and writes it into the take that is being recorded."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._recorder: Recorder | None = None
        self._codes: set[str] = set()

    def __call__(self, capture: Capture) -> None:
        current, recorder = alerts(capture), capture.recorder if capture.recording else None
        for alert in current:
            if alert.code not in self._codes:
                self._announce(alert.message)
            if recorder is not None and (alert.code not in self._codes or recorder is not self._recorder):
                recorder.add_event(alert.message)
        self._recorder, self._codes = recorder, {alert.code for alert in current}
