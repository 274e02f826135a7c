"""Write sample.csv: the simulated heights (cm) and arm spans (cm) of 60 people."""

from pathlib import Path

import numpy as np

MEAN = [171.0, 173.0]
COV = [[81.0, 63.0], [63.0, 100.0]]  # a correlation of 0.7

if __name__ == "__main__":
    people = np.random.default_rng(1).multivariate_normal(MEAN, COV, 60, method="cholesky")
    path = Path(__file__).with_name("sample.csv")
    np.savetxt(path, people, fmt="%.1f", delimiter=",", header="height,span", comments="")
