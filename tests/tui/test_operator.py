"""An operator in the dark: stray keys, a second person, a service that falls silent."""

import asyncio

import httpx
import pytest
from playwright.sync_api import expect

from swarmscope.core.cameras.board import Board
from swarmscope.core.take.evening import Evening
from swarmscope.edge.acquisition.devices import film_devices
from swarmscope.edge.service.client import Client, ServiceAbsent
from swarmscope.tui.app import FieldApp
from swarmscope.tui.base import Notice

from helpers import HOSTILE, fill, shown, until, wait_until
from rigs import TOKEN, NumberedFilm, finished, make_rig, numbered_devices, run_for, serving

NEVER_WITHDRAW_THE_QUESTION = """() => {
  const later = setTimeout;
  setTimeout = (action, ms) => ms === ASKING_MS ? null : later(action, ms);
}"""


def operate(tmp_path, play):
    async def session(capture):
        app = FieldApp(capture.rig)
        async with app.run_test(size=(80, 24)) as pilot:
            await until(app, "locked")
            await play(capture, app, pilot)

    with serving(make_rig(tmp_path, fps=25), numbered_devices()) as capture:
        asyncio.run(session(capture))


def test_no_stray_key_stops_a_take(tmp_path):
    async def play(capture, app, pilot):
        await pilot.press("r")
        await until(app, "REC")
        await until(app, "Recording. Space")
        await until(app, lambda: not app.screen._switching)
        for keys in (["enter"] * 2, ["r"] * 3 + ["j", "enter"]):
            await pilot.press(*keys)
            await until(app, "The take goes on")
        await pilot.press("r", "space")
        await until(app, "MARKED")
        await pilot.press("enter")
        await until(app, "The take goes on")
        assert capture.recording
        await pilot.press("r", "enter")
        await until(app, "Stopped")
        await until(app, lambda: not app.screen._switching and "REC" not in shown(app))
        await pilot.press("enter", "3")
        await until(app, "net sample. n adds a note.")
        await until(app, "1 take,")
        assert not capture.recording

    operate(tmp_path, play)


def test_a_note_and_an_undo_pass_over_flags_and_other_peoples_marks(tmp_path):
    async def play(capture, app, pilot):
        await pilot.press("space", "space")
        await until(app, lambda: len(app.status.marks) == 2)
        capture.mark(note="theirs")
        capture.mark(source="auto")
        capture.devices.trigger.press()
        await until(app, lambda: len(app.status.marks) == 5)
        await pilot.press("u", "n")
        await fill(pilot, "mine")
        await until(app, "annotated")
        assert [mark.note for mark in capture.recorder.marks] == ["mine", "theirs", "", "button"]
        await pilot.press("U", "u", "u")
        await until(app, "You have no mark")
        assert [mark.note for mark in capture.recorder.marks] == ["theirs", ""]
        await pilot.press("b")
        await until(app, "is back")
        assert [mark.note for mark in capture.recorder.marks] == ["mine", "theirs", ""]

    operate(tmp_path, play)


def test_it_asks_about_the_evening_and_every_screen_has_help(tmp_path):
    async def play(capture, app, pilot):
        await until(app, "Press e to enter")
        await pilot.press("e")
        await fill(pilot, "An. gambiae", "well", "")
        await until(app, lambda: "Press e to enter" not in shown(app) and "Kept with" in shown(app))
        assert capture.logbook.answers == Evening(species="An. gambiae", marker="well", observers=["A", "B"])
        for mode in ("capture", "setup", "calibration", "morning"):
            await app.switch_mode(mode)
            await pilot.press("?")
            await until(app, lambda: isinstance(app.screen, Notice) and app.screen.children)
            await pilot.pause()
            assert app.screen.query_one("#dialog").outer_size.height <= 24
            assert "F2" in app.export_screenshot()
            await pilot.press("j")

    operate(tmp_path, play)


def test_nothing_old_passes_for_the_present_while_the_service_is_silent(tmp_path, monkeypatch):
    def absent(*_, **__):
        raise ServiceAbsent

    async def play(capture, app, pilot):
        for mode, known in (("capture", "locked"), ("setup", "✓ Trigger box")):
            await app.switch_mode(mode)
            await until(app, known)
            with monkeypatch.context() as silence:
                silence.setattr(Client, "request", absent)
                await until(app, lambda known=known: "No service" in shown(app) and known not in shown(app))
            await until(app, known)

    operate(tmp_path, play)


def test_an_undo_whose_reply_is_lost_is_not_confirmed_and_then_done_once(tmp_path, monkeypatch):
    def unanswered(client, method, *rest, request=Client.request, **options):
        response = request(client, method, *rest, **options)
        if method == "DELETE":
            raise ServiceAbsent
        return response

    async def play(capture, app, pilot):
        await pilot.press("space", "space")
        with monkeypatch.context() as losing:
            losing.setattr(Client, "request", unanswered)
            await pilot.press("u")
            await until(app, "Not confirmed")
        await until(app, "is removed")
        assert len(capture.recorder.marks) == 1

    operate(tmp_path, play)


def test_an_answer_that_is_no_status_does_not_freeze_the_screen(tmp_path, monkeypatch):
    async def play(capture, app, pilot):
        with monkeypatch.context() as other_program:
            other_program.setattr(Client, "request", lambda *_, **__: httpx.Response(200, text="{}"))
            await until(app, lambda: "No service" in shown(app) and "locked" not in shown(app))
        await until(app, "locked")

    operate(tmp_path, play)


def test_a_calibration_that_was_left_open_is_shown_and_a_take_is_watched_all_the_same(tmp_path):
    async def play(capture, app, pilot):
        Client(capture.rig.service).request("POST", "/calibration/start", json=Board().model_dump())
        await until(app, "A calibration is still open")
        assert capture.live._busy()
        capture.start_take()
        await until(app, lambda: not capture.live._busy())
        await pilot.press("s", "c", "escape", "escape")
        await until(app, lambda: capture.calibrating is None and "No marks yet" in shown(app))

    operate(tmp_path, play)


def test_the_phone_focuses_undoes_keeps_and_stops(tmp_path, browser):
    devices = film_devices({"left": NumberedFilm((600, 800)), "right": NumberedFilm((300, 800))}, buffer_s=10)
    with (
        serving(make_rig(tmp_path, fps=10, longest_take_s=3600), devices) as capture,
        browser(viewport={"width": 390, "height": 760}, has_touch=True) as page,
    ):
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{Client(capture.rig.service).url}/?token={TOKEN}")
        expect(page.locator("#state")).to_contain_text("Idle [SIMULATION]")
        expect(page.locator("#swarm")).to_have_text("? insects")  # nothing is analysed, which is not none
        page.tap("#evening")
        page.fill("#marker", HOSTILE)
        page.tap("#save")
        assert wait_until(lambda: capture.logbook.answers).marker == HOSTILE

        page.tap("#focus")
        page.select_option("#camera", "right")
        page.select_option("#zoom", "2")
        sizes = "image => [image.clientWidth / image.naturalWidth, image.naturalHeight / image.naturalWidth]"
        wait_until(lambda: page.locator("#pixels").evaluate(sizes) == pytest.approx([2, 3 / 8], abs=0.01))
        expect(page.locator("#sharpness")).to_have_text("0.0")
        with page.expect_request(lambda request: "x=0.0" in request.url):
            page.tap("#whole", position={"x": 5, "y": 30})
        page.tap("#focusing [data-closes]")

        page.tap("#mark")
        expect(page.locator("#answer")).to_contain_text("Marked frame")
        capture.mark(note="theirs")
        page.reload()
        page.tap("#undo")
        expect(page.locator("#answer")).to_contain_text("is removed")
        assert [mark.note for mark in capture.recorder.marks] == ["theirs"]

        capture.recorder.longest_frames = capture.recorder.current_frame + 590  # under a minute is left
        page.tap("#keep")
        expect(page.locator("#keep")).to_be_hidden()
        page.evaluate(NEVER_WITHDRAW_THE_QUESTION)
        page.dblclick("#stop")
        run_for(capture, 3)
        assert capture.recording
        page.tap("#stop-now")
        finished(capture)
        assert capture.recorder.manifest.stop_reason == "stopped"

        page.route("**/status?*", lambda route: route.abort())
        expect(page.locator("#facts")).to_have_css("text-decoration-line", "line-through")
        assert errors == []
