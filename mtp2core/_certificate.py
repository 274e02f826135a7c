"""Turn any heights and multipliers into a proven bound on the log-likelihood.

Let u interpolate the heights y, let g and H be the gradient and Hessian of its integral, and let
m = weights + rowsᵀ·multipliers. For a piecewise-linear tilt t ≥ −1 put q = exp(u)(1 + t). Its
hat-function moments are g + Ht, and exp(u*) ≥ q u* + q − q log q for every u*. Integrating, with
log(1 + t) ≤ t, any feasible heights y* of mass at most 1 have

    weights·y* ≤ m·y* ≤ 1 − Σg + (g + Ht)·y + tᵀHt + r·y*,   where r = m − g − Ht.

The tilt makes r vanish wherever it can, and what is left is charged at the range of y*.
"""

import numpy as np

from ._kernels.moments import match
from ._problem import Problem, Solution

NEGLIGIBLE = 1e-12  # nats; unmatched moments that cost less than this are not worth a sweep
MAX_SWEEPS = 400  # a sweep gains a constant factor, which is smaller in high dimension


def depth_bound(d: int, least_weight: float) -> float:
    """How many nats the MLE can fall below its top on the convex hull of the sample.

    A log-concave density's mean log is within d of its top, and the MLE's log-likelihood equals
    its mean log in any class that is closed under powers. So Σ weight·depth ≤ d.
    """
    return d / least_weight


def ceiling(problem: Problem, solution: Solution, depth: float) -> float:
    """Bound weights·y over all y that meet the rows, have mass ≤ 1 and span ≤ `depth` nats."""
    heights, pairs = solution.heights, problem.integral.pairs
    gradient, hessian = np.empty(len(heights)), np.empty(len(pairs))
    mass = problem.integral(heights, gradient, hessian)
    with np.errstate(over="ignore", invalid="ignore"):
        excess = problem.weights + np.maximum(solution.multipliers, 0) @ problem.rows - gradient
        tilt, gained = match(pairs, hessian, excess, depth, NEGLIGIBLE / depth, MAX_SWEEPS)
        left = excess - gained
        # The top of y* is within `depth` above weights·y*, which moves Σr·weights·y* to the left.
        charge = depth * max(left[left > 0].sum(), -left[left < 0].sum())
        bound = 1 - mass + ((gradient + gained) * heights + tilt * gained).sum() + charge
        scale = 1 - left.sum()
    return float(bound / scale) if np.isfinite(bound) and scale > 0 else np.inf
