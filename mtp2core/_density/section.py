"""A tent with some axes held fixed, integrated by whichever method suits the tent."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import LowLevelCallable

from .._mesh.lattice_tent import LatticeTent, has_few_simplices
from .._mesh.tent import Tent
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Integers
from .box_tree import COORDINATE_ROUNDING
from .chain_sections import ChainSections
from .conditionals import (
    LINES_IN_BATCH,
    Conditionals,
    LineConditionals,
    PlanarConditionals,
    SearchedConditionals,
)
from .low_level import low_level_callable
from .quantiles import invert_from_ends
from .sampled_orthants import SampledOrthants
from .simplex_sections import HIGH_DIMENSION, SimplexSections, too_many_pieces

MAX_SIMPLICES = 1 << 19  # of a lattice in high dimension, to be listed and cut; 9! is just below
DRAWS_IN_BATCH = 1 << 14  # paths that are drawn together; each holds a row of a series' terms
EXACT_DIMENSION = 4  # beyond it, three planes or more cut each simplex into thousands of pieces
ROWS_IN_BATCH = 1 << 18  # whose conditionals are searched together, with tens of arrays that long
PILOT_DRAWS = 1024  # a regression on so many is within a few hundredths of a standard deviation

# Fractions of the way from the support's edge to its centre.
ON_EDGE = 1e-11  # a point that this brings inside was on the edge
INSET = 1e-8  # a section this far in keeps half the digits of its width, and half of its place


class Section:
    """The law of a tent's free axes, given the `fixed` values of the others (perhaps none).

    Axes are numbered as in the `whole` tent. Everything else is computed when first needed; two
    threads may both compute it, and get the same.
    """

    def __init__(self, whole: Tent, fixed: Mapping[int, float]) -> None:
        self.whole, self.fixed = whole, dict(fixed)
        self.free = [axis for axis in range(whole.points.shape[1]) if axis not in fixed]
        self._axes, self._values = list(fixed), np.array(list(fixed.values()))
        self._unconditioned: Section | None = None  # never itself, which would be a cycle

    @property
    def _root(self) -> "Section":
        """The section with no fixed axes, which holds the tables that all its sections share."""
        return self._unconditioned or self

    def __reduce__(self) -> tuple[type, tuple[Tent, dict[int, float]]]:
        return Section, (self.whole, self.fixed)

    def given(self, more: Mapping[int, float]) -> "Section":
        """The section with more axes fixed. It shares what is known of the whole tent."""
        fixed = self.fixed | dict(more)
        if more:
            [values] = self._off_corners(list(fixed), np.array([list(fixed.values())]))
            fixed = dict(zip(fixed, values.tolist(), strict=True))
        section = Section(self.whole, fixed)
        section._unconditioned = self._root
        return section

    @lazy_property
    def _whole_simplices(self) -> SimplexSections:
        """The whole tent's simplices, ready to be cut. Ask this of `_root`, which keeps them."""
        if isinstance(self.whole, LatticeTent) and (
            len(self.free) >= HIGH_DIMENSION
            and self.whole.lattice.count_simplices(MAX_SIMPLICES) > MAX_SIMPLICES
        ):
            raise too_many_pieces()
        return SimplexSections(self.whole)

    @lazy_property
    def _whole_chains(self) -> ChainSections | None:
        """The whole tent's cubes, if it is a lattice whose simplices are better left unlisted."""
        if not isinstance(self.whole, LatticeTent) or (
            len(self.free) < HIGH_DIMENSION and has_few_simplices(self.whole.lattice)
        ):
            return None
        return ChainSections(self.whole)

    @property
    def _integrator(self) -> ChainSections | SimplexSections:
        """What integrates over sections of the whole tent: its cubes, or else its simplices."""
        return self._root._whole_chains or self._root._whole_simplices

    @lazy_property
    def tent(self) -> Tent:
        """The normalised tent of the free axes."""
        if not self.fixed:
            return self.whole
        return self._root._whole_simplices.conditional(self._axes, self._values)

    @lazy_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean (k,) and covariance (k, k) of the k free axes."""
        return self.tent.moments()

    @lazy_property
    def simplices(self) -> SimplexSections:
        """The simplices of `tent`, ready to be cut. They number the free axes from 0."""
        return SimplexSections(self.tent) if self.fixed else self._root._whole_simplices

    @lazy_property
    def entropy(self) -> float:
        """−E[log-density] of the free axes, in nats.

        The log-density is Σ_i λ_i(x) height_i for barycentric coordinates λ, so its mean is
        Σ_i E[λ_i] height_i.
        """
        method = self.simplices if self.fixed else self._integrator
        return float(-method.pole_masses @ self.tent.heights)

    @lazy_property
    def log_mass(self) -> float:
        """The log-density of the fixed values."""
        if not self.fixed:
            return 0.0
        return float(self._integrator.log_mass(self._axes, self._values[None])[0])

    @lazy_property
    def low_level_logpdf(self) -> LowLevelCallable:
        """The whole tent as a C function."""
        return low_level_callable(self.whole)

    @lazy_property
    def _sampled_orthants(self) -> SampledOrthants:
        """The estimate of `tail` from draws, for where the exact one is too slow."""
        return SampledOrthants(self.sample)

    @lazy_property
    def _pilot_draws(self) -> Floats:
        """A few draws, always the same, from which to guess where a search should start."""
        return self.sample(PILOT_DRAWS, np.random.default_rng(0))

    def logpdf(self, axes: Sequence[int], rows: Floats, n_threads: int | None = None) -> Floats:
        """The log-density of some free axes, at (m, k) rows."""
        if len(axes) == len(self.free):
            values = self.whole.evaluate(self._whole_rows(axes, rows), n_threads)
            return values - self.log_mass if self.fixed else values
        out = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        finite = np.isfinite(rows).all(axis=1)
        out[finite] = self._integrator.log_mass(
            [*self._axes, *axes], self._with_fixed(rows[finite]), n_threads=n_threads
        )
        return out - self.log_mass

    def gradient(self, axes: Sequence[int], rows: Floats, n_threads: int | None) -> Floats:
        """The gradient of `logpdf`, for all the free axes in any order."""
        gradients = self.whole.gradient(self._whole_rows(axes, rows), n_threads)
        return gradients if self._is_whole(axes) else gradients.take(axes, axis=1)

    def tail(
        self, axes: Sequence[int], sign: int, rows: Floats, n_threads: int | None = None
    ) -> Floats:
        """P(some free axes are all below a row), or above if sign < 0, for rows without NaN."""
        if len(axes) > 2 and len(self.free) > EXACT_DIMENSION:
            columns = [self.free.index(axis) for axis in axes]
            return self._sampled_orthants.tail(columns, sign, rows, n_threads)
        log_masses = self._integrator.log_mass(
            [*self._axes, *axes], self._with_fixed(rows), len(axes), sign, n_threads
        )
        return np.exp(np.minimum(log_masses - self.log_mass, 0))

    def conditional_cdf(self, axes: Sequence[int], rows: Floats, n_threads: int | None) -> Floats:
        """The last axis's cdf, given the others, at rows without NaN. NaN where it has none."""
        columns = [*self._axes, *axes]
        rows = self._with_fixed(rows)
        rows[:, :-1], log_given = self._log_given(columns[:-1], rows[:, :-1], n_threads)
        log_below = self._integrator.log_mass(columns, rows, 1, 1, n_threads)
        return np.exp(np.minimum(log_below - log_given, 0))

    def quantiles(
        self, axis: int, sign: int, masses: Floats, n_threads: int | None = None
    ) -> Floats:
        """The inverse of a free axis's `tail`, and NaN for masses outside [0, 1]."""
        return invert_from_ends(
            lambda values, side: self.tail([axis], side, values[:, None], n_threads),
            lambda values: np.exp(self.logpdf([axis], values[:, None], n_threads)),
            np.array(self.extent(axis)),
            masses,
            sign,
        )

    def conditionals(
        self, axes: Sequence[int], rows: Floats, n_threads: int | None
    ) -> Iterator[tuple[slice, Conditionals]]:
        """The laws of the last of some free axes, given (m, k − 1) rows without NaN for the others.

        Yields them in batches, each with its slice of the rows. Their `log_given` is joint with
        the fixed values. At a corner of the support there is no law.
        """
        return self._conditionals(axes, self._with_fixed(rows), n_threads)

    def _conditionals(
        self, axes: Sequence[int], rows: Floats, n_threads: int | None
    ) -> Iterator[tuple[slice, Conditionals]]:
        """`conditionals`, for rows that start with values for the fixed axes."""
        whole, columns = self.whole, [*self._axes, *axes]
        d = whole.points.shape[1]
        size = LINES_IN_BATCH if len(columns) == d > 2 else ROWS_IN_BATCH
        for start in range(0, len(rows), size):
            batch = slice(start, start + size)
            given = rows[batch]
            laws: Conditionals
            if len(columns) < d:
                draws = self._pilot_draws[:, [self.free.index(axis) for axis in axes]]
                draws, ends = self._with_fixed(draws), self.extent(axes[-1])
                laws = SearchedConditionals(
                    whole, self._integrator, columns, given, n_threads, draws, ends
                )
            elif d == 2:
                laws = PlanarConditionals(whole, self.simplices, columns, given, n_threads)
            elif isinstance(whole, LatticeTent):
                laws = LineConditionals.on_lattice(whole, columns, given)
            else:
                simplices = self._root._whole_simplices
                laws = LineConditionals.on_simplices(simplices, columns, given, n_threads)
            yield batch, laws

    def conditional_quantiles(
        self, axes: Sequence[int], rows: Floats, levels: Floats, n_threads: int | None
    ) -> tuple[Floats, Floats]:
        """The inverse of `conditional_cdf`: (m, c) levels for each of (m, k − 1) rows without NaN.

        Returns the rows, with any at a corner of the support moved just inside, and the (m, c)
        quantiles. Those are NaN outside the support, and for a level outside [0, 1].
        """

        given, values = self._with_fixed(rows), np.empty(levels.shape)
        n_fixed, is_valid = len(self._axes), (levels >= 0) & (levels <= 1)

        def solve(which: Integers) -> Integers:
            """Fill in the values of some rows, and return those rows that have no law."""
            for batch, laws in self._conditionals(axes, given[which], n_threads):
                wanted = levels[which[batch]]
                numbers = np.arange(len(wanted)).repeat(wanted.shape[1])
                values[which[batch]] = laws.quantiles(wanted.ravel(), numbers).reshape(wanted.shape)
            return which[(np.isnan(values[which]) & is_valid[which]).any(axis=1)]

        empty = solve(np.arange(len(rows)))
        if len(empty):
            moved = given.copy()
            moved[empty] = self._off_corners([*self._axes, *axes[:-1]], given[empty])
            corners = np.flatnonzero((moved != given).any(axis=1))

            # That moves the fixed values too, so a conditional first tries its own way inside.
            if self.fixed and len(corners):
                places = [self.free.index(axis) for axis in axes[:-1]]
                centre = self._pilot_draws[:, places].mean(axis=0)
                given[corners, n_fixed:] += self._root._inset * (centre - rows[corners])
                corners = solve(corners)
            given[corners] = moved[corners]
            solve(corners)
        return given[:, n_fixed:], values

    def conditional_mean(
        self, axis: int, others: Sequence[int], rows: Floats, n_threads: int | None
    ) -> Floats:
        """A free axis's mean, given rows without NaN for some others. NaN where it has none."""
        columns = [*self._axes, *others]
        _, means = self._up_to_corners(
            lambda given: self._integrator.means(axis, columns, given, n_threads),
            columns,
            self._with_fixed(rows),
        )
        return means

    def extent(self, axis: int) -> tuple[float, float]:
        """The ends of the support along a free axis."""
        whole = self.whole
        if not (self.fixed and isinstance(whole, LatticeTent)):
            values = self.tent.points[:, self.free.index(axis)]
            return values.min(), values.max()
        [[low, high]] = whole.extents(axis, self._axes, self._values[None])
        return low, high

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, k) draws of the k free axes."""
        chains = self._root._whole_chains if self.fixed else None
        if chains is None:
            return self.tent.sample(size, rng)
        sizes = [min(DRAWS_IN_BATCH, size - start) for start in range(0, size, DRAWS_IN_BATCH)]
        parts = [chains.sample(self._axes, self._values, part, rng) for part in sizes]
        return np.concatenate(parts).take(self.free, axis=1)

    def _with_fixed(self, rows: Floats) -> Floats:
        """A new array of the (m, k) rows, each with the fixed values put before it."""
        return np.hstack([np.tile(self._values, (len(rows), 1)), rows])

    def _is_whole(self, axes: Sequence[int]) -> bool:
        """Whether `axes` are all those of the whole tent, in its order."""
        return not self.fixed and list(axes) == self.free

    def _whole_rows(self, axes: Sequence[int], rows: Floats) -> Floats:
        """Points of the whole tent, from values of all the free axes in any order."""
        if self._is_whole(axes):
            return rows
        return self._with_fixed(rows).take(np.argsort([*self._axes, *axes]), axis=1)

    def _log_given(
        self, axes: list[int], rows: Floats, n_threads: int | None
    ) -> tuple[Floats, Floats]:
        """The rows to condition on, and their log-densities: NaN where there is no conditional."""

        def log_density(given: Floats) -> Floats:
            values = self._integrator.log_mass(axes, given, n_threads=n_threads)
            return np.where(np.isneginf(values), np.nan, values)

        return self._up_to_corners(log_density, axes, rows)

    def _up_to_corners(
        self, measure: Callable[[Floats], Floats], axes: list[int], rows: Floats
    ) -> tuple[Floats, Floats]:
        """Extend a `measure` of sections, which is NaN on empty ones, to the support's corners.

        Returns the rows at which it was taken, and its values.
        """
        values = measure(rows)
        empty = np.isnan(values)
        if empty.any():
            rows = rows.copy()
            rows[empty] = self._off_corners(axes, rows[empty])
            values[empty] = measure(rows[empty])
        return rows, values

    @lazy_property
    def _least_fraction(self) -> float:
        """The least fraction of the way to the centre that rounding cannot undo on any axis."""
        points = self.whole.points
        size_over_range = np.abs(points).max(axis=0) / np.ptp(points, axis=0)
        return 32 * COORDINATE_ROUNDING * float(size_over_range.max())

    @property
    def _inset(self) -> float:
        """The fraction of the way to the centre by which a row is moved off a corner."""
        return max(INSET, self._least_fraction)

    def _off_corners(self, axes: list[int], rows: Floats) -> Floats:
        """The rows, with any whose section is a mere corner of the support moved just inside.

        Such a section has no volume, or too little to survive rounding, but those beside it do.
        """
        on_edge = max(ON_EDGE, self._root._least_fraction)
        inset = self._root._inset
        fractions = np.array([-inset, 0, on_edge, inset])[:, None, None]
        with np.errstate(over="ignore", invalid="ignore"):
            moved = rows + fractions * (self._integrator.centre[axes] - rows)
        moved = np.where(np.isfinite(moved), moved, rows)
        outward, here, edge, inward = moved

        # Each test is made only of the rows that passed the one before. Across a face the density
        # is continuous from inside. At a corner it rises from 0.
        log_mass = partial(self._integrator.log_mass, axes)
        at_corner = np.isfinite(log_mass(edge))
        at_corner[at_corner] = np.isneginf(log_mass(outward[at_corner]))
        at_corner[at_corner] = log_mass(here[at_corner]) < log_mass(inward[at_corner]) - np.log(2)
        return np.where(at_corner[:, None], inward, rows)
