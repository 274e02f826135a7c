"""From the bytes of a file to text whose lines end in a line feed."""

import codecs
import re

from .options import Note

SNIFFED = 4096  # bytes that show whether a file is text

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNPACK = "unpack it, or pipe it in with - as the file"
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    b"\x1f\x8b": f"compressed with gzip; {_UNPACK}",
    b"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    b"\x93NUMPY": "a NumPy array; load it in Python and call mtp2core.fit",
    b"PAR1\x15": "a Parquet table; load it in Python and call mtp2core.fit",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def decode(data: bytes, encoding: str | None, note: Note) -> str:
    """The text, with its line numbers unchanged."""
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise ValueError(f"the file is not text: it is {what}")
    encoding = encoding or _wide_encoding(data)
    text = _decode_narrow(data, note) if encoding is None else _decode_as(data, encoding)
    text = text.rstrip("\x1a\0")  # DOS's end-of-file mark, and padding
    start = text[:SNIFFED]
    if len(_CONTROL.findall(start)) > max(len(start) / 12, 8):
        raise ValueError("the file is not text; save the table as CSV, or pass --encoding")
    # Joined files have byte-order marks inside, and the csv module of Python 3.10 refuses NUL.
    text = text.replace("\ufeff", "").replace("\0", "\ufffd")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in one half of most pairs of bytes.
    even, odd = data[:SNIFFED:2], data[1:SNIFFED:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a text encoding; try cp1252") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {encoding}: the file is damaged, or needs another --encoding"
        ) from None


def _decode_narrow(data: bytes, note: Note) -> str:
    """Digits and delimiters are the same in every code page, so only labels depend on which."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        note("the file is not UTF-8, so its letters are read as cp1252; --encoding names another")
    escaped = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: _STRAY_BYTES[ord(byte[0])], escaped)
