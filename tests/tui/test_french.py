"""The screens and the phone page in French."""

import asyncio

import pytest
from playwright.sync_api import expect
from textual.widgets import Label, Static

from swarmscope.core.language import LANGUAGES, N_, _
from swarmscope.edge.service.client import Client
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk
from swarmscope.tui import review_words
from swarmscope.tui.app import FieldApp
from swarmscope.tui.base import FieldScreen
from swarmscope.tui.review_app import ReviewApp

from helpers import is_in_view, shown, until, wait_until
from rigs import TOKEN, make_rig, numbered_devices, serving


async def assert_fits(app):
    """Nothing is cut off at the right or at the bottom."""
    await until(
        app, lambda: app.screen.children and all(w.region for w in app.screen.query("#keys, #dialog, Label"))
    )
    for widget in app.screen.query("#keys, #state, #facts Words, #dialog, #question, Label").results():
        assert app.screen.region.contains_region(widget.region), widget
        if (
            isinstance(widget, Static)
            and widget.display
            and (widget.size.height == 1 or isinstance(widget, Label))
        ):
            assert len(str(widget.content)) <= widget.content_size.width, widget.content


def test_every_screen_fits_80_by_24(tmp_path, monkeypatch):
    async def session(capture):
        app = FieldApp(capture.rig)
        async with app.run_test(size=(80, 24)) as pilot:
            await until(app, "calée")
            await pilot.press("u")
            await until(app, "pas de repère")
            await pilot.press("space")
            await until(app, "REPÈRE (image")
            await until(app, "REC")
            keys = "? x e escape s ? x b escape g escape c ? x b escape escape escape m ? x"
            for key in keys.split():
                await pilot.press(key)
                await pilot.pause(0.05)
                await assert_fits(app)
            await pilot.press("escape", "s")
            await until(app, "déclenche à 25 images/s")
            assert " the " not in shown(app)

    monkeypatch.setenv("LANGUAGE", "fr")
    with serving(make_rig(tmp_path, fps=25), numbered_devices()) as capture:
        asyncio.run(session(capture))


@pytest.mark.parametrize("code", LANGUAGES)
def test_each_line_of_keys_fits(monkeypatch, code):
    monkeypatch.setenv("LANGUAGE", code)
    lines = [f"{_('? help')}  {_(screen.KEYS)}" for screen in FieldScreen.__subclasses__()]
    assert len(lines) == 4 and max(map(len, lines)) <= 80


def test_the_review_fits_too(result, monkeypatch):
    async def session():
        app = ReviewApp(Desk(open_automatic(result)))
        async with app.run_test(size=(80, 24)) as pilot:
            await until(app, "Couple formé")
            await pilot.press("?")
            await assert_fits(app)
            await pilot.press("x", "y", "u")
            await until(app, "Annulé, votre correction : la confirmation")

    monkeypatch.setenv("LANGUAGE", "fr")
    asyncio.run(session())
    desk = Desk(open_automatic(result))
    for kind in ("couple", "mark", "end", "start", "swap"):
        desk.doubt = type(desk.doubt)(kind, "key", 1, 0)
        assert len(review_words.keys(desk)) <= 80


@pytest.mark.parametrize(("locale", "query"), [("fr-BF", ""), ("en-GB", "&language=fr")])
def test_the_phone_chooses_and_programs_still_get_english(tmp_path, browser, locale, query):
    with (
        serving(make_rig(tmp_path, fps=25), numbered_devices()) as capture,
        browser(locale=locale, viewport={"width": 360, "height": 640}) as page,
    ):
        client = Client(capture.rig.service)
        capture.notices["test"] = N_(
            "The machine slept for {slept_s:.0f} s. {outcome} Keep the lid open while recording.",
            slept_s=12,
            outcome="",
        )
        page.goto(f"{client.url}/?token={TOKEN}{query}")
        expect(page.locator("#alerts")).to_contain_text("La machine est restée en veille 12 s.")
        page.click("#undo")
        expect(page.locator("#answer")).to_contain_text("pas de repère")
        assert page.evaluate(
            "[...document.querySelectorAll('button')].every(b => b.scrollWidth <= b.clientWidth)"
        )
        page.set_viewport_size({"width": 740, "height": 340})
        assert all(is_in_view(page, part) for part in ("#alerts", "#mark", "#undo"))
        page.click("#focus")
        wait_until(lambda: page.locator("#pixels").evaluate("image => image.naturalWidth"))
        assert all(is_in_view(page, part) for part in ("#pixels", "#sharpness", "#focusing [data-closes]"))
        assert any("The machine slept for 12 s." in alert.message for alert in client.status().alerts)
