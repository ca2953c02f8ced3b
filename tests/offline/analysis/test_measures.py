"""Each measure, on flights whose answer can be worked out on paper."""

import re
from datetime import UTC, datetime
from itertools import filterfalse, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from swarmscope.core.weather.sunset import sunset_bearing_deg
from swarmscope.offline.analysis.collective import pull_rows, radial_density
from swarmscope.offline.analysis.oscillation import Lagged
from swarmscope.offline.analysis.pairs import PARALLEL, find_pairs
from swarmscope.offline.results.meetings import Couple

from helpers import analysed, reconstruction, swarming

FPS = 200.0
T = np.arange(2000) / FPS


def measures_of(paths_m, fps=FPS, couples=(), **columns):
    """Whatever they do, they are taken for a swarm."""
    return analysed(paths_m, fps, couples, {"swarm": True, "up": "z"}, **columns)


def circle(radius_m, period_s):
    angle = 2 * np.pi * T / period_s
    return radius_m * np.column_stack([np.cos(angle), np.sin(angle), 0 * T])


def steered(rate_deg_s):
    """At 0.5 m/s."""
    heading = np.radians(np.cumsum(rate_deg_s) / FPS)
    return np.cumsum(0.5 / FPS * np.column_stack([np.cos(heading), np.sin(heading), 0 * T]), axis=0)


def test_a_circle():
    radius_m, rate_rad_s = 0.2, 2 * np.pi / 2.5
    found = measures_of([circle(radius_m, 2.5)]).summary
    assert found["acceleration_m_s2"] == pytest.approx(radius_m * rate_rad_s**2, rel=1e-3)
    assert found["turning_rate_deg_s"] == pytest.approx(144, rel=1e-3)
    assert found["tortuosity"] == pytest.approx(rate_rad_s / (2 * np.sin(rate_rad_s / 2)), rel=1e-3)
    by_axis = [found[f"speed_{axis}_m_s"] for axis in "xyz"]
    assert by_axis == pytest.approx(2 / np.pi * radius_m * rate_rad_s * np.array([1, 1, 0]), rel=1e-3)
    assert found["saccades_per_s"] == 0
    assert found["nearest_neighbour_m"] is found["polarisation"] is found["volume_m3"] is None


@pytest.mark.parametrize(
    "is_kept",
    [T >= 0, T % 1 < 0.7, np.arange(len(T)) % 4 == 0, abs(T - 5) > 1.9],
    ids=["whole", "many gaps", "every fourth frame", "one long gap"],
)
def test_gaps_do_not_shorten_a_period(is_kept):
    (flight,) = measures_of([np.where(is_kept[:, None], circle(0.2, 1.25), np.nan)]).tables["flights"]
    assert [flight["period_x_s"], flight["period_y_s"]] == pytest.approx([1.25, 1.25], rel=0.02)


def test_a_cube_in_straight_flight():
    corners_m = np.array([*product((0, 0.2), repeat=3)])
    found = measures_of(corners_m[:, None] + T[:300, None] * [0.5, 0, 0]).summary
    expected = {"volume_m3": 0.008, "radius_m": 0.1 * 3**0.5, "nearest_neighbour_m": 0.2, "polarisation": 1}
    expected |= {"tortuosity": 1, "acceleration_m_s2": 0, "turning_rate_deg_s": 0}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_the_shape_of_a_tilted_box():
    corners_m = np.array([*product((-0.3, 0.3), (-0.2, 0.2), (-0.1, 0.1))])
    tilted_m = Rotation.from_euler("xz", (30, 50), degrees=True).apply(corners_m)
    found = measures_of(tilted_m[:, None] + T[:5, None] * [0.01, 0, 0]).summary
    names = "long_axis_sd_m", "middle_axis_sd_m", "short_axis_sd_m", "elongation", "volume_m3"
    assert [found[name] for name in names] == pytest.approx([0.3, 0.2, 0.1, 3, 0.048], rel=1e-4)


@pytest.mark.parametrize(("other", "polarisation"), [((-3, 0, 0), 0), ((0, 3, 0), 0.5**0.5)])
def test_polarisation_goes_by_heading_and_not_by_speed(other, polarisation):
    found = measures_of(T[:9, None] * np.array([[(1.0, 0, 0)], [other]]) + [[[0]], [[1]]]).summary
    assert found["polarisation"] == pytest.approx(polarisation, abs=1e-9)


def test_random_headings_have_the_polarisation_that_is_stated_for_chance():
    rng = np.random.default_rng(0)
    found = measures_of(swarming(rng, 20, 30), 50, velocity_m_s=rng.normal(size=(30_000, 3))).summary
    assert found["polarisation"] == pytest.approx(found["polarisation_by_chance"], rel=0.03)


def pull_of(analysis):
    measures = analysis.measures
    return pull_rows(measures.offset_m, measures.acceleration_m_s2, measures.tracks.track_id)


def test_springs_and_their_pull_far_from_the_origin():
    rates_rad_s = 2 * np.pi * np.array([0.6, 0.4, 0.2])  # whole periods in the centre's window
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (6, 1, 3))
    measures = measures_of(0.1 * np.sin(T[:, None] * rates_rad_s + phases) + [5, -3, 2])
    springs = [measures.summary[f"spring_{axis}_per_s2"] for axis in "xyz"]
    assert springs == pytest.approx(rates_rad_s**2, rel=0.01)
    along_x = [row for row in pull_of(measures) if row["axis"] == "x"]
    assert len(along_x) == 10
    for row in along_x:
        assert row["pull_m_s2"] == pytest.approx(rates_rad_s[0] ** 2 * row["distance_m"], rel=0.01)


def test_a_saccade_is_fast_wide_and_brief():
    rate_deg_s = np.zeros(len(T))
    for start_s, lasting_s, rate in (
        (1, 0.1, 900),
        (3, 0.15, -800),
        (5, 0.03, 900),
        (6, 0.45, 200),
        (8, 1, 600),
    ):
        rate_deg_s[round(start_s * FPS) : round((start_s + lasting_s) * FPS)] = rate
    measures = measures_of([steered(rate_deg_s)])
    saccades = measures.tables["saccades"]
    assert [row["start_frame"] / FPS for row in saccades] == pytest.approx([1, 3], abs=0.011)
    assert [row["angle_deg"] for row in saccades] == pytest.approx([90, 120], abs=3)
    assert measures.tables["flights"][0]["saccades_per_s"] == pytest.approx(0.2, rel=0.01)


def test_bridged_points_and_flight_in_copula_are_left_out():
    path_m = steered(np.where(T < 5, 100, 0))
    bridged = measures_of([path_m], views=np.where(T < 4.9, 2, 0))
    coupled = measures_of([path_m], couples=[Couple(980, 1999, None, 1, 1.0)])
    for measures in (bridged, coupled):
        assert measures.summary["turning_rate_deg_s"] == pytest.approx(100, rel=0.01)


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_turning_and_moving_the_swarm_changes_no_measure_but_those_by_axis(seed):
    rng = np.random.default_rng(seed)
    paths_m = swarming(rng, 6, 4)
    moved_m = paths_m @ Rotation.random(rng=rng).as_matrix() + rng.normal(0, 10, 3)
    before, after = (measures_of(each, 50).summary for each in (paths_m, moved_m))
    for name in filterfalse(re.compile("_v?[xyz](_|$)|height|horizontal|vertical").search, before):
        assert (after[name] or 0) == pytest.approx(before[name] or 0, rel=1e-4), name


def test_the_pulls_interval_holds_the_truth_about_as_often_as_it_says():
    rows = [
        row
        for seed in range(8)
        for row in pull_of(measures_of(swarming(np.random.default_rng(seed), 15, 10), 50))
        if row["axis"] == "x"
    ]
    stiffness = (2 * np.pi * 0.55) ** 2
    holds = [row["low_m_s2"] < stiffness * row["distance_m"] < row["high_m_s2"] for row in rows]
    assert np.mean(holds) > 0.85 and np.median([row["high_m_s2"] - row["low_m_s2"] for row in rows]) < 1


@pytest.mark.parametrize("damping", [0.15, 0.6])
def test_an_oscillators_frequency_damping_and_displacement(damping):
    analysis = measures_of(swarming(np.random.default_rng(0), 30, 60, damping=damping), 50)
    found, lagged = analysis.summary, analysis.measures.lagged
    assert [found[f"frequency_{axis}_hz"] for axis in "xyz"] == pytest.approx([0.55, 0.55, 0.3], rel=0.06)
    assert [found[f"damping_{axis}"] for axis in "xyz"] == pytest.approx([damping] * 3, rel=0.15)
    at_once_m2 = (lagged.lag_s[1] * found["sd_vx_m_s"]) ** 2
    assert lagged.squared_displacement_m2[1, 0] == pytest.approx(at_once_m2, rel=0.05)
    if damping > 0.5:  # by then it has forgotten where it was
        assert lagged.squared_displacement_m2[-1, 0] == pytest.approx(2 * 0.1**2, rel=0.1)


def test_the_density_of_an_even_ball():
    cube_m = np.random.default_rng(0).uniform(-1, 1, (400_000, 3))
    _, per_m3 = radial_density(cube_m[np.linalg.norm(cube_m, axis=1) < 1], 1000)
    assert per_m3[1:] == pytest.approx(50, rel=0.08)


def test_each_animal_has_its_distance_from_the_centre():
    rings_m = [side * circle(radius_m, 2.5) for radius_m in (0.1, 0.2) for side in (1, -1)]
    distances_m = [row["centre_distance_m"] for row in measures_of(rings_m).tables["flights"]]
    assert distances_m == pytest.approx([0.1, 0.1, 0.2, 0.2], abs=1e-3)


def test_flocks_within_a_swarm_have_a_correlation_length_and_strangers_have_none():
    rng = np.random.default_rng(0)
    flocks_m = np.repeat(swarming(rng, 10), 4, axis=0) + rng.normal(0, 0.015, (40, 1, 3))
    together, alone = (measures_of(each, 50).summary for each in (flocks_m, swarming(rng, 40)))
    assert 0.05 < together["correlation_length_m"] < 0.2
    assert together["correlation_length_by_chance_m"] < 0.04 > alone["correlation_length_m"]


def test_approaches_and_parallel_flight_beside_chance():
    paths_m = swarming(np.random.default_rng(0), 10, 40)
    alone = measures_of(paths_m, 50).summary
    assert alone["close_approaches"] == pytest.approx(alone["close_approaches_by_chance"], rel=0.3)
    assert alone["nearest_neighbour_m"] == pytest.approx(alone["nearest_neighbour_by_chance_m"], rel=0.05)
    apart_m = np.linalg.norm(paths_m[:, None] - paths_m, axis=3)[np.triu_indices(10, 1)]
    assert alone["close_approaches"] == pytest.approx(np.sum(np.diff(1 * (apart_m < 0.04)) == 1), rel=0.05)
    paths_m[1, 750:1000] = paths_m[0, 750:1000] + [0, 0, 0.06]
    longest = max(measures_of(paths_m, 50).tables["pairs"], key=lambda row: row["duration_s"])
    assert (longest["kind"], longest["first_track_id"], longest["second_track_id"]) == ("parallel", 1, 2)
    assert (longest["start_s"], longest["end_s"]) == pytest.approx((15, 20), abs=0.3)


def test_the_marker_and_the_sunset():
    ellipse_m = Rotation.from_euler("z", -30, degrees=True).apply(circle(0.01, 2.5) * [2, 1, 0]) + np.array(
        [3, 4, 1.5]
    )
    said = {"marker_m": (3, 4), "marker_height_m": 0.5, "marker_width_m": 0.4, "sunset_deg": 210}
    found = analysed([ellipse_m], FPS, said=said | {"swarm": True}).summary
    assert found["marker_angle_deg"] == pytest.approx(2 * np.degrees(np.arctan(0.2)), rel=1e-3)
    spreads_m = [found["sunset_along_sd_m"], found["sunset_across_sd_m"]]
    assert spreads_m == pytest.approx(np.array([0.01, 0.02]) / 2**0.5, rel=0.01)
    assert found["sunset_axis_deg"] == pytest.approx(90, abs=0.5)
    equinox_s = datetime(2026, 3, 20, 18, 30, tzinfo=UTC).timestamp()
    assert sunset_bearing_deg(12.8, -8.0, equinox_s) == pytest.approx(270, abs=1)


def test_the_stride_of_a_table_does_not_depend_on_the_frames_at_which_its_tracks_begin():
    path_m = circle(0.2, 2.5)
    tracks = reconstruction(np.array([path_m, path_m + 0.05, path_m + 5]), FPS).tracks
    tracks = tracks.select(tracks.frame % 7 == (tracks.track_id == 3))  # the third is one frame late
    assert np.diff(Lagged.of(tracks, FPS).lag_s) == pytest.approx(7 / FPS)
    tracks = tracks.select((tracks.track_id != 2) | (tracks.time_s < 2))
    pairs = find_pairs(tracks, FPS, np.ones(len(tracks), bool), spacing_m=0.1)
    assert [pair.kind for pair in pairs] == [PARALLEL]
