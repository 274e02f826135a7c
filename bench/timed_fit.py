"""One fit, measured in a process of its own."""

import warnings
from typing import NamedTuple

import harness
import numpy as np
from suite import samples

import mtp2core

SHAPES = {"mtp2": "MTP2", "llc": "LLC", "logconcave": "Log-concave"}
BUDGET = 2.0  # seconds, within which a measurement is repeated for its least time


class Data(NamedTuple):
    """A sample by its recipe, so that it is made in the process that fits it."""

    maker: str
    arguments: tuple

    def make(self):
        return getattr(samples, self.maker)(*self.arguments)


def gaussian(n, d=2):
    return Data("gaussian", (n, d))


def add_arguments(parser):
    """The options that the timing commands share."""
    parser.add_argument(
        "--only", nargs="+", metavar="WORD", help="rows whose table or label holds any WORD"
    )
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    parser.add_argument(
        "--sample", metavar="CSV", help="two columns and a header, for the small sample"
    )


def describe_samples(path):
    small = "`--sample`" if path else "55 standard Gaussian points"
    return (
        f"The small sample is {small}. The others are Gaussian with all correlations 0.5. "
        f"Generated samples have the seed 0.\nA time is the least of up to 5 runs within "
        f"{BUDGET:g} s, by the wall clock, without start-up."
    )


class Timing(NamedTuple):
    seconds: float
    loglik: float
    gap: float
    converged: bool
    peak: int  # bytes of the whole process
    input: int  # bytes
    gaussian_loglik: float


def timed_fit(data, options, timeout):
    """A `Timing`, on every core unless the options say otherwise."""
    return harness.isolated(
        _measure, data, {"n_threads": harness.cores()} | options, timeout=timeout
    )


def _measure(data, options):
    warnings.simplefilter("ignore", mtp2core.ConvergenceWarning)
    X = data.make()
    n, d = X.shape
    # A first small fit pays for the imports that the package puts off.
    mtp2core.fit(samples.gaussian(5, min(d, 3)), **options | {"max_iter": 1, "resolution": None})
    seconds, density = harness.best_time(lambda: mtp2core.fit(X, progress=False, **options), BUDGET)
    peak = harness.memory(peak=True)
    spread = np.linalg.slogdet(2 * np.pi * np.e * np.atleast_2d(np.cov(X.T, ddof=0)))[1]
    normal = -spread / 2 if n > d and data.maker != "binary" else np.nan
    return Timing(seconds, density.loglik, density.gap, density.converged, peak, X.nbytes, normal)
