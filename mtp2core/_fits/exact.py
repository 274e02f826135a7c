"""LLC on a lattice, and MTP2 on two-valued columns, which one solve gives exactly.

On a lattice, either estimate is linear on the Kuhn simplices. So the triangulation and all the
cuts are known in advance, and the relaxation is the problem itself.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from .._mesh.lattice import Lattice, count_points, difference_bounds
from .._mesh.lattice_tent import LatticeTent, kuhn_integral
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.plan import Plan, StoppingRule
from .._path.source import FixedSteps, Gives, Result, Source, Step
from .._path.task import Task
from .._sample.cells import Weighted
from .._sample.checked import Sample
from .._sample.spacing import find_spacing, misfit
from .._solvers.certificate import depth_bound, upper_bound
from .._solvers.problem import Problem
from .._utils.typing import Floats, Integers
from . import widening
from .lattices import lattice_problem

AIMS = (1e-7, 1e-8, 1e-10)  # nats, for each solve in turn; a tenth of the gap that it should prove
ALIGNED = 1e-10  # steps; rows this near a lattice gain under 1e-9 nats by being off it
STALLED = "the solver stalled in rounding; accept the gap that was reached"


@dataclass(frozen=True)
class OwnLattice:
    """The lattice that a sample lies on: each row is nearest to a point `sample.low` + `step` · z.

    Attributes
    ----------
    bounds : (d + 1, d + 1)
        The integer points z are those with z_i − z_j ≤ bounds[i, j], where z_0 = 0.
    step : (d,)
        In the user's coordinates.
    growth
        The fraction by which the lattice must be dilated about its centre to take in every row.
    off_lattice_gain
        The nats that the estimate can gain from the rows' being off the lattice.
    """

    sample: Sample
    bounds: Integers
    step: Floats
    n_threads: int | None
    growth: float = 0.0
    off_lattice_gain: float = 0.0

    @cached_property
    def size(self) -> int:
        """The number of points. The count may stop once it is past what can be solved."""
        return count_points(self.bounds, limits.at(limits.EXACT_POINTS, self.sample.d))

    @property
    def is_small(self) -> bool:
        """Whether a default fit solves this lattice, and tries nothing else."""
        return self.size <= limits.PROVEN_LATTICE

    @cached_property
    def lattice(self) -> Lattice:
        """The points within the `bounds`. They are listed only once `size` has been accepted."""
        return Lattice(self.bounds)

    @cached_property
    def weights(self) -> Floats:
        """(N,) the total weight of the rows that are nearest to each point."""
        points, weights, low = self.sample.table, self.sample.weights, self.sample.low
        return self.lattice.spread(points, weights, low, self.step, self.n_threads, nearest=True)

    def fit(self, heights: Floats) -> Fit:
        """The fit with these heights, which are normalised in lattice coordinates."""
        origin = self.sample.low - self.growth * self.step * self.lattice.points.mean(axis=0)
        step = self.step * (1 + self.growth)
        heights = heights - np.log(step).sum()
        loglik = float(self.weights @ heights)
        return Fit(
            loglik, lambda: LatticeTent(origin, step, self.lattice, heights), self.off_lattice_gain
        )


def two_valued(sample: Sample, task: Task) -> OwnLattice:
    """The lattice of two-valued columns: their MTP2 estimate is the LLC one at values 0 and 1."""
    step = sample.high - sample.low
    bounds = _rounded(difference_bounds(sample.table, sample.low, step, task.n_threads))
    limits.require_lattice_size("the min-max closure of", bounds)
    return OwnLattice(sample, bounds, step, task.n_threads)


def own_lattice(sample: Sample, task: Task) -> OwnLattice | None:
    """The lattice, with one step for all the columns, that the rows lie on to within rounding.

    None if there is none, if it is too large to solve, or if the rows are so far off it that the
    `off_lattice_gain` would spoil the bound.
    """
    d, n_threads = sample.d, task.n_threads
    extents = difference_bounds(sample.table, sample.low, np.ones(d), n_threads)
    room = limits.at(limits.EXACT_POINTS, d)
    finest = (extents + extents.T).max() / room
    spacing = find_spacing(sample.table, sample.low, sample.high, finest, n_threads)
    if spacing is None:
        return None
    extents = extents / spacing.step
    own = OwnLattice(sample, _rounded(extents), np.full(d, spacing.step), n_threads)
    widths = own.bounds + own.bounds.T + np.eye(d + 1)
    if own.size > room or not widths.all():
        return None
    # A far row makes the step so long that distinct rows pass for one point of the lattice.
    if spacing.misfit.max() <= ALIGNED and not spacing.jitter.any():
        return own

    lattice = own.lattice
    aligned = sample.moments(n_threads)[0] - own.step * (own.weights @ lattice.points)
    jitter = misfit(sample.table, aligned, spacing.step, n_threads)[0]
    jitter[spacing.misfit == 0] = 0
    off_lattice_gain = _bound_off_lattice_gain(lattice, own.weights, jitter)
    if off_lattice_gain > limits.PLANAR:
        return None
    centre = np.append(0, lattice.points.mean(axis=0))
    clearance = own.bounds - centre[:, None] + centre + np.eye(d + 1)
    growth = float(((extents - own.bounds) / clearance).max())
    return replace(
        own, growth=growth, off_lattice_gain=off_lattice_gain + d * max(np.log1p(growth), 0)
    )


def plan(own: OwnLattice, task: Task) -> Plan:
    """The plan for a lattice that is small enough to be the only source."""
    lattice = own.lattice
    interior_point = lattice.interior_point(own.weights @ lattice.points)
    bracket = Bracket(
        own.fit(interior_point - np.log(kuhn_integral(lattice, task.n_threads)(interior_point)))
    )
    tolerance = limits.EXACT + 2 * own.off_lattice_gain
    advice = STALLED
    if own.off_lattice_gain:
        advice = (
            f"the data are slightly off a lattice of step {own.step[0]:g}, as float32 copies of "
            "decimals are; pass that step as the resolution"
        )
    rule = StoppingRule(tolerance, tolerance, budget=math.inf)  # there is no cheaper route
    widen = partial(_widened, own)
    return Plan(bracket, [solves(own, bracket, task)], rule, lambda: advice, widened=widen)


def solves(own: OwnLattice, bracket: Bracket, task: Task) -> Source:
    """A source of fits and bounds: a solve to each of the `AIMS` in turn, each from the last."""
    d, log_cell = own.sample.d, np.log(own.step).sum()
    heights = None

    @cache
    def make_problem() -> Problem:
        return lattice_problem(own.lattice, own.weights, kuhn_integral(own.lattice, task.n_threads))

    def run(aim: float) -> Result:
        """Solve to within `aim` nats: a repaired fit, and a bound that holds for the rows."""
        nonlocal heights
        problem = make_problem()
        log_box = np.log(own.step * np.ptp(own.lattice.points, axis=0)).sum()
        least_weight = _least_extreme_weight(own.lattice, own.weights)
        depth = depth_bound(d, least_weight, bracket.upper + log_box)
        distance = 1.0 if heights is None else bracket.gap
        solution = task.solve(replace(problem, depth=depth, strictness=1.0), aim, heights, distance)
        heights = problem.normalised(solution.heights)
        bound = upper_bound(problem, solution, depth) - log_cell + own.off_lattice_gain
        return Result(own.fit(heights), bound)

    steps = (Step(task.lattice_solve_cost(own.size, d), partial(run, aim)) for aim in AIMS)
    return FixedSteps("exact lattice", Gives.FITS | Gives.BOUNDS, steps)


def _widened(own: OwnLattice, sample: Sample, heavy: Fit) -> Fit:
    """`heavy`, a fit of the heavy rows, continued over the lattice of the whole `sample`."""
    own = replace(own, sample=sample)
    points = own.lattice.points
    problem = lattice_problem(own.lattice, own.weights, kuhn_integral(own.lattice, own.n_threads))
    values = heavy.tent.evaluate(sample.low + own.step * points, 1) + np.log(own.step).sum()
    if not np.isfinite(values).any():
        return own.fit(problem.normalised(problem.interior_point))
    heights = widening.continued(
        problem.points, values, Weighted(problem.points, own.weights), problem.integral
    )
    return own.fit(problem.normalised(heights))


def _least_extreme_weight(lattice: Lattice, weights: Floats) -> float:
    """The least, over the lattice's walls, of the weight of the heaviest row on a wall.

    Those rows alone generate the support, so this is the weight that `depth_bound` needs.
    """
    points = np.column_stack([np.zeros(len(lattice), np.int32), lattice.points])[weights > 0]
    weights = weights[weights > 0]
    return min(
        float(weights[points[:, i] - points[:, j] == bound].max())
        for (i, j), bound in np.ndenumerate(lattice.bounds)
    )


def _rounded(bounds: Floats) -> Integers:
    """Difference bounds that are whole numbers but for rounding, as integers."""
    return np.rint(bounds).astype(np.int64)


def _bound_off_lattice_gain(lattice: Lattice, weights: Floats, jitter: Floats) -> float:
    """How far the best log-likelihood can rise when rows leave the lattice.

    Let x_j be the rows, with mean μ, and x_j + e_j the lattice points, shifted so that the e_j have
    mean 0 and are within `jitter` steps. For vectors s_j of mean 0 and G = Σ w_j x_j s_jᵀ, any
    μ + v is Σ w_j (1 + s_jᵀG⁻¹v) x_j. So if η ≥ |s_jᵀG⁻¹e_i| for all i and j, the lattice points
    shrunk towards μ by 1 − η are averages of the rows that keep their weights, and no log-concave
    density likes them less. Shrinking gains −d log(1 − η). Bounded s_j keep η small in heavy tails.
    """
    points, weights = lattice.points[weights > 0], weights[weights > 0]
    centred = points - weights @ points
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    if variances[0] <= 1e-12 * variances[-1]:
        return np.inf
    scores = centred @ axes / np.sqrt(variances)
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1)
    scores -= weights @ scores
    # This G is that of the lattice points; that of the rows differs by a fraction `error` at most.
    leverage = abs(scores @ np.linalg.inv((centred.T * weights) @ scores)) @ jitter
    error = float(weights @ leverage)
    shrinkage = leverage.max() / (1 - error) if error < 1 else 1
    return float(-lattice.d * np.log1p(-shrinkage)) if shrinkage < 1 else np.inf
