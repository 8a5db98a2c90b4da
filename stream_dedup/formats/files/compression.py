"""Compressed files as blocks of their content, in bounded memory."""

import re
import sys
import zlib
from collections.abc import Callable
from typing import Any

from stream_dedup.formats.files import streams
from stream_dedup.formats.files.streams import Blocks, BrokenFile, peek, shows_magic

_COMPRESSION = re.compile(
    rb"(?P<gzip>\x1f\x8b\x08)|(?P<xz>\xfd7zXZ\0)|(?P<bzip2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)
_MOST_LAYERS = 3


def decompressed(blocks: Blocks) -> tuple[Blocks, bool]:
    """The decompressed blocks, and whether they were compressed. The first bytes decide."""
    for layers in range(_MOST_LAYERS + 1):
        head, blocks = peek(blocks, shows_magic)
        if not (found := _COMPRESSION.match(head)):
            return blocks, layers > 0
        blocks = _decompress(blocks, str(found.lastgroup))
    raise BrokenFile(f"the file is compressed more than {_MOST_LAYERS} times over")


def zstd_module() -> Any:
    """Zstandard, which joined the standard library in Python 3.14."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


class _Gzip:
    """zlib's decompressor with the interface that the other three share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(wbits=31)
        self.needs_input = True
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        content = self._zlib.decompress(data or self._zlib.unconsumed_tail, max_length)
        self.needs_input = len(content) < max_length
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        return content


def _codec(name: str) -> tuple[Callable[[], Any], type[Exception]]:
    if name == "gzip":
        return _Gzip, zlib.error
    if name == "bzip2":
        import bz2

        return bz2.BZ2Decompressor, OSError
    if name == "xz":
        import lzma

        return lzma.LZMADecompressor, lzma.LZMAError
    zstd = zstd_module()
    # Archives made with `zstd --long` need a larger window than is allowed by default.
    window = zstd.DecompressionParameter.window_log_max
    return lambda: zstd.ZstdDecompressor(options={window: window.bounds()[1]}), zstd.ZstdError


def _decompress(blocks: Blocks, name: str) -> Blocks:
    """Every member of an archive. Damage loses at most the slice of input that holds it."""
    start, damage = _codec(name)
    member = None
    for block in blocks:
        parts: list[bytes] = []
        size = 0
        for offset in range(0, len(block), 1 << 14):
            data = block[offset : offset + (1 << 14)]
            while data or (member and not member.needs_input):
                if member is None:
                    if not (data := data.lstrip(b"\0")):  # padding between members
                        break
                    member = start()
                try:
                    parts.append(member.decompress(data, streams.BLOCK_BYTES))
                except damage as error:
                    if size:
                        yield b"".join(parts)
                    raise BrokenFile(f"the {name} data cannot be read on ({error})") from error
                size += len(parts[-1])
                data, member = (member.unused_data, None) if member.eof else (b"", member)
                if size >= streams.BLOCK_BYTES:
                    yield b"".join(parts)
                    parts, size = [], 0
        if size:
            yield b"".join(parts)
    if member:
        raise BrokenFile(f"the {name} file is truncated; what came before the cut was read")
