"""Make text that others wrote safe to show."""

import unicodedata

__all__ = ["printable"]

# Controls, line and paragraph separators, and lone surrogates, which no encoding can write.
_CATEGORIES = frozenset({"Cc", "Zl", "Zp", "Cs"})
# These reorder the text that follows them, and the last two are not allowed in XML.
_OTHERS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def printable(text: str) -> str:
    r"""Return `text` on one line, with Python's escape in place of each control character.

    The result is safe in a terminal, a CSV and an SVG. Letters of every script are kept, as are the
    spaces and joiners that they need. A second call changes nothing.

    >>> print(printable("größe\x1b[2J\n"))
    größe\x1b[2J\n
    """
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if _is_control(char) else char for char in text)


def _is_control(char: str) -> bool:
    return char in _OTHERS or unicodedata.category(char) in _CATEGORIES
