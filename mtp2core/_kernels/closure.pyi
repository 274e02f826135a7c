from .._utils.typing import Floats, Indices, Integers

def walk_closure(
    floors: Indices,
    ceilings: Indices,
    starts: Integers,
    levels: Floats,
    work: Indices,
    limit: int,
    points: Floats | None = None,
) -> int: ...
def rising_chain(across: Floats, up: Floats, slack: float, chain: Integers) -> int: ...
