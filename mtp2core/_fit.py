"""Check the arguments, follow the path of the fit, and wrap the result as a `Density`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ._density import Density
from ._fits.gaussian import BestGaussian
from ._mesh.tent import Tent
from ._path import limits
from ._path.path import Path, logger
from ._path.stop import advice, follow
from ._path.task import Task
from ._sample.checked import Sample, make_sample
from ._sample.contradictions import contradiction
from ._shapes import plan, require_fit
from ._solvers.problem import Solver
from ._utils import checks
from ._utils.errors import ConvergenceWarning, NoEstimateError, TooLargeError, warn_or_hold
from ._utils.progress import Monitor, Progress, make_bar, proven_gap
from ._utils.typing import Floats, Method, Oracle, Shape

SHAPES = ("mtp2", "llc", "logconcave")
METHODS = ("newton", "frank-wolfe")
ORACLES = ("osqp", "lp")
SLOWNESS = {"osqp": 16, "lp": 100}  # about the time of a Frank–Wolfe solve, over that of Newton
FAULTY_BOUND = (
    "the upper bound fell below the fit, and was discarded; this is a fault of mtp2core, so please "
    "report it with the data"
)


def fit(
    X: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    shape: Shape = "mtp2",
    method: Method = "newton",
    oracle: Oracle = "osqp",
    tol: float | None = None,
    resolution: float | None = None,
    max_iter: int | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Density | None = None,
) -> Density:
    """The maximum likelihood density of a weighted sample, among log-concave densities of a shape.

    Parameters
    ----------
    X : array_like or data frame, shape (n, d)
        One row a point. A vector is a sample in one dimension. Never modified.
    weights : array_like, shape (n,), optional
        Non-negative, on any scale. A repeated row equals a summed weight, and a row of weight 0
        is as if absent. They are paired with the rows by position.
    shape : {"mtp2", "llc", "logconcave"}
        Totally positive, log-L♮-concave, or with no constraint on the dependence. See Notes.
    method : {"newton", "frank-wolfe"}
        An interior-point method, or the slower conditional gradient method.
    oracle : {"osqp", "lp"}
        The subproblem that Frank–Wolfe solves at each step. Newton has none.
    tol : float, optional
        Work until ``gap <= tol`` is proven, in nats. The default is 1e-6 where the exact
        problem is small, at most 1e-2 for any other sample of two columns, and looser for more.
    resolution : float, optional
        Round the data to the nearest multiples of this first. `loglik` and `gap` are then those
        of the rounded sample. By default the data are never changed.
    max_iter : int, optional
        The most solver steps to take.
    n_threads : int, optional
        Threads for the passes over the rows. The result is the same for any number. By default
        ``OMP_NUM_THREADS``, or else one in the worker of a process pool and elsewhere all the
        cores that the process may use.
    progress : bool, optional
        Whether to draw a bar on stderr. By default a terminal gets one after a second.
    callback : callable, optional
        Called with a `Progress` before each step, and once with the result. It ends the fit
        early, with a valid density, by raising ``StopIteration``.
    start : Density, optional
        A fit of a like sample, with the same columns. It changes the time, and the result only
        within the tolerance. One of another shape is ignored.

    Returns
    -------
    Density
        It integrates to 1 and has the shape asked for, whether or not it converged.

    Raises
    ------
    NoEstimateError
        If the likelihood is unbounded, because the support has no volume.
    TooLargeError
        If the problem is past a stated limit.
    ValueError, TypeError
        For any other bad argument. The two errors above are kinds of ``ValueError``.

    Warns
    -----
    ConvergenceWarning
        If the fit ends with a `gap` above its tolerance, or is known to be well short of the
        estimate.
    ShapeWarning
        If the sample plainly contradicts the shape, as negatively correlated columns do MTP2.
    UserWarning
        If `X` has units, which are dropped, or if its index differs from that of `weights`.

    See Also
    --------
    mtp2core.inference.shape_test : Test whether the sample has the shape.
    mtp2core.sklearn.TotallyPositiveMixture : For a sample with several modes.

    Notes
    -----
    The estimate maximises the weighted mean of ``log f`` over the rows. Every shape asks that
    ``log f`` be concave. With ``min`` and ``max`` taken in each column, "mtp2" also asks that ::

        f(x) f(y) <= f(min(x, y)) f(max(x, y))

    and "llc" that, for every number ``a >= 0``, ::

        f(x) f(y) <= f(min(x + a, y)) f(max(x, y - a))

    So LLC implies MTP2, under which no two columns are negatively correlated. LLC alone depends
    on the columns' relative scale. For one column the three shapes are the same.

    The result's `gap` is a proven bound on how much any density of the shape could add to its
    `loglik`, and `converged` says whether that is within the tolerance. The density is 0 outside
    a polytope around the sample, so score new rows by `Density.with_tails`.

    References
    ----------
    Robeva, E., Sturmfels, B., Tran, N. and Uhler, C. (2018). Maximum likelihood estimation for
    totally positive log-concave densities. https://arxiv.org/abs/1806.10120

    Examples
    --------
    >>> import mtp2core
    >>> density = mtp2core.fit([[0, 0], [2, 0], [0, 2], [2, 2]])
    >>> density.converged
    True
    >>> density.pdf([[1, 1], [3, 1]]).round(2)
    array([0.25, 0.  ])
    """
    density, cautions = fit_quietly(
        X,
        weights,
        shape=shape,
        method=method,
        oracle=oracle,
        tol=tol,
        resolution=resolution,
        max_iter=max_iter,
        n_threads=n_threads,
        progress=progress,
        callback=callback,
        start=start,
    )
    warn_or_hold(cautions)
    return density


def fit_quietly(
    X: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    shape: str = "mtp2",
    method: str = "newton",
    oracle: str = "osqp",
    tol: float | None = None,
    resolution: float | None = None,
    max_iter: int | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Density | None = None,
    copies: int = 1,
    enough: float | None = None,
) -> tuple[Density, list[Warning]]:
    """`fit`, with its warnings returned and not issued: the filters are not safe in threads.

    Each observation is represented by `copies` of the rows. A gap within `enough` ends the fit.
    """
    checks.one_of(shape, "shape", SHAPES)
    checks.one_of(method, "method", METHODS)
    checks.one_of(oracle, "oracle", ORACLES)
    if tol is not None:
        tol = checks.positive_number(tol, "tol")
    if resolution is not None:
        resolution = checks.positive_number(resolution, "resolution")
    if max_iter is not None:
        max_iter = checks.whole_number(max_iter, "max_iter")
    if n_threads is not None:
        n_threads = checks.whole_number(n_threads, "n_threads")
    if progress is not None and not isinstance(progress, (bool, np.bool_)):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {callback!r}")

    if start is not None and not isinstance(start, Density):
        raise TypeError(f"start must be a Density, as fit returns, not {type(start).__name__}")

    bar = make_bar(progress, tol or limits.EXACT, max_iter)
    with Monitor(max_iter, callback, bar) as monitor:
        try:
            sample = replace(make_sample(X, weights, resolution, n_threads), copies=copies)
            if start is not None and start.d != sample.d:
                raise ValueError(
                    f"start was fitted to {start.d} columns, and X has {sample.d}; pass a fit of "
                    "the same columns, or leave start out"
                )
            moments = cache(partial(sample.moments, n_threads))
            task = Task(
                solver=_solver(method, oracle, n_threads),
                proceed=monitor.proceed,
                n_threads=n_threads,
                start=_guide(start, shape, moments),
                slowness=1 if method == "newton" else SLOWNESS[oracle],
            )
            require_fit(shape, sample)
            cov = moments()[1]
            path = Path(partial(plan, shape), sample, task, BestGaussian(shape, cov).lead_over)
            reason, converged = follow(path, tol, monitor, enough)
        except OverflowError:
            raise limits.too_many_simplices(sample) from None
        except (NoEstimateError, TooLargeError) as error:
            error.args = (f"{error}{_transposed_hint(X)}",)
            raise
        loglik, bound = path.record.loglik(), path.record.upper
        if not math.isfinite(loglik):
            raise RuntimeError(
                "the fitted density is not positive and finite at every row of the sample; "
                "this is a fault of mtp2core, so please report it with the data"
            )
        gap = proven_gap(bound, loglik, _rounding(sample, cov, loglik, path.record.tent))
        monitor.finish(loglik, gap)

    faulty = math.isinf(gap) and bound < loglik
    converged = bool(converged) and not faulty
    logger.debug("stopped because %s; loglik %.8f, gap %.2g", reason.value, loglik, gap)
    cautions: list[Warning] = []
    if (misfit := contradiction(sample, shape)) is not None:
        cautions.append(misfit)
    if not converged:
        remedy = FAULTY_BOUND if faulty else advice(reason, path)
        message = _not_converged(gap, tol, monitor, remedy) + _transposed_hint(X)
        cautions.append(ConvergenceWarning(message))

    density = Density(
        path.record.tent,
        shape=shape,
        loglik=loglik,
        gap=float(gap),
        converged=converged,
        n_iter=monitor.steps,
        n=sample.n,
        names=sample.names,
        sample_cov=cov,
    )
    return density, cautions


def _guide(
    start: Density | None, shape: str, moments: Callable[[], tuple[Floats, Floats]]
) -> Tent | None:
    """The start's tent, unless it is of another shape or lies elsewhere."""
    if start is None or start.shape != shape:
        return None
    mean = moments()[0]
    return start._tent if np.isfinite(start._tent.evaluate(mean[None], 1)).all() else None


def _solver(method: str, oracle: str, n_threads: int | None) -> Solver:
    """The method's `Solver`. Its module is imported only now, since OSQP is slow to load."""
    if method == "newton":
        from ._solvers import newton

        return newton.solver(n_threads)
    from ._solvers import frank_wolfe

    return frank_wolfe.solver(oracle)


def _rounding(sample: Sample, cov: Floats, loglik: float, tent: Tent) -> float:
    """The nats by which rounding can move a log-likelihood, or a bound on it.

    A coordinate is known to its last place, and the log-density changes by about a nat over the
    standard deviation of a column given the others. A hull holds 59 bits of the heights' range.
    """
    deviations = np.sqrt(np.maximum(cov.diagonal(), np.finfo(float).tiny))
    least_variance = np.linalg.eigvalsh(cov / np.outer(deviations, deviations))[0]
    last_places = np.finfo(float).eps * np.maximum(-sample.low, sample.high) / deviations
    of_heights = 1e-10 * (1 + abs(loglik)) + np.ptp(tent.heights) / 2**59
    return float(of_heights + 64 * last_places.sum() / max(least_variance, 1e-14) ** 0.5)


def _transposed_hint(X: ArrayLike) -> str:
    """A few points in many dimensions can have an estimate, so only a failure is suspect."""
    size = checks.as_floats(X, "X", warn_of_units=False).shape
    if len(size) != 2 or size[1] <= max(size[0], 2):
        return ""
    return f". X has the shape {size} and may be transposed: it needs one row a point, so try X.T"


def _not_converged(gap: float, tol: float | None, monitor: Monitor, remedy: str) -> str:
    """The text of a `ConvergenceWarning`."""
    goal = "its stopping rule" if tol is None else f"tol={tol:g}"
    bound = "no bound on its gap" if math.isinf(gap) else f"a gap of {gap:.2g} nats"
    cause = f"It was stopped by {monitor.halted_by}." if monitor.halted_by else remedy
    return (
        f"the fit did not converge to {goal} in {monitor.steps} solver steps: "
        f"it is a valid density, with {bound}. {cause[:1].upper()}{cause[1:]}"
    ).rstrip()
