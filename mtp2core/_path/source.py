"""A source narrows a bracket piece by piece, and says beforehand what the next piece will do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from .._sample.checked import Sample
from .bracket import Bracket
from .fit import Fit


@dataclass(frozen=True)
class Forecast:
    """What a source expects of its next piece. It only steers: no bound rests on it.

    Attributes
    ----------
    work
        Reckoned from sizes and never timed, so that results repeat. A unit is about a millisecond.
        It is inf for a piece that the limits forbid.
    fit
        The nats by which the source's own fit will rise.
    bound
        The nats by which the upper bound will fall.
    reach
        The log-likelihood that all its further pieces would come to. A source that trails the
        best fit gains only as far as this is above it.
    """

    work: float
    fit: float = 0.0
    bound: float = 0.0
    reach: float = math.inf


class Source(Protocol):
    """Offers valid fits or upper bounds to its bracket."""

    def forecast(self) -> Forecast | None:
        """None if it has nothing to do, for now or for good."""

    def advance(self) -> None:
        """Do the piece that was forecast."""


Pieces = Iterator[Forecast]  # a generator that yields before each piece


class Series:
    """A `Source` that is written as a generator. What precedes its first yield is done at once."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self.advance()

    def forecast(self) -> Forecast | None:
        return self._forecast

    def advance(self) -> None:
        self._forecast = next(self._pieces, None)


@dataclass(frozen=True)
class Default:
    """Where a fit with no `tol` stops. Gaps and gains are in nats.

    Attributes
    ----------
    tolerance
        The gap within which it has converged.
    goal, effort
        It goes on towards this smaller gap, while no source needs more than this work for it.
    price
        It takes any better fit that gains this much for each unit of work.
    negligible
        It also takes any that gains more than this.
    budget
        The work at which it gives up.
    """

    tolerance: float
    goal: float
    effort: float = math.inf
    price: float = math.inf
    negligible: float = math.inf
    budget: float = 60_000


@dataclass(frozen=True)
class Plan:
    """The sources of one shape on one sample. The bracket already holds a first fit.

    Attributes
    ----------
    blur
        About the nats by which the sources' cell means overstate a log-likelihood.
    advice
        Why the sources have ended short of the tolerance, and what the caller can do.
    widened
        Makes a fit of a sample's heavy rows cover its light ones, if there is a direct way.
    """

    bracket: Bracket
    sources: list[Source]
    default: Default
    advice: Callable[[], str]
    blur: float = 0.0
    widened: Callable[[Sample, Fit], Fit] | None = None
