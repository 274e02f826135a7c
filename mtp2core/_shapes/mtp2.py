"""MTP2 in the plane: creases may not fall, and the knots lie on the grid through the rows.

The tent over supermodular heights on a grid is supermodular. So any tent is repaired by reading it
on a grid, and mending the cells that are not.
"""

import numpy as np

from .._mesh.bowl import Bowl
from .._mesh.grid import Grid
from .._mesh.polygon import Polygon
from .._mesh.surface import Surface
from .._sample.cells import Weighted
from .._sample.prepared import Prepared
from .._solvers.relaxation import Relaxation
from .._task import EXACT, Task
from .._utils.typing import Floats, Indices
from . import limits
from .base import Shape
from .candidate import Candidate, FromSurface, read
from .cuts import Cutter
from .volume import THINNEST, require_area

FIRST_GRID = 350  # crossings; a smaller grid is hardly quicker to solve
FINE_GRID = 2400
PROVEN_GRID = 10_500  # crossings of the whole grid, up to which the default is to prove EXACT
MOST_READ = 2_000_000  # crossings of a grid on which a tent is repaired


class PlanarMTP2(Shape):
    """Fits come from coarse grids at first, and then from repairing the rounds' tents."""

    def __init__(self, sample: Prepared, task: Task) -> None:
        super().__init__(sample, task)
        support = Polygon.around(sample.rows.points[sample.corners], min_max_closed=True)
        require_area(sample, support)
        self.bowl = Bowl.dependent(*sample.rows, None)
        self.cutter = Cutter(None, self.bowl)

        # Each corner costs every grid two lines, so a round support gives way to a polygon.
        most = 100 if task.tol is None else int(np.clip(4 / task.tol**0.5, 100, 1000))
        self._exact = sample.exact and len(support.corners) <= most
        if len(support.corners) > most:
            corners = support.coarsened(most - 8, 8 * sample.frame.grain + THINNEST).corners
            support = Polygon.around(sample.frame.representable(corners), min_max_closed=True)
        self._whole = Grid(support, *sample.frame.representable(sample.rows.points).T)

        small = self._exact and self._whole.size <= PROVEN_GRID
        self.tolerance = EXACT if small else limits.PLANAR
        self._size = FIRST_GRID
        self._distance = 1.0  # nats from the guide to the next fit, about
        if task.start is not None:
            self._size, self._distance = FINE_GRID, self.negligible
        if self.goal < limits.PLANAR / 4:  # the rounds go further anyway, and need only a guide
            self._size = FIRST_GRID

    def improve(self, best: Candidate | None) -> Candidate:
        """The best fit on some of the lines, from a round with the rows' weights spread."""
        sample, distance = self.sample, self._distance
        grid = self._whole.thinned(*sample.rows, self._size)
        mesh, members = self._on_grid(grid)
        if best is not None:
            guide = best(mesh.poles)
        elif self.task.start is not None:
            guide = Surface(mesh.poles, read(self.task.start, mesh.poles, sample)).values
        else:
            guide = self.bowl(mesh.poles)

        accuracy = min(distance / 10, 1e-2)
        found = mesh.solve(guide, distance, accuracy)
        fit = self._swept(grid, found.tent.heights[members])
        exploited = found.claimed - fit.loglik > 0.3 * min(distance, 0.02)
        if exploited:
            # It has creases that only its triangulation made cheap. Allow none but a blend's.
            found = mesh.solve((guide + found.tent.values) / 2, distance, accuracy / 5, rigid=True)
            rigid = self._swept(grid, found.tent.heights[members])
            fit = max(fit, rigid, key=lambda fit: fit.loglik)

        before = Surface(mesh.poles, guide).loglik(*sample.rows) if best is None else best.loglik
        gain = max(fit.loglik - before, 0.0)
        self._distance = min(max(gain / 10, min(self.negligible, 1e-2)), 1.0)
        if gain > 0.3:  # the grid is yet to be used from a guide of the right scale
            self.promise = gain
        elif self.goal < limits.PLANAR / 4:  # a finer grid is wanted only if the rounds fail
            self.promise, self.exhausted, self._size = 0.0, self._size == FINE_GRID, FINE_GRID
        elif exploited and best is not None and gain > limits.PLANAR / 4:
            # Grids suit smooth densities. Sharp ones are better left to the rounds and the repair.
            self.exhausted = True
            self.leave_to_rounds()
        else:
            self.promise = 2 / FIRST_GRID if self._size == FIRST_GRID else gain / 10
            self.exhausted = grid is self._whole or self._size > 2000 + sample.effective_size / 1000
            self._size = max(FINE_GRID, int(2.75 * self._size))
        return fit

    def relax(self, cells: Weighted) -> Relaxation:
        """The whole grid at once if it is tiny, or if cuts would grow to its size.

        They do where much of the estimate is a product, as with hardly any correlation. But a grid
        with far fewer lines than rows is slow to solve.
        """
        size = self._whole.size
        cov = np.cov(cells.points.T, aweights=cells.weights, bias=True)
        near_product = cov[0, 1] < 0.2 * np.sqrt(cov[0, 0] * cov[1, 1])
        dense = near_product and self.goal < 1e-4 and cells.size**2 / 4 < size <= PROVEN_GRID
        if self._exact and (dense or size <= 2 * FIRST_GRID):
            return self._whole_relaxation()
        return super().relax(cells)

    def replace(self, relaxation: Relaxation) -> Relaxation:
        """Change to the whole grid, which has every cut, once the cuts have outgrown it."""
        outgrown = self.cutter is not None and len(relaxation.poles) > 1.4 * self._whole.size
        return self._whole_relaxation() if self._exact and outgrown else relaxation

    def repair(self, relaxation: Relaxation, tent: Surface, hope: float) -> Candidate | None:
        if self.cutter is None:
            return self._swept(self._whole, tent.heights[self._members])
        grid = self._whole
        if grid.size > min(10 * len(relaxation.poles), MOST_READ):
            if hope > 2 * self.goal:
                return None
            knots = self.sample.frame.representable(tent.main_knots(0.02 * self.goal**0.5))
            while (grid := Grid(grid.support, *knots.T)).size > MOST_READ:
                knots = knots[: int(0.8 * len(knots))]  # the greatest come first
        return self._swept(grid, tent(grid.points))

    def _on_grid(self, grid: Grid) -> tuple[Relaxation, Indices]:
        relaxation = Relaxation(self.sample, self.bowl, self.task)
        members = relaxation.add_poles(grid.points)
        relaxation.add_cuts(grid.constraints().renumbered(members))
        return relaxation, members

    def _whole_relaxation(self) -> Relaxation:
        relaxation, self._members = self._on_grid(self._whole)
        relaxation.set_cells(self.sample.rows)
        self.cutter = None
        return relaxation

    def _swept(self, grid: Grid, heights: Floats) -> Candidate:
        surface = Surface(grid.points, grid.supermodular(heights), grain=self.sample.frame.grain)
        return FromSurface(surface, self.sample)
