"""The best linear combination of a few fixed vectors of heights, by Newton's method.

Each vector is a *term*, with a mean of 0 over the sample. The log-likelihood of the combination c
is then −log ∫ exp(c·terms), which is concave in c. Each step maximises its quadratic model over the
allowed coefficients, and backtracks by Armijo's rule.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.mix import Covariance, bounded_step, non_negative
from .._mesh.integral import Integral
from .._utils.typing import Floats

MAX_MIX_STEPS = 100  # a warm start needs 3 to 5, and a cold one a few for each factor of 10
RIDGE = 1e-13  # of the diagonal; terms can be nearly equal, and their covariance nearly singular
ARMIJO = 0.1  # fraction of the promised gain that a step must deliver
SHORTEST = 1e-12  # fraction of a step, at which backtracking gives up
NEAR = 1e-2  # nats; a step that promises less hardly changes the curvature


def best_mix(
    terms: Floats,
    integral: Integral,
    coefficients: Floats,
    free: int,
    tolerance: float,
    proceed: Callable[[], bool] = lambda: True,
    noise: float = 0.0,
    cone: Floats | None = None,
) -> tuple[Floats, float]:
    """Maximise the log-likelihood of the heights `coefficients @ terms`, once normalised.

    Parameters
    ----------
    terms : (K, N)
        Heights, each less its mean over the sample. No constant is needed.
    integral
        ∫ exp(y) for (N,) heights y.
    coefficients : (K,)
        The start.
    free
        The first `free` coefficients may take either sign. The others may not be negative.
    tolerance, proceed
        The search ends when a step promises fewer nats, or when `proceed` returns False.
    noise
        A term that varies by less than this may be constant but for rounding, and is held back.
    cone : (M, K − free), optional
        If given, it is `cone @ coefficients[free:]` that may not be negative, up to rounding.

    Returns
    -------
    The (K,) coefficients, and their log-likelihood in nats.
    """
    coefficients = np.array(coefficients, float)
    if cone is None:
        coefficients[free:] = np.maximum(coefficients[free:], 0)
    gradient, hessian = np.empty(terms.shape[1]), np.empty(len(integral.pairs))
    covariance = Covariance(np.ascontiguousarray(terms.T), integral.pairs)
    noise_floor = noise**2 * np.eye(len(coefficients))
    heights = coefficients @ terms
    loglik = log_likelihood(heights, integral)
    for _ in range(MAX_MIX_STEPS):
        if not proceed():
            break

        # The slope and curvature are the mean and covariance of the terms under the mix.
        integral(heights + loglik, gradient, hessian)
        means = terms @ gradient
        curvature = covariance(hessian, means) + noise_floor
        step = _step(curvature, -means, coefficients, free, cone)
        promised = -means @ step
        if not promised > tolerance:
            break

        # Halve the step until it delivers.
        length = 1.0
        while length > SHORTEST:
            moved = (coefficients + length * step) @ terms
            reached = log_likelihood(moved, integral)
            if reached >= loglik + ARMIJO * length * promised:
                break
            length /= 2
        else:
            break
        coefficients, heights, loglik = coefficients + length * step, moved, reached

        # Newton's method squares the promise. If that is enough, the old curvature can confirm it.
        if promised < NEAR and promised**2 < tolerance:
            integral(heights + loglik, gradient)
            means = terms @ gradient
            if not -means @ _step(curvature, -means, coefficients, free, cone) > tolerance:
                break
    return coefficients, loglik


def log_likelihood(heights: Floats, integral: Integral) -> float:
    """−log ∫ exp(heights): the log-likelihood, once normalised, of heights whose mean is 0.

    It is −inf if the integral overflows or underflows.
    """
    top = heights.max()
    mass = integral(heights - top) if np.isfinite(top) else 0.0
    return float(-top - np.log(mass)) if 0 < mass < np.inf else -np.inf


def _step(
    curvature: Floats, slope: Floats, coefficients: Floats, free: int, cone: Floats | None
) -> Floats:
    """The (K,) step s that maximises slope·s − sᵀ curvature s / 2 within the allowed coefficients.

    It is 0 if rounding defeats the search.
    """
    if not np.isfinite(curvature).all():
        return np.zeros(len(coefficients))
    if cone is None:
        return bounded_step(curvature, slope, coefficients, free, RIDGE)

    # In units of each term's deviation, the step brings (axes * roots).T @ step nearest `wanted`.
    units = np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), 1))
    variances, axes = np.linalg.eigh(curvature / units / units[:, None])
    roots = np.sqrt(np.maximum(variances, 0) + RIDGE)
    wanted = (slope / units) @ axes / roots

    # The nearest point of a cone is the point plus the non-negative mix of normals that is least.
    normals = (axes[free:] / roots).T @ (cone / units[free:]).T
    normals /= np.linalg.norm(normals, axis=0)
    pushes = non_negative(normals, -(units * coefficients) @ axes * roots - wanted)
    if pushes is None:
        return np.zeros(len(coefficients))
    return axes @ ((wanted + normals @ pushes) / roots) / units
