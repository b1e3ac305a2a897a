"""The checksums that a line can carry, written as digits."""

from binascii import crc_hqx
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import Annotated, Literal

from pydantic import Field

from bridge.plugin import Section


def _reflected_crc16(data: bytes, crc: int) -> int:
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


# Each type's size in bytes, and how it is worked out.
_TYPES: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "sum": (1, lambda data: sum(data) & 0xFF),
    "negated_sum": (1, lambda data: -sum(data) & 0xFF),
    "sum16": (2, lambda data: sum(data) & 0xFFFF),
    "xor": (1, lambda data: reduce(xor, data, 0)),
    "crc16_modbus": (2, lambda data: _reflected_crc16(data, 0xFFFF)),
    "crc16_arc": (2, lambda data: _reflected_crc16(data, 0)),
    "crc16_ccitt": (2, lambda data: crc_hqx(data, 0xFFFF)),
    "crc16_xmodem": (2, lambda data: crc_hqx(data, 0)),
}


class Checksum(Section):
    """What `{checksum}` stands for. It covers the line before it."""

    type: Literal[
        "sum", "negated_sum", "sum16", "xor", "crc16_modbus", "crc16_arc", "crc16_ccitt", "crc16_xmodem"
    ]
    format: Literal["hex", "hex_low_first", "decimal"] = "hex"
    skip_first: Annotated[int, Field(ge=0, le=100)] = 0
    """Characters at the start of the line that it leaves out."""
    skip_last: Annotated[int, Field(ge=0, le=100)] = 0
    """Characters just before the checksum that it leaves out."""

    @property
    def width(self) -> int:
        hex_digits = 2 * _TYPES[self.type][0]
        return hex_digits + 1 if self.format == "decimal" else hex_digits

    def of(self, before: bytes) -> bytes:
        size, work_out = _TYPES[self.type]
        number = work_out(before[self.skip_first : max(0, len(before) - self.skip_last)])
        if self.format == "decimal":
            return b"%0*d" % (self.width, number)
        return number.to_bytes(size, "big" if self.format == "hex" else "little").hex().upper().encode()
