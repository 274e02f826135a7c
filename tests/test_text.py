"""Text that others wrote is safe to show."""

import sys
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import pytest

from mtp2core._utils.text import printable


def test_every_character_survives_one_line_of_xml():
    shown = printable("".join(map(chr, range(sys.maxunicode + 1))))
    assert len(shown.splitlines()) == 1
    assert ElementTree.fromstring(f"<a>{escape(shown)}</a>".encode()).text == shown
    assert printable(shown) == shown


def test_controls_are_spelled_out():
    assert printable("a\x1b[2J\x00\r\n\x9b\u202e\udcff") == r"a\x1b[2J\x00\r\n\x9b\u202e\udcff"


@pytest.mark.parametrize("text", ["", r"C:\data", "größe\xa0(m²)", "身長\u3000cm", "می\u200cرود"])
def test_ordinary_text_is_kept(text):
    assert printable(text) == text
