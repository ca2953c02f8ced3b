"""NMEA 0183 wind (MWV) and meteorological (MDA) sentences."""

import re
from functools import reduce
from operator import xor

from swarmscope.core.weather.sample import Weather, pressure_hpa, speed_m_s

_SPEED_UNITS = {"K": "km/h", "M": "m/s", "N": "kt", "S": "mph"}


def parse_sentence(line: str, heading_deg: float, declination_deg: float) -> Weather | None:
    """None for anything else, or with a wrong checksum. MWV angles count from the instrument's heading."""
    found = re.search(r"\$([A-Z]{2}(MWV|MDA),[ -#%-)+-~]*)\*([0-9A-Fa-f]{2})\s*$", line)
    if found is None or reduce(xor, found[1].encode()) != int(found[3], 16):
        return None
    fields = found[1].split(",")[1:] + [""] * 20

    def number(index: int) -> float | None:
        return float(fields[index]) if re.fullmatch(r"[-+]?\d{1,9}(\.\d*)?", fields[index]) else None

    def bearing(index: int, offset_deg: float) -> float | None:
        return None if (angle := number(index)) is None else (angle + offset_deg) % 360

    def speed(index: int, unit: str) -> float | None:
        return None if (value := number(index)) is None else speed_m_s(value, unit)

    if found[2] == "MWV":
        if fields[4] != "A" or fields[3] not in _SPEED_UNITS:
            return None
        return Weather(speed(2, _SPEED_UNITS[fields[3]]), bearing(0, heading_deg))
    inches, bars = number(0), number(2)
    coarse = Weather(
        speed(16, "kt"), bearing(14, declination_deg), pressure_hpa=inches and pressure_hpa(inches, "inHg")
    )
    return coarse.updated(
        Weather(speed(18, "m/s"), bearing(12, 0), number(4), number(8), bars and pressure_hpa(bars, "bar"))
    )
