"""Whether a fit is a density of the shape that it claims, judged without the integral kernel."""

import numpy as np
from integral_twins import divided_exp

EPSILON = np.finfo(float).eps
MASS_TOLERANCE = 1e-8
HEIGHT_TOLERANCE = 1e-6  # nats
DEPTH_SHARE = 1e-9  # of the heights compared, which reach -1e8 beside an outlier
BLUR = 16 * EPSILON  # of a column's largest value: how well a computed point is known
PAIRS = 400


def faults(density, X, weights=None):
    """What is wrong with `density` as a fit of the rows X, (n, d). Empty if nothing is."""
    probe, found = Probe(density), []
    if abs(probe.masses.sum() - 1) > MASS_TOLERANCE + probe.mass_blur():
        found.append(f"mass: {probe.masses.sum() - 1:+.1e} from 1")
    if not density.gap >= 0:
        found.append(f"gap: {density.gap}")

    present = slice(None) if weights is None else weights > 0
    at_rows = density.logpdf(X[present])
    loglik = np.average(at_rows, weights=None if weights is None else weights[present])
    if not np.isfinite(at_rows).all():
        found.append("rows: logpdf is not finite")
    elif abs(loglik - density.loglik) > HEIGHT_TOLERANCE + DEPTH_SHARE * abs(loglik):
        found.append(f"loglik: {density.loglik - loglik:+.1e} from the mean of logpdf")
    if not (excess := probe.excess_at_mixes(X[present])) <= 0:
        found.append(f"mixes of rows: off by {excess:.1e}")
    if not np.isfinite(density.logpdf(probe.vertices)).all():
        found.append("vertices: logpdf is not finite")

    for name, excess in probe.excesses().items():
        if not excess <= 0:
            found.append(f"{name}: off by {excess:.1e}")
    return found


class Probe:
    """Random points of a fit's support, and the inequalities that must hold between them."""

    def __init__(self, density):
        self.density, self.rng = density, np.random.default_rng(0)
        self.points, self.simplices = density.points, density.simplices
        self.vertices = self.points[np.flatnonzero(np.bincount(self.simplices.ravel()))]
        self.blur = BLUR * abs(self.vertices).max(0)
        self.masses = self._masses()

    def _masses(self):
        _, exponents = np.frexp(np.ptp(self.vertices, axis=0))
        corners = np.ldexp(self.points[self.simplices], -exponents)  # exact, and of range about 1
        heights = self.density.heights[self.simplices] + np.log(2) * exponents.sum()
        means = divided_exp(np.sort(heights, axis=1))
        edges = corners[:, 1:] - corners[:, :1]
        # If elimination sees edges of like lengths, its rounding error goes by their product.
        _, powers = np.frexp(abs(edges).max(axis=2, keepdims=True))
        sizes = np.ldexp(abs(np.linalg.det(np.ldexp(edges, -powers))), powers.sum(axis=(1, 2)))
        errors = EPSILON * abs(edges).sum(axis=2).prod(axis=1) * means
        order = np.argsort(errors)
        slivers = order[np.cumsum(errors[order]) > MASS_TOLERANCE / 100]
        sizes[slivers] = [exact_size(simplex) for simplex in corners[slivers]]
        return sizes * means

    def mass_blur(self):
        """The mass that rounding can move: the blur, in standard deviations of the fit."""
        inside = self.draw()[0] - self.vertices[0]
        precision = np.linalg.pinv(np.atleast_2d(np.corrcoef(inside.T)))
        return (self.blur / inside.std(0)) @ np.sqrt(abs(np.diag(precision)))

    def draw(self):
        """Points and the tent over them. Half fall where the mass is, and half anywhere."""
        odds = self.masses / self.masses.sum() + 1 / len(self.masses)
        chosen = self.simplices[self.rng.choice(len(odds), PAIRS, p=odds / odds.sum())]
        shares = self.rng.dirichlet(np.ones(chosen.shape[1]), PAIRS)
        base, corners = self.points[chosen[:, 0]], self.points[chosen]
        inside = base + (shares[..., None] * (corners - base[:, None])).sum(1)
        return inside, (shares * self.density.heights[chosen]).sum(1)

    def excesses(self):
        """By how many nats each property fails beyond its tolerance, at worst."""
        (u, tent), (other, _) = self.draw(), self.draw()
        v = u + (other - u) * self.rng.choice([1, 0.3, 0.03], (PAIRS, 1))
        (low, high), (low_v, _) = self._span(u), self._span(v)
        found = {"interpolation": max(_excess(low, tent), _excess(tent, high))}

        pairs = {"concavity": [u + (v - u) / 2] * 2}
        if self.density.shape != "logconcave":
            pairs["supermodularity"] = np.minimum(u, v), np.maximum(u, v)
        if self.density.shape == "llc":
            lift = (v - u).max(1, keepdims=True).clip(0) * self.rng.random((PAIRS, 1))
            pairs["L♮-concavity"] = np.minimum(u + lift, v), np.maximum(u, v - lift)
        for name, (first, second) in pairs.items():
            found[name] = _excess(low + low_v, self._span(first)[1] + self._span(second)[1])
        return found

    def excess_at_mixes(self, rows):
        """By how many nats logpdf falls under its mean at a few rows, where they are mixed.

        Beside a far outlier, the mass and the simplices say little of where the other rows lie.
        """
        rng, corners = np.random.default_rng(1), self.simplices.shape[1]
        numbers = rng.integers(len(rows), size=(PAIRS, corners))
        chosen = rows[numbers]
        shares = rng.dirichlet(np.ones(corners), PAIRS)
        mixes = chosen[:, 0] + (shares[..., None] * (chosen - chosen[:, :1])).sum(1)
        distinct, places = np.unique(numbers, return_inverse=True)
        lows = self._span(rows[distinct])[0][places].reshape(shares.shape)
        return _excess((shares * lows).sum(1), self._span(mixes)[1])

    def _span(self, points):
        """Bounds on logpdf within the blur of each point. Both are -inf well outside."""
        moves = np.vstack([0 * self.blur, np.diag(self.blur), -np.diag(self.blur)])
        values = self.density.logpdf(points + moves[:, None])
        high = values.max(0)
        low = np.where(np.isfinite(values), values, high).min(0)
        spread = np.subtract(high, low, out=np.zeros(len(high)), where=np.isfinite(high))
        return low - spread, high + spread


def exact_size(corners):
    """|det| of the edges of a simplex, (d + 1, d), by Bareiss's elimination in integers."""
    ratios = [[x.as_integer_ratio() for x in corner] for corner in corners.tolist()]
    unit = max(below for corner in ratios for _, below in corner)
    base, *others = [[above * (unit // below) for above, below in corner] for corner in ratios]
    rows = [[x - origin for x, origin in zip(corner, base, strict=True)] for corner in others]
    last = 1
    while rows:
        rows.sort(key=lambda row: row[0] == 0)
        (pivot, *top), *rows = rows
        if pivot == 0:
            return 0.0
        rows = [
            [(pivot * x - first * y) // last for x, y in zip(row, top, strict=True)]
            for first, *row in rows
        ]
        last = pivot
    return abs(last) / unit ** len(base)


def _excess(smaller, larger):
    if not np.isfinite(smaller).all():
        return np.inf
    return (smaller - larger - HEIGHT_TOLERANCE - DEPTH_SHARE * abs(smaller)).max()
