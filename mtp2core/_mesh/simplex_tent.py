"""A tent given by a list of simplices."""

from typing import Any

import numpy as np

from .._kernels.draw import draw
from .._kernels.integral import fine_determinants
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Indices
from .integral import SimplexIntegral
from .locator import Locator
from .simplices import checked_simplices

DRAW_BLOCK = 1 << 13  # proposals whose random numbers fit in the cache together
THIN = 1e-6  # of its length; float64 holds the volume of a thinner support to under ten digits
GLANCE = 256  # points; enough to show that
ENVELOPE_STEPS = 4  # of Newton's method; any number gives exact draws, and more gain under 0.1%


class SimplexTent:
    """A `Tent` that is linear on each of the given simplices, in any dimension.

    Parameters
    ----------
    points : (N, d)
    heights : (N,)
        Finite, and already normalised: see `normalised` otherwise.
    simplices : (T, d + 1)
        They tile the support. Flat ones are allowed, and so are points that none uses.
    """

    def __init__(self, points: Floats, heights: Floats, simplices: Indices) -> None:
        points, simplices = checked_simplices(points, simplices)
        heights = np.asarray(heights, dtype=np.float64)
        if heights.shape != (len(points),) or not np.isfinite(heights).all():
            raise ValueError(f"heights must be {len(points)} finite numbers, one for each point")
        if len(simplices) == 0:
            raise ValueError("a tent needs at least one simplex")
        self._points, self._heights = _frozen(points), _frozen(heights)
        self._simplices = _frozen(simplices)

    @classmethod
    def normalised(cls, points: Floats, heights: Floats, simplices: Indices) -> "SimplexTent":
        """The tent with `heights` shifted so that its exponential integrates to 1."""
        tent = cls(points, heights, simplices)
        lowered = tent.heights - tent.heights[tent.simplices].max()
        log_mass = cls(points, lowered, simplices).log_mass()
        if not np.isfinite(log_mass):
            raise ValueError("the tent has no mass: its simplices have no volume")
        return cls(points, lowered - log_mass, simplices)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._points, self._heights, self._simplices)

    @property
    def points(self) -> Floats:
        """(N, d) tent poles."""
        return self._points

    @property
    def heights(self) -> Floats:
        """(N,) log-density at the poles."""
        return self._heights

    @property
    def simplices(self) -> Indices:
        """(T, d + 1) indices that tile the support."""
        return self._simplices

    def log_mass(self) -> float:
        """The logarithm of the integral of the exponential: 0 for a normalised tent."""
        integral, lowered, log_unit = self._scaled_integral()
        mass = integral(lowered)
        return float(np.log(mass)) + log_unit if mass > 0 else -np.inf

    def evaluate(self, queries: Floats, n_threads: int | None = None) -> Floats:
        """The log-density at (m, d) points: -inf outside, NaN only for NaN."""
        return self._locator.interpolate(self._heights, queries, n_threads)

    def gradient(self, queries: Floats, n_threads: int | None = None) -> Floats:
        """(m, d) gradients of `evaluate`: of either side on a crease, and NaN outside."""
        return self._locator.differentiate(self._slopes, queries, n_threads)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, d) exact draws."""
        d = self._points.shape[1]
        draws = np.empty((size, d))
        for start in range(0, size, DRAW_BLOCK):
            block = draws[start : start + DRAW_BLOCK]
            # A draw keeps its simplex through every rejection, or flat simplices would be favoured.
            uniforms, done = rng.random(len(block)), 0
            while done < len(block):
                noise = rng.standard_exponential((len(block) - done + 8, d + 2))
                done += draw(self._points, *self._envelopes, uniforms[done:], noise, block[done:])
        return draws

    def moments(self) -> tuple[Floats, Floats]:
        """The exact mean (d,) and covariance (d, d).

        The integral's derivatives in the heights are the moments of the barycentric weights.
        """
        integral, lowered, _ = self._scaled_integral()
        first, second = np.empty(len(lowered)), np.empty(len(integral.pairs))
        mass = integral(lowered, first, second)
        origin = self._points[first.argmax()]
        offsets = self._points - origin
        shift = (first / mass) @ offsets
        offsets -= shift
        i, j = integral.pairs.T
        half = (offsets[i].T * (np.where(i == j, 0.5, 1) * second / mass)) @ offsets[j]
        return origin + shift, half + half.T

    def _scaled_integral(self) -> tuple[SimplexIntegral, Floats, float]:
        """An integral, heights for it, and the log of its unit: in range whatever the scales."""
        _, exponents = np.frexp(self._points.max(axis=0) / 2 - self._points.min(axis=0) / 2)
        top = self._heights[self._simplices].max()
        points = np.ldexp(self._points, -exponents)
        is_steep = THIN * (top - self._heights.min()) > 1  # then the mass fills only a thin part
        is_thin = points.shape[1] > 2 and (is_steep or _is_thin(points))
        determinants = fine_determinants(points, self._simplices) if is_thin else None
        integral = SimplexIntegral(points, self._simplices, determinants=determinants)
        return integral, self._heights - top, float(top + np.log(2) * exponents.sum())

    @lazy_property
    def _locator(self) -> Locator:
        return Locator(self._points, self._simplices)

    @lazy_property
    def _slopes(self) -> Floats:
        return self._locator.index.slopes(self._heights)

    @lazy_property
    def _envelopes(self) -> tuple[Indices, Floats, Floats, Indices]:
        """The simplices, scales, cumulative masses and guide that `draw` describes."""
        integral, lowered, _ = self._scaled_integral()
        cumulative = np.cumsum(integral.masses(lowered))
        if not cumulative[-1] > 0:
            raise ValueError("the tent has no mass: its simplices have no volume")
        cumulative /= cumulative[-1]
        cells = 2 << len(cumulative).bit_length()
        guide = np.searchsorted(cumulative, np.arange(cells) / cells, side="right")

        order = np.argsort(-lowered[self._simplices], axis=1, kind="stable")
        simplices = np.take_along_axis(self._simplices, order, axis=1)
        rates = 1 + (lowered[simplices[:, :1]] - lowered[simplices])
        for _ in range(ENVELOPE_STEPS):
            scales = 1 / rates
            total = scales.sum(axis=1, keepdims=True)
            rates += total * (total - 1) / (scales**2).sum(axis=1, keepdims=True)
        return simplices, 1 / rates, cumulative, guide.astype(np.int32)


def _is_thin(points: Floats) -> bool:
    widths = np.linalg.svd(points[:: len(points) // GLANCE + 1] - points[0], compute_uv=False)
    return bool(widths[-1] < THIN * widths[0])


def _frozen(array: np.ndarray) -> np.ndarray:
    """A copy over immutable bytes, which no holder can make writeable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
