"""The last step of both estimates: a tent that holds every row, whatever was rounded."""

import numpy as np

from ..._carving import compact
from ..._roof import Roof, Tiling
from ..._tents.simplex import SimplexTent
from ..._typing import Floats, Indices

# Shares by which the support is enlarged, at a cost of d times as many nats.
STRETCHES = (0.0, *np.logspace(-14, -2, 25))
CLIFF_WIDTH, CLIFF_SLOPE = 2e-7, 1e6  # standard deviations, and nats for each of them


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


def tiled_tent(
    points: Floats, roof: Roof, tiling: Tiling, rows: Floats, n_threads: int | None
) -> SimplexTent:
    """The tiling on the caller's `points`, less its cliffs.

    Points that almost lie in a wall of the hull leave slivers across which the tent falls too
    steeply to be evaluated. Concavity keeps them on the boundary, where stretching replaces them.
    """
    kept = tiling.determinants > 0
    small = np.flatnonzero(kept & (tiling.determinants < 1e3 * CLIFF_WIDTH))
    lifted = np.column_stack([roof.points, tiling.heights])[tiling.simplices[small]]
    edges = lifted[:, 1:] - lifted[:, :1]
    mixes, widths, _ = np.linalg.svd(edges[..., :-1])
    drops = abs((mixes[..., -1] * edges[..., -1]).sum(1))
    cliffs = small[(widths[:, -1] < CLIFF_WIDTH) & (drops > CLIFF_SLOPE * widths[:, -1])]
    kept[cliffs] = False
    if len(cliffs):
        rows = np.vstack([rows, points[tiling.simplices[cliffs]].mean(1)])
    lifted, simplices = compact(np.column_stack([points, tiling.heights]), tiling.simplices[kept])
    return covering_tent(lifted[:, :-1], lifted[:, -1], simplices, rows, n_threads)
