import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from samples import awkward_samples, gaussian
from validity import faults

import mtp2core
from mtp2core import TooLargeError, geometry
from mtp2core._fits import lattices, products
from mtp2core._fits.layouts import Layout
from mtp2core._path import limits
from mtp2core._path.bracket import Bracket
from mtp2core._path.schedule import Account, Schedule
from mtp2core._path.source import FixedSteps, Gives
from mtp2core._path.task import Task
from mtp2core._sample.box import Box
from mtp2core._sample.checked import make_sample
from mtp2core._sample.prepared import prepare
from mtp2core._shapes import _families
from mtp2core._solvers import newton

SHAPES = ["llc", "mtp2"]


def refinements(X, shape, weights=None):
    """The best fit before each step of the families, and whether a default would stop."""
    task = Task(newton.solve, n_threads=1)
    sample = prepare(make_sample(X, weights), True, len(X), 1)
    box = Box(sample.frame, sample.rows, shape)
    bracket = Bracket(lattices.uniform_fit(box, task))
    sources = _families(sample, lambda: box, bracket, task)
    if box.llc:
        sources.append(FixedSteps("product", Gives.FITS, products.over_groups(box, task)))
    rule = limits.planar(1, box.size) if box.d == 2 else limits.dependent(len(X), box.d, box.size)
    schedule = Schedule([Account(source, bracket, Gives.FITS) for source in sources], rule)
    while True:
        schedule.choose(task.work, np.inf, lambda: 0.0)
        yield bracket.best, schedule.is_settled
        if (option := schedule.next) is None:
            return
        before, result = task.work, option.step.run()
        schedule.observe(option, result, task.work - before + 1)
        if result.fit is not None:
            bracket.offer(result.fit)


def valid(fit, X, shape, weights=None):
    tent = fit.tent
    density = SimpleNamespace(
        points=tent.points,
        heights=tent.heights,
        simplices=tent.simplices,
        logpdf=lambda Z: tent.evaluate(Z.reshape(-1, Z.shape[-1])).reshape(Z.shape[:-1]),
        loglik=np.average(tent.evaluate(np.asarray(X, float)), weights=weights),
        shape=shape,
        gap=np.inf,
    )
    assert not faults(density, np.asarray(X, float), weights)
    assert density.loglik <= fit.at_most + 1e-9
    return SimpleNamespace(tent=tent, loglik=density.loglik)


def pulled(X, shape, weights=None):
    fit = next(fit for fit, is_settled in refinements(X, shape, weights) if is_settled)
    return valid(fit, X, shape, weights)


def refined(X, shape, steps=6):
    *_, (fit, _) = itertools.islice(refinements(X, shape), steps + 1)
    return valid(fit, X, shape)


def reaches(target, X, shape, weights=None):
    for fit, _ in refinements(X, shape, weights):
        found = valid(fit, X, shape, weights) if fit.at_most >= target else fit
        if found.loglik >= target:
            return found
    raise AssertionError("the families ended short of the target")


def test_the_five_point_example_reaches_its_optimum():
    X = [[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2], [6, 4, 1.5]]
    fit = reaches(0.3282895, X, "mtp2", np.array([15, 1, 1, 1, 10]))
    assert fit.loglik < 0.3282905


def test_a_product_sample_gives_the_product_of_its_margins():
    values = [[0, 1, np.pi], [0, np.e, 3], [-1, 0, np.sqrt(2)]]
    margins = np.array([[1, 5, 2], [3, 3, 1], [1, 6, 1]])
    expected = sum(mtp2core.fit(*column).loglik for column in zip(values, margins, strict=True))
    X = np.array(list(itertools.product(*values)))
    weights = np.einsum("i,j,k->ijk", *margins).ravel()
    reaches(expected - 1e-4, X, "mtp2", weights)
    fit = reaches(expected - 1e-6, X, "mtp2", weights)
    assert fit.loglik < expected + 3e-6


@pytest.mark.parametrize("d", [3, 5])
def test_mtp2_is_at_least_the_exact_llc_fit_in_units_of_the_steps(d):
    whole, steps = np.rint(gaussian(40, d) * 3 / d), np.linspace(0.1, 7, d)
    exact = mtp2core.fit(whole, shape="llc").loglik - np.log(steps).sum()
    assert pulled(whole * steps, "mtp2").loglik >= exact - 1e-7


@pytest.mark.parametrize("skewed", [False, True])
def test_planar_llc_comes_near_the_exact_fit_and_stays_in_its_support(skewed):
    X = gaussian(80, 2)
    X = (np.exp(X / 2) * [1, 3] if skewed else X).round(1)
    exact = mtp2core.fit(X, shape="llc")
    assert exact.loglik - 1e-2 < pulled(X, "llc").loglik  # the default tolerance
    fit = refined(X, "llc")
    assert exact.loglik - 3e-3 < fit.loglik <= exact.loglik + exact.gap
    points = fit.tent.points
    assert geometry.lnatural_hull(X).contains(points - 1e-9 * (points - X.mean(0))).all()


@pytest.mark.parametrize("mixing", [[[1, 0], [0, 1e8]], [[1, 1], [0, 1e-5]]], ids=["wide", "thin"])
def test_lopsided_samples_get_the_product_of_their_margins(mixing):
    X = gaussian(80, 2)
    apart = sum(mtp2core.fit(column).loglik for column in X.T) - np.log(mixing[1][1])
    assert refined(X @ mixing, "llc").loglik == pytest.approx(apart, abs=3e-4)


def all_awkward_samples():
    X = gaussian(20, 3)
    return awkward_samples(light=1e-15) | {
        "float32": (X.round(1).astype("f4").astype(float), None),
        "far": (X + 1e9, None),
    }


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", all_awkward_samples())
def test_awkward_samples_get_valid_fits(kind, shape):
    X, weights = all_awkward_samples()[kind]
    mean, cov = pulled(X, shape, weights).tent.moments()
    # Linear terms are free, so a solved fit has the sample's mean.
    assert (abs(mean - np.average(X, 0, weights)) < 0.01 * np.sqrt(cov.diagonal())).all()


@pytest.mark.parametrize("d", [3, 4, 6])
def test_three_points_give_an_mtp2_density_on_their_hull(d):
    X = gaussian(3, d, seed=1)
    fit, hull = pulled(X, "mtp2"), geometry.min_max_hull(X)
    assert hull.contains(fit.tent.points - 1e-9 * (fit.tent.points - X.mean(0))).all()
    assert fit.loglik >= -np.log(hull.volume) - 1e-9


@pytest.mark.parametrize("shape", SHAPES)
def test_fits_rise_and_repeat(shape):
    first, second = (
        [fit.loglik for fit, _ in itertools.islice(refinements(gaussian(30, 3), shape), 5)]
        for _ in range(2)
    )
    assert first == second == sorted(first)


def test_a_fit_that_a_limit_stops_while_it_is_gaining_has_not_converged(set_limits):
    X = np.random.default_rng(0).gamma(2.0, size=(30_000, 3))
    set_limits(LATTICE_POINTS={3: 500}, SUM_SIMPLICES={3: 0}, SPATIAL=10)
    with pytest.warns(mtp2core.ConvergenceWarning, match="still gaining"):
        assert not mtp2core.fit(X).converged


@pytest.mark.filterwarnings("ignore::mtp2core.ConvergenceWarning")
@pytest.mark.parametrize("shape", SHAPES)
def test_a_lattice_over_a_binned_sample_is_fitted_to_the_rows(shape, set_limits, monkeypatch):
    X = gaussian(5000, 3)
    set_limits(LATTICE_POINTS={3: 2000}, SUM_SIMPLICES={3: 0}, SPATIAL=10)
    whole = mtp2core.fit(X, shape=shape)
    set_limits(kept_rows=200)  # whose means would shrink the variances by a tenth
    set_limits(LATTICE_POINTS={3: 8000})  # the same lattices, before the mix that ends them
    monkeypatch.setattr(lattices, "mix_of_shifts", lambda *arguments: None)
    binned = mtp2core.fit(X, shape=shape)
    assert binned.loglik == pytest.approx(whole.loglik, abs=2e-3)
    np.testing.assert_allclose(binned.cov(), whole.cov(), rtol=0.02)


@pytest.mark.filterwarnings("ignore::mtp2core.ShapeWarning")
def test_a_fit_that_has_stopped_gaining_is_near_a_proven_one():
    X = np.exp(gaussian(300, 2)) * [1, 30]
    proven = mtp2core.fit(X, shape="llc", tol=3e-3)
    assert proven.loglik - pulled(X, "llc").loglik < 0.1 / np.sqrt(len(X))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_fit_before_any_step_is_valid(shape):
    valid(next(refinements(gaussian(30, 3), shape))[0], gaussian(30, 3), shape)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [(200, 15), (3, 2000)])
def test_too_many_columns_are_refused(shape, size):
    with pytest.raises(TooLargeError, match="at most 13 columns"):
        mtp2core.fit(gaussian(*size), shape=shape)


def test_many_columns_in_unlike_units_get_a_product_of_their_margins(set_limits):
    units = 10.0 ** np.arange(7)
    X = np.random.default_rng(0).beta(1, 3, (50, 7)) * units
    set_limits(SUM_SIMPLICES={7: 0})  # as past ten columns
    apart = sum(mtp2core.fit(column).loglik for column in X.T)
    *_, (fit, _) = itertools.islice(refinements(X, "llc"), 4)
    truth = np.log(3 * (1 - X / units) ** 2 / units).sum(1).mean()
    assert truth < fit.loglik < apart + 0.1
    assert fit.tent.evaluate(X).mean() == pytest.approx(fit.loglik, abs=1e-9)
    assert fit.tent.mass() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_mix_of_shifts_is_valid_and_lies_between_its_lattice_and_the_halved_one(shape):
    X = gaussian(15_000, 3)  # so many that the error is the lattice's, and not noise
    task = Task(newton.solve, n_threads=1)
    sample = prepare(make_sample(X, None), True, len(X), 1)
    box = Box(sample.frame, sample.rows, shape)
    layout = Layout.finest(box, 200)
    mesh = lattices.PlacedLattice(box, layout, task)
    heights, _ = mesh.solve(1e-6)
    mix = lattices.mix_of_shifts(box, layout, mesh.tent(heights), task, 1e-6)
    valid(mix, X, shape)
    halved = lattices.fit_lattice(box, Layout.covering(box, layout.step / 2, layout.anchor), task)
    coarse = mesh.fit(heights).loglik
    assert coarse + (halved.loglik - coarse) / 2 < mix.loglik < halved.loglik + 1e-4
