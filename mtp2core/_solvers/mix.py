"""The best mix of a few fixed heights: Newton's method on their non-negative shares."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from .._mesh.integral import Integral
from .._utils.typing import Floats

MAX_STEPS = 100  # a warm start needs 3 to 5, and a cold one a few for each factor of 10 in scale
RIDGE = 1e-13  # of the diagonal; atoms can be nearly equal, and their covariance nearly singular
SUFFICIENT = 0.1  # share of the promised gain that a step must deliver
SHORTEST = 1e-12  # share of a step


def best_mix(
    atoms: Floats,
    integral: Integral,
    shares: Floats,
    free: int,
    tolerance: float,
    proceed: Callable[[], bool] = lambda: True,
    noise: float = 0.0,
    cone: Floats | None = None,
) -> tuple[Floats, float]:
    """Maximise the log-likelihood of the heights `shares @ atoms`, once normalised.

    Parameters
    ----------
    atoms : (K, N)
        Heights, each less its mean over the sample. No constant is needed.
    shares : (K,)
        The start.
    free
        So many of the first shares may be negative.
    tolerance
        It stops when a step promises fewer nats, or when `proceed` returns False.
    noise
        An atom that varies by less than this may be constant but for rounding, and is held back.
    cone : (M, K − free), optional
        Then it is `cone @ shares[free:]` that may not be negative, up to rounding.

    Returns
    -------
    The shares, and their log-likelihood.
    """
    size = atoms.shape[1]
    gradient = np.empty(size)
    hessian = np.empty(len(integral.pairs))

    # Lay out one triangle of the Hessian, with half its diagonal.
    first, second = integral.pairs.T
    order = np.argsort(first, kind="stable")
    halving = np.where(first == second, 0.5, 1.0)[order]
    starts = np.append(0, np.cumsum(np.bincount(first, minlength=size)))
    half = csr_array((halving.copy(), second[order], starts), (size, size))

    loglik = log_likelihood(shares @ atoms, integral)
    for _ in range(MAX_STEPS):
        # The slope and curvature are the mean and covariance of the atoms under the mix.
        integral(shares @ atoms + loglik, gradient, hessian)
        excess = atoms @ gradient
        deviations = np.subtract(atoms.T, excess, order="C")
        half.data[:] = halving * hessian[order]
        covariance = deviations.T @ (half @ deviations)
        covariance = covariance + covariance.T + noise**2 * np.eye(len(shares))
        step = _step(covariance, -excess, shares, free, cone)
        promised = -excess @ step
        if not promised > tolerance or not proceed():
            break

        # Halve the step until it delivers.
        length = 1.0
        while length > SHORTEST:
            reached = log_likelihood((shares + length * step) @ atoms, integral)
            if reached >= loglik + SUFFICIENT * length * promised:
                break
            length /= 2
        else:
            break
        shares = shares + length * step
        loglik = reached
    return shares, loglik


def log_likelihood(heights: Floats, integral: Integral) -> float:
    """Of heights whose mean over the sample is 0, once normalised; -inf if rounding hides it."""
    top = heights.max()
    mass = integral(heights - top) if np.isfinite(top) else 0.0
    return float(-top - np.log(mass)) if 0 < mass < np.inf else -np.inf


def _step(
    curvature: Floats, slope: Floats, shares: Floats, free: int, cone: Floats | None
) -> Floats:
    """The step to the best allowed shares under the quadratic model."""
    if not np.isfinite(curvature).all():
        return np.zeros(len(shares))

    # In units of each atom's deviation, the step brings (axes * roots).T @ step nearest `wanted`.
    units = np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), 1))
    variances, axes = np.linalg.eigh(curvature / units / units[:, None])
    roots = np.sqrt(np.maximum(variances, 0) + RIDGE)
    wanted = (slope / units) @ axes / roots
    if cone is None:
        return _bounded_step((axes * roots).T, wanted, shares, units, free)

    # The nearest point of a cone is the point plus the non-negative mix of normals that is least.
    normals = (axes[free:] / roots).T @ (cone / units[free:]).T
    normals /= np.linalg.norm(normals, axis=0)
    pushes = _non_negative(normals, -(units * shares) @ axes * roots - wanted)
    if pushes is None:
        return np.zeros(len(shares))
    return axes @ ((wanted + normals @ pushes) / roots) / units


def _bounded_step(root: Floats, wanted: Floats, shares: Floats, units: Floats, free: int) -> Floats:
    """The step that leaves shares[free:] ≥ 0, from the least-squares problem in triangular form."""
    triangle = np.linalg.qr(np.column_stack([root, wanted]))[1]
    matrix, wanted = triangle[:, :-1], triangle[:, -1]

    # Its last equations hold the bounded shares alone, and the free ones follow from them.
    step = np.zeros(len(shares))
    corner = matrix[free:, free:]
    reached = _non_negative(corner, wanted[free:] + corner @ (units * shares)[free:])
    if reached is not None:
        step[free:] = reached / units[free:] - shares[free:]
    rest = wanted[:free] - matrix[:free] @ (units * step)
    step[:free] = np.linalg.solve(matrix[:free, :free], rest) / units[:free]
    return step


def _non_negative(matrix: Floats, wanted: Floats) -> Floats | None:
    """The non-negative least-squares solution, or None if the search for it cycles."""
    if not matrix.size:
        return np.zeros(matrix.shape[1])
    from scipy.optimize import nnls

    try:
        return nnls(matrix, wanted, maxiter=50 * max(matrix.shape))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
