"""`layout: tag`: a topic for each tag, published on change."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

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
_SENT_AT = attrgetter("sent_at")


@dataclass(slots=True, eq=False)
class _Published:
    """A tag that has a topic."""

    topic: bytes
    tags: tuple[Tag]
    origin: str
    sent_at: float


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
        self._oldest_sent_at = 0.0  # or earlier, as sending a value does not touch it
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
                    self._published[tag] = _Published(topic, (tag,), origin_text(device.name, [tag]), now)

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
        if not (self.settings.heartbeat and self.outbox.connection):
            return
        now = clock.monotonic()
        limit = now - self.settings.heartbeat
        if self._oldest_sent_at > limit:
            return
        silent = [each for each in self._published.values() if each.sent_at <= limit]
        silent = sorted(silent, key=_SENT_AT)[:_HEARTBEATS_A_TICK]
        for each in silent:
            each.sent_at = now
        self._oldest_sent_at = min(map(_SENT_AT, self._published.values()), default=now)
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
