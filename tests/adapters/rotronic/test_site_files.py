import pytest
from pydantic import ValidationError

from adapters.rotronic import ADAPTER
from bridge.plugin import LineSettings, Setup


def device(address, **options):
    return Setup("rh", address, ADAPTER.options(**options), ADAPTER.settings)


@pytest.mark.parametrize(
    ("setup", "neighbours", "complaint"),
    [
        (device(None), [device(1)], "could answer for it; add address"),
        (device(None, slave=True), [], "without its address"),
        (device(1, model="hp22", slave=True), [], "no RS-485"),
        (Setup("rh", 0, ADAPTER.options(), LineSettings(data_bits=7)), [], "8 data bits"),
    ],
)
def test_what_cannot_work_is_said(setup, neighbours, complaint):
    (problem,) = ADAPTER.check(setup, neighbours, not neighbours)
    assert complaint in problem


def test_the_wildcard_is_no_address():
    assert ADAPTER.address("99", ADAPTER.options()) is None


@pytest.mark.parametrize("zone", ["Mars/Olympus", "", "../etc", "Europe", "a\0b"])
def test_an_unknown_time_zone(zone):
    with pytest.raises(ValidationError, match="is no time zone"):
        ADAPTER.options(time_zone=zone)


@pytest.mark.parametrize("model", ["hc2", "hf5", "hf8", "hp22", "hp23"])
def test_read_time_is_near_the_length_of_the_real_exchange(model):
    setup = device(0, model=model)
    simulator = ADAPTER.simulator(setup)
    for group in {each.group for each in ADAPTER.parameters(setup.options)}:
        request = b"{ 00%s}" % group.encode()
        on_the_wire = len(request + simulator.respond(request)) * setup.settings.byte_time
        assert on_the_wire < ADAPTER.read_time(setup, group, frozenset()) < on_the_wire + 0.07
