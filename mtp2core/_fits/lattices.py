"""The best tents on ever finer Kuhn lattices.

Their walls run along the axes and the diagonal, so concave heights are L♮-concave in units of the
steps. That is LLC if the steps are equal, and MTP2 whatever they are.
"""

import contextlib
import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._mesh.carving import CarvingError
from .._mesh.clipped import ClippedLattice
from .._mesh.integral import Integral
from .._mesh.lattice import Lattice, count_points, difference_bounds, tighten
from .._mesh.lattice_tent import LatticeTent, kuhn_integral
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import Forecast, Pieces
from .._path.task import Task
from .._sample.box import EPSILON, Box
from .._solvers.problem import Problem
from .._utils.typing import Flags, Floats, Integers

GROWTH = 4  # in points, from one lattice to the next
FILLED = 0.97  # of a lattice's budget of points: what the search for its step aims at
FIRST_POINTS = 160  # a coarser lattice is hardly any quicker to solve
ACCURACY = 3e-5  # nats; a solve this close loses far less than a lattice does, as a rule
STRICTNESS = 0.02  # the odds overstate what a repair costs, and more would stall in empty tails
DEPTH = 1e3  # nats; no bound is drawn from the multipliers, so the tails need little care
FIRST_GAIN = 0.015  # nats for each axis; what the second lattice gains on a Gaussian, at most
LEAST_GAIN = {2: 0.0, 3: 0.0045, 4: 0.036}  # nats; a second lattice that gains less was unlucky
MOST_LUCK = 100  # no bad luck shrinks a gain by more; the lattices then hold the estimate
QUICK_POINTS = 2400
SINGLE_ROWS = 0.1  # nats, over the rows: what creases through single rows gain on a lattice
MOST_STEPS = 50  # Newton needs 10 to 20, unless the fit is so steep that sums of atoms suit it


@dataclass(frozen=True)
class Layout:
    """The points anchor + step · z of the unit box, for integers z within difference `bounds`."""

    anchor: Floats
    step: Floats
    bounds: Integers

    @classmethod
    def covering(cls, box: Box, step: Floats) -> "Layout":
        """The least one that has volume and holds the sample, from each column's heavier end."""
        anchor = (box.mean > 0.5).astype(float)
        bounds = difference_bounds(box.extremes, anchor, step, 1)
        rounding = 2 * EPSILON * np.append(0, 1 / step)  # must not add a layer of cells
        whole = np.ceil(bounds - rounding - rounding[:, None]).astype(np.int64)
        np.fill_diagonal(whole, 0)
        whole += np.tril(np.maximum(1 - (whole + whole.T), 0), -1)
        return cls(anchor, step, tighten(whole))

    @classmethod
    def coarsest(cls, box: Box) -> "Layout":
        """The one that has a single step across each column."""
        return cls.covering(box, box.scales / box.scales.min() if box.llc else np.ones(box.d))

    @classmethod
    def finest(cls, box: Box, budget: int) -> "Layout":
        """The finest one of at most `budget` points, or else the coarsest of all."""
        coarse = 1 / box.scales.min()
        fine = coarse / budget
        best = cls.coarsest(box)
        width = coarse / budget ** (1 / box.d)
        while coarse > 1.02 * fine:
            layout = cls.covering(box, _aligned_steps(box, width))
            share = count_points(layout.bounds, GROWTH * budget) / budget
            if share <= 1:
                best = layout
                coarse = width
            else:
                fine = width

            # The points go as a power of the step. Where that guess is no news, bisect.
            width *= (share / FILLED) ** (1 / box.d)
            if FILLED**2 < share <= 1:
                break
            if not 1.01 * fine < width < coarse / 1.01:
                width = np.sqrt(coarse * fine)
        return best


def _aligned_steps(box: Box, width: float) -> Floats:
    """Steps near width · scales that meet both ends of a column, and its levels if they are few."""
    cells = 1 / (width * box.scales)
    levels = np.where(box.levels < 1.5 * cells, box.levels, 0).clip(1)
    aligned = levels * np.rint(cells / levels).clip(1)
    if not box.llc:
        return 1 / aligned
    # The steps must be equal, so the column with the coarsest levels sets them, or the widest.
    leader = np.argmax(np.where(levels > 1, 1 + cells / levels, cells / cells.max()))
    return box.scales / box.scales[leader] / aligned[leader]


def lattice_problem(
    lattice: Lattice, weights: Floats, integral: Integral, used: Flags | None = None
) -> Problem:
    """The problem of concave heights on a lattice, or on its `used` points."""
    constraints, points = lattice.rows(), lattice.points.astype(float)
    if used is None or used.all():
        bowl = lattice.bowl(weights @ points)
    else:
        constraints = constraints[abs(constraints) @ ~used == 0][:, used]
        points = points[used]
        bowl = lattice.bowl(weights @ points)[used]
    return Problem(points, weights, constraints, integral, bowl, DEPTH)


def refinements(box: Box, bracket: Bracket, task: Task) -> Pieces:
    """The uniform density, and then fits on lattices that have GROWTH times the points each time.

    Raises TooLargeError at once if even the coarsest lattice is too large.
    """
    d = box.d
    coarsest = Layout.coarsest(box)
    limits.require_lattice_size("even the coarsest lattice over", coarsest.bounds)
    flat = Mesh(box, coarsest, task, clip=False)
    bracket.offer(flat.fit(np.zeros(len(flat.weights))))

    sizes = [limits.at(limits.LATTICE_POINTS, d) // task.slowness]
    while sizes[0] >= GROWTH * FIRST_POINTS:
        sizes.insert(0, sizes[0] // GROWTH)
    ratio = GROWTH ** (-1 / d)  # of a step to the one before
    logliks: list[float] = []
    step = np.zeros(d)
    promise = reach = math.inf
    for size in sizes:
        yield Forecast(task.slowness * limits.lattice_work(size, d), fit=promise, reach=reach)
        layout = Layout.finest(box, size)
        if np.array_equal(layout.step, step):
            continue
        step = layout.step
        fit, is_solved = fit_lattice(box, layout, task, min(ACCURACY, 0.05 / box.size))
        bracket.offer(fit)
        logliks.append(fit.loglik)

        # The loss falls with some power of the step. Until that shows, go by a Gaussian's.
        gains = abs(np.diff(logliks)).clip(ACCURACY**2)
        decay = ratio if len(gains) < 2 else np.clip(gains[-1] / gains[-2], ratio**2, ratio)
        promise = FIRST_GAIN * d * min(step.max() / box.thickness, 1) ** 2
        if len(gains):  # one small gain may be luck in where the creases fell
            usual = ratio**2 * gains[-2] if len(gains) > 1 else limits.at(LEAST_GAIN, d)
            usual = min(usual, MOST_LUCK * gains[-1])
            promise = decay * max(gains[-1], usual)

        # A lattice that trails has missed something sharp. It can only pass by smooth gains,
        # of which the next two are counted.
        smooth = min(promise, FIRST_GAIN * d * ratio ** len(gains))
        reach = fit.loglik + smooth * (1 + ratio**2)
        if not is_solved:  # a finer lattice would fare no better
            break
    yield Forecast(math.inf, fit=promise, reach=reach)


def unresolved(box: Box) -> float:
    """About the nats that a quick lattice leaves to other fits: its step, and single rows."""
    if box.d > 2:
        return math.inf
    step = Layout.finest(box, QUICK_POINTS).step.max()
    return FIRST_GAIN * box.d * (step / box.thickness) ** 4 + SINGLE_ROWS / box.size


def on_levels(box: Box, bracket: Bracket, task: Task) -> Pieces:
    """The fit on the sample's own lattice, if that is small: exactly LLC in units of its steps."""
    if not box.levels.all():
        return
    layout = Layout.covering(box, 1 / box.levels)
    most = min(limits.PROVEN_LATTICE, limits.at(limits.EXACT_POINTS, box.d)) // task.slowness
    if (size := count_points(layout.bounds, most)) <= most:
        yield Forecast(task.slowness * limits.lattice_work(size, box.d), fit=math.inf)
        bracket.offer(fit_lattice(box, layout, task, ACCURACY**2)[0])


def fit_lattice(
    box: Box, layout: Layout, task: Task, accuracy: float = ACCURACY, clip: bool = True
) -> tuple[Fit, bool]:
    """The best tent on a lattice, and whether the solver came within `accuracy` of it."""
    mesh = Mesh(box, layout, task, clip)
    problem = lattice_problem(mesh.lattice, mesh.weights, mesh.integral, mesh.used)
    steps = itertools.count()
    most = MOST_STEPS if box.d in (3, 4) and task.slowness == 1 else 10 * MOST_STEPS

    def proceed() -> bool:
        return next(steps) < most and task.proceed()

    # A solver leaves constraints unmet where there is no mass, as in the overhang of an unclipped
    # lattice. Blending in the bowl meets them, which must not cost much.
    if mesh.is_clipped:
        solved = task.solve(replace(problem, strictness=STRICTNESS), accuracy, proceed)
    else:
        solved = task.solve(problem, ACCURACY**2, proceed)
    return mesh.fit(problem.repair(solved.heights)), solved.converged


class Mesh:
    """A layout's lattice with the sample spread on it, clipped to the support if the limits allow.

    Attributes
    ----------
    used : (len(lattice),)
        Which points have a simplex that meets the support. Weights and heights are theirs alone.
    """

    def __init__(self, box: Box, layout: Layout, task: Task, clip: bool = True) -> None:
        self._box = box
        self.lattice = Lattice(layout.bounds)
        self._step = layout.step
        self._origin = layout.anchor + layout.step * self.lattice.corner
        most = limits.at(limits.CLIPPED_SIMPLICES, box.d) if clip else 0
        self._clipped = self._clip(most) if most else None
        self.is_clipped = self._clipped is not None
        self.integral: Integral = self._clipped or kuhn_integral(self.lattice, task.n_threads)
        self.used = self._clipped.used if self._clipped else np.ones(len(self.lattice), bool)
        weights = self.lattice.spread(box.points, box.weights, self._origin, self._step, 1)
        self.weights = weights[self.used] / weights[self.used].sum()

    def _clip(self, limit: int) -> ClippedLattice | None:
        for carver in self._box.carvers:
            with contextlib.suppress(CarvingError):
                return ClippedLattice(self.lattice, self._origin, self._step, carver, limit)
        return None

    def fit(self, heights: Floats) -> Fit:
        """The tent with these heights, once normalised."""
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
            everywhere = np.full(len(self.lattice), heights.min())
            everywhere[self.used] = heights
            tent = LatticeTent(self._origin, self._step, self.lattice, everywhere)
            in_box = tent.evaluate(box.frame.to_unit(points).clip(0, 1), 1)
            return in_box - box.log_volume - box.frame.log_jacobian

        loglik = float(self.weights @ heights) - box.log_volume
        return Fit(loglik, build, box.doubt, box.frame, in_frame)
