"""The samples of a study, and the fingerprints that tie a file's rows to their distribution.

A fingerprint is a hash of a few draws, a hyphen, and a hash of the log-density about them. One
without the hyphen marks a file whose samples come from NumPy's plain generator.
"""

import hashlib
import inspect
from collections.abc import Collection
from typing import Any

import numpy as np

from .._utils.checks import whole_number
from .._utils.typing import Floats
from ._distributions import distribution
from ._generator import PortableGenerator
from ._streams import entropy_of, seeded

GeneratorType = type[np.random.Generator]

FINGERPRINT_DRAWS = 16


def draw(
    name: str,
    n: int,
    replicate: int,
    *,
    seed: int = 0,
    truth: Any = None,
    fingerprint: str | None = None,
) -> Floats:
    """The sample behind a row of a study, which every shape and estimator shares.

    Parameters
    ----------
    name : str
        The row's ``distribution``.
    n, replicate, seed : int
        The row's cells of those names.
    truth : object, optional
        The distribution itself, if `name` is one of your own.
    fingerprint : str, optional
        The row's ``fingerprint``, to check that this is its sample. A Gaussian in d ≥ 3
        needs it if the file has fingerprints without a hyphen, since those are drawn by NumPy.

    Returns
    -------
    ndarray, shape (n, d)

    Raises
    ------
    ValueError
        If the distribution does not draw what `fingerprint` records.

    Examples
    --------
    >>> from mtp2core import study
    >>> study.draw("gaussian:d=3", 50, 0).shape
    (50, 3)
    """
    n = whole_number(n, "n")
    replicate = whole_number(replicate, "replicate", 0)
    seed = whole_number(seed, "seed", 0)
    if truth is None:
        truth = distribution(name)
    if fingerprint is None:
        return sample(name, truth, n, replicate, seed, PortableGenerator)
    if not isinstance(fingerprint, str):
        raise TypeError(f"fingerprint must be the text in a row's cell, not {fingerprint!r}")
    return sample(name, truth, n, replicate, seed, recorded_generator(name, truth, [fingerprint]))


def sample(
    name: str, truth: Any, n: int, replicate: int, seed: int, generator: GeneratorType
) -> Floats:
    """The (n, d) sample of `draw`, for checked arguments, from a generator of this type."""
    entropy = entropy_of(seed, str(name), n, replicate)
    rng = generator(np.random.PCG64(entropy))
    # The other generators are seeded for a truth that ignores `rng`.
    with seeded(entropy, name, truth), np.errstate(under="ignore"):
        if hasattr(truth, "rvs"):
            points = truth.rvs(size=n, random_state=rng)
        elif _names_rng(truth.sample):
            points = truth.sample(n, rng=rng)
        else:
            points = truth.sample(n, rng)
    if n > 1 and np.shape(points)[:1] != (n,):
        raise ValueError(f"{name!r} drew the shape {np.shape(points)} when asked for {n} rows")
    return np.reshape(points, (n, -1))


def _names_rng(method: Any) -> bool:
    """Whether it takes ``rng`` by keyword only, as ``scipy.stats.Normal().sample`` does."""
    try:
        rng = inspect.signature(method).parameters["rng"]
    except (KeyError, ValueError):  # a compiled method may have no signature
        return False
    return rng.kind is rng.KEYWORD_ONLY


def check_distribution(name: str, truth: Any) -> None:
    """Refuse an object that a study cannot draw from."""
    needs = (
        f"the distribution {name!r} needs logpdf, and rvs(size, random_state) or "
        "sample(size, rng), as a scipy.stats distribution with its parameters set or a fit has"
    )
    if not (hasattr(truth, "rvs") or hasattr(truth, "sample")) or not hasattr(truth, "logpdf"):
        raise TypeError(f"{needs}; not {truth!r}")
    try:
        _first_draws(name, truth, PortableGenerator)
    except TypeError as error:
        raise TypeError(f"{needs}; drawing from it failed: {error}") from error


def fingerprint_of(name: str, truth: Any, generator: GeneratorType) -> str:
    """A word that changes with the distribution behind a name, but not with its last bits."""
    points = _first_draws(name, truth, generator)
    return f"{_hash_draws(points)}-{_hash_density(truth, points)}"


def recorded_generator(name: str, truth: Any, fingerprints: Collection[str]) -> GeneratorType:
    """The generator that gives the draws of rows with these fingerprints."""
    candidates = [PortableGenerator, np.random.Generator]
    if any("-" not in fingerprint for fingerprint in fingerprints):
        candidates.reverse()
    recorded = {fingerprint.partition("-")[0] for fingerprint in fingerprints}
    for generator in candidates:
        if recorded <= {_hash_draws(_first_draws(name, truth, generator))}:
            return generator
    raise ValueError(
        f"the rows were drawn from another distribution named {name!r}, or on another kind of "
        "processor: restore that, or choose another file name"
    )


def _first_draws(name: str, truth: Any, generator: GeneratorType) -> Floats:
    """The (`FINGERPRINT_DRAWS`, d) points that a fingerprint is made from."""
    return sample(name, truth, FINGERPRINT_DRAWS, 0, 0, generator)


def _hash_draws(points: Floats) -> str:
    """A fingerprint's first half: a hash of the first point, and the others' offsets from it."""
    # Differences keep the digits of a narrow law far from 0. The letter makes it text in a CSV.
    offsets = points[1:] - points[0]
    return "x" + _hash(np.concatenate([points[0], offsets.ravel()]))


def _hash_density(truth: Any, points: Floats) -> str:
    """A fingerprint's second half: a hash of `logpdf` at the points, and further out."""
    # Stretching the draws threefold reaches the tails, and past the edge of a support.
    centre = points.mean(axis=0)
    probes = np.vstack([points, centre + 3 * (points - centre)])
    if probes.shape[1] == 1:
        probes = probes[:, 0]
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(truth.logpdf(probes), dtype=float).ravel()
        except Exception:  # each row will record the error
            values = np.empty(0)
        # A logarithm near 0 has no significant digits. Adding 0 turns −0 into 0.
        return _hash(values.round(6) + 0.0)


def _hash(values: Floats) -> str:
    """Eight hexadecimal digits that depend on six significant digits of each value."""
    digits = " ".join(f"{value:.5e}" for value in values)
    return hashlib.sha256(digits.encode()).hexdigest()[:8]
