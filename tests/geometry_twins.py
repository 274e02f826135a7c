"""Slow and plain versions of the geometry, straight from the definitions."""

import itertools

import numpy as np
from scipy.optimize import linprog, nnls


def grid(*sizes):
    return np.array(list(itertools.product(*map(range, sizes))), float)


def as_set(points):
    return set(map(tuple, np.round(points, 8).tolist()))


def exchange(u, v, alpha):
    return (
        tuple(min(a + alpha, b) for a, b in zip(u, v, strict=True)),
        tuple(max(a, b - alpha) for a, b in zip(u, v, strict=True)),
    )


def closure(points, shifts=(0,)):
    """Add the results of exchanges until there are no new ones. Sorted."""
    closed = set(map(tuple, np.asarray(points).tolist()))
    while True:
        pairs = itertools.product(closed, closed, shifts)
        found = {point for u, v, alpha in pairs for point in exchange(u, v, alpha)}
        if found == closed:
            return np.array(sorted(closed))
        closed = found


def pair_rows(points, shifts=(0,)):
    """Every distinct inequality among the points, as a set of dense rows."""
    index = {point: k for k, point in enumerate(map(tuple, points.tolist()))}
    rows = set()
    for u, v, alpha in itertools.product(index, index, shifts):
        p, q = exchange(u, v, alpha)
        if p in index and q in index:
            row = [0] * len(index)
            for point, sign in ((p, 1), (q, 1), (u, -1), (v, -1)):
                row[index[point]] += sign
            rows.add(tuple(row))
    return rows - {(0,) * len(index)}


def implies(rows, others):
    """Whether rows @ y ≥ 0 gives others @ y ≥ 0: each other row is a positive combination."""
    if not len(rows):
        return not len(others)
    return all(nnls(np.transpose(rows), other)[1] < 1e-9 for other in np.asarray(others, float))


def corners(A, b):
    """The vertices of A @ x ≤ b, from every choice of d walls."""
    chosen = np.array(list(itertools.combinations(range(len(A)), A.shape[1])))
    chosen = chosen[abs(np.linalg.det(A[chosen])) > 1e-9]
    found = np.linalg.solve(A[chosen], b[chosen][..., None])[..., 0]
    return found[(found @ A.T <= b + 1e-9).all(1)]


def tent(points, heights, query):
    """The tent at one point, as the best convex combination of the poles."""
    mixes = np.vstack([points.T, np.ones(len(points))])
    return -linprog(-heights, A_eq=mixes, b_eq=[*query, 1]).fun
