"""From a grid of settings to the rows that a file still lacks."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from .._checks import one_of, positive_number, whole_number
from .._errors import TooLargeError
from .._extras import require
from .._fit import METHODS, ORACLES, SHAPES
from ._distributions import distribution
from ._replicate import Replicate, fingerprint
from ._results import Path, Row, key_of, open_journal
from ._workers import results

ESTIMATORS = (*SHAPES, "kde")
MAX_ROWS = 2_000_000  # the rows are held in memory, at about 2 kB each
MAX_NAME = 200  # characters

OPTIONS = {
    "max_iter": whole_number,
    "method": lambda value, name: one_of(value, name, METHODS),
    "oracle": lambda value, name: one_of(value, name, ORACLES),
    "resolution": positive_number,
    "tol": positive_number,
}


def run(
    path: Path,
    *,
    distributions: str | Iterable[str] | Mapping[str, Any],
    sizes: int | Iterable[int],
    replicates: int,
    shapes: str | Iterable[str] = SHAPES,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[Row]:
    """Fit every cell of a grid that `path` does not hold yet, appending each row as it finishes.

    Parameters
    ----------
    path : path-like
        The CSV. Run again with the same one to resume, or to widen the grid.
    distributions : names, or a mapping from names to objects
        Names as for `distribution`. An object needs ``logpdf``, and ``rvs(size, random_state)`` or
        ``sample(size, rng)``: a frozen scipy.stats distribution or a fit will do.
    sizes : ints
        The sample sizes.
    replicates : int
        Samples for each distribution and size. All shapes see the same samples.
    shapes : strs
        Any of ``"mtp2"``, ``"llc"``, ``"logconcave"``, and ``"kde"`` for scipy's `gaussian_kde`.
    seed : int
        With the distribution's name, the size and the replicate's number, it fixes each sample.
    options : mapping, optional
        ``method``, ``oracle``, ``tol``, ``resolution`` or ``max_iter``, for `mtp2core.fit`.
    workers : int, optional
        Local processes, by default one a core. With 1 the fits run in this process.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the fits.
    progress : bool, optional
        Whether to draw a bar on stderr. By default a terminal gets one.

    Returns
    -------
    list of dict
        The rows of this grid, old and new, in the grid's order. A replicate that raised has the
        ``status`` ``"failed"`` and the message in ``error``.

    Raises
    ------
    ValueError
        If `path` holds something else, or rows made with another seed, options or distribution.

    Examples
    --------
    >>> import os, tempfile
    >>> from mtp2core import study
    >>> path = os.path.join(tempfile.mkdtemp(), "study.csv")
    >>> rows = study.run(path, distributions="laplace:d=1", sizes=30, replicates=2, workers=1)
    >>> len(rows), rows[0]["status"]
    (6, 'ok')
    """
    truths = _truths(distributions)
    sizes = [whole_number(size, "each of sizes") for size in _listed(sizes, "sizes")]
    shapes = [one_of(shape, "each of shapes", ESTIMATORS) for shape in _listed(shapes, "shapes")]
    replicates = whole_number(replicates, "replicates")
    options = _options({} if options is None else options)
    _check_workers(workers, scheduler)
    if (count := math.prod(map(len, (truths, sizes, shapes))) * replicates) > MAX_ROWS:
        raise TooLargeError(f"{count:,} rows are more than {MAX_ROWS:,}: split the study by seed")
    settings = {
        "seed": whole_number(seed, "seed", 0),
        "options": " ".join(f"{key}={value}" for key, value in options.items()) or None,
    }
    shared = {
        name: settings | {"fingerprint": fingerprint(name, truth)} for name, truth in truths.items()
    }
    tqdm = require("tqdm", "study").tqdm
    for module in ("joblib", "threadpoolctl"):
        require(module, "study")

    with open_journal(path) as journal:
        for row in journal.rows:
            _check_same(row, shared.get(row["distribution"], settings), path)
        done = set(map(key_of, journal.rows))
        # Replicates go outermost, so that a study which is cut short is still balanced.
        missing = [
            Replicate(
                {"distribution": name, "n": n, "shape": shape, "replicate": number} | shared[name],
                truths[name],
                options,
            )
            for number, name, n, shape in itertools.product(
                range(replicates), truths, sizes, shapes
            )
            if (name, n, shape, number) not in done
        ]
        hidden = None if progress is None else not progress
        with (
            tqdm(total=count, initial=count - len(missing), unit="fit", disable=hidden) as bar,
            contextlib.closing(results(missing, workers, scheduler)) as rows,
        ):
            failed = 0
            for row in rows:
                journal.append(row)
                if row["status"] == "failed":
                    failed += 1
                    bar.set_postfix(failed=failed, refresh=False)
                bar.update()
        by_key = {key_of(row): row for row in journal.rows}
    return [by_key[key] for key in itertools.product(truths, sizes, shapes, range(replicates))]


def _listed(values: Any, name: str) -> list[Any]:
    items = [values] if isinstance(values, str) or not isinstance(values, Iterable) else [*values]
    if not items:
        raise ValueError(f"{name} is empty")
    for place, item in enumerate(items):
        if item in items[:place]:
            raise ValueError(f"{name} lists {item!r} twice")
    return items


def _truths(distributions: Any) -> dict[str, Any]:
    names = _listed(distributions, "distributions")
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"distributions must be names, or {{name: object}}, not {name!r}")
        if not (0 < len(name) <= MAX_NAME and name.isprintable()):
            raise ValueError(f"a name must be 1 to {MAX_NAME} printable characters, not {name!r}")
    given = distributions if isinstance(distributions, Mapping) else {name: name for name in names}
    return {
        str(name): distribution(truth) if isinstance(truth, str) else truth
        for name, truth in given.items()
    }


def _options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Checked, sorted and without defaults, so that equal settings are equal as text."""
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


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        whole_number(workers, "workers")
    if scheduler is None:
        return
    if not isinstance(scheduler, str):
        raise TypeError(f"scheduler must be an address such as 'tcp://host:8786': {scheduler!r}")
    if not scheduler.strip():
        raise ValueError("scheduler is empty: give an address such as 'tcp://host:8786'")
    if workers is not None:
        raise ValueError("give workers or scheduler, not both: a cluster has its own workers")


def _check_same(row: Row, expected: Row, path: Path) -> None:
    for column, value in expected.items():
        if row[column] != value:
            change = (
                f"another distribution named {row['distribution']!r}"
                if column == "fingerprint"
                else f"{column} {row[column]!r}, not {value!r}"
            )
            raise ValueError(
                f"{path} holds rows made with {change}: restore that, or choose another file name"
            )
