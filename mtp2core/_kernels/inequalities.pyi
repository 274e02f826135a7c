from .._utils.typing import Floats, Indices, Integers

def match_columns(points: Floats, strips: Indices) -> int: ...
def write_cells(strips: Indices, rows: Indices) -> None: ...
def write_signs(signs: Floats) -> None: ...
def fill_slots(points: Indices, slots: Indices) -> int: ...
def list_diamonds(
    ranks: Indices,
    slots: Indices,
    floors: Indices,
    starts: Integers,
    work: Indices,
    rows: Indices | None = None,
) -> int: ...
def list_pairs(
    points: Indices,
    slots: Indices,
    first: int,
    shifts: bool,
    work: Indices,
    rows: Indices | None = None,
) -> int: ...
