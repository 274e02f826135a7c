"""Atoms: the least of a few affine pieces, any two of which meet in an allowed direction.

Under MTP2 two pieces may differ by a x_i − b x_j + c with a, b ≥ 0. Under LLC, a and b must also
be equal in the user's coordinates, unless one is 0. An atom of two pieces is a hinge.

An array of atoms has the shape (K, pieces, d + 1). A piece is its offset and then its slopes, and
one that is absent has the offset inf.
"""

import numpy as np

from ..._kernels.restricted import are_allowed, minima, tidy, trim
from ..._utils.typing import Flags, Floats
from .frame import Frame

PIECES = 16  # at most, in an atom
NEIGHBOURS = 12  # random rows, among which a moved crease finds the nearest to pass through


def homogeneous(points: Floats) -> Floats:
    """(d + 1, m) columns that pieces multiply: 1, and then the coordinates."""
    columns = np.empty((points.shape[1] + 1, len(points)))
    columns[0], columns[1:] = 1, points.T
    return columns


def costs(atoms: Floats) -> Floats:
    """About how many hinges would make as many simplices as each atom."""
    return np.isfinite(atoms[..., 0]).sum(axis=1) / 2


def regions(atom: Floats) -> Floats:
    """The partition of space by which piece is least, as `Carver.partition` takes it."""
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
    frame: Frame, atoms: Floats, runners: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """About `count` atoms to try: new ones, the runners-up, and variants of those and `atoms`."""
    parents = np.concatenate([atoms, runners])
    if not len(parents):
        return _fresh(frame, count, rng)
    variants = _varied(frame, parents, 3 * count // 2, rng)  # about half are not allowed
    return np.concatenate([_fresh(frame, count // 4, rng), runners, variants])


def _fresh(frame: Frame, count: int, rng: np.random.Generator) -> Floats:
    """Random atoms min(0, ±a_i (x_i − c_i), …) about a row c, with some of these pieces."""
    d = frame.d
    apexes = _anchors(frame, count, rng)[1:].T
    runs = np.tile(frame.scales, (count, 1))
    if not frame.llc:
        # The creases head for a second point where they can, and elsewhere are tilted at random.
        runs *= np.exp(rng.random((count, 1)) * rng.standard_normal(runs.shape))
        towards = abs(_anchors(frame, count, rng)[1:].T - apexes)
        runs = np.where((towards > 0) & (rng.random((count, 1)) < 0.5), towards, runs)
    slopes = np.eye(d + 1, d, -1) * (rng.choice([-1, 1], (count, 1)) / runs)[:, None]
    star = np.concatenate([-slopes @ apexes[..., None], slopes], axis=2)

    # Half are hinges, and the rest have any number of pieces.
    most = min(d + 1, PIECES)
    sizes = np.where(rng.random(count) < 0.5, 2, rng.integers(2, most + 1, count))
    chosen = rng.random((count, d + 1)).argsort(axis=1)[:, :most]
    atoms = np.zeros((count, PIECES, d + 1))
    atoms[:, :most] = np.take_along_axis(star, chosen[..., None], axis=1)
    atoms[np.arange(PIECES) >= sizes[:, None], 0] = np.inf
    return _tidied(frame, atoms)


def _varied(frame: Frame, parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` atoms that differ from a parent in one piece: moved, turned, added or cut."""
    each = np.arange(count)
    atoms = parents[rng.integers(len(parents), size=count)]
    present = np.isfinite(atoms[..., 0])
    source, partner = (rng.random(present.shape) - present).argsort(axis=1)[:, :2].T
    piece = atoms[each, source]
    crease = piece - atoms[each, partner]
    adding = (rng.random(count) < 0.4) & ~present.all(axis=1)
    slot = np.where(adding, present.argmin(axis=1), source)
    atoms[each, slot, 0] = np.inf

    # Find two rows near where the piece meets the rest of its atom.
    rows = _anchors(frame, NEIGHBOURS, rng)
    clearances = minima(atoms, rows) - piece @ rows
    distances = abs(clearances) + 1e-12 * rng.random(clearances.shape)
    distances *= np.exp(2 * rng.random((count, 1)) * rng.standard_normal(distances.shape))
    first, second = np.argpartition(distances, 1, axis=1)[:, :2].T

    # Turn the piece about the first. Under MTP2 the crease then often passes through both.
    turns = _turns(frame, atoms, crease, rng)
    amounts = rng.choice([-1.0, 1.0], count)
    if frame.llc:
        amounts *= abs(crease[:, 1:] * frame.scales).max(axis=1)
    else:
        spreads = [_spread(frame, slopes[:, 1:]) for slopes in (crease, turns)]
        amounts *= spreads[0] / spreads[1] * np.exp(rng.normal(adding - 1.5))
        runs = np.einsum("ij,ji->i", turns, rows[:, second] - rows[:, first])
        rises = clearances[each, second] - clearances[each, first]
        aimed = (abs(runs) > 1e-6 * spreads[1]) & (rng.random(count) < 0.5)
        amounts[aimed] = rises[aimed] / runs[aimed]
    amounts *= adding | (rng.random(count) < 0.7)
    turns[:, 0] = -np.einsum("ij,ji->i", turns, rows[:, first])
    piece += amounts[:, None] * turns
    piece[:, 0] += clearances[each, first]
    piece[~adding & (present.sum(axis=1) > 2) & (rng.random(count) < 0.05), 0] = np.inf
    atoms[each, slot] = piece
    return _tidied(frame, atoms[allowed(frame, atoms)])


def _turns(frame: Frame, atoms: Floats, crease: Floats, rng: np.random.Generator) -> Floats:
    """Random slopes of allowed hinges, mostly along the axes that each atom already uses."""
    count = len(atoms)
    each = np.arange(count)
    odds = np.where(crease[:, 1:] != 0, 10.0, 1.0)
    i, j = (rng.exponential(size=odds.shape) / odds).argsort(axis=1)[:, :2].T
    runs = np.tile(frame.scales, (count, 1))
    if not frame.llc:
        towards = abs(_anchors(frame, count, rng) - _anchors(frame, count, rng))[1:].T
        runs = np.where(towards > 0, towards, runs)
    turns = np.zeros(crease.shape)
    turns[each, 1 + i] = 1 / runs[each, i]
    turns[each, 1 + j] = np.where(rng.random(count) < 0.5, -1 / runs[each, j], 0)
    return turns


def _spread(frame: Frame, slopes: Floats) -> Floats:
    """About the standard deviation over the sample of each linear function, but never 0."""
    variances = np.einsum("ij,ij->i", slopes @ frame.cov, slopes)
    return np.sqrt(variances.clip(0)) + frame.thickness * abs(slopes).max(axis=1) / 10


def allowed(frame: Frame, atoms: Floats) -> Flags:
    """Whether any two pieces of each atom meet in an allowed direction."""
    return are_allowed(np.ascontiguousarray(atoms), np.ascontiguousarray(frame.scales), frame.llc)


def _anchors(frame: Frame, count: int, rng: np.random.Generator) -> Floats:
    """Random rows as homogeneous columns. Some are the meet or the join of two."""
    first, second = frame.points[np.searchsorted(frame.odds, rng.random((2, count)))]
    kinds = rng.random((count, 1))
    anchors = np.where(kinds < 0.2, np.minimum(first, second), first)
    return homogeneous(np.where(kinds > 0.8, np.maximum(first, second), anchors))


def _tidied(frame: Frame, atoms: Floats) -> Floats:
    """The atoms less their piece at the mean, with a steepest slope of 1: the least rounding."""
    tidy(atoms, frame.mean)
    return atoms
