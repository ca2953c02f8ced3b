"""Scoring tracks against the truth. docs/evaluation.md defines each figure."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.io.track_table import TrackTable, read_tracks
from swarmscope.offline.analysis.alignment import aligned
from swarmscope.offline.analysis.swarm import ratio
from swarmscope.offline.results.folder import TRACKS_NAME
from swarmscope.offline.results.reading import table_of
from swarmscope.offline.results.scores import Figures, best_overlap
from swarmscope.offline.review.smoothing import open_reviewed

LABELLING_WINDOW_FRAMES = 25
_CHI2_95_3D = 7.815


def ospa(distances_m: Floats, cutoff_m: float) -> tuple[float, float, float]:
    """OSPA of order 2 between two sets, then its position and cardinality parts.

    Schuhmacher, Vo and Vo (2008), IEEE Transactions on Signal Processing 56, 3447-3457.
    """
    fewer, more = sorted(distances_m.shape)
    if not more:
        return 0.0, 0.0, 0.0
    rows, columns = match_below(distances_m**2, cutoff_m**2)
    position = (float((distances_m[rows, columns] ** 2).sum()) + (fewer - len(rows)) * cutoff_m**2) / more
    cardinality = (more - fewer) * cutoff_m**2 / more
    return (position + cardinality) ** 0.5, position**0.5, cardinality**0.5


@dataclass
class Comparison:
    """Truth and tracks, matched frame by frame."""

    truth_rows: list[int] = field(default_factory=list)
    track_rows: list[int] = field(default_factory=list)
    ospa_m: list[tuple[float, float, float]] = field(default_factory=list)
    frames_near: Counter[tuple[int, int]] = field(default_factory=Counter)  # by animal and track
    wanted: int = 0
    given: int = 0


def compare(truth: TrackTable, tracks: TrackTable, cutoff_m: float) -> Comparison:
    """A pairing holds for as long as it stays within the cut-off (Bernardin and Stiefelhagen 2008)."""
    result, nothing = Comparison(), np.empty(0, np.int64)
    animals_in, points_in = truth.rows_by_frame(), tracks.rows_by_frame()
    follower: dict[int, int] = {}
    for frame in sorted({*animals_in, *(k for k in points_in if min(animals_in) <= k <= max(animals_in))}):
        animals, points = _scored(
            truth, tracks, animals_in.get(frame, nothing), points_in.get(frame, nothing), cutoff_m
        )
        distances_m = cdist(truth.position_m[animals], tracks.position_m[points])
        animal_ids, track_ids = truth.track_id[animals], tracks.track_id[points]
        held = np.array([follower.get(a, np.nan) for a in animal_ids.tolist()])[:, None] == track_ids
        cost = np.where(held & (distances_m < cutoff_m), -(cutoff_m**2), distances_m**2)
        rows, columns = match_below(cost, cutoff_m**2)
        follower.update(zip(animal_ids[rows].tolist(), track_ids[columns].tolist(), strict=True))
        result.truth_rows += animals[rows].tolist()
        result.track_rows += points[columns].tolist()
        result.ospa_m.append(ospa(distances_m, cutoff_m))
        rows, columns = np.nonzero(distances_m < cutoff_m)
        result.frames_near.update(zip(animal_ids[rows].tolist(), track_ids[columns].tolist(), strict=True))
        result.wanted, result.given = result.wanted + len(animals), result.given + len(points)
    return result


def _scored(
    truth: TrackTable, tracks: TrackTable, animals: Ints, points: Ints, cutoff_m: float
) -> tuple[Ints, Ints]:
    """Leave out animals that need not be found, and points that follow only such an animal."""
    if truth.scored is None or truth.scored[animals].all():
        return animals, points
    scored = truth.scored[animals]
    squared = cdist(truth.position_m[animals], tracks.position_m[points], "sqeuclidean")
    squared[:, match_below(squared[scored], cutoff_m**2)[1]] = np.inf
    return animals[scored], np.delete(points, match_below(squared[~scored], cutoff_m**2)[1])


def evaluate(truth: TrackTable, tracks: TrackTable, fps: float, cutoff_m: float = 0.05) -> Figures:
    """Score tracks against the truth. A figure that these tables leave undefined is None."""
    found = compare(truth, tracks, cutoff_m)
    truth_rows, track_rows = np.array(found.truth_rows, np.int64), np.array(found.track_rows, np.int64)
    animal, track, frame = truth.track_id[truth_rows], tracks.track_id[track_rows], truth.frame[truth_rows]
    error_m = tracks.position_m[track_rows] - truth.position_m[truth_rows]
    velocity_error = np.linalg.norm(tracks.velocity_m_s[track_rows] - truth.velocity_m_s[truth_rows], axis=1)
    relabelled, swapped = _changes(animal, track, frame), _changes(track, animal, frame)
    runs = len(set(animal.tolist())) + len({*relabelled[1].tolist(), *swapped[1].tolist()} - _firsts(animal))
    ospa_mm = 1000 * np.mean(found.ospa_m, axis=0)
    inside = None
    if tracks.position_covariance_m2 is not None:
        scaled = np.linalg.solve(tracks.position_covariance_m2[track_rows], error_m[:, :, None])[:, :, 0]
        inside = ratio(((scaled * error_m).sum(axis=1) < _CHI2_95_3D).sum(), len(error_m))
    mean_square_m2 = ratio((error_m**2).sum(), len(error_m))
    return {
        "recall": ratio(len(frame), found.wanted),
        "precision": ratio(len(frame), found.given),
        "ospa_mm": float(ospa_mm[0]),
        "ospa_position_mm": float(ospa_mm[1]),
        "ospa_cardinality_mm": float(ospa_mm[2]),
        "position_rms_mm": None if mean_square_m2 is None else 1000 * mean_square_m2**0.5,
        "velocity_mae_m_s": ratio(np.nansum(velocity_error), np.isfinite(velocity_error).sum()),
        "inside_95_region": inside,
        "labelling_error": _labelling_error(animal, frame, relabelled, truth.frame.min(), truth.frame.max()),
        "idf1": ratio(2 * best_overlap(found.frames_near), found.wanted + found.given),
        "unbroken_s": ratio(len(frame) / fps, runs),
        "swaps_per_animal_min": ratio(len(swapped[1]), found.wanted / fps / 60),
    }


def _firsts(values: Ints) -> set[int]:
    return set(np.unique(values, return_index=True)[1].tolist())


def _changes(who: Ints, partner: Ints, frame: Ints) -> tuple[Ints, Ints]:
    """The matches just before and just after each change of partner."""
    order = np.lexsort((frame, who))
    changed = (np.diff(who[order]) == 0) & (np.diff(partner[order]) != 0)
    return order[:-1][changed], order[1:][changed]


def _labelling_error(
    animal: Ints, frame: Ints, relabelled: tuple[Ints, Ints], first: int, last: int
) -> float:
    """Animals whose label changes within a window, averaged over all windows (Butail et al. 2012, 4.2)."""
    window = min(LABELLING_WINDOW_FRAMES, last - first + 1)
    affected = {
        (animal[after], start)
        for before, after in zip(*relabelled, strict=True)
        for start in range(max(frame[after] - window + 1, first), min(frame[before], last - window + 1) + 1)
    }
    return float(len(affected) / (last - first - window + 2))


def evaluate_files(
    truth_path: Path,
    tracks_path: Path,
    fps: float | None,
    cutoff_m: float,
    units: tuple[str | None, str | None] = (None, None),
    warn: Callable[[str], None] = lambda _: None,
) -> Figures:
    """A result folder is scored with its review's edits. `units` are the truth's, then the tracks'."""
    if fps is not None and not 0 < fps < np.inf:
        raise InputError("--fps must be a number above zero.")

    def opened(path: Path, own_units: str | None) -> TrackTable:
        is_result = path.is_dir() and table_of(path).name == TRACKS_NAME
        table = (
            open_reviewed(path, None, own_units).tracks
            if is_result
            else read_tracks(table_of(path), own_units, fps)
        )
        for note in table.source.notes:
            warn(f"{path}: {note}")
        return table

    truth, tracks = opened(truth_path, units[0]), opened(tracks_path, units[1])
    if truth.in_pixels or tracks.in_pixels:
        raise InputError(
            f"{truth_path if truth.in_pixels else tracks_path}: needs x_m, y_m and z_m to be scored."
        )
    if not len(truth):
        raise InputError(f"{truth_path}: the table has no rows, so there is nothing to score against.")
    tracks, notes = aligned(truth, tracks, cutoff_m)
    for note in notes:
        warn(note)
    fps = (tracks.fps() or truth.fps()) if fps is None else fps
    if fps is None:
        raise InputError(f"{tracks_path}: no time_s from which to tell the frame rate. Give it with --fps.")
    return evaluate(truth, tracks, fps, cutoff_m)
