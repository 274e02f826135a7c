"""Fit a sample that has very light rows, from samples that have none.

Raising the light weights to a floor gives a fit, and dropping those rows gives an upper bound.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ._sample import light
from ._sample.checked import Sample, make_sample
from ._task import EXACT, Estimate, Task
from ._utils.errors import NoEstimateError

Route = Callable[[Sample, Task], Estimate]

BLUNT = 1e-6  # weight spread over the rows, when the heavy ones alone would give a needle
COARSE = 1e-6  # the most weight that is ever taken to be negligible
FEW_ROWS = 200  # a default fit of no more can afford to be made three times
NEEDLE = (
    "the rows that hold nearly all the weight span no volume, so the estimate is set by rows of "
    "negligible weight and is too sharp for float64; even out the weights, or give those rows 0"
)


def with_floors(route: Route, sample: Sample, task: Task) -> Estimate:
    """What `route` gives for the sample, however light its rows are."""
    if light.light_rows(sample, COARSE) is None:
        return route(sample, task)

    fine = first = _negligible(task.tol or EXACT)
    if task.tol is None and sample.d == 2 and light.light_rows(sample, light.FAINT) is not None:
        idle = replace(task.quiet(), proceed=lambda: False, stopped=lambda: True)
        first = _negligible(route(light.floored(sample, BLUNT), idle).tolerance)
    found = _with_floor(route, sample, task, first, 0.95)

    # Every floor gives a fit and a bound. A low one changes the sample least, and a high one is
    # the easiest to solve, so try both where that is cheap or nearly enough.
    is_cheap = task.tol is None and sample.n <= FEW_ROWS
    for floor in (fine, COARSE):
        is_hopeful = is_cheap or found.gap < 2 * found.tolerance
        if found.advice == NEEDLE:
            is_hopeful = floor < first
        if found.gap <= found.tolerance or task.stopped() or not is_hopeful:
            break
        if floor != first or light.light_rows(sample, floor) is not None:
            found = _best_of(found, _with_floor(route, sample, task, floor, 0.4))
    return found


def _negligible(tolerance: float) -> float:
    """The total weight that moves the log-likelihood by a small part of `tolerance`, as a rule."""
    return (0.05 * min(tolerance, 1e-2)) ** 2


def _best_of(*estimates: Estimate) -> Estimate:
    """The best fit and the least bound, with the verdict of the one that came nearest."""
    best = max(estimates, key=lambda each: each.loglik)
    nearest = min(estimates, key=lambda each: each.gap)
    bound = min(each.bound for each in estimates)
    return replace(nearest, tent=best.tent, loglik=best.loglik, bound=bound)


def _with_floor(route: Route, sample: Sample, task: Task, total: float, share: float) -> Estimate:
    """With a floor of this `total` weight. The fit and the bound each get a `share` of the goal."""
    if light.light_rows(sample, total) is None:
        return route(sample, _with_ceiling(route, sample, task))
    task = replace(task, share=share)
    try:
        bound = _bound_without(route, sample, task.quiet(), total)
    except NoEstimateError:
        tent = route(light.floored(sample, BLUNT), task.quiet()).tent
        return Estimate(tent, sample.loglik(tent, task.n_threads), math.inf, EXACT, NEEDLE)

    def report(loglik: float, gap: float) -> None:
        task.report(loglik, bound - loglik)

    found = route(light.floored(sample, total), replace(task, report=report, ceiling=bound))
    return replace(found, loglik=sample.loglik(found.tent, task.n_threads), bound=bound)


def _bound_without(route: Route, sample: Sample, task: Task, total: float) -> float:
    """An upper bound from the rows that weigh at least an even share of `total`."""
    is_light = light.light_rows(sample, total)
    assert sample.weights is not None and is_light is not None
    heavy = make_sample(sample.points[~is_light], sample.weights[~is_light])
    bound = route(heavy, _with_ceiling(route, heavy, task)).bound

    # The light rows sit no higher than the top, which is within d of the log-likelihood.
    dropped = float(sample.weights[is_light].sum())
    return bound + sample.d * dropped / (1 - dropped)


def _with_ceiling(route: Route, sample: Sample, task: Task) -> Task:
    """Give the task a rough upper bound, without which no tight one is found for faint rows."""
    if sample.d == 1 or light.light_rows(sample, light.FAINT) is None:
        return task
    # Beyond the plane, rounds with faint rows may prove nothing better.
    rough = replace(task.quiet(), tol=1.0 if sample.d == 2 else task.tol)
    try:
        return replace(task, ceiling=_bound_without(route, sample, rough, 2 * light.FAINT))
    except NoEstimateError:
        return task
