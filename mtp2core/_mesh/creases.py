"""Where a fixed triangulation cuts under a tent, and so understates its integral."""

import numpy as np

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
    edges = triangulation.edges
    edges = np.where((values[edges[:, 0]] >= values[edges[:, 1]])[:, None], edges, edges[:, ::-1])
    starts, steps = tent.poles[edges[:, 0]], tent.poles[edges[:, 1]] - tent.poles[edges[:, 0]]
    tops, drops = values[edges[:, 0]], values[edges[:, 0]] - values[edges[:, 1]]

    # An edge's mass lies within about a nat of its higher end, and is its term of the Hessian.
    # It loses that times the slope at which the tent rises there above the edge's chord.
    hearts = 1 / (2 + drops / 2)
    excess = tent(starts + hearts[:, None] * steps) - (tops - hearts * drops)
    losses = triangulation.edge_masses(values) * excess / hearts
    worst = np.argsort(-losses)[: np.count_nonzero(losses > least)]
    needed = np.searchsorted(np.cumsum(losses[worst]), MENDED * losses[worst].sum()) + 1
    worst = np.sort(worst[: min(needed, most)])

    walker = Triangulation(tent.poles, tent.simplices)
    shares = walker.crossings(values - values.max(), edges[worst], hearts[worst])
    return (starts[worst] + shares[:, None] * steps[worst])[shares > 0]
