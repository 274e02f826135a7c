"""Decide which columns are coordinates of the sample."""

import re
from collections.abc import Sequence

import numpy as np

from ..._utils.typing import Floats
from .layout import clean_label
from .options import Note
from .sheet import Heading, Kind

MAX_CHANCE_RUN = 4  # rows; so few small integers often count up by chance
ONLY_AN_INDEX = "only an index holds numbers; to fit it, name it with --columns"

_INDEX_NAME = re.compile(
    r"(?i:#|id|idx|index|obs|no\.?|nr\.?|row|row[ ._]?(names?|number|id)|unnamed: \d+|\.\.\.1"
    r"|__index_level_\d+__|.*[ ._]id)|.*[a-z]I[Dd]"
)


def find_column(wanted: str, heading: Heading) -> int:
    """The column with this name, in any letter case, or else at this position from 1."""
    wanted = clean_label(wanted)
    names = heading.names
    labels = [label or name for label, name in zip(heading.labels, names, strict=True)]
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
    """The first `most` names, quoted, and a count of the rest."""
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def numeric_columns(
    heading: Heading, kinds: list[Kind], weights: list[int], note: Note
) -> list[int]:
    """The columns to fit when the user names none. An undeclared index may be among them."""
    names = heading.names
    others = [axis for axis in range(len(names)) if axis not in weights]
    index = [axis for axis in others if axis in heading.index]
    others = [axis for axis in others if axis not in index]
    for axis in others:
        if kinds[axis] == "empty" and heading.labels[axis]:
            raise ValueError(
                f"column {names[axis]!r} has no values; name the columns to fit with --columns"
            )
    chosen = [axis for axis in others if kinds[axis] == "numbers"]
    chosen = chosen or [axis for axis in others if kinds[axis] == "booleans"]
    if not chosen and any(kinds[axis] == "numbers" for axis in index):
        raise ValueError(ONLY_AN_INDEX)
    if not chosen:
        raise ValueError(f"no column holds numbers to fit; the columns are {listed(names)}")
    if ignored := [names[axis] for axis in others if axis not in chosen and kinds[axis] != "empty"]:
        note(f"ignored as text: {listed(ignored)}")
    if index:
        note(f"ignored as an index: {listed([names[axis] for axis in index])}")
    return chosen


def is_index(values: Floats, axis: int, heading: Heading, note: Note) -> bool:
    """Whether a numeric column is plainly an index. One that only may be is an error."""
    name = heading.names[axis]
    label = heading.labels[axis]
    row_names = axis == 0 and not label and any(heading.labels)
    named = _INDEX_NAME.fullmatch(label) is not None
    if not row_names and values[0] % 1 > 0:  # spare most columns a pass over their rows
        return False
    values = values[~np.isnan(values)]
    whole = len(values) > 1 and bool((values == np.rint(values)).all())
    if not whole and not row_names:
        return False

    if (row_names and whole) or (named and whole and _are_distinct(values)):
        note(f"ignored as an index: {f'{label!r}' if label else 'the first column'}")
        return True

    # Years and heights come in runs too, so only a run from 0 or 1 is suspect.
    run = whole and values.max() == values.min() + len(values) - 1 and _are_distinct(values)
    if row_names or named or (run and values.min() in (0, 1) and len(values) > MAX_CHANCE_RUN):
        raise ValueError(
            f"column {name!r} may be an index, or a variable; name the columns to fit with "
            f"--columns, from {listed(heading.names)}"
        )
    if (run or axis == 0) and (values[1:] > values[:-1]).all():
        note(f"column {name!r} rises like an index, and is fitted; --columns can leave it out")
    return False


def _are_distinct(values: Floats) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] > ordered[:-1]).all())
