"""A simulated ST 800 for 400 inches of water, set up as it leaves the factory."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar

from adapters.hart import fields
from adapters.hart.codec import Frame, Status
from adapters.hart.declarations import DataField, Dynamic
from adapters.hart.parameters import Options
from adapters.hart.simulator import DEVICE_ERROR, INVALID_SELECTION, HartSimulator, Refusal
from bridge.plugin import Setup, Value, Wave

DEVICE_TYPE = 0x1720
UPPER_RANGE_LIMIT = 400.0
HOTTEST = 125.0
_STAMP = DataField(type="datetime", first_year=2000)
_RECORDS = {130: "upper_trim", 131: "lower_trim", 43: "zero_trim", 133: "trim_reset"}
# The bits of command 48's second byte that say again what the device status says.
_PV_OUT_OF_RANGE, _FIXED_CURRENT, _OVER_TEMPERATURE = 0x20, 0x10, 0x08


class St800Simulator(HartSimulator):
    device_type = DEVICE_TYPE
    variable_units: ClassVar[Mapping[Dynamic, int]] = {"pv": 238, "sv": 32, "tv": 6}
    status_size = 8

    def __init__(self, setup: Setup[Options]) -> None:
        super().__init__(setup)
        self.reply_preambles = 7
        self.think_time = 0.067
        self.password = b"0000"
        self._clock: Value = ""
        self._repeated = 0
        self.operations |= {
            133: lambda data: setattr(self, "zero", 0.0),
            156: lambda data: self.values.update(min_supply_voltage=self.get("supply_voltage")),
            163: lambda data: self.values.update(install_date=str(fields.decode(_STAMP, data[:3]))[:10]),
            175: self._protect,
            176: self._use_password,
            221: lambda data: setattr(self, "_clock", fields.decode(_STAMP, data[:5])),
            232: lambda data: self.values.update(tamper_attempts=0),
        }
        self.readers[178] = lambda data: b"\xff" + bytes(32)

    def initial_values(self) -> dict[str, Value | Callable[[], Value]]:
        declared = self.options.fields
        values = super().initial_values()
        values |= {
            "pv": Wave(150.0, 40.0, period=50),
            "tv": Wave(85.0, 1.0, period=120),
            "pv_class": 65,
            "tv_class": 65,
            "qv_class": 250,
            "upper_range": UPPER_RANGE_LIMIT,
            "upper_sensor_limit": 2 * UPPER_RANGE_LIMIT,
            "lower_sensor_limit": -2 * UPPER_RANGE_LIMIT,
            "minimum_span": 1.0,
        }
        del values["qv"]
        own: dict[str, Value | Callable[[], Value]] = {
            "limit_unit": 238, "upper_range_limit": UPPER_RANGE_LIMIT,
            "lower_range_limit": -UPPER_RANGE_LIMIT,
            "bar_code": "0123456789012", "display_connected": True, "display_type": 1, "model_key": "STD820",
            "model_table_1": "E1AC4AS", "model_table_2": "1", "model_table_3": "0", "model_table_4": "AHB",
            "firmware": "1.000000", "sensor_firmware": "1.000000", "display_firmware": "1.000000",
            "time_in_service": 525600.0, "sensor_time_in_service": 525600.0, "service_life": 96.0,
            "sensor_service_life": 96.0, "time_in_stress": 0.4, "power_failures": 7, "install_date": "",
            "electronics_temperature": Wave(31.0, 1.0, period=300), "electronics_high_limit": 85.0,
            "electronics_low_limit": -40.0, "electronics_high": 48.5, "electronics_low": 3.0,
            "pv_high": 310.0,
            "pv_low": -2.5, "sv_high": 41.0, "sv_low": 2.0, "tv_high": 140.0, "core_high": 47.0,
            "core_low": 4.0, "supply_voltage": Wave(19.5, 0.2), "min_supply_voltage": 17.2,
            "sensor_supply_high": 3.35, "sensor_supply_low": 3.25, "flow": self._flow, "breakpoint": 5.0,
            "display_rotation": 10, "display_contrast": 5, "display_password": "0000",
            "tamper_limit": 3, "screen1.format": 1, "screen1.decimals": 2,
            **{f"screen{number}.unit": 238 for number in range(1, 9)},
            **{f"history{number}.parameter": 0xFF for number in range(1, 6)},
        }  # fmt: skip
        return values | {name: value for name, value in own.items() if name in declared}

    def status(self) -> Status:
        status = super().status()
        if self.get("additional_status_0"):
            status |= Status.MALFUNCTION
        if self.number("sv") > HOTTEST:
            status |= Status.NON_PV_OUT_OF_LIMITS
        repeats = {
            _PV_OUT_OF_RANGE: status & Status.PV_OUT_OF_LIMITS,
            _FIXED_CURRENT: self.fixed_current,
            _OVER_TEMPERATURE: status & Status.NON_PV_OUT_OF_LIMITS,
        }
        repeated = sum(bit for bit, on in repeats.items() if on)
        if repeated != self._repeated:
            self.values["additional_status_1"] = (
                int(self.get("additional_status_1")) & ~self._repeated | repeated
            )
            self._repeated = repeated
            return self.status()
        return status | Status.MORE_STATUS if status & Status.MALFUNCTION else status

    def is_protected(self, request: Frame) -> bool:
        return request.command != 176 and super().is_protected(request)

    def operate(self, command: int, data: bytes) -> bytes:
        if record := _RECORDS.get(command):
            if not self._clock:
                raise Refusal(DEVICE_ERROR)
            stamps = (
                self._clock,
                self.values.get(f"{record}_current", ""),
                self.values.get(f"{record}_last", ""),
            )
            self.values |= zip(
                (f"{record}_{age}" for age in ("current", "last", "previous")), stamps, strict=True
            )
            self._clock = ""
        reply = super().operate(command, data)
        return reply[:1] if command == 176 else reply

    def _flow(self) -> float:
        return 100 * math.sqrt(min(max(self.number("pv") / UPPER_RANGE_LIMIT, 0.0), 4.0))

    def _protect(self, data: bytes) -> None:
        if data[:1] != b"\x01":
            raise Refusal(INVALID_SELECTION)
        self.values |= {"write_protection": 1, "software_write_protection": True}

    def _use_password(self, data: bytes) -> None:
        if data[0] == 3 and not self.get("write_protection"):
            self.password = data[1:5]
        elif data[0] == 0 and data[1:5] == self.password:
            self.values |= {"write_protection": 0, "software_write_protection": False}
        else:
            raise Refusal(DEVICE_ERROR)
