"""The built-in distributions, against their definitions."""

import itertools

import numpy as np
import pytest
from scipy import stats
from small_studies import run

from mtp2core import study


def logistic_cdf(points):
    return 1 / (1 + np.exp(-points).sum(axis=-1))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_logistic_has_its_cdf(d):
    name, step = f"logistic:d={d}", 0.01
    points = np.random.default_rng(0).normal(size=(6, d))
    signs = np.array(list(itertools.product((-1, 1), repeat=d)))
    derivative = logistic_cdf(points[:, None] + step * signs) @ signs.prod(axis=1) / (2 * step) ** d
    assert study.distribution(name).pdf(points) == pytest.approx(derivative, rel=1e-3)
    below = (study.draw(name, 40_000, 0)[:, None] <= points).all(axis=2)
    assert below.mean(axis=0) == pytest.approx(logistic_cdf(points), abs=0.01)


def test_the_logistic_is_llc():
    logpdf = study.distribution("logistic:d=3").logpdf
    rng = np.random.default_rng(0)
    x, y = rng.normal(scale=3, size=(2, 1000, 3))
    shift = rng.exponential(size=(1000, 1))
    moved = logpdf(np.minimum(x + shift, y)) + logpdf(np.maximum(x, y - shift))
    assert (moved >= logpdf(x) + logpdf(y) - 1e-12).all()


def test_the_lognormal_and_t_have_their_margins_and_dependence():
    x = np.array([0.2, 1, 7])
    for name, law in (("lognormal", stats.lognorm(1)), ("t", stats.t(5))):
        assert study.distribution(f"{name}:d=1").pdf(x) == pytest.approx(law.pdf(x))
        X = study.draw(f"{name}:rho=0.6,d=3", 4000, 0)
        assert stats.kstest(X[:, 2], law.cdf).pvalue > 0.001
        tau = stats.kendalltau(X[:, 0], X[:, 1]).statistic
        assert tau == pytest.approx(2 / np.pi * np.arcsin(0.6), abs=0.03)


@pytest.mark.parametrize("name", ["logistic:d=3", "lognormal:rho=0.5"])
def test_draws_density_and_moments_agree(name):
    law, X = study.distribution(name), study.draw(name, 200_000, 0)
    assert X.mean(axis=0) == pytest.approx(law.mean(), abs=0.03)
    assert np.cov(X.T) == pytest.approx(law.cov(), rel=0.1)
    in_cube = (abs(X - 1) < 0.5).all(axis=1)  # its volume is 1
    assert np.mean(in_cube / law.pdf(X)) == pytest.approx(1, abs=0.05)
    assert np.array_equal(law.rvs(3, random_state=1), law.rvs(3, random_state=1))


def test_far_and_outside_points():
    points = [[-np.inf, 1], [np.inf, np.inf], [1, 0], [-800, 1]]
    with np.errstate(all="raise"):
        assert np.isneginf(study.distribution("lognormal").logpdf(points)).all()
        values = study.distribution("logistic").logpdf(points)
    assert np.isneginf(values[:2]).all()
    assert values[3] == pytest.approx(np.log(2) - 1601)


@pytest.mark.parametrize("name", ["t:df=0", "t:rho=1", "lognormal:rho=-0.6,d=3", "logistic:rho=0"])
def test_bad_settings(name):
    with pytest.raises(ValueError, match=r"df|rho"):
        study.distribution(name)


def test_a_study_of_each(tmp_path):
    names = ["logistic:d=1", "t:d=1", "lognormal:d=1"]
    rows = run(tmp_path / "rows.csv", distributions=names, sizes=300, shapes="llc", replicates=1)
    assert all(0 < row["hellinger"] < 0.2 for row in rows)
