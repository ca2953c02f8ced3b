"""Checks to run before an evening, each with its remedy."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from swarmscope.core.cameras.calibration_file import read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml
from swarmscope.core.language import N_, join_phrases
from swarmscope.edge.acquisition.devices import Devices
from swarmscope.edge.appliance import health
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.rig import Rig
from swarmscope.edge.setup import machine_checks
from swarmscope.edge.status import CameraStatus, Check, EventCameraStatus, Status, judged

_WATCH_S = 3.0  # long enough to measure the trigger's rate, and to see a camera skip pulses
_RATE_TOLERANCE = 0.02  # four times a ceramic resonator's tolerance


def try_devices(rig: Rig, devices: Devices, look: Callable[[Capture], None] = lambda _: None) -> Status:
    """Runs all devices for a few seconds, and records nothing. `look` is called at the end."""
    capture = Capture(rig, devices, keeps_logbook=False)
    try:
        capture.arm()
        capture.run()
        deadline_s = time.monotonic() + 2 * _WATCH_S
        time.sleep(_WATCH_S)
        while not capture.array.settled and capture.array.level is not None and time.monotonic() < deadline_s:
            time.sleep(0.1)
        for poller in (capture.weather, capture.power):
            if poller:
                poller.tried.wait(5)
        look(capture)
        return health.status(capture)
    finally:
        capture.close()


def run_checks(rig: Rig, status: Status, root: Path = Path("/")) -> list[Check]:
    """`root` is where /sys and /dev are."""
    checks = list(_device_checks(rig, status))
    if status.source == "cameras":
        checks.append(judged(N_("Calibration"), *_calibration(rig, status)))
        if rig.event_cameras or any(camera.transport == "usb" for camera in rig.cameras):
            checks += [machine_checks.usb_memory(root), *machine_checks.usb_ports(root)]
        if any(camera.transport == "gige" for camera in rig.cameras):
            checks.append(machine_checks.socket_buffer(root))
        checks += [*machine_checks.serial_ports(rig, root), *machine_checks.desktop_mounts(rig)]
    return [*checks, _longest_take(rig), machine_checks.sleep_lock(), machine_checks.clock(rig, status)]


class _Alerts:
    """The service's alerts. Each is claimed by the one check that it belongs to."""

    def __init__(self, status: Status) -> None:
        self.unclaimed = {alert.code: alert for alert in status.alerts}

    def check(self, name: str, codes: list[str], good: str | None, otherwise: str = "") -> Check:
        """A check from the alerts with these codes. With none: ok if `good` is given, or else a warning."""
        if found := [self.unclaimed.pop(code) for code in codes if code in self.unclaimed]:
            return judged(name, found[0].level, join_phrases(alert.message for alert in found))
        return judged(name, "ok", good) if good else judged(name, "warning", otherwise)


def _device_checks(rig: Rig, status: Status) -> Iterator[Check]:
    alerts = _Alerts(status)
    yield from _trigger_checks(status, alerts)
    for camera in status.cameras:
        yield _camera_check(camera, alerts)
        yield from _cautions(camera)
    for code in [code for code in alerts.unclaimed if code.startswith("link:")]:
        yield alerts.check(N_("Bandwidth"), [code], None)
    for event_camera in status.event_cameras:
        yield _event_camera_check(event_camera, alerts)
    if status.cameras:
        yield from _exposure_checks(status, alerts)
    yield from _storage_checks(status, alerts)
    yield from _supply_checks(rig, status, alerts)
    alerts.unclaimed.pop("clock", None)  # it has a check of its own
    if rig.live.enabled and status.cameras:
        yield alerts.check(N_("Live tracker"), ["compiling", "live"], N_("compiled"))
    yield from (judged(N_("Service"), alert.level, alert.message) for alert in alerts.unclaimed.values())


def _trigger_checks(status: Status, alerts: _Alerts) -> Iterator[Check]:
    facts = [N_("pulsing at {fps:g} frames/s", fps=status.fps)]
    facts += [N_("measured as {fps:.3f}", fps=status.measured_fps)] if status.measured_fps else []
    yield alerts.check(N_("Trigger box"), ["trigger"], join_phrases(facts, ", "))
    if status.measured_fps and abs(status.measured_fps / status.fps - 1) > _RATE_TOLERANCE:
        detail = N_("It is far from what was asked. Flash the firmware for this board's clock.")
        yield judged(N_("Trigger rate"), "fault", detail)


def _camera_check(camera: CameraStatus, alerts: _Alerts) -> Check:
    name = N_("Camera {camera}", camera=camera.name)
    if camera.size_px and not camera.online and f"camera:{camera.name}" not in alerts.unclaimed:
        return judged(name, "fault", N_("Armed, but no frames come. Check its trigger wire."))
    size = camera.size_px and f"{camera.size_px[0]}x{camera.size_px[1]}, {camera.bits} bits"
    if size and camera.most_fps:
        size = N_("{size}, up to {fps:.0f} frames/s", size=size, fps=camera.most_fps)
    codes = [f"{kind}:{camera.name}" for kind in ("camera", "rate", "noise")]
    return alerts.check(name, codes, size, N_("Still opening."))


def _event_camera_check(camera: EventCameraStatus, alerts: _Alerts) -> Check:
    good = None
    if camera.online and camera.hears_trigger:
        good = N_("{rate:,.0f} events/s, with trigger edges", rate=camera.events_per_s)
        if camera.most_events_per_s:
            good = join_phrases([good, N_("limited to {rate:,.0f}", rate=camera.most_events_per_s)], "; ")
    codes = [f"{kind}:{camera.name}" for kind in ("camera", "edges", "flood")]
    return alerts.check(N_("Events {camera}", camera=camera.name), codes, good, N_("No trigger edge yet."))


def _exposure_checks(status: Status, alerts: _Alerts) -> Iterator[Check]:
    skew = (
        None if status.skew_ms is None else N_("{skew_ms:.2f} ms between the cameras", skew_ms=status.skew_ms)
    )
    unknown = N_("Unknown until every camera sends time-stamped frames.")
    yield alerts.check(N_("Phase lock"), ["phase_lock"], skew, unknown)
    light = None
    if status.light_level:
        light = N_("sky at {light_level:.0%}, {exposure_ms:.3g} ms, {gain_db:g} dB", **dict(status))
    yield alerts.check(N_("Light"), ["too_dark"], light, N_("Unknown until a camera sends frames."))


def _storage_checks(status: Status, alerts: _Alerts) -> Iterator[Check]:
    for drive in status.drives:
        facts = [
            N_("{minutes_left:.0f} min of room", **dict(drive)) if drive.minutes_left else N_("writable")
        ]
        if drive.speed_mb_s:
            facts.append(N_("{speed_mb_s:.0f} MB/s for {needed_mb_s:.0f} needed", **dict(drive)))
        codes = [f"{kind}:{drive.folder}" for kind in ("drive", "room", "slow")]
        yield alerts.check(N_("Drive"), codes, join_phrases([drive.folder, join_phrases(facts, ", ")], ": "))
    yield alerts.check(
        N_("Memory"), ["preroll"], N_("{preroll_s:g} s of pre-roll", preroll_s=status.preroll_s)
    )


def _supply_checks(rig: Rig, status: Status, alerts: _Alerts) -> Iterator[Check]:
    has_meter = rig.weather.meter != "none"
    no_reading = N_("No reading yet.") if has_meter else N_("No meter is set under [weather] in rig.toml.")
    text = N_("Weather")
    yield alerts.check(text, ["weather"], N_("readings arrive") if status.weather else None, no_reading)
    charge = None
    if (battery := status.battery) is not None:
        charge = N_("charge unknown") if battery.charge_pct is None else f"{battery.charge_pct:.0f}%"
    no_battery = N_("None is watched. For a UPS, see [power] in rig.toml.")
    yield alerts.check(N_("Battery"), ["battery", "power"], charge, no_battery)


def _cautions(camera: CameraStatus) -> Iterator[Check]:
    name = N_("Shutter {camera}", camera=camera.name)
    why = N_("A rolling shutter exposes its rows at different times, which bends flights.")
    if camera.shutter == "rolling":
        text = N_("This camera has one. Use a model with a global shutter.")
        yield judged(name, "fault", join_phrases([why, text]))
    elif camera.shutter == "unknown" and camera.size_px:
        doubt = N_("The {model} does not say. Check that its data sheet says global.", model=camera.model)
        yield judged(name, "warning", join_phrases([why, doubt]))
    yield from (
        judged(N_("Model {camera}", camera=camera.name), "warning", caution) for caution in camera.cautions
    )


def _longest_take(rig: Rig) -> Check:
    if longest_s := rig.capture.longest_take_s:
        return judged(N_("Longest take"), "ok", f"{longest_s:g} s")
    remedy = N_("Set longest_take_s under [capture] in rig.toml.")
    return judged(
        N_("Longest take"),
        "warning",
        join_phrases([N_("A forgotten take would run until the drive is full."), remedy]),
    )


def _calibration(rig: Rig, status: Status) -> tuple[Literal["ok", "warning", "fault"], str]:
    path = rig.capture.calibration
    if not path.exists():
        return "warning", N_("{path} is missing. Calibrate before the rig is moved.", path=path)
    try:
        sizes = {camera.name: camera.size_px for camera in read_calibration(path)}
    except InputError as error:
        return "fault", str(error)
    for camera in (*status.cameras, *status.event_cameras):
        if (name := camera.name) not in sizes or camera.size_px not in (None, sizes[name]):
            text = N_("{path} does not describe camera {name}. Calibrate again.", path=path, name=name)
            return ("fault", text)
    if "ground" not in read_toml(path)["metadata"]:
        return "warning", N_("It is not on the ground yet. Enter the rig's height, azimuth and elevation.")
    return "ok", N_("{path}. If the rig has moved, enter its height and bearing again.", path=path)
