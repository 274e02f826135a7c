"""The distributions that a study knows by name."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._utils.checks import one_of, positive_number
from .._utils.typing import Floats

MAX_DIMENSION = 100  # far past any fit, and small enough that a slip allocates nothing large


def distribution(name: str) -> Any:
    """The distribution that a name such as ``"gaussian:rho=0.5,d=3"`` stands for.

    Parameters
    ----------
    name : str
        ``gaussian`` (with ``d``, ``rho``, ``stretch``), ``gamma`` (``d``, ``a``), ``laplace`` or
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


@dataclass(frozen=True)
class _Independent:
    """d independent copies of a law on the line."""

    law: Any
    d: int

    def rvs(self, size: int, random_state: np.random.Generator | None = None) -> Floats:
        return self.law.rvs(size=(size, self.d), random_state=random_state)

    def logpdf(self, points: Floats) -> Floats:
        return self.law.logpdf(np.reshape(points, (-1, self.d))).sum(axis=1)

    def pdf(self, points: Floats) -> Floats:
        return np.exp(self.logpdf(points))

    def mean(self) -> Floats:
        return np.full(self.d, self.law.mean())

    def cov(self) -> Floats:
        return self.law.var() * np.eye(self.d)


def _gaussian(d: int = 2, rho: float = 0.0, stretch: float = 1.0) -> Any:
    """Equal correlations `rho`, and unit variances but for the last axis, scaled by `stretch`."""
    least = -1 / max(d - 1, 1)
    if not least < rho < 1:
        raise ValueError(f"rho must be between {least:g} and 1 in d = {d}, not {rho}")
    scales = np.append(np.ones(d - 1), positive_number(stretch, "stretch"))
    return stats.multivariate_normal(cov=(rho + (1 - rho) * np.eye(d)) * np.outer(scales, scales))


def _gamma(d: int = 2, a: float = 2.0) -> Any:
    if not 1 <= a < math.inf:
        raise ValueError(f"a must be finite and at least 1, which keeps the density bounded: {a}")
    return _Independent(stats.gamma(a), d)


FAMILIES: dict[str, Callable[..., Any]] = {
    "gaussian": _gaussian,
    "gamma": _gamma,
    "laplace": lambda d=2: _Independent(stats.laplace(), d),
    "uniform": lambda d=2: _Independent(stats.uniform(), d),
}
