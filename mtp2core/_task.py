"""What `fit` asks for, and what it gets back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ._mesh.tent import Tent
from ._solvers.problem import Solver

EXACT = 1e-6  # nats; what `tol=None` proves wherever the exact problem is small


@dataclass(frozen=True)
class Task:
    """The caller's choices, and the line back to the caller.

    Attributes
    ----------
    solve
        The chosen method.
    tol
        The gap to prove, in nats, or None for the default.
    resolution
        The step that the sample has already been rounded to, if any.
    proceed
        Ask before every step, or hand it to `solve`. It counts the step, reports progress, and
        returns False from the moment that `max_iter` or the callback ends the fit.
    stopped
        Whether `proceed` has refused a step. It counts nothing.
    report
        Tell the caller the best log-likelihood and gap so far, in the user's coordinates.
    watched
        Whether anyone hears `report`.
    start
        A tent of the same shape, fitted to a like sample. It need not cover the rows.
    slowness
        How many times fewer points `solve` can afford on a lattice than Newton's method can.
    ceiling
        An upper bound on the log-likelihood that is known already, in the user's coordinates.
    share
        How much of the tolerance this fit may use.
    """

    solve: Solver
    tol: float | None
    resolution: float | None
    n_threads: int | None
    proceed: Callable[[], bool]
    stopped: Callable[[], bool]
    report: Callable[[float, float], None]
    watched: bool = False
    start: Tent | None = None
    slowness: int = 1
    ceiling: float = math.inf
    share: float = 1.0

    def quiet(self) -> "Task":
        """For a fit on the side, whose figures would mislead the caller."""
        return replace(self, report=lambda loglik, gap: None, watched=False)


@dataclass(frozen=True)
class Estimate:
    """A valid, normalised tent that is finite at every row of the sample.

    Attributes
    ----------
    loglik
        The tent's, on the rows themselves.
    bound
        A proven upper bound on the log-likelihood over the whole class, or inf.
    tolerance
        The gap within which the fit counts as converged.
    advice
        Why the gap may be larger, and what the caller can do, for the warning.
    """

    tent: Tent
    loglik: float
    bound: float
    tolerance: float
    advice: str = ""

    @property
    def gap(self) -> float:
        return self.bound - self.loglik
