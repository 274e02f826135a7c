"""A one-dimensional marginal as a tent, for what only a tent can do in closed form."""

from collections.abc import Callable

import numpy as np

from .._mesh.simplex_tent import SimplexTent
from .._utils.typing import Floats

FIRST_KNOTS = 17
MAX_HALVINGS = 40  # of an interval; beside the ends, the log-density falls without limit


def traced_tent(
    logpdf: Callable[[Floats], Floats], low: float, high: float, tolerance: float
) -> SimplexTent:
    """The tent through points of a concave `logpdf` on [low, high], normalised.

    An interval is halved until its chord is within about `tolerance` nats at the top, and within
    (1 + depth²) times that further down, where there is little mass. By concavity, the error at
    the midpoint is at least half of the greatest.
    """
    knots = np.linspace(low, high, FIRST_KNOTS)
    heights = logpdf(knots)
    unsettled = np.arange(len(knots) - 1)
    for _ in range(MAX_HALVINGS):
        middles = knots[unsettled] / 2 + knots[unsettled + 1] / 2
        values = logpdf(middles)
        chords = (heights[unsettled] + heights[unsettled + 1]) / 2
        highest = np.max([heights[unsettled], values, heights[unsettled + 1]], axis=0)
        depths = np.maximum(heights.max() - highest, 0)
        with np.errstate(invalid="ignore", over="ignore"):  # an end has the height -inf
            coarse = values - chords > tolerance * (1 + depths**2)
        coarse &= (knots[unsettled] < middles) & (middles < knots[unsettled + 1])
        if not coarse.any():
            break
        unsettled = unsettled[coarse]
        knots = np.insert(knots, unsettled + 1, middles[coarse])
        heights = np.insert(heights, unsettled + 1, values[coarse])
        left_halves = unsettled + np.arange(len(unsettled))
        unsettled = np.column_stack([left_halves, left_halves + 1]).ravel()

    inside = np.isfinite(heights)
    starts = np.arange(inside.sum() - 1, dtype=np.int32)
    segments = np.column_stack([starts, starts + 1])
    return SimplexTent.normalised(knots[inside, None], heights[inside], segments)
