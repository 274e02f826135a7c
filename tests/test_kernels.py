"""Build another Cython package against the installed .pxd file, and run it."""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np
import pytest
from integral_twins import exact_derivatives
from layouts import gaussian
from numpy.testing import assert_allclose, assert_array_equal

from mtp2core.kernels import Integral, Tent


def built(source, folder, name, *command):
    shutil.copytree(Path(__file__).parent / source, folder / name)
    build = subprocess.run(
        [sys.executable, *command],
        cwd=folder / name,
        env=os.environ | {"CFLAGS": "-O0 -g0"},
        capture_output=True,
        text=True,
    )
    if "Microsoft Visual C++" in build.stderr and "is required" in build.stderr:
        pytest.skip("setuptools finds no compiler on this Windows")
    assert build.returncode == 0, build.stdout + build.stderr
    library = folder / name / f"{name}{EXTENSION_SUFFIXES[0]}"
    spec = importlib.util.spec_from_file_location(name, library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    folder = tmp_path_factory.mktemp("downstream")
    return built("downstream", folder, "backend", "setup.py", "build_ext", "--inplace")


@pytest.mark.parametrize("nodes", [[-3], [1, 1], [0, 1e-9, 2], [5, -1e6, 5, 0, -40, 1]])
def test_divided_difference(backend, nodes):
    value = backend.divided_difference(np.array(nodes, dtype=float))
    assert_allclose(value, exact_derivatives(nodes)[0], rtol=1e-14)


def test_too_few_or_too_many_nodes_give_nan(backend):
    assert np.isnan([backend.divided_difference(np.zeros(count)) for count in (0, 66)]).all()


def test_integral_with_derivatives(backend):
    heights = np.array([0.5, -20, 1, 0])
    found = backend.derivatives(2 * np.eye(4, 3), [[2, 0, 3, 1]], heights)
    for ours, exact in zip(found, exact_derivatives(heights), strict=True):
        assert_allclose(ours, 8 * exact, rtol=1e-13)


def test_threads_share_a_tent(backend):
    points, simplices = gaussian(100)
    tent = Tent(points, points @ [2, -1], simplices)
    queries = np.vstack([0.5 * points, [99, 0]])
    with ThreadPoolExecutor(2) as pool:
        for values, found, weights in pool.map(backend.look_up, [tent] * 4, [queries] * 4):
            assert_allclose(values, np.append(queries[:-1] @ [2, -1], -np.inf), atol=1e-14)
            rebuilt = np.einsum("ij,ijk->ik", weights, points[simplices[found]])
            assert_allclose(rebuilt[:-1], queries[:-1], atol=1e-14)
            assert_array_equal([found[-1], *weights[-1]], [-1, 0, 0, 0])


def test_tents_and_integrals_pickle(backend):
    points, simplices = gaussian(20)
    tent = pickle.loads(pickle.dumps(Tent(points, points @ [2, -1], simplices)))
    assert_allclose(backend.look_up(tent, 0.5 * points)[0], points @ [1, -0.5], atol=1e-14)
    integral = Integral(points, simplices)
    copy = pickle.loads(pickle.dumps(integral))
    assert (copy.n_points, copy.n_pairs) == (len(points), integral.n_pairs)


def test_constructors_check_their_arguments():
    for simplices in ([[0, 1, 3]], np.empty((0, 3), int)):
        with pytest.raises(ValueError, match="simpl"):
            Integral(np.eye(3, 2), simplices)
        with pytest.raises(ValueError, match="simpl"):
            Tent(np.eye(3, 2), np.zeros(3), simplices)
    with pytest.raises(TypeError):
        Tent.__new__(Tent)


def test_gradients_of_a_roof(backend):
    roof = Tent([[0, 0], [2, 0], [0, 1], [2, 1]], [0, 1, -3, -4], [[0, 1, 2], [1, 2, 3]])
    found = backend.gradients(roof, np.array([[0.1, 0.1], [2, 1], [3, 0], [np.nan, 0]]))
    assert_allclose(found, [[0.5, -3], [-0.5, -5], [np.nan] * 2, [np.nan] * 2])


def test_a_subclass_compiled_against_the_first_declarations(backend, tmp_path):
    command = ["-m", "Cython.Build.Cythonize", "--inplace", "older.pyx"]
    older = built("saved/v1-cython", tmp_path, "older", *command)
    assert "grad_logpdf" not in (tmp_path / "older" / "older.c").read_text()
    probe = older.Probe(np.eye(3, 2), [2, -1, 0], [[0, 1, 2]])
    assert probe.at(np.array([0.5, 0.25])) == 0.75
    assert_allclose(backend.gradients(probe, np.array([[0.5, 0.25]])), [[2, -1]])
