"""A finite convex problem that bounds the log-likelihood, and one *round* of solving it.

The true objective integrates the tent, whose triangulation depends on the heights. A round fixes
the triangulation, which can only lower the integral, and imposes finitely many inequalities that
hold throughout the class. So its optimum is an upper bound. Its solution then shows what the
relaxation lacks: poles on creases, and constraints.

A round takes its triangulation from a *guide*: concave heights that are thought to be near the
optimum. A poor guide loosens the bound, and cannot make it false.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels import fans
from .._kernels.points import curve_order
from .._kernels.scan import distinct_points
from .._kernels.triangulation import Triangulation, distinct_simplices, hidden_poles, spread
from .._mesh.constraints import Constraints
from .._mesh.creases import crease_points
from .._mesh.grid import Grid
from .._mesh.hull import UpperHull, hull_of
from .._mesh.integral import SimplexIntegral, TriangulationAverage
from .._mesh.qhull import whiten
from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation
from .._path import costs
from .._path.task import Task
from .._sample.cells import Weighted, clusters
from .._sample.prepared import Prepared
from .._sample.ties import TIE_TOLERANCE, marks
from .._solvers.certificate import depth_bound, upper_bound
from .._solvers.problem import Problem, Solution
from .._utils.typing import Floats, Indices

QUADRATIC_BLEND = 1.5  # times √error: the multiple of the quadratic that is added to a guide
SOLVER_FRACTION = 0.1  # of the guide's error: the solver's tolerance
INACTIVE = 0.03  # a constraint is dropped once its multiplier is under this × slack × mass / error
TWIN_DISTANCE = 2e-5  # standard deviations; poles this close are *twins*
# Of the bulk's spread. A convex combination that misses its pole by less counts as exact. The
# certificate does not charge for that: it is about as many nats for each unit of slope.
COORDINATE_SLACK = 1e-11
HULLS_PER_ROUND = 5  # a round's work beside its solve, in triangulations of its poles
HUB_EDGES = 256  # times 2^d; a pole with more edges is a knot, where no local constraint binds


@dataclass(frozen=True)
class Round:
    """What a round found, in the frame.

    Attributes
    ----------
    tent
        The tent over the solution. It is concave, but need not be of the class.
    bound
        An upper bound on the sample's log-likelihood under any density of the class, in nats.
    triangulation
        The one that the round fixed, which is not the tent's.
    """

    tent: RegularTriangulation
    bound: float
    triangulation: SimplexIntegral


class Relaxation:
    """Poles, and the constraints among their heights that outlive a round.

    Attributes
    ----------
    poles : (N, d)
        In the frame.
    cells
        Weighted points whose log-likelihood is bounded: the rows, or means of groups of rows, which
        by concavity score at least as well. They are the poles with the indices `at_cells`.
    cuts
        Inequalities of MTP2 or LLC.
    hidden_point_constraints
        Inequalities of concavity. Each holds up a pole that was hidden under an earlier tent.
    quadratic
        The interior point of each round's problem, and the tie-breaker of its triangulation.
    """

    def __init__(self, sample: Prepared, quadratic: ReferenceQuadratic, task: Task) -> None:
        self.d = sample.d
        self.poles = np.empty((0, self.d))
        self.cells = Weighted(self.poles, np.empty(0))
        self.cuts = self.hidden_point_constraints = Constraints.none(self.d)
        self.quadratic = quadratic
        self._sample = sample
        self._task = task
        offsets = abs(sample.frame.origin * sample.frame.scale)
        self._coordinate_tolerance = (
            TIE_TOLERANCE * (sample.sizes + offsets) + COORDINATE_SLACK * sample.spreads
        )

    @property
    def weights(self) -> Floats:
        """(N,) the weight of the cells at each pole. Most poles on creases and corners have 0."""
        return np.bincount(self.at_cells, self.cells.weights, len(self.poles)).astype(float)

    def set_cells(self, cells: Weighted) -> None:
        """Put the weight on these points. Earlier cells stay, as poles of weight 0."""
        self.cells = cells
        self.at_cells = self.add_poles(cells.points)

    def add_poles(self, points: Floats) -> Indices:
        """(m,) indices of the poles at (m, d) points. A point that ties with none becomes one."""
        old = len(self.poles)
        everything = np.concatenate([self.poles, points])
        firsts, numbers = distinct_points(marks(everything, self._sample.sizes))
        new = firsts[firsts >= old]
        self.poles = np.concatenate([self.poles, everything.take(new, 0)])
        firsts[firsts >= old] = old + np.arange(len(new))
        return firsts[numbers[old:]]

    def add_creases(self, found: Round, error: float, most: int) -> None:
        """Add at most `most` poles where the creases of a round's tent cross its triangulation.

        Crossings that matter far less than `error` nats are skipped. Each new pole gets the
        constraint that holds it up to the tent.
        """
        old = len(self.poles)
        points = crease_points(found.tent, found.triangulation, 1e-4 * error, most)
        numbers = self.add_poles(points)
        held = Constraints.concavity(numbers, *found.tent.hull.locate(points))
        self.hidden_point_constraints = Constraints.joined(
            self.hidden_point_constraints, held.where(numbers >= old)
        )

    def add_cuts(self, cuts: Constraints) -> None:
        """Impose these inequalities of the shape in every later round."""
        self.cuts = Constraints.joined(self.cuts, cuts)

    def add_grid(self, grid: Grid, points: Floats) -> Indices:
        """Add a grid's cuts, with its crossings at `points`. Returns the numbers of their poles."""
        numbers = self.add_poles(points)
        self.add_cuts(grid.constraints().renumbered(numbers))
        return numbers

    def sort(self) -> None:
        """Renumber the poles along a space-filling curve, so that neighbours are near in memory."""
        order = curve_order(self.quadratic.whitened(self.poles))
        numbers = np.empty_like(order)
        numbers[order] = np.arange(len(order))
        self.poles = self.poles.take(order, axis=0)
        self.at_cells = numbers.take(self.at_cells)
        self.cuts = self.cuts.renumbered(numbers)
        self.hidden_point_constraints = self.hidden_point_constraints.renumbered(numbers)

    def solve(self, guide: Floats, error: float, known: float) -> Round:
        """One round, from (N,) concave heights `guide` that are about `error` nats from the best.

        A `known` upper bound, in the frame, limits how deep the estimate can be, and so sharpens
        the certificate. The round also renews the `hidden_point_constraints`.
        """
        depth = depth_bound(self.d, self._sample.least_corner_weight, known)
        hull = hull_of(self.poles, self._sample.frame.coordinate_ulp)
        problem, solution, triangulation = self._solved(hull, guide, error, depth)
        bound = upper_bound(problem, solution, depth, error)
        masses = np.empty(len(self.poles))
        problem.integral(solution.heights, masses)
        tent = RegularTriangulation(self.poles, solution.heights, hull)
        self._renew_hidden_point_constraints(
            tent, solution.multipliers[: self.hidden_point_constraints.size], masses, error
        )
        return Round(tent, bound, triangulation)

    def fitted(self, guide: Floats, error: float) -> Floats:
        """(N,) heights from a round without cells. They fit the rows better, and prove nothing."""
        hull = hull_of(self.poles, self._sample.frame.coordinate_ulp)
        return self._solved(hull, guide, error, depth=1.0)[1].heights

    def _solved(
        self, hull: UpperHull, guide: Floats, error: float, depth: float
    ) -> tuple[Problem, Solution, SimplexIntegral]:
        """A round's problem, its solution, and its triangulation.

        The triangulation is that of the guide plus a multiple of the quadratic. That avoids thin
        simplices, on which the solution could sag far under its tent. If there are no cells, each
        row's weight is spread over the corners of its simplex.

        The constraints are, in order: the `hidden_point_constraints`, the `cuts`, and inequalities
        of concavity that serve this round alone.
        """
        poles, n_poles = self.poles, len(self.poles)
        quadratic = self.quadratic(poles)
        blend = min(QUADRATIC_BLEND * error**0.5, 1.0)
        rounded = guide + blend * (quadratic + self._tie_breakers())
        simplices = hull.lift(rounded)
        plain = SimplexIntegral(poles, simplices, n_threads=self._task.n_threads)

        # Concavity along each edge, and for any pole that rounding has left out.
        local = _edge_concavity_constraints(poles, simplices, plain.edges)
        own, held, outside = _with_hidden_poles(poles, simplices, hull, self._coordinate_tolerance)
        self.hidden_point_constraints = self.hidden_point_constraints.implied_by_concavity(
            poles, self._coordinate_tolerance
        )
        others = Constraints.joined(held, local, self._past_twins(rounded))
        constraints = Constraints.joined(
            self.hidden_point_constraints,
            self.cuts,
            others.implied_by_concavity(poles, self._coordinate_tolerance),
        )
        integral = plain
        if own.simplices is not simplices:
            integral = SimplexIntegral(poles, own.simplices, own.coefficients, self._task.n_threads)

        rows = self._sample.rows
        if self.cells.size:
            weights = self.weights
        else:
            weights = spread(rows.weights, *hull.locate(rows.points), n_poles)
            self._task.charge(costs.locate(rows.size, self.d))
        places = poles if self.cuts.size else self.quadratic.whitened(poles)
        problem = Problem(places, weights, constraints.matrix(n_poles), integral, quadratic, depth)
        solvable = problem if not len(outside) else _without_weight(problem, outside)
        solution = self._task.solve(solvable, SOLVER_FRACTION * error, guide, error)
        self._task.charge(HULLS_PER_ROUND * costs.hull(len(simplices), self.d))
        return problem, solution, plain

    def _past_twins(self, heights: Floats) -> Constraints:
        """Inequalities of concavity that reach past clusters of nearly equal poles.

        A constraint through two twins says as much about the other poles, but with coefficients too
        small for a solver. So one pole stands for each cluster, and the edges among those poles get
        constraints. Each other twin gets an upper bound from the pole that stands for it.
        """
        white = self.quadratic.whitened(self.poles)
        if len(clusters(white, TWIN_DISTANCE)[0]) > 0.995 * len(white):
            return Constraints.none(self.d)
        outwards = np.argsort(np.einsum("ij,ij->i", white, white)).astype(np.int32)
        firsts, numbers = clusters(white[outwards], TWIN_DISTANCE)
        single = outwards[firsts]
        if whiten(poles := self.poles[single]) is None:
            return Constraints.none(self.d)
        hull = hull_of(poles, self._sample.frame.coordinate_ulp)
        simplices = hull.lift(heights[single])

        # A twin has no mass to hold it down. But its pole lies between it and a point beyond.
        twins, own = np.delete(outwards, firsts), np.delete(numbers, firsts)
        offsets = poles[own] - self.poles[twins]
        stretch = TWIN_DISTANCE / np.linalg.norm(offsets @ self.quadratic.root, axis=1)
        beyond = poles[own] + stretch[:, None] * offsets
        corners, barycentric = hull.locate(beyond)
        is_own = corners == own[:, None]
        ceilings = Constraints(
            np.column_stack([twins, single[corners]]),
            np.column_stack(
                [-np.ones(len(twins)), is_own + (is_own - barycentric) / stretch[:, None]]
            ),
        )
        edges = SimplexIntegral(poles, simplices).edges
        past = _edge_concavity_constraints(poles, simplices, edges).renumbered(single)
        return Constraints.joined(past, ceilings.where(is_own.any(axis=1)))

    def _tie_breakers(self) -> Floats | float:
        """(N,) noise that parts the ties of a grid. It is 0 in the plane, where hulls are exact."""
        return 0.0 if self.d == 2 else 1e-6 * np.random.default_rng(0).random(len(self.poles))

    def _renew_hidden_point_constraints(
        self, tent: RegularTriangulation, multipliers: Floats, masses: Floats, error: float
    ) -> None:
        """Drop the inactive ones, and add one for each pole that `tent` hides by enough to matter.

        `multipliers` are those of the present constraints, and `masses` (N,) the integral's
        gradient.
        """
        old = self.hidden_point_constraints
        idle = INACTIVE * old.slack(tent.heights) * masses[old.poles[:, 0]]
        lost = (tent.values - tent.heights) * np.maximum(masses * len(masses), 1)
        self.hidden_point_constraints = Constraints.joined(
            old.where(multipliers * error > idle),
            tent.hidden_point_constraints.where(lost[tent.hidden] > SOLVER_FRACTION**2 * error),
        )


def _edge_concavity_constraints(poles: Floats, simplices: Indices, edges: Indices) -> Constraints:
    """Concavity along each of the (E, 2) edges, continued past either end into the simplex there.

    The height at that end must be at least the interpolation between the edge's other end and the
    far facet of the simplex.
    """
    d = poles.shape[1]
    if d == 2:
        return Constraints(*fans.edge_concavity_constraints(poles, simplices, HUB_EDGES * 2**d))
    return Constraints(
        *Triangulation(poles, simplices).edge_concavity_constraints(edges, HUB_EDGES * 2**d)
    )


def _with_hidden_poles(
    poles: Floats, simplices: Indices, hull: UpperHull, coordinate_tolerance: Floats
) -> tuple[TriangulationAverage, Constraints, Indices]:
    """An average of triangulations that uses every pole, if rounding has hidden some of them.

    A pole in no simplex would have a free height. It gets a constraint that holds it up, and a
    split of its simplex that weighs it down. A simplex that holds several averages their splits.

    Returns the average, those constraints, and the indices of any poles that lie outside every
    simplex.
    """
    d = poles.shape[1]
    hidden = hidden_poles(simplices, len(poles))
    if len(hidden) == 0:
        return TriangulationAverage(simplices, np.ones(len(simplices))), Constraints.none(d), hidden
    held = Constraints.concavity(hidden, *hull.locate(poles[hidden]))
    is_inside = held.is_implied_by_concavity(poles, coordinate_tolerance)
    outside = hidden[~is_inside]
    held = held.where(is_inside)
    hosts = held.poles[:, 1:]
    _, numbers = distinct_simplices(np.vstack([simplices, hosts]))
    host = numbers[len(simplices) :]
    guests = np.bincount(host, minlength=len(simplices))
    splits = [
        np.where(np.arange(d + 1) == corner, held.poles[:, :1], hosts) for corner in range(d + 1)
    ]
    mixture = TriangulationAverage(
        np.vstack([simplices[guests == 0], *splits]).astype(np.int32),
        np.concatenate([np.ones(np.count_nonzero(guests == 0)), np.tile(1 / guests[host], d + 1)]),
    )
    return mixture, held, outside


def _without_weight(problem: Problem, outside: Indices) -> Problem:
    """The problem with no weight on the poles `outside` every simplex, renormalised.

    Such a pole has no mass, so it would rise for ever. The certificate still counts its weight, at
    the top of the tent.
    """
    weights = problem.weights.copy()
    weights[outside] = 0
    return replace(problem, weights=weights / weights.sum())
