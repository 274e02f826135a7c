"""How a subcommand tells its caller what happened."""

import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum

from .._utils.errors import ConvergenceWarning, ShapeWarning


class Status(IntEnum):
    """Exit codes. Python itself exits with 1 on an uncaught exception, which is a fault of ours."""

    DONE = 0
    BAD_INPUT = 2  # as argparse has it
    NOT_CONVERGED = 3
    NO_ESTIMATE = 4
    TOO_LARGE = 5
    INTERRUPTED = 130  # 128 + SIGINT
    CLOSED_PIPE = 141  # 128 + SIGPIPE


def say(message: str) -> None:
    """Write a line to stderr, which leaves stdout to the result."""
    print(f"mtp2core: {message}", file=sys.stderr)


def report(lines: Mapping[str, object]) -> str:
    """A result for people, with a label and a value on each line."""
    return "\n".join(f"{label:10} {value}" for label, value in lines.items())


@contextmanager
def warnings_said() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the library's warnings, whatever the filters, and say them in terms of flags."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.simplefilter("always", ShapeWarning)
        yield caught
    for warning in caught:
        message = re.sub(r'\b(shape|tol)="?([\w.+-]*\w)"?', r"--\1 \2", str(warning.message))
        say(f"warning: {message}")
