"""Chooses each tag's type on the slave, and lays the tags out in blocks that one request reads."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from bridge.api.parameters import Parameter
from bridge.config.yaml_text import flow
from bridge.model.errors import InvalidValue
from bridge.model.registers import LAST_ADDRESS, ORDER_CHECK_REGISTER, REGISTER_WIDTHS
from bridge.model.values import DataType

BLOCK = 125  # the most registers in one request
USUAL_TEXT = 32  # bytes, where the adapter does not say
LONGEST_TEXT = 120  # registers
_EXACT_IN_FLOAT32 = 2**24
_INTEGER_TYPES = {"int32": range(-(2**31), 2**31), "uint32": range(2**32)}
_DEFAULT_TYPES = ("float32", "int32", "bool", "string")


class Need(NamedTuple):
    """What a tag takes on the slave."""

    name: str
    type: str  # a key of REGISTER_WIDTHS
    length: int  # in registers
    live: bool
    follows_unit: bool = False

    @property
    def size(self) -> int:
        """With its quality and its unit."""
        return self.length + (2 if self.follows_unit else 1)


def register_type(data_type: DataType, sources: Sequence[Parameter]) -> tuple[str, int]:
    """The type and length that lose nothing of a tag which is made of these parameters."""
    if data_type is DataType.STRING:
        return "string", min(((sources[0].size or USUAL_TEXT) + 1) // 2, LONGEST_TEXT)
    limits = [each.integer_limits for each in sources if each.integer_limits]
    span = 1
    for low, high in limits:
        span *= high - low + 1
    if data_type is DataType.BOOL:
        name = "bool"
    elif data_type is DataType.FLOAT:
        # A counter in tenths of a kWh would stand still in a float32.
        has_double = any(each.type is DataType.FLOAT and each.size == 8 for each in sources)
        name = "float64" if has_double or span > _EXACT_IN_FLOAT32 else "float32"
    elif len(limits) > 1:
        name = "int32" if span <= 2**31 else "int64"
    else:
        low, high = limits[0] if limits else (0, 0)
        name = next((name for name, fits in _INTEGER_TYPES.items() if low in fits and high in fits), "int64")
    return name, REGISTER_WIDTHS[name]


def lay_out(needs: Sequence[Need], taken: Collection[int] = ()) -> dict[str, str]:
    """Each tag's `modbus` entry as YAML. Live tags come first, and no value is apart from its quality."""
    entries: dict[str, str] = {}
    rooms = _rooms(taken)
    room = range(0)
    for live in (True, False):
        batch: list[Need] = []
        size = 0
        for need in (each for each in needs if each.live is live):
            while size + need.size > len(room):
                entries |= _entries(batch, room.start)
                batch, size, room = [], 0, next(rooms, range(0))
                if not room:
                    raise InvalidValue(
                        f"the registers of one Modbus unit end before the tag {need.name}; divide the tags"
                        " between two mappings"
                    )
            batch.append(need)
            size += need.size
        entries |= _entries(batch, room.start)
        room = room[size + size % 2 :]
    return entries


def _rooms(taken: Collection[int]) -> Iterator[range]:
    """What each block has free. Gaps come last, since a PLC may still read a tag that was there."""
    start = max(taken, default=-1) + 1
    used = {register // BLOCK for register in taken}
    blocks = [range(first, first + BLOCK) for first in range(0, LAST_ADDRESS + 1, BLOCK)]
    after = [range(max(each.start, start + start % 2), each.stop) for each in blocks]
    before = [each for each in blocks if each.stop <= start and each.start // BLOCK not in used]
    for room in (*after, *before):
        if room.start // BLOCK == ORDER_CHECK_REGISTER // BLOCK:
            room = range(room.start, ORDER_CHECK_REGISTER)
        if room := range(room.start, min(room.stop, LAST_ADDRESS + 1)):
            yield room


def _entries(batch: Sequence[Need], start: int) -> dict[str, str]:
    """The values, then their qualities in the same order, then units. A PLC can copy each as an array."""
    entries = {}
    register = start
    quality = start + sum(need.length for need in batch)
    unit = quality + len(batch)
    for need in sorted(batch, key=lambda need: need.length % 2):  # so that pairs stay aligned
        entry: dict[str, object] = {"register": register}
        if need.type not in _DEFAULT_TYPES:
            entry["type"] = need.type
        if need.type == "string":
            entry["length"] = need.length
        entry["quality_register"] = quality
        if need.follows_unit:
            entry["unit_register"] = unit
            unit += 1
        entries[need.name] = flow(entry)
        register, quality = register + need.length, quality + 1
    return entries
