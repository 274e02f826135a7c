from .._utils.typing import Floats, Integers

def opposites(
    us: Floats, vs: Floats, diagonal: Floats | None
) -> tuple[Integers, Integers, Floats, Floats]: ...
