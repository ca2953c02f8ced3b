"""What the checks of a result's accuracy showed, in words and as a map."""

from collections.abc import Iterator

import numpy as np

from swarmscope.core.io.tables import read_table
from swarmscope.core.language import _
from swarmscope.offline.accuracy.stored import read_accuracy
from swarmscope.offline.pages.figures import Drawing, new_figure
from swarmscope.offline.pages.page import rows_of
from swarmscope.offline.results.folder import PLANTED_NAME
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.results.scores import Figures
from swarmscope.offline.review.sampling import checked_sentences, checked_shares


def accuracy_of(result: Reconstruction) -> Figures:
    return read_accuracy(result.path) | checked_shares(result.settled)


def sentences(figures: Figures) -> Iterator[str]:
    """The accuracy checks, as sentences for a paper's methods."""
    if figures.get("recall") is not None:
        unit = "px" if "position_rms_px" in figures else "mm"
        yield _(
            "{planted_animals} simulated {animals}, with the size, contrast and flight of the real ones, "
            "were drawn into {planted_s:.1f} s of the footage. In plain view, {recall:.0%} of their "
            "positions were found, with an IDF1 of {idf1:.2f} and an RMS error of {error:.2g} {unit}. For "
            "{hidden_share:.0%} of the time they were before dark ground, and with that time "
            "{recall_anywhere:.0%} were found.",
            **figures,
            error=figures[f"position_rms_{unit}"] or np.nan,
            unit=unit,
        )
    if figures.get("rod_poses"):
        yield _(
            "A rod of known length was measured in {rod_poses} poses, with an error of "
            "{rod_error_pct:+.2f}%.",
            **figures,
        )
    if figures.get("rod_depth_error_pct") is not None:
        yield _("Along the line of sight, the error was {rod_depth_error_pct:+.2f}%.", **figures)
    if figures.get("rod_held_out_px") is not None:
        yield _("In a camera that was held out, its ends were missed by {rod_held_out_px:.2g} px.", **figures)
    yield from checked_sentences(figures)


def missed(result: Reconstruction, names: tuple[str, ...]) -> Drawing | None:
    """`names` are those of the axes."""
    if not (path := result.path / PLANTED_NAME).is_file() or not len(table := read_table(path, ["found"])):
        return None
    in_pixels = result.tracks.in_pixels
    columns = {name: table.numbers(name) for name in table.header}
    places = [columns[name] for name in (("x_px", "y_px") if in_pixels else ("x_m", "y_m", "z_m"))]
    found, plain, figure = columns["found"] > 0, columns["in_plain_view"] > 0, new_figure(4.2)
    kinds = (
        (found, "0.75", _("found")),
        (~found & ~plain, "#1f77b4", _("missed, before dark ground")),
        (~found & plain, "#d62728", _("missed, in plain view")),
    )
    views = [(0, 1)] if in_pixels else [(0, 2), (1, 2), (0, 1)]
    for axes, (across, up) in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        for rows, colour, label in kinds:
            axes.plot(
                places[across][rows],
                places[up][rows],
                ".",
                color=colour,
                markersize=3,
                label=label,
                rasterized=True,
            )
        unit = "px" if in_pixels else "m"
        axes.set(xlabel=f"{names[across]} ({unit})", ylabel=f"{names[up]} ({unit})", aspect=1)
        axes.yaxis.set_inverted(in_pixels)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False, markerscale=3
    )
    return Drawing(
        figure, _("Where the planted {animals} were found, and where they were missed."), rows_of(**columns)
    )
