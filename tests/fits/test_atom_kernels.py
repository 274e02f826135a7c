"""The loops over atoms, against plain numpy."""

import numpy as np
import pytest

from mtp2core._kernels.proposals import Proposer
from mtp2core._kernels.restricted import are_allowed, minima, moments, standardise, trim


def random_atoms(d, count):
    """Atoms, points as homogeneous columns, and each piece's value at each point."""
    rng = np.random.default_rng(d)
    atoms = rng.normal(size=(40, 6, d + 1)) * (rng.random((40, 6, d + 1)) < 0.9)
    atoms[:, 0, 1] += 10
    atoms[:, 2:, 0][rng.random((40, 4)) < 0.5] = np.inf
    columns = np.vstack([np.ones(count), rng.normal(size=(d, count))])
    return atoms, columns, atoms[..., :1] + atoms[..., 1:] @ columns[1:]


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize(("d", "count", "rows"), [(2, 1, 1), (3, 300, 5), (6, 17, 2), (4, 512, 14)])
def test_minima_and_their_moments(d, count, rows, lanes):
    atoms, columns, values = random_atoms(d, count)
    least = values.min(axis=1)
    np.testing.assert_allclose(minima(atoms, columns, lanes), least, atol=1e-13)
    weights = np.random.default_rng(0).random((rows, count))
    products, squares = moments(atoms, columns, weights, lanes)
    np.testing.assert_allclose(products, least @ weights.T, atol=1e-11)
    np.testing.assert_allclose(squares, least**2 @ weights[0], atol=1e-11)


def test_trimming_keeps_hinges_and_the_pieces_that_win():
    atoms, columns, values = random_atoms(3, 5)
    present = np.isfinite(atoms[..., 0])
    wins = (values == values.min(axis=1, keepdims=True)).any(axis=2)
    trim(atoms, columns)
    expected = np.where(present.sum(axis=1, keepdims=True) > 2, wins, present)
    np.testing.assert_array_equal(np.isfinite(atoms[..., 0]), expected)


def test_a_standardised_atom_is_flat_at_the_centre_and_keeps_its_creases():
    atoms, columns, values = random_atoms(3, 50)
    standardise(atoms, columns[1:, 0].copy())
    tidied = atoms[..., :1] + atoms[..., 1:] @ columns[1:]
    np.testing.assert_array_equal(tidied.argmin(axis=1), values.argmin(axis=1))
    assert not atoms[np.arange(len(atoms)), values[..., 0].argmin(axis=1)].any()
    assert (abs(atoms[..., 1:]).max(axis=(1, 2)) == 1).all()


@pytest.mark.parametrize(
    ("slopes", "mtp2", "llc"),
    [
        ([0, 3, 0], True, True),
        ([2, -1, 0], True, True),
        ([1, 0, -1], True, False),
        ([1, 1, 0], False, False),
        ([1, -1, -1], False, False),
        ([0, 0, 0], False, False),
        ([1, np.nan, 0], False, False),
    ],
)
def test_which_creases_are_allowed(slopes, mtp2, llc):
    atom = np.array([[[0.0, 0, 0, 0], [np.inf, 1, 1, 1], [1, *slopes]]])
    scales = np.array([1.0, 2, 4])
    assert [are_allowed(atom, scales, shape)[0] for shape in (False, True)] == [mtp2, llc]


@pytest.mark.parametrize("llc", [False, True])
@pytest.mark.parametrize("d", [2, 3, 9])
def test_proposed_creases_pass_through_meets_and_joins_of_rows(d, llc):
    rng = np.random.default_rng(0)
    rows, scales = rng.random((3, d)), rng.uniform(1, 2, d)
    proposer = Proposer(rows, np.array([0.2, 0.5, 1]), scales, np.cov(rows.T), 0.1, llc, rng)
    anchors = np.vstack([bound(rows[:, None], rows) for bound in (np.minimum, np.maximum)])
    anchors = anchors.reshape(-1, d).T

    fresh = proposer.fresh(100, 5)
    assert are_allowed(fresh, scales, llc).all()
    values = fresh[..., :1] + fresh[..., 1:] @ anchors
    at_apex = ((abs(values) < 1e-9) | np.isinf(values)).all(axis=1)
    assert at_apex.any(axis=1).all()

    varied = fresh.copy()
    proposer.vary(varied)
    assert (varied != fresh).any(axis=2).sum(axis=1).max() == 1
    assert are_allowed(varied, scales, llc).mean() > 0.2
    for old, new in zip(fresh, varied, strict=True):
        changed = (old != new).any(axis=1) & np.isfinite(new[:, 0])
        values = new[:, :1] + new[:, 1:] @ anchors
        for piece in values[changed]:
            assert abs(piece - values[~changed].min(axis=0)).min() < 1e-9
