"""How a subcommand tells its caller what happened."""

import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum

from .._utils.errors import ConvergenceWarning, ShapeWarning
from .._utils.text import printable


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
    print(f"mtp2core: {printable(message)}", file=sys.stderr)


def report(lines: Mapping[str, object]) -> str:
    """A result for people, with a label and a value on each line."""
    return "\n".join(printable(f"{label:10} {value}") for label, value in lines.items())


@contextmanager
def warnings_said(names: Sequence[str] = ()) -> Iterator[list[warnings.WarningMessage]]:
    """Collect the library's warnings, whatever the filters, and say them in terms of flags.

    The `names` of the columns, which a warning quotes, are left as they are.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.simplefilter("always", ShapeWarning)
        yield caught
    for warning in caught:
        say(f"warning: {_with_flags(str(warning.message), names)}")


def _with_flags(message: str, names: Sequence[str]) -> str:
    """The message with each argument such as ``tol=1e-3`` written as its flag, ``--tol 1e-3``."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[3]}" if match[1] else match[0]

    argument = r"""\b(shape|tol|method|max_iter)=(["']?)([\w.+-]*\w)\2"""
    return re.sub("|".join([argument, *(re.escape(repr(name)) for name in names)]), flag, message)
