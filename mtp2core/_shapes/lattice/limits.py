"""How many lattice points are worth solving for. Factorising costs about N^(3 − 3/d)."""

MAX_CUBE_DIMENSION = 13  # a whole cube is then one dense system of 8,192 unknowns


def cover_points(d: int) -> int:
    """The budget of a covering lattice: a few seconds of work at most."""
    return {1: 400, 2: 10_000, 3: 8_000, 4: 7_000, 5: 5_000}.get(d, 3_000)


def default_points(d: int) -> int:
    """Data on a lattice of up to this size are solved on it, unasked."""
    return 12_000 if d <= 10 else 1 << MAX_CUBE_DIMENSION


def most_points(d: int) -> int:
    """The limit when a `tol` asks for more: minutes of work, and about 2 GB."""
    return {2: 600_000, 3: 100_000, 4: 40_000, 5: 25_000}.get(d, default_points(d))
