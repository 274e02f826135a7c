"""Fit many seeded random samples of awkward kinds, and check each result independently.

    python bench/soak.py --fits 10000
    python bench/soak.py --case 1234        one case, in this process, with its traceback

Exits 1 after any crash, hang, error or invalid density, or if under 99.9% of the fits converge.
"""

import argparse
import copy
import itertools
import os
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
from soak_cases import KINDS, REFUSED, case_numbers, kind_of, make_case
from validity import faults

import mtp2core

FAILURES = ("invalid", "error", "crash", "hang")
STATUSES = ("converged", "unconverged", "refused", *FAILURES)
LEAST_CONVERGED = 0.999


class Outcome(NamedTuple):
    status: str
    detail: str = ""
    seconds: float = 0.0  # of CPU, with the check
    resident: int = 0  # bytes, afterwards


def judge(case, folder):
    """The status of one fit and its detail. An exception that was not due passes through."""
    given, weights = case.argument(folder), copy.copy(case.weights)
    before = np.array(given)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mtp2core.ShapeWarning)
        warnings.simplefilter("always", mtp2core.ConvergenceWarning)
        try:
            density = mtp2core.fit(given, weights, n_threads=1, progress=False, **case.options)
        except ValueError as error:
            if case.kind in REFUSED and REFUSED[case.kind] in str(error):
                return "refused", str(error)
            if isinstance(error, mtp2core.NoEstimateError) and not case.has_estimate():
                return "refused", str(error)
            if case.may_be_too_far() and "as far out" in str(error):
                return "refused", str(error)
            raise
    if case.kind in REFUSED or not case.has_estimate():
        return "invalid", "accepted: it should have been refused"

    found = faults(density, case.fitted_rows(), case.weights)
    found += order_faults(density, case)
    if not (np.array_equal(before, given) and np.array_equal(weights, case.weights)):
        found.append("arguments: changed")
    if density.converged == bool(caught):
        found.append("warning: does not match `converged`")
    if found:
        return "invalid", "; ".join(found)
    return ("converged", repr(density)) if density.converged else ("unconverged", caught[0].message)


def order_faults(density, case):
    """Compare a fit with cheap densities of its class. Its bound must hold them."""
    X, d = case.fitted_rows(), density.d
    rivals = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if d > 1:
            margins = (mtp2core.fit(column, case.weights).loglik for column in X.T)
            rivals["the product of its columns' fits"] = sum(margins)
        if d > 1 and density.shape != "llc":
            narrower = {"logconcave": "mtp2", "mtp2": "llc"}[density.shape]
            try:
                rival = mtp2core.fit(X, case.weights, shape=narrower, tol=0.05, max_iter=40)
                rivals[f"the {narrower} fit"] = rival.loglik
            except mtp2core.NoEstimateError:
                pass
    rounding = 1e-7 * (1 + abs(density.loglik)) + 1e-14 * (abs(X).max(0) / X.std(0)).max()
    # A converged fit may trail a rival by its gap, but not by more than the sampling error.
    size = len(X) if case.weights is None else case.weights.sum() ** 2 / (case.weights**2).sum()
    allowed = min(density.gap, 0.1 / size**0.5 if density.converged else np.inf)
    return [
        f"order: {rival - density.loglik:.1e} below {name}"
        for name, rival in rivals.items()
        if rival > density.loglik + allowed + rounding
    ]


def run_case(seed, number):
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        try:
            status, detail = judge(make_case(seed, number), Path(folder))
        except Exception as error:
            status, detail = "error", f"{type(error).__name__}: {error}"
    return Outcome(status, str(detail), time.process_time() - start, harness.memory())


def run_all(numbers, args):
    """{number: Outcome}. Each thread feeds one process. Ctrl-C keeps what has been done."""
    outcomes, pending, stop = {}, iter(numbers), threading.Event()

    def feed():
        with harness.Worker() as worker:
            while not stop.is_set() and (number := next(pending, None)) is not None:
                try:
                    outcome = worker.call(run_case, args.seed, number, timeout=args.timeout)
                except harness.WorkerLost as lost:
                    if stop.wait(0.1):  # Ctrl-C reaches the workers too
                        return
                    outcome = Outcome("hang" if lost.hung else "crash", str(lost))
                outcomes[number] = outcome
                if args.verbose or outcome.status in FAILURES:
                    case, (status, detail, seconds, _) = make_case(args.seed, number), outcome
                    print(f"{number} {case}: {status} {seconds:.2f} s {detail}", file=sys.stderr)

    with ThreadPoolExecutor(args.workers) as pool:
        feeders = [pool.submit(feed) for _ in range(args.workers)]
        try:
            for feeder in feeders:
                feeder.result()
        except KeyboardInterrupt:
            print("interrupted: finishing the fits under way", file=sys.stderr)
        finally:
            stop.set()
    return dict(sorted(outcomes.items()))


def print_counts(title, outcomes, group_of):
    groups = defaultdict(list)
    for number, outcome in outcomes.items():
        groups[group_of(number)].append(outcome)

    def row(name, members):
        counts = Counter(outcome.status for outcome in members)
        seconds = [outcome.seconds for outcome in members]
        times = map(harness.duration, (np.median(seconds), max(seconds), sum(seconds)))
        return [name, f"{len(members):,}", *(f"{counts[status]:,}" for status in STATUSES), *times]

    rows = [row(name, groups[name]) for name in sorted(groups)]
    header = ["Group", "Cases", *map(str.title, STATUSES), "Median CPU", "Most", "In all"]
    harness.print_table(title, header, [*rows, row("**all**", list(outcomes.values()))])


def print_memory(outcomes):
    resident = np.array([each.resident for each in outcomes.values() if each.resident]) / harness.MB
    parts = np.array_split(resident, min(5, len(resident))) if len(resident) else []
    ends = np.cumsum([len(part) for part in parts])
    rows = [
        [f"{end - len(part) + 1:,} to {end:,}", *map(harness.figure, np.quantile(part, [0.5, 1]))]
        for end, part in zip(ends, parts, strict=True)
    ]
    harness.print_table("A worker's memory between fits", ["Fits", "Median MB", "Most MB"], rows)


def report(outcomes, args):
    """Print the tables. Returns whether the soak passed."""
    cases = {number: make_case(args.seed, number) for number in outcomes}

    def route(number):
        case = cases[number]
        if "method" in case.options:
            return f"Frank–Wolfe, {case.options['oracle']}"
        d = case.X.shape[1]
        return "d = 1" if d == 1 else f"d = {d}, {case.options['shape']}"

    print_counts("By dimension, shape and method", outcomes, route)
    print_counts("By kind of sample", outcomes, lambda number: cases[number].kind)
    print_memory(outcomes)
    troubles = [
        [number, cases[number], outcome.status, outcome.detail[:160]]
        for status in (*FAILURES, "unconverged")
        for number, outcome in outcomes.items()
        if outcome.status == status
    ]
    if troubles:
        title = f"Cases to replay with --case ({min(len(troubles), args.list)} of {len(troubles)})"
        harness.print_table(title, ["Case", "Sample", "Status", "Detail"], troubles[: args.list])

    counts = Counter(outcome.status for outcome in outcomes.values())
    due, failed = len(outcomes) - counts["refused"], sum(counts[status] for status in FAILURES)
    share = counts["converged"] / due if due else 1.0
    print(f"\n{share:.2%} of the {due:,} fits that were due converged, and {failed:,} failed.")
    return not failed and share >= LEAST_CONVERGED


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--fits", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=harness.cores())
    parser.add_argument("--timeout", type=float, default=120, help="seconds that make a hang")
    parser.add_argument(
        "--only", action="append", choices=KINDS, metavar="KIND", help=", ".join(KINDS)
    )
    parser.add_argument("--dimensions", type=int, nargs="+", help="only cases with these")
    parser.add_argument("--case", type=int, nargs="+", help="replay these cases")
    parser.add_argument("--list", type=int, default=20, help="the most troubled cases to list")
    parser.add_argument("--verbose", action="store_true", help="a line on stderr for each fit")
    args = parser.parse_args()
    if args.fits < 1 or args.workers < 1:
        parser.error("--fits and --workers must be at least 1")

    if args.case:
        statuses = []
        for number in args.case:
            case, start = make_case(args.seed, number), time.process_time()
            print(f"{number} {case}: ", end="", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                status, detail = judge(case, Path(folder))
            print(f"{status} {time.process_time() - start:.2f} s {detail}")
            statuses.append(status)
        return any(status in FAILURES for status in statuses)

    os.environ.setdefault("OMP_NUM_THREADS", "1")  # for the BLAS of each worker
    harness.print_setting()
    wanted = (k for k in case_numbers() if kind_of(k) in (args.only or KINDS))
    if args.dimensions:
        wanted = (k for k in wanted if make_case(args.seed, k).X.shape[1] in args.dimensions)
    outcomes = run_all(list(itertools.islice(wanted, args.fits)), args)
    return not (outcomes and report(outcomes, args))


if __name__ == "__main__":
    sys.exit(main())
