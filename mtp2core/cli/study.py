"""Run a simulation study into a CSV, or resume one."""

import argparse
import math
from collections.abc import Sequence

from .._fit import METHODS, ORACLES, SHAPES
from ._status import Status, say

OPTIONS = ("method", "oracle", "tol", "resolution", "max_iter")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit codes: 0 done, 2 bad input, 3 done but a replicate failed or did not converge, "
        "130 interrupted. Run the same command again to resume."
    )
    parser.add_argument("file", metavar="RESULTS.csv", help="rows are appended as they finish")

    add = parser.add_argument_group("the grid").add_argument
    add(
        "--distribution",
        action="append",
        metavar="NAME",
        help="gaussian, gamma, laplace or uniform, with settings as in gaussian:rho=0.5,d=3; "
        "repeat it for more (default: gaussian)",
    )
    add("--sizes", type=_sizes, required=True, metavar="N,N", help="the sample sizes")
    add("--shapes", default=",".join(SHAPES), metavar="S,S", help="or kde (default: %(default)s)")
    add("--replicates", type=int, default=10, metavar="R", help="samples a cell (default: 10)")
    add("--seed", type=int, default=0, help="fixes every sample (default: 0)")

    add = parser.add_argument_group("each fit, as in `mtp2core fit`").add_argument
    add("--method", choices=METHODS)
    add("--oracle", choices=ORACLES)
    add("--tol", type=float, metavar="T")
    add("--resolution", type=float, metavar="R")
    add("--max-iter", type=int, metavar="N")

    add = parser.add_argument_group("where it runs").add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://host:8786")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")


def run(args: argparse.Namespace) -> int:
    from .. import study  # it loads scipy.stats, which the other subcommands can do without

    rows = study.run(
        args.file,
        distributions=args.distribution or "gaussian",
        sizes=args.sizes,
        shapes=[shape.strip() for shape in args.shapes.split(",")],
        replicates=args.replicates,
        seed=args.seed,
        options={name: getattr(args, name) for name in OPTIONS},
        workers=args.workers,
        scheduler=args.scheduler,
        progress=args.progress,
    )
    header = "distribution", "n", "shape", "ok", "hellinger", "l2", "sup", "kl", "seconds"
    lines = [
        [
            *(str(cell[label]) for label in header[:3]),
            f"{cell['replicates'] - cell['failed'] - cell['unconverged']}/{cell['replicates']}",
            *(_with_error(cell[name], cell[f"{name}_se"]) for name in header[4:8]),
            _with_error(cell["seconds"], math.nan),
        ]
        for cell in study.summarise(rows)
    ]
    print(aligned([header, *lines]))

    failed = [row for row in rows if row["status"] == "failed"]
    unconverged = sum(row["status"] == "unconverged" for row in rows)
    if failed:
        say(f"warning: {len(failed):,} of {len(rows):,} failed, the first by {failed[0]['error']}")
    if unconverged:
        say(f"warning: {unconverged:,} of {len(rows):,} are valid fits that did not converge")
    return Status.NOT_CONVERGED if failed or unconverged else Status.DONE


def aligned(lines: Sequence[Sequence[str]]) -> str:
    """A table with its columns padded."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _with_error(mean: float, error: float) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:#.3g}" if math.isnan(error) else f"{mean:#.3g} ± {error:#.2g}"


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected sizes such as 50,1000, not {text!r}") from None
