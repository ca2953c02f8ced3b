"""Classifies each track as animal, other insect or speck. Labels in the table override body size."""

import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.io.text import folded
from swarmscope.core.io.track_table import OTHER_ROLE, SWARM_ROLE, TrackTable
from swarmscope.offline.behaviour.movement import Movement

ANIMAL, OTHER, SPECK = "animal", OTHER_ROLE, "speck"
MALE, FEMALE = "male", "female"
SEX_COLUMNS = ("sex", "sexe", "gender")
_SEXES = dict.fromkeys(("male", "males", "m", "mâle", "mâles", "♂"), MALE)
_SEXES |= dict.fromkeys(("female", "females", "f", "femelle", "femelles", "♀"), FEMALE)
_LEAST_SIZE_SD, _SIZE_REACH = 0.35, 3.0  # the least SD of the animals' log size; the outlier limit, in SDs


def sex_named(word: str) -> str | None:
    return _SEXES.get(folded(word))


def labelled_sexes(tracks: TrackTable) -> dict[int, str]:
    """Of the tracks whose own label says male or female."""
    column = next((name for name in SEX_COLUMNS if name in tracks.labels), "")
    return {t: sex for t, word in tracks.words_by_track(column).items() if (sex := sex_named(word))}


def find_kinds(tracks: TrackTable, movement: Movement) -> dict[int, str]:
    """The kind of each track. The animals' sizes are taken as log-normal about a weighted median.

    Tracks are weighted by duration and distance: specks may outnumber animals, but are brief or hardly move.
    """
    by_track, roles, sexes = tracks.rows_by_track(), tracks.words_by_track("role"), labelled_sexes(tracks)
    kinds = dict.fromkeys(by_track, ANIMAL)
    if tracks.size_m2 is not None and (seen := tracks.size_m2 > 0).any():
        sized = {track: rows[seen[rows]] for track, rows in by_track.items() if seen[rows].any()}
        sizes = np.log([np.median(tracks.size_m2[rows]) for rows in sized.values()])
        weights = np.array([len(rows) * movement.step_m[rows].sum() + 1e-12 for rows in sized.values()])
        sizes -= _weighted_median(sizes, weights)
        is_odd: Flags = abs(sizes) > _SIZE_REACH * max(
            1.48 * _weighted_median(abs(sizes), weights), _LEAST_SIZE_SD
        )
        kinds |= {
            t: SPECK if size < 0 else OTHER for t, size, odd in zip(sized, sizes, is_odd, strict=True) if odd
        }
    if len(sexes) < len(kinds) or len(set(sexes.values())) > 1:  # one sex for all tracks is no evidence
        kinds |= dict.fromkeys(sexes, ANIMAL)
    stated = {SWARM_ROLE: ANIMAL, OTHER_ROLE: OTHER}
    return kinds | {track: stated[role] for track, role in roles.items() if role in stated}


def _weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
