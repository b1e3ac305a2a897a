"""Talks to one P56."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from adapters.validyne import codec
from adapters.validyne.parameters import Options
from bridge.plugin import (
    SERIAL_NUMBER,
    Address,
    Driver,
    InvalidValue,
    Line,
    Quality,
    Reading,
    Readings,
    Request,
    Value,
    convert,
)

T = TypeVar("T")

CALIBRATION_COMMANDS = {"zero": "Z", "span": "S"}
CALIBRATION_TIMEOUT = 10.0  # the manual: "allow several seconds"


async def ask(
    line: Line, address: Address, command: str, parse: Callable[[bytes], T], timeout: float | None = None
) -> T:
    assert isinstance(address, int)

    def match(frame: bytes) -> T | None:
        body = codec.reply_body(frame, address, command)
        return None if body is None else parse(body)

    return await line.exchange(Request(codec.request(address, command), match, timeout))


def _within(inside: bool) -> Quality:
    return Quality.GOOD if inside else Quality.OUT_OF_RANGE


class P56Driver(Driver[Options]):
    _calibration: codec.Calibration

    async def connect(self) -> None:
        await ask(self.line, self.setup.address, "G", codec.acknowledgement)
        await self._read_calibration()

    async def read(self, group: str, wanted: frozenset[str]) -> Readings:
        readers = {"P": self._read_pressure, "T": self._read_temperature, "C": self._read_calibration}
        return await readers[group]()

    async def call(self, action: str, arguments: Mapping[str, Value]) -> None:
        if command := CALIBRATION_COMMANDS.get(action):
            await ask(self.line, self.setup.address, command, codec.acknowledgement, CALIBRATION_TIMEOUT)
        else:
            await self._assign_address(str(arguments["serial_number"]), int(arguments["address"]))

    async def _read_pressure(self) -> Readings:
        value, unit = await ask(self.line, self.setup.address, "P", codec.pressure)
        full_scale = convert(*self._calibration.range, unit)
        status = (value > full_scale) | (value < -full_scale) << 1
        return {"pressure": Reading(value, unit, _within(not status)), "pressure_status": status}

    async def _read_temperature(self) -> Readings:
        value = await ask(self.line, self.setup.address, "T", codec.temperature)
        low, high = codec.TEMPERATURE_RANGE
        return {"temperature": Reading(value, quality=_within(low <= value <= high))}

    async def _read_calibration(self) -> Readings:
        self._calibration = record = await ask(self.line, self.setup.address, "C", codec.calibration)
        full_scale, unit = record.range
        self.reporter.set_range("pressure", -full_scale, full_scale, unit)
        self.reporter.set_range("temperature", *codec.TEMPERATURE_RANGE)
        return {
            SERIAL_NUMBER: record.serial_number,
            "model": record.model,
            "calibration_date": record.date,
            "full_scale": Reading(record.full_scale, record.unit),
        }

    async def _assign_address(self, serial_number: str, address: int) -> None:
        if not re.fullmatch(r"[0-9]{6}", serial_number):
            raise InvalidValue(f"a P56's serial number has six digits, unlike {serial_number!r}")
        data = codec.assignment(serial_number, address)
        await self.line.exchange(
            Request(data, lambda frame: codec.assigned(frame, serial_number, address), timeout=2.0)
        )
