"""The names by which pickles of earlier releases ask for modules that have moved."""

import sys

from .._density import convolution, section, smoothed, tent_law
from .._mesh import lattice_tent, simplex_tent, tent
from . import errors, gaussians, progress

MOVED = {
    "_distribution": section,
    "_distribution.convolution": convolution,
    "_distribution.section": section,
    "_distribution.smoothed": smoothed,
    "_distribution.tent_law": tent_law,
    "_errors": errors,
    "_gaussians": gaussians,
    "_progress": progress,
    "_tents": tent,
    "_tents.lattice": lattice_tent,
    "_tents.simplex": simplex_tent,
}

sys.modules.update({f"mtp2core.{name}": module for name, module in MOVED.items()})
