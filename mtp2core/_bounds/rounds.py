"""Rounds of the outer problem: solve it, see where the gap comes from, and refine that.

- *Cells*, whose means stand for the rows, are split.
- *Creases* of the relaxed tent that cross its triangulation get poles.
- *Forbidden creases* get the shape's cuts.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._mesh.bowl import Bowl
from .._mesh.surface import Surface
from .._path import limits
from .._path.bracket import Bracket
from .._path.source import Forecast
from .._path.task import Task
from .._sample.cells import Weighted, drawn_in, loosened, merged
from .._sample.prepared import Prepared
from .._utils.typing import Floats
from .cuts import Broken, Cutter, met
from .relaxation import Relaxation, Round

ROUGHEST = {2: 0.01, 3: 0.08}  # nats, by dimension; a rougher solve shows nothing
STRIDE = 6  # a round aims at the excess over this
SHORT_OF = 0.8  # of a figure that is to be passed: the default tolerance, or a round's best so far
PATIENCE = 8  # rounds that pass neither the best excess nor the best error, after which they end
TRUST = (0.05, 0.35)  # the least and the most of a round's tent in the next guide; more oscillates

FIRST_CELLS = 400  # fewer are hardly quicker to solve on
CELL_GROWTH = (1.5, 8)  # the least and the most, in one round
OVERFIT = 5  # cells lose this many times more under a relaxed tent than under the best fit
CELLS_SHARE = 0.3  # of the excess; cells that lose less are not split
REPAIR_COST = 2  # a repair loses at least this many times what the broken cuts are worth
HUDDLE = 1e-5  # deviations; a far, heavy row leaves all the others closer than this
WILD = 0.1  # nats; a tent that errs by more, and by more than its cells, says little of them

FEWEST_CREASES = 100  # poles for creases that any round may add
GRID_POLES = 15  # over the tolerance: the size of a grid of cuts that proves it
RINGS = {16: 0.5, 64: 0.875, 256: 0.96875}  # poles inside a round sample, and how far out they are
GROWTH = 1.5  # of the poles in a round, as a rule


@dataclass(frozen=True)
class Appetite:
    """The shares of what a tent lacks that the next round adds.

    Attributes
    ----------
    creases
        Poles on creases, as a share of all the poles.
    cuts
        Of what the broken cuts are worth.
    foreseen
        The same, for the cuts that meeting those will break.
    """

    creases: float
    cuts: float
    foreseen: float


EAGER = Appetite(0.25, 0.99, 0.95)  # where a round saved is worth more than its poles
FRUGAL = Appetite(0.05, 0.5, 0.3)  # for cuts in space, which run into the limit on poles
SCARCE = 0.1  # of that limit; from here they are frugal


@dataclass(frozen=True, eq=False)
class Outcome:
    """A round, and where its gap comes from. The figures are estimates in nats, and only steer.

    Attributes
    ----------
    on_rows
        The log-likelihood of the round's tent on the rows, in the user's coordinates.
    cells
        What it gains from being scored on the cells instead.
    error
        What it gains from creases that its triangulation missed, and from forbidden ones.
    damage
        What it would lose in being made valid.
    """

    round: Round
    on_rows: float
    cells: float
    error: float
    damage: float
    broken: Broken | None

    @property
    def repaired(self) -> float:
        """About what a valid fit made of the tent scores."""
        worth = 0.0 if self.broken is None else self.broken.worth.sum()
        return self.on_rows - max(self.damage, REPAIR_COST * worth)


class Rounds:
    """A source of upper bounds: a relaxation that grows.

    Attributes
    ----------
    latest
        The last round, for the repairs.
    """

    def __init__(
        self,
        sample: Prepared,
        bracket: Bracket,
        task: Task,
        bowl: Bowl,
        cutter: Cutter | None,
        tolerance: float,
    ) -> None:
        self.latest: Outcome | None = None
        self.relaxation = Relaxation(sample, bowl, task)
        self._sample = sample
        self._bracket = bracket
        self._task = task
        self._cutter = cutter
        self._tolerance = tolerance
        self._most_poles = limits.at(limits.RELAXATION_POLES, sample.d)
        self._roughest = ROUGHEST[min(sample.d, max(ROUGHEST))]
        self._error = self._roughest  # about how far the guide is from the eventual optimum
        self._guide = np.empty(0)  # concave heights that set the next triangulation and start
        self._milestones = np.full(2, math.inf)
        self._waited = 0
        self._pace = math.inf  # the last round's gain, or its error if that is more
        is_large = sample.rows.size >= SHORT_OF * FIRST_CELLS and tolerance >= limits.PLANAR
        self._may_add_grid = sample.d == 2 and is_large and not sample.is_round
        self._has_failed = False

    @property
    def excess(self) -> float:
        """About how far the bound is above the optimum."""
        if self.latest is None:
            return self._roughest
        optimum = self.latest.on_rows - self.latest.damage
        excess = min(max(self._bracket.upper - optimum, self.latest.error), self._bracket.gap)
        return max(excess, limits.FINEST)

    @property
    def aim(self) -> float:
        """The excess that the next round should leave. It pauses at the default tolerance."""
        aim = self.excess / STRIDE
        if self._bracket.gap + self._sample.blur > self._tolerance:
            return max(aim, min(SHORT_OF * self._tolerance, self.excess / 2))
        return aim

    @property
    def is_full(self) -> bool:
        return len(self.relaxation.poles) >= SHORT_OF * self._most_poles

    def advice(self) -> str:
        """Why the gap is still open, once every source has ended."""
        if self.is_full:
            return (
                f"a tighter proof needs over {self._most_poles:,} poles, the limit in "
                f"{self._sample.d} dimensions; accept the gap that was reached, or merge rows with "
                "a resolution"
            )
        if self.excess < self._bracket.gap / 2:
            return (
                "the bound has settled, but no fit within the limits reaches it; accept the gap "
                "that was reached, or round the rows to a small lattice with a resolution"
            )
        return (
            "the rounds stopped gaining; accept the gap that was reached, or use method='newton' "
            "if you did not"
        )

    def forecast(self) -> Forecast | None:
        if self.is_full or self._has_failed or self._waited > PATIENCE:
            return None
        poles = GROWTH * max(len(self.relaxation.poles), min(self._sample.rows.size, FIRST_CELLS))
        work = self._task.slowness * limits.solve_work(poles, self._sample.d)
        gain = min(self.excess, self._pace) / (1 + self._waited)
        if self.latest is None and self._bracket.gap < math.inf:  # another source has a bound
            gain = max(gain, self._bracket.gap - STRIDE * self._roughest)
        return Forecast(work, bound=gain)

    def advance(self) -> None:
        try:
            if self.latest is None:
                self._begin()
            else:
                self._refine(self.latest)
            self._solve()
        except (OverflowError, FloatingPointError):  # a hull too large, or too flat, to build
            self._has_failed = True

    def _begin(self) -> None:
        sample, relaxation, bracket = self._sample, self.relaxation, self._bracket
        if self._cutter is None:  # then the best fit is near the relaxed optimum too
            self._error = min(max(bracket.rise, self._roughest**2), self._roughest)
        relaxation.set_cells(self._first_cells())
        relaxation.add_poles(self._inner_poles())
        if self._cutter is not None:
            self._cutter.seed(relaxation)
        poles = relaxation.poles
        self._guide = relaxation.bowl(poles) if sample.is_round else bracket.best.at(poles, sample)

    def _solve(self) -> None:
        """One round, and the measure of its tent."""
        sample, relaxation, bracket = self._sample, self.relaxation, self._bracket
        jacobian = sample.frame.log_jacobian
        known = bracket.upper - jacobian
        found = relaxation.solve(self._guide, self._error, known)
        bracket.cap(found.bound + jacobian)

        tent = found.tent
        on_cells = on_rows = float(relaxation.cells.weights @ tent.values[relaxation.at_cells])
        if relaxation.cells.size != sample.rows.size:
            on_rows = tent.loglik(*sample.rows)
        error = max(min(found.bound, known) - on_cells, 0.0)
        damage = 0.0
        broken = None
        if self._cutter is not None:
            broken = self._cutter.broken(tent, relaxation.weights)
            error += broken.worth.sum()
            damage = broken.damage.sum()
        self.latest = Outcome(found, on_rows + jacobian, on_cells - on_rows, error, damage, broken)

        self._pace = max(known - found.bound, error)

        # Under a bound that an earlier level left, only the round's own error shows progress.
        figures = np.array([self.excess, max(error, limits.FINEST)])
        passed = figures < SHORT_OF * self._milestones
        self._milestones[passed] = figures[passed]
        self._waited = 0 if passed.any() else self._waited + 1

    def _refine(self, latest: Outcome) -> None:
        """Add to the relaxation what the last round's tent showed it to lack."""
        relaxation, tent, aim = self.relaxation, latest.round.tent, self.aim
        appetite = self._appetite()
        guide = self._blend(tent, latest.error)
        self._error = min(latest.error, 2 * self._error, self._bracket.gap, self._roughest)
        self._error = max(self._error, aim / 2)

        # Split the cells if they are a large part of the excess, and else follow the creases.
        n_poles, count = len(relaxation.poles), relaxation.cells.size
        is_wild = latest.error > max(2 * latest.cells, WILD)
        if latest.cells > CELLS_SHARE * self.excess and not is_wild:
            count = self._cells_for(self.excess, aim, count)
        if relaxation.cells.size < count < self._most_poles - n_poles:
            relaxation.set_cells(self._cells(count, tent))
        else:
            most = max(FEWEST_CREASES, int(appetite.creases * n_poles))
            relaxation.add_creases(latest.round, self._error, min(most, self._room()))
        if latest.broken is not None and len(latest.broken.worth):
            self._cut(latest, latest.broken, appetite, min(n_poles, self._room()))
        relaxation.sort()
        self._guide = self._extended(guide)

    def _appetite(self) -> Appetite:
        is_scarce = len(self.relaxation.poles) > SCARCE * self._most_poles
        return FRUGAL if is_scarce and self._cutter is not None and self._sample.d > 2 else EAGER

    def _room(self) -> int:
        """For poles on creases, or for cuts of two poles each, so that both have a turn."""
        return max(self._most_poles - len(self.relaxation.poles), 0) // 3 + 1

    def _blend(self, tent: Surface, error: float) -> Surface | None:
        """The guide, leaning on a round's tent as far as that is the better of the two."""
        if self._sample.is_round and error > 1:  # a corner among slivers rose freely: start afresh
            return None
        trust = np.clip(self._error / (self._error + error), *TRUST)
        heights = self._guide + trust * (tent.values - self._guide)
        return Surface(tent.poles, heights, grain=self._sample.frame.grain)

    def _cut(self, latest: Outcome, broken: Broken, appetite: Appetite, most: int) -> None:
        """Add the cuts that are worth most. A planar tent that is far off gets a grid of them."""
        cutter, relaxation = self._cutter, self.relaxation
        assert cutter is not None
        worth = broken.worth.sum()
        lead = latest.on_rows - self._bracket.lower
        is_far_off = min(lead / 3, worth + latest.damage) > limits.PLANAR
        if self._may_add_grid and is_far_off:
            self._may_add_grid = False
            cutter.add_grid(relaxation, broken, int(GRID_POLES / self._tolerance))
            return
        added = cutter.add(relaxation, broken.leading(appetite.cuts, most))

        # Meeting a cut breaks smaller ones. Foreseeing them saves a round.
        heights = met(added, self._extended(latest.round.tent))
        meeting = Surface(relaxation.poles, heights, grain=self._sample.frame.grain)
        ahead = cutter.broken(meeting, relaxation.weights)
        most = min(2 * added.size, self._room())
        cutter.add(relaxation, ahead.leading(appetite.foreseen, most))

    def _cells(self, count: int, tent: Surface | None = None) -> Weighted:
        """Cuts in space prove nothing tight, so there the cells may shed what is hard to solve."""
        cells = self._sample.cells(count, tent)
        if self._cutter is None or self._sample.d == 2:
            return cells
        deviations = cells.weights @ abs(cells.points - cells.weights @ cells.points)
        if (self._sample.spreads < HUDDLE * deviations).any():
            cells = loosened(merged(cells, self.relaxation.bowl.whitened(cells.points), HUDDLE)[0])
        return drawn_in(cells)

    def _first_cells(self) -> Weighted:
        sample, bracket = self._sample, self._bracket
        cells = self._cells(min(FIRST_CELLS, self._most_poles // 2))
        if cells is sample.rows or sample.d > 2:
            return cells
        on_cells = cells.weights @ bracket.best.at(cells.points, sample)
        loss = OVERFIT * float(on_cells + sample.frame.log_jacobian - bracket.lower)

        # A fit that is still rising fast is a poor guide, and the many rounds ahead must be cheap.
        aim = max(self._tolerance, self._roughest / 2, bracket.rise)
        count = self._cells_for(loss, aim, cells.size)
        return self._cells(count) if count > min(CELL_GROWTH) * cells.size else cells

    def _inner_poles(self) -> Floats:
        """Poles that hold the corners down, in case the cells lie on a convex curve."""
        sample, centre = self._sample, self.relaxation.bowl.centre
        if not sample.is_round:
            return centre[None]
        spokes = sample.rows.points[sample.corners] - centre
        rings = [reach * spokes[:: -(-len(spokes) // count)] for count, reach in RINGS.items()]
        return centre + np.vstack([0 * centre, *rings])

    def _cells_for(self, loss: float, aim: float, count: int) -> int:
        """How many cells would lose `aim` nats, if `count` lose `loss`."""
        growth = np.clip(max(loss / aim, 0) ** (self._sample.d / 2), *CELL_GROWTH)
        return int(min(count * growth, self._most_poles / 2))

    def _extended(self, guide: Surface | None) -> Floats:
        """The guide's heights at all the poles. For d ≥ 3, cuts widen their hull."""
        poles = self.relaxation.poles
        if guide is None:
            return self.relaxation.bowl(poles)
        values = guide.read(poles)
        outside = np.isinf(values)
        if outside.any():
            fitted = self._bracket.best.at(poles[outside], self._sample)
            values[outside] = np.minimum(guide(poles[outside]), fitted)
            values = Surface(poles, values, grain=self._sample.frame.grain).values
        return values
