import numpy as np
import pytest

from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.evaluation import evaluate, ospa

FRAME = np.tile(np.arange(25), 2)
ANIMAL = np.repeat([1, 2], 25)


def table(ids=ANIMAL, rows=slice(None), shift_m=0.0, **columns):
    """Two animals, a metre apart, for one second."""
    position = np.column_stack([FRAME / 25, ANIMAL, np.full(50, shift_m)])
    return TrackTable(
        ids[rows], FRAME[rows], FRAME[rows] / 25, position[rows], np.zeros((50, 3))[rows], **columns
    )


def test_ospa_by_hand():
    assert ospa(np.array([[0.03, 1.0]]), 0.05) == pytest.approx(np.sqrt([0.0017, 0.00045, 0.00125]))
    assert ospa(np.empty((0, 3)), 0.05) == pytest.approx((0.05, 0, 0.05))
    assert ospa(np.empty((0, 0)), 0.05) == (0, 0, 0)


def test_a_constant_offset_is_all_position_error():
    figures = evaluate(table(), table(shift_m=0.004), 25)
    assert figures["ospa_mm"] == figures["ospa_position_mm"] == pytest.approx(figures["position_rms_mm"]) == 4
    assert (figures["idf1"], figures["labelling_error"], figures["unbroken_s"]) == (1, 0, 1)


def test_a_swap_is_two_labelling_errors_and_a_break_is_one():
    swap = evaluate(table(), table(np.where(FRAME < 10, ANIMAL, 3 - ANIMAL)), 25)
    assert (swap["labelling_error"], swap["idf1"], swap["swaps_per_animal_min"]) == (2, 0.6, 60)
    broken = evaluate(table(), table(np.where((FRAME >= 10) & (ANIMAL == 1), 7, ANIMAL)), 25)
    assert (broken["labelling_error"], broken["idf1"], broken["swaps_per_animal_min"]) == (1, 0.8, 0)
    assert (swap["unbroken_s"], broken["unbroken_s"]) == pytest.approx((1 / 2, 2 / 3))


def test_unscored_animals_neither_count_nor_cost():
    assert evaluate(table(), table(rows=slice(25)), 25)["recall"] == 0.5
    for tracks in (table(), table(rows=slice(25))):
        figures = evaluate(table(scored=ANIMAL == 1), tracks, 25)
        assert (figures["recall"], figures["precision"]) == (1, 1)


def test_no_tracks_at_all():
    figures = evaluate(table(), table(rows=slice(0)), 25)
    assert (figures["recall"], figures["precision"], figures["ospa_mm"]) == (0, None, pytest.approx(50))
