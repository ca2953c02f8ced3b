"""report.html for tracks from one camera, and the same numbers as CSV."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import MAX_IMAGE_PIXELS
from swarmscope.core.io.files import replacing
from swarmscope.core.io.tables import Row
from swarmscope.core.language import _
from swarmscope.offline.arena.floor import Floor, read_floor
from swarmscope.offline.arena.tally import ROUNDING_S, Tally
from swarmscope.offline.pages.figures import Album, Drawing, new_figure
from swarmscope.offline.pages.page import rows_of, write_page, write_rows
from swarmscope.offline.results.facts import ResultFacts
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, REPORT_NAME
from swarmscope.offline.results.reading import Reconstruction

COUNTS_NAME = "counts.csv"
_MOST_LINES = 10  # of regions in one plot


def write_arena_report(result: Reconstruction, out: Path) -> Path:
    tracks = result.tracks
    if (floor := read_floor(result.path)) is None:
        width, height = np.ceil(tracks.position_m[:, :2].max(axis=0, initial=16)).astype(int).tolist()
        if width * height > MAX_IMAGE_PIXELS:
            raise InputError(
                f"{result.path}: its positions reach ({width}, {height}), beyond any picture. Check them."
            )
        floor = Floor(np.zeros((height + 1, width + 1), np.uint8), np.ones((height + 1, width + 1), bool))
    (out / ANALYSIS_FOLDER).mkdir(parents=True, exist_ok=True)
    with replacing(out / ANALYSIS_FOLDER / COUNTS_NAME) as counts:
        length_px = result.facts.length_px or max(floor.mask.shape) / 30
        stated_s = result.facts.settings.get("bin_s")
        bin_s = stated_s if isinstance(stated_s, float) and stated_s >= 1 else 60.0
        tally = Tally(floor, length_px, result.fps, counts, bin_s)
        every_frame = np.array(result.frames)
        times_s = _times_s(result, every_frame)
        lasting_s = np.gradient(times_s) if len(times_s) > 1 else np.full(len(times_s), 1 / result.fps)
        kept = ~np.isin(every_frame, result.facts.lost_frames)
        tally.add(floor.in_arena(tracks), every_frame[kept], times_s[kept], lasting_s[kept])
    return write_tally(tally, out, result.title, result.facts, result.edit_count)


def _times_s(result: Reconstruction, frames: Ints) -> Floats:
    """The rate may vary. Otherwise the tracks' times differ from the frames' only by their rounding."""
    even_s = frames / result.fps
    timed, rows = np.unique(result.tracks.frame, return_index=True)
    if not len(rows):
        return even_s
    late_s = np.interp(frames, timed, result.tracks.time_s[rows] - timed / result.fps)
    return even_s + late_s if np.ptp(late_s) > ROUNDING_S else even_s


def write_tally(tally: Tally, out: Path, title: str, facts: ResultFacts, edits: int = 0) -> Path:
    animals, regions = list(tally.animal_rows()), list(tally.region_rows())
    write_rows(out / ANALYSIS_FOLDER / "animals.csv", animals, ["track_id"])
    write_rows(out / ANALYSIS_FOLDER / "regions.csv", regions, ["region"])
    with replacing(out / ANALYSIS_FOLDER / "occupancy_s.csv") as file:
        np.savetxt(file, tally.occupancy_s, "%.6g", ",")
    headings = {
        "track_id": _("Track"),
        "first_frame": _("First frame"),
        "duration_s": _("Duration, s"),
        "unseen_s": _("Unseen, s"),
        "touching_s": _("Touching, s"),
    }
    headings |= {"distance_m": _("Distance, m")} if tally.floor.plane else {"distance_px": _("Distance, px")}
    album, wells = Album(out), list(tally.well_rows())
    if tally.floor.per_well:
        write_rows(out / ANALYSIS_FOLDER / "wells.csv", wells, ["well"])
        headings["well"] = _("Well")
    else:
        headings |= {f"in_{name}_s": _("In {region}, s", region=name) for name in tally.floor.regions}
    write_page(
        out / REPORT_NAME,
        "arena.html",
        title=title,
        warnings=facts.warnings,
        facts=facts,
        tally=tally,
        edits=edits,
        animals=animals,
        headings=headings,
        regions=[] if tally.floor.per_well else regions,
        wells=album.add("wells", _activity(tally, wells)) if wells else None,
        maps=album.add("occupancy", _maps(tally)),
        series=album.add("counts", _series(tally)),
    )
    return out / REPORT_NAME


def _outline(axes: Axes, floor: Floor) -> None:
    for name, region in floor.regions.items():
        if not region.all():
            axes.contour(region, [0.5], colors="w", linewidths=0.8)
        y, x = np.nonzero(region)
        # Above a well lies the next one, so its name goes inside.
        y_px, align = (y.mean(), "center") if floor.per_well else (y.min(), "bottom")
        axes.text(x.mean(), y_px, name, color="w", ha="center", va=align, size=8)
    axes.set(xlabel="x (px)", xlim=(0, floor.mask.shape[1]), ylim=(len(floor.mask), 0))


def _maps(tally: Tally) -> Drawing:
    height, width = tally.floor.mask.shape
    figure = new_figure(min(4.1 * height / width, 8) + 0.7)
    paths, occupancy = figure.subplots(1, 2, sharey=True)
    paths.imshow(tally.trajectories)
    paths.set_ylabel("y (px)")
    shown = occupancy.imshow(tally.occupancy_s, "magma", PowerNorm(0.4), extent=(0, width, height, 0))
    figure.colorbar(shown, label=_("Animal-seconds"), shrink=0.8)
    for axes in (paths, occupancy):
        _outline(axes, tally.floor)
    down, across = np.nonzero(tally.occupancy_s)
    table = rows_of(
        x_px=(across + 0.5) * width / tally.occupancy_s.shape[1],
        y_px=(down + 0.5) * height / len(tally.occupancy_s),
        animal_s=tally.occupancy_s[down, across],
    )
    caption = _("The trajectories of the first two minutes, and the occupancy over the whole run.")
    return Drawing(figure, caption, table)


def _activity(tally: Tally, wells: list[Row]) -> Drawing:
    names, bins = list(tally.floor.regions), np.array([row["start_s"] for row in wells], float) / tally.bin_s
    percent = np.full((len(names), round(bins.max()) + 1), np.nan)
    activity = np.array([row["activity"] for row in wells], float)
    percent[[names.index(str(row["well"])) for row in wells], np.rint(bins).astype(int)] = 100 * activity
    figure = new_figure(min(1.2 + 0.16 * len(names), 16))
    axes, extent = figure.subplots(), (0, percent.shape[1] * tally.bin_s, len(names), 0)
    shown = axes.imshow(
        percent, "viridis", vmin=0, vmax=100, aspect="auto", interpolation="nearest", extent=extent
    )
    axes.set_yticks(np.arange(len(names)) + 0.5, names, size=8)
    axes.set(xlabel=_("Time (s)"), ylabel=_("Well"), xlim=(0, tally.end_s))  # the last bin may be short
    figure.colorbar(shown, label=_("Time moving (%)"), shrink=0.7)
    return Drawing(figure, _("Each well's activity. White is where no animal was seen."), wells)


def _series(tally: Tally) -> Drawing:
    figure, (times_s, animals, coverage, *counts) = new_figure(3.2), tally.series.T
    covered, counted = figure.subplots(1, 2)
    covered.plot(times_s, 100 * coverage, color="0.3")
    covered.set(xlabel=_("Time (s)"), ylabel=_("Coverage (%)"), ylim=(0, 100))
    lines = [
        counted.plot(times_s, values, linewidth=1)[0]
        for values in (animals, *counts[: 0 if tally.floor.per_well else _MOST_LINES])
    ]
    counted.set(xlabel=_("Time (s)"), ylabel=_("{Animals}"), ylim=(0, None))
    names = [_("all"), *tally.floor.regions][: len(lines)]
    figure.legend(lines, names, loc="outside right upper", frameon=False)
    regions = {f"in_{name}": values for name, values in zip(tally.floor.regions, counts, strict=True)}
    caption = _(
        "The share of {cell_px} px cells in the mask (or picture) visited so far, "
        "and the {animals} in each region.",
        cell_px=tally.cell_px,
    )
    return Drawing(figure, caption, rows_of(time_s=times_s, animals=animals, coverage=coverage, **regions))
