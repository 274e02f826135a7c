"""Decide which columns are coordinates of the sample."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..._typing import Floats
from .layout import Layout, clean_label
from .numbers import is_missing, is_truth, resembles_number
from .options import Note
from .records import is_comment

PROBED = 1000  # rows, spread through the file, that show what a column holds
TEXT_SHARE = 0.1  # a column is text if less than this share of its filled cells resemble numbers
CHANCE_RUN = 4  # rows; so few small integers often count up by chance

_INDEX_NAME = re.compile(
    r"(?i:#|id|idx|index|obs|no\.?|nr\.?|row|row[ ._]?(names?|number|id)|unnamed: \d+|\.\.\.1"
    r"|.*[ ._]id)|.*[a-z]I[Dd]"
)


def column_names(layout: Layout) -> list[str]:
    """A distinct name for each column: its label, or else one made from its position."""
    names: dict[str, None] = {}
    for position, label in enumerate(layout.labels, 1):
        name = label or f"x{position}"
        while name in names or (not label and name in layout.labels):
            name += f" ({position})"
        names[name] = None
    return list(names)


def find_column(wanted: str, layout: Layout) -> int:
    """The column with this name, in any letter case, or else at this position from 1."""
    wanted, names = clean_label(wanted), column_names(layout)
    labels = [label or name for label, name in zip(layout.labels, names, strict=True)]
    for spell in (str, str.casefold):
        matches = [axis for axis, label in enumerate(labels) if spell(label) == spell(wanted)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            positions = " or ".join(str(axis + 1) for axis in matches)
            raise ValueError(f"several columns are named {wanted!r}; give a position: {positions}")
    if re.fullmatch(r"\d{1,9}", wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(f"there is no column {wanted!r}; the columns are {listed(names)}")


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def column_kinds(layout: Layout) -> list[str]:
    """For each column: "numbers", "truth" (true and false), "text" or "empty"."""
    width = len(layout.labels)
    kinds = _kinds([cells for _, cells in islice(layout.body.numbered(), PROBED)], width)
    if set(kinds) == {"numbers"} or layout.body.text.count("\n") < PROBED:
        return kinds
    overall = _kinds([cells for cells in layout.body.spread(PROBED) if len(cells) == width], width)
    return [
        top if top == "numbers" or rest == "empty" else rest
        for top, rest in zip(kinds, overall, strict=True)
    ]


def _kinds(records: list[list[str]], width: int) -> list[str]:
    records = [cells for cells in records if not is_comment(cells)]
    kinds = []
    for axis in range(width):
        cells = [record[axis] for record in records if axis < len(record)]
        filled = [cell for cell in cells if not is_missing(cell)]
        if not filled:
            kinds.append("empty")
        elif sum(map(resembles_number, filled)) >= TEXT_SHARE * len(filled):
            kinds.append("numbers")
        else:
            kinds.append("truth" if 2 * sum(map(is_truth, filled)) > len(filled) else "text")
    return kinds


def numeric_columns(layout: Layout, kinds: list[str], weights: int | None, note: Note) -> list[int]:
    """The columns to fit when the user names none. An index may still be among them."""
    names = column_names(layout)
    others = [axis for axis in range(len(names)) if axis != weights]
    for axis in others:
        if kinds[axis] == "empty" and layout.labels[axis]:
            raise ValueError(
                f"column {names[axis]!r} has no values; name the columns to fit with --columns"
            )
    chosen = [axis for axis in others if kinds[axis] == "numbers"]
    chosen = chosen or [axis for axis in others if kinds[axis] == "truth"]
    if not chosen:
        raise ValueError(f"no column holds numbers to fit; the columns are {listed(names)}")
    if ignored := [names[axis] for axis in others if axis not in chosen and kinds[axis] != "empty"]:
        note(f"ignored as text: {listed(ignored)}")
    return chosen


def is_index(values: Floats, axis: int, layout: Layout, note: Note) -> bool:
    """Whether a numeric column is plainly an index. One that only may be is an error."""
    name, label = column_names(layout)[axis], layout.labels[axis]
    values = values[~np.isnan(values)]
    row_names = axis == 0 and layout.has_header and not label and any(layout.labels)
    whole = len(values) > 1 and bool((values == np.rint(values)).all())
    if not whole and not row_names:
        return False
    with np.errstate(over="ignore"):
        steps = np.diff(np.sort(values))
    distinct = whole and bool(steps.all())
    named = _INDEX_NAME.fullmatch(label) is not None
    if (row_names and whole) or (named and distinct):
        note(f"ignored as an index: {f'{label!r}' if label else 'the first column'}")
        return True
    rising = bool((values[1:] > values[:-1]).all())
    counts = whole and bool((steps == 1).all())
    if row_names or named or (counts and len(values) > CHANCE_RUN):
        raise ValueError(
            f"column {name!r} may be an index, or a variable; name the columns to fit with "
            f"--columns, from {listed(column_names(layout))}"
        )
    if rising and (counts or axis == 0):
        note(f"column {name!r} rises like an index, and is fitted; --columns can leave it out")
    return False
