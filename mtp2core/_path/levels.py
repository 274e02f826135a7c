"""The path of a fit: the sources' pieces, on ever truer stand-ins for the sample.

Many rows are replaced by cell means. Light rows are raised to a floor for the fit, and dropped for
the bound. Each *level* has more cells and a lower floor than the last. Most samples have one level.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from .._mesh.tent import Tent
from .._sample import light
from .._sample.checked import Sample
from .._utils.errors import NoEstimateError
from . import limits
from .fit import Fit
from .record import Record
from .schedule import Schedule
from .source import Default, Plan
from .task import Task

Planner = Callable[[Sample, int, Task], Plan]  # for a sample, of which it keeps so many rows


class Path:
    """A fit under way. It has a valid density from the moment that it is made."""

    def __init__(self, planner: Planner, sample: Sample, task: Task) -> None:
        self.record = Record(sample, task.n_threads)
        self.schedule = Schedule()
        self._planner = planner
        self._sample = sample
        self._task = task
        self._kept = limits.kept_rows(sample.n)
        self._floor = light.first_floor(sample)
        self._heavy: Sample | None = None
        self._bounding: Plan | None = None
        self._plan_level(task.start)
        self.default: Default = self._fitting.default
        self.schedule.choose(self._fitting, self._bounding)

    @property
    def advice(self) -> str:
        """Why the path ends where it does."""
        return limits.NEEDLE if self._bounding is None else self._bounding.advice()

    def advance(self) -> None:
        """Do one piece, and choose the next."""
        self.schedule.advance()
        self.schedule.choose(self._fitting, self._bounding)
        while self._is_outgrown():
            if not self._refine_stand_ins():
                if self._bounding is None:
                    self.schedule.next = None
                break
            self._plan_level(self._fitting.bracket.best.tent)
            self.schedule.choose(self._fitting, self._bounding)

    def _is_outgrown(self) -> bool:
        """Whether the stand-ins cost more of the gap than the sources have left of it."""
        if self.schedule.next is None:
            return True
        fitting, bounding = self._fitting.bracket, self._bounding
        if bounding is None:
            return fitting.gap < limits.PLANAR
        if bounding is self._fitting:
            return fitting.gap < bounding.blur
        own = max(fitting.gap, min(bounding.bracket.gap, 4 * self.schedule.fall))
        if math.isinf(own):
            return False
        theirs = self.record.upper - fitting.lower - own
        return own < max(bounding.blur, min(theirs, limits.PLANAR))

    def _refine_stand_ins(self) -> bool:
        """Take more cells and a lower floor, as far as there are any. False if there are none."""
        is_refined = False
        if self._fitting.blur and self._kept < limits.MOST_KEPT:
            self._kept = min(limits.KEPT_GROWTH * self._kept, limits.MOST_KEPT)
            self._heavy = None
            is_refined = True
        if self._bounding is not self._fitting:
            for floor in light.FLOORS:
                if floor < self._floor and (self._bounding is not None or self._has_bound(floor)):
                    self._floor = floor
                    return True
        return is_refined

    def _has_bound(self, floor: float) -> bool:
        try:
            self._planner(light.without(self._sample, floor)[0], self._kept, self._task)
        except NoEstimateError:
            return False
        return True

    def _plan_level(self, guess: Tent | None) -> None:
        """Make the plan that gives fits. It gives the bounds too, unless there are light rows."""
        sample, floor = self._sample, self._floor
        floored = light.floored(sample, floor)
        self._fitting: Plan = self._planner(floored, self._kept, self._task)
        fitting = self._fitting
        offer = partial(self.record.offer, doubt=0.0 if floored is sample else math.inf)
        offer(fitting.bracket.best)
        fitting.bracket.on_fit.append(offer)
        if guess is not None:
            fitting.bracket.offer(Fit(floored.loglik(guess, self._task.n_threads), lambda: guess))

        if floored is sample:
            self._bounding = fitting
            fitting.bracket.on_bound.append(self.record.cap)
        else:
            with suppress(NoEstimateError):
                self._plan_bounds(floor, fitting)
        fitting.bracket.cap(self.record.upper)

    def _plan_bounds(self, floor: float, fitting: Plan) -> None:
        """Bound the rows that are not light. The last level's plan goes on if they are the same."""
        heavy, allowance = light.without(self._sample, floor)
        if self._heavy is None or heavy.n != self._heavy.n:
            self._bounding = self._planner(heavy, self._kept, self._task)
            self._bounding.bracket.on_bound.append(lambda bound: self.record.cap(bound + allowance))
            self._bounding.bracket.cap(self.record.upper)
            self._bounding.bracket.on_fit.append(self._offer_widened)
            self._heavy = heavy
        assert self._bounding is not None
        self._bounding.bracket.on_bound.append(fitting.bracket.cap)
        self._bounding.bracket.offer(fitting.bracket.best)
        fitting.bracket.on_fit.append(self._bounding.bracket.offer)

    def _offer_widened(self, fit: Fit) -> None:
        """A fit that the bounding plan has found may be continued to the light rows."""
        if self._fitting.widened and fit is not self._fitting.bracket.best:
            self.record.offer(self._fitting.widened(self._sample, fit))
