"""Where to put the lines of a grid. Every choice follows a rescaling or a shift of a column."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from ..._typing import Floats
from .kuhn import meeting_cubes
from .support import Support

Lines = list[Floats]
Family = Callable[[float], Lines]

SCORES = np.linspace(-2, 2, 5)  # normal scores of the quantiles between which lines are even
REACH = 2.0  # scales from the mean, beyond which a graded grid's steps grow
MAX_LINES = 2000  # an axis; keeps the codes of grid points within int64 for d ≤ 4


def dominant_scales(support: Support) -> Floats:
    """Axis scales near the standard deviations, in which an MTP2 Gaussian is LLC.

    If its precision K is an M-matrix, then K s ≥ 0 for s = cov·v with any v ≥ 0, and that is
    diagonal dominance after scaling.
    """
    deviations = np.sqrt(np.maximum(support.cov.diagonal(), 1e-24))
    correlation = support.cov / np.outer(deviations, deviations)
    np.fill_diagonal(correlation, 1)
    pull = correlation.clip(0, 1).sum(1)
    return deviations * pull / pull.mean()


def on_levels(support: Support, cubes: int) -> Lines | None:
    """The lattice that the sample lies on, if there is one and at most `cubes` are met."""
    if not all(support.levels):
        return None
    found = [np.arange(count + 1) / count for count in support.levels]
    return None if meeting_cubes(support, found, cubes) is None else found


def even(support: Support) -> Family:
    """Equal steps on each axis, which meet the levels of a column that has only a few."""
    scales, counts = dominant_scales(support), support.levels

    def lines(width: float) -> Lines:
        found = []
        for mean, scale, count in zip(support.mean, scales, counts, strict=True):
            step = max(width * scale, 1 / MAX_LINES)
            if count * step < 1.5 and count:
                found.append(np.linspace(0, 1, count * max(round(1 / (count * step)), 1) + 1))
            else:
                places = np.arange(np.floor(-mean / step), np.ceil((1 - mean) / step) + 1)
                found.append(mean + step * places)
        return found

    return lines


def graded(support: Support) -> Family:
    """Steps that grow in proportion to the distance, beyond REACH scales from the mean."""
    spans = REACH * dominant_scales(support)

    def lines(width: float) -> Lines:
        found = []
        for mean, span in zip(support.mean, spans, strict=True):
            low, high = np.arcsinh(np.array([-mean, 1 - mean]) / span)
            step = max(width / REACH, (high - low) / MAX_LINES)
            places = np.arange(np.floor(low / step), np.ceil(high / step) + 1)
            found.append(mean + span * np.sinh(step * places))
        return found

    return lines


def by_quantiles(support: Support) -> Family:
    """Lines that crowd where the sample does, for skewed or heavy-tailed columns."""
    points, weights = support.summary
    knots = []
    for column in points.T:
        order = np.argsort(column)
        shares = np.cumsum(weights[order]) - weights[order] / 2
        levels = np.interp(ndtr(SCORES), shares, column[order])
        knots.append(np.concatenate([[0], levels, [1]]))
    scores = np.concatenate([[SCORES[0] - 1.5], SCORES, [SCORES[-1] + 1.5]])

    def lines(width: float) -> Lines:
        half = min(int(np.ceil(scores[-1] / width)), MAX_LINES // 2)
        wanted = np.linspace(scores[0], scores[-1], 2 * half + 1)
        found = [np.interp(wanted, scores, levels) for levels in knots]
        return [np.unique(np.round(levels, 7)) for levels in found]

    return lines


def finest(support: Support, family: Family, cubes: int) -> Lines:
    """The family's finest grid, to within a few percent, on which at most `cubes` are met."""
    coarse, fine = 8.0, 1e-3
    while coarse > 1.04 * fine:
        width = np.sqrt(coarse * fine)
        if meeting_cubes(support, family(width), cubes) is None:
            fine = width
        else:
            coarse = width
    return family(coarse)
