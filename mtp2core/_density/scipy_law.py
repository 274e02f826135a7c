"""A law of one column as a distribution of scipy.stats.

The methods whose names scipy fixes, such as `_pdf`, are the hooks of `rv_continuous`. Each kind of
law imports this module only when it is asked to, since scipy.stats is slow to import. Pickles of
frozen distributions name these classes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from .._utils.errors import ignoring_underflow
from .._utils.gaussians import REACH
from .._utils.lazy import lazy_property
from .._utils.typing import Floats
from .mass_table import MassTable
from .quantiles import invert_from_ends

# A quadrature's panels end at the quantiles with these normal scores, and at their mirror images.
SCORES = np.linspace(-8, 0, 400)
GAUSS_NODES = 4  # on each panel


def _elementwise(query: Callable[[Floats], Floats], x: Floats) -> Floats:
    """A query of a law of one column, with the shape of `x`. scipy's samplers pass a float."""
    return query(np.reshape(x, -1)).reshape(np.shape(x))[()]


class _Law(stats.rv_continuous, ABC):
    """The members that every law has. scipy checks and broadcasts the arguments."""

    def __init__(self, law: Any, **options: Any) -> None:
        self._law = law
        super().__init__(**{"name": "mtp2core", **options})

    def _updated_ctor_param(self) -> dict[str, Any]:
        """scipy freezes a distribution by making another from these arguments."""
        return {**super()._updated_ctor_param(), "law": self._law}

    def _shape_info(self) -> list[Any]:
        """The law has no parameters. `scipy.stats.make_distribution` asks for their domains."""
        return []

    def _logpdf(self, x: Floats) -> Floats:
        return _elementwise(self._law.logpdf, x)

    def _pdf(self, x: Floats) -> Floats:
        return _elementwise(self._law.pdf, x)

    def _rvs(self, size: tuple[int, ...], random_state: Any) -> Floats:
        return self._law.rvs(size, random_state)[..., 0]

    @ignoring_underflow
    def _stats(self, moments: str = "mv") -> tuple[float, float, float | None, float | None]:
        [mean], [variance] = self._law.mean(), self._law.var()
        if "s" not in moments and "k" not in moments:
            return mean, variance, None, None
        points, masses = self._quadrature
        scores = (points - mean) / np.sqrt(variance)
        return mean, variance, masses @ scores**3, masses @ scores**4 - 3

    @ignoring_underflow
    def _munp(self, n: int) -> float:
        points, masses = self._quadrature
        return float(masses @ points**n)

    @ignoring_underflow
    def _entropy(self) -> float:
        points, masses = self._quadrature
        return float(-masses @ self._logpdf(points))

    @abstractmethod
    def _tent_law(self) -> Any:
        """The law without any Gaussian. The density may jump or plunge at its ends."""

    @lazy_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        """Points and their masses. scipy's own rule misses a law that is narrow or far from 0."""
        levels, tent = special.ndtr(SCORES), self._tent_law()
        quantiles = [find(levels) for find in (self._ppf, self._isf, tent.ppf, tent.isf)]
        edges = np.unique(np.concatenate([*quantiles, tent.ppf([0, 1])]))
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
        halves = np.diff(edges)[:, None] / 2
        points = edges[:-1, None] + halves * (1 + nodes)
        masses = halves * weights * self._pdf(points)
        return points[masses > 0], masses[masses > 0] / masses.sum()


class _ExactLaw(_Law):
    """A law that has its own distribution function and quantiles."""

    def _cdf(self, x: Floats) -> Floats:
        return _elementwise(self._law.cdf, x)

    def _sf(self, x: Floats) -> Floats:
        return _elementwise(self._law.sf, x)

    def _ppf(self, q: Floats) -> Floats:
        return self._law.ppf(q)

    def _isf(self, q: Floats) -> Floats:
        return self._law.isf(q)


class _BoundedLaw(_ExactLaw):
    """A fit, or a marginal or conditional of one."""

    def _entropy(self) -> float:
        return self._law.entropy()

    def _tent_law(self) -> Any:
        return self._law


class _TailedLaw(_ExactLaw):
    """A fit mixed with a Gaussian."""

    def _tent_law(self) -> Any:
        return self._law._body


class _SmoothedLaw(_Law):
    """A fit convolved with a Gaussian. Its distribution function comes from a table."""

    def _tent_law(self) -> Any:
        return self._law._law

    @property
    def _kernel_std(self) -> float:
        """The standard deviation of the Gaussian."""
        return float(np.sqrt(self._law.kernel_cov[0, 0]))

    @lazy_property
    def _span(self) -> Floats:
        """The ends of an interval that holds all the mass that float64 can."""
        return self._tent_law().ppf([0, 1]) + REACH * self._kernel_std * np.array([-1, 1])

    @lazy_property
    def _table(self) -> MassTable:
        """The distribution function, tabulated over `_span`."""
        edges = np.insert(self._span, 1, self._law.mean())
        return MassTable(self._law.logpdf, edges, self._kernel_std)

    @ignoring_underflow
    def _cdf(self, x: Floats) -> Floats:
        return self._table.tail(x, 1)

    @ignoring_underflow
    def _sf(self, x: Floats) -> Floats:
        return self._table.tail(x, -1)

    @ignoring_underflow
    def _ppf(self, q: Floats) -> Floats:
        return invert_from_ends(self._table.tail, self._pdf, self._span, np.asarray(q), 1)

    @ignoring_underflow
    def _isf(self, q: Floats) -> Floats:
        return invert_from_ends(self._table.tail, self._pdf, self._span, np.asarray(q), -1)


def frozen_bounded(law: Any) -> Any:
    """The frozen distribution of a `TentLaw` of one column."""
    low, high = law.ppf([0, 1])
    return _BoundedLaw(law, a=low, b=high)()


def frozen_tailed(law: Any) -> Any:
    """The frozen distribution of a `Tailed` of one column, whose Gaussian has some weight."""
    return _TailedLaw(law)()


def frozen_smoothed(law: Any) -> Any:
    """The frozen distribution of a `Smoothed` of one column."""
    return _SmoothedLaw(law)()
