"""The phone page on a poor network, and under hasty fingers."""

from contextlib import contextmanager
from dataclasses import replace

from playwright.sync_api import expect

from swarmscope.core.take.evening import Evening
from swarmscope.edge.service.client import Client

from helpers import HOSTILE, is_in_view, wait_until
from rigs import TOKEN, make_rig, numbered_devices, serving


@contextmanager
def phone(browser, capture, **options):
    with browser(viewport={"width": 360, "height": 640}, has_touch=True, **options) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{Client(capture.rig.service).url}/?token={TOKEN}")
        expect(page.locator("#state")).to_contain_text("SIMULATION")
        yield page
        assert errors == []


@contextmanager
def losing_replies(page, pattern):
    page.route(pattern, lambda route: (route.fetch(), route.abort()))
    yield
    expect(page.locator("#answer")).to_contain_text("Not confirmed")
    page.unroute_all(behavior="wait")


def test_every_action_is_done_once_and_the_page_says_only_what_it_knows(tmp_path, browser):
    with serving(make_rig(tmp_path, fps=10), numbered_devices()) as capture, phone(browser, capture) as page:
        answer, book = page.locator("#answer"), capture.logbook.marks
        box, touch = page.locator("#mark").bounding_box(), page.context.new_cdp_session(page)
        fingers = [{"x": x, "y": box["y"] + 30, "id": x} for x in (100, 200)]
        touch.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": fingers})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        expect(answer).to_contain_text("Marked frame")
        with losing_replies(page, "**/mark?*"):
            assert page.evaluate("mark('mating'), element('answer').textContent") == "Sending"
        page.reload()
        expect(page.locator("#totals")).to_contain_text("2 matings")
        wait_until(lambda: page.evaluate("outbox.length") == 0)
        with losing_replies(page, "**/my-mark?*"):
            page.dblclick("#undo")
        expect(answer).to_contain_text("is removed")
        assert len(book.standing) == 1
        page.tap("#redo")
        expect(answer).to_contain_text("is back")
        page.tap("#other")
        page.tap("[data-kind=light_reading]")
        expect(answer).to_contain_text("light reading")
        page.tap("#note")
        page.fill("#words", HOSTILE)
        page.tap("#save-note")
        expect(answer).to_contain_text("The note is kept")
        assert [(m.kind, m.note) for m in book.standing] == [("mating", "")] * 2 + [
            ("light_reading", HOSTILE)
        ]

        page.route("**/status?*", lambda route: None)  # a frozen service
        expect(page.locator("#state")).to_have_text("No connection")
        expect(page.locator("#alerts")).to_contain_text("it is not known whether it records")
        page.unroute_all(behavior="ignoreErrors")


def test_a_phone_tells_the_time_and_leaves_anothers_answer_alone(tmp_path, browser):
    devices = replace(numbered_devices(), keeps_time=lambda: False)
    with serving(make_rig(tmp_path, fps=10), devices) as capture, phone(browser, capture) as page:
        expect(page.locator("#alerts")).to_be_empty()
        assert capture.storage.clock.is_sure
        capture.describe_evening(Evening(species="first"))
        expect(page.locator("#totals")).to_contain_text("first")
        page.tap("#evening")
        capture.describe_evening(Evening(species="second"))
        page.fill("#marker", "well")
        page.tap("#save")
        expect(page.locator("#answer")).to_contain_text("Kept")
        assert capture.logbook.answers == Evening(species="second", marker="well")


def test_on_a_small_french_phone_nothing_hides_that_the_take_closes(tmp_path, browser):
    rig = make_rig(tmp_path, fps=10, longest_take_s=3600)
    with serving(rig, numbered_devices()) as capture, phone(browser, capture, locale="fr-BF") as page:
        page.tap("#mark")
        expect(page.locator("#note")).to_be_visible()
        capture.devices.faults["left"].unplugged = range(10**6)
        capture.notices["test"] = "The machine slept for 12 s."
        capture.recorder.longest_frames = capture.recorder.current_frame + 590
        expect(page.locator("#keep")).to_be_visible()
        expect(page.locator("#alerts")).to_contain_text("left")
        assert "GARDER" in page.locator("#alerts").inner_text().splitlines()[0]
        assert all(is_in_view(page, part) for part in ("#alerts", "#mark", "#note", "#keep", "#help"))
        assert page.evaluate(
            "[...document.querySelectorAll('button')].every(b => b.scrollWidth <= b.clientWidth)"
        )
