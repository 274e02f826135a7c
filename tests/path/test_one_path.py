"""A fit has one path, and `tol`, `max_iter` and the callback only choose where it stops."""

import io
import itertools

import numpy as np
import pytest
from samples import gaussian
from validity import faults

import mtp2core
from mtp2core._fit import fit_quietly
from mtp2core._mesh.simplex_tent import SimplexTent
from mtp2core._path.fit import Fit
from mtp2core._path.record import Record
from mtp2core._sample.checked import make_sample

pytestmark = pytest.mark.filterwarnings("ignore::mtp2core.ConvergenceWarning")
each_shape = pytest.mark.parametrize("shape", ["mtp2", "llc", "logconcave"])
ROUNDING = 1e-12


def sample(kind, d, seed):
    rng = np.random.default_rng([seed, d])
    X = gaussian(int(rng.integers(10, 30 if d == 2 else 14)), d, rng.uniform(0, 0.8), seed)
    weights = 10 ** rng.uniform(-12, 0, len(X)) if kind == "light" else None
    return {"skewed": np.exp(X), "tied": np.rint(2 * X)}.get(kind, X), weights


def assert_improving(fits):
    for looser, tighter in itertools.pairwise(fits):
        assert tighter.n_iter >= looser.n_iter
        assert tighter.loglik >= looser.loglik
        assert tighter.loglik + tighter.gap <= looser.loglik + looser.gap + ROUNDING


@each_shape
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("kind", "seed"), [("plain", 0), ("skewed", 1), ("tied", 2), ("light", 3)])
def test_asking_for_more_never_gives_less(shape, d, kind, seed):
    X, weights = sample(kind, d, seed)

    def fit(**options):
        return mtp2core.fit(X, weights, shape=shape, **options)

    default = fit()
    most = default.n_iter + 1
    by_tol = [fit(tol=tol, max_iter=most) for tol in (1, 0.05, 1e-9)]
    by_steps = [fit(tol=1e-9, max_iter=steps) for steps in (1, most // 2)]
    assert_improving(by_tol)
    assert_improving([*by_steps, by_tol[-1]])

    # They all lie on one path, and so does the default.
    fits = [default, *by_tol, *by_steps]
    assert_improving(sorted(fits, key=lambda fit: (fit.n_iter, fit.loglik, -fit.gap)))
    assert_improving([default, by_tol[-1]])


@each_shape
def test_finer_cells_never_give_less_on_the_rows(shape, set_limits):
    set_limits(kept_rows=300)
    X = gaussian(4000, 2)
    fits = [mtp2core.fit(X, shape=shape, tol=tol) for tol in (0.1, 0.03, None, 4e-3)]
    assert_improving(fits)
    assert fits[-1].converged and faults(fits[-1], X) == []


@each_shape
def test_a_callback_changes_nothing_and_sees_only_progress(shape):
    X, seen = gaussian(40, 2), []
    watched, plain = (
        mtp2core.fit(X, shape=shape, callback=seen.append),
        mtp2core.fit(X, shape=shape),
    )
    assert (watched.loglik, watched.gap, watched.n_iter) == (plain.loglik, plain.gap, plain.n_iter)
    for before, after in itertools.pairwise(seen):
        assert after.loglik >= before.loglik
        assert after.loglik + after.gap <= before.loglik + before.gap + ROUNDING
    halfway = seen[len(seen) // 2]
    assert mtp2core.fit(X, shape=shape, max_iter=halfway.step).loglik == halfway.loglik


@pytest.mark.parametrize(("shape", "d"), [("mtp2", 2), ("llc", 2), ("logconcave", 2), ("mtp2", 3)])
def test_a_saved_start_does_what_a_live_one_does(shape, d):
    X = gaussian(30, d)
    weights = 1 + 0.1 * np.random.default_rng(0).random(len(X))
    start, file = mtp2core.fit(X, shape=shape), io.BytesIO()
    start.save(file)
    loaded = mtp2core.load(io.BytesIO(file.getvalue()))
    live, saved = (mtp2core.fit(X, weights, shape=shape, start=each) for each in (start, loaded))
    assert (live.loglik, live.gap, live.n_iter) == (saved.loglik, saved.gap, saved.n_iter)
    assert live.loglik >= np.average(start.logpdf(X), weights=weights) - ROUNDING


@pytest.mark.parametrize(
    ("lead", "scored_on", "expected"), [(1e-4, "same", 1), (1e-6, "same", 2), (1e-4, "other", 2)]
)
def test_only_a_plain_lead_on_the_same_sample_spares_building_a_tent(lead, scored_on, expected):
    ends, built = np.array([[0.0], [1.0]]), []

    def uniform():
        built.append(SimplexTent(ends, np.zeros(2), [[0, 1]]))
        return built[-1]

    record = Record(make_sample(ends), 1)
    record.offer(Fit(-lead, uniform, loglik_error=1e-3, scoring_sample="same"))
    record.offer(Fit(0.0, uniform, loglik_error=1e-3, scoring_sample=scored_on))
    assert record.loglik() == 0
    assert len(built) == expected


def test_a_gap_that_is_enough_shortens_the_default_and_never_lengthens_it():
    X = gaussian(30, 2)
    default, early, late = (fit_quietly(X, enough=gap)[0] for gap in (None, 1e-2, 1e-12))
    assert early.converged and default.gap < early.gap <= 1e-2
    assert (late.n_iter, late.loglik) == (default.n_iter, default.loglik)


def test_a_tight_planar_fit_has_few_triangles():
    X = gaussian(300, 2)
    density = mtp2core.fit(X, tol=1e-6)
    assert density.converged and len(density.simplices) <= 8000
    assert faults(density, X) == []
