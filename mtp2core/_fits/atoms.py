"""Atoms: concave functions min_k (b_k + a_k·x) that are log-densities of the shape.

Each b_k + a_k·x is an *affine piece*, and an atom of two pieces is a *hinge*. Under MTP2, any two
pieces must differ by α x_i − β x_j + c with α, β ≥ 0. Under LLC, α and β must also be equal in the
user's coordinates, unless one of them is 0.

An array of K atoms has the shape (K, pieces, d + 1). The last axis holds b and then a, and an
absent piece has b = inf. Coordinates are those of a `Box`, in [0, 1]^d.
"""

import numpy as np

from .._kernels.proposals import Proposer
from .._kernels.restricted import are_allowed, minima, moments, standardise, trim
from .._path import costs
from .._path.task import Task
from .._sample.box import Box
from .._sample.passes import over_rows
from .._utils.typing import Flags, Floats, Table

MAX_PIECES = 16  # affine pieces in one atom


def homogeneous(points: Floats) -> Floats:
    """(m, d) points as (d + 1, m) columns (1, x), so that `piece @ columns` evaluates a piece."""
    columns = np.empty((points.shape[1] + 1, len(points)))
    columns[0], columns[1:] = 1, points.T
    return columns


class Centring:
    """Turns linear functions and atoms into *terms*: each less its weighted mean over the box.

    Any sum y of terms has a mean of 0, so its log-likelihood is just −log ∫ exp(y).

    Attributes
    ----------
    axes : (d, d)
        Row k is the gradient of linear term k. These are the sample's principal axes, so that the
        terms are uncorrelated even if the columns are nearly equal.
    """

    def __init__(self, box: Box) -> None:
        self.axes = np.linalg.eigh(box.cov)[1].T
        self._mean = box.weights @ box.points
        self._rows = homogeneous(box.points)
        self._weights = np.ascontiguousarray(box.weights)[None]

    def linear(self, columns: Floats) -> Floats:
        """(d, m) values of the linear terms at (d + 1, m) `homogeneous` columns."""
        return self.axes @ (columns[1:] - self._mean[:, None])

    def means(self, atoms: Floats) -> Floats:
        """(K,) weighted means of the atoms over the points of the box."""
        return moments(np.ascontiguousarray(atoms), self._rows, self._weights)[0][:, 0]

    def lowered(self, atoms: Floats) -> Floats:
        """A copy of the atoms, each lowered by its mean."""
        lowered = atoms.copy()
        lowered[..., 0] -= self.means(atoms)[:, None]
        return lowered

    def __call__(self, atoms: Floats, columns: Floats) -> Floats:
        """(K, m) values of the atoms' terms at (d + 1, m) `homogeneous` columns."""
        return minima(self.lowered(atoms), columns)


class RowMeans:
    """The means of atoms over the `unbinned` rows of a box, and not over its cell means.

    A pass over the rows is dear, so each atom's mean is remembered.
    """

    def __init__(self, box: Box, task: Task) -> None:
        assert box.unbinned is not None
        self._box = box
        self._rows = box.unbinned
        self._task = task
        self._known: dict[bytes, float] = {}

    def __call__(self, atoms: Floats) -> Floats:
        """(K,) weighted means. The atoms that have not been seen before share one pass."""
        new = atoms[[atom.tobytes() not in self._known for atom in atoms]]
        if len(new):
            self._known.update(zip((atom.tobytes() for atom in new), self._pass(new), strict=True))
        return np.array([self._known[atom.tobytes()] for atom in atoms])

    def _pass(self, atoms: Floats) -> Floats:
        """(K,) weighted means, from one pass over the rows in chunks."""
        box, rows = self._box, self._rows
        self._task.charge(costs.spread(rows.n, rows.d))

        def sums(table: Table, weights: Floats | None) -> Floats:
            """(K,) weighted sums of the atoms over a chunk of the user's rows."""
            columns = np.ones((box.d + 1, len(table)))
            np.subtract(table.T, box.frame.low[:, None], out=columns[1:])
            columns[1:] /= box.sides[:, None]
            masses = columns[:1] if weights is None else np.ascontiguousarray(weights)[None]
            return moments(atoms, columns, masses)[0][:, 0]

        parts = over_rows(sums, rows.table, rows.weights, self._task.n_threads)
        return np.sum(parts, axis=0) / rows.total_weight


def sizes(atoms: Floats) -> Floats:
    """(K,) half the number of pieces: about how many hinges would carve as many simplices."""
    return np.isfinite(atoms[..., 0]).sum(axis=1) / 2


def regions(atom: Floats) -> Floats:
    """The partition of space by which piece of one atom is least, as half-spaces.

    For an atom of p pieces, returns (p (p − 1), d + 1) rows (a, b) for a·x ≤ b. Each run of p − 1
    rows bounds one piece's region, as `PolytopeSubdivider.partition` expects.
    """
    pieces = atom[np.isfinite(atom[:, 0])]
    walls = (pieces[:, None] - pieces)[~np.eye(len(pieces), dtype=bool)]
    walls /= abs(walls[:, 1:]).max(axis=1, keepdims=True)
    return np.column_stack([walls[:, 1:], -walls[:, 0]])


def trimmed(atoms: Floats, columns: Floats) -> Floats:
    """A copy of the atoms, less any piece that is least at none of the `columns`. Hinges stay."""
    atoms = atoms.copy()
    trim(atoms, columns)
    return atoms


def candidates(
    box: Box, atoms: Floats, runners_up: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """About `count` allowed atoms, for one generation of the search to choose among.

    A quarter are new. The rest are the last generation's `runners_up`, and random variants of those
    and of the present `atoms`.
    """
    proposer = Proposer(
        box.points, box.anchor_cdf, box.scales, box.cov, box.thickness, box.llc, rng
    )
    parents = np.concatenate([atoms, runners_up])
    if not len(parents):
        return _standardised(box, proposer.fresh(count, MAX_PIECES))
    variants = parents[rng.integers(len(parents), size=3 * count // 2)]
    proposer.vary(variants)
    variants = _standardised(box, variants[allowed(box, variants)])  # about half of them
    return np.concatenate(
        [_standardised(box, proposer.fresh(count // 4, MAX_PIECES)), runners_up, variants]
    )


def allowed(box: Box, atoms: Floats) -> Flags:
    """(K,) flags: whether every two pieces of an atom differ in a way that the shape allows."""
    return are_allowed(np.ascontiguousarray(atoms), np.ascontiguousarray(box.scales), box.llc)


def _standardised(box: Box, atoms: Floats) -> Floats:
    """The atoms, changed in place to be 0 about the sample's mean, with a steepest slope of 1.

    That subtracts an affine function and rescales, which keeps the creases and loses least to
    rounding.
    """
    standardise(atoms, box.mean)
    return atoms
