"""report.html for tracks from one camera, and the same numbers as CSV."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import MAX_IMAGE_PIXELS
from swarmscope.core.io.files import replacing
from swarmscope.offline.arena.floor import Floor, read_floor
from swarmscope.offline.arena.tally import Tally
from swarmscope.offline.pages.page import Picture, new_figure, picture, write_page, write_rows
from swarmscope.offline.results.facts import ResultFacts
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, REPORT_NAME
from swarmscope.offline.results.reading import Reconstruction

_ROUNDING_S = 2e-6
COUNTS_NAME = "counts.csv"
_MOST_LINES = 10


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
        tally = Tally(floor, result.facts.length_px or max(floor.mask.shape) / 30, result.fps, counts)
        every_frame, (timed, rows) = np.array(result.frames), np.unique(tracks.frame, return_index=True)
        late_s = np.interp(every_frame, timed, tracks.time_s[rows] - timed / result.fps) if len(rows) else 0
        # The rate may vary. Otherwise the times differ from the frames' only by their rounding.
        times_s = every_frame / result.fps + late_s * (np.ptp(late_s) > _ROUNDING_S)
        lasting_s = np.gradient(times_s) if len(times_s) > 1 else np.full(len(times_s), 1 / result.fps)
        kept = ~np.isin(every_frame, result.facts.lost_frames)
        tally.add(tracks, every_frame[kept], times_s[kept], lasting_s[kept])
    return write_tally(tally, out, result.title, result.facts, result.edit_count)


def write_tally(tally: Tally, out: Path, title: str, facts: ResultFacts, edits: int = 0) -> Path:
    animals, regions = list(tally.animal_rows()), list(tally.region_rows())
    write_rows(out / ANALYSIS_FOLDER / "animals.csv", animals, ["track_id"])
    write_rows(out / ANALYSIS_FOLDER / "regions.csv", regions, ["region"])
    with replacing(out / ANALYSIS_FOLDER / "occupancy_s.csv") as file:
        np.savetxt(file, tally.occupancy_s, "%.6g", ",")
    headings = {
        "track_id": "Track",
        "first_frame": "First frame",
        "duration_s": "Duration, s",
        "unseen_s": "Unseen, s",
        "touching_s": "Touching, s",
    }
    headings |= {"distance_m": "Distance, m"} if tally.floor.plane else {"distance_px": "Distance, px"}
    write_page(
        out / REPORT_NAME,
        "arena.html",
        title=title,
        warnings=facts.warnings,
        facts=facts,
        tally=tally,
        edits=edits,
        animals=animals,
        headings=headings | {f"in_{name}_s": f"In {name}, s" for name in tally.floor.regions},
        regions=regions,
        maps=_maps(tally),
        series=_series(tally),
    )
    return out / REPORT_NAME


def _outline(axes: Axes, floor: Floor) -> None:
    for name, region in floor.regions.items():
        if not region.all():
            axes.contour(region, [0.5], colors="w", linewidths=0.8)
        y, x = np.nonzero(region)
        axes.text(x.mean(), y.min(), name, color="w", ha="center", va="bottom", size=8, parse_math=False)
    axes.set(xlabel="x (px)", xlim=(0, floor.mask.shape[1]), ylim=(len(floor.mask), 0))


def _maps(tally: Tally) -> Picture:
    height, width = tally.floor.mask.shape
    figure = new_figure(min(4.6 * height / width, 8) + 0.7)
    paths, occupancy = figure.subplots(1, 2, sharey=True)
    paths.imshow(tally.trajectories)
    paths.set_ylabel("y (px)")
    shown = occupancy.imshow(tally.occupancy_s, "magma", PowerNorm(0.4), extent=(0, width, height, 0))
    figure.colorbar(shown, label="Animal-seconds", shrink=0.8)
    for axes in (paths, occupancy):
        _outline(axes, tally.floor)
    return picture(figure, "The trajectories of the first two minutes, and the occupancy over the whole run.")


def _series(tally: Tally) -> Picture:
    figure, (times_s, animals, coverage, *counts) = new_figure(3.2), tally.series.T
    covered, counted = figure.subplots(1, 2)
    covered.plot(times_s, 100 * coverage, color="0.3")
    covered.set(xlabel="Time (s)", ylabel="Coverage (%)", ylim=(0, 100))
    lines = [counted.plot(times_s, values, linewidth=1)[0] for values in (animals, *counts[:_MOST_LINES])]
    counted.set(xlabel="Time (s)", ylabel="Animals", ylim=(0, None))
    for text in figure.legend(
        lines, ["all", *tally.floor.regions][: len(lines)], loc="outside right upper", frameon=False
    ).get_texts():
        text.set_parse_math(False)
    return picture(
        figure,
        f"The share of {tally.cell_px} px cells in the mask (or picture) visited so far, "
        "and the animals in each region.",
    )
