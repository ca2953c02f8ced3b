"""Places where an automatic track may have changed animals."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from swarmscope.core.arrays import Floats, Ints, runs
from swarmscope.core.io.tables import read_table
from swarmscope.core.io.track_table import group_rows
from swarmscope.offline.results.folder import JOINS_NAME
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.prediction import Predictor

ENCOUNTER_FRAMES = 3  # on each side of a close pass
_ENCOUNTER_STEPS = 2.0  # how close, in usual steps per frame
# The tracker has weighed each pass already, with more to go on. This is how often it is wrong where the
# paths alone cannot decide: when every camera saw both animals throughout, and when not.
_TRACKER_ERRS = (0.04, 0.25)
_FLIGHT_PER_CROSSING_S = 20.0  # in a crowd there is no end of faint doubts
_LEAST_PROBABILITY = 0.01


@dataclass(frozen=True)
class Crossing:
    """Rows between which the automatic track may have changed animals."""

    before: int
    after: int
    probability: float


def find_crossings(result: Reconstruction, predictor: Predictor) -> list[Crossing]:
    crossings = sorted(
        _doubtful_joins(result) + _close_passes(result, predictor), key=lambda c: -c.probability
    )
    return crossings[: 5 + int(len(result.tracks) / result.fps / _FLIGHT_PER_CROSSING_S)]


def _doubtful_joins(result: Reconstruction) -> list[Crossing]:
    """Joins that the tracker made without being sure. It is known to understate small doubts."""
    path, points = result.path / JOINS_NAME, result.tracks
    if not path.is_file():
        return []
    table = read_table(path, ("track_id", "last_frame", "first_frame", "probability", "joined"))
    columns = [table.integers(name).tolist() for name in ("track_id", "last_frame", "first_frame", "joined")]
    tracks, crossings = points.rows_by_track(), []
    for track, last, first, joined, sure in zip(*columns, table.numbers("probability").tolist(), strict=True):
        rows = tracks.get(track, np.empty(0, np.int64))
        ends = rows[np.isin(points.frame[rows], [last, first])].tolist()
        if joined and len(ends) == 2 and (doubt := min(3 * (1 - sure), 0.5)) >= _LEAST_PROBABILITY:
            crossings.append(Crossing(ends[0], ends[1], doubt))
    return crossings


def _close_passes(result: Reconstruction, predictor: Predictor) -> list[Crossing]:
    """Where two tracks come close, and would be nearly as likely with their tails exchanged."""
    points, reach = result.tracks, ENCOUNTER_FRAMES
    rows = np.arange(reach, len(points) - reach)
    rows = rows[points.track_id[rows - reach] == points.track_id[rows + reach]]
    if not len(rows):
        return []
    radius_m = _ENCOUNTER_STEPS * np.linalg.norm(points.velocity_m_s, axis=1).mean() / result.fps
    radius_m = max(radius_m, 0.8 * (result.facts.length_px or 0) * points.in_pixels)
    tree = KDTree(np.column_stack([points.position_m[rows], 2 * radius_m * points.frame[rows]]))
    a, b = rows[tree.query_pairs(radius_m, output_type="ndarray")].T
    distances_m, closest = np.linalg.norm(points.position_m[a] - points.position_m[b], axis=1), []
    # While two tracks go on together, the difference of their rows stays the same.
    for together in group_rows(b - a, a).values():
        for run in runs(a[together]):
            within = together[np.searchsorted(a[together], run)]
            closest.append(within[distances_m[within].argmin()])
    a, b = a[closest], b[closest]
    ordered = (points.frame[a - reach] < points.frame[b + reach]) & (
        points.frame[b - reach] < points.frame[a + reach]
    )
    a, b = a[ordered], b[ordered]

    def onwards(early: Ints, late: Ints) -> Floats:
        return predictor.log_likelihood(points, early - reach, late + reach)

    swapped = expit(onwards(a, b) + onwards(b, a) - onwards(a, a) - onwards(b, b))
    around = np.arange(-reach, reach + 1)
    views = (np.ones(len(points)) if points.views is None else points.views) - points.extras.get(
        "touching", 0
    )
    clear = np.minimum(views[a[:, None] + around], views[b[:, None] + around]).min(axis=1) >= views.max()
    swapped *= np.where(clear, *_TRACKER_ERRS)
    return [
        Crossing(row - reach, row + reach, probability)
        for row, probability in zip(a.tolist(), swapped.tolist(), strict=True)
        if probability >= _LEAST_PROBABILITY
    ]
