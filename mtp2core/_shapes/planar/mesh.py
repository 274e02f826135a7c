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

P = dict(eps=60, tolf=0.1, keep=0.03, coarse=400, nc=1, log=0, least=.1, hinge=.3, slow=.4, sunk=.01, star=1, ptol=.017, reps=.1)


@dataclass(frozen=True)
class Round:
    """What a round found, in the frame.

    Attributes
    ----------
    tent
        The tent over the solution. It is concave, but need not be supermodular.
    ceiling
        A bound on the log-likelihood of the class, or inf.
    solved
        Whether the solver met its tolerance.
    edges, areas
        The edges of the round's triangulation, and the area of the triangles on each.
    """

    tent: Surface
    ceiling: float
    solved: bool
    edges: Indices
    areas: Floats


class Mesh:
    """Points, and the inequalities among their heights that outlive a round.

    The points are the `anchors`, then the crossings of the grid and the points found on creases,
    in the order of their coming. `members[k]` is the point at the grid's crossing k. Each method
    takes a concave `guide` at the points, which is about `error` nats from the best fit.
    """

    def __init__(self, anchors: Floats, grid: Grid | None, bowl: Bowl, task: Task) -> None:
        self.points, self.bowl, self.task = anchors, bowl, task
        self.grid, self.members = grid, np.empty(0, np.int32)
        self.grid_rows = self.cuts = Rows.none()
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
        self.points = np.concatenate([self.points, grid.points[new]])
        rows = grid.rows()
        self.grid, self.members = grid, members
        self.grid_rows = Rows(members[rows.columns], rows.coefficients)

    def add_creases(self, found: Round, error: float) -> None:
        """Add points where the creases of a round's tent cross its triangulation."""
        points = crossings(found.tent, found.edges, found.areas, error)
        centres = len(self.points) + np.arange(len(points))
        new = Rows.concavity(centres, *found.tent.envelope.locate(points))
        self.points, self.cuts = np.concatenate([self.points, points]), Rows.joined(self.cuts, new)

    def valid(self, tent: Surface) -> Surface:
        """The tent of the class that a solution gives."""
        if self.grid is None:
            return tent
        return Surface(self.grid.points, self.grid.supermodular(tent.heights[self.members]))

    def explore(
        self, cloud: Cloud, relaxed: bool, guide: Floats, error: float, accuracy: float
    ) -> Round:
        """A round that lets creases form anywhere. If `relaxed`, the anchors are the cloud.

        Otherwise each weight is spread over its triangle, which fits better and proves nothing.
        """
        points, bowl, envelope = self.points, self.bowl(self.points), Envelope(self.points)
        triangles = envelope.lift(guide + min(1.0, max(P["eps"] * error, 0 if relaxed else P["reps"])) * bowl)
        edges, areas = stars.edges(envelope)
        on_grid = np.zeros(len(points), np.uint8)
        on_grid[self.members] = True
        local = Rows.concavity(*stars.continuations(envelope, on_grid))
        integral, ties = _integral(points, triangles, envelope)
        rows = Rows.joined(self.cuts, self.grid_rows, local, ties).matrix(len(points))
        if relaxed:
            weights = np.append(cloud.weights, np.zeros(len(points) - cloud.size))
            depth = depth_bound(2, cloud.weights[cloud.corners].min())
        else:
            weights, depth = _spread(cloud, envelope, len(points)), 1.0
        problem = Problem(points, weights, rows, integral, bowl, depth)
        tolerance = max(P["tolf"] * min(error, 0.1), accuracy)
        solution = self.task.solve(problem, tolerance, self.task.proceed, guide, error)
        if P["log"]: print("N", len(points), "M", rows.shape[0], "buried", ties.size, "cuts", self.cuts.size, solution.converged, "min %.1e" % solution.heights.min(), end=" ")

        tent = Surface(points, solution.heights, envelope)
        masses = np.empty(len(points))
        integral(solution.heights, masses)
        idle = P["keep"] * self.cuts.times(solution.heights) * masses[self.cuts.columns[:, 0]]
        binding = solution.multipliers[: self.cuts.size] * error > idle
        sunk = tent.cuts.columns[:, 0]
        lost = (tent.values - tent.heights)[sunk] * np.maximum(masses[sunk], 1 / len(points))
        self.cuts = Rows.joined(self.cuts.where(binding), tent.cuts.where(lost > P["sunk"] * error / len(points)))
        bound = ceiling(problem, solution, depth) if relaxed else np.inf
        return Round(tent, bound, solution.converged, edges, areas)

    def polish(self, cloud: Cloud, guide: Floats, error: float, accuracy: float) -> Surface:
        """The best tent with no creases but the guide's. It sheds those that a round exploited."""
        points, bowl, envelope = self.points, self.bowl(self.points), Envelope(self.points)
        triangles = envelope.lift(guide + min(1.0, P["hinge"] * error) * bowl)
        integral, ties = _integral(points, triangles, envelope)
        rows = Rows.joined(self.grid_rows, Rows(*stars.hinges(envelope)), ties).matrix(len(points))
        problem = Problem(points, _spread(cloud, envelope, len(points)), rows, integral, bowl, 1.0)
        tolerance = max(P["ptol"] * error, accuracy)
        solution = self.task.solve(problem, tolerance, self.task.proceed, guide, error)
        if P["log"]: print("   polish", ties.size, solution.converged, end=" ")
        return Surface(points, solution.heights, envelope)


def _spread(cloud: Cloud, envelope: Envelope, n_points: int) -> Floats:
    vertices, shares = envelope.locate(cloud.points)
    return np.bincount(vertices.ravel(), (shares * cloud.weights[:, None]).ravel(), n_points)


def _integral(
    points: Floats, triangles: Indices, envelope: Envelope
) -> tuple[SimplexIntegral, Rows]:
    """The integral on `triangles`, and what holds the points that they leave out.

    Rounding can bury a point, whose height would then be free. It gets a row that holds it up, and
    a split of its triangle that weighs it down. A triangle that holds several mixes their splits.
    """
    buried = np.flatnonzero(np.bincount(triangles.ravel(), minlength=len(points)) == 0)
    if len(buried) == 0:
        return SimplexIntegral(points, triangles), Rows.none()
    vertices, barycentric = envelope.locate(points[buried])
    size = np.int64(len(points))  # a directed edge names its triangle
    hosts, host, counts = np.unique(
        vertices[:, 0] * size + vertices[:, 1], return_inverse=True, return_counts=True
    )
    kept = triangles[~np.isin(triangles[:, 0] * size + triangles[:, 1], hosts)]
    splits = [np.column_stack([buried, vertices[:, i - 1], vertices[:, i]]) for i in range(3)]
    shares = np.concatenate([np.ones(len(kept)), np.tile(1 / counts[host], 3)])
    integral = SimplexIntegral(points, np.vstack([kept, *splits]).astype(np.int32), shares)
    return integral, Rows.concavity(buried, vertices, barycentric)
