"""The best tents on ever finer Kuhn lattices.

Their walls run along the axes and the diagonal, so concave heights are L♮-concave in units of the
steps. That is LLC if the steps are equal, and MTP2 whatever they are.
"""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._mesh.carving import CarvingError
from ..._mesh.clipped import ClippedLattice
from ..._mesh.integral import Integral
from ..._mesh.lattice import Lattice, count_points, difference_bounds, tighten
from ..._mesh.lattice_tent import kuhn_integral
from ..._solvers.problem import Problem
from ..._task import Task
from ..._utils.typing import Floats, Integers
from .frame import EPSILON, Frame, Trial
from .limits import GROWTH, TOLERANCE, Limits

DEPTH = 1e3  # nats; no bound is drawn from the multipliers, so the tails need little care
FIRST_GAIN = 0.015  # nats for each axis; what the second lattice gains on a Gaussian, at most
RESOLVED = 3  # steps to a mean deviation; sums of atoms seldom beat so fine a lattice under LLC


@dataclass(frozen=True)
class Layout:
    """The points anchor + step · z of the unit box, for integers z within difference `bounds`."""

    anchor: Floats
    step: Floats
    bounds: Integers

    @classmethod
    def covering(cls, frame: Frame, step: Floats) -> "Layout":
        """The least one that has volume and holds the sample, from each column's heavier end."""
        anchor = (frame.mean > 0.5).astype(float)
        bounds = difference_bounds(frame.extremes, anchor, step, 1)
        rounding = 2 * EPSILON * np.append(0, 1 / step)  # must not add a layer of cells
        whole = np.ceil(bounds - rounding - rounding[:, None]).astype(np.int64)
        np.fill_diagonal(whole, 0)
        whole += np.tril(np.maximum(1 - (whole + whole.T), 0), -1)
        return cls(anchor, step, tighten(whole))

    @classmethod
    def coarsest(cls, frame: Frame) -> "Layout":
        """The one that has a single step across each column."""
        return cls.covering(
            frame, frame.scales / frame.scales.min() if frame.llc else np.ones(frame.d)
        )

    @classmethod
    def finest(cls, frame: Frame, budget: int) -> "Layout":
        """The finest one of at most `budget` points, or else the coarsest of all."""
        coarse = 1 / frame.scales.min()
        fine = coarse / budget
        best = cls.coarsest(frame)
        while coarse > 1.02 * fine:
            width = np.sqrt(coarse * fine)
            layout = cls.covering(frame, _aligned_steps(frame, width))
            if layout.within(budget):
                best = layout
                coarse = width
            else:
                fine = width
        return best

    def within(self, budget: int) -> bool:
        """Whether it has at most so many points."""
        return count_points(self.bounds, budget) <= budget


def _aligned_steps(frame: Frame, width: float) -> Floats:
    """Steps near width · scales that meet both ends of a column, and its levels if they are few."""
    cells = 1 / (width * frame.scales)
    levels = np.where(frame.levels < 1.5 * cells, frame.levels, 0).clip(1)
    aligned = levels * np.rint(cells / levels).clip(1)
    if not frame.llc:
        return 1 / aligned
    # The steps must be equal, so the column with the coarsest levels sets them, or the widest.
    leader = np.argmax(np.where(levels > 1, 1 + cells / levels, cells / cells.max()))
    return frame.scales / frame.scales[leader] / aligned[leader]


def refinements(frame: Frame, limits: Limits, task: Task) -> Iterator[Trial]:
    """Fits on lattices that have GROWTH times the points each time."""
    ratio = GROWTH ** (-1 / frame.d)  # of a step to the one before
    logliks: list[float] = []
    step = np.zeros(frame.d)
    for done, budget in enumerate(limits.lattices, 1):
        left = len(limits.lattices) - done
        layout = Layout.finest(frame, budget)
        if np.array_equal(layout.step, step):
            continue
        step = layout.step
        trial = fit_lattice(frame, layout, limits, task, limits.accuracy)
        logliks.append(trial.loglik)

        # The loss falls with some power of the step. Until that shows, go by a Gaussian's.
        gains = abs(np.diff(logliks)).clip(limits.accuracy)
        decay = ratio if len(gains) < 2 else np.clip(gains[-1] / gains[-2], ratio**2, ratio)
        promise = FIRST_GAIN * frame.d * min(step.max() / frame.thickness, 1) ** 2
        if len(gains):
            # One small gain may be luck in where the creases fell.
            promise = decay * max(gains[-1], ratio**2 * gains[-2:][0])
        reach = promise * (1 - decay**left) / (1 - decay) if len(gains) else np.inf
        yield replace(trial, promise=promise, reach=reach)
        if not trial.reach:
            return


def resolve(frame: Frame, limits: Limits) -> bool:
    """Whether the second lattice is fine beside the sample, and no single row matters much."""
    step = Layout.finest(frame, limits.lattices[:2][-1]).step
    return bool(RESOLVED * step.max() < frame.thickness and frame.size * step.max() > 1)


def on_levels(frame: Frame, limits: Limits, task: Task) -> Iterator[Trial]:
    """The fit on the sample's own lattice, if that is small: exactly LLC in units of its steps."""
    if frame.levels.all():
        layout = Layout.covering(frame, 1 / frame.levels)
        if layout.within(limits.levels):
            yield fit_lattice(frame, layout, limits, task, TOLERANCE**2)


def flat(frame: Frame, layout: Layout, limits: Limits, task: Task) -> Trial:
    """The uniform density on a lattice, clipped like any other. It takes no step of a solver."""
    mesh = Mesh(frame, layout, limits, task)
    return mesh.trial(np.zeros(len(mesh.weights)))


def fit_lattice(
    frame: Frame,
    layout: Layout,
    limits: Limits,
    task: Task,
    tolerance: float = TOLERANCE,
    start: Floats | None = None,
) -> Trial:
    """The best tent on a lattice. `start` is taken to be near it, if it has the right length.

    Its reach is inf, or 0 if the solver fell short: a finer lattice would fare no better.
    """
    mesh = Mesh(frame, layout, limits, task)
    lattice, used = mesh.lattice, mesh.used
    constraints = lattice.rows()
    if not used.all():
        constraints = constraints[abs(constraints) @ ~used == 0][:, used]
    bowl = lattice.bowl(mesh.weights @ lattice.points[used])[used]
    points = lattice.points[used].astype(float)
    problem = Problem(points, mesh.weights, constraints, mesh.integral, bowl, DEPTH)
    guess = start if start is not None and len(start) == len(bowl) else None

    steps = itertools.count()

    def proceed() -> bool:
        return next(steps) < limits.steps and task.proceed()

    # A solver leaves constraints unmet where there is no mass, as in the overhang of an unclipped
    # lattice. Blending in the bowl meets them, and if that costs much, a closer solve is due.
    for aim in (tolerance, tolerance / 1e4) if limits.clipped else (min(tolerance, TOLERANCE**2),):
        solved = task.solve(problem, aim, proceed, guess, 1.0 if guess is None else 1e-4)
        odds = np.max(problem.shortfall(solved.heights) / (constraints @ bowl), initial=0)
        heights = (solved.heights + odds * bowl) / (1 + odds)
        if odds < np.sqrt(tolerance) / 10 or not solved.converged or task.stopped():
            break
        guess = solved.heights
    reach = np.inf if solved.converged else 0.0
    refit = partial(_refit, layout, tolerance, heights)
    return replace(mesh.trial(heights), reach=reach, refit=refit)


def _refit(
    old: Layout, tolerance: float, heights: Floats, frame: Frame, limits: Limits, task: Task
) -> Trial | None:
    """The best tent on a lattice with the old one's steps, as nearly as the shape allows."""
    step = frame.scales * (old.step / frame.scales).min() if frame.llc else old.step
    layout = Layout.covering(frame, step)
    if not layout.within(2 * len(heights) + limits.lattices[-1]):
        return None
    same = np.array_equal(layout.bounds, old.bounds)
    return fit_lattice(frame, layout, limits, task, tolerance, heights if same else None)


class Mesh:
    """A layout's lattice with the sample spread on it, clipped to the support if the limits allow.

    Attributes
    ----------
    used : (len(lattice),)
        Which points have a simplex that meets the support. Weights and heights are theirs alone.
    """

    def __init__(self, frame: Frame, layout: Layout, limits: Limits, task: Task) -> None:
        self._frame = frame
        self.lattice = Lattice(layout.bounds)
        self._step = layout.step
        self._origin = layout.anchor + layout.step * self.lattice.corner
        self._clipped = self._clip(limits.clipped) if limits.clipped else None
        self.integral: Integral = self._clipped or kuhn_integral(self.lattice, task.n_threads)
        self.used = self._clipped.used if self._clipped else np.ones(len(self.lattice), bool)
        weights = self.lattice.spread(frame.points, frame.weights, self._origin, self._step, 1)
        self.weights = weights[self.used] / weights[self.used].sum()

    def _clip(self, limit: int) -> ClippedLattice | None:
        for carver in self._frame.carvers:
            with contextlib.suppress(CarvingError):
                return ClippedLattice(self.lattice, self._origin, self._step, carver, limit)
        return None

    def trial(self, heights: Floats) -> Trial:
        """The tent with these heights, once normalised."""
        frame, clipped = self._frame, self._clipped
        top = clipped.lift(heights)[clipped.simplices].max() if clipped else heights.max()
        heights = heights - top
        heights -= np.log(self.integral(heights)) + np.log(self._step).sum()
        if clipped:
            lifted = clipped.lift(heights)
            build = partial(frame.simplex_tent, clipped.points, lifted, clipped.simplices)
        else:
            build = partial(frame.lattice_tent, self._origin, self._step, self.lattice, heights)
        return Trial(float(self.weights @ heights), build)
