"""Reads the cells that say where a value lies: its address, its table and its bit."""

import re
from dataclasses import dataclass
from unicodedata import normalize

from bridge.config.modbus_notation import TABLE_OF_DIGIT
from bridge.importing.answers import RowError, quoted
from bridge.importing.headers import squashed

_FUNCTIONS = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"} | dict.fromkeys(
    (3, 6, 10, 16, 22, 23), "holding"
)  # 10 is 16 in hexadecimal
_TABLE_WORDS = {
    "discrete": r".*discrete?(?!out).*|.*(digital|binary)input.*|.*input(status|bit|coil).*|di|1x+|.*离散.*",
    "holding": r".*holding.*|.*halte.*|hold|hr|h|4x+|analogoutputs?|.*保持.*",
    "input": r".*(input|eingangs)reg.*|inputs?|ir|3x+|analoginputs?|.*输入寄存器.*",
    "coil": r".*coil.*|(digital|discrete|binary)outputs?|do|co|0x+|.*线圈.*",
}
_FUNCTION = r"(?:\bfc|function code|\(function):? ?(?:0x)?0?"
_TITLES = {
    "holding": rf"holding[ -]?reg|^\W*holding\W*$|{_FUNCTION}3\b",
    "input": rf"input[ -]?reg|{_FUNCTION}4\b",
    "coil": rf"\bcoils?\b|{_FUNCTION}1\b",
    "discrete": rf"discrete inputs?|input status|{_FUNCTION}2\b",
}
# What can stand before the number: its table, and from what it counts if that is known.
_PREFIXES: dict[str, tuple[str, int | None]] = {
    **{f"{digit}{sign}": (TABLE_OF_DIGIT[digit], 1) for digit in "134" for sign in "x:"},
    **{f"{table}:": (table, None) for table in TABLE_OF_DIGIT.values()},
    "hr": ("holding", None), "ir": ("input", None), "di": ("discrete", None), "%mw": ("holding", 0),
}  # fmt: skip
_HEX = r"(?:0?x|\$|#|16#|&h)([0-9a-f]{1,5})|([0-9a-f]{1,5}) ?h"
_THOUSANDS = re.compile(r"^(\d{1,3})[,.' ](\d{3})$")
_FORM = re.compile(
    rf"(?:(?P<device>\d{{1,3}})!)?(?:(?P<prefix>{'|'.join(_PREFIXES)}) ?)?"
    r"(?P<first>(?:0?x|\$|#|16#|&h)?[0-9a-f]{1,6}(?: ?h)?)"
    r"(?: ?(?P<through>~|-|–|—|\.\.\.?|to|bis|/|,|&|\+) ?(?P<last>(?:0x)?[0-9a-f]{1,6}h?))?"
    r"(?: ?(?:[.:]b?|[.:,]? ?bit) ?(?P<bit>\d{1,3})(?:(?:-|~|\.\.)b?(?P<top>\d{1,2}))?(?P<half>[hl])?)?"
    r"(?: ?\((?:0x)?[0-9a-f]+h?\))?"
)
_BITS = re.compile(
    r"(?:bits?|b|d)? ?(\d{1,2})(?:[.,]0)?(?: ?(?:-|–|~|:|\.\.\.?|to) ?(?:bit|b|d)? ?(\d{1,2}))?"
)


@dataclass(slots=True)
class Address:
    """As it is written."""

    digits: str
    number: int
    is_hex: bool
    span: int | None = None  # how many addresses a range has
    table: str | None = None
    counts_from: int | None = None
    bit: int | None = None  # or, of a text, its length in bytes
    width: int | None = None  # of a range of bits
    low_byte_first: bool = False  # of a text
    device: str = ""


def parse_address(cell: str, bare_is_hex: bool = False) -> Address:
    text = _THOUSANDS.sub(r"\1\2", normalize("NFKC", cell).lower())
    if not (form := _FORM.fullmatch(text)):
        raise RowError(f"{quoted(cell)} is no address")
    digits, is_hex = _digits(form["first"], bare_is_hex)
    if not (is_hex or digits.isdecimal()):
        raise RowError(f"{quoted(cell)} is no decimal address")
    address = Address(digits, int(digits, 16 if is_hex else 10), is_hex, device=form["device"] or "")
    address.table, address.counts_from = _PREFIXES.get(form["prefix"], (None, None))
    if form["bit"]:
        address.bit, address.width = bit_span(form["bit"], form["top"])
        address.low_byte_first = form["half"] == "l"
    if last := form["last"]:
        if (
            form["through"] in "/,"
            and last.isdecimal()
            and len(last) <= 2
            and int(last) != address.number + 1
        ):
            address.bit = int(last)  # 40001/3, or 40001.3 with a decimal comma
        elif form["through"] == "+" and last == "1":
            address.span = 2
        else:
            address.span = _span(address, _digits(last, is_hex)[0], cell)
    return address


def _digits(text: str, bare_is_hex: bool) -> tuple[str, bool]:
    marked = re.fullmatch(_HEX, text)
    return (
        (marked[1] or marked[2], True)
        if marked
        else (re.sub(r"^(0?x|\W|16#|&h)| ?h$", "", text), bare_is_hex)
    )


def _span(address: Address, last: str, cell: str) -> int:
    # 40001-02 leaves out the digits that stay.
    last = address.digits[: max(len(address.digits) - len(last), 0)] + last
    if (address.is_hex or last.isdecimal()) and (
        end := int(last, 16 if address.is_hex else 10)
    ) >= address.number:
        return end - address.number + 1
    raise RowError(f"{quoted(cell)} is no range of addresses")


def bit_span(one: str, other: str | None) -> tuple[int, int | None]:
    """The lowest bit, and how many there are if it is a range."""
    if other is None:
        return int(one), None
    return min(int(one), int(other)), abs(int(one) - int(other)) + 1


def parse_bits(cell: str) -> tuple[int, int | None]:
    if not (form := _BITS.fullmatch(cell.lower())):
        raise RowError(f"{quoted(cell)} is no bit")
    return bit_span(form[1], form[2])


def table_named(cell: str) -> str | None:
    """By a word, or as in 4x."""
    key = squashed(cell)
    if key in ("3x4x", "4x3x") or ("holding" in key and "input" in key):
        return "holding"  # either gives the same
    return next((table for table, words in _TABLE_WORDS.items() if re.fullmatch(words, key)), None)


def parse_table(cell: str) -> str:
    """A bare digit is the first of an address such as 40001."""
    if table := table_named(cell) or TABLE_OF_DIGIT.get(cell):
        return table
    if re.match(r"(?i)fc|0[1-4]|0x0", cell):
        return parse_function(cell)
    raise RowError(f"{quoted(cell)} is no Modbus table")


def parse_function(cell: str) -> str:
    """One code or several, of which one that reads decides."""
    codes = re.findall(r"0x([0-9a-f]{1,2})\b|(?<![\d.])(0f|\d{1,2})(?![\dx])", cell.lower())
    numbers = [int(a, 16) if a else 15 if b == "0f" else int(b) for a, b in codes]
    if numbers and all(number in _FUNCTIONS for number in numbers):
        return _FUNCTIONS[min(numbers)]
    if table := table_named(cell):
        return table
    raise RowError(f"{quoted(cell)} is no function code that reads")


def table_in_title(title: str) -> str | None:
    """The table that a heading such as "Input registers" names. A sentence is not taken for one."""
    found = [table for table, words in _TITLES.items() if re.search(words, title.lower())]
    return found[0] if len(found) == 1 and len(title.split()) <= 8 else None
