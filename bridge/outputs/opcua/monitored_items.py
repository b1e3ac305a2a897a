"""Monitored items: what each one lets through, and its queue (Part 4, 5.12)."""

import math
import struct
from typing import Any, Protocol

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; ua's is a subclass of it

from bridge.model.tags import Tag
from bridge.outputs.opcua import limits, samples
from bridge.outputs.opcua.device_nodes import NUMBERS
from bridge.outputs.opcua.events import Event, EventFilter
from bridge.outputs.opcua.node import Attribute, Node, Reading
from bridge.outputs.opcua.status import Codes, Fault

_Mode = ua.MonitoringMode
_Trigger = ua.DataChangeTrigger
_Deadband = ua.DeadbandType


class Outbox(Protocol):
    """What an item needs of its subscription."""

    ready: dict["Item", None]  # the items that have something to report, in order
    queued: int

    @property
    def operator(self) -> bool: ...


class Item:
    """Its queue holds encoded notifications, which all items of one tag share."""

    def __init__(self, outbox: Outbox, target: ua.ReadValueId, mode: ua.MonitoringMode) -> None:
        self.outbox = outbox
        self.node_id = target.NodeId
        self.attribute = target.AttributeId
        self.node: Node | None = None  # None while a reload has taken it away
        self.mode = mode
        self.queue: list[bytes] = []
        self.size = 1
        self._handle = b""
        self._discard_oldest = True
        self._stamps = ua.TimestampsToReturn.Both

    def configure(self, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> Any:
        """Returns the result of the filter, if it has one."""
        self._handle = struct.pack("<I", asked.ClientHandle)
        self._discard_oldest = asked.DiscardOldest
        self._stamps = stamps
        self.size = min(asked.QueueSize or limits.DEFAULT_QUEUE, limits.LONGEST_QUEUE)
        self._drop(len(self.queue) - self.size)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode is _Mode.Disabled:
            self._drop(len(self.queue))
        if mode is _Mode.Reporting and self.queue:
            self.outbox.ready[self] = None
        else:
            self.outbox.ready.pop(self, None)

    def take(self, most: int, room: int) -> tuple[int, bytes]:
        """Up to `most` notifications and about `room` bytes, but at least one: how many, and their bytes."""
        queue = self.queue
        count = 1
        if len(queue) > 1:
            count = max(1, min(len(queue), most, room // (4 + max(map(len, queue)))))
        taken = self._finished(queue[:count])
        self._drop(count)
        return count, self._handle + self._handle.join(taken)

    def _finished(self, taken: list[bytes]) -> list[bytes]:
        return taken

    def _drop(self, count: int) -> None:
        if count > 0:
            del self.queue[:count]
            self.outbox.queued -= count

    def _enqueue(self, encoded: bytes) -> None:
        queue, outbox = self.queue, self.outbox
        if queue and (len(queue) >= self.size or outbox.queued >= limits.QUEUED_PER_SUBSCRIPTION):
            lost = queue.pop(0 if self._discard_oldest else -1)
            queue.append(encoded)
            self._overflowed(lost, 0 if self._discard_oldest else -1)
        else:
            queue.append(encoded)
            outbox.queued += 1
        if self.mode is _Mode.Reporting:
            outbox.ready[self] = None

    def _overflowed(self, lost: bytes, neighbour: int) -> None:
        pass


class EventItem(Item):
    def configure(self, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> Any:
        self._filter = EventFilter(asked.Filter)
        super().configure(asked, stamps)
        self.size = max(self.size, limits.DEFAULT_QUEUE)  # one lost cable gives several events at once
        return self._filter.result()

    def offer(self, event: Event) -> None:
        if self.mode is not _Mode.Disabled and (encoded := self._filter.encoded(event)):
            self._enqueue(encoded)


class DataItem(Item):
    def __init__(self, outbox: Outbox, target: ua.ReadValueId, mode: ua.MonitoringMode) -> None:
        super().__init__(outbox, target, mode)
        self._meaning: tuple[object, ...] | None = (
            None  # the unit and range in which the client last got a value
        )
        self._semantics_changed = False
        self._trigger = _Trigger.StatusValue
        self._deadband = 0.0
        self._percent = False
        # What was last queued. A deadband counts from there, so that slow drift is reported.
        self._value: Any = None
        self._status: int | None = None

    @property
    def tag(self) -> Tag | None:
        """The tag whose value it monitors."""
        return self.node.shown_tag if self.node and self.attribute == Attribute.Value else None

    def configure(self, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> Any:
        wanted = self._checked(asked.Filter)
        self._trigger = wanted.Trigger
        self._deadband = wanted.DeadbandValue if wanted.DeadbandType else 0.0
        self._percent = wanted.DeadbandType == _Deadband.Percent
        super().configure(asked, stamps)

    def _checked(self, wanted: Any) -> DataChangeFilter:
        if wanted is None or (isinstance(wanted, ua.ExtensionObject) and wanted.TypeId.is_null()):
            return DataChangeFilter(_Trigger.StatusValue)
        if self.attribute != Attribute.Value or isinstance(wanted, ua.EventFilter):
            raise Fault(Codes.BadFilterNotAllowed)
        if not isinstance(wanted, DataChangeFilter):
            raise Fault(Codes.BadMonitoredItemFilterUnsupported)
        if wanted.DeadbandType:
            widest = {_Deadband.Absolute: math.inf, _Deadband.Percent: 100.0}.get(wanted.DeadbandType, -1.0)
            if not 0 <= wanted.DeadbandValue <= widest:
                raise Fault(Codes.BadDeadbandFilterInvalid)
            if wanted.DeadbandValue and (self.tag is None or self.tag.spec.type not in NUMBERS):
                raise Fault(Codes.BadFilterNotAllowed)
        return wanted

    def forget(self) -> None:
        """The next value is reported whatever it is."""
        self._status = None

    def note_meaning(self, tag: Tag) -> None:
        """A new unit or range passes every filter, and tells the client to read the properties again."""
        meaning: tuple[object, ...] = (tag.unit, tag.range)
        if self._meaning and meaning != self._meaning:
            self.forget()
            pairs = list(zip(self._meaning, meaning, strict=True))
            self._semantics_changed |= any(None not in pair and pair[0] != pair[1] for pair in pairs)
            meaning = tuple(old if new is None else new for old, new in pairs)
        self._meaning = meaning

    def offer(self, tag: Tag, encoded: bytes) -> None:
        value: Any = tag.value
        status = tag.quality.opcua_status
        if status == self._status:
            if self._trigger is _Trigger.Status:
                return
            if self._deadband:
                if not self._past_deadband(tag):
                    return
            elif value == self._value and self._trigger is _Trigger.StatusValue:
                return
        if self.mode is _Mode.Disabled:
            return
        if self._semantics_changed:
            self._semantics_changed = False
            encoded = samples.flagged(encoded, samples.SEMANTICS_CHANGED)
        self._value, self._status = value, status
        self._enqueue(encoded)

    def _past_deadband(self, tag: Tag) -> bool:
        if not (isinstance(tag.value, int | float) and isinstance(self._value, int | float)):
            return bool(tag.value != self._value)
        width = self._deadband
        if self._percent:  # of a range that the instrument may not have told yet
            width *= abs(tag.range[1] - tag.range[0]) / 100 if tag.range else 0.0
        return abs(tag.value - self._value) > width

    def offer_reading(self, reading: Reading) -> None:
        """For all that is not the value of a tag."""
        value = variant_to_binary(reading.value)
        same = reading.status == self._status and (value == self._value or self._trigger is _Trigger.Status)
        if not same and self.mode is not _Mode.Disabled:
            self._value, self._status = value, reading.status
            self._enqueue(samples.sample(value, reading.status, reading.timestamp))

    def _finished(self, taken: list[bytes]) -> list[bytes]:
        return samples.with_stamps(taken, self._stamps)

    def _overflowed(self, lost: bytes, neighbour: int) -> None:
        bits = samples.OVERFLOW if self.size > 1 else 0
        if samples.has_flag(lost, samples.SEMANTICS_CHANGED):
            bits |= samples.SEMANTICS_CHANGED
        if bits:
            self.queue[neighbour] = samples.flagged(self.queue[neighbour], bits)
