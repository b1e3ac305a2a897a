"""Writes and actions."""

import pytest

from adapters.honeywell.settings import settings_of
from bridge.model.writes import Outcome
from bridge.plugin import DataType, InvalidValue, NoReply, Refused
from bridge.testing import Bench
from tests.adapters.honeywell.support import Wired, configure, simulator, site


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("adapters.honeywell.station.EEPROM_TIME", 0)


def values_of(parameter):
    special = {"custom_full_scale": [15.0, 0.0], "bus.protocol": [1]}
    by_type = {DataType.BOOL: [True, False], DataType.STRING: ["a z", "12345678"]}
    limits = [parameter.maximum, parameter.minimum]
    return special.get(parameter.name) or list(parameter.names) or by_type.get(parameter.type, limits)


@pytest.mark.parametrize(
    ("model", "name"),
    [(model, name) for model in ("hpb", "ppt") for name, each in settings_of(model).items() if each.writable],
)
async def test_every_setting_takes_every_choice_and_both_limits(model, name):
    async with Wired(model=model, simulated_edition="later_ppt" if model == "ppt" else None) as wired:
        if name == "analog_output":
            await wired.put("analog.routing", "both_host")
        stored = dict(wired.unit.memory.eeprom)
        for value in values_of(wired.setup.parameters[name]):
            await wired.driver.write(name, value)
            assert (await wired.get(name)).value == value
        assert (wired.unit.memory.eeprom == stored) != name.startswith("string")


@pytest.mark.parametrize("text", ["a*01ID=5", "a\r", "", "123456789", "ä", "{"])
async def test_a_string_cannot_carry_a_command(text):
    async with Wired() as wired:
        wired.sent.clear()
        with pytest.raises(InvalidValue):
            await wired.put("string_a", text)
        assert not wired.sent


@pytest.mark.parametrize("bus", ["ring", "multidrop"])
async def test_a_rejected_command_is_named(bus):
    async with Wired(bus=bus) as wired:
        await wired.put("idle_count", 4)
        with pytest.raises(Refused, match="rejected the command OP=W"):
            await wired.put("watchdog", "on")


async def test_an_earlier_command_error_is_not_blamed_on_a_write():
    async with Wired() as wired:
        wired.unit.respond(b"*01QQ")
        await wired.put("slope", 1)
        assert await wired.flags() == {"command_error"}


async def test_a_lost_confirmation_is_no_success():
    async with Wired() as wired:
        wired.unit.set("pressure", 0.01)
        wired.spoil = lambda request, reply: b"" if wired.unit.changes else reply
        with pytest.raises(NoReply):
            await wired.driver.call("zero", {})
        assert list(wired.unit.changes) == [b"*01Z=CAL"]


async def test_only_what_is_stored_survives_a_reset():
    async with Wired() as wired:
        await wired.put("slope", 5)
        await wired.driver.call("store", {})
        await wired.put("slope", 9)
        await wired.driver.call("reset", {})
        assert ((await wired.get("slope")).value, wired.reconnects) == (5, 1)
        assert b"*01WE\r*01SP=ALL\r" in wired.sent


@pytest.mark.parametrize(("action", "psi"), [("zero", 0.02), ("tare", 5.0)])
async def test_zero_and_tare(action, psi):
    async with Wired(model="ppt") as wired:
        wired.unit.set("pressure", psi)
        await wired.driver.call(action, {})
        assert await wired.psi() == 0


@pytest.mark.parametrize(
    ("form", "data"),
    [
        ("ascii", b"*01NE\r*01N=4250\r"),
        ("binary", b"*01NE\r~@jXD\r"),
        ("checksum", b"*01NE=CKS\r~@jXD<\r*01NE=OFF\r"),
    ],
)
async def test_the_host_drives_the_analog_output(form, data):
    async with Wired(model="ppt", analog_command=form) as wired:
        with pytest.raises(InvalidValue, match="DA=B"):
            await wired.put("analog_output", 4.25)
        await wired.put("analog.routing", "both_host")
        await wired.put("analog_output", 4.25)
        assert data in wired.sent
        assert (await wired.get("analog_output")).value == 4.25


async def test_a_full_scale_is_checked_in_the_display_unit():
    async with Wired() as wired:
        await wired.psi()
        await wired.put("display_unit", "mmhg")
        with pytest.raises(InvalidValue, match=r"455\.08 to 910\.17 mmhg"):
            await wired.put("custom_full_scale", 15.0)


async def test_the_lockout_of_the_manual_is_refused_whichever_step_comes_last():
    def slow_line(*commands):
        unit = simulator(bus="multidrop")
        configure(unit, *commands)
        wired = Wired(unit)
        return wired.with_setup(settings=type(wired.setup.settings)(baud=1200, timeout=0.05))

    async with slow_line("I=R20") as wired:
        with pytest.raises(InvalidValue, match=r"lock you out.*20 readings a second of 6 characters"):
            await wired.put("power_up.stream", "pressure_binary")
    async with slow_line("I=R10", "MO=P4") as wired:
        with pytest.raises(InvalidValue, match="lock you out"):
            await wired.put("integration.count", 20)
        await wired.put("integration.count", 12)
    async with slow_line("I=R20", "MO=P4") as wired:
        with pytest.raises(InvalidValue, match="lock you out"):
            await wired.driver.call("store", {})
        await wired.put("power_up.stream", "none")
    async with Wired(bus="multidrop") as wired:
        configure(wired.unit, "I=R20", "MO=P4")
        with pytest.raises(InvalidValue, match="lock you out"):
            await wired.driver.call("set_baud", {"baud": 1200, "parity": 0})


@pytest.mark.parametrize(
    ("name", "value"), [("output.form", "bare"), ("bus.protocol", "ring"), ("power_up.stream", "celsius")]
)
async def test_what_would_cut_off_the_neighbours_is_refused(name, value):
    async with Wired(others=[simulator(2, bus="multidrop")], bus="multidrop") as wired:
        with pytest.raises(InvalidValue):
            await wired.put(name, value)
        assert not wired.unit.changes


async def test_headers_change_and_the_driver_follows():
    async with Wired(bus="multidrop") as wired:
        for headers, first in ((1, b"\x1c"), (1, b"\x1c"), (0, b"*")):
            await wired.driver.call("set_headers", {"headers": headers})
            assert await wired.psi() == 14.5
            assert wired.sent[-1].startswith(first)


async def test_groups_and_synchronization():
    async with Wired(simulator(3, bus="multidrop")) as wired:
        await wired.driver.call("set_group", {"group": 91, "sub_address": 1})
        await wired.driver.call("synchronize", {})
        assert {b"*03WE\r*03ID=9101\r", b"*99SI\r"} <= set(wired.sent)
    async with Wired() as wired:
        await wired.driver.call("set_group", {"group": 95, "sub_address": 0})
        assert (await wired.get("bus.group")).value == 95
        with pytest.raises(InvalidValue, match="RS-485"):
            await wired.driver.call("synchronize", {})


async def test_a_group_is_judged_by_what_is_read_back():
    async with Wired() as wired:
        wired.answer_once(b"*01WE\r*01ID=95\r", b"*01ID=95\r")  # accepted, and passed on
        await wired.driver.call("set_group", {"group": 95, "sub_address": 0})
        wired.answer_once(b"*01ID\r", b"#01ID=95\r")
        with pytest.raises(Refused, match="rejected the command ID=96"):
            await wired.driver.call("set_group", {"group": 96, "sub_address": 0})


async def test_switching_off_a_set_point_that_is_off_keeps_the_window():
    async with Wired(model="ppt") as wired:
        await wired.put("analog.window_width", 40)
        await wired.put("analog.set_point", False)
        assert (await wired.get("analog.window_width")).value == 40


def unaddressed(count, **options):
    units = [simulator(0, f"{3175 + each}", **options) for each in range(count)]
    return Wired(simulator(80, **options), units, bus="auto"), units


@pytest.mark.parametrize("model", ["hpb", "ppt"])
@pytest.mark.parametrize("first", [1, 84])
async def test_a_ring_numbers_itself(model, first):
    wired, _ = unaddressed(5, model=model)
    async with wired:
        with pytest.raises(InvalidValue, match="would pass 89"):
            await wired.driver.call("number_ring", {"first": 85})
        assert await wired.driver.call("number_ring", {"first": first}) == {"units": 6}
        assert [unit.address for unit in wired.units] == list(range(first, first + 6))


async def test_an_address_by_serial_number_on_rs_485():
    wired, units = unaddressed(3, bus="multidrop")
    async with wired:
        await wired.driver.call("assign_address", {"serial_number": "3175", "address": 2})
        assert b"*99WE\r*99S=00003175\r*99WE\r*99ID=02\r" in wired.sent
        with pytest.raises(InvalidValue, match="00003175 has the address 2"):
            await wired.driver.call("assign_address", {"serial_number": "3176", "address": 2})
        with pytest.raises(Refused, match="does not answer"):
            await wired.driver.call("assign_address", {"serial_number": "1", "address": 3})
        with pytest.raises(InvalidValue, match="use assign_address"):
            await wired.driver.call("number_ring", {"first": 1})
        assert [unit.address for unit in units] == [2, 0, 0]


async def test_an_address_at_which_replies_are_garbled_is_not_free():
    wired, units = unaddressed(1, bus="multidrop")
    async with wired:
        wired.spoil = lambda request, reply: b"#0\xb2D\xd5=P\xd3I\r" if request == b"*02DU\r" else reply
        with pytest.raises(InvalidValue, match="at the address 2, garbled"):
            await wired.driver.call("assign_address", {"serial_number": "3175", "address": 2})
        assert units[0].address == 0


async def test_an_address_by_serial_number_leaves_the_rest_of_a_ring_alone():
    wired, units = unaddressed(2)
    async with wired:
        with pytest.raises(InvalidValue, match="use number_ring"):
            await wired.driver.call("assign_address", {"serial_number": "3176", "address": 5})
        await wired.driver.call("assign_address", {"serial_number": "3175", "address": 5})
        assert [unit.address for unit in (wired.unit, *units)] == [80, 5, 0]


@pytest.mark.parametrize(
    ("fields", "baud", "cause"),
    [
        ({"scheme": "tcp"}, 19200, "device server"),
        ({"neighbours": ["validyne"]}, 19200, "family"),
        ({}, 9601, "one of"),
    ],
)
async def test_a_baud_rate_that_the_port_cannot_follow_is_refused(fields, baud, cause):
    async with Wired().with_setup(**fields) as wired:
        with pytest.raises(InvalidValue, match=cause):
            await wired.driver.call("set_baud", {"baud": baud, "parity": 0})
        assert not wired.unit.changes


async def test_parity_takes_the_eighth_bit():
    async with Wired() as wired:
        await wired.driver.call("set_baud", {"baud": 4800, "parity": 1})
        assert b"*99WE\r*99BP=E4800\r" in wired.sent
        assert str(wired.line.settings) == "4800 7E1"


async def test_the_port_follows_a_unit_back_to_its_stored_baud_rate():
    async with Wired() as wired:
        await wired.driver.call("set_baud", {"baud": 19200, "parity": 0})
        wired.spoil = lambda request, reply: reply if wired.line.settings.baud == 9600 else b""
        await wired.driver.connect()
        assert await wired.psi() == 14.5


async def test_through_the_bridge_with_a_busy_neighbour(tmp_path):
    async with Bench(site("", "", poll="5ms"), tmp_path) as bench:
        bench.simulators["u1"].set("pressure", 14.5)
        await bench.good("u1.pressure")
        assert (await bench.write("u1.config.display_unit", "mbar")).outcome is Outcome.DONE
        assert (await bench.write("u1.config.slope", 121)).outcome is Outcome.OUT_OF_RANGE
        assert (await bench.call("u1.set_baud", baud=19200)).outcome is Outcome.DONE
        await bench.polls("u1", 5)
        assert (await bench.good("u1.pressure")).value == pytest.approx(14.5, rel=1e-4)
        requests = list(bench.cable("u1").requests)
        assert requests[requests.index(b"*01DU=MBAR") - 1] == b"*01WE"
        assert bench.simulators["u2"].memory.text("baud") == "19200"
        assert not [request for request in requests if b"SP" in request]
