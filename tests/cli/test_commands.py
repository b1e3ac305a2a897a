import csv
import io
import json
import os
import socket
import stat

import pytest

from bridge import __version__
from bridge.cli.main import main
from bridge.config.mappings import SHIPPED_FOLDER, shipped_mappings
from tests.support.plant import Plant, tagbridge
from tests.support.plugins import environment_with_toy
from tests.support.toy import toy_site
from tests.support.waiting import free_port, until

SITE = """
name: plant
devices:
  duct:
    mapping: validyne-p56
    port: /dev/ttyUSB0
    unit_id: 7
    tags: {pressure: {description: "=cmd|' /C calc'!A0;@SUM(1)"}}
  spare: {mapping: validyne-p56, port: /dev/ttyUSB0, address: 2}
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    return str(tmp_path / "site.yaml")


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"tagbridge {__version__}\n"


@pytest.mark.parametrize("command", [["check"], ["map"], ["read"], ["reload"], ["write", "a.b", "1"]])
async def test_a_missing_file_exits_with_2_and_no_traceback(command):
    done = await tagbridge(command[0], "nowhere.yaml", *command[1:])
    assert (done.returncode, done.stderr) == (
        2,
        "nowhere.yaml:1: cannot read the file: No such file or directory; check its path\n",
    )


def test_map_as_json(site, capsys):
    assert main(["map", site, "--format", "json"]) == 0
    rows = {(row["device"], row["tag"]): row for row in json.loads(capsys.readouterr().out)}
    row = rows["duct", "pressure"]
    assert row.items() >= {"type": "float", "unit": "kPa", "writable": False}.items()
    assert (row["opcua"], row["mqtt"]) == ("ns=2;s=duct.pressure", "tagbridge/plant/duct/pressure")
    assert (
        row["modbus"].items()
        >= {"unit_id": 7, "register": 0, "type": "float32", "bit": None, "quality_register": 2}.items()
    )
    assert rows["spare", "pressure"]["modbus"] is None


def test_map_as_csv_is_safe_in_a_spreadsheet(site, capsys):
    main(["map", site, "--format", "csv"])
    pressure, temperature, *_ = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert pressure["description"] == "'=cmd|' /C calc'!A0;'@SUM(1)"
    assert (temperature["register"], temperature["reference"]) == ("4", "40005")


def test_map_as_a_table_cuts_no_name(site, capsys):
    main(["map", site])
    assert "ns=2;s=duct.info.calibration_date " in capsys.readouterr().out


def test_map_of_the_demo_fits_a_wide_terminal(capsys):
    main(["map", str(SHIPPED_FOLDER / "demo.site.yaml")])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 132
    assert "baro: Modbus unit 1" in lines


@pytest.mark.parametrize(("decimal_mark", "separator"), [(".", ","), (",", ";")])
def test_map_for_excel_is_the_csv_with_a_byte_order_mark(
    site, capsysbinary, monkeypatch, decimal_mark, separator
):
    monkeypatch.setattr("locale.localeconv", lambda: {"decimal_point": decimal_mark})
    main(["map", site, "--format", "csv"])
    plain = capsysbinary.readouterr().out.decode()
    main(["map", site, "--format", "excel"])
    marked = capsysbinary.readouterr().out.decode()
    assert (plain[:7], marked[:8]) == ("device,", f"\ufeffdevice{separator}")
    assert list(csv.reader(io.StringIO(marked[1:]), delimiter=separator)) == list(
        csv.reader(io.StringIO(plain))
    )


def test_check_warns_of_a_unit_id_that_serves_no_tag(tmp_path, capsys):
    (tmp_path / "meter.yaml").write_text("adapter: modbus\ntags: {volts: {source: 'input:0:float32'}}")
    (tmp_path / "site.yaml").write_text("devices:\n  meter: {mapping: meter.yaml, port: COM3, unit_id: 1}")
    assert main(["check", str(tmp_path / "site.yaml")]) == 0
    assert "site.yaml:2: warning: meter has a unit_id, but none of its tags" in capsys.readouterr().err


def test_check_shows_what_a_mappings_samples_give(capsys):
    assert main(["check", str(shipped_mappings()["example-ascii-p56"]), "--samples"]) == 0
    assert ["pressure", "8.618447", "kPa", "good"] in [
        line.split() for line in capsys.readouterr().out.splitlines()
    ]


async def test_read_sends_only_what_the_tag_needs_and_fails_for_an_offline_device(tmp_path):
    async with Plant(SITE, tmp_path, start=False) as plant:
        plant.simulators["duct"].set("temperature", 77.0)
        done = await plant.command("read", "duct.temperature", "--json")
        payload = json.loads(done.stdout)["duct"].pop("temperature")
        assert payload.pop("timestamp").endswith("Z") and done.returncode == 0
        assert payload == {"value": 25.0, "unit": "°C", "quality": "good", "reason": None}
        assert list(plant.cable("duct").requests) == [b">01T"]

        plant.cable("duct").mute("spare")
        done = await plant.command("read", "--json")
        values = json.loads(done.stdout)
        assert done.returncode == 1 and "spare is offline: no reply" in done.stderr
        assert (values["duct"]["online"]["value"], values["spare"]["pressure"]["reason"]) == (
            True,
            "no_communication",
        )


@pytest.mark.parametrize("running", [False, True])
async def test_write_and_call_need_allow_writes_or_force(toy, running):
    site = toy_site("allow_writes: [config.limit]", head=f"state_dir: {'deep/' * 25}state")
    async with Plant(site, toy, start=running, env=environment_with_toy(toy)) as plant:
        changes, state = plant.simulators["a"].changes, toy / ("deep/" * 25) / "state"
        if running:
            await until(lambda: "online" in plant.log)
            assert stat.S_IMODE((state / "control.sock").stat().st_mode) == 0o600
        done = await plant.command("write", "a.config.limit", "333")
        assert (done.returncode, done.stdout) == (
            0,
            "a.config.limit = 330: the instrument took 330.0 for 333.0\n",
        )
        done = await plant.command("call", "a.beep", "times=3")
        assert done.returncode == 2 and "--force" in done.stderr and len(changes) == 1
        done = await plant.command("call", "a.beep", "times=3", "--force")
        assert (done.returncode, done.stdout) == (0, "a.beep: done\necho = 3\n")
        await until(lambda: (state / "audit.log").read_text().count("\n") == 5)
        lines = [json.loads(line) for line in (state / "audit.log").read_text().splitlines()]
        assert not any("simulated" in line for line in lines)
        assert [(line["result"], line["forced"]) for line in lines] == [
            ("sending", False),
            ("adjusted", False),
            ("denied", False),
            ("sending", True),
            ("done", True),
        ]


async def test_a_running_bridge_serves_read_logs_json_and_refuses_a_second_bridge(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0tagbridge-test-{os.getpid()}")
        systemd.settimeout(20)
        env = os.environ | {"NOTIFY_SOCKET": f"@tagbridge-test-{os.getpid()}", "WATCHDOG_USEC": "30000000"}
        async with Plant(SITE, tmp_path, flags=("--log-format", "json", "--trace"), env=env) as plant:
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            # The bridge has the port to itself, so this can only work through it.
            assert (await plant.command("read", "duct")).returncode == 0
            second = await plant.command("run")
            assert second.returncode == 2 and "another bridge is running" in second.stderr
            assert await plant.stop() == 0
            messages = [json.loads(line)["message"] for line in plant.log.splitlines()]
            assert any(each.endswith(r"-> >01P\r") for each in messages) and messages[-1] == "stopped"


@pytest.mark.parametrize("output", ["opcua", "modbus", "web"])
async def test_a_listening_port_in_use_is_a_clear_error(tmp_path, output):
    with socket.create_server(("127.0.0.1", port := free_port())):
        (tmp_path / "site.yaml").write_text(f"devices: {{}}\n{output}: {{listen: '127.0.0.1:{port}'}}")
        done = await tagbridge("run", tmp_path / "site.yaml")
    assert done.returncode == 2 and str(port) in done.stderr and "Traceback" not in done.stderr


async def test_an_adapter_that_blocks_the_loop_is_broken_into(toy):
    async with Plant(toy_site("poll: 100ms", "poll: 100ms"), toy, env=environment_with_toy(toy)) as plant:
        await until(lambda: plant.log.count("online") == 2)
        plant.simulators["a"].set("count", "block")
        await until(lambda: "its adapter blocks the bridge" in plant.log)
        plant.simulators["a"].set("count", 8)
        await until(lambda: plant.log.count("device.a: online") == 2)
        assert "device.b: offline" not in plant.log
