"""Reads one Modbus device block by block, and writes to it."""

from collections.abc import Sequence
from contextlib import suppress

from adapters.modbus import codec
from adapters.modbus.blocks import Block, Values
from adapters.modbus.channels import open_channel
from adapters.modbus.framings import framing_for
from adapters.modbus.parameters import IDENTITY_GROUP, Options
from adapters.modbus.read_plan import Pause, ReadPlan
from adapters.modbus.sources import as_numbered_in_manuals
from bridge.plugin import (
    SERIAL_NUMBER,
    BadReply,
    BridgeError,
    Driver,
    Line,
    NoReply,
    PortDown,
    Quality,
    Reading,
    Readings,
    Reporter,
    Setup,
    Value,
    bad,
    clock,
)

REFUSED_PAUSE = 5.0  # seconds before a refused address is first asked for again
IGNORED_PAUSE = 10.0  # and a block that has gone unanswered twice while others were answered
LONGEST_PAUSE = 60.0  # a pause grows to half the time that the fault has lasted, up to this
MAX_PLANS = 64
# What devices answer when only a part of a block is at fault.
_SPLIT_ON = (codec.ILLEGAL_ADDRESS, codec.ILLEGAL_VALUE, codec.DEVICE_FAILURE)
_NOT_NOW = (codec.ACKNOWLEDGE, codec.BUSY)


class ModbusDriver(Driver[Options]):
    def __init__(self, setup: Setup[Options], line: Line, reporter: Reporter) -> None:
        super().__init__(setup, line, reporter)
        assert isinstance(setup.address, int)
        self._channel = open_channel(
            line, setup.address, framing_for(setup.scheme, setup.options), self.options.lenient
        )
        self._plans: dict[frozenset[str], ReadPlan] = {}
        self._plan_of_part: dict[frozenset[str], ReadPlan] = {}  # for each part that `replies` has given
        self._failing_since: dict[str, float] = {}  # by source; these faults have been logged
        self._answered: Block | None = None  # the last block that was
        self._is_silent = False  # the last request went unanswered
        self._probes_failed = 0

    async def connect(self) -> None:
        self._forget_plans()

    def replies(self, group: str, wanted: frozenset[str]) -> Sequence[frozenset[str]]:
        plan = self._plan(wanted)
        for part in plan.parts:
            self._plan_of_part[part] = plan
        return plan.parts

    async def read(self, group: str, wanted: frozenset[str]) -> Readings:
        plan = self._plan_of_part.get(wanted)
        if plan is None or wanted in self._plans:
            plan = self._plan(wanted)
        values = await self._read_blocks(plan, plan.blocks_for(wanted))
        if group == IDENTITY_GROUP and not isinstance(values.get(SERIAL_NUMBER), Reading | None):
            values[SERIAL_NUMBER] = str(values[SERIAL_NUMBER])
        return values

    async def write(self, parameter: str, value: Value) -> None:
        source = self.options.source(parameter)
        query = codec.write_query(source, value, self.options.write_multiple)
        try:
            await self._channel.ask(query, [Block([source]).query, codec.LOOPBACK])
        except codec.ExceptionReply as error:
            if error.code == codec.ACKNOWLEDGE:
                raise NoReply(str(error)) from None  # it may yet take effect
            raise

    def _plan(self, wanted: frozenset[str]) -> ReadPlan:
        plan = self._plans.get(wanted)
        if plan is None or plan.expires < clock.monotonic():
            if len(self._plans) >= MAX_PLANS:
                self._forget_plans()
            sources = map(self.options.source, wanted)
            self._plan_of_part = {part: each for part, each in self._plan_of_part.items() if each is not plan}
            plan = self._plans[wanted] = ReadPlan(sources, self.options, self.setup.together)
        return plan

    def _forget_plans(self) -> None:
        self._plans.clear()
        self._plan_of_part.clear()
        self._answered = None

    async def _read_blocks(self, plan: ReadPlan, blocks: list[Block]) -> Values:
        values: Values = {}
        waiting = blocks[::-1]
        paused_before = len(plan.pauses)
        while waiting:
            block = waiting.pop()
            try:
                fresh = await self._read_block(plan, block, waiting)
            except PortDown:
                raise
            except (NoReply, BadReply) as error:
                self.reporter.suspect()  # the line may have had an answer: a gateway's, that there was none
                fresh = await self._probe_device(plan, block, waiting, error)
                pause = IGNORED_PAUSE if self._is_failing(block) else None
                fresh |= self._failed(plan, block, error, pause)
            values |= fresh
        if len(plan.pauses) > paused_before:
            plan.regroup()
        return values

    async def _read_block(self, plan: ReadPlan, block: Block, waiting: list[Block]) -> Values:
        """A block that has to be split gives nothing, and its halves are put next in `waiting`."""
        pause = plan.pauses.get(block)
        # After a silence, a read that sent nothing would pass for a sign of life.
        if pause and clock.monotonic() < pause.until and not self._is_silent:
            return dict.fromkeys(block.names, pause.reading)
        try:
            values = block.unpack(await self._ask(block))
        except codec.ExceptionReply as error:
            if error.code in _NOT_NOW:
                self._failed(plan, block, error, None)
                return {}  # its values age
            if error.code in _SPLIT_ON and (halves := plan.split(block)):
                waiting += reversed(halves)
                return {}
            return self._failed(plan, block, error, REFUSED_PAUSE)
        if self._failing_since or pause:
            self._recovered(plan, block)
        return values

    async def _ask(self, block: Block) -> bytes:
        self._is_silent = True
        try:
            data = await self._channel.ask(block.query, block.markers)
        except codec.ExceptionReply:
            self._is_silent = False
            raise
        self._is_silent, self._answered = False, block
        return data

    async def _probe_device(
        self, plan: ReadPlan, silent: Block, waiting: list[Block], error: BridgeError
    ) -> Values:
        """Some devices ignore a bad address. Raises unless another block is answered.

        Returns that block's values if they were still to be read.
        """
        others = [block for block in plan.blocks if block is not silent]
        others = [block for block in others if not self._is_failing(block)] or others
        if not others:
            raise error
        # Where none is known to be answered, each is tried in its turn.
        probe = self._answered if self._answered in others else others[self._probes_failed % len(others)]
        assert probe
        try:
            if probe in waiting:
                waiting.remove(probe)
                return await self._read_block(plan, probe, waiting)
            with suppress(codec.ExceptionReply):
                await self._ask(probe)
        except (NoReply, BadReply):
            self._probes_failed += 1
            raise
        return {}

    def _is_failing(self, block: Block) -> bool:
        return all(name in self._failing_since for name in block.names)

    def _failed(self, plan: ReadPlan, block: Block, error: BridgeError, pause: float | None) -> Values:
        now, reading = clock.monotonic(), bad(error.quality)
        if not self._is_failing(block):
            self._failing_since.update(dict.fromkeys(block.names, now))
            problem = f"cannot read {block}: {error}{_advice(block, error)}"
            self.reporter.log.warning("%s", problem)
            self.reporter.explain(problem)
        if pause:
            lasted = now - self._failing_since[block.sources[0].name]
            plan.pauses[block] = Pause(now + min(max(pause, lasted / 2), LONGEST_PAUSE), reading)
        return dict.fromkeys(block.names, reading)

    def _recovered(self, plan: ReadPlan, block: Block) -> None:
        if not block.names.isdisjoint(self._failing_since):
            for name in block.names:
                self._failing_since.pop(name, None)
            self.reporter.log.info("%s can be read again", block)
        if plan.pauses.pop(block, None):
            plan.expires = 0.0


def _advice(block: Block, error: BridgeError) -> str:
    if error.quality is Quality.CONFIGURATION and (meant := as_numbered_in_manuals(block.sources[0])):
        return f"; addresses count from 0 in each table, so a manual's {block.address} is {meant}"
    return ""
