"""The one place that reads `tol`. It chooses where on the path a fit stops, and nothing else."""

import enum

from .._utils.progress import Halted, Monitor
from . import limits
from .path import Path


class StopReason(enum.Enum):
    """Why a fit stopped. The value says so in the log."""

    ARRIVED = "it met its stopping rule"
    HALTED = "max_iter or the callback ended it"
    OUT_OF_BUDGET = "its next step would pass the work that a default fit may use"
    OUT_OF_STEPS = "no source has a step left"
    STILL_GAINING = "a source was still gaining when it reached its limit on size"
    BELOW_GAUSSIAN = "it can afford no more steps, but is well below a Gaussian of its shape"


def follow(
    path: Path, tol: float | None, monitor: Monitor, enough: float | None = None
) -> tuple[StopReason, bool]:
    """Walk the path. Returns why it stopped, and whether the fit has converged.

    A gap within `enough` ends the walk early. Unlike a `tol`, it never makes the walk longer.
    """
    record, rule = path.record, path.rule
    reason = StopReason.OUT_OF_STEPS
    try:
        while (option := path.schedule.next) is not None:
            if enough is not None and record.is_within(enough):
                return StopReason.ARRIVED, True
            if _has_arrived(path, tol):
                reason = StopReason.ARRIVED
                break
            if tol is None and path.spent + option.cost > rule.budget:
                reason = StopReason.OUT_OF_BUDGET
                break
            if monitor.is_watched:
                monitor.report(record.loglik(), record.upper)
            path.advance()
    except Halted:
        return StopReason.HALTED, record.is_within(tol or min(rule.target_gap, limits.PLANAR))

    if tol is None and path.shortfall(record.loglik()) > rule.max_shortfall:
        return StopReason.BELOW_GAUSSIAN, False
    if tol is None and rule.must_settle and path.schedule.is_gaining:
        return reason if reason is StopReason.OUT_OF_BUDGET else StopReason.STILL_GAINING, False
    return reason, record.is_within(tol or rule.tolerance)


def advice(reason: StopReason, path: Path) -> str:
    """What a caller can do about a fit that stopped for this reason, and has not converged."""
    if reason is StopReason.OUT_OF_BUDGET:
        return "it has used the work that a default fit may; pass a tol to go on"
    if reason is StopReason.STILL_GAINING:
        return "the finest affordable fit was still gaining; pass a tol to go on, or drop a column"
    if reason is StopReason.BELOW_GAUSSIAN:
        shortfall = path.shortfall(path.record.loglik())
        return (
            f"it is at least {shortfall:.2g} nats short of the estimate, since a Gaussian of this "
            "shape is likelier by that much, and a finer fit would cost far more; pass a tol to go "
            "on, or use fewer columns"
        )
    return path.advice


def _has_arrived(path: Path, tol: float | None) -> bool:
    """A `tol` that is no looser than the default's target never stops before the default does."""
    rule, schedule = path.rule, path.schedule
    assert schedule.next is not None
    if tol is None:
        is_cheap = schedule.next.payer.work + schedule.next.cost <= rule.max_cost
        wanted = rule.target_gap if is_cheap else rule.tolerance
        return schedule.is_settled and path.record.is_within(wanted)
    return (schedule.is_settled or tol > rule.target_gap) and path.record.is_within(tol)
