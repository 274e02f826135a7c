"""Read the rows of a file, and keep those that are points of the sample."""

import re
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ..._typing import Flags, Floats, Integers
from .columns import column_kinds, column_names, find_column, is_index, numeric_columns
from .layout import Layout, find_layout
from .numbers import NumberReader, TwoReadings, is_missing, is_number, is_rounded_integer
from .options import Note, Options
from .records import SPACE, Record, is_blank, is_comment
from .text import decode

SHOWN = 40  # characters of a cell that a message quotes
TOTAL_ROUNDING = 1e-6  # relative; a spreadsheet shows a total to at least this precision
TOTAL_TERMS = 4  # non-zero rows; the sum of fewer often equals the next row by chance

_TOTAL = re.compile(r"(grand |sub)?totals?|summe?|gesamt|mean|average", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Finite (n, d) points with distinct column names, and their weights if a column has them."""

    points: Floats
    weights: Floats | None
    names: tuple[str, ...]


def read_table(data: bytes, options: Options, note: Note) -> Table:
    """The sample in a file's bytes. Whatever stands in the way is a `ValueError`."""
    layout = find_layout(decode(data, options.encoding, note), options, note)
    if options.skip_footer:
        layout = _without_footer(layout, options.skip_footer)
    names, kinds = column_names(layout), column_kinds(layout)
    weights = None if options.weights is None else find_column(options.weights, layout)
    if options.columns is None:
        chosen = numeric_columns(layout, kinds, weights, note)
    else:
        chosen = [find_column(name, layout) for name in options.columns]
    axes = chosen if weights is None else [*chosen, weights]
    if repeated := [axis for axis in axes if axes.count(axis) > 1]:
        raise ValueError(f"column {names[repeated[0]]!r} is named twice; use it once")

    # A row may lack its last cells if they are only remarks, unless spaces hide which it lacks.
    needed = 1 + max(*axes, *(axis for axis, kind in enumerate(kinds) if kind == "numbers"), 0)
    needed = len(names) if layout.body.delimiter == SPACE else needed
    values, indices = _read_rows(layout, axes, needed, options.decimal, note)

    if options.columns is None:
        kept = [not is_index(values[:, k], axis, layout, note) for k, axis in enumerate(chosen)]
        chosen = [axis for axis, keep in zip(chosen, kept, strict=True) if keep]
        if not chosen:
            raise ValueError("only an index holds numbers; to fit it, name it with --columns")
        values = values[:, kept if weights is None else [*kept, True]]
        axes = chosen if weights is None else [*chosen, weights]
        if weights is None and names[chosen[-1]].lower() in ("weight", "weights"):
            note(
                f"column {names[chosen[-1]]!r} is fitted as a variable; --weights makes it weights"
            )

    bad = np.isnan(values).any(axis=1)
    if weights is not None:
        bad &= values[:, -1] != 0  # a row of weight 0 is as if absent
    if bad.any():
        row = int(bad.argmax())
        fault = _fault(layout, int(indices[row]), axes[np.isnan(values[row]).argmax()], needed)
        count = f"{np.count_nonzero(bad):,} of {len(values):,} rows"
        if bad.all():
            raise ValueError(f"{fault}. No row is complete; --columns can leave a column out")
        if not options.drop_missing:
            raise ValueError(f"{fault}. Mend it, or pass --drop-missing to drop {count}")
        note(f"dropped {count} with a missing or unreadable cell; the first: {fault}")
        values, indices = values[~bad], indices[~bad]

    points = np.ascontiguousarray(values[:, : len(chosen)])
    if options.skip_footer is None:
        _refuse_total(layout, points, int(indices[-1]))
    if weights is not None and (negative := values[:, -1] < 0).any():
        line, cells = layout.body.find(int(indices[negative.argmax()]))
        raise ValueError(
            f"line {line}, column {names[weights]!r}: the weight {cells[weights]} is negative"
        )
    shares = None if weights is None else values[:, -1].copy()
    return Table(points, shares, tuple(names[axis] for axis in chosen))


def _without_footer(layout: Layout, count: int) -> Layout:
    text, stop = layout.body.text, len(layout.body.text)
    while count and stop:
        start = text.rfind("\n", 0, stop - 1) + 1
        count -= bool(text[start:stop].strip(f' \t\n"`{layout.body.delimiter}'))
        stop = start
    return replace(layout, body=replace(layout.body, text=text[:stop]))


def _read_rows(
    layout: Layout, axes: list[int], needed: int, decimal: str | None, note: Note
) -> tuple[Floats, Integers]:
    """The values in `axes` (NaN where there is none), and the index of each row's record."""
    body, width = layout.body, len(layout.labels)
    reader = NumberReader(decimal, body.delimiter)
    blocks, flags = [np.empty((0, len(axes)))], [np.empty(0, bool)]
    done = comments = 0
    for batch in body.batches(width):
        regular = batch
        if set(map(len, batch)) != {width}:
            regular = [cells if _fits(cells, needed, width) else [""] * width for cells in batch]
        columns = [list(map(itemgetter(axis), regular)) for axis in axes]
        try:
            values = reader.read(columns)
        except TwoReadings as doubt:
            k = next(k for k, cells in enumerate(columns) if doubt.cell in cells)
            line, _ = body.find(done + columns[k].index(doubt.cell))
            raise ValueError(
                f"line {line}, column {column_names(layout)[axes[k]]!r}: the mark in "
                f"{doubt.cell!r} may be for decimals or for thousands; say which mark is the "
                "decimal one, with --decimal . or --decimal ,"
            ) from None
        present: Flags = np.ones(len(batch), bool)
        for row in np.flatnonzero(np.isnan(values).any(axis=1)):
            comment = is_comment(batch[row])
            present[row] = not comment and not is_blank(batch[row])
            comments += comment
        blocks.append(values[present])
        flags.append(present)
        done += len(batch)
    if comments:
        note(f"comment lines ignored below the header: {comments:,}")
    indices = np.flatnonzero(np.concatenate(flags))
    if not len(indices):
        raise ValueError("the file has no rows of data")
    return np.concatenate(blocks), indices


def _fits(cells: Record, needed: int, width: int) -> bool:
    return len(cells) >= needed and is_blank(cells[width:])


def _fault(layout: Layout, index: int, axis: int, needed: int) -> str:
    """What is wrong with a record, whose first column without a value is `axis`."""
    line, cells = layout.body.find(index)
    names = column_names(layout)
    if len(cells) < needed:
        return (
            f"line {line}, column {names[len(cells)]!r}: the row ends after {len(cells)} "
            f"of its {len(names)} cells"
        )
    if not _fits(cells, needed, len(names)):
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
    elif index == 0 and not layout.has_header:
        what = f"{shown} is not a number (if the line has names, pass --header)"
    else:
        what = f"{shown} is not a number"
    return f"line {line}, column {names[axis]!r}: {what}"


def _refuse_total(layout: Layout, points: Floats, index: int) -> None:
    """A last row that is labelled as a total, or that adds up the others, is hardly a point."""
    above, last = points[:-1], points[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        adds_up = (
            (np.count_nonzero(above, axis=0) >= TOTAL_TERMS).all()
            and (abs(above.sum(axis=0) - last) < TOTAL_ROUNDING * abs(last)).all()
            and ((last != np.rint(last)) | (abs(last) > abs(above).max(axis=0))).any()
        )
    tail = layout.body.text[-1000:].rstrip(f' \t\n"`{layout.body.delimiter}').rpartition("\n")[2]
    if not adds_up and not _TOTAL.search(tail):
        return
    line, cells = layout.body.find(index)
    if adds_up or any(_TOTAL.fullmatch(cell.strip(" :")) for cell in cells):
        raise ValueError(
            f"line {line} looks like a row of totals; pass --skip-footer 1 to leave it out, "
            "or --skip-footer 0 to fit it"
        )
