"""Works out each row's source: its type, how many registers it takes, their order, and its bits."""

import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from bridge.config.modbus_notation import BIT_TABLES, WORD_ORDERS
from bridge.importing.answers import Answers, Report, RowError, quoted
from bridge.importing.datatypes import LITTLE, Type, parse_given_type, parse_order, parse_type
from bridge.importing.headers import squashed
from bridge.importing.numbering import Location
from bridge.importing.points import Point, Source
from bridge.importing.records import Record
from bridge.importing.scales import parse_scale
from bridge.model.errors import InvalidValue

BLANK = "blank"  # the name of an empty type, for --type
MAX_TYPE_QUESTIONS = 30
_COUNT_UNITS = {"bit": 1, "byte": 8, "reg": 16, "word": 16}
_NEGATIVE = re.compile(r"[-−–] ?[0-9]*[.,]?0*[1-9]")
_YES = ("yes", "y", "true", "1", "x", "signed", "s", "ja")
_SAY_NOTHING_OF_A_SIGN = ("word", "dword", "byte")
# Tables that use one of these are from a PLC or name their wide types, so that INT has 16 bits.
_PLC_NAMES = {"dint", "udint", "real", "word", "dword", "long", "ulong"}


def given_type(text: str) -> tuple[Type, Fraction]:
    """The TYPE[*SCALE] of --type."""
    name, scale = re.split(r"(?=[*/])|$", text.strip(), maxsplit=1)
    found = parse_given_type(name.strip())
    try:
        factor = parse_scale(scale.lstrip("* ") or "1", ".").number
    except RowError:
        factor = Fraction(0)
    if not found or not factor:
        raise InvalidValue(f"{text!r} is no type; write one such as uint16, int16*0.1 or float32:CDAB")
    return found, factor


def _key(name: str) -> str:
    return " ".join(name.casefold().split()) or BLANK


class Shapes:
    def __init__(self, rows: Sequence[tuple[Record, Location]], answers: Answers, report: Report) -> None:
        self._answers = answers
        self._report = report
        self._given = {_key(name): given_type(text) for name, text in answers.type.items()}
        self._at: dict[tuple[str, int], list[tuple[Record, Location]]] = defaultdict(list)
        for record, at in rows:
            self._at[at.table, at.address].append((record, at))
        self._addresses = sorted(self._at)
        registers = [(record, at) for record, at in rows if at.table not in BIT_TABLES]
        names = [record.get("type") for record, _ in registers if record.get("type")]
        self._has_own_codes = 2 * sum(not parse_type(name) for name in names) >= len(names)
        self._is_from_a_plc = any(name.lower() in _PLC_NAMES for name in names)
        self._narrow = {record.get("type") for record, at in registers if self._room(at) == 1}
        self._words_with_bits = {(at.table, at.address) for _, at in registers if at.bit}
        self._bit_numbers = {at.bit for record, at in registers if not self._is_wide(record)}
        self._count_unit = _count_unit([record for record, _ in registers])
        # As registers, most lengths would run into the next row.
        lengths = [
            (int(count), self._room(at)) for each, at in registers if (count := each.get("count")).isdecimal()
        ]
        self._unit_by_room = (
            8 if 2 * sum(count == 2 * (room or 0) for count, room in lengths) > len(lengths) > 1 else 16
        )
        self._last_bit: tuple[int, int | None] | None = None

    def point(self, record: Record, at: Location) -> Point:
        label = record.get("name") or record.get("description")
        point = Point(record.row, label, Source(at.table, at.address), record.get("description"))
        if at.table in BIT_TABLES:
            found = parse_type(record.get("type"))
            if at.bit or (at.written.span or 1) > 1 or (found and (found.bits or 0) > 16):
                raise RowError(f"a value in the {at.table} table is one bit, and this is more")
            return point
        found, point.scale = self._type(record, at)
        if found.kind in ("string", "chars"):
            point.source = self._text(record, at, found)
        else:
            self._number(point, record, at, found)
        return point

    def _room(self, at: Location) -> int | None:
        """The registers before the next address of the table."""
        place = bisect(self._addresses, (at.table, at.address))
        following = self._addresses[place : place + 1]
        return following[0][1] - at.address if following and following[0][0] == at.table else None

    def _is_wide(self, record: Record) -> bool:
        found = parse_type(record.get("type"))
        return bool(found and (found.kind == "string" or (found.bits or 0) > 16))

    def _stated_bits(self, record: Record, at: Location) -> int | None:
        if at.written.span:
            return 16 * at.written.span
        count = re.match(r"(\d+)[.,0 ]*([a-z]*)", record.get("count").lower())
        if not count or not int(count[1]):
            return None
        unit = next((bits for word, bits in _COUNT_UNITS.items() if count[2].startswith(word)), None)
        return int(count[1]) * (unit or self._count_unit or self._unit_by_room)

    def _type(self, record: Record, at: Location) -> tuple[Type, Fraction]:
        """A number's has its `bits`, and its kind is not open."""
        name, stated = record.get("type"), self._stated_bits(record, at)
        asked_as = name or (f"{BLANK}{stated}" if stated and stated > 16 else BLANK)
        if given := self._given.get(_key(asked_as)):
            return given
        found = parse_type(name) if name else Type("number", max(stated or 16, 16))
        if not found and not self._has_own_codes:
            raise RowError(f"the type {quoted(name)} is unknown; give --type {quoted(name + '=TYPE')}")
        if not found:
            return self._ask_type(name, "the table does not say what this type is")
        if found.kind in ("bool", "string", "chars"):
            return found, Fraction(1)
        bits = found.bits or stated
        if not bits and (
            self._is_from_a_plc or name in self._narrow or not re.search("int|sign", name.lower())
        ):
            bits = 16
        if not bits:
            return self._ask_type(name, "it may have 16 or 32 bits")
        kind = found.kind
        is_signed = record.get("signed").lower() in _YES
        if record.get("signed") and kind in ("number", "int"):
            kind = "int" if is_signed else "uint"
        elif kind == "uint" and at.bit is None and (is_signed or _NEGATIVE.match(record.get("min"))):
            if name.lower() not in _SAY_NOTHING_OF_A_SIGN:
                raise RowError(f"it can be negative, but its type is {quoted(name)}; correct one of them")
            kind = "int"
            self._report.note(f"A {name} that is marked as signed, or has a negative minimum, is signed.")
        elif kind == "number" and bits > 16 and at.bit is None:
            if bits > 64:
                raise RowError(f"it has {bits // 16} registers and no type")
            return self._ask_type(asked_as, f"a value of {bits} bits may be an integer or a float")
        elif kind == "number":
            kind = "int" if _NEGATIVE.match(record.get("min")) else "uint"
            if bits == 16 and at.bit is None:
                self._report.warn(
                    record.line,
                    "with no type, a register is taken as uint16, or as int16 if its minimum is negative;"
                    f" --type {quoted(asked_as + '=int16')} changes that",
                )
        return replace(found, kind=kind, bits=bits), Fraction(1)

    def _ask_type(self, name: str, reason: str) -> tuple[Type, Fraction]:
        if len(self._report.questions) >= MAX_TYPE_QUESTIONS:
            self._report.ask("--column", "this column has too many unknown types", ("HEADER", ""), "type=")
        else:
            self._report.ask("--type", reason, prefix=f"{name}=")
            if reason.endswith("float"):
                self._word_order(None)  # whatever the answer is
        return Type("uint", 16), Fraction(1)

    def _text(self, record: Record, at: Location, found: Type) -> Source:
        stated, room = self._stated_bits(record, at), self._room(at)
        if found.kind == "chars":
            count = found.characters or 0
        elif stated:
            count = (stated + 15) // 16
            if (
                not at.written.span
                and not self._count_unit
                and self._unit_by_room == 16
                and room
                and count > room
            ):
                count = (count + 1) // 2  # as registers it would run into the next row
        else:
            count = ((found.characters or at.written.bit or 0) + 1) // 2
        if not count:
            raise RowError("its text has no length")
        is_swapped = at.written.low_byte_first or found.order in ("BADC", "DCBA", LITTLE)
        return Source(at.table, at.address, f"{found.kind}:{count}", count, "BADC" if is_swapped else None)

    def _number(self, point: Point, record: Record, at: Location, found: Type) -> None:
        stated = self._stated_bits(record, at)
        bits = found.bits or (max(stated or 16, 16) if at.bit else 16)
        count = (bits + 15) // 16
        bit, width = self._bits(at, found)
        if at.written.span and at.written.span != count:
            raise RowError(f"its range has {at.written.span} registers, and its type {count}")
        if stated and (stated + 15) // 16 != count:
            self._report.warn(record.line, "the length does not fit the type, and the type was followed")
        order = self._order(record, found, count)
        if bit is None and bits >= 16:
            point.is_switch = found.kind == "bool"
            if found.kind == "magnitude":
                _take_field(point, found.kind, 0, bits)
            if point.is_switch:
                self._report.warn(
                    record.line, f"a boolean with no bit is taken as a whole {at.table} register"
                )
            kind = "uint" if found.kind in ("bool", "magnitude") else found.kind
            point.source = Source(at.table, at.address, f"{kind}{bits}", count, order)
            return
        point.source = Source(at.table, at.address, f"uint{16 * count}", count, order)
        width = width or (bits if bits < 16 else 1)
        if found.kind in ("float", "bcd") or (bit or 0) + width > 16 * count:
            raise RowError(f"its type has no bit {(bit or 0) + width - 1}")
        neighbours = self._at[at.table, at.address]
        if (
            bit is None
            and sum(other.bit is None and not self._is_wide(each) for each, other in neighbours) > 1
        ):
            raise RowError("another row has the same register, and neither says which bits are its own")
        if width == 1:
            point.bit = bit or 0
        elif bit is not None or len(neighbours) > 1 or found.kind != "uint" or bits != 8:
            _take_field(point, found.kind if bits < 16 else "uint", bit or 0, width)

    def _bits(self, at: Location, found: Type) -> tuple[int | None, int | None]:
        bit, previous = at.bit, self._last_bit
        self._last_bit = at.address, bit
        if bit is None or at.width == found.bits == 16:
            return None, None
        # Spreadsheets write 40001 as 40001.0, and exports fill a column of bits with 0.
        is_whole = (found.bits or 0) >= 16 and (at.table, at.address) not in self._words_with_bits
        if bit == 0 and not at.width and is_whole:
            return None, None
        if bit == 1 and previous == (at.address, 9):
            raise RowError("bit 1 after bit 9 may be a 10 whose zero a spreadsheet dropped; write it as .b10")
        if self._answers.first_bit is None and 16 in self._bit_numbers and 0 not in self._bit_numbers:
            if 1 in self._bit_numbers:
                self._report.ask(
                    "--first-bit", "the bits run from 1 to 16; what is the lowest called?", ("0", "1")
                )
            return bit, at.width
        if bit < (first := int(self._answers.first_bit or 0)):
            raise RowError("there is no bit 0 when they count from 1")
        return bit - first, at.width

    def _order(self, record: Record, found: Type, count: int) -> str | None:
        cell = record.get("order")
        stated = found.order or parse_order(cell)
        if cell and not stated and count > 1:
            raise RowError(f"{quoted(cell)} is no word order; write {', '.join(WORD_ORDERS)}")
        if stated == LITTLE and record.columns.header("address") == "_address":
            stated = "DCBA"  # ioBroker, which calls the other one "sw"
        if count > 1:
            return self._word_order(stated)
        if found.order == LITTLE and stated == LITTLE:
            raise RowError("the bytes of one register may or may not be swapped; give its --type")
        return "BADC" if found.order and stated in ("BADC", "DCBA") else None

    def _word_order(self, stated: str | None) -> str:
        given = self._answers.word_order
        if stated and stated != LITTLE:
            return stated
        if not given:
            reason = (
                "ABCD has the high word first, and CDAB the low word; `tagbridge probe` shows which is right"
            )
            self._report.ask("--word-order", reason, WORD_ORDERS)
        elif stated and given not in ("CDAB", "DCBA"):
            raise RowError(f"it is little-endian, unlike {given}; give its --type, ending in :CDAB or :DCBA")
        return given or WORD_ORDERS[0]


def _count_unit(records: Sequence[Record]) -> int | None:
    """In bits, what a column of lengths counts. Rows whose type has a size show it, or else its header."""
    votes: Counter[int] = Counter()
    counted = [record for record in records if record.get("count").isdecimal()]
    for record in counted:
        found = parse_type(record.get("type"))
        if found and found.bits and found.bits >= 16:
            votes.update(unit for unit in (1, 8, 16) if int(record.get("count")) * unit == found.bits)
    if votes:
        return votes.most_common(1)[0][0]
    header = squashed(counted[0].columns.header("count")) if counted else ""
    return next((bits for word, bits in _COUNT_UNITS.items() if word in header), None)


def _take_field(point: Point, kind: str, lowest: int, width: int) -> None:
    """Some of the source's bits as a number. A signed byte need not fill the word with its sign."""
    shifted = f"(raw >> {lowest})" if lowest else "raw"
    sign = 1 << width - 1
    field = f"{shifted} & {2 * sign - 1}"
    signed = {
        "int": f"({field}) - 2 * ({shifted} & {sign})",
        "magnitude": f"({shifted} & {sign - 1}) * (-1 if {shifted} & {sign} else 1)",
    }
    point.formula, point.is_whole = signed.get(kind, field), True
