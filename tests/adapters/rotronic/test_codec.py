import json
from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.rotronic import ADAPTER, blocks, codec, replies
from adapters.rotronic.codec import Target
from adapters.rotronic.fields import unit_of
from adapters.rotronic.inputs import Inputs
from adapters.rotronic.models import MODELS, Options
from adapters.rotronic.readings import measured
from bridge.plugin import BadReply, InvalidValue, Quality, Reading, Refused, Setup, unit
from tests.adapters.rotronic.wire import OTHER_PROBE, PROBE, PSYCHROMETRICS, RELAYS, instrument, status, wire
from tests.support.tools import shared_file

HF8_FIELDS = PROBE + OTHER_PROBE + RELAYS + instrument(83)


def frames(data):
    buffer = bytearray(data)
    return list(iter(partial(codec.cut_reply, buffer), None))


def test_the_checksum_example_of_the_manual():
    assert codec.request(Target("F", 9), "RDD") == b"{F09RDD$\r"


def test_the_slave_prefix_is_not_part_of_the_checksum():
    assert codec.request(Target("F", 9, slave=True), "RDD") == b"|{F09RDD$\r"


def test_the_capture_of_a_real_probe():
    captures = json.loads(shared_file("captures.json").read_text(encoding="utf-8"))
    (capture,) = [each for each in captures if each["family"] == "rotronic"]
    anyone, expected = Target(" ", 99), capture["decoded"]
    assert codec.request(anyone, "RDD", checked=False).hex() == capture["request_hex"]
    (frame,) = frames(bytes.fromhex(capture["reply_hex"]))
    message = codec.reply(frame, anyone, "RDD")
    assert (message.id, message.address) == (expected["id"], expected["address"])
    measurement = blocks.bare_probe(message.fields)
    values = measured(MODELS["hc2"], measurement, measurement.probes)
    assert values["probe1.humidity"] == Reading(expected["rh"])
    assert values["probe1.temperature"] == Reading(expected["temperature"], unit("°C"))
    assert (values["probe1.humidity_trend"], values["probe1.temperature_trend"]) == (3, 1)
    assert values["probe1.calculated"].quality is Quality.CONFIGURATION
    assert [values[name] for name in ("serial_number", "firmware", "description")] == [
        expected[name] for name in ("serial", "firmware", "name")
    ]


@pytest.mark.parametrize("check", range(0x20, 0x60))
def test_every_checksum_character_is_taken_and_no_other(check):
    candidates = (
        wire(f"{{H00sta V2.0a;0012345678;{chr(0x40 + n // 2)}{chr(0x40 + n - n // 2)};") for n in range(64)
    )
    (data,) = [each for each in candidates if each[-2] == check]
    (frame,) = frames(data)
    assert len(codec.decode(frame).fields) == 3
    for other in set(range(256)) - {check}:
        with pytest.raises(BadReply):
            codec.decode(frame[:-1] + bytes([other]))


@pytest.mark.parametrize(
    "frame",
    [
        wire("{H05RDD"),
        b"{H05RDD}\r",
        wire("{H06rdd 1;"),
        wire("{P05rdd 1;"),
        wire("{H05rds 1;"),
        b"{0061000001}",
    ],
)
def test_an_echo_and_the_replies_to_others_are_not_the_reply(frame):
    assert codec.reply(frame.removesuffix(b"\r"), Target("H", 5, slave=True), "RDD") is None


def test_the_framer_drops_junk_and_keeps_a_brace_in_a_name():
    reply = wire("{H00sta V2.0a;0012345678;Lab {east};")
    assert frames(b"\x00\r{junk{H00rdd 1;4" + reply + b"\n{0012345678}{0012345679}\r") == [
        reply[:-1],
        b"{0012345678}",
        b"{0012345679}",
    ]


@pytest.mark.parametrize("text", ["a;b", "a{b", "a\rb", "a}b", "a|b", "a\nb", "a–b", "a\x00b"])
def test_text_that_would_break_the_frame_is_refused(text):
    with pytest.raises(InvalidValue, match="character 2"):
        codec.request(Target("P", 0), "LF1", [text])


@pytest.mark.parametrize(
    ("label", "symbol"),
    [
        ("%rh", "%RH"),
        ("%rF", "%RH"),
        ("Aw", "aw"),
        ("°F", "°F"),
        ("\xf8C", "°C"),
        ("Â°C", "°C"),
        ("KJkg", "kJ/kg"),
        ("g/m3", "g/m³"),
        ("PSI", "psi"),
        ("abcd", "custom:abcd"),
    ],
)
def test_units(label, symbol):
    assert unit_of(label) is unit(symbol)


def test_the_clock_example_of_the_manual():
    assert replies.clock_text(341319857) == "2010-10-25T11:04:17"


def numbers_of(frame):
    message = codec.reply(frame, Target("H", 0), "RDD")
    if message is None:
        raise BadReply("not ours")
    measurement = blocks.measurement(message.fields, 2)
    values = measured(MODELS["hf8"], measurement, Inputs(2).place(measurement))
    bare = {name: getattr(value, "value", value) for name, value in values.items()}
    return {
        name: value
        for name, value in bare.items()
        if value is not None and not name.endswith(("description", "firmware"))
    }


def test_no_flipped_bit_changes_a_number_although_the_checksum_is_blind_to_two():
    (frame,) = frames(wire("{H00rdd " + HF8_FIELDS))
    right = numbers_of(frame)
    for place in range(len(frame)):
        for bit in range(8):
            damaged = bytearray(frame)
            damaged[place] ^= 1 << bit
            with suppress(BadReply):
                assert numbers_of(bytes(damaged)).items() <= right.items(), damaged


PARSERS = [
    blocks.bare_probe,
    partial(blocks.measurement, inputs=1),
    partial(blocks.measurement, inputs=2),
    replies.psychrometrics,
    replies.custom_results,
    replies.acknowledgement,
    partial(replies.formula_verdict, "HU1"),
    *(partial(replies.record, each) for each in (replies.SHORT_STATUS, replies.LONG_STATUS, replies.LOGGER)),
]
SAMPLES = [PROBE, HF8_FIELDS, PSYCHROMETRICS, status(), "dH;1.5;%rh;dT;---;K;", "1;0;27;60;0;", "5;"]
FIELDS = st.text(st.characters(max_codepoint=255), max_size=12) | st.sampled_from(
    ["", "---", "1", "2", "4", "5", "6", "²", "nan", "1e9", "9" * 5000, "custom:", "°", "-"]
)


@st.composite
def damaged_fields(draw):
    fields = [each.strip() for each in draw(st.sampled_from(SAMPLES)).split(";")[:-1]]
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(fields)))
        fields[start : start + draw(st.integers(0, 2))] = draw(st.lists(FIELDS, max_size=2))
    return fields


@given(damaged_fields())
def test_any_fields_give_a_result_or_our_error(fields):
    for parse in PARSERS:
        with suppress(BadReply, Refused):
            result = parse(fields)
            if isinstance(result, blocks.Measurement):
                assert "probe2.humidity" in measured(MODELS["hf8"], result, Inputs(2).place(result))


NOISE = st.lists(st.binary(max_size=20) | st.sampled_from([b"{", b"}", b"\r", b";", b"{H00rdd ", b"12"])).map(
    b"".join
)


@given(NOISE, st.integers(1, 40))
def test_a_reply_is_found_after_any_bytes_and_in_any_pieces(noise, size):
    reply = wire("{H00rdd " + HF8_FIELDS)
    stream, buffer, found = noise + reply, bytearray(), []
    for start in range(0, len(stream), size):
        buffer += stream[start : start + size]
        found += iter(partial(codec.cut_reply, buffer), None)
    assert (found[-1], buffer) == (reply[:-1], b"")
    for frame in found:
        with suppress(BadReply):
            codec.reply(frame, Target(" ", 99), "RDD")


@given(st.sampled_from(list(MODELS)), st.data(), st.lists(FIELDS, max_size=6), NOISE)
def test_the_simulator_takes_any_request(model, data, fields, noise):
    simulator = ADAPTER.simulator(Setup("device", 0, Options(model=model)))
    command = data.draw(st.sampled_from(sorted(MODELS[model].commands)))
    for frame in (noise, wire(f"{{ 99{command} {''.join(f'{each};' for each in fields)}")[:-1]):
        reply = simulator.respond(frame)
        assert reply is None or reply.startswith(b"{")
