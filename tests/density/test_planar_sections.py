"""The tabulated sums of the plane, against cutting every triangle."""

import math

import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tent_over
from numpy.testing import assert_allclose, assert_array_equal

import mtp2core
from mtp2core._density import wedge_tree
from mtp2core._density.dominance import Dominance, running_sums
from mtp2core._density.planar_sections import PlanarSections
from mtp2core._density.simplex_sections import SimplexSections


def steep():
    points = np.random.default_rng(0).standard_normal((200, 2))
    return tent_over(points, -((points**2).sum(axis=1) ** 4))


TENTS = {
    "scattered": lambda: scattered(2, 400),
    "falling": lambda: tent_over(scattered(2).points * [1, -1], scattered(2).heights),
    "offset": lambda: tent_over(scattered(2).points + np.array([1e3, -50]), scattered(2).heights),
    "steep": steep,
    "lattice": lambda: on_lattice([[0, 0], [5, 1], [7, 9]], bowl),
    "slivers": lambda: mtp2core.fit(np.random.default_rng(0).gamma(2, size=(25, 2)).cumsum(1)),
    "cracks": lambda: on_lattice([[0, 2, 1], [3, 0, 0], [4, 4, 3]], bowl).conditional({1: 0.3}),
}


@pytest.fixture(scope="module", params=TENTS)
def tent(request):
    return TENTS[request.param]()._section.tent


@pytest.mark.parametrize("table_rows", [wedge_tree.TABLE_ROWS, 64])
@pytest.mark.parametrize("sign", [1, -1])
def test_against_cutting_every_triangle(tent, sign, table_rows, monkeypatch):
    rng = np.random.default_rng(0)
    corners = tent.points[rng.choice(tent.simplices, 100)]
    on_edges = [corners[:, 0], corners[:, 1:].mean(axis=1), np.median(corners, axis=1)]
    rows = np.vstack([tent.sample(200, rng), *on_edges, [[np.inf, corners[0, 0, 1]]]])
    kinds = [([0], 0), ([1], 0), ([1], 1), ([0, 1], 1), ([1, 0], 1), ([0, 1], 2), ([1, 0], 2)]

    monkeypatch.setattr(wedge_tree, "TABLE_ROWS", table_rows)
    sections = SimplexSections(tent)
    found = [sections.log_mass(axes, rows[:, axes], bounded, sign) for axes, bounded in kinds]
    for axes, bounded in kinds:
        quick = sections._planar.masses(
            axes, rows[:200, axes] / sections.units[axes], bounded, sign, 1
        )
        assert np.isfinite(quick).mean() > 0.95

    monkeypatch.setattr(PlanarSections, "masses", lambda _, __, rows, *___: rows[:, 0] * np.nan)
    for (axes, bounded), logs in zip(kinds, found, strict=True):
        expected = sections.log_mass(axes, rows[:, axes], bounded, sign)
        assert_allclose(np.exp(logs), np.exp(expected), rtol=1e-10, atol=1e-12)
        assert_allclose(logs[:200], expected[:200], atol=1e-9)


def test_dominance_against_counting():
    rng = np.random.default_rng(0)
    points, masses = rng.integers(8, size=(100, 2)).astype(float), rng.random(100)
    rows = rng.integers(-2, 18, size=(300, 2)) / 2
    expected = (points <= rows[:, None]).all(axis=2) @ masses
    assert_allclose(Dominance(points, masses)(rows), expected, atol=1e-13)


def test_running_sums_do_not_drift():
    masses = np.append(1.0, np.full(10_000, 1e-16))  # a plain sum never moves from 1
    expected = [math.fsum(masses[:count]) for count in (0, 1, 5000, 10_001)]
    assert_allclose(running_sums(masses)[[0, 1, 5000, 10_001]], expected, rtol=3e-16)


def test_threads_do_not_change_the_inverse():
    density = scattered(2)
    uniforms = np.random.default_rng(0).random((2 * wedge_tree.CHUNK + 5, 2))
    one, two = (density.inverse_rosenblatt(uniforms, n_threads=count) for count in (1, 2))
    assert_array_equal(one, two)
