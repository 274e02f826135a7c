"""Fit a density to the numeric columns of a file."""

import argparse
import json
import math
import time
from pathlib import Path

from .. import Density
from .._fit import METHODS, ORACLES, SHAPES, fit
from .._utils import checks
from ._input import add_sample_arguments, positive, read_sample
from ._outputs import check_paths, unknown_format
from ._status import Status, report, say, warnings_said


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit codes: 0 converged, 2 bad input, 3 valid but not converged, 4 the sample has no "
        "estimate, 5 too large, 130 interrupted."
    )
    add_sample_arguments(parser, weighted=True)

    add = parser.add_argument_group("what to fit").add_argument
    add("--shape", choices=SHAPES, default="mtp2", help="the class of densities (default: mtp2)")
    add("--resolution", type=positive, metavar="R", help="first round the data to multiples of R")

    add = parser.add_argument_group("how to fit").add_argument
    add("--tol", type=positive, metavar="T", help="prove a gap of at most T nats")
    add("--method", choices=METHODS, default="newton", help="the solver (default: newton)")
    add("--oracle", choices=ORACLES, default="osqp", help="frank-wolfe's step (default: osqp)")
    add("--max-iter", type=int, metavar="N", help="take at most N steps")
    add("--threads", type=int, metavar="N", help="use N threads (default: all cores)")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="FIT.npz", help="save the fit, for mtp2core.load")
    add("--plot", type=Path, metavar="FIT.png", help="draw the fit (needs matplotlib)")
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    """Fit, save, draw and print. Returns the exit code."""
    check_paths(Path(args.file), {"-o": args.output, "--plot": args.plot})
    if args.plot is not None and not args.plot.suffix:
        raise unknown_format(args.plot)
    table = read_sample(args)

    start = time.perf_counter()
    with warnings_said(table.names):
        density = fit(
            checks.with_names(table.points, table.names),
            table.weights,
            shape=args.shape,
            method=args.method,
            oracle=args.oracle,
            tol=args.tol,
            resolution=args.resolution,
            max_iter=args.max_iter,
            n_threads=args.threads,
        )
    say(f"fitted in {time.perf_counter() - start:.2f} s")

    if args.output is not None:
        density.save(args.output)
    if args.plot is not None:
        from ..plot import save_plot

        present = table.points if table.weights is None else table.points[table.weights > 0]
        save_plot(density, args.plot, data=present)
    print(_as_json(density) if args.json else _as_report(density))
    return Status.DONE if density.converged else Status.NOT_CONVERGED


def _as_json(density: Density) -> str:
    """The result as one line of JSON, which has null for an infinite gap."""
    return json.dumps(
        {
            "n": density.n,
            "d": density.d,
            "shape": density.shape,
            "loglik": density.loglik,
            "gap": density.gap if math.isfinite(density.gap) else None,
            "converged": density.converged,
        }
    )


def _as_report(density: Density) -> str:
    """The result as labelled lines."""
    gap = f"{density.gap:.1e} nats at most below the optimum"
    lines = {
        "shape": density.shape,
        "columns": ", ".join(density.names or ()),
        "n": density.n,
        "d": density.d,
        "loglik": f"{density.loglik:.6f}",
        "gap": gap if math.isfinite(density.gap) else "no bound is known",
        "converged": f"{'yes' if density.converged else 'no'}, after {density.n_iter} steps",
    }
    return report(lines)
