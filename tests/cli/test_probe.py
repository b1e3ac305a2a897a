"""`probe` and `scan --family modbus`, against devices that share no code with the adapter."""

import os
import re
import termios

import pytest
import yaml

from bridge.config.site import load_site
from bridge.simulation.site import SimulatedSite
from tests.support.plant import tagbridge
from tests.support.stand_ins import holding, read_through, serving

HELD = {100: 0x3333, 101: 0x4366, 102: 499, 103: 0xFF9C}  # 230.2 with the low word first, 49.9 and -10.0


def gateway(answer, functions):
    """`answer(unit, address, count)` gives an exception's code, or 0 for the registers."""

    async def conversation(reader, writer):
        while True:
            request = await reader.readexactly(12)
            functions.add(request[7])
            address, count = int.from_bytes(request[8:10]), int.from_bytes(request[10:12])
            data = b"".join(HELD.get(address + n, 0).to_bytes(2) for n in range(count))
            code = answer(request[6], address, count)
            reply = bytes([request[7] | 0x80, code]) if code else bytes([request[7], len(data)]) + data
            writer.write(request[:4] + (len(reply) + 1).to_bytes(2) + request[6:7] + reply)

    return conversation


async def run(command, *arguments, answer=lambda *_: 0):
    functions = set()
    async with serving(gateway(answer, functions)) as port:
        done = await tagbridge(command, f"modbus-tcp://127.0.0.1:{port}", *arguments)
    assert functions <= {1, 2, 3, 4}
    return done


async def test_it_shows_each_type_and_order_and_marks_plausible_floats():
    done = await run("probe", "holding:99", "--count=5")
    assert done.returncode == 0, done.stderr
    assert re.search(r"holding:103 +40104 +FF9C +65436 +-100", done.stdout)
    assert re.search(r"holding:100 +\S+ +230.2 \* ", done.stdout)
    assert re.search(rf"holding:100 +{0x33334366} +{0x43663333} +{0x33336643} +{0x66433333}\n", done.stdout)


@pytest.mark.parametrize(("wanted", "value"), [("230.2", 230.2), ("50", 49.9), ("-10", -10)])
async def test_what_near_prints_can_be_pasted(tmp_path, wanted, value):
    done = await run("probe", "holding:98", f"--near={wanted}")
    entry = done.stdout.partition("first:\n")[2].splitlines()[0]
    (tmp_path / "m.yaml").write_text(f"adapter: modbus\ntags:\n  x: {entry}")
    assert await read_through(holding(HELD), tmp_path, "m.yaml", ["x"], "modbus-tcp") == {"x": value}


async def test_half_of_a_float_does_not_come_first_for_being_rounder(monkeypatch):
    monkeypatch.setitem(HELD, 102, 0)
    done = await run("probe", "holding:98", "--near=230")
    assert "holding:100:float32:CDAB" in done.stdout.partition("first:\n")[2].splitlines()[0]


async def test_a_meter_that_refuses_half_a_float_is_read_all_the_same():
    def answer(_, address, count):
        return 2 * (address % 2 or count % 2 or address < 100)

    done = await run("probe", "input:99", "--count=4", "--near=230", answer=answer)
    assert '{source: "input:100:float32:CDAB"}' in done.stdout and re.search(
        "input:99 .* refused", done.stdout
    )


@pytest.mark.parametrize(
    ("arguments", "exception", "code", "said"),
    [
        (["holding:40001", "--count=2"], 2, 1, "40001 is holding:0"),
        (["holding:0", "--address=9"], 11, 1, "--family modbus"),
        (["holding:0", "--near=7"], 0, 1, "Nothing here"),
        (["40001"], 0, 2, "write holding:0"),
        (["holding:0", "--count=126"], 0, 2, "1 to 125"),
        (["holding:0", "--address=300"], 0, 2, "is no address"),
        (["holding:0", "--option=framing=x"], 0, 2, "ascii"),
    ],
)
async def test_a_failure_names_its_cause(arguments, exception, code, said):
    done = await run("probe", *arguments, answer=lambda *_: exception)
    assert (done.returncode, said in done.stderr) == (code, True), done.stderr


def addresses(done):
    return [device["address"] for device in yaml.safe_load(done.stdout)["devices"].values()]


async def test_a_scan_lists_the_units_behind_a_gateway_only_when_asked():
    def answer(unit, *_):
        return {7: 0, 200: 2}.get(unit, 11)

    assert addresses(await run("scan", "--family=modbus", answer=answer)) == [7, 200]
    assert "--family modbus" in (await run("scan", answer=lambda *_: 1 / 0)).stderr


async def test_a_device_that_answers_every_unit_id_is_listed_once():
    done = await run("scan", "--family=modbus")
    assert addresses(done) == [1] and "every unit id" in done.stdout


async def test_a_serial_line_is_scanned_and_probed_at_its_own_settings(tmp_path):
    (tmp_path / "plant.yaml").write_text(
        "devices: {d: {mapping: eastron-sdm630, port: COM1, address: 3}}\nports: {COM1: {baud: 19200}}"
    )
    async with SimulatedSite(load_site(tmp_path / "plant.yaml"), tmp_path) as simulation:
        line = simulation.cable("d")
        port, pty, hear = line.address, os.open(line.address.host, os.O_RDONLY | os.O_NOCTTY), line.hear
        line.hear = lambda *heard: termios.tcgetattr(pty)[4] == termios.B19200 and hear(*heard)
        done = await tagbridge("scan", port, "--family=modbus", "--addresses=2-3", "--timeout=400ms")
        assert addresses(done) == [3] and "baud: 19200" in done.stdout
        done = await tagbridge("probe", port, "input:0", "--address=3", "--baud=19200", "--near=230")
        assert '"input:0:float32:ABCD"' in done.stdout and not simulation.simulators["d"].changes
        os.close(pty)


async def test_a_relative_port_counts_from_the_current_folder(tmp_path):
    (tmp_path / "plant.yaml").write_text("devices: {d: {mapping: eastron-sdm630, port: COM1}}")
    async with SimulatedSite(load_site(tmp_path / "plant.yaml"), tmp_path) as simulation:
        (tmp_path / "port").symlink_to(simulation.cable("d").address.host)
        done = await tagbridge("probe", "./port", "input:0", "--count=2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
