"""Find the objects that a user's function or distribution can reach, such as its generators."""

import contextlib
import functools
import gc
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Nothing of interest lies behind these. A frame leads to the whole interpreter.
LEAVES = (str, bytes, int, float, type(None), np.ndarray, CodeType, FrameType, ModuleType)
LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def reachable(roots: list[Any]) -> list[Any]:
    """The roots and all that they lead to, once each, depth first. Pickling keeps this order.

    The search follows containers, attributes, defaults and closures. In the user's own code it also
    follows classes, and the globals that a function names. A library's are its own affair.
    """
    search = _Referents({getattr(root, "__module__", None) for root in roots})
    seen: dict[int, Any] = {}
    waiting = roots[::-1]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen:
            seen[id(item)] = item
            waiting += [part for part in search.parts(item) if not isinstance(part, LEAVES)][::-1]
    return list(seen.values())


class _Referents:
    """One step of `reachable`. The modules of its roots count as the user's, even if installed."""

    def __init__(self, root_modules: set[str | None]) -> None:
        self._root_modules = root_modules

    def parts(self, item: Any) -> Iterable[Any]:
        """The objects that `item` refers to directly."""
        if isinstance(item, dict):  # a compiled function leads to the namespace of its module
            return () if "__spec__" in item else list(item.values())
        if isinstance(item, (list, tuple)):
            return item
        if isinstance(item, functools.partial):
            return item.func, item.args, item.keywords
        if isinstance(item, FunctionType):
            return list(self._parts_of_function(item))
        if inspect.ismethod(item):
            return item.__self__, item.__func__
        if inspect.isbuiltin(item):
            return (item.__self__,)
        if isinstance(item, type):
            if not self._is_users(item.__module__):
                return ()
            # cloudpickle may reorder the members of a class.
            members = sorted(vars(item).copy().items(), key=lambda member: member[0])
            return [*(value for _, value in members), *item.__bases__]
        # The garbage collector also knows of slots, the fields of compiled types, and the class.
        return [*getattr(item, "__dict__", {}).values(), *gc.get_referents(item)]

    def _parts_of_function(self, function: FunctionType) -> Iterator[Any]:
        """Its defaults, its closure, the globals that it names, and its attributes."""
        yield function.__defaults__
        yield function.__kwdefaults__
        names = list(_names(function.__code__))
        held = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a cell may be empty
                held.append(cell.cell_contents)
        if self._is_users(function.__module__):
            held += map(function.__globals__.get, names)
        yield from self._with_members(held, names, set())
        yield vars(function)

    def _with_members(self, items: list[Any], names: list[str], seen: set[int]) -> Iterator[Any]:
        """The items, with each module of the user's replaced by its members of these names."""
        for item in items:
            if not isinstance(item, ModuleType):
                yield item
            elif id(item) not in seen and self._is_users(item.__name__):
                seen.add(id(item))
                yield from self._with_members(list(map(vars(item).get, names)), names, seen)

    def _is_users(self, module: str | None) -> bool:
        """Whether a module is the user's own, and not Python's, this package's or a library's."""
        package = str(module).partition(".")[0]
        if package in ("mtp2core", "numpy", "scipy", "builtins"):
            return False
        if module in self._root_modules:
            return True
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_installed = any(folder in file for folder in LIBRARY_FOLDERS)
        return package == "__main__" or not (is_installed or package in sys.stdlib_module_names)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
