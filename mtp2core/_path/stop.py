"""The one place that reads `tol`. It chooses where on the path a fit stops, and nothing else."""

from .._utils.progress import Halted, Monitor
from . import limits
from .levels import Path


def follow(
    path: Path, tol: float | None, monitor: Monitor, enough: float | None = None
) -> tuple[bool, str]:
    """Walk the path. Returns whether the fit has converged, and if not what can be done.

    A gap within `enough` ends the walk early. Unlike a `tol`, it never makes the walk longer.
    """
    record, schedule = path.record, path.schedule
    try:
        while schedule.next is not None and not _has_arrived(path, tol):
            if enough is not None and record.is_within(enough):
                return True, ""
            if tol is None and schedule.spent + schedule.next.work > path.default.budget:
                break
            if monitor.is_watched:
                monitor.report(record.loglik(), record.upper)
            path.advance()
    except Halted:
        return record.is_within(tol or min(path.default.goal, limits.PLANAR)), ""

    if tol is not None:
        return record.is_within(tol), path.advice
    advice = path.advice if schedule.next is None else limits.SPENT
    if path.default.tolerance >= limits.SPATIAL and schedule.is_gaining:
        return False, limits.STILL_GAINING
    return record.is_within(path.default.tolerance), advice


def _has_arrived(path: Path, tol: float | None) -> bool:
    """A `tol` that is no looser than the default's goal never stops before the default does."""
    default, schedule = path.default, path.schedule
    assert schedule.next is not None
    if tol is None:
        is_cheap = schedule.share_after(schedule.next) <= default.effort
        wanted = default.goal if is_cheap else default.tolerance
        return schedule.is_settled and path.record.is_within(wanted)
    return (schedule.is_settled or tol > default.goal) and path.record.is_within(tol)
