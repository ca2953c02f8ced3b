"""The alerts for the operator. Every message says what to do."""

import math
from collections import Counter
from collections.abc import Iterator

from swarmscope.core.language import N_, Nn_
from swarmscope.core.take.frame_log import OFFLINE, SAVED
from swarmscope.core.terms import losses_in_words
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.appliance.keeping_up import Finding, pace_alerts
from swarmscope.edge.recording.recorder import LONGEST_TAKE
from swarmscope.edge.status import Alert

LOCKED_SKEW_S = 0.002  # 2 mm at 1 m/s; the cameras' clocks are read to about half of this
_SHORT_OF_ROOM_S = 180.0
_SPEED_MARGIN = 1.2  # over the needed speed: a drive slows as it warms and fills
_STRAY_TRIGGERS = 2  # plugging in a wire may cause this many extra or missed triggers
_WARNING_S = 60.0  # before the longest take is reached
_AT_THE_LIMIT = 0.9  # a share of the sensor's event rate limit


def frame_counts(capture: Capture, camera: str) -> Counter[str]:
    """One camera's frames in the latest take, counted by status: saved, or the reason for the loss."""
    if (recorder := capture.recorder) is None:
        return Counter()
    if recorder.manifest.state != "recording":
        entry = next(entry for entry in recorder.manifest.cameras if entry.name == camera)
        return Counter({SAVED: entry.saved, **entry.lost})
    worker, counts = capture.array.workers[camera], Counter(recorder.counts[camera])
    if not capture.array.delivering(worker):
        # The frame log gets these losses only when the camera reconnects.
        last_frame = max(worker.numbering.last_pulse - recorder.first_pulse, -1)
        counts += Counter({OFFLINE: recorder.current_frame - last_frame})
    return counts


def alerts(capture: Capture) -> list[Alert]:
    """The alert that the take is about to close comes first, then faults, then warnings."""
    found = [
        *_camera_alerts(capture),
        *pace_alerts(capture.array.workers, capture.rig.capture.fps),
        *_event_alerts(capture),
        *_take_alerts(capture),
        *_storage_alerts(capture),
        *_supply_alerts(capture),
    ]
    found += [("warning", f"notice:{key}", text) for key, text in capture.notices.copy().items()]
    found.sort(key=lambda finding: (finding[1] != "ending", finding))
    return [Alert(level=level, code=code, message=text) for level, code, text in found]


def _take_alerts(capture: Capture) -> Iterator[Finding]:
    if (recorder := capture.recorder) is None:
        last = [*capture.logbook.marks.earlier.values()][-1:]
        if any(take.stop_reason in ("", "cut off", "shut down") for take in last):
            message = N_(
                "The take has ended, since the service was stopped. If the swarm is still up, start another."
            )
            yield "warning", "ended", message
        return
    if recorder.sleep_warning and not recorder.closed.is_set():
        yield "warning", "awake", recorder.sleep_warning
    longest_s, ends_in_s = capture.rig.capture.longest_take_s, recorder.ends_in_s
    if recorder.manifest.stop_reason == LONGEST_TAKE:
        text = N_(
            "The take was closed at its longest, {longest_s:g} s. If the swarm is still up, start another.",
            longest_s=longest_s,
        )
        yield "warning", "ended", text
    elif (
        ends_in_s is not None
        and math.isfinite(recorder.longest_frames)
        and ends_in_s <= min(_WARNING_S, longest_s / 2)
    ):
        message = N_(
            "The take closes in {ends_in_s:.0f} s. To keep recording: k, or KEEP on the phone.",
            ends_in_s=ends_in_s,
        )
        yield "warning", "ending", message


def _camera_alerts(capture: Capture) -> Iterator[Finding]:
    array = capture.array
    if array.trigger.fault:
        yield "fault", "trigger", array.trigger.fault
    if array.trigger.restarts:
        code = f"trigger_restart:{array.trigger.restarts}"
        text = Nn_(
            "The trigger box lost power {count} time. Secure its cable.",
            "The trigger box lost power {count} times. Secure its cable.",
            array.trigger.restarts,
        )
        yield "warning", code, text
    for name, worker in array.workers.items():
        if worker.fault:
            yield "fault", f"camera:{name}", worker.fault
        if worker.numbering.extra_triggers > _STRAY_TRIGGERS:
            text = N_("Camera {name} fires between pulses. Check its trigger wire for noise.", name=name)
            yield "warning", f"noise:{name}", text
        lost = {reason: count for reason, count in frame_counts(capture, name).items() if reason != SAVED}
        if capture.recording and lost:
            reasons = losses_in_words(lost)
            text = N_(
                "Camera {name} has lost frames ({reasons}). Check its cables and drive.",
                name=name,
                reasons=reasons,
            )
            yield "warning", f"lost:{name}", text
    if (skew_s := array.skew_s()) is not None and skew_s > LOCKED_SKEW_S:
        text = N_(
            "The cameras expose {skew_ms:.1f} ms apart. Check their trigger wires.", skew_ms=1000 * skew_s
        )
        yield "fault", "phase_lock", text
    if capture.live.is_compiling:
        text = N_(
            "The live tracker is being compiled, so there is no count for some minutes. Recording works."
        )
        yield "warning", "compiling", text
    if capture.live.fault:
        yield "warning", "live", capture.live.fault
    if array.too_dark:
        text = N_("It is too dark for good images. Open the lenses fully, or end the evening.")
        yield "warning", "too_dark", text


def _event_alerts(capture: Capture) -> Iterator[Finding]:
    for name, worker in capture.array.event_workers.items():
        if worker.fault:
            yield "fault", f"camera:{name}", worker.fault
        elif worker.hears_trigger is False and not capture.array.trigger.fault:
            text = N_("Event camera {name} hears no trigger pulse. Check its trigger wire.", name=name)
            yield "fault", f"edges:{name}", text
        elif worker.missed_edges > _STRAY_TRIGGERS:
            text = N_("Event camera {name} misses trigger pulses. Check its trigger wire.", name=name)
            yield "warning", f"edges:{name}", text
        if worker.online and worker.rates()[0] > _AT_THE_LIMIT * (worker.most_events_per_s or math.inf):
            text = N_(
                "Event camera {name} is at its limit, and drops events. Turn it away from flickering light "
                "and moving leaves, or raise most_events_per_s.",
                name=name,
            )
            yield "warning", f"flood:{name}", text
        if capture.recorder and capture.recording and capture.recorder.event_writers[name].dropped:
            text = N_(
                "Event camera {name} has lost events. Check its drive, and for flickering light.", name=name
            )
            yield "warning", f"lost:{name}", text


def _storage_alerts(capture: Capture) -> Iterator[Finding]:
    recorder, fps = capture.recorder, capture.rig.capture.fps
    if recorder is not None and recorder.fault:
        yield "fault", "take", recorder.fault
    elif recorder is not None and recorder.manifest.stop_reason == "drive full":
        text = N_("The take was closed because a drive is full. Change it, or move takes off it.")
        yield "fault", "take", text
    for name, writer in recorder.writers.items() if recorder else ():
        if writer.live_waiting > fps / 2 + 2:
            text = N_("The drive of camera {name} is falling behind. Stop other work on it.", name=name)
            yield "warning", f"backlog:{name}", text
    for drive in capture.storage.drives:
        if drive.fault:
            yield "fault", f"drive:{drive.folder}", drive.fault
        elif drive.room_s < _SHORT_OF_ROOM_S:
            text = N_(
                "{folder} has room for {room_s:.0f} s. Change the drive.",
                folder=drive.folder,
                room_s=drive.room_s,
            )
            yield "warning", f"room:{drive.folder}", text
        if drive.speed_bytes_s and drive.speed_bytes_s < _SPEED_MARGIN * drive.needed_bytes_s:
            text = N_(
                "{folder} writes {speed_mb_s:.0f} MB/s of {needed_mb_s:.0f} needed. Use a USB 3 port, or a "
                "faster drive.",
                folder=drive.folder,
                speed_mb_s=drive.speed_bytes_s / 1e6,
                needed_mb_s=drive.needed_bytes_s / 1e6,
            )
            yield "warning", f"slow:{drive.folder}", text
    if capture.preroll_frames < round(capture.rig.capture.preroll_s * fps):
        text = N_(
            "Memory allows a pre-roll of {seconds:.1f} s. Close other programs.",
            seconds=capture.preroll_frames / fps,
        )
        yield "warning", "preroll", text


def _supply_alerts(capture: Capture) -> Iterator[Finding]:
    if not (clock := capture.storage.clock).is_sure:
        text = N_(
            "This computer has no clock battery, and says {now:%Y-%m-%d %H:%M}. Open the phone page, or "
            "press d to enter the time.",
            now=clock.now(),
        )
        yield "warning", "clock", text
    if capture.battery_low:
        yield "fault", "battery", N_("The battery is low, so nothing is being recorded. Connect another.")
    for code, poller in (("weather", capture.weather), ("power", capture.power)):
        if poller and poller.fault:
            yield "warning", code, poller.fault
