"""The `mtp2core` command."""

import argparse
import errno
import io
import os
import stat
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import NoEstimateError, TooLargeError, __version__
from .._utils.text import printable
from . import experiment, fit, report, study, test
from ._outputs import check_plot
from ._status import Status, say

__all__ = ["main"]

# Each module has a one-line docstring, `add_arguments(parser)` and `run(args) -> int`.
SUBCOMMANDS = {"fit": fit, "test": test, "study": study, "report": report, "experiment": experiment}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (by default the process's own), and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column name must print in any locale
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        if getattr(args, "plot", None) is not None:
            check_plot(args.plot)
        status = SUBCOMMANDS[args.subcommand].run(args)
        sys.stdout.flush()
        return int(status)
    except NoEstimateError as error:
        status, message = Status.NO_ESTIMATE, str(error)
    except TooLargeError as error:
        status, message = Status.TOO_LARGE, str(error)
    except MemoryError:
        status, message = Status.TOO_LARGE, "out of memory; use fewer rows or columns"
    except OSError as error:
        if _is_closed_pipe(error):
            # Python would flush into the closed pipe at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return int(Status.CLOSED_PIPE)
        status = Status.BAD_INPUT
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, ModuleNotFoundError) as error:
        status, message = Status.BAD_INPUT, str(error)
    except KeyboardInterrupt:
        status, message = Status.INTERRUPTED, "interrupted"
    say(f"error: {message}")
    return int(status)


def _is_closed_pipe(error: OSError) -> bool:
    """Whether the reader of our output has left. Windows may call that an invalid argument."""
    if isinstance(error, BrokenPipeError):
        return True
    if sys.platform != "win32" or error.errno != errno.EINVAL or error.filename is not None:
        return False
    try:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


class _Parser(argparse.ArgumentParser):
    """Its messages are safe to show in a terminal."""

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # it may quote a file's name


def _parser() -> argparse.ArgumentParser:
    """The parser of the whole command, with one subparser for each of `SUBCOMMANDS`."""
    parser = _Parser(
        prog="mtp2core",
        description="Maximum likelihood densities under log-concavity and total positivity.",
        epilog="The shapes are mtp2 (multivariate totally positive of order 2), llc "
        "(log-L-natural-concave) and logconcave. The first two are log-concave as well.",
    )
    parser.add_argument("--version", action="version", version=f"mtp2core {__version__}")
    subparsers = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")
    for name, module in SUBCOMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        module.add_arguments(subparsers.add_parser(name, help=summary, description=summary))
    return parser
