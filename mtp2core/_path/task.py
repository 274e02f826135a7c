"""What every source of a fit is told. It holds no tolerance, so none can act on one."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from .._mesh.tent import Tent
from .._solvers.problem import Problem, Solution, Solver
from .._utils.typing import Floats
from . import costs


@dataclass
class Task:
    """The caller's choices that fix the path, and the meter of the work done along it.

    Attributes
    ----------
    solver
        The chosen method.
    proceed
        To be called before every iteration of a method. It counts the iteration, and raises
        `Halted` if the caller ends the fit there.
    start
        A tent of the same shape, fitted to a like sample. It need not cover the rows.
    slowness
        About how many times longer `solver` takes than Newton's method.
    work
        All that has been charged, in the unit of `costs.py`.
    """

    solver: Solver
    proceed: Callable[[], bool] = lambda: True
    n_threads: int | None = None
    start: Tent | None = None
    slowness: float = 1.0
    work: float = 0.0

    def charge(self, work: float) -> None:
        """Add to the metered work."""
        self.work += work

    def mesh_solve_cost(self, poles: float, d: int) -> float:
        """The stated cost of one solve on an irregular mesh."""
        return self.slowness * costs.mesh_solve(poles, d)

    def lattice_solve_cost(self, points: int, d: int) -> float:
        """The stated cost of one solve on a lattice."""
        return self.slowness * costs.lattice_solve(points, d)

    def scaled_limit(self, points: int) -> int:
        """The size that takes `solver` as long as `points` take Newton, if time goes as N^1.5."""
        return int(points / self.slowness ** (2 / 3))

    def solve(
        self,
        problem: Problem,
        tolerance: float,
        start: Floats | None = None,
        distance: float = 1.0,
        max_steps: float = math.inf,
    ) -> Solution:
        """Call the `solver` for at most `max_steps` iterations, and charge its work."""
        solution = self.solver(problem, tolerance, self.limited(max_steps), start, distance)
        self.charge(solution.work)
        return solution

    def limited(self, max_steps: float) -> Callable[[], bool]:
        """A `proceed` that returns False once it has allowed `max_steps` iterations."""
        steps = itertools.count()
        return lambda: next(steps) < max_steps and self.proceed()

    def aside(self) -> "Task":
        """For work that is off the path: it counts no iterations, and has a meter of its own."""
        return Task(self.solver, n_threads=self.n_threads)
