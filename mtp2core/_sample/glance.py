"""A few rows that stand for a large sample, to place grids and to run quick tests on."""

import numpy as np

from .._utils.typing import Floats, Integers
from .checked import Sample

BLOCK = 64  # rows whose weights are summed together in drawing by weight


def drawn_rows(sample: Sample, count: int) -> Integers:
    """`count` row numbers, drawn by weight with replacement. They are the same on every call."""
    rng = np.random.default_rng(0)
    weights = sample.weights
    if weights is None:
        return rng.integers(sample.n, size=count)

    # Draw a block and then a row in it, which spares a running sum over all the rows.
    starts = np.arange(0, len(weights), BLOCK)
    totals = np.add.reduceat(weights, starts)
    blocks = rng.choice(len(starts), count, p=totals / totals.sum())
    members = starts[blocks, None] + np.arange(BLOCK)
    running = np.cumsum(weights.take(members, mode="clip") * (members < len(weights)), axis=1)
    targets = rng.random((count, 1)) * running[:, -1:]
    return starts[blocks] + (running < targets).sum(axis=1)


def centre_and_spread(values: Floats) -> tuple[float, float]:
    """The median of some values, and the median distance from it of those that differ, or 0."""
    centre = float(np.median(values))
    distances = abs(values[values != centre] - centre)
    return centre, float(np.median(distances)) if len(distances) else 0.0
