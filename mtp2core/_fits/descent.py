"""Log-concave fits: stages of descent on the heights, and the tents of the rounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .._kernels.scan import distinct_points
from .._mesh.hull import hull_of
from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation
from .._path import costs, limits
from .._path.bracket import Bracket
from .._path.fit import Fit, read
from .._path.source import Gives, Result, Source, Step
from .._path.task import Task
from .._sample.prepared import Prepared
from .._solvers.certificate import corner_depth
from .._solvers.descent import Descent
from .._utils.typing import Floats
from . import inner, line

STAGES = 13
FIRST_STEPS, MOST_STEPS = 8, 2000
STEP_GROWTH = {2: 1.2, 3: 1.6}  # from stage to stage, by dimension; a bundle needs many steps
FIRST_ROUNDNESS, SHARPENING = 0.5, 0.4  # a stage lets creases flip that are weaker than this
UNSETTLED = 10  # times the squared roundness; a stage that gains more is repeated
SETTLED = 1 / 30  # times the squared roundness: about what a stage leaves to gain
FIRST_POLES, POLE_GROWTH = 500, 3  # cell means, where the rows are too many to be the poles
COARSE_STAGES = 6  # after so many, there may be five times the poles


class Stages(Source):
    """A source of fits. Each stage trusts smaller creases than the last, and takes more steps.

    For d ≥ 3, the triangulations that the stages meet also give an upper bound, sooner than rounds
    do. That bound holds for MTP2 and LLC too.

    Attributes
    ----------
    bracket
        A new one, which holds the best of some guesses.
    """

    name = "descent"

    def __init__(self, sample: Prepared, task: Task, quadratic: ReferenceQuadratic) -> None:
        self.gives = Gives.FITS if sample.d == 2 else Gives.FITS | Gives.BOUNDS
        self._sample = sample
        self._task = task
        self._quadratic = quadratic
        self._stage = 0 if task.start is None else 2
        self._make_descent(_count(sample, self._stage))
        poles, coordinate_ulp = self._descent.poles, sample.frame.coordinate_ulp
        tents = [
            RegularTriangulation(poles, y, coordinate_ulp=coordinate_ulp)
            for y in _guesses(sample, self._descent, task)
        ]
        delaunay = hull_of(poles, coordinate_ulp).lift(quadratic(poles))
        self._simplices_a_pole = len(delaunay) / len(poles)
        first, *others = (Fit.of(tent, sample) for tent in tents)
        self.bracket = Bracket(first)
        for fit in others:
            self.bracket.offer(fit)

    def propose(self, allowance: float) -> Step | None:
        """The next stage. Its poles and steps grow by fixed factors, so it needs no allowance."""
        if self._stage >= STAGES:
            return None
        d = self._sample.d
        steps = int(min(FIRST_STEPS * STEP_GROWTH[min(d, 3)] ** self._stage, MOST_STEPS))
        count = _count(self._sample, self._stage)
        return Step(self._cost(count, steps), partial(self._run, count, steps))

    def _cost(self, count: int, steps: int) -> float:
        """Of a stage of so many `steps` on `count` poles."""
        return _cost(self._sample, count, count * self._simplices_a_pole, steps)

    def _make_descent(self, count: int) -> None:
        """Start a descent on about `count` poles."""
        sample = self._sample
        self._count = count
        self._descent = Descent(
            _poles(sample, count), sample.rows, self._quadratic, sample.frame.coordinate_ulp
        )

    def _run(self, count: int, steps: int) -> Result:
        """Descend from the best fit so far. A stage that gains much is repeated."""
        sample, bracket, task = self._sample, self.bracket, self._task
        if count > self._count:
            self._make_descent(count)
        descent, jacobian = self._descent, sample.frame.log_jacobian
        roundness = FIRST_ROUNDNESS * SHARPENING**self._stage
        proves = sample.d > 2 and descent.poles is sample.rows.points and self._stage > 0
        values = bracket.best.at(descent.poles, sample)
        tent, taken = descent.stage(values, roundness, steps, proves, task.proceed)
        task.charge(self._cost(len(descent.poles), taken))
        fit, bound = Fit.of(tent, sample), math.inf
        if proves:
            depth = corner_depth(sample.d, sample.least_corner_weight, bracket.upper - jacobian)
            bound = descent.bundle.bound(SETTLED * roundness**2, depth) + jacobian
        self._stage += fit.loglik - bracket.lower < UNSETTLED * roundness**2 or self._stage == 0
        return Result(fit, bound)


def _guesses(sample: Prepared, descent: Descent, task: Task) -> Iterator[Floats]:
    """(N,) heights to start from: the caller's start or a hyperboloid, and a product of margins.

    The product is for d ≥ 3, where descent is slow to find the straight creases of skewed columns.
    """
    yield descent.cold_start() if task.start is None else read(task.start, descent.poles, sample)
    if sample.d > 2:
        yield line.product(sample.rows, descent.poles, task)


@dataclass(frozen=True)
class Refitter:
    """Refits a round's tent, which is valid as it is, to the rows. It is a `Repairer`.

    Beyond the plane it only reads the tent at the rows, which the last digits of a proof can need.
    """

    sample: Prepared
    task: Task
    quadratic: ReferenceQuadratic

    def cost(self, tent: RegularTriangulation, excess: float) -> float:
        """Two hulls of the tent's size, and a few searches for the rows."""
        d = self.sample.d
        return 2 * costs.hull(len(tent.simplices), d) + 3 * costs.locate(self.sample.rows.size, d)

    def repair(self, tent: RegularTriangulation, excess: float, allowance: float) -> Fit:
        """The fit has no more knots than the round had poles, so it needs no allowance."""
        sample = self.sample
        rows, coordinate_ulp = sample.rows.points, sample.frame.coordinate_ulp
        self.task.charge(self.cost(tent, excess) / 2)
        if sample.d > 2 or len(rows) <= len(tent.poles):  # it keeps its heights, and sheds mass
            return Fit.of(
                RegularTriangulation(rows, tent(rows), coordinate_ulp=coordinate_ulp), sample
            )

        # It was fitted to cells. The rows have a better use for its knots.
        poles = self._with_corners(tent.main_knots(inner.SLACK * excess**0.5))
        start = RegularTriangulation(poles, tent(poles), coordinate_ulp=coordinate_ulp)
        return Fit.of(inner.solve(sample, start, self.task, excess), sample)

    def polish(self, tent: RegularTriangulation, excess: float, allowance: float) -> Fit:
        """A refit, and then a short descent in which some cell means may become knots too."""
        sample, ulp = self.sample, self.sample.frame.coordinate_ulp
        refit = self.repair(tent, excess, allowance)
        knots = self._with_corners(tent.main_knots(inner.SLACK * excess**0.5))
        poles = _distinct(np.vstack([knots, _poles(sample, min(FIRST_POLES, sample.rows.size))]))
        descent = Descent(poles, sample.rows, self.quadratic, ulp)
        start = refit.at(poles, sample)
        found, steps = descent.stage(start, excess**0.5 / 4, 30, False, self.task.proceed)
        self.task.charge(_cost(sample, len(poles), len(found.simplices), steps))
        return max(refit, Fit.of(found, sample), key=lambda fit: fit.loglik)

    def _with_corners(self, knots: Floats) -> Floats:
        """The sample's corners, and the planar knots that differ from them beyond rounding."""
        corners = self.sample.rows.points[self.sample.corners]
        distances = KDTree(corners / self.sample.spreads).query(knots / self.sample.spreads)[0]
        return np.vstack([corners, knots[distances > 1e-9]])


def _cost(sample: Prepared, poles: int, simplices: float, steps: int) -> float:
    """Of a stage of descent. Rows that are not poles are located anew every few steps."""
    searches = 3 + steps / 2 if poles < sample.rows.size else 3
    hulls = (steps / 4 + 5) * costs.hull(simplices, sample.d)
    return hulls + searches * costs.locate(sample.rows.size, sample.d)


def _count(sample: Prepared, stage: int) -> int:
    """The poles of a stage: all the rows, or else ever more cell means."""
    most = limits.at(limits.DESCENT_POLES, sample.d) * (1 if stage < COARSE_STAGES else 5)
    if sample.rows.size <= 1.5 * most:
        return sample.rows.size
    return min(FIRST_POLES * POLE_GROWTH**stage, most)


def _poles(sample: Prepared, count: int) -> Floats:
    """(N, d) poles for a descent: the rows, or else about `count` cell means and the corners."""
    if count == sample.rows.size:
        return sample.rows.points
    means = sample.frame.representable(sample.cells(count).points)
    return _distinct(np.vstack([means, sample.rows.points[sample.corners]]))


def _distinct(points: Floats) -> Floats:
    """Each of the (m, d) points once, in their order."""
    return points[distinct_points(points)[0]]
