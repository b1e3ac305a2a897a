"""Finds P56s by asking for their calibration record."""

from adapters.validyne import codec
from adapters.validyne.driver import ask
from adapters.validyne.parameters import LAST_ADDRESS
from bridge.plugin import Address, Found, Line, Scanner


class P56Scanner(Scanner):
    first_addresses = (1, 0, 2)
    other_addresses = range(3, LAST_ADDRESS + 1)
    framer = codec.REPLY_FRAMER

    async def probe(self, line: Line, address: Address, scheme: str) -> list[Found]:
        record = await ask(line, address, "C", codec.calibration)
        return [Found("validyne-p56", address, f"Validyne {record.model}", record.serial_number)]
