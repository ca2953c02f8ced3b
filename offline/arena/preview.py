"""One picture that shows what each setting of the segmentation does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarmscope.core.arrays import Image
from swarmscope.core.io.files import replacing
from swarmscope.core.language import counted
from swarmscope.offline.arena.floor import Floor
from swarmscope.offline.arena.setup import Film
from swarmscope.offline.silhouettes.segmentation import Segmenter
from swarmscope.offline.silhouettes.silhouette import Silhouettes


def describe(segmenter: Segmenter) -> str:
    most = f" --max-area-px2 {segmenter.max_area_px2:.0f}" if np.isfinite(segmenter.max_area_px2) else ""
    return (
        f"--polarity {'dark' if segmenter.sign < 0 else 'bright'} --threshold {segmenter.threshold:.2g} "
        f"--body-px2 {segmenter.body_px2:.0f} --min-area-px2 {segmenter.min_area_px2:.0f}{most}"
    )


def _of_any_size(segmenter: Segmenter, image: Image) -> Silhouettes:
    return replace(segmenter, min_area_px2=1, max_area_px2=np.inf).find(image)


def _outlines(axes: Axes, image: Image, segmenter: Segmenter, title: str) -> None:
    """Green is kept, and red is outside the size limits."""
    axes.imshow(image, "gray")
    found, tint, kept = _of_any_size(segmenter, image), np.zeros((*image.shape, 4)), 0
    for index, area_px2 in enumerate(found.blobs["area_px2"].tolist()):
        fits, pixels = segmenter.min_area_px2 <= area_px2 <= segmenter.max_area_px2, found.pixels_of(index)
        tint[pixels["y"], pixels["x"]], kept = (0, 1, 0.2, 0.7) if fits else (1, 0, 0, 0.9), kept + fits
    tint[~segmenter.mask] = 0, 0.2, 1, 0.3
    axes.imshow(tint)
    axes.set(title=f"{title}: {kept} blobs", xticks=[], yticks=[])


def write_preview(path: Path, film: Film, segmenter: Segmenter, floor: Floor) -> None:
    figure, image = Figure(figsize=(16, 12), layout="constrained"), film.samples[len(film.samples) // 2]
    figure.suptitle(f"{describe(segmenter)}\nGreen is kept, red is outside the size limits, blue is masked.")
    found, background, polarity, lower, higher, contrast, by_threshold, by_size, regions = figure.subplots(
        3, 3
    ).flat
    _outlines(found, image, segmenter, "These settings")
    _outlines(polarity, image, replace(segmenter, sign=-segmenter.sign), "The other polarity")
    for axes, factor in ((lower, 0.6), (higher, 1.6)):
        changed = replace(segmenter, threshold=factor * segmenter.threshold)
        _outlines(axes, image, changed, f"--threshold {changed.threshold:.2g}")
    background.imshow(segmenter.background, "gray")
    background.set(title="The background: no animal should show", xticks=[], yticks=[])
    figure.colorbar(contrast.imshow(segmenter.contrast(image), "magma", vmin=0, vmax=3), shrink=0.7)
    contrast.set(title="Contrast, in thresholds", xticks=[], yticks=[])
    regions.imshow(np.sum([floor.mask, *floor.regions.values()], axis=0), "viridis", vmin=0)
    regions.set(title=f"The mask and {counted(len(floor.regions), 'region')}", xticks=[], yticks=[])
    few = film.samples[:: max(len(film.samples) // 6, 1)]
    thresholds = segmenter.threshold * np.geomspace(0.25, 3.5, 14)
    counts = [
        np.mean([len(replace(segmenter, threshold=t).find(each).blobs) for each in few]) for t in thresholds
    ]
    by_threshold.plot(thresholds, counts, "o-", color="0.3")
    by_threshold.axvline(segmenter.threshold, color="g")
    by_threshold.set(
        xlabel="--threshold", ylabel="Blobs per frame", ylim=(0, None), title="A plateau is safe"
    )
    areas_px2 = np.concatenate([_of_any_size(segmenter, each).blobs["area_px2"] for each in film.samples])
    by_size.hist(areas_px2, np.geomspace(1, 2 * areas_px2.max(initial=50), 50).tolist(), color="0.5")
    for limit, colour in (
        (segmenter.min_area_px2, "r"),
        (segmenter.body_px2, "g"),
        (segmenter.max_area_px2, "r"),
    ):
        by_size.axvline(limit if 0 < limit < np.inf else np.nan, color=colour)
    by_size.set(
        xscale="log", xlabel="Area (px²)", ylabel="Blobs", title="One body (green), and the size limits"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)
