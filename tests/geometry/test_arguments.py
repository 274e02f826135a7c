import numpy as np
import pytest
from geometry_twins import grid

from mtp2core import geometry

SQUARE = grid(3, 3)


def with_heights(function):
    return lambda points: function(points, np.zeros(9))


CALLS = {
    "closure": geometry.min_max_closure,
    "extension": geometry.lnatural_extension,
    "hull": lambda points: geometry.min_max_hull(points).vertices,
    "lnatural hull": lambda points: geometry.lnatural_hull(points).vertices,
    "rows": lambda points: geometry.supermodular_inequalities(points).toarray(),
    "lnatural rows": lambda points: geometry.lnatural_inequalities(points).toarray(),
    "tidy": lambda points: geometry.is_tidy(points, "llc"),
    "integral": with_heights(geometry.tent_integral),
    "cells": with_heights(geometry.subdivision),
    "bimonotone": with_heights(geometry.is_bimonotone),
    "lnatural": with_heights(geometry.is_lnatural),
}


@pytest.mark.parametrize("name", CALLS)
def test_any_layout_gives_the_same_result(name):
    frozen = SQUARE.copy()
    frozen.flags.writeable = False
    strided = np.repeat(SQUARE, 2, axis=1)[:, ::2]
    for points in (SQUARE.tolist(), SQUARE.astype("i1"), SQUARE.T.copy().T, strided, frozen):
        np.testing.assert_equal(CALLS[name](points), CALLS[name](SQUARE))


@pytest.mark.parametrize("name", CALLS)
def test_bad_points_are_refused(name):
    for points in ([], np.empty((3, 0)), np.ones((2, 2, 2)), [[0, np.nan]], [[0, 1], [2]]):
        with pytest.raises(ValueError, match=r"X|points"):
            CALLS[name](points)
    with pytest.raises(TypeError, match="complex"):
        CALLS[name](SQUARE + 1j)


@pytest.mark.parametrize("heights", [np.zeros(8), np.zeros((9, 1)), 0, [0] * 8 + [-np.inf]])
def test_bad_heights_are_refused(heights):
    with pytest.raises(ValueError, match="heights"):
        geometry.tent_integral(SQUARE, heights)


@pytest.mark.parametrize("function", [geometry.lnatural_extension, geometry.lnatural_inequalities])
@pytest.mark.parametrize("resolution", [0, -1, np.nan, np.inf])
def test_bad_resolutions_are_refused(function, resolution):
    with pytest.raises(ValueError, match="resolution"):
        function(SQUARE, resolution)
