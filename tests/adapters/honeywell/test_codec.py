"""The codec against the bytes of the manuals, and against any bytes."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.honeywell import codec, scale, status
from adapters.honeywell.codec import Banner, Bare, Binary, Echo, Reply
from adapters.honeywell.settings import SETTINGS, places
from bridge.plugin import BadReply
from tests.adapters.honeywell.support import simulator

TABLE_5_2 = b"@ABCDEFGHIJKLMNOPQRSTUVWXYZ[\\]^_`!\"#$%&'()j+,-./0123456789:;<=>?"


@pytest.mark.parametrize(
    ("data", "frame"),
    [
        (b"?01CP=15.458", Reply(True, 1, "CP", False, "15.458")),
        (b"?00CP=15.458", Reply(True, 0, "CP", False, "15.458")),
        (b"\n#23CP=- 16.437", Reply(False, 23, "CP", False, "- 16.437")),
        (b"#01CP!0.0000", Reply(False, 1, "CP", True, "0.0000")),
        (b"#01S=00052036", Reply(False, 1, "S", False, "00052036")),
        (b"?01S2=12", Reply(True, 1, "S2", False, "12")),
        (b"?01DU = INHG", Reply(True, 1, "DU", False, " INHG")),
        (b"\x1f07CT=24.5", Reply(False, 7, "CT", False, "24.5")),
        (b"\x00\xffx#02CP=1#01CP=14.5", Reply(False, 1, "CP", False, "14.5")),
        (b"#01A=#01CP=12", Reply(False, 1, "A", False, "#01CP=12")),
        (b"*01A=#01CP=12", Echo(b"*01A=#01CP=12")),
        (b"*99P1!", Echo(b"*99P1!")),
        (b"?01HPB_ _ 1200mBAR", Banner(True, 1, "HPB_ _ 1200mBAR")),
        (b"?00HPB_ _1200mBAR", Banner(True, 0, "HPB_ _1200mBAR")),
        (b"?01PPT_1_psid", Banner(True, 1, "PPT_1_psid")),
        (b" 14.458", Bare(" 14.458")),
        (b"{@#16", Binary(False, 1, False, False, 15478, False)),
        (b"{\xc0\xa3\xb16", Binary(False, 1, False, False, 15478, False)),
        (b"{@#16;", Binary(False, 1, False, False, 15478, True)),
        (b"^@PSA", Binary(True, 0, False, False, 66753, False)),
        (b"\n", None),
    ],
)
def test_frames(data, frame):
    assert codec.decode(data) == frame


@pytest.mark.parametrize(
    ("headers", "null", "flagged", "negative"),
    [
        (b"{\x11", False, False, False),
        (b"}\x12", False, False, True),
        (b"!\x13", False, True, False),
        (b"@\x14", False, True, True),
        (b"^", True, False, False),
        (b"&", True, False, True),
        (b"|", True, True, False),
        (b"%", True, True, True),
    ],
)
def test_all_eight_headers_and_their_alternates(headers, null, flagged, negative):
    for header in headers:
        frame = codec.decode(bytes([header]) + b"@#16")
        assert frame == Binary(null, 1, flagged, negative, 15478, False)
        assert codec.binary_counts(frame, signed=False, checksum=False) == (-15478 if negative else 15478)


@pytest.mark.parametrize("bits", range(64))
def test_every_binary_character_round_trips(bits):
    character = TABLE_5_2[bits : bits + 1]
    field = bits << 6 | bits
    assert codec.pack(b"{", 0, field, False) == b"{@@" + character * 2 + b"\r"
    assert codec.decode(b"{@@" + character * 2).field == field


@pytest.mark.parametrize(
    ("data", "signed", "counts"),
    [
        (b"{@???", False, None),
        (b"{A_??", False, None),
        (b"{@/??", False, 65535),
        (b"{@/??", True, None),
        (b"}@316", True, -15478),
        (b"}@316", False, -81014),
    ],
)
def test_binary_counts(data, signed, counts):
    assert codec.binary_counts(codec.decode(data), signed, checksum=False) == counts


@pytest.mark.parametrize(
    ("data", "signed", "checksum"),
    [(b"{@316", True, False), (b"}@#16", True, False), (b"{@#16", False, True), (b"{@#16;", False, False)],
)
def test_a_binary_reading_in_another_form_is_not_guessed_at(data, signed, checksum):
    with pytest.raises(BadReply):
        codec.binary_counts(codec.decode(data), signed, checksum)


@pytest.mark.parametrize(
    "data", [b"{@#16:", b"{@#1", b"{@*16", b"{@ 16", b"^@P@@@", b"#1CP=14.5", b"#01CP=14\x005", b"#01CP 14.5"]
)
def test_damaged_frames(data):
    with pytest.raises(BadReply):
        codec.decode(data)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("15.458", 15.458),
        (" 14.32", 14.32),
        ("-.0123", -0.0123),
        ("-  1.50", -1.5),
        ("+0.5", 0.5),
        ("351", 351),
    ],
)
def test_numbers(text, value):
    assert codec.measurement(text).value == value


@pytest.mark.parametrize("text", ["", ".", "-", "1 4.5", "14..5", "1e3", "nan", "14.5-", "1_0", "--1", "٣"])
def test_damaged_numbers(text):
    with pytest.raises(BadReply):
        codec.measurement(text)


def test_requests():
    assert codec.request(23, "P1") == b"*23P1\r"
    assert codec.request(1, "SP=ALL", alternate=True) == b"\x1c01SP=ALL\r"
    assert codec.stop_request(99) == b"$*99IN\r"
    assert codec.stop_request(1, alternate=True) == b"\x1d\x1c01IN\r"
    assert codec.pack(b"~", 1, 42500, checksum=False) == b"~@jXD\r"
    assert codec.pack(b"~", 1, 42500, checksum=True) == b"~@jXD<\r"  # 62 + 0 + 42 + 24 + 4 + 60 = 192


def test_a_glitch_after_a_reply_does_not_begin_a_frame():
    buffer = bytearray(b"#01CP=1.0\r\n\x00")
    assert [codec.REPLY_FRAMER(buffer), codec.REPLY_FRAMER(buffer), buffer] == [b"#01CP=1.0", None, b""]


@given(st.integers(0, 89), st.integers(0, codec.NO_DATA), st.integers(1, 5), st.integers(0, 5))
def test_the_checksum_catches_any_flipped_bit_of_the_data(address, field, place, bit):
    data = bytearray(codec.pack(b"{", address, field, checksum=True)[:-1])
    assert codec.decode(bytes(data)) == Binary(False, address, False, False, field, True)
    data[place] ^= 1 << bit
    with pytest.raises(BadReply):
        codec.decode(bytes(data))


PIECES = [
    b"#",
    b"?",
    b"*",
    b"~",
    b"{",
    b"01",
    b"99",
    b"=",
    b"!",
    b".",
    b"-",
    b" ",
    b"0",
    b"7",
    b"\r",
    b"WE\r*01",
]
WORDS = [b"CP", b"ID", b"ALT", b"CAL", b"SET", b"R", b"S", b"M", *{each.code.encode() for each in SETTINGS}]
NEARLY_FRAMES = st.lists(st.sampled_from(PIECES + sorted(WORDS)) | st.binary(max_size=2), max_size=12).map(
    b"".join
)


@given(st.binary(max_size=4096) | NEARLY_FRAMES)
def test_any_bytes_give_frames_or_a_bad_reply(data):
    buffer = bytearray(data + b"\r")
    while (frame := codec.REPLY_FRAMER(buffer)) is not None:
        with suppress(BadReply):
            assert isinstance(codec.decode(frame), codec.Frame | None)
    assert not buffer


@given(st.text(max_size=40) | st.text("0123456789.-+ RMSCNOFEXpsid", max_size=8))
def test_any_text_gives_a_value_or_a_bad_reply(text):
    for parse in (codec.measurement, status.word, scale.factory_range):
        with suppress(BadReply):
            parse(text)
    for setting in SETTINGS:
        with suppress(BadReply):
            value = setting.form.decode(places(setting.code, text)[setting.place])
            assert type(value).__name__ in setting.form.type.value


@given(st.sampled_from(["hpb", "ppt"]), st.sampled_from(sorted(WORDS)), NEARLY_FRAMES)
def test_the_simulator_survives_any_command(model, code, value):
    unit = simulator(model=model)
    for frame in (value, b"*01WE", b"*01" + code + b"=" + value, b"*99P1", b"*99P3", b"*99RS=="):
        reply = unit.respond(frame)
    assert reply.endswith(b"*99RS==\r")
