"""The unit ids that the slave answers for."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bridge.config.outputs.modbus import ModbusSettings
from bridge.model.tags import Device
from bridge.outputs.modbus.coils import CoilMap
from bridge.outputs.modbus.registers import RegisterMap

ANY_UNIT = (0, 255)  # what a master sends when it takes the slave for a single device


class SlaveUnit:
    def __init__(self, devices: Sequence[Device], settings: ModbusSettings) -> None:
        self.registers = RegisterMap(devices, settings.word_order, settings.on_bad)
        self.coils = CoilMap(devices, settings.on_bad)


def units_of(devices: Iterable[Device], settings: ModbusSettings) -> dict[int, SlaveUnit]:
    members: dict[int, list[Device]] = defaultdict(list)
    for device in devices:
        if device.spec.unit_id is not None:
            members[device.spec.unit_id].append(device)
    units = {unit_id: SlaveUnit(each, settings) for unit_id, each in members.items()}
    default = units.get(settings.default_unit)
    return dict.fromkeys(ANY_UNIT, default) | units if default else units
