"""From the fields of a reply to RDD to values with their quality."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.rotronic import blocks, codec
from adapters.rotronic.inputs import Inputs
from adapters.rotronic.models import MODELS
from adapters.rotronic.parameters import parameters_of
from adapters.rotronic.quantities import QUANTITIES
from adapters.rotronic.readings import measured
from bridge.plugin import BadReply, Quality, Reading, bad, unit
from tests.adapters.rotronic.wire import (
    NO_PROBE,
    OTHER_PROBE,
    PRESSURE_PROBE,
    PROBE,
    RELAYS,
    instrument,
    wire,
)

HF8 = instrument(83)
NO_SENSOR, NOT_GIVEN, LOST = map(bad, (Quality.SENSOR_FAILURE, Quality.CONFIGURATION, Quality.BAD_REPLY))


def read(body, inputs=None):
    frame = codec.cut_reply(bytearray(wire("{H00rdd " + body)))
    measurement = blocks.measurement(codec.decode(frame).fields, 2)
    return measured(MODELS["hf8"], measurement, (inputs or Inputs(2)).place(measurement))


def qualities(values, *names):
    return [values[name].quality for name in names]


def test_every_parameter_of_the_group_gets_a_reading():
    declared = {each.name for each in parameters_of(MODELS["hf8"]) if each.group == "RDD"}
    assert read(HF8).keys() == read(PROBE + PRESSURE_PROBE + RELAYS + HF8).keys() == declared - {"address"}


def test_two_probes_and_four_relays():
    values = read(PROBE + OTHER_PROBE + RELAYS + HF8)
    expected = {
        "probe1.humidity": Reading(45.2),
        "probe1.temperature": Reading(21.5, unit("°C")),
        "probe1.calculated": Reading(9.21, unit("°C")),
        "probe1.dew_point": Reading(9.21, unit("°C")),
        "probe1.frost_point": NOT_GIVEN,
        "probe1.calculated_quantity": 1,
        "probe1.humidity_trend": 3,
        "probe1.temperature_trend": 2,
        "probe1.calculated_trend": 1,
        "probe1.serial_number": "0020000001",
        "probe2.temperature": Reading(68.0, unit("°F")),
        "probe2.temperature_alarm": True,
        "probe2.temperature_trend": 0,
        "probe2.calculated": Reading(42.3, unit("kJ/kg")),
        "probe2.dew_point": NOT_GIVEN,
        "probe2.analog": NOT_GIVEN,
        "relay1.energized": True,
        "relay2.energized": False,
        "relay2.alarm": True,
        "relay2.description": "Fan",
        "serial_number": "0061000001",
    }
    assert {name: values[name] for name in expected} == expected


@pytest.mark.parametrize("prefix", ["nc", "  ", "--"])
def test_the_number_beside_no_calculation_is_not_shown(prefix):
    values = read(PROBE.replace("Dp", prefix) + NO_PROBE + HF8)
    assert values["probe1.calculated"] == values["probe1.dew_point"] == NOT_GIVEN
    assert values["probe1.calculated_quantity"] == 0


def test_an_enthalpy_in_english_units_is_shown_but_never_converted():
    values = read(PROBE + OTHER_PROBE.replace("kJkg", "BTU") + HF8)
    assert values["probe2.calculated"] == Reading(42.3, unit("custom:BTU"))


def test_water_activity_is_not_humidity():
    values = read(PROBE.replace(" 45.20;%rh", "0.4520;  Aw") + NO_PROBE + HF8)
    assert (values["probe1.humidity"], values["probe1.water_activity"]) == (NOT_GIVEN, Reading(0.452))


@pytest.mark.parametrize(
    ("probe_alarms", "instrument_alarms", "humidity", "temperature"),
    [
        (0x1F, 0x03, Quality.GOOD, Quality.GOOD),
        (0x20, 0, Quality.INACCURATE, Quality.GOOD),
        (0x40, 0, Quality.SUBSTITUTED, Quality.GOOD),
        (0x80, 0, Quality.GOOD, Quality.SUBSTITUTED),
        (0, 0x40, Quality.SUBSTITUTED, Quality.GOOD),
        (0, 0x80, Quality.GOOD, Quality.SUBSTITUTED),
    ],
)
def test_alarm_bits_set_the_quality(probe_alarms, instrument_alarms, humidity, temperature):
    values = read(
        PROBE.removesuffix("000;") + f"{probe_alarms};" + NO_PROBE + instrument(83, instrument_alarms)
    )
    calculated = temperature if humidity is Quality.GOOD else humidity
    assert qualities(values, "probe1.humidity", "probe1.temperature", "probe1.dew_point") == [
        humidity,
        temperature,
        calculated,
    ]


def test_a_simulated_analog_signal_is_substituted():
    values = read(PROBE + PRESSURE_PROBE.replace("000", "064") + HF8)
    assert values["probe2.analog"] == Reading(1013.2, unit("hPa"), Quality.SUBSTITUTED)


def test_values_that_cannot_be_are_out_of_range():
    values = read(PROBE.replace("45.20", "104.0") + OTHER_PROBE.replace("68.00", "400.0") + HF8)
    assert set(qualities(values, "probe1.humidity", "probe2.temperature")) == {Quality.OUT_OF_RANGE}


def test_one_dead_sensor_spoils_what_is_calculated_but_not_the_other_sensor():
    values = read(PROBE.replace(" 45.20", "---.--") + NO_PROBE + HF8)
    assert values["probe1.humidity"] == values["probe1.dew_point"] == NO_SENSOR
    assert (values["probe1.temperature"].value, values["probe1.missing"]) == (21.5, False)


def test_a_lone_probe_does_not_slip_into_the_other_input():
    inputs = Inputs(2)
    assert read(OTHER_PROBE + HF8)["probe1.humidity"] == NO_SENSOR  # by its factory name
    first, second = PROBE.replace("Probe 1", "HC2"), OTHER_PROBE.replace("Probe 2", "HC2")
    read(first + second + HF8, inputs)
    values = read(second + HF8, inputs)  # by its serial number
    assert (values["probe1.humidity"], values["probe2.humidity"]) == (NO_SENSOR, Reading(60.1))
    values = read(second.replace("0020000002", "0020000009") + HF8, inputs)  # by nothing
    assert values["probe1.humidity"] == values["probe2.humidity"] == LOST


def test_an_unknown_block_is_lost_alone():
    parts = [PROBE, OTHER_PROBE, RELAYS, HF8]
    for place in range(len(parts) + 1):
        assert read("".join([*parts[:place], "4;XX;1.5;abcd;", *parts[place:]])) == read("".join(parts))


def test_an_unknown_block_in_a_probe_s_place_moves_no_probe_up():
    values = read("7;12.5;m/s;" + OTHER_PROBE.replace("Probe 2", "Duct") + HF8)
    assert values["probe1.humidity"] == values["probe2.humidity"] == values["relay1.energized"] == LOST


def test_more_probes_than_inputs_are_a_bad_reply():
    with pytest.raises(BadReply, match="3 probes"):
        read(PROBE * 3 + HF8)


@pytest.mark.parametrize("second", [OTHER_PROBE, PRESSURE_PROBE, "2;7;mV;1;+;5;"])
@pytest.mark.parametrize("relays", [0, 1, 4])
def test_a_block_that_is_cut_short_anywhere_is_a_bad_reply(second, relays):
    parts = [PROBE, second, *[f"5;{number % 2};0;Relay;" for number in range(relays)], HF8]
    for index, part in enumerate(parts):
        fields = part.split(";")[:-1]
        for kept in range(1, len(fields)):
            with pytest.raises(BadReply):
                read("".join([*parts[:index], ";".join(fields[:kept]), ";", *parts[index + 1 :]]))


NAMES = st.text("ABCxyz 0123456789-ü", max_size=12)
KINDS = ("digital", "analog", "pressure", "empty digital", "empty analog")


@st.composite
def probes(draw, kind):
    """A block, and readings that it must give."""
    humidity, temperature, third = (draw(st.integers(0, 10000)) / 100 for _ in range(3))
    name, quantity = (
        draw(NAMES),
        draw(st.sampled_from([each for each in QUANTITIES if each.unit is unit("°C")])),
    )
    if kind.startswith("empty"):
        block = NO_PROBE if kind == "empty digital" else f"2;---;mV;0; ;{name};"
        return block, dict.fromkeys(("humidity", "analog", "serial_number"), NO_SENSOR) | {"missing": True}
    if kind == "digital":
        block = (
            f"{draw(st.sampled_from(['1', '001']))};{humidity:6.2f};%RH;000;+;{-temperature:.2f};°C;0;-;"
            f"{quantity.prefix};{third};°C;1;=;1;V1.0;0020000001;{name};001;"
        )
        return block, {
            "humidity": Reading(humidity),
            "temperature": Reading(-temperature, unit("°C")),
            quantity.name: Reading(third, unit("°C")),
            "analog": NOT_GIVEN,
            "description": name.strip(),
        }
    source = 2 if kind == "analog" else 3
    expected = {"analog": Reading(third, unit("hPa")), "kind": source, "humidity": NOT_GIVEN}
    return f"{source};{third}; hPa;1;=;{name};", expected


@pytest.mark.parametrize("kinds", list(itertools.product(KINDS, repeat=2)), ids="+".join)
@settings(max_examples=10)
@given(data=st.data())
def test_every_mix_of_blocks(kinds, data):
    fitted = [data.draw(probes(kind)) for kind in kinds]
    states = data.draw(st.lists(st.booleans(), min_size=4, max_size=4))
    for count in range(5):
        relays = "".join(f"5;{state:d};0;{data.draw(NAMES)};" for state in states[:count])
        values = read("".join(block for block, _ in fitted) + relays + HF8)
        for number, (_, expected) in enumerate(fitted, 1):
            assert {name: values[f"probe{number}.{name}"] for name in expected} == expected
        energized = [values[f"relay{number}.energized"] for number in range(1, 5)]
        assert energized == states[:count] + [NOT_GIVEN] * (4 - count)
