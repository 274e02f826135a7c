"""Carry a user's object to a worker, so that a fault in loading it fails only its own rows."""

import io
import pickle
import random
import uuid
from collections import ChainMap
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from .._utils.extras import require
from ._streams import numpy_global, python_global


class LazyPickle:
    """A user's object, which is pickled once for a whole study, if at all, and loaded by each task.

    `description` names it in messages, and `token` identifies it in every process.
    """

    def __init__(self, content: Any, description: str) -> None:
        self._content = content
        self._description = description
        self._packed: Any = None
        self.token = uuid.uuid4()

    def pack(self) -> None:
        """Pickle it now, unless that is done, or raise a `ValueError` that names it."""
        if self._packed is not None:
            return
        try:
            pickled = _dumps(self._content)
        except Exception as error:
            raise ValueError(
                f"{self._description} cannot be pickled for the workers ({error}): "
                "define it in a module, or use workers=1 and no time limit"
            ) from error
        # joblib shares a large array between processes, but would copy bytes for each task.
        self._packed = np.frombuffer(pickled, np.uint8)

    def __getstate__(self) -> dict[str, Any]:
        self.pack()
        return vars(self) | {"_content": None}

    def open(self) -> Any:
        """The object itself in the process that made it, and elsewhere a new copy."""
        if self._content is not None:
            return self._content
        try:
            return pickle.loads(self._packed)
        except Exception as error:
            raise pickle.UnpicklingError(
                f"a worker could not load {self._description} ({type(error).__name__}: {error}); "
                "every worker must be able to import its module"
            ) from error


def _dumps(content: Any) -> bytes:
    """The pickle of an object, by cloudpickle, which takes lambdas and what a notebook defines."""
    file = io.BytesIO()
    pickler = require("cloudpickle", "study").Pickler
    reducers: dict[type, Any] = dict.fromkeys((np.random.RandomState, random.Random), _reduce_state)
    if hasattr(stats, "Normal"):
        reducers[stats.Normal] = _reduce_normal

    class Pickler(pickler):  # type: ignore[misc, valid-type]
        dispatch_table: ClassVar = ChainMap(reducers, pickler.dispatch_table)

    Pickler(file).dump(content)
    return file.getvalue()


def _reduce_state(generator: Any) -> Any:
    """A global generator, which scipy's distributions hold, becomes the worker's and not a copy."""
    for getter in (numpy_global, python_global):
        if generator is getter():
            return getter, ()
    return generator.__reduce__()


def _reduce_normal(normal: Any) -> tuple[Any, ...]:
    """Pickle's own way calls ``Normal.__new__`` without arguments, which makes it standard."""
    return object.__new__, (type(normal),), vars(normal)
