"""A Kestrel meter's columns, live or exported. They are found by name, never by position."""

import re
from collections.abc import Callable, Sequence

from swarmscope.core.weather.sample import UnknownUnit, Weather, pressure_hpa, speed_m_s, temperature_c

_NAMES = {
    "wind": ("ws", "windspeed"),
    "true": ("tr", "directiontrue", "compasstruedirection", "truedirection", "truedir"),
    "magnetic": ("mg", "directionmag", "compassmagneticdirection", "magneticdirection", "magdir"),
    "temperature": ("tp", "temperature", "temp"),
    "humidity": ("rh", "relativehumidity", "relhum", "humidity"),
    "station": ("ap", "stationpressure", "stationp"),
    "barometric": ("bp", "barometricpressure", "baro"),
}
_POINTS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]


def name_key(name: str) -> str:
    return re.sub(r"[^a-z]", "", re.sub(r"[(\[].*", "", name.lower()))


def known_columns(names: Sequence[str]) -> dict[str, int]:
    keys = [name_key(name) for name in names]
    return {what: keys.index(name) for what, options in _NAMES.items() for name in options if name in keys}


def _number(text: str, is_pressure: bool) -> float | None:
    text = re.sub(r"[\s']", "", text).replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-*\N{EN DASH}]*|n/?a|#n/a|nan|null|none", text.lower()):
        return None
    if "," in text and "." in text:
        text = text.replace("," if text.index(",") < text.index(".") else ".", "")
    elif is_pressure and re.fullmatch(r"1[,.]\d{3}", text):  # no unit of a Kestrel's puts air pressure near 1
        text = text[0] + text[2:]
    if not re.fullmatch(r"[-+]?(\d{1,9}[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
        raise ValueError
    return float(text.replace(",", "."))


def parse_reading(
    names: Sequence[str], units: Sequence[str], cells: Sequence[str], declination_deg: float
) -> Weather:
    """Raises ValueError, naming the column. Station pressure is preferred: it is the measured one."""
    columns = known_columns(names)

    def value(what: str, convert: Callable[[float, str], float] = lambda number, _: number) -> float | None:
        column = columns.get(what, len(cells))
        if column >= len(cells):
            return None
        if what in ("true", "magnetic") and cells[column].upper() in _POINTS:
            return 22.5 * _POINTS.index(cells[column].upper())
        try:
            number = _number(cells[column], convert is pressure_hpa)
            return None if number is None else convert(number, units[column] if column < len(units) else "")
        except UnknownUnit as unit:
            raise ValueError(f"{names[column]} has the unknown unit {str(unit)[:20]!r}") from None
        except ValueError:
            raise ValueError(f"{names[column]} {cells[column][:40]!r} is not a number") from None

    direction, magnetic = value("true"), value("magnetic")
    if direction is None and magnetic is not None:
        direction = magnetic + declination_deg
    return Weather(
        wind_m_s=value("wind", speed_m_s),
        wind_from_deg=None if direction is None else direction % 360,
        temperature_c=value("temperature", temperature_c),
        humidity_pct=value("humidity"),
        pressure_hpa=value("station", pressure_hpa) or value("barometric", pressure_hpa),
    )
