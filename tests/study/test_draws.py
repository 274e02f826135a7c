import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from small_studies import run

from mtp2core import study
from mtp2core.study._generator import PortableGenerator

SAVED = Path(__file__).parents[1] / "saved" / "v1-study.csv"
SPACE = "gaussian:rho=0.3,d=3,stretch=2"
FIRST_POINTS = {  # of version 0.1.0's draw(name, 12, 1, seed=3)
    "gaussian:rho=0.5": [0.8829700730155102, 2.195750137876415],
    SPACE: [-1.2212588261093562, 1.1041237749120265, 0.23108186024342772],
    "gamma:d=1": [1.7346323544232456],
}
RECORDED = {  # on x86-64 Linux: the fingerprint, and the last number of a sample
    "gaussian:rho=0.5,d=3": ("xb699dbca-4ef92e2e", 0.8389331544429466),
    "logistic": ("xa4c49854-8f442a43", -0.9418152352124539),
    "t:rho=0.5,d=3": ("xd210bc6e-3d273e87", 1.1741291504183946),
    "lognormal:rho=0.5": ("x3740ab0b-e1ea6322", 1.0122625033432031),
    "gamma": ("x77a0dc7e-03703d50", 1.521673694560919),
    "laplace": ("x49864847-fda92a09", -0.5314589923406726),
    "uniform": ("x64a9a9bb-11b6ae6f", 0.09856979247830755),
}


def generator():
    return PortableGenerator(np.random.PCG64(0))


@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="the kernels named are for x86"
)
def test_draws_do_not_depend_on_the_processor(tmp_path):
    script = """if True:
        import numpy as np, scipy.stats
        from mtp2core import study
        for d in (2, 3, 5):
            print(study.draw(f"gaussian:rho=0.5,d={d}", 50, 0).tolist())
        own = scipy.stats.multivariate_t(shape=0.5 + 0.5 * np.eye(5), df=4)
        print(study.draw("own", 50, 0, truth=own).tolist())
    """
    native, old = (
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | core)
        for core in ({}, {"OPENBLAS_CORETYPE": "Nehalem"})
    )
    assert native == old


def test_every_platform_has_the_same_samples_and_fingerprints(tmp_path):
    grid = {"sizes": 1000, "replicates": 3, "seed": 2**40, "shapes": [], "distances": []}
    own = {"estimators": {"last": lambda X: X[-1, -1]}, "metrics": {"last": lambda e, t, X: e}}
    for row in run(tmp_path / "rows.csv", distributions=list(RECORDED), **grid, **own)[2::3]:
        fingerprint, last = RECORDED[row["distribution"]]
        assert (row["fingerprint"], row["last"]) == (fingerprint, pytest.approx(last, rel=1e-13))


def test_in_the_plane_the_draws_are_numpys():
    rng = np.random.default_rng(1)
    for _ in range(500):
        scales = np.exp(rng.normal(size=2) * rng.choice([0, 1, 2])) * 10.0 ** rng.integers(-50, 50)
        rho = rng.uniform(-1, 1) * rng.choice([0, 1e-3, 1])
        cov = np.array([[1, rho], [rho, 1]]) * np.outer(scales, scales)
        expected = np.random.default_rng(0).multivariate_normal(scales, cov, 3, "ignore")
        found = generator().multivariate_normal(scales, cov, 3, "ignore")
        assert found / scales == pytest.approx(expected / scales, abs=1e-8)


@pytest.mark.parametrize(("d", "rank"), [(1, 1), (2, 1), (3, 3), (4, 2), (6, 6)])
def test_the_draws_have_the_mean_and_covariance(d, rank):
    factor = np.random.default_rng(d).normal(size=(d, rank))
    mean, cov = np.arange(d), factor @ factor.T
    points = generator().multivariate_normal(mean, cov, 100_000)
    assert points.mean(axis=0) == pytest.approx(mean, abs=0.02 * cov.max() ** 0.5)
    assert np.atleast_2d(np.cov(points.T)) == pytest.approx(cov, abs=0.02 * cov.max())
    assert generator().multivariate_normal(mean, cov).shape == (d,)
    assert generator().multivariate_normal(mean, cov, (4, 5)).shape == (4, 5, d)


def test_a_file_of_version_1_resumes_on_its_own_draws(tmp_path):
    path = Path(shutil.copy(SAVED, tmp_path))
    old = study.read(path)
    assert [row["status"] for row in old] == ["failed", "failed", "ok", "ok"] * 4
    assert (old[2]["n_iter"], old[2]["loglik"]) == (30, -1.7175443412650324)
    truths = {name: name for name in FIRST_POINTS} | {"=mine": stats.logistic()}
    samples = []

    def spy(X):
        samples.append(X)
        return stats.gaussian_kde(X.T)

    grid = {"distributions": truths, "sizes": 12, "shapes": "kde", "seed": 3}
    for replicates in (1, 2):  # the second time, the file has rows of both versions
        rows = run(path, estimators={"spy": spy}, replicates=replicates, **grid)
    assert path.read_bytes().startswith(SAVED.read_bytes())
    for saved, redone in zip(old[3::4], rows[2::4], strict=True):
        # That version integrated by other rules in space, so there the two differ by their error.
        error = redone["l2_error"] if saved["distribution"] == SPACE else 0
        assert redone["l2"] == pytest.approx(saved["l2"], rel=1e-6, abs=error)
    for (name, first), X, row in zip(FIRST_POINTS.items(), samples[4:], rows[3::4], strict=False):
        assert X[0] == pytest.approx(first, rel=1e-12)
        again = study.draw(name, 12, 1, seed=3, fingerprint=row["fingerprint"])
        assert again == pytest.approx(X, abs=1e-12)

    truths["=mine"] = stats.logistic(scale=2)
    with pytest.raises(ValueError, match="another distribution"):
        run(path, **grid)


def test_draw_refuses_the_fingerprint_of_another_distribution():
    with pytest.raises(ValueError, match="another distribution"):
        study.draw("gaussian", 12, 0, fingerprint=study.read(SAVED)[0]["fingerprint"])


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_scipys_random_variables(tmp_path):
    truths = {
        "normal": stats.Normal(),
        "shifted": 2 * stats.Normal() + 1,
        "uniform": stats.Uniform(a=0, b=2),
        "mixture": stats.Mixture([stats.Normal(), stats.Normal(mu=1)]),
    }
    rows = run(tmp_path / "rows.csv", distributions=truths, sizes=300, shapes="mtp2", replicates=1)
    assert all(0 < row["hellinger"] < 0.15 for row in rows)
    assert run(tmp_path / "rows.csv", distributions=truths, sizes=300, shapes="mtp2")[::2] == rows


def test_a_file_of_version_2_resumes(tmp_path):
    saved = SAVED.with_name("v2-study.csv")
    path = Path(shutil.copy(saved, tmp_path))
    old = study.read(path)
    assert [row["status"] for row in old] == ["failed", "failed", "ok", "ok"] * 3
    grid = {
        "distributions": {SPACE: SPACE, "gamma:d=1": "gamma:d=1", "=mine": stats.logistic()},
        "sizes": [1, 12],
        "shapes": ["logconcave", "kde"],
        "metrics": {"first": lambda estimate, truth, X: X[0, 0]},
        "seed": 3,
        "options": {"tol": 0.01},
    }
    rows = run(path, distances="kl", time_limit=60, **grid)
    assert rows[::2] == old
    assert path.read_bytes().startswith(saved.read_bytes())
    assert [row["status"] for row in rows[1::2]] == [row["status"] for row in old]
    for row in old[2:8:4]:
        assert row["first"] == study.draw(row["distribution"], 12, 0, seed=3)[0, 0]


def test_a_file_of_version_3_resumes_and_its_rows_can_be_redone(tmp_path):
    saved = SAVED.with_name("v3-study.csv")
    path = Path(shutil.copy(saved, tmp_path))
    old = study.read(path)
    assert [row["status"] for row in old] == ["failed", "failed", "ok", "ok"] * 2
    grid = {
        "distributions": [SPACE, "gamma:d=1"],
        "sizes": [1, 12],
        "shapes": ["logconcave", "kde"],
        "metrics": {"first": lambda e, t, X: X[0, 0], "noise": lambda e, t, X, rng: rng.random()},
        "distances": ["hellinger", "l2"],
        "seed": 3,
    }
    assert run(path, **grid)[::2] == old
    assert path.read_bytes().startswith(saved.read_bytes())
    for before, now in zip(old, run(tmp_path / "anew.csv", replicates=1, **grid), strict=True):
        assert (now["fingerprint"], now["noise"]) == (before["fingerprint"], before["noise"])
        assert now["status"] == before["status"]
        if now["status"] == "ok":
            assert now["first"] == pytest.approx(before["first"], rel=1e-12)
