"""The bytes of a file, unpacked, which can be read as often as need be."""

import importlib
import io
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from ..._utils.errors import TooLargeError

MAX_UNPACKED = 1 << 30  # bytes; a small archive can unpack to more than any memory holds
BLOCK = 1 << 16  # bytes that are read, or unpacked, at once

# The module that reads each, how its files start, and its decompressor for one stream.
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "zlib": (rb"\x1f\x8b", lambda codec: codec.decompressobj(16 + codec.MAX_WBITS)),  # gzip
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", lambda codec: codec.BZ2Decompressor()),
    "lzma": (rb"\xfd7zXZ", lambda codec: codec.LZMADecompressor(codec.FORMAT_XZ)),
}


@dataclass(frozen=True)
class ByteSource:
    """Each call of `open` gives a new stream of the same `size` bytes."""

    open: Callable[[], BinaryIO]
    size: int

    def start(self, count: int) -> bytes:
        """The first `count` bytes, or all of them for −1."""
        with self.open() as stream:
            return stream.read(count)


def open_source(file: Path | bytes) -> ByteSource:
    """A plain file stays on its disk. What is piped in or unpacked is held in memory."""
    if isinstance(file, bytes):
        source = _in_memory(file)
    elif file.is_file():
        source = ByteSource(lambda: file.open("rb"), file.stat().st_size)
    else:
        source = _in_memory(file.read_bytes())

    start = source.start(16)
    for module, (signature, decompressor) in _COMPRESSIONS.items():
        if re.match(signature, start):
            return _in_memory(_unpack(source, module, decompressor))
    return source


def past_the_limit(remedy: str) -> TooLargeError:
    return TooLargeError(f"the file unpacks to more than {MAX_UNPACKED / 2**30:g} GiB; {remedy}")


def _in_memory(data: bytes) -> ByteSource:
    return ByteSource(lambda: io.BytesIO(data), len(data))


def _unpack(source: ByteSource, module: str, decompressor: Callable[[Any], Any]) -> bytes:
    """The content of a file in the format of one of `_COMPRESSIONS`, up to `MAX_UNPACKED`."""
    codec = importlib.import_module(module)  # Python can be built without bz2 and lzma
    damage = (OSError, EOFError, zlib.error, getattr(codec, "LZMAError", OSError))
    unpacked = io.BytesIO()
    try:
        with source.open() as packed:
            for block in _unpacked_blocks(packed, lambda: decompressor(codec)):
                unpacked.write(block)
                if unpacked.tell() > MAX_UNPACKED:
                    raise past_the_limit("unpack it first, since a plain file has no limit")
    except damage as error:
        raise ValueError(
            f"the compressed file is damaged or cut short ({error}); copy it again"
        ) from None
    return unpacked.getvalue()


def _unpacked_blocks(packed: BinaryIO, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """The content of every stream in a file. Only zeros may pad them.

    `bz2.open` and `lzma.open` would not do: they stop in silence at what starts no valid stream.
    """
    data = b""
    while data := data or packed.read(BLOCK):
        if not (data := data.lstrip(b"\0")):
            continue
        stream = new_decompressor()
        while not stream.eof:
            block = stream.decompress(data, BLOCK)
            yield block
            data = getattr(stream, "unconsumed_tail", b"")  # only zlib hands its input back
            if not (block or data or stream.eof) and not (data := packed.read(BLOCK)):
                raise EOFError("it ends inside a stream")
        data = stream.unused_data
