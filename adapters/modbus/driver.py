"""Reads one Modbus device block by block, and writes to it."""

import time
from dataclasses import dataclass, field

from adapters.modbus import codec
from adapters.modbus.blocks import Block, Values, plan
from adapters.modbus.channels import Channel, RtuChannel, TcpChannel
from adapters.modbus.parameters import IDENTITY_GROUP, TCP_SCHEME, Options
from bridge.plugin import (
    SERIAL_NUMBER,
    BadReply,
    BridgeError,
    Driver,
    Line,
    NoReply,
    PortDown,
    Reading,
    Readings,
    Reporter,
    Setup,
    Value,
    bad,
)

REFUSED_PAUSE = 5.0  # seconds before a refused address is asked for again
SPLIT_LIFETIME = 600.0  # seconds before a block that was split is tried whole again
MAX_PLANS = 64
# What devices answer when only a part of a block is at fault.
_SPLIT_ON = (codec.ILLEGAL_ADDRESS, codec.ILLEGAL_VALUE, codec.DEVICE_FAILURE)
_NOT_NOW = (codec.ACKNOWLEDGE, codec.BUSY)


@dataclass
class Plan:
    """How one set of sources is read."""

    blocks: list[Block]
    refused: dict[Block, tuple[float, Values]] = field(default_factory=dict)  # until when, and its readings
    expires: float | None = None  # set once a block has been split


class ModbusDriver(Driver[Options]):
    def __init__(self, setup: Setup[Options], line: Line, reporter: Reporter) -> None:
        super().__init__(setup, line, reporter)
        assert isinstance(setup.address, int)
        self._channel: Channel = (TcpChannel if setup.scheme == TCP_SCHEME else RtuChannel)(
            line, setup.address
        )
        self._plans: dict[frozenset[str], Plan] = {}
        self._failing: set[str] = set()  # sources whose fault has been logged

    async def connect(self) -> None:
        self._plans.clear()

    async def read(self, group: str, wanted: frozenset[str]) -> Readings:
        known = self._plans.get(wanted)
        if known is None or (known.expires is not None and known.expires < time.monotonic()):
            if len(self._plans) >= MAX_PLANS:
                self._plans.clear()
            known = self._plans[wanted] = Plan(plan(map(self.options.source, wanted), self.options))
        values = await self._read_plan(known)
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

    async def _read_plan(self, known: Plan) -> Values:
        values: Values = {}
        waiting = known.blocks[::-1]
        refused_before = len(known.refused)
        answered = failed_last = False
        failures: list[tuple[Block, BridgeError]] = []
        while waiting:
            block = waiting.pop()
            if block in known.refused and time.monotonic() < known.refused[block][0]:
                values |= known.refused[block][1]
                continue
            try:
                values |= block.unpack(await self._channel.ask(block.query, block.markers))
            except codec.ExceptionReply as error:
                waiting += self._refused(known, block, error, values)
            except (NoReply, BadReply) as error:
                # Some devices ignore a bad address. Two such blocks in a row are taken for a dead device.
                if failed_last or isinstance(error, PortDown) or not (answered or waiting):
                    raise
                failures.append((block, error))
                failed_last = True
                continue
            else:
                if self._failing:
                    self._recovered(known, block)
            answered, failed_last = True, False
        for block, failure in failures:
            if not answered:
                raise failure
            values |= self._failed(block, failure)
        if len(known.refused) > refused_before:
            self._regroup(known)
        return values

    def _refused(self, known: Plan, block: Block, error: codec.ExceptionReply, values: Values) -> list[Block]:
        """Returns the blocks to ask for in place of this one, the first of them last."""
        if error.code in _SPLIT_ON and (halves := block.halves()):
            place = known.blocks.index(block)
            known.blocks[place : place + 1] = halves
            known.expires = known.expires or time.monotonic() + SPLIT_LIFETIME
            return halves[::-1]
        readings = self._failed(block, error)
        if error.code not in _NOT_NOW:  # the values of a busy device are left to age
            known.refused[block] = (time.monotonic() + REFUSED_PAUSE, readings)
            values |= readings
        return []

    def _regroup(self, known: Plan) -> None:
        """The bad addresses are found, so what lies between them can be read in one piece again."""
        others = [source for block in known.blocks if block not in known.refused for source in block.sources]
        known.blocks = plan(others, self.options, avoid=list(known.refused)) + list(known.refused)

    def _failed(self, block: Block, error: BridgeError) -> Values:
        names = [source.name for source in block.sources]
        if not self._failing.issuperset(names):
            self._failing.update(names)
            self.reporter.log.warning("cannot read %s: %s", block, error)
        return dict.fromkeys(names, bad(error.quality))

    def _recovered(self, known: Plan, block: Block) -> None:
        names = [source.name for source in block.sources]
        if not self._failing.isdisjoint(names):
            self._failing.difference_update(names)
            self.reporter.log.info("%s can be read again", block)
        if block in known.refused:
            known.expires = 0.0
