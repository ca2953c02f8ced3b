"""The time and direction of sunset, which set when and where swarms form."""

from datetime import UTC, datetime, timedelta, timezone

from astral import Observer
from astral.sun import azimuth, sunset

EVENING_LASTS = timedelta(hours=6)  # past midnight


def since_sunset_s(latitude_deg: float | None, longitude_deg: float | None, now_s: float) -> float | None:
    """Seconds since this evening's sunset, negative before it. None without a position or a sunset."""
    if latitude_deg is None or longitude_deg is None:
        return None
    try:
        solar_zone = timezone(timedelta(minutes=round(4 * longitude_deg)))
        day = (datetime.fromtimestamp(now_s, solar_zone) - EVENING_LASTS).date()
        return now_s - sunset(Observer(latitude_deg, longitude_deg), day, solar_zone).timestamp()
    except (ValueError, OverflowError):
        return None


def sunset_bearing_deg(latitude_deg: float | None, longitude_deg: float | None, now_s: float) -> float | None:
    """Clockwise from north, where the sun set that evening."""
    since_s = since_sunset_s(latitude_deg, longitude_deg, now_s)
    if since_s is None or latitude_deg is None or longitude_deg is None:
        return None
    return azimuth(Observer(latitude_deg, longitude_deg), datetime.fromtimestamp(now_s - since_s, UTC))
