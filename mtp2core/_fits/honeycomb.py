"""The best planar LLC density whose creases lie on given lines.

LLC allows creases in three directions: along each axis, and along the diagonal. A crease's
*strength*, the jump in slope across it, can change only where all three directions meet. So the
creases form a honeycomb, and the log-density is a linear function, plus a hinge for each line, plus
a *fork* (an atom of three pieces) for each such meeting.

A coefficient may be negative as long as no segment's strength is. That lets a crease end at a fork,
which it never does in a sum of atoms.
"""

import contextlib
import math
from functools import partial

import numpy as np

from .._bounds.rounds import Rounds
from .._mesh.carving import CarvingError, Cells
from .._mesh.integral import SimplexIntegral
from .._mesh.regular import RegularTriangulation, error_weights
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import Gives, Result, Source, Step
from .._path.task import Task
from .._sample.box import Box
from .._solvers.mix import best_mix, log_likelihood
from .._utils.typing import Flags, Floats, Integers
from .atoms import Centring, homogeneous

SAME_LINE = 1e-13  # of the unit box; lines this close are one
SKEWEST = 1e-5  # ratio of the columns' ranges, past which a fork is too narrow to gain anything
# Nats across the box. A weaker crease is rounding, and a term is held back as if it varied by this
# much: else a crease in an empty tail would swamp the Newton step of the others.
FAINTEST = 1e-7
MAX_NEWTON_STEPS = 25  # in one refit; a steep fit goes on from there with the next lines
MAX_CARVED_SIMPLICES = 50_000
KNOTS_PER_STEP = 8  # knots of the round's tent, through which one step adds lines
FORKS_PER_STEP = 40  # crossings of two lines, through which one step adds the third line
MAX_EFFECTIVE_ROWS = 200  # more make a smooth density, which lattices fit far sooner
MAX_IDLE_OFFERS = 16  # steps in a row that gain nothing, after which it waits for another round


class Lines:
    """L lines across the support in the unit box. Line l is `forms[kinds[l]] @ x == levels[l]`.

    Attributes
    ----------
    forms : (3, 2)
        Multiples of x, −y and y − x in the user's coordinates. They sum to 0, so three lines of
        different kinds meet in a point just if their levels sum to 0.
    kinds, levels : (L,)
    """

    def __init__(self, box: Box, kinds: Integers, levels: Floats) -> None:
        across, up = box.scales[::-1]
        self.forms = np.array([[across, 0], [0, -up], [-across, up]])
        self.kinds = kinds
        self.levels = levels
        self._box = box
        self._sizes = abs(self.forms).max(axis=1)

    def __len__(self) -> int:
        return len(self.levels)

    def where(self, kept: Flags) -> "Lines":
        """The lines for which the (L,) flags are true."""
        return Lines(self._box, self.kinds[kept], self.levels[kept])

    def through(self, points: Floats) -> "Lines":
        """These lines, followed by the new ones of each kind through (m, 2) points of the box.

        A line that only touches the support, or that repeats another, is left out.
        """
        kinds, levels = [self.kinds], [self.levels]
        for kind, form in enumerate(self.forms):
            resolution = SAME_LINE * self._sizes[kind]
            ends = self._box.extremes @ form
            new = np.sort(points @ form)
            new = new[(new > ends.min() + 1e3 * resolution) & (new < ends.max() - 1e3 * resolution)]
            new = new[np.diff(new, prepend=-np.inf) > resolution]
            new = new[
                (abs(new[:, None] - self.levels[self.kinds == kind]) > resolution).all(axis=1)
            ]
            kinds.append(np.full(len(new), kind))
            levels.append(new)
        return Lines(self._box, np.concatenate(kinds), np.concatenate(levels))

    def crossings(self) -> Floats:
        """(m, 2) points inside the support where two lines meet."""
        pairs = np.argwhere(self.kinds[:, None] < self.kinds)
        points = np.linalg.solve(self.forms[self.kinds[pairs]], self.levels[pairs, None])[..., 0]
        ends, places = self._box.extremes @ self.forms.T, points @ self.forms.T
        return points[((places > ends.min(axis=0)) & (places < ends.max(axis=0))).all(axis=1)]

    def forks(self) -> Integers:
        """(F, 3) indices of lines, one of each kind, that meet in a point. In lexical order."""
        xs, ys, diagonals = (np.flatnonzero(self.kinds == kind) for kind in range(3))
        misses = sum(self.levels[lines] for lines in np.ix_(xs, ys, diagonals))
        i, j, k = np.nonzero((np.abs(misses) < 2 * SAME_LINE) & (self._sizes.min() > SKEWEST))
        return np.column_stack([xs[i], ys[j], diagonals[k]])

    def cells(self) -> Cells | None:
        """The support cut along the lines. None if that makes too many simplices."""
        planes = np.column_stack([self.forms[self.kinds], self.levels])
        for subdivider in self._box.subdividers:
            with contextlib.suppress(CarvingError):
                return subdivider.split(planes / self.scales[:, None], MAX_CARVED_SIMPLICES)
        return None

    def atoms(self, forks: Integers) -> Floats:
        """(L + F, 3, 3) atoms: each line's hinge min(0, a), and each fork's min(0, a, −b).

        Here a and b are a line's form less its level. A fork takes those of its first two lines.
        """
        pieces = np.column_stack([-self.levels, self.forms[self.kinds]])
        atoms = np.zeros((len(self) + len(forks), 3, 3))
        atoms[:, 1] = np.vstack([pieces, pieces[forks[:, 0]]])
        atoms[len(self) :, 2] = -pieces[forks[:, 1]]
        return atoms

    def strengths(self, forks: Integers) -> tuple[Floats, Integers]:
        """The linear map from the atoms' coefficients to the strength of each segment.

        A line starts with the coefficient of its hinge, and each fork on the line adds its own from
        there onwards. So there are L + 3 F segments. Returns the (L + 3 F, L + F) matrix, and the
        index of each segment's line.
        """
        x, y, _ = self.levels[forks.T]
        hinges = np.eye(len(self))
        blocks = [np.pad(hinges, ((0, 0), (0, len(forks))))]
        for lines, along in zip(forks.T, (-y, x, -x), strict=True):
            passed = (lines[:, None] == lines) & (along[:, None] >= along)
            blocks.append(np.column_stack([hinges[lines], passed]))
        owners = np.append(np.arange(len(self)), forks.T)
        return np.vstack(blocks) * self.scales[owners, None], owners

    @property
    def scales(self) -> Floats:
        """(L,) the steepest slope of each line's hinge."""
        return self._sizes[self.kinds]


class Honeycomb:
    """The `lines` in use and their coefficients, from which the next refit starts."""

    def __init__(self, box: Box, task: Task) -> None:
        self.box = box
        self.lines = Lines(box, np.empty(0, np.int64), np.empty(0))
        self._task = task
        self._centring = Centring(box)
        self._coefficients = np.zeros(2)  # of two linear terms, the hinges and the forks

    def refit(self, lines: Lines, tolerance: float) -> Fit | None:
        """The best fit on `lines`, to within `tolerance` nats. None if they are too many to carve.

        `lines` must begin with `self.lines`. Afterwards those are the lines that the fit uses.
        """
        if (cells := lines.cells()) is None:
            return None
        integral = SimplexIntegral(cells.points, cells.simplices, n_threads=self._task.n_threads)
        forks = lines.forks()
        terms = self._terms(lines.atoms(forks), cells.points)
        strengths, owners = lines.strengths(forks)

        start = np.zeros(len(terms))
        start[self._terms_on(np.arange(len(lines)) < len(self.lines), forks)] = self._coefficients
        proceed = self._task.limited(MAX_NEWTON_STEPS)
        coefficients, _ = best_mix(
            terms, integral, start, 2, tolerance, proceed, FAINTEST, strengths
        )

        # Rounding leaves some strengths just under 0. Their lines' hinges make that up.
        deficits, strongest = np.zeros((2, len(lines)))
        np.maximum.at(deficits, owners, -(strengths @ coefficients[2:]))
        np.maximum.at(strongest, owners, strengths @ coefficients[2:])
        coefficients[2 : 2 + len(lines)] += deficits / lines.scales
        heights = coefficients @ terms

        used = strongest > FAINTEST + 10 * deficits
        self.lines = lines.where(used)
        self._coefficients = coefficients[self._terms_on(used, forks)]
        build = partial(self.box.simplex_tent, cells.points, heights, cells.simplices)
        loglik = log_likelihood(heights, integral) - self.box.log_volume
        return Fit(loglik, build, self.box.loglik_error)

    @staticmethod
    def _terms_on(lines: Flags, forks: Integers) -> Flags:
        """(2 + L + F,) flags: the linear terms, and the atoms that lie on the flagged lines."""
        return np.concatenate([[True, True], lines, lines[forks].all(axis=1)])

    def _terms(self, atoms: Floats, points: Floats) -> Floats:
        """(2 + L + F, m) linear terms and atoms at m points, less their means over the sample."""
        # Less its piece at the mean, an atom in a tail is unlike the linear terms.
        central = (atoms @ np.append(1, self.box.mean)).argmin(axis=1)
        atoms = atoms - atoms[np.arange(len(atoms)), central, None]
        columns = homogeneous(points)
        return np.vstack([self._centring.linear(columns), self._centring(atoms, columns)])


class HoneycombFits(Source):
    """A source of fits: a honeycomb with lines through the knots of the latest round's tent.

    That tent is nearly LLC, so its knots show where the estimate's creases meet. Each step offers a
    few more of them, and some forks.
    """

    name = "honeycomb"
    gives = Gives.FITS
    is_random_search = True

    def __init__(self, rounds: Rounds, box: Box, bracket: Bracket, task: Task) -> None:
        self._rounds = rounds
        self._box = box
        self._bracket = bracket
        self._task = task
        self._honeycomb = Honeycomb(box, task)
        self._rng = np.random.default_rng(0)
        self._followed: RegularTriangulation | None = None
        self._knots = np.empty((0, 2))
        self._turn = 0
        self._loglik = -math.inf
        self._idle = 0

    def propose(self, allowance: float) -> Step | None:
        """A step, unless the rows are many or the latest round's knots have stopped gaining."""
        latest = self._rounds.latest
        if latest is None or self._box.size > MAX_EFFECTIVE_ROWS:
            return None
        if latest.round.tent is self._followed and self._idle >= MAX_IDLE_OFFERS:
            return None
        return Step(self._cost(), self._run)

    def _cost(self) -> float:
        """The work of one refit, in the unit of `costs.py`. L lines carve about L² simplices."""
        return 10 + 0.005 * len(self._honeycomb.lines) ** 2

    def _run(self) -> Result:
        """Add lines and refit. The step is idle unless it closes about 3% of the fit's gap."""
        assert self._rounds.latest is not None
        self._task.charge(self._cost())
        honeycomb, tent, aim = self._honeycomb, self._rounds.latest.round.tent, self._rounds.aim
        if tent is not self._followed:
            self._followed = tent
            self._knots = self._box.frame.to_unit(tent.main_knots(0.1 * aim**0.5))
            self._turn = 0
            self._idle //= 2
        turn = self._turn * KNOTS_PER_STEP + np.arange(KNOTS_PER_STEP)
        self._turn += 1
        lines = honeycomb.lines.through(self._knots.take(turn, axis=0, mode="wrap"))
        fit = honeycomb.refit(lines.through(self._crossings(lines, tent)), aim / 100)
        self._idle += 1
        if fit is not None and fit.loglik > self._loglik + (self._bracket.upper - fit.loglik) / 30:
            self._loglik = fit.loglik
            self._idle = 0
        return Result(fit)

    def _crossings(self, lines: Lines, tent: RegularTriangulation) -> Floats:
        """FORKS_PER_STEP of the lines' crossings, drawn in proportion to their `error_weights`."""
        frame, points = self._box.frame, lines.crossings()
        values = tent(frame.inward(frame.from_unit(points)))
        waits = self._rng.exponential(size=len(points)) / error_weights(tent.heights.max() - values)
        return points[np.argsort(waits)[:FORKS_PER_STEP]]
