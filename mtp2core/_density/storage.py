"""Saved fits. docs/file-format.md is the specification, and every later release must keep to it."""

import json
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._mesh.lattice_tent import LatticeTent
from .._mesh.simplex_tent import SimplexTent
from .._mesh.simplices import MAX_COORDINATE
from .._mesh.tent import Tent
from .._utils.typing import Floats
from .archive import Archive, Destination, Origin, opened, write_arrays

FORMAT = "mtp2core"
VERSION = 1
MASS_TOLERANCE = 1e-6  # nats; fits are within 1e-12, so only a changed tent is past this
COVARIANCE_TOLERANCE = 1e-9  # of a correlation; what rounding may leave of symmetry and of |ρ| ≤ 1


def _is_count(value: Any) -> bool:
    """Whether a value from JSON is a non-negative integer of 64 bits."""
    return type(value) is int and 0 <= value < 2**63


def _is_number(value: Any) -> bool:
    """Whether a value from JSON is a finite number that float64 can hold."""
    return type(value) in (int, float) and abs(value) <= float(np.finfo(float).max)


def _is_names(value: Any) -> bool:
    """Whether a value from JSON is a list of strings."""
    return type(value) is list and all(type(name) is str for name in value)


FIELDS: dict[str, Callable[[Any], bool]] = {
    "tent": lambda value: value in ("simplices", "lattice"),
    "shape": lambda value: value in ("mtp2", "llc", "logconcave"),
    "loglik": _is_number,
    "gap": lambda value: value is None or (_is_number(value) and value >= 0),
    "converged": lambda value: type(value) is bool,
    "n_iter": _is_count,
    "n": _is_count,
    "names": lambda value: value is None or _is_names(value),
}
FACTS = tuple(name for name in FIELDS if name != "tent")


def write(file: Destination, tent: Tent, sample_cov: Floats, facts: Mapping[str, Any]) -> None:
    """Write a fit to a path, atomically, or to a file object.

    `facts` has a value for each of `FACTS`.
    """
    arrays: dict[str, np.ndarray]
    if isinstance(tent, LatticeTent):
        kind = "lattice"
        arrays = {"origin": tent.origin, "step": tent.step, "bounds": tent.lattice.bounds}
    else:
        kind, arrays = "simplices", {"points": tent.points, "simplices": tent.simplices}
    header = {"format": FORMAT, "version": VERSION, "tent": kind, **facts}
    if header["gap"] == math.inf:
        header["gap"] = None
    text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), np.uint8)
    shared = {"header": text, "sample_cov": sample_cov, "heights": tent.heights}
    write_arrays(file, shared | arrays)


def read(file: Origin) -> tuple[Tent, Floats, dict[str, Any]]:
    """The tent, sample covariance and facts that `write` was given."""
    with opened(file) as stream, np.errstate(all="ignore"):
        try:
            return _read_fit(Archive(stream))
        except ValueError as error:
            raise ValueError(f"cannot load {_name(file)} as a saved fit: {error}") from error


def _name(file: Origin) -> str:
    """How an error refers to a path or a file object."""
    path = file if isinstance(file, str | bytes | os.PathLike) else getattr(file, "name", None)
    return repr(os.fsdecode(path)) if isinstance(path, str | bytes | os.PathLike) else "the stream"


def _read_fit(archive: Archive) -> tuple[Tent, Floats, dict[str, Any]]:
    """`read` of an open archive. Each fault is a `ValueError` that `read` completes."""
    fields = _read_header(archive)
    tent = _read_tent(archive, fields.pop("tent"))
    d = tent.points.shape[1]
    if fields["names"] is not None and len(fields["names"]) != d:
        raise ValueError(f"it has {len(fields['names'])} names for {d} columns")
    if fields["gap"] is None:
        fields["gap"] = math.inf
    return tent, _read_covariance(archive, d), fields


def _read_header(archive: Archive) -> dict[str, Any]:
    """The checked value of each of `FIELDS`, from a header of this format and version."""
    if "header" not in archive:
        raise ValueError("it was not written by mtp2core: it has no header")
    text = archive.read("header", np.uint8, 1).tobytes()
    try:
        header = json.loads(text.decode())
    except (ValueError, RecursionError) as error:
        raise ValueError("its header is not JSON") from error
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError("it was not written by mtp2core: its header names another format")
    version = header.get("version")
    if not _is_count(version) or version == 0:
        raise ValueError("its header has no valid 'version'")
    if version != VERSION:
        raise ValueError(
            f"it has the newer format version {version}, and this release reads up to {VERSION}; "
            "upgrade mtp2core"
        )
    for name, is_valid in FIELDS.items():
        if name not in header or not is_valid(header[name]):
            raise ValueError(f"its header has no valid {name!r}")
    return {name: header[name] for name in FIELDS}


def _read_tent(archive: Archive, kind: str) -> Tent:
    """The tent of the header's `kind`, checked to have the mass 1."""
    heights = archive.read("heights", np.float64, 1)
    tent: LatticeTent | SimplexTent
    if kind == "lattice":
        origin, step = (archive.read(name, np.float64, 1) for name in ("origin", "step"))
        tent = LatticeTent.from_arrays(origin, step, archive.read("bounds", np.int64, 2), heights)
        for start, size, cells in zip(origin, step, tent.lattice.bounds[1:, 0], strict=True):
            poles = start + size * np.arange(cells + 1)
            if not (np.diff(poles) > 0).all() or abs(poles).max() > MAX_COORDINATE:
                raise ValueError("its lattice is too far from 0 for float64 to hold its poles")
        log_mass = np.log(tent.mass())
    else:
        points = archive.read("points", np.float64, 2)
        tent = SimplexTent(points, heights, archive.read("simplices", np.int32, 2))
        log_mass = tent.log_mass()
    if not abs(log_mass) <= MASS_TOLERANCE:
        raise ValueError(f"its density has mass {np.exp(log_mass):.8g}, not 1")
    return tent


def _read_covariance(archive: Archive, d: int) -> np.ndarray:
    """The sample's (d, d) covariance, checked for symmetry and for correlations within ±1."""
    cov = archive.read("sample_cov", np.float64, 2)
    if cov.shape != (d, d):
        raise ValueError(f"its 'sample_cov' has shape {cov.shape} for {d} columns")
    bound = np.outer(*[np.sqrt(cov.diagonal() + np.finfo(float).tiny)] * 2)
    excess = np.maximum(abs(cov) - bound, abs(cov - cov.T))
    if not (excess <= COVARIANCE_TOLERANCE * bound).all():  # false for any NaN or inf as well
        raise ValueError("its 'sample_cov' is not a covariance matrix")
    return cov
