"""A fit y of the heavy rows, continued to the light ones as sup_z y(z) − k‖x − z‖₁.

That is of the class of y. It adds a mass of a / k, and costs the light rows b k. A solver does not
follow a tent to such depths.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from .._kernels.thinning import GreedyInsertion
from .._mesh.grid import Grid
from .._mesh.regular import RegularTriangulation
from .._mesh.tent import Tent
from .._path.fit import Fit
from .._sample.cells import Weighted
from .._sample.checked import Sample
from .._sample.prepared import Prepared
from .._utils.typing import Floats
from . import inner

# Nats for each step of a lattice, or each spread of a column.
STEEP = 1e4  # more than a fit without light rows falls anywhere that matters
STEEPEST = 5e6  # a few units down any steeper slope, rounding passes 1e-7

SLACK = 1e-8  # nats by which a knot must stand out to be kept


def continued(
    points: Floats, values: Floats, rows: Weighted, mass: Callable[[Floats], float]
) -> Floats:
    """Heights at all the points, from `values` of which some are finite and have a `mass` of 1."""
    inside = np.flatnonzero(np.isfinite(values))
    lifted = KDTree(np.column_stack([points[inside], (values.max() - values[inside]) / STEEP]))

    def supremum(queries: Floats) -> tuple[Floats, Floats]:
        """It is at the nearest point, once depth counts as distance."""
        nearest = inside[lifted.query(np.column_stack([queries, np.zeros(len(queries))]), p=1)[1]]
        return values[nearest], abs(queries - points[nearest]).sum(axis=1)

    tops, distances = supremum(points)
    added = STEEP * max(mass(tops - STEEP * distances) - 1, 0)
    cost = max(float(rows.weights @ supremum(rows.points)[1]), STEEPEST**-2)
    return tops - np.sqrt(added / cost).clip(STEEP, STEEPEST) * distances


def on_grid(prepared: Prepared, grid: Grid, sample: Sample, heavy: Fit) -> Fit:
    """For planar MTP2, on the grid through the rows."""
    frame, units = prepared.frame, prepared.spreads

    def mass(heights: Floats) -> float:
        normalised = RegularTriangulation(
            grid.points, heights, coordinate_ulp=frame.coordinate_ulp
        ).heights
        return float(np.exp(heights.max() - normalised.max()))

    def build() -> Tent:
        values = heavy.tent.evaluate(frame.outward(grid.points), 1) - frame.log_jacobian
        assert sample.weights is not None
        rows = Weighted(frame.inward(sample.points) / units, sample.weights)
        heights = grid.supermodular(continued(grid.points / units, values, rows, mass))
        found = inner.thinned(
            prepared, grid, GreedyInsertion(grid.points), heights, SLACK, inner.FLAT
        )
        return Fit.of(found, prepared).tent

    return Fit(heavy.loglik, build, heavy.loglik_error)
