"""Keeps a port's link open, for ever."""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from bridge.api.line import LineSettings
from bridge.api.link import Link, Receiver, Scheme
from bridge.model.clock import clock
from bridge.model.errors import BridgeError
from bridge.ports.address import RFC2217, SERIAL, PortAddress
from bridge.ports.rfc2217 import open_rfc2217
from bridge.ports.tcp_link import open_tcp

log = logging.getLogger("tagbridge.port")

OPEN_TIMEOUT = 5.0
FIRST_DELAY = 0.25
LONGEST_DELAY = 4.0
# A link that lasted this long, or brought an answer, is opened again without a pause, and its devices are
# told only if that fails.
STEADY_AFTER = 1.0
# For so long, a far end that has hung up after each reply is expected to do so again.
HANG_UP_TIME = 0.5

Opener = Callable[[LineSettings, Receiver], Awaitable[Link]]


def opener_for(address: PortAddress, scheme: Scheme | None = None, options: object = None) -> Opener:
    if scheme and (connect := scheme.connect):
        return lambda _, receiver: connect(address.host, address.port, options, receiver)
    if address.scheme == RFC2217:
        return lambda settings, receiver: open_rfc2217(address.host, address.port, settings, receiver)
    if address.scheme != SERIAL:
        return lambda _, receiver: open_tcp(address.host, address.port, receiver)
    from bridge.ports.serial_link import open_serial

    worker = ThreadPoolExecutor(1, "serial")
    return lambda settings, receiver: open_serial(address.host, settings, receiver, worker)


class _Attempt:
    """The receiver of one link, so that what a closed link still says goes nowhere."""

    def __init__(self, deliver: Callable[[bytes], None], on_lost: Callable[[str], None]) -> None:
        self._deliver = deliver
        self._on_lost = on_lost
        self.requests = 0
        self.answered = 0  # requests after which something came
        self._is_owed = False
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    def note_request(self) -> None:
        self.requests += 1
        self._is_owed = True

    def received(self, data: bytes) -> None:
        if not self.ended.done():
            if self._is_owed:
                self.answered += 1
            self._is_owed = False
            self._deliver(data)

    def lost(self, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result(reason)
            self._on_lost(reason)


class Connection:
    def __init__(
        self,
        name: str,
        settings: LineSettings,
        opener: Opener,
        deliver: Callable[[bytes], None],
        on_lost: Callable[[str], None],
    ) -> None:
        self.name = name
        self.settings = settings
        self.link: Link | None = None
        self.problem: str | None = None
        self.openings = 0
        self.watchers: list[Callable[[], None]] = []  # called when `problem` comes or goes
        self.settled = asyncio.Event()  # clear while it opens with no failure yet
        self._opener = opener
        self._deliver = deliver
        self._on_lost = on_lost
        self._attempt: _Attempt | None = None
        self._logged: str | None = None
        self._failures = 0
        self._on_purpose = False
        self._hang_ups = 0  # links in a row that the far end has closed after one reply
        self._is_wanted = asyncio.Event()  # a request waits for the link
        self._task = asyncio.create_task(self._keep_open(), name=f"port {name}")

    @property
    def is_ready(self) -> bool:
        return self.link is not None and not self._hang_ups

    async def opened(self) -> None:
        """Wait until the link is open for a request, or cannot be opened."""
        if self._hang_ups and self.link and self._attempt and self._attempt.answered:
            # A request that crossed the hang-up would be lost.
            ended, _ = await asyncio.wait([self._attempt.ended], timeout=HANG_UP_TIME)
            self._hang_ups = self._hang_ups if ended else 0
        while not self.settled.is_set():
            self._is_wanted.set()
            await self.settled.wait()

    def write(self, data: bytes) -> None:
        if self.link and self._attempt:
            self._attempt.note_request()
            self.link.write(data)

    def reopen(self, reason: str) -> None:
        if self._attempt and self.link:
            self._on_purpose = True
            self._attempt.lost(reason)

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        self.problem = "it is closed"
        self.settled.set()
        await asyncio.sleep(0)  # transports finish closing in the next turn of the loop

    def _lost(self, reason: str) -> None:
        if self.link:
            self.link = None
            self.settled.clear()
            self._on_lost(reason)

    async def _keep_open(self) -> None:
        delay, was_answered = FIRST_DELAY, False
        while True:
            self._on_purpose = False
            attempt = self._attempt = _Attempt(self._deliver, self._lost)
            reason, lasted = await self._hold_one_link(attempt)
            is_dropped_unused = was_answered and not attempt.requests and 0 < lasted < STEADY_AFTER
            was_answered = attempt.answered > 0
            if not self._on_purpose:
                self._hang_ups = self._hang_ups + 1 if attempt.answered == 1 else 0
            if lasted >= STEADY_AFTER or was_answered or is_dropped_unused or self._on_purpose:
                log.debug("%s: %s; opening it again", self.name, reason)
                delay = FIRST_DELAY
                if not self.settings.keep_open or self._hang_ups > 1 or is_dropped_unused:
                    await self._is_wanted.wait()
                continue
            self._report(reason)
            await asyncio.sleep(delay)
            delay = min(delay * 2, LONGEST_DELAY)

    async def _hold_one_link(self, attempt: _Attempt) -> tuple[str, float]:
        """Why the link ended, and how long it was open."""
        try:
            async with asyncio.timeout(OPEN_TIMEOUT):
                link = await self._opener(self.settings, attempt)
        except TimeoutError:
            return f"no answer within {OPEN_TIMEOUT:g} s", 0.0
        except OSError as error:
            return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error), 0.0
        except BridgeError as error:
            return str(error), 0.0
        except Exception as error:  # noqa: BLE001 - an adapter's own scheme
            return f"opening it raised {error!r}", 0.0
        try:
            if self.settings.connect_delay:
                await asyncio.wait([attempt.ended], timeout=self.settings.connect_delay)
            if attempt.ended.done():
                return attempt.ended.result(), 0.0
            opened, self.link = clock.monotonic(), link
            self.openings += 1
            self._report(None)
            return await attempt.ended, clock.monotonic() - opened
        finally:
            self.link = None
            with suppress(Exception):  # an adapter's own scheme, which must not end the reopening
                link.close()

    def _report(self, problem: str | None) -> None:
        before, self.problem = self.problem, problem
        self._is_wanted.clear()
        self.settled.set()
        if (problem is None) != (before is None):
            for watcher in list(self.watchers):
                watcher()
        if problem:
            self._failures += 1
        # A server that accepts each connection and drops it would otherwise fill the log.
        if problem and problem != self._logged:
            self._logged = problem
            log.warning("%s is not open, and is tried until it is: %s", self.name, problem)
        elif not problem and self._logged:
            asyncio.get_running_loop().call_later(STEADY_AFTER, self._log_recovery, self._failures)

    def _log_recovery(self, failures: int) -> None:
        if self._logged and self._failures == failures:
            self._logged = None
            log.info("%s is open", self.name)
