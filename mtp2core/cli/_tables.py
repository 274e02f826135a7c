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
    from ..study._summary import LABELS, recorded, summarise  # they load scipy.stats

    measures = recorded(rows)
    lines = [
        [
            *(str(cell[label]) for label in LABELS),
            f"{cell['replicates'] - cell['failed'] - cell['unconverged']}/{cell['replicates']}",
            *(_with_error(cell, name) for name in measures),
            _figure(cell["seconds"]),
        ]
        for cell in summarise(rows)
    ]
    return aligned([[*LABELS, "ok", *measures, "seconds"], *lines])


def say_troubles(rows: Rows) -> None:
    """Warn of a study's rows that failed or did not converge."""
    failed = [row for row in rows if row["status"] == "failed"]
    unconverged = sum(row["status"] == "unconverged" for row in rows)
    if failed:
        say(f"warning: {len(failed):,} of {len(rows):,} failed, the first by {failed[0]['error']}")
    if unconverged:
        say(f"warning: {unconverged:,} of {len(rows):,} are valid fits that did not converge")


def _with_error(cell: dict[str, Any], name: str) -> str:
    error = cell[f"{name}_se"]
    return _figure(cell[name]) + ("" if math.isnan(error) else f" ± {error:#.2g}")


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:#.3g}"
