"""Measure times, memory and ratios that involve no peer, each in a fresh process.

    python bench/targets.py
    python bench/targets.py --only kernels "d = 3"

Prints Markdown. The tables are named: small, large, space, high, tenfold, threads, kernels,
queries, study, refusals.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version

import harness
import numpy as np
import target_kernels
import target_refusals
import timed_fit
from harness import MB, duration, figure
from suite import samples, systems
from timed_fit import SHAPES, Data, gaussian

import mtp2core

FIT_COLUMNS = ["Time", "Peak MB", "Loglik", "Gap"]
timing = cache(lambda data, options, timeout: timed_fit.timed_fit(data, dict(options), timeout))


class Rows:
    """Each public method measures one row, or several, and returns their cells after the label."""

    def __init__(self, timeout):
        self.timeout = timeout

    def _fit(self, data, **options):
        return timing(data, tuple(sorted(options.items())), self.timeout)

    def fit(self, data, more=(), **options):
        found = self._fit(data, **options)
        gap = harness.gap_text(found.gap) + ", not converged" * (not found.converged)
        extras = {
            "Peak ÷ input": figure(found.peak / found.input),
            "Above the Gaussian": f"{found.loglik - found.gaussian_loglik:+.1e}",
        }
        cells = [duration(found.seconds), figure(found.peak / MB), f"{found.loglik:.6f}", gap]
        return cells + [extras[name] for name in more]

    def tenfold(self, n, d, shape):
        pair = [self._fit(gaussian(size, d), shape=shape) for size in (n, 10 * n)]
        return [cell for fit in pair for cell in (duration(fit.seconds), figure(fit.peak / MB))]

    def threads(self, n, **options):
        one, many = (self._fit(gaussian(n), n_threads=count, **options) for count in (1, 2))
        same = "yes" if (one.loglik, one.gap) == (many.loglik, many.gap) else "**no**"
        return [*_speed_up(one.seconds, many.seconds), same]

    def queries(self, n, shape, count):
        return harness.isolated(_query_rates, n, shape, count, timeout=self.timeout)

    def refusal(self, label):
        seconds, peak, message = harness.isolated(target_refusals.refuse, label, timeout=60)
        return [duration(seconds), figure(peak / MB), message]

    def kernel(self, function, *arguments):
        return [
            (work, duration(ours), other, duration(theirs), figure(theirs / ours))
            for work, ours, other, theirs in harness.isolated(
                function, *arguments, timeout=self.timeout
            )
        ]

    def study(self, replicates):
        """The whole command, with the start of its workers."""

        def seconds(workers):
            command = [
                sys.executable,
                "-m",
                "mtp2core",
                "study",
                "rows.csv",
                f"--workers={workers}",
            ]
            command += ["--distribution=gaussian:rho=0.5", "--sizes=1000", "--shapes=mtp2"]
            command += [f"--replicates={replicates}"]
            with tempfile.TemporaryDirectory() as folder:
                run = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
                return harness.best_time(run, 0)[0]

        return _speed_up(seconds(1), seconds(2))


def _speed_up(one, two):
    return [duration(one), duration(two), figure(one / two)]


def _query_rates(n, shape, count):
    density = mtp2core.fit(samples.gaussian(n), shape=shape)
    drawing, queries = harness.best_time(lambda: density.sample(count, rng=0), timed_fit.BUDGET)
    scoring, values = harness.best_time(lambda: density.logpdf(queries), timed_fit.BUDGET)
    assert np.isfinite(values).all()
    return [
        f"{len(density.simplices):,}",
        figure(count / scoring / 1e6),
        figure(count / drawing / 1e6),
    ]


def tables(rows, sample, quick):
    """(title, header, {label: measurement}) for each table."""

    def size(full, short):
        return short if quick else full

    small, rounded = Data("small", (sample,)), {"shape": "llc", "resolution": 0.1}
    fits = {f"{name}, Newton": {"shape": shape} for shape, name in SHAPES.items()}
    fits["LLC at 0.1, Newton"] = rounded
    for oracle in size(("osqp", "lp"), ()):
        method = {"method": "frank-wolfe", "oracle": oracle}
        fits[f"MTP2, Frank–Wolfe with {oracle.upper()}"] = method
        fits[f"LLC at 0.1, Frank–Wolfe with {oracle.upper()}"] = rounded | method
    cells = {label: partial(rows.fit, small, **options) for label, options in fits.items()}
    yield "The small sample", ["Fit", *FIT_COLUMNS], cells

    def grid(dimensions, sizes, more):
        return {
            f"{name}, n = {n:,}, d = {d}": partial(rows.fit, gaussian(n, d), more, shape=shape)
            for d in dimensions
            for shape, name in SHAPES.items()
            if d > 1 or shape == "logconcave"
            for n in sizes
        }

    more = ["Above the Gaussian", "Peak ÷ input"]
    cells = grid((2, 1), size((10**5, 10**6, 10**7), (10**5,)), more)
    yield "Large samples", ["Fit", *FIT_COLUMNS, *more], cells
    cells = grid(size((3, 4), (3,)), size((100, 1000, 10_000, 100_000), (30,)), more[:1])
    yield "Space", ["Fit", *FIT_COLUMNS, *more[:1]], cells

    cells = {
        f"MTP2, 1,000 binary rows, d = {d}": partial(rows.fit, Data("binary", (1000, d)))
        for d in size((8, 10, 12), (8,))
    }
    cells["LLC, 3 points, d = 8"] = partial(rows.fit, Data("three_points", (8,)), shape="llc")
    yield "High dimension", ["Fit", *FIT_COLUMNS], cells

    cells = {
        f"{name}, n = {n:,}, d = {d}": partial(rows.tenfold, n, d, shape)
        for n, d in size(((1000, 2), (10**6, 2), (10_000, 3), (10_000, 4)), ((10_000, 2),))
        for shape, name in SHAPES.items()
    }
    yield "Tenfold samples", ["Fit", "Time", "Peak MB", "Time at 10 n", "Peak MB at 10 n"], cells

    n = size(10**7, 600_000)
    cells = {
        f"{name}, n = {n:,}{part}": partial(rows.threads, n, shape=shape, **options)
        for shape, name in SHAPES.items()
        for part, options in {"": {}, ", stopped after one step": {"max_iter": 1}}.items()
    }
    yield "Threads", ["Fit", "One", "Two", "Speed-up", "Same result"], cells

    kernels, n = target_kernels, size(10_000, 2000)
    cells = {f"integral {d}": (kernels.integral, n // 5 ** (d - 2), d) for d in (2, 3)}
    cells["closure"] = kernels.closure, size(2000, 500)
    cells |= {f"Cholesky {name}": (kernels.factorisation, name) for name in systems.FITS}
    cells |= {f"Qhull {on_grid}": (kernels.envelope, n, on_grid) for on_grid in (False, True)}
    cells = {label: partial(rows.kernel, *call) for label, call in cells.items()}
    yield "Kernels, on one thread", ["Work", "Ours", "Against", "Theirs", "Theirs ÷ ours"], cells

    cells = {
        f"{name}, n = {n:,}": partial(rows.queries, n, shape, size(4_000_000, 200_000))
        for n in size((55, 100_000), (20,))
        for shape, name in SHAPES.items()
    }
    header = ["Fit", "Triangles", "`logpdf`, million a second", "`sample`, million a second"]
    yield "Queries in the plane, on one thread", header, cells

    count = size(400, 4)
    cells = {f"{count} MTP2 fits of 1,000 points, with their distances": partial(rows.study, count)}
    yield "Study workers", ["Study", "One", "Two", "Speed-up"], cells

    cells = {label: partial(rows.refusal, label) for label in target_refusals.REQUESTS}
    yield "Refusals within 1 GB", ["Request", "Time", "Peak MB", "Message"], cells


def measured(cells, failures):
    """A measurement gives the rest of its row, or else whole rows as tuples."""
    for label, measure in cells.items():
        try:
            found = measure()
        except Exception as error:
            failures.append(label)
            found = [f"**{type(error).__name__}: {error}**"]
        yield from found if isinstance(found[0], tuple) else [[label, *found]]


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    timed_fit.add_arguments(parser)
    parser.add_argument("--timeout", type=float, default=240, help="seconds for any one fit")
    args = parser.parse_args()

    try:
        harness.print_setting(f"qdldl {version('qdldl')}")
    except PackageNotFoundError:
        harness.print_setting("no qdldl")
    print(timed_fit.describe_samples(args.sample))
    print("Peak memory is that of the whole process, with Python and the input.")
    failures = []
    for title, header, cells in tables(Rows(args.timeout), args.sample, args.quick):
        chosen = {k: v for k, v in cells.items() if harness.is_chosen(f"{title} {k}", args.only)}
        if chosen:
            harness.print_table(title, header, measured(chosen, failures))
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
