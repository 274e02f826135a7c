"""The unknowns of a planar problem, and one round of solving for them.

The true objective integrates the tent, whose triangulation depends on the heights. A round fixes
the triangulation, which can only lower the integral, and imposes a finite set of inequalities that
every density of the class meets. With the data among the mesh points that is a relaxation. Its
solution then shows what the relaxation lacks: cuts, points on creases, and lines.
"""

from dataclasses import dataclass

import numpy as np

from ..._certificate import ceiling, depth_bound
from ..._integral import SimplexIntegral
from ..._kernels import stars
from ..._kernels.envelope import Envelope
from ..._problem import Problem
from ..._task import Task
from ..._typing import Floats, Indices
from .bowl import Bowl
from .cloud import Cloud
from .creases import crossings
from .grid import Grid
from .rows import Rows
from .surface import Surface

P = dict(eps=30, tolf=0.05, keep=0.03, coarse=400, nc=1, log=0, least=.1)


@dataclass(frozen=True)
class Round:
    """What a round found, in the frame.

    Attributes
    ----------
    free
        The tent over all the heights. It is concave, but need not be supermodular.
    valid
        A tent of the class.
    ceiling
        A bound on the log-likelihood of the class, or inf.
    solved
        Whether the solver met its tolerance.
    """

    free: Surface
    valid: Surface
    ceiling: float
    solved: bool


class Mesh:
    """Points with a concave guess of their heights, and the cuts found so far.

    The points are those of `anchors`, then the crossings of the grid and the points found on
    creases, in the order of their coming. `members[k]` is the point at the grid's crossing k.

    Attributes
    ----------
    error
        About how many nats the guess is from the best fit on these points.
    """

    def __init__(
        self, anchors: Floats, grid: Grid | None, bowl: Bowl, guess: Surface | None, error: float
    ) -> None:
        self.bowl, self.guess, self.error = bowl, guess, error
        self.points, self.cuts = np.empty((0, 2)), Rows.none()
        self.heights = np.empty(0)
        self.grid, self.members, self.grid_rows = None, np.empty(0, np.int32), Rows.none()
        self._add(anchors)
        if grid is not None:
            self.set_grid(grid)

    def set_grid(self, grid: Grid) -> None:
        """Take on a grid, adding those of its crossings that are not points yet."""
        crossings = grid.find(self.points)
        members = np.full(grid.size, -1, np.int32)
        known = np.flatnonzero(crossings >= 0)[::-1]  # of twins, the anchor wins
        members[crossings[known]] = known
        new = members < 0
        members[new] = len(self.points) + np.arange(new.sum())
        self._add(grid.points[new])
        rows = grid.rows()
        self.grid, self.members = grid, members
        self.grid_rows = Rows(members[rows.columns], rows.coefficients)

    def _add(self, points: Floats) -> None:
        self.points = np.concatenate([self.points, points])
        self.heights = np.concatenate([self.heights, (self.guess or self.bowl)(points)])

    def solve(self, cloud: Cloud, relaxed: bool, accuracy: float, task: Task) -> Round:
        """One round. If `relaxed`, the anchors must be the cloud's points.

        Otherwise each weight is spread over its triangle, which fits better and proves nothing.
        """
        points, bowl = self.points, self.bowl(self.points)
        envelope = Envelope(points)
        triangles = envelope.lift(self.heights + min(1.0, P["eps"] * self.error) * bowl)
        on_grid = np.zeros(len(points), np.uint8)
        on_grid[self.members] = True
        local = Rows.concavity(*stars.continuations(envelope, on_grid))
        self._edges = stars.edges(envelope)
        buried = np.flatnonzero(np.bincount(triangles.ravel(), minlength=len(points)) == 0)
        vertices, shares = envelope.locate(points[buried])
        rows = Rows.joined(
            self.cuts, self.grid_rows, local, Rows.concavity(buried, vertices, shares)
        )
        if relaxed:
            weights = np.append(cloud.weights, np.zeros(len(points) - cloud.size))
        else:
            weights = _spread(cloud, envelope, len(points))
        integral = _integral(points, triangles, buried, vertices)
        depth = depth_bound(2, cloud.weights[cloud.corners].min())
        problem = Problem(
            points, weights, rows.matrix(len(points)), integral, bowl, depth if relaxed else 1.0
        )
        tolerance = max(P["tolf"] * min(self.error, 0.1), accuracy)
        start = None if self.guess is None else self.heights
        solution = task.solve(problem, tolerance, task.proceed, start, self.error)
        if P["log"]: print("N", len(points), "M", rows.size, "buried", len(buried), "cuts", self.cuts.size, solution.converged, "min %.1e" % solution.heights.min(), end=" ")

        heights = solution.heights
        self.guess = valid = free = Surface(points, heights, envelope)
        self._renew_cuts(free, solution.multipliers[: self.cuts.size], integral)
        if self.grid is not None:
            valid = Surface(self.grid.points, self.grid.supermodular(heights[self.members]))
        bound = ceiling(problem, solution, depth) if relaxed else np.inf
        return Round(free, valid, bound, solution.converged)

    def _renew_cuts(self, tent: Surface, multipliers: Floats, integral: SimplexIntegral) -> None:
        """Keep the cuts that bind, and add one for each point that sank under the tent."""
        masses = np.empty(len(self.points))
        integral(tent.heights, masses)
        idle = P["keep"] * self.cuts.times(tent.heights) * masses[self.cuts.columns[:, 0]]
        knots = np.bincount(tent.triangles.ravel(), minlength=len(masses)) > 0
        sunk = np.flatnonzero(~knots)
        new = Rows.concavity(sunk, *tent.envelope.locate(self.points[sunk]))
        self.heights = tent.heights.copy()
        self.heights[sunk] -= new.times(tent.heights)
        self.cuts = Rows.joined(self.cuts.where(multipliers * self.error > idle), new)

    def add_creases(self, tent: Surface) -> None:
        """Add points where the creases of the latest round's tent cross its triangulation."""
        points = crossings(tent, self.heights, *self._edges, self.error)
        centres = len(self.points) + np.arange(len(points))
        self.cuts = Rows.joined(self.cuts, Rows.concavity(centres, *tent.envelope.locate(points)))
        self._add(points)


def _spread(cloud: Cloud, envelope: Envelope, n_points: int) -> Floats:
    vertices, shares = envelope.locate(cloud.points)
    return np.bincount(vertices.ravel(), (shares * cloud.weights[:, None]).ravel(), n_points)


def _integral(
    points: Floats, triangles: Indices, buried: Indices, vertices: Indices
) -> SimplexIntegral:
    """The integral on `triangles`, with those that hold a buried point split at it.

    Rounding can bury a point, and its height would then be free to rise. A triangle that holds
    several takes an even mix of their splits.
    """
    if len(buried) == 0:
        return SimplexIntegral(points, triangles)
    size = np.int64(len(points))
    whole = triangles[:, 0] * size + triangles[:, 1]  # a directed edge names its triangle
    hosts, host, counts = np.unique(
        vertices[:, 0] * size + vertices[:, 1], return_inverse=True, return_counts=True
    )
    kept = triangles[~np.isin(whole, hosts)]
    splits = [np.column_stack([buried, vertices[:, i - 1], vertices[:, i]]) for i in range(3)]
    shares = np.concatenate([np.ones(len(kept)), np.tile(1 / counts[host], 3)])
    return SimplexIntegral(points, np.vstack([kept, *splits]).astype(np.int32), shares)
