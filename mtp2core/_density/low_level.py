"""A tent as a function pointer, for callers outside Python."""

import ctypes
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from .._kernels.callback import LatticeFunction, SimplexFunction
from .._mesh.lattice_tent import LatticeTent
from .._mesh.locator import Locator
from .._mesh.tent import Tent

PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p
)


def low_level_callable(tent: Tent) -> LowLevelCallable:
    """`tent.evaluate` of one point, with the signature ``double (int, double *, void *)``."""
    owner: LatticeFunction | SimplexFunction
    if isinstance(tent, LatticeTent):
        lattice, margin = tent.lattice, np.append(0.0, tent._margin)
        owner = LatticeFunction(
            tent.origin, tent.step, margin, lattice.bounds, lattice.points, tent.heights
        )
    else:
        index = Locator(tent.points, tent.simplices).index
        owner = SimplexFunction(index, tent.heights, tent.points.shape[1])

    function_address, data_address = owner.addresses
    function: Any = PROTOTYPE(function_address)
    user_data: Any = ctypes.c_void_p(data_address)
    # A caller may keep either pointer alone, as a numba function does, so each holds the arrays.
    function.owner = user_data.owner = owner
    # SciPy would call the int a long on Windows, where ctypes has one type for both, and refuse it.
    result = LowLevelCallable(function, user_data, "double (int, double *, void *)")

    # SciPy reads each pointer by `ctypes.cast`, which leaves it referring to itself. That cycle
    # would keep the arrays until the next collection. A pointer made from an address needs nothing.
    for pointer in (function, user_data):
        if isinstance(pointer._objects, dict):
            pointer._objects.pop(id(pointer), None)
    return result
