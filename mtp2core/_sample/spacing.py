"""Recognise rows that lie on a lattice: one step for all columns, and an offset for each."""

from dataclasses import dataclass

import numpy as np

from .._kernels import kuhn
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Table

# Relative to a column's largest magnitude: the error of a few operations in each precision.
DOUBLE_ROUNDING = 4 * float(np.finfo(np.float64).eps)
SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
MAX_MISFIT = 4e-3  # steps; anything further from a lattice point is a value of its own
FIRST_ROWS = 256  # rows; enough to find the step of most samples, or to show that there is none


@dataclass(frozen=True)
class Spacing:
    """Every row is at origin + step · integers.

    Attributes
    ----------
    misfit : (d,)
        In steps, how far a column is off the lattice: at most float32 rounding.
    jitter : (d,)
        The same, or 0 where float64 rounding explains it. No bound may rest on that.
    """

    origin: Floats
    step: float
    misfit: Floats
    jitter: Floats


def find_spacing(
    rows: Table, low: Floats, high: Floats, finest: float, n_threads: int | None = None
) -> Spacing | None:
    """The coarsest lattice through `low` that holds the rows; None if its step is below `finest`.

    `low` and `high` are the extremes of the columns of `rows`.
    """
    spans, sizes = high - low, np.maximum(-low, high)
    widest = spans.argmax()
    if spans[widest] == 0:
        return Spacing(low, 1.0, np.zeros(len(low)), np.zeros(len(low)))
    for rounding in (DOUBLE_ROUNDING, SINGLE_ROUNDING):
        errors = rounding * (sizes + sizes[widest] * (spans / spans[widest]))
        cells = _count_cells(rows[:FIRST_ROWS], low, spans[widest], errors, 1, finest, n_threads)
        if cells and len(rows) > FIRST_ROWS:
            cells = _count_cells(rows, low, spans[widest], errors, cells, finest, n_threads)
        if cells:
            step = _sharpened(spans[widest] / cells, spans, rounding * sizes)
            jitter = misfit(rows, low, step, n_threads)[0]
            explained = jitter * step <= DOUBLE_ROUNDING * sizes
            return Spacing(low, step, jitter, np.where(explained, 0.0, jitter))
    return None


def _count_cells(
    rows: Table,
    low: Floats,
    span: float,
    errors: Floats,
    cells: int,
    finest: float,
    n_threads: int | None,
) -> int:
    """The least multiple of `cells` whose steps across `span` meet every row, or 0."""
    while (step := span / cells) >= finest:
        jitter, where = misfit(rows, low, step, n_threads)
        off = np.flatnonzero(jitter > np.minimum(errors / step, MAX_MISFIT))
        if not len(off):
            return cells
        axis = off[0]
        position = (float(rows[where[axis], axis]) - low[axis]) / step
        cells *= max(_denominator(position, errors[axis] / step), 2)
    return 0


def _denominator(value: float, error: float) -> int:
    """The first denominator q in the continued fraction for which q · value is nearly whole."""
    previous, current = 0, 1
    before, remainder = 1.0, value % 1
    while remainder > min(current * error, MAX_MISFIT):
        quotient, rest = divmod(before, remainder)
        previous, current = current, int(quotient) * current + previous
        before, remainder = remainder, rest
    return current


def _sharpened(step: float, spans: Floats, errors: Floats) -> float:
    """The shortest decimal that the most precise column allows as the step."""
    cells = np.rint(spans / step)
    axis = np.argmin(np.where(cells > 0, errors / np.maximum(cells, 1), np.inf))
    step = float(spans[axis] / cells[axis])
    for digits in range(3):
        short = float(f"{step:.{digits}e}")
        if abs(short - step) * cells[axis] <= errors[axis] / 2:
            return short
    return step


def misfit(
    rows: Table, origin: Floats, step: float, n_threads: int | None
) -> tuple[Floats, list[int]]:
    """Each column's largest distance from the lattice in steps, and the row that has it."""
    steps = np.full(len(origin), step)

    def work(part: slice) -> tuple[Floats, Floats]:
        distances, where = kuhn.misfit(rows[part], origin, steps)
        return distances, (where + part.start).astype(np.float64)

    distances, where = np.array(map_chunks(work, len(rows), n_threads)).transpose(1, 0, 2)
    parts = distances.argmax(axis=0)
    return distances.max(axis=0), [int(where[part, axis]) for axis, part in enumerate(parts)]
