"""The repair of planar LLC tents, against the exact fits of lattices."""

import numpy as np
import pytest
from lattice_twins import assert_llc
from numpy.testing import assert_allclose

import mtp2core
from mtp2core._fits import exact as exact_path
from mtp2core._fits.honeycomb import Honeycomb, Lines
from mtp2core._path.task import Task
from mtp2core._sample.box import Box
from mtp2core._sample.checked import make_sample
from mtp2core._sample.prepared import prepare

pytestmark = pytest.mark.filterwarnings("error", "ignore::mtp2core.ShapeWarning")

TASK = Task(solver=None, proceed=lambda: True, n_threads=1)


def lattice_sample(seed, n=8, side=8):
    rng = np.random.default_rng(seed)
    return rng.integers(0, [side, side + 3], (n, 2)).astype(float), rng.exponential(size=n) ** 2


def every_line(X, weights):
    """The frame, and the lines through all the whole points of the sample's box."""
    sample = prepare(make_sample(X, weights), True, len(X), 1)
    frame = Box(sample.frame, sample.rows, "llc")
    points = np.argwhere(np.ones((frame.sides + 1).astype(int))) / frame.sides
    return frame, Lines(frame, np.empty(0, int), np.empty(0)).through(points)


@pytest.mark.parametrize("seed", range(6))
def test_all_the_lines_of_a_lattice_give_its_exact_fit(seed):
    X, weights = lattice_sample(seed)
    frame, lines = every_line(X, weights)
    honeycomb, exact = Honeycomb(frame, TASK), mtp2core.fit(X, weights, shape="llc")
    first = honeycomb.refit(lines, 1e-10)
    shed = honeycomb.refit(honeycomb.lines, 1e-10)
    assert len(honeycomb.lines) < len(lines)
    assert_allclose([first.loglik, shed.loglik], exact.loglik, atol=2e-6)


def test_strengths_are_the_falls_in_slope_across_the_segments():
    _, lines = every_line(*lattice_sample(0))
    forks = lines.forks()
    shares = np.random.default_rng(0).normal(size=len(lines) + len(forks))
    strengths, owners = lines.strengths(forks)

    def height(point):
        return shares @ (lines.atoms(forks) @ np.append(1, point)).min(axis=1)

    # Each line's bends, a little to either side of each of its forks.
    for line in np.unique(forks):
        form = lines.forms[lines.kinds[line]]
        along, across = 1e-2 * form[::-1] * [1, -1], 1e-4 * form / (form @ form)
        bends = []
        for fork in forks[(forks == line).any(axis=1)]:
            meeting = np.linalg.solve(lines.forms[:2], lines.levels[fork[:2]])
            for point in (meeting - along, meeting + along):
                bends.append(2 * height(point) - height(point + across) - height(point - across))
        found = strengths[owners == line] @ shares / lines.scales[line]
        misses = abs(1e4 * np.array(bends)[:, None] - found)
        assert max(misses.min(axis=0).max(), misses.min(axis=1).max()) < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_loop_reaches_the_exact_fit_of_a_lattice_that_it_cannot_see(seed, monkeypatch):
    X, weights = lattice_sample(seed, side=61)
    exact = mtp2core.fit(X, weights, shape="llc")
    monkeypatch.setattr(exact_path, "own_lattice", lambda sample, task: None)
    found = mtp2core.fit(X, weights, shape="llc", tol=1e-4)
    assert found.loglik - exact.gap <= exact.loglik <= found.loglik + found.gap
    assert_llc(found, X)


@pytest.mark.parametrize("spread", [4, 12])
@pytest.mark.parametrize("seed", range(4))
def test_uneven_weights_off_any_lattice_are_proven(seed, spread):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(9, 2)), 10 ** rng.uniform(-spread, 0, 9)
    density = mtp2core.fit(X, weights, shape="llc", tol=1e-3)
    wider = mtp2core.fit(X, weights, shape="mtp2", tol=1e-3)
    assert density.gap <= 1e-3 and density.loglik <= wider.loglik + wider.gap
    assert_llc(density, X)


def test_one_row_with_nearly_all_the_weight_gets_a_sharp_fit():
    X = np.array([[0, 0], [np.pi, 0], [0, np.e]])
    weights = np.array([1, 1e-9, 4e-9])
    density = mtp2core.fit(X, weights, shape="llc")
    exponentials = -np.log(np.e * (weights @ X)).sum()  # independent, with the sample's means
    assert density.converged and density.loglik > exponentials - 1e-2
