import json
import os

import pytest

from bridge.cli.simulate import obstacle
from bridge.ports.address import parse_port
from tests.cli.background import Background, read
from tests.support.plant import tagbridge
from tests.support.registers import audit_lines
from tests.support.waiting import free_port, listening, until


def write_site(folder, first, second, more=""):
    path = folder / "site.yaml"
    path.write_text(f"""
devices:
  dp: {{mapping: validyne-p56, port: "{first}", address: 3, poll: 100ms, unit_id: 1}}
  old: {{mapping: validyne-p56, port: "{first}", address: 3, enabled: false}}
  baro: {{mapping: honeywell-hpb, port: "{second}", poll: 200ms}}
{more}
""")
    return path


async def shows(site, value):
    async def has_it():
        tag = (await read(site, "dp.pressure"))["dp"]["pressure"]
        return tag["quality"] == "good" and tag["value"] == pytest.approx(value, abs=0.05)

    await until(has_it, 60)


async def test_a_plain_run_reaches_ports_that_are_served_as_written(tmp_path):
    site = write_site(tmp_path, f"tcp://127.0.0.1:{free_port()}", "./tty")
    async with Background(tmp_path, "simulate", site, ready="Ready") as simulate:
        assert f"In another terminal: tagbridge run {site}" in simulate.output
        simulate.type("\ufeff# a script\r\nnonsense\r\nwait 10ms\r\nset dp.pressure 50")
        simulate.process.stdin.close()
        async with Background(tmp_path, "run", site, ready="runs the site"):
            await shows(site, 50)
            assert (await read(site, "baro.pressure"))["baro"]["pressure"]["quality"] == "good"
        assert simulate.output.count("error:") == 1
        assert simulate.process.poll() is None
        assert await simulate.stop() == 0
    assert not os.path.lexists(tmp_path / "tty")


async def test_with_ports_of_the_plant_it_runs_the_bridge_and_never_opens_them(tmp_path):
    modbus, absent = free_port(), tmp_path / "no" / "tty"
    outputs = f"modbus: {{listen: {modbus}}}\nmqtt: {{url: 'mqtt://127.0.0.1:{free_port()}'}}"
    site = write_site(tmp_path, absent, "COM3", outputs)
    async with Background(tmp_path, "simulate", site, ready="Ready") as simulate:
        assert "The bridge runs here too" in simulate.output
        assert await listening(modbus)
        simulate.type("set dp.pressure -20\n")
        await shows(site, -20)

        write_site(tmp_path, absent, "COM4", outputs)
        refused = await tagbridge("reload", site)
        assert (refused.returncode, "no simulator stands in for baro" in refused.stderr) == (2, True)
        site.write_text(site.read_text().replace("COM4", "COM3").replace("100ms", "150ms"))
        assert (await tagbridge("reload", site)).stdout == "reloaded: changed dp\n"

        assert (await tagbridge("call", site, "dp.zero")).returncode == 2
        await until(lambda: audit_lines(tmp_path))
        assert [line["simulated"] for line in audit_lines(tmp_path)] == [True]

        simulate.type("quit\n")
        await until(lambda: simulate.process.poll() is not None)
        assert simulate.process.returncode == 0
        assert "is not open" not in simulate.output
        assert not list(simulate.temp.iterdir())
    # Simulated values must not wait there for the real bridge to forward.
    assert not list((tmp_path / "state").rglob("*.sqlite"))


async def test_no_bridge_says_where_the_ports_have_moved(tmp_path):
    site = write_site(tmp_path, "COM3", "./tty")
    async with Background(tmp_path, "simulate", site, "--no-bridge", "--fast", ready="Ready") as simulate:
        moved = next(line for line in simulate.output.splitlines() if line.startswith("COM3")).split()[2]
        done = await tagbridge(
            "read", write_site(tmp_path, moved, "./tty"), "dp.online", "baro.online", "--json"
        )
        assert [tags["online"]["value"] for tags in json.loads(done.stdout).values()] == [True, True]


@pytest.mark.parametrize(
    "port",
    ["/dev/ttyUSB0", "/tmp/../dev/ttyUSB9", "COM3", "tcp://10.0.0.5:4001", "tcp://0.0.0.0:1", "tcp://moxa:1"],
)
def test_a_port_of_the_plant_is_not_served(port):
    assert obstacle(parse_port(port, {}))


def test_only_a_link_that_a_simulation_left_is_replaced(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "unplugged").symlink_to("/dev/ttyUSB999")
    (tmp_path / "left").symlink_to("/dev/pts/999999")
    served = [
        n for n in ("file", "unplugged", "left", "new") if not obstacle(parse_port(f"{tmp_path}/{n}", {}))
    ]
    assert served == ["left", "new"]
