"""The smoothed estimate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.arguments import Axis, axis_numbers, read_only
from .._utils.errors import ignoring_underflow
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Shape
from .base import Distribution
from .convolution import ExactConvolution, GriddedConvolution, SampledConvolution
from .section import Section
from .tent_law import Derived, TentLaw

if TYPE_CHECKING:
    from .base import ScipyLaw

LEAST_VARIANCE = 1e-8  # of the fit's variance; a smaller shortfall is the solver's residual
FARTHEST = 1e150  # standard deviations; beyond it the log-density itself overflows
PLANAR_TOLERANCE = 1e-6  # nats, in tracing a marginal of a planar fit; about 4,000 knots
SPATIAL_TOLERANCE = 1e-4  # the same for d ≥ 3, where a knot costs far more


class Smoothed(Distribution):
    """A fit convolved with a centred Gaussian, and so positive everywhere.

    `Density.smoothed` makes these.

    Attributes
    ----------
    shape : {"mtp2", "llc", "logconcave"}
        The fit's own shape if `kernel_cov` is diagonal, and otherwise ``"logconcave"``.
    restores : {"covariance", "variances", "nothing"}
        What `cov` shares with the sample.
    """

    shape: Shape
    restores: str
    _law: TentLaw
    _kernel_cov: Floats
    _root: Floats

    def __init__(self, law: TentLaw, kernel_cov: Floats, restores: str) -> None:
        self._set(
            d=law.d,
            names=law.names,
            shape="logconcave" if np.tril(kernel_cov, -1).any() else law.shape,
            restores=restores,
            _law=law,
            _kernel_cov=kernel_cov,
            _root=np.linalg.cholesky(kernel_cov),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_tent" in state:  # the first release held the tent, where this one holds its law
            axes, names, shape = list(range(state["d"])), state["names"], state["shape"]
            law = Derived(Section(state["_tent"], {}), axes, names, shape)
            state = vars(Smoothed(law, state["_kernel_cov"], state["restores"]))
        self._set(**state)

    def __repr__(self) -> str:
        return f"Smoothed(shape={self.shape!r}, d={self.d}, restores={self.restores!r})"

    @property
    def kernel_cov(self) -> Floats:
        """(d, d) covariance of the Gaussian."""
        return read_only(self._kernel_cov)

    @ignoring_underflow
    def marginal(self, axes: Axis | Iterable[Axis]) -> Smoothed:
        """The distribution of some axes: the fit's marginal, smoothed by the Gaussian's.

        Parameters
        ----------
        axes : int, str, or a sequence of them
            Positions or column names, in the order wanted.

        Notes
        -----
        Draws and moments are exact. For one axis, `logpdf` is within about 1e-6 nats if the fit is
        planar and 2e-4 otherwise, and less close in the tails. For more axes it is computed as
        for the whole smoothed density.
        """
        kept = axis_numbers(axes, self.d, self.names)
        kernel_cov = self._kernel_cov[np.ix_(kept, kept)]
        return Smoothed(self._law._marginal(kept), kernel_cov, self.restores)

    @lazy_property
    def _convolution(self) -> ExactConvolution | SampledConvolution:
        """What evaluates the log-density: a sum over simplices if there are at most two axes.

        A marginal of one axis is first approximated by a tent. Anything else is sampled.
        """
        section, axes = self._law._section, self._law._axes
        whole_d = len(section.free)
        if self.d == whole_d <= 2:
            return ExactConvolution(section.whole, axes, self.mean(), self._root)
        if self.d == 1:
            traced = self._law._traced(PLANAR_TOLERANCE if whole_d == 2 else SPATIAL_TOLERANCE)
            return ExactConvolution(traced, [0], self.mean(), self._root)
        return SampledConvolution(section.whole, axes, *section.moments, self._root)

    def _gridded(self) -> GriddedConvolution | None:
        """A far faster, rougher `_logpdf` for thousands of queries, if this is a planar fit."""
        if self.d != 2 or not isinstance(self._convolution, ExactConvolution):
            return None
        gridded = GriddedConvolution(self._convolution)
        return None if gridded.grid is None else gridded

    def _logpdf(self, rows: Floats, n_threads: int | None) -> Floats:
        out = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        near = (np.abs(rows - self.mean()) / FARTHEST < np.diag(self._root)).all(axis=1)
        if near.any():
            out[near] = self._convolution(rows[near], n_threads)
        return out

    def _to_scipy(self) -> ScipyLaw:
        from .scipy_law import frozen_smoothed

        return frozen_smoothed(self)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._law._sample(size, rng) + rng.standard_normal((size, self.d)) @ self._root.T

    def _moments(self) -> tuple[Floats, Floats]:
        mean, cov = self._law._moments()
        return mean, cov + self._kernel_cov


def choose_kernel(
    fit_cov: Floats, sample_cov: Floats, n: int, diagonal: bool
) -> tuple[Floats, str]:
    """The Gaussian's (d, d) covariance, and the value of `Smoothed.restores`.

    It is sample_cov − fit_cov if that is positive definite, as in Chen and Samworth (2013),
    Smoothed log-concave maximum likelihood estimation with applications, Statistica Sinica 23.
    Otherwise, or if `diagonal`, it is that difference's diagonal, with variance / n where a column
    lacks no variance.
    """
    shortfall, variances = sample_cov - fit_cov, np.diag(fit_cov)
    if not (np.isfinite(shortfall).all() and (variances > 0).all()):
        raise ValueError("the variances are beyond the range of float64: rescale the columns")
    if not diagonal or len(variances) == 1:
        scales = np.sqrt(variances)
        margin = (shortfall - LEAST_VARIANCE * fit_cov) / scales / scales[:, None]
        if np.linalg.eigvalsh(margin)[0] > 0:
            return (shortfall + shortfall.T) / 2, "covariance"
    short = np.diag(shortfall) > LEAST_VARIANCE * variances
    kernel_cov = np.diag(np.where(short, np.diag(shortfall), variances / n))
    return kernel_cov, "variances" if short.all() else "nothing"
