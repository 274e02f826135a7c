"""The log-concave estimate on the line, where MTP2 and LLC ask for nothing more."""

import numpy as np

from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.plan import Plan, StoppingRule
from .._path.source import FixedSteps, Gives, Result, steps_through
from .._path.task import Task
from .._sample.cells import Weighted
from .._sample.checked import Sample, make_sample
from .._solvers import knots
from .._utils.typing import Floats

STALLED = "rounding ended the search, as it can when one value has nearly all the weight"
EXCHANGE_COST = 1.0  # the one source has no rival, and its steps never near the budget


def plan(sample: Sample, task: Task) -> Plan:
    """For any shape in d = 1: the uniform density, and then a step for each exchange of knots."""
    uniform = knots.uniform(sample)
    estimates = knots.estimates(sample, task.solver, task.proceed, task.n_threads)
    results = (
        (Result(Fit(loglik, curve.tent), bound), EXCHANGE_COST)
        for curve, loglik, bound in estimates
    )
    source = FixedSteps("knots", Gives.FITS | Gives.BOUNDS, steps_through(results, EXCHANGE_COST))
    bracket = Bracket(Fit(uniform.loglik, uniform.curve.tent))
    return Plan(bracket, [source], StoppingRule(limits.EXACT, knots.SETTLED), lambda: STALLED)


def product(rows: Weighted, points: Floats, task: Task) -> Floats:
    """(m,) log-densities at `points`, under the product of rough fits of each column of `rows`.

    It counts no iterations, so the caller cannot end it.
    """
    total = np.zeros(len(points))
    for column, places in zip(rows.points.T, points.T, strict=True):
        sample = make_sample(column, rows.weights)
        best = knots.uniform(sample)
        for estimate in knots.estimates(sample, task.solver, lambda: True, task.n_threads):
            best = max(best, estimate, key=lambda each: each.loglik)
            if estimate.bound - best.loglik <= knots.CANDIDATE_TOLERANCE:
                break
        total += np.interp(places, best.curve.positions, best.curve.heights)
    return total
