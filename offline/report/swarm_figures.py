"""The figures of a take's report that follow figures 9 to 13 of Butail et al. (2012), and the weather."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from swarmscope.core.arrays import Floats
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import POSITION, VELOCITY, TrackTable
from swarmscope.core.language import _
from swarmscope.offline.analysis.mating import Mating, speed_m_s
from swarmscope.offline.analysis.pairs import CLOSE_M
from swarmscope.offline.analysis.swarm import BOUND_SD, Swarm
from swarmscope.offline.pages.figures import Drawing, new_figure
from swarmscope.offline.pages.page import Columns, rows_of

FEMALE, MALE, _SWARM = "#d62728", "#1f77b4", "#2a9d6f"
_SHOWN = 0.995  # a quantile of the speeds, so that a few tracking errors do not stretch the axis
_APPROACH_S = 3.0  # of the two paths that are drawn: more would be unreadable
_LONGEST_GAP_S = 0.5  # lines are broken at longer gaps, where no animal was seen


def _line(times_s: Floats, *series: ArrayLike) -> list[Floats]:
    """The times and each series, with a NaN in every gap so that matplotlib breaks the line."""
    steps_s = np.diff(times_s)
    usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0  # a slow camera's own step is no gap
    gaps = np.flatnonzero(steps_s > usual_s + _LONGEST_GAP_S) + 1
    return [np.insert(np.asarray(values, np.float64), gaps, np.nan) for values in (times_s, *series)]


def _states(series: str, times_s: Floats, states: Floats) -> list[Row]:
    return rows_of(series=series, time_s=times_s, **dict(zip((*POSITION, *VELOCITY), states.T, strict=True)))


def motion(swarm: Swarm, shown: dict[str, tuple[TrackTable, str]], names: Sequence[str]) -> Drawing:
    """`shown` has a track and its colour by label."""
    figure = new_figure(5.2)
    grid = figure.subplots(3, 2, sharex=True)
    frames = np.concatenate([track.frame for track, _colour in shown.values()])
    within = (swarm.frames >= frames.min()) & (swarm.frames <= frames.max())
    times_s, mean, sd = swarm.times_s[within], swarm.mean[within], swarm.sd[within]
    states = {label: np.hstack([t.position_m, t.velocity_m_s]) for label, (t, _colour) in shown.items()}
    for column, axes in enumerate(grid.T.flat):
        low, high = (mean[:, column] + side * BOUND_SD * sd[:, column] for side in (-1, 1))
        axes.fill_between(*_line(times_s, low, high), color="0.88", label=_("3σ bounds"))
        axes.plot(*_line(times_s, mean[:, column]), "k--", linewidth=1, label=_("centroid"))
        for label, (track, colour) in shown.items():
            axes.plot(
                *_line(track.time_s, states[label][:, column]), color=colour, linewidth=1.2, label=label
            )
        axes.set_ylabel(f"{names[column % 3]} ({'m' if column < 3 else 'm/s'})")
    for column, title in enumerate((_("Position"), _("Velocity"))):
        grid[0, column].set_title(title)
        grid[-1, column].set_xlabel(_("Time (s)"))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    table = [*_states("swarm mean", times_s, mean), *_states("swarm sd", times_s, sd)]
    for label, (track, _colour) in shown.items():
        table += _states(f"track {track.track_id[0]}", track.time_s, states[label])
    return Drawing(
        figure, _("Position and velocity, with the centroid {of_the_swarm} and its 3σ bounds."), table
    )


def shape(swarm: Swarm) -> Drawing:
    figure, size_m = new_figure(2.8), 2 * BOUND_SD * swarm.sd
    horizontal_m, vertical_m = size_m[:, :2].mean(axis=1), size_m[:, 2]
    count, size, height = figure.subplots(1, 3, sharex=True)
    count.step(*_line(swarm.times_s, swarm.count), color=_SWARM, where="mid")
    count.set(ylabel=_("{Males}"), ylim=(0, 1.15 * swarm.count.max() + 1), xlabel=_("Time (s)"))
    size.plot(*_line(swarm.times_s, horizontal_m), color=_SWARM, label=_("horizontal"))
    size.plot(*_line(swarm.times_s, vertical_m), color="0.3", label=_("vertical"))
    size.set(ylabel=_("Size (m)"), ylim=(0, None), xlabel=_("Time (s)"))
    size.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    height.plot(*_line(swarm.times_s, swarm.mean[:, 2]), color=_SWARM)
    height.set(ylabel=_("Height of the centroid (m)"), xlabel=_("Time (s)"))
    table = Columns(
        time_s=swarm.times_s,
        count=swarm.count,
        size_horizontal_m=horizontal_m,
        size_vertical_m=vertical_m,
        height_m=swarm.mean[:, 2],
    )
    return Drawing(figure, _("The count, size and height {of_the_swarm}."), table)


def speeds(flights: Sequence[Row], velocity_m_s: Floats) -> Drawing:
    figure, names, table = new_figure(3.6), ("horizontal_speed_m_s", "vertical_speed_m_s"), list[Row]()
    by_track, by_point = figure.subplots(1, 2)
    for role, label, colour in (
        ("animal", _("{animals}"), "0.45"),
        ("male", _("{males}"), "0.45"),
        ("focal male", _("focal male"), MALE),
        ("female", _("female"), FEMALE),
    ):
        if own := [flight for flight in flights if flight["role"] == role]:
            means = np.array([[flight[name] for name in names] for flight in own], np.float64)
            by_track.scatter(*means.T, s=22, color=colour, label=label)
            table += [{"panel": "flights"} | {n: f[n] for n in ("track_id", "role", *names)} for f in own]
    by_track.axline((0, 0), slope=1, color="0.7", linewidth=1, label=_("equal"))
    by_track.set(xlabel=_("Horizontal speed (m/s)"), ylabel=_("Vertical speed (m/s)"))
    by_track.set(xlim=(0, None), ylim=(0, None))
    by_track.legend(loc="upper left", framealpha=1)
    parts = [np.hypot(velocity_m_s[:, 0], velocity_m_s[:, 1]), abs(velocity_m_s[:, 2])]
    edges = np.linspace(0, max(1.1 * np.quantile(parts, _SHOWN, axis=1).max(), 1e-6), 51)
    for part, name, label, colour in zip(
        parts, ("horizontal", "vertical"), (_("horizontal"), _("vertical")), (_SWARM, "0.3"), strict=True
    ):
        by_point.stairs(counts := np.histogram(part, edges)[0], edges, color=colour, label=label)
        table += rows_of(panel=name, low_m_s=edges[:-1], high_m_s=edges[1:], points=counts)
    by_point.set(xlabel=_("Speed (m/s)"), ylabel=_("Points"))
    by_point.legend(frameon=False)
    caption = _(
        "Horizontal against vertical speed for each flight, and the speeds of the {males} in every frame."
    )
    return Drawing(figure, caption, table)


def weather(readings: dict[str, Floats], swarm: Swarm) -> Drawing | None:
    labels = {
        "wind_m_s": _("Wind (m/s)"),
        "temperature_c": _("Temperature (°C)"),
        "humidity_pct": _("Humidity (%)"),
    }
    shown = [name for name in labels if name in readings]
    if "time_s" not in readings or not shown:
        return None
    figure, spread_m_s = new_figure(1.2 * len(shown) + 1.6), np.linalg.norm(swarm.sd[:, 3:], axis=1)
    spread, *others = figure.subplots(len(shown) + 1, sharex=True)
    spread.plot(*_line(swarm.times_s, spread_m_s), color=_SWARM)
    spread.set_ylabel(_("RMS speed (m/s)").replace(" (", "\n("))
    table = rows_of(measure="rms_speed_m_s", time_s=swarm.times_s, value=spread_m_s)
    for axes, name in zip(others, shown, strict=True):
        axes.plot(readings["time_s"], readings[name], "o-", color="0.3")
        # A meter's last digit must not look like a change in the weather.
        axes.set_ylim(
            max(np.nanmin(readings[name]) - 1, -np.inf if name == "temperature_c" else 0),
            np.nanmax(readings[name]) + 1,
        )
        axes.set_ylabel(labels[name].replace(" (", "\n("))
        table += rows_of(measure=name, time_s=readings["time_s"], value=readings[name])
    others[-1].set_xlabel(_("Time (s)"))
    return Drawing(figure, _("The weather beside the speed of the {males} about their centroid."), table)


def approach(mating: Mating, names: Sequence[str]) -> Drawing:
    figure, table = new_figure(5.0), mating.frame_rows()
    panels = figure.subplot_mosaic([["above", "apart"], ["side", "speed"]], width_ratios=[2, 3])
    for track, colour, sex, label in (
        (mating.female, FEMALE, "female", _("female")),
        (mating.male, MALE, "male", _("focal male")),
    ):
        last_m = track.position_m[track.time_s >= track.time_s[-1] - _APPROACH_S]
        for name, up in ("above", 1), ("side", 2):
            panels[name].plot(last_m[:, 0], last_m[:, up], color=colour, marker="o", markevery=[-1])
            panels[name].set(xlabel=f"{names[0]} (m)", ylabel=f"{names[up]} (m)")
            panels[name].set_aspect("equal", "datalim")
        panels["speed"].plot(*_line(track.time_s, speed_m_s(track)), color=colour, label=label)
        for row, position_m in zip(table, track.position_m.tolist(), strict=True):
            row.update({f"{sex}_{name}": x for name, x in zip(POSITION, position_m, strict=True)})
    panels["apart"].plot(*_line(mating.female.time_s, mating.separation_m), "k")
    panels["apart"].axhline(CLOSE_M, color="0.5", linestyle=":", label="4 cm")
    panels["apart"].set(ylabel=_("Separation (m)"), ylim=(0, None))
    panels["speed"].set(ylabel=_("Speed (m/s)"), xlabel=_("Time (s)"), ylim=(0, None))
    for name in ("apart", "speed"):
        panels[name].legend(frameon=False, ncols=2)
    caption = _(
        "The last {seconds:g} s before the coupling, which the dots mark, from above and from the side; "
        "the separation; and both speeds.",
        seconds=_APPROACH_S,
    )
    return Drawing(figure, caption, table)
