"""Reads that a gateway answers only later, since it has to ask its device, often by a battery's radio.

Such a read is put off: it waits in a queue, is collected between polls, and its group is then read again.
How seldom the device is asked follows from how long it takes to answer.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from adapters.hart.codec import Frame
from adapters.hart.master import Delayed, Master, Undelivered
from bridge.plugin import BridgeError, NoReply, PortDown, Refused, Reporter, clock

Key = tuple[int, bytes]  # a command and the data of its request

COLLECT_PERIOD = 0.5
KEPT_FOR = 10.0  # a reply that nobody has taken by then is too old
WIRED_DELAY = 2.5  # a multiplexer that asks by wire answers within this
# In delays of the device: the rest after each request, and the time until the same one is sent again.
REST, WIRED_PERIOD, URGENT_PERIOD, LIVE_PERIOD, SETTINGS_PERIOD = 3, 3, 8, 120, 3000


class Deferred(Exception):
    """There is no reply for now. The group is read again when there is one."""


@dataclass
class _PendingRead:
    key: Key
    echo: bytes = b""
    group: str = ""
    is_urgent: bool = False
    began: float = math.inf  # when the gateway said that the response is delayed
    asked_at: float = -math.inf


class DelayedReads:
    """All reads of one device pass here. Until a response is delayed, they go straight to the master."""

    def __init__(self, master: Master, reporter: Reporter, live_commands: Container[int]) -> None:
        self.group = ""  # that is being read
        self.waits = False  # someone waits for it, so nothing is put off
        self.while_waiting: Callable[[], Awaitable[None]] | None = None
        self._master = master
        self._reporter = reporter
        self._live_commands = live_commands
        self._delay = 0.0  # the longest
        self._slow: set[Key] = set()
        self._quick: set[Key] = set()
        self._refused: set[Key] = set()  # at once, so asking again costs no radio
        self._polls: set[Key] = set()  # those that have been tried for the measurement
        self._queue: dict[Key, _PendingRead] = {}
        self._running: dict[Key, _PendingRead] = {}
        self._outcomes: dict[Key, tuple[float, Frame | BridgeError]] = {}
        self._done_at: dict[Key, float] = {}
        self._rest_until = 0.0
        self._undelivered: _PendingRead | None = None  # if the last request to the device itself was
        self._last_request_failed = False  # then putting one off would pass for an answer
        self._timer: asyncio.TimerHandle | None = None
        master.on_wait = self._meanwhile

    def forget(self) -> None:
        """A new connection. What the gateway has in its cache stays known."""
        for each in (self._queue, self._running, self._outcomes, self._done_at):
            each.clear()
        if self._timer:
            self._timer.cancel()

    def renew(self, command: int | None = None) -> None:
        """The device has changed, so this command, or every one, is due."""
        for key in [key for key in self._done_at if command in (None, key[0])]:
            del self._done_at[key]

    def is_slow(self, command: int, data: bytes = b"") -> bool:
        """Whether it has to go to the device itself. A reply that has come and waits to be taken is quick."""
        _, outcome = self._outcomes.get((command, data), (0.0, None))
        return (command, data) in self._slow and not isinstance(outcome, Frame)

    @property
    def has_cache(self) -> bool:
        """The measurement comes at once."""
        return not self._polls.isdisjoint(self._quick)

    def period(self, command: int, data: bytes = b"", urgent: bool = False) -> float:
        """How seldom it is asked. 0 if as often as it is wanted."""
        if (command, data) not in self._slow:
            return 0.0
        if self._is_wired:
            return self._delay * WIRED_PERIOD
        usual = LIVE_PERIOD if command in self._live_commands else SETTINGS_PERIOD
        return self._delay * (URGENT_PERIOD if urgent else usual)

    async def read(
        self, command: int, data: bytes = b"", echo: bytes = b"", urgent: bool = False, poll: bool = False
    ) -> Frame:
        """Raises Deferred. A measurement waits for what is `urgent`; a `poll` is the measurement itself."""
        key = command, data
        errand = _PendingRead(key, echo, self.group, urgent or poll)
        if poll:
            self._polls.add(key)
        if not self.waits and (reply := self._take_outcome(errand)):
            return reply
        if self.waits or self._last_request_failed or self._is_wired:
            return await self._wait_for(errand)
        if key in self._running:
            raise Deferred
        is_cheap = key in self._quick or key in self._refused
        is_untried_poll = poll and key not in self._slow
        if is_cheap or is_untried_poll or not (self._slow or self._running):
            return await self._try(errand)
        if self._is_due(errand) and (errand.is_urgent or key not in self._queue):
            self._queue[key] = errand
        raise Deferred

    async def advance(self) -> None:
        """Collect what has come, and send the next request if the device has rested."""
        await self._collect()
        while not self._running and (errand := self._next()):
            await self._attend(errand)

    async def settle(self, but: Key | None = None) -> None:
        """Wait for what is on its way. A gateway may take one at a time, and it must not outlast a write."""
        while self._running.keys() - {but}:
            await self._master.pause()
            await self._collect(but)

    async def ask_cache(self) -> None:
        """A reply at the device's long address shows who it is, and costs no radio."""
        if key := min(self._polls & self._quick, default=None):
            await self.read(*key)

    async def insist(self) -> None:
        """A cache outlives its device. If the last request did not reach it, raises unless one does now."""
        if self._undelivered and not self._last_request_failed:
            try:
                await self._wait_for(_PendingRead(self._undelivered.key, self._undelivered.echo))
            except Refused:
                return

    def note_sign_of_life(self) -> None:
        self._undelivered = None

    def note_identification(self) -> None:
        """The master has just found the device, which it does by itself."""
        self._finish(_PendingRead((0, b"")), self._master.last_delay, None)

    @property
    def _is_wired(self) -> bool:
        """With no cache and no battery, waiting is the quickest way to everything."""
        return 0 < self._delay < WIRED_DELAY and not self.has_cache

    def _is_due(self, errand: _PendingRead) -> bool:
        since = clock.monotonic() - self._done_at.get(errand.key, -math.inf)
        return since >= self.period(*errand.key, errand.is_urgent)

    def _take_outcome(self, errand: _PendingRead) -> Frame | None:
        came_at, outcome = self._outcomes.pop(errand.key, (0.0, None))
        if isinstance(outcome, Refused) and not self._is_due(errand):
            self._outcomes[errand.key] = came_at, outcome  # it stands until the device is asked again
        elif outcome is None:
            return None
        elif clock.monotonic() - came_at > KEPT_FOR:
            self._done_at.pop(errand.key, None)
            return None
        if isinstance(outcome, BridgeError):
            raise outcome.with_traceback(None)
        return outcome

    def _next(self) -> _PendingRead | None:
        errand = max(self._queue.values(), key=lambda each: each.is_urgent, default=None)
        if errand and (errand.is_urgent or clock.monotonic() >= self._rest_until):
            return self._queue.pop(errand.key)
        return None

    async def _collect(self, but: Key | None = None) -> None:
        for errand in list(self._running.values()):
            if errand.key != but and clock.monotonic() - errand.asked_at >= COLLECT_PERIOD / 2:
                await self._attend(errand)

    async def _attend(self, errand: _PendingRead) -> None:
        outcome: Frame | BridgeError
        try:
            outcome = await self._try(errand)
        except Deferred:
            return
        except PortDown:
            raise
        except BridgeError as error:
            outcome = error
        self._outcomes[errand.key] = clock.monotonic(), outcome
        self._reporter.refresh(errand.group)

    async def _try(self, errand: _PendingRead) -> Frame:
        began = errand.began if errand.key in self._running else None
        try:
            reply = await self._master.read(*errand.key, errand.echo, wait=False, began=began)
        except Delayed:
            errand.asked_at = clock.monotonic()
            errand.began = min(errand.began, errand.asked_at)
            self._running[errand.key] = errand
            self._quick.discard(errand.key)
            self._collect_soon(errand.group)
            raise Deferred from None
        except BridgeError as error:
            self._finish(errand, self._master.last_delay, error)
            raise
        self._finish(errand, self._master.last_delay, None)
        return reply

    async def _wait_for(self, errand: _PendingRead) -> Frame:
        await self.settle(but=errand.key)
        running = self._running.pop(errand.key, None)
        began = running.began if running else None
        self._outcomes.pop(errand.key, None)
        try:
            reply = await self._master.read(*errand.key, errand.echo, began=began)
        except BridgeError as error:
            self._finish(errand, self._master.last_delay, error)
            self._last_request_failed = isinstance(error, NoReply)
            raise
        self._finish(errand, self._master.last_delay, None)
        return reply

    def _finish(self, errand: _PendingRead, delay: float, error: BridgeError | None) -> None:
        key, now = errand.key, clock.monotonic()
        self._running.pop(key, None)
        self._queue.pop(key, None)
        self._refused.discard(key)
        if delay:
            self._quick.discard(key)
            self._rest_until = max(self._rest_until, now + REST * delay)
            for other in self._running.values():
                other.began = now  # a gateway that takes one at a time begins it only now
        if error and not isinstance(error, Refused):
            self._undelivered = errand if isinstance(error, Undelivered) else self._undelivered
            self._last_request_failed = self._last_request_failed or key in self._polls
            return
        self._done_at[key], self._last_request_failed = now, False
        if delay or (self._undelivered and self._undelivered.key == key):
            self._undelivered = None
        if delay:
            self._slow.add(key)
            self._delay = max(self._delay, delay)
        elif not error:
            self._slow.discard(key)
            self._quick.add(key)
        elif key not in self._slow:
            self._refused.add(key)

    def _collect_soon(self, group: str) -> None:
        """A gateway does not keep a response for long, and the next poll may be far off."""
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(COLLECT_PERIOD, self._reporter.refresh, group)

    async def _meanwhile(self) -> None:
        if self.while_waiting and self.has_cache and not self._last_request_failed:
            with self._not_waiting() as poll:
                await poll()

    @contextmanager
    def _not_waiting(self) -> Iterator[Callable[[], Awaitable[None]]]:
        before = self.waits, self.group, self.while_waiting
        assert self.while_waiting
        poll, self.waits, self.while_waiting = self.while_waiting, False, None
        try:
            yield poll
        finally:
            self.waits, self.group, self.while_waiting = before
