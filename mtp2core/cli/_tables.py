"""Results as tables for a terminal."""

import math
from collections.abc import Sequence
from typing import Any

from .._utils.text import printable
from ._status import say

Rows = list[dict[str, Any]]


def aligned(lines: Sequence[Sequence[str]]) -> str:
    """A table with its columns padded."""
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def table_of(cells: Rows, labels: list[str], name: str) -> str:
    """Each cell's labels, and one figure with its standard error."""
    lines = [[*(str(cell[label]) for label in labels), _with_error(cell, name)] for cell in cells]
    return aligned([[*labels, name], *lines])


def summary_table(rows: Rows) -> str:
    """`study.summarise` as a table: the count of good rows, each measure, and the mean time."""
    from ..study._summary import LABELS, recorded, summarise  # they load scipy.stats

    measures = recorded(rows)
    lines = [
        [
            *(str(cell[label]) for label in LABELS),
            f"{cell['replicates'] - cell['failed'] - cell['unconverged']}/{cell['replicates']}",
            *(_with_error(cell, name) for name in measures),
            _three_digits(cell["seconds"]),
        ]
        for cell in summarise(rows)
    ]
    return aligned([[*LABELS, "ok", *measures, "seconds"], *lines])


def warn_of_bad_rows(rows: Rows) -> None:
    """Warn of a study's rows that failed or did not converge."""
    failed = [row for row in rows if row["status"] == "failed"]
    unconverged = sum(row["status"] == "unconverged" for row in rows)
    if failed:
        say(f"warning: {len(failed):,} of {len(rows):,} failed, the first by {failed[0]['error']}")
    if unconverged:
        say(f"warning: {unconverged:,} of {len(rows):,} are valid fits that did not converge")


def _with_error(cell: dict[str, Any], name: str) -> str:
    """The cell's figure of this name as "mean ± standard error", without an error that is NaN."""
    error = cell[f"{name}_se"]
    return _three_digits(cell[name]) + ("" if math.isnan(error) else f" ± {error:#.2g}")


def _three_digits(value: float) -> str:
    """The value to three significant digits, or a dash for NaN."""
    return "-" if math.isnan(value) else f"{value:#.3g}"
