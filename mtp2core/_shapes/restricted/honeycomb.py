"""The best planar LLC density whose creases lie on some lines.

Its creases form a honeycomb: segments in three directions, each with a strength that can change
only where all three directions meet. So it is a linear function, plus a hinge for each line, plus a
fork for each such meeting. A share may be negative as long as no segment's strength is. That lets a
crease end at a fork, which it never does in a sum of atoms.
"""

import contextlib
import itertools
from functools import partial

import numpy as np

from ..._kernels.restricted import minima
from ..._mesh.carving import CarvingError, Cells
from ..._mesh.integral import SimplexIntegral
from ..._solvers.mix import best_mix, log_likelihood
from ..._task import Task
from ..._utils.typing import Flags, Floats, Integers
from .atoms import homogeneous
from .frame import Frame, Trial

SAME = 1e-13  # of the unit box; lines this close are one
SKEWEST = 1e-5  # ratio of the columns' ranges, past which a fork is too narrow to gain anything
IDLE = 1e-7  # nats across the box; a weaker crease is rounding
NOISE = 1e-7  # of a term. Less would let a crease in an empty tail swamp the step of the others.
MAX_STEPS = 25  # of Newton's method; a steep fit goes on from there with the next lines
MAX_SIMPLICES = 50_000
ROWS_AT_ONCE = 10_000


class Lines:
    """Lines across the support, each where one of three linear forms has a given level.

    Attributes
    ----------
    forms : (3, 2)
        Multiples of x, −y and y − x in the user's coordinates. They sum to 0.
    kinds, levels : (L,)
        Each line's form, and its level.
    """

    def __init__(self, frame: Frame, kinds: Integers, levels: Floats) -> None:
        across, up = frame.scales[::-1]
        self.forms = np.array([[across, 0], [0, -up], [-across, up]])
        self.kinds = kinds
        self.levels = levels
        self._frame = frame
        self._sizes = abs(self.forms).max(axis=1)

    def __len__(self) -> int:
        return len(self.levels)

    def where(self, kept: Flags) -> "Lines":
        return Lines(self._frame, self.kinds[kept], self.levels[kept])

    def through(self, points: Floats) -> "Lines":
        """These lines, and then any new ones through points of the unit box."""
        kinds, levels = [self.kinds], [self.levels]
        for kind, form in enumerate(self.forms):
            blur = SAME * self._sizes[kind]
            ends = self._frame.extremes @ form
            new = np.sort(points @ form)
            new = new[(new > ends.min() + 1e3 * blur) & (new < ends.max() - 1e3 * blur)]
            new = new[np.diff(new, prepend=-np.inf) > blur]
            new = new[(abs(new[:, None] - self.levels[self.kinds == kind]) > blur).all(axis=1)]
            kinds.append(np.full(len(new), kind))
            levels.append(new)
        return Lines(self._frame, np.concatenate(kinds), np.concatenate(levels))

    def crossings(self) -> Floats:
        """The points of the support where two lines meet."""
        pairs = np.argwhere(self.kinds[:, None] < self.kinds)
        points = np.linalg.solve(self.forms[self.kinds[pairs]], self.levels[pairs, None])[..., 0]
        ends, places = self._frame.extremes @ self.forms.T, points @ self.forms.T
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
        for carver in self._frame.carvers:
            with contextlib.suppress(CarvingError):
                return carver.split(planes / self.scales[:, None], MAX_SIMPLICES)
        return None

    def atoms(self, forks: Integers) -> Floats:
        """The hinges min(0, a), and then the forks min(0, a, −b), of forms less their levels."""
        pieces = np.column_stack([-self.levels, self.forms[self.kinds]])
        atoms = np.zeros((len(self) + len(forks), 3, 3))
        atoms[:, 1] = np.vstack([pieces, pieces[forks[:, 0]]])
        atoms[len(self) :, 2] = -pieces[forks[:, 1]]
        return atoms

    def strengths(self, forks: Integers) -> tuple[Floats, Integers]:
        """The matrix that takes the atoms' shares to each segment's strength, and its line.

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

    def __init__(self, frame: Frame, task: Task) -> None:
        self.frame = frame
        self.lines = Lines(frame, np.empty(0, np.int64), np.empty(0))
        self._task = task
        self._shares = np.zeros(2)  # of two linear terms, the hinges and the forks

    def refit(self, lines: Lines, tolerance: float) -> Trial | None:
        """The best fit on `lines`, which start with its own. None if they are too many."""
        if (cells := lines.cells()) is None:
            return None
        integral = SimplexIntegral(cells.points, cells.simplices, n_threads=self._task.n_threads)
        forks = lines.forks()
        terms = self._terms(lines.atoms(forks), cells.points)
        strengths, owners = lines.strengths(forks)

        start = np.zeros(len(terms))
        start[self._terms_on(np.arange(len(lines)) < len(self.lines), forks)] = self._shares
        steps = itertools.count()

        def proceed() -> bool:
            return next(steps) < MAX_STEPS and self._task.proceed()

        shares, _ = best_mix(terms, integral, start, 2, tolerance, proceed, NOISE, strengths)

        # Rounding leaves some strengths just under 0. Their lines' hinges make that up.
        lack, most = np.zeros((2, len(lines)))
        np.maximum.at(lack, owners, -(strengths @ shares[2:]))
        np.maximum.at(most, owners, strengths @ shares[2:])
        shares[2 : 2 + len(lines)] += lack / lines.scales
        heights = shares @ terms

        used = most > IDLE + 10 * lack
        self.lines, self._shares = lines.where(used), shares[self._terms_on(used, forks)]
        build = partial(self.frame.simplex_tent, cells.points, heights, cells.simplices)
        return Trial(log_likelihood(heights, integral), build)

    @staticmethod
    def _terms_on(lines: Flags, forks: Integers) -> Flags:
        return np.concatenate([[True, True], lines, lines[forks].all(axis=1)])

    def _terms(self, atoms: Floats, points: Floats) -> Floats:
        """The linear terms and the atoms at some points, less their means over the sample."""
        frame = self.frame

        # Less its piece at the mean, an atom in a tail is unlike the linear terms.
        central = (atoms @ np.append(1, frame.mean)).argmin(axis=1)
        atoms = atoms - atoms[np.arange(len(atoms)), central, None]
        means = np.zeros(len(atoms))
        for start in range(0, len(frame.points), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            means += minima(atoms, homogeneous(frame.points[part])) @ frame.weights[part]
        linear = np.linalg.eigh(frame.cov)[1].T @ (points - frame.mean).T
        return np.vstack([linear, minima(atoms, homogeneous(points)) - means[:, None]])
