"""The one model of gain: a source's successive gains form a geometric series.

This is the assumption of Aitken's extrapolation. It only steers, and no bound rests on it.
"""

import bisect
import math

import numpy as np

USUAL_DECAY = 0.5  # the ratio of one gain to the one before, unless a smaller one has been seen
SEARCH_DECAY = 2 / 3  # the same for a random search that leads, whose gains have a long tail
LEAST_DECAY = 0.1  # a gain that fell off by more was bad luck


class History:
    """The best value that one source had reached after each step, against its own work by then.

    A value is a log-likelihood, or minus an upper bound, so that more is better. A source is
    measured against itself and not against the best fit, so one that trails still shows its gains.

    Gains are measured over *strides*. A stride is one usual step, and shorter steps are parts of
    one. But a random search gains in bursts, so its ratio is not measured, and its stride is
    a doubling of its work. The arguments are as in `Source`.
    """

    def __init__(self, is_random_search: bool = False, error_decay: float = 0.0) -> None:
        self._is_random_search = is_random_search
        self._error_decay = error_decay
        self._works: list[float] = []
        self._strides: list[float] = []  # so far, after each step
        self._values: list[float] = []

    def __len__(self) -> int:
        return len(self._values)

    @property
    def best(self) -> float:
        """The best value so far, or −inf."""
        return self._values[-1] if self._values else -math.inf

    @property
    def shows_a_trend(self) -> bool:
        """Whether it has had a whole stride, or six steps of a random search."""
        return len(self) >= 6 if self._is_random_search else bool(self) and self._strides[-1] >= 1

    def add(self, work: float, value: float, stride: float = 1.0) -> None:
        """Note a step's value. Steps that come before the first finite value say nothing."""
        if math.isfinite(best := max(self.best, value)):
            self._works.append(work)
            self._strides.append(self._strides[-1] + stride if self else 0.0)
            self._values.append(best)

    def gain_over(self, leader: float) -> float:
        """The nats that the source should still add to the best value of any source.

        That is the sum of the series. A source that trails may have missed something sharp, which
        finer meshes are slow to find. So after its second gain it is credited with the next term
        alone.
        """
        leads = self.best >= leader
        if self and leads and not self.shows_a_trend:
            return math.inf
        if len(self) < 2:
            return 0.0
        gains = self._search_gains if self._is_random_search else self._mesh_gains
        latest, decay = gains(leads)
        is_summed = leads or len(self) == 2
        remainder = latest * decay / (1 - decay) if is_summed else latest * decay
        return max(self.best + remainder - leader, 0.0)

    def _mesh_gains(self, leads: bool) -> tuple[float, float]:
        """The gain over the latest stride, and its ratio to the gain over the one before."""
        strides, values = self._strides, self._values
        first, middle = np.interp([strides[-1] - 2, strides[-1] - 1], strides, values).tolist()
        latest, earlier = self.best - middle, middle - first
        if not leads:  # it must still be catching up at its last step, however short that was
            latest = min(latest, (self.best - values[-2]) / (strides[-1] - strides[-2]))
        if strides[-1] < 2 or not earlier:
            return latest, USUAL_DECAY
        latest = max(latest, LEAST_DECAY * earlier)
        return latest, min(max(latest / earlier, self._error_decay), USUAL_DECAY)

    def _search_gains(self, leads: bool) -> tuple[float, float]:
        """The gain over the latest doubling of the work, and the ratio to expect."""
        step = self._half_the_work(len(self) - 1)
        first, middle = self._values[self._half_the_work(step)], self._values[step]
        if not leads:
            return self.best - middle, USUAL_DECAY
        return max(self.best - middle, LEAST_DECAY * (middle - first)), SEARCH_DECAY

    def _half_the_work(self, step: int) -> int:
        """The last step by which the source had had at most half of its work up to `step`."""
        return max(bisect.bisect_right(self._works, self._works[step] / 2, hi=step) - 1, 0)
