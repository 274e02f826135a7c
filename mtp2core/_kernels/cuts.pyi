from .._utils.typing import Flags, Floats, Indices, Integers

def meets_and_joins(
    us: Floats, vs: Floats, diagonal: Floats | None
) -> tuple[Integers, Integers, Floats, Floats]: ...
def follow_from_concavity(
    points: Floats, poles: Indices, coefficients: Floats, coordinate_tolerance: Floats
) -> Flags: ...
def measure_cuts(
    poles: Floats,
    values: Floats,
    root: Floats,
    ends: Indices,
    coefficients: Floats,
    lows: Floats,
    highs: Floats,
    at_corners: Floats,
) -> Floats: ...
