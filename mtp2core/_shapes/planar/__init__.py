"""MTP2 and plain log-concave estimates in the plane."""

import numpy as np

from ..._errors import NoEstimateError
from ..._sample import Sample
from ..._task import DEFAULT_TOLERANCE, Estimate, Task
from .cloud import gather
from .frame import Frame
from .mesh import P
from .polygon import EPSILON, Polygon
from .search import Search

WHOLE_GRID = 10_500
WHOLE_CLOUD = 200


def estimate(sample: Sample, task: Task, supermodular: bool) -> Estimate:
    frame = Frame.around(sample.low, sample.high)
    limit, side = (12_000, 160) if task.tol is None else (200_000, 400)
    cloud = gather(sample, frame, limit, side, task.n_threads)
    support = Polygon.around(cloud.points[cloud.corners], supermodular)
    search = Search(sample, cloud, support, frame, supermodular, task)
    small = cloud.exact and (search.whole.size <= WHOLE_GRID if supermodular else cloud.size <= WHOLE_CLOUD)
    tol = task.tol or DEFAULT_TOLERANCE
    if small:
        error = 1.0
        if supermodular and search.whole.size > 2 * P["coarse"]:
            search.restrict(P["coarse"], P["nc"], 1.0)
            error = P.get("e0", 1e-2)
        search.relax(cloud, search.whole, error, 0.9 * tol)
        settled = search.gap <= tol
    else:
        budget, error = 250, 0.1
        for _ in range(3 if supermodular else 1):
            before = search.floor
            search.restrict(budget, 2, error)
            budget, error = 4 * budget, min(max(search.floor - before, 1e-4), 0.02) / 3
        search.relax(cloud.merged(1000), search.grid(500), 1e-2, tol, 1 if task.tol is None else 50)
        settled = True
    return Estimate(search.best.tent(frame), search.ceiling + frame.log_jacobian, settled)
