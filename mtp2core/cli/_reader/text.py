"""From the bytes of a file to text whose lines end in a line feed, a chunk at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from .options import Note
from .source import ByteSource

SNIFFED_BYTES = 4096  # bytes that show whether a file is text
CHUNK = 1 << 16  # characters that are held at a time, beyond which the line is finished

_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a spreadsheet, or a zip or .npz archive; save the table as CSV or .npy",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or pipe it in with - as the file",
    rb"\x1f\x8b|\xfd7zXZ|BZh[1-9]1AY&SY": "compressed twice; unpack it",
    rb"(?s).{257}ustar(\0|  \0)": "a tar archive; take the table out of it",
    rb"RD[AXB]\d\n|X\n\0\0\0": "one of R's own files; save the table with write.csv",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Decoder:
    """Decodes a file as often as it is asked to. No encoding means UTF-8, or else cp1252."""

    def __init__(self, source: ByteSource, encoding: str | None, note: Note) -> None:
        self.source = source
        self._encoding = encoding
        self._note = note
        self._noted = False

    def chunks(self) -> Iterator[str]:
        """The whole text in runs of whole lines, with its line numbers unchanged."""
        for chunk in self._decoded():
            chunk = chunk.rstrip("\x1a\0")  # DOS's end-of-file mark, and padding
            if self._encoding is None and not chunk.isascii():
                chunk = _STRAY_BYTE.sub(self._legacy_letter, chunk)
            # Joined files have byte-order marks inside.
            yield chunk.replace("\ufeff", "")

    def _decoded(self) -> Iterator[str]:
        """Runs of whole lines. With no encoding, a byte that is not UTF-8 becomes a surrogate."""
        encoding = self._encoding or "utf-8"
        errors = "strict" if self._encoding else "surrogateescape"
        try:
            with self.source.open() as data, io.TextIOWrapper(data, encoding, errors) as stream:
                while chunk := stream.read(CHUNK):
                    yield chunk + stream.readline()
        except UnicodeError:
            raise ValueError(
                f"line {self._invalid_line(encoding)} is not valid {encoding}: "
                "the file is damaged, or needs another --encoding"
            ) from None

    def _invalid_line(self, encoding: str) -> int:
        """The line, from 1, of the first byte that this encoding cannot decode."""
        data = self.source.start(-1)
        try:
            data.decode(encoding)
        except UnicodeDecodeError as error:
            return data[: error.start].decode(encoding, "replace").count("\n") + 1
        return 1

    def _legacy_letter(self, byte: re.Match[str]) -> str:
        """A byte that is not UTF-8, as cp1252. Only labels depend on that guess, and no digit."""
        if not self._noted:
            self._note(
                "the file is not UTF-8, so its letters are read as cp1252; --encoding names another"
            )
            self._noted = True
        return _AS_CP1252[ord(byte[0])]


@dataclass(frozen=True)
class Text:
    """The lines of a file from `first_line`, counted from 1, up to but without `stop_line`."""

    decoder: Decoder
    first_line: int = 1
    stop_line: int | None = None

    def chunks(self) -> Iterator[str]:
        """Runs of whole lines, none of them empty."""
        line = 1  # where the chunk starts, for as long as that matters
        for chunk in self.decoder.chunks():
            if line < self.first_line or self.stop_line is not None:
                lines = io.StringIO(chunk).readlines()
                stop = None if self.stop_line is None else max(self.stop_line - line, 0)
                chunk = "".join(lines[max(self.first_line - line, 0) : stop])
                line += len(lines)
            if chunk:
                yield chunk.replace("\0", "\ufffd")  # which the csv module of Python 3.10 refuses

    def head(self, size: int) -> str:
        """The first `size` characters, and the rest of the line where they end."""
        head = ""
        for chunk in self.chunks():
            head += chunk
            if len(head) > size:
                break
        return head[: head.find("\n", size) + 1 or None]

    def starting_at(self, line: int) -> "Text":
        return replace(self, first_line=line)

    def without_last(self, count: int, filler: str) -> "Text":
        """Without the last `count` lines that hold more than the characters of `filler`."""
        last: list[int] = []
        line = self.first_line
        for chunk in self.chunks():
            lines = chunk.split("\n")
            filled = (line + k for k in reversed(range(len(lines))) if lines[k].strip(filler))
            last += sorted(islice(filled, min(count, len(lines))))
            del last[:-count]
            line += len(lines) - 1
        return replace(self, stop_line=min(last, default=self.first_line))

    def count_filled(self, filler: str) -> int:
        """The number of lines that hold more than the characters of `filler`."""
        lines = (line for chunk in self.chunks() for line in chunk.split("\n"))
        return sum(bool(line.strip(filler)) for line in lines)

    def sample_lines(self, count: int) -> Iterator[str]:
        """About `count` lines, at even steps through the text."""
        step = max(self.decoder.source.size // count, 1)
        place = 0
        for chunk in self.chunks():
            while place < len(chunk):
                start = chunk.rfind("\n", 0, place) + 1
                yield chunk[start : chunk.find("\n", start) + 1 or None]
                place += step
            place -= len(chunk)


def open_text(source: ByteSource, encoding: str | None, note: Note) -> Text:
    """The text of a file, if it is text."""
    start = source.start(SNIFFED_BYTES)
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, start):
            raise ValueError(f"the file is not text: it is {what}")
    encoding = _wide_encoding(start) if encoding is None else _named_encoding(encoding, start)

    letters = start.decode(encoding or "utf-8", "replace").rstrip("\x1a\0")
    if len(_CONTROL.findall(letters)) > max(len(letters) / 12, 8):
        raise ValueError("the file is not text; save the table as CSV, or pass --encoding")
    return Text(Decoder(source, encoding, note))


def _named_encoding(encoding: str, start: bytes) -> str:
    """The codec for ``--encoding``. UTF-16 and UTF-32 without a mark are little-endian."""
    try:
        b"text".decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise ValueError(f"--encoding {encoding} is not a text encoding; try cp1252") from None
    # A stream cannot be decoded until its byte order is known.
    name = codecs.lookup(encoding).name
    marks = tuple(mark for mark, marked in _BYTE_ORDER_MARKS.items() if marked == name)
    return f"{name}-le" if marks and not start.startswith(marks) else encoding


def _wide_encoding(start: bytes) -> str | None:
    """The codec of UTF-16 or UTF-32 if a file's first bytes show one, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in one half of most pairs of bytes.
    even, odd = start[::2], start[1::2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None
