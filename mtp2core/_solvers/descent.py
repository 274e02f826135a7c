"""BFGS on the heights of a log-concave tent, which mends the triangulation at every step.

The log-likelihood has a kink wherever the triangulation changes. With a line search that asks only
for the weak Wolfe conditions, BFGS learns kinks as directions of high curvature: see Lewis and
Overton, Math. Program. 141 (2013). Here it starts out knowing most of them. Its first Hessian is
the integral's, plus a *spring* across each interior facet: a quadratic penalty on the tent's bend
there, which is stiffer the nearer that bend is to 0.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.bulk import scaled_deviations
from .._kernels.cholesky import Cholesky
from .._kernels.descent import Objective, Probe, QuasiNewton, springs
from .._kernels.flips import KineticTriangulation
from .._kernels.ordering import merge_entries
from .._kernels.triangulation import Triangulation, spread
from .._mesh.bulk import FAR
from .._mesh.constraints import Constraints
from .._mesh.hull import hull_of
from .._mesh.integral import SimplexIntegral
from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation
from .._sample.cells import Weighted
from .._utils.typing import Floats
from .bundle import Bundle
from .factor import plan_factor
from .mix import best_mix

SPRING_STIFFNESS = 2.0  # times the mass that flipping the facet would move, over its bend
START_BEND = 0.02  # times the roundness: a stage first bends the tent, so that no pole is hidden


class Descent:
    """Improves tents on fixed `poles`, as fits of the `rows`.

    If the poles are the rows, a stage may be *convex*: it credits each row with its own height,
    even under the tent. That objective has the same maximum and no other, but many more kinks.

    Attributes
    ----------
    bundle
        The triangulations that convex stages have met, from which an upper bound follows.
    """

    def __init__(
        self, poles: Floats, rows: Weighted, quadratic: ReferenceQuadratic, coordinate_ulp: Floats
    ) -> None:
        self.poles = poles
        self.bundle = Bundle(poles, rows.weights)
        self._rows = rows
        self._coordinate_ulp = coordinate_ulp
        self._places = quadratic.whitened(poles)
        self._objective = _objective(poles, rows, quadratic, coordinate_ulp)

        # A hyperboloid is round at its top, and no deeper in a tail than an estimate can be.
        noise = 1e-6 * np.random.default_rng(0).random(len(poles))
        squares = np.einsum("ij,ij->i", self._places, self._places)
        self._hyperboloid = noise - np.sqrt((poles.shape[1] + 1) * (1 + squares))

    def cold_start(self) -> Floats:
        """(N,) first heights: the best linear function plus multiple of the hyperboloid."""
        weights = self._rows.weights
        self._objective.convex = False
        loads = self._objective.probe(self._hyperboloid).loads
        integral = SimplexIntegral(self.poles, self._objective.simplices, n_threads=1)
        terms = np.vstack([self._places.T, self._hyperboloid])
        terms -= (terms @ loads)[:, None]
        coefficients, _ = best_mix(terms, integral, np.eye(len(terms))[-1], len(terms), 1e-3)
        if coefficients[-1] < 0:  # that would be convex, so take the tilt alone
            terms = terms[:-1]
            coefficients, _ = best_mix(terms, integral, np.zeros(len(terms)), len(terms), 1e-3)
        heights = coefficients @ terms
        if weights.min() * len(weights) > 1e-2:
            return heights
        # A light corner ends about 1 / √weight deep, further than descent would take it.
        depths = 0.1 / np.sqrt(len(self.poles) * np.maximum(loads, weights.min()))
        return RegularTriangulation(
            self.poles, heights - depths, coordinate_ulp=self._coordinate_ulp
        ).values

    def stage(
        self,
        values: Floats,
        roundness: float,
        steps: int,
        convex: bool,
        proceed: Callable[[], bool],
    ) -> tuple[RegularTriangulation, int]:
        """One run of BFGS from (N,) concave `values`: a better tent, and the number of steps taken.

        It takes at most `steps`, and asks `proceed` before each. The first Hessian treats any
        crease as one that may flip if it is weaker than `roundness` times the hyperboloid's bend
        there.
        """
        objective, bundle = self._objective, self.bundle
        objective.convex = convex

        def remember(probe: Probe) -> None:
            bundle.add(probe, objective.simplices)

        factor = self._first_hessian(values, roundness)
        start = values + START_BEND * roundness * self._hyperboloid
        search = QuasiNewton(objective, factor, start, steps, remember if convex else None)
        taken = 0
        while taken < steps and proceed() and search.step():
            taken += 1
        return RegularTriangulation(
            self.poles, search.here.heights, coordinate_ulp=self._coordinate_ulp
        ), taken

    def _first_hessian(self, values: Floats, roundness: float) -> Cholesky:
        """The factorised sum of the integral's Hessian, the springs and a damping diagonal.

        Its triangulation is that of `values` + `roundness` · hyperboloid.
        """
        poles, n_poles = self.poles, len(self.poles)
        weights = self._objective.probe(values + roundness * self._hyperboloid).loads
        simplices = self._objective.simplices
        integral = SimplexIntegral(poles, simplices, n_threads=1)
        heights = values - values.max()
        heights -= np.log(integral(heights))
        masses, hessian = np.empty(n_poles), np.empty(len(integral.pairs))
        integral(heights, masses, hessian)

        # Flipping a facet changes the mass at a rate of about its two simplices' over d + 1.
        members, coefficients, sides = Triangulation(poles, simplices).facet_concavity_constraints(
            integral.determinants
        )
        facets = Constraints(members, coefficients)
        moved = integral.masses(heights)[sides].sum(axis=1) / simplices.shape[1]
        bends = np.maximum(facets.slack(values), 0) + roundness * abs(
            facets.slack(self._hyperboloid)
        )
        bends += 1e-3 * roundness * (np.median(bends) if facets.size else 0) + 1e-12
        pairs, stiffnesses = springs(
            members, coefficients, SPRING_STIFFNESS * moved / bends, n_poles
        )

        # A pole with too little mass must rise, and exp outruns its quadratic model.
        lacking = np.maximum(weights - masses, 1e-6 * weights + 1e-30)
        diagonal = lacking / (2 + heights.max() - heights)

        edges, slots = merge_entries(n_poles, np.vstack([integral.pairs, pairs]))
        terms = np.concatenate([hessian, stiffnesses])
        entries = np.bincount(slots, terms, n_poles + len(edges)).astype(float)
        entries[:n_poles] += diagonal
        factor = plan_factor(self._places, edges)
        factor.factorise(entries)
        return factor


def _objective(
    poles: Floats, rows: Weighted, quadratic: ReferenceQuadratic, coordinate_ulp: Floats
) -> Objective:
    """The loss as a function of the heights, whose kernel flips facets to follow them.

    Where flipping fails, `rebuild` finds the hull from nothing.
    """
    hull = hull_of(poles, coordinate_ulp)

    def rebuild(heights: Floats, loaded: bool) -> tuple[RegularTriangulation, Floats | None]:
        """The tent over the heights and, if `loaded`, the rows' weights spread on its poles."""
        tent = RegularTriangulation(poles, heights, hull)
        return tent, spread(rows.weights, *hull.locate(rows.points), len(poles)) if loaded else None

    mesh = None
    # The kinetic mesh has one tolerance, which would not suit both a far pole and the rest.
    if scaled_deviations(poles).max() <= FAR:
        mesh = KineticTriangulation(
            quadratic.whitened(poles), float(np.linalg.norm(coordinate_ulp @ abs(quadratic.root)))
        )
    places = None if rows.points is poles else quadratic.whitened(rows.points)
    return Objective(mesh, -np.linalg.slogdet(quadratic.root)[1], places, rows.weights, rebuild)
