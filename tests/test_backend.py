"""What a library that imports us relies on: threads, forks, and a light import."""

import importlib.metadata
import multiprocessing
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mtp2core
from mtp2core._utils import threads as _threads

CHECKOUT = Path(__file__).resolve().parents[1]
EXTRAS = {"matplotlib", "sklearn", "pandas", "polars", "joblib", "dask", "distributed"}


def fitted(job):
    seed, shape, d = job
    points = np.random.default_rng(seed).standard_normal((10, d))
    density = mtp2core.fit(np.rint(2 * points) if shape == "llc" else points, shape=shape)
    return density.loglik, density.gap, density.heights.tobytes()


def fitted_in_threads():
    points = np.random.default_rng(0).binomial(6, 0.5, (_threads.CHUNK + 9, 2))
    return mtp2core.fit(points, shape="llc", n_threads=2).loglik


def python(code, folder, *flags):
    command = [sys.executable, *flags, "-c", code]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def test_fits_in_threads_equal_serial_ones():
    kinds = [("mtp2", 1), ("mtp2", 2), ("llc", 2), ("llc", 3), ("logconcave", 2), ("logconcave", 3)]
    jobs = [(seed, *kind) for kind in kinds for seed in range(2)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fitted, jobs)) == list(map(fitted, jobs))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")  # of other libraries' threads
def test_fits_work_after_a_fork():
    def work():
        return fitted_in_threads(), fitted((0, "mtp2", 2))[:2]

    expected = work()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()), daemon=True)
    child.start()
    assert receiver.poll(120)
    assert receiver.recv() == expected
    child.join()


def test_importing_and_fitting_load_no_extra():
    """Python starts in the checkout, where the source folder must not hide the built package."""
    code = "import sys, mtp2core; mtp2core.fit([[0, 1], [1, 0], [2, 3]]); print(*sys.modules)"
    result = python(code, CHECKOUT)
    assert result.returncode == 0, result.stderr
    assert "mtp2core._kernels.scan" in result.stdout.split()
    assert not EXTRAS & set(result.stdout.split())


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_the_gil_stays_off(tmp_path):
    code = """if True:
        import importlib, pkgutil, sys
        import numpy as np
        import mtp2core, mtp2core.geometry, mtp2core.kernels, mtp2core.metrics

        for kernel in pkgutil.iter_modules(mtp2core._kernels.__path__):
            importlib.import_module(f"mtp2core._kernels.{kernel.name}")
        for shape in ("mtp2", "llc", "logconcave"):
            for d in (1, 2, 3):
                points = np.random.default_rng(0).binomial(6, 0.5, (20, d))
                mtp2core.fit(points, shape=shape).marginal(0).median()
        print(sys._is_gil_enabled())
    """
    result = python(code, tmp_path, "-E")  # so that PYTHON_GIL cannot force the answer
    assert result.stdout == "False\n", result.stderr


def test_the_version_is_the_distributions():
    assert mtp2core.__version__ == importlib.metadata.version("mtp2core")


def test_submodules_need_no_import_of_their_own(tmp_path):
    code = "import mtp2core; print(len(mtp2core.geometry.min_max_closure([[0, 1], [1, 0]])))"
    assert python(code, tmp_path).stdout.strip() == "4"
    assert not hasattr(mtp2core, "geometries")
