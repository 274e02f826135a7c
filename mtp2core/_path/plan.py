"""What a shape hands to the scheduler: its sources, and the rule that stops a default fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._sample.checked import Sample
from .bracket import Bracket
from .fit import Fit
from .source import Source

MAX_OVERPAYMENT = 10  # times the usual work, for a gain that is not negligible


@dataclass(frozen=True)
class StoppingRule:
    """Where a fit with no `tol` stops. Gaps and gains are in nats, and work is as in `costs.py`.

    Attributes
    ----------
    tolerance
        The gap within which the fit has converged.
    target_gap, max_cost
        The fit goes on towards this smaller gap, while no source needs more than this work for it.
    min_gain_per_cost, min_gain
        A better fit is *worthwhile*, whatever the gap, if it is expected to gain more than either.
    budget
        The work at which the fit gives up.
    must_settle
        Whether the tolerance is so loose that a fit has converged only once it has stopped gaining.
    max_shortfall
        A fit that the best Gaussian of its shape beats by more has not converged.
    """

    tolerance: float
    target_gap: float
    max_cost: float = math.inf
    min_gain_per_cost: float = math.inf
    min_gain: float = math.inf
    budget: float = 60_000
    must_settle: bool = False
    max_shortfall: float = math.inf

    def is_worthwhile(self, gain: float, cost: float) -> bool:
        """Whether a default fit takes a better fit of this gain and cost, whatever its gap."""
        price = self.min_gain_per_cost * cost
        return gain > max(min(price, self.min_gain), price / MAX_OVERPAYMENT)


@dataclass(frozen=True)
class Plan:
    """The sources of one shape on one sample.

    Attributes
    ----------
    bracket
        The sources read it, and it already holds a first fit.
    sources
        Where several are due for a trial, the first of them goes first.
    advice
        Why the sources have ended short of the tolerance, and what the caller can do.
    binning_bias
        About the nats by which the sources' cell means overstate a log-likelihood of the rows.
    fits_rows
        Whether the fits are scored on the rows even so, and only the bounds on the cell means.
    widened
        Makes a fit of a sample's heavy rows cover its light ones, if there is a direct way.
    """

    bracket: Bracket
    sources: list[Source]
    rule: StoppingRule
    advice: Callable[[], str]
    binning_bias: float = 0.0
    fits_rows: bool = False
    widened: Callable[[Sample, Fit], Fit] | None = None

    @property
    def loglik_on_rows(self) -> float:
        """About the best fit's log-likelihood on the rows themselves, with no pass over them."""
        return self.bracket.lower - (0.0 if self.fits_rows else self.binning_bias)
