"""BFGS on the heights of a log-concave tent, which rebuilds the triangulation at every step.

The log-likelihood has a kink wherever the triangulation changes. With a line search that asks only
for the weak Wolfe conditions, BFGS learns kinks as directions of high curvature. It starts out
knowing most of them: its first Hessian is the integral's, plus a spring on each hinge that is
stiffer the nearer the hinge is to flat.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.cholesky import Cholesky
from .._kernels.ordering import merge_entries
from .._kernels.triangulation import Triangulation, spread
from .._mesh.bowl import Bowl
from .._mesh.constraints import Constraints
from .._mesh.hull import hull_of
from .._mesh.integral import SimplexIntegral
from .._mesh.surface import Surface
from .._sample.cells import Weighted
from .._utils.typing import Floats
from .bundle import Bundle
from .factor import plan_factor
from .mix import best_mix

DECREASE, CURVATURE = 1e-4, 0.9  # the usual constants of the Wolfe conditions
STIFFNESS = 2.0  # of a spring, over the mass that its hinge moves divided by the hinge's bend
LIFT = 0.02  # of the roundness: how far a stage first bends the tent, so that every pole is a knot


@dataclass(frozen=True)
class _Probe:
    """Minus the log-likelihood of a tent, and its slope in the heights."""

    heights: Floats
    tent: Surface
    loss: float
    slope: Floats


class Descent:
    """Improves tents on fixed `poles`, as fits of the `rows`.

    If the poles are the rows, a stage may be *convex*: it credits each row with its own height,
    even under the tent. That objective has the same maximum and no other, but many more kinks.

    Attributes
    ----------
    bundle
        The triangulations that convex stages have met, from which an upper bound follows.
    """

    def __init__(self, poles: Floats, rows: Weighted, bowl: Bowl, grain: Floats) -> None:
        self.poles = poles
        self.bundle = Bundle(poles, rows.weights)
        self._rows = rows
        self._grain = grain
        self._places = bowl.whitened(poles)
        self._convex = False

        # A hyperboloid is round at its top, and no deeper in a tail than an estimate can be.
        noise = 1e-6 * np.random.default_rng(0).random(len(poles))
        self._cap = noise - np.sqrt((poles.shape[1] + 1) * (1 - 2 * bowl(poles)))

    def cold_start(self) -> Floats:
        """The best tilt and depth of the hyperboloid. Skewed samples are mostly tilt."""
        weights = self._rows.weights
        self._hull = hull_of(self.poles, self._grain)
        integral = SimplexIntegral(self.poles, self._hull.lift(self._cap), n_threads=1)
        loads = self._spread()
        terms = np.vstack([self._places.T, self._cap])
        terms -= (terms @ loads)[:, None]
        shares, _ = best_mix(terms, integral, np.eye(len(terms))[-1], len(terms), 1e-3)
        if shares[-1] < 0:  # that would be convex, so take the tilt alone
            terms = terms[:-1]
            shares, _ = best_mix(terms, integral, np.zeros(len(terms)), len(terms), 1e-3)
        heights = shares @ terms
        if weights.min() * len(weights) > 1e-2:
            return heights
        # A light corner ends about 1 / √weight deep, further than descent would take it.
        depths = 0.1 / np.sqrt(len(self.poles) * np.maximum(loads, weights.min()))
        return Surface(self.poles, heights - depths, self._hull).values

    def stage(
        self,
        values: Floats,
        roundness: float,
        steps: int,
        convex: bool,
        proceed: Callable[[], bool],
    ) -> tuple[Surface, float]:
        """A better tent than the concave `values`, and its gain over them.

        Creases of theirs that are weaker than `roundness` times a hyperboloid's are in doubt.
        """
        self._convex = convex
        self._hull = hull_of(self.poles, self._grain)
        metric = _Metric(self._first_hessian(values, roundness), steps, len(values))
        first = here = self._probe(values + LIFT * roundness * self._cap)
        length = 0.5
        for _ in range(steps):
            if not proceed():
                break
            direction = -metric.times(here.slope)
            there, length = self._line_search(here, direction, min(1.3 * length, 1.0))
            if length == 0:
                # The hull has moved on from the best probe, so its tent is built again.
                return Surface(self.poles, there.heights, self._hull), first.loss - there.loss
            metric.update(there.heights - here.heights, there.slope - here.slope)
            here = there
        return here.tent, first.loss - here.loss

    def _spread(self) -> Floats:
        """The rows' weights, shared among the corners of their simplices in the latest hull."""
        return spread(self._rows.weights, *self._hull.locate(self._rows.points), len(self.poles))

    def _probe(self, heights: Floats) -> _Probe:
        tent = Surface(self.poles, heights, self._hull)
        weights = self._rows.weights if self._convex else self._spread()
        probe = _Probe(heights, tent, -float(weights @ tent.heights), tent.masses - weights)
        if self._convex:
            self.bundle.add(tent, probe.loss)
        return probe

    def _line_search(self, here: _Probe, direction: Floats, length: float) -> tuple[_Probe, float]:
        """A probe that meets the weak Wolfe conditions and its step, or else the best one and 0."""
        rate = here.slope @ direction
        best, short, long = here, 0.0, np.inf
        for _ in range(20):
            if not -rate * length > 1e-15:  # any gain would be lost in rounding
                break
            there = self._probe(here.heights + length * direction)
            if not there.loss <= here.loss + DECREASE * length * rate:
                long = length
            elif there.slope @ direction < CURVATURE * rate:
                best, short = there, length
            else:
                return there, length
            length = (short + long) / 2 if long < np.inf else 2 * length
        return best, 0.0

    def _first_hessian(self, values: Floats, roundness: float) -> Cholesky:
        poles, n_poles = self.poles, len(self.poles)
        simplices = self._hull.lift(values + roundness * self._cap)
        integral = SimplexIntegral(poles, simplices, n_threads=1)
        heights = values - values.max()
        heights -= np.log(integral(heights))
        masses, hessian = np.empty(n_poles), np.empty(len(integral.pairs))
        integral(heights, masses, hessian)

        # Flipping a hinge changes the mass at a rate of about its two simplices' over d + 1.
        members, coefficients, sides = Triangulation(poles, simplices).hinges(integral.determinants)
        hinges = Constraints(members, coefficients)
        moved = integral.masses(heights)[sides].sum(axis=1) / simplices.shape[1]
        bends = np.maximum(hinges.slack(values), 0) + roundness * abs(hinges.slack(self._cap))
        bends += 1e-3 * roundness * (np.median(bends) if hinges.size else 0) + 1e-12
        roots = np.sqrt(STIFFNESS * moved / bends)
        scaled = Constraints(members, coefficients * roots[:, None]).matrix(n_poles)
        springs = (scaled.T @ scaled).tocoo()
        upper = springs.row <= springs.col

        # A pole with too little mass must rise, and exp outruns its quadratic model.
        weights = self._rows.weights if self._convex else self._spread()
        lacking = np.maximum(weights - masses, 1e-6 * weights + 1e-30)
        diagonal = lacking / (2 + heights.max() - heights)

        places = np.vstack([integral.pairs, np.column_stack([springs.row, springs.col])[upper]])
        edges, slots = merge_entries(n_poles, np.ascontiguousarray(places, np.int32))
        terms = np.concatenate([hessian, springs.data[upper]])
        entries = np.bincount(slots, terms, n_poles + len(edges)).astype(float)
        entries[:n_poles] += diagonal
        factor = plan_factor(self._places, edges)
        factor.factorise(entries)
        return factor


class _Metric:
    """An inverse Hessian: that of a factorised matrix, plus terms s vᵀ + v sᵀ."""

    def __init__(self, factor: Cholesky, steps: int, n_poles: int) -> None:
        self._factor = factor
        self._terms = np.empty((steps, 2, n_poles))
        self._count = 0

    def times(self, vector: Floats) -> Floats:
        image = vector.copy()
        self._factor.divide(image)
        terms = self._terms[: self._count].reshape(-1, len(vector))
        return image + (terms @ vector).reshape(-1, 2)[:, ::-1].ravel() @ terms

    def update(self, step: Floats, change: Floats) -> None:
        """Make the metric take the `change` in slope to the `step` that caused it."""
        image = self.times(change)
        curvature = step @ change
        partner = ((1 + change @ image / curvature) / 2 * step - image) / curvature
        self._terms[self._count] = step, partner
        self._count += 1
