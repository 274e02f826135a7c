"""A lattice on the unit box, clipped to the corner where the coordinates sum to at most 1."""

import math

import numpy as np
import pytest
from lattice_twins import bounds_of

from mtp2core._mesh.carving import PolytopeSubdivider
from mtp2core._mesh.clipped import ClippedLattice
from mtp2core._mesh.integral import SimplexIntegral
from mtp2core._mesh.lattice import Lattice

STEP = 0.37


def clipped(d):
    walls = np.vstack([-np.eye(d, d + 1), np.ones(d + 1)])
    lattice = Lattice(bounds_of(3 * np.indices((2,) * d).reshape(d, -1).T))
    return ClippedLattice(
        lattice, np.full(d, -0.05), np.full(d, STEP), PolytopeSubdivider(walls), 10**6
    )


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_mass_is_that_of_the_lifted_heights_on_the_corner(d):
    mesh = clipped(d)
    size = mesh.used.sum()
    assert STEP**d * mesh(np.zeros(size)) == pytest.approx(1 / math.factorial(d))
    np.testing.assert_allclose(mesh.lift(mesh.points[:size].sum(1)), mesh.points.sum(1), atol=1e-12)
    heights = np.random.default_rng(0).normal(size=size)
    listed = SimplexIntegral(mesh.points, mesh.simplices)
    assert STEP**d * mesh(heights) == pytest.approx(listed(mesh.lift(heights)), rel=1e-12)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_derivatives_are_those_of_the_mass(d):
    mesh = clipped(d)
    heights, move = np.random.default_rng(0).normal(size=(2, mesh.used.sum()))
    gradient, hessian = np.empty(len(heights)), np.empty(len(mesh.pairs))
    mass = mesh(heights, gradient, hessian)
    up, down = mesh(heights + 1e-4 * move), mesh(heights - 1e-4 * move)
    i, j = mesh.pairs.T
    curvature = (np.where(i == j, 1, 2) * move[i] * move[j]) @ hessian
    assert gradient @ move == pytest.approx((up - down) / 2e-4, rel=1e-6)
    assert curvature == pytest.approx((up - 2 * mass + down) / 1e-8, rel=1e-5)
