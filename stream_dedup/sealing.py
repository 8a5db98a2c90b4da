"""The wrapping of all bytes that outlive a process: what they are, their format, and a checksum.

magic, 4 bytes | format version, 2 bytes | xxh3-64 of the body, 8 bytes | body, in MessagePack
"""

import struct
from typing import NamedTuple, TypeVar

import msgspec
import xxhash

from stream_dedup.errors import StreamDedupError

_PREFIX = struct.Struct("<4sHQ")

T = TypeVar("T")


class Seal(NamedTuple):
    """One kind of bytes. It writes `version`, and reads that and all earlier ones."""

    magic: bytes
    version: int
    # How a refusal is raised: its class, its words for the bytes, and what to do about damage.
    error: type[StreamDedupError]
    subject: str
    remedy: str

    def encode(self, content: object) -> bytes:
        body = msgspec.msgpack.encode(content)
        return _PREFIX.pack(self.magic, self.version, xxhash.xxh3_64_intdigest(body)) + body

    def decode(self, data: bytes, kind: type[T]) -> T:
        """For content whose versions all have one shape."""
        try:
            return msgspec.msgpack.decode(self.unwrap(data)[1], type=kind)
        except msgspec.DecodeError as error:
            raise self.damaged(error) from None

    def unwrap(self, data: bytes) -> tuple[int, memoryview]:
        """The format version and the body. Raises `error` for damage, or too new a format."""
        if len(data) < _PREFIX.size or data[: len(self.magic)] != self.magic:
            raise self.damaged("a part of it is not stream-dedup state")
        _, version, checksum = _PREFIX.unpack_from(data)
        if not 1 <= version <= self.version:
            raise self.error(
                f"{self.subject} has format version {version}, and this release reads up to "
                f"version {self.version}. Upgrade stream-dedup"
            )
        body = memoryview(data)[_PREFIX.size :]
        if xxhash.xxh3_64_intdigest(body) != checksum:
            raise self.damaged("a checksum does not match")
        return version, body

    def damaged(self, cause: object) -> StreamDedupError:
        return self.error(f"{self.subject} is damaged: {cause}. {self.remedy}")
