"""From pose files to a folder of motifs, with a new model or a saved one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import copy_file, file_checksum, write_json
from swarmscope.core.io.locks import exclusive
from swarmscope.core.language import N_, identities
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs import folder as stored
from swarmscope.offline.motifs.folder import GAP, Ethogram, MotifFolder
from swarmscope.offline.motifs.model import Model, learn, load_model, with_second_seed
from swarmscope.offline.motifs.pose_files.poses import Poses
from swarmscope.offline.motifs.pose_files.reading import CENTRE, read_poses
from swarmscope.offline.motifs.preparing import Run, Windows, prepare
from swarmscope.offline.motifs.settings import MotifSettings, load_settings
from swarmscope.offline.motifs.skeleton import completed
from swarmscope.offline.motifs.states import pieces_of

HUMAN_LABELS_ENDING = ".labels.csv"
_CHECKPOINT_NAME = "checkpoint.pt"
_SAMPLE_WINDOWS = 100_000


@dataclass(frozen=True)
class Prepared:
    name: str
    path: Path
    spans: dict[str, range]  # each animal's frames
    runs: list[Run]

    def ethograms(self, labels: Iterator[Ints]) -> list[Ethogram]:
        """Takes one of `labels` for each run."""
        found = {
            animal: Ethogram(self.name, animal, span.start, np.full(len(span), GAP))
            for animal, span in self.spans.items()
        }
        for run in self.runs:
            own = found[run.animal]
            own.motifs[run.first_frame - own.first_frame :][: len(run.features)] = next(labels)
        return list(found.values())


def _dimensions(poses: Poses) -> int:
    return int(poses.animals[0].positions.shape[2])


def prepared(
    name: str,
    path: Path,
    settings: MotifSettings,
    dimensions: int,
    notes: list[str],
    poses: Poses | None = None,
) -> Prepared:
    poses = poses or read_poses(path, settings.fps, settings.units, settings.skeleton.axis is not None)
    notes += [N_("{name}: {note}", name=path.name, note=note) for note in poses.notes]
    notes += [
        N_("{name}: {part} is never found, and is left out.", name=path.name, part=part)
        for part in poses.never_found()
    ]
    if _dimensions(poses) != dimensions:
        raise InputError(f"{path}: its poses are not in {dimensions}D, as the others are. Model them apart.")
    if poses.fps and abs(poses.fps / settings.fps - 1) > 0.02:
        raise InputError(f"{path}: has {poses.fps:.4g} frames/s, not {settings.fps:g}. Check --fps.")
    spans = {a.name: range(a.first_frame, a.first_frame + len(a.positions)) for a in poses.animals}
    return Prepared(name, path, spans, prepare(poses, settings, path, notes))


def _pose_files(paths: Sequence[Path], out: Path) -> dict[str, Path]:
    poses = [path for path in paths if not path.name.lower().endswith(HUMAN_LABELS_ENDING)]
    if not poses:
        raise InputError(f"Files that end in {HUMAN_LABELS_ENDING} hold labels. Give the pose files.")
    if any(path.resolve().parent == (out / stored.LABELS_FOLDER).resolve() for path in poses):
        raise InputError(
            f"{out / stored.LABELS_FOLDER}: labels would replace the poses. Choose another --out."
        )
    return stored.short_names(poses)


def _nothing_usable(notes: Sequence[str]) -> InputError:
    return InputError(" ".join(["No animal is seen well enough for a whole window.", *notes[:5]]))


@contextmanager
def _holding(out: Path) -> Iterator[None]:
    (out / stored.LABELS_FOLDER).mkdir(parents=True, exist_ok=True)
    with exclusive(out, f"{out}: another swarmscope is writing motifs there. Wait, or choose another --out."):
        yield


def fit(
    paths: Sequence[Path],
    out: Path,
    flags: Mapping[str, Any],
    settings_file: Path | None = None,
    paper: bool = False,
    warn: Callable[[str], None] = lambda _: None,
    progress: Progress = no_progress,
    second_seed: bool = False,
) -> MotifFolder:
    files, notes = _pose_files(paths, out), list[str]()
    (first_name, first_path), *others = files.items()
    given = load_settings(settings_file, paper, flags, 1.0)  # the rate may come from the file, below
    first = read_poses(first_path, flags.get("fps"), given.units, given.skeleton.axis is not None)
    settings = load_settings(settings_file, paper, flags, first.fps)
    skeleton = completed(settings.skeleton, first.parts, first_path, first.never_found())
    settings = settings.model_copy(update={"skeleton": skeleton})
    dimensions = _dimensions(first)
    # A table of tracks is read again, since uneven times are brought to the rate that is now settled.
    reusable = None if first.parts == [CENTRE] else first
    ready = [prepared(first_name, first_path, settings, dimensions, notes, reusable)]
    del first, reusable
    ready += [prepared(name, path, settings, dimensions, notes) for name, path in others]
    if not (runs := [run for each in ready for run in each.runs]):
        raise _nothing_usable(notes)
    with _holding(out):
        model = learn(runs, dimensions, settings, out / _CHECKPOINT_NAME, progress)
        model = with_second_seed(model, runs, progress) if second_seed else model
        return _save(model, ready, len(ready), out, notes, warn, progress)


def apply(
    source: MotifFolder,
    paths: Sequence[Path],
    out: Path,
    fps: float | None = None,
    warn: Callable[[str], None] = lambda _: None,
    progress: Progress = no_progress,
    units: str | None = None,
) -> MotifFolder:
    """The new folder gets a copy of the model and its names. One file is in memory at a time."""
    if out.resolve() == source.path.resolve():
        raise InputError(f"{out}: that is the model's own folder. Choose another --out.")
    files, notes, trained = _pose_files(paths, out), list[str](), source.settings
    settings = trained if fps is None else load_settings(None, False, trained.model_dump() | {"fps": fps})
    settings = settings.model_copy(update={"units": units})  # the model's were those of other files
    if abs(settings.stride / settings.fps * trained.fps / trained.stride - 1) > 0.1:
        text = N_(
            "The model was made at {trained:g} frames/s, so its motifs may not suit {fps:g}.",
            trained=trained.fps,
            fps=fps,
        )
        notes.append(text)
    model = load_model(source, settings)
    ready = (prepared(name, path, settings, model.facts["dimensions"], notes) for name, path in files.items())
    with _holding(out):
        return _save(model, ready, len(files), out, notes, warn, progress, source.path / stored.NAMES_NAME)


def _save(
    model: Model,
    ready: Iterable[Prepared],
    count: int,
    out: Path,
    notes: list[str],
    warn: Callable[[str], None],
    progress: Progress,
    names: Path | None = None,
) -> MotifFolder:
    """Nothing that the folder holds is changed until every file is labelled."""
    ethograms, files, sample = {}, {}, list[Image]()
    for done, each in enumerate(ready, 1):
        labels = []
        if each.runs:
            windows = Windows.of(each.runs, model.scaling, model.settings)
            codes = model.codes(windows, progress if count == 1 else no_progress)
            labels = windows.by_frame(model.states.label(codes, windows.counts))
            sample += [piece.copy() for piece in pieces_of(codes, windows.counts, _SAMPLE_WINDOWS // count)]
        ethograms[each.name], files[each.name] = each.ethograms(iter(labels)), stored.places(each.path, out)
        progress("Labelling", done, count)
    if not sample:
        raise _nothing_usable(notes)
    with suppress(InputError):
        for name in set(MotifFolder(out).files) - set(files):
            (out / stored.LABELS_FOLDER / Path(f"{name}.csv").name).unlink(missing_ok=True)
    (out / stored.DESCRIPTION_NAME).unlink(missing_ok=True)
    codes, lengths = np.concatenate(sample), np.array([len(piece) for piece in sample])
    motifs = model.states.label(codes, lengths)
    _replace_model(
        model, np.bincount(motifs, minlength=model.settings.states) / len(motifs), out, names, warn
    )
    for name, own in ethograms.items():
        stored.write_labels(out / stored.LABELS_FOLDER / f"{name}.csv", own)
    stored.write_arrays(out / stored.SAMPLE_NAME, {"codes": codes, "lengths": lengths, "motifs": motifs})
    facts = {"format_version": stored.FORMAT_VERSION, "settings": model.settings.model_dump(), "files": files}
    warnings = notes + model.warnings()
    facts |= {"model": model.facts, "warnings": warnings, "phrases": identities(warnings)}
    write_json(out / stored.DESCRIPTION_NAME, facts)
    for warning in warnings:
        warn(warning)
    return MotifFolder(out)


def _replace_model(
    model: Model, shares: Floats, out: Path, names: Path | None, warn: Callable[[str], None]
) -> None:
    path = out / stored.MODEL_NAME
    before = file_checksum(path) if path.exists() else None
    stored.write_arrays(path, model.arrays())
    if file_checksum(path) != before or not (out / stored.NAMES_NAME).exists():
        if kept := stored.write_first_names(out, model.states.twins(shares)):
            warn(f"The motifs are numbered anew, so name them again. The earlier names are in {kept}.")
        if names is not None and names.exists():
            copy_file(names, out / stored.NAMES_NAME)
