"""Time the public interface, beside another release or beside another way to do the same work.

    python bench/targets.py --release OLD/bin/python --small paper55.csv
    python bench/targets.py --only mixture --clusters penguins.csv iris.csv
    python bench/targets.py --only throughput
    OMP_NUM_THREADS=1 python bench/targets.py --cpu --only laws ties methods

Prints Markdown. A CSV has a header, and a last column named `weight` holds weights.
"""

import argparse
import math
import statistics
from functools import partial

import harness
import job
from harness import MB, duration, figure

SHAPES = {"mtp2": "MTP2", "llc": "LLC", "logconcave": "Log-concave"}
METHODS = {
    "Newton": {},
    "OSQP": {"method": "frank-wolfe", "oracle": "osqp"},
    "LP": {"method": "frank-wolfe", "oracle": "lp"},
}
SPATIAL_LAWS = ("gaussian", "gamma", "skewed", "heavy", "importance")
PLANAR_LAWS = (*SPATIAL_LAWS, "weak", "uneven", "clusters", "responsibilities")
LAWS = {"Planar laws": (PLANAR_LAWS, 10**6, 2), "Spatial laws": (SPATIAL_LAWS, 10**5, 3)}
READ_AND_FIT = (
    "import sys, numpy, mtp2core; "
    "mtp2core.fit(numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1))"
)


def gaussian(n, d=2):
    return "gaussian", n, d


def rows(args):
    """(table, label, our run, the other's name, the other's run) for every row."""

    def run(task, sample, python=None, **options):
        timeout = args.patience if python else args.timeout
        if options.get("oracle") == "lp":
            timeout = min(timeout, args.lp_timeout)
        return partial(job.run, task, sample, options, timeout, python, args.cpu)

    def beside_release(title, sample, task="fit", **options):
        old = args.release and run(task, sample, args.release, **options)
        return f"{title}: {job.label(sample)}", run(task, sample, **options), "release", old

    for n in (55, 100, 110):
        yield "Defaults", *beside_release("MTP2", gaussian(n))
    yield "Exact", *beside_release("MTP2, tol = 1e-6", args.small, tol=1e-6)
    yield "Exact", *beside_release("MTP2, tol = 1e-6", gaussian(300), tol=1e-6)
    for n in (1000, 3000, 10_000):
        sample = gaussian(n)
        yield (
            "Growth",
            f"MTP2, tol = 1e-4: {job.label(sample)}",
            run("fit", sample, tol=1e-4),
            "",
            0,
        )
    sample = gaussian(100, 3)
    yield "Proof", f"MTP2, tol = 0.1: {job.label(sample)}", run("fit", sample, tol=0.1), "", 0
    for n in (10**3, 10**4, 10**5, 10**7):
        for shape, name in SHAPES.items():
            yield "Plane", *beside_release(name, gaussian(n), shape=shape)
    for sample in (gaussian(1000, 3), gaussian(1000, 4)):
        for shape, name in SHAPES.items():
            yield "Space", *beside_release(name, sample, shape=shape)
    for table, (laws, n, d) in LAWS.items():
        for shape, name in SHAPES.items():
            for law in laws:
                yield table, *beside_release(name, (law, n, d), shape=shape)
    tied = "rounded", 10**6, 2  # on so few values that the default is a proof of 1e-6
    for shape in ("mtp2", "llc"):
        yield "Ties", *beside_release(SHAPES[shape], tied, shape=shape)
        yield "Ties", *beside_release(f"{SHAPES[shape]}, tol = 5e-3", tied, shape=shape, tol=5e-3)
    for sample in args.tables:
        for shape, name in SHAPES.items():
            yield "Tables", *beside_release(name, sample, shape=shape)

    fits = [
        (name, sample, {"shape": shape})
        for sample in (gaussian(12), args.small, gaussian(2000), gaussian(10**6))
        for shape, name in SHAPES.items()
    ]
    fits += [("LLC at 0.1", args.small, {"shape": "llc", "resolution": 0.1})]
    fits += [("Log-concave", gaussian(1000, 3), {"shape": "logconcave"})]
    for name, sample, options in fits:
        for method, choice in METHODS.items():
            if method != "LP" or sample != gaussian(10**6):
                yield "Methods", *beside_release(f"{name}, {method}", sample, **options, **choice)

    for sample in (gaussian(100), gaussian(1000)):
        for shape, name in SHAPES.items():
            warm, cold = (run("refit", sample, warm=warm, shape=shape) for warm in (True, False))
            yield "Warm start", f"{name}: {job.label(sample)}", warm, "cold", cold
    for sample in args.clusters:
        yield "Mixture", *beside_release("3 clusters", sample, "mixture")
    for name, sample, tol in [("MTP2", gaussian(10**7), None), ("Exact", gaussian(1000), 1e-6)]:
        two, one = (run("fit", sample, tol=tol, n_threads=count) for count in (2, 1))
        yield "Two threads", f"{name}: {job.label(sample)}", two, "one thread", one
    n, n_samples = 300, 3
    for shape, name in SHAPES.items():
        threads, processes = (
            run("throughput", gaussian(n_samples * n), workers=workers, rows=n, shape=shape)
            for workers in ("threads", "processes")
        )
        yield "Throughput", f"{name}: {job.label(gaussian(n))}", threads, "processes", processes

    sample = gaussian(5_000_000)
    command = run("program", sample, arguments=["-m", "mtp2core", "fit"])
    script = run("program", sample, arguments=["-c", READ_AND_FIT])
    yield "Command", job.label(sample), command, "`loadtxt` and `fit`", script


def cells(timing):
    peak = harness.shown(timing.peak / MB, figure)
    return [timing.shown(), peak, harness.shown(timing.loglik, "{:.6f}".format), timing.note]


def measured(chosen, timings):
    """A row for each run. Ours are also put in `timings`, by label."""
    for label, run, other_name, run_other in chosen:
        ours = timings[label] = run()
        yield [label, "ours", "", *cells(ours)]
        if run_other:
            other = run_other()
            ratio = "over " * other.stopped + harness.shown(other.seconds / ours.seconds, figure)
            if other.loglik == ours.loglik:
                other = other._replace(note=f"{other.note}, the same bits".lstrip(", "))
            yield ["", other_name, ratio, *cells(other)]


def over_laws(timings):
    """A row for each shape: its time on the Gaussian, the median over the laws, and the slowest."""
    for name in SHAPES.values():
        laws = {
            label.partition(": ")[2].partition(",")[0]: timing
            for label, timing in timings.items()
            if label.startswith(f"{name}:")
        }
        if not laws or any(math.isnan(timing.seconds) for timing in laws.values()):
            continue
        median = statistics.median(timing.seconds for timing in laws.values())
        slowest = max(laws, key=lambda law: laws[law].seconds)
        on_gaussian = laws.get("Gaussian", job.Timing()).shown()
        yield [name, len(laws), on_gaussian, duration(median), laws[slowest].shown(), slowest]


def has_failed(label, timing):
    """Whether a run gave no result. Only the LP may run out of time."""
    return math.isnan(timing.cpu) and not (timing.stopped and ", LP:" in label)


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    harness.add_choice(parser)
    harness.add_clock(parser)
    add = parser.add_argument
    add("--release", metavar="PYTHON", help="an interpreter with another mtp2core installed")
    add("--small", metavar="CSV", default=gaussian(55), help="the small sample, in the plane")
    add("--tables", metavar="CSV", nargs="+", default=[("skewed", 1000, 3), ("uneven", 1000, 3)])
    add("--clusters", metavar="CSV", nargs="+", default=[("clusters", 300, 2)])
    add("--timeout", type=float, default=240, help="seconds for any one of our fits")
    add("--patience", type=float, default=240, help="the same for the release")
    add("--lp-timeout", type=float, default=20, help="the same for Frank-Wolfe with the LP")
    args = parser.parse_args()

    tables = harness.chosen_tables(rows(args), args)
    harness.print_setting()
    clock = harness.clock_name(args)
    print(f"A time is the least of up to 5 runs within {job.BUDGET:g} s, by {clock}.")
    header = ["Work", "Run", "÷ ours", "Time", "Peak MB", "Loglik", "Note"]
    failed = False
    for title, chosen in tables.items():
        timings = {}
        harness.print_table(title, header, measured(chosen, timings))
        failed |= any(has_failed(*item) for item in timings.items())
        if title in LAWS:
            columns = ["Shape", "Laws", "Gaussian", "Median", "Slowest", "Its law"]
            harness.print_table(f"{title}, in short", columns, over_laws(timings))
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
