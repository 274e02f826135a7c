"""Tables that an immutable object builds when they are first needed.

Neither decorator takes a lock, so neither can block another thread or hang after a fork. Threads
that ask at the same time may each build the table, and get equal results. A table is stored only
once it is complete, by one assignment to a dictionary, which is atomic with or without the GIL.

`functools` does not serve: before Python 3.12 `cached_property` holds one lock for all instances,
and `lru_cache` of a bound method is a reference cycle, which keeps a dropped fit in memory.
"""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")
Method = TypeVar("Method", bound=Callable[..., Any])


class lazy_property(Generic[Value]):
    """A property that is computed once and kept in the instance. All threads get one object."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return cast(Value, self)
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


def lazy_method(most: Callable[[Any], int]) -> Callable[[Method], Method]:
    """Keep a method's results in the instance, by its positional arguments.

    `most(instance)` is how many are kept. The oldest is dropped first.
    """

    def decorate(compute: Method) -> Method:
        name = f"{compute.__name__}_results"

        @wraps(compute)
        def look_up(instance: Any, *arguments: Hashable) -> Any:
            results = vars(instance).get(name, {})
            if arguments in results:
                return results[arguments]
            result = compute(instance, *arguments)
            # A stored dictionary is replaced and never changed, since a thread may be reading it.
            results = vars(instance).get(name, {}) | {arguments: result}
            vars(instance)[name] = dict(list(results.items())[-most(instance) :])
            return result

        return cast(Method, look_up)

    return decorate
