"""The one loop: relax, bound, cut, repair, and stop on the gap.

A relaxation gives an upper bound on the log-likelihood, and any valid fit gives a lower one. Each
round measures where the gap between them comes from, and refines that:

- *cells*, whose means stand for the rows, are split;
- *creases* of the relaxed tent that cross its triangulation get poles;
- *forbidden creases* get the shape's cuts;
- the *fit* is repaired from the relaxed tent, or improved by the shape's own means.
"""

import math
from dataclasses import dataclass

import numpy as np

from ._bracket import Bracket
from ._mesh.surface import Surface
from ._sample.cells import Weighted
from ._shapes import limits
from ._shapes.base import Shape
from ._shapes.cuts import Broken, leading
from ._solvers.relaxation import Round
from ._task import Estimate, Task
from ._utils.typing import Floats

FIRST_CELLS = 400  # fewer are hardly quicker to solve on
PATIENCE = 8  # rounds in which the gap does not fall by a fifth, after which it has stalled
MINOR = 0.3  # share of the gap, under which one cause of it is not worth working on


def refine(shape: Shape, task: Task) -> Estimate:
    """A valid fit, and an upper bound within the tolerance of it if the limits allow."""
    bracket = Bracket(shape, task)

    bracket.improve()
    _settle(shape, bracket)

    # A shape's own solver may prove its fits, which is far quicker for as long as it works.
    gap = math.inf
    while not task.stopped() and bracket.certify() < gap / 3 and not bracket.is_done():
        if not shape.is_cheap and bracket.gap < limits.loose_tolerance(3):
            break
        gap = bracket.gap
        bracket.improve()

    advice = "" if bracket.is_done() else _run_rounds(shape, bracket, task)
    if not bracket.is_done():  # the stages since may have shown that more is to be gained
        _settle(shape, bracket)
    return bracket.estimate(advice)


def _settle(shape: Shape, bracket: Bracket) -> None:
    """Improve the fit until finer ones would gain far less than the sampling error."""
    while bracket.is_gaining() and not (shape.exhausted or shape.task.stopped()):
        bracket.improve()


def _run_rounds(shape: Shape, bracket: Bracket, task: Task) -> str:
    """Returns why the bracket is still open, if it is."""
    d = shape.sample.d
    most_poles = limits.relaxation_poles(d, task.tol)
    if most_poles == 0 or (d > limits.MAX_CUT_DIMENSION and shape.cutter and task.tol is None):
        return limits.too_fine(d, task.tol)
    rounds = Rounds(shape, bracket, most_poles)
    milestone, waited = math.inf, 0
    while True:
        before = bracket.gap
        try:
            found = rounds.solve()
        except (OverflowError, FloatingPointError):  # a hull too large, or too flat, to build
            return limits.too_fine(d, task.tol)
        if bracket.is_done():
            return ""

        causes = rounds.measure(found)
        rounds.raise_the_fit(found, causes, stalling=waited > 2)
        if bracket.is_done() or bracket.is_enough(before):
            return ""

        waited += 1
        if 0 < min(bracket.gap, causes.hope) < 0.8 * milestone:
            milestone, waited = min(bracket.gap, causes.hope), 0
        full = len(found.tent.poles) > 0.9 * most_poles
        converged = bracket.gap < shape.asked / 2  # and only aims higher
        if full or waited > (2 if converged else PATIENCE):
            bracket.offer(shape.repair(rounds.relaxation, found.tent, hope=0.0))
            if not shape.exhausted:
                bracket.improve()
            fit_is_short = causes.error < MINOR * bracket.gap
            return limits.too_fine(d, task.tol) if full else limits.stalled(fit_is_short)
        rounds.tighten(found, causes)


@dataclass(frozen=True)
class Causes:
    """Where a round's gap comes from, in nats. These are estimates, and only steer the loop.

    Attributes
    ----------
    cells
        What the round's tent gains from being scored on the cells, and not on the rows.
    error
        What it gains from creases that its triangulation missed, and from forbidden ones.
    lead
        By how much it beats the best valid fit, on the rows.
    hope
        The gap that repairing it would leave.
    """

    cells: float
    error: float
    lead: float
    hope: float
    broken: Broken | None


class Rounds:
    """A relaxation that grows until it closes a bracket.

    Attributes
    ----------
    guide
        Concave heights at the poles, which set the next round's triangulation and its start.
    error
        About how far the guide is from the relaxation's eventual optimum, in nats.
    """

    def __init__(self, shape: Shape, bracket: Bracket, most_poles: int) -> None:
        self.shape = shape
        self.bracket = bracket
        self.sample = shape.sample
        self.most_poles = most_poles
        self.roughest = 1e-2 * min(self.sample.d - 1, 2) ** 3  # a rougher solve shows nothing
        self.error = self.roughest
        if shape.cutter is None:  # then the best fit is near the relaxed optimum too
            self.error = float(np.clip(shape.promise, shape.goal, self.roughest))
        self.relaxation = shape.relax(self._first_cells())
        self.guide = (shape.bowl if self.sample.is_round else bracket.best)(self.relaxation.poles)
        self._guided_by = bracket.best
        self._has_grid = False

    def solve(self) -> Round:
        # The solver's tolerance adds to the bound.
        accuracy = max(self.error, self.shape.goal) / 10
        found = self.relaxation.solve(self.guide, self.error, accuracy)
        self.bracket.cap(self.relaxation.bound)
        return found

    def measure(self, found: Round) -> Causes:
        relaxation, tent, bracket = self.relaxation, found.tent, self.bracket
        on_cells = on_rows = float(relaxation.cells.weights @ tent.values[relaxation.at_cells])
        if relaxation.cells is not self.sample.rows:
            on_rows = tent.loglik(*self.sample.rows)
        error = max(relaxation.bound - on_cells, 0.0)
        hope = bracket.upper - on_rows

        broken = None
        if self.shape.cutter is not None:
            broken = self.shape.cutter.broken(tent)
            error += broken.worth.sum()
            hope += broken.damage.sum()
        return Causes(on_cells - on_rows, error, on_rows - bracket.lower, hope, broken)

    def raise_the_fit(self, found: Round, causes: Causes, stalling: bool) -> None:
        bracket, shape = self.bracket, self.shape
        if causes.hope < 1.2 * bracket.gap:
            before = bracket.lower
            bracket.offer(shape.repair(self.relaxation, found.tent, causes.hope))
            if bracket.lower - before > max(shape.negligible / 2, limits.PLANAR / 10):
                shape.leave_to_rounds()
        wanted = shape.promise > max(MINOR / 2 * bracket.gap, min(causes.error, bracket.gap) / 4)
        wanted = wanted and not shape.is_outrun
        settled = not (shape.task.tol or shape.is_provable) and bracket.gap < shape.negligible
        if (wanted or stalling) and not (settled or shape.exhausted or bracket.is_done()):
            bracket.improve()
            bracket.certify()

    def tighten(self, found: Round, causes: Causes) -> None:
        """Add to the relaxation what the round's tent showed it to lack."""
        bracket, relaxation = self.bracket, self.relaxation

        guide = self._blend(found.tent, causes.error)
        self.error = min(causes.error, 2 * self.error, bracket.gap, self.roughest)
        self.error = max(self.error, self.shape.goal / 2)

        n_poles, count = len(relaxation.poles), relaxation.cells.size
        room = self.most_poles - n_poles
        is_wild = causes.error > max(2 * causes.cells, 0.1)  # then it says little of the cells
        wanted = min(MINOR * bracket.gap, max(causes.hope / 2, self.shape.goal))
        if causes.cells > wanted and not is_wild:
            count = self._cells_for(bracket.gap, 0.8 * self.shape.goal, count)
        if relaxation.cells.size < count < room:
            relaxation.set_cells(self.sample.cells(count, found.tent))
        else:
            relaxation.add_creases(found, self.error, min(max(150, n_poles // 4), room // 3 + 1))
        if causes.broken is not None and len(causes.broken.worth):
            room = self.most_poles - len(relaxation.poles)
            self._cut(causes.broken, causes.lead, min(n_poles, max(room, 0) // 3 + 1))
        self.relaxation = self.shape.replace(relaxation)
        self.guide = self._next_guide(guide)

    def _blend(self, tent: Surface, error: float) -> Surface | None:
        """The guide, leaning on a round's tent as far as that is the better of the two."""
        if self.sample.is_round and error > 1:  # a corner among slivers rose freely: start afresh
            return None
        trust = np.clip(self.error / (self.error + error), 0.3, 0.85)
        if error > 100:  # the solver has lost its way
            trust *= 100 / error
        heights = self.guide + trust * (tent.values - self.guide)
        return Surface(tent.poles, heights, grain=self.sample.frame.grain)

    def _cut(self, broken: Broken, lead: float, most: int) -> None:
        cutter, relaxation, goal = self.shape.cutter, self.relaxation, self.shape.goal
        assert cutter is not None
        asked = self.shape.asked
        coarse = self.sample.d == 2 and asked >= limits.PLANAR / 4 and relaxation.cells.size >= 300
        worth, damage = broken.worth.sum(), broken.damage.sum()
        if coarse and lead > min(3 * asked, 2e-2) and worth + damage > asked and not self._has_grid:
            self._has_grid = True
            cutter.add_grid(relaxation, broken, max(int(15 / asked), FIRST_CELLS))
            return

        # Take nearly all that holds the bound up, and near the end most of what spoils the repair.
        chosen = leading(broken.worth, min(0.99 * worth, worth - goal / 1000), most)
        if self.error < 30 * goal < 0.06 and damage > MINOR * goal:
            chosen = np.union1d(chosen, leading(broken.damage, 0.6 * damage, most))
        cutter.add(relaxation, broken.cuts.take(chosen))

    def _first_cells(self) -> Weighted:
        sample, bracket = self.sample, self.bracket
        cells = sample.cells(min(FIRST_CELLS, self.most_poles // 2))
        cuts_come_first = sample.d > 2 and self.shape.cutter is not None
        if cells is sample.rows or math.isfinite(self.shape.aim) or cuts_come_first:
            return cells
        # Under a relaxed tent, cells lose about five times what they lose under the best fit.
        loss = 5 * float(cells.weights @ bracket.best(cells.points) - bracket.lower)
        count = self._cells_for(loss, max(self.shape.goal, self.roughest / 2), cells.size)
        return sample.cells(count) if count > 1.5 * cells.size else cells

    def _cells_for(self, loss: float, goal: float, count: int) -> int:
        """How many cells would lose `goal` nats, if `count` lose `loss`."""
        growth = np.clip(max(loss / goal, 0) ** (self.sample.d / 2), 1.5, 8)
        return int(min(count * growth, self.most_poles / 2))

    def _next_guide(self, guide: Surface | None) -> Floats:
        poles, best = self.relaxation.poles, self.bracket.best
        if guide is None:
            return self.shape.bowl(poles)
        values = guide.read(poles)
        outside = np.isinf(values)
        if outside.any():  # beyond the plane, cuts widen the poles' hull
            values[outside] = np.minimum(guide(poles[outside]), best(poles[outside]))
            values = Surface(poles, values, grain=self.sample.frame.grain).values
        if best is not self._guided_by and self.bracket.gap < 3 * self.error:
            self._guided_by = best
            values += 0.6 * (best(poles) - values)
        return values
