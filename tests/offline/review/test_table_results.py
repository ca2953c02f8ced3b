"""Other programs' tables, and results without footage, through the morning's commands."""

import asyncio
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray

from swarmscope.cli import evaluation, morning
from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import read_tracks, write_tracks
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.offline.analysis.evaluation import evaluate_files
from swarmscope.offline.export.formats import export
from swarmscope.offline.report.reviewing import reviewing
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.facts import ResultFacts, write_facts
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.smoothing import open_reviewed
from swarmscope.offline.review.table_result import make_result
from swarmscope.tui.review_app import ReviewApp

import other_programs as other
from helpers import MATING_SCENE, csv_rows, files_in, until
from other_programs import XYZ, flights


def saved(table, path):
    table.to_csv(path, index=False)
    return path


@pytest.fixture
def table(tmp_path):
    """Fragments, in millimetres that the header does not state."""
    broken = other.fragmented()
    broken = broken.assign(x=1000 * broken.x_m, y=1000 * broken.y_m, z=1000 * broken.z_m).drop(columns=XYZ)
    return saved(broken, tmp_path / "vols d'été.csv.gz")


def test_the_report_offers_to_join_and_then_does(table, capsys):
    before, notes = table.read_bytes(), []
    (page,) = report_on(table, units="mm", warn=notes.append)
    assert "3 tracks may go on" in notes[0] and "--join" in page.read_text()
    morning.report(table, units=morning.Unit.mm, join=True)
    assert "With 3 joins, the table's tracks went from 9 to 6" in capsys.readouterr().err
    result = table.with_name("vols d'été-result")
    (summary,) = csv_rows(result / "analysis/summary.csv")
    assert float(summary["speed_m_s"]) == pytest.approx(other.mean_speed_m_s(), rel=0.02)
    assert abs(read_tracks(result / "tracks.csv").position_m - flights()[XYZ].to_numpy()).max() < 0.005
    owners = {int(row["table_track"]): int(row["track_id"]) for row in csv_rows(result / "fragments.csv")}
    assert owners == {k: k % 10 for k in (1, 2, 3, 4, 5, 6, 11, 12, 22)}
    assert table.read_bytes() == before


def test_a_couple_is_found_with_the_whole_flights_of_its_partners(tmp_path):
    truth = replace(Simulation(replace(MATING_SCENE, frames=150)).truth(), role=None)
    broken = replace(truth, track_id=truth.track_id + 100 * ((truth.track_id == 1) & (truth.frame > 40)))
    write_tracks(tmp_path / "t.csv", broken.select((truth.track_id != 1) | (abs(truth.frame - 40) > 1)))
    (couple,) = open_automatic(make_result(tmp_path / "t.csv", None, None, None, join=True)).couples
    assert (couple.female_track_id, couple.male_track_id) == (9, 1)


def test_a_table_is_reviewed_in_a_folder_of_its_own_and_the_review_goes_on_later(table):
    async def press_join(desk):
        app = ReviewApp(desk, None)
        async with app.run_test(size=(100, 30)) as pilot:
            await until(app, "no footage")
            await pilot.press("j")

    with reviewing(table, units="mm") as desk:
        asyncio.run(press_join(desk))
    with reviewing(table) as desk:
        assert (len(desk.log.edits), len(desk.draft.tracks)) == (1, 8)
    assert desk.result.path.name in open_automatic(table, units="mm").notes[-1]
    with reviewing(table, join=True) as desk:
        assert (len(desk.log.edits), len(desk.draft.tracks)) == (0, 6)
    assert open_reviewed(desk.result.path / "earlier-1").edit_count == 1


def test_neither_the_table_nor_a_trackers_result_is_written_over(tmp_path):
    path = saved(other.fragmented(), tmp_path / "tracks.csv")
    (tracked := tmp_path / "tracked").mkdir()
    write_facts(tracked / "result.json", ResultFacts(fps=25))
    before = files_in(tmp_path)
    for out in (tmp_path, tracked):
        with pytest.raises(InputError, match="not overwritten"):
            make_result(path, out, None, None, join=True)
    assert files_in(tmp_path) == before
    with pytest.raises(InputError, match="not overwritten"):
        export(open_automatic(make_result(path, None, None, None, join=False)), path, None)


def test_export_joins_and_gives_each_track_a_role(table, tmp_path):
    morning.export(table, tmp_path / "t.csv", units=morning.Unit.mm, join=True)
    assert pd.read_csv(tmp_path / "t.csv").groupby("track_id").role.first().tolist() == ["swarm"] * 6
    far = flights().assign(x_m=flights().x_m + 5 * (flights().flight == 6))
    exported = export(open_automatic(saved(far, tmp_path / "far.csv")), tmp_path / "t.braidz", None)
    assert list(read_tracks(exported).words_by_track("role").values()) == ["swarm"] * 5 + ["other"]


@pytest.mark.parametrize(
    ("make", "recall", "note"),
    [
        (other.braid, 1, "begin together"),
        (other.trackit, 1, "begin together"),
        (lambda: flights().drop(columns="frame").query("time_s >= 1"), 0.75, None),
        (lambda: flights().query("frame % 2 == 0").eval("frame = frame // 2"), 0.995, "interpolated"),
        (lambda: flights().eval("frame = frame + 50").drop(columns="time_s"), 0, None),
    ],
)
def test_tables_are_scored_on_one_clock(tmp_path, make, recall, note):
    paths, notes = (saved(flights(), tmp_path / "a.csv"), saved(make(), tmp_path / "b.csv")), []
    figures = evaluate_files(*paths, None, 0.005, warn=notes.append)
    assert figures["recall"] == pytest.approx(recall, abs=0.02)
    assert note in notes[-1] if note else not notes


def test_each_table_of_a_comparison_has_its_units(table, tmp_path, capsys):
    truth = saved(other.dltdv(), tmp_path / "xyzpts.csv")
    evaluation.evaluate(truth, table, as_json=True, units=morning.Unit.mm, truth_units=morning.Unit.m)
    assert json.loads(capsys.readouterr().out)["position_rms_mm"] < 0.01


def test_a_result_of_2d_points_has_late_frames_and_no_footage(recording):
    """It lies in a recording here, whose footage is not its own."""
    (points := recording / "points.csv").write_text("camera,frame,x_px,y_px\n")
    (result := recording / "from-points").mkdir()
    saved(other.fragmented().eval("frame = frame + 7000").eval("time_s = frame / 50"), result / "tracks.csv")
    (result / "used-calibration.toml").write_bytes((recording / "calibration.toml").read_bytes())
    facts = ResultFacts(program_version="0", recording=str(points), fps=50, first_frame=7000, frame_count=200)
    write_facts(result / "result.json", facts)
    with reviewing(result) as desk:
        assert desk.frame > 7000
        desk.join()
    (summary,) = csv_rows(result / "analysis/summary.csv")
    assert (summary["duration_s"], summary["tracks"], summary["frames_with_tracks"]) == ("4", "8", "1")
    reviewed = open_reviewed(result)
    assert read_tracks(export(reviewed, result / "out", "braidz")).frame.min() == 7000
    assert np.allclose(xarray.open_dataset(export(reviewed, result / "out", "netcdf")).time[0], 140)
    for out, cause in ((result / "t.mp4", "come with no footage"), (points, "not overwritten")):
        with pytest.raises(InputError, match=cause):
            export(reviewed, out, None)
