"""Gathers neighbouring sources into requests, and works out beforehand how each reply is unpacked."""

import struct
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

from pymodbus.pdu.utils import unpack_bitstring

from adapters.modbus import codec
from adapters.modbus.parameters import Options
from adapters.modbus.sources import ADDRESSES, ORDERS, Source, swap_bytes
from bridge.plugin import Quality, Reading, Value, bad, shortest_float32

Values = dict[str, Value | Reading]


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


_FINISHES: dict[str, Callable[[Any], Value | Reading]] = {
    "float32": shortest_float32,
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

    def __str__(self) -> str:
        last = f" to {self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table.name} {self.address}{last}"

    def unpack(self, data: bytes) -> Values:
        if self.table.holds_bits:
            bits = unpack_bitstring(data)
            return {source.name: bits[source.address - self.address] for source in self.sources}
        values: Values = {}
        for layout, swapped, names in self._layouts:
            values.update(zip(names, layout.unpack_from(swap_bytes(data) if swapped else data), strict=True))
        for name, finish in self._finishes:
            values[name] = finish(values[name])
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
    runs: list[list[Source]] = []
    end = 0
    for source in sorted(sources, key=lambda each: (each.table, each.address, each.end, each.name)):
        if runs and _joins(runs[-1][0], end, source, options, avoid):
            runs[-1].append(source)
            end = max(end, source.end)
        else:
            runs.append([source])
            end = source.end
    return [Block(run) for run in runs]


def _joins(first: Source, end: int, source: Source, options: Options, avoid: Sequence[Block]) -> bool:
    longest = options.max_bits if source.table.holds_bits else options.max_registers
    return (
        source.table == first.table
        and source.address - end <= options.max_gap
        and source.end - first.address <= longest
        and not any(each.table == source.table and end <= each.address < source.address for each in avoid)
    )
