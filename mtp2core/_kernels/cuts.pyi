from .._utils.typing import Flags, Floats, Indices, Integers

def opposites(
    us: Floats, vs: Floats, diagonal: Floats | None
) -> tuple[Integers, Integers, Floats, Floats]: ...
def is_concavity(points: Floats, poles: Indices, coefficients: Floats, blur: Floats) -> Flags: ...
def measure_cuts(
    poles: Floats,
    values: Floats,
    root: Floats,
    ends: Indices,
    shares: Floats,
    lows: Floats,
    highs: Floats,
    at_corners: Floats,
) -> Floats: ...
