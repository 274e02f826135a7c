"""A test of whether a sample comes from a density of a shape."""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ._density.base import Seed
from ._fit import SHAPES, fit_quietly
from ._sample.checked import make_sample
from ._utils import checks
from ._utils.errors import ConvergenceWarning, NoEstimateError, TooLargeError
from ._utils.gaussians import MOST_ROWS, fit_mixture, standardiser
from ._utils.typing import Floats, Shape

__all__ = ["ShapeTestResult", "shape_test"]

_COMPONENTS = (1, 2, 4, 8)  # of the Gaussian mixtures in the alternative
_LOGCONCAVE_WEIGHTS = (0.5, 0.9)  # of the log-concave fit, in its mixtures with each of those
_SIGNIFICANT = math.log(20)  # the statistic at which the p-value reaches 0.05


@dataclass(frozen=True)
class ShapeTestResult:
    """What `shape_test` found.

    Attributes
    ----------
    statistic : float
        The evidence against the shape, in nats: the logarithm of a likelihood ratio whose mean
        is at most 1 under the null. It may be ``-inf``.
    pvalue : float
        ``min(1, exp(-statistic))``.
    """

    statistic: float
    pvalue: float


def shape_test(
    X: ArrayLike,
    shape: Shape = "mtp2",
    rng: Seed = None,
    *,
    tol: float | None = None,
    n_threads: int | None = None,
) -> ShapeTestResult:
    """Test the null that the rows are independent draws from a density of a shape.

    The test is valid for every n, and cautious: it may need some thousands of rows to reject,
    and a large p-value does not show that the shape holds.

    Parameters
    ----------
    X : array_like or data frame, shape (n, d)
        One row a point.
    shape : {"mtp2", "llc", "logconcave"}
        The class of the null. Each is within the log-concave densities, so two modes or a heavy
        tail count against all three.
    rng : int or numpy.random.Generator, optional
        Seeds the split. Choose it beforehand: the least p-value of several seeds is not valid.
    tol : float, optional
        The gap to prove for the null's fits, in nats. Any gap is valid, but it lowers the
        statistic by ``gap * n / 2``. A warning says when a `tol` would matter.
    n_threads : int, optional
        As in `mtp2core.fit`.

    Returns
    -------
    ShapeTestResult
        With ``statistic`` and ``pvalue``.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, as in `mtp2core.fit`.

    Warns
    -----
    ConvergenceWarning
        If the null has no estimate, or too wide a gap to reject by. The p-value is still valid.

    See Also
    --------
    mtp2core.ShapeWarning : Every fit's own quick check of the correlations.

    Notes
    -----
    This is the split likelihood ratio test. Other densities are fitted to one half of the rows.
    Their likelihood on the other half, of m rows, is divided by ``exp(m * (loglik + gap))`` for
    the null's fit to that half. No density in the class does better there, the true one
    included, so the ratio has a mean of at most 1. So has its average over those densities and
    over both orders of the halves, and Markov's inequality makes the inverse of that a p-value.

    References
    ----------
    Wasserman, L., Ramdas, A. and Balakrishnan, S. (2020). Universal inference.
    *Proceedings of the National Academy of Sciences* 117, 16880–16890.

    Examples
    --------
    >>> import numpy as np
    >>> from mtp2core.inference import shape_test
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 400)
    >>> shape_test(X, rng=0).pvalue < 1e-6
    True
    >>> shape_test(X * [1, -1], rng=0).pvalue
    1.0
    """
    checks.one_of(shape, "shape", SHAPES)
    if n_threads is not None:
        n_threads = checks.whole_number(n_threads, "n_threads")
    points = make_sample(X, n_threads=n_threads).points
    halves = np.array_split(np.random.default_rng(rng).permutation(points), 2)

    # For each order of the halves, the log-likelihood ratio of the alternative to the null's fit,
    # and to the null's upper bound.
    log_ratios = np.full(2, -np.inf)
    proven_log_ratios = np.full(2, -np.inf)
    for order, (training, held_out) in enumerate([halves, halves[::-1]]):
        try:
            null, _ = fit_quietly(
                held_out, shape=shape, tol=tol, n_threads=n_threads, progress=False
            )
        except NoEstimateError:
            continue  # the null's likelihood is unbounded, so the ratio is 0
        with np.errstate(under="ignore"):  # a row is far from most of a mixture's Gaussians
            alternative = _alternative_loglik(training, held_out, shape, n_threads)
        log_ratios[order] = alternative - len(held_out) * null.loglik
        proven_log_ratios[order] = log_ratios[order] - len(held_out) * null.gap
    with np.errstate(under="ignore"):
        statistic = float(np.logaddexp(*proven_log_ratios)) - math.log(2)
        without_gap = float(np.logaddexp(*log_ratios)) - math.log(2)

    if without_gap == -np.inf:
        message = (
            "neither half of the sample has an estimate, so the p-value of 1 says nothing; "
            "add rows, or leave out a column that the others determine"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif statistic < _SIGNIFICANT < without_gap:
        message = (
            "the gap of the null's fit hides evidence against it, so the p-value is valid but may "
            f"be too large; pass tol={(without_gap - _SIGNIFICANT) / len(points):.1g}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return ShapeTestResult(statistic, math.exp(-max(statistic, 0)))


def _alternative_loglik(
    training: Floats, held_out: Floats, shape: Shape, n_threads: int | None
) -> float:
    """log((1/K) Σₖ Πᵢ pₖ(xᵢ)) over the (m, d) `held_out` rows x: the numerator of the ratio.

    The K densities pₖ are fitted to `training` alone. They are Gaussian mixtures, and for a
    narrower `shape` also mixtures of those with the log-concave estimate.
    """
    standard = training[:MOST_ROWS]  # the rows are shuffled
    n, d = standard.shape
    centre, scales = standardiser(standard)
    standard = (standard - centre) / scales
    standard_held_out = (held_out - centre) / scales
    log_jacobian = -np.log(scales).sum()

    # Gaussians no narrower than the step of rounded data cannot win by noticing the rounding.
    floors = np.array([_median_spacing(column) ** 2 for column in standard.T])
    candidates = [
        fit_mixture(standard, np.full(n, 1 / n), standard[:count], 1 / n, floors).logpdf(
            standard_held_out
        )
        for count in _COMPONENTS
    ]

    # A little of a Cauchy density keeps one far row from ruining their likelihood.
    cauchy = -(math.log(math.pi) + 2 * np.log(np.hypot(1, standard_held_out))).sum(axis=1)
    candidates = [_mixture_logpdf(cauchy, each, 1 / (n + 1)) + log_jacobian for each in candidates]

    # The log-concave fit follows skew and sharp edges, where Gaussians do not.
    if shape != "logconcave" and d > 1:
        with contextlib.suppress(NoEstimateError, TooLargeError):
            wider, _ = fit_quietly(
                training, shape="logconcave", n_threads=n_threads, progress=False
            )
            log_concave = wider.logpdf(held_out, n_threads=n_threads)
            candidates += [
                _mixture_logpdf(log_concave, each, weight)
                for each in candidates
                for weight in _LOGCONCAVE_WEIGHTS
            ]
    return float(logsumexp([each.sum() for each in candidates])) - math.log(len(candidates))


def _median_spacing(column: Floats) -> float:
    """The median distance between neighbouring distinct values, or 1 if there is only one."""
    steps = np.diff(np.unique(column))
    return float(np.median(steps)) if len(steps) else 1.0


def _mixture_logpdf(first: Floats, second: Floats, weight: float) -> Floats:
    """log(weight · exp(first) + (1 − weight) · exp(second)), from two log-densities."""
    return np.logaddexp(math.log(weight) + first, math.log1p(-weight) + second)
