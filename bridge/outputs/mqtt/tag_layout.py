"""`layout: tag`: a topic for each tag, published on change."""

import time
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile

import orjson

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.hub import Hub
from bridge.model.payload import tag_payload
from bridge.model.tags import Batch, Device, Tag
from bridge.outputs.mqtt.json_layout import JsonLayout
from bridge.outputs.mqtt.message import Message
from bridge.outputs.mqtt.outbox import Outbox

_HEARTBEATS_A_TICK = 2500


class TagLayout(JsonLayout):
    def __init__(self, settings: MqttSettings, hub: Hub, outbox: Outbox) -> None:
        super().__init__(settings, hub, outbox)
        self._topics: dict[Tag, bytes] = {}
        self._sent_at: OrderedDict[Tag, float] = OrderedDict()  # the longest silent first

    def topics(self) -> Iterable[bytes]:
        return self._topics.values()

    def replace_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        for device in removed:
            for tag in device.tags.values():
                self._topics.pop(tag, None)
                self._sent_at.pop(tag, None)
        for device in added:
            for tag in device.tags.values():
                self._topics[tag] = self.settings.topic(self.hub.name, device.name, tag.name).encode()
                self._sent_at[tag] = time.monotonic()

    def publish(self, batch: Batch) -> None:
        if batch.changed:
            self.outbox.put(self._messages(batch.changed, keep=True))

    def present_state(self, tags: Iterable[Tag]) -> Iterator[Message]:
        return self._messages(tags, keep=False)

    def catch_up(self, topics: Iterable[bytes]) -> None:
        wanted = set(topics)
        self.outbox.put(self.present_state(tag for tag, topic in self._topics.items() if topic in wanted))

    def tick(self) -> None:
        if self.settings.heartbeat and self.outbox.has_room:
            limit = time.monotonic() - self.settings.heartbeat
            silent = takewhile(lambda tag: self._sent_at[tag] <= limit, self._sent_at)
            self.outbox.put(self.present_state(list(islice(silent, _HEARTBEATS_A_TICK))))

    def _messages(self, tags: Iterable[Tag], keep: bool) -> Iterator[Message]:
        now, sent_at, retain = time.monotonic(), self._sent_at, self.retain
        for tag in tags:
            if topic := self._topics.get(tag):
                sent_at[tag] = now
                sent_at.move_to_end(tag)
                yield Message(topic, orjson.dumps(tag_payload(tag)), self.qos, retain, keep, retain)
