"""Users' text on a terminal."""

import unicodedata


def printable(text: str) -> str:
    """Control characters would be obeyed by a terminal, so they are spelt out."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in text
    )
