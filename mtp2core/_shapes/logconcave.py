"""Log-concavity alone: the support is the convex hull, and creases may take any direction."""

import math
from dataclasses import replace

import numpy as np

from .._kernels.scan import distinct_points
from .._mesh.bowl import Bowl
from .._mesh.surface import Surface
from .._sample.checked import make_sample
from .._sample.prepared import Prepared
from .._solvers.certificate import corner_depth
from .._solvers.descent import Descent
from .._solvers.relaxation import Relaxation
from .._task import EXACT, Task
from .._utils.typing import Floats
from . import limits, line
from .base import Shape
from .candidate import Candidate, FromSurface, read
from .volume import require_hull_volume

CHEAP_STAGE = 250_000  # steps times poles; some seconds in three dimensions


class LogConcave(Shape):
    """Every tent is valid, so there is nothing to cut. Fits come from stages of descent."""

    def __init__(self, sample: Prepared, task: Task) -> None:
        super().__init__(sample, task)
        require_hull_volume(sample)
        self.bowl = Bowl.round(*sample.rows)
        n_rows = sample.rows.size if sample.exact else sample.sample.n
        self.tolerance = limits.logconcave_tolerance(n_rows, sample.d)
        if sample.d == 2 and self.asked < limits.PLANAR / 2:
            self.negligible = 3e-2  # the rounds will go further anyway, and need only a guide
            self.is_outrun = sample.rows.size < 700

        self._most_poles = limits.descent_poles(sample.d, task.tol)
        self._gain = math.inf  # of the last stage
        self._descent: Descent | None = None
        self._stage = 0 if task.start is None else 2

    @property
    def is_provable(self) -> bool:
        return super().is_provable or self.tolerance == EXACT

    @property
    def _roundness(self) -> float:
        """Each stage trusts smaller creases than the last, and takes more steps to settle them."""
        return 0.5 * 0.4**self._stage

    @property
    def _steps(self) -> int:
        return int(min(8 * (1.6 if self.sample.d > 2 else 1.2) ** self._stage, 2000))

    @property
    def is_cheap(self) -> bool:
        assert self._descent is not None
        work = self._steps * len(self._descent.poles)
        return self.task.tol is not None or self.is_provable or work <= CHEAP_STAGE

    def improve(self, best: Candidate | None) -> Candidate:
        sample, start = self.sample, self.task.start
        descent = self._descent = self._next_descent()
        if best is None and start is None:
            best = self._cold_start(descent)
        if best is not None:
            values = best(descent.poles)
        else:
            assert start is not None
            values = self._surface(descent.poles, read(start, descent.poles, sample)).values

        # In the plane the rounds prove the fit. Beyond it, the descent's own bundle is quicker.
        convex = sample.d > 2 and descent.poles is sample.rows.points and self._stage > 0
        tent, gain = descent.stage(values, self._roundness, self._steps, convex, self.task.proceed)
        fit = FromSurface(tent, sample)

        if best is not None:
            gain = max(fit.loglik - best.loglik, 0.0)

        # Beyond the plane no round will make up for a stage, so sum the series of their gains.
        decay = min(gain / self._gain, 0.8) if sample.d > 2 else 0
        self.promise = gain * max(decay / (1 - decay), 1) if self._stage else math.inf
        self._gain = max(gain, EXACT)
        # A stage that gains far more than its roundness costs is repeated.
        self._stage += gain < 10 * self._roundness**2 or self._stage == 0
        self.exhausted = self._stage > 12
        return fit if best is None or fit.loglik > best.loglik else best

    def certify(self, known: float) -> float:
        assert self._descent is not None
        depth = corner_depth(self.sample.d, self.sample.least_corner_weight, known)
        return self._descent.bundle.bound(self._roundness**2 / 30, depth)

    def repair(self, relaxation: Relaxation, tent: Surface, hope: float) -> Candidate | None:
        sample = self.sample
        if relaxation.cells is sample.rows:
            # On the rows alone, the tent keeps its heights there and sheds mass.
            values = tent.values[relaxation.at_cells]
            return FromSurface(self._surface(sample.rows.points, values), sample)
        if sample.d == 2 and len(tent.hull.corners) >= len(sample.corners):
            return FromSurface(tent, sample)
        assert self._descent is not None
        poles = self._descent.poles  # they span the support, which the tent's own may not
        return FromSurface(self._surface(poles, tent(poles)), sample)

    def _cold_start(self, descent: Descent) -> Candidate:
        """A tilted hyperboloid, or in space the product of the columns' fits if that is better.

        Descent is slow to find the sharp, straight creases of very skewed columns.
        """
        sample, starts = self.sample, [descent.cold_start()]
        if sample.d > 2:
            aside = replace(
                self.task.quiet(), proceed=lambda: True, stopped=lambda: False, tol=1e-4
            )
            starts.append(np.zeros(len(descent.poles)))
            for column, places in zip(sample.rows.points.T, descent.poles.T, strict=True):
                curve = line.estimate(make_sample(column, sample.rows.weights), aside).tent
                starts[1] += np.interp(places, curve.points[:, 0], curve.heights)
        fits = (FromSurface(self._surface(descent.poles, heights), sample) for heights in starts)
        return max(fits, key=lambda fit: fit.loglik)

    def _next_descent(self) -> Descent:
        """On the rows if they are few, and else on the corners and ever more cell means."""
        sample, descent = self.sample, self._descent
        if sample.rows.size <= 1.5 * self._most_poles:
            poles = sample.rows.points
        else:
            count = min(500 * 3**self._stage, self._most_poles)
            if descent is not None and len(descent.poles) > 0.7 * count:
                return descent
            means = sample.frame.representable(sample.cells(count).points)
            poles = np.vstack([means, sample.rows.points[sample.corners]])
            poles = poles[distinct_points(poles)[0]]
        if descent is not None and descent.poles is poles:
            return descent
        return Descent(poles, sample.rows, self.bowl, sample.frame.grain)

    def _surface(self, poles: Floats, heights: Floats) -> Surface:
        return Surface(poles, heights, grain=self.sample.frame.grain)
