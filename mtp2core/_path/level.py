"""A level of a fit: the plans whose sources run, and where their results go.

As a rule one plan gives both the fits and the bounds. A sample with light rows has two, for the
reasons in `_sample/light.py`. The scheduler sees only the accounts that a level hands it.
"""

import math

from .._sample.checked import Sample
from .._sample.light import ROWS_A_CORNER
from . import limits
from .fit import Fit
from .plan import Plan
from .record import Record
from .schedule import Account
from .source import Gives, Result


class Level:
    """One plan, whose fits and bounds all go to the `record`."""

    def __init__(self, fitting: Plan, record: Record) -> None:
        self.fitting = fitting
        self._record = record
        self._keep(fitting.bracket.best)
        fitting.bracket.cap(record.upper)

    def accounts(self) -> list[Account]:
        """A fresh account for each source, in the order in which they are first tried."""
        return _accounts(self.fitting, Gives.FITS | Gives.BOUNDS)

    def advice(self) -> str:
        """Why the gap is still open, once every source has ended."""
        return self.fitting.advice()

    def offer(self, fit: Fit) -> None:
        """Take a fit of the fitting plan's sample."""
        if self.fitting.bracket.offer(fit):
            self._keep(fit)

    def accept(self, account: Account, result: Result) -> None:
        """Take what a step of this account's source delivered."""
        if result.fit is not None:
            self.offer(result.fit)
        self.fitting.bracket.cap(result.bound)
        if Gives.BOUNDS in account.counts:
            self._record.cap(result.bound)

    def is_outgrown(self) -> bool:
        """Whether binning causes over half of the gap, so that finer cells are needed."""
        return (
            self.fitting.bracket.upper - self.fitting.loglik_on_rows < 2 * self.fitting.binning_bias
        )

    def _keep(self, fit: Fit) -> None:
        """Pass a new best fit on to the record."""
        self._record.offer(fit)


class LightLevel(Level):
    """Fits of the sample with its light rows raised to a floor, and bounds from its other rows.

    Parameters
    ----------
    floor
        The one of `light.FLOORS` that the `fitting` plan's weights were raised to.
    bounding
        The plan of the heavy rows alone. None if they span no volume, and so give no bound.
    light_margin
        The nats that turn an upper bound for the heavy rows into one for all.
    """

    def __init__(
        self,
        fitting: Plan,
        record: Record,
        sample: Sample,
        floor: float,
        bounding: Plan | None,
        light_margin: float,
    ) -> None:
        self.bounding = bounding
        self._sample = sample
        self._floor = floor
        self._light_margin = light_margin
        super().__init__(fitting, record)
        if bounding is not None:
            bounding.bracket.cap(record.upper)

    def accounts(self) -> list[Account]:
        """The fits of the floored sample count, and the bounds of the heavy rows."""
        heavy = _accounts(self.bounding, Gives.BOUNDS) if self.bounding else []
        floored = _accounts(self.fitting, Gives.FITS)
        return floored[:1] + heavy + floored[1:]  # a first fit, and then a first bound

    def advice(self) -> str:
        """The bounding plan's advice, or else why there is no such plan."""
        return limits.NEEDLE if self.bounding is None else self.bounding.advice()

    def accept(self, account: Account, result: Result) -> None:
        """Take a step's result. A bound for the heavy rows needs the margin for the others."""
        if account.bracket is self.fitting.bracket:
            super().accept(account, result)
            return
        account.bracket.cap(result.bound)
        self.fitting.bracket.cap(result.bound)
        self._record.cap(result.bound + self._light_margin)
        if result.fit is not None and account.bracket.offer(result.fit) and self.fitting.widened:
            self._record.offer(self.fitting.widened(self._sample, result.fit))

    def is_outgrown(self) -> bool:
        """Whether the floor or the cells cause more of the gap than either plan can still close."""
        fitting = self.fitting.bracket
        if self.bounding is None:
            return fitting.gap < limits.PLANAR
        left = max(fitting.gap, self.bounding.bracket.gap)
        if math.isinf(left):
            return False
        cost_of_floor = self._record.upper - fitting.lower - left
        return left < max(self.bounding.binning_bias, min(cost_of_floor, limits.PLANAR))

    def _keep(self, fit: Fit) -> None:
        """Pass a new best fit on to the record, and to the heavy rows as a guide."""
        raised = ROWS_A_CORNER * self._floor
        kept = Fit(fit.loglik, lambda: fit.tent, fit.loglik_error, raised_weight=raised)
        self._record.offer(kept)
        if self.bounding is not None:
            self.bounding.bracket.offer(fit)


def _accounts(plan: Plan, counts: Gives) -> list[Account]:
    """An account for each source of a plan, of whose results the caller gets only `counts`."""
    return [Account(source, plan.bracket, counts) for source in plan.sources]
