"""The regression of one axis on the others, for many rows at once."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._utils.arguments import Axis, axis_numbers, checked_threads, probabilities, query_rows
from .._utils.errors import ignoring_underflow
from .._utils.typing import Floats
from .base import Distribution


class Predictive(Distribution):
    """A distribution with exact conditionals. It checks the arguments, and shapes the results."""

    @abstractmethod
    def _conditional_means(self, axis: int, rows: Floats, n_threads: int | None) -> Floats:
        """(m,) means of the axis at a position, given finite (m, d − 1) rows of the others."""

    @abstractmethod
    def _conditional_quantiles(
        self, axis: int, rows: Floats, levels: Floats, n_threads: int | None
    ) -> Floats:
        """(m, k) quantiles of that axis given those rows, at (k,) levels from 0 to 1."""

    @ignoring_underflow
    def conditional_mean(
        self, axis: Axis, given: ArrayLike, *, n_threads: int | None = None
    ) -> Floats:
        """The exact mean of one axis for many values of the others: the fitted regression.

        Parameters
        ----------
        axis : int or str
            The position or name of the axis to predict.
        given : array_like, shape (m, d − 1)
            The other axes, in their order. In the plane a vector holds m values. A data frame's
            columns are matched by name, so it may hold `axis` too.
        n_threads : int, optional
            As in `logpdf`.

        Returns
        -------
        ndarray, shape (m,)
            NaN where the other axes are outside the support. At a corner of the support it is the
            limit from inside, as in `conditional`. With tails, every finite row has a mean.

        See Also
        --------
        conditional : The whole distribution, for one set of values.
        conditional_ppf : Quantiles, and so prediction intervals.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.conditional_mean(1, [0.4, 0.8, 2.0]).round(2)
        array([0.2, 0.4, nan])
        """
        number, rows, shape = self._axis_and_rows(axis, given, "conditional_mean", "mean()")
        finite = np.isfinite(rows).all(axis=1)
        means = np.full(len(rows), np.nan)
        means[finite] = self._conditional_means(number, rows[finite], checked_threads(n_threads))
        return means.reshape(shape)[()]

    @ignoring_underflow
    def conditional_ppf(
        self, axis: Axis, given: ArrayLike, q: ArrayLike, *, n_threads: int | None = None
    ) -> Floats:
        """The exact quantiles of one axis for many values of the others: quantile regression.

        Parameters
        ----------
        axis, given, n_threads
            As in `conditional_mean`.
        q : float or array_like, shape (k,)
            Levels from 0 to 1, the same for every row.

        Returns
        -------
        ndarray, shape (m, k), or (m,) for one number `q`
            NaN where `conditional_mean` is.

        Notes
        -----
        An interval between two quantiles ignores the error of the fit, so it covers fewer new rows
        than its levels say. That of ``with_tails("auto")`` comes much nearer.

        Examples
        --------
        >>> import mtp2core
        >>> triangle = mtp2core.fit([[0, 0], [1, 0], [1, 1]])
        >>> triangle.conditional_ppf(1, [0.4, 0.8, 2.0], [0.05, 0.95]).round(2)
        array([[0.02, 0.38],
               [0.04, 0.76],
               [ nan,  nan]])
        """
        number, rows, shape = self._axis_and_rows(axis, given, "conditional_ppf", "ppf(q)")
        levels, n_threads = probabilities(q, "q"), checked_threads(n_threads)
        finite = np.isfinite(rows).all(axis=1)
        quantiles = np.full((len(rows), levels.size), np.nan)
        quantiles[finite] = self._conditional_quantiles(
            number, rows[finite], levels.ravel(), n_threads
        )
        return quantiles.reshape((*shape, *levels.shape))[()]

    def _axis_and_rows(
        self, axis: Axis, given: ArrayLike, method: str, instead: str
    ) -> tuple[int, Floats, tuple[int, ...]]:
        """The position of `axis`, and `query_rows` of the other axes.

        In one dimension the error names the `method` that was called, and what to use `instead`.
        """
        [number] = axis_numbers([axis], self.d, self.names)
        if self.d == 1:
            raise ValueError(f"{method} needs another axis to be given: use {instead}")
        names = self.names and self.names[:number] + self.names[number + 1 :]
        return number, *query_rows(given, self.d - 1, names, "given")
