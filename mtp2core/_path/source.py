"""A source narrows the bracket step by step, with valid fits or with upper bounds.

A source states what its next step will cost, and never what it will gain: `gains.py` infers that
from what the source has delivered.
"""

import abc
import enum
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .fit import Fit

GROWTH = 4  # of a mesh's points from one step to the next, if the allowance permits


class Gives(enum.Flag):
    """Which ends of the bracket a source can improve."""

    FITS = enum.auto()
    BOUNDS = enum.auto()


@dataclass(frozen=True)
class Result:
    """What a step delivered: a valid fit, an upper bound on the log-likelihood, both or neither."""

    fit: Fit | None = None
    bound: float = math.inf


@dataclass(frozen=True)
class Step:
    """A unit of work that has been proposed, and not yet done.

    Attributes
    ----------
    cost
        The work that it is expected to need, from sizes alone; see `costs.py`. It is inf for a
        step that the limits on size forbid.
    run
        Does the step.
    supplier
        The source whose step this is, if not the proposer's own: the proposer needs its output.
    fit_gain, bound_gain
        Nats that a tent in hand has shown to be there, by its lead over the best fit.
    is_follow_up
        Whether it works on another source's new output, of which its own history says little.
    stride
        The part of a usual step that it is: ½ for a mesh that grows by √GROWTH.
    """

    cost: float
    run: Callable[[], Result]
    supplier: "Source | None" = None
    fit_gain: float = 0.0
    bound_gain: float = 0.0
    is_follow_up: bool = False
    stride: float = 1.0


FORBIDDEN = Step(math.inf, Result)


class Source(abc.ABC):
    """One way to find fits or bounds.

    Attributes
    ----------
    name
        For the log.
    gives
        What its steps deliver.
    is_random_search
        Whether its gains come in bursts, so that a single step says little of the next.
    error_decay
        The least ratio of its error after a usual step to that before, if theory gives one. Its
        gains cannot keep falling off faster.
    """

    name: str
    gives: Gives
    is_random_search = False
    error_decay = 0.0

    @abc.abstractmethod
    def propose(self, allowance: float) -> Step | None:
        """The next step, cut down to cost at most `allowance` if it can be. None if there is none.

        A proposal changes nothing, since it may never be run.
        """


class FixedSteps(Source):
    """A source whose steps have one size each. `steps` is resumed after each one has run."""

    def __init__(
        self, name: str, gives: Gives, steps: Iterator[Step], is_random_search: bool = False
    ) -> None:
        self.name = name
        self.gives = gives
        self.is_random_search = is_random_search
        self._steps = steps
        self._next = next(steps, None)

    def propose(self, allowance: float) -> Step | None:
        """The generator's present step, whatever the allowance."""
        return None if self._next is None else Step(self._next.cost, self._run)

    def _run(self) -> Result:
        """Do the present step, and fetch the next."""
        assert self._next is not None
        result = self._next.run()
        self._next = next(self._steps, None)
        return result


def steps_through(results: Iterator[tuple[Result, float]], first_cost: float) -> Iterator[Step]:
    """A step for each item of a generator, which yields a result and the cost of the next one."""
    cost: float | None = first_cost

    def run() -> Result:
        nonlocal cost
        result, cost = next(results, (Result(), None))
        return result

    while cost is not None:
        yield Step(cost, run)


def affordable_size(cost: Callable[[int], float], allowance: float, least: int, most: int) -> int:
    """The largest of most, most / √2, most / 2, … whose cost is allowed, but at least `least`."""
    size = float(most)
    while size > least and cost(round(size)) > allowance:
        size /= math.sqrt(2)
    return min(max(round(size), least), most)


def next_mesh_size(cost: Callable[[int], float], allowance: float, last: int, limit: int) -> int:
    """The points of the mesh to follow one of `last`: two to GROWTH times as many, up to `limit`.

    It is 0 if the limit leaves no room for a mesh that is much finer.
    """
    if 1.5 * last > limit:
        return 0
    return affordable_size(cost, allowance, 2 * last, min(GROWTH * last, limit))
