"""A reader's place in a partition, with what shows whether the log is still the one that it read."""

import zlib

import msgspec
from confluent_kafka import Message


def fingerprint(message: Message) -> int:
    return zlib.crc32(message.value() or b"", zlib.crc32(b"%d %b" % (message.timestamp()[1], message.key() or b"")))


class Bookmark(msgspec.Struct, frozen=True):
    """`offset` is the next to read. `last` is the offset and the fingerprint of the last message before it.

    An offset alone proves nothing: a log that lost its end in a power cut gives the same offsets to other messages.
    """

    topic_id: str
    offset: int
    last: tuple[int, int] | None = None

    @property
    def resume_offset(self) -> int:
        """The last message is read again, to be compared."""
        return self.last[0] if self.last else self.offset

    def metadata(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def committed(cls, offset: int, metadata: str | None, topic_id: str) -> "Bookmark":
        """An offset that an earlier release or an operator's tool committed has to be taken on trust."""
        try:
            found = msgspec.json.decode(metadata or "", type=cls)
        except msgspec.DecodeError:
            return cls(topic_id, offset)
        return found if found.offset == offset else cls(topic_id, offset)
