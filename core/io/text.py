"""Users' text, on a terminal and in comparisons."""

import re
import unicodedata


def printable(text: str) -> str:
    """Control characters would be obeyed by a terminal, so they are spelt out."""
    if text.isprintable():  # a quick exit for long text, such as a picture in base64
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in text
    )


def folded(name: str) -> str:
    """A key for comparing names: macOS stores an accent apart from its letter, and exFAT ignores case."""
    return unicodedata.normalize("NFKC", name).casefold()


def squashed(title: str) -> str:
    """Letters and digits alone, so that "X (cm)", "x_cm" and R's "X..cm." are one title."""
    return re.sub(r"[\W_]+", "", folded(title))
