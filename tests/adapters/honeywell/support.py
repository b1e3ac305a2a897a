"""A driver wired straight to simulators, and site files for the bench."""

import asyncio
from dataclasses import replace

from adapters.honeywell import ADAPTER, codec
from adapters.honeywell.simulator import HoneywellSimulator
from bridge.plugin import Setup, convert, unit
from bridge.testing import Transcript


def simulator(address=1, serial_number=None, **options):
    checked = ADAPTER.options.model_validate(options)
    unit = ADAPTER.simulator(Setup("unit", address, checked, serial_number=serial_number))
    unit.set("pressure", 14.5)
    unit.set("temperature", 24.5)
    return unit


def configure(unit, *commands):
    """As from a terminal."""
    for command in commands:
        for each in ("WE", command):
            assert unit.respond(codec.request(unit.address, each)[:-1]) is None, command


class Wired(Transcript):
    """The driver of `unit`, on a line with `others`. `spoil` may change what answers a request."""

    def __init__(self, unit=None, others=(), **options):
        self.unit = unit or simulator(**options)
        super().__init__(
            ADAPTER,
            [],
            address=self.unit.address,
            options=self.unit.options.model_dump(exclude_defaults=True) | options,
            neighbours=["honeywell"] * len(others),
        )
        self.units = [self.unit, *others]
        self.unit.emit = self.feed
        self.sent = []
        self.spoil = lambda request, reply: reply

    async def __aenter__(self):
        await super().__aenter__()
        await self.driver.connect()
        return self

    def with_setup(self, **fields):
        self.setup = replace(self.setup, **fields)
        return self

    def write(self, data):
        self.sent.append(data)
        buffer, replies = bytearray(data), b""
        while frame := codec.REQUEST_FRAMER(buffer):
            replies += b"".join(reply for _, reply in HoneywellSimulator.respond_on_bus(self.units, frame))
        if replies := self.spoil(data, replies):
            asyncio.get_running_loop().call_soon(self.feed, replies)

    def answer_once(self, request, reply):
        replies = [reply]
        self.spoil = lambda asked, real: replies.pop() if asked == request and replies else real

    async def get(self, name):
        group = self.setup.parameters[name].group
        return (await self.driver.read(group, frozenset({name})))[name]

    async def psi(self):
        return in_psi(await self.get("pressure"))

    async def put(self, name, value):
        codes = {text: code for code, text in self.setup.parameters[name].names.items()}
        await self.driver.write(name, codes.get(value, value))

    async def flags(self):
        word = await self.get("status")
        return {bit.name for bit in self.setup.parameters["status"].bits if word >> bit.number & 1}

    def set_flag(self, name, on=True):
        (bit,) = (bit for bit in self.setup.parameters["status"].bits if bit.name == name)
        self.unit.set_bit("status", bit.number, on)


def in_psi(reading):
    assert reading.quality.level == "good", reading
    return convert(reading.value, reading.unit, unit("psi"))


def site(*devices, model="hpb", poll="50ms", more=""):
    """Devices u1, u2 ... at addresses 1, 2 ... of one port, each with the options given."""
    lines = [
        f"  u{address}: {{mapping: honeywell-{model}, port: /dev/ttyUSB0, address: {address}, poll: {poll},"
        f" options: {{{options}}}, tags: {{pressure: {{unit: psi}}}}}}"
        for address, options in enumerate(devices, 1)
    ]
    return "version: 1\nname: plant\ndevices:\n" + "\n".join(lines) + f"\n{more}\n"
