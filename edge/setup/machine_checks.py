"""The doctor's checks of the machine itself. `root` is where /sys, /dev and /etc are."""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, join_phrases
from swarmscope.core.take.manifest import read_manifest
from swarmscope.edge.recording.drives import desktop_advice
from swarmscope.edge.recording.storage import Storage
from swarmscope.edge.rig import Rig
from swarmscope.edge.status import Check, Status, judged
from swarmscope.hw.sleep import kept_awake

SLEEP = N_("Sleep")
_INSTALL = N_("Run `sudo swarmscope install`, or until the next boot:")
_CAMERA_MAKERS = "2676", "1e10", "1409", "1ab2", "2ba2"  # Basler, FLIR, IDS, Allied Vision and Daheng
_SOCKET_MB = 8  # a few frames
_USBFS_MB = 256
_RELEASE = datetime(2026, 12, 1, tzinfo=UTC)


def sleep_lock() -> Check:
    refusals: list[str] = []
    with kept_awake("Trying the lock", refusals.append):
        pass
    if refusals:
        return judged(SLEEP, "warning", refusals[0])
    return judged(SLEEP, "ok", N_("held off during a take, even with the lid closed"))


def desktop_mounts(rig: Rig) -> Iterator[Check]:
    for folder in dict.fromkeys([rig.capture.data, *(c.drive for c in rig.all_cameras if c.drive)]):
        if advice := desktop_advice(folder):
            yield judged(N_("Mount"), "warning", advice)


def serial_ports(rig: Rig, root: Path) -> Iterator[Check]:
    """Yields a check only for a problem."""
    ports = {"trigger": rig.trigger.port} | (
        {} if rig.weather.meter == "none" else {"weather": rig.weather.port}
    )
    nodes = {section: (root / port.lstrip("/")).resolve() for section, port in ports.items()}
    if len(set(nodes.values())) < len(nodes):
        detail = N_("[trigger] and [weather] have the same port. Correct rig.toml.")
        yield judged(N_("Serial port"), "fault", detail)
    for section, node in nodes.items():
        if not node.exists() and _has_udev_rule(root, "*brltty*.rules"):
            detail = N_(
                "{port} is missing, and brltty takes many USB adapters for braille displays. If nobody needs "
                "it: sudo apt remove brltty, and replug.",
                port=ports[section],
            )
            yield judged("brltty", "warning", detail)
        if Path(ports[section]).name == node.name and (name := _lasting_name(node, root)):
            cause = N_("{port} may be another device after a restart.", port=ports[section])
            remedy = N_('Under [{section}] in rig.toml, set port = "{name}"', section=section, name=name)
            yield judged(N_("Serial port"), "warning", join_phrases([cause, remedy]))
    if (root / "usr/sbin/ModemManager").exists() and not _has_udev_rule(root, "*-swarmscope.rules"):
        cause = N_("It may probe the trigger box as a modem, which restarts the box.")
        remedy = N_("Run `sudo swarmscope install`, and replug the box.")
        yield judged("ModemManager", "warning", join_phrases([cause, remedy]))


def _has_udev_rule(root: Path, pattern: str) -> bool:
    """A rule in /etc overrides the system's rule of the same name, and disables it if empty."""
    folders = ("lib/udev/rules.d", "usr/lib/udev/rules.d", "etc/udev/rules.d")
    rules = {path.name: path for folder in folders for path in (root / folder).glob(pattern)}
    return any(path.is_file() and path.stat().st_size for path in rules.values())


def _lasting_name(node: Path, root: Path) -> str | None:
    """The port's name that survives a restart.

    Cheap adapters have no serial number, so two of one model share an id. They are named by USB socket.
    """
    by_id, by_path = (sorted((root / "dev/serial" / kind).glob("*")) for kind in ("by-id", "by-path"))
    ids_are_enough = len(by_id) >= len({link.resolve() for link in by_path})
    candidates = by_id + by_path if ids_are_enough else by_path
    links = [link for link in candidates if link.resolve() == node]
    return f"/{links[0].relative_to(root)}" if links else None


def usb_memory(root: Path) -> Check:
    name, setting = N_("USB memory"), "sys/module/usbcore/parameters/usbfs_memory_mb"
    try:
        megabytes = int((root / setting).read_text())
    except (OSError, ValueError):
        detail = N_("/{setting} cannot be read. Check that this machine has USB.", setting=setting)
        return judged(name, "warning", detail)
    if 0 < megabytes < _USBFS_MB:  # 0 means no limit
        cause = N_("{size} MB is too little for the cameras' buffers.", size=megabytes)
        return judged(name, "fault", join_phrases([cause, _INSTALL, f"echo 1000 | sudo tee /{setting}"]))
    return judged(name, "ok", N_("{size:.0f} MB", size=megabytes) if megabytes else N_("no limit"))


def socket_buffer(root: Path) -> Check:
    """Linux's default holds a tenth of a frame, so a network camera loses packets at any delay."""
    name, megabytes = N_("Network buffer"), 0.0
    with suppress(OSError, ValueError):
        megabytes = int((root / "proc/sys/net/core/rmem_max").read_text()) / 2**20
    if megabytes < _SOCKET_MB:
        cause = N_("{size:.1f} MB is too little for the cameras.", size=megabytes)
        return judged(
            name, "fault", join_phrases([cause, _INSTALL, "sudo sysctl net.core.rmem_max=33554432"])
        )
    return judged(name, "ok", N_("{size:.0f} MB", size=megabytes))


def usb_ports(root: Path) -> Iterator[Check]:
    for device in sorted((root / "sys/bus/usb/devices").glob("*")):
        with suppress(OSError, ValueError):
            vendor, bus, number, speed = (
                (device / n).read_text().strip() for n in ("idVendor", "busnum", "devnum", "speed")
            )
            if vendor not in _CAMERA_MAKERS:
                continue
            name = N_("USB port {port}", port=device.name)
            node = root / f"dev/bus/usb/{int(bus):03d}/{int(number):03d}"
            if not os.access(node, os.R_OK | os.W_OK):
                remedy = N_("Run `sudo swarmscope install`, join the group swarmscope, and replug it.")
                yield judged(name, "fault", join_phrases([N_("No permission to use the camera."), remedy]))
            elif float(speed) < 5000:
                detail = N_("The camera runs at {speed} Mbit/s. Use a USB 3 port and cable.", speed=speed)
                yield judged(name, "fault", detail)
            else:
                yield judged(name, "ok", N_("USB 3, with access"))


def clock(rig: Rig, status: Status) -> Check:
    if unsure := [alert.message for alert in status.alerts if alert.code == "clock"]:
        return judged(N_("Clock"), "warning", unsure[0])
    now, known = status.time, [_RELEASE]
    for take in Storage(rig).takes().values():
        with suppress(InputError):
            known.append(read_manifest(take).started.astimezone())
    shown = f"{now:%Y-%m-%d %H:%M %z}"
    if now < max(known) - timedelta(minutes=1):
        remedy = N_('Set it: sudo timedatectl set-time "YYYY-MM-DD HH:MM"')
        cause = N_("It says {now}, before the last take or this release.", now=shown)
        return judged(N_("Clock"), "fault", join_phrases([cause, remedy]))
    return judged(N_("Clock"), "ok", N_("{now}; compare it with a watch", now=shown))
