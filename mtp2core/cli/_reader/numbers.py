"""From cells to numbers, with one decimal mark for the whole file."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np

from ..._utils.checks import EXACT_INTEGERS
from ..._utils.typing import Floats

_MISSING = re.compile(
    r"|[-–—.?*]{1,3}|[+-]?(nan|inf|infinity)|<?na>?|n[/.]a\.?|null|none|nil|missing|\\n|#[A-Z/0!?#]+",
    re.IGNORECASE,
)
_BOOLEANS = {"true": 1.0, "false": 0.0}
_MINUS = str.maketrans("−–’", "--'")
_OTHER = {".": ",", ",": "."}
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?") for mark in _OTHER
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_AMBIGUOUS_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A number with a sign, bracket, currency or short unit around it: not text, and not readable.
_DECORATED = re.compile(r"[^\w#]{0,3}\d+([.,' ]\d{3})*([.,]\d+)? ?([^\W\d]{1,3}|\W{1,3})?")
_UNIT = re.compile(
    r"[-:]+|\(.*\)|\[.*\]|%|°.?|[kcmµn]?[gmsl]|min|h|d|yrs?|years?|days?|lbs?|in|ft|usd|eur|\w+/\w+",
    re.IGNORECASE,
)
_MULTIPLE = re.compile(r"[kKMGT]?B|[kK]|bn")  # as in 12K, beside the units

# Labels that are made of numbers: 2nd; 18-24, 65+ or <5; and perhaps 5A.
_ORDINAL = re.compile(r"\d+(st|nd|rd|th|er|re|ère|e|ème|\.?[ºª])", re.IGNORECASE)
_BAND = re.compile(r"\D{0,2}\d[\d.,]*\D? ?((-|to) ?\D?\d[\d.,]*|\+) ?\D{0,5}|[<>≤≥]=? ?\D?\d.*")
_LETTERED = re.compile(r"(\d+) ?([^\W\d_]{1,3})")


class AmbiguousMark(Exception):
    """A cell like 1,234 that the rest of the file does not explain."""

    def __init__(self, cell: str) -> None:
        self.cell = cell


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or a mark for no finite value, such as NA, ?, inf or #DIV/0!."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_boolean(cell: str) -> bool:
    return cell.strip().lower() in _BOOLEANS


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    cell = _normalised(cell)
    return any(_reads_with(cell, mark) for mark in _OTHER)


def resembles_number(cell: str) -> bool:
    """Whether the cell is a number, or one with a sign or unit attached, such as $5 or 3kg."""
    normalised = _normalised(cell)
    return is_number(cell) or bool(
        _DECORATED.fullmatch(normalised) and not _ORDINAL.fullmatch(normalised)
    )


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None


def are_labels(cells: Sequence[str]) -> bool:
    """Whether a column names groups, as 18-24, 65+ or 5A, 5B do, and 3kg, 500g or 1, 2, 3+ do not.

    Each distinct cell counts once, so that measurements outvote a frequent <0.5.
    """
    others = {_normalised(cell) for cell in cells if not is_number(cell)}
    labels = {cell for cell in others if _BAND.fullmatch(cell) or _ORDINAL.fullmatch(cell)}

    # Letters are a unit if all the numbers share them, or if each is known as one.
    lettered = list(filter(None, map(_LETTERED.fullmatch, others - labels)))
    numbers, letters = ({match[part] for match in lettered} for part in (1, 2))
    known = all(is_unit(each) or _MULTIPLE.fullmatch(each) for each in letters)
    if len(numbers) == 1 < len(letters) or (len(letters) > 1 and not known):
        labels |= {match[0] for match in lettered}

    rest = set(map(_normalised, cells)) - labels
    return bool(labels) and len(labels) >= sum(map(resembles_number, rest))


def is_rounded_integer(cell: str) -> bool:
    """Whether the cell is an integer that float64 cannot hold exactly."""
    digits = _normalised(cell).lstrip("+-")
    return digits.isdecimal() and Decimal(digits) != Decimal(float(digits))


class NumberReader:
    """Reads batches of columns. The first cells that show the decimal mark settle it."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self.decimal = decimal
        self._delimiter = delimiter
        self._grouping = decimal is not None  # whether the other mark is known to group thousands

    def read(self, columns: Sequence[Sequence[str]]) -> Floats:
        """(rows, columns) finite values, and NaN for each cell that is not one."""
        texts = ["\n".join(cells) for cells in columns]
        marks = [mark for mark in _OTHER if any(mark in text for text in texts)]
        if (marks and self.decimal is None) or (len(marks) == 2 and not self._grouping):
            self._infer_marks(columns, marks)
        return np.column_stack(list(map(self._column, columns, texts)))

    def _infer_marks(self, columns: Sequence[Sequence[str]], marks: list[str]) -> None:
        """Set the decimal mark by a vote of the cells, and note whether the other groups thousands.

        A cell such as 1,234 has no vote. If no other has one, it may raise `AmbiguousMark`.
        """
        votes: Counter[str] = Counter()
        doubtful = []
        for cells in columns:
            for cell in cells:
                if "." not in cell and "," not in cell:
                    continue
                normalised = _normalised(cell)
                if _AMBIGUOUS_MARK.fullmatch(normalised):
                    doubtful.append(cell)
                    continue
                for mark, other in _OTHER.items():
                    if _reads_with(normalised, mark):
                        votes[mark] += 1
                        self._grouping |= other in normalised and self.decimal in (None, mark)
        if self.decimal is not None:
            return
        if votes:
            self.decimal = max(_OTHER, key=votes.__getitem__)
        elif doubtful:
            # A point is a decimal point, except beside the semicolons of decimal-comma countries.
            if "," in marks or self._delimiter == ";":
                raise AmbiguousMark(doubtful[0])
            self.decimal = "."

    def _column(self, cells: Sequence[str], text: str) -> Floats:
        """The values of one column's cells, or NaN. `text` is the cells joined by line feeds."""
        values = None
        if "_" not in text and not (self.decimal == "," and "." in text):
            plain = text.replace(",", ".").split("\n") if self.decimal == "," else cells
            if len(plain) == len(cells):
                with suppress(ValueError):
                    values = np.fromiter(map(float, plain), np.float64, len(cells))
        if values is None:
            values = np.fromiter(map(self._cell, cells), np.float64, len(cells))
        values[np.isinf(values)] = np.nan
        for row in np.flatnonzero(np.abs(values) >= EXACT_INTEGERS).tolist():
            if is_rounded_integer(cells[row]):
                values[row] = np.nan
        return values

    def _cell(self, cell: str) -> float:
        """The value of a number or a boolean, or NaN. It takes every form, and is slow."""
        mark = self.decimal or "."
        normalised = _normalised(cell)
        if _PLAIN[mark].fullmatch(normalised):
            return float(normalised.replace(mark, "."))
        if grouped := _GROUPED[mark].fullmatch(normalised):
            if not self._grouping and _AMBIGUOUS_MARK.fullmatch(normalised):
                raise AmbiguousMark(cell)
            return float(normalised.replace(grouped[1], "").replace(mark, "."))
        return _BOOLEANS.get(normalised.lower(), math.nan)


def _normalised(cell: str) -> str:
    """Without padding, and with ASCII for typographic signs, spaces and full-width forms."""
    if not cell.isascii():
        cell = "".join(map(_narrow, cell)).translate(_MINUS)
    return cell.strip()


def _narrow(character: str) -> str:
    """Only width and spacing are normalised: a superscript must not become a digit."""
    kind = unicodedata.decomposition(character).partition(" ")[0]
    wide = kind in ("<wide>", "<noBreak>") or character.isspace()
    return unicodedata.normalize("NFKC", character) if wide else character


def _reads_with(normalised: str, mark: str) -> bool:
    """Whether the cell is a number with this decimal mark, with or without grouped thousands."""
    return bool(_PLAIN[mark].fullmatch(normalised) or _GROUPED[mark].fullmatch(normalised))
