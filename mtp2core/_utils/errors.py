"""The errors and warnings that callers can catch by name."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from types import FrameType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Where this holds a list, a fit adds its warnings to it and issues none. A study sets it around a
# user's estimator. Unlike the warning filters, it belongs to one thread.
held_warnings: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)


def warn_or_hold(cautions: list[Warning]) -> None:
    """Issue a fit's warnings at the line that asked for the fit, unless they are being held."""
    if (held := held_warnings.get()) is not None:
        held += cautions
        return
    for caution in cautions:
        warn_caller(caution)


def warn_caller(message: str | Warning) -> None:
    """Issue a warning at the nearest line outside this package. Text becomes a `UserWarning`."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "mtp2core":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def ignoring_underflow(function: Function) -> Function:
    """Run a function with underflow ignored, whatever the caller has set by `numpy.errstate`.

    A density far in its tail rounds to 0, which is the right answer. `numpy.errstate` can itself
    decorate a function, but before NumPy 2 that is not safe in threads.
    """

    @wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        with np.errstate(under="ignore"):
            return function(*arguments, **options)

    return cast(Function, run)


class NoEstimateError(ValueError):
    """The likelihood of this sample is unbounded, because its support has no volume."""


class TooLargeError(ValueError):
    """The request is past a stated limit, and was refused before anything large was allocated."""


class ConvergenceWarning(UserWarning):
    """The fit is a valid density, but its gap is above the tolerance, or EM did not settle."""


class ShapeWarning(UserWarning):
    """The sample plainly contradicts the shape, so the fit, right for its class, will mislead."""
