import math
from contextlib import suppress
from functools import partial
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.hart import ADAPTER, addresses, codec, fields, ip_codec
from adapters.hart.codec import Frame, Kind
from adapters.hart.declarations import DataField, FieldType
from adapters.hart.parameters import Options
from bridge.plugin import BadReply, InvalidValue, Setup
from tests.adapters.hart.support import ADDRESS, floats, frame, reply, request, st800_setup

PV = reply(1, b"\x0c" + floats(1.5))
FRAMES = st.builds(
    Frame,
    st.sampled_from([Kind.REPLY, Kind.BURST]),
    (st.binary(min_size=1, max_size=1) | st.binary(min_size=5, max_size=5)).map(codec.bare_address),
    st.integers(0, 255),
    st.binary(max_size=codec.MAX_DATA),
    st.booleans(),
    st.integers(0, 255),
    st.integers(0, 255),
    st.booleans(),
)
# Plain random bytes would hardly ever begin a frame.
NOISE = st.lists(
    st.sampled_from([b"\xff\xff", b"\xff\xff\x86", b"\xff\xff\x06", PV[:9]]) | st.binary(max_size=20)
)


def cut(*pieces):
    buffer, frames = bytearray(), []
    for piece in pieces:
        buffer += piece
        frames += iter(partial(codec.take_frame, buffer), None)
        assert len(buffer) <= 270
    return frames


def sound(frames):
    for each in frames:
        with suppress(BadReply):
            yield codec.parse(each)


@pytest.mark.parametrize(
    "before",
    [b"", b"\x00\x13\xff", b"\xff\xff\x86\x97\x20\x0a\x1b\x2c\x01\xf0", PV[:14], PV[:-1], request(1)],
)
def test_a_reply_is_found_after_junk_a_cut_off_frame_or_an_echo(before):
    for pieces in ([before + PV + b"\0\0"], [bytes([byte]) for byte in before + PV]):
        assert list(sound(cut(*pieces)))[-1].data == b"\x0c" + floats(1.5)


def test_expansion_bytes_are_skipped():
    raw = frame(0xC6, ADDRESS + b"\x01\x02", 1, b"\0\0data")
    assert codec.parse(*cut(raw)).data == b"data"


def test_no_single_flipped_bit_passes():
    for bit in range(5 * 8, len(PV) * 8):
        damaged = bytearray(PV)
        damaged[bit // 8] ^= 1 << bit % 8
        assert not list(sound(cut(bytes(damaged))))


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        (PV, True),
        (reply(1, address=b"\xd7" + ADDRESS[1:]), True),  # the device is in burst mode
        (reply(1, address=b"\x17" + ADDRESS[1:]), False),  # to the other master
        (reply(1, address=ADDRESS[:4] + b"\x2d"), False),
        (reply(1, delimiter=0x81), False),
        (reply(3), False),
        (request(1), False),
    ],
)
def test_a_reply_is_matched_by_kind_master_address_and_command(raw, expected):
    assert codec.answers(codec.parse(raw), codec.parse(request(1))) is expected


@pytest.mark.parametrize(
    "raw", [request(176, b"\0s3cr"), reply(211, b"\0\x0as3cr\5"), reply(178, b"\x07s3cr")]
)
def test_redaction_hides_a_password_and_the_check_byte_even_in_a_damaged_frame(raw):
    damaged = raw[:11] + b"\x01" + raw[12:]
    for each in (raw, raw[5:], damaged, raw[:-1]):
        assert b"s3" not in ADAPTER.redact(each)
        assert ADAPTER.redact(each).endswith(b"*****")
    assert ADAPTER.redact(PV) == PV


@pytest.mark.parametrize(
    ("declared", "data", "value"),
    [
        ({"type": "packed", "size": 6}, "314c70c20820", "LT100"),
        ({"type": "packed", "size": 3}, "000000", ""),
        ({"type": "packed", "size": 3}, "ffffff", ""),
        ({"type": "text", "size": 5}, "c41b6100ee", "Ä?a"),
        ({"type": "text", "size": 2}, "ffff", ""),
        ({"type": "date"}, "080351", "1981-03-08"),
        ({"type": "date"}, "820820", ""),
        ({"type": "date"}, "000000", ""),
        ({"type": "datetime", "first_year": 2000}, "1f0171173b", "2013-01-31T23:59"),
        ({"type": "datetime", "first_year": 2000}, "1f010d173b", "2013-01-31T23:59"),
        ({"type": "count"}, "00080520", 525600.0),
        ({"type": "count"}, "49005200", 525600.0),
        ({"type": "int", "size": 2}, "fffe", -2),
        ({"type": "float"}, "3dcccccd", 0.1),
    ],
)
def test_fields_decode(declared, data, value):
    assert fields.decode(DataField(**declared), bytes.fromhex(data)) == value


@pytest.mark.parametrize(
    ("declared", "value"),
    [
        ({"type": "packed", "size": 3}, "ABCDE"),
        ({"type": "packed", "size": 3}, "ß"),
        ({"type": "text", "size": 4}, "€"),
        ({"type": "date"}, "2026-02-30"),
        ({"type": "date"}, "2156-01-01"),
        ({"type": "float"}, 1e39),
        ({"type": "uint"}, 256),
        ({"type": "hex"}, "zz"),
    ],
)
def test_what_does_not_fit_is_refused_without_being_quoted(declared, value):
    with pytest.raises(InvalidValue) as error:
        fields.encode("field", DataField(**declared), value)
    assert str(value) not in str(error.value)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("08", 8),
        ("tag: pt-101", "tag:PT-101"),
        ("long_tag:Boiler: feed", "long_tag:Boiler: feed"),
        ("0x97200a1b2c", "17-20-0A-1B-2C"),
        ("17:20:0a:1b:2c", "17-20-0A-1B-2C"),
    ],
)
def test_an_address_has_one_spelling(text, address):
    assert addresses.canonical(text) == address


@pytest.mark.parametrize("text", ["64", "-1", "PT-101", "tag:", "tag:NINECHARS", "00-00-00-00-00", "٣"])
def test_a_wrong_address_is_refused(text):
    with pytest.raises(InvalidValue):
        addresses.canonical(text)


@given(FRAMES)
def test_any_frame_survives_the_wire(sent):
    assert list(sound(cut(sent.encode(5)))) == [sent]


@given(NOISE)
def test_any_bytes_give_frames_or_bad_reply_in_a_bounded_buffer(pieces):
    for each in (*cut(*pieces), b"".join(pieces)):
        assert len(ADAPTER.redact(each)) == len(each)
        with suppress(BadReply):
            assert codec.parse(each).kind in Kind


@given(st.binary(max_size=80))
def test_any_data_gives_a_result_or_bad_reply(data):
    decoders = (
        codec.identity, codec.primary_variable, codec.current_and_percent, codec.current_and_variables,
        codec.variables_with_status, codec.device_variables, codec.device_count, codec.sub_device_address,
        ip_codec.idle_limit,
    )  # fmt: skip
    for decode in decoders:
        with suppress(BadReply):
            assert decode(data) is not None
    for command in st800_setup().options.commands.values():
        for name, part in fields.split(command.fields, data).items():
            value = fields.decode(command.fields[name], part)
            assert not (isinstance(value, float) and math.isinf(value))


@given(st.sampled_from(get_args(FieldType)), st.data())
def test_any_value_is_encoded_to_its_width_or_refused(type_, data):
    field = DataField(type=type_, size=3 if type_ in ("packed", "text", "hex", "int") else 1)
    strategies = {"float": st.floats(), "int": st.integers(), "bool": st.booleans(), "string": st.text()}
    with suppress(InvalidValue):
        assert (
            len(fields.encode("f", field, data.draw(strategies[fields.FORMATS[type_].type]))) == field.width
        )


@given(st.sampled_from(["", "tag:", "long_tag:", "0x"]), st.text(max_size=40))
def test_any_text_gives_an_address_or_invalid_value(prefix, text):
    with suppress(InvalidValue):
        address = addresses.canonical(prefix + text)
        assert addresses.search_for(address).command in (0, 11, 21)


@given(st.lists(st.just(bytes.fromhex("01010300000300")) | st.binary(max_size=30)))
def test_any_stream_gives_messages_or_bad_reply(pieces):
    buffer = bytearray()
    with suppress(BadReply):
        for piece in pieces:
            buffer += piece
            while ip_codec.take_message(buffer):
                pass
            assert len(buffer) < ip_codec.MAX_MESSAGE


@given(st.booleans(), st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=40)), max_size=30))
def test_the_simulators_answer_any_request_with_a_sound_frame(st800, requests):
    simulator = ADAPTER.simulator(st800_setup() if st800 else Setup("device", 0, Options()))
    for command, data in [*requests, (3, b""), (15, b"")]:
        answer = simulator.respond(Frame(Kind.REQUEST, simulator.long_address, command, data).encode())
        assert codec.parse(answer).command == command if answer else command in (11, 21)
