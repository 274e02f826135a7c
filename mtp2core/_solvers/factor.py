"""Plan a sparse Cholesky factorisation: its order, its fronts and the share of each thread."""

import numpy as np

from .._kernels import ordering
from .._kernels.cholesky import Cholesky
from .._utils.errors import TooLargeError
from .._utils.typing import Floats, Indices

MAX_FACTOR_BYTES = 4 << 30
DENSE = 2000  # operations an edge; a second ordering then costs little beside the factorisations
PART = 64  # vertices; dissection leaves parts of about this size to the greedy order
WORTH_HALVING = 5e7  # operations; each solve with the factor then hides the start of a thread
TOP = 2  # the group of fronts above both halves


def plan_factor(points: Floats, edges: Indices, n_threads: int = 1, lanes: int = 8) -> Cholesky:
    """A factor for matrices with these distinct edges. Its results do not depend on `n_threads`."""
    size = len(points)
    graph = ordering.adjacency(size, edges)

    # The greedy order wins on planar and irregular meshes, and dissection on lattices in space.
    elimination = ordering.Elimination(*graph, np.zeros(size, np.int32))
    if elimination.operations > DENSE * len(edges):
        places = np.ascontiguousarray(points, dtype=float)
        stages = ordering.dissect(*graph, places, (size // PART).bit_length())
        dissected = ordering.Elimination(*graph, stages)
        elimination = min(elimination, dissected, key=lambda done: done.operations)

    front_of, parents, costs = ordering.fronts(elimination)
    rank = ordering.postorder(parents)
    halves = (0, 0)
    if costs.sum() > WORTH_HALVING:
        groups = _groups(parents, costs)
        rank[np.lexsort((rank, groups))] = np.arange(len(rank))
        halves = (int((groups == 0).sum()), int((groups < TOP).sum()))
    ranked_parents = np.empty_like(parents)
    ranked_parents[rank] = rank[parents]

    factor = Cholesky(*graph, rank[front_of], ranked_parents, halves, lanes)
    if 8 * factor.entries > MAX_FACTOR_BYTES:
        raise TooLargeError(
            f"Newton's method on {size:,} mesh points needs "
            f"{8 * factor.entries / 2**30:.1f} GB, over the limit of {MAX_FACTOR_BYTES >> 30} GB; "
            "use a coarser resolution or a larger tol"
        )
    factor.allocate(edges, n_threads)
    return factor


def _groups(parents: Indices, costs: Floats) -> Indices:
    """Deal whole subtrees to the halves 0 and 1, and leave the rest to the `TOP`."""
    subtrees = ordering.subtree_sums(parents, costs)
    best, least_time = np.full(len(parents), TOP, np.int32), np.inf
    for share in (0.5, 0.4, 0.3, 0.2, 0.1):  # of all the work, in the largest subtree to deal
        on_top = subtrees > share * subtrees[-1]
        roots = np.flatnonzero(on_top[parents] & ~on_top)
        groups = np.where(on_top, TOP, -1).astype(np.int32)
        loads = [0.0, 0.0]
        for root in roots[np.argsort(-subtrees[roots], kind="stable")]:
            lighter = int(loads[1] < loads[0])
            groups[root] = lighter
            loads[lighter] += subtrees[root]
        time = max(loads) + costs[on_top].sum()
        if time < least_time:
            best, least_time = groups, time
    for front in range(len(parents) - 2, -1, -1):
        if best[front] < 0:
            best[front] = best[parents[front]]
    return best
