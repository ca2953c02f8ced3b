"""Checks of a small computer's clock, supply voltage and temperature. `root` is where /sys is."""

import ctypes
import time
from collections.abc import Iterator
from pathlib import Path

from swarmscope.core.language import N_

_UNSYNCHRONISED = 5  # adjtimex's TIME_ERROR
_ZONES_S = 15 * 3600  # a hardware clock may keep local time
_THROTTLING_C = 80  # of a Raspberry Pi


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def is_synchronised() -> bool:
    """Whether a time server or a GPS steers the system's clock. With no mode set, adjtimex only reads."""
    return ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) not in (-1, _UNSYNCHRONISED)


def has_clock_battery(root: Path = Path("/")) -> bool:
    """Without one, the hardware clock is absent or starts in 1970, while the system resumes its last time."""
    readings = filter(str.isdecimal, map(_read, root.glob("sys/class/rtc/*/since_epoch")))
    return any(abs(int(reading) - time.time()) < _ZONES_S for reading in readings)


def keeps_time() -> bool:
    return has_clock_battery() or is_synchronised()


def troubles(root: Path = Path("/")) -> Iterator[tuple[str, str]]:
    """A code and a message for low voltage, and for overheating."""
    for sensor in root.glob("sys/class/hwmon/*"):
        name = _read(sensor / "name")
        if name == "rpi_volt" and _read(sensor / "in0_lcrit_alarm") == "1":
            yield "voltage", N_("The voltage fell too low. Use a stronger supply, and a powered USB hub.")
        if name == "cpu_thermal" and int(_read(sensor / "temp1_input") or 0) >= 1000 * _THROTTLING_C:
            yield "heat", N_("The computer is so hot that it slows down. Give it shade and a fan.")
