"""The rounds, a source of upper bounds. Each is a turn of the loop: solve, estimate, mark, refine.

`relaxation.py` solves, `errors.py` estimates, and `refinement.py` marks and refines.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation
from .._path import limits
from .._path.bracket import Bracket
from .._path.source import Gives, Result, Source, Step, affordable_size
from .._path.task import Task
from .._sample.prepared import Prepared
from .._utils.typing import Floats
from .cuts import CutGenerator
from .errors import RoundErrors, estimate_errors
from .refinement import Refiner
from .relaxation import Relaxation

ROUGHEST = {2: 0.01, 3: 0.08}  # nats, by dimension; a rougher solve shows nothing
REDUCTION = 6  # the factor by which a round aims to reduce the bound's excess
MARGIN = 0.8  # a figure counts as passed, or a limit as reached, at this fraction of it
MAX_POOR_ROUNDS = 8  # in a row; a poor one passes neither the least excess nor the least error
TRUST = (0.05, 0.35)  # the least and the most of a round's tent in the next guide; more oscillates
USUAL_GROWTH = 1.5  # of the poles in a round
GRID_POLES = 15  # over the tolerance: the size of a grid of cuts that proves that tolerance


class Rounds(Source):
    """A relaxation that grows by a round at a time.

    A round's triangulation and start come from the *guide*: concave heights that blend the tents
    of the rounds before. The `tolerance` is the default one, and never the caller's.

    Attributes
    ----------
    latest
        The last round, from whose tent valid fits are made.
    least_bound
        The best of its own bounds.
    """

    name = "round"
    gives = Gives.BOUNDS

    def __init__(
        self,
        sample: Prepared,
        bracket: Bracket,
        task: Task,
        quadratic: ReferenceQuadratic,
        cut_generator: CutGenerator | None,
        tolerance: float,
    ) -> None:
        self.latest: RoundErrors | None = None
        self.least_bound = math.inf
        self.relaxation = Relaxation(sample, quadratic, task)
        self._refiner = Refiner(self.relaxation, sample, cut_generator, bracket, task)
        self._sample = sample
        self._bracket = bracket
        self._task = task
        self._cut_generator = cut_generator
        self._tolerance = tolerance
        self._roughest = limits.at(ROUGHEST, sample.d)
        self._guide = np.empty(0)
        # About the nats from the guide to the relaxed optimum. A tenth of it is left unsolved.
        self._guide_error = min(self._roughest, max(tolerance, limits.PLANAR))
        self._milestones = np.full(2, math.inf)  # the excess and the error that were last passed
        self._poor_rounds = 0
        self._has_failed = False

    @property
    def excess(self) -> float:
        """About the nats by which the least bound is above the estimate's log-likelihood."""
        if self.latest is None:
            return self._roughest
        optimum = self.latest.loglik - self.latest.predicted_repair_loss
        upper = min(self._bracket.upper, self.least_bound)
        excess = min(max(upper - optimum, self.latest.from_mesh), upper - self._bracket.lower)
        return max(excess, limits.FINEST)

    @property
    def aim(self) -> float:
        """The excess that the next round should leave. It pauses at the default tolerance."""
        aim = self.excess / REDUCTION
        if self._bracket.gap + self._sample.binning_bias > self._tolerance:
            return max(aim, min(MARGIN * self._tolerance, self.excess / 2))
        return aim

    @property
    def is_full(self) -> bool:
        """Whether the poles are too near their limit for another round to be of use."""
        return len(self.relaxation.poles) >= MARGIN * self._refiner.max_poles

    def advice(self) -> str:
        """Why the gap is still open, once every source has ended."""
        if self.is_full:
            return (
                f"a tighter proof needs over {self._refiner.max_poles:,} poles, the limit in "
                f"{self._sample.d} dimensions; accept the gap that was reached, or merge rows with "
                "a resolution"
            )
        if self._has_failed:
            return (
                "the hull of the bound's poles is too large or too flat to build; accept the gap "
                "that was reached, or use fewer columns"
            )
        if self.excess < self._bracket.gap / 2:
            return (
                "the bound has settled, but no fit within the limits reaches it; accept the gap "
                "that was reached, or round the rows to a small lattice with a resolution"
            )
        return (
            "the rounds stopped gaining; accept the gap that was reached, or use method='newton' "
            "if you did not"
        )

    def propose(self, allowance: float) -> Step | None:
        """The next round, whose poles the allowance limits. It may always double them."""
        if self.is_full or self._has_failed or self._poor_rounds > MAX_POOR_ROUNDS:
            return None
        usual = int(USUAL_GROWTH * max(len(self.relaxation.poles), self._first_poles()))
        cost = partial(self._task.mesh_solve_cost, d=self._sample.d)
        most = self._refiner.max_poles

        @cache
        def allowed() -> int:
            return affordable_size(cost, allowance, 2 * usual, most)

        poles = usual
        if self.latest is not None and self.latest.from_cells:
            marks = self._refiner.mark(self.latest, self.excess, self.aim, allowed())
            poles = max(usual, len(self.relaxation.poles) + marks.cells)
        return Step(cost(poles), lambda: self._run(allowed()))

    def _first_poles(self) -> int:
        """About how many the first round has."""
        return min(self._sample.rows.size, self._refiner.first_cells)

    def _run(self, allowed_poles: int) -> Result:
        """Refine the relaxation, or make the first, and solve it."""
        try:
            if self.latest is None:
                self._start(allowed_poles)
            else:
                self._refine(self.latest, allowed_poles)
            return Result(bound=self._solve())
        except (OverflowError, FloatingPointError):  # a hull too large, or too flat, to build
            self._has_failed = True
            return Result()

    def _start(self, allowed_poles: int) -> None:
        """Make the first relaxation, and take the best fit as its guide."""
        bracket = self._bracket
        # A fit that is still rising fast is a poor guide, and the many rounds ahead must be cheap.
        aim = max(MARGIN * max(self._tolerance, self._roughest / 2), bracket.rise)
        self._refiner.start(aim, allowed_poles)
        self._add_first_cuts()
        self._guide = self._fresh_guide()

        # With no cuts and no coarse cells, the best fit is near the relaxed optimum too.
        if self._cut_generator is None and 2 * self.relaxation.cells.size > self._sample.rows.size:
            self._guide_error = min(max(bracket.rise, self._roughest**2), self._roughest)

    def _fresh_guide(self) -> Floats:
        """The best fit at the poles. A round sample's can be flat, and then guides nothing."""
        poles = self.relaxation.poles
        if self._sample.is_round:
            return self.relaxation.quadratic(poles)
        return self._bracket.best.at(poles, self._sample)

    def _add_first_cuts(self) -> None:
        """Beyond those at the corners of the support, plain rounds start with none."""

    def _solve(self) -> float:
        """Solve the relaxation, estimate its errors, and return its bound."""
        sample, relaxation = self._sample, self.relaxation
        jacobian = sample.frame.log_jacobian
        known = self._bracket.upper - jacobian
        found = relaxation.solve(self._guide, self._guide_error, known)
        self.least_bound = min(self.least_bound, found.bound + jacobian)
        self.latest = estimate_errors(
            found, relaxation, sample, self._cut_generator, known, self._task
        )

        # Under a bound that an earlier level left, only the round's own error shows progress.
        figures = np.array([self.excess, max(self.latest.from_mesh, limits.FINEST)])
        passed = figures < MARGIN * self._milestones
        self._milestones[passed] = figures[passed]
        self._poor_rounds = 0 if passed.any() else self._poor_rounds + 1
        return found.bound + jacobian

    def _refine(self, latest: RoundErrors, allowed_poles: int) -> None:
        """Add to the relaxation what the last round showed it to lack, and update the guide."""
        guide = self._blended_guide(latest.round.tent, latest.from_mesh)
        error = min(latest.from_mesh, 2 * self._guide_error, self._bracket.gap, self._roughest)
        self._guide_error = max(error, self.aim / 2)
        marks = self._refiner.mark(latest, self.excess, self.aim, allowed_poles)
        self._refiner.refine(latest, marks, self._guide_error)
        if guide is None:
            self._guide = self._fresh_guide()
        else:
            self._guide = self._refiner.heights_of(guide)

    def _blended_guide(
        self, tent: RegularTriangulation, tent_error: float
    ) -> RegularTriangulation | None:
        """The guide and a round's tent, weighted by their inverse errors. None to start afresh."""
        if self._sample.is_round and tent_error > 1:  # a corner among slivers rose freely
            return None
        trust = np.clip(self._guide_error / (self._guide_error + tent_error), *TRUST)
        heights = self._guide + trust * (tent.values - self._guide)
        return RegularTriangulation(
            tent.poles, heights, coordinate_ulp=self._sample.frame.coordinate_ulp
        )


class GridRounds(Rounds):
    """Planar rounds that start from a whole grid of cuts, whose sides the `plain` ones violate.

    Where a sample contradicts the shape, nearly every cut binds, and the grid does in one round
    what cuts along edges do in ten. Elsewhere it only makes the rounds dear. No test of the sample
    tells which, so it is a source of its own.
    """

    name = "grid round"

    def __init__(self, plain: Rounds) -> None:
        quadratic = plain.relaxation.quadratic
        super().__init__(
            plain._sample,
            plain._bracket,
            plain._task,
            quadratic,
            plain._cut_generator,
            plain._tolerance,
        )
        self._plain = plain

    def propose(self, allowance: float) -> Step | None:
        """The first step waits until the plain rounds falter, or their tent leads the best fit.

        It then expects to remove that lead.
        """
        step, plain = super().propose(allowance), self._plain.latest
        if step is None or self.latest is not None:
            return step
        if plain is None or not plain.violates_cuts:
            return None
        if (lead := plain.loglik - self._bracket.lower) > 0:
            return replace(step, bound_gain=lead)
        return step if self._plain._poor_rounds else None

    def _first_poles(self) -> int:
        """The crossings of the grid. A grid of k cuts leaves an excess of a few times 1 / k."""
        return int(GRID_POLES / self._tolerance)

    def _add_first_cuts(self) -> None:
        """Add the grid, with the sides that the plain rounds' last tent violated most."""
        plain = self._plain.latest
        assert (
            self._cut_generator is not None and plain is not None and plain.violations is not None
        )
        self._cut_generator.add_grid(self.relaxation, plain.violations, self._first_poles())
        self.relaxation.sort()
