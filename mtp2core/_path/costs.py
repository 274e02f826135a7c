"""Work, counted from sizes and never timed, so that results repeat.

The unit is about a millisecond of one core. A source states a step's cost by these formulas, and
charges its task for what it then does. The solvers count their own operations. The log shows both
figures, which as a rule agree within a factor of three.
"""

import math

STEP = 0.7  # the Python around any step


def passes(rows: int, kept: int, d: int) -> float:
    """Of preparing a sample of which `kept` rows or cells remain, and of scoring a tent on it."""
    return 1 + (1.5e-5 * rows + 4e-4 * kept) * d


def spread(rows: int, d: int) -> float:
    """Of sharing the rows' weights among the points of a lattice."""
    return 3.5e-6 * rows * d


def hull(simplices: float, d: int) -> float:
    """Of finding a triangulation of so many simplices, and of integrating over it."""
    return 0.2 + 2e-4 * simplices * (d + 1)


def locate(rows: int, d: int) -> float:
    """Of finding the simplices that hold some rows."""
    return 2e-5 * rows * d**2


def mesh_solve(poles: float, d: int) -> float:
    """Of one Newton solve on an irregular mesh. Factorising costs about N^(3 − 3/d)."""
    return 2 + 0.01 * poles * (1 + (d - 1) ** 3) * max(poles / 2000, 1) ** (1.15 - 2 / d)


def lattice_solve(points: int, d: int) -> float:
    """Of one Newton solve on a lattice, which up to d = 4 is clipped to the support."""
    factorising = max(points * d / 8000, 1) ** (2 - 3.6 / d)
    simplices = points * math.factorial(d) * (d - 1) if d <= 4 else 0
    return 5 + 0.001 * min(d, 3) * d**2 * points * factorising + clipping(simplices, d)


def clipping(simplices: int, d: int) -> float:
    """Of clipping a lattice into so many simplices, of a solve's integrals, and of its tent."""
    return 2e-4 * simplices * d**2


def carving(simplices: int) -> float:
    """Of cutting a polytope into simplices, and of a few integrals over them."""
    return 1e-3 * simplices
