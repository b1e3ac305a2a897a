"""Turns the bytes of declared fields into values, and back."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from adapters.hart.codec import pack_float, unpack_float
from adapters.hart.declarations import DataField, Fields, FieldType
from bridge.plugin import DataType, InvalidValue, Value

_LARGEST_FLOAT = 3.4e38
# As a float, anything smaller is below 1e-19. As a count of minutes, it is a thousand years.
_LARGEST_COUNT = 0x2000_0000
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d)?", re.ASCII)


def unpack_text(data: bytes) -> str:
    """Four characters in three bytes, the first in the highest bits."""
    bits = int.from_bytes(data)
    codes = (bits >> shift & 0x3F for shift in range(len(data) * 8 - 6, -1, -6))
    return "".join(chr(code if code >= 0x20 else code + 0x40) for code in codes)


def pack_text(text: str, size: int) -> bytes:
    length = size // 3 * 4
    if len(text) > length or not re.fullmatch(r"[ -_a-z]*", text):
        raise InvalidValue(f"it takes up to {length} letters, digits, spaces and signs other than `{{|}}~")
    bits = 0
    for character in text.upper().ljust(length):
        bits = bits << 6 | ord(character) & 0x3F
    return bits.to_bytes(size)


def _is_unset(data: bytes) -> bool:
    return set(data) in ({0}, {0xFF})


def _packed(field: DataField, data: bytes) -> str:
    return "" if _is_unset(data) else unpack_text(data).rstrip()


def latin_text(data: bytes) -> str:
    text = data.split(b"\0")[0].rstrip(b"\xff ").decode("latin-1")
    return "".join(each if each.isprintable() else "?" for each in text)


def pack_latin(text: str, size: int) -> bytes:
    if len(text) > size or not text.isprintable() or max(text, default="") > "\xff":
        raise InvalidValue(f"it takes up to {size} printable Latin-1 characters")
    return text.encode("latin-1").ljust(size, b"\0")


def _moment(field: DataField, data: bytes) -> str:
    """ISO 8601 without a zone, or nothing for bytes that are no date, as devices hold until one is set."""
    day, month, year, hour, minute = data.ljust(5, b"\0")
    year += 1900 if year + 1900 >= field.first_year else 2000
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return ""
    return moment.strftime("%Y-%m-%d" if field.type == "date" else "%Y-%m-%dT%H:%M")


def _pack_moment(field: DataField, value: Value) -> bytes:
    form = "2026-01-31" if field.type == "date" else "2026-01-31T23:59"
    wrong = InvalidValue(f"it takes a date from {field.first_year} to 2155, written as {form}")
    if len(str(value)) != len(form) or not _MOMENT.fullmatch(str(value)):
        raise wrong
    try:
        at = datetime.fromisoformat(str(value))
    except ValueError:
        raise wrong from None
    if not field.first_year <= at.year <= 2155:
        raise wrong
    return bytes([at.day, at.month, at.year - 1900, at.hour, at.minute])[: field.width]


def _count(field: DataField, data: bytes) -> float:
    """Four bytes that are a whole number or a float. No sensible value of one looks like the other."""
    number = int.from_bytes(data)
    return float(number) if number < _LARGEST_COUNT else unpack_float(data)


def _pack_float(field: DataField, value: Value) -> bytes:
    if abs(float(value)) > _LARGEST_FLOAT:
        raise InvalidValue("the number is too large for HART")
    return pack_float(float(value))


def _integer(field: DataField, data: bytes) -> int:
    return int.from_bytes(data, signed=field.type == "int")


def _pack_integer(field: DataField, value: Value) -> bytes:
    try:
        return int(value).to_bytes(field.width, signed=field.type == "int")
    except OverflowError:
        raise InvalidValue(f"the number does not fit {field.width * 8} bits") from None


def _pack_hex(field: DataField, value: Value) -> bytes:
    if not re.fullmatch(rf"[0-9a-fA-F]{{{2 * field.width}}}", str(value)):
        raise InvalidValue(f"it takes {2 * field.width} hex digits")
    return bytes.fromhex(str(value))


class Format(NamedTuple):
    type: DataType
    decode: Callable[[DataField, bytes], Value]
    encode: Callable[[DataField, Value], bytes]  # its errors never quote the value, which may be a password


_WHOLE = Format(DataType.INT, _integer, _pack_integer)
_HEX = Format(DataType.STRING, lambda field, data: data.hex(), _pack_hex)
FORMATS: dict[FieldType, Format] = {
    "float": Format(DataType.FLOAT, lambda field, data: unpack_float(data), _pack_float),
    "count": Format(DataType.FLOAT, _count, _pack_float),
    "uint": _WHOLE,
    "int": _WHOLE,
    "unit": _WHOLE,
    "bool": Format(DataType.BOOL, lambda field, data: bool(data[0]), _pack_integer),
    "packed": Format(DataType.STRING, _packed, lambda field, value: pack_text(str(value), field.size)),
    "text": Format(
        DataType.STRING,
        lambda field, data: latin_text(data),
        lambda field, value: pack_latin(str(value), field.size),
    ),
    "date": Format(DataType.STRING, _moment, _pack_moment),
    "datetime": Format(DataType.STRING, _moment, _pack_moment),
    "hex": _HEX,
    "spare": _HEX,
}


def decode(field: DataField, data: bytes) -> Value:
    return FORMATS[field.type].decode(field, data)


def encode(name: str, field: DataField, value: Value) -> bytes:
    try:
        return FORMATS[field.type].encode(field, value)
    except InvalidValue as error:
        raise InvalidValue(f"{name}: {error}") from None


def split(fields: Fields, data: bytes, revision: int = 7, offset: int = 0) -> dict[str, bytes]:
    """The bytes of each field that the data holds, from `offset`. What follows the last is ignored."""
    found = {}
    for name, field in fields.items():
        if field.if_length not in (None, len(data)):
            continue
        part = data[offset : offset + field.width]
        offset += field.width
        if revision >= field.since_revision and (len(part) == field.width or (part and field.cut_short)):
            found[name] = part
    return found
