"""The best planar LLC density whose creases lie on some lines.

Its creases form a honeycomb: segments in three directions, each with a strength that can change
only where all three directions meet. So it is a linear function, plus a hinge for each line, plus a
fork for each such meeting. A share may be negative as long as no segment's strength is. That lets a
crease end at a fork, which it never does in a sum of atoms.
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

SAME = 1e-13  # of the unit box; lines this close are one
SKEWEST = 1e-5  # ratio of the columns' ranges, past which a fork is too narrow to gain anything
IDLE = 1e-7  # nats across the box; a weaker crease is rounding
NOISE = 1e-7  # of a term. Less would let a crease in an empty tail swamp the step of the others.
MAX_STEPS = 25  # of Newton's method; a steep fit goes on from there with the next lines
MAX_SIMPLICES = 50_000
KNOTS = 8  # of the relaxed tent, that one piece adds lines through
CROSSINGS = 40  # of lines, at which one piece adds the third line and so a fork
FEW_ROWS = 200  # effective ones; more make a smooth density, which lattices fit far sooner
PATIENCE = 16  # pieces in a row that gain nothing, after which it waits for another round


class Lines:
    """Lines across the support, each where one of three linear forms has a given level.

    Attributes
    ----------
    forms : (3, 2)
        Multiples of x, −y and y − x in the user's coordinates. They sum to 0.
    kinds, levels : (L,)
        Each line's form, and its level.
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
        return Lines(self._box, self.kinds[kept], self.levels[kept])

    def through(self, points: Floats) -> "Lines":
        """These lines, and then any new ones through points of the unit box."""
        kinds, levels = [self.kinds], [self.levels]
        for kind, form in enumerate(self.forms):
            resolution = SAME * self._sizes[kind]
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
        """The points of the support where two lines meet."""
        pairs = np.argwhere(self.kinds[:, None] < self.kinds)
        points = np.linalg.solve(self.forms[self.kinds[pairs]], self.levels[pairs, None])[..., 0]
        ends, places = self._box.extremes @ self.forms.T, points @ self.forms.T
        return points[((places > ends.min(axis=0)) & (places < ends.max(axis=0))).all(axis=1)]

    def forks(self) -> Integers:
        """(F, 3) lines, one of each kind, that meet in a point. They are in lexical order."""
        xs, ys, diagonals = (np.flatnonzero(self.kinds == kind) for kind in range(3))
        misses = sum(self.levels[lines] for lines in np.ix_(xs, ys, diagonals))
        i, j, k = np.nonzero((np.abs(misses) < 2 * SAME) & (self._sizes.min() > SKEWEST))
        return np.column_stack([xs[i], ys[j], diagonals[k]])

    def cells(self) -> Cells | None:
        """The support cut along the lines. None if that makes too many simplices."""
        planes = np.column_stack([self.forms[self.kinds], self.levels])
        for subdivider in self._box.subdividers:
            with contextlib.suppress(CarvingError):
                return subdivider.split(planes / self.scales[:, None], MAX_SIMPLICES)
        return None

    def atoms(self, forks: Integers) -> Floats:
        """The hinges min(0, a), and then the forks min(0, a, −b), of forms less their levels."""
        pieces = np.column_stack([-self.levels, self.forms[self.kinds]])
        atoms = np.zeros((len(self) + len(forks), 3, 3))
        atoms[:, 1] = np.vstack([pieces, pieces[forks[:, 0]]])
        atoms[len(self) :, 2] = -pieces[forks[:, 1]]
        return atoms

    def strengths(self, forks: Integers) -> tuple[Floats, Integers]:
        """The matrix that takes the atoms' coefficients to each segment's strength, and its line.

        A line starts with its hinge's share. Each fork on it adds its own from there onwards.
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
        """The slope of each line's hinge."""
        return self._sizes[self.kinds]


class Honeycomb:
    """A fit that takes on new lines, and sheds those that it does not use."""

    def __init__(self, box: Box, task: Task) -> None:
        self.box = box
        self.lines = Lines(box, np.empty(0, np.int64), np.empty(0))
        self._task = task
        self._centring = Centring(box)
        self._coefficients = np.zeros(2)  # of two linear terms, the hinges and the forks

    def refit(self, lines: Lines, tolerance: float) -> Fit | None:
        """The best fit on `lines`, which start with its own. None if they are too many."""
        if (cells := lines.cells()) is None:
            return None
        integral = SimplexIntegral(cells.points, cells.simplices, n_threads=self._task.n_threads)
        forks = lines.forks()
        terms = self._terms(lines.atoms(forks), cells.points)
        strengths, owners = lines.strengths(forks)

        start = np.zeros(len(terms))
        start[self._terms_on(np.arange(len(lines)) < len(self.lines), forks)] = self._coefficients
        proceed = self._task.limited(MAX_STEPS)
        coefficients, _ = best_mix(terms, integral, start, 2, tolerance, proceed, NOISE, strengths)

        # Rounding leaves some strengths just under 0. Their lines' hinges make that up.
        lack, most = np.zeros((2, len(lines)))
        np.maximum.at(lack, owners, -(strengths @ coefficients[2:]))
        np.maximum.at(most, owners, strengths @ coefficients[2:])
        coefficients[2 : 2 + len(lines)] += lack / lines.scales
        heights = coefficients @ terms

        used = most > IDLE + 10 * lack
        self.lines, self._coefficients = (
            lines.where(used),
            coefficients[self._terms_on(used, forks)],
        )
        build = partial(self.box.simplex_tent, cells.points, heights, cells.simplices)
        loglik = log_likelihood(heights, integral) - self.box.log_volume
        return Fit(loglik, build, self.box.loglik_error)

    @staticmethod
    def _terms_on(lines: Flags, forks: Integers) -> Flags:
        return np.concatenate([[True, True], lines, lines[forks].all(axis=1)])

    def _terms(self, atoms: Floats, points: Floats) -> Floats:
        """The linear terms and the atoms at some points, less their means over the sample."""
        # Less its piece at the mean, an atom in a tail is unlike the linear terms.
        central = (atoms @ np.append(1, self.box.mean)).argmin(axis=1)
        atoms = atoms - atoms[np.arange(len(atoms)), central, None]
        columns = homogeneous(points)
        return np.vstack([self._centring.linear(columns), self._centring(atoms, columns)])


class HoneycombFits(Source):
    """A source that offers a honeycomb the knots of the latest round's tent, a few at a time."""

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
        latest = self._rounds.latest
        if latest is None or self._box.size > FEW_ROWS:
            return None
        if latest.round.tent is self._followed and self._idle >= PATIENCE:
            return None
        return Step(self._cost(), self._run)

    def _cost(self) -> float:
        return 10 + 0.005 * len(self._honeycomb.lines) ** 2

    def _run(self) -> Result:
        assert self._rounds.latest is not None
        self._task.charge(self._cost())
        honeycomb, tent, aim = self._honeycomb, self._rounds.latest.round.tent, self._rounds.aim
        if tent is not self._followed:
            self._followed = tent
            self._knots = self._box.frame.to_unit(tent.main_knots(0.1 * aim**0.5))
            self._turn = 0
            self._idle //= 2
        turn = self._turn * KNOTS + np.arange(KNOTS)
        self._turn += 1
        lines = honeycomb.lines.through(self._knots.take(turn, axis=0, mode="wrap"))
        fit = honeycomb.refit(lines.through(self._crossings(lines, tent)), aim / 100)
        self._idle += 1
        if fit is not None and fit.loglik > self._loglik + (self._bracket.upper - fit.loglik) / 30:
            self._loglik = fit.loglik
            self._idle = 0
        return Result(fit)

    def _crossings(self, lines: Lines, tent: RegularTriangulation) -> Floats:
        """Some of the lines' crossings, drawn by their error_weights to the tent."""
        frame, points = self._box.frame, lines.crossings()
        values = tent(frame.inward(frame.from_unit(points)))
        waits = self._rng.exponential(size=len(points)) / error_weights(tent.heights.max() - values)
        return points[np.argsort(waits)[:CROSSINGS]]
