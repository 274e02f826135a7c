"""Split text into records of cells, with the csv module."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

SPACE = " "  # as a delimiter: any run of spaces and tabs
UNSPLIT = "\x1f"  # as a delimiter: none, for a file of one column
DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": UNSPLIT}

PIECE = 1 << 18  # characters that are split into lines at a time
BATCH = 1 << 10  # records held as strings at a time; more only burden the garbage collector

Record = list[str]


@dataclass(frozen=True)
class Records:
    """The records of `text`, whose first line is line `first_line` of the file."""

    text: str
    delimiter: str
    first_line: int

    def numbered(self) -> Iterator[tuple[int, Record]]:
        """Each record with the line where it starts. Quotes are read leniently."""
        lines = self._lines()
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.first_line
        try:
            for record in reader:
                yield line, record
                line = self.first_line + reader.line_num
        except csv.Error:  # a cell past the csv module's limit; `batches` reports it
            return

    def find(self, index: int) -> tuple[int, Record]:
        """The line and the cells of one record."""
        return next(islice(self.numbered(), index, None))

    def spread(self, count: int) -> Iterator[Record]:
        """The lines at `count` even steps through the text, each read as a record by itself."""
        for step in range(count):
            start = self.text.rfind("\n", 0, len(self.text) * step // count) + 1
            line = self.text[start : self.text.find("\n", start) + 1 or None]
            yield from (record for _, record in replace(self, text=line).numbered())

    def batches(self, width: int) -> Iterator[list[Record]]:
        """All records, in order. No stray quote may swallow a row of `width` cells."""
        lines = self._lines()
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        done = 0
        while True:
            batch: list[Record] = []
            before = reader.line_num
            try:
                batch.extend(islice(reader, BATCH))
            except csv.Error:
                raise self._bad_quote(done + len(batch)) from None
            if not batch:
                return
            if reader.line_num - before > len(batch):
                for index, record in enumerate(batch, done):
                    if any(self._holds_rows(cell, width) for cell in record if "\n" in cell):
                        raise self._bad_quote(index)
            done += len(batch)
            yield batch

    def _holds_rows(self, cell: str, width: int) -> bool:
        if self.delimiter == SPACE:
            return any(character.isdigit() for character in cell)
        return cell.count(self.delimiter) >= width - 1 and re.search(r"\d", cell) is not None

    def _bad_quote(self, index: int) -> ValueError:
        earlier = chain.from_iterable(record for _, record in islice(self.numbered(), index))
        line = self.first_line + index + sum(cell.count("\n") for cell in earlier)
        return ValueError(
            f'line {line} has a quote (") that does not end with its cell, or a cell of over '
            f"{csv.field_size_limit():,} characters; mend that line"
        )

    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, self._pieces()))

    def _pieces(self) -> Iterator[str]:
        start = 0
        while start < len(self.text):
            stop = self.text.find("\n", start + PIECE) + 1 or len(self.text)
            piece = self.text[start:stop]
            if self.delimiter == SPACE:
                lines = piece.replace("\t", " ").split("\n")
                piece = "\n".join(map(str.strip, lines))
                if "#" in piece:  # a comment stays one cell, as it does under other delimiters
                    piece = re.sub("(?m)^# .*", lambda line: _quoted(line[0]), piece)
            elif '" ' in piece:  # padding after a closing quote
                piece = re.sub(f'" +(?=[{re.escape(self.delimiter)}\n]|$)', '"', piece)
            yield piece
            start = stop


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def is_blank(record: Record) -> bool:
    return not "".join(record).strip()


def is_comment(record: Record) -> bool:
    """A remark or a code fence. A spreadsheet's `#N/A` and a label like `#12` are cells."""
    if not record:
        return False
    return record[0].startswith(("# ", "##", "```")) and not re.fullmatch("#{3,}", record[0])


def after_lines(text: str, count: int) -> str:
    start = 0
    for _ in range(count):
        start = text.find("\n", start) + 1
        if not start:
            return ""
    return text[start:]
