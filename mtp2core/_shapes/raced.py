"""LLC, and MTP2 beyond the plane: classes whose fits come from a race of `restricted` families.

Their upper bounds come from cuts like any other's.
"""

from .._mesh.bowl import Bowl
from .._sample.prepared import Prepared
from .._task import EXACT, Task
from . import restricted
from .base import Shape
from .candidate import Candidate, FromTent
from .cuts import Cutter


class Raced(Shape):
    """The shape of this `name`, "llc" or "mtp2"."""

    def __init__(self, sample: Prepared, task: Task, name: str) -> None:
        super().__init__(sample, task)
        diagonal = sample.frame.scale / sample.frame.scale.max() if name == "llc" else None
        self.bowl = Bowl.dependent(*sample.rows, diagonal)
        self.cutter = Cutter(diagonal, self.bowl)
        self.tolerance = EXACT
        if sample.d > 2:  # half the standard error of a mean log-likelihood; less is out of reach
            self.negligible = max(
                self.negligible, 0.5 * (sample.d / 2 / sample.effective_size) ** 0.5
            )
        self._fits = restricted.fits(sample.as_sample(), name, task, task.start)

    def improve(self, best: Candidate | None) -> Candidate:
        fit = next(self._fits, None)
        if fit is None:
            assert best is not None
            self.exhausted = True
            return best
        self.promise = fit.promise
        return FromTent(fit, self.sample)
