"""Decides for each message whether it goes to the broker now, waits its turn or goes to the backlog."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from bridge.config.outputs.mqtt import MqttSettings
from bridge.model.tags import Tag
from bridge.outputs.mqtt.backlog import Backlog
from bridge.outputs.mqtt.connection import Connection
from bridge.outputs.mqtt.fault import Fault
from bridge.outputs.mqtt.message import Message
from bridge.outputs.mqtt.progress import TICK
from bridge.outputs.mqtt.quarantine import Bar, Quarantine
from bridge.outputs.mqtt.rate import LearntRateLimit, RateLimit
from bridge.outputs.mqtt.replay import Replay
from bridge.outputs.mqtt.source import Source, Verdict

_INSURE_AGE = 2  # ticks, so what is unacknowledged is on disk within half a second
_MAX_AGE = 8  # ticks after which a value that is still waiting is no longer live
_MAX_WAITING = 100_000
_CROWD = 5_000  # waiting messages from which answers are held back
_CALM = 30.0  # seconds without a fault that comes and goes, after which it is over
_HEARTBEAT_TURN = 4  # under overload every fourth turn, or steady values would expire on the broker

_Due = OrderedDict[bytes, dict[Tag, None]]  # by topic, tags whose state is encoded when its turn comes


class Outbox:
    """In order of priority: what waits, the state of topics whose news went to the backlog, and then
    heartbeats and the backlog in turns.
    """

    source: Source

    def __init__(self, backlog: Backlog, settings: MqttSettings) -> None:
        self.backlog = backlog
        self.connection: Connection | None = None
        self.quarantine = Quarantine(lambda topic: self.source.old_branch(topic), settings.timeout)
        self.refusing = Fault("the broker refuses no more messages")
        self.lagging = Fault("the broker keeps up again")
        self.ignoring = Fault("the broker answers every message again")
        self.published = 0
        self.replayed = 0
        self.refused = 0
        self.unanswered = 0
        self._rate = LearntRateLimit(settings.max_rate, round(1 / TICK), memory=settings.timeout + 5)
        self._replay = Replay(backlog, settings.buffer, self._pump)
        self._waiting: deque[Message] = deque()
        self._overtaken: _Due = OrderedDict()
        self._heartbeats: _Due = OrderedDict()
        self._turn = 0
        self._alone = False  # a suspect message is in flight, and nothing may follow it yet
        self._pumping = False
        self._wake_up: asyncio.TimerHandle | None = None
        self._finishing: asyncio.Future[None] | None = None
        self._awaited = 0  # messages with an `on_answer`

    @property
    def has_room(self) -> bool:
        """For messages that can be done without."""
        return self.connection is not None and len(self._waiting) < _CROWD

    @property
    def _has_more(self) -> bool:
        return bool(self._overtaken or self._heartbeats or self._replay.queue)

    @property
    def _is_pressing(self) -> bool:
        """Whether something depends on the broker's next answers."""
        return bool(self._waiting or self._awaited or self._alone) or self._has_more

    def open(self, connection: Connection) -> None:
        self.connection, connection.sender = connection, self

    def start_replay(self) -> None:
        """For the layout to call once the present state has arrived."""
        if self.connection and not self._finishing:
            self._replay.start(self.connection)

    def close(self) -> None:
        """All news that the broker has not confirmed goes to the backlog."""
        connection, self.connection = self.connection, None
        if connection is None:
            return
        connection.sender = None
        for message in chain(connection.in_flight(), self._waiting):
            if message.keep:
                self.backlog.add(message)
        self._replay.stop()
        for each in (self._waiting, self._overtaken, self._heartbeats):
            each.clear()
        self._awaited, self._alone, self._finishing = 0, False, None

    def put(self, messages: Iterable[Message]) -> None:
        is_open = self.connection is not None and not self._finishing
        for message in messages:
            if message.keep and (self._overtaken or not is_open):
                self._divert(message)
            elif is_open:
                self._waiting.append(message)
                if message.on_answer:
                    self._awaited += 1
        self._pump()

    def send_in_its_place(self, message: Message) -> None:
        """For `Source.withheld`: it goes before all that waits, as that is newer."""
        self._waiting.appendleft(message)

    def repeat(self, topics: Iterable[tuple[bytes, Iterable[Tag]]]) -> None:
        """Send these tags' state when no news is waiting."""
        if self.connection and not self._finishing:
            for topic, tags in topics:
                self._heartbeats[topic] = dict.fromkeys(tags)
            self._pump()

    def finish(self, farewell: Message) -> asyncio.Future[None]:
        """Send what is due, then `farewell`, then nothing. The future ends when all of it is answered."""
        self._replay.stop()
        self._heartbeats.clear()
        while self._overtaken:
            self._encode_next(self._overtaken)
        self.put([farewell])
        self._finishing = asyncio.get_running_loop().create_future()
        if self.connection:
            self.connection.listen()
        return self._finishing

    def hurry(self) -> None:
        """Send all that waits at QoS 0, which needs no room in the window and no answer for each."""
        if (connection := self.connection) and not self._rate.most:
            while self._waiting:
                self._send(connection, self._waiting.popleft(), hurried=True)
            connection.flush()

    def tick(self) -> None:
        self._rate.tick(self.published)
        if self.connection:
            if overdue := self.connection.take_overdue():
                self._send_again(overdue)
            self._age(self.connection)
            if self.quarantine.tick() and not self._finishing:
                self.source.announce()
                self.backlog.rewind()
            self.lagging.clear(_CALM)
            self.ignoring.clear(_CALM)
            self.refusing.clear(5 * _CALM)  # longer than a heartbeat, which would begin it again
            self.backlog.losing.clear(_CALM)
        self.backlog.tick()

    def on_answers(self, delivered: Sequence[Message], refused: Sequence[tuple[Message, str]]) -> None:
        self.published += len(delivered)
        for message in delivered:
            if message.parcel:
                if message.replayed:
                    self.replayed += 1
                self.backlog.settle(message.parcel)
        if self.quarantine.is_active:
            self.quarantine.delivered(delivered)
        for message, reason in refused:
            is_old = message.replayed and self.source.old_branch(message.topic) is not None
            self._refuse(message, reason, final=is_old)
        if self._awaited:
            for message in chain(delivered, (each for each, _ in refused)):
                self._answer(message)
        self._pump()
        if self.connection is None or self._is_pressing:
            return
        if not self._finishing:
            self.connection.relax()
        elif not (self._finishing.done() or any(self.connection.in_flight())):
            self._finishing.set_result(None)

    def _age(self, connection: Connection) -> None:
        overflow = len(self._waiting) > _MAX_WAITING
        late = []
        for message in chain(connection.in_flight(), self._waiting):
            message.age += 1
            if message.keep and not message.parcel and (overflow or message.age >= _INSURE_AGE):
                late.append(message)
        if late:
            self.backlog.insure(late)
        if self._waiting and self._waiting[0].age >= _INSURE_AGE:
            self._waiting = deque(each for each in self._waiting if not self._is_superseded(each))
        if overflow or any(each.is_news and each.age >= _MAX_AGE for each in self._waiting):
            self._shed()

    def _is_superseded(self, message: Message) -> bool:
        """As an alarm's state is by its next one."""
        is_state = message.payload and not (message.keep or message.tags or message.on_answer)
        return bool(is_state) and not self.source.still_holds(message)

    def _shed(self) -> None:
        """The broker is too slow for every value: it gets the newest, and the rest as backlog."""
        cause = "the broker does not keep up"
        if self._rate.most and self._rate.most == self._rate.ceiling:
            cause = "`max_rate` or the link does not keep up"
        self.lagging.report(f"{cause}; values that it is late for go to the backlog")
        waiting, self._waiting = self._waiting, deque(each for each in self._waiting if not each.is_news)
        for message in waiting:
            if message.is_news:
                self._divert(message)
        self._pump()

    def _send_again(self, overdue: Sequence[Message]) -> None:
        """The broker has read these, and let them fall without a word."""
        self.unanswered += len(overdue)
        self.ignoring.report(
            f"the broker leaves messages unanswered, such as on {overdue[0].topic.decode()}; they are sent"
            " again more slowly; if it limits their rate, set `max_rate`"
        )
        self._rate.dropped(len(overdue))
        self.quarantine.unanswered(overdue)
        for message in overdue:
            if message.keep:
                self.backlog.add(message)
            if message.tags:
                self._overtake(message)
            elif not message.keep and self.source.still_holds(message):
                self._waiting.append(message)
            else:
                self._answer(message)
        self.backlog.rewind()
        self._pump()

    def _answer(self, message: Message) -> None:
        if message.on_answer and self.connection:
            self._awaited -= 1
            message.on_answer()

    def _refuse(self, message: Message, reason: str, final: bool) -> None:
        self.refused += 1
        self.refusing.report(f"the broker refuses messages, such as on {message.topic.decode()}: {reason}")
        self._hold_back(message, Bar(f"the broker refuses {message.description}: {reason}", final=final))

    def _hold_back(self, message: Message, bar: Bar) -> None:
        if message.keep and bar.final:
            self.backlog.set_aside(message, bar.reason)
        elif message.keep:
            self.backlog.add(message)

    def _divert(self, message: Message) -> None:
        self.backlog.add(message)
        self._overtake(message)

    def _overtake(self, message: Message) -> None:
        if self.connection and not self._finishing:
            self._overtaken.setdefault(message.topic, {}).update(dict.fromkeys(message.tags))

    def _encode_next(self, due: _Due) -> None:
        self._waiting.extend(self.source.present_state(due.popitem(last=False)[1]))

    def _pump(self) -> None:
        connection, waiting = self.connection, self._waiting
        if connection is None or self._pumping:
            return
        self._pumping = True
        try:
            while (waiting or self._refill(connection)) and self._may_send(connection, waiting[0]):
                message = waiting.popleft()
                if message.age and message.tags and not message.keep and message.topic in self._overtaken:
                    waiting.extendleft(reversed(list(self.source.present_state(message.tags))))  # outdated
                else:
                    self._send(connection, message)
        finally:
            self._pumping = False
        connection.flush()
        if self._is_pressing:
            connection.listen()

    def _refill(self, connection: Connection) -> bool:
        """Take the next thing of a lower priority, if it can go at once."""
        while self._has_more and not self._waiting:
            share = 1 if self._overtaken else 2  # half of the window is kept for news
            if not (connection.has_room(0, share) and connection.has_room(1, share)):
                break
            if not self._allows(self._rate):
                break
            self._turn += 1
            if self._overtaken:
                beats = self._heartbeats and self._turn % _HEARTBEAT_TURN == 0
                self._encode_next(self._heartbeats if beats else self._overtaken)
            elif self._replay.queue and not (self._heartbeats and self._turn % 2) and self._replay_may_go():
                self._waiting.append(self._replay.next())
            elif self._heartbeats:
                self._encode_next(self._heartbeats)
            else:
                break
        return bool(self._waiting)

    def _replay_may_go(self) -> bool:
        """What is barred is passed over, and uses none of the rate."""
        is_barred = self.quarantine.is_active and self.quarantine.bar(self._replay.queue[0])
        return bool(is_barred) or self._allows(self._replay.rate)

    def _may_send(self, connection: Connection, message: Message) -> bool:
        if self.quarantine.is_active:
            if self.quarantine.bar(message):
                return True  # it will not be sent, so it need not wait
            alone = self.quarantine.must_go_alone(message)
            if (alone or self._alone) and any(connection.in_flight()):
                return False
            self._alone = alone
        return connection.has_room(message.qos) and self._allows(self._rate)

    def _allows(self, rate: RateLimit) -> bool:
        """If not, the pump runs again when it does."""
        if not (rate.most and (delay := rate.delay())):
            return True
        if self._wake_up:
            self._wake_up.cancel()
        self._wake_up = asyncio.get_running_loop().call_later(max(delay, 0.001), self._pump)
        return False

    def _send(self, connection: Connection, message: Message, hurried: bool = False) -> None:
        if self.quarantine.is_active and (bar := self.quarantine.bar(message)):
            self._hold_back(message, bar)
            self.source.withheld(message, too_large=bar.size > 0)
        else:
            form = self.source.as_backlog(message) if message.replayed else self.source.as_live(message)
            if isinstance(form, Verdict):
                self._pass_over(message, form)
            elif connection.send(message, replace(form, qos=0) if hurried else form):
                if self._rate.most:
                    self._rate.count()
                if message.replayed:
                    self._replay.count_sent()
                return
            else:
                limit = connection.session.limits.packet_size
                self._refuse(message, f"it is larger than the broker allows ({limit} bytes)", final=True)
                self.source.take_back()
                self.source.withheld(message, too_large=True)
        if message.on_answer:
            asyncio.get_running_loop().call_soon(self._answer_if_on, connection, message)

    def _pass_over(self, message: Message, verdict: Verdict) -> None:
        if verdict is Verdict.LATER and message.keep:
            self.backlog.add(message)
        elif message.parcel:
            self.backlog.settle(message.parcel)
            if verdict is Verdict.NEVER:
                self.backlog.drop(1, "they were buffered for tags that this broker no longer gets")

    def _answer_if_on(self, connection: Connection, message: Message) -> None:
        if connection is self.connection:
            self._answer(message)
