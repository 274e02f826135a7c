"""Where a fixed triangulation cuts under a tent, and so understates its integral."""

import numpy as np

from ..._kernels.creases import follow
from ..._typing import Floats, Indices
from .surface import Surface

MENDED = 0.9  # share of the lost mass that one round goes after; the rest is mostly solver noise
SLIGHT = 1e-4  # share of the error; an edge that loses less gets no point
GROWTH = 0.25  # the most new points, as a share of the old
LEAST_GROWTH = 50  # points; fewer would not be worth a round


def crossings(tent: Surface, edges: Indices, areas: Floats, error: float) -> Floats:
    """The points where creases cross the edges that lose the most mass.

    `areas` are twice those of the triangles on each edge.
    """
    shortfalls, shares = follow(tent.envelope, tent.values - tent.log_mass, edges)
    losses = areas * shortfalls / 2
    worst = np.flatnonzero(losses > SLIGHT * error)
    worst = worst[np.argsort(-losses[worst], kind="stable")]
    total = np.cumsum(losses[worst])
    needed = np.searchsorted(total, MENDED * losses[worst].sum()) + 1
    worst = np.sort(worst[: min(needed, max(LEAST_GROWTH, int(GROWTH * len(tent.points))))])
    starts, ends = tent.points[edges[worst].T]
    return starts + shares[worst, None] * (ends - starts)
