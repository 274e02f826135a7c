"""Read the cells of delimited text, and say on which line a fault is."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from ..._utils.typing import Floats, Integers
from .clean import read_clean
from .layout import find_layout
from .numbers import (
    AmbiguousMark,
    NumberReader,
    are_labels,
    is_boolean,
    is_missing,
    is_number,
    is_rounded_integer,
    resembles_number,
)
from .options import Note, Options
from .records import SPACE, Record, Records, is_blank, is_comment, split_records
from .sheet import Heading, Kind
from .source import ByteSource
from .summaries import LAST_ROWS, find_summaries
from .text import open_text

SAMPLED_ROWS = 1000  # rows, spread through the file, that show what a column holds
MIN_NUMERIC_FRACTION = 0.1  # of a column's filled cells must resemble numbers, or it is text
MAX_QUOTED = 40  # characters of a cell that a message quotes

_TOTAL = re.compile(r"(?i)\W*(grand |sub[- ]?)?totals?\W*")


class DelimitedSheet:
    """A `Sheet` whose rows are the records below the header that are neither blank nor comments."""

    def __init__(self, source: ByteSource, options: Options, note: Note) -> None:
        layout = find_layout(open_text(source, options.encoding, note), options, note)
        body = layout.body
        self._filler = f' \t"`{body.delimiter}'  # a line of nothing else is empty
        if options.skip_footer:
            body = replace(body, text=body.text.without_last(options.skip_footer, self._filler))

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
        self._last_rows: deque[Record] = deque(maxlen=LAST_ROWS)
        self._first_total: int | None = None  # the first row with a label such as "Subtotal"

    def read(self, axes: list[int]) -> Floats:
        # A row may lack its last cells if they are only remarks, unless spaces hide which it lacks.
        if self._body.delimiter != SPACE:
            numeric = [axis for axis, kind in enumerate(self.kinds) if kind == "numbers"]
            self._needed = 1 + max(axes + numeric)

        # A bytearray grows in place, where joining the blocks would double the memory.
        values = bytearray()
        rows = 0
        for block in self._blocks(axes):
            values += block.tobytes()
            rows += len(block)

        if self._comments:
            self._note(f"comment lines ignored below the header: {self._comments:,}")
        if not rows:
            raise ValueError("the file has no rows of data")
        return np.frombuffer(values).reshape(rows, len(axes))

    def _blocks(self, axes: list[int]) -> Iterator[Floats]:
        """The (rows, len(axes)) values of each run of rows, with NaN for a cell that has none."""
        delimiter = self._body.delimiter
        chunks = self._body.text.chunks()
        done = 0  # records
        rows = 0
        for chunk in chunks:
            may_have_total = "otal" in chunk or "OTAL" in chunk
            values = read_clean(chunk, delimiter, self._numbers.decimal, self._width, axes)
            if values is not None:
                lines = chunk.removesuffix("\n").rsplit("\n", LAST_ROWS)[-LAST_ROWS:]
                self._last_rows += _records("\n".join(lines), delimiter)
                if may_have_total:
                    self._seek_total(_records(chunk, delimiter), rows)
                yield values
                done += len(values)
                rows += len(values)
                continue
            for batch in self._body.batches(chunk, chunks, self._width, done):
                values = self._read_batch(batch, axes, done)
                present = self._rows_among(batch, values, done)
                self._last_rows += (batch[k] for k in present[-LAST_ROWS:])
                if may_have_total:
                    self._seek_total((batch[k] for k in present), rows)
                yield values[present]
                done += len(batch)
                rows += len(present)

    def _seek_total(self, records: Iterable[Record], first_row: int) -> None:
        """Remember the file's first row that is labelled as a total."""
        if self._first_total is None:
            numbered = enumerate(records, first_row)
            totals = (row for row, cells in numbered if any(map(_TOTAL.fullmatch, cells)))
            self._first_total = next(totals, None)

    def _read_batch(self, batch: list[Record], axes: list[int], done: int) -> Floats:
        """The (len(batch), len(axes)) values of records that follow `done` others, or NaN."""
        if set(map(len, batch)) != {self._width}:
            batch = [cells if self._fits(cells) else [""] * self._width for cells in batch]
        columns = [list(map(itemgetter(axis), batch)) for axis in axes]
        try:
            return self._numbers.read(columns)
        except AmbiguousMark as ambiguity:
            k = next(k for k, cells in enumerate(columns) if ambiguity.cell in cells)
            line, _ = self._body.find(done + columns[k].index(ambiguity.cell))
            raise ValueError(
                f"line {line}, column {self.heading.names[axes[k]]!r}: the mark in "
                f"{ambiguity.cell!r} may be for decimals or for thousands; say which mark is the "
                "decimal one, with --decimal . or --decimal ,"
            ) from None

    def _rows_among(self, batch: list[Record], values: Floats, done: int) -> Integers:
        """The indices of the batch's records that are rows. Blank ones and comments are noted."""
        present = np.ones(len(batch), bool)
        for k in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            comment = is_comment(batch[k])
            if comment or is_blank(batch[k]):
                present[k] = False
                self._skipped.append(done + k)
                self._comments += comment
        return np.flatnonzero(present)

    def _fits(self, cells: Record) -> bool:
        """Whether a record has every cell that is needed, and nothing past the last column."""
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
        shown = repr(cell if len(cell) <= MAX_QUOTED else cell[:MAX_QUOTED] + "…")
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

    def check_summaries(self, points: Floats) -> None:
        """Refuse a block of summaries at the end, and remark on any other that would be fitted."""
        if self._options.skip_footer == 0:
            return
        texts = [
            [cell.strip() for cell in cells if not is_number(cell) and not is_missing(cell)]
            for cells in self._last_rows
        ]
        start, interior = find_summaries(points, texts, lambda: self._cells_above(len(points)))
        # Summaries that each lack a cell need no remark if such rows are dropped.
        if start and not (self._options.drop_missing and np.isnan(points[start:]).any(1).all()):
            description, size = self._describe_footer(start, len(points))
            advice = f"pass --skip-footer {size} to leave {'it' if size == 1 else 'them'} out"
            if self._options.skip_footer is None:
                raise ValueError(f"{description}; {advice}, or --skip-footer 0 to fit every row")
            self._note(f"{description}, above the footer that was skipped; {advice}")
        if self._first_total is not None:
            interior.insert(0, self._first_total)
        for row in interior:
            if row < (start or len(points)) and not np.isnan(points[row]).any():
                self._note(
                    f"{self.place(row)} looks like a row of totals, and is fitted; "
                    "delete it and any like it if they are not data"
                )
                break

    def _describe_footer(self, start: int, stop: int) -> tuple[str, int]:
        """Words for the last rows, from `start` on, and the `--skip-footer` that omits them."""
        line = self._find(start)[0]
        lines = self._body.text.starting_at(line).count_filled(self._filler)
        size = lines + (self._options.skip_footer or 0)
        if stop - start == 1:
            return f"line {line} looks like a row of totals or other statistics", size
        last_line = self._find(stop - 1)[0]
        return f"lines {line}-{last_line} look like rows of totals or other statistics", size

    def _cells_above(self, rows: int) -> set[str]:
        """The cells of the first rows of the file's `rows`, but for those in `_last_rows`."""
        count = min(SAMPLED_ROWS, rows - len(self._last_rows))
        return {cell.strip() for _, cells in islice(self._body.numbered(), count) for cell in cells}


def _records(lines: str, delimiter: str) -> Iterator[Record]:
    """The cells of each of these lines, which are read by themselves."""
    return (cells for _, cells in split_records([lines], delimiter))


def _column_kinds(body: Records, width: int) -> list[Kind]:
    """What each column holds, by the first rows, or by the whole file if they have no numbers."""
    first = [cells for _, cells in islice(body.numbered(), SAMPLED_ROWS)]
    kinds = _kinds(first, width)
    if set(kinds) == {"numbers"} or len(first) < SAMPLED_ROWS:
        return kinds
    sampled = (
        next(_records(line, body.delimiter), []) for line in body.text.sample_lines(SAMPLED_ROWS)
    )
    overall = _kinds((cells for cells in sampled if len(cells) == width), width)
    return [
        top if top == "numbers" or rest == "empty" else rest
        for top, rest in zip(kinds, overall, strict=True)
    ]


def _kinds(records: Iterable[Record], width: int) -> list[Kind]:
    """What each of `width` columns holds in these records, by the cells that are not missing."""
    rows = [cells for cells in records if not is_comment(cells)]
    kinds: list[Kind] = []
    for axis in range(width):
        cells = [row[axis] for row in rows if axis < len(row)]
        filled = [cell for cell in cells if not is_missing(cell)]
        if not filled:
            kinds.append("empty")
        elif sum(map(resembles_number, filled)) >= MIN_NUMERIC_FRACTION * len(
            filled
        ) and not are_labels(filled):
            kinds.append("numbers")
        else:
            kinds.append("booleans" if 2 * sum(map(is_boolean, filled)) > len(filled) else "text")
    return kinds
