"""Random points and joins for a person to check by eye. The answers are kept among the review's edits."""

from collections.abc import Iterator

import numpy as np
import scipy

from swarmscope.core.io.track_table import OTHER_ROLE
from swarmscope.core.language import _
from swarmscope.offline.results.folder import JOINS_NAME
from swarmscope.offline.results.joins import read_joins
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.results.scores import Figures
from swarmscope.offline.review.crossings import gap_rows
from swarmscope.offline.review.doubts import Doubt
from swarmscope.offline.review.draft import Draft, is_sample_answer


def answer_key(doubt: Doubt, is_right: bool) -> str:
    return f"{'right' if is_right else 'wrong'} {doubt.key}"


def next_sample(result: Reconstruction, draft: Draft) -> Doubt | None:
    """Points and joins take turns. The order is fixed, so a hard case cannot be passed over."""
    answered = {key.partition(" ")[2] for key in draft.settled if is_sample_answer(key)}
    waiting = [
        next((d for d in own if d.key not in answered), None)
        for own in (_points(result, draft), _joins(result, draft))
    ]
    return min(
        filter(None, waiting), key=lambda d: sum(key.startswith(d.kind) for key in answered), default=None
    )


def _points(result: Reconstruction, draft: Draft) -> Iterator[Doubt]:
    points = draft.points
    for row in map(int, np.random.default_rng(0).permutation(len(result.tracks))):
        if (track := draft.track_of(row)) is not None and (
            points.role is None or points.role[row] != OTHER_ROLE
        ):
            yield Doubt("point", f"point {row} {points.frame[row]}", track, int(points.frame[row]))


def _joins(result: Reconstruction, draft: Draft) -> Iterator[Doubt]:
    """The tracker's joins that the review has not undone, in random order."""
    path, tracks = result.path / JOINS_NAME, result.tracks.rows_by_track()
    made = [join for join in read_joins(path) if join.joined] if path.is_file() else []
    for join in (made[k] for k in np.random.default_rng(0).permutation(len(made))):
        gap, frame = gap_rows(join, result.tracks, tracks), (join.last_frame + join.first_frame + 1) // 2
        if gap and (track := draft.track_of(gap[0])) is not None and track == draft.track_of(gap[1]):
            yield Doubt("join", f"join {gap[0]} {frame}", track, frame)


def checked_shares(settled: frozenset[str]) -> Figures:
    """Of points and of joins: how many were checked, the share that was right, and its 95% interval.

    The interval is that of Wilson (1927).
    """
    answers, figures = [key.split()[:2] for key in settled if is_sample_answer(key)], Figures()
    for kind in ("point", "join"):
        if own := [verdict == "right" for verdict, asked in answers if asked == kind]:
            low, high = scipy.stats.binomtest(sum(own), len(own)).proportion_ci(method="wilson")
            shares = {"": len(own), "_right": sum(own) / len(own), "_low": float(low), "_high": float(high)}
            figures |= {f"checked_{kind}s{ending}": value for ending, value in shares.items()}
    return figures


def checked_sentences(figures: Figures) -> Iterator[str]:
    if "checked_points" in figures:
        yield _(
            "Of {checked_points} random points that were checked by eye, {checked_points_right:.0%} lay on "
            "an animal (95% CI {checked_points_low:.0%} to {checked_points_high:.0%}).",
            **figures,
        )
    if "checked_joins" in figures:
        yield _(
            "Of {checked_joins} random joins that were checked by eye, {checked_joins_right:.0%} kept to one "
            "animal (95% CI {checked_joins_low:.0%} to {checked_joins_high:.0%}).",
            **figures,
        )
