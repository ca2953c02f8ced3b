"""Figures of the behavioural states, and of the response to each stimulus."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.io.tables import Row
from swarmscope.core.language import _
from swarmscope.offline.analysis.measures import Measures
from swarmscope.offline.analysis.points import Points
from swarmscope.offline.behaviour.states import STATE_COLOURS, STATES, state_names
from swarmscope.offline.behaviour.stimuli import by_name
from swarmscope.offline.pages.figures import Drawing, new_figure
from swarmscope.offline.pages.page import rows_of
from swarmscope.offline.report.map_figures import draw_regions

_MOST_DOTS, _TIME_BINS, _ONSET_BINS = 8000, 300, 45
_FRAMED = 0.999  # of the animals' points


def states(points: Points, names: Sequence[str]) -> Drawing | None:
    tracks, state = points.tracks, points.behaviour.state
    if not points.is_animal.any():
        return None
    figure, table = new_figure(5.6), list[Row]()
    panels = figure.subplot_mosaic([["above", "side"], ["time", "time"]], height_ratios=[2, 1])
    frames, slot = np.unique(tracks.frame, return_inverse=True)
    bins = (frames - frames[0]) * min(_TIME_BINS, len(frames)) // (np.ptp(frames) + 1)
    edges_s = np.linspace(
        tracks.time_s.min(), tracks.time_s.max() + 1 / points.fps, min(_TIME_BINS, len(frames)) + 1
    )
    frames_in_bin, below = (
        np.bincount(bins, minlength=len(edges_s) - 1).clip(min=1),
        np.zeros(len(edges_s) - 1),
    )
    for code in np.unique(state).tolist():
        rows, colour = np.flatnonzero(state == code), STATE_COLOURS[code]
        dots_m = tracks.position_m[rows[:: len(tracks) // _MOST_DOTS + 1]]
        size, layer = {"resting": (30, 3), "coupled": (6, 3), "": (3, 0)}.get(STATES[code], (3, 1))
        for name, up in ("above", 1), ("side", 2):
            x_m, y_m = dots_m[:, [0, up]].T
            panels[name].scatter(x_m, y_m, size, colour, linewidths=0, zorder=layer, rasterized=True)
        counts = np.bincount(bins[slot[rows]], minlength=len(below)) / frames_in_bin
        panels["time"].stairs(
            below + counts, edges_s, baseline=below, fill=True, color=colour, label=state_names()[code]
        )
        table += rows_of(
            state=STATES[code] or "no animal", start_s=edges_s[:-1], end_s=edges_s[1:], count=counts
        )
        below = below + counts
    framed_m = np.quantile(tracks.position_m[points.is_animal], [1 - _FRAMED, _FRAMED], axis=0)
    for name, up in ("above", 1), ("side", 2):
        axes = panels[name]
        axes.ignore_existing_data_limits = True  # a distant insect must not shrink the animals to a dot
        axes.update_datalim(framed_m[:, [0, up]])
        draw_regions(axes, points, 0, up)
        axes.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[up]} (m)")
        axes.set_aspect("equal", "datalim")
    panels["time"].set(xlabel=_("Time (s)"), ylabel=_("Tracks"), xlim=edges_s[[0, -1]], ylim=(0, None))
    figure.legend(
        *panels["time"].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return Drawing(figure, _("What each track was taken to be doing, by place and by time."), table)


def stimuli(measures: Measures) -> Drawing | None:
    named, swarm = by_name(measures.points.given.stimuli), measures.swarm
    if not named or not len(measures.tracks):
        return None
    figure, table = new_figure(0.6 + 2.4 * len(named)), list[Row]()
    series = {
        "speed_m_s": (_("Speed (m/s)"), swarm.means(np.linalg.norm(measures.tracks.velocity_m_s, axis=1))),
        "count": (_("{Males}"), swarm.count.astype(np.float64)),
    }
    for panels, (name, intervals_s) in zip(
        figure.subplots(len(named), 2, squeeze=False), named.items(), strict=True
    ):
        lasts_s = float(np.median(np.diff(intervals_s)))
        edges_s = np.linspace(-lasts_s, 2 * lasts_s, _ONSET_BINS + 1)
        middles_s, cuts = (
            (edges_s[1:] + edges_s[:-1]) / 2,
            np.searchsorted(swarm.times_s, intervals_s[:, :1] + edges_s),
        )
        for axes, (measure, (label, values)) in zip(panels, series.items(), strict=True):
            sums, counts = (
                np.diff(np.append(0, np.nancumsum(v))[cuts]) for v in (values, np.isfinite(values))
            )
            mean = sums.sum(axis=0) / np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)
            axes.axvspan(0, lasts_s, color="#fff0c2")
            axes.plot(middles_s, (sums / np.where(counts, counts, np.nan))[:30].T, color="0.7", linewidth=0.6)
            axes.plot(middles_s, mean, "k")
            axes.update_datalim([(0, 0)])
            axes.set(title=name, xlabel=_("Time from the onset (s)"), ylabel=label)
            table += rows_of(stimulus=name, measure=measure, time_s=middles_s, mean=mean)
    return Drawing(
        figure, _("Each stimulus in grey, and their mean in black. The shade is while it is on."), table
    )
