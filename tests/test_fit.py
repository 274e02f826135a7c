"""What `fit` does for every shape: options, stopping, progress and errors."""

import dataclasses
import io
import math
import sys

import numpy as np
import pandas as pd
import pytest

import mtp2core
from mtp2core._utils import progress as _progress

X = np.random.default_rng(0).standard_normal((12, 2)) @ [[1, 0.5], [0, 1]]
TIED = np.rint(2 * X)
CASES = {
    "line": (X[:, 0], "mtp2"),
    "lattice": (TIED, "llc"),
    "binary": (np.random.default_rng(0).random((40, 3)) < 0.4, "mtp2"),
    "planar mtp2": (X, "mtp2"),
    "planar logconcave": (X, "logconcave"),
    "spatial mtp2": (np.random.default_rng(0).standard_normal((6, 3)), "mtp2"),
    "spatial logconcave": (np.random.default_rng(0).standard_normal((9, 3)), "logconcave"),
}
every_case = pytest.mark.parametrize(("points", "shape"), CASES.values(), ids=CASES)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("shape", "MTP2", ValueError),
        ("shape", 2, TypeError),
        ("method", "frank_wolfe", ValueError),
        ("oracle", "highs", ValueError),
        *[(name, bad, ValueError) for name in ("tol", "resolution") for bad in (0, -1, math.nan)],
        ("tol", math.inf, ValueError),
        ("tol", "1e-3", TypeError),
        ("resolution", True, TypeError),
        ("max_iter", 0, ValueError),
        ("max_iter", 2.5, TypeError),
        ("n_threads", -1, ValueError),
        ("progress", "yes", TypeError),
        ("callback", 3, TypeError),
    ],
)
def test_a_bad_option_is_named(name, value, error):
    with pytest.raises(error, match=f"^{name} must"):
        mtp2core.fit(X, **{name: value})


def test_the_result_describes_the_sample():
    weights = np.arange(len(X))
    density = mtp2core.fit(pd.DataFrame(TIED, columns=["a", "b"]), weights, shape="llc", tol=1e-7)
    assert (density.n, density.d, density.names, density.shape) == (11, 2, ("a", "b"), "llc")
    assert density.converged and 0 <= density.gap <= 1e-7
    assert density.loglik == pytest.approx(np.average(density.logpdf(TIED[1:]), 0, weights[1:]))
    np.testing.assert_allclose(density.sample_cov, np.cov(TIED.T, aweights=weights, bias=True))


def test_resolution_fits_the_rounded_sample():
    rounded = mtp2core.fit(X, shape="llc", resolution=0.5)
    assert rounded.loglik == pytest.approx(rounded.logpdf(TIED / 2).mean())
    assert rounded.loglik == pytest.approx(mtp2core.fit(TIED / 2, shape="llc").loglik, abs=2e-6)


@pytest.mark.parametrize("shape", ["mtp2", "llc", "logconcave"])
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_transposed_sample_gets_a_hint(shape, rows):
    with pytest.raises(ValueError, match=r"X\.T"):
        mtp2core.fit(np.random.default_rng(0).standard_normal((rows, 200)), shape=shape)


@every_case
def test_max_iter_ends_the_fit_with_an_honest_gap(points, shape):
    with pytest.warns(mtp2core.ConvergenceWarning, match="max_iter=1") as caught:
        early = mtp2core.fit(points, shape=shape, max_iter=1)
    assert caught[0].filename == __file__
    assert early.n_iter == 1 and not early.converged
    assert early.loglik + early.gap >= mtp2core.fit(points, shape=shape).loglik - 1e-9


@every_case
def test_the_callback_can_end_the_fit(points, shape):
    seen = []

    def stop_at_once(progress):
        seen.append(progress)
        raise StopIteration

    with pytest.warns(mtp2core.ConvergenceWarning, match="callback"):
        density = mtp2core.fit(points, shape=shape, callback=stop_at_once)
    assert len(seen) == 1 and density.n_iter == 0
    assert np.isfinite(density.logpdf(points)).all()


def test_the_callback_sees_every_step_and_the_result():
    seen = []
    density = mtp2core.fit(X, callback=lambda progress: seen.append(progress) or True)
    assert [progress.step for progress in seen] == list(range(density.n_iter + 1))
    assert seen[-1] == mtp2core.Progress(density.n_iter, density.loglik, density.gap)
    assert all(progress.loglik <= density.loglik + density.gap + 1e-9 for progress in seen)
    with pytest.raises(dataclasses.FrozenInstanceError):
        seen[0].step = 1


@every_case
def test_an_interrupt_passes_through(points, shape):
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mtp2core.fit(points, shape=shape, callback=interrupt)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "delay", "drawn"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 1e9, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 1e9, True),
    ],
)
def test_the_bar_is_drawn_when_due_and_then_erased(monkeypatch, stream, progress, delay, drawn):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "DELAY", delay)
    mtp2core.fit(TIED, shape="llc", progress=progress)
    text = sys.stderr.getvalue()
    assert ("step 0" in text and text.endswith(" \r")) if drawn else text == ""
