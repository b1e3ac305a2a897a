"""The types that `struct` cannot unpack by itself: text, BCD and numbers that a tag cannot hold."""

from array import array
from bisect import bisect
from collections.abc import Sequence

from bridge.plugin import Quality, Reading, bad

FLOAT32_DIGITS = 9  # enough to tell any two apart
# For each count of digits and each decade, the power of ten that brings those digits before the point.
# It is 0 where a float32 times that power would not be exact.
_EXPONENTS = range(-6, FLOAT32_DIGITS + 1)
_DECADES = [10.0**exponent for exponent in _EXPONENTS]
_SHIFTS = {
    digits: [
        0.0,
        *(10.0 ** (digits - 1 - each) if 0 <= digits - 1 - each <= 12 else 0.0 for each in _EXPONENTS),
    ]
    for digits in range(7, FLOAT32_DIGITS + 1)
}
_NO_FRACTION = 1.5 * 2**52  # adding it and taking it away rounds to a whole number


def text(data: bytes) -> str:
    data = data.partition(b"\0")[0].strip(b" ")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def characters(registers: bytes) -> str | Reading:
    """One character in the low byte of each register, up to the first register that is 0."""
    codes = bytearray()
    for high, low in zip(registers[0::2], registers[1::2], strict=True):
        if high:
            return bad(Quality.CONFIGURATION)  # two characters a register, or the other byte order
        if not low:
            break
        codes.append(low)
    return text(bytes(codes))


def _not_a_value(word: int, bits: int) -> Reading:
    # Meters send all ones for "not available". Anything else is nearly always a wrong type or word order.
    return bad(Quality.SENSOR_FAILURE if word == 2**bits - 1 else Quality.CONFIGURATION)


def uint64(word: int) -> int | Reading:
    """A tag's integer is signed."""
    return word if word < 2**63 else _not_a_value(word, 64)


def bcd(word: int, bits: int) -> int | Reading:
    digits = f"{word:x}"
    return int(digits) if digits.isdecimal() else _not_a_value(word, bits)


def shortest_float32s(values: Sequence[float], digits: int = 7) -> list[float]:
    """What `shortest_float32` does to one value, done to a block's at once in less time."""
    shifts = _SHIFTS[digits]
    shorts = [
        (value * shift + _NO_FRACTION - _NO_FRACTION) / shift
        if (shift := shifts[bisect(_DECADES, abs(value))])
        else float(f"{value:.{digits}g}")
        for value in values
    ]
    restored = array("f", shorts)
    lost = [value for value, back in zip(values, restored, strict=True) if value != back]
    if not lost or digits == FLOAT32_DIGITS:
        return shorts
    longer = iter(shortest_float32s(lost, digits + 1))
    return [
        short if value == back else next(longer)
        for short, value, back in zip(shorts, values, restored, strict=True)
    ]
