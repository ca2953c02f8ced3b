"""Finds every marked message. Run it to bring the catalogues up to date."""

import ast
from pathlib import Path

import polib

from swarmscope.core.language import LANGUAGES
from swarmscope.core.web.templates import MESSAGE_CALL

ROOT = Path(__file__).parents[1]
SOURCES = sorted(
    p for name in ("cli", "core", "edge", "hw", "offline", "tui") for p in (ROOT / name).rglob("*")
)
CATALOGUES = [ROOT / f"core/catalogues/{code}.po" for code in LANGUAGES if code != "en"]
MARKERS = "_", "ngettext", "N_", "Nn_"


def messages():
    """Each msgid, with its plural or an empty string."""
    for path in SOURCES:
        if path.suffix in (".html", ".js"):
            yield from MESSAGE_CALL.findall(path.read_text("utf-8"))
        elif path.suffix == ".py":
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                is_marker = isinstance(node, ast.Call) and getattr(node.func, "id", "") in MARKERS
                if is_marker and isinstance(node.args[0], ast.Constant):
                    yield node.args[0].value, node.args[1].value if node.args[1:] else ""


if __name__ == "__main__":
    for path in CATALOGUES:
        catalogue = polib.pofile(str(path), wrapwidth=110)
        known = {(entry.msgid, entry.msgid_plural): entry for entry in catalogue}
        catalogue[:] = [
            known.get((msgid, plural))
            or polib.POEntry(msgid=msgid, msgid_plural=plural, msgstr_plural={0: "", 1: ""} if plural else {})
            for msgid, plural in dict.fromkeys(messages())
        ]
        catalogue.save()
        print(f"{path}: {len(catalogue.untranslated_entries())} to translate")
