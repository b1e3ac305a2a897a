"""Gathers neighbouring sources into requests, and works out beforehand how each reply is unpacked."""

import struct
from array import array
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

from pymodbus.pdu.utils import unpack_bitstring

from adapters.modbus import codec
from adapters.modbus.parameters import Options
from adapters.modbus.runs import runs_of
from adapters.modbus.sources import ADDRESSES, ORDERS, Source, swap_bytes
from bridge.plugin import Quality, Reading, Value, bad

Values = dict[str, Value | Reading]
FLOAT32_DIGITS = 9  # enough to tell any two apart


def _text(data: bytes) -> str:
    data = data.partition(b"\0")[0].strip(b" ")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _uint64(value: int) -> int | Reading:
    # A tag's integer is signed. Meters send all ones for "not available"; any other such number is nearly
    # always a wrong type or word order.
    if value < 2**63:
        return value
    return bad(Quality.SENSOR_FAILURE if value == 2**64 - 1 else Quality.CONFIGURATION)


def shortest_float32s(values: Sequence[float], digits: int = 7) -> list[float]:
    """What `shortest_float32` does to one value, done to a block's at once in less time."""
    shorts = list(map(float, (f"%.{digits}g " * len(values) % tuple(values)).split()))
    restored = array("f", shorts)
    lost = [value for value, back in zip(values, restored, strict=True) if value != back]
    if not lost or digits == FLOAT32_DIGITS:
        return shorts
    longer = iter(shortest_float32s(lost, digits + 1))
    return [
        short if value == back else next(longer)
        for short, value, back in zip(shorts, values, restored, strict=True)
    ]


_FINISHES: dict[str, Callable[[Any], Value | Reading]] = {
    "string": _text,
    "uint64": _uint64,
}


def _finish(source: Source) -> Callable[[Any], Value | Reading] | None:
    if source.type == "bit":
        return lambda word: bool(word >> source.bit & 1)
    return _FINISHES.get(source.type)


class Block:
    """Sources of one table, in the order of their addresses, that one request reads."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.table = sources[0].table
        self.address = sources[0].address
        self.count = max(source.end for source in sources) - self.address
        self.query = codec.read_query(self.table, self.address, self.count)
        self._finishes = [(source.name, finish) for source in sources if (finish := _finish(source))]
        self._floats = [source.name for source in sources if source.type == "float32"]

    def __str__(self) -> str:
        last = f" to {self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table.name} {self.address}{last}"

    def unpack(self, data: bytes) -> Values:
        if self.table.holds_bits:
            bits = unpack_bitstring(data)
            return {source.name: bits[source.address - self.address] for source in self.sources}
        values: dict[str, Any] = {}
        for layout, swapped, names in self._layouts:
            values.update(zip(names, layout.unpack_from(swap_bytes(data) if swapped else data), strict=True))
        for name, finish in self._finishes:
            values[name] = finish(values[name])
        if self._floats:
            shorts = shortest_float32s([values[name] for name in self._floats])
            values.update(zip(self._floats, shorts, strict=True))
        return values

    @cached_property
    def _layouts(self) -> list[tuple[struct.Struct, bool, tuple[str, ...]]]:
        """One as a rule; more where sources overlap or differ in their order."""
        layers: list[list[Source]] = []
        for source in self.sources:
            for layer in layers:
                if layer[-1].order == source.order and layer[-1].end <= source.address:
                    layer.append(source)
                    break
            else:
                layers.append([source])
        return [self._layout(layer) for layer in layers]

    def _layout(self, layer: list[Source]) -> tuple[struct.Struct, bool, tuple[str, ...]]:
        codes, swapped = ORDERS[layer[0].order]
        end = self.address
        for source in layer:
            codes += f"{2 * (source.address - end)}x{source.code}"
            end = source.end
        return struct.Struct(codes), swapped, tuple(source.name for source in layer)

    def halves(self) -> list["Block"]:
        """Two blocks with the same sources between them; none if all name the very same addresses."""
        spans = sorted({(source.address, source.end) for source in self.sources})
        if len(spans) == 1:
            return []
        middle = spans[len(spans) // 2]
        cut = sum((source.address, source.end) < middle for source in self.sources)
        return [Block(self.sources[:cut]), Block(self.sources[cut:])]

    @cached_property
    def markers(self) -> list[codec.Query]:
        """Harmless requests whose replies cannot be taken for this block's, the likeliest to work first."""
        step = 8 if self.table.holds_bits else 1
        if self.count <= step:
            other = codec.read_query(
                self.table, min(self.address, ADDRESSES - self.count - step), self.count + step
            )
        else:
            # A whole value where there is a choice: some devices refuse half of one.
            first = self.sources[0].count
            other = codec.read_query(self.table, self.address, first if first < self.count else 1)
        return [other, codec.LOOPBACK]


def plan(sources: Iterable[Source], options: Options, avoid: Sequence[Block] = ()) -> list[Block]:
    """The fewest blocks that read `sources`, none of which joins two of them across a block to `avoid`."""
    return [Block(run) for run in runs_of(sources, options, [block.sources[0] for block in avoid])]
