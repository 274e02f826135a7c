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
MOST_TILT = 10.0  # a larger one costs more than leaving the excess at the top of the tent
SHARES = (0.0, 1e-11, 1e-8, 1e-5, 1e-2)


def depth_bound(d: int, least_weight: float) -> float:
    """How many nats the MLE can fall below its top on the convex hull of the sample.

    A log-concave density's mean log is within d of its top, and the MLE's log-likelihood equals
    its mean log in any class that is closed under powers. So Σ weight·depth ≤ d.
    """
    return d / least_weight


def ceiling(problem: Problem, solution: Solution, depth: float) -> float:
    """Bound weights·y over heights y that could be an MLE's.

    They meet the rows, have a mass of at most 1, span at most `depth` nats, and have a top within
    d of weights·y.
    """
    heights, pairs, weights = solution.heights, problem.integral.pairs, problem.weights
    d = problem.points.shape[1]
    gradient, hessian = np.empty(len(heights)), np.empty(len(pairs))
    mass = problem.integral(heights, gradient, hessian)
    with np.errstate(over="ignore", invalid="ignore"):
        excess = weights + np.maximum(solution.multipliers, 0) @ problem.rows - gradient
        tilt, gained = match(pairs, hessian, excess, MOST_TILT, NEGLIGIBLE / depth, MAX_SWEEPS)
        left = excess - gained
        # r·y* = Σr·top − r·(top − y*). A deficit up to a share of the weights costs d times that
        # share, and the rest is charged at `depth`. The top is weights·y* plus 0 to d.
        charge = d * max(left.sum(), 0.0) + min(
            d * share + depth * np.maximum(-left - share * weights, 0).sum() for share in SHARES
        )
        bound = 1 - mass + ((gradient + gained) * heights + tilt * gained).sum() + charge
        scale = 1 - left.sum()
    return float(bound / scale) if np.isfinite(bound) and scale > 0 else np.inf
