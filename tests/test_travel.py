"""Fits and studies that were written on other platforms.

`python tests/test_travel.py NAME` writes tests/saved/from-NAME.npz on the platform at hand.
"""

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_studies import run

import mtp2core
from mtp2core import study

SAVED = Path(__file__).parent / "saved"
FITS = {  # shape, rows, columns
    "line": ("logconcave", 30, 1),
    "plane": ("mtp2", 12, 2),
    "lattice": ("llc", 30, 3),
    "space": ("logconcave", 12, 3),
    "thin": ("logconcave", 12, 3),
}
THICKNESS = 1e-10  # of the thin sample; without fine determinants its mass is off by 6e-7
GRID = {
    "distributions": ["gaussian:rho=0.5,d=3", "logistic", "gamma:d=1"],
    "sizes": 12,
    "shapes": "logconcave",
    "distances": [],
    "metrics": {"checksum": lambda estimate, truth, X: np.arange(X.size) @ abs(X).ravel()},
}


def write(platform):
    """Each fit's file, with queries and its logpdf there; and a study, half done and done."""
    rng, arrays = np.random.default_rng(0), {}
    for name, (shape, n, d) in FITS.items():
        X = rng.binomial(3, 0.5, (n, d)) if name == "lattice" else rng.normal(size=(n, d))
        if name == "thin":
            X[:, 2] = X[:, 0] + X[:, 1] + THICKNESS * X[:, 2]
        density, file = mtp2core.fit(X, shape=shape), io.BytesIO()
        density.save(file)
        queries = np.vstack([X, density.sample(20, rng=0), X[0] + 99])
        arrays[name] = np.frombuffer(file.getvalue(), np.uint8)
        arrays[f"{name} logpdf"] = np.column_stack([queries, density.logpdf(queries)])
    with tempfile.TemporaryDirectory() as folder:
        for stage, replicates in (("begun", 1), ("finished", 2)):
            run(Path(folder, "rows.csv"), replicates=replicates, **GRID)
            arrays[stage] = np.fromfile(Path(folder, "rows.csv"), np.uint8)
    np.savez_compressed(SAVED / f"from-{platform}.npz", **arrays)


@pytest.fixture(params=["linux", "windows", "arm"])
def written(request):
    with np.load(SAVED / f"from-{request.param}.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_has_the_same_logpdf(written, name):
    density, table = mtp2core.load(io.BytesIO(written[name].tobytes())), written[f"{name} logpdf"]
    assert np.isfinite(table[:-1, -1]).all()
    assert_allclose(density.logpdf(table[:, :-1]), table[:, -1], rtol=1e-13, atol=1e-13)


def test_a_study_resumes_on_the_same_samples(written, tmp_path):
    for stage in ("begun", "finished"):
        written[stage].tofile(tmp_path / stage)
    rows = run(tmp_path / "begun", replicates=2, **GRID)
    assert (tmp_path / "begun").read_bytes().startswith(written["begun"].tobytes())
    expected = {
        (row["fingerprint"], row["replicate"]): row["checksum"]
        for row in study.read(tmp_path / "finished")
    }
    found = {(row["fingerprint"], row["replicate"]): row["checksum"] for row in rows}
    assert len(found) == 6
    assert found == pytest.approx(expected, rel=1e-13)


if __name__ == "__main__":
    write(sys.argv[1])
