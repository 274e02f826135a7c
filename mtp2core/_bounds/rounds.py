"""Rounds of the outer problem: solve it, see where the gap comes from, and refine that.

- *Cells*, whose means stand for the rows, are split.
- *Creases* of the relaxed tent that cross its triangulation get poles.
- *Forbidden creases* get the shape's cuts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._mesh.bowl import Bowl
from .._mesh.surface import Surface
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import Forecast
from .._path.task import Task
from .._sample.cells import Weighted
from .._sample.prepared import Prepared
from .._utils.typing import Floats
from .cuts import Broken, Cutter, leading
from .relaxation import Relaxation, Round

FIRST_CELLS = 400  # fewer are hardly quicker to solve on
STRIDE = 6  # a round aims at the gap over this
LACKING = 0.25  # of the gap; about what a repaired fit falls short of the estimate
PATIENCE = 8  # rounds in which the bound's excess does not fall by a fifth, after which they end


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
        self._roughest = 1e-2 * min(sample.d - 1, 2) ** 3  # nats; a rougher solve shows nothing
        self._error = self._roughest  # about how far the guide is from the eventual optimum
        self._guide = np.empty(0)  # concave heights that set the next triangulation and start
        self._milestone = math.inf
        self._waited = 0
        self._has_grid = False
        self._has_failed = False

    @property
    def excess(self) -> float:
        """About how far the bound is above the optimum."""
        if self.latest is None:
            return self._roughest
        repaired = self.latest.on_rows - self.latest.damage
        return min(max(self._bracket.upper - repaired, self.latest.error), self._bracket.gap)

    @property
    def aim(self) -> float:
        """The excess that the next round should leave. It pauses at the default tolerance."""
        aim = max(self.excess / STRIDE, 1e-12)
        if self._bracket.gap > self._tolerance:
            return max(aim, min(0.8 * self._tolerance, self.excess / 2))
        return aim

    @property
    def is_full(self) -> bool:
        return len(self.relaxation.poles) >= 0.9 * self._most_poles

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
        poles = 1.5 * max(len(self.relaxation.poles), min(self._sample.rows.size, FIRST_CELLS))
        work = self._task.slowness * limits.solve_work(poles, self._sample.d)
        return Forecast(work, bound=self.excess / (2 + self._waited))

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
            self._error = min(max(bracket.rise, self._roughest / 100), self._roughest)
        relaxation.set_cells(self._first_cells())
        relaxation.add_poles(self._inner_poles())
        if self._cutter is not None:
            self._cutter.seed(relaxation)
        poles = relaxation.poles
        self._guide = relaxation.bowl(poles) if sample.is_round else bracket.best.at(poles, sample)

    def _solve(self) -> None:
        """One round, whose solver's tolerance adds to the bound."""
        sample, relaxation, bracket = self._sample, self.relaxation, self._bracket
        jacobian = sample.frame.log_jacobian
        known = bracket.upper - jacobian
        found = relaxation.solve(self._guide, self._error, self._error / 10, known)
        bracket.cap(found.bound + jacobian)

        tent = found.tent
        on_cells = on_rows = float(relaxation.cells.weights @ tent.values[relaxation.at_cells])
        if relaxation.cells is not sample.rows:
            on_rows = tent.loglik(*sample.rows)
        error = max(min(found.bound, known) - on_cells, 0.0)
        damage = 0.0
        broken = None
        if self._cutter is not None:
            broken = self._cutter.broken(tent)
            error += broken.worth.sum()
            damage = broken.damage.sum()
        self.latest = Outcome(found, on_rows + jacobian, on_cells - on_rows, error, damage, broken)

        self._waited += 1
        if 0 < self.excess < 0.8 * self._milestone:
            self._milestone = self.excess
            self._waited = 0

    def _refine(self, latest: Outcome) -> None:
        """Add to the relaxation what the last round's tent showed it to lack."""
        relaxation, tent, aim = self.relaxation, latest.round.tent, self.aim
        guide = self._blend(tent, latest.error)
        self._error = min(latest.error, 2 * self._error, self._bracket.gap, self._roughest)
        self._error = max(self._error, aim / 2)

        n_poles, count = len(relaxation.poles), relaxation.cells.size
        room = self._most_poles - n_poles
        is_wild = latest.error > max(2 * latest.cells, 0.1)  # then it says little of the cells
        if latest.cells > 0.3 * self.excess and not is_wild:
            count = self._cells_for(self.excess, aim, count)
        if relaxation.cells.size < count < room:
            relaxation.set_cells(self._sample.cells(count, tent))
        else:
            most = min(max(150, n_poles // 4), room // 3 + 1)
            relaxation.add_creases(latest.round, self._error, most)
        if latest.broken is not None and len(latest.broken.worth):
            room = self._most_poles - len(relaxation.poles)
            self._cut(latest, latest.broken, min(n_poles, max(room, 0) // 3 + 1))
        self._guide = self._extended(guide)

    def _blend(self, tent: Surface, error: float) -> Surface | None:
        """The guide, leaning on a round's tent as far as that is the better of the two."""
        if self._sample.is_round and error > 1:  # a corner among slivers rose freely: start afresh
            return None
        trust = np.clip(self._error / (self._error + error), 0.3, 0.85)
        heights = self._guide + trust * (tent.values - self._guide)
        return Surface(tent.poles, heights, grain=self._sample.frame.grain)

    def _cut(self, latest: Outcome, broken: Broken, most: int) -> None:
        cutter, relaxation, aim = self._cutter, self.relaxation, self.aim
        assert cutter is not None
        worth, lead = broken.worth.sum(), latest.on_rows - self._bracket.lower
        is_far_off = lead > 3 * limits.PLANAR and worth + latest.damage > limits.PLANAR
        if (
            self._sample.d == 2
            and relaxation.cells.size >= 300
            and is_far_off
            and not self._has_grid
        ):
            self._has_grid = True
            cutter.add_grid(relaxation, broken, int(15 / max(self._tolerance, limits.PLANAR)))
            return

        # Take nearly all that holds the bound up, and most of what spoils the repair.
        chosen = leading(broken.worth, min(0.99 * worth, worth - aim / 1000), most)
        if latest.damage > 0.3 * aim and aim < 1e-4:
            chosen = np.union1d(chosen, leading(broken.damage, 0.6 * latest.damage, most))
        cutter.add(relaxation, broken.cuts.take(chosen))

    def _first_cells(self) -> Weighted:
        sample, bracket = self._sample, self._bracket
        cells = sample.cells(min(FIRST_CELLS, self._most_poles // 2))
        if cells is sample.rows or sample.d > 2:
            return cells
        # Under a relaxed tent, cells lose about five times what they lose under the best fit.
        on_cells = cells.weights @ bracket.best.at(cells.points, sample)
        loss = 5 * float(on_cells + sample.frame.log_jacobian - bracket.lower)
        count = self._cells_for(loss, max(self._tolerance, self._roughest / 2), cells.size)
        return sample.cells(count) if count > 1.5 * cells.size else cells

    def _inner_poles(self) -> Floats:
        """Poles that hold the corners down, in case the cells lie on a convex curve."""
        sample, centre = self._sample, self.relaxation.bowl.centre
        if not sample.is_round:
            return centre[None]
        spokes = sample.rows.points[sample.corners] - centre
        rings = [(1 - 8 / count) * spokes[:: -(-len(spokes) // count)] for count in (16, 64, 256)]
        return centre + np.vstack([0 * centre, *rings])

    def _cells_for(self, loss: float, aim: float, count: int) -> int:
        """How many cells would lose `aim` nats, if `count` lose `loss`."""
        growth = np.clip(max(loss / aim, 0) ** (self._sample.d / 2), 1.5, 8)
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


class Repairs:
    """A source of valid fits: a round's tent, brought into the class.

    `repair` takes the tent and its excess, and `work` says what that will take.
    """

    def __init__(
        self,
        rounds: Rounds,
        bracket: Bracket,
        repair: Callable[[Surface, float], None],
        work: Callable[[Surface, float], float],
    ) -> None:
        self._rounds = rounds
        self._bracket = bracket
        self._repair = repair
        self._work_of = work
        self._seen: Outcome | None = None
        self._repaired: Outcome | None = None
        self._work = 0.0
        self._made: Fit | None = None

    def forecast(self) -> Forecast | None:
        """It expects the tent's own lead. A fit that it made lacks about a share of the gap."""
        latest, bracket = self._rounds.latest, self._bracket
        if latest is None:
            return None
        is_leading = bracket.best is self._made
        if latest is self._repaired:  # so it needs another round first
            ahead = self._rounds.forecast()
            if ahead is None or not is_leading:
                return None
            return Forecast(ahead.work + self._work, LACKING * bracket.gap)
        if latest is not self._seen:
            self._seen = latest
            self._work = self._work_of(latest.round.tent, self._rounds.excess)
        lead = latest.on_rows - latest.damage - bracket.lower
        doubt = bracket.gap if is_leading else min(bracket.rise, bracket.gap)
        return Forecast(self._work, max(lead, LACKING * doubt))

    def advance(self) -> None:
        if self._rounds.latest is self._repaired:
            self._rounds.advance()
        self._repaired = latest = self._rounds.latest
        assert latest is not None
        before = self._bracket.best
        self._repair(latest.round.tent, self._rounds.excess)
        if self._bracket.best is not before:
            self._made = self._bracket.best
