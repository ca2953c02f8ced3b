"""Where the animals flew: their density from above and from the side, and a few of their flights."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from swarmscope.core.arrays import Floats
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.language import _
from swarmscope.offline.analysis.measures import Measures
from swarmscope.offline.analysis.points import Points
from swarmscope.offline.analysis.swarm import AXES
from swarmscope.offline.pages.figures import Drawing, new_figure
from swarmscope.offline.pages.page import rows_of

_CELLS = 40  # across a map
_FRAMED = 0.99  # of the points along each axis. A stray must not shrink the swarm to a dot.
_MOST_FLIGHTS, _FLIGHT_S = 4, 5.0  # more would be unreadable
_MARKER, _REGION = "#1b6ca8", "#1a7f4b"


def _cube_m(position_m: Floats) -> Floats:
    """(3, 2): the limits of a cube around the swarm."""
    low_m, high_m = np.quantile(position_m, [(1 - _FRAMED) / 2, (1 + _FRAMED) / 2], axis=0)
    reach_m = max(0.6 * float((high_m - low_m).max()), 1e-3)
    return np.asarray((low_m + high_m)[:, None] / 2 + [-reach_m, reach_m])


def draw_regions(axes: Axes, points: Points, across: int, up: int) -> None:
    for name, lines in points.outlines_m.items():
        for line_m in lines:
            axes.plot(line_m[:, across], line_m[:, up], color=_REGION, linewidth=0.9)
        corners_m = np.vstack(lines)[:, [across, up]]
        axes.annotate(
            f" {name}", tuple(corners_m[corners_m.sum(axis=1).argmax()]), color=_REGION, va="bottom"
        )


def density(measures: Measures, names: Sequence[str], has_ground: bool) -> Drawing:
    """Maps of the mean number of animals per square metre, from above and from two sides."""
    points, males, frame_count = measures.points, measures.tracks, len(measures.swarm.frames)
    marker_m = None if points.doubted_up else points.given.marker_m
    figure, cube_m, table = new_figure(3.3), _cube_m(males.position_m), list[Row]()
    views = {"above": (0, 1, _("From above")), "side_x": (0, 2, _("From the side"))}
    views["side_y"] = 1, 2, _("From the side, turned by 90°")
    cell_m = float(np.ptp(cube_m[0])) / _CELLS
    middles_m = cube_m[:, :1] + cell_m * (np.arange(_CELLS) + 0.5)
    maps = []
    for view, (across, up, _title) in views.items():
        counts = np.histogramdd(males.position_m[:, [up, across]], _CELLS, cube_m[[up, across]].tolist())[0]
        maps.append(gaussian_filter(counts, 1) / frame_count / cell_m**2)
        table += rows_of(
            view=view, across_m=middles_m[across], up_m=middles_m[up, :, None], animals_per_m2=maps[-1]
        )
    panels = figure.subplots(1, 3)
    for axes, values, (across, up, title) in zip(panels, maps, views.values(), strict=True):
        extent = (*cube_m[across], *cube_m[up])
        shown = axes.imshow(values, "Greys", vmin=0, vmax=np.max(maps), origin="lower", extent=extent)
        draw_regions(axes, points, across, up)
        axes.set(xlabel=f"{names[across]} (m)", ylabel=f"{names[up]} (m)", xlim=extent[:2], ylim=extent[2:])
        axes.set_title("" if points.doubted_up else title)
        if marker_m is not None:
            _draw_marker(axes, (*marker_m, points.given.marker_height_m), across, up, has_ground)
    figure.colorbar(shown, ax=panels, label=_("{Males} per m²"), shrink=0.7)
    caption = _("The mean density, smoothed over {cell_mm:.2g} mm.", cell_mm=1000 * cell_m)
    if marker_m is None:
        return Drawing(figure, caption, table)
    return Drawing(
        figure, f"{caption} {_('The blue cross is the marker, and the line rises from it.')}", table
    )


def _draw_marker(axes: Axes, place_m: Sequence[float], across: int, up: int, has_ground: bool) -> None:
    limits = axes.get_xlim(), axes.get_ylim()
    if up == 2:
        axes.axvline(place_m[across], color=_MARKER, linestyle=":", linewidth=1)
    # Include the ground only if the swarm is low enough to stay readable at that scale.
    is_near = up != 2 or (has_ground and limits[1][0] < np.ptp(limits[1]))
    if is_near:
        axes.plot(place_m[across], place_m[up], "+", color=_MARKER, markersize=14, mew=2, clip_on=False)
        axes.set_ylim(min(limits[1][0], place_m[up]), max(limits[1][1], place_m[up]))
    axes.set_xlim(min(limits[0][0], place_m[across]), max(limits[0][1], place_m[across]))


def flights(males: TrackTable, fps: float, names: Sequence[str]) -> Drawing:
    longest = sorted(males.rows_by_track().items(), key=lambda item: -len(item[1]))[:_MOST_FLIGHTS]
    figure, table = new_figure(5.2), list[Row]()
    grid = figure.subplots(2, len(longest), squeeze=False)
    count = max(round(_FLIGHT_S * fps), 2)
    shown = {track: males.select(rows[max(len(rows) - count, 0) // 2 :][:count]) for track, rows in longest}
    # One scale for all, but each about its own middle.
    reach_m = max(0.55 * max(np.ptp(flight.position_m, axis=0).max() for flight in shown.values()), 1e-3)
    for panels, (track, flight) in zip(grid.T, shown.items(), strict=True):
        limits_m = np.add.outer(
            (flight.position_m.min(axis=0) + flight.position_m.max(axis=0)) / 2, [-reach_m, reach_m]
        )
        path_m = np.insert(flight.position_m, np.flatnonzero(np.diff(flight.frame) > 1) + 1, np.nan, axis=0)
        for axes, up in zip(panels, (1, 2), strict=True):
            axes.plot(path_m[:, 0], path_m[:, up], color="#1f77b4", marker="o", markevery=[0], markersize=5)
            axes.set(xlim=limits_m[0], ylim=limits_m[up], aspect="equal")
            axes.locator_params(nbins=4)
        panels[0].set_title(_("Track {track}", track=track))
        panels[1].set_xlabel(f"{names[0]} (m)")
        columns = {f"{axis}_m": values for axis, values in zip(AXES, flight.position_m.T, strict=True)}
        table += rows_of(track_id=track, frame=flight.frame, time_s=flight.time_s, **columns)
    for axes, name in zip(grid[:, 0], names[1:], strict=True):
        axes.set_ylabel(f"{name} (m)")
    caption = _(
        "The middle {seconds:g} s of the longest flights, in two views. Each begins at its dot.",
        seconds=_FLIGHT_S,
    )
    return Drawing(figure, caption, table)
