"""The user's language, from the gettext catalogues in `catalogues/`.

`_` and `ngettext` translate at once. `N_` and `Nn_` make a `Phrase`, for text that is shown later or by
another process: programs and files get its English, and `localised` translates it where it is shown.
"""

import gettext
import io
import locale
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import resources
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError, ValidationInfo, WrapValidator

LANGUAGES = ("en", "fr")
PLACEHOLDER = re.compile(r"\{(\w+)(?::([^{}]*))?\}")  # {name} or {name:format}
_subject: ContextVar[tuple[str | None, bool]] = ContextVar("subject", default=(None, False))


def language() -> str:
    """The first that the locale asks for and we have, by gettext's order of variables."""
    asked = next(filter(None, map(os.environ.get, ("LANGUAGE", "LC_ALL", "LC_MESSAGES", "LANG"))), "")
    # Windows sets none of them, and names its locale as French_Mali.
    asked = asked or locale.normalize((locale.getlocale()[0] or "").partition("_")[0])
    return first_known(asked.split(":")) or "en"


def first_known(tags: list[str]) -> str | None:
    """The first language that we have, of tags such as fr_ML.UTF-8 or fr-BF."""
    codes = (re.split(r"[^a-z]", tag.strip().lower())[0] for tag in tags)
    return next((code for code in codes if code in LANGUAGES), None)


def choose_language(code: str | None) -> None:
    """For this process, and those that it starts. None leaves it to the locale."""
    if code is not None:
        os.environ["LANGUAGE"] = str(code)


@cache
def catalogue(code: str) -> gettext.NullTranslations:
    if code == "en":
        return gettext.NullTranslations()
    import polib

    text = resources.files("swarmscope.core").joinpath(f"catalogues/{code}.po").read_text("utf-8")
    return gettext.GNUTranslations(io.BytesIO(polib.pofile(text).to_binary()))


@dataclass(frozen=True)
class Identity:
    """A message as gettext knows it, with the values of its placeholders, which are already formatted."""

    msgid: str
    values: dict[str, "str | Identity"] = field(default_factory=dict)
    plural: str | None = None
    count: int = 1

    def template(self, code: str) -> str:
        if self.plural:
            return catalogue(code).ngettext(self.msgid, self.plural, self.count)
        return self.msgid and catalogue(code).gettext(self.msgid)  # gettext("") is the catalogue's header

    def text(self, code: str) -> str:
        values = {name: v.text(code) if isinstance(v, Identity) else v for name, v in self.values.items()}
        return filled(self.template(code), subject_words(code) | values)


_IDENTITY = TypeAdapter(Identity)


def filled(template: str, values: Mapping[str, str]) -> str:
    """A placeholder that has no value stays as it is."""
    return PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), template)


class Phrase(str):
    """English text that can still be translated. Operations on it give a plain str: use `join_phrases`."""

    identity: Identity

    def __str__(self) -> str:
        return self  # so that str(InputError(phrase)) is the phrase


def _marked(text: str, identity: Identity) -> str:
    phrase = Phrase(text)
    phrase.identity = identity
    return phrase


def _phrase(msgid: str, values: Mapping[str, object], plural: str | None = None, count: int = 1) -> str:
    formatted: dict[str, str | Identity] = {}
    for name, form in PLACEHOLDER.findall(plural or msgid):
        if name in values:
            value = format(values[name], form) if form else str(values[name])
            formatted[name] = value.identity if isinstance(value, Phrase) else value
    identity = Identity(msgid, formatted, plural, count)
    return _marked(identity.text("en"), identity)


def N_(msgid: str, /, **values: object) -> str:
    """A phrase. A value is translated with it only if that value is a phrase too."""
    return _phrase(msgid, values)


def Nn_(singular: str, plural: str, count: int, /, **values: object) -> str:
    """A phrase whose form depends on `count`, which also fills {count}."""
    return _phrase(singular, {"count": count, **values}, plural, int(count))


def join_phrases(parts: Iterable[str], separator: str = " ") -> str:
    """One phrase of the parts that are not empty."""
    values = {str(k): part for k, part in enumerate(parts) if part}
    return _phrase(separator.join(f"{{{k}}}" for k in values), values)


def localised(text: str, code: str | None = None) -> str:
    """A phrase in that language, or by default the user's. Other text stays as it is."""
    return text.identity.text(code or language()) if isinstance(text, Phrase) else text


def _(msgid: str, /, **values: object) -> str:
    return localised(N_(msgid, **values))


def ngettext(singular: str, plural: str, count: int, /, **values: object) -> str:
    return localised(Nn_(singular, plural, count, **values))


def counted(count: int, noun: str) -> str:
    """As in '1 file' and '2 files', for the output of commands, which is always English."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def identities(texts: Iterable[str]) -> dict[str, Any]:
    """The identity of each phrase, by its English text, as JSON. Files keep this as `phrases`."""
    return {text: asdict(text.identity) for text in texts if isinstance(text, Phrase)}


def restored(text: str, phrases: Mapping[str, Any]) -> str:
    """The inverse of `identities`. Text whose identity is missing or damaged stays plain English."""
    try:
        return _marked(text, _IDENTITY.validate_python(phrases[text]))
    except (KeyError, ValidationError):
        return text


def _with_identity(value: object, as_str: Callable[[object], str], info: ValidationInfo) -> str:
    return value if isinstance(value, Phrase) else restored(as_str(value), info.data.get("phrases", {}))


# For a model's fields, since pydantic makes a plain str of a phrase. Text that is read from a file gets its
# identity back from the model's field `phrases`, which must be declared first.
Translatable = Annotated[str, WrapValidator(_with_identity)]


@contextmanager
def speaking_of(subject: str | None, as_group: bool = True) -> Iterator[None]:
    """Within this block, `subject` fills {males} and {animals}, and {the_swarm} may be 'the group'."""
    before = _subject.set((subject, as_group and subject is not None))
    try:
        yield
    finally:
        _subject.reset(before)


def subject_words(code: str) -> dict[str, str]:
    """The values of the placeholders that any message may use. {Males} has a capital, and so on."""
    (subject, as_group), _ = _subject.get(), catalogue(code).gettext
    words = {
        "males": subject or _("males"),
        "animals": subject or _("animals"),
        "the_swarm": _("the group") if as_group else _("the swarm"),
        "of_the_swarm": _("of the group") if as_group else _("of the swarm"),
    }
    return words | {name.capitalize(): word[:1].upper() + word[1:] for name, word in words.items()}
