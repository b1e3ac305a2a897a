import signal
import time

from bridge.plugin import convert, unit
from tests.support.clients import ThreeOutputs
from tests.support.plant import Plant
from tests.support.waiting import until

DEVICES = """
name: plant
devices:
  baro: {mapping: honeywell-hpb, port: /dev/ttyUSB0, address: 1, unit_id: 1}
  tank: {mapping: honeywell-ppt, port: "tcp://server:4001", unit_id: 2}
  duct: {mapping: validyne-p56, port: /dev/ttyUSB1, address: 3, unit_id: 3}
  room: {mapping: rotronic-hf5, port: "tcp://server:2101", unit_id: 4}
  steam: {mapping: honeywell-st800, port: /dev/ttyUSB2, unit_id: 5}
"""
# tag: (parameter, value, the tag's unit, another unit for the instrument, a value beyond its range)
PROBES = {
    "baro.pressure": ("pressure", 1013.2, "hPa", "inHg", 1300),
    "tank.pressure": ("pressure", 80.0, "kPa", "bar", 146),
    "duct.pressure": ("pressure", 55.16, "kPa", "inH2O@4°C", 150),
    "room.probe1.temperature": ("probe1.temperature", 21.5, "°C", "°F", None),
    "steam.pressure": ("pv", 25.0, "kPa", "psi", 5000),
}


def put(plant, name, value):
    parameter, _, symbol, *_ = PROBES[name]
    simulator = plant.simulators[name.partition(".")[0]]
    simulator.set(parameter, convert(value, unit(symbol), simulator.units[parameter]))


async def test_three_outputs_agree_through_over_range_a_new_unit_and_a_cut_cable(tmp_path):
    async with ThreeOutputs(tmp_path) as outputs, Plant(DEVICES + outputs.sections, tmp_path) as plant:
        await outputs.connect(plant)

        async def all_show(factor):
            for name, (_, value, *_) in PROBES.items():
                put(plant, name, value * factor)
            for name, (_, value, symbol, *_) in PROBES.items():
                await outputs.agree(name, value * factor, symbol)

        await all_show(1)

        beyond = {name: probe for name, probe in PROBES.items() if probe[-1]}
        for name, probe in beyond.items():
            put(plant, name, probe[-1])
        for name, probe in beyond.items():
            await outputs.agree(name, ..., probe[2], "out_of_range")
        await all_show(1)

        for name, (parameter, _, _, other, _) in PROBES.items():
            plant.simulators[name.partition(".")[0]].set_unit(parameter, unit(other))
        await all_show(0.9)

        for cable in plant.simulation.ports.values():
            cable.cut()
        for name, probe in PROBES.items():
            await outputs.agree(name, None, probe[2], "no_communication")
        flags = [f"tagbridge/plant/{device}/online" for device in plant.simulators]
        await until(lambda: all(outputs.mqtt.last(topic)["value"] is False for topic in flags))
        for cable in plant.simulation.ports.values():
            cable.mend()
        await all_show(1)

        # At no time did a value in the wrong unit look good.
        for name, (_, value, *_) in PROBES.items():
            seen = [
                each["value"]
                for each in outputs.mqtt.payloads(outputs.map[name]["mqtt"])
                if each["reason"] is None
            ]
            settled = seen[next(n for n, each in enumerate(seen) if abs(each / value - 1) < 1e-3) :]
            assert all(0.89 < each / value < 1.01 for each in settled), (name, settled)
        assert not any(simulator.changes for simulator in plant.simulators.values())

        began = time.monotonic()
        assert await plant.stop(signal.SIGINT) == 0
        assert (
            time.monotonic() - began < 2 and plant.log.endswith("stopped\n") and "Traceback" not in plant.log
        )
        await outputs.until_mqtt("baro.pressure", "out_of_service")
