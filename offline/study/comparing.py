"""comparisons.csv: every measure, by every factor and covariate. docs/studies.md explains the choices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from swarmscope.core.arrays import Flags, Floats
from swarmscope.offline.results.sheet import level_of
from swarmscope.offline.study.evenings import (
    LEAST_RANGES,
    MATING_RATE,
    Takes,
    Variables,
    column,
    levels_of,
    weights_s,
)
from swarmscope.offline.study.models import can_be_tested, evenings_needed, linear_effect, rank, rate_effect

SIZES_PCT = (10, 20, 50)  # of the first group's mean, for which the evenings needed are given
COLUMNS = (
    *("by", "first", "second", "measure", "test", "first_evenings", "second_evenings", "first_mean"),
    *("second_mean", "difference", "low", "high", "p", "adjusted_p", "ratio", "ratio_low", "ratio_high"),
    *("kind", "adjusted_for", "confounded_with", *(f"evenings_for_{size}_pct" for size in SIZES_PCT)),
)
GROUPS, SLOPE, INTERACTION = "groups", "slope", "interaction"
_ENTANGLED = 0.8  # a variable that explains more of the predictor's variance is a confounder
_LEAST_FREEDOM = 3  # the degrees of freedom that an adjustment must leave, and also at least half


@dataclass(frozen=True)
class _Question:
    """Whether the measures depend on `x`, which has a value for each of `takes`."""

    kind: str
    by: Sequence[str]
    takes: Takes
    x: Floats
    first: str = ""
    second: str = ""


@dataclass(frozen=True)
class _Design:
    member: Flags  # (units, takes). A unit is an evening, or one group's part of it.
    matrix: Floats  # (units, columns), with the effect's column first
    is_paired: bool
    adjusted_for: list[str]
    confounded_with: list[str]


def comparison_rows(
    takes: Takes, parts: Mapping[str, Takes], variables: Variables, main: Sequence[str]
) -> list[dict[str, Any]]:
    """For a factor that divides takes, such as a label within a swarm, `parts` stand in for `takes`.

    `adjusted_p` is Benjamini and Hochberg's: among groups' differences in the `main` measures, and among
    all the rest.
    """
    rows = [row for question in _questions(takes, parts, variables) for row in _answers(question, variables)]
    for is_main in (True, False):
        family = [
            r
            for r in rows
            if r["p"] is not None and (r["kind"] == GROUPS and r["measure"] in main) == is_main
        ]
        adjusted = scipy.stats.false_discovery_control(np.array([row["p"] for row in family], np.float64))
        for row, p in zip(family, np.atleast_1d(adjusted).tolist(), strict=True):
            row["adjusted_p"] = p
    return rows


def _questions(takes: Takes, parts: Mapping[str, Takes], variables: Variables) -> Iterator[_Question]:
    for factor in dict.fromkeys([*variables.factors, *parts]):
        own = parts.get(factor, takes)
        levels = levels_of(own, factor)
        if len(levels) > 2 and len(
            {(t["evening"], level_of(t, factor)) for t in own if level_of(t, factor)}
        ) == len(levels):
            continue  # each level has only one evening, so nothing can be tested
        for pair in combinations(levels, 2):
            both = [take for take in own if level_of(take, factor) in pair]
            yield _Question(GROUPS, [factor], both, _is(both, factor, pair[1]), *pair)
    twofold = {name: levels for name in variables.factors if len(levels := levels_of(takes, name)) == 2}
    for factors in combinations(twofold, 2):
        both = [take for take in takes if all(level_of(take, name) for name in factors)]
        a, b = (_is(both, name, twofold[name][1]) for name in factors)
        if len(set(zip(a, b, strict=True))) == 4:
            yield _Question(INTERACTION, factors, both, (a - 0.5) * (b - 0.5))
    for name in variables.covariates:
        known = [take for take in takes if take.get(name) is not None]
        yield _Question(SLOPE, [name], known, column(known, name))


def _is(takes: Takes, factor: str, level: str) -> Floats:
    return np.array([level_of(take, factor) == level for take in takes], np.float64)


def _answers(question: _Question, variables: Variables) -> Iterator[dict[str, Any]]:
    takes, designs = question.takes, dict[bytes, _Design | None]()
    weights, terms = weights_s(takes), _terms(question, variables)
    for measure in variables.measures:
        values = column(takes, measure)
        if (known := np.isfinite(values)).tobytes() not in designs:
            designs[known.tobytes()] = _design(question, known, terms)
        if (design := designs[known.tobytes()]) is None:
            continue
        minutes = design.member @ weights / 60
        means = design.member @ (weights * np.nan_to_num(values)) / 60 / minutes
        row: dict[str, Any] = dict.fromkeys(COLUMNS) | {
            "by": " x ".join(question.by),
            "first": question.first,
            "second": question.second,
            "measure": measure,
            "kind": question.kind,
            "adjusted_for": ", ".join(design.adjusted_for),
            "confounded_with": ", ".join(design.confounded_with),
        }
        yield row | _outcome(question.kind, design, means, minutes if measure == MATING_RATE else None)


def _outcome(kind: str, design: _Design, means: Floats, minutes: Floats | None) -> dict[str, Any]:
    """With `minutes`, the `means` are counts in a minute."""
    matrix, is_plain = design.matrix, kind == GROUPS and not design.adjusted_for
    if minutes is None:
        effect = linear_effect(means, matrix)
        test = "paired" if design.is_paired else "Welch" if is_plain else "linear model"
    else:
        # Two groups on an evening without a mating say nothing of their ratio.
        rows = (
            matrix[:, 1:] @ (means @ matrix[:, 1:]) > 0
            if design.is_paired and is_plain and means.any()
            else minutes > 0
        )
        effect, test = (
            rate_effect(np.rint(means * minutes)[rows], minutes[rows], matrix[rows]),
            "quasi-Poisson",
        )
    row = {
        "test": test,
        "difference": effect.difference,
        "low": effect.low,
        "high": effect.high,
        "p": effect.p,
    }
    row |= dict(zip(("ratio", "ratio_low", "ratio_high"), effect.ratios or (), strict=False))
    if kind != GROUPS:
        return row | {"first_evenings": len(means) // (1 + design.is_paired)}
    groups = matrix[:, 0] == 0, matrix[:, 0] == 1
    averages = [
        float(np.average(means[own], weights=None if minutes is None else minutes[own])) for own in groups
    ]
    evenings = scipy.stats.hmean([own.sum() for own in groups])
    for name, own, average in zip(("first", "second"), groups, averages, strict=True):
        row |= {f"{name}_evenings": int(own.sum()), f"{name}_mean": average}
    for size in SIZES_PCT:
        row[f"evenings_for_{size}_pct"] = evenings_needed(
            effect, evenings, design.is_paired, averages[0] * size / 100
        )
    return row


def _terms(question: _Question, variables: Variables) -> dict[str, Floats]:
    """The columns (takes, k) of each variable that might be allowed for."""
    takes = question.takes
    terms = {name: column(takes, name)[:, None] for name in variables.covariates}
    for name in variables.factors:
        if levels := levels_of(takes, name):
            terms[name] = np.column_stack([_is(takes, name, level) for level in levels])
    return {
        name: term for name, term in terms.items() if name not in question.by or question.kind == INTERACTION
    }


def _design(question: _Question, known: Flags, terms: Mapping[str, Floats]) -> _Design | None:
    """The design matrix, chosen without looking at the outcome. None if `x` does not vary."""
    member, is_paired = _units(question, known)
    weights = member * weights_s(question.takes)

    def averaged(term: Floats) -> Floats:
        with np.errstate(invalid="ignore"):  # NaN for a unit in which it is unknown
            return np.asarray(weights @ np.nan_to_num(term) / (weights @ np.isfinite(term)))

    x = averaged(question.x[:, None]).round(9)
    base = np.repeat(np.eye(len(x) // 2), 2, axis=0) if is_paired else np.ones((len(x), 1))
    if not len(x) or rank(matrix := np.hstack([x, base])) == rank(base):
        return None
    if question.kind == SLOPE and np.ptp(x) <= LEAST_RANGES.get(question.by[0], 0):
        return None
    usable = {
        name: own for name, term in terms.items() if np.ptp(own := averaged(term)) > LEAST_RANGES.get(name, 0)
    }
    explained = {
        name: 1 - _left_of(x, np.hstack([base, own])) / _left_of(x, base) for name, own in usable.items()
    }
    least_freedom, adjusted_for = max((len(x) - rank(matrix)) / 2, _LEAST_FREEDOM), list[str]()
    # Adjust first for the variables most correlated with `x`. An interaction needs its own two factors.
    for name in sorted(usable, key=lambda name: (name not in question.by, -round(explained[name], 6))):
        wider = np.hstack([matrix, usable[name]])
        has_room = len(x) - rank(wider) >= least_freedom and can_be_tested(wider)
        if rank(wider) > max(rank(matrix), rank(wider[:, 1:])) and (has_room or name in question.by):
            matrix, adjusted_for = wider, [*adjusted_for, name]
    confounded_with = [name for name in usable if explained[name] > _ENTANGLED and len(x) > 2]
    return _Design(member, matrix, is_paired, adjusted_for, confounded_with)


def _left_of(x: Floats, columns: Floats) -> float:
    """The residual sum of squares of `x`, regressed on `columns`."""
    return float(np.sum((x - columns @ np.linalg.pinv(columns) @ x) ** 2))


def _units(question: _Question, known: Flags) -> tuple[Flags, bool]:
    """The units, as flags (units, takes), and whether they are paired.

    Two groups on one evening are not independent. Such evenings are paired if they are at least half of the
    smaller group's evenings, and are otherwise left out.
    """
    evening = np.unique([str(take["evening"]) for take in question.takes], return_inverse=True)[1]
    member = (np.unique(evening[known])[:, None] == evening) & known
    if question.kind == SLOPE or not len(member):
        return member, False
    parts = np.stack([member & (question.x == value) for value in np.unique(question.x)], axis=1)
    has = np.asarray(parts.any(axis=2))
    shared = has.all(axis=1)
    if shared.any() and 2 * shared.sum() >= has.sum(axis=0).min():
        return parts[shared].reshape(-1, len(evening)), True
    return member[~shared], False
