"""One driver's share of a port: taking turns, retries and pauses."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any, TypeVar

from bridge.api.line import MORE, LineSettings, More, Parity, Request
from bridge.model.clock import clock
from bridge.model.errors import BadReply, InvalidValue, NoReply, PortDown
from bridge.ports.address import RFC2217, SERIAL
from bridge.ports.port import Port, Station

T = TypeVar("T")

MAX_COLLECTED = 256
JITTER = 0.02  # seconds by which a reply can be slow through the computer alone


class DeviceLine:
    """Implements `Line`."""

    def __init__(
        self,
        port: Port,
        station: Station,
        settings: LineSettings,
        on_silence: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_silence` is called for each try that goes unanswered."""
        self.port = port
        self.in_command = False  # a write or action runs, whose time on the line excuses no old value
        self.changing = False  # it is being sent, so only harmless requests are sent again
        # Called just before the first request of a change that is not harmless, and may raise to stop it.
        self.before_change: Callable[[], None] | None = None
        self.probing = False  # the device is offline, so nothing is sent again
        self.longest_turn = 0.0  # on the line, since `begin_read`
        self.usual_turn = math.inf  # of its reads, for one that has no record of its own
        self._step_usual_turn = math.inf
        self._tries_once = False
        self._on_silence = on_silence
        self.requests = 0
        self.in_use = False  # waiting for the line or for a reply
        self.idle_since = clock.monotonic()
        self.own_time = 0.0  # for which this device had the line
        self._healthy_time = 0.0
        self._waiting_mark: float | None = None
        self._station = station
        self._standing = station.standing
        self._settings = settings
        self.first_turn_mark: float | None = None  # `healthy_time` at the first turn since `begin_read`
        self._holds = 0
        self._taken_at: float | None = None
        self.is_closed = False
        station.gap = settings.gap
        port.attach(station)

    @property
    def settings(self) -> LineSettings:
        in_force = self.port.connection.settings
        return replace(
            self._settings, baud=in_force.baud, parity=in_force.parity, data_bits=in_force.data_bits
        )

    @property
    def shared(self) -> dict[str, Any]:
        return self.port.shared

    @property
    def unanswered(self) -> int:
        return self._standing.unanswered

    @property
    def openings(self) -> int:
        return self.port.connection.openings

    @property
    def healthy_time(self) -> float:
        """The time spent in answered polls: this device's own, and those that it waited for."""
        waited = 0.0 if self._waiting_mark is None else self.port.healthy_time - self._waiting_mark
        return self._healthy_time + waited

    @property
    def requests_sent(self) -> int:
        return self._station.requests_sent

    @property
    def asked_at(self) -> float | None:
        """When the first request since `begin_read` left the port."""
        return self._station.asked_at

    def begin_read(self, usual_turn: float = math.inf, tries_once: bool = False) -> None:
        """A turn on the line counts as healthy up to twice `usual_turn`, so a slow reply excuses nothing."""
        self._station.asked_at = self.first_turn_mark = None
        self._step_usual_turn = self.usual_turn if usual_turn == math.inf else usual_turn
        self._tries_once, self.longest_turn = tries_once, 0.0

    def held_for(self, now: float) -> float:
        return 0.0 if self._taken_at is None else now - self._taken_at

    def close(self) -> None:
        """Take the line from the driver for good, even if it hangs while holding it."""
        self.is_closed = True
        self._holds = 0
        self.port.detach(self._station)
        self._give_back(answered=False)

    async def exchange(self, request: Request[T]) -> T:
        settings, standing = self._settings, self._standing
        retries = settings.retries if request.retries is None else request.retries
        is_change = self.changing and not request.harmless
        if is_change or self._tries_once or (self.probing and standing.failures):
            retries = 0
        timeout = request.timeout or settings.timeout
        if is_change:
            self._announce_change()
        while True:
            await self._take()
            answered = True
            try:
                return await self.port.attempt(self._station, request, timeout)
            except (NoReply, BadReply) as error:
                answered = False
                if isinstance(error, PortDown):
                    raise
                self._note_failure(request, error)
                if retries <= 0:
                    raise
            finally:
                # The reply to a repeat may have queued behind a late one, so it says nothing of the line.
                self._give_back(answered and not standing.failures)
                if answered:
                    standing.failures = 0
            retries -= 1
            standing.retries += 1

    async def send(self, data: bytes) -> None:
        self._announce_change()
        await self._take()
        try:
            await self.port.send(self._station, data)
        finally:
            self._give_back(answered=True)

    async def collect(self, data: bytes, seconds: float) -> list[bytes]:
        frames: list[bytes] = []

        def keep(frame: bytes) -> bool | More:
            frames.append(frame)
            return len(frames) >= MAX_COLLECTED or MORE

        self._announce_change()
        await self._take()
        try:
            await self.port.attempt(self._station, Request(data, keep), seconds)
        except PortDown:
            raise
        except (NoReply, BadReply):
            pass
        finally:
            self._give_back(answered=True)
        return frames

    @asynccontextmanager
    async def hold(self) -> AsyncIterator[None]:
        await self._take(to_send=False)
        self._holds += 1
        self.in_use = False
        try:
            yield
        finally:
            self._holds = max(self._holds - 1, 0)
            self._give_back(answered=not self._standing.failures)

    def listen(self, listener: Callable[[bytes], object]) -> None:
        if listener not in self._station.listeners:
            self._station.listeners.append(listener)

    async def reconfigure(self, baud: int, parity: Parity, data_bits: int | None = None) -> None:
        if self.port.address.scheme not in (SERIAL, RFC2217):
            raise InvalidValue(f"the line settings of {self.port.name} can only be changed at its far end")
        async with self.hold():
            before = self.port.connection.settings
            after = replace(before, baud=baud, parity=parity, data_bits=data_bits or before.data_bits)
            await self.port.change_settings(after)

    def _announce_change(self) -> None:
        if check := self.before_change:
            check()
            self.before_change = None

    async def _take(self, to_send: bool = True) -> None:
        turns = self.port.turns
        self.in_use = True
        if to_send:
            self.requests += 1
        now = clock.monotonic()
        held = self._taken_at is not None
        try:
            while (pause := max(self._standing.paused_until, turns.paused_until if held else 0) - now) > 0:
                await asyncio.sleep(max(pause, 0.001))
                now = clock.monotonic()
            if not held and not turns.take_if_free(now):
                self._waiting_mark = self.port.healthy_time
                await turns.wait(self._standing)
                now = clock.monotonic()
        except asyncio.CancelledError:
            self.in_use, self.idle_since = False, clock.monotonic()
            raise
        finally:
            self._healthy_time, self._waiting_mark = self.healthy_time, None
        if not held:
            self._taken_at = now
            if self.first_turn_mark is None:
                self.first_turn_mark = self._healthy_time
        if self.is_closed:
            self._give_back(answered=False)
            raise asyncio.CancelledError

    def _give_back(self, answered: bool) -> None:
        self.in_use = False
        self.idle_since = now = clock.monotonic()
        if self._holds or self._taken_at is None:
            return
        spent, self._taken_at = now - self._taken_at, None
        self.own_time += spent
        self.port.note_busy(spent, now)
        if answered and not self.in_command:
            self.longest_turn = max(self.longest_turn, spent)
            healthy = min(spent, 2 * self._step_usual_turn + JITTER)
            self._healthy_time += healthy
            self.port.healthy_time += healthy
        self.port.release()

    def _note_failure(self, request: Request[Any], error: NoReply | BadReply) -> None:
        standing, turns = self._standing, self.port.turns
        standing.failures += 1
        standing.unanswered += 1
        if isinstance(error, NoReply):
            standing.timeouts += 1
        turns.last_failure = clock.monotonic()
        standing.paused_until = turns.last_failure + request.pause
        if request.pause_line:
            turns.paused_until = standing.paused_until
        self._on_silence()
