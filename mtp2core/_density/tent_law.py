"""What a fit has in common with its marginals and conditionals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.tent import Tent
from .._utils.arguments import (
    Axis,
    Names,
    axis_numbers,
    checked_threads,
    given_values,
    probabilities,
    query_rows,
)
from .._utils.checks import as_floats
from .._utils.errors import ignoring_underflow
from .._utils.typing import Floats, Shape
from .box_tree import COORDINATE_ROUNDING
from .predictive import Predictive
from .quantiles import invert
from .section import Section
from .simplex_sections import HEIGHT
from .tracing import traced_tent

if TYPE_CHECKING:
    from .base import ScipyLaw

PLATEAU_DEPTH = 1e-9  # nats; poles this near the top are a plateau, as far as any solver can tell
ZOOMS, ZOOM_POINTS = 12, 33  # each zoom narrows a search 16-fold, so together they reach 4e-15
ENTROPY_NODES = 3  # of the Gauss rule on each piece of a traced marginal
ENTROPY_TOLERANCE = 1e-3  # nats of bend in such a piece


class TentLaw(Predictive):
    """The law of some axes of exp(tent), perhaps given the values of others.

    It checks arguments, and translates its own positions of axes into the whole tent's. Its
    `Section` computes.
    """

    shape: Shape
    _section: Section
    _axes: list[int]  # of the whole tent

    def _logpdf(self, rows: Floats, n_threads: int | None) -> Floats:
        return self._section.logpdf(self._axes, rows, n_threads)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        draws = self._section.sample(size, rng)
        return draws if self._axes == self._section.free else draws.take(self._columns, axis=1)

    def _moments(self) -> tuple[Floats, Floats]:
        mean, cov = self._section.moments
        return mean[self._columns], cov[np.ix_(self._columns, self._columns)]

    def _to_scipy(self) -> ScipyLaw:
        from .scipy_law import frozen_bounded

        return frozen_bounded(self)

    @property
    def _columns(self) -> list[int]:
        """The position of each of this law's axes among its section's free ones."""
        return [self._section.free.index(axis) for axis in self._axes]

    @ignoring_underflow
    def grad_logpdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The gradient of `logpdf`. A marginal that leaves out an axis does not have it.

        Parameters
        ----------
        Z, n_threads
            As in `logpdf`.

        Returns
        -------
        ndarray, shape (m, d)
            On a crease, the gradient of either side. NaN outside the support.

        Examples
        --------
        >>> import mtp2core
        >>> mtp2core.fit([0.0, 1.0], weights=[3, 1]).grad_logpdf([0.5, 2.0]).round(1)
        array([[-3.6],
               [ nan]])
        """
        rows, shape = query_rows(Z, self.d, self.names)
        return self._gradient(rows, checked_threads(n_threads)).reshape(*shape, self.d)

    def _gradient(self, rows: Floats, n_threads: int | None) -> Floats:
        """The (m, d) gradients of the log-density at checked rows. A true marginal is refused."""
        if self.d < len(self._section.free):
            raise ValueError(
                "a marginal has no grad_logpdf: take differences of its logpdf, "
                "or fit these columns alone"
            )
        return self._section.gradient(self._axes, rows, n_threads)

    def marginal(self, axes: Axis | Iterable[Axis]) -> Derived:
        """The exact distribution of some axes. It has the same `shape`.

        Parameters
        ----------
        axes : int, str, or a sequence of them
            Positions or column names, in the order wanted.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.marginal(0).pdf([0.25, 0.5]).round(2)
        array([0.5, 1. ])
        """
        return self._marginal(axis_numbers(axes, self.d, self.names))

    def _marginal(self, kept: list[int]) -> Derived:
        """`marginal`, for checked positions."""
        return self._derive(self._section, kept)

    @ignoring_underflow
    def conditional(self, given: Mapping[Any, float]) -> Derived:
        """The exact distribution of the other axes, in their order. It has the same `shape`.

        Parameters
        ----------
        given : mapping
            The value of each axis that is known, by position or column name.

        Raises
        ------
        ValueError
            If the values are outside the support.

        See Also
        --------
        conditional_mean, conditional_ppf, rosenblatt : For many values at once.

        Notes
        -----
        At a corner of the support, such as the row with a column's greatest value, the other axes
        have no room. The result is then the conditional a little further in, by 1e-8 of the way
        to the support's centre, which is all but a point mass.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.conditional({0: 0.5}).ppf([0, 0.5, 1]).round(2)
        array([0.  , 0.25, 0.5 ])
        """
        return self._conditional(given_values(given, self.d, self.names), dict(given))

    def _conditional(self, known: dict[int, float], as_given: object) -> Derived:
        """`conditional`, for checked values by position. An error quotes them `as_given`."""
        section = self._section.given({self._axes[axis]: value for axis, value in known.items()})
        if section.log_mass == -math.inf:
            raise ValueError(
                f"the density is 0 wherever {as_given} holds, so there is no conditional: "
                "give values inside the support, or use with_tails"
            )
        return self._derive(section, [axis for axis in range(self.d) if axis not in known])

    def _derive(self, section: Section, kept: list[int]) -> Derived:
        """The law of the axes at the positions `kept`, on this or a further section."""
        names = None if self.names is None else tuple(self.names[axis] for axis in kept)
        return Derived(section, [self._axes[axis] for axis in kept], names, self.shape)

    def _conditional_means(self, axis: int, rows: Floats, n_threads: int | None) -> Floats:
        *others, wanted = self._with_last(axis)
        return self._section.conditional_mean(wanted, others, rows, n_threads)

    def _conditional_quantiles(
        self, axis: int, rows: Floats, levels: Floats, n_threads: int | None
    ) -> Floats:
        each = np.broadcast_to(levels, (len(rows), len(levels)))
        return self._section.conditional_quantiles(self._with_last(axis), rows, each, n_threads)[1]

    def _with_last(self, axis: int) -> list[int]:
        """This law's axes as the whole tent numbers them, with the one at a position moved last."""
        return [*self._axes[:axis], *self._axes[axis + 1 :], self._axes[axis]]

    @ignoring_underflow
    def rosenblatt(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """Each axis's exact conditional distribution function, given the axes before it.

        This maps draws from the density to independent uniforms, so it gives residuals by which
        to check a fit. For another order of the axes, call it on ``marginal(order)``.

        Parameters
        ----------
        Z, n_threads
            As in `logpdf`.

        Returns
        -------
        ndarray, shape (m, d)
            NaN for an axis if the values before it are outside the support. A corner of the
            support is treated as in `conditional`.

        References
        ----------
        Rosenblatt, M. (1952). Remarks on a multivariate transformation. *The Annals of
        Mathematical Statistics* 23, 470–472.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.rosenblatt([[0.5, 0.1]]).round(2)
        array([[0.25, 0.2 ]])
        """
        rows, shape = query_rows(Z, self.d, self.names)
        n_threads = checked_threads(n_threads)
        uniforms = np.full(rows.shape, np.nan)
        uniforms[:, 0] = self._marginal([0]).cdf(rows[:, 0], n_threads=n_threads)
        for count in range(2, self.d + 1):
            known = ~np.isnan(rows[:, :count]).any(axis=1)
            uniforms[known, count - 1] = self._section.conditional_cdf(
                self._axes[:count], rows[known, :count], n_threads
            )
        return uniforms.reshape(*shape, self.d)

    @ignoring_underflow
    def inverse_rosenblatt(self, U: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """Each axis's conditional quantile, given the axes before it: the inverse of `rosenblatt`.

        It maps independent uniforms to draws from the density, and does so continuously. That
        suits quasi-Monte Carlo, and comparing densities on common random numbers.

        Parameters
        ----------
        U : array_like, shape (m, d) or (..., d)
            Numbers from 0 to 1. A data frame's columns are matched as in `logpdf`.
        n_threads : int, optional
            As in `logpdf`.

        Returns
        -------
        ndarray, shape (m, d)
            NaN from the first axis whose number is outside [0, 1]. A row that reaches a corner of
            the support is moved just inside, as in `conditional`.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.inverse_rosenblatt([[0.25, 0.2]]).round(2)
        array([[0.5, 0.1]])
        """
        uniforms, shape = query_rows(U, self.d, self.names, "U")
        n_threads = checked_threads(n_threads)
        rows = np.full(uniforms.shape, np.nan)
        rows[:, 0] = self._section.quantiles(self._axes[0], 1, uniforms[:, 0], n_threads)
        for axis in range(1, self.d):
            known = ~np.isnan(rows[:, axis - 1])
            if known.any():
                levels = uniforms[known, axis, None]
                rows[known, :axis], rows[known, axis : axis + 1] = (
                    self._section.conditional_quantiles(
                        self._axes[: axis + 1], rows[known, :axis], levels, n_threads
                    )
                )
        return rows.reshape(*shape, self.d)

    @ignoring_underflow
    def entropy(self) -> float:
        """The differential entropy, ``-E[logpdf]``, in nats.

        It is exact for a fit or a conditional. For a marginal, which must have one axis, it comes
        from quadrature, and is within about 1e-6.

        Examples
        --------
        >>> import mtp2core
        >>> round(mtp2core.fit([0.0, 2.0]).entropy(), 4)
        0.6931
        """
        if self._is_tent("entropy"):
            return self._section.entropy
        knots = self._traced(ENTROPY_TOLERANCE).points
        nodes, weights = np.polynomial.legendre.leggauss(ENTROPY_NODES)
        half_widths = np.diff(knots, axis=0) / 2
        points = knots[:-1] + half_widths * (1 + nodes)
        logs = self.logpdf(points[..., None])
        masses = half_widths * weights * np.exp(logs)
        return float(-np.average(logs[masses > 0], weights=masses[masses > 0]))

    def _traced(self, tolerance: float) -> Tent:
        """This law of one column as a tent, within about `tolerance` nats at its top."""
        return traced_tent(self.logpdf, *self._section.extent(self._axes[0]), tolerance)

    @ignoring_underflow
    def cdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The probability that every axis is at most its value in a row.

        Parameters
        ----------
        Z, n_threads
            As in `logpdf`. An infinite value leaves its axis unbounded.

        Returns
        -------
        ndarray, shape (m,) or (...)

        Notes
        -----
        It is exact for up to four dimensions, and for one or two axes of any fit. Otherwise it is
        the share of 2¹⁸ fixed draws, which has a standard error of at most 0.001.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.cdf([[0.5, 0.5], [1.0, 0.5]]).round(2)
        array([0.25, 0.75])
        """
        return self._tail(Z, 1, n_threads)

    @ignoring_underflow
    def sf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The probability that every axis is above its value in a row. See `cdf`.

        In one dimension it is ``1 - cdf``, but stays accurate where `cdf` rounds to 1.
        """
        return self._tail(Z, -1, n_threads)

    @ignoring_underflow
    def ppf(self, q: ArrayLike) -> Floats:
        """The quantiles, in one dimension: the inverse of `cdf`, and NaN outside [0, 1]."""
        return self._quantiles(q, 1)

    @ignoring_underflow
    def isf(self, q: ArrayLike) -> Floats:
        """The inverse of `sf`, in one dimension."""
        return self._quantiles(q, -1)

    def median(self) -> float:
        """``ppf(0.5)``, in one dimension."""
        return float(self.ppf(0.5))

    def _only_axis(self) -> int:
        """The whole tent's number for this law's one axis. A law of more is refused."""
        if self.d != 1:
            raise ValueError(
                f"quantiles need one dimension, not {self.d}: take marginal(axis) first"
            )
        return self._axes[0]

    def _tail(self, Z: ArrayLike, sign: int, n_threads: int | None) -> Floats:
        """`cdf` if `sign` is 1, and `sf` if it is −1."""
        rows, shape = query_rows(Z, self.d, self.names)
        n_threads = checked_threads(n_threads)

        # Past the ends of the support, the answer is exactly 0 or 1.
        ends = np.array([self._section.extent(axis) for axis in self._axes])
        low, high = np.sort(sign * ends).T
        known = ~np.isnan(rows).any(axis=1)
        certain = (sign * rows >= high).all(axis=1)
        possible = (sign * rows > low).all(axis=1)
        out = np.where(known, certain, np.nan)

        cut = possible & ~certain
        if cut.any():
            out[cut] = self._section.tail(self._axes, sign, rows[cut], n_threads)
        return out.reshape(shape)[()]

    def _quantiles(self, q: ArrayLike, sign: int) -> Floats:
        """`ppf` if `sign` is 1, and `isf` if it is −1."""
        return self._section.quantiles(self._only_axis(), sign, as_floats(q, "q"))

    @ignoring_underflow
    def mode(self) -> Floats:
        """A (d,) point where the density is highest; on a plateau, one in its middle."""
        if self._is_tent("mode"):
            tent = self._section.tent
            plateau = tent.points[tent.heights >= tent.heights.max() - PLATEAU_DEPTH]
            return plateau.mean(0)[self._columns]
        return np.array([_maximise(self.logpdf, *self._section.extent(self._axes[0]))[0]])

    @ignoring_underflow
    def highest_density_level(self, mass: ArrayLike) -> Floats:
        """The greatest c for which the region ``pdf >= c`` holds at least `mass`.

        That region is convex, and is the smallest that holds so much.

        Parameters
        ----------
        mass : float or array_like
            Between 0 and 1.

        Examples
        --------
        >>> import mtp2core
        >>> density = mtp2core.fit([0.0, 1.0, 1.5, 2.0, 4.0])
        >>> draws = density.sample(100_000, rng=0)
        >>> print((density.pdf(draws) >= density.highest_density_level(0.9)).mean().round(2))
        0.9
        """
        masses = probabilities(mass, "mass")
        if not self._is_tent("highest_density_level"):
            levels = [self._interval_level(each) for each in masses.flat]
            return np.reshape(levels, masses.shape)[()]
        simplices, heights = self._section.simplices, self._section.tent.heights

        def tail(depths: Floats) -> tuple[Floats, Floats]:
            levels = -depths[:, None]
            log_held = simplices.log_mass([HEIGHT], levels, bounded=1, sign=-1)
            return np.exp(log_held), np.exp(simplices.log_mass([HEIGHT], levels))

        depths = invert(tail, -heights.max(), -heights.min(), masses.ravel())
        # Lower the level by its rounding, so that all of a plateau is at or above it.
        rounding = 4 * COORDINATE_ROUNDING * (1 + np.abs(depths))
        return np.exp(-depths - rounding).reshape(masses.shape)[()]

    def _interval_level(self, mass: float) -> float:
        """`highest_density_level` of a law of one column, by a search.

        Of the intervals [ppf(u), ppf(u + mass)], it finds the one where the lesser density at the
        two ends is greatest.
        """

        def lower_end(skipped: Floats) -> Floats:
            ends = self.ppf(np.append(skipped, np.minimum(skipped + mass, 1)))
            return self.pdf(ends).reshape(2, -1).min(axis=0)

        return _maximise(lower_end, 0, 1 - mass)[1]

    def _is_tent(self, member: str) -> bool:
        """Whether no axis is integrated out. If one is, only a search on a line can serve."""
        whole = self.d == len(self._section.free)
        if not whole and self.d > 1:
            raise ValueError(
                f"{member} of a marginal needs one dimension, not {self.d}: "
                "take a marginal of one axis, or fit these columns alone"
            )
        return whole


class Derived(TentLaw):
    """A marginal or conditional of a fit: exact, immutable and picklable.

    Attributes
    ----------
    shape : str
        That of the fit, since every class is closed under both operations.
    """

    def __init__(self, section: Section, axes: list[int], names: Names, shape: str) -> None:
        self._set(_section=section, _axes=axes, d=len(axes), names=names, shape=shape)

    def __repr__(self) -> str:
        kind, given = "Marginal", ""
        if self._section.fixed:
            kind, given = "Conditional", f", given={self._section.fixed}"
        names = "" if self.names is None else f", names={self.names}"
        return f"{kind}(shape={self.shape!r}, axes={tuple(self._axes)}{names}{given})"


def _maximise(function: Callable[[Floats], Floats], low: float, high: float) -> tuple[float, float]:
    """Where a unimodal function is greatest, and its value there."""
    for _ in range(ZOOMS):
        grid = np.linspace(low, high, ZOOM_POINTS)
        values = function(grid)
        plateau = np.flatnonzero(values >= values.max() - PLATEAU_DEPTH * abs(values.max()))
        best = int(np.median(plateau))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, ZOOM_POINTS - 1)]
    return float(grid[best]), float(values[best])
