"""The slave on the real write path, with a simulated instrument behind it."""

import json

from bridge.testing import Bench
from tests.outputs.modbus.rig import Master

SITE = """
version: 1
name: plant
devices:
  pt: {mapping: honeywell-st800, port: /dev/ttyUSB0, unit_id: 1, poll: 50ms, allow_writes: [config.damping]}
  dp: {mapping: validyne-p56, port: /dev/ttyUSB1, address: 1, unit_id: 2, poll: 50ms, allow_writes: [zero]}
modbus: {listen: "127.0.0.1:0", write_from: [WRITER]}
"""


async def connect(bench):
    await bench.good("pt.config.damping")
    await bench.good("dp.pressure")
    return await Master.connect(int(bench.hub.output_status()["modbus"].url.rpartition(":")[2]))


def damping(bench, value):
    return f"10 {bench.tag('pt.config.damping').spec.modbus.register:04x} 0002 04 {value}"


def audited(folder):
    (log,) = folder.glob("state/audit*")
    return [json.loads(line) for line in log.read_text().splitlines()]


async def test_only_what_is_allowed_reaches_an_instrument(tmp_path):
    async with Bench(SITE.replace("WRITER", "127.0.0.1"), tmp_path) as bench:
        master = await connect(bench)
        for value in ("7fc00000", "7f800000", "42040000", "bf800000"):  # NaN, infinity, 33, -1
            assert await master.ask(damping(bench, value)) == "9003"
        assert await master.ask("10 0000 0002 04 40200000") == "9002"
        assert await master.ask("05 07d1 ff00", unit_id=2) == "8502"
        assert await master.ask("05 07d0 ff00", unit_id=2) == "0507d0ff00"  # not armed
        assert [len(each.changes) for each in bench.simulators.values()] == [0, 0]

        for _ in range(3):
            assert (await master.ask(damping(bench, "40200000"))).startswith("10")
        assert bench.tag("pt.config.damping").value == 2.5
        for level in ("0000", "ff00", "ff00"):
            assert await master.ask(f"05 07d0 {level}", unit_id=2) == f"0507d0{level}"
        assert [len(each.changes) for each in bench.simulators.values()] == [1, 1]

        bench.cable("pt").cut()
        await bench.until(lambda: not bench.hub.devices["pt"].online)
        assert await master.ask(damping(bench, "40400000")) == "900b"
        assert await master.read(0, 3) == "7fc000000018"
        master.writer.close()
    assert len(audited(tmp_path)) >= 10


async def test_a_peer_outside_write_from_reaches_nothing(tmp_path):
    async with Bench(SITE.replace("WRITER", "192.0.2.1"), tmp_path) as bench:
        master = await connect(bench)
        assert await master.ask(damping(bench, "40200000")) == "9001"
        assert [await master.ask(f"05 07d0 {level}", unit_id=2) for level in ("0000", "ff00")] == ["8501"] * 2
        assert [len(each.changes) for each in bench.simulators.values()] == [0, 0]
        master.writer.close()
    assert "write_from" in str(audited(tmp_path)[0])
