"""A user's script under ``mypy --strict``, which also reports an ignored error that is absent."""

import importlib.util
import pkgutil
import subprocess
import sys

import pytest
from made_densities import scattered

import mtp2core

SCRIPT = """
import gzip
import io

import numpy as np
from numpy.typing import NDArray

import mtp2core

X = np.random.default_rng(0).standard_normal((20, 2))
shape: mtp2core.Shape = "logconcave"
density: mtp2core.Density = mtp2core.fit(X, shape=shape, method="newton")
mtp2core.fit([[0, 1], [1, 0]], shape=density.shape)

by_position: dict[int, float] = {0: 0.5}
by_name: dict[str, float] = {"a": 0.5}
line: mtp2core.Derived = density.conditional(by_position)
density.conditional(by_name)
density.conditional({0: 1})
density.conditional({0: 0.5, "b": X[0, 0]})
smooth: mtp2core.Smoothed = density.smoothed().marginal([0])
tailed: mtp2core.Tailed = density.with_tails(0.1)
every: list[mtp2core.Distribution] = [density, line, smooth, tailed]

arrays: list[NDArray[np.float64]] = [
    density.cdf(X),
    density.rosenblatt(X),
    density.conditional_mean(1, X[:, 0]),
    line.ppf([0.1, 0.9]),
    density.with_tails("auto").conditional_ppf(1, X[:, 0], [0.05, 0.95]),
    tailed.conditional({0: 0.5}).ppf(0.5),
    tailed.rvs(size=3, random_state=np.random.RandomState(0)),
]
total: float = density.entropy() + density.gap + mtp2core.metrics.hellinger(density, tailed).value

density.save(io.BytesIO())
density.save(gzip.open("fit.npz.gz", "wb"))
density = mtp2core.load(open("fit.npz", "rb"))

mtp2core.load(io.StringIO())  # type: ignore[arg-type]
mtp2core.fti(X)  # type: ignore[attr-defined]
mtp2core.metrics.helinger(density, tailed)  # type: ignore[attr-defined]
mtp2core.fit(X, shape="mpt2")  # type: ignore[arg-type]
mtp2core.fit(X, method="newtn")  # type: ignore[arg-type]
density.conditional([0.5])  # type: ignore[arg-type]
tailed.shape  # type: ignore[attr-defined]
"""
SCIPY_SCRIPT = """
import numpy as np
from scipy import stats

import mtp2core

x = np.random.default_rng(0).standard_normal(20)
law = mtp2core.fit(x).to_scipy()
stats.kstest(x, law.cdf)
level: float = law.cdf(0.5)
stats.kstest(law.rvs(size=5), mtp2core.fit(x).smoothed().to_scipy().cdf)

law.cfd(x)  # type: ignore[attr-defined]
"""
SUBMODULES = [
    module.name
    for module in pkgutil.iter_modules(mtp2core.__path__)
    if not module.name.startswith("_") and module.name != "cli"
]


def check(script, folder):
    pytest.importorskip("mypy")
    (folder / "script.py").write_text(script)
    command = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    command += ["--cache-dir", folder.parent / "mypy"]  # the tests share it
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_users_script(tmp_path):
    check(SCRIPT + "".join(f"mtp2core.{name}.__name__\n" for name in SUBMODULES), tmp_path)


@pytest.mark.skipif(not importlib.util.find_spec("scipy-stubs"), reason="needs scipy-stubs")
def test_a_users_script_with_the_types_of_scipy(tmp_path):
    check(SCIPY_SCRIPT, tmp_path)


def test_the_exported_types_are_those_returned():
    density = scattered(2)
    assert type(density.marginal(0)) is type(density.conditional({0: 0})) is mtp2core.Derived
    assert type(density.smoothed().marginal(0)) is mtp2core.Smoothed
    assert type(density.with_tails()) is mtp2core.Tailed
    assert isinstance(density, mtp2core.Distribution)
