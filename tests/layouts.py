"""Triangulations that are hard on point location, each as (points, simplices)."""

import numpy as np
from scipy.spatial import Delaunay


def delaunay(points):
    if points.shape[1] > 1:
        return points, Delaunay(points).simplices
    order = np.argsort(points[:, 0])
    return points, np.column_stack([order[:-1], order[1:]])


def gaussian(n, d=2):
    return delaunay(np.random.default_rng(n).standard_normal((n, d)))


def cauchy(n):
    return delaunay(np.random.default_rng(n).standard_cauchy((n, 2)))


def fan(n):
    """Slivers that all share one corner of a convex polygon."""
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    rim = np.arange(1, n - 1)
    return np.column_stack([np.cos(angles), np.sin(angles)]), np.column_stack(
        [0 * rim, rim, rim + 1]
    )


def grid(n):
    axis = np.arange(int(n**0.5)) / 10
    return delaunay(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))


def slivers(n):
    """A mesh that is isotropic only after stretching a diagonal a thousandfold."""
    points, _ = gaussian(n)
    return points, Delaunay(points @ [[1, 1e-3], [-1, 1e-3]]).simplices


def correlated(n):
    points, simplices = gaussian(n)
    return points @ np.linalg.cholesky([[1, 0.9999], [0.9999, 1]]).T, simplices


def outlier(n):
    """A cloud, and needles from its hull to one point a million away."""
    points, simplices = gaussian(n)
    hull, far = Delaunay(points).convex_hull, np.array([8e5, 6e5])
    normals = (points[hull[:, 1]] - points[hull[:, 0]]) @ [[0, 1], [-1, 0]]
    sides = [(normals * (end - points[hull[:, 0]])).sum(1) for end in (far, points.mean(0))]
    seen = hull[sides[0] * sides[1] < 0]
    needles = np.column_stack([np.full(len(seen), n), seen])
    return np.vstack([points, far]), np.vstack([simplices, needles])


def moved(layout, scale, offset):
    return lambda n: (layout(n)[0] * scale + offset, layout(n)[1])


LAYOUTS = {
    **{layout.__name__: layout for layout in (gaussian, cauchy, fan, grid, slivers)},
    "correlated": correlated,
    "outlier": outlier,
    "lopsided": moved(gaussian, [1, 1e8], 0),
    "offset": moved(gaussian, 1, 1e9),
    "offset grid": moved(grid, [1, 3], [1e9, 0]),
    "tiny": moved(gaussian, 1e-200, 0),
    "huge": moved(gaussian, 1e200, 0),
    "line": lambda n: gaussian(n, 1),
    "space": lambda n: gaussian(n // 3, 3),
    "four": lambda n: gaussian(n // 8, 4),
}
