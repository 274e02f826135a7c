"""The bytes of a file, unpacked, which can be read as often as need be."""

import importlib
import io
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ..._utils.errors import TooLargeError

MAX_UNPACKED = 1 << 30  # bytes; a small archive can unpack to more than any memory holds
UNPACKED_AT_ONCE = 1 << 20  # bytes

_COMPRESSIONS = {  # the module that reads each, and how its files start
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "lzma": rb"\xfd7zXZ",
}


@dataclass(frozen=True)
class Source:
    """Each call of `open` gives a new stream of the same `size` bytes."""

    open: Callable[[], BinaryIO]
    size: int

    def start(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)


def open_source(file: Path | bytes) -> Source:
    """A plain file stays on its disk. What is piped in or unpacked is held in memory."""
    if isinstance(file, bytes):
        source = _in_memory(file)
    elif file.is_file():
        source = Source(lambda: file.open("rb"), file.stat().st_size)
    else:
        source = _in_memory(file.read_bytes())

    start = source.start(16)
    for module, signature in _COMPRESSIONS.items():
        if re.match(signature, start):
            return _in_memory(_unpack(source, module))
    return source


def past_the_limit(remedy: str) -> TooLargeError:
    return TooLargeError(f"the file unpacks to more than {MAX_UNPACKED / 2**30:g} GiB; {remedy}")


def _in_memory(data: bytes) -> Source:
    return Source(lambda: io.BytesIO(data), len(data))


def _unpack(source: Source, module: str) -> bytes:
    codec = importlib.import_module(module)  # Python can be built without bz2 and lzma
    damage = (OSError, EOFError, zlib.error, getattr(codec, "LZMAError", OSError))
    unpacked = io.BytesIO()
    try:
        with source.open() as packed, codec.open(packed) as stream:
            while block := stream.read(UNPACKED_AT_ONCE):
                unpacked.write(block)
                if unpacked.tell() > MAX_UNPACKED:
                    raise past_the_limit("unpack it first, since a plain file has no limit")
    except damage as error:
        raise ValueError(
            f"the compressed file is damaged or cut short ({error}); copy it again"
        ) from None
    return unpacked.getvalue()
