"""The status in words, for the capture screen and for `swarmscope status`."""

from swarmscope.edge.status import Status

_KEEPING_UP = 0.8  # of the frames. With fewer, couples are missed.
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


def headline(status: Status) -> str:
    take = (status.take or "").rpartition("/")[2]
    source = "" if status.source == "cameras" else f"   [{status.source.upper()}]"
    if status.state == "recording":
        return f"● REC {_clock((status.frame or 0) / status.fps)}   frame {status.frame}   {take}{source}"
    if status.state == "closing":
        return f"Saving {take}{source}"
    last = f"   last: {take}, {_clock((status.frame or 0) / status.fps)}" if take else ""
    return f"○ Idle, pre-roll {status.preroll_s:.0f} s{last}{source}"


def facts(status: Status) -> dict[str, str]:
    """Each at most 19 characters, so that three fit across 80 columns."""
    live, weather, battery = status.live, status.weather, status.battery
    minutes = [drive.minutes_left for drive in status.drives if drive.minutes_left is not None]
    where = f" at {live.range_m:.1f} m" if live.range_m else "" if live.calibrated else ", uncalibrated"
    wind = air = power = sunset = "-"
    if weather and weather.wind_m_s is not None:
        direction = (
            ""
            if weather.wind_from_deg is None
            else f" from {_COMPASS[round(weather.wind_from_deg / 45) % 8]}"
        )
        wind = f"{weather.wind_m_s:.1f} m/s{direction}"
    if weather:
        readings = ((weather.temperature_c, "{:.1f} °C"), (weather.humidity_pct, "{:.0f}% RH"))
        air = "  ".join(form.format(value) for value, form in readings if value is not None) or air
    if battery:
        readings = (
            (battery.runtime_s and battery.runtime_s / 60, "{:.0f} min"),
            (battery.charge_pct, "{:.0f}%"),
        )
        power = "  ".join(
            [
                *(form.format(value) for value, form in readings if value is not None),
                *["mains"] * (not battery.discharging),
            ]
        )
    if (since_s := status.since_sunset_s) is not None:
        sunset = f"{since_s / 60:.0f} min ago" if since_s >= 0 else f"in {-since_s / 60:.0f} min"
    behind = " (slow)" if live.analysed_share < _KEEPING_UP else ""
    shown = {
        "Sync": status.phase_lock + ("" if status.skew_ms is None else f" {status.skew_ms:.1f} ms"),
        "Lost": " + ".join(str(sum(camera.lost.values())) for camera in status.cameras) + " frames",
        "Insects": f"{live.insects}{where}{behind}" if live.analysed_share else "-",
        "Light": "-"
        if status.light_level is None
        else f"{status.light_level:.0%} {status.exposure_ms:.3g}ms {status.gain_db:.0f}dB",
        "Disk": f"{min(minutes):.0f} min" if minutes else "-",
        "Battery": power,
        "Wind": wind,
        "Air": air,
        "Sunset": sunset if since_s is not None else "no position set",
    }
    if not status.event_cameras:
        return shown
    rates = " + ".join(
        f"{camera.events_per_s / 1e6:.2f}" if camera.online else "-" for camera in status.event_cameras
    )
    if not status.cameras:
        heard = all(camera.hears_trigger for camera in status.event_cameras)
        shown = {k: v for k, v in shown.items() if k not in ("Lost", "Insects", "Light")} | {
            "Sync": "edges arrive" if heard else "no edges"
        }
    return shown | {"Events": f"{rates} M/s"}


def mark_lines(status: Status) -> list[str]:
    """The newest first."""
    lines = []
    for mark in reversed(status.marks):
        what = (
            "rejected" if mark.kind == "rejected" else "couple? y/x" if mark.source == "auto" else mark.kind
        )
        lines.append(
            f"{_clock(mark.frame / status.fps)} frame {mark.frame} {what}"
            + (f": {mark.note}" if mark.note else "")
        )
    return lines
