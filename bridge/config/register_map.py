"""Checks that nothing on a Modbus unit overlaps."""

from collections.abc import Iterator
from typing import NamedTuple

from bridge.config.problems import Place, Problems
from bridge.model.registers import LAST_ADDRESS, ORDER_CHECK_REGISTER, ModbusPlace


class Claim(NamedTuple):
    """A tag's or an action's place, and where a file gave it."""

    name: str
    at: ModbusPlace | int  # an action's coil
    place: Place


def _cells(at: ModbusPlace | int) -> Iterator[tuple[str, int, str | None]]:
    """(table, address, use). Only those of one use that is not None may share an address."""
    if isinstance(at, int):
        yield "coil", at, None
        return
    for register in range(at.register, at.register + at.length):
        yield "register", register, None if at.bit is None else "bits"
    if at.coil is not None:
        yield "coil", at.coil, None
    if at.quality_register is not None:
        yield "register", at.quality_register, "quality"
    if at.unit_register is not None:
        yield "register", at.unit_register, None


class RegisterMap:
    def __init__(self) -> None:
        self._owners: dict[tuple[str, int], tuple[str, str | None]] = {
            ("register", ORDER_CHECK_REGISTER + word): ("the word order constant", None) for word in (0, 1)
        }

    def claim(self, name: str, at: ModbusPlace | int, device: str = "") -> str | None:
        """What it collides with, if anything."""
        for table, address, use in _cells(at):
            if address > LAST_ADDRESS:
                return f"{name} reaches past {table} {LAST_ADDRESS}"
            use = use and f"{use} of {device}"
            owner, owners_use = self._owners.get((table, address), (None, None))
            if owner and (use is None or use != owners_use):
                if isinstance(at, ModbusPlace) and table == "coil":
                    return f"{name} overlaps {owner} at bit {at.bit or 0} of register {at.register}"
                return f"{name} overlaps {owner} at {table} {address}"
            self._owners[table, address] = (name, use)
        return None


def check_claims(claims: list[Claim], problems: Problems) -> None:
    registers = RegisterMap()
    for name, at, place in claims:
        if collision := registers.claim(name, at):
            problems.add(place, f"{collision}; move one of them")
