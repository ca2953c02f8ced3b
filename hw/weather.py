"""Weather meters on a serial port. Both drivers are tested through a pty, never on a real meter."""

import math
import time
from typing import Protocol

from swarmscope.core.language import N_
from swarmscope.core.weather.kestrel import known_columns, parse_reading
from swarmscope.core.weather.nmea import parse_sentence
from swarmscope.core.weather.sample import Weather
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.serial_lines import SerialLines


class WeatherMeter(Protocol):
    def read(self) -> Weather:
        """Takes up to a few seconds, and raises DeviceError if there is no reading."""

    def close(self) -> None: ...


class Kestrel4500:
    """Answers S with a line of column codes, a line of units and a line of values."""

    def __init__(self, port: str, baud: int | None = None, declination_deg: float = 0.0) -> None:
        self._port, self._declination_deg = port, declination_deg
        self._link = SerialLines(port, baud or 9600, N_("weather meter"))

    def read(self) -> Weather:
        self._link.discard_input()
        self._link.send(b"S\r")
        rows: list[list[str]] = []
        for line in self._link.lines(1.5):
            rows = [*rows[-2:], [cell.strip() for cell in line.rpartition(">")[2].split(",")]]
            if len(rows) == 3 and len(known_columns(rows[0])) >= 2 and len(rows[0]) == len(rows[2]):
                try:
                    return parse_reading(rows[0], rows[1], rows[2], self._declination_deg)
                except ValueError as error:
                    text = N_(
                        "The Kestrel on {port} is garbled: {error}. Check its cable.",
                        port=self._port,
                        error=error,
                    )
                    raise DeviceError(text) from error
        raise DeviceError(
            N_("The Kestrel on {port} does not answer. Switch it on, and check its cable.", port=self._port)
        )

    def close(self) -> None:
        self._link.close()


class NmeaMeter:
    """A meter that sends continuously, a few values per sentence. One reading merges `listen_s` of them."""

    def __init__(
        self,
        port: str,
        baud: int | None = None,
        declination_deg: float = 0.0,
        heading_deg: float = 0.0,
        listen_s: float = 2.5,
    ) -> None:
        self._port, self._angles_deg, self._listen_s = port, (heading_deg, declination_deg), listen_s
        self._link = SerialLines(port, baud or 4800, N_("weather meter"))

    def read(self) -> Weather:
        self._link.discard_input()
        weather = Weather()
        for line in self._link.lines(self._listen_s):
            weather = weather.updated(parse_sentence(line, *self._angles_deg) or Weather())
        if weather == Weather():
            text = N_(
                "No valid MWV or MDA sentence on {port}. Check the cable and the baud rate.", port=self._port
            )
            raise DeviceError(text)
        return weather

    def close(self) -> None:
        self._link.close()


class SimulatedMeter:
    def __init__(self) -> None:
        self.unplugged = False
        self._started_s = time.monotonic()

    def read(self) -> Weather:
        if self.unplugged:
            raise DeviceError(N_("The simulated weather meter is unplugged. Check its cable."))
        minutes = (time.monotonic() - self._started_s) / 60
        gust, cooling = math.sin(7 * minutes), 1 - math.exp(-minutes / 40)
        return Weather(0.5 + 0.3 * gust, 230 + 20 * gust, 29 - 4 * cooling, 68 + 15 * cooling, 968.0)

    def close(self) -> None:
        """Nothing is held."""
