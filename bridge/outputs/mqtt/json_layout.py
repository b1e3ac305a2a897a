"""What the layouts `tag` and `device` share: the status topic, backlog topics and commands."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.alarms import Alarm
from bridge.model.hub import Hub
from bridge.model.tags import Device, Tag
from bridge.outputs.mqtt.addresses import VERBS, Addresses
from bridge.outputs.mqtt.alarms import AlarmTopics
from bridge.outputs.mqtt.commands import Commands
from bridge.outputs.mqtt.connection import Connection
from bridge.outputs.mqtt.json_backlog import backlog_payload
from bridge.outputs.mqtt.layout import Layout
from bridge.outputs.mqtt.message import Incoming, Message
from bridge.outputs.mqtt.outbox import Outbox
from bridge.outputs.mqtt.retained import RetainedTopics
from bridge.outputs.mqtt.source import Verdict
from bridge.outputs.mqtt.value_topics import ValueTopics


class JsonLayout(Layout):
    def __init__(self, settings: MqttSettings, hub: Hub, outbox: Outbox) -> None:
        super().__init__(settings, hub, outbox)
        self.retain = settings.layout == "tag" if settings.retain is None else settings.retain
        self.qos = settings.qos
        self._addresses = Addresses(settings, hub)
        self.filters = self._addresses.filters
        self._commands = Commands(hub, self.requests, self._answer)
        self._alarms = AlarmTopics(settings, hub, self.requests, self._answer)
        file = hub.state_dir / f"{settings.named('mqtt-retained')}.json"
        self._retained = RetainedTopics(file, settings.root(hub.name))
        self._refreshing: set[Tag] = set()
        self.topics = ValueTopics(self._addresses)

    @abstractmethod
    def replace_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        """Each topic is to be had from `topics.claim`."""

    def other_topics(self) -> Iterable[bytes]:
        """Those that are retained and carry no value."""
        return ()

    def descriptions(self, tags: Iterable[Tag]) -> Iterable[Message]:
        """What must go before these tags' values."""
        return ()

    @property
    def problem(self) -> str | None:
        """`check` passes a file whose `topic` has changed too, and that change waits for a restart."""
        names = ", ".join(sorted(device.name for device in self.topics.unplaced))
        return f"the `topic` in force does not fit {names}; restart the bridge" if names else None

    async def start(self) -> None:
        await self._retained.load()
        await super().start()

    async def stop(self) -> None:
        await super().stop()
        await self._retained.close(patience=0.1)

    def will(self) -> Message:
        return self._status(b"offline")

    farewell = will

    def connected(self, connection: Connection) -> None:
        self.outbox.open(connection)
        self.announce()

    def announce(self) -> None:
        self._send_state(self.hub.devices.values())
        # `online` comes last, so that it never vouches for values that a killed bridge left behind.
        online = self._status(b"online")
        online.on_answer = self.outbox.start_replay
        self.outbox.put([online])

    async def update_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        self.topics.release(removed)
        self.replace_devices(removed, added)
        placed = [device for device in self.hub.devices.values() if device not in self.topics.unplaced]
        self._addresses.learn(placed)
        self._alarms.learn(placed)
        if self._alarms.topics and self._addresses.ack_filter not in self.filters:
            self.filters = [*self.filters, self._addresses.ack_filter]
        values = [*self.topics, *self.other_topics()] if self.retain else []
        self._retained.use(
            [*values, *(self._alarms.topics.values() if self.settings.retain is not False else ())]
        )
        if self.outbox.connection:
            self._send_state(added)

    def show_alarm(self, alarm: Alarm) -> None:
        self.outbox.put(self._alarms.states([alarm]))

    def as_live(self, message: Message) -> Message:
        return message

    def as_backlog(self, message: Message) -> Message | Verdict:
        payload = backlog_payload(message, self.settings, self.hub)
        return Message(message.topic + b"/backlog", payload, self.qos or 1) if payload else Verdict.NEVER

    def withheld(self, message: Message, too_large: bool) -> None:
        """The broker must not go on retaining an earlier value as the present one."""
        if too_large and message.retain and message.payload:
            self.outbox.send_in_its_place(Message(message.topic, b"", self.qos, retain=True))

    def still_holds(self, message: Message) -> bool:
        if self._alarms.is_outdated(message):
            return False
        return bool(message.payload) or message.topic in self._retained.obsolete

    def old_branch(self, topic: bytes) -> bytes | None:
        return self.topics.old_branch(topic)

    def receive(self, incoming: Incoming) -> None:
        topic, _, verb = incoming.topic.rpartition("/")
        target = self._addresses.target(topic, verb) if verb in (*VERBS, "ack") else None
        if target is None:
            return
        if verb == "ack":
            self._alarms.receive(incoming, target)
        elif verb != "get":
            self._commands.receive(incoming, target, verb)
        elif not incoming.stored and self.settings.carries(target.device, target.name):
            device = self.hub.devices.get(target.device)
            tag = device.tags.get(target.name) if device else None
            if tag and tag not in self._refreshing and self.requests.run(self._get(tag)):
                self._refreshing.add(tag)

    async def _get(self, tag: Tag) -> None:
        try:
            # A tag that is polled is not read again, or anyone on the broker could crowd the line.
            if tag.spec.on_demand:
                await self.hub.refresh(tag.device.name, [tag.name])
            if self.outbox.has_room:
                self.outbox.put(self.present_state([tag]))
        finally:
            self._refreshing.discard(tag)

    def _send_state(self, devices: Collection[Device]) -> None:
        tags = [tag for device in devices for tag in device.tags.values()]
        alarms = self._alarms.states(
            alarm for device in devices for alarm in self.hub.alarms.get(device.name, {}).values()
        )
        messages = [*self._clearings(), *self.descriptions(tags), *self.present_state(tags), *alarms]
        if (quarantine := self.outbox.quarantine).is_active:
            messages.sort(key=lambda message: quarantine.is_doubtful(message.topic))
        self.outbox.put(messages)

    def _clearings(self) -> Iterator[Message]:
        # Descriptions go first, so that nobody is left watching a topic that is emptied.
        for topic in sorted(self._retained.obsolete, key=lambda topic: not topic.endswith(b"/config")):
            yield Message(topic, b"", self.qos, retain=True, on_answer=partial(self._retained.cleared, topic))

    def _status(self, word: bytes) -> Message:
        # Not at a lower QoS than the values, which could then be released after it.
        retain = self.settings.retain is not False
        return Message(self.settings.status_topic(self.hub.name).encode(), word, self.qos or 1, retain)

    def _answer(self, topic: str, payload: bytes) -> None:
        if self.outbox.has_room:
            self.outbox.put([Message(topic.encode(), payload, self.qos)])
