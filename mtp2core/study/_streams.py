"""Give each row its own random numbers, whichever way a user's code asks for them.

Left alone, a generator that travels to a worker would start every task in the same state, and one
that stays behind would follow the order of the rows.
"""

import contextlib
import hashlib
import inspect
import pickle
import random
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._utils.threads import after_fork
from ._generator import PortableGenerator
from ._reachable import reachable

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
SEQUENCES = (qmc.Sobol, qmc.Halton)  # these use their generator only once, to scramble themselves

_global_lock = (
    threading.RLock()
)  # threads share the global generators, so they take turns with them
_drew_nothing: set[Hashable] = set()  # the callers whose last turn drew no random number


def _renew_global_lock() -> None:
    global _global_lock
    _global_lock = threading.RLock()


after_fork(_renew_global_lock)


def entropy_of(*labels: object) -> int:
    """A 256-bit seed that depends only on the labels, which are Python's own integers and text."""
    return int(hashlib.sha256(repr(labels).encode()).hexdigest(), 16)


def numpy_global() -> Any:
    """The generator behind `numpy.random.random`, and behind scipy's distributions by default."""
    return np.random.random.__self__  # type: ignore[attr-defined]


def python_global() -> Any:
    """The generator behind `random.random`."""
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
def seeded(entropy: int, caller: Hashable, *objects: Any) -> Iterator[None]:
    """Seed the global generators and those that the objects hold, and put them back afterwards.

    Threads take turns. `caller` identifies the user's function or distribution, and one that drew
    nothing in its last turn goes ahead without waiting.
    """
    lock = _global_lock
    if not lock.acquire(blocking=caller not in _drew_nothing):
        yield
        return
    try:
        streams = _streams([numpy_global(), python_global(), *objects])
        before = [_state(stream) for stream in streams]
        try:
            for number, stream in enumerate(streams):
                _seed(stream, entropy_of(entropy, number))
            fresh = _snapshot(streams)
            try:
                yield
            finally:
                (_drew_nothing.add if _snapshot(streams) == fresh else _drew_nothing.discard)(
                    caller
                )
        finally:
            for stream, state in zip(streams, before, strict=True):
                _set_state(stream, state)
    finally:
        lock.release()


def _streams(objects: list[Any]) -> list[Any]:
    """All that the objects hold whose state moves on as it gives random numbers.

    Generators come first. Then come bit generators that no generator wraps, quasi-random sequences,
    and each `SeedSequence`, from which ``spawn`` and ``scipy.stats.qmc`` make new generators.
    A stream's position sets its seed, so it must be the same in every process.
    """
    found = reachable(objects)
    generators = [
        item
        for item in found
        if isinstance(item, GENERATORS) and not isinstance(item, random.SystemRandom)
    ]
    wrapped = [_bits(each) for each in generators if not isinstance(each, random.Random)]
    bare = _others(found, np.random.BitGenerator, wrapped)
    sequences = [item for item in found if type(item) in SEQUENCES]
    attached = [bits.seed_seq for bits in wrapped + bare]
    return [*generators, *bare, *sequences, *_others(found, np.random.SeedSequence, attached)]


def _others(items: list[Any], kind: type, known: list[Any]) -> list[Any]:
    """The items of this kind that are not among the `known` objects."""
    identities = set(map(id, known))
    return [item for item in items if isinstance(item, kind) and id(item) not in identities]


def _seed(stream: Any, entropy: int) -> None:
    """Make the stream, in place, give what a new one of its kind would give with this seed."""
    if isinstance(stream, random.Random):
        stream.seed(entropy)
    elif isinstance(stream, np.random.SeedSequence):
        # Only its children change. As a seed itself, it stays as constant as an integer is.
        _set_state(stream, ({"entropy": entropy, "pool_size": stream.pool_size}, stream.pool))
    elif isinstance(stream, SEQUENCES):
        # An older scipy's Sobol' sequence shows that it is scrambled only by its digital shift.
        is_scrambled = stream._shift.any() if isinstance(stream, qmc.Sobol) else stream.scramble
        settings = stream._init_quad | {"scramble": bool(is_scrambled)}
        _set_state(stream, vars(type(stream)(seed=np.random.default_rng(entropy), **settings)))
    else:
        old = _bits(stream)
        new = type(old)(entropy)
        if isinstance(stream, np.random.RandomState):  # it also keeps a spare Gaussian
            stream.set_state(np.random.RandomState(new).get_state(legacy=False))
        else:
            old.state = new.state
        if isinstance(old.seed_seq, np.random.SeedSequence):
            _seed(old.seed_seq, entropy)


def _bits(stream: Any) -> Any:
    """The bit generator of a `Generator` or a `RandomState`, or a bit generator itself."""
    return getattr(stream, "_bit_generator", stream)


def _state(stream: Any) -> Any:
    """All that decides the stream's future numbers, in the form that `_set_state` takes."""
    if isinstance(stream, random.Random):
        return stream.getstate()
    if isinstance(stream, np.random.SeedSequence):
        return stream.state, stream.pool
    if isinstance(stream, SEQUENCES):
        return vars(stream).copy()
    bits = _bits(stream)
    is_legacy = isinstance(stream, np.random.RandomState)
    parent = bits.seed_seq if isinstance(bits.seed_seq, np.random.SeedSequence) else None
    return stream.get_state(legacy=False) if is_legacy else bits.state, parent and _state(parent)


def _set_state(stream: Any, state: Any) -> None:
    """Put a stream, in place, into a state that `_state` gave."""
    if isinstance(stream, random.Random):
        stream.setstate(state)
    elif isinstance(stream, np.random.SeedSequence):
        settings, pool = state
        np.random.SeedSequence.__init__(stream, **settings)  # its fields are read-only
        stream.pool[:] = pool
    elif isinstance(stream, SEQUENCES):
        vars(stream).update(state)
    else:
        own, parents = state
        bits = _bits(stream)
        if isinstance(stream, np.random.RandomState):
            stream.set_state(own)
        else:
            bits.state = own
        if parents is not None and bits.seed_seq is not None:  # `numpy.random.seed` removes it
            _set_state(bits.seed_seq, parents)


def _snapshot(streams: list[Any]) -> bytes:
    """Bytes that change whenever one of the streams is drawn from."""
    return pickle.dumps(
        [each.num_generated if isinstance(each, SEQUENCES) else _state(each) for each in streams]
    )
