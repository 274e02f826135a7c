"""The best sums of a linear function and a few atoms, found by column generation.

A non-negative combination of log-densities of the shape has the shape. Each step of the search

1. draws points from the present fit, and chooses atoms on those draws (`selection.py`);
2. carves the support along the atoms' creases, into simplices on which the sum is linear;
3. finds the best coefficients, with the exact integral over those simplices.

The simplices limit the search, and they multiply with each crease. So atoms and walls have a
*size*, counted in hinges, and a step has *room* for some total size. A first search runs on a
rounded sample. A second goes on from its result, with more room and hardly any rounding.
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

GENERATIONS = 6  # of candidates, on one step's draws; up to thrice as many if the draws are few
CANDIDATES = 160  # in a generation
LEAST_DRAWS = 1000  # there are more in each later step, and in each dimension past the third
FIRST_SEARCH_STEPS = 16  # the second search has three times as many, and five times the simplices
DRAWS_PER_ROW = 6  # in the first search; more would hardly change the choice
MAX_DRAWS = 3000  # twice as many in the second search
MAX_IDLE_STEPS = 6  # in a row, after which the search ends
LEAST_GAIN = 1e-9  # nats; a step that gains less is idle
ROUNDING = 1e-4  # of the box's thickness; a crease that moves so little loses about as many nats
WALL_SIZE = 0.3  # hinges; a wall only cuts a corner off
CHEAP_SIMPLICES = 30_000  # carving so many takes no longer than choosing the atoms
FEW_ROWS = 100  # for so few, every wall of the support is worth its simplices
NOISE = (1e-15, 1e-12)  # in a term, whose slopes are at most 1: its rounding, and far above that
RELATIVE_NOISE = 1e-6  # of the box's thickness; the noise that is assumed, between those two


@dataclass(frozen=True)
class Sum:
    """A linear function and K atoms with their best coefficients, on a polytope in the unit box.

    Attributes
    ----------
    walls : (W,)
        Which of the box's walls bound the polytope. With fewer than all it exceeds the support.
    subdivider
        Carves that polytope.
    atoms : (K, pieces, d + 1)
    coefficients : (d + K,)
        Of the linear terms, and then of the atoms, for which they are positive.
    slopes : (d,)
        The gradient of the linear part.
    pieces, integral
        The simplices on which the sum is linear, and the integral over them.
    heights : (N,)
        The sum at their vertices. It has a mean of 0 over the sample, and is not normalised.
    loglik
        −log ∫ exp(sum), in the unit box.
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


def steps(make_box: Callable[[], Box], rows: int, d: int, task: Task) -> Iterator[Step]:
    """The steps of both searches, on a box of so many rows. The first step makes the box."""
    if max_simplices := limits.at(limits.SUM_SIMPLICES, d):
        yield from steps_through(_results(make_box, max_simplices, task), _step_cost(rows, 0, d))


def _step_cost(rows: int, simplices: int, d: int) -> float:
    """The work of choosing atoms and then carving so many simplices, in the unit of `costs.py`."""
    return 20 * (d - 1) + 1.5e-3 * rows + costs.carving(simplices)


def _results(
    make_box: Callable[[], Box], max_simplices: int, task: Task
) -> Iterator[tuple[Result, float]]:
    """After each step, the best fit so far and the stated cost of the next step."""
    box = make_box()
    search = AtomSearch(box, ROUNDING, max_simplices, task)
    try:
        best = present = search.linear()
    except CarvingError:
        return
    fit = None
    idle = 0
    for number in range(1, 4 * FIRST_SEARCH_STEPS + 1):
        if number == FIRST_SEARCH_STEPS + 1:
            search = search.widened(box)
            if (adopted := search.adopted(best)) is None:
                return
            best = present = adopted
            fit = search.fit(best, box)
            if idle >= MAX_IDLE_STEPS:  # the rounded sample's creases are a local optimum
                with contextlib.suppress(CarvingError):
                    present = search.linear()
            idle = 0
        before = present
        present = search.improved(before, number)
        if present.loglik > best.loglik or fit is None:
            best = present
            fit = search.fit(best, box)
        cost = _step_cost(len(box.points), len(present.pieces.simplices), box.d)
        task.charge(cost)
        yield Result(fit), cost
        idle = idle + 1 if present.loglik < before.loglik + LEAST_GAIN else 0
        if idle >= MAX_IDLE_STEPS and number > FIRST_SEARCH_STEPS:
            return


class AtomSearch:
    """One search, whose sums are carved into at most `max_simplices`.

    The last bit of one row can change every later choice, and an MTP2 fit should not depend on the
    columns' units. So MTP2 atoms are chosen for a sample rounded to the fraction `rounding` of its
    thickness, and only their coefficients for the sample itself.

    Attributes
    ----------
    box
        The sample that is searched: a rounded copy, unless `rounding` is 0.
    price
        The nats that room for one more hinge would gain, as the last pruning showed.
    growth_fraction
        Of the usual growth in room. It is halved whenever a step's atoms cannot be carved.
    """

    def __init__(self, box: Box, rounding: float, max_simplices: int, task: Task) -> None:
        self.rounding = 0.0 if box.llc or len(box.points) >= limits.FEWEST_KEPT / 2 else rounding
        self.row_means = None if box.unbinned is None else _atoms.RowMeans(box, task)
        self.box = box = box.rounded(rounding) if self.rounding else box
        self.max_simplices = max_simplices
        self.draws = min(
            max(box.d - 2, 1) * max(DRAWS_PER_ROW * len(box.points), LEAST_DRAWS), MAX_DRAWS
        )
        self.task = task
        self.rng = np.random.default_rng(0)
        self.rows = _atoms.homogeneous(box.points)
        self.centring = _atoms.Centring(box)
        self.noise = float(np.clip(RELATIVE_NOISE * box.thickness, *NOISE))
        self.price = np.inf
        self.growth_fraction = 1.0

    def linear(self) -> Sum:
        """The best linear function on the support, or on the box if the support is too complex."""
        box = self.box
        none = np.empty((0, _atoms.MAX_PIECES, box.d + 1))
        walls = np.ones(len(box.walls), bool)
        start = np.zeros(box.d)
        # A wall gains about 1 / n, so for many rows the simplices are better spent on atoms.
        max_simplices = self.max_simplices // (2 if box.size <= FEW_ROWS or box.d <= 4 else 8)
        for subdivider in box.subdividers:
            try:
                return self.settle(walls, subdivider, none, [start], max_simplices)
            except RoundingError:
                continue
            except CarvingError:
                break
        return self.settle(~walls, box.subdivider(box.walls[:0]), none, [start], self.max_simplices)

    def improved(self, present: Sum, number: int) -> Sum:
        """Step `number` (from 1): a sum with better atoms, and about three times the simplices.

        Returns `present` if the new atoms cannot be carved within the limit.
        """
        d = self.box.d
        count = min(max(d - 2, 1) * LEAST_DRAWS * number, self.draws)
        draws = Draws(present.pieces, present.integral, present.heights, count, self.rng)

        # The simplices grow about as the d-th power of the total size.
        n_simplices = len(present.pieces.simplices)
        size = _atoms.sizes(present.atoms).sum()
        wanted = min(max(3 * n_simplices, CHEAP_SIMPLICES), 0.85 * self.max_simplices)
        growth = max(wanted / n_simplices, 1) ** (1 / d) - 1
        extra = self.growth_fraction * growth * (d + size + WALL_SIZE * present.walls.sum())
        has_spare_room = len(present.atoms) and not self.price
        walls = self._more_walls(present, draws, extra if has_spare_room else extra / 2)
        extra -= WALL_SIZE * (walls.sum() - present.walls.sum())
        generations = min(
            GENERATIONS * number, max(3 * GENERATIONS * LEAST_DRAWS // count, GENERATIONS)
        )
        generations += min(n_simplices // CHEAP_SIMPLICES, GENERATIONS)
        atoms, coefficients = self._better_atoms(present, draws, size + extra, generations)
        starts = [coefficients, np.zeros(len(coefficients))]

        # While it is cheap, the old atoms stay in the running, and then no step can lose.
        if n_simplices < CHEAP_SIMPLICES / 3:
            old = ~(present.atoms[:, None] == atoms).all(axis=(2, 3)).any(axis=1)
            atoms = np.concatenate([atoms, present.atoms[old]])
            starts = [np.append(start, np.zeros(old.sum())) for start in starts]
        subdivider = present.subdivider
        if (walls != present.walls).any():
            subdivider = self.box.subdivider(self.box.walls[walls])
        try:
            return self.settle(walls, subdivider, atoms, starts, self.max_simplices)
        except CarvingError:
            self.growth_fraction /= 2
            return present

    def settle(
        self,
        walls: Flags,
        subdivider: PolytopeSubdivider,
        atoms: Floats,
        starts: list[Floats],
        max_simplices: int,
    ) -> Sum:
        """Carve along the atoms' creases, and maximise the likelihood over their coefficients.

        Newton's method begins at the best of the `starts`, which are (d + K,) each. Atoms that end
        at 0 are dropped. Raises `CarvingError` past `max_simplices`, or if rounding defeats it.
        """
        d = self.box.d
        pieces = subdivider.partition([_atoms.regions(atom) for atom in atoms], max_simplices)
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
        """`best_mix` on the exact integral, to a tolerance that is loose if integrals are dear."""
        tolerance = 1e-10 if len(pieces.simplices) < CHEAP_SIMPLICES else 1e-4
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
        max_simplices = min(5 * self.max_simplices, limits.MOST_SUM_SIMPLICES)
        search = AtomSearch(box, ROUNDING**2, max_simplices, self.task)
        search.draws = 2 * MAX_DRAWS
        return search

    def adopted(self, found: Sum) -> Sum | None:
        """The best sum of the atoms that another search found, on the walls most like its own.

        None if the atoms are not allowed in this box, or cannot be carved.
        """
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
                    walls,
                    subdivider,
                    found.atoms,
                    [coefficients, 0 * coefficients],
                    self.max_simplices,
                )
        return None

    def fit(self, found: Sum, box: Box) -> Fit:
        """A sum as a `Fit` of `box`, of which this search may have a rounded copy.

        The coefficients are refitted to `box` itself only when the tent is built.
        """
        if self.row_means is not None:
            found = self._on_rows(found, self.row_means)

        def build() -> Tent:
            own = found
            if self.rounding:  # a tent may be built at any time, so it takes no steps
                own = (
                    AtomSearch(box, 0.0, 2 * self.max_simplices, self.task.aside()).adopted(found)
                    or found
                )
            return box.simplex_tent(own.pieces.points, own.heights, own.pieces.simplices)

        loglik = found.loglik - box.log_volume

        def in_frame(points: Floats) -> Floats:
            """The normalised log-density at (m, d) points of the frame, with no search."""
            terms = self._terms(found.atoms, _atoms.homogeneous(box.frame.to_unit(points)))
            return found.coefficients @ terms + (loglik - box.frame.log_jacobian)

        # Rounding has moved each column, and the weights to single precision.
        error = box.loglik_error + (box.d + 1) * self.rounding + bool(self.rounding) * 1e-7
        return Fit(
            loglik - self.rounding,
            build,
            error,
            box.frame,
            in_frame,
            scoring_sample=self.box,
            knots=len(found.pieces.points),
        )

    def _more_walls(self, present: Sum, draws: Draws, room: float) -> Flags:
        """(W,) flags: the present walls, and within `room` those that cut off the most mass.

        Cutting off a mass m gains about m nats, which must beat the price of the wall's room. The
        draws beyond each new wall lose their volume, in place.
        """
        walls = present.walls.copy()
        if walls.all():
            return walls
        beyond = self.box.walls[:, :-1] @ draws.columns[1:] > self.box.walls[:, -1:]
        heights = present.coefficients @ self._terms(present.atoms, draws.columns)
        for _ in range(int(room / WALL_SIZE)):
            gains = beyond @ draws.masses(heights)
            top = gains.argmax()
            if not gains[top] > min(self.price, 0.1) * WALL_SIZE:
                break
            walls[top] = True
            draws.volumes[beyond[top]] *= 1e-30
            if gains[top] > 0.9:  # too few draws are left to judge by
                break
        return walls

    def _better_atoms(
        self, present: Sum, draws: Draws, room: float, generations: int
    ) -> tuple[Floats, Floats]:
        """Atoms of total size at most `room`, and the (d + K,) coefficients that suit the draws.

        Each generation proposes candidates, adds the most promising, refits and prunes. It is kept
        if the log-likelihood on the draws rose. The last pruning sets `price`.
        """
        d = self.box.d
        everywhere = np.hstack([draws.columns, self.rows])

        def mix(terms: Floats, coefficients: Floats) -> tuple[Floats, float]:
            """A few steps of `best_mix`, with the draws as the integral."""
            steps = itertools.count()  # a few; far from the present fit the draws say little
            return best_mix(
                terms, draws, coefficients, d, 1e-6, lambda: next(steps) < 4, self.noise
            )

        atoms = present.atoms
        terms = self._terms(atoms, draws.columns)
        coefficients, loglik = mix(terms, present.coefficients)
        runners_up = atoms[:0]
        for _ in range(generations):
            masses = draws.masses(coefficients @ terms)
            size = _atoms.sizes(atoms).sum()
            if masses @ masses * len(masses) > 10 and len(runners_up):
                break  # the effective sample size is under a tenth of the draws

            # Price new atoms, and variants of the present ones and of the last runners-up.
            pool = _atoms.candidates(self.box, atoms, runners_up, CANDIDATES, self.rng)
            centred = self.centring.lowered(pool)
            wanted = max(3, min(int(room - size) // 2, 3) + len(atoms) // 3)
            faintest = 1e3 * self.noise
            chosen, others = most_promising(terms, centred, draws.columns, masses, wanted, faintest)
            runners_up = pool[others]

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
            if reached > loglik or size > room:
                atoms, terms = joined[kept[d:]], new_terms
                coefficients, loglik = new_coefficients, reached
        return atoms, coefficients

    def _terms(self, atoms: Floats, columns: Floats) -> Floats:
        """(d + K, m) values of the linear terms and then the atoms' terms, at the `columns`."""
        return np.vstack([self.centring.linear(columns), self.centring(atoms, columns)])
