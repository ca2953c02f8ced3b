"""Motifs against people's labels, beside simpler methods (Khan 2023, section 4.4). Labels only score."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn import metrics
from sklearn.decomposition import PCA

from swarmscope.core.arrays import Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import from_text_cell, read_table
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.folder import GAP, Ethogram, MotifFolder, spelt_alike
from swarmscope.offline.motifs.model import learn
from swarmscope.offline.motifs.pipeline import HUMAN_LABELS_ENDING, prepared
from swarmscope.offline.motifs.preparing import Windows, channels, learn_scaling
from swarmscope.offline.motifs.settings import MotifSettings
from swarmscope.offline.motifs.states import fit_states, pieces_of

_PCA_WINDOWS = 20_000


def scores(truth: Ints, motifs: Ints) -> dict[str, float]:
    """For precision, recall and F1 a motif stands for its commonest label, and all labels count alike."""
    kinds, truth = np.unique(truth, return_inverse=True)
    counts = np.zeros((motifs.max() + 1, len(kinds)), np.int64)
    np.add.at(counts, (motifs, truth), 1)
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(
        truth, counts.argmax(axis=1)[motifs], average="macro", zero_division=0
    )
    return {
        "precision": float(precision),
        "recall": float(recall),
        "f1": float(f1),
        "purity": float(counts.max(axis=1).sum() / len(truth)),
        "nmi": float(metrics.normalized_mutual_info_score(truth, motifs)),
        "homogeneity": float(metrics.homogeneity_score(truth, motifs)),
    }


def read_labels(path: Path, ethograms: Sequence[Ethogram]) -> list[list[str]]:
    """For each of one file's animals, the label of each frame, or "" for none."""
    table, found = read_table(path, ["frame", "label"]), {e.animal: [""] * len(e.motifs) for e in ethograms}
    if "animal" not in table and len(found) > 1:
        raise InputError(f"{path}: its pose file has several animals, so it needs a column animal.")
    animals = table.texts("animal") if "animal" in table else [ethograms[0].animal] * len(table)
    first = {each.animal: each.first_frame for each in ethograms}
    rows = zip(map(from_text_cell, animals), table.integers("frame"), table.texts("label"), strict=True)
    for row, (animal, frame, label) in enumerate(rows):
        if animal not in found:
            raise table.complaint(row, "animal", "is not in the pose file")
        if label and 0 <= (index := frame - first[animal]) < len(found[animal]):
            if found[animal][index] not in ("", label):
                raise table.complaint(row, "frame", "has another label already")
            found[animal][index] = label
    return list(found.values())


def evaluate(
    folder: MotifFolder, labels_folder: Path | None, baselines: bool, progress: Progress = no_progress
) -> tuple[dict[str, dict[str, float]], int]:
    """Each method's scores, and on how many frames: those with both a label and a motif."""
    ethograms, texts, paths = folder.ethograms(), list[str](), []
    for name in folder.files:
        own = [each for each in ethograms if each.file == name]
        if labels_folder is None:
            paths.append(folder.pose_file(name).with_suffix(HUMAN_LABELS_ENDING))
        else:
            paths.append(labels_folder / f"{name}{HUMAN_LABELS_ENDING}")
        for labels in (
            read_labels(paths[-1], own) if paths[-1].exists() else ([""] * len(e.motifs) for e in own)
        ):
            texts += labels
    truth, ours = spelt_alike(["", *texts])[1][1:], np.concatenate([each.motifs for each in ethograms])
    if not (scored := (truth > 0) & (ours != GAP)).any():
        raise InputError(f"No frame has both a motif and a label. Put labels in files such as {paths[0]}.")
    names, of_motif = folder.behaviours()
    found = {"motifs": ours} | ({"motifs as merged": of_motif[ours]} if len(names) < len(of_motif) else {})
    found |= _simpler_methods(folder, ethograms, progress) if baselines else {}
    rows = {name: scores(truth[scored], motifs[scored]) for name, motifs in found.items()}
    shuffled = np.random.default_rng(folder.settings.seed).permutation(truth[scored])
    return rows | {"shuffled labels": scores(shuffled, ours[scored])}, int(scored.sum())


def _simpler_methods(folder: MotifFolder, ours: Sequence[Ethogram], progress: Progress) -> dict[str, Ints]:
    settings, dimensions = folder.settings, folder.facts["model"]["dimensions"]
    ready = [prepared(name, folder.pose_file(name), settings, dimensions, []) for name in folder.files]
    runs, kinds = [run for each in ready for run in each.runs], channels(settings.skeleton, dimensions)
    windows = Windows.of(runs, learn_scaling(runs, kinds, settings.skeleton.axis is None), settings)

    def by_frame(per_window: Ints) -> Ints:
        labels = iter(windows.by_frame(per_window))
        theirs = {(e.file, e.animal): e.motifs for each in ready for e in each.ethograms(labels)}
        if not all(
            np.array_equal(theirs.get((e.file, e.animal), ()) == np.int64(GAP), e.motifs == GAP) for e in ours
        ):
            raise InputError(
                f"{folder.path}: its pose files have changed since. Fit or apply the model again."
            )
        return np.concatenate([theirs[each.file, each.animal] for each in ours])

    posture = replace(windows, values=windows.values[:, : kinds["posture"]])
    found = {
        "PCA and HMM": _pca_hmm(posture, settings),
        "PCA and HMM, all features": _pca_hmm(windows, settings),
    }
    if settings.uses_network:
        plain = settings.model_copy(update={"network": settings.network.model_copy(update={"plain": True})})
        found["plain VAE"] = learn(runs, dimensions, plain, None, progress).labels(runs)
    return {name: by_frame(motifs) for name, motifs in found.items()}


def _pca_hmm(windows: Windows, settings: MotifSettings) -> Ints:
    def flat(starts: Ints) -> Image:
        return windows.at(starts)[:, :-1].reshape(len(starts), -1)

    starts, count = windows.starts, len(windows.starts) // _PCA_WINDOWS + 1
    sample = flat(starts[::count])
    pca = PCA(min(settings.network.latent, *sample.shape), random_state=settings.seed).fit(sample)
    codes = np.concatenate([pca.transform(flat(part)) for part in np.array_split(starts, count)])
    states = fit_states(pieces_of(codes, windows.counts), settings.model_copy(update={"method": "hmm"}))
    return states.label(codes, windows.counts)
