"""`layout: device`: one message for each poll of a device."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.clock import clock
from bridge.model.hub import Hub
from bridge.model.payload import iso_time
from bridge.model.quality import GOOD
from bridge.model.tags import Batch, Device, Tag
from bridge.model.values import Value
from bridge.outputs.mqtt.json_layout import JsonLayout
from bridge.outputs.mqtt.message import Message, json_bytes
from bridge.outputs.mqtt.origin import origin_text
from bridge.outputs.mqtt.outbox import Outbox

_HEARTBEATS_A_TICK = 250  # devices


class _Poll:
    """A copy of what the replies of one poll have brought so far."""

    __slots__ = ("quality", "tags", "timestamp", "units", "values")

    def __init__(self) -> None:
        self.timestamp = 0.0
        self.tags: list[Tag] = []
        self.values: dict[str, Value | None] = {}
        self.quality: dict[str, str | None] = {}
        self.units: dict[str, str] = {}

    def add(self, tags: Sequence[Tag], timestamp: float) -> None:
        self.tags += tags
        self.timestamp, values = timestamp, self.values
        for tag in tags:
            values[tag.name] = tag.value
            if tag.quality is not GOOD:
                self.quality[tag.name] = tag.quality.reason
            if tag.unit is not None and tag.spec.follows_unit:
                self.units[tag.name] = tag.unit.symbol

    def payload(self) -> bytes:
        content = {"timestamp": iso_time(self.timestamp), "values": self.values, "quality": self.quality}
        return json_bytes(content | {"units": self.units} if self.units else content)


class DeviceLayout(JsonLayout):
    def __init__(self, settings: MqttSettings, hub: Hub, outbox: Outbox) -> None:
        super().__init__(settings, hub, outbox)
        self._topic_of: dict[Device, bytes] = {}
        self._origins: dict[Device, str] = {}
        self._left_out: set[Tag] = set()
        self._unfinished: dict[Device, _Poll] = {}
        self._beat_at: dict[Device, float] = {}  # the longest ago first

    def replace_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        for device in removed:
            self._finish(device)
            self._left_out.difference_update(device.tags.values())
            if self._topic_of.pop(device, None):
                del self._origins[device], self._beat_at[device]
        for device in added:
            tags = self.carried(device)
            self._left_out |= set(device.tags.values()).difference(tags)
            if tags and (topic := self.topics.claim(device)):
                self._topic_of[device] = topic
                self._origins[device] = origin_text(device.name, tags)
                self._beat_at[device] = clock.monotonic()

    def publish(self, batch: Batch) -> None:
        device, tags = batch.device, batch.tags
        if self._left_out:
            tags = [tag for tag in tags if tag not in self._left_out]
        if not batch.complete:
            # A tag can be here for its new range alone, and its old value must not take the poll's time.
            tags = [tag for tag in tags if tag.timestamp == batch.timestamp or tag.quality is not GOOD]
        poll = self._unfinished.get(device)
        if poll and any(tag.name in poll.values for tag in tags):
            self._finish(device)  # a second sample or quality of a tag must not replace the first
            poll = None
        if tags and device in self._topic_of:
            if poll is None:
                poll = self._unfinished[device] = _Poll()
            poll.add(tags, batch.timestamp)
        if batch.complete:
            self._finish(device)

    def present_state(self, tags: Iterable[Tag]) -> Iterator[Message]:
        """A message has one time, so tags of different ages go in different messages, the oldest first."""
        groups: defaultdict[tuple[Device, float], list[Tag]] = defaultdict(list)
        for tag in tags:
            if tag.device in self._topic_of and tag not in self._left_out:
                groups[tag.device, tag.timestamp].append(tag)
        for device, timestamp in sorted(groups, key=lambda key: key[1]):
            poll = _Poll()
            poll.add(groups[device, timestamp], timestamp)
            yield self._message(device, poll, keep=False)

    def tick(self) -> None:
        if not (self.settings.heartbeat and self.outbox.connection):
            return
        now = clock.monotonic()
        limit = now - self.settings.heartbeat
        for _ in range(min(len(self._beat_at), _HEARTBEATS_A_TICK)):
            device, beat_at = next(iter(self._beat_at.items()))
            if beat_at > limit:
                break
            del self._beat_at[device]
            self._beat_at[device] = now
            unread = (tag for tag in device.tags.values() if tag.read_at <= limit)
            self.outbox.repeat([(self._topic_of[device], unread)])

    def _finish(self, device: Device) -> None:
        if poll := self._unfinished.pop(device, None):
            self.outbox.put((self._message(device, poll, keep=True),))

    def _message(self, device: Device, poll: _Poll, keep: bool) -> Message:
        return Message(
            self._topic_of[device],
            poll.payload(),
            self.qos,
            self.retain,
            keep,
            expires=self.retain,
            tags=poll.tags,
            origin=self._origins[device],
        )
