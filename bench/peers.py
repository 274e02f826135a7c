"""Time mtp2core beside the R packages that are installed and the paper's algorithm in NumPy.

    python bench/peers.py
    python bench/peers.py --only "n = 10,000" scaling

Prints Markdown. The tables are named: MTP2 and LLC, log-concave, scaling.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import baseline
import harness
import numpy as np
import timed_fit
from timed_fit import SHAPES, Data, gaussian

from mtp2core.geometry import tent_integral

DRIVER = Path(__file__).with_suffix(".R")
PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "scaling.png"
DEAD, FAST, LINE, BASELINE = "LogConcDEAD", "fmlogcondens", "logcondens", "NumPy baseline"
SIZES = (30, 100, 300, 1000, 3000, 10_000, 100_000, 1_000_000, 10_000_000)
REACH = {DEAD: 1000, FAST: 10_000, LINE: 100_000}  # rows; beyond, a peer gets only --patience
QUICK_ROWS = 100


class Result(NamedTuple):
    """With no loglik the run did not finish, and `seconds` is how long it was given."""

    seconds: float = np.nan
    loglik: float = np.nan
    note: str = ""


def comparisons(small):
    """{table: [(label, data, options, peers)]}"""
    free = {"shape": "logconcave"}
    constrained = [
        ("MTP2, small sample", small, {"tol": 1e-6}, (DEAD, FAST, BASELINE)),
        ("LLC, small sample at 0.1", small, {"shape": "llc", "resolution": 0.1}, (DEAD, BASELINE)),
        ("MTP2, n = 1,000", gaussian(1000), {}, (DEAD, FAST, BASELINE)),
        ("MTP2, n = 1,000, tol = 1e-3", gaussian(1000), {"tol": 1e-3}, (DEAD,)),
        ("MTP2, n = 10,000", gaussian(10_000), {}, (FAST, BASELINE)),
        ("MTP2, n = 100,000", gaussian(100_000), {}, (FAST,)),
    ]
    sizes = {
        (100, 1): (DEAD, LINE),
        (10_000, 1): (LINE,),
        (100, 2): (DEAD, FAST),
        (1000, 2): (DEAD, FAST),
        (10_000, 2): (FAST,),
        (100, 3): (DEAD, FAST),
        (50, 4): (DEAD,),
    }
    unconstrained = [("small sample", small, free, (DEAD, FAST))] + [
        (f"n = {n:,}, d = {d}", gaussian(n, d), free, peers) for (n, d), peers in sizes.items()
    ]
    return {"MTP2 and LLC": constrained, "Log-concave": unconstrained}


def r_packages():
    """{package: [R's version, its own, notes on its build]} for those that load."""
    found = {}
    for package in REACH if shutil.which("Rscript") else ():
        asked = subprocess.run(["Rscript", DRIVER, package], capture_output=True, text=True)
        if asked.returncode == 0:
            found[package] = asked.stdout.strip().split(maxsplit=2)
    return found


def run_r(package, X, timeout, threads=1):
    """The peer's heights are scored as the tent that they span, scaled to mass 1."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+") as log:
        file = Path(folder, "numbers")
        X.tofile(file)
        command = ["Rscript", DRIVER, package, file, str(X.shape[1]), str(timed_fit.BUDGET)]
        env = os.environ | {"OMP_NUM_THREADS": str(threads)}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=env) as process:
            try:
                process.stdout.readline()
                process.communicate(timeout=max(timeout, 2 * timed_fit.BUDGET))
            except subprocess.TimeoutExpired:
                return Result(timeout, note="stopped")
            finally:
                process.kill()
        if process.returncode:
            log.seek(0)
            return Result(note=f"failed: {log.read()[-200:]}")
        numbers = np.fromfile(file)
    seconds, heights = numbers[0], numbers[1:]
    mass = tent_integral(X, heights)[0]
    return Result(seconds, heights.mean() - np.log(mass), f"mass {mass:.6f}")


def run_baseline(X, resolution, seconds):
    try:
        loglik, steps = harness.isolated(
            baseline.fit, X, seconds, resolution, timeout=1.5 * seconds
        )
    except MemoryError as error:
        return Result(note=f"not run: {error}")
    except harness.WorkerLost as lost:
        return (
            Result(1.5 * seconds, note="stopped with no result")
            if lost.hung
            else Result(note=str(lost))
        )
    return Result(seconds, loglik, f"stopped after {steps} steps")


class Runs:
    """Each measurement is made once, however many tables show it."""

    def __init__(self, args):
        self.args, self.packages, self._results = args, r_packages(), {}

    def ours(self, data, options):
        options = {"shape": "mtp2"} | options
        key = data, str(options)
        if key not in self._results:
            try:
                fit = timed_fit.timed_fit(data, options, self.args.timeout)
            except harness.WorkerLost as lost:
                self._results[key] = Result(note=str(lost))
            else:
                note = f"gap {harness.gap_text(fit.gap)}" + ", not converged" * (not fit.converged)
                self._results[key] = Result(fit.seconds, fit.loglik, note)
        return self._results[key]

    def peer(self, name, data, resolution=None):
        """Only the baseline rounds the sample."""
        if name == BASELINE:
            return run_baseline(data.make(), resolution, self.args.baseline)
        if name not in self.packages:
            return Result(note="skipped: not installed")
        if (data, name) not in self._results:
            X = data.make()
            limit = self.args.timeout if len(X) <= REACH[name] else self.args.patience
            result = run_r(name, X, min(limit, self.args.timeout))
            if name == FAST and result.seconds > 0:  # its threads can cost more than they gain
                threaded = run_r(name, X, result.seconds, harness.cores())
                result = threaded if threaded.seconds < result.seconds else result
            self._results[data, name] = result
        return self._results[data, name]


def _shown(value, text):
    return "" if np.isnan(value) else text(value)


def compare(runs, label, data, options, peers):
    ours, loglik = runs.ours(data, options), "{:.6f}".format
    time = _shown(ours.seconds, harness.duration)
    yield [label, "**mtp2core**", time, "", _shown(ours.loglik, loglik), "", ours.note]
    for name in peers:
        peer = runs.peer(name, data, options.get("resolution"))
        over = "over " * bool(peer.note.startswith("stopped"))
        same_class = name == BASELINE or options.get("shape") == "logconcave"
        yield [
            "",
            name if same_class else f"{name} (unconstrained)",
            over + _shown(peer.seconds, harness.duration),
            over + _shown(peer.seconds / ours.seconds, harness.figure),
            _shown(peer.loglik, loglik),
            _shown(ours.loglik - peer.loglik, "{:+.1e}".format) if same_class else "",
            peer.note,
        ]


def scaling(runs, sizes):
    """{name: {n: seconds}} in the plane, with the defaults of each."""
    curves = {
        f"mtp2core, {name}": {n: runs.ours(gaussian(n), {"shape": shape}) for n in sizes}
        for shape, name in SHAPES.items()
    }
    for name in filter(runs.packages.__contains__, (DEAD, FAST)):
        within = [n for n in sizes if n <= REACH[name]]
        curves[f"{name} (log-concave)"] = {n: runs.peer(name, gaussian(n)) for n in within}
    return {
        name: {n: result.seconds for n, result in curve.items() if not np.isnan(result.loglik)}
        for name, curve in curves.items()
    }


def draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for (name, curve), marker in zip(curves.items(), "osD^v", strict=False):
        style = "-" if name.startswith("mtp2core") else "--"
        axes.loglog(list(curve), list(curve.values()), style, marker=marker, ms=4, label=name)
    axes.set(xlabel="points", ylabel="seconds", title="One fit of a Gaussian sample in the plane")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def print_preface(runs):
    found = runs.packages
    r_version = {f"R {about[0]}" for about in found.values()}
    harness.print_setting(*r_version, *(f"{name} {about[1]}" for name, about in found.items()))
    print(timed_fit.describe_samples(runs.args.sample))
    print(
        "\nThe R packages fit the unconstrained log-concave class, whose optimum is higher than "
        "that of MTP2 or LLC.\nEach runs with its defaults. Its loglik is that of its heights "
        "once scaled to mass 1; the note gives the mass before."
    )
    if FAST in found:
        print(
            f"{FAST} fails as installed, so one of its helpers gets local definitions of `class` "
            "(for R 4.2 and later) and `matrix` (for d > 1) during the run.\n"
            "Its time is the better of one thread and all.\n"
            f"Its build reports: {' '.join(found[FAST][2:])}"
        )
    if missing := [name for name in REACH if name not in found]:
        print(f"Skipped, as not installed: {', '.join(missing)}.")


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    timed_fit.add_arguments(parser)
    parser.add_argument("--timeout", type=float, default=240, help="seconds for any one fit")
    parser.add_argument(
        "--patience", type=float, default=20, help="the same for fmlogcondens at n = 100,000"
    )
    parser.add_argument("--baseline", type=float, default=15, help="seconds for the baseline")
    parser.add_argument("--plot", type=Path, help="by default docs/images/scaling.png")
    args = parser.parse_args()
    most = QUICK_ROWS if args.quick else SIZES[-1]

    runs = Runs(args)
    print_preface(runs)
    header = ["Fit", "Program", "Time", "÷ ours", "Loglik", "Ours − theirs", "Note"]
    for title, cases in comparisons(Data("small", (args.sample,))).items():
        chosen = [
            case
            for case in cases
            if harness.is_chosen(f"{title} {case[0]}", args.only) and len(case[1].make()) <= most
        ]
        if chosen:
            rows = (row for case in chosen for row in compare(runs, *case))
            harness.print_table(title, header, rows)

    if harness.is_chosen("scaling", args.only):
        sizes = [n for n in SIZES if n <= most]
        curves = scaling(runs, sizes)
        rows = [
            [
                f"{n:,}",
                *(_shown(curve.get(n, np.nan), harness.duration) for curve in curves.values()),
            ]
            for n in sizes
        ]
        harness.print_table("Scaling in the plane", ["n", *curves], rows)
        if args.plot or not args.quick:
            try:
                draw(curves, args.plot or PLOT)
            except ImportError:
                print("\nThe plot was skipped: it needs matplotlib.")


if __name__ == "__main__":
    main()
