"""Keep the columns and the rows of a file that make up the sample."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._utils.typing import Floats
from .arrays import NumpySheet
from .columns import ONLY_AN_INDEX, find_column, is_index, numeric_columns
from .delimited import DelimitedSheet
from .options import Note, Options
from .parquet import ParquetSheet
from .sheet import Sheet
from .source import open_source


@dataclass(frozen=True)
class Table:
    """Finite (n, d) points with distinct column names, and their weights if a column has them."""

    points: Floats
    weights: Floats | None
    names: tuple[str, ...]


def read_table(file: Path | bytes, options: Options, note: Note) -> Table:
    """The sample in a file or its bytes. Whatever in it stands in the way is a `ValueError`."""
    sheet = _open_sheet(file, options, note)
    heading = sheet.heading
    names = heading.names

    # Read the columns of the sample, and after them the weights.
    weights = [] if options.weights is None else [find_column(options.weights, heading)]
    if options.columns is None:
        chosen = numeric_columns(heading, sheet.kinds, weights, note)
    else:
        chosen = [find_column(name, heading) for name in options.columns]
    axes = chosen + weights
    if repeated := [axis for axis in axes if axes.count(axis) > 1]:
        raise ValueError(f"column {names[repeated[0]]!r} is named twice; use it once")
    values = sheet.read(axes)

    # Leave out an index, unless the user asked for it.
    if options.columns is None:
        kept = [not is_index(values[:, k], axis, heading, note) for k, axis in enumerate(chosen)]
        if not any(kept):
            raise ValueError(ONLY_AN_INDEX)
        if not all(kept):
            chosen = [axis for axis, keep in zip(chosen, kept, strict=True) if keep]
            values = values.compress(kept + [True] * len(weights), axis=1)
        last_name = names[chosen[-1]]
        if not weights and last_name.lower() in ("weight", "weights"):
            note(f"column {last_name!r} is a variable here; `fit --weights` makes it weights")

    sheet.check_summaries(values[:, : len(chosen)])
    if weights and (negative := values[:, -1] < 0).any():
        negative &= ~np.isnan(values).any(axis=1)  # an incomplete row is dealt with below
        if negative.any():
            row = int(negative.argmax())
            raise ValueError(
                f"{sheet.place(row)}, column {names[weights[0]]!r}: "
                f"the weight {values[row, -1]:g} is negative"
            )

    values = _complete_rows(sheet, values, chosen + weights, options, note)
    points = np.ascontiguousarray(values[:, : len(chosen)])
    row_weights = values[:, -1].copy() if weights else None
    return Table(points, row_weights, tuple(names[axis] for axis in chosen))


def _open_sheet(file: Path | bytes, options: Options, note: Note) -> Sheet:
    """The format is told from the first bytes, whatever the file's name."""
    source = open_source(file)
    start = source.start(6)
    if not start.startswith((b"\x93NUMPY", b"PAR1\x15")):
        return DelimitedSheet(source, options, note)
    if flags := options.text_flags():
        raise ValueError(f"the file is not text, so {flags[0]} has no meaning; leave it out")
    return NumpySheet(source) if start == b"\x93NUMPY" else ParquetSheet(source, note)


def _complete_rows(
    sheet: Sheet, values: Floats, axes: list[int], options: Options, note: Note
) -> Floats:
    """The rows of `values` that have no NaN. Any other is an error, unless it may be dropped."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    bad = missing.any(axis=1)
    if options.weights is not None:
        bad &= values[:, -1] != 0  # a row of weight 0 is as if absent
    if bad.any():
        row = int(bad.argmax())
        fault = sheet.fault(row, axes[missing[row].argmax()])
        count = f"{np.count_nonzero(bad):,} of {len(values):,} rows"
        if bad.all():
            raise ValueError(f"{fault}. No row is complete; --columns can leave a column out")
        if not options.drop_missing:
            raise ValueError(f"{fault}. Mend it, or pass --drop-missing to drop {count}")
        note(f"dropped {count} with a missing or unreadable cell; the first: {fault}")
    return values[~bad]
