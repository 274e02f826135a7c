"""Which lines a grid should have."""

import numpy as np

from ..._typing import Floats
from .cloud import Cloud
from .frame import Frame
from .grid import Grid
from .survey import Survey

LEAST_LINES = 12  # across the support; between fewer, a triangulation loses too much mass
MAX_LINES = 1 << 16  # an axis; only a very thin support gets near this
GAIN_SOUGHT = 0.9  # share of the gain that the lines of one round go after


def whole_grid(survey: Survey) -> Grid:
    """The lines through every point, which hold the estimate's knots, and some between them."""
    support, frame = survey.support, survey.frame
    grid = Grid(support, *frame.representable(survey.cloud.points).T)
    low, high = support.corners.min(axis=0), support.corners.max(axis=0)
    even = frame.representable(np.linspace(low, high, LEAST_LINES + 1)[1:-1])
    return grid.with_lines(
        *(_clear_of(even[:, axis], lines) for axis, lines in enumerate((grid.xs, grid.ys)))
    )


def _clear_of(new: Floats, lines: Floats) -> Floats:
    """Those of the evenly spaced `new` that are not near one of the sorted `lines`."""
    room = (lines[-1] - lines[0]) / LEAST_LINES / 2
    return new[np.searchsorted(lines, new - room) == np.searchsorted(lines, new + room)]


def thinned(grid: Grid, cloud: Cloud, budget: int) -> Grid:
    """A grid of about `budget` crossings on some of the lines of `grid`.

    Half of the lines follow the weight, and half the length. In a thin support few crossings are
    inside, so it gets more lines.
    """
    if grid.size <= budget:
        return grid
    measures = []
    for lines, margin in zip((grid.xs, grid.ys), cloud.margins, strict=True):
        weight = np.interp(lines, *margin)
        measures.append((weight + (lines - lines[0]) / (lines[-1] - lines[0])) / 2)
    count = budget**0.5
    for _ in range(4):
        steps = np.linspace(0, 1, int(min(count, MAX_LINES)) + 2)[1:-1]
        xs, ys = (np.searchsorted(measure[:-1], steps) for measure in measures)
        found = Grid(grid.support, grid.xs[xs], grid.ys[ys])
        if found.size >= 0.8 * budget:
            break
        count *= (budget / found.size) ** 0.5
    return found


def enriched(grid: Grid, cloud: Cloud, gains: Floats, frame: Frame) -> Grid:
    """Split each of the strips between lines whose points would gain the most from a line."""
    new, places = [], frame.representable(cloud.points)
    for lines, values in zip((grid.xs, grid.ys), places.T, strict=True):
        order = np.argsort(values, kind="stable")
        order = order[(gains[order] > 0) & ~np.isin(values[order], lines)]
        strips = np.searchsorted(lines, values[order])
        totals = np.bincount(strips, gains[order], len(lines) + 1)
        ranked = np.argsort(-totals, kind="stable")
        before = np.cumsum(totals[ranked]) - totals[ranked]
        chosen = ranked[(before < GAIN_SOUGHT * totals.sum()) & (totals[ranked] > 0)]
        medians = np.searchsorted(np.cumsum(gains[order]), (np.cumsum(totals) - totals / 2)[chosen])
        new.append(values[order[np.minimum(medians, len(order) - 1)]])
    return grid.with_lines(*new)
