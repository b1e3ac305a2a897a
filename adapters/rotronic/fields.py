"""Reads the fields of a reply in turn.

The checksum is blind to the top two bits of every byte, so each kind of field is held to a narrow pattern.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from bridge.plugin import BadReply, InvalidValue, Unit, custom_unit, unit

_NUMBER = re.compile(r"[+-]? *([0-9]{1,9}(\.[0-9]{0,9})?|\.[0-9]{1,9})")
_WHOLE = re.compile(r"[0-9]{1,10}")
_MISSING = re.compile(r"[-. ]*")
_TEXT = re.compile(r"[ -~\xa0-\xff]{0,32}")
_PREFIX = re.compile(r"[A-Za-z]{0,2}|-+")
_FIRMWARE = re.compile(r"[Vv][ -~]{0,15}|[0-9]{1,3}\.[ -~]{1,12}|[-. ]{0,16}")
_SERIAL_NUMBER = re.compile(r"[0-9A-Z]{1,12}|[-. ]{0,12}")
_DEGREES = re.compile(r"[^ -~]{0,2}([CF])")

TREND_SIGNS = ("", "-", "=", "+")  # by the value of a trend's tag
# A unit has four characters at most, so some lose their stroke.
_SPELLINGS = {"kjkg": "kJ/kg", "grlb": "gr/lb", "%rf": "%RH", "%hr": "%RH", "%ur": "%RH"}


class Fields:
    def __init__(self, fields: Sequence[str], position: int = 0) -> None:
        self._fields = fields
        self.position = position

    @property
    def at_end(self) -> bool:
        return self.position >= len(self._fields)

    def finish(self) -> None:
        if not self.at_end:
            raise BadReply(f"the reply has {len(self._fields)} fields instead of {self.position}")

    def _take(self, pattern: re.Pattern[str], what: str) -> str:
        if self.at_end:
            raise BadReply(f"the reply ends where {what} should follow")
        field = self._fields[self.position]
        self.position += 1
        if not pattern.fullmatch(field):
            raise BadReply(f"field {self.position} of the reply, {field[:40]!r}, is not {what}")
        return field

    def _skip_missing(self) -> bool:
        missing = not self.at_end and _MISSING.fullmatch(self._fields[self.position]) is not None
        if missing:
            self.position += 1
        return missing

    def number(self) -> float | None:
        return None if self._skip_missing() else float(self._take(_NUMBER, "a number").replace(" ", ""))

    def whole(self, highest: int = 10**10, *, may_be_blank: bool = False) -> int:
        if may_be_blank and self._skip_missing():
            return 0
        value = int(self._take(_WHOLE, "a whole number"))
        if value > highest:
            raise BadReply(f"field {self.position} of the reply is {value}, above its limit of {highest}")
        return value

    def flag(self, *, may_be_blank: bool = False) -> bool:
        return bool(self.whole(1, may_be_blank=may_be_blank))

    def trend(self) -> int:
        sign = self._take(_TEXT, "a trend")
        if sign not in TREND_SIGNS:
            raise BadReply(f"field {self.position} of the reply, {sign!r}, is not a trend")
        return TREND_SIGNS.index(sign)

    def text(self) -> str:
        return self._take(_TEXT, "text")

    def prefix(self) -> str:
        return self._take(_PREFIX, "the prefix of a calculated value").strip("-")

    def firmware(self) -> str:
        return self._take(_FIRMWARE, "a firmware version")

    def serial_number(self) -> str:
        return self._take(_SERIAL_NUMBER, "a serial number")

    def unit(self) -> Unit | None:
        return unit_of(self.text())


@lru_cache(maxsize=256)
def unit_of(label: str) -> Unit | None:
    """The unit as the instrument spells it. One that is unknown keeps its label and converts to nothing."""
    if _MISSING.fullmatch(label):
        return None
    if degrees := _DEGREES.fullmatch(label):
        return unit(f"°{degrees[1]}")
    try:
        return unit(_SPELLINGS.get(label.lower(), label))
    except InvalidValue:
        return custom_unit(label)
