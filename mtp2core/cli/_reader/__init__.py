"""Read a table of numbers from delimited text, as people save it.

Bytes become text (`text`), text becomes records (`records`), the first records show where the
header and the data are (`layout`), cells become numbers (`numbers`), and the columns and rows that
are not part of the sample are left out (`columns`, `table`). Every choice that could surprise is
passed to `note`, and a file with two readings is a `ValueError` that names the deciding option.
"""

from .options import Options
from .records import DELIMITERS
from .table import Table, read_table

__all__ = ["DELIMITERS", "Options", "Table", "read_table"]
