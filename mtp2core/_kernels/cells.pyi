from .._utils.typing import Floats, Integers

OBLIQUE_AXES: int

def split(
    points: Floats, slopes: Floats, weights: Floats, count: int, is_oblique: bool
) -> tuple[Integers, Integers]: ...
def barrier_gradients(points: Floats, walls: Floats, least_depth: float) -> Floats: ...
def means(
    points: Floats, weights: Floats, order: Integers, starts: Integers
) -> tuple[Floats, Floats]: ...
