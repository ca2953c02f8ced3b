"""The figures of the measures in docs/measures.md."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.io.tables import Row
from swarmscope.core.language import _
from swarmscope.offline.analysis.collective import CENTRE_WINDOW_S, pull_rows, radial_density
from swarmscope.offline.analysis.measures import Measures
from swarmscope.offline.analysis.oscillation import oscillator
from swarmscope.offline.analysis.swarm import AXES, mean_or_none
from swarmscope.offline.pages.figures import Drawing, new_figure
from swarmscope.offline.pages.page import rows_of

_BINS = 30
_SHOWN = 0.98  # of the values: tortuosity has no upper limit


def distributions(measures: Measures) -> Drawing:
    flown, rows, by_frame = measures.points.kinematics, measures.members, measures.by_frame
    series = {
        "acceleration_m_s2": (_("Acceleration (m/s²)"), np.linalg.norm(measures.acceleration_m_s2, axis=1)),
        "turning_rate_deg_s": (_("Turning rate (°/s)"), flown.turning_rate_deg_s[rows]),
        "tortuosity": (_("Tortuosity over 1 s"), flown.tortuosity[rows]),
        "nearest_neighbour_m": (_("Nearest neighbour (m)"), measures.nearest_m),
        "volume_m3": (_("Volume (m³)"), by_frame["volume_m3"]),
        "polarisation": (_("Polarisation"), by_frame["polarisation"]),
    }
    figure, table = new_figure(4.6), list[Row]()
    for axes, (name, (label, values)) in zip(figure.subplots(2, 3).flat, series.items(), strict=True):
        values = values[np.isfinite(values)]
        axes.set(xlabel=label, ylabel=_("Share (%)"))
        if not len(values):
            axes.text(0.5, 0.5, _("not measured"), ha="center", transform=axes.transAxes)
            continue
        low = float(name == "tortuosity")
        high = 1.0 if name == "polarisation" else max(1.001 * float(np.quantile(values, _SHOWN)), low + 1e-6)
        counts, edges = np.histogram(values.clip(low), _BINS, (low, high))
        axes.stairs(100 * counts / len(values), edges, fill=True, color="0.55")
        axes.locator_params(axis="x", nbins=5)
        table += rows_of(measure=name, low=edges[:-1], high=edges[1:], percent=100 * counts / len(values))
    if (chance := mean_or_none(by_frame["polarisation_by_chance"])) is not None:
        axes.axvline(chance, color="k", linestyle=":", label=_("by chance"))
        axes.legend(frameon=False)
    caption = _(
        "How the measures are spread over the points of the {males}, and the last two over the frames."
    )
    return Drawing(figure, caption, table)


def pull(measures: Measures, names: Sequence[str]) -> Drawing | None:
    tracks = measures.tracks
    stretch = tracks.frame // (CENTRE_WINDOW_S * measures.points.fps)
    block = np.cumsum((np.diff(tracks.track_id, prepend=0) != 0) | (np.diff(stretch, prepend=0) != 0))
    if not (table := pull_rows(measures.offset_m, measures.acceleration_m_s2, block)):
        return None
    figure = new_figure(3.2)
    whole, by_axis = figure.subplots(1, 2, sharey=True)
    for axis, label in zip(("all", "x", "y", "z"), ("", *names), strict=True):
        columns = "distance_m", "pull_m_s2", "low_m_s2", "high_m_s2"
        own = [[row[name] for name in columns] for row in table if row["axis"] == axis]
        distance_m, mean, low, high = np.array(own, np.float64).reshape(-1, 4).T
        axes = by_axis if label else whole
        (line,) = axes.plot(distance_m, mean, "o-" if label else "ko-", markersize=4, label=label)
        axes.fill_between(distance_m, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    for axes, label in (
        (whole, _("Distance from the centre (m)")),
        (by_axis, _("Distance along one axis (m)")),
    ):
        axes.axhline(0, color="0.7", linewidth=1)
        axes.set(xlabel=label, xlim=(0, None))
    whole.set_ylabel(_("Pull towards the centre (m/s²)"))
    by_axis.legend(frameon=False)
    return Drawing(
        figure,
        _("The mean acceleration towards the centre, with 95% intervals. A spring gives a straight line."),
        table,
    )


def structure(measures: Measures, names: Sequence[str]) -> Drawing:
    figure, table, lagged = new_figure(6.0), list[Row](), measures.lagged
    (swings, moves), (shells, shared) = figure.subplots(2, 2)
    fitted = lagged.summary()
    for k, (axis, name) in enumerate(zip(AXES, names, strict=True)):
        swings.plot(lagged.lag_s, lagged.autocorrelation[:, k], color=f"C{k}", label=name)
        if isinstance(frequency_hz := fitted[f"frequency_{axis}_hz"], float):
            model = oscillator(lagged.lag_s, frequency_hz, float(fitted[f"damping_{axis}"] or 0))
            swings.plot(lagged.lag_s, model, ":", color=f"C{k}")
        moves.plot(lagged.lag_s, lagged.squared_displacement_m2[:, k], color=f"C{k}")
        for measure, values in (
            ("autocorrelation", lagged.autocorrelation),
            ("msd_m2", lagged.squared_displacement_m2),
        ):
            table += rows_of(measure=measure, axis=axis, lag_s=lagged.lag_s, value=values[:, k])
    moves.plot(lagged.lag_s, lagged.squared_displacement_m2.sum(axis=1), "k", label="3D")
    swings.set(xlabel=_("Lag (s)"), ylabel=_("Autocorrelation of the velocity"))
    moves.set(xlabel=_("Lag (s)"), ylabel=_("Mean squared displacement (m²)"), ylim=(0, None))
    radii_m, per_m3 = radial_density(measures.offset_m, len(measures.swarm.frames))
    shells.stairs(per_m3, radii_m, fill=True, color="0.55")
    shells.set(xlabel=_("Distance from the centre (m)"), ylabel=_("{Males} per m³"))
    table += rows_of(measure="animals_per_m3", distance_m=(radii_m[1:] + radii_m[:-1]) / 2, value=per_m3)
    for ending, (distance_m, values) in measures.correlations.items():
        shared.plot(
            distance_m,
            values,
            "k:" if ending else "ko-",
            markersize=4,
            label=_("by chance") if ending else "",
        )
        table += rows_of(measure=f"correlation{ending}", distance_m=distance_m, value=values)
    shared.set(
        xlabel=_("Distance between two (m)"), ylabel=_("Correlation of their velocities"), xlim=(0, None)
    )
    for axes in (swings, moves, shared):
        axes.axhline(0, color="0.7", linewidth=1)
        axes.legend(frameon=False)
    caption = _(
        "Above: how each one swings about the centre, with the fitted oscillator dotted. "
        "Below: the density about the centre, and how far a change of course is shared."
    )
    return Drawing(figure, caption, table)
