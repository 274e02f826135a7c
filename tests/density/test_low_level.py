"""The C function of a density, called as compiled code calls it."""

import ctypes
import gc
import pickle

import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tilted_box
from numpy.testing import assert_allclose
from scipy import LowLevelCallable, integrate

DENSITIES = {
    "line": lambda: scattered(1),
    "plane": lambda: scattered(2),
    "space": lambda: scattered(4),
    "line lattice": lambda: on_lattice([[0], [5]], bowl),
    "planar lattice": lambda: on_lattice([[0, 2], [3, 0], [4, 4], [0, 0]], bowl),
    "unlisted lattice": lambda: on_lattice([[0] * 7, *np.eye(7, dtype=int), [2] * 7], bowl),
}


def call(function, user_data, row):
    return function(len(row), (ctypes.c_double * len(row))(*row), user_data)


@pytest.mark.parametrize("kind", DENSITIES)
def test_it_is_logpdf(kind):
    density = DENSITIES[kind]()
    draws, poles = density.sample(50, rng=0), density.points[:200]
    odd = np.outer([np.nan, np.inf, -np.inf, 1e300], np.ones(density.d))
    rows = np.vstack([draws, 2 * draws, poles, np.nextafter(poles, 9), poles - 1e-9, odd])
    logpdf = density.low_level_logpdf()
    assert isinstance(logpdf, LowLevelCallable)
    assert logpdf.signature == "double (int, double *, void *)"
    found = [call(logpdf.function, logpdf.user_data, row) for row in rows]
    assert_allclose(found, density.logpdf(rows), atol=1e-12)
    assert np.isnan(call(logpdf.function, logpdf.user_data, [*draws[0], 0]))
    assert pickle.loads(pickle.dumps(density)).d == density.d


@pytest.mark.parametrize("kind", ["plane", "planar lattice"])
@pytest.mark.parametrize("kept", ["function", "user_data"])
def test_either_pointer_keeps_the_tent_alive(kind, kept):
    density = DENSITIES[kind]()
    row, logpdf = density.mean(), density.low_level_logpdf()
    expected, pointer, address = density.logpdf(row), getattr(logpdf, kept), logpdf.user_data.value
    function = type(logpdf.function)(ctypes.cast(logpdf.function, ctypes.c_void_p).value)
    del density, logpdf
    gc.collect()
    tilted_box([5.0, 5.0]).low_level_logpdf()  # which would reuse the memory
    assert call(function, address, row) == pytest.approx(expected)
    del pointer


def test_quadpack_integrates_it():
    rates = np.array([1.0, 3.0])
    mean, _ = integrate.nquad(tilted_box(rates).low_level_logpdf(), [(0, 1), (0, 0.5)])
    log_scale = np.log(rates / -np.expm1(-rates)).sum()
    assert mean / 0.5 == pytest.approx(log_scale - rates @ [0.5, 0.25])
