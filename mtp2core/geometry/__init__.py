"""The building blocks of the estimates: supports, closures, inequalities and subdivisions."""

from ._closure import min_max_closure
from ._polytope import Polytope
from ._supports import lnatural_hull, min_max_hull

__all__ = [
    "Polytope",
    "lnatural_hull",
    "min_max_closure",
    "min_max_hull",
]
