"""Results as pandas tables."""

import doctest
import shutil
from pathlib import Path

import pandas as pd
import pytest

from swarmscope.offline import notebook, swarm
from swarmscope.offline.notebook import open_result
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.swarm import InputError

from helpers import files_in

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("name", [notebook.open_result, notebook.OpenResult.measures, swarm.Result])
def test_the_docstrings_examples(name, tracked_take, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "take": tracked_take,
        "open_result": open_result,
        "track": swarm.track,
        "Settings": swarm.Settings,
    }
    examples = doctest.DocTestParser().get_doctest(name.__doc__, names, name.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


def test_the_tables_are_the_files_and_the_measures_are_the_reports(result):
    before = files_in(result)
    opened = open_result(result)
    measures = opened.measures()
    assert files_in(result) == before
    list(report_on(result))

    def assert_same(table, path):
        stored = pd.read_csv(path).drop(columns="open_questions", errors="ignore")
        if len(stored) or len(table):
            pd.testing.assert_frame_equal(table, stored, check_dtype=False, rtol=1e-5, atol=1e-9)

    for name in "tracks", "couples", "contacts":
        assert_same(getattr(opened, name), result / f"{name}.csv")
    for name in "swarm", "flights", "saccades", "matings", "approaches":
        assert_same(getattr(measures, name), result / f"analysis/{name}.csv")
    summary = pd.read_csv(result / "analysis/summary.csv").iloc[0]
    assert measures.summary.to_dict() == pytest.approx(
        summary[measures.summary.index].to_dict(), 1e-5, nan_ok=True
    )
    assert len(measures.matings) == 1


def test_the_reviews_edits_are_included_unless_they_are_declined(result):
    desk = Desk(open_automatic(result))
    desk.go_to(max(desk.draft.tracks, key=lambda track: len(desk.draft.tracks[track])), 40)
    desk.split()
    reviewed, automatic = open_result(result), open_result(result, reviewed=False)
    assert (reviewed.edits, automatic.edits) == (1, 0)
    assert reviewed.tracks["track_id"].nunique() == automatic.tracks["track_id"].nunique() + 1


def test_a_stretch_has_only_its_own_frames_tracks_and_matings(result):
    opened = open_result(result)
    opened.tracks["x_m"] *= 1000  # the user's own copy
    coupling_s = opened.couples["start_frame"][0] / opened.fps
    early, late = opened.measures(end_s=coupling_s - 0.1), opened.measures(start_s=coupling_s + 0.3)
    assert (early.summary["matings"], late.summary["matings"]) == (0, 0)
    assert opened.measures(coupling_s - 0.1, coupling_s + 0.3).summary["matings"] == 1
    assert early.swarm["time_s"].max() < coupling_s < late.swarm["time_s"].min()
    assert late.summary["tracks"] == len(late.flights) and "female" not in set(late.flights["role"])
    assert late.summary["radius_m"] < 0.5
    nothing = opened.measures(start_s=1000)
    assert nothing.flights.empty and pd.isna(nothing.summary["speed_m_s"])
    with pytest.raises(InputError, match="later than"):
        opened.measures(2, 1)


def test_another_programs_table(tmp_path):
    rows = [f"{animal};{k};{10 * k};{500 * animal};1000" for animal in (1, 2) for k in range(20)]
    (table := tmp_path / "vols.csv").write_text("\n".join(["id;frame;x;y;z", *rows]))
    opened = open_result(str(table), fps=50, units="mm")
    assert opened.verdict is None and "not judged, 2 tracks" in repr(opened)
    assert opened.measures().summary["speed_m_s"] == pytest.approx(0.5)
    assert "female_track_id" in opened.couples and opened.couples.empty
    with pytest.raises(InputError, match="units must be"):
        open_result(table, units="inch")


@pytest.mark.parametrize("version", sorted(path.parent.name for path in STORED.glob("*/data")))
def test_what_was_stored_opens_and_what_is_no_result_is_explained(version, tmp_path):
    stored = shutil.copytree(STORED / version, tmp_path / "stored")
    assert len(open_result(stored / "data/evening/take-001").measures().flights)
    with pytest.raises(InputError, match=r"Give one, such as .*take-001"):
        open_result(stored / "data")
    with pytest.raises(InputError, match="nowhere"):
        open_result(stored / "nowhere")
    arena = open_result(stored / "arena")
    assert "x_px" in arena.tracks
    with pytest.raises(InputError, match="in pixels"):
        arena.measures()
