"""From a grid of settings to the rows that a file still lacks."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .._fit import SHAPES
from .._utils.checks import positive_number, whole_number
from .._utils.errors import ShapeWarning, TooLargeError
from .._utils.extras import require
from . import _arguments
from ._cluster import run_on_cluster
from ._isolation import Isolation
from ._replicate import Outcome, Replicate
from ._results import DISTANCES, Key, Path, ResultsFile, Row, key_of, open_results
from ._truth import CheckedTruth
from ._workers import Outcomes, local_isolation, run_locally

MAX_ROWS = 2_000_000  # the rows are held in memory, at about 2 kB each


def run(
    path: Path,
    *,
    distributions: str | Iterable[str] | Mapping[str, Any],
    sizes: int | Iterable[int],
    replicates: int,
    shapes: str | Iterable[str] = SHAPES,
    estimators: Mapping[str, Callable[..., Any]] | None = None,
    metrics: Mapping[str, Callable[..., Any]] | None = None,
    distances: str | Iterable[str] | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> list[Row]:
    """Fit every cell of a grid that `path` does not hold yet, appending each row as it finishes.

    Parameters
    ----------
    path : path-like
        The CSV. Run again with the same one to resume, or to widen the grid.
    distributions : str, list of str, or mapping
        Names as for `distribution`, or ``{name: object}``. An object needs ``logpdf``, and
        ``rvs(size, random_state)`` or ``sample(size, rng)``: a scipy.stats distribution or a fit
        will do.
    sizes : int or list of int
        The sample sizes.
    replicates : int
        Samples for each distribution and size. All shapes and estimators see the same samples.
    shapes : str or list of str
        Any of ``"mtp2"``, ``"llc"``, ``"logconcave"``, and ``"kde"`` for scipy's ``gaussian_kde``.
        It may be empty if there are `estimators`.
    estimators : mapping, optional
        ``{name: f(X)}``. Each adds rows, with its name as their ``shape``. It gets the (n, d)
        sample, and returns a density that `mtp2core.metrics.distances` can measure.
    metrics : mapping, optional
        ``{name: f(estimate, truth, X)}``. Each returns a number, and adds a column.
    distances : str or list of str, optional
        Which of ``"hellinger"``, ``"l2"``, ``"sup"`` and ``"kl"`` to compute; by default all. The
        other cells stay empty. With none, an estimator may return whatever its metrics take.
    seed : int
        With the distribution's name, the size and the replicate's number, it fixes each sample.
    options : mapping, optional
        ``method``, ``oracle``, ``tol``, ``resolution`` or ``max_iter``, for the fits of `shapes`.
    time_limit : float, optional
        Seconds by the clock for a row's draw, fit and measures, after which it is stopped and
        fails. The rows then run in other processes even with one worker, so your own objects must
        be picklable, and what they change in memory is not seen here.
    retry_failed : bool
        Whether to redo this grid's failed rows. The new rows replace them in the file.
    workers : int, optional
        Local processes, by default one a core. With 1 and no `time_limit`, the fits run in
        this process.
    scheduler : str or distributed.Client, optional
        The address or a client of a Dask cluster, whose workers then do the fits.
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
        If `path` holds something else, or rows made with another seed, options, set of metrics or
        distribution, or rows of this grid that lack one of `distances`.
    ConnectionError
        If the cluster is lost, or cannot run the fits. The finished rows are kept.

    Warns
    -----
    mtp2core.ShapeWarning
        Once, at the end, if any new sample plainly contradicts the shape that was fitted to it.

    See Also
    --------
    summarise : Means and standard errors of the rows.
    rates, contrast : Rates of convergence, and paired differences.
    draw : The sample behind a row.

    Notes
    -----
    The file knows an estimator or a metric by its name alone. Rename one that you change.

    One with a parameter ``rng`` gets a `numpy.random.Generator` that depends only on the seed and
    the row. The global generators, and those that it or the truth holds, are seeded likewise.

    Examples
    --------
    >>> import os, tempfile
    >>> from mtp2core import study
    >>> path = os.path.join(tempfile.mkdtemp(), "study.csv")
    >>> rows = study.run(path, distributions="laplace:d=1", sizes=30, replicates=2, workers=1)
    >>> len(rows), rows[0]["status"]
    (6, 'ok')
    """
    truths = _arguments.named_truths(distributions)
    sizes = [whole_number(size, "each of sizes") for size in _arguments.listed(sizes, "sizes")]
    all_estimators = _arguments.named_estimators(shapes, estimators)
    own_metrics = _arguments.named_metrics(metrics)
    distances = _arguments.distance_names(distances)
    time_limit = None if time_limit is None else positive_number(time_limit, "time_limit")
    replicates = whole_number(replicates, "replicates")
    options = _arguments.fit_options(options)
    _arguments.check_workers(workers, scheduler)
    if not isinstance(retry_failed, (bool, np.bool_)):
        raise TypeError(f"retry_failed must be True or False, not {retry_failed!r}")
    count = len(truths) * len(sizes) * len(all_estimators) * replicates
    if count > MAX_ROWS:
        raise TooLargeError(f"{count:,} rows are more than {MAX_ROWS:,}: split the study by seed")
    settings = {
        "seed": whole_number(seed, "seed", 0),
        "options": " ".join(f"{key}={value}" for key, value in options.items()) or None,
    }
    for module in ("threadpoolctl", "tqdm"):
        require(module, "study")
    if estimators:
        require("psutil", "study")
    if scheduler is None:
        isolation = local_isolation(time_limit, workers)
    else:
        isolation = None if time_limit is None else Isolation(time_limit)
    grid = list(itertools.product(truths, sizes, all_estimators, range(replicates)))

    with open_results(path, own_metrics) as results_file:
        # The rows that stay must be of this study.
        _check_settings(results_file.rows, settings, path)
        _check_distances(results_file.rows, set(grid), distances, path)
        if retry_failed:
            failed = {key_of(row) for row in results_file.rows if row["status"] == "failed"}
            results_file.drop(failed.intersection(grid))
        checked = {
            name: CheckedTruth(name, truth, results_file.rows, path)
            for name, truth in truths.items()
        }

        # Replicates go outermost, so that a study which is cut short is still balanced.
        done = set(map(key_of, results_file.rows))
        missing = []
        for number, name, n, shape in itertools.product(
            range(replicates), truths, sizes, all_estimators
        ):
            if (name, n, shape, number) in done:
                continue
            truth = checked[name]
            labels = {"distribution": name, "n": n, "shape": shape, "replicate": number}
            labels |= settings | {"fingerprint": truth.fingerprint}
            missing.append(
                Replicate(
                    labels, truth, all_estimators[shape], options, own_metrics, distances, isolation
                )
            )

        with contextlib.closing(_outcomes(missing, isolation, workers, scheduler)) as outcomes:
            warned = _record(outcomes, results_file, count, count - len(missing), progress)
        by_key = {key_of(row): row for row in results_file.rows}

    if warned:
        warnings.warn(_describe_warnings(warned, len(missing)), ShapeWarning, stacklevel=2)
    return [by_key[key] for key in grid]


def _outcomes(
    replicates: list[Replicate], isolation: Isolation | None, workers: int | None, scheduler: Any
) -> Outcomes:
    """Each replicate's outcome, as it finishes. Closing it stops the rest."""
    try:
        if isolation is not None or scheduler is not None:
            for replicate in replicates:
                replicate.pack()
        if scheduler is None:
            yield from run_locally(replicates, workers)
        else:
            yield from run_on_cluster(replicates, scheduler)
    finally:
        if isolation is not None:
            isolation.close()


def _check_settings(rows: list[Row], settings: Row, path: Path) -> None:
    """Refuse a file whose rows differ from `settings` in any of its columns."""
    for row in rows:
        for column, value in settings.items():
            if row[column] != value:
                raise ValueError(
                    f"{path} holds rows made with {column} {row[column]!r}, not {value!r}: "
                    "restore that, or choose another file name"
                )


def _check_distances(rows: list[Row], grid: set[Key], distances: list[str], path: Path) -> None:
    """Refuse a file in which a finished row of the grid lacks one of the `distances`."""
    for row in rows:
        lacking = [name for name in distances if row[name] is None]
        if lacking and row["status"] != "failed" and key_of(row) in grid:
            held = [name for name in DISTANCES if row[name] is not None]
            raise ValueError(
                f"{path} holds rows made with the distances {held}, and without {lacking}: "
                "ask for those alone, or choose another file name"
            )


def _record(
    outcomes: Iterable[Outcome],
    results_file: ResultsFile,
    total: int,
    done: int,
    progress: bool | None,
) -> list[Outcome]:
    """Append each row under a progress bar, and return the outcomes that had a `ShapeWarning`."""
    tqdm = require("tqdm", "study").tqdm
    hidden = None if progress is None else not progress
    warned = []
    failed = 0
    with tqdm(total=total, initial=done, unit="fit", disable=hidden) as bar:
        for outcome in outcomes:
            results_file.append(outcome.row)
            if outcome.shape_warning is not None:
                warned.append(outcome)
            if outcome.row["status"] == "failed":
                failed += 1
                bar.set_postfix(failed=failed, refresh=False)
            bar.update()
    return warned


def _describe_warnings(warned: list[Outcome], fitted: int) -> str:
    """One message for all the outcomes that had a `ShapeWarning`, out of `fitted` new rows."""
    pairs = sorted({f"{each.row['shape']} on {each.row['distribution']}" for each in warned})
    example = min(warned, key=lambda outcome: key_of(outcome.row))
    return (
        f"in {len(warned):,} of {fitted:,} fits the sample plainly contradicts the shape "
        f"({'; '.join(pairs)}). In one of them: {example.shape_warning}"
    )
