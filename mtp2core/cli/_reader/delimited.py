"""Read the cells of delimited text, and say on which line a fault is."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from ..._utils.typing import Floats, Integers
from .clean import read_clean
from .layout import find_layout
from .numbers import (
    NumberReader,
    TwoReadings,
    are_labels,
    is_missing,
    is_number,
    is_rounded_integer,
    is_truth,
    resembles_number,
)
from .options import Note, Options
from .records import SPACE, Record, Records, is_blank, is_comment, split_records
from .sheet import Heading, Kind
from .source import Source
from .text import open_text

PROBED = 1000  # rows, spread through the file, that show what a column holds
TEXT_SHARE = 0.1  # a column is text if less than this share of its filled cells resemble numbers
SHOWN = 40  # characters of a cell that a message quotes
TOTAL_ROUNDING = 1e-6  # relative; a spreadsheet shows a total to at least this precision
TOTAL_TERMS = 4  # non-zero rows; the sum of fewer often equals the next row by chance

_TOTAL = re.compile(r"(grand |sub)?totals?|summe?|gesamt|mean|average", re.IGNORECASE)


class DelimitedSheet:
    """A `Sheet` whose rows are the records below the header that are neither blank nor comments."""

    def __init__(self, source: Source, options: Options, note: Note) -> None:
        layout = find_layout(open_text(source, options.encoding, note), options, note)
        body = layout.body
        if options.skip_footer:
            filler = f' \t"`{body.delimiter}'
            body = replace(body, text=body.text.without_last(options.skip_footer, filler))

        self.heading = Heading.of(layout.labels)
        self._width = len(layout.labels)
        self.kinds = _column_kinds(body, self._width)
        self._body = body
        self._has_header = layout.has_header
        self._options = options
        self._note = note
        self._numbers = NumberReader(options.decimal, body.delimiter)

        # What `read` finds:
        self._needed = self._width  # the cells that a row must have
        self._skipped: list[int] = []  # the indices of the records that are not rows
        self._comments = 0
        self._last: tuple[int, Record] = (-1, [])  # the last row, and its cells

    def read(self, axes: list[int]) -> Floats:
        # A row may lack its last cells if they are only remarks, unless spaces hide which it lacks.
        if self._body.delimiter != SPACE:
            numeric = [axis for axis, kind in enumerate(self.kinds) if kind == "numbers"]
            self._needed = 1 + max(axes + numeric)

        # A bytearray grows in place, where joining the blocks would double the memory.
        values = bytearray()
        rows = 0
        for block, last_cells in self._blocks(axes):
            values += block.tobytes()
            rows += len(block)
            self._last = (rows - 1, last_cells)

        if self._comments:
            self._note(f"comment lines ignored below the header: {self._comments:,}")
        if not rows:
            raise ValueError("the file has no rows of data")
        return np.frombuffer(values).reshape(rows, len(axes))

    def _blocks(self, axes: list[int]) -> Iterator[tuple[Floats, Record]]:
        """The values of each run of rows, and the cells of its last."""
        delimiter = self._body.delimiter
        pieces = self._body.text.pieces()
        done = 0  # records
        for piece in pieces:
            values = read_clean(piece, delimiter, self._numbers.decimal, self._width, axes)
            if values is not None:
                last_line = piece[piece.rfind("\n", 0, -1) + 1 :]
                yield values, _cells(last_line, delimiter)
                done += len(values)
                continue
            for batch in self._body.batches(piece, pieces, self._width, done):
                values = self._read_batch(batch, axes, done)
                present = self._rows_among(batch, values, done)
                if len(present):
                    yield values[present], batch[present[-1]]
                done += len(batch)

    def _read_batch(self, batch: list[Record], axes: list[int], done: int) -> Floats:
        if set(map(len, batch)) != {self._width}:
            batch = [cells if self._fits(cells) else [""] * self._width for cells in batch]
        columns = [list(map(itemgetter(axis), batch)) for axis in axes]
        try:
            return self._numbers.read(columns)
        except TwoReadings as doubt:
            k = next(k for k, cells in enumerate(columns) if doubt.cell in cells)
            line, _ = self._body.find(done + columns[k].index(doubt.cell))
            raise ValueError(
                f"line {line}, column {self.heading.names[axes[k]]!r}: the mark in "
                f"{doubt.cell!r} may be for decimals or for thousands; say which mark is the "
                "decimal one, with --decimal . or --decimal ,"
            ) from None

    def _rows_among(self, batch: list[Record], values: Floats, done: int) -> Integers:
        """Which records of a batch are rows. The others are counted."""
        present = np.ones(len(batch), bool)
        for k in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            comment = is_comment(batch[k])
            if comment or is_blank(batch[k]):
                present[k] = False
                self._skipped.append(done + k)
                self._comments += comment
        return np.flatnonzero(present)

    def _fits(self, cells: Record) -> bool:
        return len(cells) >= self._needed and is_blank(cells[self._width :])

    def _find(self, row: int) -> tuple[int, Record]:
        """The line and the cells of a row."""
        index = row
        for skipped in self._skipped:
            index += skipped <= index
        return self._body.find(index)

    def place(self, row: int) -> str:
        return f"line {self._find(row)[0]}"

    def fault(self, row: int, axis: int) -> str:
        line, cells = self._find(row)
        names = self.heading.names
        if len(cells) < self._needed:
            return (
                f"line {line}, column {names[len(cells)]!r}: the row ends after {len(cells)} "
                f"of its {len(names)} cells"
            )
        if not self._fits(cells):
            return f"line {line} has {len(cells)} cells, but the table has {len(names)} columns"
        cell = cells[axis].strip()
        shown = repr(cell if len(cell) <= SHOWN else cell[:SHOWN] + "…")
        if not cell:
            what = "the cell is empty"
        elif is_missing(cell):
            what = f"{shown} is {'not finite' if 'inf' in cell.lower() else 'a missing value'}"
        elif is_rounded_integer(cell):
            what = f"{shown} has too many digits to be held exactly (subtract an offset)"
        elif is_number(cell):
            what = f"{shown} is out of range, or its decimal mark is not the file's (see --decimal)"
        elif row == 0 and not self._has_header:
            what = f"{shown} is not a number (if the line has names, pass --header)"
        else:
            what = f"{shown} is not a number"
        return f"line {line}, column {names[axis]!r}: {what}"

    def check_last(self, points: Floats, row: int) -> None:
        if self._options.skip_footer is not None:
            return
        last_row, cells = self._last
        labelled = row == last_row and any(_TOTAL.fullmatch(cell.strip(" :")) for cell in cells)
        if labelled or _adds_up(points):
            raise ValueError(
                f"{self.place(row)} looks like a row of totals; pass --skip-footer 1 to leave it "
                "out, or --skip-footer 0 to fit it"
            )


def _cells(line: str, delimiter: str) -> Record:
    """A line that is read as a record by itself."""
    return next((cells for _, cells in split_records([line], delimiter)), [])


def _adds_up(points: Floats) -> bool:
    """Whether the last point is the sum of the others, and hardly by chance."""
    columns = points[:-1].T
    last = points[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        for column, total in zip(columns, last, strict=True):
            summed = abs(column.sum() - total) < TOTAL_ROUNDING * abs(total)
            if not summed or np.count_nonzero(column) < TOTAL_TERMS:
                return False
    return bool(((last != np.rint(last)) | (abs(last) > abs(columns).max(axis=1))).any())


def _column_kinds(body: Records, width: int) -> list[Kind]:
    """From the first rows, and from all over the file for a column that has no numbers there."""
    first = [cells for _, cells in islice(body.numbered(), PROBED)]
    kinds = _kinds(first, width)
    if set(kinds) == {"numbers"} or len(first) < PROBED:
        return kinds
    spread = (_cells(line, body.delimiter) for line in body.text.spread(PROBED))
    overall = _kinds((cells for cells in spread if len(cells) == width), width)
    return [
        top if top == "numbers" or rest == "empty" else rest
        for top, rest in zip(kinds, overall, strict=True)
    ]


def _kinds(records: Iterable[Record], width: int) -> list[Kind]:
    rows = [cells for cells in records if not is_comment(cells)]
    kinds: list[Kind] = []
    for axis in range(width):
        cells = [row[axis] for row in rows if axis < len(row)]
        filled = [cell for cell in cells if not is_missing(cell)]
        if not filled:
            kinds.append("empty")
        elif sum(map(resembles_number, filled)) >= TEXT_SHARE * len(filled) and not are_labels(
            filled
        ):
            kinds.append("numbers")
        else:
            kinds.append("truth" if 2 * sum(map(is_truth, filled)) > len(filled) else "text")
    return kinds
