from .._density.wedge_tree import WedgeTree
from .._utils.typing import Floats

CHORDS: int
TIPS: int
TABLE_WIDTH: int

class WedgeIntegrator:
    def __init__(self, tree: WedgeTree, kind: int) -> None: ...
    def tabulate(self, intervals: Floats, table: Floats) -> None: ...
    def quantiles(self, table: Floats, rows: Floats, values: Floats) -> None: ...
    def sums(
        self,
        table: Floats,
        rows: Floats,
        totals: Floats,
        triangles: Floats | None = None,
        swapped: Floats | None = None,
    ) -> None: ...
