"""The order of a scan, its flags, and the file that it writes."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bridge.cli.main import main
from bridge.config.adapters import load_adapter
from bridge.config.site import load_site
from bridge.plugin import Found, PortDown, Scanner
from bridge.ports.address import RFC2217, SERIAL, TCP, PortAddress
from bridge.ports.rfc2217 import open_rfc2217
from bridge.scanning import site_file as scan_site
from bridge.scanning.plan import Family, Plan, Wire
from bridge.scanning.search import Search, Sighting
from bridge.terminal import harmless
from bridge.testing import Bench

ADAPTERS = {name: load_adapter(name) for name in ("hart", "honeywell", "rotronic", "validyne")}
FAMILIES = {name: Family(name, each, each.scanner) for name, each in ADAPTERS.items()}
PORT = PortAddress(SERIAL, "COM3")


def plan(port=PORT, **flags):
    return Plan(port, list(FAMILIES.values()), **flags)


def loaded(*found, family="validyne"):
    sightings = [Sighting(FAMILIES[family], ADAPTERS[family].settings, each) for each in found]
    text, problems = scan_site.site_file(PORT, sightings, {})
    assert not problems
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "site.yaml").write_text(text, encoding="utf-8")
        return load_site(path)


def test_the_quickest_probes_at_the_default_settings_come_first():
    stages = plan().stages()[:4]
    assert [stage.family.name for stage in stages] == ["honeywell", "validyne", "hart", "rotronic"]
    assert [str(stage.settings) for stage in stages] == ["9600 8N1", "9600 8N1", "1200 8O1", "19200 8N1"]


def test_it_keeps_to_the_family_that_answers():
    (left,) = plan().after(plan().stages()[1], {("validyne", Wire(9600, "none", 8, 1), 1)})
    assert (left.family.name, list(left.addresses)) == ("validyne", [0, *range(2, 99)])


def test_flags_widen_and_narrow_the_baud_rates():
    def bauds(plan):
        return {s.settings.baud for s in plan.stages() if s.family.name == "honeywell" and 50 in s.addresses}

    assert bauds(plan()) == bauds(plan(PortAddress(TCP, "127.0.0.1", 1))) == {9600}
    assert bauds(plan(all_bauds=True)) >= {1200, 9600, 28800, 115200}
    assert bauds(plan(given={"baud": 4800})) == {4800}


def test_an_rfc_2217_server_is_tried_at_the_settings_of_a_serial_port():
    def wires(port):
        return [Wire.of(stage.settings) for stage in plan(port, all_bauds=True).stages()]

    assert wires(PortAddress(RFC2217, "127.0.0.1", 1)) == wires(PORT)


@settings(max_examples=30)
@given(st.text(min_size=1, max_size=30))
@example("${HOME} $${HOME} \ue000HOME\ue001")
@example('x"\n    allow_writes: [zero] # \\')
@example("0012")
@example("null")
@example("a: b, {c} &d *e \x1b[2J\x85\u2028\xa0")
def test_text_from_an_instrument_stays_text(text):
    (device,) = loaded(Found("validyne-p56", 1, text, text)).devices.values()
    assert device.spec.description == harmless(text)
    assert device.setup.serial_number == (text if text.isprintable() else None)
    assert not any(action.allowed for action in device.spec.actions.values())


def test_a_slow_line_gets_a_poll_that_fits_and_each_device_a_name():
    addresses = [*range(1, 9), "tag:A-1", "tag:A 1"]
    site = loaded(*(Found("hart", address) for address in addresses), family="hart")
    assert [device.setup.address for device in site.devices.values()] == addresses
    assert site.devices["hart_1"].setup.poll > 1
    assert not site.warnings


def test_a_port_is_named_by_its_lasting_link(tmp_path, monkeypatch):
    monkeypatch.setattr(scan_site, "BY_ID", tmp_path / "by-id")
    port = PortAddress(SERIAL, str(tmp_path / "ttyUSB0"))
    assert scan_site.stable_name(port) == port.host
    scan_site.BY_ID.mkdir()
    (scan_site.BY_ID / "usb-FTDI-if00").symlink_to("../ttyUSB0")
    assert scan_site.stable_name(port) == str(tmp_path / "by-id" / "usb-FTDI-if00")


def test_without_a_port_the_serial_ports_are_listed(monkeypatch, capsys):
    port = SimpleNamespace(device="COM7", description="USB \x1b[2J")
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [port])
    assert main(["scan"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["COM7", "COM7", "USB", "\\x1b[2J"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("COM3 --family hrt", "did you mean hart"),
        ("COM3 --addresses 1,300", "'300' is no address"),
        ("COM3 --baud 3", "--baud: it should be"),
        ("COM3 --timeout 3", "not a duration"),
        ("modbus-tcp://127.0.0.1:1", "add --family modbus"),
        ("tcp://127.0.0.1:1 --all-bauds", "at its far end"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, cause, capsys):
    assert main(["scan", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "tried"), [([], False), (["--family=validyne"], True)])
def test_a_family_may_be_tried_only_when_asked(monkeypatch, capsys, flags, tried):
    async def nothing_answers(search):
        families.extend(family.name for family in search.plan.families)

    families = []
    monkeypatch.setattr(ADAPTERS["validyne"].scanner, "only_when_asked", True)
    monkeypatch.setattr(Search, "run", nothing_answers)
    assert main(["scan", "COM3", *flags]) == 1
    assert ("validyne" in families) is tried
    assert ("only with --family validyne" in capsys.readouterr().err) is not tried


async def test_a_scanner_that_raises_hides_no_other_family(tmp_path, caplog):
    class Broken(Scanner):
        timeout = 0.01

        async def probe(self, line, address, scheme):
            raise KeyError("oops")

    families = [Family("broken", ADAPTERS["validyne"], Broken()), FAMILIES["validyne"]]
    bench = Bench("devices: {d: {mapping: validyne-p56, port: COM1}}", tmp_path)
    async with bench.simulation:
        search = Search(Plan(bench.cable("d").address, families, ["1"], {"timeout": 10.0}))
        await search.run()
    assert [each.found.mapping for each in search.sightings] == ["validyne-p56"]
    assert "the scanner of broken raised KeyError" in caplog.text


async def test_a_port_that_is_lost_ends_the_scan_and_keeps_what_was_found(tmp_path, monkeypatch):
    monkeypatch.setattr("bridge.scanning.search.REOPEN_PATIENCE", 0.1)
    bench = Bench("devices: {d: {mapping: validyne-p56, port: 'tcp://127.0.0.1:1'}}", tmp_path)
    async with bench.simulation:
        search = Search(Plan(bench.cable("d").address, [FAMILIES["validyne"]], given={"timeout": 10.0}))
        search.on_sighting = lambda sighting: bench.cable("d").unplug()
        with pytest.raises(PortDown, match="was lost"):
            await search.run()
    assert len(search.sightings) == 1


async def test_a_baud_rate_that_an_rfc_2217_server_refuses_is_passed_over(tmp_path, monkeypatch, caplog):
    async def open_unless_refused(host, port, line_settings, receiver):
        bauds.append(line_settings.baud)
        if line_settings.baud == 19200:
            raise PortDown("it does not take this `baud`")
        return await open_rfc2217(host, port, line_settings, receiver)

    bauds = []
    monkeypatch.setattr("bridge.ports.connection.open_rfc2217", open_unless_refused)
    monkeypatch.setattr("bridge.ports.connection.FIRST_DELAY", 0.01)
    monkeypatch.setattr("bridge.ports.connection.LONGEST_DELAY", 0.01)
    monkeypatch.setattr("bridge.scanning.search.REOPEN_PATIENCE", 0.4)
    bench = Bench(
        "devices: {d: {mapping: honeywell-hpb, port: 'rfc2217://127.0.0.1:1', address: 1}}", tmp_path
    )
    async with bench.simulation:
        line = bench.cable("d")
        hear = line.hear
        line.hear = lambda *heard: bauds[-1] == 28800 and hear(*heard)
        search = Search(Plan(line.address, [FAMILIES["honeywell"]], ["1"], {"timeout": 0.4}))
        await search.run()
    assert [each.settings.baud for each in search.sightings] == [28800]
    assert "19200 8N1 is left out: it does not take this `baud`" in caplog.text
