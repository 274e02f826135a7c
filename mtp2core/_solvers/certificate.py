"""Turn any heights and multipliers into a proven bound on the log-likelihood, by weak duality.

Let u interpolate the heights y, and let g and H be the gradient and Hessian of ∫ exp(u). With the
constraints A y ≥ 0 and multipliers λ ≥ 0, let m = weights + Aᵀλ. For a piecewise-linear *tilt* t ≥
−1 put q = exp(u)(1 + t). Its moments against the hat functions are g + Ht, and Fenchel's inequality
gives exp(u*) ≥ q u* + q − q log q for every u*. Integrating, with log(1 + t) ≤ t, any feasible
heights y* of mass at most 1 have

    weights·y* ≤ m·y* ≤ 1 − Σg + (g + Ht)·y + tᵀHt + r·y*,   where r = m − g − Ht.

The tilt makes r vanish wherever it can, and what is left is charged at the range of y*.
"""

import numpy as np

from .._kernels.certificate import Tilt
from .._mesh.integral import integrator
from .._utils.typing import Floats
from .problem import Problem, Solution

NEGLIGIBLE = 1e-9  # nats; unmatched moments that cost less than this are not worth a sweep
NEGLIGIBLE_FRACTION = 1e-3  # nor are those that cost less than this fraction of the gap
LAST_STEP_GAIN = 0.03  # of the gap; a step of `unconstrained_bound` that gains less is its last
MAX_TILT_STEPS = 12  # of `unconstrained_bound`


def corner_depth(d: int, least_weight: float, bound: float) -> float:
    """How many nats the MLE can fall below its top, anywhere on the sample's hull.

    No corner of that hull is lighter than `least_weight`. With the sample in a box of unit sides,
    `bound` is any upper bound on its log-likelihood. docs/method.md derives both terms.
    """
    top = min(bound + d, 700.0)
    return float(min(d / least_weight, 2 * d * np.exp(top / 2) * np.sqrt(2 / least_weight)))


def depth_bound(d: int, least_weight: float, bound: float) -> float:
    """How many nats the MLE can fall below its top, anywhere on its MTP2 or LLC support.

    Each point of that support is made from d (d + 1) points of the hull by meets and joins, so this
    is that multiple of `corner_depth`, with the same arguments.
    """
    return d * (d + 1) * corner_depth(d, least_weight, bound)


def upper_bound(problem: Problem, solution: Solution, depth: float, error: float = 0.0) -> float:
    """An upper bound on weights·y, in nats, over all heights y that could be an MLE's.

    Those meet the constraints, have a mass of at most 1, span at most `depth` nats, and have a top
    within d of weights·y. The bound holds for any `solution`, and is inf if that is too poor. The
    solution's `error`, in nats, only spares needless work.
    """
    heights = np.ascontiguousarray(solution.heights, float)
    multipliers = np.ascontiguousarray(solution.multipliers, float)
    d = problem.points.shape[1]
    negligible = max(NEGLIGIBLE_FRACTION * error, NEGLIGIBLE)
    return _tilt(problem).bound(heights, problem.constraints, multipliers, d, depth, negligible)


def unconstrained_bound(problem: Problem, heights: Floats) -> float:
    """`upper_bound` for a problem with no constraints, from the (N,) heights of a good fit.

    The tilt is then Newton's step, so a few tilts solve the problem with no factorisation.
    """
    tilt, d = _tilt(problem), problem.points.shape[1]
    attained = float(problem.weights @ heights)
    heights = heights - np.log(problem.integral(heights))
    least = np.inf
    for _ in range(MAX_TILT_STEPS):
        negligible = max(NEGLIGIBLE_FRACTION * min(least - attained, 1), NEGLIGIBLE)
        bound = tilt.bound(heights, problem.constraints, np.empty(0), d, problem.depth, negligible)
        if least - bound <= max(LAST_STEP_GAIN * min(bound - attained, 1), NEGLIGIBLE):
            break
        least = bound
        heights = heights + np.log1p(np.maximum(tilt.values(), -0.9))
    return min(least, bound)


def _tilt(problem: Problem) -> Tilt:
    """The kernel's workspace for this problem's tilts and bounds."""
    integral = integrator(problem.integral, len(problem.weights))
    return Tilt(integral, problem.integral.pairs, problem.weights)
