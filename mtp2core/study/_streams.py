"""Give each row its own random numbers, whichever way a user's code asks for them.

Left alone, a generator that travels to a worker would start every task in the same state, and one
that stays behind would follow the order of the rows.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import random
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ._generator import PortableGenerator

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
LEAVES = (str, bytes, int, float, type(None), np.ndarray, type, ModuleType)

_turn = threading.RLock()  # threads share the global generators
_quiet: set[Hashable] = set()  # the users whose last turn drew from none


def _renew_turn() -> None:
    global _turn
    _turn = threading.RLock()


os.register_at_fork(after_in_child=_renew_turn)


def entropy_of(*labels: object) -> int:
    return int(hashlib.sha256(repr(labels).encode()).hexdigest(), 16)


def numpy_global() -> Any:
    """The generator behind `numpy.random.random`, and behind scipy's distributions by default."""
    return np.random.random.__self__  # type: ignore[attr-defined]


def python_global() -> Any:
    return random.random.__self__  # type: ignore[attr-defined]


def call(function: Callable[..., Any], arguments: tuple[Any, ...], entropy: int) -> Any:
    """Call a user's function, with a generator if it has a parameter ``rng`` to spare."""
    try:
        signature = inspect.signature(function)
        wanted = "rng" in signature.parameters and signature.bind_partial(*arguments, rng=None)
    except (TypeError, ValueError):  # no signature, or an argument already has that name
        wanted = False
    if wanted:
        return function(*arguments, rng=PortableGenerator(np.random.PCG64(entropy)))
    return function(*arguments)


@contextlib.contextmanager
def seeded(entropy: int, user: Hashable, *objects: Any) -> Iterator[None]:
    """Seed the global generators and those that the objects hold, and put them back afterwards.

    Threads take turns. Only a `user` that was seen to draw nothing goes ahead without waiting.
    """
    turn = _turn
    if not turn.acquire(blocking=user not in _quiet):
        yield
        return
    try:
        generators = _generators([numpy_global(), python_global(), *objects])
        before = [_state(generator) for generator in generators]
        try:
            for number, generator in enumerate(generators):
                _seed(generator, entropy_of(entropy, number))
            fresh = _digest(generators)
            try:
                yield
            finally:
                (_quiet.add if _digest(generators) == fresh else _quiet.discard)(user)
        finally:
            for generator, state in zip(generators, before, strict=True):
                _set_state(generator, state)
    finally:
        turn.release()


def _generators(objects: list[Any]) -> list[Any]:
    """Those within reach of the objects, in an order that pickling keeps."""
    seen: dict[int, Any] = {}
    waiting = objects[::-1]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen:
            seen[id(item)] = item
            waiting += [part for part in _parts(item) if not isinstance(part, LEAVES)][::-1]
    return [
        item
        for item in seen.values()
        if isinstance(item, GENERATORS) and not isinstance(item, random.SystemRandom)
    ]


def _parts(item: Any) -> Iterable[Any]:
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, (list, tuple)):
        return item
    if isinstance(item, functools.partial):
        return item.func, item.args, item.keywords
    if isinstance(item, FunctionType):
        parts: list[Any] = [item.__defaults__, item.__kwdefaults__]
        for cell in item.__closure__ or ():
            with contextlib.suppress(ValueError):  # a cell may be empty
                parts.append(cell.cell_contents)
        for named in map(item.__globals__.get, _names(item.__code__)):
            # A library's functions are not followed, since its generators are its own affair.
            if not isinstance(named, FunctionType) or named.__module__ == item.__module__:
                parts.append(named)
        return parts
    if inspect.ismethod(item):
        return item.__self__, item.__func__
    if inspect.isbuiltin(item):
        return (item.__self__,)
    return list(getattr(item, "__dict__", {}).values())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _seed(generator: Any, entropy: int) -> None:
    if isinstance(generator, random.Random):
        generator.seed(entropy)
    else:
        bits = type(generator._bit_generator)(entropy)
        legacy = isinstance(generator, np.random.RandomState)
        _set_state(generator, _state(np.random.RandomState(bits)) if legacy else bits.state)


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.bit_generator.state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state


def _digest(generators: list[Any]) -> bytes:
    return pickle.dumps([_state(generator) for generator in generators])
