import math
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import kruskal

from swarmscope.core.cameras.calibration_file import read_calibration, write_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import read_tracks, write_tracks
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.core.take.evening import Evening, write_evening
from swarmscope.offline.analysis.mating import autocorrelation_frames
from swarmscope.offline.analysis.swarm import describe_swarm
from swarmscope.offline.analysis.two_rigs import compare_rigs
from swarmscope.offline.behaviour.given import Given
from swarmscope.offline.night.queue import survey
from swarmscope.offline.report.reviewing import reviewing
from swarmscope.offline.report.season.index import write_index
from swarmscope.offline.report.swarm_figures import motion, shape
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.meetings import Couple, write_couples

from helpers import (
    HOSTILE,
    MATING_SCENE,
    analysed,
    csv_rows,
    edit_facts,
    reconstruction,
    small_scene,
    swarming,
    wait_until,
)


def test_the_size_is_twice_the_three_sigma_bounds_without_passing_insects():
    paths_m = swarming(np.random.default_rng(0), 101, 4, sd_m=(0.2, 0.2, 0.1)) + np.array([0, 0, 2])
    paths_m[-1] += 5
    summary = analysed(paths_m).summary
    assert (summary["mean_count"], summary["passing_tracks"]) == (pytest.approx(100, abs=0.1), 1)
    figures = [summary[name] for name in ("size_horizontal_m", "size_vertical_m", "height_m")]
    assert figures == pytest.approx([1.2, 0.6, 2], rel=0.02)


def test_other_insects_change_no_figure_of_the_swarm_and_are_counted(result):
    def summary(table):
        write_tracks(result / "tracks.csv", table)
        list(report_on(result))
        return csv_rows(result / "analysis/summary.csv")[0], (result / "analysis/swarm.csv").read_text()

    tracks = read_tracks(result / "tracks.csv")
    swarm = replace(tracks, role=np.full(len(tracks), "swarm"))
    # They outnumber the swarm, fly in it and far from it, and stay on after it.
    near = replace(swarm, track_id=swarm.track_id + 100, role=np.full(len(swarm), "other"))
    far = replace(near, track_id=near.track_id + 100, frame=near.frame + 20, position_m=near.position_m + 9)
    (alone, frames_alone), (among, frames_among) = summary(swarm), summary(swarm.followed_by(near, far))
    assert frames_among == frames_alone
    for name in ("mean_count", "height_m", "size_horizontal_m", "speed_m_s", "passing_tracks"):
        assert among[name] == alone[name]
    count = 2 * len(tracks.rows_by_track())
    assert (alone["other_tracks"], among["other_tracks"]) == ("0", str(count))
    assert re.search(f"{count} tracks? of other insects", (result / "report.html").read_text())
    assert [row["role"] for row in csv_rows(result / "analysis/flights.csv")].count("other") == count


@pytest.mark.parametrize(("role", "males"), [("other", ""), ("passer", "1"), ("female", "1"), ("", "1")])
def test_only_the_role_other_has_a_meaning(tmp_path, role, males):
    (tmp_path / "t.csv").write_text(
        f"track_id,frame,x_m,y_m,z_m,role\n1,0,0,0,0,{role}\n1,1,0.01,0,0,{role}\n"
    )
    (page,) = report_on(tmp_path / "t.csv", fps=25)
    assert csv_rows(page.parent / "analysis/summary.csv")[0]["mean_flying"] == males


def test_a_mating_with_known_answers():
    t = np.arange(101) / 25
    male = np.column_stack([0.5 * t, 0 * t, 0 * t])
    female = male + np.column_stack([0 * t, 0.1 + 0.09 * np.cos(2 * np.pi * (t + 0.5)), 0 * t])
    couples = [Couple(100, 100, 1, 2, 1.0)]
    (mating,), (lost,) = (
        analysed([hers, male, male + 0.1], 25, couples).matings for hers in (female, male + 0.05)
    )
    assert lost.figures["close_encounters"] == 1  # the last approach, which was not seen to its end
    assert mating.figures["close_encounters"] == 5
    assert mating.figures["male_distance_m"] == pytest.approx(2)
    assert mating.figures["female_distance_m"] == pytest.approx(
        np.hypot(*np.diff(female[:, :2], axis=0).T).sum()
    )
    speeds = [np.linalg.norm(np.gradient(path, t, axis=0), axis=1) for path in (female, male)]
    assert mating.figures["h_female_focal_male"] == pytest.approx(kruskal(*speeds).statistic, rel=0.1)
    assert mating.figures["p_female_focal_male_thinned"] > mating.figures["p_female_focal_male"]


def test_flight_in_copula_is_in_no_figure_of_the_male(tmp_path):
    t = np.arange(200) / 25
    male = np.column_stack([np.where(t < 4, t, 4 + 0.2 * (t - 4)), 0 * t, 0 * t])
    write_tracks(tmp_path / "tracks.csv", reconstruction(np.array([male + 0.01, male, male[::-1]])).tracks)
    write_couples(tmp_path / "couples.csv", [Couple(100, 199, 1, 2, 0.9, "guess")])
    (page,) = report_on(tmp_path)
    (mating,), flights = (csv_rows(tmp_path / f"analysis/{name}.csv") for name in ("matings", "flights"))
    for flight in flights[:2]:
        assert (float(flight["speed_m_s"]), flight["last_frame"]) == (pytest.approx(1), "99")
    assert float(mating["couple_speed_m_s"]) == pytest.approx(0.2, abs=0.01)
    assert "Which of them is the female is a guess" in page.read_text()


@pytest.mark.parametrize("lasting", [False, True], ids=["a spike", "a jump"])
def test_impossible_speeds_are_listed_counted_and_left_out(tmp_path, lasting):
    t = np.arange(100) / 25
    path_m = np.column_stack([0.5 * t, 0 * t, 0 * t])
    path_m[50 : None if lasting else 51, 1] += 0.45
    write_tracks(tmp_path / "t.csv", reconstruction(path_m[None]).tracks)
    (page,) = report_on(tmp_path / "t.csv")
    (summary,), (flight,), listed = (
        csv_rows(page.parent / f"analysis/{name}.csv") for name in ("summary", "flights", "impossible_speeds")
    )
    assert [int(point["frame"]) for point in listed] == ([49, 50] if lasting else [49, 50, 51])
    assert summary["impossible_points"] == flight["impossible_points"] == str(len(listed))
    assert [float(summary["speed_m_s"]), float(flight["distance_m"])] == pytest.approx([0.5, 1.98])
    assert "at an impossible speed" in page.read_text()


def test_every_table_says_how_many_questions_are_open(result):
    def stated():
        tables = (csv_rows(path) for path in (result / "analysis").glob("*.csv"))
        return {int(row["open_questions"]) for table in tables for row in table}

    list(report_on(result))
    with reviewing(result) as desk:
        assert stated() == {len(desk.queue)} != {0}
        while desk.queue:
            desk.accept()
    assert stated() == {0}
    assert csv_rows(result / "analysis/matings.csv")[0]["sexes"] == "reviewed"


def test_a_table_without_sizes_has_its_couples_found_on_motion_alone(tmp_path):
    write_tracks(tmp_path / "t.csv", Simulation(replace(MATING_SCENE, frames=150)).truth())
    (page,) = report_on(tmp_path / "t.csv")
    (mating,) = csv_rows(page.parent / "analysis/matings.csv")
    assert (mating["female_track_id"], mating["male_track_id"], mating["basis"]) == ("9", "1", "motion alone")
    assert "on motion alone" in page.read_text()


def test_the_memory_of_a_running_mean_is_its_width():
    noise = np.random.default_rng(0).standard_normal(20_000)
    assert 9 <= autocorrelation_frames([np.convolve(noise, np.ones(10), "valid")]) <= 12


def test_the_report_works_offline_and_notes_stay_text(result, browser):
    (page_path,) = report_on(result)
    with browser() as page:
        fetched, errors = [], []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(page_path.as_uri())
        assert page.locator("img:visible").count() == 2 < page.locator("img").count()
        for fold in page.locator("summary").all():
            fold.click()
        text = page.inner_text("body")
        assert text.count(HOSTILE) == 2
        assert "<b>A</b>" in text
        assert "Successive frames are not independent" in text
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.locator(".verdict .tiles div").all_inner_texts()[1] == "1\nmating found"
        assert "<code>" not in text
        wait_until(lambda: page.evaluate("document.querySelector('video').videoWidth") == 800)
        video = page.locator("video")
        video.evaluate("video => { video.loop = false; video.playbackRate = 4; return video.play(); }")
        wait_until(lambda: video.evaluate("video => video.ended || video.error !== null"))
        assert video.evaluate("video => video.error === null && video.currentTime > 4")
        assert (errors, [url for url in fetched if not url.startswith("data:")]) == ([], [page_path.as_uri()])
    (summary,), (mating,) = (csv_rows(result / f"analysis/{name}.csv") for name in ("summary", "matings"))
    assert summary["site"] == "'" + HOSTILE
    assert float(summary["height_m"]) == pytest.approx(
        np.median(Simulation(MATING_SCENE).truth().position_m[:, 2]), abs=0.03
    )
    assert (summary["lost_frames"], float(summary["reprojection_px"]) < 1, bool(summary["wind_m_s"])) == (
        "0",
        True,
        True,
    )
    assert abs(int(mating["start_frame"]) - 85) < 15


def test_every_figure_is_saved_beside_its_table_and_goes_with_its_tracks(result):
    (page,) = report_on(result, said=Given(marker_m=(-2.0, 0.5)))
    folder, (summary,) = result / "analysis/figures", csv_rows(result / "analysis/summary.csv")
    names = {path.stem for path in folder.glob("*.svg")}
    assert (
        names == set(re.findall(r"<code>([\w-]+)\.svg", page.read_text())) >= {"density", "pull", "mating-1"}
    )
    for name in names:
        labels = [text.text for text in ElementTree.parse(folder / f"{name}.svg").iterfind(".//{*}text")]
        assert any(re.search(r"\((m|s|m/s)\)", label) for label in labels), name
        assert "open_questions" in csv_rows(folder / f"{name}.csv")[0]
    above = [row for row in csv_rows(folder / "density.csv") if row["view"] == "above"]
    cell_m = float(above[1]["across_m"]) - float(above[0]["across_m"])
    animals = sum(float(row["animals_per_m2"]) for row in above) * cell_m**2
    assert animals == pytest.approx(float(summary["mean_count"]), rel=0.02)
    middle_m = Simulation(MATING_SCENE).truth().position_m[:, :2].mean(axis=0)
    assert float(summary["marker_offset_m"]) == pytest.approx(math.dist(middle_m, (-2, 0.5)), abs=0.03)
    assert "no recording from cameras" in (result / "analysis/methods.txt").read_text()
    (folder / "mine.svg").write_text("")
    with reviewing(result) as desk:
        desk.reject()
    assert not list(folder.glob("mating*")) and (folder / "mine.svg").exists()
    assert csv_rows(result / "analysis/summary.csv")[0]["marker_offset_m"]


def test_a_report_away_from_its_recording_keeps_what_the_last_one_knew(result):
    list(report_on(result))
    (before,) = csv_rows(result / "analysis/summary.csv")
    edit_facts(result, recording="/no/such/drive/take-001")
    (page,) = report_on(result)
    (after,) = csv_rows(result / "analysis/summary.csv")
    assert list(after) == list(before)
    for name in ("site", "date", "source", "take_id", "wind_m_s"):
        assert after[name] == before[name] != ""
    assert "The recording is not there" in page.read_text() and "is a simulation," in page.read_text()
    assert "no recording from cameras" in (result / "analysis/methods.txt").read_text()


def test_no_line_is_drawn_through_a_time_without_tracks():
    result = reconstruction(np.random.default_rng(0).normal(size=(3, 200, 3)))
    frames = result.tracks.frame
    result = replace(result, tracks=result.tracks.select((abs(frames - 100) > 50) & (frames % 2 == 0)))
    every = np.ones(len(result.tracks), bool)
    swarm, flight = (
        describe_swarm(result.tracks, every, every),
        result.tracks.select(result.tracks.track_id == 1),
    )
    for drawing in (shape(swarm), motion(swarm, {"one": (flight, "k")}, "xyz")):
        for line in (line for axes in drawing.figure.axes for line in axes.lines):
            steps_s = np.diff(line.get_xdata())
            assert np.nanmax(steps_s) == pytest.approx(0.08) and np.isfinite(steps_s).sum() > 40


def test_the_index_keeps_text_as_text(result, tmp_path):
    (take := tmp_path / "eve/=take").mkdir(parents=True)
    list(report_on(result.rename(take / "result")))
    assert "<img src=x" not in write_index(tmp_path / "eve").read_text()
    (row,) = csv_rows(tmp_path / "eve/evening.csv")
    assert (row["name"], row["site"]) == ("'=take", "'" + HOSTILE)


@pytest.mark.parametrize("body", ["1,0,0,0,0\n", "1,0,0,0,0\n1,1,0,0,0\n2,7,1,1,1\n"])
def test_next_to_nothing_still_gets_a_report(tmp_path, body):
    (tmp_path / "t.csv").write_text("track_id,frame,x_m,y_m,z_m\n" + body)
    (page,) = report_on(tmp_path / "t.csv", fps=25)
    assert ">nan<" not in page.read_text()


def test_real_flights_from_a_table_of_times(public_data, tmp_path):
    list(report_on(public_data / "anopheles/flights.csv", tmp_path))
    (summary,) = csv_rows(tmp_path / "analysis/summary.csv")
    assert (summary["tracks"], float(summary["fps"])) == ("18", 50)
    assert float(summary["horizontal_to_vertical"]) > 2


def test_times_at_one_rate_stand_for_frames(tmp_path):
    def frames(times_s):
        (tmp_path / "t.csv").write_text(
            "id,time_s,x_m,y_m,z_m\n" + "".join(f"a,{t:.3f},0,0,0\n" for t in times_s)
        )
        return read_tracks(tmp_path / "t.csv").frame.tolist()

    numbers = [*range(300), 310, 311]
    assert frames(5 + np.array(numbers) / 30) == numbers


def test_two_rigs_with_other_clocks_rates_and_axes():
    rng, simulation = np.random.default_rng(0), Simulation(small_scene(animals=10, frames=400))

    def filmed(source, fps, start_s, animals):
        paths_m = source.positions_m(start_s + np.arange(8 * fps) / fps).swapaxes(0, 1)[animals]
        return paths_m + rng.normal(0, 0.001, paths_m.shape)

    first = reconstruction(filmed(simulation, 25, 0, slice(0, 9)))
    moved_m = filmed(simulation, 30, 2.513, slice(2, 10)) @ Rotation.from_euler(
        "z", 70, degrees=True
    ).as_matrix() + np.array([1, -2, 0.1])
    figures = compare_rigs(first, reconstruction(moved_m, 30.0), 0.05)
    assert figures["time_offset_s"] == pytest.approx(2.513, abs=0.002)
    assert figures["rotation_deg"] == pytest.approx(70, abs=0.3)
    assert figures["aligned_distance_mm"] < 3 < figures["mean_distance_mm"]
    stranger = Simulation(replace(simulation.scene, seed=9))
    with pytest.raises(InputError, match="no time offset"):
        compare_rigs(first, reconstruction(filmed(stranger, 25, 0, slice(None))), 0.05)


def test_the_evenings_page_labels_simulated_takes_and_those_with_no_ground_frame(pristine_take, tmp_path):
    take = shutil.copytree(pristine_take, tmp_path / "evening/take-001")
    write_evening(take.parent, Evening(species="<i>An. gambiae</i>"))
    page = write_index(take.parent).read_text()
    assert ">SIMULATION<" in page and "no ground frame" not in page
    assert survey(tmp_path)[1][0].describe().endswith("[SIMULATION]")
    cameras = read_calibration(take / "calibration.toml")
    as_calibrated = [
        replace(c, rotation=np.eye(3), translation_m=np.array([k, 0, 0.0])) for k, c in enumerate(cameras)
    ]
    write_calibration(take / "calibration.toml", as_calibrated)
    assert ">no ground frame<" in write_index(take.parent).read_text()
    (row,) = csv_rows(take.parent / "evening.csv")
    assert (row["source"], row["ground_frame"], row["species"]) == ("simulation", "no", "<i>An. gambiae</i>")
