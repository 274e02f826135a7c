"""Test whether the rows of a file come from a density of a shape."""

import argparse
import json
import math

from .. import ConvergenceWarning
from .._fit import SHAPES
from .._utils import checks
from ._input import add_sample_arguments, count, positive, read_sample
from ._status import Status, report, warnings_said

LEVEL = 0.05  # of the verdict in words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The rows must be independent draws. The test is valid for any number of them, but may "
        "need some thousands to reject. Exit codes: 0 tested, whatever the verdict, 2 bad input, "
        "3 valid but too weak to tell, 5 too large, 130 interrupted."
    )
    add_sample_arguments(parser, weighted=False)

    add = parser.add_argument_group("the test").add_argument
    add("--shape", choices=SHAPES, default="mtp2", help="the class of the null (default: mtp2)")
    add("--seed", type=count, default=0, metavar="N", help="splits the rows in two (default: 0)")
    add("--tol", type=positive, metavar="T", help="prove a gap of T nats for the null's fits")
    add("--threads", type=int, metavar="N", help="use N threads (default: all cores)")
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    """Test the sample, and print the verdict. Returns the exit code."""
    from ..inference import shape_test

    table = read_sample(args)
    points = checks.with_names(table.points, table.names)
    with warnings_said(table.names) as caught:
        result = shape_test(points, args.shape, args.seed, tol=args.tol, n_threads=args.threads)

    n, d = table.points.shape
    if args.json:
        statistic = result.statistic if math.isfinite(result.statistic) else None
        sample = {"n": n, "d": d, "shape": args.shape, "seed": args.seed}
        print(json.dumps(sample | {"statistic": statistic, "pvalue": result.pvalue}))
    else:
        verdict = f"rejected at the {LEVEL:.0%} level"
        if result.pvalue > LEVEL:
            verdict = f"not {verdict}, which does not show that the shape holds"
        lines = {
            "shape": args.shape,
            "columns": ", ".join(table.names),
            "n": n,
            "statistic": f"{result.statistic:.2f} nats of evidence against the shape",
            "p-value": f"{result.pvalue:.2g}",
            "verdict": verdict,
        }
        print(report(lines))
    weak = any(warning.category is ConvergenceWarning for warning in caught)
    return Status.NOT_CONVERGED if weak else Status.DONE
