"""The best valid fit and the least upper bound, which the sources read and improve."""

import math
from collections.abc import Callable

from .fit import Fit


class Bracket:
    """The estimate's log-likelihood lies between `lower` and `upper`, in the user's coordinates.

    Attributes
    ----------
    best
        The fit that reaches `lower`.
    rise
        By how much it beat the one before.
    on_fit, on_bound
        Who is told of each improvement.
    """

    best: Fit

    def __init__(self) -> None:
        self.lower = -math.inf
        self.upper = math.inf
        self.rise = math.inf
        self.on_fit: list[Callable[[Fit], None]] = []
        self.on_bound: list[Callable[[float], None]] = []

    @property
    def gap(self) -> float:
        return max(self.upper - self.lower, 0.0)

    def offer(self, fit: Fit) -> None:
        """Keep a valid fit if it is the best so far."""
        if fit.loglik > self.lower or not hasattr(self, "best"):
            self.rise = fit.loglik - self.lower
            self.best = fit
            self.lower = fit.loglik
            for listener in self.on_fit:
                listener(fit)

    def cap(self, bound: float) -> None:
        """Keep an upper bound if it is the least so far."""
        if bound < self.upper:
            self.upper = bound
            for listener in self.on_bound:
                listener(bound)
