"""The last step of a fit: a tent that holds every row, whatever was rounded."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._kernels.integral import determinants
from .._utils.typing import Floats, Indices
from .bulk import Bulk
from .carving import compact
from .regular import RegularTriangulation
from .restriction import evaluate_once
from .simplex_tent import SimplexTent
from .tent import Tent

AnyTent = TypeVar("AnyTent", bound=Tent)


def least_stretched(stretched: Callable[[float], AnyTent], rows: Floats) -> AnyTent:
    """A tent, stretched about its middle by as small a fraction as makes it finite at `rows`.

    Rows on the boundary can fall just outside computed vertices. Stretching keeps every shape, and
    costs d nats times the fraction.
    """
    for fraction in (0.0, *np.logspace(-14, -2, 25)):
        tent = stretched(fraction)
        if np.isfinite(evaluate_once(tent, rows)).all():
            break
    return tent


def covering_tent(points: Floats, heights: Floats, simplices: Indices, rows: Floats) -> SimplexTent:
    """The normalised tent on these simplices, stretched until it holds `rows`."""
    lifted, simplices = compact(np.column_stack([points, heights]), simplices)
    points, heights = lifted[:, :-1], lifted[:, -1]
    plain = SimplexTent.normalised(points, heights, simplices)

    def stretched(fraction: float) -> SimplexTent:
        # About the mean of the knots, a far and light one would draw the mass away from the rows.
        moved = points + fraction * (points - plain.moments()[0])
        return SimplexTent.normalised(moved, heights, simplices)

    return least_stretched(lambda fraction: stretched(fraction) if fraction else plain, rows)


def without_cliffs(surface: RegularTriangulation) -> tuple[Indices, Floats]:
    """The simplices less the cliffs, and the middle of each cliff.

    Poles that almost lie in a wall of the hull leave slivers across which the tent falls too
    steeply to be evaluated. Concavity keeps them on the boundary, where stretching replaces them.
    """
    narrow, steep = 1e-7, 2e6  # in widths of the bulk of the poles, and nats for each such width
    bulk = Bulk.of(surface.poles)
    white = bulk.whitened(surface.poles)
    volumes = determinants(white, surface.simplices)
    kept = volumes > 0
    small = np.flatnonzero(kept & (volumes < 1e4 * narrow))

    # The direction in which each small simplex is thinnest, and its fall along that direction.
    lifted = np.column_stack([white, surface.heights])[surface.simplices[small]]
    edges = lifted[:, 1:] - lifted[:, :1]
    mixes, widths, axes = np.linalg.svd(edges[..., :-1])
    drops = abs((mixes[..., -1] * edges[..., -1]).sum(axis=1))
    ordinary = white[bulk.ordinary]
    across = ordinary[:: len(ordinary) // 64 + 1] @ axes[:, -1].T
    spans = np.ptp(np.percentile(across, [10, 90], axis=0), axis=0)
    widths = widths[:, -1] / np.maximum(spans, 1e-300)

    cliffs = small[(widths < narrow) & (drops > steep * widths)]
    kept[cliffs] = False
    return surface.simplices[kept], surface.poles[surface.simplices[cliffs]].mean(axis=1)
