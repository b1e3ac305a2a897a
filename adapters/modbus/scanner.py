"""Finds the unit ids that answer. Modbus does not say what a device is, so there is no mapping to name."""

from collections.abc import Sequence
from contextlib import suppress

from adapters.modbus import codec
from adapters.modbus.channels import open_channel
from adapters.modbus.framings import framing_for
from adapters.modbus.parameters import NETWORK_SCHEMES, Options
from adapters.modbus.sources import TABLES
from bridge.plugin import Address, BadReply, Found, Framer, Line, LineSettings, NoReply, Scanner, Section

FIRST_REGISTER = codec.read_query(TABLES["holding"], 0, 1)
NO_DEVICES_ID = 250  # reserved by the serial line specification, section 2.2


class ModbusScanner(Scanner):
    only_when_asked = True
    scans_behind_gateways = True
    first_addresses = (1, 2, 3, 247, 255)
    other_addresses = range(4, 247)
    other_settings = tuple(
        LineSettings(baud, parity)
        for baud in (9600, 19200, 38400, 115200, 57600, 4800, 2400)
        for parity in ("none", "even")
    )

    def __init__(self, options: Options | None = None) -> None:
        self._options = options or Options()

    def with_options(self, options: Section) -> Scanner:
        assert isinstance(options, Options)
        return ModbusScanner(options)

    def framer_for(self, scheme: str) -> Framer:
        return framing_for(scheme, self._options).replies

    async def probe(self, line: Line, address: Address, scheme: str) -> Sequence[Found]:
        assert isinstance(address, int)
        is_network = scheme in NETWORK_SCHEMES
        if "modbus.answers_all" in line.shared or (address == 0 and not is_network):
            return []
        answer = await self._ask(line, address, scheme)
        if is_network and address != NO_DEVICES_ID:
            with suppress(NoReply, BadReply):
                if await self._ask(line, NO_DEVICES_ID, scheme) == answer:
                    line.shared["modbus.answers_all"] = True
                    return [Found("", address, "Modbus device that answers at every unit id")]
        return [Found("", address, "Modbus device")]

    async def _ask(self, line: Line, unit: int, scheme: str) -> int:
        """The exception's code, or 0. A refusal shows a device as well as data does."""
        channel = open_channel(line, unit, framing_for(scheme, self._options), self._options.lenient)
        try:
            await channel.ask(FIRST_REGISTER, ())
        except codec.ExceptionReply as refusal:
            return refusal.code
        finally:
            # Only who answers matters, so a late reply needs no guard.
            line.shared.pop(f"modbus.owed.{unit}", None)
        return 0
