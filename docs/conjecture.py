"""Test whether the MTP2 estimate is linear on the cells of the paper's Algorithm 9.

    python docs/conjecture.py [--samples N]

It prints a line for each sample, and then the tables of open-questions.md.
"""

import argparse
import itertools
import warnings

import numpy as np
from scipy import linalg, optimize, spatial

import mtp2core
from mtp2core import geometry
from mtp2core._mesh.integral import SimplexIntegral

TOL = 1e-5  # nats
MAX_ITER = 250
MOST_RESIDUAL = 1e-6  # of the conjectured fit's optimality conditions


def draw(seed):
    """4 to 7 points in {0, …, 9}³, with skewed whole weights.

    An odd seed gives a chain whose convex hull is its MMconv, as the algorithm assumes.
    """
    rng = np.random.default_rng(seed)
    n = 4 + seed // 2 % 4
    while True:
        X = rng.integers(0, 10, (n, 3))
        if seed % 2:
            X = np.maximum.accumulate(np.sort(X, axis=0) * rng.integers(0, 2, X.shape))
        if len(np.unique(X, axis=0)) < n or np.linalg.matrix_rank(X - X[0]) < 3:
            continue
        if seed % 2 == 0 or geometry.min_max_hull(X).volume < spatial.ConvexHull(X).volume + 1e-9:
            return X, np.ceil(5 * rng.exponential(size=n) ** 2).astype(int)


def cone(points, cells):
    """A basis of the heights that are linear on each cell, and the constraints of concavity in it.

    The walls are bimonotone, so such heights are MTP2 if they are concave.
    """
    affine = np.column_stack([np.ones(len(points)), points])
    unit = np.eye(len(points))

    def excess(cell, where):
        """The cell's plane less the heights at some points, as a linear map of the heights."""
        return affine[where] @ np.linalg.pinv(affine[cell]) @ unit[cell] - unit[where]

    bends = np.vstack([excess(cell, cell) for cell in cells])
    squares, axes = linalg.eigh(bends.T @ bends)
    basis = axes[:, squares < 1e-11]
    walls = [np.zeros(basis.shape[1])]
    for one, other in itertools.combinations(cells, 2):
        if len(np.intersect1d(one, other)) >= 3:
            slacks = excess(one, other) @ basis
            walls.append(slacks[np.linalg.norm(slacks, axis=1).argmax()])
    walls = np.array(walls)
    lengths = np.linalg.norm(walls, axis=1)
    walls = walls[lengths > 1e-7] / lengths[lengths > 1e-7, None]
    return basis, walls[np.unique(walls.round(6), axis=0, return_index=True)[1]]


def conjectured(X, weights):
    """The best log-likelihood that is linear on each cell, its residual, and the cell count."""
    points, cells = geometry.candidate_subdivision(X, weights)
    simplices = np.vstack([cell[spatial.Delaunay(points[cell]).simplices] for cell in cells])
    integral = SimplexIntegral(points, simplices.astype(np.int32))
    basis, walls = cone(points, cells)
    mean = weights @ basis[: len(X)] / weights.sum()

    def objective(shares):
        gradient = np.empty(len(points))
        mass = integral(np.minimum(basis @ shares, 50), gradient)
        return mass - mean @ shares, gradient @ basis - mean

    concave = {"type": "ineq", "fun": lambda shares: walls @ shares, "jac": lambda _: walls}
    shares = basis.sum(axis=0) * -np.log(integral(np.zeros(len(points))))
    for _ in range(3):
        shares = optimize.minimize(
            objective,
            shares,
            jac=True,
            method="SLSQP",
            constraints=[concave] if len(walls) else [],
            options={"maxiter": 1000, "ftol": 1e-15},
        ).x

    # At the optimum no wall is broken, and the gradient is a non-negative mix of the tight ones.
    value, gradient = objective(shares)
    slacks = walls @ shares
    tight = np.vstack([0 * shares, walls[slacks < 1e-6]])
    residual = max(optimize.nnls(tight.T, gradient)[1], -slacks.min(initial=0))
    return 1 - value, residual, len(cells)


def rival(X, weights, loglik):
    """The package's fit, until it proves TOL or leads `loglik` by more than its own gap."""

    def stop(progress):
        if progress.loglik - loglik > max(progress.gap, TOL):
            raise StopIteration

    return mtp2core.fit(X, weights, shape="mtp2", tol=TOL, max_iter=MAX_ITER, callback=stop)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--samples", type=int, default=100)
    warnings.simplefilter("ignore", mtp2core.ConvergenceWarning)
    warnings.simplefilter("ignore", mtp2core.ShapeWarning)
    gaps = [[], []]
    beaten = []
    for seed in range(parser.parse_args().samples):
        X, weights = draw(seed)
        try:
            loglik, residual, count = conjectured(X, weights)
        except mtp2core.TooLargeError:
            print(seed, "has too large a subdivision")
            continue
        if not residual < MOST_RESIDUAL:
            print(f"{seed} is left out: its conjectured fit is not optimal, {residual=:.0e}")
            continue
        fit = rival(X, weights, loglik)
        lead = fit.loglik - loglik
        print(f"{seed} {count} cells, {residual=:.0e} {lead=:.1e} {fit.gap=:.1e}", flush=True)
        gaps[seed % 2].append(np.inf if lead > TOL else min(lead + fit.gap, 1e9))
        if lead > TOL:
            points = " ".join("".join(map(str, row)) for row in X)
            beaten.append(
                f"{seed},{points},{' '.join(map(str, weights))},{loglik:.5f},{fit.loglik:.5f}"
            )

    print("\n| The conjectured fit is | Chains | Others |\n|---|---|---|")
    others, chains = map(np.array, gaps)
    print(f"| proven optimal within {TOL:g} nats | {sum(chains <= TOL)} | {sum(others <= TOL)} |")
    print(f"| beaten | {sum(np.isinf(chains))} | {sum(np.isinf(others))} |")
    print(f"| tested | {len(chains)} | {len(others)} |")
    print("\nseed,points,weights,conjectured,valid", *beaten, sep="\n")


if __name__ == "__main__":
    main()
