"""The adapter in the running engine: against its simulator, and against programs that we did not write."""

import asyncio
import ctypes.util
import math
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from adapters.modbus import ADAPTER
from adapters.modbus.parameters import Options
from bridge.config.problems import ConfigError
from bridge.config.site import load_site
from bridge.engine.runtime import Bridge
from bridge.model.writes import Caller
from bridge.plugin import Quality, Setup
from bridge.simulation.faults import Fault
from bridge.testing import Bench
from tests.support.tools import program
from tests.support.waiting import free_port, until

TCP = "modbus-tcp://127.0.0.1"
PORTS = [TCP, "tcp://127.0.0.1:4001", "/dev/ttyUSB0"]


def site(folder, port, tags=None, device="", line="timeout: 2s"):
    mapping = "example-modbus-meter"
    if tags:
        mapping = "./device.yaml"
        entries = "".join(f"  {name}: {{source: '{source}'}}\n" for name, source in tags.items())
        (folder / mapping).write_text(f"version: 1\nadapter: modbus\ntags:\n{entries}")
    return (
        f"version: 1\ndevices:\n  d: {{mapping: {mapping}, port: '{port}', poll: 30ms, {device}}}\n"
        f"ports:\n  '{port}': {{{line}}}\n"
    )


def loaded(folder, *arguments, **keywords):
    (folder / "site.yaml").write_text(site(folder, *arguments, **keywords))
    return load_site(folder / "site.yaml")


@pytest.mark.parametrize("port", PORTS)
async def test_the_example_meter(tmp_path, port):
    async with Bench(site(tmp_path, port, device="serial_number: 77"), tmp_path) as bench:
        meter, tags = bench.simulators["d"], bench.hub.devices["d"].tags.values()
        await bench.until(lambda: all(tag.quality is Quality.GOOD for tag in tags))
        assert 228 <= bench.tag("d.voltage").value <= 232
        assert (bench.tag("d.info.model").value, bench.tag("d.health").value) == ("PM-EXAMPLE", 0)

        meter.set("input:4:int32", -1500)
        meter.set_bit("input:12:uint16", 0, True)
        await bench.until(
            lambda: bench.tag("d.power").value == -1.5 and bench.tag("d.status.over_current").value
        )
        for source, value, tag in [
            ("input:7:int16", -32768, "temperature"),
            ("input:0:float32", math.nan, "voltage"),
            ("input:2:float32", -math.inf, "current"),
        ]:
            meter.set(source, value)
            await bench.quality(f"d.{tag}", Quality.SENSOR_FAILURE)
        assert not meter.changes

        assert (await bench.write("d.config.wiring", "four_wire")).ok
        assert (await bench.write("d.config.relay", True)).ok
        assert not (await bench.write("d.config.ct_ratio", 5000)).ok
        assert not (await bench.write("d.voltage", 1)).ok
        assert (meter.get("holding:101:uint16"), meter.get("coil:0"), len(meter.changes)) == (2, True, 2)


@pytest.mark.parametrize("port", PORTS[:2])
async def test_no_fault_on_the_line_moves_a_value_to_another_tag(tmp_path, port):
    tags = {f"r{address}": f"holding:{address}:uint16" for address in (100, 1000, 2000)}

    def prepare(bench):
        bench.simulators["d"].values.update({source: int(name[1:]) for name, source in tags.items()})

    async with Bench(site(tmp_path, port, tags, line="timeout: 40ms"), tmp_path, prepare=prepare) as bench:
        cable = bench.cable("d")
        in_order = [(fault, None) for fault in Fault if fault is not Fault.OVERTAKEN]
        for fault, late in [*in_order, (Fault.LATE, 0.11), (Fault.LATE, 0.4)]:
            cable.inject(fault, late=late)
            await bench.until(lambda: not cable.faults_waiting)
            await bench.polls("d", 2)
        for name in tags:
            await bench.good(f"d.{name}")
            assert {change.value for change in bench.history(f"d.{name}")} - {None} == {int(name[1:])}


@asynccontextmanager
async def bridge_on(folder, port, tags, device=""):
    async with Bridge(loaded(folder, port, tags, device), lambda batch: None) as hub:
        live = hub.devices["d"].tags
        await until(lambda: all(tag.quality is not Quality.WAITING for tag in live.values()))

        async def write(name, value):
            result = await hub.write("d", name, value, Caller("cli", "test", force=True))
            assert result.ok, result
            return live[name].value

        yield live, write


@pytest.mark.parametrize(("scheme", "framer"), [("modbus-tcp", FramerType.SOCKET), ("tcp", FramerType.RTU)])
async def test_against_the_server_of_pymodbus(tmp_path, scheme, framer):
    data = [
        SimData(0, values=-1.25, datatype=DataType.FLOAT64),
        SimData(4, values=-(2**40), datatype=DataType.INT64),
        SimData(9, values="pump", datatype=DataType.STRING),
    ]
    port = free_port()
    server = ModbusTcpServer([SimDevice(1, simdata=data)], framer=framer, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    tags = {
        "a": "holding:0:float64",
        "b": "holding:4:int64",
        "gap": "holding:8:uint16",
        "c": "holding:9:string:2",
    }
    try:
        async with bridge_on(tmp_path, f"{scheme}://127.0.0.1:{port}", tags) as (live, write):
            assert [live[name].value for name in tags] == [-1.25, -(2**40), None, "pump"]
            assert live["gap"].quality is Quality.CONFIGURATION
            assert (await write("a", 0.1), await write("c", "fan")) == (0.1, "fan")
    finally:
        await server.shutdown()


async def test_against_a_server_made_of_libmodbus(tmp_path):
    library = ctypes.util.find_library("modbus") or pytest.skip("needs libmodbus")
    script = Path(__file__).with_name("libmodbus_server.py")
    server = await asyncio.create_subprocess_exec(
        sys.executable, script, library, stdout=asyncio.subprocess.PIPE
    )
    tags = {
        "volts": "input:0:float32",
        "door": "discrete:2",
        "relay": "coil:5",
        "flag": "holding:11:bit:0",
        "word": "holding:11:uint16",
        "beyond": "holding:12:uint16",
    }
    try:
        port = int(await server.stdout.readline())
        async with bridge_on(tmp_path, f"{TCP}:{port}", tags, "address: 255") as (live, write):
            assert [live[name].value for name in tags] == [230.5, True, False, False, 0xF0, None]
            assert await write("relay", True)
            assert await write("flag", True)
            await until(lambda: live["word"].value == 0xF1)
            assert await write("word", 7) == 7
    finally:
        if server.returncode is None:
            server.kill()
        await server.wait()


async def test_mbpoll_reads_the_simulator(tmp_path):
    mbpoll = program("mbpoll")
    async with Bench(site(tmp_path, TCP), tmp_path) as bench:
        bench.simulators["d"].set("input:2:float32", 12.5)
        arguments = f"-1 -0 -B -t 3:float -r 2 -o 10 -p {bench.cable('d').address.port} 127.0.0.1".split()
        process = await asyncio.create_subprocess_exec(mbpoll, *arguments, stdout=asyncio.subprocess.PIPE)
        assert b"[2]: \t12.5" in (await process.communicate())[0]


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ("address: 0", "broadcast"),
        ("options: {max_registers: 4}", "over max_registers"),
        ("options: {serial_number_source: '40001'}", "no Modbus source"),
        ("options: {simulate: {'input:0:float32': lots}}", "simulate"),
    ],
)
def test_check_finds_what_cannot_work(tmp_path, device, cause):
    with pytest.raises(ConfigError, match=cause):
        loaded(tmp_path, "/dev/ttyUSB0", device=device)


def test_read_time_counts_the_bytes_of_each_block():
    wanted = frozenset(f"holding:{address}:uint16" for address in range(50))
    assert ADAPTER.read_time(Setup("d", 1, Options()), "holding", wanted) == pytest.approx(
        (8 + 105 + 3.5) * 10 / 9600 + 0.005
    )
