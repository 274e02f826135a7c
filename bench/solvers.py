"""Time Newton's method beside Frank–Wolfe with each oracle, and print a Markdown table.

    python bench/solvers.py --n 55 --seed 0

The sample is standard Gaussian in the plane, and LLC rounds it to 0.1.
"""

import argparse
import time
import warnings

import numpy as np

import mtp2core

SHAPES = {"MTP2": {"shape": "mtp2"}, "LLC": {"shape": "llc", "resolution": 0.1}}
METHODS = {
    "newton": {"method": "newton"},
    "osqp": {"method": "frank-wolfe", "oracle": "osqp"},
    "lp": {"method": "frank-wolfe", "oracle": "lp"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--n", type=int, default=55)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    X = np.random.default_rng(args.seed).standard_normal((args.n, 2))
    warnings.simplefilter("ignore", mtp2core.ConvergenceWarning)

    print("| Shape | Solver | `loglik` | `gap` | `converged` | Steps | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    for shape, options in SHAPES.items():
        for name, method in METHODS.items():
            mtp2core.fit([[0, 0], [1, 0], [0, 1], [2, 2]], shape=options["shape"], **method)
            start = time.process_time()  # the small fit has paid for the imports
            density = mtp2core.fit(X, **options, **method)
            seconds = time.process_time() - start
            print(
                f"| {shape} | {name} | {density.loglik:.6f} | {density.gap:.0e} "
                f"| {density.converged} | {density.n_iter} | {seconds:#.3g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
