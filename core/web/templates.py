"""Pages in the user's language, in which all text is escaped."""

import math
import re
from functools import cache
from importlib.metadata import version

import jinja2
from markupsafe import Markup, escape

from swarmscope.core.io.text import printable
from swarmscope.core.language import catalogue, filled, join_phrases, localised, subject_words
from swarmscope.core.terms import term

# A message in a template or a script: _("msgid" or ngettext("singular", "plural"
MESSAGE_CALL = re.compile(r'\b(?:_|ngettext)\(\s*"([^"]*)"(?:,\s*"([^"]*)")?')


def is_missing(value: object) -> bool:
    return (
        value is None
        or isinstance(value, jinja2.Undefined)
        or (isinstance(value, float) and math.isnan(value))
    )


def render(package: str, template: str, code: str, /, **values: object) -> str:
    """`code` names the language."""
    return _environment(package, code).get_template(template).render(values)


def words_of(script: str, code: str) -> dict[str, str | list[str]]:
    """The translations that a page's script asks for. A message with a plural has its forms for 1 and 2."""
    known = catalogue(code)
    return {
        msgid: [known.ngettext(msgid, plural, count) for count in (1, 2)] if plural else known.gettext(msgid)
        for msgid, plural in MESSAGE_CALL.findall(script)
    }


@cache
def _environment(package: str, code: str) -> jinja2.Environment:
    def shown(value: object) -> object:
        if is_missing(value):
            return "\N{EN DASH}"
        if isinstance(value, float):
            return f"{value:.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
        is_text = isinstance(value, str) and not isinstance(value, Markup)
        return printable(localised(str(value), code)) if is_text else value

    def as_html(message: str, values: dict[str, object]) -> Markup:
        """In a message, `this` is a command or a file, and *this* is bold."""
        html = re.sub(r"`(.+?)`", r"<code>\1</code>", str(escape(message)))
        html = re.sub(r"\*(.+?)\*", r"<b>\1</b>", html)
        return Markup(filled(html, {n: escape(shown(v)) for n, v in (subject_words(code) | values).items()}))

    def gettext(msgid: str, /, **values: object) -> Markup:
        return as_html(catalogue(code).gettext(msgid), values)

    def ngettext(singular: str, plural: str, count: int, /, **values: object) -> Markup:
        return as_html(catalogue(code).ngettext(singular, plural, int(count)), {"count": int(count)} | values)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, ""),
        autoescape=True,
        finalize=shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = lambda share: None if is_missing(share) else f"{100 * share:.1f}%"
    environment.filters.update(term=term, joined=join_phrases)
    environment.globals.update(_=gettext, ngettext=ngettext, language=code, version=version("swarmscope"))
    return environment
