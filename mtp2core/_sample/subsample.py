"""A few rows that stand for a large sample, to place grids and to run quick tests on."""

from typing import NamedTuple

import numpy as np

from .._utils.typing import Floats, Integers, Table
from .passes import take
from .ties import median

BLOCK = 64  # rows whose weights are summed together in drawing by weight
LIGHT_MASS = 1e-3  # of a row drawn without regard to weight, beside one drawn by weight


class Subsample(NamedTuple):
    """(m, d) rows of a sample, of which the first `drawn` were drawn by weight.

    In a weighted sample the others were drawn evenly, to show how far the light rows reach. Their
    `masses` are then small. Without weights there are no others, and `masses` is None.
    """

    rows: Floats
    masses: Floats | None
    drawn: int

    @classmethod
    def of(cls, table: Table, weights: Floats | None, count: int = 4096) -> "Subsample":
        """With `count` rows of each kind, drawn with replacement. The same on every call."""
        numbers, masses = drawn_rows(len(table), weights, count), None
        if weights is not None:
            numbers = np.append(numbers, drawn_rows(len(table), None, count))
            masses = np.repeat([1, LIGHT_MASS], count)
        return cls(np.ascontiguousarray(take(table, numbers), np.float64), masses, count)

    @property
    def by_weight(self) -> Floats:
        """The rows that were drawn by weight: an unweighted sample from the weighted one."""
        return self.rows[: self.drawn]


def drawn_rows(n: int, weights: Floats | None, count: int) -> Integers:
    """`count` numbers of n rows, drawn by weight with replacement. The same on every call."""
    rng = np.random.default_rng(0)
    if weights is None:
        return rng.integers(n, size=count)

    # Draw a block and then a row in it, which spares a running sum over all the rows.
    starts = np.arange(0, n, BLOCK)
    totals = np.add.reduceat(weights, starts)
    blocks = rng.choice(len(starts), count, p=totals / totals.sum())
    members = starts[blocks, None] + np.arange(BLOCK)
    running = np.cumsum(weights.take(members, mode="clip") * (members < n), axis=1)
    targets = rng.random((count, 1)) * running[:, -1:]
    return starts[blocks] + (running < targets).sum(axis=1)


def centre_and_spread(values: Floats) -> tuple[float, float]:
    """The median of some values, and the median distance from it of those that differ, or 0."""
    centre = median(values)
    distances = abs(values[values != centre] - centre)
    return centre, median(distances) if len(distances) else 0.0
