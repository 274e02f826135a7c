"""The best sums of a linear function and a few atoms, found by column generation.

A sum of valid log-densities is valid. A round chooses atoms against draws from the present fit,
carves the support along their creases, and settles their shares on the exact integral.
"""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._kernels.restricted import minima
from ..._mesh.carving import Carver, CarvingError, Pieces, RoundingError
from ..._mesh.integral import SimplexIntegral
from ..._mesh.tent import Tent
from ..._solvers.mix import best_mix, log_likelihood
from ..._task import Task
from ..._utils.typing import Flags, Floats
from . import atoms as _atoms
from .frame import Frame, Refit, Trial
from .limits import Limits
from .selection import Draws, most_promising, pruned

GENERATIONS = 4  # of candidates, on one round's draws; up to thrice as many if the draws are few
CANDIDATES = 200  # in a generation
DRAWS = 1000  # at least, and more in each round and in each dimension past the third
DRAWS_A_ROW = 6  # by default; more would hardly change the choice
MAX_DRAWS = 6000
PATIENCE = 6  # rounds in a row that gain nothing, after which the search ends
GRAIN = 1e-4  # share of the thickness; a crease that moves so little loses about as many nats
WALL_COST = 0.3  # hinges; a wall only cuts a corner off
CHEAP = 30_000  # simplices; carving so many takes no longer than choosing the atoms
FEW_ROWS = 100  # for so few, every wall of the support is worth its simplices
NOISE = 1e-12  # of a term; its slopes are at most 1, so rounding is far below this


@dataclass(frozen=True)
class Sum:
    """A sum with the best shares for its atoms, on the box less the chosen `walls` of the support.

    The first d `shares` are those of the linear terms.
    """

    walls: Flags
    carver: Carver
    atoms: Floats
    shares: Floats
    pieces: Pieces
    integral: SimplexIntegral
    heights: Floats
    loglik: float


def refinements(frame: Frame, limits: Limits, task: Task) -> Iterator[Trial]:
    """The best sum each time that the work has doubled.

    The last bit of one row can change every later choice. MTP2 ignores the columns' units, so its
    atoms are chosen for a rounded sample, and only their shares for the sample itself.
    """
    rounded = frame if frame.llc else frame.rounded(min(GRAIN, (task.tol or 1) / 100))
    search = Search(rounded, limits.simplices, task)
    try:
        best = present = search.linear()
    except CarvingError:
        return
    history = [(0, best.loglik)]
    work = 0
    idle = 0
    promise = 0.0
    due = 2 * CHEAP
    for done in range(1, limits.rounds + 1):
        before = present
        present = search.round(before, done)
        best = max(best, present, key=lambda found: found.loglik)
        size = len(present.pieces.simplices)
        work += max(size, CHEAP)
        history.append((work, best.loglik))
        idle = idle + 1 if present.loglik < before.loglik + 1e3 * NOISE else 0
        spent = work > limits.rounds * max(limits.simplices / 6, CHEAP)
        spent = spent or idle == PATIENCE or task.stopped()
        if spent or done == limits.rounds or (done > 1 and work >= due):
            due = 2 * work

            # Rounds that lack room say little of what more room would gain.
            cramped = present is before or size > limits.simplices / 2
            promise = max(_next_gain(history), cramped * promise / 3)
            trial = replace(search.trial(best), promise=promise, reach=3 * promise)
            if rounded is not frame:
                build = partial(_unrounded, search.recipe(best), best, frame, limits, task)
                trial = replace(trial, build=build, rough=True)
            yield replace(trial, cheap=size < CHEAP / 5)
        if spent:
            return


def _next_gain(history: list[tuple[int, float]]) -> float:
    """What doubling the work would gain, going by the last two doublings in (work, loglik)."""
    works, logliks = np.transpose(history)
    marks = np.interp(works[-1] / np.array([4, 2, 1]), works[1:], logliks[1:])
    earlier, latest = np.diff(marks) + NOISE
    return float(latest * np.clip(latest / earlier, 0.3, 0.7))


def _unrounded(refit: Refit, found: Sum, frame: Frame, limits: Limits, task: Task) -> Tent:
    """The tent of a sum that was found for the rounded sample."""
    trial = refit(frame, limits, task)
    if trial is None:
        return frame.simplex_tent(found.pieces.points, found.heights, found.pieces.simplices)
    return trial.build()


def _refit(
    atoms: Floats, shares: Floats, old: Floats | None, frame: Frame, limits: Limits, task: Task
) -> Trial | None:
    """The best sum of the same atoms in the unit box, on the walls most like the `old`, or all."""
    if not _atoms.allowed(frame, atoms).all():
        return None
    walls = np.full(len(frame.walls), old is None)
    if old is not None:
        walls[abs(old[:, None] - frame.walls).sum(axis=2).argmin(axis=1)] = True
    search = Search(frame, 2 * limits.simplices, task)
    starts = [np.append(search.axes @ shares[: frame.d], shares[frame.d :]), 0 * shares]
    for carver in frame.carvers if old is None else [frame.carver(frame.walls[walls])]:
        with contextlib.suppress(CarvingError):
            return search.trial(search.settle(walls, carver, atoms, starts, search.limit))
    return None


class Search:
    """The steps of the search. It makes at most `limit` simplices."""

    def __init__(self, frame: Frame, limit: int, task: Task) -> None:
        self.frame = frame
        self.limit = limit
        self.task = task
        self.rng = np.random.default_rng(0)
        self.rows = _atoms.homogeneous(frame.points)
        self.axes = np.linalg.eigh(frame.cov)[1].T  # linear terms along these stay distinct
        self.price = np.inf  # nats that the room for one more hinge would gain
        self.caution = 1.0  # share of the usual growth; it falls when a round overshoots the limit

    def linear(self) -> Sum:
        """The best linear function on the support, or on the box if the support is too dear."""
        frame = self.frame
        none = np.empty((0, _atoms.PIECES, frame.d + 1))
        walls = np.ones(len(frame.walls), bool)
        start = np.zeros(frame.d)
        # A wall gains about 1 / n, so for many rows the simplices are better spent on atoms.
        limit = self.limit // (2 if frame.size <= FEW_ROWS or frame.d <= 4 else 8)
        for carver in frame.carvers:
            try:
                return self.settle(walls, carver, none, [start], limit)
            except RoundingError:
                continue
            except CarvingError:
                break
        return self.settle(~walls, frame.carver(frame.walls[:0]), none, [start], self.limit)

    def round(self, present: Sum, number: int) -> Sum:
        """A sum with better atoms and up to three times the simplices. `number` counts from 1."""
        d = self.frame.d
        enough = MAX_DRAWS if self.task.tol else DRAWS_A_ROW * len(self.frame.points)
        count = min(max(d - 2, 1) * min(DRAWS * number, max(enough, DRAWS)), MAX_DRAWS)
        draws = Draws(present.pieces, present.integral, present.heights, count, self.rng)

        # The simplices grow about as the d-th power of the cost.
        size = len(present.pieces.simplices)
        cost = _atoms.costs(present.atoms).sum()
        wanted = min(max(3 * size, CHEAP), 0.85 * self.limit)
        growth = max(wanted / size, 1) ** (1 / d) - 1
        extra = self.caution * growth * (d + cost + WALL_COST * present.walls.sum())
        sated = len(present.atoms) and not self.price
        walls = self._more_walls(present, draws, extra if sated else extra / 2)
        extra -= WALL_COST * (walls.sum() - present.walls.sum())
        generations = min(GENERATIONS * number, max(3 * GENERATIONS * DRAWS // count, GENERATIONS))
        generations += min(size // CHEAP, GENERATIONS)
        atoms, shares = self._better_atoms(present, draws, cost + extra, generations)
        starts = [shares, np.zeros(len(shares))]

        # While it is cheap, the old atoms stay in the running, and then no round can lose.
        if size < CHEAP / 3:
            old = ~(present.atoms[:, None] == atoms).all(axis=(2, 3)).any(axis=1)
            atoms = np.concatenate([atoms, present.atoms[old]])
            starts = [np.append(start, np.zeros(old.sum())) for start in starts]
        carver = present.carver
        if (walls != present.walls).any():
            carver = self.frame.carver(self.frame.walls[walls])
        try:
            return self.settle(walls, carver, atoms, starts, self.limit)
        except CarvingError:
            self.caution /= 2
            return present

    def settle(
        self, walls: Flags, carver: Carver, atoms: Floats, starts: list[Floats], limit: int
    ) -> Sum:
        """Carve along the atoms' creases, and find their shares from the best of the starts."""
        d = self.frame.d
        pieces = carver.partition([_atoms.regions(atom) for atom in atoms], limit)
        integral = SimplexIntegral(pieces.points, pieces.simplices, n_threads=self.task.n_threads)
        terms = self._terms(atoms, _atoms.homogeneous(pieces.points))
        start = max(starts, key=lambda shares: log_likelihood(shares @ terms, integral))
        tolerance = 1e-10 if len(pieces.simplices) < CHEAP else 1e-4
        shares, loglik = best_mix(terms, integral, start, d, tolerance, self.task.proceed, NOISE)
        used = shares[d:] > 0
        kept = np.append(shares[:d], shares[d:][used])
        return Sum(walls, carver, atoms[used], kept, pieces, integral, shares @ terms, loglik)

    def trial(self, found: Sum) -> Trial:
        """A sum as an entry in the race."""
        pieces = found.pieces
        build = partial(self.frame.simplex_tent, pieces.points, found.heights, pieces.simplices)
        return Trial(found.loglik, build, refit=self.recipe(found))

    def recipe(self, found: Sum) -> Refit:
        """How to fit a sum's atoms to a like sample."""
        d = self.frame.d
        shares = np.append(found.shares[:d] @ self.axes, found.shares[d:])
        walls = None if found.walls.all() else self.frame.walls[found.walls]
        return partial(_refit, found.atoms, shares, walls)

    def _more_walls(self, present: Sum, draws: Draws, room: float) -> Flags:
        """Add the walls that cut off the most mass, while that is worth the price of their room."""
        walls = present.walls.copy()
        if walls.all():
            return walls
        beyond = self.frame.walls[:, :-1] @ draws.columns[1:] > self.frame.walls[:, -1:]
        heights = present.shares @ self._terms(present.atoms, draws.columns)
        for _ in range(int(room / WALL_COST)):
            gains = beyond @ draws.masses(heights)
            top = gains.argmax()
            if not gains[top] > min(self.price, 0.1) * WALL_COST:
                break
            walls[top] = True
            draws.volumes[beyond[top]] *= 1e-30
            if gains[top] > 0.9:  # too few draws are left to judge by
                break
        return walls

    def _better_atoms(
        self, present: Sum, draws: Draws, room: float, generations: int
    ) -> tuple[Floats, Floats]:
        """Atoms within the room, and their shares: each generation adds some and prunes others."""
        d = self.frame.d
        everywhere = np.hstack([draws.columns, self.rows])

        def mix(terms: Floats, shares: Floats) -> tuple[Floats, float]:
            steps = itertools.count()  # a few; far from the present fit the draws say little
            return best_mix(terms, draws, shares, d, 1e-6, lambda: next(steps) < 4, NOISE)

        atoms = present.atoms
        terms = self._terms(atoms, draws.columns)
        shares, loglik = mix(terms, present.shares)
        runners = atoms[:0]
        for _ in range(generations):
            masses = draws.masses(shares @ terms)
            cost = _atoms.costs(atoms).sum()
            if masses @ masses * len(masses) > 10 and len(runners):
                break  # the fit has moved away from the draws

            # Price new atoms, and variants of the present ones and of the last runners-up.
            pool = _atoms.candidates(self.frame, atoms, runners, CANDIDATES, self.rng)
            pool_terms = self._centred(pool, draws.columns)
            wanted = max(3, min(int(room - cost) // 2, 3) + len(atoms) // 3)
            costs = _atoms.costs(pool)
            chosen, others = most_promising(terms, pool_terms, masses, costs, wanted, 1e3 * NOISE)
            runners = pool[others]

            # Mix in the best, and prune the sum back to the room.
            joined = np.concatenate([atoms, _atoms.trimmed(pool[chosen], everywhere)])
            new_terms = np.vstack([terms, pool_terms[chosen]])
            new_shares, reached = mix(new_terms, np.append(shares, np.zeros(len(chosen))))
            masses = draws.masses(new_shares @ new_terms)
            costs = _atoms.costs(joined)
            kept, moved, self.price = pruned(new_terms, new_shares, masses, costs, room)
            new_terms = new_terms[kept]
            new_shares = moved[kept]
            if self.price:
                new_shares, reached = mix(new_terms, new_shares)
            if reached > loglik or cost > room:
                atoms, terms, shares, loglik = joined[kept[d:]], new_terms, new_shares, reached
        return atoms, shares

    def _terms(self, atoms: Floats, columns: Floats) -> Floats:
        """The linear terms and the atoms at some points, less their means over the sample."""
        mean = self.rows[1:] @ self.frame.weights
        return np.vstack([self.axes @ (columns[1:] - mean[:, None]), self._centred(atoms, columns)])

    def _centred(self, atoms: Floats, columns: Floats) -> Floats:
        values = minima(atoms, columns)
        values -= (minima(atoms, self.rows) @ self.frame.weights)[:, None]
        return values
