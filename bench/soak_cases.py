"""The soak's random fits. A case depends only on the seed and its number."""

import itertools
from dataclasses import dataclass, field

import numpy as np

SHAPES = ("mtp2", "llc", "logconcave")
DIMENSION_ODDS = {1: 0.25, 2: 0.65, 3: 0.08, 4: 0.02}
MOST_ROWS = {1: 3000, 2: 40, 3: 20, 4: 10}
LARGE_ODDS, LARGE_FACTOR = 0.02, 100  # a few cases have up to this many times more rows
FRANK_WOLFE_ODDS, FRANK_WOLFE_ROWS = 0.02, 7
FRANK_WOLFE_STEPS = 12  # of the resolution across an LLC sample, at most
FLAT = 1e-13  # of a column's largest value; a sample no thicker than this has no volume
FIRST_FAR = 10**9  # the cases with far outliers are numbered apart, from here
FAR_POWERS = (6, 13)  # of ten; how far out they lie
HELD = 1e9  # no row that is nearer may be refused


@dataclass
class Case:
    """`X` and `weights` are plain float arrays. `kind` may also name how they are passed."""

    kind: str
    X: np.ndarray
    weights: np.ndarray | None
    options: dict = field(default_factory=dict)

    def __str__(self):
        options = " ".join(str(value) for value in self.options.values())
        return f"{self.kind} n={len(self.X)} d={self.X.shape[1]} {options}"

    def argument(self, folder):
        """The rows as the caller passes them."""
        return CONTAINERS.get(self.kind, lambda X, folder: X.copy())(self.X, folder)

    def fitted_rows(self):
        step = self.options.get("resolution")
        return self.X if step is None else np.rint(self.X / step) * step

    def may_be_too_far(self):
        return self.kind in FAR_KINDS and abs(self.X).max() > HELD

    def has_estimate(self):
        """Whether the smallest support of the shape around the rows has a volume."""
        if self.kind in FAR_KINDS:
            return True
        X = self.fitted_rows()[slice(None) if self.weights is None else self.weights > 0]
        sizes, d = abs(X).max(0), X.shape[1]
        if (np.ptp(X, axis=0) <= FLAT * sizes).any():
            return False
        unit = (X - X[0]) / sizes
        if self.options["shape"] == "logconcave":
            return np.linalg.matrix_rank(unit, FLAT) == d
        for i, j in zip(*np.triu_indices(d, 1), strict=True):
            if self.options["shape"] == "llc":
                if np.ptp(X[:, i] - X[:, j]) <= FLAT * max(sizes[[i, j]]):
                    return False
            elif np.linalg.matrix_rank(unit[:, [i, j]], FLAT) < 2 and unit[:, i] @ unit[:, j] > 0:
                return False
        return True


def case_numbers():
    """Every number, in an order that takes the kinds in turn."""
    for turn in itertools.count():
        for first, kinds in ((0, PLAIN_KINDS), (FIRST_FAR, FAR_KINDS)):
            yield from range(first + turn * len(kinds), first + (turn + 1) * len(kinds))


def kind_of(number):
    if number < FIRST_FAR:
        return PLAIN_KINDS[number % len(PLAIN_KINDS)]
    return FAR_KINDS[(number - FIRST_FAR) % len(FAR_KINDS)]


def make_case(seed, number):
    rng = np.random.default_rng([seed, number])
    kind = kind_of(number)
    if kind in FAR_KINDS:
        return _far_case(rng, kind)
    d = int(rng.choice(list(DIMENSION_ODDS), p=list(DIMENSION_ODDS.values())))
    options, most = {"shape": str(rng.choice(SHAPES))}, MOST_ROWS[d]
    if rng.random() < FRANK_WOLFE_ODDS:
        options |= {"method": "frank-wolfe", "oracle": str(rng.choice(["osqp", "lp"]))}
        d, most = min(d, 2), FRANK_WOLFE_ROWS
    elif rng.random() < LARGE_ODDS:
        most *= LARGE_FACTOR
    n = round(np.exp(rng.uniform(np.log(d + 2), np.log(most))))

    X = _correlated(rng, n, d, rng.uniform(-0.9 / max(d - 1, 1), 0.9))
    X = np.array(ROWS[kind](rng, X), dtype=float, order="C") if kind in ROWS else X
    weights = WEIGHTS[kind](rng, X).astype(float) if kind in WEIGHTS else None
    if "method" in options and options["shape"] == "llc":
        span = np.ptp(X, axis=0).max() or 1.0
        options["resolution"] = float(2 ** np.ceil(np.log2(span / FRANK_WOLFE_STEPS)))
    return Case(kind, X, weights, options)


def _far_case(rng, kind):
    """One row far out in any direction, or up to two with a code for missing in some column."""
    d = int(rng.choice([3, 4]))
    X = _correlated(rng, rng.integers(d + 4, MOST_ROWS[d], endpoint=True), d, rng.uniform(0, 0.9))
    distance, count = 10 ** rng.uniform(*FAR_POWERS), 1
    if rng.random() < 0.5:
        X[0] = distance * rng.uniform(-0.5, 1, d)
    else:
        count = rng.integers(1, 3)
        X[np.arange(count), rng.integers(d, size=count)] = np.rint(distance)
    weights = None
    if kind == "far-light":
        weights = np.where(np.arange(len(X)) < count, 10 ** rng.uniform(-14, -4), 1.0)
    return Case(kind, X, weights, {"shape": str(rng.choice(SHAPES))})


def _correlated(rng, n, d, rho):
    return rng.standard_normal((n, d)) @ np.linalg.cholesky(rho + (1 - rho) * np.eye(d)).T


def _nearly_collinear(rng, X):
    X[:, -1] = rng.choice([-0.9999, 0.9999]) * X[:, 0] + np.sqrt(1 - 0.9999**2) * X[:, -1]
    return X


def _full_grid(rng, X):
    d = X.shape[1]
    sides = rng.integers(2, max(3, round(len(X) ** (1 / d))), d, endpoint=True)
    return np.indices(sides).reshape(d, -1).T * rng.choice([1, 0.1, 2.5])


def _last_bit(rng, X):
    tenths, part = np.rint(2 * X), rng.integers(0, 3, X.shape)
    return (tenths - part) / 10 + part / 10


def _outlier(rng, X):
    direction = rng.standard_normal(X.shape[1])
    X[0] = 1e6 * direction / np.linalg.norm(direction)
    return X


def _line(rng, X, sign):
    slopes = rng.choice([0.5, 1, 1.7, 3], X.shape[1])
    slopes[-1] *= sign
    return X[:, :1] * slopes + rng.integers(-3, 4, X.shape[1])


def _some(rng, n, value):
    """Weights of 1, with about a quarter at `value`."""
    return np.where(np.append(False, rng.random(n - 1) < 0.25), value, 1.0)


def _importance(rng, X):
    """The ratio of a narrower, shifted Gaussian to the one that the rows came from."""
    shifted = (X - rng.uniform(-0.5, 0.5, X.shape[1])) / rng.uniform(0.3, 0.8)
    return np.exp(((X**2).sum(1) - (shifted**2).sum(1)) / 2)


def _read_only(X, folder):
    X = X.copy()
    X.flags.writeable = False
    return X


def _mapped(X, folder):
    np.save(folder / "rows.npy", X)
    return np.load(folder / "rows.npy", mmap_mode="r")


ROWS = {
    "gaussian": lambda rng, X: X,
    "skewed": lambda rng, X: np.exp(X),
    "very-skewed": lambda rng, X: np.exp(X * rng.uniform(1, 2.5, X.shape[1])),
    "zero-heavy": lambda rng, X: np.maximum(np.exp(X) - rng.uniform(0.5, 1.2), 0),
    "few-points": lambda rng, X: X[: rng.integers(2, 4)],
    "scales": lambda rng, X: X * rng.permutation(np.resize([1e8, 1], X.shape[1])),
    "offset": lambda rng, X: X + rng.permutation(np.resize([1e9, 0], X.shape[1])),
    "ties": lambda rng, X: np.rint(X * rng.uniform(0.7, 3)) * rng.choice([1, 0.1, 0.25]),
    "grid": _full_grid,
    "last-bit": _last_bit,
    "float32": lambda rng, X: X.round(1).astype(np.float32),
    "collinear": _nearly_collinear,
    "outlier": _outlier,
    "cauchy": lambda rng, X: X / rng.standard_normal((len(X), 1)),
    "falling-line": lambda rng, X: _line(rng, X, -1),
    "rising-line": lambda rng, X: _line(rng, X, 1),
    "integer": lambda rng, X: np.rint(3 * X),
    "boolean": lambda rng, X: X > 0,
}
WEIGHTS = {
    "integer-weights": lambda rng, X: rng.integers(1, 20, len(X)),
    "zero-weights": lambda rng, X: _some(rng, len(X), 0),
    "tiny-weights": lambda rng, X: _some(rng, len(X), 1e-300) * (1 if rng.random() < 0.8 else 1e-8),
    "spread-weights": lambda rng, X: 10 ** rng.uniform(-12, 0, len(X)),
    "importance-weights": _importance,
}
CONTAINERS = {
    "list": lambda X, folder: X.tolist(),
    "integer": lambda X, folder: X.astype(np.int16),
    "boolean": lambda X, folder: X.astype(bool),
    "float32": lambda X, folder: X.astype(np.float32),
    "fortran": lambda X, folder: np.array(X, order="F"),
    "strided": lambda X, folder: X[::-1].repeat(2, axis=1)[::-1, ::2],
    "read-only": _read_only,
    "memory-mapped": _mapped,
    "masked": lambda X, folder: np.ma.masked_equal(X, X[-1, -1]),
    "transposed": lambda X, folder: np.resize(X, (50, X.shape[1])).T,
}
# The word that the refusal of such an argument must hold.
REFUSED = {"masked": "mask", "transposed": "transposed"}
PLAIN_KINDS = list(ROWS | WEIGHTS | CONTAINERS)
FAR_KINDS = ["far-heavy", "far-light"]
KINDS = PLAIN_KINDS + FAR_KINDS
