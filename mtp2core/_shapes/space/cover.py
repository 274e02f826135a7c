"""The last step of both estimates: a tent that holds every row, whatever was rounded."""

import numpy as np

from ..._tents.simplex import SimplexTent
from ..._typing import Floats, Indices

# Shares by which the support is enlarged, at a cost of d times as many nats.
STRETCHES = (0.0, *np.logspace(-14, -2, 25))


def covering_tent(
    points: Floats, heights: Floats, simplices: Indices, rows: Floats, n_threads: int | None
) -> SimplexTent:
    """The normalised tent, stretched about its middle as little as makes it finite at `rows`.

    Rows on the boundary can fall just outside computed vertices. Stretching keeps every shape.
    """
    offsets = points - points[0]
    offsets -= offsets.mean(0)
    for stretch in STRETCHES:
        tent = SimplexTent.normalised(points + stretch * offsets, heights, simplices)
        if np.isfinite(tent.evaluate(rows, n_threads)).all():
            break
    return tent
