"""Mark and refine: choose what a relaxation lacks most, and add it.

- Cells, whose means stand for the rows, are split.
- Creases of the relaxed tent that cross its triangulation get poles.
- Forbidden creases get the shape's cuts.

Marking follows Dörfler, SIAM J. Numer. Anal. 33 (1996): the fewest items that hold a fixed
fraction of the estimated error.
"""

from dataclasses import dataclass

import numpy as np

from .._mesh.regular import RegularTriangulation
from .._path import costs, limits
from .._path.bracket import Bracket
from .._path.task import Task
from .._sample.cells import Weighted, drawn_in, loosened, merged
from .._sample.prepared import Prepared
from .._utils.typing import Floats
from .cuts import EMPTY, CutGenerator, Violations, raised_to_meet
from .errors import RoundErrors
from .relaxation import Relaxation

FIRST_CELLS = {2: 400, 3: 640, 4: 400}  # for d = 3, enough to prove the default tolerance
CELL_GROWTH = (1.5, 8)  # the least and the greatest factor in one round
OVERFIT = 5  # cells overstate a relaxed tent this many times more than they do the best fit
CELLS_FRACTION = 0.3  # of the bound's excess; cells that cause less are not split
HUDDLE = 1e-5  # mean deviations; a far, heavy row leaves all the others closer than this
WILD = 0.1  # nats; a tent that errs by more, and by more than its cells do, says little of them
FEWEST_CREASE_POLES = 100  # that any round may add
RINGS = {16: 0.5, 64: 0.875, 256: 0.96875}  # poles inside a round sample, and how far out they are
SETTLED = 0.01  # of the gap; with a smaller excess, only a better repair can close it
SCARCE = 0.1  # of the limit on poles; past it, cuts in space are marked frugally


@dataclass(frozen=True)
class MarkingFractions:
    """How much of what a tent lacks the next round adds.

    Attributes
    ----------
    creases
        New poles on creases, as a fraction of all the poles.
    cuts
        The fraction of the violated cuts' predicted effect on the bound.
    foreseen_cuts
        The same, for the cuts that meeting those will violate in turn.
    """

    creases: float
    cuts: float
    foreseen_cuts: float


EAGER = MarkingFractions(0.25, 0.99, 0.95)  # where a round saved is worth more than its poles
FRUGAL = MarkingFractions(0.05, 0.5, 0.3)  # reaches a given bound in space in about half the time
EVERY_CUT = MarkingFractions(0.25, 2.0, 2.0)  # over 1, so also those that have no predicted effect


@dataclass(frozen=True)
class Marks:
    """What the next round adds, within a total of `allowed_poles`.

    The cells are split into `cells` of them. If that is 0, the creases get poles instead.
    """

    cells: int
    fractions: MarkingFractions
    allowed_poles: int


class Refiner:
    """Grows a `relaxation` of a sample, up to `max_poles`."""

    def __init__(
        self,
        relaxation: Relaxation,
        sample: Prepared,
        cut_generator: CutGenerator | None,
        bracket: Bracket,
        task: Task,
    ) -> None:
        self.max_poles = limits.at(limits.RELAXATION_POLES, sample.d)
        self.first_cells = min(limits.at(FIRST_CELLS, sample.d), self.max_poles // 2)
        self._relaxation = relaxation
        self._sample = sample
        self._cut_generator = cut_generator
        self._bracket = bracket
        self._task = task

    def start(self, aim: float, allowed_poles: int) -> None:
        """Give the empty relaxation cells that overstate by about `aim` nats, and first poles."""
        sample, bracket, relaxation = self._sample, self._bracket, self._relaxation
        cells = self._cells(self.first_cells)
        if cells is not sample.rows and sample.d == 2:
            on_cells = cells.weights @ bracket.best.at(cells.points, sample)
            error = OVERFIT * float(on_cells + sample.frame.log_jacobian - bracket.lower)
            count = self._cells_for(error, aim, cells.size, 2 * allowed_poles)  # no cuts yet
            if count > min(CELL_GROWTH) * cells.size:
                cells = self._cells(count)
        relaxation.set_cells(cells)
        relaxation.add_poles(self._inner_poles())
        if self._cut_generator is not None:
            self._cut_generator.seed(relaxation)

    def mark(self, errors: RoundErrors, excess: float, aim: float, allowed_poles: int) -> Marks:
        """What should bring a bound that is `excess` nats too high down to `aim` nats too high."""
        n_poles, count = len(self._relaxation.poles), self._relaxation.cells.size
        is_wild = errors.from_mesh > max(2 * errors.from_cells, WILD)
        cells = 0
        if errors.from_cells > CELLS_FRACTION * excess and not is_wild:
            wanted = self._cells_for(excess, aim, count, allowed_poles)
            cells = wanted if count < wanted < self.max_poles - n_poles else 0
        # A cut that is violated where there is no mass leaves the bound alone, but spoils the
        # repair of a planar MTP2 tent.
        is_mtp2 = self._cut_generator is not None and not self._cut_generator.is_llc
        if is_mtp2 and self._sample.d == 2 and excess < SETTLED * self._bracket.gap:
            return Marks(cells, EVERY_CUT, allowed_poles)
        is_scarce = n_poles > SCARCE * self.max_poles
        is_frugal = is_scarce and self._cut_generator is not None and self._sample.d > 2
        return Marks(cells, FRUGAL if is_frugal else EAGER, allowed_poles)

    def refine(self, errors: RoundErrors, marks: Marks, guide_error: float) -> None:
        """Add the marked cells or crease poles, and the marked cuts."""
        relaxation, n_poles = self._relaxation, len(self._relaxation.poles)
        if marks.cells:
            relaxation.set_cells(self._cells(marks.cells, errors.round.tent))
        else:
            most = max(FEWEST_CREASE_POLES, int(marks.fractions.creases * n_poles))
            relaxation.add_creases(errors.round, guide_error, min(most, self._room(marks)))
        if errors.violations is not None and errors.violates_cuts:
            self._add_cuts(errors.round.tent, errors.violations, marks, n_poles)
        relaxation.sort()

    def heights_of(self, tent: RegularTriangulation) -> Floats:
        """(N,) concave heights at all the poles. For d ≥ 3, cuts add poles outside the tent."""
        poles = self._relaxation.poles
        values = tent.evaluate_anywhere(poles)
        outside = np.isinf(values)
        if outside.any():
            fitted = self._bracket.best.at(poles[outside], self._sample)
            # Extrapolation from a thin hull can err by any amount.
            values[outside] = np.clip(tent(poles[outside]), fitted - EMPTY, fitted)
            values = RegularTriangulation(
                poles, values, coordinate_ulp=self._sample.frame.coordinate_ulp
            ).values
        return values

    def _room(self, marks: Marks) -> int:
        """For poles on creases, or for cuts of two poles each: a third, so that each has a turn."""
        return max(marks.allowed_poles - len(self._relaxation.poles), 0) // 3 + 1

    def _add_cuts(
        self, tent: RegularTriangulation, violations: Violations, marks: Marks, most: int
    ) -> None:
        """Add up to `most` cuts that `tent` violates, and some that those will lead to."""
        cut_generator, relaxation, fractions = (
            self._cut_generator,
            self._relaxation,
            marks.fractions,
        )
        assert cut_generator is not None
        most = min(most, self._room(marks))
        added = cut_generator.add(relaxation, violations.leading(fractions.cuts, most))

        # Meeting a cut violates smaller ones. Foreseeing them saves a round.
        heights = raised_to_meet(added, self.heights_of(tent))
        raised = RegularTriangulation(
            relaxation.poles, heights, coordinate_ulp=self._sample.frame.coordinate_ulp
        )
        foreseen = cut_generator.violations(raised, relaxation.weights)
        most = min(2 * added.size, self._room(marks))
        cut_generator.add(relaxation, foreseen.leading(fractions.foreseen_cuts, most))

    def _cells(self, count: int, tent: RegularTriangulation | None = None) -> Weighted:
        """About `count` cell means, which are finest along the creases of `tent`.

        Cuts in space prove nothing tight, so there the cells may shed what is hard to solve.
        """
        cells = self._sample.cells(count, tent)
        self._task.charge(5 * costs.locate(self._sample.rows.size, self._sample.d))
        if self._cut_generator is None or self._sample.d == 2:
            return cells
        deviations = cells.weights @ abs(cells.points - cells.weights @ cells.points)
        if (self._sample.spreads < HUDDLE * deviations).any():
            cells = loosened(
                merged(cells, self._relaxation.quadratic.whitened(cells.points), HUDDLE)[0]
            )
        return drawn_in(cells)

    def _cells_for(self, error: float, aim: float, count: int, allowed_poles: int) -> int:
        """How many cells would cause an error of `aim`, if `count` cause `error`.

        The error of k cells goes as k^(−2/d).
        """
        growth = np.clip(max(error / aim, 0) ** (self._sample.d / 2), *CELL_GROWTH)
        allowed = max(allowed_poles / 2, min(CELL_GROWTH) * count)
        return int(min(count * growth, allowed, self.max_poles / 2))

    def _inner_poles(self) -> Floats:
        """Poles that hold the corners down, in case the cells lie on a convex curve."""
        sample, centre = self._sample, self._relaxation.quadratic.centre
        if not sample.is_round:
            return centre[None]
        spokes = sample.rows.points[sample.corners] - centre
        rings = [reach * spokes[:: -(-len(spokes) // count)] for count, reach in RINGS.items()]
        return centre + np.vstack([0 * centre, *rings])
