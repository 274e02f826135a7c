"""Plan a sparse multifrontal Cholesky factorisation: its order, its fronts and its two halves.

The order is greedy minimum fill, alone or within a nested dissection (George, 1973), whichever
needs fewer operations. A *front* is a dense block of unknowns that are eliminated together (Duff
and Reid, 1983).
"""

import numpy as np

from .._kernels import ordering
from .._kernels.cholesky import Cholesky
from .._utils.errors import TooLargeError
from .._utils.typing import Floats, Indices

MAX_FACTOR_BYTES = 4 << 30
DENSE = 2000  # operations an edge, past which a second ordering is cheap beside factorising
PART = 64  # vertices; dissection leaves parts of about this size to the greedy order
WORTH_HALVING = 5e7  # operations; each solve with the factor then hides the start of a thread
TOP = 2  # the group of fronts above both halves


def plan_factor(points: Floats, edges: Indices, n_threads: int = 1, lanes: int = 8) -> Cholesky:
    """An allocated factor for symmetric matrices whose graph has these distinct (E, 2) `edges`.

    The unknowns' (N, d) `points` guide the dissection, and `lanes` caps the width of the vector
    instructions. Results do not depend on `n_threads`. Raises `TooLargeError` before it allocates
    more than `MAX_FACTOR_BYTES`.
    """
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
    """For each front, the half (0 or 1) that eliminates it, or `TOP` if it must wait for both.

    `parents` is the tree of fronts, with its root last, and `costs` is the work of each front.
    Whole subtrees are dealt, largest first, to the half with less work so far.
    """
    subtrees = ordering.subtree_sums(parents, costs)
    best, least_time = np.full(len(parents), TOP, np.int32), np.inf
    for fraction in (0.5, 0.4, 0.3, 0.2, 0.1):  # of all the work, in the largest subtree to deal
        on_top = subtrees > fraction * subtrees[-1]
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
