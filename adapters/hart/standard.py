"""The universal and common-practice commands, for any device that has them."""

from typing import Any

from adapters.hart.declarations import DYNAMIC, Command, DataField, Operation
from bridge.plugin import Bit, Health

# The driver itself sends these, to find a device (0, 11, 21) and for its measurements.
DRIVER_COMMANDS = frozenset({0, 1, 2, 3, 9, 11, 21, 33})
DISTURBS = "This disturbs the 4-20 mA signal."

_FAILURE, _CHECK = Health.FAILURE, Health.CHECK_FUNCTION
_OFF_SPEC, _MAINTENANCE = Health.OFF_SPEC, Health.MAINTENANCE_REQUIRED
BITS = {
    "device_status": (
        Bit(0, "pv_out_of_limits", "The primary variable is beyond the sensor's limits", _OFF_SPEC),
        Bit(1, "non_pv_out_of_limits", "Another variable is beyond its sensor's limits", _OFF_SPEC),
        Bit(2, "loop_current_saturated", "The loop current is at its limit", _OFF_SPEC),
        Bit(3, "loop_current_fixed", "The loop current is held and does not follow the process", _CHECK),
        Bit(4, "more_status_available", "The device has more to say in its additional status"),
        Bit(5, "cold_start", "The device has just been powered or reset"),
        Bit(6, "configuration_changed", "The configuration has changed since this flag was reset"),
        Bit(7, "device_malfunction", "The device has found a serious fault in itself", _FAILURE),
    ),
    "extended_status": (
        Bit(0, "maintenance_required", "The device needs maintenance", _MAINTENANCE),
        Bit(1, "device_variable_alert", "A device variable is in an alarm or warning state"),
        Bit(2, "critical_power_failure", "The stored energy is nearly spent", _MAINTENANCE),
        Bit(3, "failure", "A variable is invalid because of a fault", _FAILURE),
        Bit(4, "out_of_specification", "The device works outside its specification", _OFF_SPEC),
        Bit(5, "function_check", "The device is being worked on", _CHECK),
    ),
    "standardized_status_0": (
        Bit(0, "simulation_active", "A device variable is simulated", _CHECK),
        Bit(1, "non_volatile_memory_defect", "The non-volatile memory is faulty", _FAILURE),
        Bit(2, "volatile_memory_defect", "The RAM is faulty", _FAILURE),
        Bit(3, "watchdog_reset", "The watchdog has reset the device", _MAINTENANCE),
        Bit(4, "supply_out_of_range", "The power supply is out of range", _OFF_SPEC),
        Bit(5, "environment_out_of_range", "The surroundings are out of range", _OFF_SPEC),
        Bit(6, "electronic_defect", "The electronics are faulty", _FAILURE),
        Bit(7, "configuration_locked", "The device is write-protected or locked"),
    ),
    "standardized_status_1": (
        Bit(0, "status_simulation_active", "The status is simulated", _CHECK),
        Bit(1, "discrete_simulation_active", "A discrete variable is simulated", _CHECK),
        Bit(2, "event_overflow", "Events have been lost"),
        Bit(3, "supply_needs_maintenance", "The battery or supply needs service", _MAINTENANCE),
    ),
    "standardized_status_2": (
        Bit(0, "sub_device_list_changed", "A gateway's list of devices has changed"),
        Bit(1, "duplicate_master", "Another master of the same kind is on a loop", _MAINTENANCE),
        Bit(2, "sub_device_mismatch", "A gateway has found another device than it expects", _MAINTENANCE),
        Bit(3, "duplicate_sub_device_id", "Two of a gateway's devices have one address", _MAINTENANCE),
        Bit(4, "stale_data", "A device's published data is overdue", _OFF_SPEC),
    ),
    "standardized_status_3": (
        Bit(0, "capacity_denied", "The wireless network has refused bandwidth", _MAINTENANCE),
        Bit(2, "bandwidth_pending", "The device is waiting for bandwidth"),
        Bit(3, "block_transfer_pending", "The device has a block of data to transfer"),
        Bit(4, "radio_failure", "The radio is faulty", _FAILURE),
    ),
    "lock_status": (
        Bit(0, "locked", "Only the master that locked the device can change it"),
        Bit(1, "permanent", "The lock outlasts a reset or a loss of power"),
        Bit(2, "by_primary", "The primary master holds the lock"),
        Bit(3, "configuration", "No master can change the configuration"),
        Bit(4, "by_gateway", "A gateway holds the lock"),
    ),
}


def _field(type_: str, description: str, **more: Any) -> DataField:
    return DataField.model_validate({"type": type_, "description": description, **more})


def _status_byte(description: str, since_revision: int = 5) -> DataField:
    return _field("uint", description, optional=True, since_revision=since_revision)


def _own_status(offsets: range) -> dict[str, DataField]:
    return {f"additional_status_{n}": _status_byte(f"The maker's own status, byte {n}") for n in offsets}


def _current(description: str) -> dict[str, DataField]:
    return {"current": _field("float", description, unit="mA", minimum=3, maximum=23)}


_CLASSES = {0: "none", 64: "temperature", 65: "pressure"}
_RANGE = {
    "range_unit": _field("unit", "Unit of the primary variable and its range"),
    "upper_range": _field("float", "The value at 20 mA", unit_of="range_unit"),
    "lower_range": _field("float", "The value at 4 mA", unit_of="range_unit"),
}
_LOOP = {
    "poll_address": _field("uint", "Poll address", minimum=0, maximum=63),
    "loop_current_enabled": _field("bool", "The loop current follows the process", since_revision=6),
}

# In the order in which they are first read.
COMMANDS = {
    "additional_status": Command(
        read=48,
        rate="status",
        fields={
            **_own_status(range(6)),
            "extended_status": _status_byte("Extended device status", 6),
            "operating_mode": _status_byte("Operating mode", 6),
            "standardized_status_0": _status_byte("Standardized status 0", 7),
            "standardized_status_1": _status_byte("Standardized status 1", 7),
            "channels_saturated": _status_byte("Analog channels that are saturated", 7),
            "standardized_status_2": _status_byte("Standardized status 2", 7),
            "standardized_status_3": _status_byte("Standardized status 3", 7),
            "channels_fixed": _status_byte("Analog channels that are fixed", 7),
            **_own_status(range(14, 25)),
        },
    ),
    "output": Command(
        read=15,
        fields={
            "alarm_direction": _field(
                "uint", "Where the loop current goes on a fault", values={0: "high", 1: "low", 251: "none"}
            ),
            "transfer_function": _field(
                "uint", "How the loop current follows the process", values={0: "linear", 1: "square_root"}
            ),
            **_RANGE,
            "damping": _field("float", "Damping time constant", unit="s", minimum=0),
            "write_protection": _field("uint", "Write protection", values={0: "off", 1: "on", 251: "none"}),
        },
        writes={34: ("damping",), 35: tuple(_RANGE), 44: ("range_unit",), 47: ("transfer_function",)},
    ),
    "tag": Command(
        read=13,
        fields={
            "tag": _field("packed", "Tag", size=6),
            "descriptor": _field("packed", "Descriptor", size=12),
            "date": _field("date", "A date for the plant's own use, as YYYY-MM-DD"),
        },
        writes={18: ("tag", "descriptor", "date")},
    ),
    "long_tag": Command(
        read=20,
        since_revision=6,
        fields={"long_tag": _field("text", "Long tag", size=32)},
        writes={22: ("long_tag",)},
    ),
    "sensor": Command(
        read=14,
        fields={
            "sensor_serial_number": _field("uint", "Serial number of the sensor", size=3),
            "sensor_unit": _field("unit", "Unit of the sensor's limits"),
            "upper_sensor_limit": _field("float", "Upper limit of the sensor", unit_of="sensor_unit"),
            "lower_sensor_limit": _field("float", "Lower limit of the sensor", unit_of="sensor_unit"),
            "minimum_span": _field("float", "The least span of the range", unit_of="sensor_unit"),
        },
    ),
    "message": Command(
        read=12, fields={"message": _field("packed", "Message", size=24)}, writes={17: ("message",)}
    ),
    "loop": Command(read=7, since_revision=6, fields=_LOOP),
    "lock": Command(read=76, fields={"lock_status": _field("uint", "Lock status")}),
    "assembly": Command(
        read=16,
        fields={"assembly_number": _field("uint", "Final assembly number", size=3)},
        writes={19: ("assembly_number",)},
    ),
    "classes": Command(
        read=8,
        rate="once",
        since_revision=6,
        fields={
            f"{name}_class": _field("uint", f"What {name} measures", values=_CLASSES) for name in DYNAMIC
        },
    ),
}


def _disturbing(command: int, description: str, **more: Any) -> Operation:
    return Operation(command=command, description=f"{description} {DISTURBS}", **more)


ACTIONS = {
    "set_poll_address": _disturbing(
        6, "Give the device a poll address. Change the site file to match.", arguments=_LOOP
    ),
    "set_range": _disturbing(
        35,
        "Set the values at 20 mA and at 4 mA.",
        arguments={
            "unit": _field("unit", "Unit of the two values"),
            "upper": _field("float", "The value at 20 mA"),
            "lower": _field("float", "The value at 4 mA"),
        },
    ),
    "set_upper_range": _disturbing(36, "Take the present process as the value at 20 mA."),
    "set_lower_range": _disturbing(37, "Take the present process as the value at 4 mA."),
    "reset_configuration_changed": Operation(
        command=38, description="Reset the flag that says that the configuration has changed."
    ),
    "fix_current": _disturbing(
        40,
        "Hold the loop current, until release_current or a reset.",
        arguments=_current("The current to hold"),
        results=_current("The current that the device holds"),
    ),
    "release_current": _disturbing(40, "Let the loop current follow the process again.", request=bytes(4)),
    "reset": _disturbing(42, "Restart the device."),
    "zero": _disturbing(43, "Trim the sensor so that the present process reads zero.", calibration=True),
    "trim_current_zero": _disturbing(
        45,
        "Trim the loop current, which must be fixed at 4 mA.",
        arguments=_current("What a reference meter shows"),
        calibration=True,
    ),
    "trim_current_gain": _disturbing(
        46,
        "Trim the loop current, which must be fixed at 20 mA.",
        arguments=_current("What a reference meter shows"),
        calibration=True,
    ),
    "set_variable_unit": Operation(
        command=53,
        description="Set the unit in which the device reports a variable.",
        arguments={"variable": _field("uint", "Device variable code"), "unit": _field("unit", "The unit")},
    ),
    "lock": Operation(
        command=71,
        description="Keep other masters and the local buttons from changing the device.",
        arguments={"mode": _field("uint", "The lock", values={1: "temporary", 2: "permanent", 3: "all"})},
    ),
    "unlock": Operation(command=71, description="Take the lock off.", request=b"\0"),
}
