"""The best mix of a few fixed heights: Newton's method on their non-negative coefficients."""

from collections.abc import Callable

import numpy as np

from .._kernels.mix import Covariance, bounded_step, non_negative
from .._mesh.integral import Integral
from .._utils.typing import Floats

MAX_STEPS = 100  # a warm start needs 3 to 5, and a cold one a few for each factor of 10 in scale
RIDGE = 1e-13  # of the diagonal; atoms can be nearly equal, and their covariance nearly singular
SUFFICIENT = 0.1  # share of the promised gain that a step must deliver
SHORTEST = 1e-12  # share of a step
NEAR = 1e-2  # nats; a step that promises less hardly changes the curvature


def best_mix(
    atoms: Floats,
    integral: Integral,
    coefficients: Floats,
    free: int,
    tolerance: float,
    proceed: Callable[[], bool] = lambda: True,
    noise: float = 0.0,
    cone: Floats | None = None,
) -> tuple[Floats, float]:
    """Maximise the log-likelihood of the heights `coefficients @ atoms`, once normalised.

    Parameters
    ----------
    atoms : (K, N)
        Heights, each less its mean over the sample. No constant is needed.
    coefficients : (K,)
        The start.
    free
        So many of the first coefficients may be negative.
    tolerance
        It stops when a step promises fewer nats, or when `proceed` returns False.
    noise
        An atom that varies by less than this may be constant but for rounding, and is held back.
    cone : (M, K − free), optional
        Then it is `cone @ coefficients[free:]` that may not be negative, up to rounding.

    Returns
    -------
    The coefficients, and their log-likelihood.
    """
    coefficients = np.array(coefficients, float)
    if cone is None:
        coefficients[free:] = np.maximum(coefficients[free:], 0)
    gradient, hessian = np.empty(atoms.shape[1]), np.empty(len(integral.pairs))
    covariance = Covariance(np.ascontiguousarray(atoms.T), integral.pairs)
    noise_floor = noise**2 * np.eye(len(coefficients))
    heights = coefficients @ atoms
    loglik = log_likelihood(heights, integral)
    for _ in range(MAX_STEPS):
        if not proceed():
            break

        # The slope and curvature are the mean and covariance of the atoms under the mix.
        integral(heights + loglik, gradient, hessian)
        excess = atoms @ gradient
        curvature = covariance(hessian, excess) + noise_floor
        step = _step(curvature, -excess, coefficients, free, cone)
        promised = -excess @ step
        if not promised > tolerance:
            break

        # Halve the step until it delivers.
        length = 1.0
        while length > SHORTEST:
            moved = (coefficients + length * step) @ atoms
            reached = log_likelihood(moved, integral)
            if reached >= loglik + SUFFICIENT * length * promised:
                break
            length /= 2
        else:
            break
        coefficients, heights, loglik = coefficients + length * step, moved, reached

        # Newton's method squares the promise. If that is enough, the old curvature can confirm it.
        if promised < NEAR and promised**2 < tolerance:
            integral(heights + loglik, gradient)
            excess = atoms @ gradient
            if not -excess @ _step(curvature, -excess, coefficients, free, cone) > tolerance:
                break
    return coefficients, loglik


def log_likelihood(heights: Floats, integral: Integral) -> float:
    """Of heights whose mean over the sample is 0, once normalised; -inf if rounding hides it."""
    top = heights.max()
    mass = integral(heights - top) if np.isfinite(top) else 0.0
    return float(-top - np.log(mass)) if 0 < mass < np.inf else -np.inf


def _step(
    curvature: Floats, slope: Floats, coefficients: Floats, free: int, cone: Floats | None
) -> Floats:
    """The step to the best allowed coefficients under the quadratic model."""
    if not np.isfinite(curvature).all():
        return np.zeros(len(coefficients))
    if cone is None:
        return bounded_step(curvature, slope, coefficients, free, RIDGE)

    # In units of each atom's deviation, the step brings (axes * roots).T @ step nearest `wanted`.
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
