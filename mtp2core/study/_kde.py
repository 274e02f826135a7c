"""scipy's `gaussian_kde` as an estimate that `mtp2core.metrics` can measure."""

import numpy as np
from scipy import ndimage, stats

from .._utils.typing import Floats

EXACT_ROWS = 500  # up to here the plain sum is as quick as a grid
CELLS_PER_BANDWIDTH = 5  # binning then moves the density by about 1e-3 of one kernel's peak
MARGIN = 7  # bandwidths, past which a kernel is below 1e-10 of its peak
MAX_CELLS = 1 << 23


class KernelEstimate:
    """`gaussian_kde` with Scott's bandwidth. A large sample is binned, to cost n and not n·m."""

    def __init__(self, points: Floats) -> None:
        self._kde = stats.gaussian_kde(points.T)
        self._mean = points.mean(axis=0)
        self._cov = np.cov(points.T, bias=True) + self._kde.covariance
        self._grid: Floats | None = None
        if len(points) > EXACT_ROWS:
            self._bin(points)

    def _bin(self, points: Floats) -> None:
        root = np.linalg.cholesky(self._kde.covariance)
        self._to_cells = np.linalg.inv(root).T * CELLS_PER_BANDWIDTH
        places = (points - self._mean) @ self._to_cells
        self._corner = places.min(axis=0) - MARGIN * CELLS_PER_BANDWIDTH
        places -= self._corner
        shape = np.ceil(places.max(axis=0)) + MARGIN * CELLS_PER_BANDWIDTH + 1
        if shape.prod() > MAX_CELLS:
            return
        counts, cells = np.zeros(shape.astype(int)), places.astype(int)
        for offset in np.ndindex((2,) * len(shape)):
            shares = (1 - np.abs(places - cells - offset)).prod(axis=1)
            np.add.at(counts, tuple((cells + offset).T), shares)
        # Linear binning adds a variance of 1/6 cell², and the cubic B-spline that reads it 1/3.
        sigma = np.sqrt(CELLS_PER_BANDWIDTH**2 - 1 / 6 - 1 / 3)
        self._grid = ndimage.gaussian_filter(counts, sigma, mode="constant", truncate=MARGIN)
        self._grid *= abs(np.linalg.det(self._to_cells)) / len(points)

    def logpdf(self, points: Floats) -> Floats:
        points = np.reshape(points, (-1, len(self._mean)))
        if self._grid is None:
            values = self._kde.pdf(points.T)
        else:
            places = (points - self._mean) @ self._to_cells - self._corner
            values = ndimage.map_coordinates(self._grid, places.T, order=3, prefilter=False)
        with np.errstate(divide="ignore"):
            return np.log(values)

    def pdf(self, points: Floats) -> Floats:
        return np.exp(self.logpdf(points))

    def mean(self) -> Floats:
        return self._mean

    def cov(self) -> Floats:
        return self._cov
