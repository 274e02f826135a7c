"""Maximum likelihood density estimation under log-concavity and total positivity."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import _build  # noqa: F401  (first: it decides where the other modules come from)
from ._density import Density, Derived, Distribution, Smoothed, Tailed, load
from ._fit import fit
from ._utils import pickles as _pickles  # noqa: F401
from ._utils.errors import ConvergenceWarning, NoEstimateError, ShapeWarning, TooLargeError
from ._utils.progress import Progress
from ._utils.typing import Method, Oracle, Shape

__version__ = "0.3.0"

__all__ = [
    "ConvergenceWarning",
    "Density",
    "Derived",
    "Distribution",
    "Method",
    "NoEstimateError",
    "Oracle",
    "Progress",
    "Shape",
    "ShapeWarning",
    "Smoothed",
    "Tailed",
    "TooLargeError",
    "fit",
    "load",
]

# A type checker sees the submodules, and not `__getattr__`, which would make any name valid.
if TYPE_CHECKING:
    from . import geometry as geometry
    from . import inference as inference
    from . import kernels as kernels
    from . import metrics as metrics
    from . import plot as plot
    from . import sklearn as sklearn
    from . import study as study
else:

    def __getattr__(name):
        """Load a public submodule on first use, so that `import mtp2core` does not pay for it."""
        if name in ("geometry", "inference", "kernels", "metrics", "plot", "sklearn", "study"):
            return _import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


del TYPE_CHECKING
