import pytest

from adapters.rotronic import ADAPTER
from bridge.plugin import NoReply
from bridge.testing import Transcript
from tests.adapters.rotronic.wire import NO_PROBE, PRESSURE_PROBE, PROBE, RELAYS, instrument, wire

pytestmark = pytest.mark.usefixtures("short_pause")

SCANNER = ADAPTER.scanner
ANYONE = b"{ 99RDD}\r"


async def scan(*script):
    found = []
    async with Transcript(ADAPTER, script) as transcript:
        for address in (*SCANNER.first_addresses, *SCANNER.other_addresses):
            try:
                found += await SCANNER.probe(transcript.line, address, "serial")
            except NoReply:
                continue
    return found


async def test_a_line_without_rotronic_costs_one_request():
    assert await scan((ANYONE, None)) == []


@pytest.mark.parametrize(
    ("reply", "mapping", "address"),
    [
        ("{F00rdd " + PROBE, "rotronic-hc2", 0),
        ("{P63rdd " + PROBE + NO_PROBE + instrument(99), "rotronic-hp23", 63),  # a type that is not listed
    ],
)
async def test_the_wildcards_find_an_instrument_at_any_address(reply, mapping, address):
    (found,) = await scan(*[(ANYONE, wire(reply))] * 2)
    assert (found.mapping, found.address, found.units) == (mapping, address, {"probe1.calculated": "°C"})


async def test_addresses_are_tried_only_until_every_slave_is_found():
    master = wire("{H00rdd " + PROBE + PRESSURE_PROBE + RELAYS + instrument(83))
    slave = wire("{H02rdd " + PROBE + instrument(53).replace("0061000001", "0061000002"))
    found = await scan(
        (ANYONE, master),
        (ANYONE, master),
        (b"|{H99SRC 0;}\r", b"{H99SRC 0;}\r{61000002}"),
        (b"|{H01RDD}\r", None),
        (b"|{H02RDD}\r", slave),
    )
    assert [(each.mapping, each.address, each.serial_number, each.options) for each in found] == [
        ("rotronic-hf8", 0, "0061000001", {"slave": False}),
        ("rotronic-hf5", 2, "0061000002", {"slave": True}),
    ]
    assert found[0].units["probe2.analog"] == "hPa"


async def test_a_named_address_is_tried_by_both_routes():
    script = [(b"{ 07RDD}\r", None), (b"|{ 07RDD}\r", wire("{H07rdd " + PROBE + instrument(53)))]
    async with Transcript(ADAPTER, script) as transcript:
        (found,) = await SCANNER.probe(transcript.line, 7, "serial")
    assert (found.address, found.options) == (7, {"slave": True})
