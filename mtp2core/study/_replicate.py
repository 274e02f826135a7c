"""One row of a study: draw, fit, measure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._density import Density
from .._fit import fit_quietly
from .._utils.errors import ConvergenceWarning, ShapeWarning, held_warnings
from .._utils.typing import Floats
from ..metrics import Distance
from ..metrics._densities import Located
from ..metrics._distances import measure
from ._blas import one_thread
from ._clock import Clock
from ._draws import sample
from ._isolation import Isolation, ProcessDied
from ._kde import KernelEstimate
from ._pickling import LazyPickle
from ._results import Row, key_of
from ._streams import call, entropy_of, seeded
from ._truth import CheckedTruth


class Outcome(NamedTuple):
    """A replicate's row, the message of any `ShapeWarning`, and whether its process died."""

    row: Row
    shape_warning: str | None = None
    has_died: bool = False


class _Loaded(NamedTuple):
    """The user's objects, unpickled. `estimator` is None for a shape or the KDE."""

    truth: Any
    estimator: Any
    metrics: dict[str, Any]


@dataclass(frozen=True)
class Replicate:
    """All that a worker needs to make one row. `labels` are the fields known beforehand."""

    labels: Row
    truth: CheckedTruth
    estimator: LazyPickle | None  # None for a shape or the KDE
    options: dict[str, Any]
    metrics: dict[str, LazyPickle]
    distances: list[str]
    isolation: Isolation | None  # None to run in the process that is given the replicate

    def run(self) -> Outcome:
        """Make the row. An error is not raised, but recorded in a failed row."""
        if self.isolation is None:
            return self._run_here(lambda: None)
        try:
            return self.isolation.run(self._run_here)
        except ProcessDied:
            return self.death()
        except Exception as error:
            return self._failure(_described(error))

    def death(self) -> Outcome:
        """The outcome if its process dies."""
        return self._failure("the worker died, perhaps for lack of memory")._replace(has_died=True)

    def pack(self) -> None:
        """Pickle the user's objects now, which names one that cannot be."""
        for pickled in (self.truth.pickled, self.estimator, *self.metrics.values()):
            if pickled is not None:
                pickled.pack()

    def _run_here(self, start_clock: Callable[[], None]) -> Outcome:
        """`run` in this process. A time limit counts from the call of `start_clock`."""
        # Threads share the warning filters, so a fit's warnings are collected here instead.
        fit_warnings: list[Warning] = []
        token = held_warnings.set(fit_warnings)
        try:
            # Loading may import a library, which is slow, and whose threads must be limited too.
            loaded = _Loaded(
                self.truth.open(),
                None if self.estimator is None else self.estimator.open(),
                {name: metric.open() for name, metric in self.metrics.items()},
            )
            with one_thread(), Clock() as clock, np.errstate(under="ignore"):
                start_clock()
                fields = self._measured_fields(loaded, clock, fit_warnings)
        except (Exception, SystemExit) as error:
            return self._failure(_described(error))
        finally:
            held_warnings.reset(token)
        messages = (str(warning) for warning in fit_warnings if isinstance(warning, ShapeWarning))
        return Outcome(self.labels | fields, next(messages, None))

    def _failure(self, reason: str) -> Outcome:
        """A failed row, with the reason on one line."""
        return Outcome(self.labels | {"status": "failed", "error": " ".join(reason.split())})

    def _measured_fields(self, loaded: _Loaded, clock: Clock, fit_warnings: list[Warning]) -> Row:
        """Draw, fit and measure. The fit's warnings are added to `fit_warnings`."""
        truth = loaded.truth
        name, n, replicate, seed = itemgetter("distribution", "n", "replicate", "seed")(self.labels)
        points = sample(name, truth, n, replicate, seed, self.truth.generator)

        # Fit. A user's function gets a copy of the sample, which it may overwrite.
        if self.estimator is None:
            estimate, seconds = clock.time(
                lambda: self._fit(points, fit_warnings), may_spread=False
            )
        else:
            entropy = self._entropy("estimator")
            fit = partial(call, loaded.estimator, (points.copy(),), entropy)
            with seeded(entropy, self.estimator.token, loaded.estimator):
                estimate, seconds = clock.time(fit, may_spread=True)
        row: Row = {"status": "ok", "seconds": round(seconds, 4)}
        if isinstance(estimate, Density):
            row |= {"loglik": estimate.loglik, "gap": estimate.gap, "n_iter": estimate.n_iter}
            row["status"] = "ok" if estimate.converged else "unconverged"
        elif any(isinstance(warning, ConvergenceWarning) for warning in fit_warnings):
            row["status"] = "unconverged"  # of a mixture, or of a fit inside the user's estimate

        # Measure.
        density = estimate.for_distances() if isinstance(estimate, KernelEstimate) else estimate
        found = measure(Located(density, points), truth, self.distances) if self.distances else {}
        for name, distance in found.items():
            row[name] = distance.value
            row[f"{name}_error"] = distance.error
        own_estimate = [] if self.estimator is None else [estimate]  # it may hold a generator
        entropy = self._entropy("metric")
        for name, metric in loaded.metrics.items():
            try:
                with seeded(entropy, self.metrics[name].token, truth, metric, *own_estimate):
                    row[name] = _number(call(metric, (estimate, truth, points.copy()), entropy))
            except Exception as error:
                return self._failure(f"the metric {name!r} raised {_described(error)}").row
        return row

    def _fit(self, points: Floats, fit_warnings: list[Warning]) -> Any:
        """The built-in estimate that the row's ``shape`` names."""
        shape = self.labels["shape"]
        if shape == "kde":
            return KernelEstimate(points)
        estimate, raised = fit_quietly(
            points, shape=shape, n_threads=1, progress=False, **self.options
        )
        fit_warnings += raised
        return estimate

    def _entropy(self, role: str) -> int:
        """The seed of this row's estimator, or of its metrics."""
        return entropy_of(self.labels["seed"], *key_of(self.labels), role)


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _number(result: Any) -> float:
    """What a user's metric returned, as a float: a real number, or any library's array of one.

    A masked value is NaN. A date, a duration or a quantity with a unit is refused, since its number
    would depend on the unit.
    """
    if isinstance(result, Distance):
        return result.value
    value = result
    if any(hasattr(type(result), name) for name in ("unit", "units", "_units")):
        value = None
    elif hasattr(result, "detach"):  # NumPy cannot read a PyTorch tensor that has a gradient
        value = result.item() if math.prod(result.shape) == 1 else None
    elif hasattr(result, "__array__"):
        array = np.asanyarray(result)
        if array.size == 1 and array.dtype.kind not in "mM":
            value = math.nan if np.any(getattr(array, "mask", False)) else array.item()
        else:
            value = None
    if not isinstance(value, (Real, Decimal)):
        raise TypeError(f"it must return one real number, without a unit, not {result!r}")
    return float(value)
