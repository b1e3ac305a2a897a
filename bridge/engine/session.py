"""One driver's working life: connecting, polling, and running commands between reads."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeVar

from bridge.api.adapter import Adapter
from bridge.api.parameters import SERIAL_NUMBER, Rate, Reading, Readings
from bridge.config.plan import DevicePlan
from bridge.engine.ageing import Ageing
from bridge.engine.schedule import Job, Schedule
from bridge.engine.tag_table import TagTable
from bridge.model.errors import BadReply, BridgeError, NoReply, PortDown, Refused, Unsupported
from bridge.model.quality import Quality
from bridge.model.units import Unit
from bridge.model.writes import Outcome, WriteResult
from bridge.ports.line import DeviceLine
from bridge.ports.port import Port, Station
from bridge.ports.turns import Standing

T = TypeVar("T")

READ_TIME_LIMIT = 60.0  # of a driver's own time on the line, in one call
FIRST_RETRY = 0.5
# An offline device is tried less often where that costs others their line.
LONGEST_RETRY_ALONE = 3.0
LONGEST_RETRY_SHARED = 8.0
FAILED_READ_RETRY = 10.0  # for a group that is not read regularly


@dataclass
class Command:
    """A write or an action that waits for its device."""

    run: "Callable[[Session], Awaitable[WriteResult]]"
    result: "asyncio.Future[WriteResult]"
    needs_device: bool = True


@dataclass
class DeviceContext:
    """What outlives a session."""

    plan: DevicePlan
    port: Port
    standing: Standing
    table: TagTable
    schedule: Schedule
    ageing: Ageing
    log: logging.Logger
    commands: deque[Command] = field(default_factory=deque)
    tried: asyncio.Event = field(default_factory=asyncio.Event)  # the first attempt to connect has ended
    serial_number: str | None = None  # the last that was seen
    logged: str | None = None  # the kind of trouble that the log has been told of

    def go_offline(self, quality: Quality, problem: str, log: bool = True) -> None:
        if log and self.logged != quality.name:
            self.log.warning("offline: %s", problem)
        self.logged = quality.name
        self.table.go_offline(quality, problem)
        self.turn_away(problem)

    def turn_away(self, problem: str) -> None:
        """Nothing that waits is carried out later."""
        self.tried.set()
        for command in [each for each in self.commands if each.needs_device]:
            self.commands.remove(command)
            command.result.set_result(WriteResult(Outcome.OFFLINE, f"{self.plan.name} is offline: {problem}"))
        self.standing.urgent = bool(self.commands)
        for job in self.schedule.jobs:
            job.release_waiters()


def _plain_serial(text: object) -> str:
    return str(text).strip().lstrip("0").lower()


class Session:
    """It is also the driver's `Reporter`."""

    def __init__(self, context: DeviceContext, on_crash: Callable[[Exception], None]) -> None:
        self.context = context
        self.log = context.log
        self.ready = False  # connected, and to the right instrument
        self.command: Command | None = None  # the one that runs
        self.call_limit: float | None = None  # while in the driver: the line's `own_time` at which it is hung
        plan = context.plan
        redact = plan.adapter.redact if type(plan.adapter).redact is not Adapter.redact else None
        station = Station(plan.name, context.standing, plan.adapter.framer(plan.setup), redact, on_crash)
        self.line = DeviceLine(context.port, station, plan.setup.settings)
        self._table = context.table
        self._schedule = context.schedule
        self._loop = asyncio.get_running_loop()
        self._alarm: asyncio.Future[None] | None = None
        self._ending = False
        self._interruption: BridgeError | None = None
        self._reconnect = False
        self._failed: Job | None = None  # the last read, if it went unanswered
        self._poll_counts = False
        self._attempts = 0

    def publish(self, readings: Readings, *, sample: bool = False, age: float = 0.0) -> None:
        if not (self.ready and self._table.device.online) or self._reconnect:
            return
        try:
            if self._is_same_instrument(readings):
                self._table.apply(readings, sample=sample, age=max(age, 0.0))
        except Unsupported as error:
            self.ready, self._interruption = False, error
            self.wake()

    def refresh(self, *groups: str) -> None:
        now = time.monotonic()
        self._schedule.refresh(groups, now) if groups else self._schedule.refresh_all(now)
        self.wake()

    def set_range(self, parameter: str, low: float, high: float, unit: Unit | None = None) -> None:
        if not self._ending:
            self._table.set_range(parameter, low, high, unit)

    def reconnect(self) -> None:
        self._reconnect = True
        self.wake()

    def wake(self) -> None:
        if self._alarm and not self._alarm.done():
            self._alarm.set_result(None)

    def port_changed(self) -> None:
        self._attempts = 0
        self.wake()

    def end(self) -> None:
        """`run` returns after the step that it is in."""
        self._ending, self.ready = True, False
        self.wake()

    async def run(self) -> None:
        context = self.context
        self.driver = context.plan.adapter.driver(context.plan.setup, self.line, self)
        while not self._ending:
            began = time.monotonic()
            try:
                await self._connect()
                await self._work()
            except BridgeError as error:
                self.ready = False
                context.go_offline(error.quality, str(error), log=not isinstance(error, PortDown))
                await self._back_off()
            else:
                # Tags that are read once may now be another instrument's.
                self.ready = False
                if not self._ending:
                    self._await_readings()
                    await asyncio.sleep(began + FIRST_RETRY - time.monotonic())

    async def in_driver(self, call: Awaitable[T], limit: float = READ_TIME_LIMIT) -> T:
        line = self.line
        self.call_limit, line.idle_since = line.own_time + limit, time.monotonic()
        try:
            return await call
        finally:
            self.call_limit = None
            if line.is_closed:  # it was given up as hung, and has come back
                raise asyncio.CancelledError

    async def read_now(self, group: str, wanted: frozenset[str]) -> None:
        """For a command."""
        readings = await self.in_driver(self.driver.read(group, wanted))
        if not self._is_same_instrument(readings):
            raise NoReply("the instrument has restarted or is another one")
        self._table.apply(readings)

    async def _connect(self) -> None:
        context = self.context
        self._reconnect, self._interruption = False, None
        self.line.probing = not self._table.device.online
        await context.port.connection.settled.wait()
        self._check_port()
        if self._ending:
            return
        await self.in_driver(self.driver.connect())
        self._reconnect = False
        # After a failure another group goes first, lest one that is never answered keep the device offline.
        others = [job for job, _ in self._schedule.regular if job is not self._failed]
        self._schedule.begin(
            time.monotonic(), others[self._attempts % len(others)] if self._failed and others else None
        )
        context.serial_number = None
        if context.plan.setup.serial_number is not None:
            await self._verify()
        context.ageing.restart(self.line.healthy_time)
        self.ready = not self._ending
        if context.plan.setup.one_shot:
            context.tried.set()

    async def _verify(self) -> None:
        group = self.context.plan.setup.parameters[SERIAL_NUMBER].group
        self._is_same_instrument(await self.in_driver(self.driver.read(group, frozenset({SERIAL_NUMBER}))))
        if self.context.serial_number is None:
            raise Unsupported("the instrument gives no serial number to compare with the site file's")

    def _is_same_instrument(self, readings: Readings) -> bool:
        if (serial := readings.get(SERIAL_NUMBER)) is None:
            return True
        if isinstance(serial, Reading) and (serial.quality.is_bad or (serial := serial.value) is None):
            return True
        context = self.context
        if (seen := str(serial)) == context.serial_number:
            return True
        expected = context.plan.setup.serial_number
        if expected is not None and _plain_serial(seen) != _plain_serial(expected):
            raise Unsupported(f"another instrument answers: its serial number is {seen!r}, not {expected!r}")
        before, context.serial_number = context.serial_number, seen
        if before is not None:
            self.log.warning("another instrument answers: its serial number is %r, not %r", seen, before)
            self.reconnect()
        return before is None

    def _check_port(self) -> None:
        if problem := self.context.port.connection.problem:
            raise PortDown(f"{self.context.port.name} is not open: {problem}")

    async def _work(self) -> None:
        schedule, commands = self._schedule, self.context.commands
        while not (self._ending or self._reconnect):
            self._check_port()
            if self._interruption:
                raise self._interruption
            requests = self.line.requests
            if commands:
                await self._run_command()
            elif job := schedule.next(now := time.monotonic()):
                await self._read(job, now)
            else:
                await self._sleep(schedule.wake_at() - now)
                continue
            if self.line.requests == requests:
                await asyncio.sleep(0)  # it may not have waited for anything

    async def _read(self, job: Job, began: float) -> None:
        schedule, line, table = self._schedule, self.line, self._table
        before = line.own_time
        error: BridgeError | None = None
        try:
            readings = await self.in_driver(self.driver.read(job.group, job.wanted))
        except BridgeError as raised:
            error, readings = raised, {}
        if not self._is_same_instrument(readings) or self._reconnect or self._ending:
            return
        schedule.done(job, time.monotonic(), line.own_time - before, len(line.port.stations))
        self.context.ageing.had_turn(job, began, line.healthy_time)
        ends_poll = not schedule.poll
        if error is None or isinstance(error, Refused):
            self._failed = None
            self._poll_counts |= job.rate == schedule.fastest or self.context.plan.setup.one_shot
            if not table.device.online:
                self._go_online()
        polled, self._poll_counts = self._poll_counts and ends_poll, self._poll_counts and not ends_poll
        if error:
            self._read_failed(job, error, polled)
        else:
            table.apply(readings, complete=ends_poll, polled=polled)
            if job.problem:
                job.problem = None
                self.log.info("%s can be read again", _describe(job))
        if polled:
            self.context.ageing.poll_ended(line.healthy_time)
        if job.waiters:
            job.release_waiters()

    def _read_failed(self, job: Job, error: BridgeError, polled: bool) -> None:
        schedule = self._schedule
        delay = error.retry_after if isinstance(error, Refused) else 0.0
        if isinstance(error, NoReply | BadReply):
            previous, self._failed = self._failed, job
            witness = next((each for each, _ in schedule.regular if each.group != job.group), None)
            alone = not witness and not isinstance(job.rate, Rate)
            if isinstance(error, PortDown) or previous or alone or not self._table.device.online:
                raise error
            # Is it this group, or the device? The next read tells, so it must come now and be another.
            if witness and not schedule.poll:
                schedule.refresh([witness.group], time.monotonic())
        if isinstance(job.rate, Rate):
            delay = max(delay, FAILED_READ_RETRY)
        schedule.retry(job, time.monotonic() + delay)
        if not job.problem and not (self._failed and any(tag.value is not None for tag in job.tags)):
            job.problem = str(error)
            self.log.log(
                logging.INFO if isinstance(error, Unsupported) else logging.WARNING,
                "%s cannot be read: %s",
                _describe(job),
                error,
            )
        self._table.degrade(job.tags, error.quality, complete=not schedule.poll, polled=polled)

    def _go_online(self) -> None:
        self.log.info("online")
        self.context.logged = None
        self.context.tried.set()
        self.line.probing = False
        self._attempts = 0
        self._table.go_online()
        self._await_readings()

    def _await_readings(self) -> None:
        jobs = [job for job in self._schedule.jobs if isinstance(job.rate, Rate)]
        if not self.context.plan.setup.one_shot:
            self._table.degrade([tag for job in jobs for tag in job.tags], Quality.WAITING, complete=False)

    async def _run_command(self) -> None:
        context = self.context
        command = self.command = context.commands.popleft()
        result = await command.run(self)
        self.command = None
        context.standing.urgent = bool(context.commands)
        if not command.result.done():
            command.result.set_result(result)

    async def _back_off(self) -> None:
        longest = LONGEST_RETRY_SHARED if self._has_live_neighbour() else LONGEST_RETRY_ALONE
        until = time.monotonic() + min(FIRST_RETRY * 2 ** min(self._attempts, 8), longest)
        self._attempts += 1
        while self._attempts and not self._ending and (left := until - time.monotonic()) > 0:
            if self.context.commands:
                await self._run_command()
                return
            await self._sleep(left)

    def _has_live_neighbour(self) -> bool:
        return any(
            not station.standing.failures
            for station in self.line.port.stations
            if station.name != self.context.plan.name
        )

    async def _sleep(self, seconds: float) -> None:
        alarm = self._alarm = self._loop.create_future()
        timer = None if seconds == math.inf else self._loop.call_later(max(seconds, 0.001), self.wake)
        try:
            await alarm
        finally:
            if timer:
                timer.cancel()


def _describe(job: Job) -> str:
    names = [tag.name for tag in job.tags] or sorted(job.wanted)
    return names[0] + f" (and {len(names) - 1} more)" * (len(names) > 1)
