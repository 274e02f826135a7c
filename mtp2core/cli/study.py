"""Run a simulation study into a CSV, or resume one."""

import argparse
import functools
import importlib.util
import os
import re
import sys
import warnings
from typing import Any

from .._fit import METHODS, ORACLES, SHAPES
from .._utils.errors import ShapeWarning
from ._input import sizes
from ._status import Status, say
from ._tables import summary_table, warn_of_bad_rows

OPTIONS = ("method", "oracle", "tol", "resolution", "max_iter")
REFERENCE = re.compile(r"(?:(?P<label>[^=:]+)=)?(?P<module>\w[\w.]*):(?P<name>\w[\w.]*)")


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
        help="gaussian, logistic, t, lognormal, gamma, laplace or uniform, with settings as in "
        "gaussian:rho=0.5,d=3; or your own as MODULE:NAME; repeat it for more (default: gaussian)",
    )
    add("--sizes", type=sizes, required=True, metavar="N,N", help="the sample sizes")
    add("--shapes", default=",".join(SHAPES), metavar="S,S", help="or kde (default: %(default)s)")
    add("--replicates", type=int, default=10, metavar="R", help="samples a cell (default: 10)")
    add("--seed", type=int, default=0, help="fixes every sample (default: 0)")
    add("--distances", type=_names, metavar="D,D", help="default: hellinger,l2,sup,kl")
    add("--time-limit", type=float, metavar="SECONDS", help="a row that takes longer fails")
    add("--retry-failed", action="store_true", help="redo the rows that failed")

    add = parser.add_argument_group(
        "your own code",
        "MODULE is installed, or a file in the current folder. LABEL=MODULE:NAME sets the name in "
        "the CSV. Repeat a flag for more.",
    ).add_argument
    add(
        "--estimator",
        action="append",
        metavar="MODULE:NAME",
        help="a function f(X) that returns a density; add --shapes '' to run no others",
    )
    add(
        "--metric",
        action="append",
        metavar="MODULE:NAME",
        help="a function f(estimate, truth, X) that returns a number",
    )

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
    """Run the missing rows, and print the grid's means. Returns the exit code."""
    from .. import study  # it loads scipy.stats, which the other subcommands can do without

    distributions = _distributions(args.distribution or ["gaussian"])
    estimators = _functions(args.estimator or [], "--estimator")
    metrics = _functions(args.metric or [], "--metric")
    with warnings.catch_warnings():
        warnings.simplefilter("always", ShapeWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        rows = study.run(
            args.file,
            distributions=distributions,
            sizes=args.sizes,
            shapes=_names(args.shapes),
            estimators=estimators,
            metrics=metrics,
            distances=args.distances,
            time_limit=args.time_limit,
            replicates=args.replicates,
            seed=args.seed,
            options={name: getattr(args, name) for name in OPTIONS},
            retry_failed=args.retry_failed,
            workers=args.workers,
            scheduler=args.scheduler,
            progress=args.progress,
        )

    print(summary_table(rows))
    warn_of_bad_rows(rows)
    return Status.DONE if all(row["status"] == "ok" for row in rows) else Status.NOT_CONVERGED


def _distributions(texts: list[str]) -> dict[str, Any]:
    """Each label, with the name of a built-in distribution or with the user's object."""
    from ..study._draws import check_distribution

    truths: dict[str, Any] = {}
    for text in texts:
        label = text
        truth = text
        if _is_reference(text):
            label, truth = _load(text, "--distribution")
            try:
                check_distribution(label, truth)
            except TypeError as error:
                raise ValueError(str(error)) from None
        if label in truths:
            raise ValueError(f"--distribution lists {label!r} twice")
        truths[label] = truth
    return truths


def _is_reference(text: str) -> bool:
    """Whether a distribution is the user's. ``t:df`` is a slip, unless there is a module ``t``."""
    from ..study._distributions import FAMILIES

    prefix = text.partition(":")[0]
    if not REFERENCE.fullmatch(text):
        return False
    _search_current_folder()
    return prefix not in FAMILIES or importlib.util.find_spec(prefix) is not None


def _search_current_folder() -> None:
    """Let imports look there, but last, so that its files hide no installed package."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def _functions(texts: list[str], flag: str) -> dict[str, Any]:
    """Each label, with the function that one use of `flag` names."""
    functions = {}
    for text in texts:
        label, function = _load(text, flag)
        if not callable(function):
            raise ValueError(f"{flag} {text} must be a function, not {function!r}")
        if label in functions:
            raise ValueError(f"{flag} lists {label!r} twice")
        functions[label] = function
    return functions


def _load(text: str, flag: str) -> tuple[str, Any]:
    """The label and the object that ``[LABEL=]MODULE:NAME`` stands for."""
    reference = REFERENCE.fullmatch(text)
    if reference is None:
        raise ValueError(f"{flag} takes MODULE:NAME, such as mine:f for f in mine.py, not {text!r}")
    _search_current_folder()
    try:
        module = importlib.import_module(reference["module"])
        found = functools.reduce(getattr, reference["name"].split("."), module)
    except Exception as error:  # importing runs the user's code
        raise ValueError(
            f"{flag} {text} cannot be loaded ({type(error).__name__}: {error}): it must name an "
            "object in an installed module, or in a file of the current folder, without the .py"
        ) from None
    return reference["label"] or text, found


def _names(text: str) -> list[str]:
    """The items of a flag such as ``--shapes mtp2,kde``. An empty flag has none."""
    return [name.strip() for name in text.split(",")] if text else []
