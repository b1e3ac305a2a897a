"""Mappings of the `ascii` adapter in the running engine."""

from pathlib import Path

import pytest

import mappings
from adapters.ascii import ADAPTER
from adapters.validyne import ADAPTER as VALIDYNE
from bridge.config.site import load_mapping
from bridge.plugin import Quality, Setup, unit
from bridge.simulation.faults import Fault
from bridge.testing import Bench

SHIPPED = Path(mappings.__file__).parent
SUPPLY = """
version: 1
adapter: ascii
options:
  terminator: LF
  max_lateness: 250ms
  words: {output: {"OFF": 0, "ON": 1}}
  reads:
    volts: {send: "{address}V?", expect: "{volts:float}", samples: "+1.200E+01"}
    amps: {send: "{address}A?", expect: "{amps:float}"}
    state: {send: "{address}S?", expect: "{output:word},{flags:hex:2},{label:text}", samples: "OFF,00,one"}
  writes:
    volts: {send: "{address}V {value:.2f}", expect: OK}
    output: {send: "{address}O {value}", expect: OK}
    label: {send: "{address}L {value}"}
tags:
  volts: {source: volts, source_unit: V, unit: mV}
  amps: {source: amps}
  output: {source: output}
  label: {source: label}
  tripped: {source: flags, bit: 4, health: failure}
"""


def site(mapping, *devices, timeout="2s"):
    entries = "".join(
        f"  d{number}: {{mapping: {mapping}, port: /dev/ttyUSB0, poll: 30ms, {more}}}\n"
        for number, more in enumerate(devices or [""], 1)
    )
    return f"version: 1\ndevices:\n{entries}ports:\n  /dev/ttyUSB0: {{timeout: {timeout}}}\n"


async def test_under_30_lines_read_the_simulator_of_the_validyne_adapter(tmp_path):
    assert len((SHIPPED / "example-ascii-p56.yaml").read_text(encoding="utf-8").splitlines()) < 30
    p56 = VALIDYNE.simulator(Setup("d1", 7, VALIDYNE.options()))
    p56.values.update(pressure=2.0, temperature=77.0)
    text = site("example-ascii-p56", "address: 7", "address: 8")
    async with Bench(text, tmp_path, prepare=lambda bench: bench.cable("d1").replace("d1", p56)) as bench:
        assert (await bench.good("d1.pressure")).value == pytest.approx(13.7895, abs=1e-4)
        assert (await bench.good("d1.temperature")).value == 25.0
        assert 8 < (await bench.good("d2.pressure")).value < 9.1
        p56.set_unit("pressure", unit("inH2O@4°C"))
        p56.set("pressure", 1.0)
        await bench.until(lambda: bench.tag("d1.pressure").value == pytest.approx(6.895, abs=0.01))


async def test_the_streaming_scale(tmp_path):
    async with Bench(site("example-ascii-scale", "options: {max_silence: 500ms}"), tmp_path) as bench:
        scale, cable = bench.simulators["d1"], bench.cable("d1")
        assert 11 < (await bench.good("d1.weight")).value < 13
        scale.set("weight", -2.5)
        scale.set_unit("weight", unit("lb"))
        await bench.until(lambda: bench.tag("d1.weight").value == pytest.approx(-2.5, abs=0.001))
        scale.set("weight", 40)
        scale.set("motion", 1)
        await bench.quality("d1.weight", Quality.INACCURATE)
        assert not [
            each for each in bench.history("d1.weight") if each.quality is Quality.GOOD and each.value > 39
        ]
        scale.set("motion", 0)
        cable.cut()
        await bench.quality("d1.weight", Quality.NO_COMMUNICATION)
        cable.mend()
        await bench.good("d1.weight")
        assert not cable.requests
        assert (await bench.call("d1.tare")).ok
        await bench.until(lambda: list(scale.changes) == [b"T"])


async def test_writes_and_status_words(tmp_path):
    (tmp_path / "supply.yaml").write_text(SUPPLY)
    async with Bench(site("./supply.yaml", timeout="300ms"), tmp_path) as bench:
        supply = bench.simulators["d1"]
        assert (await bench.good("d1.volts")).value == 12000
        supply.set_bit("flags", 4, True)
        await bench.until(lambda: bench.tag("d1.tripped").value)
        assert not (await bench.write("d1.label", "x\n1O ON")).ok
        assert not supply.changes
        for tag, value in (("volts", 3300), ("output", "ON"), ("label", "two")):
            assert (await bench.write(f"d1.{tag}", value)).ok
        assert list(supply.changes) == [b"1V 3.30", b"1O ON", b"1L two"]
        assert [bench.tag(f"d1.{tag}").value for tag in ("volts", "output", "label")] == [3300, 1, "two"]


async def test_late_replies_that_name_neither_request_nor_device_stay_out_of_other_tags(tmp_path):
    (tmp_path / "supply.yaml").write_text(SUPPLY)
    expected = {"d1.volts": 1000, "d1.amps": 2, "d2.volts": 3000, "d2.amps": 4}

    def prepare(bench):
        bench.simulators["d1"].values.update(volts=1, amps=2)
        bench.simulators["d2"].values.update(volts=3, amps=4)

    text = site("./supply.yaml", "address: 1", "address: 2", timeout="40ms")
    async with Bench(
        text.replace("30ms", "30ms, options: {max_lateness: 500ms}"), tmp_path, prepare=prepare
    ) as bench:
        cable = bench.cable("d1")
        for fault, late in [(Fault.DROP, None), *[(Fault.LATE, 0.03 * step) for step in range(2, 7)]]:
            cable.inject(fault, late=late)
            await bench.until(lambda: not cable.faults_waiting)
            await bench.polls("d1", 2)
        for name, value in expected.items():
            await bench.good(name)
            assert {change.value for change in bench.history(name)} - {None} == {value}


def test_samples_give_their_readings():
    setup = load_mapping(SHIPPED / "example-ascii-scale.yaml").devices["device"].setup
    readings = dict(ADAPTER.samples(setup))
    assert readings["US,-0001.250 lb"] == {"motion": 1, "weight": (-1.25, unit("lb"), Quality.GOOD)}
    assert readings["OL,+9999.999 kg"]["weight"].quality is Quality.SENSOR_FAILURE


def test_a_simulator_needs_no_terminator_on_requests():
    reads = {"w": {"send": "W", "expect": "{w:int}g", "samples": "0012g"}}
    options = ADAPTER.options.model_validate({"terminator": "none", "reply_terminator": "CR", "reads": reads})
    simulator = ADAPTER.simulator(Setup("d", None, options))
    assert simulator.respond(simulator.framer(bytearray(b"?W"))) == b"0012g\r"


def test_read_time_counts_both_lines():
    setup = load_mapping(SHIPPED / "example-ascii-p56.yaml").devices["device"].setup
    assert ADAPTER.read_time(setup, "temperature", frozenset()) == pytest.approx(20 * 10 / 9600 + 0.005)
