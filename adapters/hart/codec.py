"""HART frames, and the replies that the driver itself depends on. Numbers are big-endian."""

import math
import re
import struct
from collections.abc import Container
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import reduce
from operator import xor
from typing import NamedTuple

from bridge.plugin import BadReply, shortest_float32

PREAMBLE = b"\xff"
MIN_PREAMBLES = 5
MAX_PREAMBLES = 20
MAX_DATA = 253  # the count is one byte, and includes a reply's two status bytes
BROADCAST = bytes(5)
NO_VALUE = bytes.fromhex("7fa00000")
SLOT_SIZE = 8  # of a variable in the reply to command 9

_LONG = _PRIMARY = 0x80
_BURSTING = 0x40


class Kind(IntEnum):
    BURST = 1
    REQUEST = 2
    REPLY = 6


class Status(IntFlag):
    """The device status, which every reply carries."""

    PV_OUT_OF_LIMITS = 0x01
    NON_PV_OUT_OF_LIMITS = 0x02
    CURRENT_SATURATED = 0x04
    CURRENT_FIXED = 0x08
    MORE_STATUS = 0x10
    COLD_START = 0x20
    CONFIGURATION_CHANGED = 0x40
    MALFUNCTION = 0x80


# Two preambles and a delimiter: either length of address, up to three expansion bytes, the FSK layer.
_DELIMITERS = bytes(high << 5 | kind for high in range(8) for kind in Kind)
_START = re.compile(b"(?<=\xff\xff)[" + re.escape(_DELIMITERS) + b"]")


@dataclass(frozen=True, slots=True)
class Frame:
    kind: Kind
    address: bytes  # one byte or five, without the master and burst bits
    command: int
    data: bytes = b""
    primary: bool = True
    code: int = 0  # the response code; a request has none, and no status
    status: int = 0
    bursting: bool = False

    def encode(self, preambles: int = 0) -> bytes:
        delimiter = self.kind | (_LONG if len(self.address) > 1 else 0)
        first = self.address[0] | (_PRIMARY if self.primary else 0) | (_BURSTING if self.bursting else 0)
        body = self.data if self.kind is Kind.REQUEST else bytes([self.code, self.status]) + self.data
        frame = bytes([delimiter, first, *self.address[1:], self.command, len(body)]) + body
        return PREAMBLE * preambles + frame + bytes([reduce(xor, frame)])

    def __repr__(self) -> str:
        # Without the data, which may hold a password.
        return f"<{self.kind.name} {self.address.hex()} command {self.command} code {self.code}>"


def _address_size(delimiter: int) -> int:
    return 5 if delimiter & _LONG else 1


def _header_size(delimiter: int) -> int:
    return 1 + _address_size(delimiter) + (delimiter >> 5 & 3) + 2


def _whole(buffer: bytes | bytearray, start: int) -> bytes | None:
    """The frame that begins at `start`, if all that its count promises is there."""
    body = start + _header_size(buffer[start])
    if len(buffer) < body or len(buffer) <= (check := body + buffer[body - 1]):
        return None
    return bytes(buffer[start : check + 1])


def _intact(frame: bytes) -> bool:
    return reduce(xor, frame) == 0


def take_frame(buffer: bytearray) -> bytes | None:
    """The framer. It gives frames without their preambles, and damaged ones too, so that they are counted."""
    starts = (match.start() for match in _START.finditer(bytes(buffer)))
    first = next(starts, None)
    if first is None:
        del buffer[: max(len(buffer.rstrip(PREAMBLE)), len(buffer) - 2)]
        return None
    if frame := _whole(buffer, first):
        # The count of a damaged frame cannot be trusted: the next frame may begin inside it.
        del buffer[: first + (len(frame) if _intact(frame) else 1)]
        return frame
    # Junk or a cut-off frame may promise more bytes than will ever come. A sound frame overtakes it.
    for start in starts:
        if (frame := _whole(buffer, start)) and _intact(frame):
            del buffer[: start + len(frame)]
            return frame
    del buffer[: first - 2]
    return None


def parse(raw: bytes) -> Frame:
    """One frame, with or without preambles. Its errors quote no data, which may hold a password."""
    raw = raw.lstrip(PREAMBLE)
    if not raw or raw[0] not in _DELIMITERS:
        raise BadReply("the bytes do not begin as a HART frame does")
    if _whole(raw, 0) != raw:
        raise BadReply("a HART frame's length disagrees with its count")
    if not _intact(raw):
        raise BadReply("a HART frame has a wrong check byte")
    kind, header = Kind(raw[0] & 7), _header_size(raw[0])
    data, code, status = raw[header:-1], 0, 0
    if kind is not Kind.REQUEST:
        if len(data) < 2:
            raise BadReply("a HART reply lacks its status bytes")
        code, status, data = data[0], data[1], data[2:]
    address = bare_address(raw[1 : 1 + _address_size(raw[0])])
    return Frame(
        kind, address, raw[header - 2], data, bool(raw[1] & _PRIMARY), code, status, bool(raw[1] & _BURSTING)
    )


def bare_address(address: bytes) -> bytes:
    return bytes([address[0] & 0x3F]) + address[1:]


def answers(reply: Frame, request: Frame) -> bool:
    return (
        reply.kind is Kind.REPLY
        and (reply.command, reply.primary) == (request.command, request.primary)
        and request.address in (reply.address, BROADCAST)
    )


def redact(raw: bytes, secret_commands: Container[int]) -> bytes:
    """A frame with `*` for its data and check byte, if it holds a secret or is too damaged to tell."""
    frame = raw.lstrip(PREAMBLE)
    try:
        parsed = parse(frame)
    except BadReply:
        hidden = max(0, len(frame) - _header_size(0))
    else:
        hidden = len(parsed.data) + 1 if parsed.data and parsed.command in secret_commands else 0
    return raw[: len(raw) - hidden] + b"*" * hidden


def unpack_float(data: bytes) -> float:
    value: float = struct.unpack(">f", data)[0]
    return shortest_float32(value) if math.isfinite(value) else math.nan


def pack_float(value: float) -> bytes:
    return NO_VALUE if math.isnan(value) else struct.pack(">f", value)


@dataclass(frozen=True)
class Identity:
    """The reply to commands 0, 11 and 21."""

    device_type: int  # HART 5 and 6: the manufacturer, then the type
    preambles: int
    hart_revision: int
    device_revision: int
    software_revision: int
    hardware_revision: int
    flags: int
    device_id: int
    manufacturer: int
    change_counter: int | None

    @property
    def long_address(self) -> bytes:
        return bare_address(self.device_type.to_bytes(2) + self.device_id.to_bytes(3))


def identity(data: bytes) -> Identity:
    if len(data) < 12 or data[0] != 254:
        raise BadReply(f"the reply is not the identity of a HART 5 to 7 device: {data.hex(' ')}")
    revision = data[4]
    return Identity(
        device_type=int.from_bytes(data[1:3]),
        preambles=data[3],
        hart_revision=revision,
        device_revision=data[5],
        software_revision=data[6],
        hardware_revision=data[7] >> 3,
        flags=data[8],
        device_id=int.from_bytes(data[9:12]),
        manufacturer=int.from_bytes(data[17:19]) if revision >= 7 and len(data) >= 19 else data[1],
        change_counter=int.from_bytes(data[14:16]) if revision >= 6 and len(data) >= 16 else None,
    )


class Variable(NamedTuple):
    unit_code: int
    value: float
    code: int | None = None  # the device variable, where the reply names it
    status: int | None = None


def _need(data: bytes, size: int, command: int) -> None:
    if len(data) < size:
        shown = f": {data.hex(' ')}" if data else ""
        raise BadReply(
            f"the reply to command {command} has {len(data)} bytes of data, not at least {size}{shown}"
        )


def _chunks(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data) - size + 1, size)]


def primary_variable(data: bytes) -> Variable:
    _need(data, 5, 1)
    return Variable(data[0], unpack_float(data[1:5]))


def current_and_percent(data: bytes) -> tuple[float, float]:
    _need(data, 8, 2)
    return unpack_float(data[:4]), unpack_float(data[4:8])


def current_and_variables(data: bytes) -> tuple[float, list[Variable]]:
    _need(data, 9, 3)
    return unpack_float(data[:4]), [primary_variable(slot) for slot in _chunks(data[4:24], 5)]


def variables_with_status(data: bytes) -> tuple[int, list[Variable]]:
    """The extended status and the slots of command 9. HART 7's time stamp is too short to pass for a slot."""
    _need(data, 1 + SLOT_SIZE, 9)
    slots = _chunks(data[1:], SLOT_SIZE)
    return data[0], [Variable(slot[2], unpack_float(slot[3:7]), slot[0], slot[7]) for slot in slots]


def time_stamp(data: bytes) -> int | None:
    """That of command 9's first slot, in 1/32 ms. HART 6 has none."""
    rest = data[len(data) - (len(data) - 1) % SLOT_SIZE :]
    return int.from_bytes(rest[:4]) if len(rest) >= 4 else None


def assignments(data: bytes) -> bytes:
    """From command 50: the device variable that each dynamic variable is, or 250."""
    _need(data, 1, 50)
    return data[:4]


def device_variables(data: bytes) -> list[Variable]:
    _need(data, 6, 33)
    return [Variable(slot[1], unpack_float(slot[2:]), slot[0]) for slot in _chunks(data, 6)]


def device_count(data: bytes) -> int:
    """How many devices a gateway knows, itself included."""
    _need(data, 5, 74)
    return int.from_bytes(data[3:5])


def sub_device_address(data: bytes) -> bytes:
    """From command 84: index (2 bytes), card, channel, manufacturer (2), expanded type (2), id (3)."""
    _need(data, 11, 84)
    return bare_address(data[6:11])


def sub_device_long_tag(data: bytes) -> bytes:
    """From command 84, where it follows the id and the HART revision."""
    return data[12:44]
