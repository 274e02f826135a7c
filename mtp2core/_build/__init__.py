"""Make sure that the package being imported has its compiled kernels.

Python looks in the current folder first, so in a checkout it finds the source, which has none.
Importing this module then points the package at the installed copy, or explains how to get one.
It warns if that copy is not the code of the checkout.
"""

import sys
import warnings
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

PACKAGE = "mtp2core"
KERNELS = f"{PACKAGE}._kernels"
WITNESS = f"{KERNELS}.scan"  # any one kernel shows that all were built


def _installed_copy() -> Path | None:
    for entry in sys.path:
        folder = Path(entry, PACKAGE)
        if PathFinder.find_spec(WITNESS, [str(folder / "_kernels")]) is not None:
            return folder.resolve()
    return None


def _use_built_copy() -> None:
    if find_spec(WITNESS) is not None:
        return
    folder = _installed_copy()
    source = Path(__file__).resolve().parents[1]
    if folder is None:
        raise ImportError(
            f"{source} has no compiled kernels for this Python: it is the source of mtp2core, "
            "and no built copy is installed. Build and install one with\n\n"
            f'    "{sys.executable}" -m pip install "{source.parent}"\n'
        )

    from .sources import staleness  # the source's own, while the package still points there

    if stale := staleness(folder, source.parent):
        warnings.warn(stale, stacklevel=1)
    del sys.modules[KERNELS]  # the source's, which the search above imported
    package = sys.modules[PACKAGE]
    package.__path__[:] = [str(folder)]
    package.__file__ = str(folder / "__init__.py")


_use_built_copy()
