"""Maximum likelihood density estimation under log-concavity and total positivity."""

from . import _built  # noqa: F401  (first: it decides where the other modules come from)
from ._density import Density
from ._errors import ConvergenceWarning, NoEstimateError, TooLargeError
from ._fit import fit
from ._progress import Progress
from ._storage import load

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Density",
    "NoEstimateError",
    "Progress",
    "TooLargeError",
    "fit",
    "load",
]
