"""What a shape supplies to the loop: valid fits, a first relaxation, cuts and a repair."""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._mesh.bowl import Bowl
from .._mesh.surface import Surface
from .._sample.cells import Weighted
from .._sample.prepared import Prepared
from .._solvers.relaxation import Relaxation
from .._task import Task
from .._utils.typing import Floats
from .candidate import Candidate
from .cuts import Cutter


class Shape(ABC):
    """A class of densities, as it bears on one prepared sample. All figures are in nats.

    Attributes
    ----------
    bowl
        A quadratic that lies strictly inside the class.
    cutter
        Finds the class's inequalities that a tent breaks. None if there are none left to find.
    tolerance
        The gap that a default fit must prove, because that is cheap for this sample.
    aim
        A smaller gap that a default fit goes on to, if `improve` could not settle it.
    negligible
        A gain for which the fit is not worth refining.
    promise
        What further calls of `improve` are expected to gain.
    exhausted
        Whether `improve` has reached its limit.
    is_outrun
        Whether `repair` gains faster than `improve`, which is then left for when the rounds stall.
    """

    bowl: Bowl
    cutter: Cutter | None = None
    tolerance: float
    aim = math.inf
    promise = math.inf
    exhausted = False
    is_outrun = False

    def __init__(self, sample: Prepared, task: Task) -> None:
        self.sample = sample
        self.task = task
        # A tenth of the sampling error of a mean log-likelihood, unless a `tol` asks for less care.
        self.negligible = max(0.1 / math.sqrt(sample.effective_size), (task.tol or 0) / 4)

    @property
    def asked(self) -> float:
        """The gap within which the fit has converged: the caller's, or else the default."""
        return self.task.tol or self.tolerance

    @property
    def goal(self) -> float:
        """The gap at which the loop stops."""
        return self.task.share * (self.task.tol or min(self.tolerance, self.aim))

    @property
    def is_provable(self) -> bool:
        """Whether a default fit should go on to its `tolerance`, however slowly the gap falls."""
        return self.sample.d == 2

    @property
    def is_cheap(self) -> bool:
        """Whether another `improve` is worth its time for nothing but a tighter proof."""
        return True

    @abstractmethod
    def improve(self, best: Candidate | None) -> Candidate:
        """The next of a series of valid fits, each finer and dearer than the last."""

    def leave_to_rounds(self) -> None:
        """`improve` cannot settle this sample, so only a small gap shows that the fit is good."""
        self.aim = max(self.negligible, 1e-3)

    def certify(self, known: float) -> float:
        """An upper bound from the work of `improve` and a `known` one, if they give one."""
        return math.inf

    def relax(self, cells: Weighted) -> Relaxation:
        """A first relaxation."""
        relaxation = Relaxation(self.sample, self.bowl, self.task)
        relaxation.set_cells(cells)
        relaxation.add_poles(self._inner_poles())
        if self.cutter is not None:
            self.cutter.seed(relaxation)
        return relaxation

    def _inner_poles(self) -> Floats:
        """Poles that hold the corners down, in case the cells lie on a convex curve."""
        sample, centre = self.sample, self.bowl.centre
        if not sample.is_round:
            return centre[None]
        spokes = sample.rows.points[sample.corners] - centre
        rings = [(1 - 8 / count) * spokes[:: -(-len(spokes) // count)] for count in (16, 64, 256)]
        return centre + np.vstack([0 * centre, *rings])

    def replace(self, relaxation: Relaxation) -> Relaxation:
        """The relaxation to go on with, now that this one has grown."""
        return relaxation

    def repair(self, relaxation: Relaxation, tent: Surface, hope: float) -> Candidate | None:
        """A valid fit near a round's tent, if the gap that it may leave, `hope`, repays that."""
        return None
