"""Continue a fit y of the heavy rows to the light ones, as x ↦ sup_z y(z) − k ‖x − z‖₁.

This sup-convolution has the shape of y. For some a and b, it adds a mass of a / k outside the
support of y, and lowers the light rows' log-likelihood by b k. So the best slope is k = √(a / b). A
solver could not follow a tent to such depths.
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

# Limits on k, in nats for each step of a lattice, or for each spread of a column.
LEAST_SLOPE = 1e4  # more than a fit without light rows falls anywhere that matters
GREATEST_SLOPE = 5e6  # a few units down any steeper slope, rounding passes 1e-7

KNOT_TOLERANCE = 1e-8  # nats by which a knot must stand out to be kept


def continued(
    points: Floats, values: Floats, rows: Weighted, mass: Callable[[Floats], float]
) -> Floats:
    """(N,) heights of the continuation at the (N, d) `points`. They are not normalised.

    `values` are the heavy rows' log-density at the points, and −inf outside its support. `rows` are
    all the rows, and `mass` takes (N,) heights to the integral of their exponential.
    """
    inside = np.flatnonzero(np.isfinite(values))
    lifted = KDTree(
        np.column_stack([points[inside], (values.max() - values[inside]) / LEAST_SLOPE])
    )

    def supremum(queries: Floats) -> tuple[Floats, Floats]:
        """y(z) and ‖x − z‖₁ at the best z for each x: the nearest, if depth counts as distance."""
        nearest = inside[lifted.query(np.column_stack([queries, np.zeros(len(queries))]), p=1)[1]]
        return values[nearest], abs(queries - points[nearest]).sum(axis=1)

    tops, distances = supremum(points)
    added = LEAST_SLOPE * max(mass(tops - LEAST_SLOPE * distances) - 1, 0)
    cost = max(float(rows.weights @ supremum(rows.points)[1]), GREATEST_SLOPE**-2)
    return tops - np.sqrt(added / cost).clip(LEAST_SLOPE, GREATEST_SLOPE) * distances


def on_grid(prepared: Prepared, grid: Grid, sample: Sample, heavy: Fit) -> Fit:
    """The continuation of a planar MTP2 fit, on the `grid` through all the rows of `sample`.

    It states the log-likelihood of `heavy`. Its tent is built only when asked for.
    """
    frame, units = prepared.frame, prepared.spreads

    def mass(heights: Floats) -> float:
        """The integral of exp(tent) for heights on the grid, from the shift that normalises it."""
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
            prepared, grid, GreedyInsertion(grid.points), heights, KNOT_TOLERANCE, inner.FLAT
        )
        return Fit.of(found, prepared).tent

    return Fit(heavy.loglik, build, heavy.loglik_error)
