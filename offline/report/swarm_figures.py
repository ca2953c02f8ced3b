"""The figures of a take's report: figures 9 to 13 of Butail et al. (2012), and the weather."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.mating import CLOSE_M, Mating, speed_m_s
from swarmscope.offline.analysis.swarm import BOUND_SD, Swarm
from swarmscope.offline.pages.page import Picture, new_figure, picture

FEMALE, MALE, _SWARM = "#d62728", "#1f77b4", "#2a9d6f"
_ROLE_COLOURS = {"male": "0.45", "focal male": MALE, "female": FEMALE}
_WEATHER_LABELS = {
    "wind_m_s": "Wind (m/s)",
    "temperature_c": "Temperature (°C)",
    "humidity_pct": "Humidity (%)",
}


def motion(
    swarm: Swarm, shown: dict[str, tuple[TrackTable, str]], names: Sequence[str], whole: bool
) -> Picture:
    """`shown` has a track and its colour by label. Unless `whole`, only their span of time is drawn."""
    figure = new_figure(5.6)
    grid = figure.subplots(3, 2, sharex=True)
    times_s = np.concatenate([track.time_s for track, _ in shown.values()])
    within = whole | ((swarm.times_s >= times_s.min()) & (swarm.times_s <= times_s.max()))
    for column, axes in enumerate(grid.T.flat):
        mean, reach = swarm.mean[within, column], BOUND_SD * swarm.sd[within, column]
        axes.fill_between(swarm.times_s[within], mean - reach, mean + reach, color="0.88", label="3σ bounds")
        axes.plot(swarm.times_s[within], mean, "k--", linewidth=1, label="centroid")
        for label, (track, colour) in shown.items():
            values = np.hstack([track.position_m, track.velocity_m_s])[:, column]
            axes.plot(track.time_s, values, color=colour, linewidth=1.2, label=label)
        axes.set_ylabel(f"{names[column % 3]} ({'m' if column < 3 else 'm/s'})")
    for column, title in enumerate(("Position", "Velocity")):
        grid[0, column].set_title(title)
        grid[-1, column].set_xlabel("Time (s)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return picture(
        figure, f"Position and velocity of {' and '.join(shown)}, with the swarm's centroid and 3σ bounds."
    )


def shape(swarm: Swarm) -> Picture:
    figure, size_m = new_figure(2.8), 2 * BOUND_SD * swarm.sd
    count, size, height = figure.subplots(1, 3, sharex=True)
    count.step(swarm.times_s, swarm.count, color=_SWARM, where="mid")
    count.set(ylabel="Males", ylim=(0, 1.15 * swarm.count.max() + 1), xlabel="Time (s)")
    size.plot(swarm.times_s, size_m[:, :2].mean(axis=1), color=_SWARM, label="horizontal")
    size.plot(swarm.times_s, size_m[:, 2], color="0.3", label="vertical")
    size.set(ylabel="Size (m)", ylim=(0, None), xlabel="Time (s)")
    size.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    height.plot(swarm.times_s, swarm.mean[:, 2], color=_SWARM)
    height.set(ylabel="Height of the centroid (m)", xlabel="Time (s)")
    return picture(figure, "The swarm's count, size and height.")


def speeds(flights: Sequence[Row], velocity_m_s: Floats) -> Picture:
    figure = new_figure(3.6)
    by_track, by_point = figure.subplots(1, 2)
    for role, colour in _ROLE_COLOURS.items():
        names = ("horizontal_speed_m_s", "vertical_speed_m_s")
        if means := [[flight[name] for name in names] for flight in flights if flight["role"] == role]:
            by_track.scatter(*np.array(means, np.float64).T, s=22, color=colour, label=role)
    by_track.axline((0, 0), slope=1, color="0.7", linewidth=1, label="equal")
    by_track.set(
        xlabel="Mean horizontal speed (m/s)",
        ylabel="Mean vertical speed (m/s)",
        xlim=(0, None),
        ylim=(0, None),
    )
    by_track.legend(loc="upper left", framealpha=1)
    parts = [np.hypot(velocity_m_s[:, 0], velocity_m_s[:, 1]), abs(velocity_m_s[:, 2])]
    by_point.hist(parts, 50, histtype="step", color=[_SWARM, "0.3"], label=["horizontal", "vertical"])
    by_point.set(xlabel="Speed (m/s)", ylabel="Points")
    by_point.legend(frameon=False)
    return picture(
        figure, "Horizontal against vertical speed for each flight, and the males' speeds in every frame."
    )


def weather(readings: dict[str, Floats], swarm: Swarm) -> Picture | None:
    shown = [name for name in _WEATHER_LABELS if name in readings]
    if "time_s" not in readings or not shown:
        return None
    figure = new_figure(1.2 * len(shown) + 1.6)
    spread, *others = figure.subplots(len(shown) + 1, sharex=True)
    spread.plot(swarm.times_s, np.linalg.norm(swarm.sd[:, 3:], axis=1), color=_SWARM)
    spread.set_ylabel("Males' RMS\nspeed (m/s)")
    for axes, name in zip(others, shown, strict=True):
        axes.plot(readings["time_s"], readings[name], "o-", color="0.3")
        # A meter's last digit must not look like a change in the weather.
        axes.set_ylim(
            max(np.nanmin(readings[name]) - 1, -np.inf if name == "temperature_c" else 0),
            np.nanmax(readings[name]) + 1,
        )
        axes.set_ylabel(_WEATHER_LABELS[name].replace(" ", "\n"))
    others[-1].set_xlabel("Time (s)")
    return picture(figure, "The weather beside the males' speed about their centroid.")


def approach(mating: Mating, names: Sequence[str]) -> Picture:
    figure = new_figure(4.4)
    panels = figure.subplot_mosaic(
        [["paths", "apart"], ["paths", "speed"]], per_subplot_kw={"paths": {"projection": "3d"}}
    )
    for track, colour, label in ((mating.female, FEMALE, "female"), (mating.male, MALE, "focal male")):
        panels["paths"].plot(*track.position_m.T, color=colour, marker="o", markevery=[-1])
        panels["speed"].plot(track.time_s, speed_m_s(track), color=colour, label=label)
    panels["paths"].set(**{f"{axis}label": f"{name} (m)" for axis, name in zip("xyz", names, strict=True)})
    panels["paths"].set(aspect="equalxy", adjustable="datalim")
    panels["paths"].locator_params(nbins=4)
    panels["apart"].plot(mating.female.time_s, mating.separation_m, "k")
    panels["apart"].axhline(CLOSE_M, color="0.5", linestyle=":", label="4 cm")
    panels["apart"].set(ylabel="Separation (m)", ylim=(0, None))
    panels["speed"].set(ylabel="Speed (m/s)", xlabel="Time (s)", ylim=(0, None))
    for name in ("apart", "speed"):
        panels[name].legend(frameon=False, ncols=2)
    return picture(
        figure, "The two paths up to the coupling, which the dots mark; their separation; and both speeds."
    )
