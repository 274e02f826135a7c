"""What the caller gets: the best fit on the rows themselves, and the least bound."""

import math

from .._mesh.tent import Tent
from .._sample.checked import Sample
from .fit import Fit


class Record:
    """Every fit so far that may be the best. Nothing here steers, so asking changes no step.

    Sources score a fit on cell means or on floored weights. Scoring it on the rows is dear, so
    that waits until the answer matters.
    """

    tent: Tent

    def __init__(self, sample: Sample, n_threads: int | None) -> None:
        self.upper = math.inf
        self._sample = sample
        self._n_threads = n_threads
        self._loglik = -math.inf
        self._waiting: list[Fit] = []

    def offer(self, fit: Fit) -> None:
        """Take a fit, to be scored on the rows if it may turn out the best."""
        self._waiting = [earlier for earlier in self._waiting if not fit.dominates(earlier)]
        self._waiting.append(fit)

    def cap(self, bound: float) -> None:
        """Keep an upper bound for the whole sample, if it is the least so far."""
        self.upper = min(self.upper, bound)

    def loglik(self) -> float:
        """The log-likelihood of `tent`, once that is the best of all the fits offered."""
        while self._waiting:
            fit = max(reversed(self._waiting), key=lambda each: each.at_most)
            if fit.at_most <= self._loglik:
                break
            self._waiting.remove(fit)
            loglik = self._sample.loglik(fit.tent, self._n_threads)
            if loglik > self._loglik:
                self.tent = fit.tent
                self._loglik = loglik
        self._waiting.clear()
        return self._loglik

    def is_within(self, gap: float) -> bool:
        """Whether a gap so small is proven."""
        if math.isinf(self.upper):
            return math.isinf(gap)
        hoped = max([self._loglik, *(fit.at_most for fit in self._waiting)])
        return self.upper - hoped <= gap and self.upper - self.loglik() <= gap
