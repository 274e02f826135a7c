"""The arguments that say which sample to read, for each subcommand that takes one."""

import argparse
import csv
import sys
from pathlib import Path

from .._utils import checks
from ._reader import DELIMITERS, Options, Table, read_table
from ._status import say


def add_sample_arguments(parser: argparse.ArgumentParser, *, weighted: bool) -> None:
    """Add FILE and the flags of `Options`. `--weights` is among them if `weighted`."""
    formats = "CSV or like text, .npy or Parquet, compressed or not"
    parser.add_argument("file", metavar="FILE", help=f"{formats}; - for stdin")

    add = parser.add_argument_group("the sample").add_argument
    add("--columns", type=_names, metavar="A,B", help="names, or positions from 1 (default: all)")
    if weighted:
        add("--weights", metavar="COLUMN", help="the column that holds each row's weight")
    add("--drop-missing", action="store_true", help="drop rows with a missing or unreadable cell")

    add = parser.add_argument_group("the file's format, where it cannot be told").add_argument
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add("--delimiter", type=_delimiter, metavar="D", help="one character, tab, space or none")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--skip", type=count, default=0, metavar="N", help="ignore the first N lines")
    add("--skip-footer", type=count, metavar="N", help="ignore the last N rows")


def read_sample(args: argparse.Namespace) -> Table:
    """The sample that those arguments name. The reader's notes go to stderr."""
    options = Options(
        columns=args.columns,
        weights=getattr(args, "weights", None),
        drop_missing=args.drop_missing,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=args.header,
        skip=args.skip,
        skip_footer=args.skip_footer,
    )
    file = sys.stdin.buffer.read() if args.file == "-" else Path(args.file)
    return read_table(file, options, lambda note: say(f"note: {note}"))


def _names(text: str) -> list[str]:
    """The names of ``--columns``, split as a CSV row so that a quoted name may hold a comma."""
    names = next(csv.reader([" ".join(text.split())], skipinitialspace=True))
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"expected names separated by commas, not {text!r}")
    return names


def positive(text: str) -> float:
    """A flag's value as a finite number above 0."""
    try:
        return checks.positive_number(float(text), "it")
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}") from None


def count(text: str) -> int:
    """A flag's value as an integer from 0."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(text)


def sizes(text: str) -> list[int]:
    """The integers of a flag such as ``--sizes 50,1000``."""
    try:
        return [int(size) for size in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected sizes such as 50,1000, not {text!r}") from None


def _delimiter(text: str) -> str:
    """The character that ``--delimiter`` names. It cannot be part of a number or a line end."""
    mark = DELIMITERS.get(text, text)
    if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0.+-':
        raise argparse.ArgumentTypeError(f"expected a sign such as ; or tab, space, none: {text!r}")
    return mark
