"""Split text into records of cells, with the csv module."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from .text import Text

SPACE = " "  # as a delimiter: any run of spaces and tabs
UNSPLIT = "\x1f"  # as a delimiter: none, for a file of one column
DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": UNSPLIT}

BATCH = 1 << 10  # records held as strings at a time; more only burden the garbage collector

Record = list[str]


def split_records(
    chunks: Iterable[str], delimiter: str, first_line: int = 1
) -> Iterator[tuple[int, Record]]:
    """Each record with the line where it starts. Quotes are read leniently."""
    lines = chain.from_iterable(_lines(chunk, delimiter) for chunk in chunks)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for record in reader:
            yield line, record
            line = first_line + reader.line_num
    except csv.Error:  # a cell past the csv module's limit; `Records.batches` reports it
        return


@dataclass(frozen=True)
class Records:
    """The records of a text."""

    text: Text
    delimiter: str

    def numbered(self) -> Iterator[tuple[int, Record]]:
        """Each record with the line where it starts."""
        return split_records(self.text.chunks(), self.delimiter, self.text.first_line)

    def find(self, index: int) -> tuple[int, Record]:
        """The line and the cells of one record."""
        for found in islice(self.numbered(), index, None):
            return found
        raise ValueError(
            f"the file changed while it was read, or has a cell of over "
            f"{csv.field_size_limit():,} characters"
        )

    def batches(
        self, chunk: str, later: Iterator[str], width: int, done: int
    ) -> Iterator[list[Record]]:
        """The records of a chunk that follows `done` records of the text.

        A quoted cell may run on into the `later` chunks, which are then read too. No stray quote
        may swallow a row of `width` cells.
        """
        taken = 0  # the lines of the chunks that have been begun

        def lines_of(chunk: str) -> list[str]:
            nonlocal taken
            lines = _lines(chunk, self.delimiter)
            taken += len(lines)
            return lines

        lines = chain(lines_of(chunk), chain.from_iterable(map(lines_of, later)))
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        while (before := reader.line_num) < taken:
            batch: list[Record] = []
            try:
                batch.extend(islice(reader, min(BATCH, taken - before)))
            except csv.Error:
                raise self._bad_quote(done + len(batch)) from None
            if reader.line_num - before > len(batch):
                for index, record in enumerate(batch, done):
                    if any(self._holds_rows(cell, width) for cell in record if "\n" in cell):
                        raise self._bad_quote(index)
            done += len(batch)
            yield batch

    def _holds_rows(self, cell: str, width: int) -> bool:
        """Whether a quoted cell of several lines looks like rows of `width` cells."""
        if self.delimiter == SPACE:
            return any(character.isdigit() for character in cell)
        return cell.count(self.delimiter) >= width - 1 and re.search(r"\d", cell) is not None

    def _bad_quote(self, index: int) -> ValueError:
        """The error for a stray quote in the record of this index, which names its line."""
        earlier = chain.from_iterable(record for _, record in islice(self.numbered(), index))
        line = self.text.first_line + index + sum(cell.count("\n") for cell in earlier)
        return ValueError(
            f'line {line} has a quote (") that does not end with its cell, or a cell of over '
            f"{csv.field_size_limit():,} characters; mend that line"
        )


def _lines(chunk: str, delimiter: str) -> list[str]:
    """The lines of a chunk, without the padding that the csv module would stumble on."""
    if delimiter == SPACE:
        chunk = "\n".join(map(str.strip, chunk.replace("\t", " ").split("\n")))
        if "#" in chunk:  # a comment stays one cell, as it does under other delimiters
            chunk = re.sub("(?m)^# .*", lambda line: _quoted(line[0]), chunk)
    elif '" ' in chunk:  # padding after a closing quote
        chunk = re.sub(f'" +(?=[{re.escape(delimiter)}\n]|$)', '"', chunk)
    return io.StringIO(chunk).readlines()


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def is_blank(record: Record) -> bool:
    return not "".join(record).strip()


def is_comment(record: Record) -> bool:
    """A remark or a code fence. A spreadsheet's `#N/A` and a label like `#12` are cells."""
    if not record:
        return False
    return record[0].startswith(("# ", "##", "```")) and not re.fullmatch("#{3,}", record[0])
