from collections import Counter

import numpy as np
import pytest

from mtp2core._kernels.descent import QuasiNewton, springs
from mtp2core._kernels.triangulation import merge_runs
from mtp2core._mesh.quadratic import ReferenceQuadratic
from mtp2core._mesh.regular import RegularTriangulation
from mtp2core._sample.cells import Weighted
from mtp2core._solvers import descent as descents
from mtp2core._solvers.descent import Descent


def make_descent(d, n_extra=0):
    """On 30 poles. The rows are those, and `n_extra` mixes of them."""
    rng = np.random.default_rng(d)
    poles = rows = rng.standard_normal((30, d)) / 5
    if n_extra:
        rows = np.vstack([poles, rng.dirichlet(np.full(30, 0.1), n_extra) @ poles])
    sample = Weighted(rows, rng.dirichlet(np.full(len(rows), 5)))
    return Descent(poles, sample, ReferenceQuadratic.of_sample(*sample), np.zeros(d)), sample


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("n_extra", [0, 50])
def test_a_probe_has_the_loss_and_slope_of_a_new_tent(d, n_extra):
    descent, rows = make_descent(d, n_extra)
    rng, heights = np.random.default_rng(0), descent.cold_start()
    for _ in range(10):
        heights = heights + 0.1 * rng.standard_normal(30)
        probe, tent = (
            descent._objective.probe(heights),
            RegularTriangulation(descent.poles, heights),
        )
        assert probe.loss == pytest.approx(-tent.loglik(*rows), abs=1e-12)
        nudge = 1e-7 * rng.standard_normal(30)
        change = -RegularTriangulation(descent.poles, heights + nudge).loglik(*rows) - probe.loss
        assert probe.slope @ nudge == pytest.approx(change, abs=1e-12)


def test_the_steps_are_those_of_bfgs_on_a_dense_matrix():
    descent, _ = make_descent(3)
    values = RegularTriangulation(descent.poles, descent.cold_start()).values
    factor, inverse = descent._first_hessian(values, 0.5), np.eye(30)
    for row in inverse:
        factor.divide(row)
    search = QuasiNewton(descent._objective, factor, values + 0.01 * descent._hyperboloid, 6, None)
    for _ in range(6):
        here = search.here
        assert search.step() and search.here.loss < here.loss
        direction, change = -inverse @ here.slope, search.here.slope - here.slope
        moved = search.here.heights - here.heights
        length, shift = np.polyfit(direction, moved, 1)
        np.testing.assert_allclose(moved, length * direction + shift, atol=1e-9)
        step = length * direction
        keep = np.eye(30) - np.outer(step, change) / (step @ change)
        inverse = keep @ inverse @ keep.T + np.outer(step, step) / (step @ change)
    assert not search.step()


@pytest.mark.parametrize("convex", [False, True])
def test_a_stage_ends_alike_with_every_hull_built_from_nothing(convex, monkeypatch):
    def stage():
        descent, rows = make_descent(3)
        values, asked = RegularTriangulation(descent.poles, descent.cold_start()).values, []
        tent, gain = descent.stage(values, 0.2, 10, convex, lambda: asked.append(1) is None)
        return tent.loglik(*rows), gain, len(asked)

    mended = stage()
    monkeypatch.setattr(descents, "FAR", 0)
    assert mended == pytest.approx(stage(), abs=1e-9)
    assert mended[1] > 0 and mended[2] == 10


def test_springs_sum_their_outer_products():
    rng = np.random.default_rng(0)
    poles = np.array([rng.choice(12, 5, replace=False) for _ in range(40)], np.int32)
    coefficients, stiffness = rng.integers(-2, 3, poles.shape).astype(float), rng.random(40)
    dense = np.zeros((40, 12))
    np.put_along_axis(dense, poles, coefficients, axis=1)
    pairs, entries = springs(poles, coefficients, stiffness, 12)
    found = np.zeros((12, 12))
    found[tuple(pairs.T)] = entries
    np.testing.assert_allclose(found, np.triu(dense.T * stiffness @ dense), atol=1e-12)


def test_merged_runs_keep_the_share_of_each_simplex():
    rng = np.random.default_rng(0)
    triangulations = [rng.integers(2, size=(size, 3), dtype=np.uint8) for size in (50, 20, 60, 60)]
    shares, expected, found = np.array([1.0, 2, 4, 8]), Counter(), Counter()
    for simplices, share in zip(triangulations, shares, strict=True):
        for simplex in simplices.tolist():
            expected[tuple(simplex)] += share
    simplices, totals = merge_runs(triangulations, shares)
    for simplex, total in zip(simplices.tolist(), totals, strict=True):
        found[tuple(simplex)] += total
    assert found == expected and len(totals) < 190


def test_a_small_bundle_mixes_its_far_planes_too():
    """The tent on few rows of many columns is nearly flat, and its near planes prove little."""
    covariance = 0.5 + 0.5 * np.eye(6)
    points = np.random.default_rng(0).standard_normal((40, 6)) @ np.linalg.cholesky(covariance).T
    rows = Weighted(points / np.ptp(points, axis=0), np.full(40, 1 / 40))
    descent = Descent(rows.points, rows, ReferenceQuadratic.of_sample(*rows), np.zeros(6))
    values = RegularTriangulation(rows.points, descent.cold_start()).values
    for stage in range(4):
        roundness, steps = 0.5 * 0.4**stage, int(8 * 1.6**stage)
        values = descent.stage(values, roundness, steps, stage > 0, lambda: True)[0].values
    assert 0 <= descent.bundle.bound(1e-5, 1e3) - rows.weights @ values < 2e-5
