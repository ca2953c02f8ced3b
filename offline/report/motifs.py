"""report.html for a folder of motifs, and the same numbers as CSV."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from swarmscope.core.arrays import Floats
from swarmscope.core.io.tables import Row
from swarmscope.core.language import N_, _, restored
from swarmscope.offline.motifs.folder import GAP, SAMPLE_NAME, MotifFolder
from swarmscope.offline.motifs.groups import Subject, compare, ratio, subjects
from swarmscope.offline.pages.figures import Album, Drawing, new_figure
from swarmscope.offline.pages.page import Rows, rows_of, write_page, write_rows
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, REPORT_NAME

_MOST_ETHOGRAMS = 60
_MAP_WINDOWS = 4000
_ETHOGRAM_COLUMNS = 3000
_Groups = dict[str, list[Subject]]


def write_motif_report(
    folder: MotifFolder, groups_file: Path | None, by: str | None = None
) -> tuple[Path, list[dict[str, Any]], list[str]]:
    """The page, each comparison of two groups, and warnings about them."""
    (names, ethograms), fps, notes = folder.named_ethograms(), folder.settings.fps, list[str]()
    animals, groups = subjects(ethograms, len(names), groups_file, notes, by), _Groups()
    for animal in animals:
        groups.setdefault(animal.group, []).append(animal)
    comparisons = [compare(*pair, names, fps) for pair in combinations(groups.values(), 2)]
    notes += [
        N_("{first} and {second} have too few animals: no p can be below {least_p:.2g}.", **c)
        for c in comparisons
        if c["least_p"] > 0.05
    ]
    budgets, changes = _write_tables(folder.path / ANALYSIS_FOLDER, groups, names, fps, comparisons)
    frames, bouts, of_motif = (
        sum(a.frames for a in animals),
        sum(a.bouts for a in animals),
        folder.behaviours()[1],
    )
    rows = [
        {
            "name": name,
            "motifs": ", ".join(map(str, np.flatnonzero(of_motif == k))),
            "time": 100 * ratio(frames, np.sum(frames))[k],
            "bout_s": ratio(frames, bouts)[k] / fps,
            "animals": sum(bool(a.shares[k] >= 0.01) for a in animals),
        }
        for k, name in enumerate(names)
    ]
    album = Album(folder.path)
    write_page(
        folder.path / REPORT_NAME,
        "motifs.html",
        title=_("Motifs: {name}", name=folder.path.resolve().name),
        warnings=[restored(w, folder.facts.get("phrases", {})) for w in folder.facts.get("warnings", [])]
        + notes,
        settings=folder.settings,
        model=folder.facts["model"],
        groups=groups,
        animals=len(animals),
        minutes=float(np.sum(frames)) / fps / 60,
        behaviours=rows,
        comparisons=comparisons,
        budgets=album.add("budgets", _budgets(groups, names, fps, budgets)),
        ethograms=album.add("ethograms", _ethograms(groups, names, fps)),
        transitions=album.add("transitions", _transitions(groups, names, changes)),
        latent_map=album.add("latent", _latent_map(folder, names)),
    )
    return folder.path / REPORT_NAME, comparisons, notes


def _write_tables(
    out: Path, groups: _Groups, names: Sequence[str], fps: float, comparisons: Sequence[dict[str, Any]]
) -> tuple[Rows, Rows]:
    """Returns the animals' budgets and transitions."""
    out.mkdir(exist_ok=True)
    budgets = [
        {"animal": a.name, "group": group, "behaviour": name, "time_s": a.frames[k] / fps}
        | {"time_percent": 100 * a.shares[k], "bouts": int(a.bouts[k]), "bout_s": a.bout_frames[k] / fps}
        for group, own in groups.items()
        for a in own
        for k, name in enumerate(names)
    ]
    changes = [
        {"animal": a.name, "group": group, "from": names[i], "to": names[j], "count": int(a.changes[i, j])}
        for group, own in groups.items()
        for a in own
        for i, j in np.argwhere(a.changes)
    ]
    tests = [
        {"first": c["first"], "second": c["second"], "measure": measure} | row
        for c in comparisons
        for measure, rows in (c | {"transitions": [{"p": c["transitions_p"]}]}).items()
        if isinstance(rows, list)
        for row in rows
    ]
    write_rows(out / "behaviours.csv", budgets)
    write_rows(out / "transitions.csv", changes, ["animal"])
    write_rows(out / "comparisons.csv", tests, ["first"])
    return budgets, changes


def _colours(count: int) -> Floats:
    return np.asarray(
        colormaps["turbo"](np.linspace(0, 1, count))
        if count > 20
        else colormaps["tab10" if count <= 10 else "tab20"](np.arange(count))
    )


def _short(names: Sequence[str]) -> list[str]:
    return [name if len(name) <= 20 else name[:19] + "\N{HORIZONTAL ELLIPSIS}" for name in names]


def _finished(figure: Figure, caption: str, table: Rows, legend: Sequence[str] = ()) -> Drawing:
    if legend:
        patches = [Patch(color=tuple(colour)) for colour in _colours(len(legend))]
        figure.legend(
            patches,
            _short(legend),
            loc="outside right upper",
            frameon=False,
            ncols=len(legend) // 16 + 1,
            fontsize=9,
        )
    return Drawing(figure, caption, table)


def _budgets(groups: _Groups, names: Sequence[str], fps: float, table: Rows) -> Drawing:
    figure, places = new_figure(3.8), np.arange(len(names))
    times, bouts = figure.subplots(1, 2)
    for k, (own, colour) in enumerate(zip(groups.values(), _colours(len(groups)), strict=True)):
        x = places + 0.7 * ((k + 0.5) / len(groups) - 0.5)
        for axes, values in (
            (times, [100 * a.shares for a in own]),
            (bouts, [a.bout_frames / fps for a in own]),
        ):
            axes.bar(
                x,
                np.ma.masked_invalid(values).mean(axis=0).filled(0),
                0.65 / len(groups),
                color=colour,
                alpha=0.35,
            )
            axes.plot(x, np.transpose(values), ".", color=colour, markersize=4)
    for axes, label in (times, _("Time (%)")), (bouts, _("Mean bout (s)")):
        axes.set_xticks(places, _short(names), rotation=40, ha="right")
        axes.set_ylabel(label)
    return _finished(
        figure, _("Each dot is an animal, and each bar the mean of its group."), table, list(groups)
    )


def _ethograms(groups: _Groups, names: Sequence[str], fps: float) -> Drawing:
    animals = [a for own in groups.values() for a in own[: max(_MOST_ETHOGRAMS // len(groups), 1)]]
    figure = new_figure(max(0.24 * len(animals) + 0.9, 0.23 * min(len(names), 16) + 0.4))
    axes, colours = figure.subplots(), np.vstack([_colours(len(names)), np.ones(4)])
    rows = [np.concatenate([each.motifs for each in a.ethograms]) for a in animals]
    frames = np.linspace(0, (longest := max(map(len, rows))) - 1, min(_ETHOGRAM_COLUMNS, longest)).astype(int)
    shown = np.array([np.append(row, GAP)[np.minimum(frames, len(row))] for row in rows])
    axes.imshow(
        colours[shown], aspect="auto", interpolation="nearest", extent=(0, longest / fps, len(rows), 0)
    )
    axes.hlines(np.arange(1, len(rows)), 0, longest / fps, "w", linewidth=2)
    labels = [a.name[-28:] + (f" ({a.group[:12]})" if len(groups) > 1 else "") for a in animals]
    axes.set_yticks(np.arange(len(rows)) + 0.5, labels, size=8)
    axes.set_xlabel(_("Time since first seen (s)"))
    table: list[Row] = []
    for animal, row in zip(animals, rows, strict=True):
        starts = np.flatnonzero(np.diff(row, prepend=GAP - 1))
        bouts = {"start_s": starts / fps, "end_s": np.append(starts[1:], len(row)) / fps}
        table += rows_of(animal=animal.name, behaviour=np.array([*names, ""])[row[starts]], **bouts)
    caption = _("The ethograms of {count} animals. White is a gap.", count=len(rows))
    return _finished(figure, caption, table, names)


def _transitions(groups: _Groups, names: Sequence[str], table: Rows) -> Drawing:
    columns = min(len(groups), 3)
    rows = -(-len(groups) // columns)
    figure, panels = new_figure(4.4 * rows), list[Axes]()
    for k, (group, own) in enumerate(groups.items(), 1):
        panels.append(axes := figure.add_subplot(rows, columns, k))
        counts = np.sum([a.changes for a in own], axis=0)
        shown = axes.imshow(
            np.nan_to_num(ratio(counts, counts.sum(axis=1, keepdims=True))), "Blues", vmin=0, vmax=1
        )
        axes.set_xticks(range(len(names)), _short(names), rotation=40, ha="right", size=8)
        axes.set_yticks(range(len(names)), _short(names), size=8)
        axes.set(title=_short([group])[0], xlabel=_("Next behaviour"), ylabel=_("Behaviour"))
    figure.colorbar(shown, ax=panels, label=_("Probability"), shrink=0.7)
    return _finished(
        figure, _("What follows each behaviour when it ends, over all of a group's bouts."), table
    )


def _latent_map(folder: MotifFolder, names: Sequence[str]) -> Drawing | None:
    sample = folder.arrays(SAMPLE_NAME)
    codes, motifs = (
        sample[name][:: len(sample["codes"]) // _MAP_WINDOWS + 1] for name in ("codes", "motifs")
    )
    if len(codes) < 20:
        return None
    figure, history = new_figure(5), folder.facts["model"].get("history")
    latent, *losses = figure.subplots(1, 1 + bool(history), squeeze=False)[0]
    behaviours = folder.behaviours()[1][motifs]
    x, y = np.pad(codes, ((0, 0), (0, 1)))[:, :2].T
    latent.scatter(x, y, 4, _colours(len(names))[behaviours], linewidths=0, rasterized=True)
    table = rows_of(panel="map", behaviour=np.array(names)[behaviours], x=x, y=y)
    latent.set(xticks=[], yticks=[], xlabel=_("First component"), ylabel=_("Second component"))
    for axes in losses:
        for name, label, style in ("training", _("training"), "k:"), ("validation", _("validation"), "k-"):
            epochs, loss = np.arange(1, len(history) + 1), [epoch[name] for epoch in history]
            axes.plot(epochs, loss, style, label=label)
            table += rows_of(panel=name, x=epochs, y=loss)
        axes.set(xlabel=_("Epoch"), ylabel=_("Loss"))
        axes.legend(frameon=False)
    caption = _("{count} windows, along the two directions in which they differ most.", count=len(codes))
    return _finished(figure, caption, table, names)
