"""The members that every distribution has."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._utils.arguments import Names, checked_threads, query_rows
from .._utils.checks import whole_number
from .._utils.errors import ignoring_underflow
from .._utils.typing import Floats

if TYPE_CHECKING:  # scipy.stats is slow to import
    from scipy.stats import rv_continuous
    from scipy.stats._distn_infrastructure import rv_continuous_frozen

    ScipyLaw: TypeAlias = rv_continuous_frozen[rv_continuous, float]

Seed = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


class Distribution(ABC):
    """An immutable, picklable probability distribution with a density.

    Attributes
    ----------
    d : int
        The dimension.
    names : tuple of str or None
        The names of the axes, if the sample had any.
    """

    d: int
    names: Names

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name!r}")

    def _set(self, **members: Any) -> None:
        """Set attributes while an object is being built, past the guard of `__setattr__`."""
        self.__dict__.update(members)

    @abstractmethod
    def _logpdf(self, rows: Floats, n_threads: int | None) -> Floats:
        """The log-density at checked (m, d) rows."""

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, d) draws."""

    @abstractmethod
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and covariance."""

    @ignoring_underflow
    def logpdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The log-density: ``-inf`` outside the support, and NaN only for NaN.

        Parameters
        ----------
        Z : array_like, shape (m, d) or (..., d)
            One row a point. In one dimension a vector holds m points. A data frame's columns
            are matched by name if the sample had names.
        n_threads : int, optional
            Threads for long queries. The default is every usable core.

        Returns
        -------
        ndarray, shape (m,) or (...)
            A scalar for a single point.
        """
        rows, shape = query_rows(Z, self.d, self.names)
        n_threads = checked_threads(n_threads)
        values = self._logpdf(rows, n_threads) if len(rows) else np.empty(0)
        return values.reshape(shape)[()]

    @ignoring_underflow
    def pdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The density: 0 outside the support. The arguments are those of `logpdf`."""
        return np.exp(self.logpdf(Z, n_threads=n_threads))

    @ignoring_underflow
    def sample(self, size: int, rng: Seed = None) -> Floats:
        """Exact, independent draws.

        Parameters
        ----------
        size : int
            How many.
        rng : int or numpy.random.Generator, optional
            A seed, or anything else that `numpy.random.default_rng` takes. By default the draws
            differ on every call, whatever `numpy.random.seed` has set.

        Returns
        -------
        ndarray, shape (size, d)
        """
        size, generator = whole_number(size, "size", 0), np.random.default_rng(rng)
        return self._sample(size, generator) if size else np.empty((0, self.d))

    def rvs(
        self, size: int | tuple[int, ...] = 1, random_state: Seed | np.random.RandomState = None
    ) -> Floats:
        """`sample`, with the arguments of `scipy.stats`.

        Parameters
        ----------
        size : int or tuple of int
            How many.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            A seed, or a source of random numbers. By default it is NumPy's global generator, which
            `numpy.random.seed` sets.

        Returns
        -------
        ndarray, shape (size, d) or (*size, d)
            No axis is squeezed out, even for one draw or one dimension. scipy's univariate
            functions, such as ``monte_carlo_test``, misread that: give them `to_scipy`'s ``rvs``.
        """
        sizes = size if isinstance(size, tuple) else (size,)
        counts = [whole_number(count, "size", 0) for count in sizes]
        if random_state is None or random_state is np.random:
            random_state = int.from_bytes(np.random.bytes(16), "little")
        elif isinstance(random_state, np.random.RandomState):
            random_state = int.from_bytes(random_state.bytes(16), "little")
        return self.sample(math.prod(counts), random_state).reshape(*counts, self.d)

    def to_scipy(self) -> ScipyLaw:
        """This law of one column as a frozen distribution of `scipy.stats`, like ``norm(0, 1)``.

        Its methods broadcast, ``rvs(size)`` has the shape `size`, and it has ``cdf``, ``logcdf``,
        ``ppf``, ``interval``, ``support`` and the rest, also for `Smoothed` and `Tailed`.

        Notes
        -----
        The samplers of `scipy.stats.sampling` take it. `scipy.stats.make_distribution` takes its
        ``dist``, as it takes ``norm`` and not ``norm(0, 1)``.

        Moments past the second, and the entropy of `Smoothed` and `Tailed`, come from quadrature,
        to about six digits. No member of `Smoothed` is more accurate than its `logpdf`.

        Examples
        --------
        >>> import mtp2core
        >>> law = mtp2core.fit([0.0, 2.0]).to_scipy()
        >>> law.rvs(size=3, random_state=0).shape, [round(float(x), 2) for x in law.interval(0.9)]
        ((3,), [0.1, 1.9])
        """
        if self.d != 1:
            raise ValueError(f"to_scipy needs one column, not {self.d}: take marginal(axis) first")
        return self._to_scipy()

    def _to_scipy(self) -> ScipyLaw:
        """`to_scipy`, for a law whose `d` is 1."""
        raise NotImplementedError(f"{type(self).__name__} has no form in scipy.stats")

    @ignoring_underflow
    def mean(self) -> Floats:
        """The exact (d,) mean."""
        return self._moments()[0].copy()

    @ignoring_underflow
    def cov(self) -> Floats:
        """The exact (d, d) covariance."""
        return self._moments()[1].copy()

    @ignoring_underflow
    def var(self) -> Floats:
        """The exact (d,) variances."""
        return self._moments()[1].diagonal().copy()

    def std(self) -> Floats:
        """The exact (d,) standard deviations."""
        return np.sqrt(self.var())

    def plot(
        self,
        ax: Any = None,
        *,
        data: ArrayLike | None = None,
        kind: str | None = None,
        color: Any = None,
        label: str | None = None,
        key: bool = True,
    ) -> Any:
        """Draw the density with matplotlib, and return the axes. See `mtp2core.plot.plot`."""
        # Pictures are a layer above this one, and are loaded only by those who draw.
        draw = import_module("mtp2core.plot").plot
        return draw(self, ax, data=data, kind=kind, color=color, label=label, key=key)
