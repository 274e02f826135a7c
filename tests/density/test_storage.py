import gzip
import io
import json
import os
import pickle
import stat
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtp2core
from mtp2core._mesh.lattice import Lattice
from mtp2core._mesh.lattice_tent import LatticeTent
from mtp2core._mesh.simplex_tent import SimplexTent

SAVED = Path(__file__).parents[1] / "saved"
SCALARS = {"shape": "llc", "loglik": -0.1 - 0.2, "converged": False, "n_iter": 7, "n": 2**40}


def density_of(tent, gap=1e-7, names=None):
    cov = np.eye(tent.points.shape[1]) / 3
    return mtp2core.Density(tent, **SCALARS, gap=gap, names=names, sample_cov=cov)


def triangles():
    points = np.array([[0.0, 0], [2, 0], [0, 1], [2, 1]])
    return SimplexTent.normalised(points, -points @ [1, 2], [[0, 1, 3], [0, 2, 3]])


def cube(d=2):
    bounds = 1 - np.eye(d + 1, dtype=np.int64)
    bounds[0] = 0
    return LatticeTent(
        np.full(d, 5.0), np.full(d, 0.5), Lattice(bounds), np.full(2**d, d * np.log(2))
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.npz"


def edited(path, tent=triangles, **changes):
    """Save a fit, then replace arrays or keys of the header. `...` removes one."""
    density_of(tent()).save(path)
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes())
    for name, value in changes.items():
        place = arrays if name in arrays else header
        place[name] = value(place[name]) if callable(value) else value
        if value is ...:
            del place[name]
    if "header" not in changes:
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("tent", [triangles, cube])
@pytest.mark.parametrize(("gap", "names"), [(np.inf, None), (1e-7, ("größe\0", '"\ud800\n'))])
def test_every_member_survives(tent, gap, names, tmp_path):
    before = density_of(tent(), gap, names)
    before.save(tmp_path / "no suffix")
    assert os.listdir(tmp_path) == ["no suffix"]
    after = mtp2core.load(str(tmp_path / "no suffix"))
    for name in [*SCALARS, "gap", "names", "d"]:
        assert getattr(after, name) == getattr(before, name)
    for name in ["points", "heights", "simplices", "sample_cov"]:
        assert_array_equal(getattr(after, name), getattr(before, name), strict=True)
    assert_array_equal(after.sample(9, 0), before.sample(9, 0))


def test_a_lattice_is_saved_without_its_simplices(path):
    density_of(cube(11)).save(path)
    assert path.stat().st_size < 30_000
    assert_allclose(mtp2core.load(path).pdf(np.full((1, 11), 5.2)), 2**11)


def test_version_1_files_still_open():
    """Never rewrite these files: they stand for the ones that users have."""
    simplices, lattice = (mtp2core.load(SAVED / f"v1-{k}.npz") for k in ("simplices", "lattice"))
    mass = (1 - np.exp(-2)) ** 2 / 2
    assert_allclose(simplices.logpdf([[0.5, 0.75], [3, 0]]), [-2 - np.log(mass), -np.inf])
    assert (simplices.shape, simplices.gap, simplices.names) == ("llc", 1e-7, ("größe", "y"))
    assert (simplices.loglik, simplices.n, simplices.n_iter) == (-0.1 - 0.2, 2**40, 7)
    assert (lattice.gap, lattice.names, lattice.converged) == (np.inf, None, False)
    # exp(−u − 2v) on the unit square of (u, v), where x = 5 + u / 2 and y = 5 + v / 2.
    mass = (1 - np.exp(-1)) * (1 - np.exp(-2)) / 8
    assert_allclose(lattice.logpdf([[5.1, 5.25], [4.9, 5]]), [-1.2 - np.log(mass), -np.inf])
    assert_array_equal(lattice.sample_cov, np.eye(2) / 3)


def test_other_byte_orders_layouts_and_compression_are_read(path):
    edited(path, points=lambda p: np.asfortranarray(p, ">f8"), simplices=lambda s: s.astype(">i4"))
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez_compressed(path, **arrays)
    assert_array_equal(mtp2core.load(path).points, triangles().points)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "points": ...}, "newer format version 2.*upgrade"),
        ({"version": "1"}, "version"),
        ({"format": "other"}, "not written by mtp2core"),
        ({"header": ...}, "not written by mtp2core"),
        ({"header": np.full(10**5, ord("["), np.uint8)}, "not JSON"),
        ({"shape": ["llc"]}, "shape"),
        ({"loglik": float("nan")}, "loglik"),
        ({"loglik": 10**400}, "loglik"),
        ({"gap": -1}, "gap"),
        ({"n": ...}, "'n'"),
        ({"names": ["x"]}, "1 names for 2 columns"),
        ({"heights": ...}, "no array 'heights'"),
        ({"heights": lambda h: h + 1e-4}, "mass 1.0001"),
        ({"heights": lambda h: h + 1e300}, "mass inf"),
        ({"heights": lambda h: h * np.nan}, "finite"),
        ({"heights": lambda h: h[1:]}, "heights"),
        ({"heights": lambda h: h.astype("f4")}, "float64"),
        ({"points": lambda p: p + np.inf}, "finite"),
        ({"points": lambda p: p * 0}, "mass 0"),
        ({"simplices": lambda s: s + 1}, "indices"),
        ({"simplices": lambda s: s - 1}, "indices"),
        ({"simplices": lambda s: s[:0]}, "empty"),
        ({"sample_cov": np.eye(3)}, "sample_cov"),
        ({"sample_cov": -np.eye(2)}, "sample_cov"),
        ({"sample_cov": np.diag([1, np.inf])}, "sample_cov"),
        ({"tent": cube, "bounds": lambda b: b * 10**15}, "bounds"),
        ({"tent": cube, "bounds": lambda b: b * 2}, "bounds"),
        ({"tent": cube, "origin": lambda o: o + 1e300}, "too far from 0"),
        ({"tent": cube, "step": lambda s: -s}, "steps"),
        ({"tent": cube, "step": lambda s: 2 * s}, "mass 4"),
    ],
)
def test_inconsistent_files_are_refused(changes, message, path):
    with pytest.raises(ValueError, match=f"cannot load .*fit.npz' as a saved fit: .*{message}"):
        mtp2core.load(edited(path, **changes))


def test_truncated_flipped_and_foreign_files_are_refused(path):
    density_of(triangles()).save(path)
    whole = path.read_bytes()
    flipped = whole.replace(b'"n_iter": 7', b'"n_iter": 6')
    cases = [(whole[:size], "truncated") for size in range(2, len(whole), 37)]
    cases += [(flipped, "damaged"), (b"", "not an .npz"), (pickle.dumps([1]), "not an .npz")]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            mtp2core.load(path)


def test_nothing_is_unpickled(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    with pytest.raises(ValueError, match="object"):
        mtp2core.load(edited(path, heights=np.array([Trap()])))
    assert not (tmp_path / "sprung").exists()


def test_absurd_sizes_are_refused_before_they_are_allocated(path):
    header = io.BytesIO()
    claim = {"descr": "|u1", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.npy", header.getvalue() + b"{}")
    with pytest.raises(ValueError, match="size that it declares"):
        mtp2core.load(path)
    content = bytearray(path.read_bytes())
    struct.pack_into("<II", content, content.index(b"PK\1\2") + 20, 4 * 10**9, 4 * 10**9)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="far beyond"):
        mtp2core.load(path)


def test_a_failed_save_leaves_the_old_file_alone(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*fit\.npz"):
        density_of(cube()).save(path)
    assert path.read_bytes() == b"old"
    assert os.listdir(path.parent) == [path.name]


def test_errors_of_the_system_name_the_callers_path(tmp_path):
    for action in (density_of(cube()).save, mtp2core.load):
        with pytest.raises(FileNotFoundError, match=r"absent[/\\]+fit\.npz"):
            action(tmp_path / "absent" / "fit.npz")
        with pytest.raises(PermissionError if os.name == "nt" else IsADirectoryError):
            action(tmp_path)
        with pytest.raises(TypeError):
            action(0)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no FIFOs and no POSIX permissions")
def test_links_permissions_and_pipes_are_kept(path, tmp_path):
    link, pipe, density = tmp_path / "link", tmp_path / "pipe", density_of(cube())
    path.touch(0o600)
    link.symlink_to(path)
    density.save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert mtp2core.load(path).n == density.n
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(density.save, pipe)
        assert mtp2core.load(pipe).n == density.n
    assert pipe.is_fifo()


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_densities_pickled_by_the_first_release():
    pickled = pickle.loads((SAVED / "v1-densities.pickle").read_bytes())
    for density, kind in zip(pickled, ["simplices", "lattice"], strict=True):
        saved = mtp2core.load(SAVED / f"v1-{kind}.npz")
        assert repr(density) == repr(saved)
        assert_array_equal(density.marginal(0).median(), saved.marginal(0).median())


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_what_the_first_release_derived_and_pickled():
    fit = mtp2core.load(SAVED / "v1-simplices.npz")
    expected = [fit.marginal(1), fit.conditional({0: fit.mean()[0]}), fit.smoothed()]
    pickled = pickle.loads((SAVED / "v1-derived.pickle").read_bytes())
    for old, new in zip(pickled, expected, strict=True):
        rows = new.sample(5, rng=0)
        assert (type(old), old.shape, old.names) == (type(new), new.shape, new.names)
        np.testing.assert_allclose(old.logpdf(rows), new.logpdf(rows), atol=1e-10)
        np.testing.assert_allclose(old.marginal(0).var(), new.marginal(0).var())


@pytest.mark.parametrize("tent", [triangles, cube])
def test_a_file_object_is_used_from_where_it_stands_and_left_open(tent, path):
    density, stream = density_of(tent(), names=("a", "b")), io.BytesIO()
    stream.write(b"PK, a header of the caller's")
    start = stream.tell()
    density.save(stream)
    path.write_bytes(stream.getvalue()[start:])
    stream.seek(start)
    for loaded in (mtp2core.load(stream), mtp2core.load(path)):
        assert repr(loaded) == repr(density)
        assert_array_equal(loaded.heights, density.heights)
    assert not stream.closed


def test_a_compressing_file_object(path):
    density = density_of(triangles())
    with gzip.open(path, "wb") as stream:
        density.save(stream)
    with gzip.open(path) as stream:
        assert_array_equal(mtp2core.load(stream).heights, density.heights)


def test_an_unbuffered_stream_that_cannot_seek():
    class Trickle(io.RawIOBase):
        content = b""

        def write(self, data):
            self.content += bytes(data[:7])
            return len(data[:7])

        def readinto(self, buffer):
            part, self.content = self.content[:7], self.content[7:]
            buffer[: len(part)] = part
            return len(part)

    density, stream = density_of(triangles()), Trickle()
    density.save(stream)
    assert_array_equal(mtp2core.load(stream).heights, density.heights)


def test_mistakes_with_file_objects(path):
    density, stream = density_of(triangles()), io.BytesIO()
    density.save(stream)
    with pytest.raises(ValueError, match=r"the stream.*seek\(0\)"):
        mtp2core.load(stream)
    density_of(cube()).save(stream)
    with pytest.raises(ValueError, match="each fit to its own file"):
        mtp2core.load(io.BytesIO(stream.getvalue()))
    with path.open("w") as text, pytest.raises(TypeError, match="'wb'"):
        density.save(text)
    with pytest.raises(TypeError, match="'rb'"):
        mtp2core.load(io.StringIO("PK"))
    with path.open("rb") as empty, pytest.raises(ValueError, match=r"fit\.npz"):
        mtp2core.load(empty)
    with pytest.raises(TypeError, match="path or a binary file object, not int"):
        density.save(1)
