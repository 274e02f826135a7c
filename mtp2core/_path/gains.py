"""The one model of gain: a source's successive gains form a geometric series.

This is the assumption of Aitken's extrapolation. It only steers, and no bound rests on it.
"""

import bisect
import math

DECAY = (0.1, 0.7)  # the least and the greatest ratio of one gain to the one before
USUAL_DECAY = 0.5  # the ratio that is assumed until two gains have been seen


class History:
    """The best value that one source had reached after each step, against its own work by then.

    A value is a log-likelihood, or minus an upper bound, so that more is better. A source is
    measured against itself and not against the best fit, so one that trails still shows its gains.

    Gains are measured over *strides*. A stride is one step. But a random search gains in bursts,
    and never dries up faster than usual: its stride is a doubling of its work.
    """

    def __init__(self, is_random_search: bool = False) -> None:
        self._is_random_search = is_random_search
        self._works: list[float] = []
        self._values: list[float] = []

    def __len__(self) -> int:
        return len(self._values)

    @property
    def best(self) -> float:
        """The best value so far, or −inf."""
        return self._values[-1] if self._values else -math.inf

    @property
    def shows_a_trend(self) -> bool:
        """Whether it has had two steps, or four of a random search."""
        return len(self) >= (4 if self._is_random_search else 2)

    def add(self, work: float, value: float) -> None:
        """Note a step's value. Steps that come before the first finite value say nothing."""
        if math.isfinite(best := max(self.best, value)):
            self._works.append(work)
            self._values.append(best)

    def gain_over(self, leader: float) -> float:
        """The nats that the source should still add to the best value of any source.

        That is the sum of the series. A source that trails may have missed something sharp, which
        finer meshes are slow to find, so it is credited with one usual stride alone.
        """
        if self and self.best >= leader and not self.shows_a_trend:
            return math.inf
        if len(self) < 2:
            return 0.0
        middle = self._stride_before(len(self) - 1)
        latest, decay = self.best - self._values[middle], USUAL_DECAY
        if middle:
            earlier = self._values[middle] - self._values[self._stride_before(middle)]
            if self.best >= leader or not self._is_random_search:
                latest = max(latest, min(DECAY) * earlier)  # a smaller gain was bad luck
            decay = min(latest / earlier, max(DECAY)) if earlier else max(DECAY)
        if self._is_random_search:
            decay = max(decay, USUAL_DECAY)
        remainder = latest * decay / (1 - decay)
        if self.best < leader:
            remainder = latest * min(decay, USUAL_DECAY)
        return max(self.best + remainder - leader, 0.0)

    def _stride_before(self, step: int) -> int:
        """The step at which the stride that ends at `step` began."""
        if not self._is_random_search:
            return step - 1
        return max(bisect.bisect_right(self._works, self._works[step] / 2, hi=step) - 1, 0)
