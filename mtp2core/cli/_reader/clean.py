"""Read a run of clean rows with NumPy's compiled reader, which is several times quicker.

Clean rows are those that `records` and `numbers` would read to the same values without a remark.
`bench/fuzz_reader.py` compares the two ways.
"""

import re

import numpy as np

from ..._utils.checks import EXACT_INTEGERS
from ..._utils.typing import Floats
from .records import SPACE

# Between spaces, a comment is one cell, and NumPy would also split at these control characters.
_UNCLEAN_BETWEEN_SPACES = "#\v\f\x1c\x1d\x1e\x1f"


def read_clean(
    chunk: str, delimiter: str, decimal: str | None, width: int, axes: list[int]
) -> Floats | None:
    """The values in `axes` if each line has `width` cells and plain numbers there, or else None."""
    if chunk.isspace() or not _splits_plainly(chunk, delimiter):
        return None

    # Only a point that is known to be the decimal mark may be read as one.
    if decimal != ".":
        chunk = chunk.replace(".", "x")
    if decimal == "," and delimiter != ",":
        chunk = chunk.replace(",", ".")

    # A field for every column makes NumPy count the cells of each row.
    fields = [(str(axis), "f8" if axis in axes else "U1") for axis in range(width)]
    lines = chunk.removesuffix("\n").split("\n")
    separator = None if delimiter == SPACE else delimiter
    try:
        rows = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    if len(rows) < len(lines):  # it has skipped an empty line
        return None

    values = np.column_stack([rows[str(axis)] for axis in axes])
    # This fails for NaN, infinities and integers that may have been rounded.
    return values if np.abs(values).max() < EXACT_INTEGERS else None


def _splits_plainly(chunk: str, delimiter: str) -> bool:
    """Whether NumPy and the csv module find the same cells in each line."""
    if delimiter == SPACE and (
        not chunk.isascii() or any(character in chunk for character in _UNCLEAN_BETWEEN_SPACES)
    ):
        return False
    if '"' not in chunk:
        return True

    # Each quote must open or close a whole cell on one line.
    edge = re.escape(delimiter) + r"\n"
    quoted = re.findall(rf'"(?<![^{edge}]")[^"\n]*"(?![^{edge}])', chunk)
    return 2 * len(quoted) == chunk.count('"')
