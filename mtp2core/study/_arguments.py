"""Check the arguments of a study, before it touches its file."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from .._fit import METHODS, ORACLES, SHAPES
from .._utils.checks import one_of, positive_number, whole_number
from ._cluster import check_scheduler
from ._distributions import distribution
from ._draws import check_distribution
from ._pickling import LazyPickle
from ._results import COLUMNS, DISTANCES, INDEX_COLUMN
from ._summary import AVERAGED, COUNTS

BUILT_IN = (*SHAPES, "kde")
MAX_NAME = 200  # characters

OPTIONS = {
    "max_iter": whole_number,
    "method": lambda value, name: one_of(value, name, METHODS),
    "oracle": lambda value, name: one_of(value, name, ORACLES),
    "resolution": positive_number,
    "tol": positive_number,
}


def listed(values: Any, name: str, *, may_be_empty: bool = False) -> list[Any]:
    """One value or several, as a list without repeats."""
    is_one = isinstance(values, str) or getattr(values, "ndim", None) == 0
    items = [values] if is_one or not isinstance(values, Iterable) else [*values]
    if not items and not may_be_empty:
        raise ValueError(f"{name} is empty")
    for place, item in enumerate(items):
        if item in items[:place]:
            raise ValueError(f"{name} lists {item!r} twice")
    return items


def named_truths(distributions: Any) -> dict[str, Any]:
    """Each distribution by its name in the CSV, from names or from a mapping."""
    truths = {}
    for name in listed(distributions, "distributions"):
        if not isinstance(name, str):
            raise TypeError(f"distributions must be names, or {{name: object}}, not {name!r}")
        _check_name(name)
        truth = distributions[name] if isinstance(distributions, Mapping) else name
        if isinstance(truth, str):
            truth = distribution(truth)
        check_distribution(str(name), truth)
        truths[str(name)] = truth
    return truths


def named_estimators(shapes: Any, estimators: Any) -> dict[str, LazyPickle | None]:
    """Each estimator by its name in the CSV: None for the built-in ones, and then the user's."""
    own = _functions(estimators, "estimator", BUILT_IN)
    built_in = [
        one_of(shape, "each of shapes", BUILT_IN)
        for shape in listed(shapes, "shapes", may_be_empty=bool(own))
    ]
    return {**dict.fromkeys(built_in), **own}


def named_metrics(metrics: Any) -> dict[str, LazyPickle]:
    """Each metric by its column's name, which no column of a file or a summary may have."""
    own = _functions(metrics, "metric", [*COLUMNS, *COUNTS])
    standard_errors = [f"{name}_se" for name in (*AVERAGED, *own)]
    for name in own:
        if name in standard_errors or INDEX_COLUMN.fullmatch(name):
            raise ValueError(f"the name {name!r} is taken: give your metric another")
    return own


def distance_names(distances: Any) -> list[str]:
    """The names of the distances to compute. None means all of them."""
    names = listed(DISTANCES if distances is None else distances, "distances", may_be_empty=True)
    return [one_of(name, "each of distances", DISTANCES) for name in names]


def _functions(functions: Any, role: str, taken: Collection[str]) -> dict[str, LazyPickle]:
    """A checked mapping {name: function}. `role` is "estimator" or "metric", for messages."""
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(isinstance(key, str) for key in functions):
        raise TypeError(f"{role}s must be a mapping {{name: function}}, not {functions!r}")
    pickled = {}
    for name, function in functions.items():
        _check_name(name)
        if name in taken:
            raise ValueError(f"the name {name!r} is taken: give your {role} another")
        if not callable(function):
            raise TypeError(f"the {role} {name!r} must be a function, not {function!r}")
        pickled[str(name)] = LazyPickle(function, f"the {role} {name!r}")
    return pickled


def _check_name(name: str) -> None:
    """Refuse a name that one line of the CSV could not hold unchanged."""
    if not (0 < len(name) <= MAX_NAME and name.isprintable()):
        raise ValueError(f"a name must be 1 to {MAX_NAME} printable characters, not {name!r}")


def fit_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options checked, sorted and without defaults, so that equal ones are equal as text."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a mapping such as {{'tol': 1e-4}}, not {options!r}")
    for key in options:
        one_of(key, "each key of options", tuple(OPTIONS))
    defaults = (None, METHODS[0], ORACLES[0])
    checked = {
        key: check(options[key], key)  # type: ignore[operator]
        for key, check in OPTIONS.items()
        if options.get(key) is not None
    }
    return {key: value for key, value in checked.items() if value not in defaults}


def check_workers(workers: int | None, scheduler: Any) -> None:
    """Refuse a bad count of workers, a bad scheduler, or both together."""
    if workers is not None:
        whole_number(workers, "workers")
    if scheduler is None:
        return
    check_scheduler(scheduler)
    if workers is not None:
        raise ValueError("give workers or scheduler, not both: a cluster has its own workers")
