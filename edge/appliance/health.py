"""Reading a capture's state, and judging what the operator must be told."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from typing import Literal

from astral import Observer
from astral.sun import sunset

from swarmscope.core.take.frame_log import OFFLINE, SAVED
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.recording.recorder import Recorder
from swarmscope.edge.rig import Site
from swarmscope.edge.status import Alert, CameraStatus, DriveStatus, EventCameraStatus, Status

LOCKED_SKEW_S = 0.002  # 2 mm at 1 m/s; the cameras' clocks are read to about half of this
_SHORT_OF_ROOM_S = 180.0
_SPEED_MARGIN = 1.2


def take_name(capture: Capture, recorder: Recorder) -> str:
    folder, data = recorder.folder, capture.storage.data.absolute()
    return (folder.relative_to(data) if folder.is_relative_to(data) else folder).as_posix()


def since_sunset_s(site: Site, now_s: float) -> float | None:
    """From the nearest sunset. None without a position, or where the sun does not set."""
    if site.latitude_deg is None or site.longitude_deg is None:
        return None
    solar_zone = timezone(timedelta(minutes=round(4 * site.longitude_deg)))
    day = (datetime.fromtimestamp(now_s, solar_zone) - timedelta(hours=6)).date()
    try:
        return now_s - sunset(Observer(site.latitude_deg, site.longitude_deg), day, solar_zone).timestamp()
    except ValueError:
        return None


def status(capture: Capture) -> Status:
    array, recorder, skew_s = capture.array, capture.recorder, capture.array.skew_s()
    closing = recorder is not None and not recorder.closed.is_set()
    return Status(
        state="recording" if capture.recording else "closing" if closing else "idle",
        source=capture.devices.source,
        monotonic_s=time.monotonic(),
        pulse=array.trigger.current_pulse(),
        fps=capture.rig.capture.fps,
        preroll_s=capture.preroll_frames / capture.rig.capture.fps,
        take=take_name(capture, recorder) if recorder else None,
        frame=max(recorder.current_frame, 0) if recorder else None,
        stop_reason=recorder.manifest.stop_reason if recorder else "",
        marks=recorder.marks if recorder else [],
        cameras=[_camera(capture, name) for name in array.workers],
        event_cameras=[
            EventCameraStatus(
                name=name,
                online=w.online,
                size_px=w.size_px,
                events_per_s=w.rates()[0],
                hears_trigger=w.hears_trigger,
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
        since_sunset_s=since_sunset_s(capture.rig.site, time.time()),
        live=capture.live.status(array.trigger.current_pulse()),
        couples_flagged=capture.couples_flagged,
        calibration=session.status() if (session := capture.calibrating) else None,
        alerts=alerts(capture),
    )


def _camera(capture: Capture, name: str) -> CameraStatus:
    worker, recorder = capture.array.workers[name], capture.recorder
    online, counts = capture.array.delivering(worker), Counter(recorder.counts[name] if recorder else {})
    if recorder is not None and recorder.manifest.state != "recording":
        entry = next(camera for camera in recorder.manifest.cameras if camera.name == name)
        counts = Counter({SAVED: entry.saved, **entry.lost})
    elif recorder is not None and not online:
        # The log learns of these only when the camera is back.
        last_frame = max(worker.numbering.last_pulse - recorder.first_pulse, -1)
        counts += Counter({OFFLINE: recorder.current_frame - last_frame})
    return CameraStatus(
        name=name,
        online=online,
        size_px=worker.info.size_px if worker.info else None,
        bits=worker.info.bits if worker.info else None,
        saved=counts.pop(SAVED, 0),
        lost=dict(counts),
        queued=recorder.writers[name].waiting if recorder else 0,
        extra_triggers=worker.numbering.extra_triggers,
    )


def alerts(capture: Capture) -> list[Alert]:
    """Faults first."""
    found = [
        *_camera_alerts(capture),
        *_event_alerts(capture),
        *_storage_alerts(capture),
        *_supply_alerts(capture),
    ]
    found += [("warning", f"notice:{key}", text) for key, text in capture.notices.copy().items()]
    return [Alert(level=level, code=code, message=text) for level, code, text in sorted(found)]


Finding = tuple[Literal["warning", "fault"], str, str]


def _camera_alerts(capture: Capture) -> Iterator[Finding]:
    array = capture.array
    if array.trigger.fault:
        yield "fault", "trigger", array.trigger.fault
    if array.trigger.restarts:
        code = f"trigger_restart:{array.trigger.restarts}"
        yield (
            "warning",
            code,
            f"The trigger box lost power {array.trigger.restarts} time(s). Secure its cable.",
        )
    for name, worker in array.workers.items():
        if worker.fault:
            yield "fault", f"camera:{name}", worker.fault
        if worker.numbering.extra_triggers > 2:
            yield (
                "warning",
                f"noise:{name}",
                f"Camera {name} fires between pulses. Check its trigger wire for noise.",
            )
        if capture.recording and (lost := _camera(capture, name).lost):
            reasons = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in lost.items())
            yield (
                "warning",
                f"lost:{name}",
                f"Camera {name} has lost frames ({reasons}). Check its cables and drive.",
            )
    if (skew_s := array.skew_s()) is not None and skew_s > LOCKED_SKEW_S:
        yield (
            "fault",
            "phase_lock",
            f"The cameras expose {1000 * skew_s:.1f} ms apart. Check their trigger wires.",
        )
    if capture.live.fault:
        yield "warning", "live", capture.live.fault
    if array.too_dark:
        yield (
            "warning",
            "too_dark",
            "It is too dark for good images. Open the lenses fully, or end the evening.",
        )


def _event_alerts(capture: Capture) -> Iterator[Finding]:
    for name, worker in capture.array.event_workers.items():
        if worker.fault:
            yield "fault", f"camera:{name}", worker.fault
        elif worker.hears_trigger is False and not capture.array.trigger.fault:
            yield (
                "fault",
                f"edges:{name}",
                f"Event camera {name} hears no trigger pulse. Check its trigger wire.",
            )
        elif worker.missed_edges > 2:
            yield (
                "warning",
                f"edges:{name}",
                f"Event camera {name} misses trigger pulses. Check its trigger wire.",
            )
        if capture.recorder and capture.recording and capture.recorder.event_writers[name].dropped:
            yield (
                "warning",
                f"lost:{name}",
                f"Event camera {name} has lost events. Check its drive, and for flickering light.",
            )


def _storage_alerts(capture: Capture) -> Iterator[Finding]:
    recorder, fps = capture.recorder, capture.rig.capture.fps
    if recorder is not None and recorder.fault:
        yield "fault", "take", recorder.fault
    elif recorder is not None and recorder.manifest.stop_reason == "drive full":
        yield "fault", "take", "The take was closed because a drive is full. Change it, or move takes off it."
    for name, writer in recorder.writers.items() if recorder else ():
        if writer.live_waiting > fps / 2 + 2:
            yield (
                "warning",
                f"backlog:{name}",
                f"The drive of camera {name} is falling behind. Stop other work on it.",
            )
    for drive in capture.storage.drives:
        if drive.fault:
            yield "fault", f"drive:{drive.folder}", drive.fault
        elif drive.room_s < _SHORT_OF_ROOM_S:
            yield (
                "warning",
                f"room:{drive.folder}",
                f"{drive.folder} has room for {drive.room_s:.0f} s. Change the drive.",
            )
        if drive.speed_bytes_s and drive.speed_bytes_s < _SPEED_MARGIN * drive.needed_bytes_s:
            speeds = f"writes {drive.speed_bytes_s / 1e6:.0f} MB/s of {drive.needed_bytes_s / 1e6:.0f} needed"
            yield (
                "warning",
                f"slow:{drive.folder}",
                f"{drive.folder} {speeds}. Use a USB 3 port, or a faster drive.",
            )
    if capture.preroll_frames < round(capture.rig.capture.preroll_s * fps):
        yield (
            "warning",
            "preroll",
            f"Memory allows a pre-roll of {capture.preroll_frames / fps:.1f} s. Close other programs.",
        )


def _supply_alerts(capture: Capture) -> Iterator[Finding]:
    if capture.battery_low:
        yield "fault", "battery", "The battery is low, so nothing is being recorded. Connect another."
    for code, poller in (("weather", capture.weather), ("power", capture.power)):
        if poller and poller.fault:
            yield "warning", code, poller.fault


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
