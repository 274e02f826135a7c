"""Concave piecewise-linear log-densities, in the user's coordinates."""

from typing import Protocol

import numpy as np

from .._utils.typing import Floats, Indices


class Tent(Protocol):
    """An immutable, picklable tent whose exponential integrates to 1."""

    @property
    def points(self) -> Floats:
        """(N, d) tent poles."""

    @property
    def heights(self) -> Floats:
        """(N,) log-density at the poles."""

    @property
    def simplices(self) -> Indices:
        """(T, d + 1) indices that tile the support; `TooLargeError` if too many to list."""

    def evaluate(self, queries: Floats, n_threads: int | None = None) -> Floats:
        """The log-density at C-contiguous (m, d) points: -inf outside, NaN only for NaN."""

    def gradient(self, queries: Floats, n_threads: int | None = None) -> Floats:
        """(m, d) gradients of `evaluate`: of either side on a crease, and NaN outside."""

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, d) exact draws."""

    def moments(self) -> tuple[Floats, Floats]:
        """The exact mean (d,) and covariance (d, d)."""
