"""Print the means, rates and paired differences of a study's CSV."""

import argparse
from pathlib import Path

from .._utils.text import printable
from ._input import sizes
from ._outputs import check_paths
from ._status import Status
from ._tables import summary_table, table_of, warn_of_bad_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It only reads the file, so the study may still be running."
    add = parser.add_argument
    add("file", type=Path, metavar="RESULTS.csv", help="as `mtp2core study` wrote it")
    add("--baseline", metavar="NAME", help="subtract this shape or estimator from the others")
    add(
        "--measure",
        metavar="NAME",
        help="the column for rates, differences and the picture (default: hellinger, or else the "
        "first that was measured)",
    )
    add("--sizes", type=_range, metavar="N,N", help="the least and greatest n of rates and picture")
    add("--plot", type=Path, metavar="FIGURE.png", help="draw the means against n, log-log")


def run(args: argparse.Namespace) -> int:
    """Print the tables, and draw the picture. Returns the exit code."""
    from .. import study
    from ..study._rows import checked_rows
    from ..study._summary import recorded

    check_paths(args.file, {"--plot": args.plot})
    rows = checked_rows(args.file)
    if not rows:
        raise ValueError(f"{args.file} has no finished row: run `mtp2core study` first")
    # The file is in the order of finishing, which differs from run to run.
    rows.sort(key=lambda row: (row["distribution"], row["n"], row["shape"], row["replicate"]))
    measure = args.measure or [*recorded(rows), "seconds"][0]

    span = "" if args.sizes is None else ", for n from {:,} to {:,}".format(*args.sizes)
    sections = {
        "Means ± standard errors": summary_table(rows),
        f"Rates: log of the mean {measure} against log n{span}": table_of(
            study.rates(rows, measure, args.sizes), ["distribution", "shape"], "slope"
        ),
    }
    if args.baseline is not None:
        cells = study.contrast(rows, args.baseline, measure)
        title = f"Paired differences: {measure}, less that of {args.baseline}"
        sections[title] = table_of(cells, ["distribution", "n", "shape"], "difference")
    print("\n\n".join(f"{printable(title)}\n{table}" for title, table in sections.items()))
    warn_of_bad_rows(rows)
    if args.plot is not None:
        figure = study.plot(rows, measure, args.sizes)
        figure.savefig(args.plot, format=args.plot.suffix[1:].lower() or "png", dpi=120)
    return Status.DONE


def _range(text: str) -> list[int]:
    """The two integers of ``--sizes 100,10000``."""
    ends = sizes(text)
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
        raise argparse.ArgumentTypeError(
            f"expected the least and the greatest n, such as 100,10000, not {text!r}"
        )
    return ends
