"""Understands a tag export of KEPServerEX's Modbus drivers."""

import re
from fractions import Fraction

from bridge.config.modbus_notation import BIT_TABLES, TABLE_OF_DIGIT, WORD_ORDERS
from bridge.importing.answers import Answers, Report, RowError, quoted
from bridge.importing.headers import HEADER_WITHIN, squashed
from bridge.importing.points import Point, Remark, Source, number_text
from bridge.importing.scales import decimal_mark, parse_number
from bridge.importing.sheets import Row, Sheet
from bridge.importing.unit_cells import set_unit
from bridge.model.errors import InvalidValue

_OWN_HEADERS = {"respectdatatype", "clientaccess", "scanrate", "rawlow", "scaledlow"}
_LIMITS = ("rawlow", "rawhigh", "scaledlow", "scaledhigh")
_TYPES = {
    "word": ("uint16", 1), "short": ("int16", 1), "bcd": ("bcd16", 1),
    "dword": ("uint32", 2), "long": ("int32", 2), "lbcd": ("bcd32", 2), "float": ("float32", 2),
    "qword": ("uint64", 4), "llong": ("int64", 4), "double": ("float64", 4),
}  # fmt: skip
_ADDRESS = re.compile(
    r"(?:(?P<decimal>\d{1,6})|H(?P<hex>[0134][0-9A-F]{1,5}))"
    r"(?:[.,](?P<length>\d{1,3})(?P<first>[HL])|[.,](?P<bit>\d{1,2}|[A-F]))?(?P<array> ?(\[\d+\])+)?"
)
Cells = dict[str, str]


def header_of_export(sheet: Sheet) -> int | None:
    """Its place among the rows, if this is such an export."""
    for place, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        keys = set(map(squashed, row.cells))
        if {"tagname", "address", "datatype"} <= keys and len(keys & _OWN_HEADERS) >= 2:
            return place
    return None


class Export:
    def __init__(self, sheet: Sheet, header: int, answers: Answers, report: Report) -> None:
        self._answers = answers
        self._report = report
        headers = sheet.rows[header].cells
        keys = list(map(squashed, headers))
        self._width = len(keys)
        self._rows = [
            (row, dict(zip(keys, row.cells, strict=False)))
            for row in sheet.rows[header + 1 :]
            if row.cells != headers
        ]
        numbers = (cells.get(key, "") for _, cells in self._rows for key in _LIMITS)
        self._mark = decimal_mark(numbers) or ("." if sheet.separator == "," else None)

    def understand(self) -> list[Point | Remark]:
        addresses = [cells["address"] for _, cells in self._rows if cells.get("address")]
        foreign = [each for each in addresses if not _ADDRESS.fullmatch(each.upper())]
        if 2 * len(foreign) > len(addresses):
            raise InvalidValue(
                f"this Kepware export is for another driver than Modbus: {quoted(foreign[0])} is no Modbus"
                " address such as 40001; only Modbus devices can be imported"
            )
        self._report.note(
            "A Kepware export:\n  Tag Name: name, with a group before each dot\n"
            f"  Address: table, address from {self._first_address}, and bit or length\n  Data Type: type\n"
            "  Scaling, Raw, Scaled, Clamp and Negate Value: scale and offset, or a formula\n"
            "  Eng Units: unit\n  Description: description\n"
            "  not used: Respect Data Type, Client Access, Scan Rate, Scaled Data Type"
        )
        return [self._result(row, cells) for row, cells in self._rows]

    @property
    def _first_address(self) -> int:
        """Kepware's setting Zero-Based Addressing is on by default, and means that 40001 is sent as 0."""
        return 0 if self._answers.numbering == "40001" and self._answers.first_address == "0" else 1

    def _result(self, row: Row, cells: Cells) -> Point | Remark:
        if sum(map(bool, row.cells)) == 1 or row.cells[0].startswith(";"):
            return Remark(row, " ".join(filter(None, row.cells)), is_fault=False)
        try:
            if row.fault or any(row.cells[self._width :]):
                raise RowError(row.fault or "it has more cells than the header")
            point = self._point(row, cells)
            self._scale(point, cells)
        except RowError as error:
            return Remark(row, str(error))
        set_unit(point, cells.get("engunits", ""), self._report)
        return point

    def _point(self, row: Row, cells: Cells) -> Point:
        written, kind = cells.get("address", ""), cells.get("datatype", "").lower() or "default"
        if not (form := _ADDRESS.fullmatch(written.upper())):
            raise RowError(f"{quoted(written)} is no Modbus address")
        if form["array"] or "array" in kind:
            raise RowError("it is an array; list each element as a tag")
        table, address = self._where(form, kind, cells)
        point = Point(row, cells.get("tagname", ""), Source(table, address), cells.get("description", ""))
        bit = int(form["bit"], 16 if form["hex"] else 10) if form["bit"] else None
        if table in BIT_TABLES:
            if kind not in ("boolean", "default") or bit or form["length"]:
                raise RowError(f"a value in the {table} table is one bit, not a {kind}")
        elif form["length"] and kind in ("string", "default"):
            count = (int(form["length"]) + 1) // 2
            order = "BADC" if form["first"] == "L" else None
            point.source = Source(table, address, f"string:{count}", count, order)
        elif bit is not None and kind in ("boolean", "default"):
            point.source, point.bit = (
                Source(table, address, "uint16"),
                bit - int(self._answers.first_bit or 0),
            )
            if not 0 <= point.bit < 16:
                raise RowError(f"a register has no bit {bit}; if they count from 1, give --first-bit 1")
        elif (kind in _TYPES or kind == "default") and not bit and not form["length"]:
            name, count = _TYPES.get(kind, _TYPES["word"])
            point.source = Source(table, address, name, count, self._word_order() if count > 1 else None)
        else:
            raise RowError(f"the type {quoted(cells.get('datatype', ''))} cannot be read at {written}")
        return point

    def _where(self, form: re.Match[str], kind: str, cells: Cells) -> tuple[str, int]:
        digits = form["decimal"] or form["hex"]
        # Kepware pads an address to five digits. A spreadsheet drops the zeros of a coil's.
        if form["decimal"] and len(digits) < 5 and kind == "boolean" and not form["bit"] and digits[0] != "0":
            if digits[0] == "1" and len(digits) > 1 and "W" not in cells.get("clientaccess", "").upper():
                raise RowError(
                    f"{digits} may be a discrete input, or a coil that lost its zeros; write six digits"
                )
            digits = "0" + digits
        address = int(digits[1:] or "0", 16 if form["hex"] else 10) - self._first_address
        if digits[0] not in TABLE_OF_DIGIT or not 0 <= address <= 0xFFFF:
            raise RowError(f"{form[0]} is no Modbus address")
        return TABLE_OF_DIGIT[digits[0]], address

    def _word_order(self) -> str:
        if not self._answers.word_order:
            reason = "an export does not hold it; Kepware's default is CDAB (the device's First Word Low)"
            self._report.ask("--word-order", reason, WORD_ORDERS)
        return self._answers.word_order or "CDAB"

    def _scale(self, point: Point, cells: Cells) -> None:
        """By the formulas of "Tag Scaling" in KEPServerEX's help."""
        way = squashed(cells.get("scaling", ""))
        clamps_low, clamps_high, negates = (
            cells.get(key, "").lower() in ("1", "1.0", "yes", "true")
            for key in ("clamplow", "clamphigh", "negatevalue")
        )
        if way in ("", "none"):
            if negates:
                raise RowError("it is negated but has no scaling, and Kepware may or may not apply that")
            return
        if way not in ("linear", "squareroot") or not point.is_number:
            raise RowError(f"the scaling {quoted(cells['scaling'])} cannot be applied to it")
        raw_low, raw_high, low, high = (parse_number(cells.get(key, ""), self._mark) for key in _LIMITS)
        if raw_high == raw_low or high == low:
            raise RowError("its raw or scaled range is empty")
        if cells.get("scaleddatatype", "").lower() not in ("", "float", "double"):
            self._report.warn(point.row.line, "the scaled value keeps its decimals, unlike Kepware's integer")
        sign = -1 if negates else 1
        if way == "linear" and not (clamps_low or clamps_high):
            point.scale = sign * (high - low) / (raw_high - raw_low)
            point.offset = sign * low - point.scale * raw_low
            return
        share = f"({_plus('raw', -raw_low)})" if raw_low else "raw"
        share = f"{share} / {number_text(raw_high - raw_low)}"
        # Before the root, so that a reading under the range gives the low end.
        if clamps_low:
            share = f"max({share}, 0)" if low < high else f"min({share}, 1)"
        if clamps_high:
            share = f"min({share}, 1)" if low < high else f"max({share}, 0)"
        share = f"sqrt({share})" if way == "squareroot" else share
        point.formula = _plus(f"{share} * {number_text(sign * (high - low))}", sign * low)


def _plus(term: str, number: Fraction) -> str:
    return f"{term} {'-' if number < 0 else '+'} {number_text(abs(number))}" if number else term
