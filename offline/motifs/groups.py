"""Comparing groups. The animal is the unit of analysis, since its frames are not independent."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from swarmscope.core.arrays import Floats
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import column_key
from swarmscope.core.io.text import folded
from swarmscope.core.language import N_
from swarmscope.offline.motifs.folder import GAP, Ethogram
from swarmscope.offline.results.sheet import SHEET_NAME, level_of, read_sheet

EVERYONE = "all"
_PERMUTATIONS = 9999


@dataclass(frozen=True)
class Subject:
    """One animal, which may be in several files. Counts are by behaviour."""

    name: str
    group: str
    ethograms: list[Ethogram]
    frames: Floats
    bouts: Floats  # a gap ends a bout
    changes: Floats  # counts of transitions from the row's behaviour to the column's

    @staticmethod
    def of(name: str, group: str, ethograms: list[Ethogram], count: int) -> "Subject":
        frames, bouts, changes = np.zeros(count + 1), np.zeros(count + 1), np.zeros((count + 1, count + 1))
        for values, _, lengths in (each.bouts() for each in ethograms):  # GAP indexes the last element
            np.add.at(frames, values, lengths)
            np.add.at(bouts, values, 1)
            np.add.at(changes, (values[:-1], values[1:]), 1)
        return Subject(name, group, ethograms, frames[:GAP], bouts[:GAP], changes[:GAP, :GAP])

    @property
    def shares(self) -> Floats:
        return ratio(self.frames, self.frames.sum())

    @property
    def bout_frames(self) -> Floats:
        return ratio(self.frames, self.bouts)


def ratio(above: Any, below: Any) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def subjects(
    ethograms: Sequence[Ethogram], count: int, groups: Path | None, notes: list[str], by: str | None = None
) -> list[Subject]:
    seen = [each for each in ethograms if (each.motifs != GAP).any()]
    files = [each.file for each in seen]
    placed = {} if groups is None else _read_groups(groups, by, ethograms)
    members = defaultdict(list)
    for each in seen:
        own = each.file if files.count(each.file) == 1 else f"{each.file}: {each.animal}"
        if groups is None or (each.file, each.animal) in placed:
            group, subject = placed.get((each.file, each.animal), (EVERYONE, ""))
            members[subject or own, group].append(each)
        else:
            notes.append(N_("{name} is in no group, and is left out.", name=own))
    if not members:
        raise InputError(f"{groups}: none of its animals has any motifs. Check its files and animals.")
    names = [name for name, _ in members]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{groups}: {twice} is in two groups. The test needs groups of different animals.")
    return [Subject.of(name, group, own, count) for (name, group), own in members.items()]


def _read_groups(
    path: Path, by: str | None, ethograms: Sequence[Ethogram]
) -> dict[tuple[str, str], tuple[str, str]]:
    sheet, placed = (
        read_sheet(path / SHEET_NAME if path.is_dir() else path),
        dict[tuple[str, str], tuple[str, str]](),
    )
    table, choices = sheet.table, sheet.variables
    by = column_key(by) if by else choices[0] if len(choices) == 1 else "group"
    if by not in table:
        raise InputError(
            f"{table.path}: no column {by}. Name the one to compare with --by: {', '.join(choices)}."
        )
    file, animal, subject = (
        [row.get(name, "") for row in sheet.rows] for name in ("file", "animal", "subject")
    )
    for row, group in enumerate(level_of(cells, by) for cells in sheet.rows):
        name = folded(file[row].replace("\\", "/").rpartition("/")[2])
        own = [e for e in ethograms if folded(e.file) == name]
        if not (own := own or [e for e in ethograms if folded(e.file) == Path(name).stem]):
            raise table.complaint(row, "file", f"is not among those labelled, such as {ethograms[0].file}")
        if not (own := [each for each in own if animal[row] in ("", each.animal)]):
            raise table.complaint(row, "animal", "is not in that file")
        place = group, subject[row]
        if group and any(placed.setdefault((e.file, e.animal), place) != place for e in own):
            raise table.complaint(row, "file", "is listed already, with another group or subject")
    return placed


def _memberships(first: int, count: int) -> Floats:
    """Assignments to the first group, the observed one first. All of them if few, else a random sample."""
    if math.comb(count, first) <= _PERMUTATIONS:
        return np.array([np.isin(np.arange(count), way) for way in combinations(range(count), first)], float)
    true = (np.arange(count) < first).astype(float)
    return np.vstack([true, np.random.default_rng(0).permuted(np.tile(true, (_PERMUTATIONS, 1)), axis=1)])


def _differences(first: Floats, second: Floats) -> Floats:
    """The difference of the groups' means, for each permutation and column. NaNs are ignored."""
    values = np.vstack([first, second])
    known, ways = np.isfinite(values), _memberships(len(first), len(values))
    means = [ratio(way @ np.nan_to_num(values), way @ known) for way in (ways, 1 - ways)]
    return np.asarray(np.nan_to_num(means[1] - means[0]))


def _p_values(null: Floats, found: Floats) -> Floats:
    return np.asarray((null >= found * (1 - 1e-9) - 1e-12).mean(axis=0))


def permutation_test(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Two-sided p for each column of (animals, measures), and p adjusted for having tested them all.

    The adjustment is by the largest statistic (Westfall and Young 1993).
    """
    spread = np.ma.masked_invalid(np.vstack([first, second])).std(axis=0).filled(0)
    null = np.nan_to_num(ratio(abs(_differences(first, second)), np.round(spread, 12)))
    return _p_values(null, null[0]), _p_values(null.max(axis=1, keepdims=True), null[0])


def _measure_rows(first: Floats, second: Floats) -> Iterator[dict[str, float]]:
    for a, b, p, adjusted in zip(first.T, second.T, *permutation_test(first, second), strict=True):
        a, b = a[np.isfinite(a)], b[np.isfinite(b)]
        with warnings.catch_warnings(action="ignore"):  # too few animals warn, and give NaN
            low, high = stats.ttest_ind(b, a, equal_var=False).confidence_interval()
            means = {"first_mean": a.mean(), "second_mean": b.mean(), "difference": b.mean() - a.mean()}
        tested = {"p": p, "adjusted_p": adjusted} if len(a) and len(b) else {}
        yield {name: float(v) for name, v in (means | {"low": low, "high": high} | tested).items()}


def compare(
    first: Sequence[Subject], second: Sequence[Subject], names: Sequence[str], fps: float
) -> dict[str, Any]:
    """Differences are the second group's less the first's, with Welch's 95% interval."""
    both = first, second
    totals = np.array([sum(s.frames for s in group) for group in both], np.int64)
    fisher = [stats.fisher_exact(np.column_stack([n, totals.sum(axis=1) - n])).pvalue for n in totals.T]
    shares = _measure_rows(*(100 * np.array([s.shares for s in group]) for group in both))
    bouts = _measure_rows(*(np.array([s.bout_frames for s in group]) / fps for group in both))
    changes = (np.array([ratio(s.changes, s.changes.sum()).ravel() for s in group]) for group in both)
    distances = np.linalg.norm(_differences(*changes), axis=1)
    ways = math.comb(len(first) + len(second), len(first))
    return {
        "first": first[0].group,
        "second": second[0].group,
        "least_p": (1 + (len(first) == len(second))) / ways,
        "time_percent": [
            {"behaviour": name, **row, "fisher_p_on_frames": float(p)}
            for name, row, p in zip(names, shares, fisher, strict=True)
        ],
        "bout_s": [{"behaviour": name, **row} for name, row in zip(names, bouts, strict=True)],
        "transitions_p": float(_p_values(distances, distances[0])),
    }
