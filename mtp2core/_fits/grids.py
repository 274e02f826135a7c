"""Planar MTP2 fits on ever finer grids, which suit smooth densities."""

from functools import partial

from .._bounds.relaxation import Relaxation
from .._mesh.grid import Grid
from .._mesh.polygon import Polygon
from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation
from .._mesh.tent import Tent
from .._path import costs, limits
from .._path.bracket import Bracket
from .._path.fit import Fit, read
from .._path.source import Gives, Result, Source, Step, next_mesh_size
from .._path.task import Task
from .._sample.outliers import THINNEST
from .._sample.prepared import Prepared
from .._sample.volume import require_area
from .._utils.typing import Floats

FIRST_CROSSINGS = 150  # a smaller grid is hardly quicker to solve
UNSCALED = 0.3  # nats; a grid that gains more had a guide of the wrong scale, and is solved again
DISTANCE = (1e-2, 0.1)  # nats from the guide to the next fit: at most, and before the first


def whole_grid(sample: Prepared) -> Grid:
    """The lines through the rows, on which the estimate's knots lie."""
    support = Polygon.around(sample.rows.points[sample.corners], min_max_closed=True)
    require_area(sample, support)
    return Grid(support, *sample.frame.representable(sample.rows.points).T)


class Grids(Source):
    """A source of fits: the best on some of the lines of `whole`, with up to `limit` crossings."""

    name = "grid"
    gives = Gives.FITS

    def __init__(
        self,
        sample: Prepared,
        bracket: Bracket,
        task: Task,
        whole: Grid,
        quadratic: ReferenceQuadratic,
        limit: int,
    ) -> None:
        self._limit = limit
        self._sample = sample
        self._bracket = bracket
        self._task = task
        self._whole = whole
        self._quadratic = quadratic
        self._size = 0  # the crossings that the last grid aimed at
        self._distance = max(DISTANCE) if task.start is None else min(DISTANCE)

    def propose(self, allowance: float) -> Step | None:
        """The next grid. There is none once the last was the whole grid, or near the limit."""

        def cost(size: int) -> float:
            # Each corner of the support adds a line each way, and about half of them are new.
            lines = size**0.5 + min(len(self._whole.support.corners) / 2, size**0.5)
            solve = self._task.mesh_solve_cost(min(lines**2, self._whole.size), 2)
            return solve + 3 * costs.locate(self._sample.rows.size, 2)

        size = FIRST_CROSSINGS
        if self._size:
            size = next_mesh_size(cost, allowance, self._size, self._limit)
            if not size or self._size >= self._whole.size:
                return None
        return Step(cost(size), partial(self._run, size))

    def _run(self, size: int) -> Result:
        """Solve on about `size` crossings, and again if the guide proves to have been far off."""
        sample, task = self._sample, self._task
        grid = _thinned(sample, self._whole, size)
        guide, self._size = self._bracket.best, size
        while True:
            mesh = Relaxation(sample, self._quadratic, task)
            members = mesh.add_grid(grid, grid.points)
            heights = mesh.fitted(guide.at(mesh.poles, sample), self._distance)
            fit = _swept(sample, grid, heights[members])
            task.charge(2 * costs.locate(sample.rows.size, 2))

            gain = fit.loglik - guide.loglik
            least = min(limits.statistical_tolerance(sample.effective_size), *DISTANCE)
            self._distance = min(max(0.1 * gain, least), max(DISTANCE))
            if gain <= UNSCALED:
                return Result(fit)
            guide = fit


def first_fit(
    sample: Prepared, whole: Grid, quadratic: ReferenceQuadratic, start: Tent | None
) -> Fit:
    """The start, or else the quadratic, made supermodular on a coarse grid."""
    grid = _thinned(sample, whole, FIRST_CROSSINGS)
    guess = quadratic(grid.points) if start is None else read(start, grid.points, sample)
    return _swept(sample, grid, guess)


def on_few_corners(sample: Prepared, whole: Grid, most: int) -> Grid:
    """The grid's lines, on a support of at most `most` corners that holds the true one.

    Each corner adds two lines to any grid, so a round support would make every grid large.
    """
    if len(whole.support.corners) <= most:
        return whole
    corners = whole.support.coarsened(most, 8 * sample.frame.coordinate_ulp + THINNEST).corners
    support = Polygon.around(sample.frame.representable(corners), min_max_closed=True)
    return Grid(support, whole.xs, whole.ys)


def _thinned(sample: Prepared, whole: Grid, size: int) -> Grid:
    """A grid of about `size` crossings, on lines that follow both the weight and the length."""
    points, weights = sample.rows
    if not sample.exact:  # the lines follow quantiles, which some of the cell means show as well
        points, weights = points[::4], weights[::4] / weights[::4].sum()
    return on_few_corners(sample, whole, int(2 * size**0.5)).thinned(points, weights, size)


def _swept(sample: Prepared, grid: Grid, heights: Floats) -> Fit:
    """The valid fit whose tent is over these heights, once a sweep has made them supermodular."""
    surface = RegularTriangulation(
        grid.points, grid.supermodular(heights), coordinate_ulp=sample.frame.coordinate_ulp
    )
    return Fit.of(surface, sample)
