"""PLC programs and SCADA projects are written against the shipped mappings."""

from pathlib import Path

import pytest

from bridge.config.mappings import shipped_mappings
from bridge.model.units import UNITS
from tests.support.doc_tables import shipped

PINNED = Path(__file__).with_name("pinned")
PRESSURE = {"pressure": "kPa", "temperature": "°C"}
PROBE = {"probe1.humidity": "%RH", "probe1.temperature": "°C", "probe1.calculated": None}
TWO_PROBES = PROBE | {name.replace("1", "2"): unit for name, unit in PROBE.items()}
PROMISED = {
    "honeywell-hpb": PRESSURE | {"pressure": "hPa"},
    "honeywell-ppt": PRESSURE,
    "validyne-p56": PRESSURE,
    "honeywell-st800": PRESSURE
    | {"static_pressure": "kPa", "loop_current": "mA", "percent_of_range": "%", "config.damping": "s"},
    "hart": {"pv": None, "sv": None, "tv": None, "qv": None, "loop_current": "mA", "info.tag": None},
    "rotronic-hf5": PROBE,
    "rotronic-hp22": PROBE,
    "rotronic-hc2": PROBE,
    "rotronic-hp23": TWO_PROBES,
    "rotronic-hf8": TWO_PROBES | {"relay1.energized": None},
}


def facts(name):
    """A line for each thing that a user's program can rely on."""
    if name == "units":
        return [f"{unit.symbol} {unit.code}" for unit in UNITS.values()]
    spec, lines = shipped(name).spec, []
    for tag in spec.tags:
        lines.append(f"{tag.name} {tag.type} {tag.unit or '-'}")
        if at := tag.modbus:
            extras = {"bit": at.bit, "quality": at.quality_register, "unit": at.unit_register}
            more = "".join(f" {key} {value}" for key, value in extras.items() if value is not None)
            lines[-1] += f" at {at.register} {at.type} x{at.length}{more}"
    for each in spec.actions.values():
        arguments = ", ".join(f"{argument.name} {argument.type}" for argument in each.action.arguments)
        lines.append(f"{each.action.name}({arguments})" + f" coil {each.coil}" * (each.coil is not None))
    return lines


@pytest.mark.parametrize("name", [*shipped_mappings(), "units"])
def test_nothing_that_was_shipped_moves(name):
    pinned, now = (PINNED / f"{name}.txt").read_text(encoding="utf-8").splitlines(), facts(name)
    assert [line for line in pinned if line not in now] == [], "this breaks users' programs"
    assert [line for line in now if line not in pinned] == [], f"add these lines to pinned/{name}.txt"


@pytest.mark.parametrize("name", PROMISED)
def test_the_promised_tags_and_one_block_for_all_live_values(name):
    tags = {tag.name: tag for tag in shipped(name).spec.tags}
    promised = PROMISED[name] | {"info.serial_number": None}
    assert {each: tags[each].unit and tags[each].unit.symbol for each in promised} == promised
    live = [tag for tag in tags.values() if tag.live and tag.type == "float"]
    assert all(tag.modbus and tag.modbus.type == "float32" and tag.modbus.quality_register for tag in live)
    block = [tag.modbus for tag in (*live, tags["online"], tags["health"], tags["comm.polls"])]
    assert (
        max(max(at.register + at.length - 1, at.quality_register or 0, at.unit_register or 0) for at in block)
        < 125
    )
