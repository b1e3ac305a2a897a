"""What registers would be in each type and word order, and which of those is near a known value."""

import math
import struct
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from bridge.config.modbus_notation import WORD_ORDERS
from bridge.model.values import shortest_float32
from bridge.probing.reading import Stretch

# By type, its `struct` code, the likeliest first.
TYPES = {
    "float32": "f", "uint16": "H", "int16": "h", "uint32": "I", "int32": "i",
    "float64": "d", "uint64": "Q", "int64": "q",
}  # fmt: skip
PLAUSIBLE = (1e-4, 1e8)  # the size of a float that is a measurement
TOLERANCE = 0.05  # of `--near`
_FLOAT_SCALES = (1, 0.001, 1000)
_INTEGER_SCALES = (1, 0.1, 0.01, 0.001, 0.0001, 10, 100, 1000)


class Candidate(NamedTuple):
    source: str
    scale: float
    value: float


def registers_in(kind: str) -> int:
    return struct.calcsize(">" + TYPES[kind]) // 2


def number(data: bytes, kind: str, order: str = "ABCD") -> float:
    words = [data[place : place + 2] for place in range(0, len(data), 2)]
    if order in ("CDAB", "DCBA"):
        words.reverse()
    if order in ("BADC", "DCBA"):
        words = [word[::-1] for word in words]
    value: float = struct.unpack(">" + TYPES[kind], b"".join(words))[0]
    return shortest_float32(value) if kind == "float32" and math.isfinite(value) else value


def is_plausible(value: float) -> bool:
    return PLAUSIBLE[0] <= abs(value) <= PLAUSIBLE[1]


class _Match(NamedTuple):
    candidate: Candidate
    address: int
    kind: str
    order: str


def near(stretch: Stretch, wanted: float) -> list[Candidate]:
    """The likeliest first."""
    matches = list(_matches(stretch, wanted))
    floats = [each for each in matches if each.kind == "float32"]

    def doubt(match: _Match) -> tuple[bool, bool, int, float]:
        """A rare layout; half of a neighbour; a scaled float or a long integer; the distance."""
        count, (_, scale, value) = registers_in(match.kind), match.candidate
        is_rare = match.order in WORD_ORDERS[2:] or count > 2
        is_half = match in floats and any(_is_half_of(match, other) for other in floats)
        complexity = int(scale != 1) if match.kind.startswith("float") else count
        return is_rare, is_half, complexity, abs(value - wanted)

    return [each.candidate for each in sorted(matches, key=doubt)]


def _is_half_of(match: _Match, other: _Match) -> bool:
    """One register off, a float's high word and an empty register give that float without its last digits."""
    own, others = (struct.pack(">f", each.candidate.value / each.candidate.scale) for each in (match, other))
    return abs(match.address - other.address) == 1 and own != others and own == others[:2] + bytes(2)


def _matches(stretch: Stretch, wanted: float) -> Iterator[_Match]:
    for kind, address in product(TYPES, stretch.addresses):
        count = registers_in(kind)
        if not (data := stretch.data(address, count)):
            continue
        for order in WORD_ORDERS if count > 1 else WORD_ORDERS[:1]:
            raw = number(data, kind, order)
            if kind.startswith("int") and raw >= 0:
                continue  # the unsigned type says the same
            source = f"{stretch.table}:{address}:{kind}" + (f":{order}" if count > 1 else "")
            for scale in _FLOAT_SCALES if kind.startswith("float") else _INTEGER_SCALES:
                if abs(raw * scale - wanted) <= TOLERANCE * abs(wanted):
                    yield _Match(Candidate(source, scale, raw * scale), address, kind, order)
