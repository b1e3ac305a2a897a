"""A source such as `holding:100:uint16`: where a value lies in a device, and how its bytes are laid out."""

import re
import struct
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from bridge.plugin import DataType, InvalidValue, Value

ADDRESSES = 65536
MAX_REGISTERS, MAX_BITS = 125, 2000  # in one request
MAX_STRING_REGISTERS = 120


class Table(NamedTuple):
    name: str
    read_function: int
    holds_bits: bool
    writable: bool

    def data_size(self, count: int) -> int:
        """The bytes that so many of its addresses take in a reply."""
        return (count + 7) // 8 if self.holds_bits else 2 * count


TABLES = {
    table.name: table
    for table in (
        Table("coil", 1, holds_bits=True, writable=True),
        Table("discrete", 2, holds_bits=True, writable=False),
        Table("holding", 3, holds_bits=False, writable=True),
        Table("input", 4, holds_bits=False, writable=False),
    )
}
# The `struct` code of each type of number.
NUMBERS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d",
}  # fmt: skip
# The types that take a number after them: its range, and what it means.
COUNTED = {
    "string": (range(1, MAX_STRING_REGISTERS + 1), "its length in registers"),
    "bit": (range(16), "the bit's number"),
}
# Each order as a `struct` prefix, and whether the two bytes of every register change places first.
ORDERS = {"ABCD": (">", False), "DCBA": ("<", False), "BADC": (">", True), "CDAB": ("<", True)}
_DATA_TYPES = {
    "bool": DataType.BOOL,
    "bit": DataType.BOOL,
    "string": DataType.STRING,
    "float32": DataType.FLOAT,
    "float64": DataType.FLOAT,
}
_FORMS = "write holding:100:uint16, input:0:float32, coil:5 or discrete:2"


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    table: Table
    address: int
    type: str = "bool"  # of a coil or discrete input; otherwise a key of NUMBERS or COUNTED
    count: int = 1  # registers or bits
    order: str = "ABCD"
    bit: int = 0

    @property
    def end(self) -> int:
        return self.address + self.count

    @property
    def data_type(self) -> DataType:
        return _DATA_TYPES.get(self.type, DataType.INT)

    @property
    def code(self) -> str:
        """For `struct`. A bit's code is that of its register."""
        return f"{2 * self.count}s" if self.type == "string" else NUMBERS.get(self.type, "H")

    @property
    def limits(self) -> tuple[int, int] | tuple[None, None]:
        if self.data_type is not DataType.INT:
            return None, None
        span = 1 << 16 * self.count
        return (0, span - 1) if self.type.startswith("u") else (-span // 2, span // 2 - 1)

    def pack(self, value: Value) -> bytes:
        """The registers that hold `value`, as they go on the wire."""
        prefix, swapped = ORDERS[self.order]
        packed = str(value).encode() if self.type == "string" else value
        if isinstance(packed, bytes) and (len(packed) > 2 * self.count or 0 in packed):
            raise InvalidValue(f"{self.name} holds at most {2 * self.count} bytes of text, and no NUL")
        try:
            data = struct.pack(prefix + self.code, packed)
        except (struct.error, OverflowError):
            raise InvalidValue(f"{value} does not fit the {self.type} at {self.name}") from None
        return swap_bytes(data) if swapped else data


def swap_bytes(registers: bytes) -> bytes:
    swapped = bytearray(registers)
    swapped[0::2], swapped[1::2] = registers[1::2], registers[0::2]
    return bytes(swapped)


@lru_cache(maxsize=8192)  # many devices share one mapping
def parse_source(text: str, word_order: str = "ABCD") -> Source:
    """`table:address[:type[:number][:order]]`. `word_order` is the default for 32 and 64 bits."""
    table_name, *parts = text.split(":")
    if table_name not in TABLES or not parts:
        raise InvalidValue(f"{text!r} is no Modbus source; {_FORMS}")
    table = TABLES[table_name]
    address = _number(
        parts.pop(0), range(ADDRESSES), text, "an address, counted from 0 (40001 is holding:0),"
    )
    if table.holds_bits:
        if parts:
            raise InvalidValue(f"{text!r} is one bit and takes no type; write {table_name}:{address}")
        return Source(text, table, address)
    if not parts:
        raise InvalidValue(f"{text!r} needs a type; write {text}:uint16, for example")
    kind, count, bit = parts.pop(0), 1, 0
    if kind in COUNTED:
        allowed, meaning = COUNTED[kind]
        number = _number(parts.pop(0) if parts else "", allowed, text, f"{meaning} after {kind}:,")
        count, bit = (number, 0) if kind == "string" else (1, number)
    elif kind in NUMBERS:
        count = struct.calcsize(">" + NUMBERS[kind]) // 2
    else:
        known = [*NUMBERS, *COUNTED]
        choices = " or ".join(get_close_matches(kind[:20], known, n=2) or known)
        raise InvalidValue(f"{text!r} has the unknown type {kind!r}; write {choices}")
    if address + count > ADDRESSES:
        raise InvalidValue(f"{text!r} runs past the last register, {ADDRESSES - 1}")
    default = word_order if kind in NUMBERS and count > 1 else "ABCD"
    return Source(text, table, address, kind, count, _order(parts, kind, text) or default, bit)


def _number(digits: str, allowed: range, text: str, meaning: str) -> int:
    if re.fullmatch(r"[0-9]{1,6}|0[xX][0-9a-fA-F]{1,4}", digits):
        number = int(digits, 16 if "x" in digits.lower() else 10)
        if number in allowed:
            return number
    raise InvalidValue(f"{text!r} needs {meaning} from {allowed[0]} to {allowed[-1]}")


def _order(parts: list[str], kind: str, text: str) -> str | None:
    order = ":".join(parts).upper()
    allowed = ("ABCD", "BADC") if kind in COUNTED else tuple(ORDERS)
    if parts and order not in allowed:
        raise InvalidValue(f"{text!r} ends in no word order of a {kind}; write {' or '.join(allowed)}")
    return order or None
