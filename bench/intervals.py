"""How many held-out rows of four real tables the 90% prediction intervals cover.

Each table is one that scikit-learn ships. Its last listed column is predicted from the others by
a default MTP2 fit, in five-fold cross-validation. A row without an interval is not covered.
"""

import warnings

import numpy as np
from sklearn import datasets
from sklearn.model_selection import KFold

import mtp2core

TABLES = {
    "iris": ["sepal length (cm)", "petal length (cm)", "petal width (cm)"],
    "wine": ["total_phenols", "proanthocyanins", "od280/od315_of_diluted_wines", "flavanoids"],
    "diabetes": ["bmi", "bp", "s5", "target"],
    "breast_cancer": [
        "mean radius",
        "mean texture",
        "mean smoothness",
        "mean compactness",
        "worst radius",
    ],
}


def measure(X):
    """The mean automatic share, and the coverages without tails, with 0.05 and with that share."""
    shares, covered = [], np.zeros((3, len(X)), bool)
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        density = mtp2core.fit(X[train])
        laws = [density, density.with_tails(0.05), density.with_tails("auto")]
        shares.append(laws[-1].share)
        for hits, law in zip(covered, laws, strict=True):
            low, high = law.conditional_ppf(-1, X[test, :-1], [0.05, 0.95]).T
            hits[test] = (low <= X[test, -1]) & (X[test, -1] <= high)
    return np.mean(shares), covered.mean(axis=1)


def main():
    warnings.simplefilter("ignore", mtp2core.ShapeWarning)
    print('| Table | Rows × columns | No tails | 0.05 | "auto" | Its share |')
    print("|---|---|---|---|---|---|")
    for name, columns in TABLES.items():
        X = getattr(datasets, f"load_{name}")(as_frame=True).frame[columns].to_numpy()
        share, coverages = measure(X)
        cells = [name, f"{len(X)} × {len(columns)}", *(f"{each:.0%}" for each in coverages)]
        print("|", " | ".join(cells), f"| {share:.2f} |", flush=True)


if __name__ == "__main__":
    main()
