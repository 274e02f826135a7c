"""Time mtp2core beside the R packages that are installed.

    python bench/peers.py --small paper55.csv --tables lossalae.csv --plot peers.png
    python bench/peers.py --only "fast gaussian"

Prints Markdown. A CSV has a header. Set R_LIBS if the packages are in a library of their own.
"""

import argparse
import math
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import harness
import job
import numpy as np
from harness import duration, shown

from mtp2core.geometry import tent_integral

DRIVER = Path(__file__).with_suffix(".R")
DEAD, FAST, LINE = "LogConcDEAD", "fmlogcondens", "logcondens"
RACE = "Fast log-concave"  # the table of an approximate peer, whose likelihood we pass on the way
SEEDS_BUDGET = 10.0  # seconds for the runs of FAST, whose random start can change its time 30-fold


def rows(args):
    """(table, label, sample, our options, the peer) for every row."""
    free = {"shape": "logconcave"}
    made = [(maker, 1000, d) for maker in ("gaussian", "skewed") for d in (2, 3)]
    for sample in [*made, *args.tables]:
        yield RACE, job.label(sample), sample, free, FAST
    for sample in [args.small, ("skewed", 100, 2), ("gaussian", 100, 3)]:
        yield "Exact log-concave", job.label(sample), sample, free, DEAD
    line = ("gaussian", 10_000, 1)
    yield "Line", job.label(line), line, free, LINE
    yield "MTP2", f"tol = 1e-6: {job.label(args.small)}", args.small, {"tol": 1e-6}, DEAD


@cache
def about(package):
    """R's version, the package's, and notes on its build. None if it does not load."""
    if not shutil.which("Rscript"):
        return None
    asked = subprocess.run(["Rscript", DRIVER, package], capture_output=True, text=True)
    return asked.stdout.strip().rstrip(".") if asked.returncode == 0 else None


def run_r(package, X, timeout, threads, cpu):
    """The peer's heights are scored as the tent that they span, scaled to mass 1.

    It gets standardised columns, without which fmlogcondens fails or crawls on uneven scales.
    """
    spreads = X.std(0)
    X = (X - X.mean(0)) / spreads
    budget = SEEDS_BUDGET if package == FAST else job.BUDGET
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "numbers")
        X.tofile(file)
        command = ["Rscript", DRIVER, package, file, str(X.shape[1]), str(budget)]
        env = os.environ | {"OMP_NUM_THREADS": str(threads)}
        timing = job.wait_for(command, timeout, env, cpu)
        if timing.note:
            return timing
        heights = np.fromfile(file)
    if not np.isfinite(heights).all():
        return timing._replace(note="its density is not positive and finite at every row")
    mass = tent_integral(X, heights)[0]
    loglik = heights.mean() - np.log(mass) - np.log(spreads).sum()
    return timing._replace(loglik=loglik, note=f"mass {mass:.4f}")


@cache
def peer(package, sample, timeout, threads, cpu):
    X, weights = job.load(sample)
    if about(package) is None or weights is not None:
        return job.Timing(note="skipped: not installed" if weights is None else "skipped: weights")
    timing = run_r(package, X, timeout, 1, cpu)
    if package == FAST and threads > 1 and timing.cpu > 0:  # they can cost more than they gain
        threaded = run_r(package, X, timing.seconds + SEEDS_BUDGET, threads, cpu)
        return threaded if threaded.seconds < timing.seconds else timing
    return timing


def ratio(theirs, seconds):
    return "over " * theirs.stopped + shown(theirs.seconds / seconds, harness.figure)


def lead(ours, theirs):
    return shown(ours.loglik - theirs.loglik, "{:+.1e}".format)


def cells(timing):
    loglik = shown(timing.loglik, "{:.6f}".format)
    return [timing.shown(), shown(timing.cpu, duration), loglik]


def measured(chosen, args):
    for label, sample, options, package in chosen:
        options = options | {"n_threads": args.threads}
        ours = job.run("fit", sample, options, args.timeout, cpu=args.cpu)
        yield [label, "**mtp2core**", *cells(ours), "", "", ours.note]
        theirs = peer(package, sample, args.timeout, args.threads, args.cpu)
        ahead = lead(ours, theirs) if options.get("shape") == "logconcave" else ""
        yield ["", package, *cells(theirs), ratio(theirs, ours.seconds), ahead, theirs.note]


def time_to_reach(ours, loglik):
    """The seconds of the first fit on our path that is as likely. NaN if none is."""
    return next((seconds for seconds, _, reached in ours.path if reached >= loglik), math.nan)


def raced(chosen, args, races):
    """A row for each sample. Its (label, our timing, the peer's) is added to `races`."""
    for label, sample, options, package in chosen:
        theirs = peer(package, sample, args.timeout, args.threads, args.cpu)
        options = options | {"n_threads": args.threads, "target": theirs.loglik}
        ours = job.run("trace", sample, options, args.timeout, cpu=args.cpu)
        races.append((label, ours, theirs))
        level = time_to_reach(ours, theirs.loglik)
        is_behind = ours.loglik < theirs.loglik
        yield [
            label,
            theirs.shown(),
            "**never**" if is_behind else shown(level, duration),
            ratio(theirs, level),
            ours.shown(),
            ratio(theirs, ours.seconds),
            lead(ours, theirs),
            f"ours: {ours.note}; its: {theirs.note}",
        ]


def draw_race(panel, ours, theirs):
    """Shortfalls are from the upper bound that our default proves, so the true ones are less."""
    bound = ours.loglik + ours.gap
    seconds, _, logliks = np.reshape(ours.path, (-1, 3)).T
    seconds = np.minimum.accumulate(seconds[::-1])[::-1]  # no stop takes longer than a later one
    panel.step(seconds, bound - logliks, where="post", color="C0", label="mtp2core, stopped early")
    panel.plot(ours.seconds, ours.gap, "o", color="C0", label="mtp2core, default")
    panel.plot(theirs.seconds, bound - theirs.loglik, "D", color="C1", label=FAST)
    panel.axhline(bound - theirs.loglik, color="C1", linestyle=":", linewidth=1)


def picture(races):
    """A panel for each sample, all on the same logarithmic axes."""
    from matplotlib.figure import Figure

    down = math.isqrt(len(races))
    across = math.ceil(len(races) / down)
    figure = Figure(figsize=(max(3.2 * across, 6.4), 2.4 * down + 1), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for panel, (label, ours, theirs) in zip(panels, races, strict=False):
        panel.set(xscale="log", yscale="log")
        panel.set_title(label.strip("`"), fontsize=11)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(which="minor", labelbottom=False, labelleft=False)
        panel.grid(alpha=0.25)
        draw_race(panel, ours, theirs)
    for spare in panels[len(races) :]:
        spare.remove()
    figure.supxlabel("Seconds", fontsize=11)
    figure.supylabel("Shortfall in log-likelihood (nats)", fontsize=11)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    harness.add_choice(parser)
    harness.add_clock(parser)
    add = parser.add_argument
    add("--small", metavar="CSV", default=("gaussian", 55, 2), help="the small sample")
    add("--tables", metavar="CSV", nargs="+", default=[], help="more samples for fmlogcondens")
    add("--threads", type=int, default=harness.cores(), help="the most that any program may use")
    add("--timeout", type=float, default=240, help="seconds for any one measurement")
    add("--plot", metavar="FILE", help=f"draw likelihood against time, beside {FAST}")
    args = parser.parse_args()

    tables = harness.chosen_tables(rows(args), args)
    if args.plot and RACE not in tables:
        parser.error(f"--plot draws the rows of {RACE!r}, and none was chosen")
    packages = sorted({row[-1] for chosen in tables.values() for row in chosen})
    harness.print_setting(*filter(None, map(about, packages)))
    print(
        f"A time is the least of up to 5 runs within {job.BUDGET:g} s, without start-up, "
        f"by {harness.clock_name(args)}. "
        f"{FAST} gets its quickest of up to 5 seeds begun within {SEEDS_BUDGET:g} s, "
        "and the better of one thread and all.\n"
        "The R packages fit the log-concave class, with their defaults, to standardised columns. "
        "A peer's loglik is that of its heights once scaled to mass 1; "
        "the note gives the mass before."
    )
    header = ["Sample", "Program", "Time", "CPU", "Loglik", "÷ ours", "Ours − theirs", "Note"]
    if RACE in tables:
        races = []
        columns = ["Sample", FAST, "Ours to its loglik", "Its time ÷ that", "Our default"]
        columns += ["Its time ÷ that", "Our loglik − its", "Note"]
        harness.print_table(RACE, columns, raced(tables.pop(RACE), args, races))
        if args.plot:
            picture(races).savefig(args.plot, dpi=110)
    for title, chosen in tables.items():
        harness.print_table(title, header, measured(chosen, args))


if __name__ == "__main__":
    main()
