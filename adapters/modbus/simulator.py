"""A simulated Modbus device that holds the sources of its mapping."""

import struct
from collections.abc import Callable

from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from adapters.modbus import codec
from adapters.modbus.blocks import Block
from adapters.modbus.codec import ExceptionReply
from adapters.modbus.framings import framing_for
from adapters.modbus.parameters import Options
from adapters.modbus.sources import (
    ADDRESSES,
    MAX_BITS,
    MAX_REGISTERS,
    REGISTER_SIZE,
    TABLES,
    Source,
    Table,
    crosses_an_edge,
)
from bridge.plugin import (
    SERIAL_NUMBER,
    BadReply,
    DataType,
    InvalidValue,
    Parameter,
    Reading,
    Setup,
    Simulator,
    Value,
    Wave,
)

SERIAL_REPLY_DELAY = 0.002
_BY_READ_FUNCTION = {table.read_function: table for table in TABLES.values()}
_COIL_STATES = {0x0000: False, 0xFF00: True}
_COILS, _HOLDING = TABLES["coil"], TABLES["holding"]


def _unpacked(layout: str, data: bytes) -> tuple[int, ...]:
    if len(data) != struct.calcsize(layout):
        raise ExceptionReply(codec.ILLEGAL_VALUE)
    return struct.unpack(layout, data)


def _fitted(source: Source, value: Value) -> bytes:
    """Registers for whatever a user has set, as near to it as the type allows."""
    if source.data_type is DataType.STRING:
        return source.pack(str(value).encode()[: source.text_size].decode(errors="ignore"))
    try:
        if source.limits is None:
            return source.pack(float(value))
        low, high = source.limits
        number = value if isinstance(value, int) else round(float(value))
        return source.pack(max(low, min(high, number)))
    except (InvalidValue, ValueError, OverflowError):
        raise ExceptionReply(codec.DEVICE_FAILURE) from None


class ModbusSimulator(Simulator[Options]):
    """Addresses between sources read 0. A request that touches no source gets exception 2."""

    def __init__(self, setup: Setup[Options]) -> None:
        super().__init__(setup)
        self.unit = int(setup.address or 0)
        self._framing = framing_for(setup.scheme, setup.options)
        self.framer = self._framing.requests
        self.reply_delay = SERIAL_REPLY_DELAY if self._framing.serial_pdu else 0.0
        self.transaction_id_size = 0 if self._framing.serial_pdu else 2
        self._sources = {name: self.options.source(name) for name in setup.parameters}
        self.values = {name: self._first_value(each) for name, each in setup.parameters.items()}
        if self.options.serial_number_source:
            self._sources[SERIAL_NUMBER] = self.options.source(SERIAL_NUMBER)
            self.values[SERIAL_NUMBER] = setup.serial_number or str(41000 + self.unit)
        self._handlers = {
            5: self._write_coil,
            6: self._write_register,
            8: self._loopback,
            15: self._write_coils,
            16: self._write_registers,
            22: self._mask_register,
        }

    def _first_value(self, parameter: Parameter) -> Value | Callable[[], Value]:
        source = self._sources[parameter.name]
        hint = self.options.simulate.get(parameter.name)
        if isinstance(hint, tuple):
            return Wave(sum(hint) / 2, abs(hint[1] - hint[0]) / 2)
        if hint is not None and source.data_type is DataType.BOOL:
            return hint.lower() in ("1", "true", "on")
        if hint is not None:
            return (
                hint
                if source.data_type is DataType.STRING
                else int(hint)
                if hint.isdecimal()
                else float(hint)
            )
        if source.data_type is DataType.STRING:
            return "SIMULATED"
        if source.data_type is DataType.BOOL or parameter.bits or parameter.names:
            return min(parameter.names, default=0)
        centre = 50.0 if source.data_type is DataType.FLOAT else 500.0
        return Wave(centre, centre / 10)

    def set(self, parameter: str, value: Value | Callable[[], Value]) -> None:
        super().set(parameter, value)
        # Of sources that overlap, the one set last shows.
        self._sources[parameter] = self._sources.pop(parameter)

    def set_bit(self, parameter: str, bit: int, on: bool) -> None:
        super().set_bit(parameter, bit, on)
        low, high = self._sources[parameter].limits or (0, 0)
        if low:  # the top bit of a signed type is its sign
            self.set(parameter, (int(self.get(parameter)) - low) % (high - low + 1) + low)

    def respond(self, frame: bytes) -> bytes | None:
        if not self._framing.serial_pdu:
            if len(frame) <= codec.MBAP_SIZE or frame[codec.MBAP_SIZE - 1] != self.unit:
                return None
            reply = self._answer(frame[codec.MBAP_SIZE :], frame)
            return codec.TCP.encode(reply, self.unit, int.from_bytes(frame[:2]))
        try:
            pdu = self._framing.serial_pdu(frame, self.unit)
        except BadReply:
            return None
        return self._framing.encode(self._answer(pdu, frame), self.unit, 0) if pdu else None

    def refusal(self, frame: bytes) -> bytes:
        function = self._pdu(frame)[0] | codec.EXCEPTION_FLAG
        return self._framing.encode(
            bytes([function, codec.ILLEGAL_ADDRESS]), self.unit, int.from_bytes(frame[:2])
        )

    def altered(self, reply: bytes, change: Callable[[bytes], bytes]) -> bytes:
        pdu = self._pdu(reply)
        data = change(pdu[2:])[:250]
        return self._framing.encode(bytes([pdu[0], len(data)]) + data, self.unit, int.from_bytes(reply[:2]))

    def _pdu(self, frame: bytes) -> bytes:
        serial_pdu = self._framing.serial_pdu
        return (serial_pdu(frame, self.unit) or b"") if serial_pdu else frame[codec.MBAP_SIZE :]

    def _answer(self, pdu: bytes, frame: bytes) -> bytes:
        function = pdu[0]
        try:
            if function in _BY_READ_FUNCTION:
                return pdu[:1] + self._read(_BY_READ_FUNCTION[function], pdu[1:])
            if function not in self._handlers:
                raise ExceptionReply(codec.ILLEGAL_FUNCTION)
            reply = pdu[:1] + self._handlers[function](pdu[1:])
        except ExceptionReply as refusal:
            return bytes([function | codec.EXCEPTION_FLAG, refusal.code])
        if function != codec.LOOPBACK.pdu[0]:
            self.changes.append(frame)
        return reply

    def _touched(self, table: Table, address: int, count: int) -> list[Source]:
        if not 1 <= count <= (MAX_BITS if table.holds_bits else MAX_REGISTERS):
            raise ExceptionReply(codec.ILLEGAL_VALUE)
        end = address + count
        sources = self._sources.values()
        touched = [
            each for each in sources if each.table == table and each.address < end and address < each.end
        ]
        if not touched or end > ADDRESSES:
            raise ExceptionReply(codec.ILLEGAL_ADDRESS)
        if not table.holds_bits and crosses_an_edge(self.options.wide_registers, address, end):
            raise ExceptionReply(codec.ILLEGAL_ADDRESS)
        if table.data_size(count, touched[0].register_size) > MAX_REGISTERS * REGISTER_SIZE:
            raise ExceptionReply(codec.ILLEGAL_VALUE)
        return touched

    def _registers(self, sources: list[Source], address: int, count: int) -> bytes:
        first = min(address, *(source.address for source in sources))
        size = sources[0].register_size
        image = bytearray(size * (max(address + count, *(source.end for source in sources)) - first))
        for source in sources:
            span = slice(size * (source.address - first), size * (source.end - first))
            if source.type == "bit":
                mask = int.from_bytes(source.pack(1 << source.bit))
                word = int.from_bytes(image[span]) & ~mask
                if self.get(source.name):
                    word |= mask
                image[span] = word.to_bytes(2)
            else:
                image[span] = _fitted(source, self.get(source.name))
        return bytes(image[size * (address - first) :][: size * count])

    def _read(self, table: Table, request: bytes) -> bytes:
        address, count = _unpacked(">HH", request)
        sources = self._touched(table, address, count)
        if table.holds_bits:
            states = {source.address: bool(self.get(source.name)) for source in sources}
            data = pack_bitstring([states.get(address + offset, False) for offset in range(count)])
        else:
            data = self._registers(sources, address, count)
        return bytes([len(data)]) + data

    def _store_bits(self, address: int, states: list[bool]) -> None:
        for source in self._touched(_COILS, address, len(states)):
            self.set(source.name, states[source.address - address])

    def _store_registers(self, address: int, count: int, data: bytes) -> None:
        sources = self._touched(_HOLDING, address, count)
        size = sources[0].register_size
        if len(data) != size * count:
            raise ExceptionReply(codec.ILLEGAL_VALUE)
        first = min(address, *(source.address for source in sources))
        image = bytearray(self._registers(sources, first, max(source.end for source in sources) - first))
        image[size * (address - first) : size * (address - first) + len(data)] = data
        for source in sources:
            registers = bytes(image[size * (source.address - first) : size * (source.end - first)])
            value = Block([source]).unpack(registers)[source.name]
            if isinstance(value, Reading):
                raise ExceptionReply(codec.ILLEGAL_VALUE)
            self.set(source.name, value)

    def _loopback(self, request: bytes) -> bytes:
        if request[:2] != b"\0\0":
            raise ExceptionReply(codec.ILLEGAL_FUNCTION)
        return request

    def _write_coil(self, request: bytes) -> bytes:
        address, state = _unpacked(">HH", request)
        if state not in _COIL_STATES:
            raise ExceptionReply(codec.ILLEGAL_VALUE)
        self._store_bits(address, [_COIL_STATES[state]])
        return request

    def _write_register(self, request: bytes) -> bytes:
        address, _ = _unpacked(">HH", request)
        self._store_registers(address, 1, request[2:])
        return request

    def _write_coils(self, request: bytes) -> bytes:
        address, count, size = _unpacked(">HHB", request[:5])
        if not size == len(request) - 5 == (count + 7) // 8:
            raise ExceptionReply(codec.ILLEGAL_VALUE)
        self._store_bits(address, unpack_bitstring(request[5:])[:count])
        return request[:4]

    def _write_registers(self, request: bytes) -> bytes:
        address, count, size = _unpacked(">HHB", request[:5])
        if size != len(request) - 5:
            raise ExceptionReply(codec.ILLEGAL_VALUE)
        self._store_registers(address, count, request[5:])
        return request[:4]

    def _mask_register(self, request: bytes) -> bytes:
        address, keep, put = _unpacked(">HHH", request)
        word = int.from_bytes(self._registers(self._touched(_HOLDING, address, 1), address, 1)[-2:])
        self._store_registers(address, 1, (word & keep | put & ~keep).to_bytes(2))
        return request
