"""Route a sample to the one loop, or to a path that is exact and faster."""

import math
from dataclasses import replace

from ._errors import NoEstimateError
from ._refine import refine
from ._sample import light
from ._sample.checked import Sample, make_sample
from ._sample.prepared import prepare
from ._shapes import lattice, limits, line, volume
from ._shapes.base import Shape
from ._shapes.llc import PlanarLLC
from ._shapes.logconcave import LogConcave
from ._shapes.mtp2 import PlanarMTP2
from ._shapes.raced import Raced
from ._task import EXACT, Estimate, Task

BLUNT = 1e-6  # weight spread over the rows, when the heavy ones alone would give a needle
COARSE = 1e-6  # the most weight that is ever taken to be negligible
FEW_ROWS = 200
NEEDLE = (
    "the rows that hold nearly all the weight span no volume, so the estimate is set by rows of "
    "negligible weight and is too sharp for float64; even out the weights, or give those rows 0"
)


def estimate(sample: Sample, shape: str, task: Task) -> Estimate:
    """A valid fit and an upper bound."""
    if shape == "logconcave":
        limits.require_logconcave_size(sample)
    else:
        limits.require_dimension(sample.d)
    if light.light_rows(sample, COARSE) is None:
        return _route(sample, shape, task)

    fine = first = _negligible(task.tol or EXACT)
    if task.tol is None and sample.d == 2 and light.light_rows(sample, light.FAINT) is not None:
        first = _negligible(_default_tolerance(sample, shape, task))
    found = _with_floor(sample, first, shape, task, 0.95)

    # Every floor gives a fit and a bound. A low one changes the sample least, and a high one is
    # the easiest to solve, so try both where that is cheap or nearly enough.
    for floor in (fine, COARSE):
        is_cheap = task.tol is None and sample.n <= FEW_ROWS
        is_hopeful = found.gap < 2 * found.tolerance or (found.advice == NEEDLE and floor < first)
        if found.gap <= found.tolerance or task.stopped() or not (is_cheap or is_hopeful):
            break
        if floor != first or light.light_rows(sample, floor) is not None:
            found = _best_of(found, _with_floor(sample, floor, shape, task, 0.4))
    return found


def _best_of(*estimates: Estimate) -> Estimate:
    """The best fit and the least bound, with the verdict of the one that came nearest."""
    best = max(estimates, key=lambda each: each.loglik)
    nearest = min(estimates, key=lambda each: each.gap)
    bound = min(each.bound for each in estimates)
    return replace(nearest, tent=best.tent, loglik=best.loglik, bound=bound)


def _negligible(tolerance: float) -> float:
    """The total weight that moves the log-likelihood by a small part of `tolerance`."""
    return (0.05 * min(tolerance, 1e-2)) ** 2


def _default_tolerance(sample: Sample, shape: str, task: Task) -> float:
    """That of a fit which is stopped before its first step."""
    idle = replace(task, proceed=lambda: False, stopped=lambda: True, report=_ignore, watched=False)
    return _route(light.floored(sample, BLUNT), shape, idle).tolerance


def _with_floor(
    sample: Sample, negligible: float, shape: str, task: Task, share: float
) -> Estimate:
    """The fit comes from floored weights, and the bound from the heavy rows alone.

    Each may use a `share` of the tolerance, and their errors can add up.
    """
    if light.light_rows(sample, negligible) is None:
        return _route(sample, shape, _with_ceiling(sample, shape, task))
    task = replace(task, share=share)
    quiet = replace(task, report=_ignore, watched=False)
    try:
        bound = _bound_without(sample, negligible, shape, quiet)
    except NoEstimateError:
        tent = _route(light.floored(sample, BLUNT), shape, quiet).tent
        return Estimate(tent, sample.loglik(tent, task.n_threads), math.inf, EXACT, NEEDLE)

    def report(loglik: float, gap: float) -> None:
        task.report(loglik, bound - loglik)

    floored = replace(task, report=report, ceiling=bound)
    found = _route(light.floored(sample, negligible), shape, floored)
    loglik = sample.loglik(found.tent, task.n_threads)
    return Estimate(found.tent, loglik, bound, found.tolerance, found.advice)


def _bound_without(sample: Sample, total: float, shape: str, task: Task) -> float:
    """An upper bound from the rows that weigh at least an even share of `total`."""
    is_light = light.light_rows(sample, total)
    assert sample.weights is not None and is_light is not None
    heavy = make_sample(sample.points[~is_light], sample.weights[~is_light])
    bound = _route(heavy, shape, _with_ceiling(heavy, shape, task)).bound

    # The light rows sit no higher than the top, which is within d of the log-likelihood.
    dropped = float(sample.weights[is_light].sum())
    return bound + sample.d * dropped / (1 - dropped)


def _with_ceiling(sample: Sample, shape: str, task: Task) -> Task:
    """Give the task a rough upper bound, without which no tight one is found for faint rows."""
    if sample.d == 1 or light.light_rows(sample, light.FAINT) is None:
        return task
    # Beyond the plane, rounds with faint rows may prove nothing better.
    rough = replace(task, tol=1.0 if sample.d == 2 else task.tol, report=_ignore, watched=False)
    try:
        return replace(task, ceiling=_bound_without(sample, 2 * light.FAINT, shape, rough))
    except NoEstimateError:
        return task


def _ignore(loglik: float, gap: float) -> None:
    pass


def _route(sample: Sample, shape: str, task: Task) -> Estimate:
    if sample.d == 1:  # where the three shapes are one class
        return line.estimate(sample, task)
    if shape == "llc":
        volume.require_llc_volume(sample, task.n_threads)
        if (found := lattice.estimate_llc(sample, task)) is not None:
            return found
    elif shape == "mtp2" and sample.is_two_valued():
        volume.require_mtp2_volume(sample)
        return lattice.estimate_two_valued(sample, task)
    elif shape == "mtp2" and sample.d > 2:
        volume.require_mtp2_volume(sample)

    prepared = prepare(sample, shape != "logconcave", task.tol, task.n_threads)
    chosen: Shape
    if shape == "logconcave":
        chosen = LogConcave(prepared, task)
    elif sample.d == 2:
        chosen = PlanarMTP2(prepared, task) if shape == "mtp2" else PlanarLLC(prepared, task)
    else:
        chosen = Raced(prepared, task, shape)
    try:
        return refine(chosen, task)
    except OverflowError:
        raise limits.too_many_simplices(sample) from None
