import math
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.config.modbus_notation import WordOrder
from bridge.model.registers import REGISTER_WIDTHS, ModbusPlace
from bridge.outputs.modbus.encoding import codec_for


def codec(kind, order="ABCD", scale=1.0):
    return codec_for(ModbusPlace(0, kind, REGISTER_WIDTHS[kind] or 3, scale=scale), order)


@pytest.mark.parametrize(
    ("kind", "value", "abcd", "cdab", "badc", "dcba"),
    [
        ("float32", 123.456, "42f6e979", "e97942f6", "f64279e9", "79e9f642"),
        ("uint32", 0x01020304, "01020304", "03040102", "02010403", "04030201"),
        ("int32", -2, "fffffffe", "fffeffff", "fffffeff", "feffffff"),
        (
            "float64",
            math.pi,
            "400921fb54442d18",
            "2d18544421fb4009",
            "0940fb214454182d",
            "182d4454fb210940",
        ),
        ("uint16", 192, "00c0", "00c0", "00c0", "00c0"),
        ("string", "PT-1", *["50542d310000"] * 4),
    ],
)
def test_word_orders(kind, value, abcd, cdab, badc, dcba):
    for order, expected in {"ABCD": abcd, "CDAB": cdab, "BADC": badc, "DCBA": dcba}.items():
        assert codec(kind, order).encode(value) == (bytes.fromhex(expected), True)
        assert codec(kind, order).decode(bytes.fromhex(expected)) == value


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("float32", "7fc00000"),
        ("float64", "7ff8000000000000"),
        ("int16", "8000"),
        ("uint16", "ffff"),
        ("int32", "80000000"),
        ("uint32", "ffffffff"),
        ("int64", "8000000000000000"),
        ("uint64", "ffffffffffffffff"),
    ],
)
def test_sentinels(kind, expected):
    assert codec(kind).sentinel.hex() == expected


@pytest.mark.parametrize(
    ("kind", "scale", "value", "expected", "fits"),
    [
        ("int16", 10, 3276.7, "7fff", True),
        ("int16", 10, 3276.8, "7fff", False),
        ("int16", 1, -40000, "8000", False),
        ("uint16", 1, -0.4, "0000", True),
        ("uint16", 1, -1, "0000", False),
        ("int32", 1e300, 1e300, "7fffffff", False),
        ("int64", 1, 2**63 - 1, "7fffffffffffffff", True),
        ("float32", 1, -1e39, "ff7fffff", False),
        ("string", 1, "12345°", "313233343500", False),
    ],
)
def test_what_does_not_fit_saturates(kind, scale, value, expected, fits):
    assert codec(kind, scale=scale).encode(value) == (bytes.fromhex(expected), fits)


def test_a_scaled_write_has_no_binary_noise():
    assert codec("int16", scale=10).decode(b"\0\3") == 0.3


@given(
    st.sampled_from([kind for kind in REGISTER_WIDTHS if kind != "string"]),
    st.sampled_from(get_args(WordOrder)),
    st.floats(1e-300, 1e300),
    st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63 - 1),
)
def test_every_number_fills_its_registers(kind, order, scale, value):
    assert len(codec(kind, order, scale).encode(value)[0]) == 2 * REGISTER_WIDTHS[kind]
