"""The fitted object, what it implies, and its file.

A module imports only those below it in this list.

The public classes, which check arguments
    `fitted`, `smoothed`, `tailed`, `tent_law`, `predictive`, `base`; and `scipy_law`, `storage`
A *section*: the tent with some axes held fixed, which chooses how to answer a query
    `section`, `conditionals`, `low_level`, `sampled_orthants`
Exact integrals over sections and orthants
    `simplex_sections` cuts listed simplices, which `box_tree` finds. In the plane it first tries
    the tables of `planar_sections`, `wedge_tree` and `dominance`. `chain_sections` serves a lattice
    whose simplices are too many to list.
Numerical tools
    `quantiles`, `convolution`, `mass_table`, `tracing`, `outside`, `archive`

Throughout, m counts the rows of a query, N the poles of a tent, and T its simplices. A *height* is
a log-density, in nats. A *piece* is a simplex left by cutting one of the tent's with planes. A
`sign` or `side` of 1 asks for the mass below a value, and −1 for that above.
"""

from .base import Distribution
from .fitted import Density, load
from .smoothed import Smoothed
from .tailed import Tailed
from .tent_law import Derived

__all__ = ["Density", "Derived", "Distribution", "Smoothed", "Tailed", "load"]
