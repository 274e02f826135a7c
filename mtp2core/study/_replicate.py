"""One cell of a study: draw, fit, measure."""

import math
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
from ._deadline import ProcessDied, within
from ._draws import sample
from ._kde import KernelEstimate
from ._parcel import Parcel
from ._results import Row, key_of
from ._source import Source
from ._streams import call, entropy_of, seeded


class Outcome(NamedTuple):
    """A replicate's row, and the message of its `ShapeWarning`, if it had one."""

    row: Row
    misfit: str | None = None


@dataclass(frozen=True)
class Replicate:
    """What a worker needs. `labels` are the row's cells that are known beforehand."""

    labels: Row
    source: Source
    estimator: Parcel | None  # None for a shape or the KDE
    options: dict[str, Any]
    metrics: dict[str, Parcel]
    distances: list[str]
    time_limit: float | None

    def run(self) -> Outcome:
        try:
            # Opening may import a library, whose threads must then be limited too.
            truth = self.source.open()
            estimator = None if self.estimator is None else self.estimator.open()
            attempt = partial(self._attempt, truth, estimator)
            with one_thread():
                return attempt() if self.time_limit is None else within(self.time_limit, attempt)
        except ProcessDied:
            return self.death()
        except (Exception, SystemExit) as error:
            return self.failure(_described(error))

    def _attempt(self, truth: Any, estimator: Any) -> Outcome:
        # Threads share the warning filters, so a fit's warnings are collected here instead.
        cautions: list[Warning] = []
        token = held_warnings.set(cautions)
        try:
            with Clock() as clock, np.errstate(under="ignore"):
                measured = self._measure(truth, estimator, clock, cautions)
        except (Exception, SystemExit) as error:
            return self.failure(_described(error))
        finally:
            held_warnings.reset(token)
        misfits = (str(caution) for caution in cautions if isinstance(caution, ShapeWarning))
        return Outcome(self.labels | measured, next(misfits, None))

    def failure(self, reason: str) -> Outcome:
        return Outcome(self.labels | {"status": "failed", "error": " ".join(reason.split())})

    def death(self) -> Outcome:
        return self.failure("the worker died, perhaps for lack of memory")

    def pack(self) -> None:
        """Pickle the user's objects now, which names one that cannot be."""
        for parcel in (self.source.parcel, self.estimator, *self.metrics.values()):
            if parcel is not None:
                parcel.pack()

    def _measure(self, truth: Any, estimator: Any, clock: Clock, cautions: list[Warning]) -> Row:
        name, n, replicate, seed = itemgetter("distribution", "n", "replicate", "seed")(self.labels)
        points = sample(name, truth, n, replicate, seed, self.source.generator)

        # Fit. A user's function gets a copy of the sample, which it may overwrite.
        if self.estimator is None:
            estimate, seconds = clock.time(lambda: self._fit(points, cautions), may_spread=False)
        else:
            entropy = self._entropy("estimator")
            fit = partial(call, estimator, (points.copy(),), entropy)
            with seeded(entropy, self.estimator.token, estimator):
                estimate, seconds = clock.time(fit, may_spread=True)
        row: Row = {"status": "ok", "seconds": round(seconds, 4)}
        if isinstance(estimate, Density):
            row |= {"loglik": estimate.loglik, "gap": estimate.gap, "n_iter": estimate.n_iter}
            row["status"] = "ok" if estimate.converged else "unconverged"
        elif any(isinstance(caution, ConvergenceWarning) for caution in cautions):
            row["status"] = "unconverged"  # of a mixture, or of a fit inside the user's estimate

        # Measure.
        found = measure(Located(estimate, points), truth, self.distances) if self.distances else {}
        for name, distance in found.items():
            row[name] = distance.value
            row[f"{name}_error"] = distance.error
        own_estimate = [] if self.estimator is None else [estimate]  # it may hold a generator
        for name, metric in self.metrics.items():
            try:
                function = metric.open()
                entropy = self._entropy("metric")
                with seeded(entropy, metric.token, truth, function, *own_estimate):
                    row[name] = _number(call(function, (estimate, truth, points.copy()), entropy))
            except Exception as error:
                return self.failure(f"the metric {name!r} raised {_described(error)}").row
        return row

    def _fit(self, points: Floats, cautions: list[Warning]) -> Any:
        shape = self.labels["shape"]
        if shape == "kde":
            return KernelEstimate(points)
        estimate, raised = fit_quietly(
            points, shape=shape, n_threads=1, progress=False, **self.options
        )
        cautions += raised
        return estimate

    def _entropy(self, role: str) -> int:
        return entropy_of(self.labels["seed"], *key_of(self.labels), role)


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _number(result: Any) -> float:
    """What a user's metric returned, as a cell: a real number, or any library's array of one.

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
