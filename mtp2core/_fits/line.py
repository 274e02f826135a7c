"""The log-concave estimate on the line, where MTP2 and LLC ask for nothing more."""

import numpy as np

from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.source import Default, Forecast, Pieces, Plan, Series
from .._path.task import Task
from .._sample.cells import Weighted
from .._sample.checked import Sample, make_sample
from .._solvers import knots
from .._utils.typing import Floats


def plan(sample: Sample, task: Task) -> Plan:
    """For any shape in d = 1."""
    bracket = Bracket()
    default = Default(limits.EXACT, goal=knots.SETTLED)
    advice = "rounding ended the search, as it can when one value has nearly all the weight"
    return Plan(bracket, [Series(_exchanges(sample, bracket, task))], default, lambda: advice)


def product(rows: Weighted, points: Floats, task: Task) -> Floats:
    """At some points, the log of the product of the columns' rough fits. It counts no steps."""
    aside = Task(task.solve, lambda: True, task.n_threads)
    total = np.zeros(len(points))
    for column, places in zip(rows.points.T, points.T, strict=True):
        bracket = Bracket()
        for _ in _exchanges(make_sample(column, rows.weights), bracket, aside):
            if bracket.gap <= knots.CANDIDATE_TOLERANCE:
                break
        total += np.interp(places, bracket.best.tent.points[:, 0], bracket.best.tent.heights)
    return total


def _exchanges(sample: Sample, bracket: Bracket, task: Task) -> Pieces:
    """The uniform density, and then a piece for each exchange of knots."""
    uniform = knots.uniform(sample)
    bracket.offer(Fit(uniform.loglik, uniform.curve.tent))
    forecast = Forecast(work=1.0, bound=np.inf)
    yield forecast
    for curve, loglik, bound in knots.estimates(sample, task.solve, task.proceed, task.n_threads):
        bracket.offer(Fit(loglik, curve.tent))
        bracket.cap(bound)
        yield forecast
