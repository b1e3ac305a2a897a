"""Where a tag lies on the Modbus slave. Addresses count from 0 and include the device's offset."""

from dataclasses import dataclass

# Registers that each type takes. A string takes its `length`, at two bytes of UTF-8 each.
REGISTER_WIDTHS = {
    "bool": 1,
    "int16": 1,
    "uint16": 1,
    "int32": 2,
    "uint32": 2,
    "int64": 4,
    "uint64": 4,
    "float32": 2,
    "float64": 4,
    "string": 0,
}
LAST_ADDRESS = 65535
# Every unit holds this float32, whose four bytes differ, so that an installer can see the word order.
ORDER_CHECK_REGISTER = 9996
ORDER_CHECK_VALUE = 1234.5678


@dataclass(frozen=True, slots=True)
class ModbusPlace:
    register: int
    type: str  # a key of REGISTER_WIDTHS
    length: int  # in registers
    bit: int | None = None  # booleans that share a status word; without it a boolean is a whole register
    quality_register: int | None = None  # tags that share one show the worst of their qualities
    unit_register: int | None = None  # holds Unit.code, or 0 while there is no unit
    scale: float = 1.0  # the register holds value * scale

    @property
    def coil(self) -> int | None:
        """The address of a boolean under functions 1, 2, 5 and 15."""
        address = self.register * 16 + (self.bit or 0)
        return address if self.type == "bool" and address <= LAST_ADDRESS else None
