"""The best sums of a linear function and a few atoms, found by column generation.

A sum of valid log-densities is valid. A round chooses atoms against draws from the present fit,
carves the support along their creases, and settles their coefficients on the exact integral.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.restricted import minima
from .._mesh.carving import CarvingError, Pieces, PolytopeSubdivider, RoundingError
from .._mesh.integral import SimplexIntegral
from .._mesh.tent import Tent
from .._path import costs, limits
from .._path.fit import Fit
from .._path.source import Result, Step, steps_through
from .._path.task import Task
from .._sample.box import Box
from .._solvers.mix import best_mix, log_likelihood
from .._utils.typing import Flags, Floats
from . import atoms as _atoms
from .selection import Draws, most_promising, pruned

GENERATIONS = 6  # of candidates, on one round's draws; up to thrice as many if the draws are few
CANDIDATES = 160  # in a generation
DRAWS = 1000  # at least, and more in each round and in each dimension past the third
ROUNDS = 16  # of the first search. The second has three times as many, and five times the room.
DRAWS_A_ROW = 6  # in the first search; more would hardly change the choice
MAX_DRAWS = 3000  # twice as many in the second search
PATIENCE = 6  # rounds in a row that gain nothing, after which the search ends
ROUNDING = 1e-4  # share of the thickness; a crease that moves so little loses about as many nats
WALL_COST = 0.3  # hinges; a wall only cuts a corner off
CHEAP = 30_000  # simplices; carving so many takes no longer than choosing the atoms
FEW_ROWS = 100  # for so few, every wall of the support is worth its simplices
NOISE = (1e-15, 1e-12)  # of a term, whose slopes are at most 1: its rounding, and far above that
FAINT = 1e-6  # share of the thickness; the noise that is assumed, between those two
IDLE = 1e-9  # nats; a round that gains less has gained nothing


@dataclass(frozen=True)
class Sum:
    """A sum of atoms with their best coefficients, on the box less the chosen `walls`.

    The first d `coefficients` are those of the linear terms, whose sum has these `slopes`.
    """

    walls: Flags
    subdivider: PolytopeSubdivider
    atoms: Floats
    coefficients: Floats
    slopes: Floats
    pieces: Pieces
    integral: SimplexIntegral
    heights: Floats
    loglik: float


def rounds(make_box: Callable[[], Box], rows: int, d: int, task: Task) -> Iterator[Step]:
    """A step for each round of the search, on a box of so many rows.

    The last bit of one row can change every later choice. MTP2 ignores the columns' units, so its
    atoms are chosen for a rounded sample, and only their coefficients for the sample itself.
    """
    room = limits.at(limits.SUM_SIMPLICES, d)
    if room:
        yield from steps_through(_results(make_box, room, task), _round_cost(rows, 0, d))


def _round_cost(rows: int, simplices: int, d: int) -> float:
    """Of choosing the atoms, and then carving."""
    return 20 * (d - 1) + 1.5e-3 * rows + costs.carving(simplices)


def _results(make_box: Callable[[], Box], room: int, task: Task) -> Iterator[tuple[Result, float]]:
    """The best sum after each round, and the cost of the next round."""
    box = make_box()
    search = AtomSearch(box, ROUNDING, room, task)
    try:
        best = present = search.linear()
    except CarvingError:
        return
    fit = None
    idle = 0
    for number in range(1, 4 * ROUNDS + 1):
        if number == ROUNDS + 1:
            search = search.widened(box)
            if (adopted := search.adopted(best)) is None:
                return
            best = present = adopted
            fit = search.fit(best, box)
            if idle >= PATIENCE:  # the rounded sample's creases are a local optimum
                with contextlib.suppress(CarvingError):
                    present = search.linear()
            idle = 0
        before = present
        present = search.round(before, number)
        if present.loglik > best.loglik or fit is None:
            best = present
            fit = search.fit(best, box)
        cost = _round_cost(len(box.points), len(present.pieces.simplices), box.d)
        task.charge(cost)
        yield Result(fit), cost
        idle = idle + 1 if present.loglik < before.loglik + IDLE else 0
        if idle >= PATIENCE and number > ROUNDS:
            return


class AtomSearch:
    """The steps of a search that makes at most `limit` simplices. `rounding` rounds MTP2 rows."""

    def __init__(self, box: Box, rounding: float, limit: int, task: Task) -> None:
        self.rounding = 0.0 if box.llc or box.unbinned else rounding
        self.row_means = None if box.unbinned is None else _atoms.RowMeans(box, task)
        self.box = box = box.rounded(rounding) if self.rounding else box
        self.limit = limit
        self.draws = min(max(box.d - 2, 1) * max(DRAWS_A_ROW * len(box.points), DRAWS), MAX_DRAWS)
        self.task = task
        self.rng = np.random.default_rng(0)
        self.rows = _atoms.homogeneous(box.points)
        self.centring = _atoms.Centring(box)
        self.noise = float(np.clip(FAINT * box.thickness, *NOISE))
        self.price = np.inf  # nats that the room for one more hinge would gain
        self.caution = 1.0  # share of the usual growth; it falls when a round overshoots the limit

    def linear(self) -> Sum:
        """The best linear function on the support, or on the box if the support is too dear."""
        box = self.box
        none = np.empty((0, _atoms.PIECES, box.d + 1))
        walls = np.ones(len(box.walls), bool)
        start = np.zeros(box.d)
        # A wall gains about 1 / n, so for many rows the simplices are better spent on atoms.
        limit = self.limit // (2 if box.size <= FEW_ROWS or box.d <= 4 else 8)
        for subdivider in box.subdividers:
            try:
                return self.settle(walls, subdivider, none, [start], limit)
            except RoundingError:
                continue
            except CarvingError:
                break
        return self.settle(~walls, box.subdivider(box.walls[:0]), none, [start], self.limit)

    def round(self, present: Sum, number: int) -> Sum:
        """A sum with better atoms and up to three times the simplices. `number` counts from 1."""
        d = self.box.d
        count = min(max(d - 2, 1) * DRAWS * number, self.draws)
        draws = Draws(present.pieces, present.integral, present.heights, count, self.rng)

        # The simplices grow about as the d-th power of the cost.
        size = len(present.pieces.simplices)
        cost = _atoms.sizes(present.atoms).sum()
        wanted = min(max(3 * size, CHEAP), 0.85 * self.limit)
        growth = max(wanted / size, 1) ** (1 / d) - 1
        extra = self.caution * growth * (d + cost + WALL_COST * present.walls.sum())
        sated = len(present.atoms) and not self.price
        walls = self._more_walls(present, draws, extra if sated else extra / 2)
        extra -= WALL_COST * (walls.sum() - present.walls.sum())
        generations = min(GENERATIONS * number, max(3 * GENERATIONS * DRAWS // count, GENERATIONS))
        generations += min(size // CHEAP, GENERATIONS)
        atoms, coefficients = self._better_atoms(present, draws, cost + extra, generations)
        starts = [coefficients, np.zeros(len(coefficients))]

        # While it is cheap, the old atoms stay in the running, and then no round can lose.
        if size < CHEAP / 3:
            old = ~(present.atoms[:, None] == atoms).all(axis=(2, 3)).any(axis=1)
            atoms = np.concatenate([atoms, present.atoms[old]])
            starts = [np.append(start, np.zeros(old.sum())) for start in starts]
        subdivider = present.subdivider
        if (walls != present.walls).any():
            subdivider = self.box.subdivider(self.box.walls[walls])
        try:
            return self.settle(walls, subdivider, atoms, starts, self.limit)
        except CarvingError:
            self.caution /= 2
            return present

    def settle(
        self,
        walls: Flags,
        subdivider: PolytopeSubdivider,
        atoms: Floats,
        starts: list[Floats],
        limit: int,
    ) -> Sum:
        """Carve along the atoms' creases, and find their coefficients from the best start."""
        d = self.box.d
        pieces = subdivider.partition([_atoms.regions(atom) for atom in atoms], limit)
        integral = SimplexIntegral(
            pieces.points, pieces.simplices, None, self.task.n_threads, pieces.determinants
        )
        terms = self._terms(atoms, _atoms.homogeneous(pieces.points))
        start = max(starts, key=lambda coefficients: log_likelihood(coefficients @ terms, integral))
        coefficients, loglik = self._best_mix(terms, pieces, integral, start)
        used = coefficients[d:] > 0
        kept = np.append(coefficients[:d], coefficients[d:][used])
        slopes, heights = coefficients[:d] @ self.centring.axes, coefficients @ terms
        return Sum(walls, subdivider, atoms[used], kept, slopes, pieces, integral, heights, loglik)

    def _best_mix(
        self, terms: Floats, pieces: Pieces, integral: SimplexIntegral, start: Floats
    ) -> tuple[Floats, float]:
        tolerance = 1e-10 if len(pieces.simplices) < CHEAP else 1e-4
        tolerance = max(tolerance, 10 * min(NOISE) / self.box.thickness)  # or rounding decides
        proceed = self.task.proceed
        return best_mix(terms, integral, start, self.box.d, tolerance, proceed, self.noise)

    def _on_rows(self, found: Sum, row_means: _atoms.RowMeans) -> Sum:
        """The same atoms, with the coefficients that suit the rows behind the cell means.

        Each atom is concave, so the cell means overstate its mean. Linear terms have no such bias.
        """
        terms = self._terms(found.atoms, _atoms.homogeneous(found.pieces.points))
        bias = self.centring.means(found.atoms) - row_means(found.atoms)
        terms[self.box.d :] += bias[:, None]
        coefficients, loglik = self._best_mix(
            terms, found.pieces, found.integral, found.coefficients
        )
        self.task.charge(costs.carving(len(found.pieces.simplices)) / 2)
        return replace(
            found, coefficients=coefficients, heights=coefficients @ terms, loglik=loglik
        )

    def widened(self, box: Box) -> "AtomSearch":
        """A search with more room and more draws, on a sample that is hardly rounded."""
        limit = min(5 * self.limit, limits.MOST_SUM_SIMPLICES)
        search = AtomSearch(box, ROUNDING**2, limit, self.task)
        search.draws = 2 * MAX_DRAWS
        return search

    def adopted(self, found: Sum) -> Sum | None:
        """The best sum of the atoms that another search found, on the walls most like its own."""
        box = self.box
        if not _atoms.allowed(box, found.atoms).all():
            return None
        walls = np.full(len(box.walls), found.walls.all())
        old = found.subdivider.walls[2 * box.d :]
        if not walls.all():
            walls[abs(old[:, None] - box.walls).sum(axis=2).argmin(axis=1)] = True
        coefficients = np.append(self.centring.axes @ found.slopes, found.coefficients[box.d :])
        for subdivider in box.subdividers if walls.all() else [box.subdivider(box.walls[walls])]:
            with contextlib.suppress(CarvingError):
                return self.settle(
                    walls, subdivider, found.atoms, [coefficients, 0 * coefficients], self.limit
                )
        return None

    def fit(self, found: Sum, box: Box) -> Fit:
        """A sum as a fit of `box`, of which this search may have a rounded copy."""
        if self.row_means is not None:
            found = self._on_rows(found, self.row_means)

        def build() -> Tent:
            own = found
            if self.rounding:  # a tent may be built at any time, so it takes no steps
                own = (
                    AtomSearch(box, 0.0, 2 * self.limit, self.task.aside()).adopted(found) or found
                )
            return box.simplex_tent(own.pieces.points, own.heights, own.pieces.simplices)

        loglik = found.loglik - box.log_volume

        def in_frame(points: Floats) -> Floats:
            terms = self._terms(found.atoms, _atoms.homogeneous(box.frame.to_unit(points)))
            return found.coefficients @ terms + (loglik - box.frame.log_jacobian)

        # Rounding has moved each column, and the weights to single precision.
        error = box.loglik_error + (box.d + 1) * self.rounding + bool(self.rounding) * 1e-7
        return Fit(
            loglik - self.rounding, build, error, box.frame, in_frame, scoring_sample=self.box
        )

    def _more_walls(self, present: Sum, draws: Draws, room: float) -> Flags:
        """Add the walls that cut off the most mass, while that is worth the price of their room."""
        walls = present.walls.copy()
        if walls.all():
            return walls
        beyond = self.box.walls[:, :-1] @ draws.columns[1:] > self.box.walls[:, -1:]
        heights = present.coefficients @ self._terms(present.atoms, draws.columns)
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
        """Atoms within the room, and their coefficients. Each generation adds and prunes."""
        d = self.box.d
        everywhere = np.hstack([draws.columns, self.rows])

        def mix(terms: Floats, coefficients: Floats) -> tuple[Floats, float]:
            steps = itertools.count()  # a few; far from the present fit the draws say little
            return best_mix(
                terms, draws, coefficients, d, 1e-6, lambda: next(steps) < 4, self.noise
            )

        atoms = present.atoms
        terms = self._terms(atoms, draws.columns)
        coefficients, loglik = mix(terms, present.coefficients)
        runners = atoms[:0]
        for _ in range(generations):
            masses = draws.masses(coefficients @ terms)
            cost = _atoms.sizes(atoms).sum()
            if masses @ masses * len(masses) > 10 and len(runners):
                break  # the fit has moved away from the draws

            # Price new atoms, and variants of the present ones and of the last runners-up.
            pool = _atoms.candidates(self.box, atoms, runners, CANDIDATES, self.rng)
            centred = self.centring.lowered(pool)
            wanted = max(3, min(int(room - cost) // 2, 3) + len(atoms) // 3)
            faintest = 1e3 * self.noise
            chosen, others = most_promising(terms, centred, draws.columns, masses, wanted, faintest)
            runners = pool[others]

            # Mix in the best, and prune the sum back to the room.
            joined = np.concatenate([atoms, _atoms.trimmed(pool[chosen], everywhere)])
            new_terms = np.vstack([terms, minima(centred[chosen], draws.columns)])
            new_coefficients, reached = mix(
                new_terms, np.append(coefficients, np.zeros(len(chosen)))
            )
            masses = draws.masses(new_coefficients @ new_terms)
            sizes = _atoms.sizes(joined)
            kept, moved, self.price = pruned(new_terms, new_coefficients, masses, sizes, room)
            new_terms = new_terms[kept]
            new_coefficients = moved[kept]
            if self.price:
                new_coefficients, reached = mix(new_terms, new_coefficients)
            if reached > loglik or cost > room:
                atoms, terms, coefficients, loglik = (
                    joined[kept[d:]],
                    new_terms,
                    new_coefficients,
                    reached,
                )
        return atoms, coefficients

    def _terms(self, atoms: Floats, columns: Floats) -> Floats:
        return np.vstack([self.centring.linear(columns), self.centring(atoms, columns)])
