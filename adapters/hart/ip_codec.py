"""The messages of HART-IP version 1."""

import struct
from enum import IntEnum
from typing import NamedTuple

from bridge.plugin import BadReply

SCHEMES = ("hart-ip", "hart-ip+udp")
PORT = 5094
VERSION = 1
MAX_MESSAGE = 2048
_HEADER = struct.Struct(">BBBBHH")
_SESSION = struct.Struct(">BI")


class Type(IntEnum):
    REQUEST = 0
    REPLY = 1
    PUBLISH = 2


class Id(IntEnum):
    OPEN = 0
    CLOSE = 1
    KEEP_ALIVE = 2
    PASS_THROUGH = 3


class Message(NamedTuple):
    type: int
    id: int
    sequence: int
    body: bytes = b""
    status: int = 0

    def encode(self) -> bytes:
        size = _HEADER.size + len(self.body)
        return _HEADER.pack(VERSION, self.type, self.id, self.status, self.sequence, size) + self.body

    @property
    def accepted(self) -> bool:
        """A reply with no error. 8 and 14 only warn of an adjusted timer and of another version."""
        return self.type == Type.REPLY and self.status in (0, 8, 14)


def take_message(buffer: bytearray) -> Message | None:
    """Take the next whole message off a stream. After BadReply the stream cannot be cut any more."""
    if len(buffer) < _HEADER.size:
        return None
    version, type_, id_, status, sequence, size = _HEADER.unpack_from(buffer)
    if version not in (1, 2) or not _HEADER.size <= size <= MAX_MESSAGE:
        raise BadReply("the peer does not speak HART-IP")
    if len(buffer) < size:
        return None
    body = bytes(buffer[_HEADER.size : size])
    del buffer[:size]
    return Message(type_ & 0x0F, id_, sequence, body, status)


def session(primary: bool, idle_limit: float) -> bytes:
    return _SESSION.pack(primary, round(idle_limit * 1000))


def idle_limit(body: bytes) -> float:
    """The seconds of silence after which the gateway ends the session."""
    if len(body) < _SESSION.size:
        raise BadReply("the gateway's answer to the opening of a session is cut short")
    milliseconds: int = _SESSION.unpack_from(body)[1]
    return milliseconds / 1000
