"""Frank–Wolfe steps towards the feasible minimum of the quadratic model, found by OSQP.

OSQP is the ADMM solver of Stellato, Banjac, Goulart, Bemporad and Boyd (2020). It gives every
inequality the same penalty, and with long chains of binding constraints it then needs tens of
thousands of iterations. Scaling a constraint scales its penalty. So after each short run, each
penalty moves towards the constraint's multiplier over its slack, as in an interior-point method,
and the next run carries on from the same multipliers.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_matrix

from .._utils.errors import TooLargeError
from .._utils.typing import Floats
from .guards import osqp_turn, run_osqp
from .problem import Problem
from .tails import TAIL, safe_fraction, tail_depths

MAX_PROGRAMS = 400  # short runs of OSQP in one solve: one for each step
MAX_IDLE_PROGRAMS = 40  # in a row; the set of binding constraints can take that long to settle
MAX_ENTRIES = 3 * 10**6  # of the Hessian and the constraints; OSQP's factor has many times more

# A constraint's penalty is its stiffness times the mass under it.
SOFTEST, STIFFEST = 1e-8, 1e9  # OSQP factorises without pivoting, which bears no wider range
FIRST_STIFFNESS = 0.1  # times the expected slack; it is quicker to stiffen than to soften
STIFFENING, SOFTENING = 20.0, 10.0  # the most in one step, as factors
LEAST_MASS = 1e-5  # fraction of the mean; keeps the scales of empty tails away from underflow
LEAST_ITERATIONS = 20  # in a run
RHO = 0.1  # OSQP's default penalty; naming one in the settings costs a second factorisation

# The certificate decides when to stop, so OSQP's own scaling, tuning and tests are off.
SETTINGS = {
    "verbose": False,
    "scaling": 0,
    "adaptive_rho": 0,
    "alpha": 1.4,  # more over-relaxation still rings at the end of so short a run
    "sigma": 1e-5,  # the least pivot
    "check_termination": 0,
    "eps_prim_inf": 1e-30,
    "eps_dual_inf": 1e-30,
}


def work(problem: Problem) -> float:
    """The work of one step, in about milliseconds, from the entries of the constraints."""
    return 0.5 + 1e-4 * problem.constraints.nnz**1.2


def max_steps(problem: Problem) -> int:
    """The most steps in one solve."""
    return MAX_PROGRAMS


def steps(problem: Problem, heights: Floats, distance: float) -> Iterator[tuple[Floats, Floats]]:
    """(N,) heights and (M,) multipliers after each step. They end only if OSQP fails.

    The start `heights` have a mass of 1, and are thought to be `distance` nats from the minimum.
    """
    constraints, weights, integral = problem.constraints, problem.weights, problem.integral
    model = _QuadraticProgram(problem)
    stencils = abs(constraints)
    gradient, hessian = np.empty(len(heights)), np.empty(len(integral.pairs))
    move, multipliers = np.zeros(len(heights)), np.zeros(constraints.shape[0])
    expected_slack = constraints @ problem.interior_point * distance**0.5
    stiffness = FIRST_STIFFNESS / np.maximum(expected_slack, 1 / STIFFEST)
    while True:
        integral(heights, gradient, hessian)
        # A height that is deep in a tail moves in proportion to its depth, so its unit is larger.
        reach = 1 + tail_depths(heights) / TAIL
        mass = gradient + weights + LEAST_MASS / len(heights)
        under = (stencils @ mass / 4) / np.maximum(stencils @ reach / 4, 1) ** 2
        # No pole is much lighter than its constraints, so the stiffness bounds the scaled entries.
        mass = np.maximum(mass / reach**2, under @ stencils / 16)
        with osqp_turn():
            found = model.run(
                hessian,
                gradient - weights,
                constraints @ heights,
                mass,
                stiffness * under,
                move,
                multipliers,
            )
        if found is None:
            return
        move, multipliers = found
        slack = np.maximum(abs(constraints @ (heights + move)), np.finfo(float).eps)
        wanted = multipliers / (under * slack)
        stiffness = np.clip(wanted, stiffness / SOFTENING, stiffness * STIFFENING)
        stiffness = np.clip(stiffness, SOFTEST, STIFFEST)
        fraction = safe_fraction(heights, move)
        heights, move = heights + fraction * move, (1 - fraction) * move
        yield heights, multipliers


class _QuadraticProgram:
    """OSQP's workspace for: minimise ½ dᵀHd + slope·d subject to slack + constraints @ d ≥ 0."""

    def __init__(self, problem: Problem) -> None:
        import osqp

        n, pairs = len(problem.weights), problem.integral.pairs.astype(np.int64)
        if len(pairs) + problem.constraints.nnz > MAX_ENTRIES:
            raise TooLargeError(
                f"a mesh of {n:,} points is too large for the OSQP oracle; "
                'use method="newton", or a coarser resolution'
            )
        places, self._slots = np.unique(pairs.max(1) * n + pairs.min(1), return_inverse=True)
        self._j, self._i = np.divmod(places, n)  # the upper triangle, column by column
        self._constraints = problem.constraints.tocsc()
        self._columns = np.repeat(np.arange(n), np.diff(self._constraints.indptr))
        # A run should cost about as much as its factorisation. Their ratio grows with the number
        # of poles on a cut through the mesh.
        cut = n ** (1 - 1 / problem.points.shape[1])
        self._iterations = max(LEAST_ITERATIONS, int(cut / 3))
        self._osqp, self._ready = osqp.OSQP(algebra="builtin"), False

    def run(
        self,
        hessian: Floats,
        slope: Floats,
        slack: Floats,
        mass: Floats,
        penalties: Floats,
        move: Floats,
        multipliers: Floats,
    ) -> tuple[Floats, Floats] | None:
        """One short run of OSQP from the (N,) `move` and (M,) `multipliers`: better ones, or None.

        `hessian` has an entry of H for each of the integral's pairs. Unknown i is scaled by
        √mass[i], and constraint j so that OSQP gives it the penalty `penalties[j]`.
        """
        from osqp import OSQPException, SolverStatus

        units, sizes, constraints = mass**-0.5, np.sqrt(penalties / RHO), self._constraints
        curvature = np.bincount(self._slots, hessian) * units[self._i] * units[self._j]
        entries = constraints.data * sizes[constraints.indices] * units[self._columns]
        if self._ready:
            self._osqp.update(q=units * slope, l=-sizes * slack, Px=curvature, Ax=entries)
        else:
            try:
                self._osqp.setup(
                    csc_matrix((curvature, (self._i, self._j)), (len(mass), len(mass))),
                    units * slope,
                    csc_matrix(
                        (entries, constraints.indices, constraints.indptr), constraints.shape
                    ),
                    -sizes * slack,
                    np.full(len(slack), np.inf),
                    max_iter=self._iterations,
                    **SETTINGS,
                )
            except OSQPException:
                return None
            self._ready = True
        self._osqp.warm_start(move / units, -multipliers / sizes)
        result = run_osqp(self._osqp)
        status = result.info.status_val
        if status == SolverStatus.OSQP_SIGINT:  # and the caller's handler chose to go on
            return move, multipliers
        usable = (
            SolverStatus.OSQP_SOLVED,
            SolverStatus.OSQP_SOLVED_INACCURATE,
            SolverStatus.OSQP_MAX_ITER_REACHED,
        )
        if status not in usable or not np.isfinite(result.x.sum() + result.y.sum()):
            return None
        return units * result.x, np.maximum(-sizes * result.y, 0)
