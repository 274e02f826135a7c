"""The path of a fit: the sources' steps, on ever closer approximations of the sample.

Many rows are replaced by cell means. Light rows are raised to a floor for the fit, and dropped for
the bound. Each *level* has more cells and a lower floor than the last. Most samples have one level.
"""

import logging
from collections.abc import Callable
from functools import partial

from .._mesh.tent import Tent
from .._sample import light
from .._sample.checked import Sample
from .._utils.errors import NoEstimateError
from . import costs, limits
from .fit import Fit
from .level import Level, LightLevel
from .plan import Plan, StoppingRule
from .record import Record
from .schedule import Schedule
from .task import Task

Planner = Callable[[Sample, int, Task], Plan]  # for a sample, of which it keeps so many rows
Shortfall = Callable[[float], float]  # the best Gaussian's lead in nats over a log-likelihood, or 0

logger = logging.getLogger("mtp2core")


class Path:
    """A fit under way. It has a valid density from the moment that it is made.

    Attributes
    ----------
    record
        The best fit on the rows themselves, and the least bound.
    rule
        Where a default fit stops. It is the first level's, so that it cannot move.
    schedule
        The present level's. Its `next` step is always chosen.
    """

    def __init__(self, planner: Planner, sample: Sample, task: Task, shortfall: Shortfall) -> None:
        self.shortfall = shortfall
        self.record = Record(sample, task.n_threads)
        self._planner = planner
        self._sample = sample
        self._task = task
        self._kept = limits.kept_rows(sample.n, sample.d)
        self._floor = light.first_floor(sample, task.n_threads)
        self._heavy: tuple[int, Plan] | None = None  # the number of heavy rows, and their plan
        self._level = self._make_level(task.start)
        self.rule: StoppingRule = self._level.fitting.rule
        self.schedule = Schedule(self._level.accounts(), self.rule)
        self._choose()

    @property
    def spent(self) -> float:
        """The metered work so far, with that of scoring and building the final tent."""
        return self._task.work

    @property
    def advice(self) -> str:
        """Why the gap is still open, once every source has ended."""
        return self._level.advice()

    def advance(self) -> None:
        """Do the next step, and choose the one after it."""
        option, before = self.schedule.next, self.spent
        assert option is not None
        motive = option.motive  # before its result changes the source's history
        result = option.step.run()
        self._task.charge(costs.STEP)
        self.schedule.observe(option, result, self.spent - before)
        self._level.accept(option.payer, result)
        behind = option.payer.bracket.lower - result.fit.loglik if result.fit else 0.0
        logger.debug(
            "%-15s cost %5.0f stated, %5.0f metered; loglik %.8f, bound %.8f; %s%s",
            option.payer.source.name,
            option.cost,
            self.spent - before,
            self._level.fitting.bracket.lower,
            self.record.upper,
            motive,
            f"; its fit is {behind:.1e} behind" if behind else "",
        )

        self._choose()
        while self.schedule.next is None or self._level.is_outgrown():
            if not self._refine_sample():
                if not self._has_bound():
                    self.schedule.next = None
                break
            self._level = self._make_level(self._level.fitting.bracket.best.tent)
            self.schedule = Schedule(self._level.accounts(), self.rule)
            self._choose()

    def _choose(self) -> None:
        """Have the schedule set its next step, from figures that need no pass over the rows."""
        loglik = self._level.fitting.loglik_on_rows
        self.schedule.choose(
            self.spent, self.record.upper - loglik, partial(self.shortfall, loglik)
        )

    def _has_bound(self) -> bool:
        """False if the rows that are not light span no volume, so that nothing gives a bound."""
        return not isinstance(self._level, LightLevel) or self._level.bounding is not None

    def _refine_sample(self) -> bool:
        """Take more cells and a lower floor, as far as there are any. False if there are none."""
        is_refined = False
        if self._level.fitting.binning_bias and self._kept < limits.MOST_KEPT:
            self._kept = min(limits.KEPT_GROWTH * self._kept, limits.MOST_KEPT)
            self._heavy = None
            is_refined = True
        if isinstance(self._level, LightLevel):
            for floor in light.FLOORS:
                if floor < self._floor and (self._has_bound() or self._plan_heavy(floor)[0]):
                    self._floor = floor
                    return True
        return is_refined

    def _make_level(self, guess: Tent | None) -> Level:
        """The level of the present cells and floor, which starts from a tent if there is one."""
        sample, before = self._sample, self.spent
        floored = light.floored(sample, self._floor, self._task.n_threads)
        fitting = self._plan(floored)
        if floored is sample:
            level = Level(fitting, self.record)
        else:
            level = LightLevel(
                fitting, self.record, sample, self._floor, *self._plan_heavy(self._floor)
            )
        if guess is not None:
            level.offer(Fit(floored.loglik(guess, self._task.n_threads), lambda: guess))
        logger.debug(
            "%-15s cost %5.0f metered, for %s rows%s%s; loglik %.8f",
            "preparation",
            self.spent - before,
            f"{sample.n:,}",
            f" in about {self._kept:,} cells" if fitting.binning_bias else "",
            "" if floored is sample else f", with a floor of {self._floor:g} on the weights",
            fitting.bracket.lower,
        )
        return level

    def _plan_heavy(self, floor: float) -> tuple[Plan | None, float]:
        """The plan of the rows that are not light, and the nats to add to its bounds.

        There is no plan if those rows span no volume. The last level's goes on if they are the
        same.
        """
        try:
            heavy, margin = light.without(self._sample, floor, self._task.n_threads)
            if self._heavy is None or self._heavy[0] != heavy.n:
                self._heavy = heavy.n, self._plan(heavy)
        except NoEstimateError:
            return None, 0.0
        return self._heavy[1], margin

    def _plan(self, sample: Sample) -> Plan:
        """The shape's sources for these rows. Preparing them is charged as work."""
        self._task.charge(costs.passes(sample.n, min(sample.n, self._kept), sample.d))
        return self._planner(sample, self._kept, self._task)
