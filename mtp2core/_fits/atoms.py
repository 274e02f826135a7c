"""Atoms: the least of a few affine pieces, any two of which meet in an allowed direction.

Under MTP2 two pieces may differ by a x_i − b x_j + c with a, b ≥ 0. Under LLC, a and b must also
be equal in the user's coordinates, unless one is 0. An atom of two pieces is a hinge.

An array of atoms has the shape (K, pieces, d + 1). A piece is its offset and then its slopes, and
one that is absent has the offset inf.
"""

import numpy as np

from .._kernels.proposals import Proposer
from .._kernels.restricted import are_allowed, minima, moments, tidy, trim
from .._path import costs
from .._path.task import Task
from .._sample.box import Box
from .._sample.passes import over_rows
from .._utils.typing import Flags, Floats, Table

PIECES = 16  # at most, in an atom


def homogeneous(points: Floats) -> Floats:
    """(d + 1, m) columns that pieces multiply: 1, and then the coordinates."""
    columns = np.empty((points.shape[1] + 1, len(points)))
    columns[0], columns[1:] = 1, points.T
    return columns


class Centring:
    """Turns atoms into *terms*: their values at some points, less their means over the sample.

    Attributes
    ----------
    axes : (d, d)
        The slopes of the linear terms. Along these they stay distinct.
    """

    def __init__(self, box: Box) -> None:
        self.axes = np.linalg.eigh(box.cov)[1].T
        self._mean = box.weights @ box.points
        self._rows = homogeneous(box.points)
        self._weights = np.ascontiguousarray(box.weights)[None]

    def linear(self, columns: Floats) -> Floats:
        return self.axes @ (columns[1:] - self._mean[:, None])

    def means(self, atoms: Floats) -> Floats:
        """(K,) weighted means of the atoms over the points of the box."""
        return moments(np.ascontiguousarray(atoms), self._rows, self._weights)[0][:, 0]

    def lowered(self, atoms: Floats) -> Floats:
        """The atoms whose values are the terms."""
        lowered = atoms.copy()
        lowered[..., 0] -= self.means(atoms)[:, None]
        return lowered

    def __call__(self, atoms: Floats, columns: Floats) -> Floats:
        return minima(self.lowered(atoms), columns)


class RowMeans:
    """The means of atoms over the `unbinned` rows of a box. Each atom takes part in one pass."""

    def __init__(self, box: Box, task: Task) -> None:
        assert box.unbinned is not None
        self._box = box
        self._rows = box.unbinned
        self._task = task
        self._known: dict[bytes, float] = {}

    def __call__(self, atoms: Floats) -> Floats:
        new = atoms[[atom.tobytes() not in self._known for atom in atoms]]
        if len(new):
            self._known.update(zip((atom.tobytes() for atom in new), self._pass(new), strict=True))
        return np.array([self._known[atom.tobytes()] for atom in atoms])

    def _pass(self, atoms: Floats) -> Floats:
        box, rows = self._box, self._rows
        self._task.charge(costs.spread(rows.n, rows.d))

        def sums(table: Table, weights: Floats | None) -> Floats:
            columns = np.ones((box.d + 1, len(table)))
            np.subtract(table.T, box.frame.low[:, None], out=columns[1:])
            columns[1:] /= box.sides[:, None]
            masses = columns[:1] if weights is None else np.ascontiguousarray(weights)[None]
            return moments(atoms, columns, masses)[0][:, 0]

        parts = over_rows(sums, rows.table, rows.weights, self._task.n_threads)
        return np.sum(parts, axis=0) / rows.total_weight


def sizes(atoms: Floats) -> Floats:
    """About how many hinges would make as many simplices as each atom."""
    return np.isfinite(atoms[..., 0]).sum(axis=1) / 2


def regions(atom: Floats) -> Floats:
    """The partition of space by which piece is least, for `PolytopeSubdivider.partition`."""
    pieces = atom[np.isfinite(atom[:, 0])]
    walls = (pieces[:, None] - pieces)[~np.eye(len(pieces), dtype=bool)]
    walls /= abs(walls[:, 1:]).max(axis=1, keepdims=True)
    return np.column_stack([walls[:, 1:], -walls[:, 0]])


def trimmed(atoms: Floats, columns: Floats) -> Floats:
    """The atoms without the pieces that are least at none of these points."""
    atoms = atoms.copy()
    trim(atoms, columns)
    return atoms


def candidates(
    box: Box, atoms: Floats, runners: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """About `count` atoms to try: new ones, the runners-up, and variants of those and `atoms`."""
    proposer = Proposer(
        box.points, box.anchor_cdf, box.scales, box.cov, box.thickness, box.llc, rng
    )
    parents = np.concatenate([atoms, runners])
    if not len(parents):
        return _tidied(box, proposer.fresh(count, PIECES))
    variants = parents[rng.integers(len(parents), size=3 * count // 2)]
    proposer.vary(variants)
    variants = _tidied(box, variants[allowed(box, variants)])  # about half of them
    return np.concatenate([_tidied(box, proposer.fresh(count // 4, PIECES)), runners, variants])


def allowed(box: Box, atoms: Floats) -> Flags:
    """Whether any two pieces of each atom meet in an allowed direction."""
    return are_allowed(np.ascontiguousarray(atoms), np.ascontiguousarray(box.scales), box.llc)


def _tidied(box: Box, atoms: Floats) -> Floats:
    """The atoms less their piece at the mean, with a steepest slope of 1: the least rounding."""
    tidy(atoms, box.mean)
    return atoms
