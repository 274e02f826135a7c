"""The best valid fit and the least upper bound so far."""

import math

from .fit import Fit


class Bracket:
    """The estimate's log-likelihood lies between `lower` and `upper`, in the user's coordinates.

    Attributes
    ----------
    best
        The fit that reaches `lower`.
    rise
        The nats by which it beat the best fit before it.
    """

    def __init__(self, first: Fit) -> None:
        self.best = first
        self.upper = math.inf
        self.rise = math.inf

    @property
    def lower(self) -> float:
        """The log-likelihood of the best fit."""
        return self.best.loglik

    @property
    def gap(self) -> float:
        """The nats between the two ends. It is inf until there is a bound."""
        return max(self.upper - self.lower, 0.0)

    def offer(self, fit: Fit) -> bool:
        """Keep a valid fit if it is the best so far, and return whether it is."""
        is_best = fit.loglik > self.lower
        if is_best:
            self.rise = fit.loglik - self.lower
            self.best = fit
        return is_best

    def cap(self, bound: float) -> None:
        """Keep an upper bound if it is the least so far."""
        self.upper = min(self.upper, bound)
