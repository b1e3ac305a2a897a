"""The ways in which tables name the type of a value."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from unicodedata import normalize

from bridge.config.modbus_notation import WORD_ORDERS

LITTLE = "little"  # an order that some mean as CDAB and others as DCBA
NUMBER_KINDS = ("int", "uint", "float", "bcd", "magnitude", "number")


@dataclass(frozen=True)
class Type:
    # One of NUMBER_KINDS, or bool, string or chars. A magnitude has a sign bit; a `number` does not say more.
    kind: str
    bits: int | None = None  # None where the name leaves it open, as INT does
    order: str | None = None
    characters: int | None = None  # of a text


_NAMES = {
    Type("bool"): "bool boolean bit binary digital coil discrete flag 1bit onoff 布尔",
    Type("uint", 8): "byte ubyte uchar unsignedchar usint",
    Type("int", 8): "sbyte signedchar signedbyte",
    Type("uint", 16): "word ushort uword unsignedshort unsignedshortint unsignedword wort",
    Type("int", 16): "short signedshort shortint sword signedword",
    Type("uint", 32): "dword udint ulong unsignedlong doubleword udword unsignedlongint ulongint",
    Type("int", 32): "dint long signedlong longint slong",
    Type("uint", 64): "qword lword ulint ulonglong unsignedlonglong",
    Type("int", 64): "lint llong longlong",
    Type("float", 16): "half",
    Type(
        "float", 32
    ): "float real single f fp floatingpoint ieee754 ieeefloat ieee754float floatieee754 浮点",
    Type("float", 64): "double lreal doublefloat",
    Type("bcd", 16): "bcd",
    Type("bcd", 32): "lbcd dbcd",
    Type("int"): "int integer signed signedint signedinteger sint",
    Type(
        "uint"
    ): "uint unsigned unsignedint unsignedinteger enum enumeration bitfield bitmap bitmask bits flags",
    Type("string"): "string str ascii text utf8 char",
}
_BY_NAME = {name: each for each, names in _NAMES.items() for name in names.split()} | {
    "sunssf": Type("int", 16)
}
# What stands before or after a number of bits.
_SIZED = {
    "uint": "u|ui|uint|unsigned|unsignedint|unsignedinteger|uinteger|intu|word|dword|enum|e|bitfield|bitmap"
    "|bitmask|bits|flags|bool|acc|hex|raw|无符号(整[数型])?",
    "int": "s|i|si|sint|int|integer|signed|signedint|signedinteger|ints|有符号(整[数型])?",
    "float": "f|fp|float|real|floatingpoint|ieeefloat|浮点[数型]?",
    "bcd": "bcd",
    "magnitude": "sm",
    "number": "",
}
_WIDTHS = {"float": (16, 32, 64), "bcd": (16, 32)}
_INTEGER_WIDTHS = (*range(1, 17), 32, 48, 64)
# Python's struct codes, which have their order before them.
_STRUCT = {"h": "s16", "H": "u16", "i": "s32", "I": "u32", "l": "s32", "L": "u32", "q": "s64", "Q": "u64"} | {
    "f": "f32",
    "d": "f64",
}
_ORDER_WORDS = {
    "ABCD": "abcd|abcdefgh|be|big|bigendian|(high|hi)(word)?first|hilo|highlow|msw(first|lsw)?|msbfirst",
    "CDAB": "cdab|ghefcdab|sw|words?swap(ped)?|swap(ped)?words?"
    "|(low|lo)wordfirst|lohi|lowhigh|lsw(first|msw)?",
    "BADC": "badc|badcfehg|sb|bytes?swap(ped)?|swap(ped)?bytes?",
    "DCBA": "dcba|hgfedcba",
    LITTLE: "le|little|littleendian|lsbfirst",
}
_ENDS_IN_ORDER = re.compile(f"(.+?)({'|'.join(_ORDER_WORDS.values())})")
_SIZED_NAME = r"(\D*)(\d{1,2})(sm|s|u)?((?:bit|byte|位)(?:s(?!igned))?)?(\D*)"
_TEXT = re.compile(r"(?:string|str|ascii|text|utf8|char|c)(\d{1,3})|(\d{1,3})(?:chars?|characters|ascii)")


def parse_order(cell: str) -> str | None:
    key = re.sub(r"[\W_]", "", cell.lower())
    return next((order for order, words in _ORDER_WORDS.items() if re.fullmatch(words, key)), None)


@lru_cache(maxsize=1024)
def parse_type(cell: str) -> Type | None:
    if (code := re.fullmatch(r"([<>!])(\w)", cell)) and code[2] in _STRUCT:
        found = _plain_type(_STRUCT[code[2]])
        return found and replace(found, order="DCBA" if code[1] == "<" else "ABCD")
    text = normalize("NFKC", cell).lower()
    if own := re.fullmatch(r"(string|chars):(\d{1,3})", text):  # as a source has it, in registers
        return Type(own[1], characters=int(own[2]) * (2 if own[1] == "string" else 1))
    key = re.sub(r"[\W_]", "", text.removesuffix("_t"))
    if text_type := _TEXT.fullmatch(key):
        return Type("string", characters=int(text_type[1] or text_type[2]))
    if re.search(r"\[\d+\]|[x*×] ?\d", text):
        return None  # an array, or a scale
    if found := _plain_type(key):
        return found
    if (parts := _ENDS_IN_ORDER.fullmatch(key)) and (found := _plain_type(parts[1])):
        return replace(found, order=parse_order(parts[2]))
    return None


def _plain_type(key: str) -> Type | None:
    if key in _BY_NAME:
        return _BY_NAME[key]
    sized = re.fullmatch(_SIZED_NAME, key.replace("ieee754", ""))
    if not sized or key.isdecimal():
        return None
    word = sized[1] + (sized[3] or "") + sized[5]
    bits = int(sized[2]) * (8 if (sized[4] or "").startswith("byte") else 1)
    kind = next((kind for kind, words in _SIZED.items() if re.fullmatch(words, word)), None)
    # U2 and I4 count bytes as often as bits.
    if bits < 8 and not sized[4]:
        return None
    return Type(kind, bits) if kind and bits in _WIDTHS.get(kind, _INTEGER_WIDTHS) else None


def parse_given_type(text: str) -> Type | None:
    """The TYPE of --type, which may end in a word order as a source does."""
    name, _, order = text.rpartition(":")
    if order.upper() in WORD_ORDERS and (found := parse_type(name)):
        return replace(found, order=order.upper())
    found = parse_type(text)
    return (
        None if found and found.kind in NUMBER_KINDS and (not found.bits or found.kind == "number") else found
    )
