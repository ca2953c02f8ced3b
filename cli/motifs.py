"""Commands for behavioural motifs in pose tracks."""

import json
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.console import LanguageOption, progress_bars, say, warn
from swarmscope.cli.morning import Units
from swarmscope.core.errors import InputError
from swarmscope.core.language import choose_language, counted

if TYPE_CHECKING:
    from swarmscope.offline.motifs.folder import MotifFolder

app = typer.Typer(no_args_is_help=True, help="Find behavioural motifs in pose tracks, and compare groups.")
_Files = Annotated[
    list[Path], typer.Argument(help="DeepLabCut or SLEAP files, or tables of poses or tracks.")
]
_Folder = Annotated[Path, typer.Argument(help="What `motifs fit` or `motifs apply` wrote.")]
_Out = Annotated[Path, typer.Option(help="Folder for the model and the labels.")]


class Preset(StrEnum):
    cpu = "cpu"
    paper = "paper"


class Method(StrEnum):
    hmm = "hmm"
    kmeans = "kmeans"


def _opened(path: Path) -> "MotifFolder":
    from swarmscope.offline.motifs.folder import MotifFolder

    return MotifFolder(path)


def _listed(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",")]


def _show(first: str, rows: Mapping[str, Mapping[str, float]]) -> None:
    columns, width = list(next(iter(rows.values()))), max(map(len, [first, *rows]))
    say(first.ljust(width) + "".join(f"  {name:>6}" for name in columns))
    for name, row in rows.items():
        say(name.ljust(width) + "".join(f"  {row[c]:>{max(len(c), 6)}.3f}" for c in columns))


@app.command()
def fit(
    files: _Files,
    out: _Out,
    fps: Annotated[
        float | None, typer.Option(help="Frames per second, unless the file is a table of tracks with times.")
    ] = None,
    axis: Annotated[str | None, typer.Option(help="Two parts along the body, as HEAD,TAIL.")] = None,
    states: Annotated[int | None, typer.Option(help="How many motifs. Default: 10.")] = None,
    parts: Annotated[str | None, typer.Option(help="The parts to use, as A,B,C. Default: all.")] = None,
    grid: Annotated[float | None, typer.Option(help="Snap parts to cells of this size.")] = None,
    method: Annotated[
        Method | None, typer.Option(help="How frames are sorted into motifs. Default: hmm.")
    ] = None,
    preset: Annotated[
        Preset | None, typer.Option(help="Use the thesis's network: small (cpu), or as published (paper).")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="For the random numbers. Default: 0.")] = None,
    settings: Annotated[Path | None, typer.Option(help="A TOML file of settings.")] = None,
    units: Units = None,
    second_seed: Annotated[
        bool, typer.Option("--second-seed", help="Learn twice, and say how well the two agree.")
    ] = False,
) -> None:
    """Learn motifs and label every frame."""
    if axis is not None and axis.count(",") != 1:
        raise InputError("Give --axis two body parts, as --axis head,tail.")
    from swarmscope.offline.motifs import pipeline

    flags = {"fps": fps, "states": states, "method": method and method.value, "seed": seed}
    flags |= {"uses_network": True} if preset else {}
    flags["units"] = units and units.value
    nested = {"skeleton.axis": _listed(axis), "skeleton.parts": _listed(parts), "preparation.grid": grid}
    with progress_bars() as progress:
        folder = pipeline.fit(
            files, out, flags | nested, settings, preset == Preset.paper, warn, progress, second_seed
        )
    facts = folder.facts["model"]
    if agreement := facts.get("second_seed"):
        say(
            f"A second seed gives the same motif in {agreement['same_motif']:.0%} of the frames "
            f"(NMI {agreement['nmi']:.2f})."
        )
    if folder.settings.uses_network:
        say(
            f"Trained for {len(facts['history'])} epochs; {facts['active_dimensions']} of "
            f"{folder.settings.network.latent} latent dimensions are in use."
        )
    if (count := len(folder.behaviours()[0])) < folder.settings.states:
        say(f"Motifs that have one name are merged, which leaves {count} of {folder.settings.states}.")
    say(
        f"Wrote the labels of {counted(len(folder.files), 'file')} to {out / 'labels'}\n"
        f"Next: watch them with `swarmscope motifs examples`, and name them in {out / 'names.csv'}"
    )


@app.command()
def apply(
    model: _Folder,
    files: _Files,
    out: _Out,
    fps: Annotated[float | None, typer.Option(help="Frames per second. Default: the model's.")] = None,
    units: Units = None,
) -> None:
    """Label new animals with a saved model."""
    from swarmscope.offline.motifs import pipeline

    with progress_bars() as progress:
        folder = pipeline.apply(_opened(model), files, out, fps, warn, progress, units and units.value)
    say(f"Wrote the labels of {counted(len(folder.files), 'file')} to {out / 'labels'}")


@app.command()
def states(
    folder: _Folder,
    fewest: Annotated[int, typer.Option(min=2, help="The fewest states to try.")] = 4,
    most: Annotated[int, typer.Option(min=2, max=200, help="The most states to try.")] = 20,
    step: Annotated[int, typer.Option(min=1, help="The step between the numbers tried.")] = 2,
) -> None:
    """Compare numbers of states."""
    from swarmscope.offline.motifs.folder import SAMPLE_NAME
    from swarmscope.offline.motifs.states import compare_counts, suggested_count

    opened = _opened(folder)
    sample, counts = opened.arrays(SAMPLE_NAME), range(fewest, max(fewest, most) + 1, step)
    with progress_bars() as progress:
        rows = compare_counts(sample["codes"], sample["lengths"], counts, opened.settings, progress)
    _show("states", {str(count): row for count, row in rows.items()})
    say(
        f"Suggested: {suggested_count(rows)}, where the held-out likelihood bends. Prefer a number with high "
        "agreement between the two halves of the data, and no very rare state."
    )


@app.command()
def examples(
    folder: _Folder,
    videos: Annotated[Path | None, typer.Option(help="Their folder. Default: beside the poses.")] = None,
) -> None:
    """Make a short film of each motif."""
    from swarmscope.offline.motifs.examples import EXAMPLES_FOLDER, write_examples

    with progress_bars() as progress:
        written = write_examples(_opened(folder), videos, progress)
    say(f"Wrote {len(written)} films to {folder / EXAMPLES_FOLDER}")


@app.command()
def evaluate(
    folder: _Folder,
    labels: Annotated[
        Path | None, typer.Option(help="The folder of NAME.labels.csv files. Default: beside the poses.")
    ] = None,
    baselines: Annotated[
        bool, typer.Option(help="Also fit PCA with an HMM and, beside a network, a plain VAE.")
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score the motifs against people's labels."""
    from swarmscope.offline.motifs import scoring

    with progress_bars() as progress:
        rows, frames = scoring.evaluate(_opened(folder), labels, baselines, progress)
    if as_json:
        say(json.dumps({"frames": frames, "scores": rows}, indent=2))
    else:
        _show(f"On {frames} frames", rows)


@app.command()
def report(
    folder: _Folder,
    groups: Annotated[Path | None, typer.Option(help="A study.csv, or any table with a column file.")] = None,
    by: Annotated[
        str | None, typer.Option(help="Its column to compare. Default: group, or the only one.")
    ] = None,
    language: LanguageOption = None,
) -> None:
    """Write report.html: time, bouts, transitions and ethograms, and how groups differ."""
    from swarmscope.offline.report.motifs import write_motif_report

    choose_language(language)
    page, comparisons, notes = write_motif_report(_opened(folder), groups, by)
    for note in notes:
        warn(note)
    for each in comparisons:
        columns = ("difference", "low", "high", "adjusted_p")
        rows = {row["behaviour"]: {name: row[name] for name in columns} for row in each["time_percent"]}
        _show(f"% of time, {each['second']} less {each['first']}", rows)
    say(f"Wrote {page}")
