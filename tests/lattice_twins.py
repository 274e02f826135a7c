"""Slow, plain counterparts of the lattice kernels."""

import itertools

import numpy as np

from mtp2core._lattice import Lattice


def bounds_of(points):
    padded = np.column_stack([np.zeros(len(points), points.dtype), points])
    return (padded[:, :, None] - padded[:, None, :]).max(0)


def random_lattice(seed, d, n=3, width=4):
    """The lattice of a few integer points, with volume."""
    rng = np.random.default_rng(seed)
    while not (lattice := Lattice(bounds_of(rng.integers(width, size=(n, d))))).has_volume:
        pass
    return lattice


def box_scan(bounds):
    sides = [range(-bounds[0, k], bounds[k, 0] + 1) for k in range(1, len(bounds))]
    box = np.array(list(itertools.product(*sides)))
    return np.array([x for x in box if (bounds_of(x[None]) <= bounds).all()])


def midpoint_rows(points):
    """y(⌈(x + z) / 2⌉) + y(⌊(x + z) / 2⌋) ≥ y(x) + y(z) for every pair: L♮-concavity."""
    index = {tuple(x): i for i, x in enumerate(points)}
    rows = []
    for (i, x), (j, z) in itertools.combinations(enumerate(points), 2):
        row = np.zeros(len(points))
        ends = [index[tuple((x + z) // 2)], index[tuple((x + z + 1) // 2)], i, j]
        np.add.at(row, ends, [1, 1, -1, -1])
        rows.append(row)
    return np.array(rows)


def permutation_simplices(points):
    index = {tuple(x): i for i, x in enumerate(points)}
    d = points.shape[1]
    steps = np.eye(d, dtype=int)
    paths = (
        [index.get(tuple(x + steps[list(order[:k])].sum(0)), -1) for k in range(d + 1)]
        for x in points
        for order in itertools.permutations(range(d))
    )
    return np.array([path for path in paths if min(path) >= 0])
