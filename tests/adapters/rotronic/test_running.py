"""The shipped mappings on the real engine, against the simulator."""

import asyncio
import logging
import time

import pytest

from adapters.rotronic.air import psychrometrics
from adapters.rotronic.models import MODELS
from bridge.model.writes import Outcome
from bridge.plugin import Health, Quality, unit
from bridge.testing import Bench, Fault

BUS = """
version: 1
devices:
  master: {{mapping: rotronic-hf8, port: {port}, address: 0, poll: 100ms, options: {{slave: false}}}}
  slave:
    mapping: rotronic-hf5
    port: {port}
    address: 5
    poll: 100ms
    options: {{slave: true, pause: {pause}}}
"""


def alone(model, more=""):
    return (
        f"version: 1\ndevices:\n  rh: {{mapping: rotronic-{model}, port: /dev/ttyUSB0, poll: 50ms{more}}}\n"
    )


def bus(pause="line", port="/dev/ttyUSB0"):
    return BUS.format(pause=pause, port=port)


def not_good(bench, device):
    return {name for name, tag in bench.hub.devices[device].tags.items() if tag.quality is not Quality.GOOD}


def heard(bench, device):
    """From now on: (time, request) of all that is sent on the device's line."""
    simulator, requests = bench.simulators[device], []
    respond = simulator.respond
    simulator.respond = lambda frame: requests.append((time.monotonic(), frame)) or respond(frame)
    return requests


@pytest.mark.parametrize("model", MODELS)
async def test_a_mapping_and_a_port_are_enough(model, tmp_path):
    async with Bench(alone(model), tmp_path) as bench:
        await bench.until(lambda: all("analog" in name for name in not_good(bench, "rh")))
        assert bench.tag("rh.health").value == Health.NORMAL
        assert 40 < bench.tag("rh.probe1.humidity").value < 50
        assert not bench.simulators["rh"].changes


async def test_tags_keep_their_unit_and_meaning_when_the_instrument_is_set_otherwise(tmp_path):
    async with Bench(alone("hf5"), tmp_path) as bench:
        simulator, calculated = bench.simulators["rh"], await bench.good("rh.probe1.calculated")
        simulator.set("probe1.temperature", 25.0)
        simulator.set_unit("probe1.temperature", unit("°F"))
        await bench.until(lambda: calculated.unit is unit("°F"))
        assert bench.tag("rh.probe1.temperature").value == 25.0
        simulator.set("probe1.calculated_quantity", 4)
        await bench.quality("rh.probe1.dew_point", Quality.CONFIGURATION)
        assert (calculated.unit, bench.tag("rh.probe1.calculated_quantity").text) == (
            unit("kJ/kg"),
            "enthalpy",
        )
        simulator.set_unit("probe1.humidity", unit("aw"))
        await bench.quality("rh.probe1.humidity", Quality.CONFIGURATION)


async def test_a_probe_is_exchanged_while_the_bridge_runs(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    async with Bench(alone("hp23"), tmp_path) as bench:
        simulator = bench.simulators["rh"]
        await bench.good("rh.probe1.humidity")
        simulator.set("probe1.missing", True)
        await bench.quality("rh.info.probe1.serial_number", Quality.SENSOR_FAILURE)
        assert bench.tag("rh.health").value == Health.FAILURE
        simulator.set("probe1.serial_number", "0029999999")
        simulator.set("probe1.missing", False)
        assert (await bench.good("rh.info.probe1.serial_number")).value == "0029999999"
        simulator.set("probe2.kind", 3)
        assert (await bench.good("rh.probe2.analog")).unit is unit("hPa")
        await bench.until(lambda: bench.tag("rh.health").value == Health.NORMAL)
    assert caplog.text.count("probe 1 was exchanged: 0029999999 replaces") == 1


async def test_settings_and_actions(tmp_path):
    async with Bench(alone("hp23", ", options: {time_zone: Asia/Tokyo}"), tmp_path) as bench:
        simulator = bench.simulators["rh"]
        await bench.good("rh.config.log_mode")
        simulator.set("clock_drift", 90.0)
        assert (await bench.call("rh.set_clock")).ok
        assert abs(simulator.get("clock_drift")) < 10
        assert (await bench.write("rh.config.log_mode", "loop")).outcome is Outcome.DONE
        assert (simulator.get("log_mode"), simulator.get("log_size")) == (1, 1200)
        assert (await bench.call("rh.start_logger")).ok
        await bench.until(lambda: bench.tag("rh.status.logging").value)
        assert bench.tag("rh.diag.log_size").value == 0
        refusal = await bench.call("rh.set_formula", number=2, formula="HU1-*HU2")
        assert refusal.outcome is Outcome.REJECTED and "position 5" in refusal.message
        assert (await bench.call("rh.change_address", address=9)).ok
        await bench.until(lambda: bench.tag("rh.info.address").value == 9)


async def test_a_neighbour_s_address_is_refused(tmp_path):
    async with Bench(bus(port="'tcp://127.0.0.1:2101'"), tmp_path) as bench:
        await bench.good("slave.probe1.humidity")
        result = await bench.call("slave.change_address", address=0)
        assert not result.ok and "master has the address 0" in result.message
        assert not bench.simulators["slave"].changes


async def test_a_slave_dies_and_comes_back_without_its_master_going_offline(tmp_path, short_pause):
    async with Bench(bus(), tmp_path) as bench:
        await bench.good("slave.probe1.humidity")
        bench.cable("slave").mute("slave")
        await bench.until(lambda: bench.tag("slave.online").value is False)
        assert bench.tag("slave.probe1.humidity").quality is Quality.NO_COMMUNICATION
        bench.cable("slave").mend()
        await bench.good("slave.psychrometrics.dew_point")
        seen = {change.quality for change in bench.history("master.probe1.humidity")}
        assert seen <= {Quality.WAITING, Quality.GOOD, Quality.STALE}


async def pause_after_a_dead_slave(folder, pause):
    async with Bench(bus(pause), folder) as bench:
        await bench.good("slave.config.language")
        await bench.good("master.config.log_mode")
        requests = heard(bench, "master")
        bench.cable("slave").mute("slave")
        await bench.until(lambda: sum(b"H05" in frame for _, frame in requests) >= 2)
        first, second = [index for index, (_, frame) in enumerate(requests) if b"H05" in frame][:2]
        assert requests[second][0] - requests[first][0] >= 2.5
        if pause == "line":
            assert requests[first + 1][0] - requests[first][0] >= 2.5
        else:
            assert second - first > 2
        assert [change.value for change in bench.history("master.online")] == [True]


async def pause_after_a_lost_write(folder):
    async with Bench(alone("hp23"), folder) as bench:
        await bench.good("rh.config.log_mode")
        simulator, requests = bench.simulators["rh"], heard(bench, "rh")
        respond = simulator.respond
        simulator.respond = lambda frame: None if (reply := respond(frame))[4:7] == b"tid" else reply
        assert (await bench.call("rh.set_clock")).outcome is Outcome.UNKNOWN
        await bench.polls("rh", 1)
        (index,) = [index for index, (_, frame) in enumerate(requests) if b"TID" in frame]
        assert requests[index + 1][0] - requests[index][0] >= 2.5


async def test_the_pause_holds_on_every_path(tmp_path_factory):
    folder = tmp_path_factory.mktemp  # side by side, since they mostly wait
    await asyncio.gather(
        pause_after_a_dead_slave(folder("line"), "line"),
        pause_after_a_dead_slave(folder("instrument"), "instrument"),
        pause_after_a_lost_write(folder("write")),
    )


@pytest.mark.parametrize(("model", "delay"), [("hp22", 0.3), ("hc2", 0.5)])
async def test_the_longest_reply_time_is_waited_for_whatever_the_port_says(model, delay, tmp_path):
    async with Bench(alone(model) + "ports: {/dev/ttyUSB0: {timeout: 50ms}}", tmp_path) as bench:
        await bench.good("rh.probe1.humidity")
        bench.cable("rh").inject(Fault.LATE, late=delay)
        await bench.polls("rh", 3)
        assert bench.tag("rh.comm.timeouts").value == 0


def test_the_simulator_s_air_agrees_with_the_example_of_the_manual():
    expected = {"dew_point": -24.31, "frost_point": -21.99, "enthalpy": -8.737, "vapor_concentration": 0.707}
    values = psychrometrics(30.0, -10.0)
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.01)


async def test_a_site_can_ask_for_water_activity_and_for_a_second_probe_that_matters(tmp_path):
    tags = ", tags: {probe1.water_activity: {enabled: true}, status.probe2.missing: {health: failure}}"
    async with Bench(alone("hp23", tags), tmp_path) as bench:
        simulator = bench.simulators["rh"]
        simulator.set("probe1.humidity", 45.2)
        simulator.set_unit("probe1.humidity", unit("aw"))
        assert (await bench.good("rh.probe1.water_activity")).value == 0.452
        await bench.until(lambda: bench.tag("rh.health").value == Health.NORMAL)
        simulator.set("probe2.missing", True)
        await bench.until(lambda: bench.tag("rh.health").value == Health.FAILURE)
