"""Read a table of numbers from a file, as people save it.

A file is unpacked (`source`) and opened as a `sheet` of its format, `arrays`, `parquet` or
`delimited`. The columns and rows that are not part of the sample are then left out (`columns`,
`table`).

In delimited text, bytes become `text`, text becomes `records`, the first records show the `layout`,
and cells become `numbers`. Runs of `clean` rows skip those steps. The last rows are searched for
`summaries`, such as totals.

Every choice that could surprise is passed to `note`, and a file with two readings is a `ValueError`
that names the deciding option.
"""

from .options import Options
from .records import DELIMITERS
from .table import Table, read_table

__all__ = ["DELIMITERS", "Options", "Table", "read_table"]
