"""The distributions that a study knows by name."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .._utils.checks import one_of, positive_number
from .._utils.typing import Floats
from ._streams import numpy_global

MAX_DIMENSION = 100  # far past any fit, and small enough that a slip allocates nothing large


def distribution(name: str) -> Any:
    """The distribution that a name such as ``"gaussian:rho=0.5,d=3"`` stands for.

    Parameters
    ----------
    name : str
        ``gaussian`` (with ``d``, ``rho``, ``stretch``), ``logistic`` (``d``), ``t`` (``d``,
        ``rho``, ``df``), ``lognormal`` (``d``, ``rho``), ``gamma`` (``d``, ``a``), ``laplace`` or
        ``uniform`` (``d``). Settings follow a colon.

    Returns
    -------
    object
        It has ``rvs(size, random_state)``, ``logpdf`` and ``pdf``.

    Examples
    --------
    >>> from mtp2core import study
    >>> study.distribution("gaussian:rho=0.5,stretch=2").cov
    array([[1., 1.],
           [1., 4.]])
    """
    family, _, listed = name.partition(":")
    make = FAMILIES[one_of(family, "the family of a distribution", tuple(FAMILIES))]
    known = tuple(inspect.signature(make).parameters)
    settings: dict[str, Any] = {}
    for setting in listed.split(",") if listed else ():
        key, _, value = (part.strip() for part in setting.partition("="))
        if one_of(key, f"a setting of {family}", known) in settings:
            raise ValueError(f"{name!r} sets {key} twice")
        try:
            settings[key] = int(value) if key == "d" else float(value)
        except ValueError:
            kind = "an integer" if key == "d" else "a number"
            raise ValueError(f"{key} in {name!r} must be {kind}, not {value!r}") from None
    if not 1 <= settings.get("d", 1) <= MAX_DIMENSION:
        raise ValueError(f"d in {name!r} must be from 1 to {MAX_DIMENSION}")
    return make(**settings)


class _Distribution(ABC):
    """A distribution in `d` dimensions. A subclass sees only (m, d) points and a generator."""

    d: int

    @abstractmethod
    def _draw(self, size: int, rng: Any) -> Floats:
        """(size, d) draws, from a `Generator` or a `RandomState`."""

    @abstractmethod
    def _logpdf(self, rows: Floats) -> Floats:
        """The log-density at (m, d) points, where floating-point errors are ignored."""

    def rvs(self, size: int = 1, random_state: Any = None) -> Floats:
        """(size, d) draws. `random_state` is as in scipy.stats."""
        if random_state is None:
            random_state = numpy_global()
        elif not isinstance(random_state, (np.random.Generator, np.random.RandomState)):
            random_state = np.random.RandomState(random_state)
        return self._draw(size, random_state)

    def logpdf(self, points: ArrayLike) -> Floats:
        """(m,) logarithms of the density, at (m, d) points or at one."""
        points = np.asarray(points, dtype=float)
        if points.ndim > 1 and self.d > 1 and points.shape[-1] != self.d:
            raise ValueError(f"points must have shape (m, {self.d}), not {points.shape}")
        with np.errstate(all="ignore"):
            return self._logpdf(points.reshape(-1, self.d))

    def pdf(self, points: ArrayLike) -> Floats:
        """(m,) values of the density, at (m, d) points or at one."""
        with np.errstate(under="ignore"):
            return np.exp(self.logpdf(points))


@dataclass(frozen=True)
class _Independent(_Distribution):
    """d independent copies of a scipy.stats distribution on the line."""

    law: Any
    d: int

    def _draw(self, size: int, rng: Any) -> Floats:
        return self.law.rvs(size=(size, self.d), random_state=rng)

    def _logpdf(self, rows: Floats) -> Floats:
        return self.law.logpdf(rows).sum(axis=1)

    def mean(self) -> Floats:
        return np.full(self.d, self.law.mean())

    def cov(self) -> Floats:
        return self.law.var() * np.eye(self.d)


@dataclass(frozen=True)
class _Logistic(_Distribution):
    """Gumbel's multivariate logistic distribution, whose cdf is 1 / (1 + Σ exp(−xᵢ)).

    Its density is d! exp(−Σ xᵢ) / (1 + Σ exp(−xᵢ))^(d + 1), which is LLC. Each column is standard
    logistic, and each pair has the correlation 1/2.
    """

    d: int

    def _draw(self, size: int, rng: Any) -> Floats:
        # With independent standard exponentials, Xᵢ = log(E₀ / Eᵢ) has that cdf.
        exponentials = rng.standard_exponential((size, self.d + 1))
        return np.log(exponentials[:, :1] / exponentials[:, 1:])

    def _logpdf(self, rows: Floats) -> Floats:
        exponents = np.vstack([np.zeros(len(rows)), -rows.T])
        exponents -= exponents.max(axis=0)  # this changes nothing, and keeps exp in range
        log_sums = np.log(np.exp(exponents).sum(axis=0))
        values = special.gammaln(self.d + 1) + exponents.sum(axis=0) - (self.d + 1) * log_sums
        return np.where(np.isinf(rows).any(axis=1), -np.inf, values)

    def mean(self) -> Floats:
        return np.zeros(self.d)

    def cov(self) -> Floats:
        return math.pi**2 / 6 * (1 + np.eye(self.d))


@dataclass(frozen=True)
class _Lognormal(_Distribution):
    """The exponential of each column of a `gaussian` with mean 0 and unit variances."""

    gaussian: Any
    d: int

    def _draw(self, size: int, rng: Any) -> Floats:
        return np.exp(self.gaussian.rvs(size, rng)).reshape(size, self.d)

    def _logpdf(self, rows: Floats) -> Floats:
        is_outside = ((rows <= 0) | (rows == np.inf)).any(axis=1)
        logs = np.log(np.where(is_outside[:, None], 1, rows))
        return np.where(is_outside, -np.inf, self.gaussian.logpdf(logs) - logs.sum(axis=1))

    def mean(self) -> Floats:
        return np.full(self.d, math.exp(0.5))

    def cov(self) -> Floats:
        return math.e * np.expm1(self.gaussian.cov)


def _correlations(d: int, rho: float) -> Floats:
    """The (d, d) correlation matrix in which every pair has `rho`."""
    least = -1 / max(d - 1, 1)
    if not least < rho < 1:
        raise ValueError(f"rho must be between {least:g} and 1 in d = {d}, not {rho}")
    return rho + (1 - rho) * np.eye(d)


def _gaussian(d: int = 2, rho: float = 0.0, stretch: float = 1.0) -> Any:
    """Equal correlations `rho`, and unit variances but for the last axis, scaled by `stretch`."""
    correlations = _correlations(d, rho)
    scales = np.append(np.ones(d - 1), positive_number(stretch, "stretch"))
    return stats.multivariate_normal(cov=correlations * np.outer(scales, scales))


def _student(d: int = 2, rho: float = 0.0, df: float = 5.0) -> Any:
    """A `_gaussian` over √(χ² / df), with one χ² of `df` degrees of freedom for all columns."""
    return stats.multivariate_t(shape=_correlations(d, rho), df=positive_number(df, "df"))


def _gamma(d: int = 2, a: float = 2.0) -> Any:
    """Independent gamma columns of shape `a` and unit scale."""
    if not 1 <= a < math.inf:
        raise ValueError(f"a must be finite and at least 1, which keeps the density bounded: {a}")
    return _Independent(stats.gamma(a), d)


FAMILIES: dict[str, Callable[..., Any]] = {
    "gaussian": _gaussian,
    "logistic": lambda d=2: _Logistic(d),
    "t": _student,
    "lognormal": lambda d=2, rho=0.0: _Lognormal(_gaussian(d, rho), d),
    "gamma": _gamma,
    "laplace": lambda d=2: _Independent(stats.laplace(), d),
    "uniform": lambda d=2: _Independent(stats.uniform(), d),
}
