"""What every source of a fit is told. It holds no tolerance, so none can act on one."""

from collections.abc import Callable
from dataclasses import dataclass

from .._mesh.tent import Tent
from .._solvers.problem import Solver


@dataclass(frozen=True)
class Task:
    """The caller's choices that fix the path.

    Attributes
    ----------
    solve
        The chosen method.
    proceed
        Call it before every step, or hand it to `solve`. It counts the step, and raises `Halted`
        if the caller ends the fit there.
    start
        A tent of the same shape, fitted to a like sample. It need not cover the rows.
    slowness
        How many times fewer poles `solve` can afford than Newton's method can.
    """

    solve: Solver
    proceed: Callable[[], bool]
    n_threads: int | None = None
    start: Tent | None = None
    slowness: int = 1
