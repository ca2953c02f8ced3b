import ast
import json
import pickle
import re

import polib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.errors import InputError
from swarmscope.core.language import (
    N_,
    PLACEHOLDER,
    Nn_,
    _,
    join_phrases,
    language,
    localised,
    speaking_of,
    subject_words,
)
from swarmscope.core.terms import losses_in_words
from swarmscope.offline.night.queue import Job, Queue
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.facts import ResultFacts, read_facts, write_facts
from swarmscope.offline.results.wording import frame_ranges
from swarmscope.offline.swarm.writing import describe_problems

from catalogue import CATALOGUES, MARKERS, SOURCES, messages
from helpers import HOSTILE, files_in


@pytest.mark.parametrize("path", CATALOGUES, ids=lambda path: path.stem)
def test_every_message_is_translated_with_the_same_placeholders(path):
    entries = polib.pofile(str(path)).translated_entries()
    known = {(entry.msgid, entry.msgid_plural) for entry in entries}
    assert known == set(messages()), "run tests/catalogue.py, and translate what it adds"
    for entry in entries:
        for form in (entry.msgid_plural or entry.msgid, *(entry.msgstr_plural.values() or [entry.msgstr])):
            assert set(PLACEHOLDER.findall(form)) == set(PLACEHOLDER.findall(entry.msgid)), form
            assert re.findall("`.*?`", form) == re.findall("`.*?`", entry.msgid)
            assert not re.search(r"\w\((e?s|x)\)", form), "use a plural"
        if "\n" in entry.msgid:  # a page of help, in its frame
            assert max(map(len, entry.msgstr.splitlines())) <= 72, entry.msgstr


def test_every_placeholder_is_given_its_value():
    for path in (path for path in SOURCES if path.suffix == ".py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") in MARKERS:
                assert not isinstance(call.args[0], ast.JoinedStr), f"{path}: an f-string is no msgid"
                names = {keyword.arg for keyword in call.keywords}
                if names and None not in names and isinstance(call.args[0], ast.Constant):
                    wanted = {name for name, _form in PLACEHOLDER.findall(call.args[0].value)}
                    assert wanted - {"count"} - subject_words("en").keys() <= names, (path, call.lineno)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "en"),
        ({"LANG": "fr_ML.UTF-8"}, "fr"),
        ({"LANG": "fr_SN", "LC_ALL": "C"}, "en"),
        ({"LANG": "en_GB", "LANGUAGE": "bm:fr:en"}, "fr"),
        ({"LANG": "../fr"}, "en"),
    ],
)
def test_the_locale_chooses(monkeypatch, variables, expected):
    for name in ("LANGUAGE", "LC_ALL", "LC_MESSAGES", "LANG"):
        monkeypatch.setenv(name, variables.get(name, ""))
    assert language() == expected
    assert _("Track {track}", track="{Take}") == {"en": "Track {Take}", "fr": "Piste {Take}"}[expected]


@pytest.mark.parametrize(
    ("count", "english", "french"),
    [(0, "0 tracks", "0 piste"), (1, "1 track", "1 piste"), (2, "2 tracks", "2 pistes")],
)
def test_each_language_has_its_own_plural(count, english, french):
    phrase = Nn_("{count} track", "{count} tracks", count)
    assert (phrase, localised(phrase, "fr")) == (english, french)


def test_words_inside_a_phrase_are_translated_and_names_are_not():
    (warning, _none) = describe_problems({"left": list(range(137, 160, 2))}, [], [])
    assert warning.startswith("Camera left: frames 137, 139, 141, 143, 145, 147 and more missing")
    assert "left" in localised(warning, "fr") and "147 et d’autres absentes" in localised(warning, "fr")
    lost = losses_in_words({"queue_full": 27})
    assert (lost, localised(lost, "fr").split()) == (
        "27 queue full",
        ["file", "d’attente", "pleine", ":", "27"],
    )


def test_a_phrase_survives_an_error_from_another_process():
    error = pickle.loads(pickle.dumps(InputError(N_("There is no track {track}.", track=4))))
    wrapped = N_("Camera {name}: {error}", name="a", error=error)
    assert wrapped == "Camera a: There is no track 4."
    assert "piste 4" in localised(wrapped, "fr")


@given(st.text() | st.sampled_from(["Track", "{0}", "{males}", "{a.__class__}", "\\1"]))
def test_users_text_comes_back_whole(text):
    assert localised(text, "fr") == localised(join_phrases([text]), "fr") == text
    assert localised(N_("Track {track}", track=text), "fr") == f"Piste {text}"


def test_the_subject_fills_placeholders(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "fr")
    assert (_("{Males} per m²"), _("{The_swarm}")) == ("Mâles par m²", "L’essaim")
    with speaking_of("guppys {x}"):
        assert (_("{Males} per m²"), _("{The_swarm}")) == ("Guppys {x} par m²", "Le groupe")


def test_result_json_keeps_english_and_the_identities_beside_it(tmp_path):
    reasons = [
        N_("Only {share:.0%} of what is seen to fly was followed.", share=0.5),
        "No animal was tracked.",
    ]
    path, warning = tmp_path / "result.json", frame_ranges(range(0, 20, 2))
    write_facts(path, ResultFacts(reasons=reasons, warnings=[warning]))
    content = json.loads(path.read_text("utf-8"))
    assert content["reasons"] == ["Only 50% of what is seen to fly was followed.", "No animal was tracked."]
    facts = read_facts(path)
    assert [localised(reason, "fr") for reason in facts.reasons] == [localised(reasons[0], "fr"), reasons[1]]
    assert localised(facts.warnings[0], "fr").endswith("et d’autres")

    content["phrases"][warning]["msgid"] = "{frames}, as another release worded it"
    path.write_text(json.dumps(content), "utf-8")
    assert localised(read_facts(path).warnings[0], "fr") == "0, 2, 4, 6, 8, 10, as another release worded it"


def test_the_nights_queue_keeps_phrases(tmp_path):
    queue = Queue(tmp_path)
    queue.save(Job("take", "failed", message=N_("There is no track {track}.", track="\udce9")))
    queue.set_activity(N_("Waiting: {reason}.", reason=N_("the battery is low")))
    assert "batterie" in localised(queue.activity(), "fr")
    assert re.fullmatch(r"take.: échec. .*piste \udce9.", localised(queue.jobs()["take"].describe(), "fr"))


def test_a_french_report_has_the_same_tables(result, monkeypatch):
    def tables():
        (page,) = report_on(result)
        return page.read_text(), {n: data for n, data in files_in(result).items() if n.endswith(".csv")}

    english = tables()[1]
    monkeypatch.setenv("LANGUAGE", "fr")
    page, french = tables()
    assert french == english
    assert "animaux ont été suivis à la fois" in page and "rédigée par un modèle" in page
    assert not re.search(r" (the|and|of|with) ", re.sub(r"(?s)<style.*</style>|Attanasi A.*", "", page))
    assert HOSTILE not in page and "Temps (s)" in (result / "analysis/figures/shape.svg").read_text()
