"""The trigger box's serial protocol, and a simulated box. docs/rig.md describes the protocol."""

import binascii
import math
import re
import time
from dataclasses import dataclass
from typing import Protocol

from swarmscope.core.language import N_
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.serial_lines import SerialLines

PROTOCOL = "T1"
_BAUD = 115_200
_BYTE_S = 10 / _BAUD
_REPLY_TIMEOUT_S = 0.25
_ATTEMPTS = 4
_BOOT_ATTEMPTS = 14  # an Arduino resets when its port opens, and sits in its bootloader for up to 2 s


@dataclass(frozen=True)
class BoxState:
    running: bool
    pulses: int  # since the start
    since_pulse_s: float
    period_s: float
    presses: int  # since power-up
    pulses_at_press: int  # for the press that was asked about; 0 if unknown
    host_s: float  # when this was true, on the monotonic clock
    uncertainty_s: float  # how far host_s may be off


class TriggerBox(Protocol):
    def start(self, period_s: float, width_s: float) -> BoxState:
        """Count from zero again."""

    def stop(self) -> BoxState: ...

    def query(self, press: int = 0) -> BoxState: ...

    def close(self) -> None: ...


def encode(*fields: object) -> bytes:
    body = ",".join(map(str, fields)).encode("ascii")
    return b"$%s*%04x\n" % (body, binascii.crc_hqx(body, 0xFFFF))


def decode(line: str) -> list[str] | None:
    """The fields of a line whose checksum holds. Garbage may precede it."""
    found = re.search(r"\$([A-Za-z0-9,]+)\*([0-9a-fA-F]{1,4})$", line)
    if found is None or binascii.crc_hqx(found[1].encode(), 0xFFFF) != int(found[2], 16):
        return None
    return found[1].split(",")


class SerialTriggerBox:
    def __init__(self, port: str) -> None:
        self._port, self._link = port, SerialLines(port, _BAUD, N_("trigger box"))
        self._sequence = 0
        self._answered = False

    def start(self, period_s: float, width_s: float) -> BoxState:
        self.stop()
        # Sent once: a repeat would restart a count that the cameras have already begun.
        state = self._exchange("S", round(period_s * 1e6), round(width_s * 1e6)) or self.query()
        if not state.running:
            text = N_("The trigger box on {port} did not start. Check its cable.", port=self._port)
            raise DeviceError(text)
        return state

    def stop(self) -> BoxState:
        return self._insist("X")

    def query(self, press: int = 0) -> BoxState:
        return self._insist("Q", press)

    def close(self) -> None:
        self._link.close()

    def _insist(self, command: str, *arguments: int) -> BoxState:
        attempts, self._answered = _ATTEMPTS if self._answered else _BOOT_ATTEMPTS, False
        for _ in range(attempts):
            if state := self._exchange(command, *arguments):
                self._answered = True
                return state
        text = N_(
            "The trigger box on {port} does not answer. Check the port in rig.toml, and that the firmware is "
            "flashed.",
            port=self._port,
        )
        raise DeviceError(text)

    def _exchange(self, command: str, *arguments: int) -> BoxState | None:
        self._sequence = self._sequence % 999 + 1
        request = encode(PROTOCOL, command, self._sequence, *arguments)
        self._link.discard_input()
        sent_s = time.monotonic()
        self._link.send(request)
        for line in self._link.lines(_REPLY_TIMEOUT_S):
            received_s, fields = time.monotonic(), decode(line)
            if fields and fields[0] != PROTOCOL:
                text = N_(
                    "The trigger box on {port} speaks protocol {spoken}, not {needed}. Flash the firmware of "
                    "this release.",
                    port=self._port,
                    spoken=fields[0],
                    needed=PROTOCOL,
                )
                raise DeviceError(text)
            if not fields or len(fields) != 10 or not "".join(fields[2:]).isdecimal() or "" in fields:
                continue
            sequence, error, running, pulses, since_ns, period_ns, presses, at_press = map(int, fields[2:])
            if sequence != self._sequence:
                continue
            if error:
                text = N_(
                    "The trigger box refused the timing. Use 1 to 1000 frames/s, and a pulse from 20 µs to "
                    "half a frame."
                )
                raise DeviceError(text)
            # The box looks at its timer after hearing the whole request, and before it starts to answer.
            earliest_s, latest_s = sent_s + len(request) * _BYTE_S, received_s - (len(line) + 1) * _BYTE_S
            host_s, uncertainty_s = (earliest_s + latest_s) / 2, abs(latest_s - earliest_s) / 2
            return BoxState(
                bool(running),
                pulses,
                since_ns / 1e9,
                period_ns / 1e9,
                presses,
                at_press,
                host_s,
                uncertainty_s,
            )
        return None


class SimulatedTriggerBox:
    """Pulses that exist only as times, which simulated cameras read in place of a wire."""

    def __init__(self) -> None:
        self.unplugged = False  # the host cannot reach it, but it pulses on
        self.rate_error = 0.0  # the share by which it runs faster than it reports
        self.host_slept_s = 0.0
        self._runs: list[tuple[float, float, float]] = []  # first pulse, period, end
        self._presses: list[int] = []

    def start(self, period_s: float, width_s: float) -> BoxState:
        self.stop()
        self._runs.append((time.monotonic() + period_s - width_s, period_s / (1 + self.rate_error), math.inf))
        return self.query()

    def stop(self) -> BoxState:
        self.reset()
        return self.query()

    def reset(self) -> None:
        """As after a loss of power."""
        if self._runs:
            first_s, period_s, end_s = self._runs[-1]
            self._runs[-1] = first_s, period_s, min(end_s, time.monotonic())

    def suspend_host(self, seconds: float, keeps_power: bool = True) -> None:
        """Simulates a sleep. The host's monotonic clock stops, so on it all pulses move earlier."""
        if not keeps_power:
            self.reset()
        self.host_slept_s += seconds
        self._runs = [
            (first_s - seconds, period_s, end_s - seconds) for first_s, period_s, end_s in self._runs
        ]

    def press(self) -> None:
        self._presses.append(self.query().pulses)

    def query(self, press: int = 0) -> BoxState:
        if self.unplugged:
            raise DeviceError(N_("The simulated trigger box is unplugged. Check its cable."))
        now_s = time.monotonic()
        first_s, period_s, end_s = self._runs[-1] if self._runs else (now_s, 1.0, now_s - 1)
        periods, since_s = divmod(min(now_s, end_s) - first_s, period_s)
        at_press = self._presses[press] if press < len(self._presses) else 0
        pulses = max(int(periods) + 1, 0)
        own_times_s = since_s * (1 + self.rate_error), period_s * (1 + self.rate_error)
        return BoxState(now_s < end_s, pulses, *own_times_s, len(self._presses), at_press, now_s, 0.0)

    def close(self) -> None:
        self.reset()

    def pulse_after(self, time_s: float) -> tuple[int, float] | None:
        """The next pulse on the wire: its number, counting periods from the very first, and its time."""
        for first_s, period_s, end_s in self._runs:
            at_s = first_s + max(math.floor((time_s - first_s) / period_s + 1e-6) + 1, 0) * period_s
            if at_s < end_s:
                return math.ceil((at_s - self._runs[0][0]) / period_s - 0.5), at_s
        return None
