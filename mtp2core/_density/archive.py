"""Write ``.npz`` files atomically, and read them without trusting what they declare."""

import io
import math
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, Protocol

import numpy as np

MAX_EXPANSION = 200  # bytes unpacked for each byte of the file; tents deflate far less than this
NPY_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class Readable(Protocol):
    """A binary file object that `load` can read."""

    def read(self) -> bytes: ...


class Writable(Protocol):
    """A binary file object that `save` can write."""

    def write(self, data: bytes, /) -> object: ...


Origin = str | os.PathLike[str] | Readable
Destination = str | os.PathLike[str] | Writable


def write_arrays(file: Destination, arrays: Mapping[str, Any]) -> None:
    """Write to a path, or to a file object from where it stands. The object stays open."""
    content = io.BytesIO()
    np.savez(content, **arrays)
    if isinstance(file, str | bytes | os.PathLike):
        _replace(os.fsdecode(file), content.getvalue())
    else:
        _write_all(file, content.getvalue())


@contextmanager
def opened(file: Origin) -> Iterator[BinaryIO]:
    """The file at a path, or the rest of a file object, as a stream that can seek."""
    if isinstance(file, str | bytes | os.PathLike):
        with open(file, "rb") as stream:
            yield stream if stream.seekable() else io.BytesIO(stream.read())
    else:
        _require_binary(file, "read", "rb")
        yield io.BytesIO(file.read())


def _require_binary(file: object, method: str, mode: str) -> None:
    """Refuse an object without the `method`, or a file open as text: it needs the given `mode`."""
    if not hasattr(file, method):
        raise TypeError(f"path must be a path or a binary file object, not {type(file).__name__}")
    if isinstance(file, io.TextIOBase) or getattr(file, "encoding", None):
        raise TypeError(f"the file is open as text: open it with mode {mode!r}, or use io.BytesIO")


def _write_all(file: Writable, content: bytes) -> None:
    """Write every byte to a file object, from where it stands."""
    _require_binary(file, "write", "wb")
    if not isinstance(file, io.RawIOBase):
        file.write(content)
        return
    rest = memoryview(content)
    while rest:  # an unbuffered file may take only a part
        if not (count := file.write(rest)):
            raise BlockingIOError("the file took only part of the fit: make it blocking")
        rest = rest[count:]


def _replace(path: str, content: bytes) -> None:
    """Leave at `path` either what was there before or the whole new file."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay one
        with open(path, "wb") as stream:
            stream.write(content)
        return
    target = os.path.realpath(path)  # a link is written through, as by `open`
    draft = os.path.join(os.path.dirname(target), f".mtp2core-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            with suppress(OSError):  # there may be no old file, or no permissions to keep
                shutil.copymode(target, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), path) from error
    finally:
        with suppress(OSError):
            os.remove(draft)


class Archive:
    """An open ``.npz`` file. Every fault is a `ValueError`, and nothing is ever unpickled."""

    def __init__(self, stream: BinaryIO) -> None:
        if not (start := stream.read(2)):
            raise ValueError("it is empty, so not an .npz file; a file object may need seek(0)")
        begins_as_zip = start == b"PK"
        self._budget = MAX_EXPANSION * stream.seek(0, os.SEEK_END)
        try:
            self._zip = zipfile.ZipFile(stream)
        except Exception as error:  # zipfile has no one type for malformed input
            fault = "truncated or damaged" if begins_as_zip else "not an .npz file"
            raise ValueError(f"it is {fault}") from error
        if (
            begins_as_zip
            and min((each.header_offset for each in self._zip.filelist), default=0) > 0
        ):
            # zipfile would read only the last.
            raise ValueError("it holds several archives in a row: save each fit to its own file")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zip.namelist()

    def read(self, name: str, dtype: type, ndim: int) -> np.ndarray:
        """The array of this name, which must have this type in either byte order."""
        if name not in self:
            raise ValueError(f"it has no array {name!r}")
        member = self._zip.getinfo(f"{name}.npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"its array {name!r} is compressed by a method that NumPy never uses")
        if max(member.file_size, member.compress_size) > self._budget:
            raise ValueError(f"its array {name!r} declares a size far beyond the file's")
        try:
            with self._zip.open(member) as stream:
                content = io.BytesIO(stream.read(member.file_size))
            shape, fortran, stored = NPY_HEADERS[np.lib.format.read_magic(content)](content)
        except Exception as error:  # nor have zlib and NumPy's parser
            raise ValueError(f"its array {name!r} is damaged") from error
        if stored.str[1:] != np.dtype(dtype).str[1:] or len(shape) != ndim:
            raise ValueError(
                f"its array {name!r} must be {ndim}-dimensional {np.dtype(dtype).name}, "
                f"not {len(shape)}-dimensional {stored.name}"
            )
        data = content.read()
        if not data or min(shape, default=1) < 1 or math.prod(shape) * stored.itemsize != len(data):
            raise ValueError(f"its array {name!r} is empty, or not of the size that it declares")
        array = np.frombuffer(data, stored).reshape(
            tuple(map(int, shape)), order="F" if fortran else "C"
        )
        return array.astype(dtype, order="C")
