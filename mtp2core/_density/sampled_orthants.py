"""The joint distribution function where cutting the tent would take too long."""

from collections.abc import Callable, Sequence

import numpy as np

from .._utils.lazy import lazy_method
from .._utils.typing import Floats
from .box_tree import BoxTree

DRAWS = 1 << 18  # a fraction of so many has a standard error of at most 0.001


class SampledOrthants:
    """Fractions of one fixed sample, so that they are repeatable and never decrease."""

    def __init__(self, sample: Callable[[int, np.random.Generator], Floats]) -> None:
        self._draws = sample(DRAWS, np.random.default_rng(0))

    def tail(
        self, columns: Sequence[int], sign: int, rows: Floats, n_threads: int | None
    ) -> Floats:
        """The fraction of draws at or below each row in all `columns`, or above if sign < 0."""
        log_fractions, _ = self._tree(tuple(columns), sign).integrate(sign * rows, 0, n_threads)
        return np.exp(log_fractions)

    @lazy_method(most=lambda _: 2)
    def _tree(self, columns: tuple[int, ...], sign: int) -> BoxTree:
        """Each draw is a simplex of one corner, which no plane can cut."""
        vertices = np.column_stack([sign * self._draws[:, list(columns)], np.zeros(DRAWS)])
        simplices = np.arange(DRAWS, dtype=np.int32)[:, None]
        masses = np.full(DRAWS, 1 / DRAWS)
        return BoxTree(vertices, len(columns), simplices, masses, masses)
