"""The fitted object."""

from collections.abc import Sequence

import numpy as np
from scipy import LowLevelCallable

from .._mesh.tent import Tent
from .._utils.arguments import Share, read_only, tail_share
from .._utils.errors import ignoring_underflow
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Indices
from . import storage
from .archive import Destination, Origin
from .outside import chance_outside
from .section import Section
from .smoothed import Smoothed, choose_kernel
from .tailed import Tailed, gaussian_cov
from .tent_law import TentLaw


class Density(TentLaw):
    """A fitted density: the exponential of a concave, piecewise-linear tent.

    `mtp2core.fit` and `mtp2core.load` make these. They are immutable, picklable and safe to
    share between threads.

    Attributes
    ----------
    shape : {"mtp2", "llc", "logconcave"}
        The class that the density belongs to.
    loglik : float
        The weighted mean of `logpdf` over the sample, in nats.
    gap : float
        A proven bound on how far `loglik` is below the best in the class, or ``inf``. It also
        bounds the KL divergence from the exact estimate to this fit.
    converged : bool
        Whether `gap` is within the tolerance: `tol`, or the default for this kind of sample. That
        default is loose for three or more columns, so read `gap` too.
    n_iter : int
        The number of steps taken.
    n, d : int
        The sample's rows and columns.
    names : tuple of str or None
        The sample's column names.
    """

    loglik: float
    gap: float
    converged: bool
    n_iter: int
    n: int
    _tent: Tent
    _sample_cov: Floats

    def __init__(
        self,
        tent: Tent,
        *,
        shape: str,
        loglik: float,
        gap: float,
        converged: bool,
        n_iter: int,
        n: int,
        names: Sequence[str] | None,
        sample_cov: Floats,
    ) -> None:
        d = tent.points.shape[1]
        self._set(
            _tent=tent,
            _section=Section(tent, {}),
            _axes=list(range(d)),
            _sample_cov=np.array(sample_cov, dtype=np.float64).reshape(d, d),
            shape=str(shape),
            loglik=float(loglik),
            gap=float(gap),
            converged=bool(converged),
            n_iter=int(n_iter),
            n=int(n),
            d=d,
            names=None if names is None else tuple(map(str, names)),
        )

    def __repr__(self) -> str:
        names = "" if self.names is None else f", names={self.names}"
        return (
            f"Density(shape={self.shape!r}, n={self.n}, d={self.d}{names}, "
            f"loglik={self.loglik:.6f}, gap={self.gap:.1e}, converged={self.converged})"
        )

    @property
    def points(self) -> Floats:
        """(N, d) tent poles, in the sample's coordinates."""
        return read_only(self._tent.points)

    @property
    def heights(self) -> Floats:
        """(N,) log-density at `points`."""
        return read_only(self._tent.heights)

    @property
    def simplices(self) -> Indices:
        """(T, d + 1) rows of `points` that tile the support. `logpdf` is linear on each.

        Raises `TooLargeError` for a lattice in so many dimensions that they cannot be listed.
        """
        return read_only(self._tent.simplices)

    @property
    def sample_cov(self) -> Floats:
        """(d, d) weighted covariance of the sample, with divisor n."""
        return read_only(self._sample_cov)

    @ignoring_underflow
    def smoothed(self, *, keep_shape: bool = False) -> Smoothed:
        """This fit convolved with a Gaussian, so that `logpdf` is finite everywhere.

        The Gaussian's covariance is ``sample_cov - cov()``, which restores the sample's. The
        result is log-concave, but need not be MTP2 or LLC. Where that difference is not positive
        definite, only its diagonal is used: that restores the variances and keeps the fit's shape.
        The result's ``restores`` and ``shape`` say which happened.

        Parameters
        ----------
        keep_shape : bool
            Always use the diagonal.

        Returns
        -------
        Smoothed
            With ``logpdf``, ``pdf``, ``sample``, ``rvs``, ``mean``, ``cov`` and ``marginal``. Its
            density is exact for d ≤ 2, and a repeatable quasi-Monte Carlo estimate beyond.

        See Also
        --------
        with_tails : Better for scoring held-out rows.

        Examples
        --------
        >>> import mtp2core
        >>> smooth = mtp2core.fit([0.0, 1.0]).smoothed()
        >>> smooth.var().round(2), smooth.logpdf([3.0]).round(0)
        (array([0.25]), array([-15.]))
        """
        return Smoothed(self, *choose_kernel(self.cov(), self._sample_cov, self.n, keep_shape))

    @ignoring_underflow
    def with_tails(self, share: Share = 0.05) -> Tailed:
        """This fit mixed with the sample's Gaussian, to score and to predict any new row.

        A fit is 0 outside its support, so one new row there makes a held-out log-likelihood
        ``-inf``, and has no conditional. The mixture is positive everywhere, and is at most
        ``-log(1 - share)`` nats below the fit anywhere. It has no shape.

        Parameters
        ----------
        share : float or "auto"
            The Gaussian's weight, between 0 and 1. "auto" grows with the chance that a new row
            lies outside the support, which is large for few rows or many columns.

        Returns
        -------
        Tailed
            With its own ``logpdf``, ``sample``, ``marginal``, ``conditional_ppf`` and so on.

        See Also
        --------
        smoothed : Positive everywhere and log-concave, but its tails are too thin to score by.

        Notes
        -----
        The Gaussian has the covariance `sample_cov` and the fit's `mean`, which for an exact
        estimate is the sample's. If the sample lies in a hyperplane, as it may under MTP2 or
        LLC, the Gaussian keeps only the variances.

        "auto" is 3s / (1 + 2s), where s is the chance that a draw from `smoothed` lies outside the
        support of `n` others. It is simulated with a fixed seed, so a saved fit gives the same.
        It takes the rows for distinct and of equal weight: otherwise give a number.

        Examples
        --------
        >>> import mtp2core
        >>> density = mtp2core.fit([0.0, 1.0])
        >>> density.logpdf([2.0]), density.with_tails().logpdf([2.0]).round(1)
        (array([-inf]), array([-7.7]))
        """
        checked = tail_share(share, "share")
        cov = gaussian_cov(self._sample_cov)
        return Tailed(self, cov, self._auto_share if checked == "auto" else checked)

    @lazy_property
    def _auto_share(self) -> float:
        """The Gaussian must also cover the thin edge of the fit, so its share exceeds the chance.

        The formula is empirical: it lost the least held-out log-likelihood to the best share.
        """
        chance = chance_outside(self.smoothed()._sample, self.d, self.n, self.shape)
        return 3 * chance / (1 + 2 * chance)

    def low_level_logpdf(self) -> LowLevelCallable:
        """`logpdf` of one point as a C function, for compiled callers such as numba or QUADPACK.

        Returns
        -------
        scipy.LowLevelCallable
            Of ``double (int d, double *point, void *user_data)``. Its ``function`` and
            ``user_data`` are ctypes objects.

        Notes
        -----
        The function needs no GIL, and threads may share it. It gives ``-inf`` outside the support,
        and NaN if a coordinate is NaN or if `d` is not the density's. It stays valid for as long
        as the result, its ``function`` or its ``user_data`` is kept, even if the density is not.
        It cannot be pickled: send the density to another process, and call this there.

        Examples
        --------
        >>> import ctypes, mtp2core
        >>> logpdf = mtp2core.fit([0.0, 2.0]).low_level_logpdf()
        >>> round(logpdf.function(1, (ctypes.c_double * 1)(0.5), logpdf.user_data), 4)
        -0.6931
        """
        return self._section.low_level_logpdf

    def save(self, path: Destination) -> None:
        """Write a versioned ``.npz`` file, for `mtp2core.load` to read.

        Parameters
        ----------
        path : str, path-like or binary file object
            A path is replaced atomically. A file object is written where it stands, and left open.
        """
        facts = {name: getattr(self, name) for name in storage.FACTS}
        storage.write(path, self._tent, self._sample_cov, facts)


def load(path: Origin) -> Density:
    """Read a fit that `Density.save` or ``mtp2core fit -o`` wrote.

    Nothing in the file is run or unpickled. Files from every earlier release can be read.

    Parameters
    ----------
    path : str, path-like or binary file object
        The file's exact name, with no suffix added. A file object is read from where it stands to
        its end, and left open.

    Returns
    -------
    Density
        Equal to the saved one in every member.

    Raises
    ------
    ValueError
        If the file is truncated, foreign, inconsistent, or from a newer release.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile, mtp2core
    >>> density = mtp2core.fit([0.0, 1.0, 1.5, 4.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     density.save(pathlib.Path(folder, "fit.npz"))
    ...     mtp2core.load(pathlib.Path(folder, "fit.npz")).loglik == density.loglik
    True
    """
    tent, sample_cov, facts = storage.read(path)
    return Density(tent, sample_cov=sample_cov, **facts)
