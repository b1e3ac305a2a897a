from contextlib import asynccontextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.config.site import load_site
from bridge.console.commands import COMMANDS, Console
from bridge.model.errors import BridgeError, InvalidValue
from bridge.model.quality import Health, Quality
from bridge.testing import Bench

SITE = """
devices:
  a: {mapping: validyne-p56, port: "tcp://127.0.0.1:1", poll: 50ms, tags: {pressure: {unit: mbar}}}
  b: {mapping: validyne-p56, port: "tcp://127.0.0.1:1", address: 2, poll: 50ms}
  baro: {mapping: honeywell-hpb, port: "tcp://127.0.0.1:2", poll: 50ms}
  room: {mapping: rotronic-hf5, port: "tcp://127.0.0.1:3", poll: 50ms}
  hart: {mapping: hart, port: "hart-ip://127.0.0.1:4", poll: 50ms}
  meter: {mapping: example-modbus-meter, port: "modbus-tcp://127.0.0.1:5", poll: 50ms}
  scale: {mapping: example-ascii-scale, port: "tcp://127.0.0.1:6"}
"""


@asynccontextmanager
async def plant(folder):
    async with Bench(SITE, folder) as bench:
        yield bench, Console(load_site(bench.path).devices, bench.simulation, lambda: None).carry_out


async def reaches(bench, name, value, within=0.06):
    await bench.until(lambda: bench.tag(name).value == pytest.approx(value, abs=within))


async def test_a_value_is_set_in_the_unit_of_its_tag(tmp_path):
    values = {
        "a.pressure": 689.5,  # held in psi
        "b.temperature": -5,  # in °F
        "baro.pressure": 950,
        "room.probe1.humidity": 80,
        "hart.pv": 200,
        "meter.frequency": 49.5,  # in hundredths
        "meter.power": 7.5,  # in W
        "scale.weight": 3.25,
    }
    async with plant(tmp_path) as (bench, enter):
        for name, value in values.items():
            await enter(f"set {name} {value}")
        for name, value in values.items():
            await reaches(bench, name, value)
        await enter("release meter.power")
        await reaches(bench, "meter.power", 2.85, within=0.4)


async def test_status_bits_are_raised_and_cleared(tmp_path):
    bits = ["a.status.over_range", "hart.status.device_malfunction", "meter.status.memory_fault"]
    async with plant(tmp_path) as (bench, enter):
        for name in (*bits, "scale.status.in_motion"):
            await enter(f"raise {name}")
            await reaches(bench, name, True)
        assert bench.tag("meter.health").value == Health.FAILURE
        for name in bits:
            await enter(f"clear {name}")
            await reaches(bench, name, False)


async def test_a_cut_takes_one_instrument_or_its_whole_line(tmp_path):
    async with plant(tmp_path) as (bench, enter):
        await bench.good("a.pressure")
        await enter("cut a")
        await bench.quality("a.pressure", Quality.NO_COMMUNICATION)
        await bench.polls("b", 2)
        assert await enter("cut tcp://127.0.0.1:1") == "cut: a, b"
        await bench.quality("b.pressure", Quality.NO_COMMUNICATION)
        await enter("mend a")
        await bench.good("a.pressure")
        assert [line.split()[0] for line in (await enter("list")).splitlines() if line.endswith("cut")] == [
            "b"
        ]


async def test_a_tag_that_follows_its_instrument_is_set_in_the_new_unit(tmp_path):
    async with plant(tmp_path) as (bench, enter):
        await enter("unit hart.pv bar")
        assert await enter("set hart.pv 2") == "hart.pv = 2 bar"
        await reaches(bench, "hart.pv", 2)
        assert str(bench.tag("hart.pv").unit) == "bar"
        await enter("power-cycle hart")
        await bench.until(lambda: any(each.value for each in bench.history("hart.status.cold_start")))


async def test_a_wrong_command_names_its_cause(tmp_path):
    wrong = {
        "sett a.pressure 1": "did you mean set",
        "set a.pressure": "write: set DEVICE.TAG VALUE",
        "set a.presure 1": "did you mean a.pressure",
        "set a.pressure high": "expected a number",
        "set a.pressure nan": "not a finite number",
        "set a.online false": "the bridge works out",
        "set hart.loop_current 12": "follows from other values",
        "raise a.pressure": "no status bit",
        "unit a.pressure degC": "cannot report",
        "cut nobody": "no device 'nobody'",
        "wait 5": "not a duration",
        "set 'a": "quotation",
        "x" * 3000: "longer than",
    }
    async with plant(tmp_path) as (_, enter):
        for line, cause in wrong.items():
            with pytest.raises(InvalidValue, match=cause):
                await enter(line)


async def test_any_line_gives_an_answer_or_our_own_error(tmp_path):
    names = st.sampled_from(
        ["a", "a.pressure", "hart.pv", "hart.info.tag", "meter.config.wiring", "scale.weight"]
    )
    values = st.sampled_from(["1e308", "-1e999", "9" * 400, "psi", "true", "four_wire"]) | st.text(max_size=8)
    commands = st.sampled_from(sorted(COMMANDS.keys() - {"wait"}))

    async with plant(tmp_path) as (_, enter):

        @settings(max_examples=300)
        @given(st.tuples(commands, names, values).map(" ".join) | st.text())
        def check(line):
            with pytest.raises((StopIteration, BridgeError)):  # the first is how a coroutine returns
                enter(line).send(None)

        check()


async def test_a_value_is_set_through_its_exponent_and_the_unit_that_is_read(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "adapter: modbus\noptions: {simulate: {'holding:1:int16': -2}}\n"
        "tags: {power: {source: 'holding:0:int16', exponent: 'holding:1:int16', source_unit: W}}"
    )
    site = """devices:
      inverter: {mapping: m.yaml, port: "modbus-tcp://127.0.0.1:1", poll: 50ms}
      flow: {mapping: alicat, port: "tcp://127.0.0.1:2", poll: 50ms}"""
    async with Bench(site, tmp_path) as bench:
        enter = Console(load_site(bench.path).devices, bench.simulation, lambda: None).carry_out
        for name, value in {"inverter.power": 234.5, "flow.mass_flow": 0.25, "flow.pressure": 200}.items():
            await enter(f"set {name} {value}")
            await reaches(bench, name, value)
        assert bench.simulators["inverter"].get("holding:0:int16") == 23450


async def test_a_device_that_has_only_formulas_cannot_be_steered(tmp_path):
    site = """devices:
      a: {mapping: validyne-p56, port: "tcp://127.0.0.1:1"}
      sums: {tags: {twice: {formula: 2 * x, inputs: {x: {device: a, tag: pressure, unit: kPa}}}}}"""
    async with Bench(site, tmp_path) as bench:
        enter = Console(load_site(bench.path).devices, bench.simulation, lambda: None).carry_out
        for line in ("set sums.twice 1", "list sums", "cut sums", "power-cycle sums"):
            with pytest.raises(InvalidValue, match="sums holds only formulas"):
                await enter(line)
