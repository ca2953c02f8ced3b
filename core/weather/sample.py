"""One reading of the weather, and conversion from a meter's units."""

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace


@dataclass(frozen=True)
class Weather:
    """None where the meter gave nothing."""

    wind_m_s: float | None = None
    wind_from_deg: float | None = None  # clockwise from true north
    temperature_c: float | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None

    def cells(self) -> list[str]:
        return ["" if value is None else f"{round(value, 3):.10g}" for value in astuple(self)]

    def updated(self, newer: "Weather") -> "Weather":
        return replace(self, **{name: value for name, value in vars(newer).items() if value is not None})


WEATHER_COLUMNS = ("time", *(field.name for field in fields(Weather)))

_M_S_PER_UNIT = {"m/s": 1.0, "mps": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_M_S_PER_UNIT |= dict.fromkeys(("kt", "kts", "kn", "knots"), 1852 / 3600) | dict.fromkeys(
    ("fpm", "ft/min"), 0.00508
)
_M_S_PER_UNIT |= dict.fromkeys(("fps", "ft/s"), 0.3048)
_HPA_PER_UNIT = {"hpa": 1.0, "mb": 1.0, "mbar": 1.0, "kpa": 10.0, "pa": 0.01, "bar": 1000.0}
_HPA_PER_UNIT |= {"inhg": 33.8639, "mmhg": 1.333224, "psi": 68.9476}


class UnknownUnit(ValueError):
    pass


def _key(unit: str) -> str:
    """Letters and slashes alone: the degree sign arrives in many encodings."""
    return re.sub(r"[^a-z/]", "", unit.lower())


def _factor(factors: Mapping[str, float], unit: str) -> float:
    if _key(unit) not in factors:
        raise UnknownUnit(unit)
    return factors[_key(unit)]


def speed_m_s(value: float, unit: str) -> float:
    if _key(unit) in ("b", "bft", "beaufort"):
        return float(0.836 * max(value, 0) ** 1.5)
    return value * _factor(_M_S_PER_UNIT, unit)


def pressure_hpa(value: float, unit: str) -> float:
    return value * _factor(_HPA_PER_UNIT, unit)


def temperature_c(value: float, unit: str) -> float:
    scale = _key(unit).removeprefix("deg")
    if scale not in ("c", "f"):
        raise UnknownUnit(unit)
    return value if scale == "c" else (value - 32) / 1.8
