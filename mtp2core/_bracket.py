"""The best valid fit, the least upper bound, and the one rule that stops the loop."""

import math

from ._shapes import limits
from ._shapes.base import Shape
from ._shapes.candidate import Candidate
from ._task import EXACT, Estimate, Task


class Bracket:
    """The log-likelihood of the estimate lies between `lower` and `upper`, in the frame."""

    best: Candidate

    def __init__(self, shape: Shape, task: Task) -> None:
        self.lower = -math.inf
        self.upper = task.ceiling - shape.sample.frame.log_jacobian
        self._shape = shape
        self._sample = shape.sample
        self._task = task
        self._started = False
        self._on_rows: float | None = None

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def improve(self) -> None:
        """Take the shape's next fit."""
        self.offer(self._shape.improve(self.best if self._started else None))

    def offer(self, fit: Candidate | None) -> None:
        """Keep a valid fit if it is the best so far."""
        if fit is not None and (fit.loglik > self.lower or not self._started):
            self.best = fit
            self.lower = fit.loglik
            self._started = True
            self._on_rows = None
            self._report()

    def cap(self, bound: float) -> float:
        """Keep an upper bound if it is the least so far. Returns the gap."""
        if bound < self.upper:
            self.upper = bound
            self._report()
        return self.gap

    def certify(self) -> float:
        """Take the shape's own upper bound, if it has one. Returns the gap."""
        return self.cap(self._shape.certify(self.upper))

    def is_done(self) -> bool:
        """Whether the gap has closed, as the caller will measure it, or the fit was stopped."""
        if self._task.stopped() or self.gap < -EXACT:  # crossed bounds are a fault; `fit` says so
            return True
        if not self.gap <= self._shape.goal:
            return False
        return self._users(self.upper) - self._loglik() <= self._shape.asked

    def is_gaining(self) -> bool:
        """Whether finer fits are expected to gain more than is negligible."""
        return min(self._shape.promise, self.gap) > self._shape.negligible

    def is_enough(self, before: float) -> bool:
        """Whether a default fit beyond the plane should stop, as a round cut its gap from `before`.

        There a tight gap is seldom within reach, so a loose one does once it stops falling fast.
        """
        d = self._sample.d
        if self._task.tol is not None or self._shape.is_provable:
            return False
        if self.gap > 0.9 * limits.loose_tolerance(d):
            return False
        return self.gap > (0.3 if self.gap < self._shape.negligible else 0.6) * before

    def estimate(self, advice: str) -> Estimate:
        task, tolerance = self._task, self._shape.asked
        if task.tol is None and self._sample.d > 2 and not task.stopped():
            if self.is_gaining():
                advice = limits.STILL_GAINING
            elif self._sample.d <= 6 or self._sample.rows.size > self._sample.d:  # or is transposed
                tolerance = limits.loose_tolerance(self._sample.d)
        return Estimate(self.best.tent, self._loglik(), self._users(self.upper), tolerance, advice)

    def _loglik(self) -> float:
        """The best fit's, on the rows themselves. That on cell means runs a little high."""
        if self._on_rows is None:
            self._on_rows = self._sample.sample.loglik(self.best.tent, self._task.n_threads)
        return self._on_rows

    def _users(self, loglik: float) -> float:
        return loglik + self._sample.frame.log_jacobian

    def _report(self) -> None:
        if self._task.watched:
            loglik = self._users(self.lower) if self._sample.exact else self._loglik()
            self._task.report(loglik, self._users(self.upper) - loglik)
