"""Where a fixed triangulation cuts under a tent, and so understates its integral."""

import numpy as np

from ..._typing import Floats, Indices
from .surface import Surface

MENDED = 0.9  # share of the lost mass that one round goes after; the rest is mostly solver noise
GROWTH = 0.25  # the most new points, as a share of the old
LEAST_GROWTH = 50  # points; fewer would not be worth a round
NEAR_END = 0.05  # share of an edge, over which the tent's slope at each end is measured


def crossings(tent: Surface, edges: Indices, areas: Floats, error: float) -> Floats:
    """The points where creases cross the edges that lose the most mass.

    `areas` are those of the triangles on each edge.
    """
    heights = tent.values
    starts, ends = tent.points[edges[:, 0]], tent.points[edges[:, 1]]
    first, last = heights[edges[:, 0]], heights[edges[:, 1]]
    middles, chords = tent((starts + ends) / 2), (first + last) / 2
    masses = areas * np.exp(middles - tent.log_mass) / 3
    losses = masses * -np.expm1(np.minimum(chords - middles, 0))
    worst = np.flatnonzero(losses > 1e-4 * error)
    if len(worst) == 0:
        return np.empty((0, 2))
    worst = worst[np.argsort(-losses[worst], kind="stable")]
    total = np.cumsum(losses[worst])
    most = max(LEAST_GROWTH, int(GROWTH * len(heights)))
    worst = np.sort(worst[: min(most, np.searchsorted(total, MENDED * total[-1]) + 1)])

    starts, ways, first, last = starts[worst], (ends - starts)[worst], first[worst], last[worst]
    rise = tent(starts + NEAR_END * ways) - (first + NEAR_END * (last - first))
    fall = tent(starts + (1 - NEAR_END) * ways) - (last + NEAR_END * (first - last))
    tiny = np.finfo(float).tiny
    rise, fall = np.maximum(rise, tiny), np.maximum(fall, tiny)
    return starts + np.clip(fall / (rise + fall), NEAR_END, 1 - NEAR_END)[:, None] * ways
