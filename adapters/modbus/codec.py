"""Modbus requests and replies, and their frames over TCP, RTU and ASCII.

pymodbus builds the requests and frames. Finding a frame is done here: its decoders throw away good frames
that follow a bad one, and make a Python object of every register.
"""

import re
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers
from pymodbus.pdu.diag_message import ReturnQueryDataRequest

from adapters.modbus.sources import REGISTER_SIZE, Source, Table
from bridge.plugin import BadReply, NoReply, Quality, Refused, Terminated, Value

MAX_PDU = 253
MBAP_SIZE = 7
EXCEPTION_FLAG = 0x80
_MBAP_OVER_RTU = 4  # bytes: the header, less an RTU frame's unit and CRC

_PDUS = DecodePDU(is_server=False)
TCP = FramerSocket(_PDUS)
RTU = FramerRTU(_PDUS)
ASCII = FramerAscii(_PDUS)
ASCII_FRAMES = Terminated(b"\n", starts=b":")

_READS: dict[int, Callable[..., ModbusPDU]] = {
    1: bits.ReadCoilsRequest,
    2: bits.ReadDiscreteInputsRequest,
    3: registers.ReadHoldingRegistersRequest,
    4: registers.ReadInputRegistersRequest,
}

# Modbus application protocol 1.1b3, section 7.
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, ACKNOWLEDGE, BUSY = range(1, 7)
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: ("illegal function", Quality.CONFIGURATION),
    ILLEGAL_ADDRESS: ("illegal data address", Quality.CONFIGURATION),
    ILLEGAL_VALUE: ("illegal data value", Quality.CONFIGURATION),
    DEVICE_FAILURE: ("device failure", Quality.DEVICE_FAILURE),
    ACKNOWLEDGE: ("accepted, but not finished", Quality.DEVICE_FAILURE),
    BUSY: ("device busy", Quality.DEVICE_FAILURE),
    8: ("memory parity error", Quality.DEVICE_FAILURE),
}
_GATEWAY_EXCEPTIONS = {0x0A: "has no path to the device", 0x0B: "got no reply from the device"}


class ExceptionReply(Refused):
    def __init__(self, code: int) -> None:
        meaning, quality = _EXCEPTIONS.get(code, ("not a standard code", Quality.DEVICE_FAILURE))
        super().__init__(f"the device answered with exception {code} ({meaning})", quality)
        self.code = code


class Query(NamedTuple):
    """A request's PDU, and all that is known beforehand of its reply's."""

    pdu: bytes
    head: bytes  # how the reply begins; the data follows
    size: int
    reads: bool

    def answered_by(self, pdu: bytes) -> bool:
        if len(pdu) == self.size and pdu.startswith(self.head):
            return True
        return len(pdu) == 2 and pdu[0] == self.pdu[0] | EXCEPTION_FLAG

    def data(self, pdu: bytes) -> bytes:
        """What a reply that answers this query carries."""
        if pdu[0] < EXCEPTION_FLAG:
            return pdu[len(self.head) :]
        if pdu[1] in _GATEWAY_EXCEPTIONS:
            raise NoReply(f"the gateway {_GATEWAY_EXCEPTIONS[pdu[1]]} (exception {pdu[1]})")
        raise ExceptionReply(pdu[1])


def _encoded(request: ModbusPDU) -> bytes:
    return bytes([request.function_code]) + _PDUS.encode(request)


def _echoed(request: ModbusPDU, size: int = 5, reads: bool = False) -> Query:
    pdu = _encoded(request)
    return Query(pdu, pdu[:size], size, reads)


def read_query(table: Table, address: int, count: int, register_size: int = REGISTER_SIZE) -> Query:
    size = table.data_size(count, register_size)
    pdu = _encoded(_READS[table.read_function](address=address, count=count))
    return Query(pdu, bytes([table.read_function, size]), 2 + size, reads=True)


def write_query(source: Source, value: Value, always_multiple: bool = False) -> Query:
    if source.type == "bool":
        coils = bits.WriteMultipleCoilsRequest if always_multiple else bits.WriteSingleCoilRequest
        return _echoed(coils(address=source.address, bits=[bool(value)]))
    if source.type == "bit":
        # The device changes the one bit itself. Reading the word and writing it back could undo other bits.
        mask = int.from_bytes(source.pack(1 << source.bit))
        bits_kept, bits_set = mask ^ 0xFFFF, mask if value else 0
        return _echoed(registers.MaskWriteRegisterRequest(source.address, bits_kept, bits_set), 7)
    if source.register_size != REGISTER_SIZE:
        # Function 16 states its byte count, so a device whose registers are not wide refuses it.
        pdu = struct.pack(">BHHB", 16, source.address, source.count, source.size) + source.pack(value)
        return Query(pdu, pdu[:5], 5, reads=False)
    words = list(struct.unpack(f">{source.count}H", source.pack(value)))
    if len(words) == 1 and not always_multiple:
        return _echoed(registers.WriteSingleRegisterRequest(address=source.address, registers=words))
    return _echoed(registers.WriteMultipleRegistersRequest(address=source.address, registers=words))


LOOPBACK = _echoed(ReturnQueryDataRequest(message=0x7462), reads=True)


def tcp_frame(buffer: bytearray) -> bytes | None:
    """The framer of requests over TCP."""
    while len(buffer) >= MBAP_SIZE:
        if buffer[2] or buffer[3] or buffer[4] or not 2 <= buffer[5] <= MAX_PDU + 1:
            del buffer[0]
            continue
        size = MBAP_SIZE - 1 + buffer[5]
        if len(buffer) < size:
            return None
        frame = bytes(buffer[:size])
        del buffer[:size]
        return frame
    return None


def tcp_reply(buffer: bytearray) -> bytes | None:
    """The framer of replies over TCP. It goes by the PDU, since some devices get the length field wrong."""
    while len(buffer) > MBAP_SIZE + 1:
        rtu_size, count_at = RTU_REPLIES.shapes.get(buffer[MBAP_SIZE], (0, 0))
        if buffer[2] or buffer[3] or buffer[4] or not (rtu_size or 2 <= buffer[5] <= MAX_PDU + 1):
            del buffer[0]
            continue
        stated = MBAP_SIZE - 1 + buffer[5]
        size = rtu_size + _MBAP_OVER_RTU + (buffer[MBAP_SIZE + 1] if count_at else 0) if rtu_size else stated
        if len(buffer) < size:
            return None
        frame = bytes(buffer[:size])
        # What the length field counts beyond the PDU is padding, if it has come and nothing else has.
        del buffer[: stated if size < stated == len(buffer) else size]
        return frame
    return None


def ascii_pdu(frame: bytes, unit: int) -> bytes | None:
    """None for a frame of another unit. Modbus over serial line 1.02, section 2.5.2."""
    if not (digits := re.fullmatch(rb":((?:[0-9A-Fa-f]{2}){3,})\r\n?", frame)):
        raise BadReply(f"{frame[:40]!r} is no frame of Modbus ASCII")
    data = bytes.fromhex(digits[1].decode())
    if sum(data) % 256:
        raise BadReply(f"the LRC of {frame[:40]!r} is wrong")
    return data[1:-1] if data[0] == unit else None


def _intact(frame: bytes | bytearray) -> bool:
    return len(frame) >= 4 and FramerRTU.check_CRC(bytes(frame[:-2]), int.from_bytes(frame[-2:]))


def rtu_pdu(frame: bytes, unit: int) -> bytes | None:
    """None for a frame of another unit."""
    if not _intact(frame):
        raise BadReply(f"the CRC of {frame[:16].hex(' ')} is wrong")
    return frame[1:-2] if frame[0] == unit else None


@dataclass(frozen=True, eq=False)
class RtuFramer:
    """Finds frames by their length and CRC, since a USB adapter or a network loses the pauses between them.

    A damaged frame is handed on too, so that it is counted.
    """

    # By function code: the frame's size without data, and where its count of data bytes is (0 if nowhere).
    shapes: Mapping[int, tuple[int, int]]

    # A stray byte or two can look like the start of a long frame. A real frame's data begins further in,
    # and is not searched while the rest of it may still come.
    _STRAY = 2

    def __call__(self, buffer: bytearray) -> bytes | None:
        start, damaged = 0, False
        while (size := self._size(buffer, start)) is not None:
            if start + size > len(buffer):
                ahead = range(start + 1, start + 1 + self._STRAY)
                if not any(self._whole_frame_at(buffer, each) for each in ahead):
                    break
            elif size and _intact(buffer[start : start + size]):
                frame = bytes(buffer[start : start + size])
                del buffer[: start + size]
                return frame
            else:
                damaged = damaged or size > 0
            start += 1
        skipped = bytes(buffer[:start])
        del buffer[:start]
        return skipped if damaged else None

    def _whole_frame_at(self, buffer: bytearray, start: int) -> bool:
        size = self._size(buffer, start) or 0
        return start + size <= len(buffer) and _intact(buffer[start : start + size])

    def _size(self, buffer: bytearray, start: int) -> int | None:
        """Of a frame that begins at `start`: 0 if none can, and None if it is too early to say."""
        if start + 1 >= len(buffer):
            return None
        size, count_at = self.shapes.get(buffer[start + 1], (0, 0))
        if not count_at:
            return size
        return size + buffer[start + count_at] if start + count_at < len(buffer) else size


_BOTH_WAYS = {5: (8, 0), 6: (8, 0), 8: (8, 0), 22: (10, 0)}
RTU_REQUESTS = RtuFramer(dict.fromkeys(_READS, (8, 0)) | {15: (9, 6), 16: (9, 6)} | _BOTH_WAYS)
RTU_REPLIES = RtuFramer(
    dict.fromkeys(_READS, (5, 2))
    | {15: (8, 0), 16: (8, 0)}
    | _BOTH_WAYS
    | {function | EXCEPTION_FLAG: (5, 0) for function in RTU_REQUESTS.shapes}
)
