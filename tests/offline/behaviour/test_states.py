"""Kinds and states, on simulated flights whose behaviour is known."""

from itertools import product

import numpy as np
import pytest

from swarmscope.offline.behaviour.model import _viterbi
from swarmscope.offline.behaviour.states import span, spells

from helpers import analysed, reconstruction, swarming

T = np.arange(1000) / 50


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def away(path_m, elsewhere_m, from_s, to_s):
    """It takes a second to get there, and one to come back."""
    share = np.minimum(T - from_s + 1, to_s + 1 - T).clip(0, 1)[:, None]
    return path_m + share * (elsewhere_m - path_m)


def wandering(rng, animals, side_m):
    """Between the walls of a room."""
    free_m = swarming(rng, animals, frequency_hz=[0.02] * 3, damping=6, sd_m=[1.5] * 3)
    return abs((free_m + rng.uniform(0, 9, (animals, 1, 3))) % (2 * side_m) - side_m) - side_m / 2


def drifting(rng, count):
    """Straight through the middle, for a second and a half."""
    since_s = (T - rng.uniform(0, 18, (count, 1)))[..., None]
    paths_m = rng.normal(0, 0.1, (count, 1, 3)) + since_s * rng.normal(0.1, 0.05, (count, 1, 3))
    return np.where((since_s > 0) & (since_s < 1.5), paths_m, np.nan)


def test_the_likeliest_states_are_those_of_a_full_search(rng):
    odds, begins = rng.normal(size=(7, 3)), np.arange(7) % 4 == 0

    def total(path):
        return odds[np.arange(7), path].sum() - 0.8 * np.sum((np.diff(path) != 0) & ~begins[1:])

    assert tuple(_viterbi(odds, begins, 0.8)) == max(product(range(3), repeat=7), key=total)


@pytest.mark.parametrize(("noise_m", "every"), [(0, 1), (0.003, 1), (0.0003, 5)])
def test_rest_is_timed_and_enters_no_measure_of_flight(rng, noise_m, every):
    paths_m = swarming(rng, 10)
    whole = analysed(paths_m[:, ::every], 50 / every).summary
    for k in range(6):
        paths_m[k] = away(
            paths_m[k], np.array([0.9, 0.05 * k, 0]) + rng.normal(0, noise_m, (1000, 3)), 3 + k, 12 + k
        )
    analysis = analysed(paths_m[:, ::every], 50 / every)
    found, rests = analysis.summary, [row for row in analysis.tables["bouts"] if row["state"] == "resting"]
    assert (found["landings"], found["take_offs"], found["swarms"]) == (6, 6, 1)
    for k, rest in enumerate(rests):
        assert (rest["start_s"], rest["end_s"]) == pytest.approx((3 + k, 12 + k), abs=0.2)
    for name in ("speed_m_s", "size_horizontal_m"):
        assert found[name] == pytest.approx(whole[name], rel=0.1)
    assert analysis.tables["flights"][0]["speed_m_s"] > 0.4


@pytest.mark.parametrize("flying", [0, 2])
def test_nearly_all_may_rest(rng, flying):
    seats_m = np.array([1, 0, 0]) + rng.normal(0, 0.2, (20, 1, 3)) + rng.normal(0, 0.0005, (20, 1000, 3))
    found = analysed([*swarming(rng, 2)[:flying], *seats_m]).summary
    assert (found["resting_s"], found["landings"], found["mean_count"]) == (
        400,
        0,
        pytest.approx(flying, abs=0.05),
    )


def test_flight_along_a_wall_is_no_swarm_and_does_not_widen_one(rng):
    paths_m = swarming(rng, 12)
    whole = analysed(paths_m).summary
    walls_m = swarming(rng, 5, frequency_hz=[0.25] * 3, sd_m=(0.01, 0.3, 0.3)) + np.array([0.7, 0, 0])
    paths_m[:5] = [away(path_m, wall_m, 4, 14) for path_m, wall_m in zip(paths_m, walls_m, strict=False)]
    found = analysed(paths_m).summary
    assert (found["swarms"], found["mean_count"]) == (1, pytest.approx(12 - 5 * 11 / 20, rel=0.04))
    for name in ("size_horizontal_m", "spring_y_per_s2"):
        assert found[name] == pytest.approx(whole[name], rel=0.1)


@pytest.mark.parametrize("has_sizes", [True, False])
def test_specks_may_far_outnumber_the_animals(rng, has_sizes):
    sizes_m2 = np.repeat(np.r_[27 * rng.lognormal(0, 0.1, 8), 1.5 * rng.lognormal(0, 0.3, 150)], 1000) * 1e-6
    found = analysed(
        [*swarming(rng, 8), *drifting(rng, 150)], size_m2=sizes_m2 if has_sizes else None
    ).summary
    assert (found["mean_count"], found["swarm_tracks"]) == (pytest.approx(8, abs=0.05), 8)
    assert found["speck_tracks" if has_sizes else "passing_tracks"] == 150


@pytest.mark.parametrize("apart_m", [(0.65, 0, 0), (0, 0, 0.45), (5, 5, 0)])
def test_two_swarms_are_measured_apart(rng, apart_m):
    analysis = analysed([*swarming(rng, 5) + apart_m, *swarming(rng, 12)])
    groups = [row for row in analysis.tables["groups"] if row["by"] == "swarm"]
    assert [row["mean_count"] for row in groups] == pytest.approx([12, 5], abs=0.2)
    assert [row["size_horizontal_m"] for row in groups] == pytest.approx([0.58, 0.56], rel=0.1)
    assert analysis.summary["mean_count"] == groups[0]["mean_count"]


def test_a_swarm_that_drifts_or_is_seen_in_scraps_is_one_swarm(rng):
    paths_m = swarming(rng, 10)
    scraps = np.repeat(np.arange(400), 25)
    for analysis in analysed(paths_m + T[:, None] * [0.05, 0, 0]), analysed(paths_m, track_id=scraps):
        assert (analysis.summary["swarms"], analysis.summary["mean_count"]) == (
            1,
            pytest.approx(10, rel=0.06),
        )


def test_wandering_is_no_swarm_and_hides_none(rng):
    room_m = wandering(rng, 10, 2.0)
    alone, among = analysed(room_m).summary, analysed([*room_m, *swarming(rng, 6)]).summary
    assert (alone["swarms"], alone["mean_count"], alone["volume_m3"]) == (0, 0, None)
    assert alone["mean_flying"] == pytest.approx(10, rel=0.02) and alone["speed_m_s"] > 0
    assert (among["swarms"], among["mean_count"]) == (1, pytest.approx(6, rel=0.1))


def test_the_user_may_overrule_the_swarm(rng):
    paths_m = swarming(rng, 10)
    half = {"name": "east", "point_m": (0, 0, 0), "normal": (-1, 0, 0), "swarm": True}
    counts = [
        analysed(paths_m, said=said).summary["mean_count"] for said in ({"regions": [half]}, {"swarm": False})
    ]
    assert counts == pytest.approx([np.mean(paths_m[..., 0] > 0) * 10, 0], abs=0.02)


def test_labels_outrank_guesses_and_females_may_swarm(rng):
    def labelled(sexes, **said):
        words = np.repeat(sexes, 1000)
        return analysed(
            paths_m, said=said, labels={"sex": words}, size_m2=np.repeat([1e-7, *[1e-5] * 5], 1000)
        )

    paths_m = swarming(rng, 6)
    for sexes, said, count, sex in (
        ([""] * 6, {}, 5, None),
        ([""] * 6, {"sex": "male"}, 5, "male"),
        (["M", "M", "M", "M", "Female", "♀"], {}, 4, "male"),
        (["F"] * 6, {"sex": "male"}, 5, "female"),
    ):
        analysis = labelled(sexes, **said)
        assert (analysis.summary["mean_count"], analysis.points.sex) == (pytest.approx(count, abs=0.05), sex)
    assert [row["role"] for row in labelled(["", "", "", "m", "f", "?"]).tables["flights"]] == [
        *("speck", "animal", "animal", "male", "female", "animal")
    ]


@pytest.mark.parametrize("stride", [1, 10, 100])
def test_a_bout_lasts_as_long_in_a_table_of_every_nth_frame(stride):
    tracks = reconstruction(np.zeros((1, 1000, 3)), 50).tracks
    tracks = tracks.select(tracks.frame % stride == 0)
    (bout,) = spells(tracks, 50, np.zeros(len(tracks), int))
    assert span(tracks, 50, bout)["duration_s"] == pytest.approx(20)
