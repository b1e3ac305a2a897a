"""Recent values of live tags, in memory, and raw HistoryRead over them (Part 11, 6.4.3)."""

from collections.abc import Iterable
from struct import Struct

from asyncua import ua

from bridge.model.quality import Quality
from bridge.model.tags import Device, Tag
from bridge.model.values import DataType
from bridge.outputs.opcua.address_space import AddressSpace
from bridge.outputs.opcua.history_service import Page, Query, given_time
from bridge.outputs.opcua.samples import data_value, served
from bridge.outputs.opcua.status import Codes, Fault

BYTES_PER_VALUE = 24  # 17, and room to grow
# The time, the rank of the quality, and the value. A text is never live.
_RECORDS = {DataType.FLOAT: Struct("<dBd"), DataType.INT: Struct("<dBq"), DataType.BOOL: Struct("<dB?")}
_QUALITIES = tuple(Quality)


class Series:
    """One tag's values in their order of arrival, which a step of the wall clock does not disturb."""

    __slots__ = ("_data", "_depth", "_record", "_trim_at", "dropped", "unit")

    def __init__(self, tag: Tag) -> None:
        self.unit = tag.unit
        self.dropped = 0
        self._record = _RECORDS[tag.spec.type]
        self._data = bytearray()
        self.set_depth(1)

    def set_depth(self, depth: int) -> None:
        self._depth = depth
        self._trim_at = (depth + depth // 8) * self._record.size  # trimming in steps is cheaper
        self._keep(depth)

    def add(self, tag: Tag) -> None:
        if tag.unit is not self.unit and tag.unit is not None:
            self.unit = tag.unit
            self._keep(0)  # a client would take the older values for the new unit
        self._data += self._record.pack(
            tag.timestamp, tag.quality.rank, 0 if tag.value is None else tag.value
        )
        if len(self._data) > self._trim_at:
            self._keep(self._depth)

    def _keep(self, count: int) -> None:
        if (surplus := len(self._data) // self._record.size - count) > 0:
            self.dropped += surplus
            del self._data[: surplus * self._record.size]

    def between(self, first: float | None, last: float | None, bounds: bool) -> list[int]:
        """The positions of the values from `first` up to but without `last`, going either way in time."""
        self._keep(self._depth)
        forward = first is not None and (last is None or first <= last)
        if first is None:  # backwards from the end time
            first, last = float("inf") if last is None else last, None
        sign = 1 if forward else -1
        start, end = sign * first, float("inf") if last is None else sign * last
        records = enumerate(self._record.iter_unpack(bytes(self._data)))
        times = [(index, sign * round(time, 6)) for index, (time, _, _) in records][::sign]
        found = [index for index, time in times if start <= time < end or time == start]
        if bounds:
            if all(time != start for _, time in times):
                found[:0] = [index for index, time in times if time < start][-1:]
            found += [index for index, time in times if time >= end and time != start][:1]
        return found

    def at(self, index: int, kind: ua.VariantType, stamps: ua.TimestampsToReturn) -> ua.DataValue:
        time, rank, value = self._record.unpack_from(self._data, index * self._record.size)
        quality = _QUALITIES[rank]
        shown, status = served(None if quality.is_bad else value, quality.opcua_status, kind)
        return data_value(shown, status, time, stamps)


class History:
    def __init__(self, space: AddressSpace, depth: int, size: int) -> None:
        self._space = space
        self._depth = depth
        self._most_values = size // BYTES_PER_VALUE
        self.series: dict[Tag, Series] = {}

    def update(self, removed: Iterable[Device], added: Iterable[Device]) -> None:
        """A tag that a reload leaves with the same name and type keeps its values."""
        tags = (tag for device in removed for tag in device.tags.values() if tag in self.series)
        old = {(tag.device.name, tag.name, tag.spec.type): self.series.pop(tag) for tag in tags}
        for tag in (tag for device in added for tag in device.tags.values()):
            if tag.spec.live and self._depth:
                kept = old.get((tag.device.name, tag.name, tag.spec.type))
                self.series[tag] = kept if kept and tag.unit in (kept.unit, None) else Series(tag)
        depth = max(1, min(self._depth, self._most_values // max(1, len(self.series))))
        for each in self.series.values():
            each.set_depth(depth)

    async def page(self, query: Query) -> Page:
        """Its position is the serial number of the next value, and how many values were given so far."""
        tag, details = query.node.shown_tag, query.details
        raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if not raw or tag is None or (series := self.series.get(tag)) is None:
            raise Fault(Codes.BadHistoryOperationUnsupported)
        first, last, count = (
            given_time(details.StartTime),
            given_time(details.EndTime),
            details.NumValuesPerNode,
        )
        found = series.between(first, last, details.ReturnBounds)
        given = 0
        if query.position:
            serial, given = query.position
            sign = 1 if first is not None and (last is None or first <= last) else -1
            found = [index for index in found if sign * (index + series.dropped - serial) >= 0]
        if count and (first is None or last is None):  # the count ends the span, in place of a time
            found = found[: max(0, count - given)]
        page = found[: min(count or query.room, query.room)]
        rest, kind = found[len(page) :], self._space.types.of_tag(tag.spec)
        values = [series.at(index, kind, query.stamps) for index in page]
        return Page(ua.HistoryData(values), (rest[0] + series.dropped, given + len(page)) if rest else None)
