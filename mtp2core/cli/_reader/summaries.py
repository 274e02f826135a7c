"""Recognise the rows under a table that only sum it up: totals, means, counts and the like.

A row shows itself by its label, by its values, or by both. Neither is always enough: "SD" is also a
state and "Max" a name, and a row of small integers often equals the medians by chance.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._utils.typing import Floats

LAST_ROWS = 24  # rows at the end of a file that are examined
ROUNDING = 1e-6  # relative; a spreadsheet shows a total to at least this precision
LEAST_TERMS = 4  # non-zero rows; a statistic of fewer often equals the next row by chance
LARGEST_SCORE = 100  # a row of such small integers may be a survey's middle answer throughout
LEAST_CHANCE = 1e-6  # below it, an unlabelled row that equals a statistic is no coincidence


@dataclass(frozen=True)
class Statistic:
    """A summary of one column, and the labels of its row, as patterns over words in lower case.

    A `plain` label marks a summary by itself. An `ambiguous` one needs the right values as well.
    `values` gives each usual version of the statistic, from the column's finite values.
    """

    plain: str
    ambiguous: str
    values: Callable[[Floats], list[float]]


def _deviations(column: Floats) -> list[float]:
    """The standard deviation with the divisors n and n − 1."""
    deviation = float(column.std())
    return [deviation, deviation * (len(column) / max(len(column) - 1, 1)) ** 0.5]


SUM = Statistic(
    "(sub ?)?totals?|sums?|summen?|gesamt(summe|ergebnis)?|insgesamt|totaux|totale|totaal"
    "|somme|suma|soma|summa|итого|всего|сумма|合计|合計|总计|総計",
    "all|overall|tot|σ|∑",
    lambda column: [column.sum()],
)
MEAN = Statistic(
    "means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|среднее|平均[值値]?",
    "all|overall|ave?|m|mw|media|média|μ",
    lambda column: [column.mean()],
)
DEVIATION = Statistic(
    "std|std? ?dev( ?[psa])?|standard dev(iation)?|standardabweichung|stabw|[ée]cart type",
    "s ?d|s|σ",
    _deviations,
)
STATISTICS = (
    SUM,
    MEAN,
    DEVIATION,
    Statistic("count|anzahl|sample size", "n|obs|cnt|number", lambda column: [len(column)]),
    Statistic("median|m[ée]diane|mediana", "med|mdn", lambda column: [np.median(column)]),
    Statistic("minimum", "min|low(est)?|smallest", lambda column: [column.min()]),
    Statistic("maximum", "max|high(est)?|largest", lambda column: [column.max()]),
    Statistic("variance|varianz", "var", lambda column: [s * s for s in _deviations(column)]),
    Statistic(
        "std? ?err(or)?|standard error",
        "s ?e( ?m)?",
        lambda column: [s / len(column) ** 0.5 for s in _deviations(column)],
    ),
    Statistic(
        r"(\w+ )?(quartile|percentile|quantile)( \w+)?",
        "q[1-3]|(1st|3rd) qu|p?(25|50|75)",
        lambda column: list(np.quantile(column, [0.25, 0.5, 0.75])),
    ),
    Statistic("iqr", "range", lambda column: [np.ptp(column)]),
    Statistic("skewness|kurtosis", "skew|kurt|mode|cv|rsd|mad|(95 )?ci", lambda column: []),
)
_QUALIFIERS = re.compile(r"\(.*?\)|\b(grand|column|col|overall|sample(?! size)|value)\b")


@dataclass(frozen=True)
class _Label:
    """What the text of a row says: the statistics that it may name, and whether plainly so."""

    text: str
    statistics: tuple[Statistic, ...]
    is_plain: bool


def _read_label(cell: str) -> _Label | None:
    """The reading of a cell as the name of a statistic, or None if it is no such name."""
    words = " ".join(re.findall(r"[\w∑]+", cell.casefold()))
    bare = " ".join(re.findall(r"[\w∑]+", _QUALIFIERS.sub(" ", cell.casefold()))) or words
    if plain := tuple(each for each in STATISTICS if re.fullmatch(each.plain, bare)):
        return _Label(bare, plain, True)
    # "Total sales" and "Mean of all" are only as sure as "Mean Girls".
    named = tuple(
        each
        for each in STATISTICS
        if re.fullmatch(each.ambiguous, bare) or re.search(rf"\b({each.plain})\b", words)
    )
    return _Label(bare, named, False) if named else None


def find_summaries(
    points: Floats, texts: list[list[str]], earlier_cells: Callable[[], Collection[str]]
) -> tuple[int | None, list[int]]:
    """The first row of the block of summaries that ends a table, and any summaries above that.

    Parameters
    ----------
    points : (n, d)
        All the rows, with NaN for a cell that has no number.
    texts : list of list of str
        The cells that are not numbers, for each of the last few rows.
    earlier_cells : callable
        Gives the cells of earlier rows. A label that they have too names a group, as in a column
        of "low", "median" and "high".

    Returns
    -------
    start : int or None
        The block is ``points[start:]``. It may include footnotes.
    interior : list of int
        Rows among the last few that are summaries, but have data below them.
    """
    with np.errstate(all="ignore"):
        last = _LastRows(points, texts, earlier_cells)
        interior: list[int] = []
        for start in last.rows:
            if last.starts_summaries(start):
                if last.is_block(start):
                    return last.with_heading(start), interior
                if last.is_confirmed(start, start):
                    interior.append(start)
        return last.run_of_labels(), interior


class _LastRows:
    """The last `rows` of a table. Each method takes the rows above `start` for the data."""

    def __init__(
        self, points: Floats, texts: list[list[str]], earlier_cells: Callable[[], Collection[str]]
    ) -> None:
        first = max(len(points) - len(texts), 1)
        self.rows = range(first, len(points))
        self._points = points
        self._texts = dict(zip(reversed(self.rows), reversed(texts), strict=False))
        self._earlier_cells = cache(earlier_cells)
        self._labels = {row: self._label(row) for row in self.rows}
        self._moments = _running_moments(points, first)
        self._statistics: dict[tuple[Statistic, int, int], list[float]] = {}

    def _label(self, row: int) -> _Label | None:
        """The first of the row's cells that names a statistic and not a group, if any does."""
        for cell in self._texts[row]:
            if (label := _read_label(cell)) is None:
                continue
            # Totals and means are the only summaries that are often repeated, once for each group.
            may_repeat = label.is_plain and label.statistics[0] in (SUM, MEAN)
            earlier = (self._texts[other] for other in range(self.rows.start, row))
            if may_repeat or not (
                any(cell in each for each in earlier) or cell in self._earlier_cells()
            ):
                return label
        return None

    def starts_summaries(self, start: int) -> bool:
        """Whether this row is a summary, on its own evidence or on that of a row below it."""
        label = self._labels[start]
        if (label is not None and label.is_plain) or self.is_confirmed(start, start):
            return True
        # An unlabelled count or maximum shows only in that the mean below it leaves it out.
        below = range(start + 1, self.rows.stop)
        return any(
            self._is_no_coincidence(row, start) and not self._is_no_coincidence(row, start + 1)
            for row in below
        ) and self._equals_any(start, start, STATISTICS)

    def is_confirmed(self, row: int, start: int) -> bool:
        """Whether the row's values prove it a summary: with its label, or even without one."""
        label = self._labels[row]
        if label is not None and self._equals_any(row, start, label.statistics):
            return True
        return self._is_no_coincidence(row, start)

    def is_block(self, start: int) -> bool:
        """Whether only summaries and footnotes follow, with no label twice.

        Below a confirmed summary, a few rows with labels of their own, such as "Target", are
        taken for further statistics.
        """
        rows = range(start, self.rows.stop)
        names = [label.text for row in rows if (label := self._labels[row]) is not None]
        if len(set(names)) < len(names):
            return False
        unknown = [
            row
            for row in rows[1:]
            if self._labels[row] is None
            and not np.isnan(self._points[row]).all()
            and not self._equals_any(row, start, STATISTICS)
        ]
        if not unknown:
            return True
        is_named = all(self._texts[row] for row in unknown)
        return is_named and 2 * len(unknown) <= len(rows) and self.is_confirmed(start, start)

    def with_heading(self, start: int) -> int:
        """The start of the block with any rows just above it that have no number at all."""
        while start - 1 in self.rows and np.isnan(self._points[start - 1]).all():
            start -= 1
        return start

    def run_of_labels(self) -> int | None:
        """The first of two or more last rows with ambiguous labels, such as "Min" and "Max"."""
        start = self.rows.stop
        while start - 1 in self.rows and self._labels[start - 1] is not None:
            start -= 1
        return start if self.rows.stop - start > 1 else None

    def _equals_any(self, row: int, start: int, statistics: Collection[Statistic]) -> bool:
        """Whether one of the statistics gives the row's values, to the digits that they show."""
        values = self._points[row]
        filled = np.flatnonzero(~np.isnan(values)).tolist()
        return bool(filled) and any(
            all(_agrees(values[axis], self._statistic(statistic, start, axis)) for axis in filled)
            for statistic in statistics
        )

    def _statistic(self, statistic: Statistic, start: int, axis: int) -> list[float]:
        """Each version of the statistic, for one column of the rows above `start`."""
        key = statistic, start, axis
        if key not in self._statistics:
            column = self._points[:start, axis]
            column = column[~np.isnan(column)]
            self._statistics[key] = statistic.values(column) if len(column) else []
        return self._statistics[key]

    def _is_no_coincidence(self, row: int, start: int) -> bool:
        """Whether a row has the sums, means or standard deviations, too exactly to be chance.

        A value that is shown to ±h meets a given number with a chance of about h / σ, for a column
        with the standard deviation σ. This is asked of every file, so it makes no pass over it.
        """
        values = self._points[row]
        count, terms, total, deviation, largest = self._moments[start - self.rows.start]
        if np.isnan(values).any() or (terms < LEAST_TERMS).any():
            return False
        if (abs(total - values) < ROUNDING * abs(values)).all():
            return bool(((values != np.rint(values)) | (abs(values) > largest)).any())
        unbiased = deviation * np.sqrt(count / (count - 1))
        for versions in ([total / count], [deviation, unbiased]):
            if all(map(_agrees, values, np.transpose(versions))):
                chances = np.fmin([_last_place(value) / 2 for value in values] / deviation, 1)
                chances[(values == np.rint(values)) & (abs(values) <= LARGEST_SCORE)] = 1
                if chances.prod() < LEAST_CHANCE:
                    return True
        return False


def _running_moments(points: Floats, first: int) -> Floats:
    """(len(points) − first, 5, d) figures of ``points[:start]``, for each start from `first` on.

    They are each column's count of values, count of non-zero values, sum, standard deviation with
    the divisor n, and greatest absolute value.
    """
    origin = np.nan_to_num(points[first - 1])  # squares about it lose no digits to an offset

    def sums(rows: Floats) -> Floats:
        columns = np.ascontiguousarray(rows.T)
        present = ~np.isnan(columns)
        values = np.where(present, columns, 0)
        offsets = np.where(present, columns - origin[:, None], 0)
        terms = present, values != 0, values, offsets, offsets**2
        return np.array([*(term.sum(axis=1) for term in terms), abs(values).max(axis=1)])

    step = 1 << 13  # rows at a time, so that no column is copied whole
    above = [sums(points[top : min(top + step, first)]) for top in range(0, first, step)]
    parts = np.array([*above, *(sums(row[None]) for row in points[first:-1])])
    count, terms, total, offset, squares = np.cumsum(parts[:, :5], axis=0).transpose(1, 0, 2)
    deviation = np.sqrt(np.fmax(squares / count - (offset / count) ** 2, 0))
    largest = np.maximum.accumulate(parts[:, 5])
    return np.stack([count, terms, total, deviation, largest], axis=1)[len(above) - 1 :]


def _agrees(shown: float, versions: Collection[float]) -> bool:
    """Whether `shown` is one of these numbers, rounded to the decimals that it has."""
    tolerance = max(min(_last_place(shown), 1) * 0.501, ROUNDING * abs(shown))
    return any(abs(shown - version) <= tolerance for version in versions)


def _last_place(value: float) -> float:
    """The unit of the last non-zero digit: 0.01 for 2.25, and 100 for 1500. For 0 it is 1."""
    digits, _, exponent = np.format_float_scientific(value, trim="-").partition("e")
    return 10.0 ** (int(exponent) - len(digits.partition(".")[2]))
