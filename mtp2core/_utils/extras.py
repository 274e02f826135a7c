"""Import an optional dependency, or say how to get it."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """The module, which the package's `extra` installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModuleNotFoundError(
            f"this needs {module.partition('.')[0]}, which cannot be imported ({error}): "
            f"pip install 'mtp2core[{extra}]'"
        ) from error
