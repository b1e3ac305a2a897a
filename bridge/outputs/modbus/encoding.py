"""A value as the bytes of its registers, and back."""

import math
import struct
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

from bridge.config.modbus_notation import WordOrder
from bridge.model.errors import InvalidValue
from bridge.model.registers import ModbusPlace
from bridge.model.units import linear
from bridge.model.values import Value, shortest_float32

FLOAT32_MAX = 3.4028234663852886e38


class _NumberType(NamedTuple):
    code: str  # of the struct module
    low: float
    high: float
    sentinel: float


_NUMBER_TYPES = {
    "bool": _NumberType("H", 0, 1, 0),
    "int16": _NumberType("h", -(2**15), 2**15 - 1, -(2**15)),
    "uint16": _NumberType("H", 0, 2**16 - 1, 2**16 - 1),
    "int32": _NumberType("i", -(2**31), 2**31 - 1, -(2**31)),
    "uint32": _NumberType("I", 0, 2**32 - 1, 2**32 - 1),
    "int64": _NumberType("q", -(2**63), 2**63 - 1, -(2**63)),
    "uint64": _NumberType("Q", 0, 2**64 - 1, 2**64 - 1),
    "float32": _NumberType("f", -FLOAT32_MAX, FLOAT32_MAX, math.nan),
    "float64": _NumberType("d", -sys.float_info.max, sys.float_info.max, math.nan),
}


def _swap_bytes(data: bytes) -> bytes:
    swapped = bytearray(data)
    swapped[::2], swapped[1::2] = data[1::2], data[::2]
    return bytes(swapped)


# Each order is big- or little-endian, with or without the two bytes of every register swapped.
_ORDERS: dict[WordOrder, tuple[str, Callable[[bytes], bytes]]] = {
    "ABCD": (">", bytes),
    "BADC": (">", _swap_bytes),
    "DCBA": ("<", bytes),
    "CDAB": ("<", _swap_bytes),
}


class Codec(Protocol):
    sentinel: bytes  # stands for no value

    def encode(self, value: Value) -> tuple[bytes, bool]:
        """The registers, and whether the value fits them."""

    def decode(self, data: bytes) -> Value:
        """Raises InvalidValue."""


class NumberCodec:
    def __init__(self, place: ModbusPlace, order: WordOrder) -> None:
        kind = _NUMBER_TYPES[place.type]
        # A lone register is big-endian in every order, as the protocol defines it.
        endian, self._arrange = _ORDERS[order if place.length > 1 else "ABCD"]
        self._struct = struct.Struct(endian + kind.code)
        self._low, self._high = kind.low, kind.high
        self._whole = kind.code not in "fd"
        self._single = kind.code == "f"
        self._scale = place.scale
        self.sentinel = self._arrange(self._struct.pack(kind.sentinel))

    def encode(self, value: Value) -> tuple[bytes, bool]:
        assert not isinstance(value, str)
        number = value if self._scale == 1 else value * self._scale
        if self._whole and math.isfinite(number):
            number = round(number)
        fits = self._low <= number <= self._high
        if not fits:
            number = self._high if number > 0 else self._low
        return self._arrange(self._struct.pack(number)), fits

    def decode(self, data: bytes) -> Value:
        number: float = self._struct.unpack(self._arrange(data))[0]
        if self._single:
            number = shortest_float32(number)
        return number if self._scale == 1 else linear(number, 1 / self._scale, 0)


class TextCodec:
    """UTF-8 with the first byte high in the first register, padded with zeros."""

    def __init__(self, place: ModbusPlace) -> None:
        self._size = 2 * place.length
        self.sentinel = bytes(self._size)

    def encode(self, value: Value) -> tuple[bytes, bool]:
        data = str(value).encode(errors="replace")
        whole_characters = data[: self._size].decode(errors="ignore").encode()
        return whole_characters.ljust(self._size, b"\0"), len(data) <= self._size

    def decode(self, data: bytes) -> Value:
        try:
            return data.partition(b"\0")[0].decode()
        except UnicodeDecodeError:
            raise InvalidValue("the text is not UTF-8") from None


@lru_cache(maxsize=1024)
def codec_for(place: ModbusPlace, order: WordOrder) -> Codec:
    """All devices of a kind share theirs."""
    return TextCodec(place) if place.type == "string" else NumberCodec(place, order)
