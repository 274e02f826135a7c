"""Whole fits: time, peak memory, and the quality that the time bought.

asv compares by ratios, and takes less for better. So whatever is tracked is positive, and a loss.
"""

import math

import mtp2core

from . import samples

SHAPES = ("mtp2", "llc", "logconcave")
LAYOUTS = {"float32": {"dtype": "float32"}, "Fortran order": {"order": "F"}}
LEAST_GAP = 1e-9  # nats; smaller gaps differ only by rounding


class _Fit:
    """A subclass gives `case`, which turns its parameters into a sample and options."""

    number = 1
    repeat = (1, 5, 5.0)
    rounds = 1
    warmup_time = 0

    def setup(self, *params):
        self.X, self.options = self.case(*params)

    def fit(self):
        return mtp2core.fit(self.X, progress=False, **self.options)

    def time_fit(self, *params):
        self.fit()

    def peakmem_fit(self, *params):
        self.fit()

    def track_perplexity(self, *params):
        return math.exp(-self.fit().loglik)

    def track_gap(self, *params):
        gap = self.fit().gap
        return max(gap, LEAST_GAP) if gap < math.inf else math.nan  # asv shows this as "n/a"

    track_perplexity.unit = "volume"
    track_gap.unit = "nats"


class Line(_Fit):
    params = ((1000, 1_000_000),)
    param_names = ("n",)

    def case(self, n):
        return samples.gaussian(n, 1), {}


class Plane(_Fit):
    params = (SHAPES, (55, 1000, 100_000, 10_000_000))
    param_names = ("shape", "n")

    def case(self, shape, n):
        return samples.gaussian(n), {"shape": shape}


class Awkward(_Fit):
    params = (("skewed", "uneven"), SHAPES, (2, 3))
    param_names = ("sample", "shape", "d")

    def case(self, sample, shape, d):
        return getattr(samples, sample)(1000, d), {"shape": shape}


class LargePlane(_Fit):
    """The laws on which a large fit has taken many times as long as on a Gaussian."""

    params = (("gamma", "skewed", "heavy", "weak", "rounded"), SHAPES)
    param_names = ("sample", "shape")

    def case(self, sample, shape):
        return getattr(samples, sample)(1_000_000), {"shape": shape}


class LargeSpace(_Fit):
    params = (("gaussian", "gamma", "heavy", "rounded"), ("mtp2", "logconcave"))
    param_names = ("sample", "shape")

    def case(self, sample, shape):
        return getattr(samples, sample)(200_000, 3), {"shape": shape}


class Weighted(_Fit):
    params = (("importance", "responsibilities"), ((10_000_000, 1), (1_000_000, 2), (200_000, 3)))
    param_names = ("sample", "n, d")

    def case(self, sample, size):
        X, weights = getattr(samples, sample)(*size)
        return X, {"weights": weights}


class Layouts(_Fit):
    """Passes read these where they lie, so neither should add to the peak of memory."""

    params = (tuple(LAYOUTS),)
    param_names = ("layout",)

    def case(self, layout):
        return samples.gaussian(10_000_000, **LAYOUTS[layout]), {}


class Proven(_Fit):
    params = (("mtp2", "logconcave"),)
    param_names = ("shape",)

    def case(self, shape):
        return samples.gaussian(1000), {"shape": shape, "tol": 1e-3}


class Methods(_Fit):
    params = (SHAPES, ("newton", "osqp", "lp"))
    param_names = ("shape", "method or oracle")

    def case(self, shape, method):
        options = {"shape": shape, "tol": 1e-3, "resolution": 0.25 if shape == "llc" else None}
        if method != "newton":
            options |= {"method": "frank-wolfe", "oracle": method}
        return samples.gaussian(15), options


class FrankWolfe(_Fit):
    params = (SHAPES, (55, 100_000))
    param_names = ("shape", "n")

    def case(self, shape, n):
        return samples.gaussian(n), {"shape": shape, "method": "frank-wolfe"}


class Space(_Fit):
    params = (SHAPES, (3, 4), (30, 1000, 100_000))
    param_names = ("shape", "d", "n")

    def case(self, shape, d, n):
        return samples.gaussian(n, d), {"shape": shape}


class Binary(_Fit):
    params = ((6, 10, 12),)
    param_names = ("d",)

    def case(self, d):
        return samples.binary(1000, d), {}


class ThreePoints(_Fit):
    params = ((4, 8),)
    param_names = ("d",)

    def case(self, d):
        return samples.three_points(d), {"shape": "llc"}
