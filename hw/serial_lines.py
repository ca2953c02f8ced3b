"""Lines of text over a serial port that may hold garbage, or vanish."""

import errno
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import serial

from swarmscope.core.language import N_, join_phrases
from swarmscope.hw.errors import DeviceError

if sys.platform == "win32":
    _PORT_ERRORS = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)  # pyserial lets the second through

MAX_LINE_BYTES = 1024


class SerialLines:
    """Opens on first use, and again after any failure."""

    def __init__(self, port: str, baud: int, device: str) -> None:
        self._port, self._baud, self._device = port, baud, device
        self._serial: serial.Serial | None = None
        self._pending = b""

    def _open(self) -> serial.Serial:
        if self._serial is None:
            self._serial = serial.Serial(
                self._port, self._baud, timeout=0.05, write_timeout=1, exclusive=True
            )
            # USB adapters otherwise hold replies back for up to 16 ms. A pty has no such mode.
            with suppress(ValueError, NotImplementedError):
                self._serial.set_low_latency_mode(True)
        return self._serial

    def _failure(self, error: Exception) -> DeviceError:
        self.close()
        number = getattr(error, "errno", None) or 0
        remedy = {
            errno.EACCES: N_("Add this user to the group dialout, and log in again."),
            errno.EAGAIN: N_("Another program has the port: stop it."),
        }.get(number, N_("Check its cable, and the port in rig.toml."))
        cause = os.strerror(number) if number else error
        text = N_(
            "The {device} on {port} cannot be reached ({cause}).",
            device=self._device,
            port=self._port,
            cause=cause,
        )
        return DeviceError(join_phrases([text, remedy]))

    def discard_input(self) -> None:
        self._pending = b""
        try:
            self._open().reset_input_buffer()
        except _PORT_ERRORS as error:
            raise self._failure(error) from error

    def send(self, data: bytes) -> None:
        try:
            self._open().write(data)
        except _PORT_ERRORS as error:
            raise self._failure(error) from error

    def lines(self, timeout_s: float) -> Iterator[str]:
        """Non-empty lines as they arrive, until the time is up."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            while end := re.search(rb"[\r\n]", self._pending):
                line, self._pending = self._pending[: end.start()], self._pending[end.end() :]
                if line:
                    yield line.decode("latin-1")
            if time.monotonic() > deadline_s:
                return
            try:
                port = self._open()
                self._pending = self._pending[-MAX_LINE_BYTES:] + port.read(max(port.in_waiting, 1))
            except _PORT_ERRORS as error:
                raise self._failure(error) from error

    def close(self) -> None:
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
            self._serial = None
