"""The status in words, for the capture screen and for `swarmscope status`."""

from swarmscope.core.language import N_, _, localised, ngettext
from swarmscope.core.take.evening_marks import EveningMark, kind_in_words
from swarmscope.core.terms import term
from swarmscope.core.weather.sample import Weather
from swarmscope.edge.status import LiveStatus, Status

_KEEPING_UP = 0.8  # the share of frames that must be analysed, or couples are missed
_COMPASS = N_("N NE E SE S SW W NW")


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


def headline(status: Status) -> str:
    take = (status.take or "").rpartition("/")[2]
    source = "" if status.source == "cameras" else f"   [{status.source.upper()}]"
    length = _clock((status.frame or 0) / status.fps)
    if status.state == "recording":
        parts = [f"● REC {length}", _("frame {frame}", frame=status.frame), take]
        parts += [] if status.ends_in_s is None else [_("{time} left", time=_clock(status.ends_in_s))]
        return "   ".join(parts) + source
    if status.state == "closing":
        return _("Saving {take}", take=take) + source
    last = "   " + _("last: {take}, {time}", take=take, time=length) if take else ""
    return "○ " + _("Idle, pre-roll {seconds:.0f} s", seconds=status.preroll_s) + last + source


def time_left(ends_in_s: float | None) -> str:
    if ends_in_s is None:
        return _("The take runs until it is stopped.")
    return _("The take has {time} left.", time=_clock(ends_in_s))


def _insects(live: LiveStatus) -> str:
    count = str(live.insects)
    if live.range_m:
        count = _("{count} at {range_m:.1f} m", count=count, range_m=live.range_m)
    elif not live.calibrated:
        count = _("{count}, uncalibrated", count=count)
    behind = f" {_('(slow)')}" if live.analysed_share < _KEEPING_UP else ""
    return count + behind if live.analysed_share else "-"


def swarm_line(live: LiveStatus) -> str:
    """The advice if there is any, or else what is tracked. Empty while nothing is."""
    if live.advice or live.range_m is None:
        return live.advice.message if live.advice else ""
    line = _(
        "{count} tracked in 3D in the swarm, {range_m:.1f} m away", count=live.insects, range_m=live.range_m
    )
    height = "" if live.height_m is None else " " + _("and {height_m:.1f} m high", height_m=live.height_m)
    others = ngettext("{count} other flies outside it.", "{count} others fly outside it.", live.others)
    return f"{line}{height}. {others}" if live.others else f"{line}{height}."


def _wind(weather: Weather | None) -> str:
    if weather is None or weather.wind_m_s is None:
        return "-"
    if weather.wind_from_deg is None:
        return f"{weather.wind_m_s:.1f} m/s"
    point = _(_COMPASS).split()[round(weather.wind_from_deg / 45) % 8]
    return f"{weather.wind_m_s:.1f} m/s {_('from {point}', point=point)}"


def _air(weather: Weather | None) -> str:
    parts = []
    if weather and weather.temperature_c is not None:
        parts.append(f"{weather.temperature_c:.1f} °C")
    if weather and weather.humidity_pct is not None:
        parts.append(f"{weather.humidity_pct:.0f}% {_('RH')}")
    return "  ".join(parts) or "-"


def _battery(status: Status) -> str:
    if (battery := status.battery) is None:
        return "-"
    parts = []
    if battery.runtime_s is not None:
        parts.append(f"{battery.runtime_s / 60:.0f} min")
    if battery.charge_pct is not None:
        parts.append(f"{battery.charge_pct:.0f}%")
    if not battery.discharging:
        parts.append(_("mains"))
    return "  ".join(parts)


def _sunset(since_s: float | None) -> str:
    if since_s is None:
        return _("no position set")
    if since_s < 0:
        return _("in {minutes:.0f} min", minutes=-since_s / 60)
    return _("{minutes:.0f} min ago", minutes=since_s / 60)


def _of_frame_cameras(status: Status) -> dict[str, str]:
    skew = "" if status.skew_ms is None else f" {status.skew_ms:.1f} ms"
    lost = " + ".join(str(sum(camera.lost.values())) for camera in status.cameras)
    light = "-"
    if status.light_level is not None:
        light = f"{status.light_level:.0%} {status.exposure_ms:.3g}ms {status.gain_db:.0f}dB"
    return {
        _("Sync"): localised(term(status.phase_lock)) + skew,
        _("Lost"): f"{lost} {_('frames')}",
        _("Insects"): _insects(status.live),
        _("Light"): light,
    }


def facts(status: Status) -> dict[str, str]:
    """Values by label. Each has at most 19 characters, so that three fit across 80 columns."""
    if status.cameras:
        shown = _of_frame_cameras(status)
    else:
        is_heard = all(camera.hears_trigger for camera in status.event_cameras)
        shown = {_("Sync"): _("edges arrive") if is_heard else _("no edges")}
    minutes = [drive.minutes_left for drive in status.drives if drive.minutes_left is not None]
    shown |= {
        _("Disk"): f"{min(minutes):.0f} min" if minutes else "-",
        _("Battery"): _battery(status),
        _("Wind"): _wind(status.weather),
        _("Air"): _air(status.weather),
        _("Sunset"): _sunset(status.since_sunset_s),
    }
    if status.event_cameras:
        rates = [f"{c.events_per_s / 1e6:.2f}" if c.online else "-" for c in status.event_cameras]
        shown[_("Events")] = f"{' + '.join(rates)} M/s"
    return shown


def evening_line(status: Status) -> str:
    parts = (
        ngettext("{count} take", "{count} takes", status.totals.takes),
        _("{time} filmed", time=_clock(status.totals.filmed_s)),
        ngettext("{count} mating", "{count} matings", status.totals.matings),
        ngettext("{count} other mark", "{count} other marks", status.totals.other_marks),
    )
    totals = ", ".join(parts)
    species = status.evening.species if status.evening_is_answered else ""
    return f"{species[:24]}: {totals}" if species else totals


def place_of(mark: EveningMark) -> str:
    return f"{mark.time:%H:%M:%S}" if mark.frame is None else _("frame {frame}", frame=mark.frame)


def mark_lines(status: Status) -> list[str]:
    """The newest first."""
    lines = []
    for mark in reversed(status.last_marks):
        place = mark.take and f"{mark.take} {place_of(mark)}"
        what = _("couple? y/x") if mark.is_undecided else kind_in_words(mark.kind)
        lines.append(
            " ".join(filter(None, [f"{mark.time:%H:%M:%S}", place, what]))
            + f": {mark.note}" * bool(mark.note)
        )
    return lines
