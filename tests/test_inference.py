"""`shape_test` rejects what is far from the class, and is valid whatever the null's fit proves."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid

import mtp2core
from mtp2core import inference
from mtp2core.inference import shape_test

WHITE = np.random.default_rng(0).standard_normal((600, 2))
OPPOSED = WHITE @ [[1, -0.8], [0, 0.6]]


def test_it_rejects_opposed_columns_in_any_units():
    result = shape_test(OPPOSED, rng=0)
    assert result.pvalue == math.exp(-result.statistic) < 1e-10
    table = pd.DataFrame(OPPOSED * [1e-6, 1e9] + [1, 0], columns=["a", "b"])
    assert shape_test(table, rng=0).statistic == pytest.approx(result.statistic, abs=3)


def test_it_rejects_uneven_scales_for_llc_alone():
    X = np.rint(OPPOSED * [2, -12])
    assert shape_test(X, "llc", rng=0).pvalue < 1e-6
    assert shape_test(X, "mtp2", rng=0).pvalue == 1


def test_it_rejects_two_modes_and_heavy_tails():
    rng = np.random.default_rng(1)
    assert shape_test(WHITE + 6 * rng.integers(2, size=(600, 1)), "logconcave", 0).pvalue < 1e-6
    assert shape_test(rng.standard_cauchy(600), rng=0).pvalue < 1e-6


@pytest.mark.parametrize("step", [1e-9, 2])
def test_the_boundary_is_kept_even_if_rounded(step):
    X = np.random.default_rng(2).gamma(2, size=(800, 2))
    assert shape_test(np.rint(X / step), rng=0).pvalue > 0.5


def test_the_seed_decides_the_split():
    X = WHITE[:50, 0]
    assert shape_test(X, rng=1) == shape_test(X, rng=np.random.default_rng(1))
    assert shape_test(X, rng=1) != shape_test(X, rng=2)


@pytest.mark.parametrize("training", [[3.0], [2.0, 2.0, 2.0], 5 * WHITE[:9, 0] + 7])
def test_the_alternative_is_a_density(training, monkeypatch):
    # Validity rests on this. The Cauchy tail is integrated through x = sinh(t).
    monkeypatch.setattr("mtp2core._utils.gaussians.MAX_EM_STEPS", 1)
    t = np.linspace(-10, 10, 161)
    rows = np.mean(training) + np.sinh(t)
    training = np.array(training)[:, None]
    scores = [inference._alternative_loglik(training, np.array([[x]]), "mtp2", 1) for x in rows]
    assert trapezoid(np.exp(scores) * np.cosh(t), t) == pytest.approx(1, abs=2e-3)


def with_gap(monkeypatch, gap):
    def fit(X, **options):
        if options["shape"] == "logconcave":
            raise mtp2core.NoEstimateError
        return SimpleNamespace(loglik=-3.0, gap=gap), []

    monkeypatch.setattr(inference, "fit_quietly", fit)
    return shape_test(OPPOSED, rng=0)


def test_the_gap_is_paid_for_each_row(monkeypatch):
    exact = with_gap(monkeypatch, 0).statistic
    assert with_gap(monkeypatch, 0.01).statistic == pytest.approx(exact - 300 * 0.01)


def test_no_bound_is_no_evidence(monkeypatch):
    with pytest.warns(mtp2core.ConvergenceWarning, match="pass tol="):
        assert with_gap(monkeypatch, math.inf) == inference.ShapeTestResult(-math.inf, 1)


@pytest.mark.parametrize(("X", "shape"), [([0, 1], "mtp2"), (WHITE[:50, [0, 0]], "logconcave")])
def test_no_estimate_is_no_evidence(X, shape):
    with pytest.warns(mtp2core.ConvergenceWarning, match="says nothing"):
        assert shape_test(X, shape, rng=0).pvalue == 1


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="shape must be"):
        shape_test(WHITE, "mtp")
    with pytest.raises(ValueError, match="row 1, column 0"):
        shape_test([[0, 1], [np.nan, 2], [3, 4]])


def test_the_callers_handling_of_underflow_changes_nothing():
    X = np.random.default_rng(0).normal(size=(600, 1)) + 30 * (np.arange(600) % 2)[:, None]
    expected = shape_test(X, rng=0)
    with np.errstate(all="raise"):
        assert shape_test(X, rng=0) == expected
