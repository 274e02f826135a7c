"""The best tents on ever finer Kuhn lattices.

Their creases run along the axes and the diagonal, so concave heights are L♮-concave in units of the
steps. That is LLC if the steps are equal, and MTP2 whatever they are.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from .._mesh.carving import CarvingError
from .._mesh.clipped import ClippedLattice
from .._mesh.integral import Integral
from .._mesh.lattice import Lattice
from .._mesh.lattice_tent import LatticeTent, kuhn_integral
from .._path import costs, limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import FORBIDDEN, GROWTH, Gives, Result, Source, Step, next_mesh_size
from .._path.task import Task
from .._sample.box import Box
from .._sample.prepared import Prepared
from .._solvers.mix import best_mix
from .._solvers.problem import Problem
from .._utils.typing import Flags, Floats
from .layouts import Layout

FIRST_POINTS = 100  # a coarser lattice is hardly any quicker to solve
ACCURACY = 3e-5  # nats; a solve this close loses far less than a lattice does, as a rule
STRICTNESS = 0.02  # infeasibility overstates a repair's cost; more would stall in empty tails
DEPTH = 1e3  # nats; no bound is drawn from the multipliers, so the tails need little care
TELLING_POINTS = 3000  # for d ≥ 6; up to here, where the creases fall matters more than how many
STAR_DIMENSION = 7  # from here, an affordable lattice may have no crease at a column's mode
MAX_SOLVER_STEPS = 50  # Newton needs 10 to 20, unless the fit is so steep that atoms suit it better

# In half steps, for d = 3. Each column, and each difference of two, moves in two of the three.
SHIFTS = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])


def lattice_problem(
    lattice: Lattice, weights: Floats, integral: Integral, used: Flags | None = None
) -> Problem:
    """Maximise the likelihood over concave heights at a lattice's points, or at its `used` ones.

    `weights` are the sample's, spread on those points, and `integral` is in lattice coordinates.
    """
    constraints, points = lattice.rows(), lattice.points.astype(float)
    if used is None or used.all():
        interior_point = lattice.interior_point(weights @ points)
    else:
        constraints = constraints[abs(constraints) @ ~used == 0][:, used]
        points = points[used]
        interior_point = lattice.interior_point(weights @ points)[used]
    return Problem(points, weights, constraints, integral, interior_point, DEPTH)


def uniform_fit(box: Box, task: Task) -> Fit:
    """The flat density on the coarsest lattice. Raises TooLargeError if even that is too large."""
    coarsest = Layout.coarsest(box)
    limits.require_lattice_size("even the coarsest lattice over", coarsest.bounds)
    flat = PlacedLattice(box, coarsest, task, clip=False)
    return flat.fit(np.zeros(len(flat.weights)))


class Lattices(Source):
    """A source of fits on ever finer lattices.

    For a binned sample in d = 3, `mix_of_shifts` takes the place of the last and dearest ones.
    """

    name = "lattice"
    gives = Gives.FITS

    def __init__(self, box: Callable[[], Box], sample: Prepared, task: Task) -> None:
        if sample.d <= 3:  # lattices are then fine enough that the error goes as the step squared
            self.error_decay = GROWTH ** (-2 / sample.d)
        self._box = box
        self._task = task
        self._cost = partial(task.lattice_solve_cost, d=sample.d)
        self._limit = task.scaled_limit(limits.at(limits.LATTICE_POINTS, sample.d))
        self._ends_with_mix = sample.d == 3 and not sample.exact
        if self._ends_with_mix:
            self._limit //= GROWTH
        self._accuracy = min(ACCURACY, limits.statistical_tolerance(sample.effective_size) / 10)
        self._layout = cache(lambda budget: Layout.finest(box(), budget))
        self._budget = 0  # of points, for the last lattice
        self._to_mix: LatticeTent | None = None  # the last lattice's tent

    def propose(self, allowance: float) -> Step | None:
        """A lattice with two to four times the budget of the last, or more if need be."""
        if not self._budget:  # start where growth at the usual rate will end on the limit
            budget = self._limit
            while budget >= GROWTH * FIRST_POINTS:
                budget //= GROWTH
            return Step(self._cost(budget), partial(self._run, budget))

        # In many dimensions sizes come in jumps, so a larger budget may buy no finer lattice.
        budget, last_size = self._budget, self._size(self._budget)
        least = 1.5 * last_size
        if self._box().d >= 6:
            least = max(least, min(TELLING_POINTS, self._limit) / 2)
        while budget := next_mesh_size(self._cost, allowance, budget, self._limit):
            if (size := self._size(budget)) >= least:
                stride = min(math.log(budget / self._budget, GROWTH), 1.0)
                return Step(self._cost(size), partial(self._run, budget), stride=stride)
        if self._to_mix is not None:
            return Step(len(SHIFTS) * self._cost(last_size), self._mix)
        return FORBIDDEN

    def _size(self, budget: int) -> int:
        """The points of the finest lattice within a budget, which a planar one nearly fills."""
        return budget if self._box().d == 2 else self._layout(budget).size

    def _run(self, budget: int) -> Result:
        """Fit the finest lattice within this budget of points."""
        self._budget = budget
        mesh = PlacedLattice(self._box(), self._layout(budget), self._task)
        heights, is_solved = mesh.solve(self._accuracy)
        if not is_solved:  # a finer lattice would fare no better
            self._limit = budget
        self._to_mix = mesh.tent(heights) if self._ends_with_mix and is_solved else None
        return Result(mesh.fit(heights))

    def _mix(self) -> Result:
        """Mix the last lattice's tent with those of its shifts."""
        assert self._to_mix is not None
        tent, self._to_mix = self._to_mix, None
        layout = self._layout(self._budget)
        return Result(mix_of_shifts(self._box(), layout, tent, self._task, self._accuracy))


def on_levels(box: Box, task: Task) -> Iterator[Step]:
    """A fit on the levels of the columns, if all have few. Under LLC, `exact.py` does that."""
    if box.levels.all() and not box.llc:  # it is exactly LLC in units of its steps
        layout = Layout.covering(box, 1 / box.levels)
        yield from _if_small(layout, task, lambda: fit_lattice(box, layout, task, ACCURACY**2))


def on_star(box: Box, bracket: Bracket, task: Task) -> Iterator[Step]:
    """A fit on `Layout.star`, in dimensions where no affordable lattice has a crease at the mode.

    Its support is wide, so it only helps a peaked sample: one whose Gaussian beats the best fit.
    """

    def fit() -> Fit | None:
        gaussian = -np.linalg.slogdet(2 * np.pi * np.e * box.cov)[1] / 2 - box.log_volume
        return fit_lattice(box, layout, task) if gaussian > bracket.lower else None

    if box.d >= STAR_DIMENSION:
        layout = Layout.star(box)
        yield from _if_small(layout, task, fit)


def _if_small(layout: Layout, task: Task, fit: Callable[[], Fit | None]) -> Iterator[Step]:
    """The one step that does this `fit`, or no step if its layout is past the limit."""
    d = len(layout.step)
    most = task.scaled_limit(min(limits.PROVEN_LATTICE, limits.at(limits.EXACT_POINTS, d)))
    if layout.size <= most:
        yield Step(task.lattice_solve_cost(layout.size, d), lambda: Result(fit()))


def fit_lattice(
    box: Box, layout: Layout, task: Task, accuracy: float = ACCURACY, clip: bool = True
) -> Fit:
    """The best tent on a lattice, to within `accuracy` nats if the solver converges."""
    mesh = PlacedLattice(box, layout, task, clip)
    return mesh.fit(mesh.solve(accuracy)[0])


def mix_of_shifts(box: Box, layout: Layout, tent: LatticeTent, task: Task, accuracy: float) -> Fit:
    """The best mix of a lattice's `tent`, the best tents on its `SHIFTS`, and a linear function.

    A tent's error is about periodic in the step, so most of it cancels in the mean of the four, as
    in an averaged shifted histogram. The mix is linear on the lattice of half the step. It is about
    as likely as the best tent on 4 times the points, whose solve would cost 5 times as much.
    """
    tents = [tent]
    for shift in SHIFTS:
        shifted = Layout.covering(box, layout.step, layout.anchor + layout.step * shift / 2)
        mesh = PlacedLattice(box, shifted, task)
        tents.append(mesh.tent(mesh.solve(accuracy)[0]))

    fine = PlacedLattice(box, Layout.covering(box, layout.step / 2, layout.anchor), task)
    heights = [np.maximum(each.evaluate(fine.points, 1), each.heights.min()) for each in tents]
    terms = np.vstack([fine.points.T, *heights])
    terms -= (terms @ fine.weights)[:, None]
    mean = np.append(np.zeros(box.d), np.full(len(tents), 1 / len(tents)))
    coefficients, _ = best_mix(terms, fine.integral, mean, box.d, accuracy, task.proceed)
    task.charge(costs.carving(fine.clipped_simplices))

    # The mix is concave, unless rounding has left a fine point outside a coarse lattice.
    return fine.fit(fine.problem().repair(coefficients @ terms))


class PlacedLattice:
    """A layout's lattice with the sample spread on it, clipped to the support if the limits allow.

    Attributes
    ----------
    used : (len(lattice),)
        Which points have a simplex that meets the support. Weights and heights are theirs alone.
    clipped_simplices
        How many simplices the clipping left. It is 0 if the lattice is not clipped.
    """

    def __init__(self, box: Box, layout: Layout, task: Task, clip: bool = True) -> None:
        self._box = box
        self._task = task
        self.lattice = Lattice(layout.bounds)
        self._step = layout.step
        self._origin = layout.anchor + layout.step * self.lattice.corner
        most = limits.at(limits.CLIPPED_SIMPLICES, box.d) if clip else 0
        self._clipped = self._clip(most) if most else None
        self.clipped_simplices = len(self._clipped.simplices) if self._clipped else 0
        self.integral: Integral = self._clipped or kuhn_integral(self.lattice, task.n_threads)
        self.used = self._clipped.used if self._clipped else np.ones(len(self.lattice), bool)
        if box.unbinned is None:
            weights = self.lattice.spread(box.points, box.weights, self._origin, self._step, 1)
        else:
            origin, step = box.frame.low + self._origin * box.sides, self._step * box.sides
            weights = box.unbinned.spread(self.lattice, origin, step, task.n_threads)
        self.weights = weights[self.used] / weights[self.used].sum()

    def _clip(self, limit: int) -> ClippedLattice | None:
        """The lattice clipped to the support. None if that fails or passes `limit` simplices."""
        for subdivider in self._box.subdividers:
            with contextlib.suppress(CarvingError):
                return ClippedLattice(self.lattice, self._origin, self._step, subdivider, limit)
        return None

    @cached_property
    def points(self) -> Floats:
        """(N, d) `used` points, in the unit box."""
        return self._origin + self._step * self.lattice.points[self.used]

    def problem(self) -> Problem:
        """That of the likeliest concave heights at the `used` points."""
        return lattice_problem(self.lattice, self.weights, self.integral, self.used)

    def solve(self, accuracy: float) -> tuple[Floats, bool]:
        """Concave heights, and whether the solver came within `accuracy` nats of the best."""
        box, task, problem = self._box, self._task, self.problem()
        task.charge(
            4 + costs.clipping(self.clipped_simplices, box.d) + costs.locate(len(box.points), 2)
        )
        if box.unbinned is not None:
            task.charge(costs.spread(box.unbinned.n, box.d))
        most = MAX_SOLVER_STEPS if box.d in (3, 4) and task.slowness == 1 else 10 * MAX_SOLVER_STEPS

        # A solver leaves constraints unmet where there is no mass, as in the overhang of an
        # unclipped lattice. Blending in the interior point meets them, which must not cost much.
        if self.clipped_simplices:
            solved = task.solve(replace(problem, strictness=STRICTNESS), accuracy, max_steps=most)
        else:
            solved = task.solve(problem, ACCURACY**2, max_steps=most)
        return problem.repair(solved.heights), solved.converged

    def tent(self, heights: Floats) -> LatticeTent:
        """The interpolant of heights at the `used` points, in the unit box. It is not clipped."""
        everywhere = np.full(len(self.lattice), heights.min())
        everywhere[self.used] = heights
        return LatticeTent(self._origin, self._step, self.lattice, everywhere)

    def fit(self, heights: Floats) -> Fit:
        """The fit with these heights at the `used` points, once they are normalised."""
        box, clipped = self._box, self._clipped
        top = clipped.lift(heights)[clipped.simplices].max() if clipped else heights.max()
        heights = heights - top
        heights -= np.log(self.integral(heights)) + np.log(self._step).sum()
        if clipped:
            lifted = clipped.lift(heights)
            build = partial(box.simplex_tent, clipped.points, lifted, clipped.simplices)
        else:
            build = partial(box.lattice_tent, self._origin, self._step, self.lattice, heights)

        def in_frame(points: Floats) -> Floats:
            in_box = self.tent(heights).evaluate(box.frame.to_unit(points).clip(0, 1), 1)
            return in_box - box.log_volume - box.frame.log_jacobian

        loglik = float(self.weights @ heights) - box.log_volume
        return Fit(loglik, build, box.loglik_error, box.frame, in_frame)
