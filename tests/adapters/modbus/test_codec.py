"""The literal frames are the examples of the Modbus application protocol 1.1b3, section 6."""

import math
import struct

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from adapters.modbus import ADAPTER, codec
from adapters.modbus.blocks import Block, plan
from adapters.modbus.encodings import shortest_float32s
from adapters.modbus.parameters import Options
from adapters.modbus.sources import NUMBERS, ORDERS, TABLES, parse_source
from bridge.plugin import BadReply, BridgeError, InvalidValue, Quality, Setup, bad, shortest_float32

h = bytes.fromhex


def block(*sources, order="ABCD"):
    (only,) = plan([parse_source(each, order) for each in sources], Options())
    return only


def frames(framer, *pieces):
    buffer, found = bytearray(), []
    for piece in pieces:
        buffer += piece
        while (frame := framer(buffer)) is not None:
            found.append(frame)
    assert len(buffer) < 270
    return found


def test_reading_registers():
    read = block("holding:107:uint16", "holding:108:uint16", "holding:109:uint16")
    assert read.query.pdu == h("03 006B 0003")
    reply = h("03 06 022B 0000 0064")
    assert read.query.answered_by(reply)
    assert list(read.unpack(read.query.data(reply)).values()) == [555, 0, 100]
    assert not read.query.answered_by(reply[:-1])
    assert block("input:8:uint16").query.pdu == h("04 0008 0001")


def test_reading_bits():
    read = block(*(f"coil:{address}" for address in range(19, 38)))
    assert read.query.pdu == h("01 0013 0013")
    states = read.unpack(read.query.data(h("01 03 CD 6B 05"))).values()
    assert "".join(str(int(state)) for state in states) == "1011001111010110101"
    assert block("discrete:196").query.pdu == h("02 00C4 0001")


@pytest.mark.parametrize(
    ("source", "value", "multiple", "sent", "reply"),
    [
        ("coil:172", True, False, "05 00AC FF00", "05 00AC FF00"),
        ("coil:172", False, False, "05 00AC 0000", "05 00AC 0000"),
        ("coil:19", True, True, "0F 0013 0001 01 01", "0F 0013 0001"),
        ("holding:1:uint16", 3, False, "06 0001 0003", "06 0001 0003"),
        ("holding:1:int16", -2, True, "10 0001 0001 02 FFFE", "10 0001 0001"),
        ("holding:1:uint32", 0x000A0102, False, "10 0001 0002 04 000A 0102", "10 0001 0002"),
        ("holding:1:string:2", "abc", False, "10 0001 0002 04 6162 6300", "10 0001 0002"),
        ("holding:4:bit:3", True, False, "16 0004 FFF7 0008", "16 0004 FFF7 0008"),
        ("holding:4:bit:3", False, False, "16 0004 FFF7 0000", "16 0004 FFF7 0000"),
    ],
)
def test_writes(source, value, multiple, sent, reply):
    query = codec.write_query(parse_source(source), value, multiple)
    assert query.pdu == h(sent)
    assert query.answered_by(h(reply))
    assert not query.answered_by(h(reply)[:-1] + b"\x77")


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("holding:0:uint16", -1),
        ("holding:0:float32", 1e39),
        ("holding:0:string:1", "°C"),
        ("holding:0:string:2", "a\0b"),
        ("holding:0:chars:2", "abc"),
        ("holding:0:bcd16", 10000),
        ("holding:0:bcd32", -1),
        ("holding:0:uint48", 2**48),
        ("holding:0:int48", 2**47),
        ("holding:0:float16", 70000.0),
    ],
)
def test_a_value_that_does_not_fit_is_refused(source, value):
    with pytest.raises(InvalidValue):
        codec.write_query(parse_source(source), value)


@pytest.mark.parametrize(
    ("kind", "order", "data", "value"),
    [
        ("float32", "ABCD", "449A 522B", 1234.5677),
        ("float32", "CDAB", "522B 449A", 1234.5677),
        ("float32", "BADC", "9A44 2B52", 1234.5677),
        ("float32", "DCBA", "2B52 9A44", 1234.5677),
        ("float32", "ABCD", "3DCC CCCD", 0.1),
        ("float64", "ABCD", "4009 21FB 5444 2D18", math.pi),
        ("float64", "CDAB", "2D18 5444 21FB 4009", math.pi),
        ("uint64", "BADC", "0201 0403 0605 0807", 0x0102030405060708),
        ("int64", "DCBA", "FEFF FFFF FFFF FFFF", -2),
        ("int32", "CDAB", "FFFE FFFF", -2),
        ("uint32", "ABCD", "FFFF FFFE", 2**32 - 2),
        ("int16", "DCBA", "FFFE", -2),
        ("uint16:BADC", "ABCD", "3412", 0x1234),
        ("float32:cdab", "DCBA", "522B 449A", 1234.5677),
        ("string:3", "DCBA", "4142 4300 0000", "ABC"),
        ("string:2:BADC", "ABCD", "4241 0043", "ABC"),
        ("float16", "CDAB", "C500", -5.0),
        ("float16", "ABCD", "7BFF", 65504.0),
        ("uint48", "ABCD", "8102 0304 0506", 0x810203040506),
        ("uint48", "CDAB", "0506 0304 8102", 0x810203040506),
        ("uint48", "BADC", "0281 0403 0605", 0x810203040506),
        ("int48", "ABCD", "FFFF FFFF FFFE", -2),
        ("int48", "DCBA", "FEFF FFFF FFFF", -2),
        ("bcd16", "CDAB", "3456", 3456),
        ("bcd32", "ABCD", "0012 3456", 123456),
        ("bcd32", "CDAB", "5678 1234", 12345678),
        ("chars:4", "CDAB", "0050 004D 0035 0000", "PM5"),
        ("chars:2:BADC", "ABCD", "5000 4D00", "PM"),
    ],
)
def test_types_and_word_orders(kind, order, data, value):
    name = f"holding:0:{kind}"
    assert block(name, order=order).unpack(h(data)) == {name: value}
    assert parse_source(name, order).pack(value) == h(data)


def test_sources_may_overlap_and_leave_gaps():
    expected = {"input:0:uint32": 0x8001_0002, "input:0:int16": -32767, "input:0:bit:15": True}
    expected |= {"input:0:bit:1": False, "input:3:string:1": "°C"}
    assert block(*expected).unpack(h("8001 0002 DEAD B043")) == expected


@pytest.mark.parametrize(
    ("kind", "data", "quality"),
    [
        ("bcd16", "12A4", Quality.CONFIGURATION),
        ("bcd16", "FFFF", Quality.SENSOR_FAILURE),
        ("bcd32", "0000 FFFF", Quality.CONFIGURATION),
        ("bcd32", "FFFF FFFF", Quality.SENSOR_FAILURE),
        ("chars:2", "504D 3500", Quality.CONFIGURATION),
    ],
)
def test_registers_that_are_not_of_the_type_are_bad(kind, data, quality):
    assert list(block(f"input:0:{kind}").unpack(h(data)).values()) == [bad(quality)]


@pytest.mark.parametrize(
    ("kind", "limits"),
    [
        ("int16", (-32768, 32767)),
        ("uint32", (0, 2**32 - 1)),
        ("int48", (-(2**47), 2**47 - 1)),
        ("uint64", (0, 2**64 - 1)),
        ("bcd16", (0, 9999)),
        ("bcd32", (0, 99_999_999)),
        ("float16", None),
        ("bit:0", None),
    ],
)
def test_an_integer_type_states_what_it_holds(kind, limits):
    assert ADAPTER.other_parameter(Options(), f"input:0:{kind}").integer_limits == limits


ENRON = Options(wide_registers=[[5001, 5999], [7001, 7999]])


def test_a_wide_register_is_one_address_of_four_bytes():
    expected = {"holding:7001:float32": 230.5, "holding:7002:int32": -2, "holding:7004:string:1": "FLOW"}
    (read,) = plan(map(ENRON.source, expected), ENRON)
    assert read.query.pdu == h("03 1B59 0004")
    reply = h("03 10 43668000 FFFFFFFE DEADBEEF 464C4F57")
    assert read.query.answered_by(reply)
    assert read.unpack(read.query.data(reply)) == expected
    assert codec.write_query(ENRON.source("holding:7001:float32"), 230.5).pdu == h("10 1B59 0001 04 43668000")


def test_a_request_keeps_to_one_width_and_to_the_size_of_a_reply():
    names = ["holding:5000:uint16", *(f"holding:{address}:uint32" for address in range(5001, 5071))]
    blocks = plan(map(ENRON.source, names), ENRON)
    assert [(each.address, each.count) for each in blocks] == [(5000, 1), (5001, 62), (5063, 8)]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("holding:5001:uint16", "32 bits"),
        ("holding:5000:float32", "partly"),
        ("holding:5999:int64", "partly"),
    ],
)
def test_a_source_that_does_not_fit_wide_registers_says_why(source, cause):
    with pytest.raises(InvalidValue, match=cause):
        ADAPTER.other_parameter(ENRON, source)


def test_a_uint64_beyond_a_tags_integer_is_bad():
    read = block("input:0:uint64", "input:4:uint64")
    assert list(read.unpack(b"\xff" * 8 + b"\x80" * 8).values()) == [
        bad(Quality.SENSOR_FAILURE),
        bad(Quality.CONFIGURATION),
    ]


@pytest.mark.parametrize(
    ("addresses", "options", "expected"),
    [
        ([0, 2, 12, 23], {}, [(0, 14), (23, 2)]),
        ([0, 2, 5], {"max_gap": 0}, [(0, 4), (5, 2)]),
        (range(0, 130, 2), {}, [(0, 124), (124, 6)]),
        (range(0, 8, 2), {"max_registers": 5}, [(0, 4), (4, 4)]),
    ],
)
def test_neighbours_share_a_request(addresses, options, expected):
    sources = [parse_source(f"holding:{address}:float32") for address in addresses]
    assert [(each.address, each.count) for each in plan(sources, Options(**options))] == expected


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("40001", "no Modbus source"),
        ("holding:100", "needs a type"),
        ("holding:400001:uint16", "counted from 0"),
        ("holding:-1:uint16", "counted from 0"),
        ("holding:65535:uint32", "past the last register"),
        ("holding:0:float", "float64 or float32 or float16"),
        ("holding:0:string", "length in registers"),
        ("holding:0:bit:16", "0 to 15"),
        ("holding:0:uint32:ACBD", "no word order"),
        ("holding:0:string:2:CDAB", "ABCD or BADC"),
        ("coil:0:uint16", "takes no type"),
    ],
)
def test_a_wrong_source_says_why(source, cause):
    with pytest.raises(InvalidValue, match=cause):
        ADAPTER.other_parameter(Options(), source)


REPLY = h("11 03 06 AE41 5652 4340 49AD")


def test_frames():
    assert codec.RTU.encode(h("03 006B 0003"), 0x11, 0) == h("11 03 006B 0003 7687")
    assert codec.rtu_pdu(REPLY, 0x11) == REPLY[1:-2]
    assert codec.rtu_pdu(REPLY, 0x12) is None
    tcp = h("0001 0000 0005 FF 03 02 0007")
    assert frames(codec.tcp_frame, b"\xff\xff" + tcp[:3], tcp[3:] + tcp) == [tcp, tcp]


@pytest.mark.parametrize("junk", ["", "00", "FF", "55 03", "AA BB CC DD EE"])
def test_an_rtu_reply_is_found_after_stray_bytes_and_in_pieces(junk):
    for reply in (REPLY, codec.RTU.encode(h("04 02 0007"), 2, 0), codec.RTU.encode(h("83 02"), 3, 0)):
        data = h(junk) + reply + reply
        assert frames(codec.RTU_REPLIES, data)[-2:] == [reply, reply]
        assert frames(codec.RTU_REPLIES, *(bytes([byte]) for byte in data)).count(reply) == 2


def test_a_frame_inside_a_replys_data_is_only_data():
    reply = codec.RTU.encode(h("03 0C") + REPLY + b"\0", 0x11, 0)
    assert frames(codec.RTU_REPLIES, *(bytes([byte]) for byte in reply)) == [reply]


def test_no_flipped_bit_gives_a_reply():
    for bit in range(8 * len(REPLY)):
        for frame in frames(codec.RTU_REPLIES, (int.from_bytes(REPLY) ^ 1 << bit).to_bytes(len(REPLY))):
            with pytest.raises(BadReply):
                codec.rtu_pdu(frame, 0x11)


noise = st.binary(max_size=300) | st.lists(st.integers(0, 8), max_size=300).map(bytes)
kinds = st.sampled_from([*NUMBERS, "string:3", "chars:2", "bit:9"])
register_sources = st.builds("holding:{}:{}".format, st.integers(0, 30), kinds)


@given(st.lists(noise, max_size=4))
def test_any_bytes_can_be_framed(pieces):
    for framer in (codec.tcp_frame, codec.RTU_REPLIES, codec.RTU_REQUESTS):
        assert sum(map(len, frames(framer, *pieces))) <= sum(map(len, pieces))


@given(st.lists(st.sampled_from([*TABLES, *NUMBERS, *ORDERS, "bit", "string", "7"]) | st.text(), max_size=6))
def test_any_text_is_a_source_or_an_error(parts):
    try:
        source = parse_source(":".join(parts))
    except InvalidValue:
        return
    assert Block([source]).count == source.count


@given(
    st.sets(register_sources, min_size=1), st.sampled_from(list(ORDERS)), st.binary(min_size=80, max_size=80)
)
def test_a_block_gives_each_source_what_it_would_get_alone(names, order, memory):
    def read(each):
        assert not any(marker.head == each.query.head for marker in each.markers)
        return each.unpack(memory[2 * each.address :][: 2 * each.count])

    sources = [parse_source(name, order) for name in names]
    together = {name: repr(value) for each in plan(sources, Options()) for name, value in read(each).items()}
    assert together == {each.name: repr(read(Block([each]))[each.name]) for each in sources}


@given(st.sampled_from([1, 2, 3, 4, 5, 6, 8, 15, 16, 22, 43]), noise, st.sets(register_sources, max_size=5))
def test_any_request_gets_a_reply_from_the_simulator(function, data, names):
    options = Options()
    parameters = {name: ADAPTER.other_parameter(options, name) for name in (*names, "coil:1")}
    simulator = ADAPTER.simulator(Setup("d", 1, options, scheme="modbus-tcp", parameters=parameters))
    for body in (
        data[:250],
        b"\0" + data[:1] + b"\0" + data[1:2],
        b"\0" + data[:1] + h("0001 02") + data[1:3],
    ):
        reply = simulator.respond(codec.TCP.encode(bytes([function]) + body, 1, 9))
        assert frames(codec.tcp_frame, reply) == [reply]
        assert reply[7] & 0x7F == function


@given(st.binary(max_size=8))
def test_any_reply_gives_values_or_an_error(tail):
    read = block("holding:0:float32")
    for pdu in (tail, h("03 04") + tail[:4], h("83") + tail[:1]):
        if read.query.answered_by(pdu):
            try:
                assert read.unpack(read.query.data(pdu)).keys() == {"holding:0:float32"}
            except BridgeError:
                assert pdu[0] == 0x83


def test_the_simulator_sets_the_top_bit_of_a_signed_status_word():
    name = "input:0:int16"
    parameters = {name: ADAPTER.other_parameter(Options(), name)}
    simulator = ADAPTER.simulator(Setup("d", 1, Options(), parameters=parameters))
    simulator.set(name, 1)
    for on, word in ((True, "8001"), (False, "0001")):
        simulator.set_bit(name, 15, on)
        assert simulator.respond(h("01 04 0000 0001 31CA"))[3:5] == h(word)


@given(st.lists(st.floats(width=32)))
@example([3.3999999521443642e38, -3.4028234663852886e38])
def test_a_block_of_floats_is_shortened_as_each_would_be_alone(values):
    assert repr(shortest_float32s(values)) == repr([shortest_float32(each) for each in values])


def test_the_largest_float32_is_the_number_that_manuals_give_for_no_reading():
    data = bytes.fromhex("7f7fffff")
    assert shortest_float32s(struct.unpack(">f", data)) == [3.4028235e38]


def test_floats_of_every_size_and_at_every_power_of_ten_are_shortened_as_each_would_be_alone():
    powers = struct.unpack(">83I", struct.pack(">83f", *(10.0**exponent for exponent in range(-44, 39))))
    words = [*range(0, 2**32, 99_991), *(word + step for word in powers for step in range(-3, 4))]
    values = struct.unpack(f">{len(words)}f", struct.pack(f">{len(words)}I", *words))
    assert list(map(repr, shortest_float32s(values))) == [repr(shortest_float32(each)) for each in values]
