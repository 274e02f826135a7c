"""The log-likelihood of the best Gaussian of a shape: a yardstick that the estimate must reach.

A Gaussian is MTP2 if its precision matrix K has no positive entry off the diagonal, and LLC if
the rows of K also have non-negative sums. So K = Σ θₖ aₖaₖᵀ over the directions aₖ = eᵢ and
eᵢ − eⱼ, where θₖ ≥ 0 for the differences, and under LLC for the axes too. For a sample of
covariance S the mean log-likelihood is (log det K − tr KS − d log 2π) / 2, which is concave in θ.
"""

import math
from functools import cached_property

import numpy as np

from .._kernels.mix import bounded_step
from .._utils.typing import Floats

MAX_NEWTON_STEPS = 50  # it takes about ten
ACCURACY = 1e-6  # nats
RIDGE = 1e-10  # of the Hessian's diagonal; two directions can be nearly parallel
SINGULAR = 1e-10  # the least eigenvalue of a correlation matrix whose logarithm can be trusted


class BestGaussian:
    """Of one shape, for a sample whose covariance is `cov`."""

    def __init__(self, shape: str, cov: Floats) -> None:
        self._shape = shape
        self._deviations = np.sqrt(np.maximum(cov.diagonal(), np.finfo(float).tiny))
        self._correlations = cov / self._deviations / self._deviations[:, None]
        self._offset = -np.log(self._deviations).sum() - len(cov) * math.log(2 * math.pi) / 2

        # The best of all Gaussians. It does not exist if the columns are linearly dependent.
        variances = np.linalg.eigvalsh(self._correlations)
        self._unconstrained = math.inf
        if variances[0] > SINGULAR:
            self._unconstrained = float(self._offset - (np.log(variances).sum() + len(cov)) / 2)

    def lead_over(self, loglik: float) -> float:
        """The nats by which it is likelier than a fit of this log-likelihood, or else 0."""
        return 0.0 if loglik >= self._unconstrained else max(self.loglik - loglik, 0.0)

    @cached_property
    def loglik(self) -> float:
        """A value that some Gaussian of the shape reaches, and as a rule the best to 1e-6."""
        if self._shape == "logconcave":
            return self._unconstrained if self._unconstrained < math.inf else -math.inf
        directions = self._directions()
        variances = ((directions @ self._correlations) * directions).sum(axis=1)
        usable = variances > SINGULAR
        free = len(self._deviations) if self._shape == "mtp2" else 0
        return self._offset + _maximum(directions[usable], variances[usable], free)

    def _directions(self) -> Floats:
        """The aₖ as unit rows, for the standardised columns: first the axes."""
        d = len(self._deviations)
        axes = np.eye(d) * (self._deviations if self._shape == "llc" else 1)
        first, second = np.triu_indices(d, 1)
        directions = np.vstack([axes, axes[first] - axes[second]])
        directions /= abs(directions).max(axis=1, keepdims=True)
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _maximum(directions: Floats, variances: Floats, free: int) -> float:
    """The maximum of (log det K − θ·variances) / 2, over θ ≥ 0 but for its first `free` entries.

    It is the projected Newton method, from K = I. The step 1 / (1 + λ), where λ is the Newton
    decrement, keeps K definite: Nesterov, Introductory Lectures on Convex Optimization, §4.1.5.
    """
    d = directions.shape[1]
    coefficients = (np.arange(len(directions)) < d).astype(float)
    best = -math.inf
    for _ in range(MAX_NEWTON_STEPS):
        precision = (directions.T * coefficients) @ directions
        sign, log_determinant = np.linalg.slogdet(precision)
        if sign <= 0:  # by rounding
            break
        best = max(best, float(log_determinant - coefficients @ variances) / 2)
        products = directions @ np.linalg.solve(precision, directions.T)
        slope, curvature = products.diagonal() - variances, products**2
        step = bounded_step(curvature, slope, coefficients, free, RIDGE)
        if not slope @ step > ACCURACY:
            break
        coefficients = coefficients + step / (1 + math.sqrt(max(float(step @ curvature @ step), 0)))
    return best
