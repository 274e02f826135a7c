"""The log-concave and MTP2 estimates in three or more dimensions."""

from .logconcave import estimate_logconcave
from .mtp2 import estimate_mtp2

__all__ = ["estimate_logconcave", "estimate_mtp2"]
