"""The battery, from Linux's sysfs or from a UPS through NUT. After an error its state is unknown."""

import math
import re
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from swarmscope.core.language import N_
from swarmscope.hw.errors import DeviceError


@dataclass(frozen=True)
class Battery:
    discharging: bool
    charge_pct: float | None = None
    runtime_s: float | None = None
    critical: bool = False  # as the device reports it

    def is_low(self, least_pct: float) -> bool:
        below = self.charge_pct is not None and self.charge_pct <= least_pct
        return self.discharging and (self.critical or below)


class PowerSource(Protocol):
    def read(self) -> Battery | None:
        """None if the machine has no battery. Raises DeviceError if the state is unknown."""


def _number(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


class SysfsPower:
    def __init__(self, root: Path = Path("/sys/class/power_supply")) -> None:
        self._root = root

    def read(self) -> Battery | None:
        supplies = [_attributes(folder) for folder in sorted(self._root.glob("*"))]
        # A mouse or a stylus reports its battery here too, with the scope Device.
        batteries = [
            supply
            for supply in supplies
            if supply.get("type") in ("Battery", "UPS")
            and supply.get("scope") != "Device"
            and supply.get("present") != "0"
        ]
        if not batteries:
            return None
        # Beside Mains and USB, the kernel has USB_C, USB_PD, Wireless and more.
        on_mains = any(
            s.get("online", "0") != "0" for s in supplies if s.get("type") not in ("Battery", "UPS")
        )
        states = {battery.get("status", "Unknown") for battery in batteries}
        discharging = "Discharging" in states or (states == {"Unknown"} and not on_mains)

        def total(name: str) -> float:
            return sum(abs(_number(battery.get(name)) or 0) for battery in batteries)

        kind, rate = ("energy", "power_now") if total("energy_full") else ("charge", "current_now")
        percents = [value for battery in batteries if (value := _number(battery.get("capacity"))) is not None]
        charge_pct = sum(percents) / len(percents) if percents else None
        if total(f"{kind}_full") and (len(percents) != 1 or len(batteries) > 1):
            charge_pct = 100 * total(f"{kind}_now") / total(f"{kind}_full")
        runtime_s = 3600 * total(f"{kind}_now") / total(rate) if total(rate) else total("time_to_empty_now")
        critical = all(battery.get("capacity_level") == "Critical" for battery in batteries)
        return Battery(
            discharging, charge_pct, (runtime_s or None) if discharging else None, critical and discharging
        )


_ATTRIBUTES = (
    *("type", "scope", "present", "online", "status", "capacity", "capacity_level", "time_to_empty_now"),
    *("energy_now", "energy_full", "power_now", "charge_now", "charge_full", "current_now"),
)


def _attributes(folder: Path) -> dict[str, str]:
    found = {}
    for name in _ATTRIBUTES:
        try:
            found[name] = (folder / name).read_text(errors="replace").strip()
        except OSError:
            continue
    return found


class NutPower:
    def __init__(self, ups: str, host: str = "127.0.0.1", port: int = 3493) -> None:
        self._ups, self._address = ups, (host, port)

    def read(self) -> Battery:
        where = N_("UPS {name} at {address}", name=self._ups, address=":".join(map(str, self._address)))
        variables = {}
        try:
            with socket.create_connection(self._address, timeout=2) as link, link.makefile("rb") as replies:
                link.sendall(f"LIST VAR {self._ups}\n".encode())
                for _ in range(2000):
                    line = replies.readline(1024).decode("latin-1").strip()
                    if line.startswith("ERR"):
                        text = N_(
                            "{where}: {line}. Check the name in rig.toml, and NUT's driver.",
                            where=where,
                            line=line,
                        )
                        raise DeviceError(text)
                    if not line or line.startswith("END"):
                        break
                    if found := re.fullmatch(r'VAR \S+ (\S+) "(.*)"', line):
                        variables[found[1]] = found[2]
        except OSError as error:
            text = N_(
                "{where} cannot be reached ({error}). Check that nut-server runs.", where=where, error=error
            )
            raise DeviceError(text) from error
        # NUT's words for on line, on battery, low battery and forced shutdown are OL, OB, LB and FSD.
        flags = set(variables.get("ups.status", "").split())
        if not flags & {"OL", "OB", "FSD"}:
            text = N_("{where} does not say whether it is on mains. Check NUT's driver.", where=where)
            raise DeviceError(text)
        return Battery(
            discharging="OB" in flags or "FSD" in flags,
            charge_pct=_number(variables.get("battery.charge")),
            runtime_s=_number(variables.get("battery.runtime")),
            critical={"OB", "LB"} <= flags or "FSD" in flags,
        )


class SimulatedPower:
    def __init__(self, runtime_s: float = 3 * 3600) -> None:
        self._full_s = runtime_s
        self.empty_at_s = time.monotonic() + 0.9 * runtime_s

    def read(self) -> Battery:
        left_s = max(self.empty_at_s - time.monotonic(), 0)
        return Battery(True, 100 * left_s / self._full_s, left_s)
