"""Where a fixed triangulation cuts under a tent, and so understates its integral."""

import numpy as np

from .._kernels.creases import edge_mass_centres
from .._kernels.triangulation import Triangulation
from .._utils.typing import Floats
from .integral import SimplexIntegral
from .regular import RegularTriangulation

MARKED_FRACTION = 0.9  # of the lost mass; the rest would mostly move in the next round anyway


def crease_points(
    tent: RegularTriangulation, triangulation: SimplexIntegral, least: float, most: int
) -> Floats:
    """(k ≤ most, d) new poles, where the tent's creases cross the edges that lose the most mass.

    The triangulation is on the tent's poles. Where one of its edges crosses a crease, the chord
    lies under the tent, and mass is lost. Edges are marked, the worst first, until they hold
    `MARKED_FRACTION` of the loss. An edge that loses under `least`, of a total mass of 1, is
    ignored.
    """
    values = tent.values
    edges, fractions, points, chords = edge_mass_centres(tent.poles, values, triangulation.edges)

    # An edge's mass is its term of the Hessian. It loses that times the slope at which the tent
    # rises above its chord, where that mass lies.
    losses = triangulation.edge_masses(values) * (tent(points) - chords) / fractions
    worst = np.flatnonzero(losses > least)
    worst = worst[np.argsort(-losses[worst])]
    needed = np.searchsorted(np.cumsum(losses[worst]), MARKED_FRACTION * losses[worst].sum()) + 1
    worst = np.sort(worst[: min(needed, most)])

    edges = edges.take(worst, axis=0)
    walker = Triangulation(tent.poles, tent.simplices)
    fractions = walker.crease_fractions(values - values.max(), edges, fractions[worst])
    starts, ends = tent.poles.take(edges.T, axis=0)
    return (starts + fractions[:, None] * (ends - starts)).compress(fractions > 0, axis=0)
