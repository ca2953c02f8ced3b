"""The figures of an evening or a season."""

import math
import re
from collections.abc import Sequence

import numpy as np
import xxhash

from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import group_rows
from swarmscope.core.language import _
from swarmscope.offline.pages.figures import Drawing, new_figure
from swarmscope.offline.pages.page import Rows
from swarmscope.offline.results.sheet import level_of
from swarmscope.offline.study.evenings import column, evening_rows, levels_of

_DOTS = "#1f77b4"


def labels() -> dict[str, str]:
    return {
        "mean_count": _("Animals at a time"),
        "matings_per_min": _("Matings per minute"),
        "height_m": _("Height (m)"),
        "size_horizontal_m": _("Width (m)"),
        "speed_m_s": _("Speed (m/s)"),
        "speed_px_s": _("Speed (px/s)"),
        "nearest_neighbour_m": _("Nearest neighbour (m)"),
        "minutes_after_sunset": _("Minutes after sunset"),
        "wind_m_s": _("Wind (m/s)"),
        "horizontal_speed_m_s": _("Horizontal speed (m/s)"),
        "vertical_speed_m_s": _("Vertical speed (m/s)"),
        "horizontal_to_vertical": _("Horizontal over vertical speed"),
    }


def label_of(measure: str) -> str:
    return labels().get(measure, measure)


def _table(rows: Rows, names: Sequence[str]) -> list[Row]:
    return [{name: row.get(name) for name in names} for row in rows]


def against(takes: Rows, evenings: Rows, across: str) -> Drawing | None:
    """Swarm size and matings. `across` is a column of both tables."""
    if not (known := [take for take in takes if take.get(across) is not None]):
        return None
    figure, measures = new_figure(3.4), ("mean_count", "matings_per_min")
    # Time runs within an evening, so its takes are joined. The wind mostly differs between evenings.
    means = [row for row in evenings if row[across] is not None] if across == "wind_m_s" else []
    order = sorted(known, key=lambda take: (take["evening"], take[across]))
    breaks = [k for k in range(1, len(order)) if order[k]["evening"] != order[k - 1]["evening"]]
    for axes, measure in zip(figure.subplots(1, 2), measures, strict=True):
        x, y = (np.insert(column(order, name), breaks, np.nan) for name in (across, measure))
        if means:
            axes.plot(x, y, ".", color="0.7", label=_("take"))
            axes.plot(column(means, across), column(means, measure), "o", color=_DOTS, label=_("evening"))
        else:
            axes.plot(x, y, color="0.8", linewidth=0.6, label=_("evening"))
            axes.plot(x, y, ".", color=_DOTS, label=_("take"))
        top = 1.05 * np.nanmax(y, initial=0) or 1
        axes.set_ylim(-0.03 * top, top)
        axes.set(xlabel=labels()[across], ylabel=labels()[measure])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    caption = _(
        "Swarm size and matings in the {known} of {all} takes where this is known.",
        known=len(known),
        all=len(takes),
    )
    return Drawing(figure, caption, _table([*order, *means], ("take", "evening", across, *measures)))


def name_for(factor: str) -> str:
    """The file name of a factor's figure. A factor with unsafe characters is named by its hash."""
    is_plain = re.fullmatch(r"[a-z0-9_]{1,40}", factor)
    return f"by-{factor if is_plain else xxhash.xxh32_hexdigest(factor.encode(errors='replace'))}"


def effects(takes: Rows, factor: str, comparisons: Rows) -> Drawing | None:
    """After Gardner and Altman (1986): every evening, and each group's difference from the first."""
    if not (measures := [*dict.fromkeys(row["measure"] for row in comparisons)]):
        return None
    levels, columns = levels_of(takes, factor), min(len(measures), 3)
    evenings = evening_rows([take for take in takes if level_of(take, factor)], [factor], measures)
    figure = new_figure(math.ceil(len(measures) / columns) * (1.3 + 0.55 * len(levels)))
    grid = figure.subplots(math.ceil(len(measures) / columns), columns, sharey=True, squeeze=False).ravel()
    order = {name: k for k, name in enumerate(dict.fromkeys(row["evening"] for row in evenings))}
    places = np.array(
        [levels.index(level_of(e, factor)) - 0.3 + 0.3 * order[e["evening"]] / len(order) for e in evenings]
    )
    for axes, measure in zip(grid, measures, strict=False):
        values = column(evenings, measure)
        for rows in group_rows(np.array([order[e["evening"]] for e in evenings]), places).values():
            axes.plot(values[rows], places[rows], color="0.85", linewidth=0.6)
        axes.plot(values, places, "o", color="0.45", markersize=3.5, clip_on=False)
        for row in (r for r in comparisons if (r["measure"], r["first"]) == (measure, levels[0])):
            zero, place = row["first_mean"], levels.index(row["second"]) + 0.2
            axes.axvline(zero, color="0.5", linestyle="--", linewidth=0.8)
            axes.plot(zero + row["difference"], place, "o", color=_DOTS)
            if row["low"] is not None:
                axes.plot([zero + row["low"], zero + row["high"]], [place, place], color=_DOTS, linewidth=2)
                words = _("{difference:+.3g} ({low:.3g} to {high:.3g})", **row)
                axes.set_title(words if len(levels) == 2 else "", color=_DOTS, fontsize="medium")
        if not np.nan_to_num(values).any():
            axes.set_xlim(-0.05, 1)
        axes.set(xlabel=label_of(measure), ylim=(len(levels) - 0.5, -0.5))
        axes.set_yticks(range(len(levels)), [level[:28] for level in levels])
        axes.locator_params(axis="x", nbins=4)
    for axes in grid[len(measures) :]:
        axes.remove()
    caption = _(
        "Each grey dot is an evening. The dashed line is the mean of {first}. Blue is the difference from "
        "it, with its 95% interval.",
        first=levels[0],
    )
    return Drawing(figure, caption, _table(evenings, (factor, "evening", *measures)))


def overview(takes: Rows) -> Drawing | None:
    """The overview figure of one evening's takes, each of which has a `number`."""
    if len(takes) < 2:
        return None
    figure, numbers = new_figure(3.2), [take["number"] for take in takes]
    count, speeds, wind = figure.subplots(1, 3)
    count.bar(numbers, column(takes, "mean_count"), color="0.45")
    count.set(xlabel=_("Take, in the table's order"), ylabel=labels()["mean_count"])
    count.locator_params(axis="x", integer=True)
    pairs = ("horizontal_speed_m_s", "vertical_speed_m_s"), ("wind_m_s", "horizontal_to_vertical")
    for axes, (across, up) in zip((speeds, wind), pairs, strict=True):
        axes.scatter(column(takes, across), column(takes, up), color="0.45")
        for number, x, y in zip(numbers, column(takes, across), column(takes, up), strict=True):
            axes.annotate(f" {number}", (x, y))
        axes.update_datalim([(0, 0)])
        axes.set(xlabel=labels()[across], ylabel=labels()[up])
    caption = _(
        "Each swarm's count, its horizontal against its vertical speed, and their ratio against the wind."
    )
    return Drawing(figure, caption, _table(takes, ("number", "take", "mean_count", *pairs[0], *pairs[1])))
