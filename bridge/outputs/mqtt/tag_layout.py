"""`layout: tag`: a topic for each tag, published on change."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import orjson

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.clock import clock
from bridge.model.hub import Hub
from bridge.model.payload import tag_payload
from bridge.model.quality import GOOD
from bridge.model.tags import Batch, Device, Tag
from bridge.outputs.mqtt.home_assistant import Discovery
from bridge.outputs.mqtt.json_layout import JsonLayout
from bridge.outputs.mqtt.message import Message, json_bytes
from bridge.outputs.mqtt.origin import origin_text
from bridge.outputs.mqtt.outbox import Outbox

_HEARTBEATS_A_TICK = 2500


@dataclass(slots=True, eq=False)
class _Published:
    """A tag that has a topic."""

    topic: bytes
    tags: tuple[Tag]
    origin: str
    sent_at: float
    queued_at: float  # its `sent_at` when it took its place in the queue for heartbeats

    def __lt__(self, other: "_Published") -> bool:
        return self.queued_at < other.queued_at


def _after_value(tag: Tag) -> bytes:
    """The end of its payload."""
    fields = tag_payload(tag)
    del fields["value"]
    return b"," + orjson.dumps(fields)[1:]


class TagLayout(JsonLayout):
    def __init__(self, settings: MqttSettings, hub: Hub, outbox: Outbox) -> None:
        super().__init__(settings, hub, outbox)
        self._bare = settings.payload == "value"
        self._published: dict[Tag, _Published] = {}
        self._queue: list[_Published] = []  # a heap; sending a value does not touch it
        self._discovery = Discovery(settings, hub.name, self._topic_of) if settings.home_assistant else None

    def replace_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        for device in removed:
            for tag in device.tags.values():
                if self._published.pop(tag, None) and self._discovery:
                    self._discovery.forget(tag)
        now = clock.monotonic()
        for device in added:
            for tag in self.carried(device):
                if topic := self.topics.claim(device, tag):
                    self._published[tag] = _Published(
                        topic, (tag,), origin_text(device.name, [tag]), now, now
                    )
        self._queue = sorted(self._published.values())

    def other_topics(self) -> Iterable[bytes]:
        return map(self._discovery.topic, self._published) if self._discovery else ()

    def descriptions(self, tags: Iterable[Tag]) -> Iterable[Message]:
        return self._discovery.describe(tags) if self._discovery else ()

    def still_holds(self, message: Message) -> bool:
        if self._discovery and message.payload and message.topic.endswith(b"/config"):
            return self._discovery.is_latest(message)
        return super().still_holds(message)

    def publish(self, batch: Batch) -> None:
        if batch.changed:
            if self._discovery:
                self.outbox.put(self._discovery.new_units(batch.changed))
            self.outbox.put(self._messages(batch.changed, keep=True))

    def present_state(self, tags: Iterable[Tag]) -> Iterator[Message]:
        return self._messages(tags, keep=False)

    def tick(self) -> None:
        if not (self.settings.heartbeat and self.outbox.connection and self._queue):
            return
        now = clock.monotonic()
        limit = now - self.settings.heartbeat
        silent: list[_Published] = []
        for _ in range(_HEARTBEATS_A_TICK):
            first = self._queue[0]
            if first.queued_at > limit:
                break
            if first.sent_at <= limit:
                first.sent_at = now
                silent.append(first)
            first.queued_at = first.sent_at
            heapq.heapreplace(self._queue, first)
        self.outbox.repeat((each.topic, each.tags) for each in silent)

    def _topic_of(self, tag: Tag) -> bytes | None:
        return self._published[tag].topic if tag in self._published else None

    def _messages(self, tags: Iterable[Tag], keep: bool) -> Iterator[Message]:
        now, qos = clock.monotonic(), self.qos
        retain = expires = self.retain
        # The payloads of one reply mostly differ in their values alone.
        ending, ending_is_for = b"", None
        for tag in tags:
            if published := self._published.get(tag):
                published.sent_at = now
                facts = (tag.timestamp, tag.unit, tag.quality, tag if tag.spec.names else None)
                if facts != ending_is_for:
                    ending, ending_is_for = _after_value(tag), facts
                full = b'{"value":' + orjson.dumps(tag.value) + ending
                bare = json_bytes(tag.value if tag.quality is GOOD else None) if self._bare else None
                yield Message(
                    published.topic, full, qos, retain, keep, expires, published.tags, published.origin, bare
                )
