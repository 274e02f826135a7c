"""The building blocks of the estimates: supports, closures, inequalities and subdivisions."""

from ._candidate import candidate_subdivision
from ._closure import min_max_closure
from ._criteria import is_llc_gaussian, is_mtp2_gaussian, is_tidy
from ._extension import lnatural_extension
from ._inequalities import lnatural_inequalities, supermodular_inequalities
from ._polytope import Polytope
from ._supports import lnatural_hull, min_max_hull
from ._tent import subdivision, tent_integral
from ._walls import is_bimonotone, is_lnatural

__all__ = [
    "Polytope",
    "candidate_subdivision",
    "is_bimonotone",
    "is_llc_gaussian",
    "is_lnatural",
    "is_mtp2_gaussian",
    "is_tidy",
    "lnatural_extension",
    "lnatural_hull",
    "lnatural_inequalities",
    "min_max_closure",
    "min_max_hull",
    "subdivision",
    "supermodular_inequalities",
    "tent_integral",
]
