"""Works out what a table's addresses are on the wire. That takes all its rows, not one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from bridge.config.modbus_notation import BIT_TABLES, TABLE_OF_DIGIT
from bridge.importing.addresses import (
    Address,
    parse_address,
    parse_bits,
    parse_function,
    parse_table,
    table_in_title,
)
from bridge.importing.answers import Answers, Report, RowError, quoted
from bridge.importing.datatypes import Type, parse_type
from bridge.importing.records import Record

ADDRESSES = 65536
_PROBE = "`tagbridge probe` shows which is right"
_WRITABLE = re.compile(r"(?i)true|yes|r? ?[/-]? ?wr?o?|w/r|.*write.*")


@dataclass(slots=True)
class Location:
    table: str
    address: int  # on the wire
    written: Address
    bit: int | None
    width: int | None


class Numbering:
    def __init__(self, records: Sequence[Record], answers: Answers, report: Report) -> None:
        self._answers = answers
        self._report = report
        self._records = [record for record in records if not record.title and not record.fault]
        self._places: dict[int, int] = {}  # by the id of the columns, the one that is read
        self._first: int | None = None  # where the table itself shows it
        self._compare_columns()
        self._cells = {self._cell(record).lower() for record in self._records}
        self._bare_is_hex = self._has_bare_hex()
        self._written = self._parse_all()
        self._has_table_digit = self._decide_on_table_digit()
        self._titles_differ = len({record.titled_table for record in self._records} - {None}) > 1

    def locate(self, record: Record) -> Location:
        written = self._written.get(record.line) or self._parse(record)
        table, number = written.table or _stated_table(record), written.number
        first = written.counts_from
        if self._has_table_digit and not written.table:
            table, number = self._split(record, written)
            first = 0 if self._answers.first_address == "0" else 1
        elif first is None:
            first = self._first_address()
        if not 0 <= number - first < ADDRESSES:
            raise RowError(f"{quoted(self._cell(record))} is no address when they count from {first}")
        bit, width = parse_bits(record.get("bit")) if record.get("bit") else (written.bit, written.width)
        return Location(table or self._unstated_table(record), number - first, written, bit, width)

    def _cell(self, record: Record) -> str:
        place = self._places.get(id(record.columns))
        if place is None or place == record.columns.places["address"]:
            return record.get("address")
        return "".join(record.row.cells[place : place + 1])

    def _parse(self, record: Record) -> Address:
        if not (cell := self._cell(record)):
            raise RowError("it has no address")
        if cell[-1] in "Hh" and f"{cell[:-1]}L".lower() in self._cells:
            raise RowError(f"{quoted(cell)} is a high byte; write its bits, as in {cell[:-1]}.8-15")
        is_hex = self._bare_is_hex or self._is_headed_hex(record)
        written = parse_address(cell, is_hex)
        if record.get("end") and written.span is None:
            with suppress(RowError):
                span = parse_address(record.get("end"), written.is_hex).number - written.number + 1
                written.span = span if span > 0 else None
        return written

    def _is_headed_hex(self, record: Record) -> bool:
        columns = record.columns
        header = columns.headers[self._places.get(id(columns), columns.places["address"])].lower()
        return "hex" in header and "dec" not in header.replace("hexadec", "") and not self._answers.numbering

    def _parse_all(self) -> dict[int, Address]:
        written: dict[int, Address] = {}
        above = None
        for record in self._records:
            if not self._cell(record) and record.get("bit") and above:
                written[record.line] = above  # the bits of a word are listed under its address
                continue
            above = None
            with suppress(RowError):
                above = written[record.line] = self._parse(record)
        return written

    def _compare_columns(self) -> None:
        """Of two columns of addresses, one may say what the other leaves open."""
        parts: dict[int, list[Record]] = defaultdict(list)
        for record in self._records:
            parts[id(record.columns)].append(record)
        self._hex_is_the_same = False
        for key, records in parts.items():
            columns = records[0].columns
            own = columns.places["address"]
            for other in columns.other_addresses:
                pairs = [pair for record in records if (pair := _pair(record, own, other))]
                distances = {theirs.number - ours.number for ours, theirs in pairs}
                if distances == {0}:
                    self._hex_is_the_same |= pairs[0][0].is_hex != pairs[0][1].is_hex
                elif distances in ({1}, {-1}) and len(parts) == 1:
                    self._places[key], self._first = (own if distances == {1} else other), 0
                    lower = columns.title(self._places[key])
                    self._report.note(f"{lower} is one less than the other address, so it counts from 0.")
                elif pairs and all(theirs.number - ours.number >= 30_000 for ours, theirs in pairs):
                    self._places[key] = other

    def _has_bare_hex(self) -> bool:
        if self._answers.numbering:
            return self._answers.numbering == "hex"
        cells = [self._cell(record).lower() for record in self._records if not self._is_headed_hex(record)]
        bare = [cell for cell in cells if re.fullmatch(r"[0-9a-f]{1,4}", cell)]
        lettered = [cell for cell in bare if not cell.isdecimal() and not cell.isalpha()]
        if not lettered:
            return False
        if {len(cell) for cell in bare} == {4} and (
            len(lettered) > 1 or any(cell[0] == "0" for cell in bare)
        ):
            self._report.note(f"The addresses are hexadecimal, as {lettered[0].upper()} shows.")
            return True
        if len(lettered) > 1 or _is_in_hex_order(bare):
            reason = f"some addresses, such as {lettered[0].upper()}, look hexadecimal"
            self._report.ask("--numbering", reason, ("decimal", "hex"))
        return False

    def _decide_on_table_digit(self) -> bool:
        """Whether 40001 is holding:0. It is a plain number in some tables, such as those of SunSpec."""
        answers = self._answers
        if answers.numbering:
            return answers.numbering == "40001"
        pairs = [(each, self._written[each.line]) for each in self._records if each.line in self._written]
        pairs = [(record, written) for record, written in pairs if not written.table]
        fitting = [(record, written) for record, written in pairs if self._fits_table_digit(record, written)]
        if not any(len(written.digits) >= 5 for _, written in fitting):
            return False
        if 2 * sum(written.number >= ADDRESSES for _, written in fitting) > len(pairs):
            return True
        # A number that is too large for either reading is a mistake in its row, and decides nothing.
        against = sum(written.number < ADDRESSES for _, written in pairs) - sum(
            written.number < ADDRESSES for _, written in fitting
        )
        is_sunspec = any("suns" in cell.lower() for record, _ in pairs[:5] for cell in record.row.cells)
        example = next(written for _, written in fitting if len(written.digits) >= 5)
        meant = f"{TABLE_OF_DIGIT[example.digits[0]]}:{int(example.digits[1:]) - 1}"
        if (
            against
            or is_sunspec
            or self._hex_is_the_same
            or self._first is not None
            or answers.first_address == "0"
        ):
            self._report.note(
                f"{example.digits} is taken as a plain number. If it means {meant}, give --numbering 40001."
            )
            return False
        self._report.note(f"{example.digits} is {meant}. If it is a plain number, give --numbering decimal.")
        return True

    def _fits_table_digit(self, record: Record, written: Address) -> bool:
        try:
            table, number = self._split(record, written)
        except RowError:
            return False
        if table not in BIT_TABLES:
            # --table holding for a table of 30001 and the like says that they are plain numbers.
            given = self._answers.table
            if (
                given
                and given not in map(TABLE_OF_DIGIT.get, self._digits_in_use)
                and not _stated_table(record)
            ):
                return False
            return number > 0 and not (table == "input" and _WRITABLE.fullmatch(record.get("access")))
        is_bool = parse_type(record.get("type")) == Type("bool") or _stated_table(record) == table
        return number > 0 and written.bit is None and (is_bool or (not record.get("type") and self._is_mixed))

    @cached_property
    def _digits_in_use(self) -> set[str]:
        return {each.digits[0] for each in self._written.values() if len(each.digits) >= 5}

    @property
    def _is_mixed(self) -> bool:
        """Every address has five digits or more, and some are those of registers."""
        return self._are_all_long and bool(self._digits_in_use & {"3", "4"})

    @cached_property
    def _are_all_long(self) -> bool:
        return all(len(each.digits) >= 5 for each in self._written.values())

    def _split(self, record: Record, written: Address) -> tuple[str, int]:
        """The table that its first digit names, and the rest. A spreadsheet drops a coil's zeros."""
        digits = written.digits.zfill(5)
        table, stated = TABLE_OF_DIGIT.get(digits[0]), _stated_table(record)
        if written.is_hex or not table or (stated and stated != table):
            where = f"the {stated} table" if stated else "any table"
            raise RowError(f"{quoted(self._cell(record))} is no address of {where} in the style of 40001")
        return table, int(digits[1:])

    def _first_address(self) -> int:
        if self._first is not None:
            return self._first
        if self._answers.first_address is None:
            lowest = min((each.number for each in self._written.values()), default=1)
            hint = "the table has an address 0, which suggests 0" if lowest == 0 else _PROBE
            reason = f"0 if the addresses are those on the wire, 1 if they are one higher; {hint}"
            self._report.ask("--first-address", reason, ("0", "1"))
            return 0
        self._report.note(f"The addresses count from {self._answers.first_address}.")
        return int(self._answers.first_address)

    def _unstated_table(self, record: Record) -> str:
        if record.columns.header("name") == "Volttron Point Name" and record.get("access"):
            self._report.note(
                "As in VOLTTRON, what is writable is holding or coil, the rest input or discrete."
            )
            tables = ("coil", "discrete") if record.get("type").upper() == "BOOL" else ("holding", "input")
            return tables[record.get("access").upper() != "TRUE"]
        if record.get("type").lower() in BIT_TABLES:
            return record.get("type").lower()
        titled = record.titled_table or table_in_title(record.columns.header("address"))
        if titled and (self._titles_differ or not self._answers.table):
            self._report.note(f"The rows under the heading that names it are in the {titled} table.")
            return titled
        if not self._answers.table:
            reason = f"line {record.line} does not say whether function 3 (holding) or 4 (input) reads it"
            self._report.ask("--table", reason, ("holding", "input"))
        return self._answers.table or "holding"


def _is_in_hex_order(cells: Sequence[str]) -> bool:
    """A slip of the pen seldom falls between its neighbours."""
    numbers = [int(cell, 16) for cell in cells]
    return numbers == sorted(numbers) and cells[-1].isdecimal()


def _stated_table(record: Record) -> str | None:
    if cell := record.get("function"):
        return parse_function(cell)
    return parse_table(cell) if (cell := record.get("table")) else None


def _pair(record: Record, one: int, other: int) -> tuple[Address, Address] | None:
    headers, cells = record.columns.headers, record.row.cells
    try:
        ours, theirs = (
            parse_address(cells[place], "hex" in headers[place].lower()) for place in (one, other)
        )
    except (RowError, IndexError):
        return None
    return ours, theirs
