"""One cell of a study: draw, fit, measure."""

import hashlib
import time
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .. import metrics
from .._checks import whole_number
from .._errors import ConvergenceWarning
from .._extras import require
from .._fit import fit
from .._typing import Floats
from ._distributions import distribution
from ._kde import KernelEstimate
from ._results import Row

FINGERPRINT_DRAWS = 16


def draw(name: str, n: int, replicate: int, *, seed: int = 0, truth: Any = None) -> Floats:
    """The (n, d) sample behind a row of a study, which every shape shares.

    Parameters
    ----------
    name, n, replicate, seed
        The row's ``distribution``, ``n``, ``replicate`` and ``seed``.
    truth : object, optional
        The distribution itself, if `name` is one of your own.

    Examples
    --------
    >>> from mtp2core import study
    >>> study.draw("gaussian:d=3", 50, 0).shape
    (50, 3)
    """
    n = whole_number(n, "n")
    key = repr((whole_number(seed, "seed", 0), name, n, whole_number(replicate, "replicate", 0)))
    rng = np.random.default_rng(int(hashlib.sha256(key.encode()).hexdigest(), 16))
    truth = distribution(name) if truth is None else truth
    points = truth.rvs(size=n, random_state=rng) if hasattr(truth, "rvs") else truth.sample(n, rng)
    if n > 1 and np.shape(points)[:1] != (n,):
        raise ValueError(f"{name!r} drew the shape {np.shape(points)} when asked for {n} rows")
    return np.reshape(points, (n, -1))


def fingerprint(name: str, truth: Any) -> str:
    """A word that changes with the distribution behind a name, but not with its last bits."""
    if not (hasattr(truth, "rvs") or hasattr(truth, "sample")) or not hasattr(truth, "logpdf"):
        raise TypeError(
            f"the distribution {name!r} needs logpdf, and rvs(size, random_state) or "
            f"sample(size, rng), as a frozen scipy.stats distribution or a fit has; not {truth!r}"
        )
    points = draw(name, FINGERPRINT_DRAWS, 0, truth=truth)
    digits = " ".join(f"{value:.5e}" for value in [*points[0], *(points[1:] - points[0]).flat])
    return "x" + hashlib.sha256(digits.encode()).hexdigest()[:8]  # a letter keeps it text


@dataclass(frozen=True)
class Replicate:
    """What a worker needs. `labels` are the row's cells that are known beforehand."""

    labels: Row
    truth: Any
    options: dict[str, Any]

    def __call__(self) -> Row:
        try:
            # One BLAS thread, since a sum's last bits follow the number of threads.
            with _thread_pools().limit(limits=1), warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                return self.labels | self._measure()
        except Exception as error:
            return self.failure(f"{type(error).__name__}: {error}")

    def failure(self, reason: str) -> Row:
        return self.labels | {"status": "failed", "error": " ".join(reason.split())}

    def _measure(self) -> Row:
        name, n, shape, replicate, seed = (
            self.labels[key] for key in ("distribution", "n", "shape", "replicate", "seed")
        )
        points = draw(name, n, replicate, seed=seed, truth=self.truth)
        start = time.thread_time()
        estimate: Any
        if shape == "kde":
            estimate, row = KernelEstimate(points), {"status": "ok"}
        else:
            estimate = fit(points, shape=shape, n_threads=1, progress=False, **self.options)
            row = {key: getattr(estimate, key) for key in ("loglik", "gap", "n_iter")}
            row["status"] = "ok" if estimate.converged else "unconverged"
        timing = {"seconds": round(time.thread_time() - start, 4)}
        found = metrics.distances(estimate, self.truth)._asdict()
        values = {key: distance.value for key, distance in found.items()}
        errors = {f"{key}_error": distance.error for key, distance in found.items()}
        return row | timing | values | errors


@cache
def _thread_pools() -> Any:
    return require("threadpoolctl", "study").ThreadpoolController()
