"""Valid fits that are made from other tents: those of the rounds, and the best fit's own."""

import math
from dataclasses import replace
from typing import Protocol

from .._bounds.errors import RoundErrors
from .._bounds.rounds import Rounds
from .._mesh.regular import RegularTriangulation
from .._path import costs, limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import Gives, Result, Source, Step
from .._path.task import Task
from .._sample.prepared import Prepared


class Repairer(Protocol):
    """A shape's way to turn a relaxed `tent`, about `excess` nats from the estimate, into a fit."""

    def cost(self, tent: RegularTriangulation, excess: float) -> float:
        """The stated cost of a repair that no allowance cuts down."""

    def repair(self, tent: RegularTriangulation, excess: float, allowance: float) -> Fit:
        """The valid fit, for about the `allowance` at most."""

    def polish(self, tent: RegularTriangulation, excess: float, allowance: float) -> Fit:
        """The same for a tent that is valid already."""


class Repairs(Source):
    """A source of valid fits: the latest tent of whichever `rounds` have the least bound.

    Once it has repaired that tent, it asks the scheduler for another round.
    """

    name = "repair"
    gives = Gives.FITS

    def __init__(
        self, rounds: list[Rounds], bracket: Bracket, task: Task, repairer: Repairer
    ) -> None:
        self._task = task
        self._correction = 1.0  # the last repair's metered work, over its repairer's forecast
        self._rounds = rounds
        self._bracket = bracket
        self._repairer = repairer
        self._priced: tuple[RoundErrors, float] | None = None
        self._repaired: RoundErrors | None = None

    def propose(self, allowance: float) -> Step | None:
        """The repair of a new tent, or else the round that would supply one."""
        rounds = min(self._rounds, key=lambda each: each.least_bound)
        latest = rounds.latest
        if latest is None or latest is self._repaired:
            step = rounds.propose(allowance)
            return step and Step(step.cost, step.run, supplier=rounds)
        tent = latest.round.tent
        if self._priced is None or self._priced[0] is not latest:
            self._priced = latest, self._repairer.cost(tent, rounds.excess)
        forecast = self._priced[1]

        def run() -> Result:
            before = self._task.work
            fit = self._repairer.repair(tent, rounds.excess, allowance)
            self._repaired, self._correction = latest, (self._task.work - before) / forecast
            return Result(_with_knots(fit))

        lead = latest.repaired_loglik - self._bracket.lower
        cost = min(self._correction * forecast, allowance)
        return Step(cost, run, fit_gain=lead, is_follow_up=True)


class Polishing(Source):
    """A source of planar fits: the best fit so far, with every height of its tent set free.

    A sum of atoms finds sharp creases soon, and then gains slowly, since a crease has one strength
    along its whole length. One solve on its knots gains as much as ten more of its rounds.
    """

    name = "polish"
    gives = Gives.FITS

    def __init__(self, sample: Prepared, bracket: Bracket, task: Task, repairer: Repairer) -> None:
        self._sample = sample
        self._bracket = bracket
        self._task = task
        self._repairer = repairer
        self._polished: Fit | None = None
        self._own: Fit | None = None

    def propose(self, allowance: float) -> Step | None:
        """The polish of the best fit, if it has few knots and the gap leaves room for a gain."""
        sample, best = self._sample, self._bracket.best
        excess = 5 * limits.statistical_tolerance(sample.effective_size)
        if best is self._polished or math.isinf(best.knots) or self._bracket.gap < excess / 2:
            return None
        cost = self._task.mesh_solve_cost(best.knots, 2) + 8 * costs.locate(sample.rows.size, 2)

        def run() -> Result:
            tent = RegularTriangulation(
                sample.frame.inward(best.tent.points),
                best.tent.heights,
                coordinate_ulp=sample.frame.coordinate_ulp,
            )
            self._polished = best
            self._own = _with_knots(self._repairer.polish(tent, excess, 4 * cost))
            return Result(self._own)

        return Step(cost, run, is_follow_up=best is not self._own)


def _with_knots(fit: Fit) -> Fit:
    """A repairer's fit, marked as one that polishing may improve."""
    assert isinstance(fit.in_frame, RegularTriangulation)
    return replace(fit, knots=len(fit.in_frame.poles))
