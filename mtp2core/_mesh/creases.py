"""Where a fixed triangulation cuts under a tent, and so understates its integral."""

import numpy as np

from .._kernels.creases import hearts
from .._kernels.triangulation import Triangulation
from .._utils.typing import Floats
from .integral import SimplexIntegral
from .surface import Surface

MENDED = 0.9  # share of the lost mass that one round goes after; the rest would mostly move anyway


def crossings(tent: Surface, triangulation: SimplexIntegral, least: float, most: int) -> Floats:
    """Up to `most` points where the tent's creases cross the edges that lose the most mass.

    The triangulation is on the tent's poles. An edge that loses under `least` gets no point.
    """
    values = tent.values
    edges, shares, points, chords = hearts(tent.poles, values, triangulation.edges)

    # An edge's mass is its term of the Hessian. It loses that times the slope at which the tent
    # rises above its chord, where that mass lies.
    losses = triangulation.edge_masses(values) * (tent(points) - chords) / shares
    worst = np.flatnonzero(losses > least)
    worst = worst[np.argsort(-losses[worst])]
    needed = np.searchsorted(np.cumsum(losses[worst]), MENDED * losses[worst].sum()) + 1
    worst = np.sort(worst[: min(needed, most)])

    edges = edges.take(worst, axis=0)
    walker = Triangulation(tent.poles, tent.simplices)
    shares = walker.crossings(values - values.max(), edges, shares[worst])
    starts, ends = tent.poles.take(edges.T, axis=0)
    return (starts + shares[:, None] * (ends - starts)).compress(shares > 0, axis=0)
