"""Which meshes to solve on, for the size of the sample and the proof that is asked for."""

import numpy as np

from ..._task import DEFAULT_TOLERANCE
from .search import MAX_POINTS, Search

# Where `tol=None` proves DEFAULT_TOLERANCE, and where it still makes every point a pole.
PROVEN_GRID = 10_500  # crossings, for MTP2
PROVEN_POINTS = 500  # distinct points, for log-concavity alone
WHOLE_POINTS = 3_000
WHOLE_POINTS_TOLERANCE = 1e-4  # nats

COARSE = 350  # mesh points of the first fit
COARSE_ERROR = 1e-2  # nats; about what that fit leaves
GROWTH = 2.75  # of the mesh, from one fit to the next
FEWEST_MESHES, MOST_MESHES = 3, 6
SETTLED = 0.1  # share of the sampling error 1/√n, under which a finer mesh is no gain
BOUNDING_POINTS = 800  # cell means of the relaxation that bounds a default fit
BOUNDING_GAP, BOUNDING_ROUNDS = 0.1, 3  # nats; one round gets there unless the tails are long
SPARE = 0.95  # share of `tol` that the rounds may use; the rest covers rounding and light rows

STALLED = "the rounds stopped gaining; use a larger tol, or method='newton' if you did not"
TOO_FINE = (
    f"a tighter proof needs a mesh of over {MAX_POINTS:,} points; use a larger tol, or merge rows "
    "with a resolution"
)


def carry_out(search: Search) -> tuple[bool, str]:
    """Run the search. Returns whether the default rule was met, and advice in case it was not."""
    cloud, whole, tol = search.cloud, search.whole, search.task.tol
    if cloud.exact and search.survey.tight:
        if whole is None and cloud.size <= WHOLE_POINTS:
            default = DEFAULT_TOLERANCE if cloud.size <= PROVEN_POINTS else WHOLE_POINTS_TOLERANCE
            return _prove_whole(search, tol or default), STALLED
        if whole is not None and whole.size <= PROVEN_GRID:
            return _prove_whole(search, tol or DEFAULT_TOLERANCE), STALLED

    settled = _refine(search)
    if search.task.stopped() or not search.survey.tight:
        return settled, TOO_FINE
    if tol is None:
        means = cloud.merged(BOUNDING_POINTS)
        search.relax(means, search.grid(COARSE), COARSE_ERROR, BOUNDING_GAP, BOUNDING_ROUNDS)
        return settled, "the finest mesh still gained; pass a tol to go on, or a resolution"

    # The means of k cells overstate the log-likelihood by about 5/k.
    budget = max(BOUNDING_POINTS, int(10 / max(tol, 1e-3)))
    while True:
        means = cloud.merged(budget) if 2 * budget < cloud.size else cloud
        exhausted = search.relax(means, search.finest, min(search.gap, COARSE_ERROR), SPARE * tol)
        if search.gap <= tol or means is cloud or not exhausted:
            return settled, TOO_FINE
        budget *= 4


def _prove_whole(search: Search, tol: float) -> bool:
    error = 1.0
    if search.whole is not None and search.whole.size > 2 * COARSE:
        search.restrict(COARSE, error)
        error = COARSE_ERROR
    if not (search.task.stopped() and search.started):
        search.relax(search.cloud, search.whole, error, SPARE * tol)
    if search.whole is None:
        search.keep_rows_alone()
    return search.gap <= tol


def _refine(search: Search) -> bool:
    """Fit on finer meshes until the gain is far below the sampling error. Returns whether it is."""
    cloud, n = search.cloud, search.survey.sample.n
    weights = cloud.weights if cloud.exact else search.survey.sample.weights  # a tie is a weight
    negligible = SETTLED * (1 / n if weights is None else np.square(weights).sum()) ** 0.5
    error = 1.0
    for _ in range(MOST_MESHES):  # until the coarse mesh has the right scale and shape
        before = search.floor
        search.restrict(COARSE, error)
        error = min(max(search.floor - before, COARSE_ERROR), 1.0)
        if search.task.stopped() or search.floor - before < COARSE_ERROR:
            break
    for level in range(1, MOST_MESHES):
        if search.task.stopped():
            break
        before = search.floor
        search.restrict(int(COARSE * GROWTH**level), min(max(error / 3, 5 * negligible), error))
        error = max(search.floor - before, negligible)
        if level + 1 >= FEWEST_MESHES and error <= negligible:
            return not search.task.stopped()
    return False
