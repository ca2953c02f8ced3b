"""Checks to run before an evening, each with its remedy."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from swarmscope.core.cameras.calibration_file import read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml
from swarmscope.core.take.manifest import read_manifest
from swarmscope.edge.acquisition.devices import Devices
from swarmscope.edge.appliance import health
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.recording.storage import Storage
from swarmscope.edge.rig import Rig
from swarmscope.edge.status import Check, Status

_BASLER_VENDOR = "2676"
_USBFS_MB = 256
_RELEASE = datetime(2026, 12, 1, tzinfo=UTC)
_WATCH_S = 1.5


def _check(name: str, verdict: Literal["ok", "warning", "fault"], detail: str) -> Check:
    return Check(name=name, verdict=verdict, detail=detail)


def try_devices(rig: Rig, devices: Devices) -> Status:
    """Run the whole chain for a moment, recording nothing."""
    capture = Capture(rig, devices)
    try:
        capture.arm()
        capture.run()
        deadline_s = time.monotonic() + 4 * _WATCH_S
        time.sleep(_WATCH_S)
        while not capture.array.settled and capture.array.level is not None and time.monotonic() < deadline_s:
            time.sleep(0.1)
        for poller in (capture.weather, capture.power):
            if poller:
                poller.tried.wait(5)
        return health.status(capture)
    finally:
        capture.close()


def run_checks(rig: Rig, status: Status, root: Path = Path("/")) -> list[Check]:
    """`root` is where /sys and /dev are."""
    checks = list(_device_checks(rig, status))
    if status.source == "cameras":
        checks.append(_calibration(rig, status))
        if rig.event_cameras or any(camera.transport == "usb" for camera in rig.cameras):
            checks += [_usb_memory(root), *_usb_ports(root)]
    return [*checks, _clock(rig)]


def _device_checks(rig: Rig, status: Status) -> Iterator[Check]:
    left = {alert.code: alert for alert in status.alerts}

    def check(name: str, codes: list[str], good: str | None, otherwise: str = "") -> Check:
        if found := [left.pop(code) for code in codes if code in left]:
            return _check(name, found[0].level, " ".join(alert.message for alert in found))
        return _check(name, "ok", good) if good else _check(name, "warning", otherwise)

    yield check("Trigger box", ["trigger"], f"pulsing at {status.fps:g} frames/s")
    for camera in status.cameras:
        if camera.size_px and not camera.online and f"camera:{camera.name}" not in left:
            yield _check(
                f"Camera {camera.name}", "fault", "Armed, but no frames come. Check its trigger wire."
            )
        else:
            size = camera.size_px and f"{camera.size_px[0]}x{camera.size_px[1]}, {camera.bits} bits"
            yield check(
                f"Camera {camera.name}",
                [f"camera:{camera.name}", f"noise:{camera.name}"],
                size,
                "Still opening.",
            )
    for entry in status.event_cameras:
        good = (
            f"{entry.events_per_s:,.0f} events/s, with trigger edges"
            if entry.online and entry.hears_trigger
            else None
        )
        yield check(
            f"Events {entry.name}",
            [f"camera:{entry.name}", f"edges:{entry.name}"],
            good,
            "No trigger edge yet.",
        )
    skew = None if status.skew_ms is None else f"{status.skew_ms:.2f} ms between the cameras"
    if status.cameras:
        yield check(
            "Phase lock", ["phase_lock"], skew, "Unknown until every camera sends time-stamped frames."
        )
    light = (
        status.light_level
        and f"sky at {status.light_level:.0%}, {status.exposure_ms:.3g} ms, {status.gain_db:g} dB"
    )
    if status.cameras:
        yield check("Light", ["too_dark"], light or None, "Unknown until a camera sends frames.")
    for drive in status.drives:
        facts = [f"{drive.minutes_left:.0f} min of room"] if drive.minutes_left else ["writable"]
        facts += (
            [f"{drive.speed_mb_s:.0f} MB/s for {drive.needed_mb_s:.0f} needed"] if drive.speed_mb_s else []
        )
        codes = [f"{kind}:{drive.folder}" for kind in ("drive", "room", "slow")]
        yield check("Drive", codes, f"{drive.folder}: {', '.join(facts)}")
    yield check("Memory", ["preroll"], f"{status.preroll_s:g} s of pre-roll")
    no_meter = (
        "No reading yet." if rig.weather.meter != "none" else "No meter is set under [weather] in rig.toml."
    )
    yield check("Weather", ["weather"], "readings arrive" if status.weather else None, no_meter)
    battery = status.battery
    charge = (
        None
        if battery is None
        else "charge unknown"
        if battery.charge_pct is None
        else f"{battery.charge_pct:.0f}%"
    )
    yield check(
        "Battery", ["battery", "power"], charge, "None is watched. For a UPS, see [power] in rig.toml."
    )
    yield from (_check("Service", alert.level, alert.message) for alert in left.values())


def _calibration(rig: Rig, status: Status) -> Check:
    path = rig.capture.calibration
    if not path.exists():
        return _check("Calibration", "warning", f"{path} is missing. Calibrate before the rig is moved.")
    try:
        sizes = {camera.name: camera.size_px for camera in read_calibration(path)}
    except InputError as error:
        return _check("Calibration", "fault", str(error))
    for camera in (*status.cameras, *status.event_cameras):
        if camera.name not in sizes or camera.size_px not in (None, sizes[camera.name]):
            return _check(
                "Calibration", "fault", f"{path} does not describe camera {camera.name}. Calibrate again."
            )
    if "ground" not in read_toml(path)["metadata"]:
        return _check(
            "Calibration",
            "warning",
            "It is not on the ground yet. Enter the rig's height, azimuth and elevation.",
        )
    return _check("Calibration", "ok", f"{path}. If the rig has moved, enter its height and bearing again.")


def _usb_memory(root: Path) -> Check:
    setting = "sys/module/usbcore/parameters/usbfs_memory_mb"
    try:
        megabytes = int((root / setting).read_text())
    except (OSError, ValueError):
        return _check("USB memory", "warning", f"/{setting} cannot be read. Check that this machine has USB.")
    if 0 < megabytes < _USBFS_MB:  # 0 means no limit
        remedy = f"Run `sudo swarmscope install`, or until the next boot: echo 1000 | sudo tee /{setting}"
        return _check(
            "USB memory", "fault", f"{megabytes} MB is too little for the cameras' buffers. {remedy}"
        )
    return _check("USB memory", "ok", f"{megabytes} MB" if megabytes else "no limit")


def _usb_ports(root: Path) -> Iterator[Check]:
    for device in sorted((root / "sys/bus/usb/devices").glob("*")):
        with suppress(OSError, ValueError):
            vendor, bus, number, speed = (
                (device / n).read_text().strip() for n in ("idVendor", "busnum", "devnum", "speed")
            )
            if vendor != _BASLER_VENDOR:
                continue
            name, node = f"USB port {device.name}", root / f"dev/bus/usb/{int(bus):03d}/{int(number):03d}"
            if not os.access(node, os.R_OK | os.W_OK):
                remedy = "Run `sudo swarmscope install`, join the group swarmscope, and replug it."
                yield _check(name, "fault", f"No permission to use the camera. {remedy}")
            elif float(speed) < 5000:
                yield _check(name, "fault", f"The camera runs at {speed} Mbit/s. Use a USB 3 port and cable.")
            else:
                yield _check(name, "ok", "USB 3, with access")


def _clock(rig: Rig) -> Check:
    """A board without a clock battery starts in the past."""
    now, known = datetime.fromtimestamp(time.time(), UTC).astimezone(), [_RELEASE]
    for take in Storage(rig).takes().values():
        with suppress(InputError):
            known.append(read_manifest(take).started.astimezone())
    shown = f"{now:%Y-%m-%d %H:%M %Z}"
    if now < max(known) - timedelta(minutes=1):
        remedy = 'Set it: sudo timedatectl set-time "YYYY-MM-DD HH:MM"'
        return _check("Clock", "fault", f"It says {shown}, before the last take or this release. {remedy}")
    return _check("Clock", "ok", f"{shown}; compare it with a watch")
