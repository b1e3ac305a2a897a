"""Decides for each message whether it goes to the broker now, waits its turn or goes to the backlog."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import chain
from typing import Protocol

from bridge.config.outputs.mqtt import BufferSettings
from bridge.outputs.mqtt.backlog import Backlog
from bridge.outputs.mqtt.connection import Connection
from bridge.outputs.mqtt.fault import Fault, log
from bridge.outputs.mqtt.message import Message

_INSURE_AGE = 2  # ticks, so what is unacknowledged is on disk within half a second
_MAX_AGE = 8  # ticks after which a value that is still waiting is no longer live
_MAX_WAITING = 100_000
_CROWD = 5_000  # waiting messages from which heartbeats and answers are held back
_REPLAY_BYTES = 128 * 1024  # in flight; all that a live value can find ahead of it on a slow link
# A broker drops what its subscribers cannot take, so the backlog goes no faster than it has to.
_REPLAY_SPEED = 15  # times as fast as it grew
_MIN_REPLAY_RATE = 1000  # messages a second
_CALM = 30.0  # seconds without a fault that comes and goes, after which it is over


class Verdict(Enum):
    LATER = auto()
    NEVER = auto()


class Source(Protocol):
    """What the outbox needs of a layout."""

    def as_live(self, message: Message) -> Message:
        """The form in which it goes on the wire now."""

    def as_backlog(self, message: Message) -> Message | Verdict:
        """The same for a message from the buffer."""

    def catch_up(self, topics: Iterable[bytes]) -> None:
        """Send the present state of topics whose news went to the backlog."""


class Outbox:
    source: Source

    def __init__(self, backlog: Backlog, settings: BufferSettings) -> None:
        self.backlog = backlog
        self.connection: Connection | None = None
        self.refusing = Fault("the broker refuses no more messages")
        self.lagging = Fault("the broker keeps up again")
        self.published = 0
        self.replayed = 0
        self.refused = 0
        self._settings = settings
        self._waiting: deque[Message] = deque()
        self._overtaken: set[bytes] = set()
        self._replay: deque[Message] = deque()
        self._replay_sent = asyncio.Event()
        self._replay_in_flight: dict[Message, int] = {}
        self._replay_bytes = 0
        self._replayer: asyncio.Task[None] | None = None
        self._finishing: asyncio.Future[None] | None = None
        self._awaited = 0  # messages with an `on_answer`

    @property
    def has_room(self) -> bool:
        """For messages that can be done without."""
        return self.connection is not None and len(self._waiting) < _CROWD

    @property
    def _is_pressing(self) -> bool:
        """Whether something depends on the broker's next answers."""
        return bool(self._waiting or self._awaited or self._replay or self._replay_in_flight)

    def open(self, connection: Connection) -> None:
        self.connection, connection.sender = connection, self

    def start_replay(self) -> None:
        """For the layout to call once the present state has arrived."""
        if self.connection and not (self._replayer or self._finishing):
            self.backlog.rewind()
            self._replayer = asyncio.create_task(self._run_replay(self.connection))

    def close(self) -> None:
        """All news that the broker has not confirmed goes to the backlog."""
        connection, self.connection = self.connection, None
        if connection is None:
            return
        connection.sender = None
        for message in chain(connection.in_flight(), self._waiting):
            if message.keep:
                self.backlog.add(message)
        self._stop_replay()
        for each in (self._waiting, self._overtaken, self._replay_in_flight):
            each.clear()
        self._replay_bytes = self._awaited = 0
        self._finishing = None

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

    def finish(self, farewell: Message) -> asyncio.Future[None]:
        """Send what is due, then `farewell`, then nothing. The future ends when all of it is answered."""
        self._stop_replay()
        self._catch_up()
        self.put([farewell])
        self._finishing = asyncio.get_running_loop().create_future()
        if self.connection:
            self.connection.listen()
        return self._finishing

    def hurry(self) -> None:
        """Send all that waits at QoS 0, which needs no room in the window and no answer for each."""
        if connection := self.connection:
            while self._waiting:
                message = self._waiting.popleft()
                self._send(connection, message, replace(self.source.as_live(message), qos=0))
            connection.flush()

    def tick(self) -> None:
        if self.connection:
            overflow = len(self._waiting) > _MAX_WAITING
            late = []
            for message in chain(self.connection.in_flight(), self._waiting):
                message.age += 1
                if message.keep and not message.parcel and (overflow or message.age >= _INSURE_AGE):
                    late.append(message)
            if late:
                self.backlog.insure(late)
            if overflow or any(each.keep and each.age >= _MAX_AGE for each in self._waiting):
                self._shed()
            self.lagging.clear(_CALM)
            self.refusing.clear(5 * _CALM)  # longer than a heartbeat, which would begin it again
            self.backlog.losing.clear(_CALM)
        self.backlog.tick()

    def on_answers(self, delivered: Sequence[Message], refused: Sequence[tuple[Message, str]]) -> None:
        self.published += len(delivered)
        for message in delivered:
            if message.parcel:
                self.replayed += message.replayed
                self.backlog.settle(message.parcel)
                self._replay_bytes -= self._replay_in_flight.pop(message, 0)
        for message, reason in refused:
            self._refuse(message, reason)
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

    def _catch_up(self) -> None:
        topics, self._overtaken = self._overtaken, set()
        if topics:
            self.source.catch_up(topics)

    def _stop_replay(self) -> None:
        if self._replayer:
            self._replayer.cancel()
            self._replayer = None
        while self._replay:
            self.backlog.add(self._replay.popleft())

    def _answer(self, message: Message) -> None:
        if message.on_answer and self.connection:
            self._awaited -= 1
            message.on_answer()

    def _refuse(self, message: Message, reason: str) -> None:
        self.refused += 1
        self.refusing.report(f"the broker refuses messages, such as on {message.topic.decode()}: {reason}")
        self._replay_bytes -= self._replay_in_flight.pop(message, 0)
        if message.keep:
            self.backlog.add(message)

    def _divert(self, message: Message) -> None:
        self.backlog.add(message)
        if self.connection and not self._finishing:
            self._overtaken.add(message.topic)

    def _shed(self) -> None:
        """The broker is too slow for every value: it gets the newest, and the rest as backlog."""
        self.lagging.report("the broker does not keep up; values that it is late for go to the backlog")
        waiting, self._waiting = self._waiting, deque(each for each in self._waiting if not each.keep)
        for message in waiting:
            if message.keep:
                self._divert(message)
        self._pump()

    def _pump(self) -> None:
        connection, waiting = self.connection, self._waiting
        if connection is None:
            return
        while waiting and connection.has_room(waiting[0].qos):
            message = waiting.popleft()
            self._send(connection, message, self.source.as_live(message))
        if self._overtaken and not waiting and connection.has_room(1):
            self._catch_up()
        if self._replay and not waiting:
            self._pump_replay(connection)
        connection.flush()
        if self._is_pressing:
            connection.listen()

    def _pump_replay(self, connection: Connection) -> None:
        replay = self._replay
        while replay and self._replay_bytes < _REPLAY_BYTES:
            if not (connection.has_room(0, share=2) and connection.has_room(1, share=2)):
                return
            message = replay.popleft()
            form = self.source.as_backlog(message)
            if isinstance(form, Message):
                size = self._replay_in_flight[message] = len(form.topic) + len(form.payload)
                self._replay_bytes += size
                self._send(connection, message, form)
            elif form is Verdict.LATER:
                self.backlog.add(message)
            elif message.parcel:
                self.backlog.settle(message.parcel)
                self.backlog.drop(1, "they were buffered for tags that the site no longer has")
        if not replay:
            self._replay_sent.set()

    def _send(self, connection: Connection, message: Message, form: Message) -> None:
        if not connection.send(message, form):
            self._refuse(message, "it is larger than the broker allows")
            asyncio.get_running_loop().call_soon(self._answer_if_on, connection, message)

    def _answer_if_on(self, connection: Connection, message: Message) -> None:
        if connection is self.connection:
            self._answer(message)

    async def _run_replay(self, connection: Connection) -> None:
        due = 0.0
        try:
            await asyncio.sleep(self._settings.delay)
            while True:
                messages, seconds = await self.backlog.take()
                self._replay.extend(messages)
                self._replay_sent.clear()
                self._pump()
                await self._replay_sent.wait()
                pause = min(seconds / _REPLAY_SPEED, len(messages) / _MIN_REPLAY_RATE)
                if self._settings.max_rate:
                    pause = max(pause, len(messages) / self._settings.max_rate)
                now = time.monotonic()
                due = max(due, now - 0.05) + pause  # a late wake-up is made good, a long wait is not
                await asyncio.sleep(due - now)
        except Exception:  # noqa: BLE001 - supervised: the next connection begins anew
            log.exception("sending the backlog failed")
            connection.abort("an internal error")
