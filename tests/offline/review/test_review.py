import asyncio
import contextlib
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import read_tracks, write_tracks
from swarmscope.core.settings import Settings
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.behaviour.states import in_copula
from swarmscope.offline.report.reviewing import reviewing
from swarmscope.offline.results.joins import Join, write_joins
from swarmscope.offline.results.reading import Reconstruction, open_automatic
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.review.draft import Draft, Edit
from swarmscope.offline.review.smoothing import finished, open_reviewed
from swarmscope.offline.swarm import track
from swarmscope.tui.review_app import ReviewApp

from helpers import files_in, shown, small_scene, until

TRUTH = replace(Simulation(small_scene(animals=6, frames=200)).truth(), scored=None)


@pytest.fixture
def broken(tmp_path):
    """True flights, of which 1 is broken into 1 and 11, and 2 into 2 and 12 with a short tail."""
    ids, frame = TRUTH.track_id, TRUTH.frame
    gaps = ((ids == 1) & (abs(frame - 100) < 3)) | ((ids == 2) & (abs(frame - 180) < 2))
    ids = ids + 10 * (((ids == 1) & (frame > 100)) | ((ids == 2) & (frame > 180)))
    table = replace(TRUTH, track_id=ids, views=np.full(len(ids), 2))
    write_tracks(tmp_path / "tracks.csv", table.select(~gaps))
    return tmp_path


def test_the_queue_offers_the_true_joins_most_valuable_first_and_bridges_them(broken):
    before = files_in(broken)
    with reviewing(broken) as desk:
        for early, late in ((1, 11), (2, 12)):
            assert (desk.doubt.kind, desk.doubt.track, desk.chosen.track) == ("end", early, late)
            desk.join()
    reviewed = read_tracks(broken / "review/tracks.csv")
    assert (reviewed.track_id.tolist(), reviewed.frame.tolist()) == (
        TRUTH.track_id.tolist(),
        TRUTH.frame.tolist(),
    )
    errors_m = np.linalg.norm(reviewed.position_m - TRUTH.position_m, axis=1)
    assert (reviewed.views == 0).sum() == 8
    assert errors_m.max() < 0.01
    assert errors_m[reviewed.track_id > 2].max() < 2e-6
    assert before.items() <= files_in(broken).items()
    assert "with 2 decisions" in (broken / "report.html").read_text()


def test_the_review_offers_what_joins_csv_states_and_shares_it_out_after_an_edit(broken):
    # As if the joining had known something that speaks for the other candidate.
    write_joins(broken / "joins.csv", [Join(1, 97, 12, 182, 0.6, False, 11, 103, 0.3)])
    desk = Desk(open_automatic(broken))
    desk.go_to(1, 97)
    offered = {c.track: c.probability for c in desk.candidates}
    desk.go_to(2, 178)
    assert offered[11] == 0.3 and offered[12] + desk.chosen.probability == pytest.approx(1)  # both claim 12
    desk.join()
    desk.go_to(1, 97)
    assert (desk.chosen.track, desk.chosen.probability) == (11, pytest.approx(0.75))


def test_a_doubtful_join_is_asked_about_at_its_stated_probability(tmp_path):
    write_tracks(tmp_path / "tracks.csv", TRUTH)
    write_joins(tmp_path / "joins.csv", [Join(1, 97, 1, 103, 0.91, True), Join(2, 50, 2, 53, 0.999, True)])
    desk = Desk(open_automatic(tmp_path))
    assert [(doubt.kind, doubt.track) for doubt in desk.queue] == [("swap", 1)]
    assert desk.same_animal == pytest.approx(0.91)
    assert sum(candidate.probability for candidate in desk.candidates) <= 0.09


def test_where_nothing_swapped_no_other_track_is_likely(broken):
    desk = Desk(open_automatic(broken))
    for frame in range(10, 190, 20):
        desk.go_to(3, frame)
        assert desk.same_animal > 0.9 > 0.1 > max((c.probability for c in desk.candidates), default=0)


def test_a_track_that_took_an_animal_over_is_offered_as_a_tail(tmp_path):
    positions_m, first, second = TRUTH.position_m.copy(), TRUTH.track_id == 1, TRUTH.track_id == 2
    positions_m[second] += positions_m[first][100] - positions_m[second][100] + 0.004
    truth = replace(TRUTH, position_m=positions_m).select(~(second & (TRUTH.frame > 100)))
    ids = np.where((truth.track_id == 1) & (truth.frame > 100), 2, truth.track_id)
    write_tracks(tmp_path / "tracks.csv", replace(truth, track_id=ids))
    desk = Desk(open_automatic(tmp_path))
    desk.go_to(1, 100)
    assert (desk.chosen.track, desk.chosen.needs_swap) == (2, True)
    desk.join()
    assert evaluate(truth, desk.finished().tracks, 25)["idf1"] > 0.99


def call_other(folder, *tracks):
    table = read_tracks(folder / "tracks.csv")
    role = np.where(np.isin(table.track_id, tracks), "other", "swarm")
    write_tracks(folder / "tracks.csv", replace(table, role=role))


def test_the_loose_ends_of_other_insects_are_not_asked_about(broken):
    call_other(broken, 1, 11)
    assert [doubt.track for doubt in Desk(open_automatic(broken)).queue if doubt.kind == "end"] == [2]


def test_a_joined_track_takes_the_role_of_most_of_its_points(broken):
    call_other(broken, 12, 3)
    with reviewing(broken) as desk:
        desk.join()
        desk.join()
        desk.undo()
        assert desk.finished().tracks.words_by_track("role")[12] == "other"
        desk.redo()
        desk.go_to(3, 50)
        desk.place(desk.centre_m(), np.full(3, 0.002))
        desk.split()
    reviewed = read_tracks(broken / "review/tracks.csv")
    assert len(reviewed) == len(TRUTH)
    assert reviewed.role.tolist() == np.where(np.isin(reviewed.track_id, [3, 13]), "other", "swarm").tolist()


def test_a_swap_at_a_close_pass_is_offered_and_mended(tmp_path):
    positions_m = TRUTH.position_m.copy()
    first, second = (TRUTH.track_id == k for k in (1, 2))
    positions_m[second] += positions_m[first][100] - positions_m[second][100] + 0.002
    truth = replace(TRUTH, position_m=positions_m)
    ids = np.where((first | second) & (truth.frame > 100), 3 - truth.track_id, truth.track_id)
    views = np.where((first | second) & (truth.frame == 100), 1, 2)
    write_tracks(tmp_path / "tracks.csv", replace(truth, track_id=ids, views=views))
    desk = Desk(open_automatic(tmp_path))
    assert (desk.doubt.kind, {desk.doubt.track, desk.chosen.track}) == ("swap", {1, 2})
    desk.swap()
    assert evaluate(truth, desk.finished().tracks, 25)["idf1"] > 0.995


def test_impossible_joins_are_refused_with_the_reason(broken):
    draft = Draft.of(open_automatic(broken))
    with pytest.raises(InputError, match="overlap in time, from frame 0 to 97"):
        draft.apply(Edit(action="join", track=1, other=3))
    with pytest.raises(InputError, match=r"Too fast.*m/s"):
        replace(draft, max_speed_m_s=0.01).apply(Edit(action="join", track=1, other=11))


edits = st.builds(
    Edit,
    action=st.sampled_from(["join", "split", "swap", "delete", "female", "male", "place", "no_couple"]),
    track=st.integers(1, 8),
    other=st.integers(1, 8),
    frame=st.integers(0, 199),
    couple=st.integers(0, 1),
    position=st.just(tuple(TRUTH.position_m.mean(axis=0).tolist())),
)


@given(st.lists(edits, max_size=12))
def test_any_edits_leave_one_finite_point_per_track_and_frame(some):
    result = Reconstruction(None, TRUTH, [], 25.0)
    draft = replace(Draft.of(result), max_speed_m_s=30)
    for edit in some:
        with contextlib.suppress(InputError):
            draft = draft.apply(edit)
    reviewed = finished(result, draft, len(some))
    tracks = reviewed.tracks
    assert len(np.unique([tracks.track_id, tracks.frame], axis=1).T) == len(tracks)
    assert np.isfinite([tracks.position_m, tracks.velocity_m_s]).all()
    named = {t for couple in reviewed.couples for t in (couple.female_track_id, couple.male_track_id)}
    assert named <= {None, *tracks.track_id.tolist()}


def test_the_log_only_grows_and_survives_a_cut_at_any_byte(broken):
    desk, sizes = Desk(open_automatic(broken)), []
    for action in (desk.join, desk.delete, desk.undo, desk.undo, desk.redo):
        action()
        sizes.append(desk.log.path.stat().st_size)
    assert sizes == sorted(set(sizes))
    whole = desk.log.path.read_bytes()
    for cut in range(sizes[-2], sizes[-1] + 1, 9):
        desk.log.path.write_bytes(whole[:cut])
        again = Desk(open_automatic(broken))
        assert len(again.log.edits) == (cut >= sizes[-1] - 1)
        again.redo()
        assert open_reviewed(broken).edit_count == len(again.log.edits)
    lines = whole.splitlines(keepends=True)
    desk.log.path.write_bytes(b"".join([lines[0], *lines[2:]]))
    with pytest.raises(InputError, match="damaged after line 1"):
        open_reviewed(broken)


def test_edits_are_never_applied_to_other_tracks(broken):
    Desk(open_automatic(broken)).join()
    write_tracks(broken / "tracks.csv", TRUTH)
    with pytest.raises(InputError, match="made on other tracks"):
        open_reviewed(broken)


def test_tracking_again_keeps_the_edits(tracked_take, result):
    with reviewing(result) as desk:
        desk.delete()
        with pytest.raises(InputError, match="being tracked or reviewed"):
            track(tracked_take, result)
    edited = open_reviewed(result).tracks
    assert (
        track(tracked_take, result).warnings
        == json.loads((tracked_take / "result/result.json").read_text())["warnings"]
    )
    assert open_reviewed(result).edit_count == 1
    (result / "analysis/my model.R").write_text("mine")
    otherwise = Settings(flights={"second_look": False})
    assert "earlier-1" in track(tracked_take, result, settings=otherwise).warnings[-1]
    assert open_reviewed(result).edit_count == 0
    assert not (result / "report.html").exists() and not (result / "review").exists()
    assert files_in(result / "analysis") == {"my model.R": b"mine"}
    assert np.array_equal(open_reviewed(result / "earlier-1").tracks.position_m, edited.position_m)


def test_exchanging_the_sexes_leaves_the_couples_flight_with_the_male(result):
    desk = Desk(open_automatic(result))
    (before,) = desk.result.couples
    assert desk.chosen.track == before.female_track_id
    desk.name("male")
    reviewed = desk.finished()
    (after,), tracks = reviewed.couples, reviewed.tracks
    assert (after.female_track_id, after.male_track_id) == (before.male_track_id, before.female_track_id)
    assert tracks.frame[tracks.track_id == after.male_track_id].max() >= after.end_frame
    assert tracks.frame[tracks.track_id == after.female_track_id].max() <= after.start_frame + 2


@pytest.mark.parametrize(
    ("cut", "edit"),
    [(25, Edit(action="join", track=901, other=902)), (0, Edit(action="male", track=901))],
    ids=["its flight is joined to the rest", "its male is named"],
)
def test_no_edit_leaves_a_couples_flight_among_the_males(result, cut, edit):
    whole = open_automatic(result)
    (couple,), ids, frame = whole.couples, whole.tracks.track_id, whole.tracks.frame
    pieces = np.where(frame < couple.start_frame + cut, 901, 902)
    tracks = replace(whole.tracks, track_id=np.where(ids == couple.male_track_id, pieces, ids))
    found = replace(couple, male_track_id=902)
    if cut:
        found = replace(couple, male_track_id=901, end_frame=couple.start_frame + cut - 1)
    broken = replace(whole, tracks=tracks.completed(whole.fps), couples=[found])
    reviewed = finished(broken, Draft.of(broken).apply(edit), 1)
    (after,) = reviewed.couples
    assert (after.male_track_id, after.end_frame) == (901, couple.end_frame)
    assert in_copula(reviewed.tracks, after).sum() == in_copula(whole.tracks, couple).sum() > 30


def test_a_mark_with_no_couple_is_asked_first_and_a_couple_can_be_named(result):
    (result / "couples.csv").unlink()
    desk = Desk(open_automatic(result))
    assert (desk.doubt.kind, desk.frame) == ("mark", 95)
    male = desk.chosen.track
    desk.name("male")
    female = desk.chosen.track
    desk.name("female")
    desk.accept()
    (couple,) = open_reviewed(result).couples
    assert (couple.start_frame, couple.female_track_id, couple.male_track_id) == (95, female, male)
    assert not [doubt for doubt in desk.queue if doubt.kind in ("mark", "couple")]


def test_a_review_by_keys_and_mouse(result):
    async def operate(desk):
        app = ReviewApp(desk)
        async with app.run_test(size=(120, 40)) as pilot:
            await until(app, "A couple forms")
            (couple,) = desk.result.couples
            await pilot.press("right", "right", "left")
            assert desk.frame == couple.start_frame + 1
            await pilot.press("k")
            assert desk.frame == 95
            assert "[bold]{{7*7}}" in shown(app)
            await pilot.press("b")
            await until(app, lambda: desk.frame < couple.start_frame - 1)
            assert desk.doubt.track == couple.female_track_id
            await pilot.press("g", "1", "enter", "ctrl+u", "4", "0", "enter")
            await until(app, "Is track 1 the same animal")
            await pilot.press("s", "j", "u", "u", "r")
            assert [edit.action for edit in desk.log.edits] == ["split"]
            desk.go_to(1, 41)
            await pilot.press("h")
            true_m = desk.result.tracks.position_m[41]
            for crop, widget in zip(app.screen._crops, app.screen.query("#crops Picture"), strict=True):
                x, y = crop.to_picture(true_m[None])[0]
                await pilot.click(widget, (round(x), 1 + int(y + 0.5) // 2))
            await pilot.press("enter")
            assert "Placed a point" in shown(app)
            assert np.linalg.norm(desk.log.edits[-1].position - true_m) < 0.04
            await pilot.press("question_mark", "d", "q")
            assert desk.log.edits[-1].action == "place"

    with reviewing(result) as desk:
        asyncio.run(operate(desk))
    reviewed = read_tracks(result / "review/tracks.csv")
    assert reviewed.frame[reviewed.track_id == 1].max() == 41
