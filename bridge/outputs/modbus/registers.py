"""The registers of one unit id. They are encoded when they are read, so a poll costs the slave nothing."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from bridge.config.modbus_notation import WordOrder
from bridge.config.outputs.modbus import OnBad
from bridge.model.tags import Device
from bridge.outputs.modbus.errors import RequestError
from bridge.outputs.modbus.fields import Field, OrderCheck, fields_of

MAX_CACHED_SPANS = 64  # for each unit; a PLC asks for the same few for years


class _Span:
    """The answer to one read, kept until a device in it changes."""

    def __init__(self, start: int, count: int, fields: Sequence[Field]) -> None:
        self._start = start
        self._count = count
        self._fields = fields
        self._devices = list({field.tags[0].device for field in fields if field.tags})
        self._versions: list[int] | None = None
        self._data = b""

    def read(self) -> bytes:
        versions = [device.version for device in self._devices]
        if versions != self._versions:
            self._data = self._encode()
            self._versions = versions
        return self._data

    def _encode(self) -> bytes:
        # A read may begin or end inside a field.
        first = min(self._start, self._fields[0].start) if self._fields else self._start
        parts, position = [], first
        for field in self._fields:
            if field.start > position:
                parts.append(bytes(2 * (field.start - position)))
            parts.append(field.read())
            position = field.end
        size = 2 * self._count
        return b"".join(parts)[2 * (self._start - first) :][:size].ljust(size, b"\0")


class RegisterMap:
    def __init__(self, devices: Sequence[Device], order: WordOrder, on_bad: OnBad) -> None:
        fields = [field for device in devices for field in fields_of(device, order, on_bad)]
        self._check = OrderCheck(order)
        self._end = max((field.end for field in fields), default=0)
        self._fields = sorted([*fields, self._check], key=lambda field: field.start)
        self._spans: dict[tuple[int, int], _Span] = {}

    def fields_in(self, start: int, count: int) -> list[Field]:
        first = bisect_right(self._fields, start, key=lambda field: field.end)
        return self._fields[first : bisect_left(self._fields, start + count, key=lambda field: field.start)]

    def read(self, start: int, count: int) -> bytes:
        span = self._spans.get((start, count))
        if span is None:
            if not self.covers(start, count):
                raise RequestError(ExcCodes.ILLEGAL_ADDRESS)
            if len(self._spans) >= MAX_CACHED_SPANS:
                del self._spans[next(iter(self._spans))]
            span = self._spans[start, count] = _Span(start, count, self.fields_in(start, count))
        return span.read()

    def covers(self, start: int, count: int) -> bool:
        """The order check is an island: it does not lengthen a map that ends below it."""
        end = start + count
        return end <= self._end or (end <= self._check.end and max(start, self._end) >= self._check.start)
